"""The tower as assumed modes: the deck's shapes, and the first mode each way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

from .blade import Blade
from .structure import AMOUNT, FACTOR, LENGTH, NODES, elements, mode_shape, outboard, stations


@dataclass(frozen=True)
class TopMass:
    """A lumped mass on the tower top: kg, and m downwind of and above the top."""

    mass: float
    x: float
    z: float


@dataclass(frozen=True)
class TowerModes:
    """Bending in one direction. The matrices are the bare tower's, but with gravity on all that it carries."""

    shapes: list[Polynomial]
    mass: Array
    stiffness: Array
    damping: Array

    def at(self, height: ArrayLike, derivative: int = 0) -> Array:
        """Deflection (or slope) per unit of each mode, at m above the base. The last axis is the mode."""
        return np.stack([shape.deriv(derivative)(np.asarray(height)) for shape in self.shapes], -1)


class FirstMode(NamedTuple):
    """As a mass, damper and spring at the top. ``frequency`` is in rad/s, and ``slope`` in rad per metre there."""

    frequency: float
    mass: float
    damping: float
    stiffness: float
    slope: float


class Tower:
    """The tower with two modes each way, and the masses that it carries."""

    def __init__(self, deck: Deck, blade: Blade) -> None:
        elastodyn = deck.elastodyn

        def metres(key: str) -> float:
            return elastodyn.within(key, *LENGTH)

        def mass(key: str) -> float:
            return elastodyn.within(key, *AMOUNT)

        self._file = file = InputFile(elastodyn.file("TwrFile"))
        self.base, self.top = metres("TowerBsHt"), metres("TowerHt")
        self.length = self.top - self.base
        if self.length < 0.01:
            raise WindloopError(
                f"{elastodyn.where('TowerHt')}: windloop models a standing tower. Put TowerHt above TowerBsHt."
            )
        self.height, self._width = elements(self.length, round(elastodyn.within("TwrNodes", *NODES)))
        self.mass = self._along("TMassDen") * file.within("AdjTwMa", *FACTOR) * self._width
        giver = elastodyn if "Gravity" in elastodyn else deck.fst  # it moved to the .fst file in v3
        self.gravity = giver.within("Gravity", 0, 1e3)

        tilt, overhang = math.radians(elastodyn.number("ShftTilt")), metres("OverHang")
        self.apex = overhang * math.cos(tilt), metres("Twr2Shft") + overhang * math.sin(tilt)
        self.hub_height = self.top + self.apex[1]
        self.nacelle = TopMass(mass("NacMass"), metres("NacCMxn"), metres("NacCMzn"))
        self.hub = TopMass(mass("HubMass"), *self.apex)
        self.yaw_bearing = TopMass(mass("YawBrMass"), 0, 0)
        blades = round(elastodyn.within("NumBl", 1, 3))
        self.carried = [
            self.nacelle,
            self.hub,
            self.yaw_bearing,
            TopMass(blades * blade.mass.sum(), *self.apex),
        ]
        self._rotor_diametral_inertia = blades / 2 * blade.mass @ blade.arm**2
        self.fore_aft, self.side_side = self.bending("FA"), self.bending("SS")

    def loaded(self, modes: TowerModes, *, sideways: bool = False) -> tuple[Array, Array]:
        """Mass and stiffness with a rigid rotor and nacelle on top. Sideways, the rotor does not roll with the top."""
        shift, slope = modes.at(self.length), modes.at(self.length, 1)
        turning = np.outer(slope, slope)
        tilting = 0 * turning if sideways else turning
        mass, stiffness = modes.mass + self._rotor_diametral_inertia * tilting, modes.stiffness.copy()
        for body in self.carried:
            moved = shift + body.z * slope
            mass += body.mass * (np.outer(moved, moved) + body.x**2 * tilting)
            stiffness -= self.gravity * body.mass * body.z * turning
        return mass, stiffness

    def natural_modes(self, *, sideways: bool = False) -> tuple[Array, Array, Array]:
        """Frequencies in rad/s, damping ratios, and as columns each mode's mix of shapes, for a modal mass of 1 kg."""
        modes = self.side_side if sideways else self.fore_aft
        mass, stiffness = self.loaded(modes, sideways=sideways)
        try:
            squares, vectors = eigh(stiffness, mass)
        except np.linalg.LinAlgError:
            raise WindloopError(
                f"{self._file.path}: the tower's mode shapes cannot be told apart. "
                "Check them, and TwrNodes and the masses in ElastoDyn's file."
            ) from None
        if squares[0] <= 0:
            raise WindloopError(
                f"{self._file.path}: the tower buckles under what it carries. "
                "Check its stiffness, and the masses in ElastoDyn's file."
            )
        vectors *= np.sign(modes.at(0.7 * self.length) @ vectors)
        frequency = np.sqrt(squares)
        return frequency, np.diag(vectors.T @ modes.damping @ vectors) / (2 * frequency), vectors

    @cached_property
    def first_modes(self) -> tuple["FirstMode", "FirstMode"]:
        """Fore-aft and side-side."""
        found = []
        for sideways, shapes in (False, self.fore_aft), (True, self.side_side):
            (frequency, *_), (ratio, *_), mixes = self.natural_modes(sideways=sideways)
            top, slope = (shapes.at(self.length, derivative) @ mixes[:, 0] for derivative in (0, 1))
            found.append(
                FirstMode(frequency, 1 / top**2, 2 * ratio * frequency / top**2, (frequency / top) ** 2, slope / top)
            )
        return found[0], found[1]

    def _along(self, column: str) -> Array:
        fraction, values = stations(self._file, "NTwInpSt", "HtFract", column)
        return np.interp(self.height / self.length, fraction, values)

    def bending(self, way: str, further: Sequence[Polynomial] = ()) -> TowerModes:
        """``way`` is FA or SS. ``further`` shapes join the deck's two, with the second's damping."""
        file = self._file
        shapes = [mode_shape(file, f"Tw{way}M{n}Sh", self.length) for n in (1, 2)] + list(further)
        like = [1] + [2] * (len(shapes) - 1)

        def integral(weight: Array, derivative: int) -> Array:
            values = np.array([shape.deriv(derivative)(self.height) for shape in shapes])
            return values * weight @ values.T

        tuner = np.sqrt([file.within(f"{way}StTunr({n})", *FACTOR) for n in like])
        rigidity = self._along(f"Tw{way}Stif") * file.within(f"Adj{way}St", *FACTOR) * self._width
        mass, elastic = integral(self.mass, 0), integral(rigidity, 2) * np.outer(tuner, tuner)
        weight = self.gravity * (outboard(self.mass) + sum(body.mass for body in self.carried))
        # ElastoDyn's damping ratios are those of the tower with nothing on top.
        ratio = np.array([file.within(f"Twr{way}Dmp({n})", *AMOUNT) for n in like]) / 100
        damping = elastic * 2 * ratio / np.sqrt(np.diag(elastic) / np.diag(mass))
        return TowerModes(shapes, mass, elastic - integral(weight * self._width, 1), damping)
