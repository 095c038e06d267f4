"""The margins at one wind speed, and their tables."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.systems.modes import Mode

from .sensitivity import UNSTABLE, LoopMargins, loop_margins, multiloop_disk_margin

_MOST_MODES = 6
# Each figure, with its title and its format.
_FIGURES = {
    "sensitivity_peak": ("Sensitivity peak", ".2f"),
    "disk_margin": ("Disk margin", ".2f"),
    "gain_margin": ("Gain margin", ".2f"),
    "phase_margin_deg": ("Phase margin, deg", ".0f"),
    "delay_margin_s": ("Delay margin, s", ".2f"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Margins:
    """A controller's margins at one wind speed. They hold while no bound is active.

    The five figures are the worst of the ``loops``. An unstable loop has no margin, and an infinite peak.
    """

    wind_speed: float
    stable: bool
    method: str
    """How they were found, in words."""
    actuators: Sequence[str]
    """Where the loop is broken: of "pitch", "pitch_cos", "pitch_sin" and "torque", those that are in use."""
    held: Sequence[str] = ()
    """Those that rest on a bound at this wind, and so close no loop."""
    frequency: Array = field(repr=False)
    """In rad/s."""
    sensitivity: Array = field(repr=False)
    """S = (I + L)⁻¹, indexed [frequency, actuator, actuator]."""
    modes: Sequence[Mode] = field(default=(), repr=False)
    """Those of the closed loop, the least damped first. A measurement has none."""
    open_loop: LinearModel | None = None
    """L, from the actuators' commands round to themselves, with the sign of negative feedback. None if measured."""
    closed_loop: LinearModel | None = None
    """S, from what is added to those commands to the sums. None if measured."""

    @cached_property
    def loops(self) -> dict[str, LoopMargins]:
        """For each of the ``actuators``, its own five figures, with the other loops closed."""
        if not self.stable:
            return dict.fromkeys(self.actuators, UNSTABLE)
        return {name: loop_margins(self.frequency, self.sensitivity[:, i, i]) for i, name in enumerate(self.actuators)}

    @cached_property
    def multiloop_disk_margin(self) -> float:
        """For changes in all loops at once."""
        if not self.stable:
            return 0.0
        return multiloop_disk_margin(self.sensitivity) if self.actuators else math.inf

    @property
    def sensitivity_peak(self) -> float:
        return max(self._each("sensitivity_peak"), default=1.0)

    @property
    def disk_margin(self) -> float:
        return min(self._each("disk_margin"), default=math.inf)

    @property
    def gain_margin(self) -> float:
        return min(self._each("gain_margin"), default=math.inf)

    @property
    def phase_margin_deg(self) -> float:
        return min(self._each("phase_margin_deg"), default=math.inf)

    @property
    def delay_margin_s(self) -> float:
        return min(self._each("delay_margin_s"), default=math.inf)

    def _each(self, figure: str) -> list[float]:
        return [getattr(loop, figure) for loop in (self.loops.values() if self.stable else [UNSTABLE])]

    def as_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        keys = "wind_speed", "stable", *_FIGURES, "multiloop_disk_margin", "method", "held"
        shown = "name", "frequency_hz", "damping_ratio"
        return {key: getattr(self, key) for key in keys} | {
            "loops": {name: asdict(loop) for name, loop in self.loops.items()},
            "least_damped_modes": [{key: getattr(mode, key) for key in shown} for mode in self.modes[:_MOST_MODES]],
        }


def worst_table(found: Sequence[Margins]) -> pd.DataFrame:
    """As text, with a row for each wind."""
    rows = [
        {"Stable": "yes" if each.stable else "NO", **_cells(each)}
        | {"All loops' disk": f"{each.multiloop_disk_margin:.2f}"}
        | ({"Least damped mode": _described(each.modes[0])} if each.modes else {})
        | ({"On a bound": ", ".join(each.held)} if each.held else {})
        for each in found
    ]
    return pd.DataFrame(rows, pd.Index([f"{each.wind_speed:g}" for each in found], name="m/s")).fillna("")


def loop_table(found: Margins) -> pd.DataFrame:
    rows = [_cells(loop) | {"Peak at, Hz": f"{loop.sensitivity_peak_hz:.3f}"} for loop in found.loops.values()]
    return pd.DataFrame(rows, list(found.loops))


def mode_table(found: Margins) -> pd.DataFrame:
    shown = found.modes[:_MOST_MODES]
    rows = [(f"{mode.frequency_hz:.3f}", f"{100 * mode.damping_ratio:.2f}") for mode in shown]
    return pd.DataFrame(rows, [mode.name for mode in shown], ["Frequency, Hz", "Damping, % of critical"])


def _cells(margins: Margins | LoopMargins) -> dict[str, str]:
    return {title: format(getattr(margins, key), style) for key, (title, style) in _FIGURES.items()}


def _described(mode: Mode) -> str:
    return f"{mode.name}, {mode.frequency_hz:.2f} Hz, {100 * mode.damping_ratio:.1f} %"
