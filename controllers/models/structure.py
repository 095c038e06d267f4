"""Blades, tower and drivetrain as assumed modes, from ElastoDyn's shapes and distributed properties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigh

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

from .arrays import Array

# Far wider than any turbine needs. They keep a slip of the keyboard from ending as NaN, or as all of the memory.
_NODES = 1, 1000
_FACTOR = 1e-6, 1e9
_LENGTH = -1e3, 1e3
_AMOUNT = 0, 1e30


def _stations(file: InputFile, count_key: str, place: str, *positive: str) -> list[Array]:
    fraction, *columns = file.columns(count_key, place, *positive)
    if (np.diff(fraction) < 0).any() or min(column.min() for column in columns) <= 0:
        raise WindloopError(
            f"{file.where(count_key)}: in the table below, {place} must rise, and {', '.join(positive)} be above 0."
        )
    return [fraction, *columns]


def _shape(file: InputFile, key: str, length: float) -> Polynomial:
    coefficients = [0, 0, *(file.within(f"{key}({power})", -1e9, 1e9) for power in range(2, 7))]
    if not any(coefficients):
        raise WindloopError(f"{file.where(f'{key}(2)')}: {key} is all zeros. Give coefficients that add up to 1.")
    return Polynomial(coefficients, domain=[0, length], window=[0, 1])


def radii(elastodyn: InputFile) -> tuple[float, float]:
    """Of the hub and the tip."""
    hub = elastodyn.within("HubRad", 0, _LENGTH[1])
    return hub, elastodyn.within("TipRad", hub + 0.01, _LENGTH[1])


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
        hub, tip = radii(elastodyn)
        length = tip - hub
        fraction, density, flap, edge = _stations(file, "NBlInpSt", "BlFract", "BMassDen", "FlpStff", "EdgStff")
        (twist,) = file.columns("NBlInpSt", "StrcTwst")
        self.span, width = _elements(length, round(elastodyn.within("BldNodes", *_NODES)))
        self.arm = (hub + self.span) * math.cos(math.radians(elastodyn.within("PreCone(1)", -89, 89)))

        def along(values: Array) -> Array:
            return np.interp(self.span / length, fraction, values)

        self.mass = along(density) * file.within("AdjBlMs", *_FACTOR) * width
        self.mass[-1] += elastodyn.within("TipMass(1)", *_AMOUNT)
        shapes = [_shape(file, key, length) for key in ("BldFl1Sh", "BldEdgSh")]
        rigidity = [
            along(flap) * file.within("AdjFlSt", *_FACTOR) * file.within("FlStTunr(1)", *_FACTOR),
            along(edge) * file.within("AdjEdSt", *_FACTOR),
        ]
        self.stiffness = np.array(
            [width * ei @ shape.deriv(2)(self.span) ** 2 for ei, shape in zip(rigidity, shapes, strict=True)]
        )
        tension = _outboard(self.mass * self.arm)
        self.centrifugal = np.array([width * tension @ shape.deriv()(self.span) ** 2 for shape in shapes])
        """Stiffness added per Ω²."""
        modal_mass = np.array([self.mass @ shape(self.span) ** 2 for shape in shapes])
        ratio = np.array([file.within(key, *_AMOUNT) for key in ("BldFlDmp(1)", "BldEdDmp(1)")]) / 100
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

        def metres(key: str) -> float:
            return elastodyn.within(key, *_LENGTH)

        def mass(key: str) -> float:
            return elastodyn.within(key, *_AMOUNT)

        self._file = file = InputFile(elastodyn.file("TwrFile"))
        self.base, self.top = metres("TowerBsHt"), metres("TowerHt")
        self.length = self.top - self.base
        if self.length < 0.01:
            raise WindloopError(
                f"{elastodyn.where('TowerHt')}: windloop models a standing tower. Put TowerHt above TowerBsHt."
            )
        self.height, self._width = _elements(self.length, round(elastodyn.within("TwrNodes", *_NODES)))
        self.mass = self._along("TMassDen") * file.within("AdjTwMa", *_FACTOR) * self._width
        giver = elastodyn if "Gravity" in elastodyn else deck.fst  # it moved to the .fst file in v3
        self.gravity = giver.within("Gravity", 0, 1e3)

        tilt, overhang = math.radians(elastodyn.number("ShftTilt")), metres("OverHang")
        self.apex = overhang * math.cos(tilt), metres("Twr2Shft") + overhang * math.sin(tilt)
        self.hub_height = self.top + self.apex[1]
        self.nacelle = TopMass(mass("NacMass"), metres("NacCMxn"), metres("NacCMzn"))
        self.hub = TopMass(mass("HubMass"), *self.apex)
        self.yaw_bearing = TopMass(mass("YawBrMass"), 0, 0)
        blades = round(elastodyn.within("NumBl", 1, 3))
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

    def _along(self, column: str) -> Array:
        fraction, values = _stations(self._file, "NTwInpSt", "HtFract", column)
        return np.interp(self.height / self.length, fraction, values)

    def bending(self, way: str, further: Sequence[Polynomial] = ()) -> TowerModes:
        """``way`` is FA or SS. ``further`` shapes join the deck's two, with the second's damping."""
        file = self._file
        shapes = [_shape(file, f"Tw{way}M{n}Sh", self.length) for n in (1, 2)] + list(further)
        like = [1] + [2] * (len(shapes) - 1)

        def integral(weight: Array, derivative: int) -> Array:
            values = np.array([shape.deriv(derivative)(self.height) for shape in shapes])
            return values * weight @ values.T

        tuner = np.sqrt([file.within(f"{way}StTunr({n})", *_FACTOR) for n in like])
        rigidity = self._along(f"Tw{way}Stif") * file.within(f"Adj{way}St", *_FACTOR) * self._width
        mass, elastic = integral(self.mass, 0), integral(rigidity, 2) * np.outer(tuner, tuner)
        weight = self.gravity * (_outboard(self.mass) + sum(body.mass for body in self._carried))
        # ElastoDyn's damping ratios are those of the tower with nothing on top.
        ratio = np.array([file.within(f"Twr{way}Dmp({n})", *_AMOUNT) for n in like]) / 100
        damping = elastic * 2 * ratio / np.sqrt(np.diag(elastic) / np.diag(mass))
        return TowerModes(shapes, mass, elastic - integral(weight * self._width, 1), damping)


class Drivetrain:
    """Inertias, stiffness and damping are all referred to the slow shaft."""

    def __init__(self, deck: Deck) -> None:
        within = deck.elastodyn.within
        self.ratio = within("GBRatio", *_FACTOR)
        self.hub_inertia = within("HubIner", *_AMOUNT)
        self.generator_inertia = within("GenIner", *_AMOUNT) * self.ratio**2
        self.stiffness, self.damping = within("DTTorSpr", *_AMOUNT), within("DTTorDmp", *_AMOUNT)
        self.flexible = deck.elastodyn.flag("DrTrDOF")
        self.gearbox_efficiency = within("GBoxEff", 1e-3, 100) / 100
        self.generator_efficiency = deck.servodyn.within("GenEff", 1e-3, 100) / 100

    @property
    def torque_gain(self) -> float:
        """Torque on the slow shaft per unit of generator torque."""
        return self.ratio / self.gearbox_efficiency
