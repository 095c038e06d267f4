"""What the tests share: finding optional programs and data, and calling the library as a host does."""

import importlib.util
import os
import shutil
import subprocess
import textwrap
from pathlib import Path

import numpy as np
import pytest

from windloop.bridge import Measurement
from windloop.bridge.host import DisconHost
from windloop.bridge.library import EXTENSION, library_path
from windloop.bridge.loading import registered
from windloop.bridge.swap import RECORDS, command_index
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import copy_deck

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared" / "data"
_rosco = importlib.util.find_spec("rosco")
ROSCO_CASES = Path(_rosco.origin).parents[1] / "Examples" / "Test_Cases" if _rosco else Path("missing")
FLOATER, MONOPILE = (
    ROSCO_CASES / "IEA-15-240-RWT" / f"IEA-15-240-RWT-{name}" / f"IEA-15-240-RWT-{name}.fst"
    for name in ("UMaineSemi", "Monopile")
)
FLOATER_MODEL = ROOT / "tests" / "data" / "floater_model.npz"
ONE_ROTOR = sorted(registered().keys() - {"four-rotor-mpc"})
MPCS = [name for name in ONE_ROTOR if name.endswith("-mpc")]

needs_openfast, needs_turbsim, needs_fast_farm = (
    pytest.mark.needs(f"{name} on PATH", bool(shutil.which(name))) for name in ("openfast", "turbsim", "FAST.Farm")
)
needs_rosco = pytest.mark.needs("the rosco package", ROSCO_CASES.is_dir())
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the sample OpenFAST files are not here")

PITCH, TORQUE = command_index("pitch"), command_index("torque")


def write_controller(folder, body, name="mine.py"):
    """A file with a class ``Mine`` that has this body, which starts on line 3."""
    folder.mkdir(parents=True, exist_ok=True)
    head = "from windloop.bridge import Command, Controller\nclass Mine(Controller):\n"
    (folder / name).write_text(head + textwrap.indent(textwrap.dedent(body).strip("\n"), "    ") + "\n")
    return f"{folder / name}:Mine"


def bare_environment(**variables):
    """As when no Python environment is active. A Windows program cannot start without a few variables."""
    needed = ["SYSTEMROOT", "USERPROFILE", "TEMP"] if os.name == "nt" else []
    return {name: os.environ[name] for name in needed if name in os.environ} | variables


def compile_library(source):
    """A shared library beside this C file. The test is skipped if there is no compiler."""
    library = source.with_suffix(EXTENSION)
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("there is no C compiler")
    subprocess.run([compiler, "-shared", "-fPIC", source, "-o", library], check=True)
    return library


def edited_deck(folder, **modules):
    """A copy of the bundled deck, with edits such as ``fst={"TMax": 5}``."""
    deck = copy_deck(Deck(NREL5MW), folder)
    for module, values in modules.items():
        for key, value in values.items():
            getattr(deck, module).set(key, value)
    deck.save()
    return deck.path


class Host(DisconHost):
    """One turbine, calling the compiled library."""

    def __init__(self, folder, body=None, config="", dt=0.0125, root=None, **signals):
        if body is not None:
            write_controller(folder, body)
            config = f'controller = "mine.py:Mine"\n{config}'
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "config.toml").write_text(config)
        super().__init__(library_path(), folder / "config.toml", root or folder / "case", dt)
        self.log, self.dt, self.steps = folder / "case.windloop.csv", dt, 0
        self.set(**signals)

    def set(self, **signals):
        for name, value in signals.items():
            self.swap[np.array(RECORDS[name].numbers) - 1] = value

    def step(self, count=1):
        """Rows of three pitch commands and the torque."""
        rows = []
        for _ in range(count):
            self.warning = self.call(min(self.steps, 1), self.steps * self.dt)
            self.steps += 1
            rows.append(self.swap[[PITCH, PITCH + 1, PITCH + 2, TORQUE]].astype(float))
        return np.array(rows)

    def finish(self):
        return self.call(-1, (self.steps - 1) * self.dt)


def replay(output, period):
    """The measurements of a finished run, as its controller had them."""
    for i in range(0, len(output.time), round(period / (output.time[1] - output.time[0]))):
        yield Measurement.of(
            time=output.time[i],
            pitch=[np.radians(output[f"BldPitch{k}"][i]) for k in "123"],
            root_moment=[1e3 * output[f"RootMyc{k}"][i] for k in "123"],
            azimuth=float(np.radians(output["Azimuth"][i])),
            rotor_speed=float(output["RotSpeed"][i] * np.pi / 30),
            generator_speed=float(output["GenSpeed"][i] * np.pi / 30),
            tower_fore_aft_acceleration=float(output["YawBrTAxp"][i]),
            tower_side_side_acceleration=float(output["YawBrTAyp"][i]),
        )


def scenario_of(event="", event_time=0.0, *, parked=False):
    """What ``incident`` needs to know of a run in a steady wind."""
    from windloop.tools.scenarios.conditions import Condition
    from windloop.tools.scenarios.scenario import Scenario
    from windloop.tools.wind import Wind

    condition = Condition(Wind.parse("steady:12"), 0, 10, 0, event=event, event_time=event_time)
    return Scenario(
        condition=condition, wind_speed=12, steady=None, starts=(None,), parked=parked, edits={}, columns={}
    )
