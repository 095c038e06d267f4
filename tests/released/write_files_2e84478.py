"""Has release 2e84478 write ``2e84478/``. Install that release, and run this in the empty folder ``/tmp/release``.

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

from windloop.controllers.four_rotor.linear import LinearFourRotorMPC
from windloop.controllers.four_rotor.nonlinear import NonlinearFourRotorMPC
from windloop.controllers.models import Schedule
from windloop.openfast_cases import NREL5MW
from windloop.tools import attach, compare, read_study
from windloop.tools.simulator.four_rotor import simulate_four_rotor
from windloop.tools.wind.rotor_average import RotorWinds

FILES = Path("2e84478").absolute()
STUDY = """format = 1
controllers = ["pi", { controller = "collective-mpc", name = "soft", settings = { tower_weight = 0.5 } }]
winds = [16, "steady:9"]
seeds = 1
time = 8
skip = 2
simulator = "builtin"

[site]
turbulence = "A"
"""
KEEPER = '''from windloop.bridge import Command, Controller


class Keeper(Controller):
    """Its state holds each of the bridge's classes."""

    period: float = 0.05

    def start(self, m):
        self.last, self.command = m, Command(0.2, 4e4)

    def step(self, m):
        change = m.generator_speed - self.last.generator_speed
        self.last, self.command = m, Command(self.command.pitch + 0.01 * change, self.limits.max_torque - 100 * m.time)
        return self.command
'''
COORDINATORS = {
    "nonlinear": (NonlinearFourRotorMPC, {}),
    "linear": (LinearFourRotorMPC, {}),
    "matched": (LinearFourRotorMPC, {"tower": "matched", "rotors": "matched", "load_weight": 2.0}),
    "truncated": (LinearFourRotorMPC, {"tower": "truncated"}),
}


def stored_files():
    deck = shutil.copytree(NREL5MW.parent, "deck") + "/" + NREL5MW.name
    attach(deck, "ipc-mpc", "wired", settings={"blade_weight": 2.0, "lidar": True})
    for name in "windloop.toml", "turbine.toml":
        shutil.copy(Path("wired", name), FILES)
    whole = Schedule.load("wired/model.npz")
    small = whole.map(lambda model: model.select(inputs=["pitch"], outputs=["GenSpeed"]))
    Schedule(small.wind_speeds[6:8], small.rotor_speeds[6:8], small.models[6:8], small.turbine).save(
        FILES / "model.npz"
    )
    model = Schedule.load(FILES / "model.npz").at(small.wind_speeds[6] + 0.5)
    (FILES / "model.json").write_text(json.dumps({"wind": small.wind_speeds[6] + 0.5, "b": model.b.ravel().tolist()}))
    (FILES / "study.toml").write_text(STUDY)
    Path("study.toml").write_text(f'case = "{deck}"\n{STUDY}')
    compare(read_study("study.toml"), "results", jobs=1)
    shutil.copy("results/summary.json", FILES)


def checkpoint():
    (folder := FILES / "checkpoint").mkdir()
    (folder / "keeper.py").write_text(KEEPER)
    (folder / "config.toml").write_text('controller = "keeper.py:Keeper"\nlimits.max_torque = 45000\n')
    runpy.run_path(str(Path(__file__).with_name("checkpointing.py")))["main"]("save", folder)
    (folder / "case.windloop.csv").unlink()


def checkpoint_of_pi():
    """It holds the release's controllers. That of an MPC has 10 MB or more, which is too much to keep."""
    (folder := Path("restart")).mkdir()
    (folder / "config.toml").write_text(f'controller = "pi"\ncase.deck = "{Path("deck", NREL5MW.name).absolute()}"\n')
    subprocess.run([sys.executable, Path(__file__).with_name("checkpointing.py"), "save", folder], check=True)
    with tarfile.open(FILES / "restart.tar.xz", "w:xz") as archive:
        for name in "config.toml", "case.chkp", "swap.npz", "save.json":
            archive.add(folder / name, name, filter=lambda entry: entry.replace(uname="", gname="", deep=False))


def four_rotor_commands():
    """15 s of each coordinator, in turbulence just above rated wind."""
    arrays = {}
    for name, (cls, settings) in COORDINATORS.items():
        sent, commands, step = [], [], cls.step

        def noting(self, ms, sent=sent, commands=commands, step=step):
            sent.append([m._swap[:129] for m in ms])
            answers = step(self, ms)
            commands.append([[*np.broadcast_to(c.pitch, 3), c.torque] for c in answers])
            return answers

        cls.step = noting
        simulate_four_rotor(f"{cls.__module__}:{cls.__name__}", name, RotorWinds(12.0, 0.15, seed=5), 15, settings)
        cls.step = step
        arrays |= {f"{name}.sent": np.float32(sent), f"{name}.commands": np.array(commands)}
    np.savez_compressed(FILES / "four_rotor_commands.npz", **arrays)


if __name__ == "__main__":
    FILES.mkdir()
    stored_files()
    four_rotor_commands()
    checkpoint_of_pi()
    checkpoint()
