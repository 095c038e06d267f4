"""The multi-blade (Coleman) transform: q_k = q₀ + q_cos·cos ψ_k + q_sin·sin ψ_k, with ψ_k = ψ + (k − 1)·120°."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from windloop.controllers.systems.arrays import Array

_OFFSETS = np.array([[0, 0, 0], [0, 1, 1], [0, 2, 2]]) * math.tau / 3 + [0, 0, -math.pi / 2]
_TURNS = np.array([0.0, 1.0, 1.0])
_SPIN = np.array([[0.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # d(to_blades)/dψ = to_blades · _SPIN


def to_blades(azimuth: ArrayLike) -> Array:
    """The 3 × 3 matrix from (0, cos, sin) to blades 1, 2, 3. An array of azimuths gives a stack."""
    return np.cos(np.asarray(azimuth)[..., None, None] * _TURNS + _OFFSETS)


def to_fixed(azimuth: float) -> Array:
    """The inverse of ``to_blades``."""
    return to_blades(azimuth).T * np.array([[1 / 3], [2 / 3], [2 / 3]])


def transformation(
    size: int,
    triplets: Iterable[Sequence[int]],
    azimuth: float,
    speed: float = 0.0,
    acceleration: float = 0.0,
    second_order: Iterable[tuple[Sequence[int], Sequence[int]]] = (),
) -> tuple[Array, Array, Array]:
    """T, T⁻¹ and Ṫ, where x = T·z takes a vector from the fixed frame to the rotating one.

    ``second_order`` pairs a triplet of positions with that of their rates. The fixed-frame rates are then the
    derivatives of the fixed-frame positions, which brings in the Ω and Ω² terms. A model transforms as
    A → T⁻¹(A·T − Ṫ), B → T⁻¹·B·T_u, C → T_y⁻¹·C·T and D → T_y⁻¹·D·T_u.
    """
    forward, back, rate = np.eye(size), np.eye(size), np.zeros((size, size))
    t, inverse = to_blades(azimuth), to_fixed(azimuth)
    if len(rows := np.array(list(triplets))):
        block = rows[:, :, None], rows[:, None, :]
        forward[block], back[block], rate[block] = t, inverse, speed * t @ _SPIN
    if len(pairs := np.array(list(second_order))):
        block = pairs[:, 1, :, None], pairs[:, 0, None, :]
        forward[block], back[block] = speed * t @ _SPIN, -speed * _SPIN @ inverse
        rate[block] = t @ (speed**2 * _SPIN @ _SPIN + acceleration * _SPIN)
    return forward, back, rate


def cyclic_system(a: Array, speed: float) -> Array:
    """The fixed-frame A, over the cos states and then the sin states, of ẋ = A·x on each blade."""
    return np.kron(np.eye(2), a) - speed * np.kron(_SPIN[1:, 1:], np.eye(len(a)))
