"""Files that release 2e84478 wrote with ``write_files_2e84478.py`` still open, and mean the same."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

from windloop.bridge.config import read_config
from windloop.bridge.loading import create
from windloop.controllers.models import Schedule
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import read_results, read_study

FILES = Path(__file__).with_name("2e84478")


def test_configuration():
    controller = create(read_config(FILES / "windloop.toml"))
    assert (type(controller).__name__, controller.blade_weight, controller.lidar) == ("IndividualPitchMPC", 2, True)
    assert controller.limits.max_pitch_rate == pytest.approx(math.radians(8))
    assert controller.case.model == FILES / "model.npz"


def test_turbine_file():
    ratings = Turbine(NREL5MW, FILES / "turbine.toml").ratings
    assert (ratings.speed, ratings.limits.max_torque) == pytest.approx((12.1 * math.pi / 30, 47402.91))


def test_model_file():
    then = json.loads((FILES / "model.json").read_text())
    model = Schedule.load(FILES / "model.npz").at(then["wind"])
    assert model.b.ravel() == pytest.approx(then["b"], rel=1e-12) and list(model.outputs) == ["GenSpeed"]


def test_study():
    study = read_study(FILES / "study.toml")
    assert [(c.label, c.settings) for c in study.contestants] == [("pi", {}), ("soft", {"tower_weight": 0.5})]
    assert [str(wind) for wind in study.wind_list] == ["16", "steady:9"]
    assert (study.time, study.skipped, study.seed_list, study.site.turbulence) == (8, 2, [1], "A")


def test_results():
    results = read_results(FILES)
    then = pd.DataFrame(json.loads((FILES / "summary.json").read_text())["by_wind"]).set_index(["wind", "controller"])
    pd.testing.assert_frame_equal(results.by_wind()[then.columns], then)
    assert results.constraints().empty and results.saved_solves == []
