"""How well a set of azimuths covers a three-bladed rotor's positions, which repeat every 120 degrees."""

import math
from collections.abc import Iterator

import numpy as np

from windloop.controllers.systems.arrays import Array

_PERIOD = math.tau / 3
_SAME_POSITION = math.radians(2)  # OpenFAST misses an azimuth by up to a time step
_WIDEST = math.radians(35)  # four even positions pass; with n of them, the harmonic 3nP is taken for part of the mean


def gaps(angles: Array, period: float) -> tuple[Array, Array]:
    """The angles' order round the circle, and the gap after each in that order."""
    order = np.argsort(angles % period)
    rising = angles[order] % period
    return order, np.diff(rising, append=rising[0] + period)


def weights(azimuths: Array) -> Array:
    """Trapezoidal weights over one 120-degree period. Azimuths at the same position in it share their weight."""
    around, (order, after) = gaps(azimuths, math.tau)[1], gaps(azimuths, _PERIOD)
    ends, even = after > _SAME_POSITION, np.full(len(azimuths), 1 / len(azimuths))
    if not ends.any() or abs(around - around.mean()).max() < 0.05 * around.mean() + 0.02:
        return even
    position = (np.cumsum(ends) - ends) % ends.sum()
    shares = np.bincount(position, after + np.roll(after, 1)) / np.bincount(position) / (2 * _PERIOD)
    return shares[position][np.argsort(order)]


def coverage_warnings(azimuths: Array) -> Iterator[str]:
    count, after = len(azimuths), gaps(azimuths, _PERIOD)[1]
    if abs(count * weights(azimuths) - 1).max() > 0.1:
        yield f"its {count} azimuths are uneven, so each is weighted by the gaps beside it. Is a file missing?"
    if after.max() > _WIDEST:
        positions = int((after > _SAME_POSITION).sum())
        shown = "one position" if positions == 1 else f"{positions} positions"
        alike = f" (its {count} azimuths repeat every 120 deg)" if positions < count else ""
        yield (
            f"this operating point has only {shown} of the rotor{alike}. That is too few to average out the blades' "
            "passing. Linearize at 4 or more even azimuths, and not at a multiple of 3."
        )
