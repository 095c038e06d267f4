"""Tower loads along and across the wind. OpenFAST writes them in the tower's own axes, which never turn."""

import math
from dataclasses import replace

import numpy as np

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
    """With the tower's channels, and the wind's, in axes whose x points this way.

    One of a pair cannot be turned without the other, so it is marked as holding no data.
    """
    if not direction_deg:
        return output
    names, units, data = list(output.names), list(output.units), output.data.copy("F")
    for pair in _PAIRS:
        columns = {name: output.column(name) for name in pair if name in output}
        if len(columns) == 2:
            x, y = pair
            turned = (output[x] + 1j * output[y]) * np.exp(-1j * math.radians(direction_deg))
            data[:, columns[x]], data[:, columns[y]] = turned.real, turned.imag
        for name, column in columns.items():
            for twin, known in enumerate(output.names):
                if known.lower() == output.names[column].lower():  # it may be listed twice, or negated
                    names[twin], data[:, twin] = name, data[:, column]
                    units[twin] = units[twin] if len(columns) == 2 else "INVALID"
    return replace(output, names=names, units=units, data=data)
