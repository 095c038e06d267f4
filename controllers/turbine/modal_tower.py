"""The tower under its rotor: the moment at its base, and any number of fore-aft modes."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, eigh

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array

from .tower import TowerModes
from .turbine import Turbine


def base_moment_per_metre(turbine: Turbine) -> float:
    """The fore-aft moment at the base, from the thrust that bends the top by 1 m and the weight that then overhangs."""
    tower, mode = turbine.tower, turbine.tower.first_modes[0]
    thrust = mode.stiffness / (1 + tower.apex[1] * mode.slope)
    return float(thrust * (tower.hub_height - tower.base) + tower.gravity * mode.mass)


@dataclass(frozen=True, eq=False)
class ModalTower:
    """q̈ + 2ζω·q̇ + ω²·q = shape(1)·F, for a force F on the top. Each mode has a modal mass of 1 kg."""

    frequencies: Array
    dampings: Array
    _basis: TowerModes
    _mix: Array
    _length: float

    def shape(self, heights: ArrayLike, derivative: int = 0) -> Array:
        """Deflection (or slope) at shares of the tower's height. The last axis is the mode."""
        return self._basis.at(np.asarray(heights) * self._length, derivative) @ self._mix


def modal_tower(turbine: Turbine, count: int) -> ModalTower:
    """Ritz's method on the deck's two shapes, with further polynomials when more modes are asked for.

    The blades flap, together and as a tilting disc. At the second mode's frequency they hardly follow the hub,
    and a rigid rotor would put that mode 20 % too low.
    """
    if not 1 <= count <= 8:
        raise WindloopError(f"a modal tower has from 1 to 8 modes, not {count}.")
    tower, blade, blades = turbine.tower, turbine.blade, turbine.rotor.blades
    further = [
        (Legendre.basis(n, domain=[0, 1]).convert(kind=Polynomial) * Polynomial([0, 0, 1])).coef
        for n in range(2, count + 2 * (count > 2))
    ]
    basis = tower.bending("FA", [Polynomial(coefficients, [0, tower.length], [0, 1]) for coefficients in further])
    mass, stiffness = tower.loaded(basis)
    shift, slope = basis.at(tower.length), basis.at(tower.length, 1)

    shapes, blade_stiffness = blade.flap_modes(turbine.ratings.speed)
    own = shapes.T @ (blade.mass[:, None] * shapes)
    together = blades * np.outer(shift + tower.apex[1] * slope, blade.mass @ shapes)
    tilting = blades / 2 * np.outer(slope, blade.mass * blade.arm @ shapes)
    size = len(mass)
    mass = block_diag(mass, blades * own, blades / 2 * own)
    mass[:size, size:] = np.hstack([together, tilting])
    mass[size:, :size] = mass[:size, size:].T
    squares, vectors = eigh(block_diag(stiffness, blades * blade_stiffness, blades / 2 * blade_stiffness), mass)
    in_tower = np.diag(vectors[:size].T @ stiffness @ vectors[:size]) / squares  # its share of the strain energy
    chosen = np.sort(np.argsort(in_tower)[-size:])[:count]
    frequencies, mix = np.sqrt(squares[chosen]), vectors[:size, chosen]
    dampings = np.diag(mix.T @ basis.damping @ mix) / (2 * frequencies)
    return ModalTower(frequencies, dampings[np.minimum(range(count), 1)], basis, mix, tower.length)  # the deck has two
