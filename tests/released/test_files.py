"""Files that the released commit, 2e84478, wrote with ``write_files.py`` still open, and mean the same."""

import io
import json
import math
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import ROOT
from windloop.bridge.config import read_config
from windloop.bridge.library import library_path
from windloop.bridge.loading import create
from windloop.controllers.models import Schedule, Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import read_results, read_study

HERE = Path(__file__).parent
FILES = HERE / "files"
RELEASE = "2e84478"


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


def commands_after(side, folder, **environment):
    subprocess.run([sys.executable, HERE / "checkpointing.py", side, folder], check=True, env=os.environ | environment)
    return np.array(json.loads((folder / f"{side}.json").read_text()))


def test_checkpoint_of_a_users_controller(tmp_path):
    folder = shutil.copytree(FILES / "checkpoint", tmp_path / "case")
    assert commands_after("restart", folder) == pytest.approx(np.array(json.loads((folder / "save.json").read_text())))


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The released Python, with today's library: the call between the two is fixed."""
    folder, packages = tmp_path_factory.mktemp("release"), ["bridge", "controllers", "openfast_cases"]
    archive = shutil.which("git") and subprocess.run(
        ["git", "archive", RELEASE, *packages], cwd=ROOT, capture_output=True
    )
    if not archive or archive.returncode:
        pytest.skip(f"git does not have commit {RELEASE} here")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder / "windloop", filter="data")
    (folder / "windloop" / "__init__.py").touch()  # so that it hides the installed namespace
    shutil.copy(library_path(), folder / "windloop" / "bridge")
    return folder


def test_the_tools_still_import_beside_the_releases_controllers(tmp_path, release):
    """A user's controller may count cycles, and derive from a built-in one."""
    script = """
import pathlib, sys
from windloop.bridge import releases
source, folder = map(pathlib.Path, sys.argv[1:])
with releases.undone():
    releases.use({p.relative_to(source).as_posix(): p.read_bytes() for p in source.rglob("*.py")}, folder)
    import windloop.tools.loads, windloop.controllers.pi as then
    assert then.__file__ == str(folder / "pi.py")
    assert windloop.tools.loads.rainflow([0, 2, 0]).equivalent_load(4, 1) == 2
import windloop.controllers.pi as now
assert not now.__file__.startswith(str(folder))
"""
    subprocess.run([sys.executable, "-c", script, release / "windloop" / "controllers", tmp_path], check=True)


@pytest.mark.parametrize("controller", ["pi", "ipc-mpc"])
def test_checkpoint_of_a_built_in_controller(tmp_path, release, controller):
    """An MPC's is too large to keep, so the release writes it now."""
    (tmp_path / "config.toml").write_text(f'controller = "{controller}"\ncase.deck = "{NREL5MW.as_posix()}"')
    then = commands_after("save", tmp_path, PYTHONPATH=str(release))
    assert np.ptp(then[:, 0]) > 1e-4
    assert (commands_after("restart", tmp_path) == then).all()
    assert (tmp_path / "case.chkp.code" / "mpc" / "kalman.py").is_file()  # it really was the release's
