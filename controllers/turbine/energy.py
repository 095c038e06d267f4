"""The rotor in energy terms, in which economic MPC is convex.

Powers are shares of the rotor's rated mechanical power, and the kinetic energy K = (Ω/Ω_rated)² is a share too.
"""

import math
from typing import NamedTuple

import numpy as np

from windloop.controllers.systems.arrays import Array

from .turbine import Turbine

PIECES = 6
_SECANT = math.radians(1.5)


class Slopes(NamedTuple):
    """Rotor power and thrust (N) about one point, by K and by pitch, and thrust by wind."""

    power: float
    power_by_energy: float
    power_by_pitch: float
    thrust: float
    thrust_by_energy: float
    thrust_by_pitch: float
    thrust_by_wind: float

    def linear_thrust(self, energy: float) -> Array:
        """The paper's ζ, for slopes taken at this K: thrust = ζ₁·P + ζ₂·K + ζ₃."""
        by_power = self.thrust_by_pitch / self.power_by_pitch
        by_energy = self.thrust_by_energy - by_power * self.power_by_energy
        return np.array([by_power, by_energy, self.thrust - by_power * self.power - by_energy * energy])


class EnergyModel:
    """``thrust_limit``, a share of the steady thrust at rated wind, sets a least pitch round rated wind."""

    def __init__(self, turbine: Turbine, thrust_limit: float = math.inf) -> None:
        shaft, ratings = turbine.drivetrain, turbine.ratings
        self._tables, self._speed = turbine.rotor.tables, ratings.speed
        self._power = turbine.rated_torque * shaft.torque_gain * ratings.speed
        self.store = turbine.inertia * ratings.speed**2 / 2 / self._power
        """Seconds of rated power in the rotor at rated speed: K̇ = (P_rotor − P_generator) / store."""
        self._angles = np.arange(turbine.fine_pitch, min(self._tables.pitch[-1], ratings.limits.max_pitch), 0.01)
        self._winds = np.arange(1, 45, 0.25)
        peak = float(self._tables.thrust(turbine.rated_wind_speed, ratings.speed, turbine.fine_pitch))
        self.rated_thrust = peak
        near = np.minimum(self._winds, 1.1 * turbine.rated_wind_speed)[:, None]
        thrusts = self._tables.thrust(near, ratings.speed, self._angles)
        self._least = np.array(
            [np.interp(-thrust_limit * peak, np.maximum.accumulate(-row), self._angles) for row in thrusts]
        )
        self.energies = np.linspace(max(ratings.min_speed / ratings.speed, 0.3), 1.15, PIECES + 1) ** 2
        self._available = np.array([self._best(wind, self.energies) for wind in self._winds])

    def power(self, wind: float, energy: Array | float, pitch: Array | float) -> Array:
        speed = self._speed * np.sqrt(energy)
        return self._tables.torque(wind, speed, pitch) * speed / self._power

    def least_pitch(self, wind: float) -> float:
        return float(np.interp(wind, self._winds, self._least))

    def _best(self, wind: float, energies: Array) -> Array:
        angles = np.maximum(self._angles[:40], self.least_pitch(wind))
        return self.power(wind, energies[:, None], angles).max(axis=1)

    def available(self, wind: float) -> tuple[Array, Array]:
        """Intercepts and slopes of the lines whose least is the most power to be had at each K: a concave fit."""
        part, row = math.modf(np.interp(wind, self._winds, range(len(self._winds))) * (1 - 1e-12))
        values = (1 - part) * self._available[int(row)] + part * self._available[int(row) + 1]
        slopes = np.diff(values) / np.diff(self.energies)
        # Each chord is lifted until it clears every point, which makes the concave hull where the rotor stalls.
        return (values - slopes[:, None] * self.energies).max(axis=1), slopes

    def most_thrust(self, wind: float, energy: float) -> Array:
        """The largest thrust that any pitch gives, as a tangent at this K, in the form of ``Slopes.linear_thrust``."""
        speeds = self._speed * np.sqrt([[energy], [1.01 * energy]])
        most, more = self._tables.thrust(wind, speeds, self._angles).max(axis=1)
        slope = (more - most) / (0.01 * energy)
        return np.array([0.0, slope, most - slope * energy])

    def pitch(self, wind: float, energy: float, power: float) -> float:
        """The inverse Cp map: the pitch, on the feathering side of the best, that gives this power."""
        angles = np.maximum(self._angles, self.least_pitch(wind))
        powers = self.power(wind, energy, angles)
        best = len(powers) - 1 - int(np.argmax(powers[::-1]))
        return float(np.interp(-power, np.maximum.accumulate(-powers[best:]), angles[best:]))

    def slopes(self, wind: float, energy: float, pitch: float) -> Slopes:
        """By pitch they are secants, because power has no slope at the best pitch."""
        speed = self._speed * math.sqrt(energy)
        low = max(pitch - _SECANT, self._angles[0])
        winds = wind + np.array([0, 0, 0, 0, 0.1])
        speeds = speed * np.sqrt([1, 1.01, 1, 1, 1])
        angles = np.array([pitch, pitch, low, low + 2 * _SECANT, pitch])
        p = (self._tables.torque(winds, speeds, angles) * speeds / self._power).tolist()
        f = self._tables.thrust(winds, speeds, angles).tolist()
        by_pitch = min((p[3] - p[2]) / (2 * _SECANT), -1.0 * max(p[0], 0.05))
        return Slopes(
            *(p[0], (p[1] - p[0]) / (0.01 * energy), by_pitch),
            *(f[0], (f[1] - f[0]) / (0.01 * energy), (f[3] - f[2]) / (2 * _SECANT), (f[4] - f[0]) / 0.1),
        )

    def steady_state(self, wind: float, least_energy: float = 0.0, rated_energy: float = 1.0) -> tuple[float, float]:
        """The K up to rated with the most power available, and the power made there."""
        intercepts, slopes = self.available(wind)
        corners = np.clip([*self.energies, rated_energy], least_energy, rated_energy)
        powers = (intercepts + slopes * corners[:, None]).min(axis=1)
        return float(corners[np.argmax(powers)]), float(np.clip(powers.max(), 0, 1))
