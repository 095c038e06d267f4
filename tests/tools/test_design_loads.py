"""Which factors a design load takes, and when there is none to give."""

import math
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from windloop.tools import LoadCase
from windloop.tools.loads.characteristic import uncovered
from windloop.tools.loads.lifetime import Weibull
from windloop.tools.results.design_loads import INDEX, design_loads


def loads(case, runs, channels=()):
    """``runs`` are the columns in which each differs from a sound one. The clearance at rest is 10 m."""
    sound = {"controller": "pi", "dlc": case, "wind_kind": "ntm", "wind_speed": 12, "seed": 1, "status": "ok"}
    table = pd.DataFrame([sound | {"incident": "", "output": ""} | run for run in runs])
    about = {"dlc": {case: asdict(LoadCase(case).filled())}, "channels": [(name, 4) for name in channels]}
    about |= {"cut_in": 3, "cut_out": 25, "clearance_at_rest": 10}
    table["wind"] = table["wind_speed"].astype(str)
    return design_loads(table, about, Weibull(10)).set_index(INDEX).sort_index().loc["envelope" if channels else case]


@pytest.mark.parametrize(
    ("channel", "unit", "peaks", "designs"),
    [
        ("OoPDefl", "m", (-2, 4), (-2 * 1.35 * 1.1, 4 * 1.35 * 1.1)),
        ("TTDspFA", "m", (0.1, 0.4), (0.1, 0.4 * 1.35 * 1.1)),
        ("FairTen1", "N", (200, 900), (200, 900 * 1.35)),  # a line that goes slack is the danger
        ("YawBrFzp", "kN", (-900, -200), (-900 * 1.35, -200)),
        ("PtfmHeave", "m", (-1, 2), (-1, 2)),
        ("TipClrnc1", "m", (6, 150), (math.nan, math.nan)),
    ],
)
def test_no_factor_relieves_and_a_deflection_takes_the_materials_too(channel, unit, peaks, designs):
    run = {f"{channel}_min": peaks[0], f"{channel}_max": peaks[1], f"{channel}_unit": unit}
    table = loads("1.3", [run], [channel]).loc[channel].xs("pi", level="controller").loc[["min", "max"]]
    assert tuple(table["characteristic"]) == peaks
    assert tuple(table["design"]) == pytest.approx(designs, nan_ok=True)


@pytest.mark.parametrize(("least", "design"), [(6, 10 - 4 * 1.35 * 1.1), (11, 11)])
def test_the_clearance_takes_both_factors_on_a_deflection_toward_the_tower(least, design):
    assert loads("1.3", [{"Clearance_min": least}])["design"].item() == pytest.approx(design)


@pytest.mark.parametrize("incident", ["tripped: feathered by 9.0 s", "stopped by order at 2 s", "did not stop"])
def test_a_turbine_that_was_not_running_gets_no_credit_for_its_loads(incident):
    rival = {"controller": "mpc", "TwrBsMxy_max": 2, "incident": incident}
    row = loads("1.3", [{"TwrBsMxy_max": 10}, rival]).loc["TwrBsMxy", "max", "mpc"]
    assert row["peak"] == 2
    assert list(row[["design", "ratio"]].isna()) == [incident != "did not stop"] * 2


@pytest.mark.parametrize(
    ("speeds", "gap"), [([4], 25), (range(3, 20, 2), 25), ([4, 8, 16, 20, 24], 12), (range(4, 25, 4), None)]
)
def test_a_50_year_load_needs_winds_from_cut_in_to_cut_out(speeds, gap):
    assert uncovered(np.array(speeds), 3, 25) == gap
    runs = [{"wind_speed": speed, "seed": seed, "RotSpeed_max": 12 + seed / 9} for speed in speeds for seed in range(6)]
    assert math.isnan(loads("1.1", runs)["design"].item()) == bool(gap)
