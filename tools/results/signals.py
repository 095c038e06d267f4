"""The time series that figures are taken from, each with the output channels that it needs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from windloop.controllers.systems.arrays import Array
from windloop.tools.loads.metrics import pitch_travel, share_at_rate_limit
from windloop.tools.loads.output import Output
from windloop.tools.loads.pitch_bearing import bearing_loads, duty_cycles
from windloop.tools.loads.units import factor


@dataclass(frozen=True)
class Run:
    """What a figure is computed from. ``output`` is one rotor's or the whole turbine's, with x along the wind."""

    output: Output
    rate_limit_deg: float
    gauge: int | None
    """The number of the tower gauge at 72 % of the height."""
    on_a_stub: bool
    """Whether the tower is in SubDyn, so that ElastoDyn's channels along it mean nothing."""
    support: Mapping[str, list[Array]]
    """Offshore, the series of the platform, mooring and pile."""

    def read(self, name: str, unit: str = "") -> list[Array]:
        """A channel if the output has it, in ``unit`` if one is given. ``{blade}`` stands for every blade."""
        output = self.output
        return [output[each] * (factor(output.unit(each), unit) or 1.0) for each in of_blades(name) if each in output]


@dataclass(frozen=True)
class Signal:
    read: Callable[[Run], list[Array] | list[float]]
    """Gives one series, or one for each blade or mooring line, or none if the run lacks them."""
    needs: Mapping[str, str]
    """The channels that a run must write for it, each with the key that names its module's file."""


def of_blades(name: str, blades: int = 3) -> list[str]:
    return list(dict.fromkeys(name.replace("{blade}", str(k + 1)) for k in range(blades)))


def channel(name: str, unit: str = "", file: str = "EDFile") -> Signal:
    return Signal(partial(Run.read, name=name, unit=unit), {name: file})


def _pair(x: Signal, y: Signal) -> Signal:
    """For a load rose, as x + iy."""

    def read(run: Run) -> list[Array]:
        xs, ys = x.read(run), y.read(run)
        return list(np.array(xs) + 1j * np.array(ys)) if len(xs) == len(ys) else []

    return Signal(read, {**x.needs, **y.needs})


def _at_root(axis: str) -> Signal:
    elastodyn, beamdyn = f"RootM{axis}b{{blade}}", f"RootM{axis}r"
    return Signal(
        lambda run: run.read("B{blade}" + beamdyn, "kN-m") or run.read(elastodyn, "kN-m"),
        {elastodyn: "EDFile", beamdyn: "BDBldFile(1)"},
    )


def _of_support(name: str) -> Signal:
    return Signal(lambda run: run.support[name], {})


def _of_pitch(statistic: Callable[[Run, Array], float]) -> Signal:
    return Signal(lambda run: [statistic(run, pitch) for pitch in run.read("BldPitch1")], {"BldPitch1": "EDFile"})


def _at_rate_limit(run: Run, pitch: Array) -> float:
    limit = run.rate_limit_deg
    return 100 * share_at_rate_limit(run.output.time, pitch, limit) if limit < math.inf else math.nan


FLAP, EDGE = _at_root("y"), _at_root("x")
TOWER_FA, TOWER_SS = channel("TwrBsMyt", "kN-m"), channel("TwrBsMxt", "kN-m")
BLADE_ROOT, TOWER_BASE = _pair(FLAP, EDGE), _pair(TOWER_FA, TOWER_SS)
TOWER_TOP_SS = Signal(lambda run: [] if run.on_a_stub else run.read("TTDspSS"), {"TTDspSS": "EDFile"})
SHAFT, SPEED, POWER = channel("RotTorq", "kN-m"), channel("RotSpeed"), channel("GenPwr", file="ServoFile")
TRAVEL = _of_pitch(lambda run, pitch: pitch_travel(run.output.time, pitch))
AT_RATE_LIMIT = _of_pitch(_at_rate_limit)
DUTY = Signal(lambda run: duty_cycles(run.output, run.rate_limit_deg), {"BldPitch{blade}": "EDFile"})
BEARING = Signal(lambda run: bearing_loads(run.output), {**DUTY.needs, **BLADE_ROOT.needs})
# The channels of these depend on the deck, and are listed as it is prepared.
TOWER_72 = Signal(lambda run: [] if run.on_a_stub else run.read(f"TwHt{run.gauge}MLyt", "kN-m"), {})
BASE_TORSION = Signal(lambda run: [1e-3 * moment for moment in run.read("ReactMZss")], {})
TILT, SURGE, NACELLE, FAIRLEADS, MUDLINE = map(_of_support, ("Tilt", "Surge", "NacelleAcc", "Fairleads", "MudMy"))
