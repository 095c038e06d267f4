"""Tower loads along and across the wind. OpenFAST writes them in the tower's own axes, which never turn."""

import math

import numpy as np

from windloop.controllers.systems.arrays import Array

from .output import Output

_PAIRS = [
    ("TwrBsMxt", "TwrBsMyt"),
    ("YawBrMxp", "YawBrMyp"),
    ("TTDspFA", "TTDspSS"),
    ("Wind1VelX", "Wind1VelY"),
    *((f"TwHt{gauge}MLxt", f"TwHt{gauge}MLyt") for gauge in range(1, 10)),
]


def with_partner(channel: str) -> tuple[str, ...]:
    """The channels that it takes to turn this one."""
    return next((pair for pair in _PAIRS if channel in pair), (channel,))


def mean_direction(output: Output) -> float:
    """Where the mean wind blows to, in degrees from the ground's x axis toward its y axis."""
    return math.degrees(math.atan2(output["Wind1VelY"].mean(), output["Wind1VelX"].mean()))


def along_wind(output: Output, direction_deg: float) -> Output:
    """Turn the tower's channels and the wind's into axes whose x points this way.

    One of a pair cannot be turned without the other, so it is left out.
    """
    if not direction_deg:
        return output
    channels: dict[str, tuple[str, Array]] = {}
    for x, y in (pair for pair in _PAIRS if all(name in output for name in pair)):
        vector = turned(output, x, y, direction_deg)
        channels |= {x: (output.unit(x), vector.real), y: (output.unit(y), vector.imag)}
    rest = output.without(name for pair in _PAIRS for name in pair)
    return rest.with_channels(channels) if channels else rest


def turned(output: Output, x: str, y: str, angle_deg: float) -> Array:
    """Two channels as x + iy, in axes that are turned by this angle from x toward y."""
    return (output[x] + 1j * output[y]) * np.exp(-1j * math.radians(angle_deg))
