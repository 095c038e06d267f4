"""Where our methods are pCrunch's, so are the answers, but for its bins: it rounds a signal to 256 levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from windloop.tools.loads import SNCurve, Weibull, extreme_events, lifetime, loads

pcrunch = pytest.importorskip("pCrunch", reason="pCrunch is not installed")


def frame(seed, size=1.0):
    x, y = size * lfilter([1], [1, -1.8, 0.85], np.random.default_rng(seed).normal(size=(2, 4001)))
    return pd.DataFrame({"Time": np.arange(4001) * 0.05, "X": 60 + x, "Y": 0.5 * (x + y)})


def theirs(table, **options):
    return pcrunch.AeroelasticOutput({name: column.to_numpy() for name, column in table.items()}, **options)


@pytest.mark.parametrize("goodman", [False, True])
@pytest.mark.parametrize("m", [4, 10])
def test_del(m, goodman):
    table, fatigue = frame(1), pcrunch.FatigueParams(slope=m, ultimate_stress=300, bins=500, goodman=goodman)
    ours = loads(table, {"X": m}, residue="closed", ultimate={"X": 300} if goodman else None)
    assert ours["del"].item() == pytest.approx(fatigue.compute_del(table["X"].to_numpy(), 200), rel=0.01)


def test_a_rose_a_calculated_channel_and_their_extremes():
    output = theirs(table := frame(2))
    output.add_load_rose({"Rose": ["X", "Y"]}, nsec=6)  # in the middle of each sector
    output.calculate_channel("sqrt(X**2 + Y**2) / 2", "Half")
    ours = loads(table, "Half:4", roses="X,Y:4", define="Half=sqrt(X**2 + Y**2) / 2", residue="closed")
    fatigue = pcrunch.FatigueParams(slope=4, bins=500)
    for mine, name in {"Half": "Half", **{f"X,Y@{angle}": f"Rose{angle}" for angle in range(15, 180, 30)}}.items():
        row, values = ours.set_index("channel").loc[mine], output[name]
        assert row[["min", "max", "mean"]].tolist() == pytest.approx([values.min(), values.max(), values.mean()])
        assert row["del"] == pytest.approx(fatigue.compute_del(values, 200), rel=0.01)
    event, own = output.extremes(["X", "Y"], "max")["X"], extreme_events(table, {"X": 4, "Y": 4}).iloc[0]
    assert own[["time", "value", "at_Y"]].tolist() == pytest.approx([event["Time"], event["X"], event["Y"]])


def test_lifetime_damage_on_a_curve_with_a_knee():
    # DNV-RP-C203's curve D in air. The smaller run's damage is mostly from below the knee, at 52.6 MPa.
    fatigue = pcrunch.FatigueParams(dnv_name="D", dnv_type="air", units="MPa", bins=500)
    tables, climate = [frame(3), frame(4, 3.0)], Weibull(10)
    weights = climate.weights([10, 14], 8, 16)
    outputs = [theirs(table, name=str(k)) for k, table in enumerate(tables)]
    crunch = pcrunch.Crunch(outputs, fatigue_channels={"X": fatigue}, probability=weights)
    crunch.process_outputs()
    curves = {"X": SNCurve(52.63, 1e7, 3, [(1e7, 5)])}
    ours = loads(tables, {"X": 3}, curves=curves, residue="closed", wind_speeds=[10, 14])
    assert ours["damage"].tolist() == pytest.approx(crunch.damage["X"].tolist(), rel=0.02)
    # It rescales the weights to a sum of 1, and its year has 365 days.
    expected = crunch.compute_total_fatigue(lifetime=20)[1].loc["Weighted", "X"] * weights.sum() * 365.25 / 365
    assert 20 * lifetime(ours, climate, 8, 16)["annual_damage"].item() == pytest.approx(expected, rel=0.02)
