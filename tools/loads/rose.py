"""Load roses: a pair of bending moments, as a gauge at each place around the section would read them."""

import math

from windloop.controllers.systems.arrays import Array

STEP_DEG = 15
"""Between a rose's directions. A load that swings along one line is missed by under 1 %."""
HALF_TURN = tuple(range(0, 180, STEP_DEG))
"""The opposite direction has the same ranges, and so the same DEL."""


def toward(x: Array, y: Array, direction_deg: float) -> Array:
    """x·cos θ + y·sin θ."""
    angle = math.radians(direction_deg)
    return x * math.cos(angle) + y * math.sin(angle)
