"""What one blade met, handed to the next as preview: the ring buffer, time shifter and sorter of Friis et al."""

import math

import numpy as np

from windloop.controllers.models.arrays import Array

_GAP = math.tau / 3


class BladeMemory:
    """It is indexed by azimuth and not by time, so it follows any change of rotor speed.

    ``trust`` is how much of a disturbance is still there when the next blade comes by.
    """

    def __init__(self, size: int, trust: float) -> None:
        # Each entry is written twice, so that the last ``size`` are always one slice in order.
        self._ring = np.zeros((4, 2 * size))
        self._size, self._next, self._trust = size, 0, trust
        self._turned: float | None = None

    def remember(self, azimuth: float, winds: Array) -> None:
        """Store each blade's disturbance, with blade 1's azimuth."""
        if self._turned is None:
            self._turned = azimuth
            self._ring[0] = azimuth - 1e-9
        self._turned += max(math.remainder(azimuth - self._turned, math.tau), 0)
        self._ring[:, self._next] = self._ring[:, self._next + self._size] = self._turned, *winds
        self._next = (self._next + 1) % self._size

    def recall(self, ahead: Array) -> Array:
        """What each blade will meet after turning so many rad further, indexed [angle, blade]."""
        azimuths, *winds = self._ring[:, self._next : self._next + self._size]
        # The time shifter: the nearest blade in front that has already been there, and when it was.
        lead = np.floor(np.maximum(ahead, 0) / _GAP).astype(int) + 1
        then = azimuths[-1] + ahead - lead * _GAP
        met = np.array([np.interp(then, azimuths, wind, left=0) for wind in winds]).T
        # The sorter: blade k + 1 runs ahead of blade k.
        whose = (np.arange(3) + lead[:, None]) % 3
        return met[np.arange(len(ahead))[:, None], whose] * (self._trust**lead)[:, None]
