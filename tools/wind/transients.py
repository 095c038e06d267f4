"""IEC 61400-1's transient winds (edition 3, 6.3.2), as the rows of a uniform wind file."""

import math

import numpy as np

from windloop.controllers.systems.arrays import Array

from .turbulence import REFERENCE_SPEED, Site, length_scale

DURATIONS = {"eog": 10.5} | {
    kind + sign: seconds
    for kind, seconds in {"ecd": 10.0, "edc": 6.0, "ewsv": 12.0, "ewsh": 12.0}.items()
    for sign in "+-"
}
"""Seconds, by kind. A positive turn is clockwise from above, and a positive shear is faster above or on the left."""
_STEP = 0.05  # s
_COHERENT_GUST = 15.0  # m/s


def transient(kind: str, speed: float, site: Site, hub_height: float, radius: float) -> Array:
    """Rows from the transient's start, for a reference height at the hub and a reference length of one diameter."""
    time, sign = np.linspace(0, DURATIONS[kind], round(DURATIONS[kind] / _STEP) + 1), -1 if kind.endswith("-") else 1
    rows, phase = steady_rows(time, speed, site.shear), math.pi * time / time[-1]
    rise = 0.5 * (1 - np.cos(phase))
    over_the_rotor = site.sigma(speed) / (1 + 0.2 * radius / length_scale(hub_height))  # σ₁ / (1 + 0.1 D / Λ₁)
    if kind == "eog":
        one_year_extreme = 0.8 * 1.4 * REFERENCE_SPEED[site.wind_class]
        size = min(1.35 * (one_year_extreme - speed), 3.3 * over_the_rotor)
        rows[:, 7] = -0.37 * size * np.sin(3 * phase) * (1 - np.cos(2 * phase))
    elif kind.startswith("ecd"):
        # The standard adds the gust to V(z), so it is the same at every height and goes in the gust's column.
        rows[:, 7], rows[:, 2] = _COHERENT_GUST * rise, sign * min(720 / speed, 180) * rise
    elif kind.startswith("edc"):
        turn = math.degrees(4 * math.atan(over_the_rotor / speed))
        rows[:, 2] = sign * min(turn, 180) * rise
    else:
        across = 2.5 + 0.2 * 6.4 * site.sigma(speed) * (2 * radius / length_scale(hub_height)) ** 0.25
        rows[:, 6 if kind.startswith("ewsv") else 4] = sign * across * (1 - np.cos(2 * phase)) / speed
    return rows


def steady_rows(time: Array, speed: Array | float, shear: float) -> Array:
    return np.column_stack(np.broadcast_arrays(time, speed, 0, 0, 0, shear, 0, 0, 0))
