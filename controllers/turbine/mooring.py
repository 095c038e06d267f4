"""The static pull of mooring lines, as elastic catenaries that may rest on a smooth seabed."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from windloop.controllers.models.arrays import Array
from windloop.openfast_cases.floater import Line


def reach(line: Line, horizontal: float, vertical: float) -> tuple[float, float]:
    """How far out and up from the anchor the fairlead is, in m, for these parts of the tension there."""
    hanging = min(vertical / line.weight, line.length)
    top, bottom = vertical / horizontal, (vertical - line.weight * hanging) / horizontal
    sag, stretch = horizontal / line.weight, horizontal / line.stiffness
    out = line.length - hanging + sag * (math.asinh(top) - math.asinh(bottom)) + stretch * line.length
    return out, sag * (math.hypot(1, top) - math.hypot(1, bottom)) + stretch * hanging * (top + bottom) / 2


def tension(line: Line, out: float, up: float) -> tuple[float, float]:
    """The inverse of ``reach``. Each distance grows with its own force, so bracketing cannot fail."""
    least, most = 1e-6 * line.weight * line.length, 10 * line.stiffness

    def vertical(horizontal: float) -> float:
        return float(brentq(lambda force: reach(line, horizontal, force)[1] - up, 0, most))

    def short(logarithm: float) -> float:
        return reach(line, force := math.exp(logarithm), vertical(force))[0] - out

    slack = short(math.log(least)) >= 0
    horizontal = least if slack else math.exp(brentq(short, math.log(least), math.log(line.stiffness)))
    return horizontal, vertical(horizontal)


def pull(lines: Sequence[Line], offset: Array) -> Array:
    """The force and the moment on a hull with this surge, sway, heave, roll, pitch and yaw."""
    load = np.zeros(6)
    for line in lines:
        arm = line.fairlead + np.cross(offset[3:], line.fairlead)
        x, y, up = offset[:3] + arm - line.anchor
        horizontal, vertical = tension(line, out := math.hypot(x, y), up)
        force = -np.array([horizontal * x / max(out, 1e-9), horizontal * y / max(out, 1e-9), vertical])
        load += np.concatenate([force, np.cross(arm, force)])
    return load
