"""The wind speed to schedule on, and the generator torque to aim for."""

import math
from typing import Annotated, Literal

import numpy as np

from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Part
from windloop.controllers.turbine import Turbine

_DERATED_TRIM_TIME = 3.0  # s
_MOST_TRIM = 0.05  # of rated speed or torque
_FIRST_SCATTER = 0.03  # of rated speed, so that a trim waits for the start's transient to pass
_REGULATING = 1.05  # of rated wind speed


class Setpoints(Part):
    """Torque follows the turbine's torque curve, capped at rated power or at rated torque.

    Above rated wind, or with the blades pitched, the curve slides to lower speeds, so that a dip in speed
    no longer costs power. It slides gradually, so passing through rated makes no step.

    Under a power set-point, the torque is also capped at that power. The rotor then speeds up to rated, and pitches
    sooner. ``wind_speed`` becomes the wind that would drive the full torque at this speed and pitch, so the schedule
    still has the right region, and the model of the right pitch.

    An MPC trades some speed and torque for its other costs, and its model is never exact. So above rated wind both
    set-points are trimmed by the integral of their measured error. Its gain falls as the speed scatters, as a Kalman
    filter's does with noise, so that it does not answer turbulence.
    """

    hold: Literal["auto", "power", "torque"] = "auto"
    """What to hold above rated wind: `power`, `torque`, or with `auto` what the turbine's own controller holds."""
    torque_gain: Annotated[Positive, Range(0.7, 1.15, "of the gain of best Cp")] = 1.0
    """The k of the torque k·Ω² below rated. With less, the rotor runs faster, and dips less in lulls near rated."""
    wind_lag: Annotated[Positive, Range(0.5, 8, "s")] = 2.0
    """The time constant of the filter on the wind estimate that selects the region and the model."""
    speed_lag: Annotated[Positive, Range(0.2, 2, "s")] = 0.6
    """The time constant of the speed filter that keeps the drivetrain mode out of the torque target."""
    slide_by_wind: Annotated[NonNegative, Range(0.1, 1.5, "of rated speed")] = 0.5
    """The shift of the torque curve to lower speeds, per fraction of wind above rated."""
    slide_by_pitch: Annotated[NonNegative, Range(0.5, 5, "of rated speed per rad")] = 2.0
    """The shift of the torque curve to lower speeds, per rad of pitch."""
    slide_from_pitch: Annotated[NonNegative, Range(0.005, 0.05, "rad")] = 0.02
    """The pitch above fine pitch at which that shift begins. It leaves room for tower damping."""
    trim_gain: Annotated[NonNegative, Range(0.05, 0.5, "per revolution", tuned=False)] = 0.25
    """The share of a steady error of speed or torque that is trimmed away in a revolution of the rotor."""
    trim_scatter: Annotated[Positive, Range(0.001, 0.03, "of rated speed", tuned=False)] = 0.003
    """The standard deviation of speed at which that gain is halved."""

    def holds_power(self, turbine: Turbine) -> bool:
        return (turbine.ratings.hold if self.hold == "auto" else self.hold) == "power"

    def start(self, turbine: Turbine, dt: float) -> None:
        self._holds_power = self.holds_power(turbine)
        self._turbine, ratio = turbine, turbine.drivetrain.ratio
        self._speeds, self._torques = ratio * np.array(turbine.torque_curve[0]), np.array(turbine.torque_curve[1])
        self._torques[:-1] = np.minimum(self.torque_gain * self._torques[:-1], turbine.rated_torque)
        self._rated_speed, self._rated_wind = ratio * turbine.ratings.speed, turbine.rated_wind_speed
        self._power, self._fine_pitch = turbine.rated_torque * self._rated_speed, turbine.fine_pitch
        self._light_wind = turbine.light_wind_pitch if any(turbine.light_wind_pitch[1]) else None
        self._wind_share, self._speed_share = (1 - math.exp(-dt / lag) for lag in (self.wind_lag, self.speed_lag))
        self._dt, self._turns = dt, dt * turbine.ratings.speed / math.tau
        self.speed_trim = self._torque_trim = 0.0
        """What is added to rated rotor speed, in rad/s."""
        self.yielding = False
        """Whether the last plan gave way to a soft limit. The error is then meant, and no trim works against it."""
        self.share = 1.0
        """Of rated power: the set-point, as far as its ramp has come."""

    def reset(self, generator_speed: float, pitch: float, steady_share: float = 1.0) -> None:
        """For a rotor that is steady while it makes no more than ``steady_share`` of rated power."""
        self._pitch, self.speed, self.pivot = pitch, generator_speed, generator_speed
        self.speed_trim = self._torque_trim = 0.0
        self._error, self._variance = 1 - generator_speed / self._rated_speed, _FIRST_SCATTER**2
        self.wind_speed = _steady_wind(self._turbine, generator_speed / self._turbine.drivetrain.ratio, pitch)
        self.true_wind = self.wind_speed - self._withheld(steady_share, self.wind_speed)

    def update(self, wind_speed: float, generator_speed: float, pitch: float, torque: float, *, linear: bool) -> None:
        """``linear`` says that the wind is that of a model linearized at ``self.wind_speed``."""
        self._pitch += self._wind_share * (pitch - self._pitch)
        self.pivot = self.speed = self.speed + self._speed_share * (generator_speed - self.speed)
        """The speed about which a linear model's torque falls with speed, as fast as it does at rated power."""
        if self.share < 1:
            self.pivot += (1 - self.share) * (generator_speed - self.speed)
            wind_speed += self._withheld(self.share, self.wind_speed if linear else (self.wind_speed + wind_speed) / 2)
        self.wind_speed += self._wind_share * (wind_speed - self.wind_speed)
        self._trim(torque)

    def torque(self) -> float:
        """The target, with its trim."""
        full = self._full_torque()
        return (full if self.share == 1 else min(full, self._cap(self.share))) + self._torque_trim

    def _trim(self, torque: float) -> None:
        rated_speed, rated_torque = self._turbine.ratings.speed, self._turbine.rated_torque
        trim, full = self._torque_trim / rated_torque, self._full_torque()
        error = 1 - self.speed / self._rated_speed
        self._error += self._turns * (error - self._error)
        self._variance += self._turns * ((error - self._error) ** 2 - self._variance)
        share = self.trim_gain * self._turns / (1 + self._variance / self.trim_scatter**2)
        regulating = self.wind_speed > _REGULATING * self._rated_wind and not self.yielding
        if self.share < 1 and (cap := self._cap(self.share)) < full:  # what the MPC trades is much of a low set-point
            trim += self._dt / _DERATED_TRIM_TIME * (cap - torque) / rated_torque
        elif regulating:
            trim += share * (full - torque) / rated_torque
        else:
            trim -= self._dt / _DERATED_TRIM_TIME * trim
        self._torque_trim = _within(trim, _MOST_TRIM) * rated_torque
        if regulating:
            self.speed_trim = _within(self.speed_trim + share * error * rated_speed, _MOST_TRIM * rated_speed)

    def _cap(self, share: float) -> float:
        return share * self._power / max(self.speed, 1e-3 * self._rated_speed)

    def _withheld(self, share: float, wind: float) -> float:
        """The torque that the cap takes off, as the wind that would drive it, by the slope at this wind."""
        if share == 1 or (torque := self._full_torque() - self._cap(share)) <= 0:
            return 0.0
        shaft, tables, speed = self._turbine.drivetrain, self._turbine.rotor.tables, self.speed / self._rated_speed
        winds = max(wind, 2.0) + np.array([-0.5, 0.5])
        low, high = tables.torque(winds, max(speed, 0.3) * self._turbine.ratings.speed, self._pitch).tolist()
        # A stalled rotor has no slope. The floor is under half of any other's.
        return torque / max((high - low) / shaft.torque_gain, 0.7 * self._turbine.rated_torque / self._rated_wind)

    def _full_torque(self) -> float:
        by_wind = self.slide_by_wind * (self.wind_speed / self._rated_wind - 1)
        best = self._fine_pitch + (np.interp(self.wind_speed, *self._light_wind) if self._light_wind else 0.0)
        by_pitch = self.slide_by_pitch * (self._pitch - best - self.slide_from_pitch)
        slide = self._rated_speed * max(by_wind, by_pitch, 0)
        speed = max(self.speed, 1e-3 * self._rated_speed)
        if not self._holds_power:
            return float(np.interp(speed + slide, self._speeds, self._torques))
        if speed + slide >= self._rated_speed:
            return self._power / speed
        curve = float(np.interp(speed + slide, self._speeds, self._torques))
        return curve * min((speed + slide) / speed, 1.2)


def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)


def _steady_wind(turbine: Turbine, speed: float, pitch: float) -> float:
    """The wind in which the turbine would be steady at this pitch or, near fine pitch, at this speed."""
    rated = turbine.rated_wind_speed
    winds = np.linspace(turbine.ratings.cut_in, rated, 8)
    below = float(np.interp(speed, [turbine.operating_point(v).rotor_speed for v in winds], winds))
    if pitch <= turbine.fine_pitch + 0.005 + 2 * np.interp(below, *turbine.light_wind_pitch):
        return below
    winds = np.linspace(rated, turbine.ratings.cut_out + 5, 12)
    return float(np.interp(pitch, [turbine.operating_point(v).pitch for v in winds], winds))
