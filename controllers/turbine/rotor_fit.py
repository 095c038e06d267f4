"""Smooth fits of the rotor's Cp and Ct, for models that must be differentiated."""

import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from .aerodynamics import RotorTables

_DEGREE = 8
_STATION = 0.75  # of the radius, where the angles are taken
_INFLOW_WIDTH, _ATTACK_CENTRE, _ATTACK_WIDTH = 0.3, 0.08, 0.25  # rad
_POWERS = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]


class FitError(NamedTuple):
    """Against the table, where the rotor makes power unstalled, at tip-speed ratios of 2.5 to 12 and pitch ≥ 0."""

    rms: float
    largest: float


class RotorFit:
    """Thrust and torque as polynomials in the inflow angle and the angle of attack, times the air's speed squared.

    In these variables the loads are nearly linear, where polynomials in tip-speed ratio and pitch are steep.
    Both angles pass through a tanh, so the loads stay bounded at standstill, in a calm and at feather.
    The methods take numbers, arrays or CasADi symbols.
    """

    def __init__(self, tables: RotorTables) -> None:
        self.radius = tables.radius
        self._pressure = 0.5 * tables.density * math.pi * tables.radius**2
        ratio, pitch = np.meshgrid(tables.tip_speed_ratio, tables.pitch, indexing="ij")
        unstalled = np.gradient(tables.ct, axis=1) < 0
        working = (ratio >= 2.5) & (ratio <= 12) & (pitch > -1e-6) & (tables.cp > 0) & unstalled
        near = (ratio >= 2) & (ratio <= 16) & (pitch > -0.04) & (tables.cp > -0.2)
        weight = (0.01 + 0.1 * near + working).ravel()
        square, first, second = _variables(np, 1.0, _STATION * ratio.ravel(), pitch.ravel())
        terms = np.column_stack([square * first**i * second**j for i, j in _POWERS])
        self._coefficients = []
        errors = []
        for table, scale in (tables.ct.ravel(), 1.0), (tables.cp.ravel(), ratio.ravel()[:, None]):
            # Far from the working region the coefficients run into the hundreds, and only their sign matters.
            trust = weight / (1 + table**2)
            fitted = np.linalg.lstsq(trust[:, None] * scale * terms, trust * table, rcond=1e-9)[0]
            miss = (scale * terms @ fitted - table)[working.ravel()]
            self._coefficients.append(dict(zip(_POWERS, fitted.tolist(), strict=True)))
            errors.append(FitError(float(np.sqrt(np.mean(miss**2))), float(abs(miss).max())))
        self.ct_error, self.cp_error = errors

    def thrust(self, wind: Any, speed: Any, pitch: Any) -> Any:
        """½ρπR²v²·Ct, in N."""
        return self._pressure * self._load(0, wind, speed, pitch)

    def torque(self, wind: Any, speed: Any, pitch: Any) -> Any:
        """½ρπR²v³·Cp/Ω, in N·m."""
        return self._pressure * self.radius * self._load(1, wind, speed, pitch)

    def ct(self, wind: Any, speed: Any, pitch: Any) -> Any:
        return self._load(0, wind, speed, pitch) / (wind**2 + 1e-6)

    def _load(self, which: int, wind: Any, speed: Any, pitch: Any) -> Any:
        symbolic = any(isinstance(value, casadi.SX | casadi.MX) for value in (wind, speed, pitch))
        square, first, second = _variables(casadi if symbolic else np, wind, _STATION * self.radius * speed, pitch)
        total = 0.0
        for i in range(_DEGREE, -1, -1):  # Horner's rule, in both variables
            row = 0.0
            for j in range(_DEGREE - i, -1, -1):
                row = row * second + self._coefficients[which][i, j]
            total = total * first + row
        return square * total


def _variables(library: Any, wind: Any, blade_speed: Any, pitch: Any) -> tuple[Any, Any, Any]:
    inflow = library.arctan2(wind, library.sqrt(blade_speed**2 + 1e-6))
    attack = library.tanh((inflow - pitch - _ATTACK_CENTRE) / _ATTACK_WIDTH)
    return wind**2 + blade_speed**2, 2 * library.tanh(inflow / _INFLOW_WIDTH) - 1, attack
