"""A blade as assumed modes, from ElastoDyn's shapes and distributed properties."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid

from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

from .structure import AMOUNT, FACTOR, NODES, elements, mode_shape, outboard, radii, stations


class Blade:
    """One blade as lumped masses, with its first flap mode and first edge mode, in that order."""

    def __init__(self, deck: Deck) -> None:
        elastodyn = deck.elastodyn
        file = InputFile(elastodyn.file("BldFile(1)"))
        hub, tip = radii(elastodyn)
        length = tip - hub
        fraction, density, flap, edge = stations(file, "NBlInpSt", "BlFract", "BMassDen", "FlpStff", "EdgStff")
        (twist,) = file.columns("NBlInpSt", "StrcTwst")
        self.span, width = elements(length, round(elastodyn.within("BldNodes", *NODES)))
        self.arm = (hub + self.span) * math.cos(math.radians(elastodyn.within("PreCone(1)", -89, 89)))

        def along(values: Array) -> Array:
            return np.interp(self.span / length, fraction, values)

        self.mass = along(density) * file.within("AdjBlMs", *FACTOR) * width
        self.mass[-1] += elastodyn.within("TipMass(1)", *AMOUNT)
        shapes = [mode_shape(file, key, length) for key in ("BldFl1Sh", "BldEdgSh")]
        rigidity = [
            along(flap) * file.within("AdjFlSt", *FACTOR) * file.within("FlStTunr(1)", *FACTOR),
            along(edge) * file.within("AdjEdSt", *FACTOR),
        ]
        self.stiffness = np.array(
            [width * ei @ shape.deriv(2)(self.span) ** 2 for ei, shape in zip(rigidity, shapes, strict=True)]
        )
        tension = outboard(self.mass * self.arm)
        self.centrifugal = np.array([width * tension @ shape.deriv()(self.span) ** 2 for shape in shapes])
        """Stiffness added per Ω²."""
        modal_mass = np.array([self.mass @ shape(self.span) ** 2 for shape in shapes])
        ratio = np.array([file.within(key, *AMOUNT) for key in ("BldFlDmp(1)", "BldEdDmp(1)")]) / 100
        self.damping = 2 * ratio * np.sqrt(self.stiffness * modal_mass)
        self.frequencies = np.sqrt(self.stiffness / modal_mass)
        """At rest, in rad/s."""

        both = [shapes[0], mode_shape(file, "BldFl2Sh", length)]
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
