"""A floating platform as a rigid body under the tower: where it settles, and how it moves about that point."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.linalg import block_diag

from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import Hull, Lump, UnmodelledFloater, mooring_lines

from .mooring import pull
from .structure import AMOUNT, LENGTH, outboard
from .tower import Tower, TowerModes

OFFSETS = ("PtfmSurge", "PtfmSway", "PtfmHeave", "PtfmRoll", "PtfmPitch", "PtfmYaw")
SWITCHES = ("PtfmSgDOF", "PtfmSwDOF", "PtfmHvDOF", "PtfmRDOF", "PtfmPDOF", "PtfmYDOF")
_NUDGES = np.array([0.05, 0.05, 0.05, 1e-3, 1e-3, 1e-3])  # m and rad
_MOST_TILT = 0.5  # rad
_MOST_YAW = 0.1  # rad; the turn is linearized, which moves the fairleads outward
_DRAG = 0.02  # of critical damping, for the drag of hull and lines in a moderate sea


class Restoring(NamedTuple):
    """The loads of water, mooring and weight near an offset q are ``preload`` − ``stiffness``·q."""

    preload: Array
    stiffness: Array


def planes(heading: float = 0.0) -> Array:
    """The six offsets per unit of shift and lean, fore-aft and then sideways, for a nacelle at this heading."""
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array(
        [[cos, sin, 0, 0, 0, 0], [0, 0, 0, -sin, cos, 0], [-sin, cos, 0, 0, 0, 0], [0, 0, 0, -cos, -sin, 0]]
    ).T


def _joined(one: Lump, other: Lump) -> Lump:
    mass, apart = one.mass + other.mass, other.centre - one.centre
    share = other.mass / mass if mass else 0.0
    transfer = one.mass * share * (apart @ apart * np.eye(3) - np.outer(apart, apart))
    return Lump(mass, one.centre + share * apart, one.inertia + other.inertia + transfer)


class Platform:
    """From the deck alone. Offsets are surge, sway, heave, roll, pitch and yaw, in m and small rad."""

    def __init__(self, deck: Deck, tower: Tower) -> None:
        self.hull, self._lines, self._tower, self._path = Hull(deck), mooring_lines(deck), tower, deck.path
        within = deck.elastodyn.within
        self.free = np.array([deck.elastodyn.flag(key) for key in SWITCHES])
        steel = Lump(
            within("PtfmMass", *AMOUNT),
            np.array([within(f"PtfmCM{axis}t", *LENGTH) for axis in "xyz"]),
            np.diag([within(f"Ptfm{axis}Iner", *AMOUNT) for axis in "RPY"]),
        )
        self.body = own, centre, inertia = reduce(_joined, self.hull.ballast, steel)
        """The platform with its ballast."""
        motion = np.hstack([np.eye(3), np.cross(centre, np.eye(3))])
        self._mass = own * motion.T @ motion + block_diag(np.zeros((3, 3)), inertia) + self.hull.added_mass
        # As in ``TowerModes``, what the tower carries weighs on its top.
        self._carried = sum(body.mass for body in tower.carried)
        self._weight = tower.gravity * (own + tower.mass.sum() + self._carried)
        height = tower.mass @ (tower.base + tower.height) + self._carried * tower.top
        self._first_moment = tower.gravity * (own * centre + [0, 0, height])

    def restoring(self, offset: Array) -> Restoring:
        near = offset + np.vstack([np.zeros(6), np.diag(_NUDGES), -np.diag(_NUDGES)])
        loads = self.hull.buoyancy - near @ self.hull.stiffness.T + pull(self._lines, near)
        loads[:, 2] -= self._weight
        loads[:, 3:] -= np.cross(self._first_moment + np.cross(near[:, 3:], self._first_moment), [0, 0, 1])
        stiffness = (loads[7:] - loads[1:7]).T / (2 * _NUDGES)
        return Restoring(loads[0] + stiffness @ offset, stiffness)

    def equilibrium(self, thrust: float, torque: float = 0.0, heading: float = 0.0, shaft_tilt: float = 0.0) -> Array:
        """The offsets under a steady thrust and torque along the shaft, in N and N·m."""
        tower, free, axes = self._tower, self.free, planes(heading)
        along, across = axes[:3, 0], axes[:3, 2]
        overhang, above = tower.gravity * np.sum([[b.mass * b.x, b.mass * b.z] for b in tower.carried], axis=0)
        apex, offset = tower.apex[0] * along + [0, 0, tower.hub_height], np.zeros(6)
        shaft = math.cos(shaft_tilt) * along + [0, 0, math.sin(shaft_tilt)]
        for _ in range(50):
            force = thrust * (shaft + np.cross(offset[3:], shaft))
            moment = (
                thrust * np.cross(apex, shaft) + torque * shaft + overhang * across + above * offset[3:] * [1, 1, 0]
            )
            preload, stiffness = self.restoring(offset)
            step = np.zeros(6)
            unbalanced = preload - stiffness @ offset + np.concatenate([force, moment])
            step[free] = np.linalg.lstsq(stiffness[np.ix_(free, free)], unbalanced[free], 1e-12)[0]
            offset += step
            if abs(offset[3:]).max() > _MOST_TILT:
                break
            if (abs(step) < 0.1 * _NUDGES).all():
                if abs(offset[5]) > _MOST_YAW:
                    raise UnmodelledFloater(f"{self._path}: its mooring turns the platform too far in yaw")
                return offset
        raise UnmodelledFloater(f"{self._path}: its masses, hull and mooring give no equilibrium at a small tilt")

    def modes(self, stiffness: Array, *, sideways: bool = False, heading: float = 0.0) -> TowerModes:
        """The tower's two shapes in one plane, then the platform's shift and lean. ``stiffness`` is ``restoring``'s."""
        tower, axes = self._tower, planes(heading)[:, 2 * sideways :][:, :2]
        bending = tower.side_side if sideways else tower.fore_aft
        shapes = [*bending.shapes, Polynomial([1.0]), Polynomial([tower.base, 1.0])]
        values, slopes = (np.array([shape.deriv(n)(tower.height) for shape in shapes]) for n in (0, 1))
        weight = tower.gravity * (outboard(tower.mass) + self._carried) * tower.length / len(tower.height)
        mass, damping, spring = values * tower.mass @ values.T, np.zeros((4, 4)), -slopes * weight @ slopes.T
        mass[2:, 2:] += axes.T @ self._mass @ axes
        spring[:2, :2], spring[2:, 2:] = bending.stiffness, axes.T @ stiffness @ axes
        drag = 2 * _DRAG * np.sqrt(np.maximum(np.diag(mass) * np.diag(spring), 0))[2:]
        damping[:2, :2], damping[2:, 2:] = bending.damping, axes.T @ self.hull.damping @ axes + np.diag(drag)
        return TowerModes(shapes, mass, spring, damping)
