"""Has release 736c2ad write ``736c2ad/``. Install it with ``pip -e``, and run this in the empty ``/tmp/release``.

Stored files name the folder that they were written in. What a release has written must never be written again.
"""

import json
import runpy
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
from scipy import sparse

from windloop.bridge.settings import fields
from windloop.controllers.models import Schedule
from windloop.controllers.mpc.saved import SavedQP
from windloop.openfast_cases import NREL5MW
from windloop.tools import Contestant, attach, compare, read_study, run, tune

FILES = Path("736c2ad").absolute()
DECK = Path("deck", NREL5MW.name).absolute()
LAW = """from typing import Annotated

from windloop.bridge import Command, Controller
from windloop.bridge.ranges import Range


class Law(Controller):
    period: float = 0.05
    gain: Annotated[float, Range(1.5, 3.5)] = 2.3

    def step(self, m):
        return Command(0.0, self.gain * m.generator_speed**2)
"""
STUDY = """format = 1
controllers = ["pi", { controller = "law.py:Law", name = "soft", settings = { gain = 2.0 } }]
simulator = "builtin"
channels = ["RotThrust:4"]

[site]
turbulence = "A"

[[dlc]]
name = "1.2"
speeds = [8]
seeds = 2
time = 6
skip = 2

[[dlc]]
name = "gust"
like = "1.5"
wind = "ewsv+"
speeds = [9]
azimuths_deg = [0, 60]
time = 16
skip = 1
onset = 2
"""


def copy(folder, *names, into=""):
    (FILES / into).mkdir(exist_ok=True)
    for name in names:
        shutil.copy(Path(folder, name), FILES / into)


def configuration():
    attach(DECK, "ipc-mpc", "wired", settings={"blade_weight": 2.0, "lidar": True}, record=True)
    copy("wired", "windloop.toml", "turbine.toml")
    whole = Schedule.load("wired/model.npz")
    small = Schedule(whole.wind_speeds[6:8], whole.rotor_speeds[6:8], whole.models[6:8], whole.turbine)
    small.save(FILES / "model.npz")
    model = Schedule.load(FILES / "model.npz").at(wind := small.wind_speeds[0] + 0.5)
    sums = {name: abs(getattr(model, name)).sum() for name in "abcd"}
    (FILES / "model.json").write_text(json.dumps({"wind": wind, "sums": sums, "outputs": list(model.outputs)}))


def study():
    Path("study.toml").write_text(f'case = "deck/{DECK.name}"\n{STUDY}')
    compare(read_study("study.toml"), "results", jobs=1)
    (FILES / "study.toml").write_text(STUDY)
    copy("results", "summary.json", "extremes.csv")


def recording():
    run("law.py:Law[gain=2.1]", 8, "recorded", case=DECK, time=1, simulator="builtin", record=True)
    copy("recorded", "windloop.toml", "NREL-5MW.windloop.rec", into="recorded")


def restart():
    """An MPC's checkpoint, and the recording of a restart from it. Both hold the release's controllers."""
    side = runpy.run_path(str(Path(__file__).with_name("checkpointing.py")))["main"]
    home, config = Path.cwd(), f'controller = "collective-mpc"\ncase.deck = "{DECK}"\n'
    (folder := home / "restart").mkdir()
    (folder / "config.toml").write_text(config)
    side("save", folder)
    (folder / "config.toml").write_text(config + "record = true\n")
    side("restart", folder)
    with tarfile.open(FILES / "restart.tar.xz", "w:xz") as archive:
        for name in "config.toml", "case.chkp", "swap.npz", "save.json", "case.windloop.rec":
            archive.add(folder / name, name, filter=lambda entry: entry.replace(uname="", gname="", deep=False))


def users_checkpoint():
    """Of the same controller as 2e84478's."""
    here = Path(__file__).parent
    copy(here / "2e84478" / "checkpoint", "keeper.py", "config.toml", into="checkpoint")
    subprocess.run([sys.executable, here / "checkpointing.py", "save", FILES / "checkpoint"], check=True)
    (FILES / "checkpoint" / "case.windloop.csv").unlink()


def examples():
    """The two that are left out are only run as commands, so they may import what is not public."""
    with tarfile.open(FILES / "examples.tar.xz", "w:xz") as archive:
        for path in sorted((NREL5MW.parents[2] / "examples").glob("*.*")):
            if path.name not in ("linear_check.py", "four_rotor.py"):
                archive.add(path, path.name, filter=lambda entry: entry.replace(uname="", gname="", deep=False))


def solves():
    """The least of x² + y² - 2x - 4y with x + y ≤ 1 is at (0, 1)."""
    hessian, gradient, rows = 2 * np.eye(2), np.array([-2.0, -4.0]), np.array([[1.0, 1.0], [1, 0], [0, 1]])
    limits = np.full(3, -5.0), np.array([1.0, 5, 5]), ["sum", "x", "y"]
    SavedQP(hessian, gradient, rows, *limits).save(FILES / "daqp.failed-solve-1.npz")
    SavedQP(sparse.csc_matrix(hessian), gradient, sparse.csc_matrix(rows), *limits, "piqp").save(
        FILES / "piqp.failed-solve-1.npz"
    )


def tuning():
    options = {"case": DECK, "winds": [8], "time": 4, "simulator": "builtin", "budget": 4, "confirm": 1, "jobs": 1}
    tune("law.py:Law", "tuned", minimize="speed_std_rpm", keep="power_kw>=0.8x", confirm_seeds=1, **options)
    copy("tuned", "tuned.toml", "tuning.json")


def limited_tuning():
    """An MPC under a load limit, with every setting that it then had: on land, with a lidar, and on a floater."""
    options = {"case": DECK, "winds": ["steady:16"], "time": 2, "simulator": "builtin", "budget": 2, "confirm": 0}
    tune("ipc-mpc[tower_limit_knm=90000]", "limited", minimize="speed_std_rpm", vary="wind_drift", jobs=1, **options)
    shutil.copy("limited/tuned.toml", FILES / "limited.toml")
    contestant, applied = Contestant.parse("limited/tuned.toml"), {}
    for name, lidar, floating in ("land", False, False), ("lidar", True, False), ("floater", False, True):
        mpc = contestant.load()(**contestant.settings, lidar=lidar)
        mpc.floating = floating
        applied[name] = {key: mpc._setting(key) for key in fields(type(mpc))}
    (FILES / "limited.json").write_text(json.dumps(applied) + "\n")


if __name__ == "__main__":
    FILES.mkdir()
    shutil.copytree(NREL5MW.parent, DECK.parent)
    Path("law.py").write_text(LAW)
    copy(".", "law.py")
    for write in configuration, solves, study, recording, tuning, users_checkpoint, examples, restart, limited_tuning:
        write()
