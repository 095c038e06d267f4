"""The wind speed to schedule on, and the generator torque to aim for."""

import math

import numpy as np

from windloop.controllers.models.turbine import Turbine

_WIND_LAG, _SPEED_LAG = 2.0, 0.6  # s; the second keeps the drivetrain mode out of the torque target
_SLIDE_BY_WIND = 0.5  # share of rated speed, per share of wind above rated
_SLIDE_BY_PITCH, _DAMPING_PITCH = 2.0, 0.02  # the same per rad, beyond what damping the tower takes


class Setpoints:
    """Torque follows the turbine's torque curve, capped at rated power.

    Above rated wind, or with the blades pitched, the curve slides to lower speeds, so that a dip in speed
    no longer costs power. It slides gradually, so passing through rated makes no step.
    """

    def __init__(self, turbine: Turbine, generator_speed: float, pitch: float, dt: float) -> None:
        ratio = turbine.drivetrain.ratio
        self._speeds, self._torques = ratio * np.array(turbine.torque_curve[0]), np.array(turbine.torque_curve[1])
        self._rated_speed, self._rated_wind = ratio * turbine.ratings.speed, turbine.rated_wind_speed
        self._power = turbine.rated_torque * self._rated_speed
        self._wind_share, self._speed_share = (1 - math.exp(-dt / lag) for lag in (_WIND_LAG, _SPEED_LAG))
        self._pitch, self._fine_pitch = pitch, turbine.fine_pitch
        self.speed = generator_speed
        self.wind_speed = _steady_wind(turbine, generator_speed / ratio, pitch)

    def update(self, wind_speed: float, generator_speed: float, pitch: float) -> None:
        self._pitch += self._wind_share * (pitch - self._pitch)
        self.wind_speed += self._wind_share * (wind_speed - self.wind_speed)
        self.speed += self._speed_share * (generator_speed - self.speed)

    def torque(self) -> float:
        by_wind = _SLIDE_BY_WIND * (self.wind_speed / self._rated_wind - 1)
        slide = self._rated_speed * max(by_wind, _SLIDE_BY_PITCH * (self._pitch - self._fine_pitch - _DAMPING_PITCH), 0)
        speed = max(self.speed, 1e-3 * self._rated_speed)
        if speed + slide >= self._rated_speed:
            return self._power / speed
        curve = float(np.interp(speed + slide, self._speeds, self._torques))
        return curve * min((speed + slide) / speed, 1.2)


def _steady_wind(turbine: Turbine, speed: float, pitch: float) -> float:
    """The wind in which the turbine would be steady at this pitch or, at fine pitch, at this speed."""
    rated = turbine.rated_wind_speed
    if pitch > turbine.fine_pitch + 0.005:
        winds = np.linspace(rated, turbine.ratings.cut_out + 5, 12)
        return float(np.interp(pitch, [turbine.operating_point(v).pitch for v in winds], winds))
    winds = np.linspace(turbine.ratings.cut_in, rated, 8)
    return float(np.interp(speed, [turbine.operating_point(v).rotor_speed for v in winds], winds))
