"""Files that release 736c2ad wrote with ``write_files_736c2ad.py`` still open, whole, and mean the same."""

import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest

from windloop.bridge.config import read_config
from windloop.bridge.loading import create
from windloop.controllers.models import Schedule
from windloop.controllers.mpc.saved import SavedQP
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import Contestant, read_results, read_study, replay, tune
from windloop.tools.report.page import write_report

FILES = Path(__file__).with_name("736c2ad")


def stored(name):
    return json.loads((FILES / name).read_text("utf-8"))


@pytest.fixture
def moved(tmp_path):
    return Path(shutil.copytree(FILES, tmp_path / "moved"))


def test_configuration():
    config = read_config(FILES / "windloop.toml")
    controller = create(config)
    assert (type(controller).__name__, controller.blade_weight, controller.lidar) == ("IndividualPitchMPC", 2, True)
    assert controller.limits.max_pitch_rate == pytest.approx(math.radians(8))
    assert config.record and controller.case.model == FILES / "model.npz"


def test_turbine_file():
    ratings = Turbine(NREL5MW, FILES / "turbine.toml").ratings
    assert (ratings.speed, ratings.limits.max_torque) == pytest.approx((12.1 * math.pi / 30, 47402.91))


def test_model_file():
    then = stored("model.json")
    model = Schedule.load(FILES / "model.npz").at(then["wind"])
    assert {name: abs(getattr(model, name)).sum() for name in "abcd"} == pytest.approx(then["sums"], rel=1e-12)
    assert list(model.outputs) == then["outputs"]


def test_study_with_load_cases():
    study = read_study(FILES / "study.toml")
    assert [(c.label, c.settings) for c in study.contestants] == [("pi", {}), ("soft", {"gain": 2.0})]
    assert [(case.name, case.rule, case.time, case.skip) for case in study.load_cases] == [
        ("1.2", "fatigue", 6, 2),
        ("gust", "worst", 16, 1),
    ]
    assert (study.site.turbulence, list(study.slopes)) == ("A", [("RotThrust", 4)])


@pytest.mark.slow
def test_results_with_load_cases(moved):
    results, then = read_results(moved), stored("summary.json")
    for key, table, index in (
        ("runs", results.runs, ["controller", "wind", "seed"]),
        ("by_wind", results.by_wind().reset_index(), ["wind", "controller"]),
        ("extremes", results.extremes().reset_index(), list(results.extremes().index.names)),
    ):
        expected = pd.DataFrame(then[key]).set_index(index).select_dtypes("number")
        found = table.set_index(index).loc[expected.index, expected.columns]
        assert len(table) == len(expected) and found.to_numpy(float) == pytest.approx(expected.to_numpy(), nan_ok=True)
    write_report(results)
    assert "gust" in (moved / "report.html").read_text("utf-8")


@pytest.mark.parametrize("solver", ["daqp", "piqp"])
def test_saved_solve(solver):
    qp = SavedQP.load(FILES / f"{solver}.failed-solve-1.npz")
    assert (qp.solver, qp.names) == (solver, ["sum", "x", "y"])
    assert qp.solve().x == pytest.approx([0, 1], abs=1e-3)


def test_recording(moved):
    result = replay(moved / "recorded")
    assert result.same and (result.updates, result.end, result.ending) == (21, 1, "")
    assert replay(moved / "recorded", settings={"gain": 2.2}).first.signal == "torque"


@pytest.mark.slow
def test_tuned_controller_and_its_tuning(moved):
    """A tuning is for the user's scripts to read, so today's must still have all that it had."""
    then, path = stored("tuning.json"), moved / "tuned.toml"
    path.write_text(path.read_text("utf-8").replace("/tmp/release", moved.as_posix()), "utf-8")
    assert Contestant.parse(str(path)).config()["settings"] == then["settings"] != {"gain": 2.3}
    options = {"winds": ["steady:8"], "time": 1, "simulator": "builtin", "budget": 1, "confirm": 0, "jobs": 1}
    tune(str(path), moved / "again", minimize=then["minimize"], keep=then["keep"], **options)
    now = json.loads((moved / "again" / "tuning.json").read_text("utf-8"))
    assert now.keys() >= then.keys() and now["search"].keys() >= then["search"].keys()
    assert now["search"]["candidates"][0].keys() >= then["search"]["candidates"][0].keys()
