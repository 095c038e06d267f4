"""The static pull of mooring lines, as elastic catenaries that may rest on a smooth seabed."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from windloop.controllers.systems.arrays import Array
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


def pull(lines: Sequence[Line], offsets: Array) -> Array:
    """The force and the moment on a hull, for each row of surge, sway, heave, roll, pitch and yaw.

    The rows must be close together, since the tensions are linearized at the first.
    """
    loads = np.zeros_like(offsets)
    for line in lines:
        arm = line.fairlead + np.cross(offsets[:, 3:], line.fairlead)
        x, y, up = (offsets[:, :3] + arm - line.anchor).T
        spans = np.array([np.maximum(np.hypot(x, y), 1e-9), up])
        first = np.array(tension(line, *spans[:, 0]))
        slopes = [np.subtract(reach(line, *(first + step)), reach(line, *first)) for step in np.diag(1e-5 * first)]
        horizontal, vertical = first[:, None] * (1 + 1e-5 * np.linalg.solve(np.transpose(slopes), spans - spans[:, :1]))
        force = -np.array([horizontal * x / spans[0], horizontal * y / spans[0], vertical]).T
        loads += np.hstack([force, np.cross(arm, force)])
    return loads
