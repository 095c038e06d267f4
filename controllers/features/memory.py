"""What one blade met, handed to the next as preview: the ring buffer, time shifter and sorter of Friis et al."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from windloop.bridge import Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Estimate, Feature, Setup, Terms
from windloop.controllers.models import blocks
from windloop.controllers.models.multiblade import to_blades, to_fixed
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array

_GAP = math.tau / 3
_TO_BLADES, _FROM_BLADES = to_blades(0.0), to_fixed(0.0)


@dataclass(slots=True)
class RingState(State):
    ring: Array
    """Each entry is written twice, so that the last lap is always one slice in order."""
    next: int = 0
    turned: float = math.nan


@dataclass(slots=True)
class MemoryState(State):
    met: RingState
    news: RingState


class BladeMemory:
    """It is indexed by azimuth and not by time, so it follows any change of rotor speed.

    ``trust`` is how much of a disturbance is still there when the next blade comes by.
    """

    def __init__(self, size: int, trust: float) -> None:
        self._size, self._trust, self.state = size, trust, RingState(np.zeros((4, 2 * size)))

    def remember(self, azimuth: float, winds: Array | list[float]) -> None:
        """Store each blade's disturbance, with blade 1's azimuth."""
        s = self.state
        if math.isnan(s.turned):
            s.turned = azimuth
            s.ring[0] = azimuth - 1e-9
        s.turned += max(math.remainder(azimuth - s.turned, math.tau), 0)
        s.ring[:, s.next] = s.ring[:, s.next + self._size] = s.turned, *winds
        s.next = (s.next + 1) % self._size

    def recall(self, ahead: Array, sort: bool = True) -> Array:
        """What each blade will meet after turning so many rad further, indexed [angle, blade]."""
        s = self.state
        azimuths, *winds = s.ring[:, s.next : s.next + self._size]
        # The time shifter: the nearest blade in front that has already been there, and when it was.
        lead = np.floor(np.maximum(ahead, 0) / _GAP).astype(int) + 1
        then = azimuths[-1] + ahead - lead * _GAP
        met = np.array([np.interp(then, azimuths, wind, left=0) for wind in winds]).T
        if sort:  # the sorter: blade k + 1 runs ahead of blade k
            met = met[np.arange(len(ahead))[:, None], (np.arange(3) + lead[:, None]) % 3]
        return met * (self._trust**lead)[:, None]


class Memory(Feature):
    """Stores the estimated ``uneven_*`` signals by azimuth, and previews them for the next blade."""

    switch: ClassVar[str] = "memory"

    memory: bool = False
    """Whether each blade gets the estimated wind of the blade in front as a preview."""
    memory_trust: Annotated[float, Field(ge=0, le=1), Range(0.2, 0.95)] = 0.8
    """The fraction of a disturbance that remains when the next blade arrives."""
    memory_smoothing: Annotated[Positive, Range(0.02, 0.3, "s")] = 0.05
    """The time constant of the low-pass filter on the memory's preview."""
    memory_lead: Annotated[NonNegative, Range(0, 0.4, "s")] = 0.1
    """The estimator's delay, by which the stored wind is advanced."""
    memory_learning_lead: Annotated[NonNegative, Range(0, 0.4, "s", tuned=False)] = 0.0
    """A further advance of what the estimator adds to the prediction. What was predicted rightly does not get it."""
    memory_preview: Annotated[Positive, Range(1, 6, "s", tuned=False)] = 3.0
    """The length of the memory's preview."""

    def start(self, setup: Setup) -> None:
        ratings, self._turning = setup.turbine.ratings, setup.fixed_frame
        slowest = max(ratings.min_speed, 0.3 * ratings.speed)
        size = math.ceil(math.tau / slowest / setup.dt)
        self._memory, self._news = BladeMemory(size, self.memory_trust), BladeMemory(size, self.memory_trust)
        self._state = MemoryState(self._memory.state, self._news.state)
        self._ahead = self.memory_lead + setup.dt * np.arange(max(round(self.memory_preview / setup.dt), 1))
        # In the fixed frame, what repeats in the blades' mean is the wind's 3P and 6P, which are in the model.
        self._parts = ("cos", "sin") if self._turning else ("mean", "cos", "sin")
        self._signals = [f"uneven_{part}" for part in self._parts]
        self._predicted = [f"predicted_{part}" for part in self._parts]

    def design(self, at: Conditions) -> Terms:
        terms = Terms(preview=len(self._ahead))
        for part in self._parts:
            terms.blocks += [
                blocks.low_pass(f"predicted_{part}", f"predicted_{part}{blocks.PREVIEW}", self.memory_smoothing),
                blocks.weighted_sum(f"uneven_{part}", {f"predicted_{part}": 1}),
            ]
        terms.needs = self._signals
        return terms

    def preview(self, m: Measurement, estimate: Estimate, events: list[str]) -> dict[str, Array]:
        speed, met = max(m.rotor_speed, 0), estimate.values(*self._signals)
        self._remember(self._memory, m, met)
        ahead = speed * self._ahead
        predicted = self._recall(self._memory, ahead)
        if self.memory_learning_lead:
            # Only the correction has passed through the estimator. Advancing the rest would shift it on every lap.
            self._remember(self._news, m, np.subtract(met, estimate.values(*self._predicted)).tolist())
            advanced = self._recall(self._news, ahead + speed * self.memory_learning_lead)
            predicted += advanced - self._recall(self._news, ahead)
        return {name + blocks.PREVIEW: row for name, row in zip(self._predicted, predicted, strict=True)}

    def _remember(self, memory: BladeMemory, m: Measurement, parts: list[float]) -> None:
        memory.remember(m.azimuth_from_up, [0.0, *parts] if self._turning else _TO_BLADES.dot(parts))

    def _recall(self, memory: BladeMemory, ahead: Array) -> Array:
        """Indexed [part, angle]. Seen from the ground, each blade takes the next one's place, and needs no sorting."""
        return memory.recall(ahead, sort=False).T[1:] if self._turning else _FROM_BLADES.dot(memory.recall(ahead).T)
