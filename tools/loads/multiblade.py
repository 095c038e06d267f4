"""The multi-blade (Coleman) transform of a time series."""

import numpy as np
from numpy.typing import ArrayLike

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array


def multiblade(azimuth_deg: ArrayLike, blades: ArrayLike, harmonic: int = 1) -> tuple[Array, Array, Array]:
    """The mean, cosine and sine parts of a signal that each of three or more ``blades`` has.

    With blade k of B at ψₖ = ψ + (k − 1)·360°/B, and n the ``harmonic``, they are Σ xₖ / B, 2 Σ xₖ·cos nψₖ / B and
    2 Σ xₖ·sin nψₖ / B. ψ is blade 1's azimuth. If it is zero with that blade up, the cosine part of the out-of-plane
    root moments tilts the rotor, and the sine part yaws it.

    Examples:
        >>> [round(float(part[0]), 9) for part in multiblade([0], [[7], [4], [4]])[:2]]
        [5.0, 2.0]
    """
    azimuth, values = np.radians(azimuth_deg), np.asarray(blades, float)
    if values.ndim != 2 or len(values) < 3 or values.shape[1:] != azimuth.shape:
        raise WindloopError(
            "the multi-blade transform needs a series for each of three blades, as long as the azimuth."
        )
    if 2 * harmonic % len(values) == 0:
        raise WindloopError(f"{len(values)} blades all see the harmonic {harmonic} in step, so it is in their mean.")
    angles = harmonic * (azimuth + 2 * np.pi * np.arange(len(values))[:, None] / len(values))
    return values.mean(0), 2 * (values * np.cos(angles)).mean(0), 2 * (values * np.sin(angles)).mean(0)
