"""Kaimal turbulence and shear, averaged over each of several rotor discs in one plane."""

import math
from dataclasses import dataclass

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array

from .turbulence import coherence_decay, kaimal_spectrum, length_scale


@dataclass(frozen=True)
class RotorWinds:
    """``speed`` is the mean at the lowest hub. Every point's standard deviation is ``intensity`` times that."""

    speed: float = 14.0
    intensity: float = 0.1
    shear: float = 0.15
    seed: int = 1

    def __post_init__(self) -> None:
        if not (0 < self.speed < math.inf and 0 <= self.intensity < 1 and abs(self.shear) < 1 and self.seed >= 0):
            raise WindloopError(
                f"{self}: give a positive speed, an intensity and a shear exponent below 1, and a seed of 0 or more."
            )

    def means(self, hubs: Array, radius: float) -> Array:
        """Each disc's mean speed. ``hubs`` holds each rotor's (y, z)."""
        angle = (np.arange(32) + 0.5) * math.pi / 32
        heights = hubs[:, 1:] + radius * np.cos(angle)
        return self.speed * np.average((heights / hubs[:, 1].min()) ** self.shear, axis=1, weights=np.sin(angle) ** 2)

    def series(self, hubs: Array, radius: float, steps: int, dt: float) -> Array:
        """The downwind speed, indexed [step, rotor]: Veers's method, with whole discs in place of points."""
        length = 2 * math.ceil(max(steps, 600 / dt) / 2)  # a shorter period would lose the slow gusts
        frequency = np.fft.rfftfreq(length, dt)[1:]
        scale = length_scale(hubs[:, 1].min())
        decay = np.array([coherence_decay(f, self.speed, scale) for f in frequency])
        factor = np.linalg.cholesky(disc_coherence(hubs, radius, decay))
        phases = np.exp(2j * math.pi * np.random.default_rng(self.seed).random((len(frequency), len(hubs), 1)))
        spectrum = kaimal_spectrum(frequency, self.intensity * self.speed, 8.1 * scale / self.speed)
        harmonics = length * np.sqrt(spectrum * frequency[0] / 2)[:, None] * (factor @ phases)[..., 0]
        gusts = np.fft.irfft(np.vstack([np.zeros(len(hubs)), harmonics]), length, axis=0)
        return self.means(hubs, radius) + gusts[:steps]


def disc_coherence(hubs: Array, radius: float, decay: Array) -> Array:
    """The mean of exp(−decay · distance) over all pairs of points of two discs, indexed [decay, disc, disc].

    A grid of points would do only where its neighbours are coherent, and the structure's modes lie above that.
    """
    gaps, which = np.unique(np.linalg.norm(hubs[:, None] - hubs, axis=-1), return_inverse=True)
    # Pairs of points with a given offset are as common as a disc overlaps itself when shifted by it.
    shift = np.geomspace(1e-5, 1, 200)  # in diameters; the spacing grows with it, hence the square
    weight = (np.arccos(shift) - shift * np.sqrt(1 - shift**2)) * shift**2
    offsets = 2 * radius * shift[:, None] * np.exp(1j * math.pi * (np.arange(16) + 0.5) / 16)
    grid = np.geomspace(decay.min(), decay.max(), 300)
    on_grid = (np.exp(-grid[:, None, None] * abs(offsets + gap)).mean(axis=2) @ weight / weight.sum() for gap in gaps)
    by_gap = np.column_stack([np.interp(decay, grid, values) for values in on_grid])
    return by_gap[:, which.reshape(len(hubs), -1)]
