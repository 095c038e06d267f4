"""The four-rotor turbine's tower and arms, in the ten coordinates of Ibraheem's thesis (2020).

The thesis prints no matrices. These follow from Lagrange's equations with its assumptions: no gravity, arms
that twist but do not bend, and thrust as the only force. x is downwind, y is to the left and z is up.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import eigh

from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel

ROTORS = (1, 2, 3, 4)  # lower left, lower right, upper left, upper right
COORDINATES = (
    *(f"{level}_{motion}" for motion in ("yaw", "shift", "tilt") for level in ("lower", "upper")),
    *(f"arm_twist_{i}" for i in ROTORS),
)
LOADS = ("base_bending", "base_torsion", "upper_torsion")
_YAW, _SHIFT, _TILT, _TWIST = 0, 2, 4, 6
# Steel, as in the NREL 5-MW's tower, whose density allows for flanges and bolts.
_YOUNG, _SHEAR, _DENSITY = 210e9, 80.8e9, 8500.0


def each(*names: str) -> list[str]:
    """Every rotor's signals of these names, rotor by rotor."""
    return [f"{name}_{i}" for i in ROTORS for name in names]


@dataclass(frozen=True)
class Tube:
    """A thin-walled steel tube, in m."""

    length: float
    diameter: float
    wall: float
    density: float = _DENSITY
    young: float = _YOUNG
    shear: float = _SHEAR

    @property
    def mass(self) -> float:
        return self.density * math.pi * self.diameter * self.wall * self.length

    @property
    def area_moment(self) -> float:
        return math.pi * self.diameter**3 * self.wall / 8

    @property
    def torsion_spring(self) -> float:
        return self.shear * 2 * self.area_moment / self.length

    def bending(self) -> tuple[Array, Array]:
        """Mass and stiffness of a cubic beam element, for the shift and tilt of one end and then the other."""
        mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
        stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / self.length**3
        lever = np.diag([1, self.length, 1, self.length])
        return self.mass * lever @ mass @ lever, self.young * self.area_moment * lever @ stiffness @ lever

    def torsion(self) -> tuple[Array, Array]:
        """The same for the twist of each end."""
        inertia = self.mass * self.diameter**2 / 4
        return _linear_element(inertia, self.torsion_spring)

    def stretching(self) -> tuple[Array, Array]:
        """The same for each end's shift along the tube."""
        return _linear_element(self.mass, self.young * math.pi * self.diameter * self.wall / self.length)


def _linear_element(inertia: float, spring: float) -> tuple[Array, Array]:
    return inertia / 6 * np.array([[2, 1], [1, 2]]), spring * np.array([[1, -1], [-1, 1]])


@dataclass(frozen=True)
class Structure:
    """Two tower sections, each topped by a platform with two arms. Hubs are 1.1 diameters apart, as in the thesis."""

    lower: Tube = Tube(86.0, 16.0, 0.09)
    upper: Tube = Tube(138.6, 12.0, 0.06)
    arm: Tube = Tube(69.3, 4.5, 0.03)
    hub_offset: float = 4.0  # m above the arm's axis, which is how thrust twists the arm
    nacelle_mass: float = 350e3  # kg with the rotor, taken to be at the hub
    nacelle_inertia: float = 22e6  # kg·m², with the rotor, in tilt and in yaw
    damping: float = 0.01  # of critical, in every mode
    motion: ClassVar[str] = "hub_rate"
    """The signal whose cost damps the structure."""
    air_damping: ClassVar[float] = 0.0
    """What a reduction allows for, in N·s/m on each hub. The thesis reduces the bare tower."""

    @property
    def hubs(self) -> Array:
        """Each rotor's (y, z)."""
        heights = self.hub_offset + np.cumsum([self.lower.length, self.upper.length])
        return np.array([(side * self.arm.length, z) for z in heights for side in (1, -1)])

    @cached_property
    def hub_motion(self) -> Array:
        """Each hub's downwind shift per unit of each coordinate. Its transpose turns thrusts into forces."""
        rows = np.zeros((len(ROTORS), len(COORDINATES)))
        for i, (y, _) in enumerate(self.hubs):
            level = i // 2
            rows[i, [_YAW + level, _SHIFT + level, _TILT + level, _TWIST + i]] = -y, 1, *[self.hub_offset] * 2
        return rows

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """Mass and stiffness. Each part adds its own, through the motion that the coordinates give it."""
        q, ground, arm = np.eye(len(COORDINATES)), np.zeros(len(COORDINATES)), self.arm
        yaw, shift, tilt = ([ground, q[first], q[first + 1]] for first in (_YAW, _SHIFT, _TILT))
        parts = []
        for k, tube in enumerate((self.lower, self.upper)):
            parts.append(([shift[k], tilt[k], shift[k + 1], tilt[k + 1]], *tube.bending()))
            parts.append(([yaw[k], yaw[k + 1]], *tube.torsion()))
        # A pair of arms balances about the tower, so their shift and yaw do not couple.
        rigid = [arm.mass, arm.mass * arm.length**2 / 3 + self.nacelle_inertia, self.nacelle_mass, self.nacelle_inertia]
        for i, hub in enumerate(self.hub_motion):
            k = i // 2 + 1
            hub_tilt = tilt[k] + q[_TWIST + i]
            parts.append(([tilt[k], hub_tilt], *arm.torsion()))
            parts.append(([shift[k], yaw[k], hub, hub_tilt], np.diag(rigid), np.zeros((4, 4))))
        mass, stiffness = np.sum([np.transpose(rows) @ np.array(own) @ np.array(rows) for rows, *own in parts], axis=0)
        return mass, stiffness

    def natural_modes(self) -> tuple[Array, Array]:
        """Frequencies in rad/s, and shapes of unit modal mass as columns."""
        squares, shapes = eigh(*self.matrices[::-1])
        return np.sqrt(squares), shapes

    def model(self) -> LinearModel:
        """From the four thrusts to the hubs' motion and the elastic moments: 20 states."""
        (mass, stiffness), (frequency, shapes), n = self.matrices, self.natural_modes(), len(COORDINATES)
        damping = mass @ shapes * (2 * self.damping * frequency) @ shapes.T @ mass
        acceleration = np.linalg.solve(mass, np.hstack([-stiffness, -damping, self.hub_motion.T]))
        q, rate = np.eye(n, 2 * n + len(ROTORS)), np.eye(n, 2 * n + len(ROTORS), n)
        rows = {
            "base_bending": -self.lower.bending()[1][1, 2:] @ q[[_SHIFT, _TILT]],
            "base_torsion": self.lower.torsion_spring * q[_YAW],
            "upper_torsion": self.upper.torsion_spring * (q[_YAW + 1] - q[_YAW]),
        }
        for i, hub, twist in zip(ROTORS, self.hub_motion, q[_TWIST:], strict=True):
            rows[f"arm_torsion_{i}"] = self.arm.torsion_spring * twist
            rows[f"hub_rate_{i}"], rows[f"hub_acceleration_{i}"] = hub @ rate, hub @ acceleration
        a, b = np.hsplit(np.vstack([rate, acceleration]), [2 * n])
        c, d = np.hsplit(np.array(list(rows.values())), [2 * n])
        states = [*COORDINATES, *(f"{name}_rate" for name in COORDINATES)]
        return LinearModel(a, b, c, d, states, [f"thrust_{i}" for i in ROTORS], list(rows))
