import math

import numpy as np
import pytest

from support import edited_deck, needs_openfast, write_controller
from windloop.bridge import WindloopError
from windloop.controllers.models import Turbine
from windloop.tools import Study, attach, compare
from windloop.tools.loads import read_output
from windloop.tools.simulator import simulate

RIGID = dict.fromkeys(["FlapDOF1", "EdgeDOF", "DrTrDOF", "TwFADOF1", "TwFADOF2", "TwSSDOF1"], False)


def free_run(folder, torque=0, **edits):
    controller = write_controller(folder, f"def step(self, m):\n    return Command(0, {torque})")
    case = edited_deck(folder / "a", **edits)
    return Turbine(case), read_output(simulate(attach(case, controller, folder / "b")))


def test_in_a_vacuum_torque_slows_the_rotor_by_newtons_law(tmp_path):
    turbine, output = free_run(tmp_path, 10000, fst={"TMax": 10, "AirDens": 1e-9}, elastodyn=RIGID)
    inertia = 3 * turbine.blade.mass @ turbine.blade.arm**2 + 115926 + 534.116 * 97**2
    assert np.polyfit(output.time, output["RotSpeed"] * math.pi / 30, 1)[0] == pytest.approx(-97e4 / inertia, rel=1e-4)
    weight = 9.80665 * turbine.blade.mass @ turbine.blade.span * math.cos(math.radians(5))
    assert np.ptp(output["RootMxb1"]) / 2 == pytest.approx(weight / 1e3, rel=0.01)


def test_tower_rings_at_its_natural_frequency(tmp_path):
    start = RIGID | {"TwFADOF1": True, "TwFADOF2": True, "RotSpeed": 0, "TTDspFA": 0.3}
    turbine, output = free_run(tmp_path, fst={"TMax": 60, "AirDens": 1e-9}, elastodyn=start)
    swing = output["TTDspFA"] - output["TTDspFA"].mean()
    period = np.diff(output.time[1:][(swing[:-1] < 0) & (swing[1:] >= 0)]).mean()
    assert 1 / period == pytest.approx(turbine.tower.natural_modes()[0][0] / math.tau, rel=0.005)
    assert 1 / period == pytest.approx(0.324, rel=0.02)  # the NREL report's


def test_rigid_rotor_gives_the_torque_of_the_cp_table(tmp_path):
    edits = {"elastodyn": RIGID | {"GenDOF": False, "RotSpeed": 10}, "aerodyn": {"TwrPotent": 0}}
    turbine, output = free_run(tmp_path, fst={"TMax": 30}, inflow={"HWindSpeed": 9, "PLexp": 0}, **edits)
    expected = turbine.rotor.tables.torque(9, 10 * math.pi / 30, 0)
    assert output.skip(20)["RotTorq"].mean() == pytest.approx(expected / 1e3, rel=0.005)


def test_decks_it_cannot_model_are_refused(tmp_path):
    with pytest.raises(WindloopError, match="clamped tower"):
        free_run(tmp_path, elastodyn={"PtfmPDOF": True})


@needs_openfast
def test_it_follows_openfast_under_pi_and_the_mpc_flies_there(tmp_path):
    options = {"winds": [14], "seeds": 1, "time": 40, "skip": 20}
    real = compare(Study(["pi", "collective-mpc"], simulator="openfast", **options), tmp_path / "a")
    ours = compare(Study(["pi"], simulator="builtin", **options), tmp_path / "b")
    assert list(real.runs["simulator"]) == ["openfast"] * 2
    assert real.runs.loc[1, ["fallbacks", "limited"]].sum() == 0
    assert real.runs.loc[1, "power_kw"] == pytest.approx(5000, rel=0.01)
    a, b = (read_output(results.folder / results.runs["output"][0]).skip(20) for results in (real, ours))
    assert b["Wind1VelX"] == pytest.approx(a["Wind1VelX"], abs=0.01)
    for channel, share in ("RotSpeed", 0.01), ("RootMyb2", 0.06), ("TwrBsMyt", 0.15), ("BldPitch1", 0.1):
        assert np.sqrt(np.mean((a[channel] - b[channel]) ** 2)) < share * a[channel].mean(), channel
