import shutil
from contextlib import chdir

import pytest

from windloop.openfast_cases import NREL5MW
from windloop.tools import export_library

# A coarse schedule keeps the tables small.
MINE = """
from dataclasses import replace
from windloop.controllers.estimation import ScheduledKalman
from windloop.controllers.features import Bound, Feature, Terms
from windloop.controllers.ipc import IndividualPitchMPC

class Coarse(ScheduledKalman):
    def wind_speeds(self, turbine):
        return [7.0, 10.5, 12.5, 16.0, 24.0]

class QuietTower(Feature):
    def design(self, at):
        return Terms(costs={"tower_fa_acceleration": 0.3}, bounds={"tower_fa": Bound(high=0.45, slack=0.01)})

class Mine(IndividualPitchMPC):
    recipe = replace(IndividualPitchMPC.recipe.plus(QuietTower()), estimator=Coarse())
"""
EVERYTHING = {
    **{"lidar": True, "memory": True, "tower_limit_knm": 80000, "limit_horizon": 2, "plan_stops": False},
    **{"speed_exclusion_rpm": [9, 10.4], "ride_through": [[25, 1], [32, 0.4]], "derating": "pitch", "period": 0.1},
    **{"stop_wind": 30, "stop_yaw_error_deg": 30, "yaw_control": True, "helix_deg": 2, "pulse_deg": 2},
    **{"power_schedule": [[900, 0.7]], "stop_time": 1000, "start_time": 1100},
}


@pytest.fixture(autouse=True, scope="session")
def compiler():
    if not (found := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    return found


@pytest.fixture(scope="session")
def everything(tmp_path_factory):
    """A user's feature, and every mode and preview at once: the controller, its settings and its export."""
    folder = tmp_path_factory.mktemp("everything")
    (folder / "mine.py").write_text(MINE)
    name = f"{folder}/mine.py:Mine"
    return name, EVERYTHING, export_library(name, folder / "out", settings=EVERYTHING)


@pytest.fixture(scope="session")
def designed(tmp_path_factory):
    """A folder as ``design`` leaves it, for four fifths of the power, and its export from another folder."""
    folder = tmp_path_factory.mktemp("designed")
    (folder / "mine.py").write_text(MINE)
    (folder / "ratings.toml").write_text(NREL5MW.with_name("turbine.toml").read_text().replace("5.0e6", "4.0e6"))
    shutil.copy(NREL5MW.with_name("model.npz"), folder / "own.npz")
    names = 'controller = "mine.py:Mine"\nmodel = "own.npz"\nturbine = "ratings.toml"'
    (folder / "tuned.toml").write_text(f"format = 2\n{names}\n[settings]\ntower_weight = 2\n")
    with chdir(tmp_path_factory.mktemp("elsewhere")):
        return folder, export_library(f"../{folder.name}/tuned.toml", "out")
