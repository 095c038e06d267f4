"""S-N curves, and Miner's sum on them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windloop.bridge import WindloopError

from .rainflow import Cycles


@dataclass(frozen=True)
class SNCurve:
    """A part fails after ``cycles`` of the ``range``, and after cycles·(range/S)ᵐ of a range S, in its channel's unit.

    Each of the ``knees`` is a number of cycles, and the slope beyond it. An infinite slope is a fatigue limit.

    Examples:
        >>> eurocode_71 = SNCurve(71, 2e6, 3, knees=[(5e6, 5), (1e8, math.inf)])
    """

    range: float
    cycles: float
    m: float
    knees: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        if not all(0 < value < math.inf for value in (self.range, self.cycles, self.m)):
            raise WindloopError("an S-N curve's range, cycles and slope must be positive.")
        before = self.cycles, self.m
        for knee in self.knees:
            if not (before[0] <= knee[0] < math.inf and before[1] < math.inf and knee[1] > 0):
                raise WindloopError(
                    f"an S-N curve has a knee of slope {knee[1]:g} at {knee[0]:g} cycles. Give its point on the first "
                    "slope, and then the knees by rising cycles, with positive slopes and any fatigue limit last."
                )
            before = knee

    @classmethod
    def parse(cls, text: str) -> "SNCurve":
        """``RANGE@CYCLES:M``, and ``,CYCLES:M`` for each knee."""
        try:
            if not re.fullmatch(r"[^@:,]+@[^@:,]+:[^@:,]+(,[^@:,]+:[^@:,]+)*", text):
                raise ValueError
            size, cycles, m, *rest = map(float, re.split("[@:,]", text))
        except ValueError:
            raise WindloopError(
                f"S-N curve '{text}': write RANGE@CYCLES:M, and ,CYCLES:M for each knee, as in 71@2e6:3,5e6:5."
            ) from None
        return cls(size, cycles, m, tuple(zip(rest[::2], rest[1::2], strict=True)))

    def damage(self, cycles: Cycles) -> float:
        """Miner's sum Σ n / N(S). The part fails at 1."""
        size, life, m = self.range, self.cycles, self.m
        each = (cycles.range / size) ** m / life
        for knee, slope in self.knees:
            size, life, m = size * (life / knee) ** (1 / m), knee, slope
            below = np.flatnonzero(cycles.range < size)
            each[below] = (cycles.range[below] / size) ** m / life
        return float(cycles.count @ each)
