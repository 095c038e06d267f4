"""Linear models."""

import numpy as np
from scipy.linalg import expm

from .arrays import Array


def discretize(a: Array, b: Array, dt: float) -> tuple[Array, Array]:
    """The exact A and B for inputs that are held over each step."""
    n, m = b.shape
    both = expm(np.block([[a, b], [np.zeros((m, n + m))]]) * dt)
    return both[:n, :n], both[:n, n:]
