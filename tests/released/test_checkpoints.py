"""Checkpoints that the releases wrote restart, and give the commands that the release went on to give."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from support import ROOT
from windloop.bridge.library import library_path
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import replay

HERE = Path(__file__).parent
RELEASES = "2e84478", "736c2ad"


def unpack(release, folder):
    """The checkpoint of a built-in controller: pi's from 2e84478, and collective-mpc's from 736c2ad."""
    with tarfile.open(HERE / release / "restart.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    config = folder / "config.toml"
    config.write_text(config.read_text().replace("/tmp/release/deck", NREL5MW.parent.as_posix()), "utf-8")
    return folder


def assert_restarts(folder, rel):
    subprocess.run([sys.executable, HERE / "checkpointing.py", "restart", folder], check=True)
    then, now = (np.array(json.loads((folder / f"{side}.json").read_text())) for side in ("save", "restart"))
    assert np.ptp(then[:, 0]) > 1e-4 and now == pytest.approx(then, rel=rel, abs=0)


@pytest.mark.parametrize("release", RELEASES)
def test_a_users_controller(tmp_path, release):
    assert_restarts(shutil.copytree(HERE / release / "checkpoint", tmp_path / "case"), rel=1e-6)


@pytest.mark.parametrize("release", RELEASES)
def test_a_built_in_controller(tmp_path, release):
    assert_restarts(unpack(release, tmp_path), rel=1e-6)  # another processor may round otherwise


@pytest.mark.slow
def test_an_mpc_of_2e84478(tmp_path):
    """Its checkpoint is too large to keep, so the release's Python writes it now, behind today's library."""
    command = ["git", "archive", "2e84478", "bridge", "controllers", "openfast_cases"]
    archive = shutil.which("git") and subprocess.run(command, cwd=ROOT, capture_output=True)
    if not archive or archive.returncode:
        pytest.skip("git does not have commit 2e84478 here")
    package = tmp_path / "release" / "windloop"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(package, filter="data")
    (package / "__init__.py").touch()  # so that it hides the installed namespace
    shutil.copy(library_path(), package / "bridge")

    (tmp_path / "config.toml").write_text(f'controller = "ipc-mpc"\ncase.deck = "{NREL5MW.as_posix()}"')
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    subprocess.run([sys.executable, HERE / "checkpointing.py", "save", tmp_path], check=True, env=environment)
    assert b"controllers/mpc/kalman.py" in (tmp_path / "case.chkp").read_bytes()  # it really was the release's
    assert_restarts(tmp_path, rel=0)


def test_the_tools_still_import_once_a_checkpoint_of_2e84478_is_loaded(tmp_path):
    """A user's controller may derive from a built-in one, and count cycles."""
    script = """
import sys
from pathlib import Path
import numpy as np
from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path

host = DisconHost(library_path(), Path("config.toml"), Path("case"), 0.0125)
host.swap[:] = np.load("swap.npz")["swap"]
host.call_with(-9, host.swap[1], Path("case.chkp"))
assert "windloop.tools.loads" not in sys.modules

import windloop.tools.linearization, windloop.tools.report  # these import what that release's controllers lack
from windloop.tools.loads import rainflow
assert rainflow([0, 2, 0]).equivalent_load(4, 1) == 2
"""
    subprocess.run([sys.executable, "-c", script], cwd=unpack("2e84478", tmp_path), check=True)


def test_the_recording_of_an_mpcs_restart_replays_with_the_releases_controllers(tmp_path):
    with tarfile.open(HERE / "736c2ad" / "restart.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    result = replay(tmp_path)
    assert result.restarted == result.start and result.updates > 10
    assert all(d.replayed == pytest.approx(d.recorded, rel=1e-6) for d in result.largest.values())
    assert sys.modules["windloop.controllers.turbine"].Turbine is Turbine
