"""Winds without turbulence, written as a uniform file or as a full field that travels.

A uniform file is the same at every distance upwind, so a lidar sees its gust no sooner than the rotor does.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windloop.tools.memory import enough_memory

from .files import write_bts, write_rows
from .uniform import UniformWind

_STEP = 0.05  # s
_LEVELS_TO_THE_HUB = 18  # between them, a power law of 0.2 is followed within 0.1 % over the rotor


@dataclass(frozen=True)
class Travel:
    """The wind passes at ``speed``. Distances are in metres along it, from the tower."""

    speed: float
    rotor: float
    """The rotor's place. There the field equals the uniform file at every time."""
    reach: float
    """How far up and down the wind it is needed."""


@dataclass(frozen=True)
class Coherent:
    """``wind`` refers to the hub's height and the rotor's diameter."""

    wind: UniformWind
    duration: float
    travel: Travel | None = None

    @property
    def size(self) -> float:
        """The file's size, in bytes."""
        return 6 * (3 * len(self._heights) + 1) * len(self._times) if self.travel else 50 * len(self.wind.rows)

    @property
    def _heights(self) -> np.ndarray:
        """From near the ground, for the tower, to well above the tips."""
        step = self.wind.height / _LEVELS_TO_THE_HUB
        return step * np.arange(1, _LEVELS_TO_THE_HUB + math.ceil(0.75 * self.wind.length / step) + 1)

    @property
    def _times(self) -> range:
        """The field's time steps. It is periodic, so its end is what lies downwind as the run starts."""
        margin = math.ceil(self.travel.reach / self.travel.speed / _STEP) + 2 if self.travel else 0
        return range(-margin, math.ceil(self.duration / _STEP) + margin)

    def write(self, path: Path) -> None:
        wind, travel = self.wind, self.travel
        if not travel:
            write_rows(path, wind.rows[:, :8], f"! RefHt_Uni = {wind.height:.10g}\n! RefLength = {wind.length:.10g}\n")
            return
        y, z, steps = wind.length * np.array([-1.0, 0, 1]), self._heights, self._times
        with enough_memory(f"a time of {self.duration:g} s in a travelling wind", 16 * self.size):
            time = _STEP * np.roll(np.array(steps), steps.start) + travel.rotor / travel.speed
            velocity = np.moveaxis(wind.velocity(time[:, None, None], 0.0, y[:, None], z), -1, 0)
            write_bts(path, _STEP, y, z, velocity, velocity[:, :, 1, :1], (wind.height, travel.speed))
