"""Every example runs, shortened where it can be. The four-rotor one and the ROSCO wrapper run beside their features."""

import dataclasses
import re
import runpy
import sys
import tomllib

import numpy as np
import pytest

from support import FLOATER, ROOT, needs_openfast, needs_rosco
from windloop.bridge import Measurement
from windloop.controllers.models import Schedule
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import Contestant, Study, attach, compare, read_study, run
from windloop.tools.loads import read_output
from windloop.tools.scenarios.conditions import expand
from windloop.tools.study.planning import plan_study, planned_cases
from windloop.tools.study.simulators import find_simulator

EXAMPLES = ROOT / "examples"


def row(text, label):
    return [float(word) for word in re.search(rf"^{label} +(.*)", text, re.M)[1].split()]


def test_no_example_is_left_out():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert [path.name for path in EXAMPLES.glob("*.*") if path.name not in tests] == []


@pytest.mark.slow
def test_own_mpc_holds_rated_speed(tmp_path):
    result = run(f"{EXAMPLES}/own_mpc.py:OwnMPC", "step:16:18", tmp_path, time=80, simulator="builtin").runs.iloc[0]
    assert result["max_speed_rpm"] < 13
    assert (result["power_kw"], result["fallbacks"]) == (pytest.approx(5000, rel=0.01), 0)


@pytest.mark.slow
def test_the_memory_helps_in_a_partial_wake(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path), "builtin"])
    runpy.run_path(EXAMPLES / "partial_wake.py", run_name="__main__")
    text = capsys.readouterr().out
    assert row(text, "wake.toml")[0] > 1.2 * row(text, "memory off")[0]
    assert np.greater(row(text, "wake.toml")[:3], [2.0, 1.4, 1.0]).all()


@pytest.mark.slow
def test_on_its_own_model_the_repetitive_mpc_leaves_the_blade_little_but_the_slow_wind():
    script = runpy.run_path(ROOT / "benchmarks" / "wake_on_model.py")
    script["WAKE"]["DURATION"] = 130.0
    blade = script["factors"]({"bold": script["BOLD"]}, 2.0)["blade"]
    assert 0.8 * blade["pi, slow part"] < blade["bold"] < 1.2 * blade["pi, slow part"]


@pytest.mark.slow
def test_a_heavy_tower_weight_gives_up_some_of_the_set_point(tmp_path, capsys):
    example = runpy.run_path(EXAMPLES / "set_point.py")
    example["main"](tmp_path, "builtin", 60, "0.9 MW, equal", "0.9 MW, tower × 100")
    text = capsys.readouterr().out
    equal, heavy = row(text, "0.9 MW, equal"), row(text, "0.9 MW, tower × 100")
    assert equal[0] == pytest.approx(900, rel=0.03)
    assert heavy[0] < 0.95 * equal[0] and heavy[4] < 0.9 * equal[4]


@pytest.mark.slow
def test_the_mean_loads_are_those_of_the_runs(tmp_path, capsys):
    runs = compare(Study(["pi", "ipc-mpc"], [16], seeds=1, time=161, skip=60, simulator="builtin"), tmp_path).runs
    runpy.run_path(EXAMPLES / "mean_loads.py")["main"](tmp_path)
    text = capsys.readouterr().out
    assert row(text, "σ power")[:2] == pytest.approx(runs["power_std_kw"].tolist(), abs=0.06)
    assert abs(row(text, "mean root moment 1")[2]) < 5 < -row(text, "σ base roll moment")[2]


@pytest.mark.slow
def test_damping_calms_the_tower_on_the_staircase(tmp_path, capsys):
    runpy.run_path(EXAMPLES / "staircase.py")["main"](tmp_path, 8, "builtin", "no damping", "one mode", "50 steps")
    text = capsys.readouterr().out
    assert row(text, "one mode")[0] < row(text, "no damping")[0]
    assert (tmp_path / "staircase.png").stat().st_size > 10_000


@pytest.mark.slow
@needs_rosco
def test_more_blade_weight_trades_travel_for_load(tmp_path):
    study = dataclasses.replace(read_study(EXAMPLES / "trade_off.toml"), time=100, simulator="builtin")
    pooled = compare(study, tmp_path).pooled().iloc[2:]
    assert pooled["pitch_travel_deg_s"].is_monotonic_increasing
    assert pooled["blade_del_knm"].iloc[-1] < pooled["blade_del_knm"].iloc[0]


@pytest.mark.slow
def test_the_settings_for_more_energy_give_more_near_rated_wind(tmp_path):
    controllers = ["ipc-mpc", str(EXAMPLES / "more_energy.toml")]
    runs = compare(Study(controllers, [11], seeds=1, time=120, skip=20, simulator="builtin"), tmp_path).runs
    assert runs["power_kw"][1] > 1.0005 * runs["power_kw"][0]
    assert not runs["fallbacks"].any()


def test_the_linear_checks_controller_steps_on_time():
    stepper = runpy.run_path(EXAMPLES / "linear_check.py")["Stepper"](signal="torque", time=60)
    before, after = (stepper.step(Measurement.of(time=time)).torque for time in (59.9, 60))
    assert after - before == pytest.approx(1000)


def test_the_linear_check_finds_a_period_in_a_step_response():
    time, pole = np.arange(0, 240, 0.05), -0.002 + 0.056j
    response = 1 - np.exp(pole * time).real + 0.3 * np.exp(-0.1 * time) + 0.05 * np.sin(2.4 * time)
    assert runpy.run_path(EXAMPLES / "linear_check.py")["ringing"](time, response) == pytest.approx(pole, rel=0.01)


@needs_openfast
def test_the_linear_check_runs_in_openfast(tmp_path, turbine):
    example, model = runpy.run_path(EXAMPLES / "linear_check.py"), Schedule.load(NREL5MW.with_name("model.npz")).at(16)
    path = example["run_step"](turbine, model, example["LAND"]._replace(ends={"": 5}), "", tmp_path)
    time, _, signals = example["signals"](path, ["RotSpeed"])
    assert (time[-1], signals["RotSpeed"][-1]) == (pytest.approx(5), pytest.approx(1.267, rel=0.05))


def example_run(controller, wind, out, time):
    results = run(controller.replace("@", f"{ROOT}/examples/"), wind, out, time=time, simulator="builtin")
    assert (results.runs["fallbacks"][0], results.runs["limited"][0]) == (0, 0)
    return read_output(out / "NREL-5MW.outb").skip(time / 3)


@pytest.mark.slow
def test_the_added_cost_term_quiets_the_nacelle(tmp_path):
    plain, quiet = (example_run(c, 16, tmp_path, 60) for c in ("ipc-mpc", "@cost_term.py:QuietNacelle"))
    assert quiet["YawBrTAxp"].std() < 0.95 * plain["YawBrTAxp"].std()


@pytest.mark.slow
def test_the_added_constraint_holds_the_tower(tmp_path):
    plain, held = (example_run(c, "step:9:12", tmp_path, 60) for c in ("ipc-mpc", "@deflection_limit.py:LimitedTower"))
    assert held["TTDspFA"][-400:].mean() == pytest.approx(0.3, abs=0.015)
    assert plain["TTDspFA"][-400:].mean() > 0.32


@pytest.mark.slow
def test_the_tips_bound_holds_as_a_blade_passes_the_tower(tmp_path):
    runs = (example_run(c, "steady:11.5", tmp_path, 30) for c in ("ipc-mpc", "@tip_clearance.py:ClearOfTower"))
    plain, held = (output["OoPDefl1"][abs(output["Azimuth"] - 180) < 5].max() for output in runs)
    assert held == pytest.approx(3.5, rel=0.1) and plain > 4.2  # the bound is on the averaged model's estimate


@pytest.mark.slow
def test_the_casadi_mpc_returns_to_rated_speed(tmp_path):
    output = example_run("@casadi_mpc.py:CasadiMPC", "step:15:17", tmp_path, 60)
    assert output["RotSpeed"].max() > 12.25 and output["RotSpeed"][-1] == pytest.approx(12.1, abs=0.03)


@pytest.mark.parametrize(
    "name",
    ["iea15.toml", *(pytest.param(name, marks=needs_rosco) for name in ("rosco_retuned.toml", "rosco_floating.toml"))],
)
def test_the_tuned_controllers_attach_with_their_settings(tmp_path, name):
    key, value = list(tomllib.loads((EXAMPLES / name).read_text())["settings"].items())[-1]
    folder = attach(FLOATER if "floating" in name else NREL5MW, str(EXAMPLES / name), tmp_path).parent
    if name == "iea15.toml":
        assert tomllib.loads((folder / "windloop.toml").read_text())["settings"][key] == value
    else:
        assert RoscoInput(folder / "DISCON.IN").numbers(key) == pytest.approx([value])


@pytest.mark.parametrize("name", ["designed_nrel5mw.toml", "designed_iea15.toml"])
def test_the_designed_controllers_have_valid_settings_that_are_not_the_defaults(name):
    designed = Contestant.parse(str(EXAMPLES / name))
    designed.config()
    assert designed.settings["blade_weight"] != 1


@pytest.mark.slow
def test_the_pairings_study_can_be_planned():
    study = dataclasses.replace(read_study(EXAMPLES / "pairings.toml"), simulator="builtin")
    assert len(plan_study(study, find_simulator("builtin")).study.controllers) == 10


@needs_rosco
def test_the_envelopes_study_has_its_29_runs(turbine):
    study = read_study(EXAMPLES / "envelope.toml")
    runs = [run for case in planned_cases(study, turbine) for run in expand(case, turbine)]
    assert sum(1 if run.parked else len(study.controllers) for run in runs) == 29


@needs_rosco
@pytest.mark.parametrize(("name", "runs"), [("lifetime.toml", 88), ("extremes.toml", 90), ("faults.toml", 4)])
def test_the_load_case_studies_can_be_planned(name, runs):
    study = dataclasses.replace(read_study(EXAMPLES / name), simulator="builtin")
    assert len(plan_study(study, find_simulator("builtin")).scenarios) * len(study.controllers) == runs
