"""Blades, tower and drivetrain as assumed modes, from ElastoDyn's shapes and distributed properties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigh

from .arrays import Array
from .deck import Deck
from .input_file import InputFile


def _shape(file: InputFile, key: str, length: float) -> Polynomial:
    coefficients = [0, 0, *(file.number(f"{key}({power})") for power in range(2, 7))]
    return Polynomial(coefficients, domain=[0, length], window=[0, 1])


def _elements(length: float, count: int) -> tuple[Array, float]:
    return (np.arange(count) + 0.5) * length / count, length / count


def _outboard(values: Array) -> Array:
    """For each element, the sum over those beyond it and half of its own."""
    return np.cumsum(values[::-1])[::-1] - values / 2


class Blade:
    """One blade as lumped masses, with its first flap mode and first edge mode, in that order."""

    def __init__(self, deck: Deck) -> None:
        elastodyn = deck.elastodyn
        file = InputFile(elastodyn.file("BldFile(1)"))
        hub = elastodyn.number("HubRad")
        length = elastodyn.number("TipRad") - hub
        fraction, twist, density, flap, edge = file.columns(
            "NBlInpSt", "BlFract", "StrcTwst", "BMassDen", "FlpStff", "EdgStff"
        )
        self.span, width = _elements(length, elastodyn.integer("BldNodes"))
        self.arm = (hub + self.span) * math.cos(math.radians(elastodyn.number("PreCone(1)")))

        def along(values: Array) -> Array:
            return np.interp(self.span / length, fraction, values)

        self.mass = along(density) * file.number("AdjBlMs") * width
        self.mass[-1] += elastodyn.number("TipMass(1)")
        shapes = [_shape(file, key, length) for key in ("BldFl1Sh", "BldEdgSh")]
        rigidity = [
            along(flap) * file.number("AdjFlSt") * file.number("FlStTunr(1)"),
            along(edge) * file.number("AdjEdSt"),
        ]
        self.stiffness = np.array(
            [width * ei @ shape.deriv(2)(self.span) ** 2 for ei, shape in zip(rigidity, shapes, strict=True)]
        )
        tension = _outboard(self.mass * self.arm)
        self.centrifugal = np.array([width * tension @ shape.deriv()(self.span) ** 2 for shape in shapes])
        """Stiffness added per Ω²."""
        modal_mass = np.array([self.mass @ shape(self.span) ** 2 for shape in shapes])
        ratio = np.array([file.number("BldFlDmp(1)"), file.number("BldEdDmp(1)")]) / 100
        self.damping = 2 * ratio * np.sqrt(self.stiffness * modal_mass)

        both = [shapes[0], _shape(file, "BldFl2Sh", length)]
        self._flap, slope, curvature = (np.array([s.deriv(n)(self.span) for s in both]) for n in range(3))
        self._flap_stiffness = width * curvature * rigidity[0] @ curvature.T, width * slope * tension @ slope.T

        # Each section bends about its own twisted axes. A direction is normal + j·tangential.
        self._fine = np.linspace(0, length, 201)
        turn = np.exp(1j * np.radians(np.interp(self._fine / length, fraction, twist)))
        self._twisted = np.array([shapes[0].deriv(2)(self._fine), 1j * shapes[1].deriv(2)(self._fine)]) * turn
        for _ in range(2):
            self._twisted = cumulative_trapezoid(self._twisted, self._fine, initial=0)

    def flap_modes(self, speed: float) -> tuple[Array, Array]:
        """Both flap shapes, untwisted and indexed [station, mode], and their stiffness matrix at this rotor speed."""
        return self._flap.T, self._flap_stiffness[0] + speed**2 * self._flap_stiffness[1]

    def shapes(self, span: Array, pitch: float = 0.0) -> Array:
        """Deflection per unit of each mode, indexed [normal or tangential, station, mode]."""
        turned = np.array([np.interp(span, self._fine, mode) for mode in self._twisted]).T * np.exp(1j * pitch)
        return np.array([turned.real, turned.imag])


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


class Tower:
    """The tower with two modes each way, and the masses that it carries."""

    def __init__(self, deck: Deck, blade: Blade) -> None:
        elastodyn = deck.elastodyn
        number = elastodyn.number
        self._file = file = InputFile(elastodyn.file("TwrFile"))
        self.base, self.top = number("TowerBsHt"), number("TowerHt")
        self.length = self.top - self.base
        self.height, self._width = _elements(self.length, elastodyn.integer("TwrNodes"))
        self.mass = self._along("TMassDen") * file.number("AdjTwMa") * self._width
        self.gravity = deck.fst.number("Gravity", elastodyn.number("Gravity", 9.80665))

        tilt, overhang = math.radians(number("ShftTilt")), number("OverHang")
        self.apex = overhang * math.cos(tilt), number("Twr2Shft") + overhang * math.sin(tilt)
        self.hub_height = self.top + self.apex[1]
        self.nacelle = TopMass(number("NacMass"), number("NacCMxn"), number("NacCMzn"))
        self.hub = TopMass(number("HubMass"), *self.apex)
        self.yaw_bearing = TopMass(number("YawBrMass"), 0, 0)
        blades = elastodyn.integer("NumBl")
        self._carried = [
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
        nodding = 0 * turning if sideways else turning
        mass, stiffness = modes.mass + self._rotor_diametral_inertia * nodding, modes.stiffness.copy()
        for body in self._carried:
            sway = shift + body.z * slope
            mass += body.mass * (np.outer(sway, sway) + body.x**2 * nodding)
            stiffness -= self.gravity * body.mass * body.z * turning
        return mass, stiffness

    def natural_modes(self, *, sideways: bool = False) -> tuple[Array, Array, Array]:
        """Frequencies in rad/s, damping ratios, and as columns each mode's mix of shapes, for a modal mass of 1 kg."""
        modes = self.side_side if sideways else self.fore_aft
        mass, stiffness = self.loaded(modes, sideways=sideways)
        squares, vectors = eigh(stiffness, mass)
        vectors *= np.sign(modes.at(0.7 * self.length) @ vectors)
        frequency = np.sqrt(squares)
        return frequency, np.diag(vectors.T @ modes.damping @ vectors) / (2 * frequency), vectors

    def _along(self, column: str) -> Array:
        fraction, values = self._file.columns("NTwInpSt", "HtFract", column)
        return np.interp(self.height / self.length, fraction, values)

    def bending(self, way: str, further: Sequence[Polynomial] = ()) -> TowerModes:
        """``way`` is FA or SS. ``further`` shapes join the deck's two, with the second's damping."""
        file = self._file
        shapes = [_shape(file, f"Tw{way}M{n}Sh", self.length) for n in (1, 2)] + list(further)
        like = [1] + [2] * (len(shapes) - 1)

        def integral(weight: Array, derivative: int) -> Array:
            values = np.array([shape.deriv(derivative)(self.height) for shape in shapes])
            return values * weight @ values.T

        tuner = np.sqrt([file.number(f"{way}StTunr({n})") for n in like])
        rigidity = self._along(f"Tw{way}Stif") * file.number(f"Adj{way}St") * self._width
        mass, elastic = integral(self.mass, 0), integral(rigidity, 2) * np.outer(tuner, tuner)
        weight = self.gravity * (_outboard(self.mass) + sum(body.mass for body in self._carried))
        # ElastoDyn's damping ratios are those of the tower with nothing on top.
        ratio = np.array([file.number(f"Twr{way}Dmp({n})") for n in like]) / 100
        damping = elastic * 2 * ratio / np.sqrt(np.diag(elastic) / np.diag(mass))
        return TowerModes(shapes, mass, elastic - integral(weight * self._width, 1), damping)


class Drivetrain:
    """Inertias, stiffness and damping are all referred to the slow shaft."""

    def __init__(self, deck: Deck) -> None:
        number = deck.elastodyn.number
        self.ratio = number("GBRatio")
        self.hub_inertia = number("HubIner")
        self.generator_inertia = number("GenIner") * self.ratio**2
        self.stiffness, self.damping = number("DTTorSpr"), number("DTTorDmp")
        self.flexible = deck.elastodyn.flag("DrTrDOF")
        self.gearbox_efficiency = number("GBoxEff") / 100
        self.generator_efficiency = deck.servodyn.number("GenEff") / 100

    @property
    def torque_gain(self) -> float:
        """Torque on the slow shaft per unit of generator torque."""
        return self.ratio / self.gearbox_efficiency
