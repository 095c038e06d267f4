"""The wind speed to schedule on, and the generator torque to aim for."""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np

from windloop.bridge.limits import clip
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import SETPOINTS, UNIT, Demand, Part
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.turbine import Turbine

from .orders import LEAST_POWER

_DERATED_TRIM_TIME = 3.0  # s
_MOST_TRIM = 0.05  # of rated speed or torque
_FIRST_SCATTER = 0.03  # of rated speed, so that a trim waits for the start's transient to pass
_REGULATING = 1.05  # of rated wind speed
_RACING_GAIN, _RACING_WIND = 5.0, 1.1  # of rated wind speed: for each share of rated speed too much, and at most
_SPEED_RAMP = 0.01  # of rated speed per s
_HOLDING_TIME = 1.5  # s, the time constant with which the torque brings the rotor back within its speeds
_FILTERED = ("wind_speed", "speed", "pitch", "speed_trim", "torque_trim")


@dataclass(slots=True)
class SetpointsState(State):
    wind_speed: float = 0.0
    true_wind: float = 0.0
    """The wind at the last reset. Under a power set-point, ``wind_speed`` is higher than the true one."""
    speed: float = 0.0
    """The generator's speed, filtered."""
    pivot: float = 0.0
    """The speed about which a linear model's torque falls with speed, as fast as it does at rated power."""
    pitch: float = 0.0
    speed_trim: float = 0.0
    """What is added to the rotor speed's set-point, in rad/s. A design gets it with that set-point less rated speed."""
    torque_trim: float = 0.0
    error: float = 0.0
    variance: float = 0.0
    """The mean and the variance of the speed's error, as a share of rated speed."""
    yielding: bool = False
    """Whether the last plan gave way to a soft limit. The error is then meant, and no trim works against it."""
    share: float = 1.0
    """Of rated power: the set-point, as far as its ramp has come."""
    derated: bool = False
    """Whether the torque's trim was found under a power set-point. It is let go before one for full power is sought."""


@dataclass(slots=True)
class TargetsState(State):
    """The features' ``Demand``, within what the turbine can do, and with its speed as far as the ramp has come."""

    speed: float = 1.0
    power: float = 1.0
    min_pitch: float = -math.inf
    least_speed: float = 0.0
    most_speed: float = math.inf


class Setpoints(Part):
    """Torque follows the turbine's torque curve, capped at rated power or at rated torque.

    Above rated wind, or with the blades pitched, the curve slides to lower speeds, so that a dip in speed
    no longer costs power. It slides gradually, so passing through rated makes no step.

    Under a power set-point, the torque is also capped at that power. The rotor then speeds up to rated, and pitches
    sooner. ``wind_speed`` becomes the wind that would drive the full torque at this speed and pitch, so the schedule
    still has the right region, and the model of the right pitch.

    A speed set-point of s times rated makes it a smaller turbine, with the same tip-speed ratios: rated at s times the
    wind, with s² times the torque. ``wind_speed`` is then raised by the difference of the two rated winds.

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
        self._knee = float(self._speeds[-2])
        self._slowest = max(LEAST_POWER ** (1 / 3), 1.05 * turbine.ratings.min_speed / turbine.ratings.speed)
        self._holding = turbine.inertia * turbine.ratings.speed / (turbine.drivetrain.torque_gain * _HOLDING_TIME)
        self.state, self.targets = SetpointsState(), TargetsState()

    def follow(self, demand: Demand) -> None:
        t = self.targets
        goal = max(demand.speed, 1.03 * demand.least_speed, self._slowest)
        t.speed = clip(goal, 0.0, 1.0, t.speed, _SPEED_RAMP * self._dt)
        t.power = max(min(demand.power, t.speed**3), LEAST_POWER)
        t.min_pitch, t.least_speed, t.most_speed = demand.min_pitch, demand.least_speed, demand.most_speed

    def reset(self, generator_speed: float, pitch: float, steady_share: float = 1.0) -> None:
        """For a rotor that is steady while it makes no more than ``steady_share`` of rated power."""
        s = self.state
        s.pitch, s.speed, s.pivot = pitch, generator_speed, generator_speed
        s.speed_trim = s.torque_trim = 0.0
        self.targets.speed = 1.0
        s.error, s.variance = 1 - generator_speed / self._rated_speed, _FIRST_SCATTER**2
        s.wind_speed = _steady_wind(self._turbine, generator_speed / self._turbine.drivetrain.ratio, pitch)
        s.true_wind = s.wind_speed - self._withheld(steady_share, s.wind_speed)

    def update(self, wind_speed: float, generator_speed: float, pitch: float, torque: float, *, linear: bool) -> None:
        """``linear`` says that the wind is that of a model linearized at ``state.wind_speed``."""
        s = self.state
        s.pitch += self._wind_share * (pitch - s.pitch)
        s.pivot = s.speed = s.speed + self._speed_share * (generator_speed - s.speed)
        if s.share < 1:
            scale = self.targets.speed
            s.pivot += (1 - s.share / scale**2) * (generator_speed - s.speed)
            near_rated = min(max(5 * wind_speed / (scale * self._rated_wind) - 3.5, 0.0), 1.0)
            wind_speed += self._withheld(s.share, s.wind_speed if linear else (s.wind_speed + wind_speed) / 2)
            wind_speed += near_rated * (1 - scale) * self._rated_wind
            # A small surplus can hide in the model's error. The rotor would then race on, with no pitch to hold it.
            racing = _RACING_GAIN * max(s.speed / self._rated_speed - scale, 0.0) * self._rated_wind
            wind_speed = max(wind_speed, min(wind_speed + racing, _RACING_WIND * self._rated_wind))
        s.wind_speed += self._wind_share * (wind_speed - s.wind_speed)
        self._trim(torque)

    def torque(self) -> float:
        """The target, with its trim."""
        s = self.state
        full = self._full_torque()
        return (full if s.share == 1 else min(full, self._cap(s.share))) + s.torque_trim

    def values(self) -> tuple[float, ...]:
        """In the order of ``SETPOINTS``."""
        s, t = self.state, self.targets
        trim = s.speed_trim + (t.speed - 1) * self._turbine.ratings.speed
        least, extra = (t.min_pitch, t.min_pitch - self.best_pitch()) if t.min_pitch > -1 else (-1.0, 0.0)
        return 1.0, s.wind_speed, s.speed, s.pivot, self.torque(), trim, least, extra

    def best_pitch(self) -> float:
        """The pitch of the most power, below rated wind."""
        wind = self.state.wind_speed
        return self._fine_pitch + (float(np.interp(wind, *self._light_wind)) if self._light_wind else 0.0)

    def linearized(self, wind: float, speed: float, pitch: float, torque: float) -> LinearModel:
        """One ``update`` in this steady wind, by central differences. ``unit`` is an input that stays at 1."""
        twin, count = copy(self), len(_FILTERED)
        steady = SetpointsState(wind_speed=wind, speed=speed, pitch=pitch, error=1 - speed / self._rated_speed)

        def after(values: Array) -> Array:
            twin.state = replace(steady, **dict(zip(_FILTERED, values[:count].tolist(), strict=True)))
            twin.update(*values[count:].tolist(), linear=True)
            return np.array([*(getattr(twin.state, name) for name in _FILTERED), *twin.values()])

        point = np.array([wind, speed, pitch, 0, 0, wind, speed, pitch, torque])
        steps = 1e-6 * np.array([wind, speed, 1, 1, torque + 1, wind, speed, 1, torque + 1])
        slopes = np.column_stack([after(point + step) - after(point - step) for step in np.diag(steps)]) / (2 * steps)
        whole = np.column_stack([slopes, after(point) - np.pad(point[:count], (0, len(SETPOINTS)))])
        (a, b), (c, d) = (np.hsplit(rows, [count]) for rows in np.vsplit(whole, [count]))
        model = LinearModel(a, b, c, d, _FILTERED, ["wind", "speed", "pitch", "torque", UNIT], SETPOINTS, dt=self._dt)
        return model.drop(states=[name for name, row in zip(_FILTERED, b, strict=True) if not row[:-1].any()])

    def _trim(self, torque: float) -> None:
        s = self.state
        rated_speed, rated_torque = self._turbine.ratings.speed, self._turbine.rated_torque
        trim, full = s.torque_trim / rated_torque, self._full_torque()
        error = self.targets.speed - s.speed / self._rated_speed
        s.error += self._turns * (error - s.error)
        s.variance += self._turns * ((error - s.error) ** 2 - s.variance)
        share = self.trim_gain * self._turns / (1 + s.variance / self.trim_scatter**2)
        regulating = s.wind_speed > _REGULATING * self._rated_wind and not s.yielding
        if s.share < 1 and (cap := self._cap(s.share)) < full + 1e-6:  # what the MPC trades is much of a low set-point
            trim += self._dt / _DERATED_TRIM_TIME * (cap - torque) / rated_torque
        elif regulating and not s.derated:
            trim += share * (full - torque) / rated_torque
        else:
            trim -= self._dt / _DERATED_TRIM_TIME * trim
            s.derated = s.derated and abs(trim) > _MOST_TRIM / 100
        s.torque_trim = _within(trim, _MOST_TRIM) * rated_torque
        if regulating:
            s.speed_trim = _within(s.speed_trim + share * error * rated_speed, _MOST_TRIM * rated_speed)

    def _cap(self, share: float) -> float:
        return share * self._power / max(self.state.speed, 1e-3 * self._rated_speed)

    def _withheld(self, share: float, wind: float) -> float:
        """The torque that the cap takes off, as the wind that would drive it, by the slope at this wind."""
        if share == 1 or (torque := self._full_torque() - self._cap(share)) <= 0:
            return 0.0
        shaft, tables, speed = (
            self._turbine.drivetrain,
            self._turbine.rotor.tables,
            self.state.speed / self._rated_speed,
        )
        winds = max(wind, 2.0) + np.array([-0.5, 0.5])
        low, high = tables.torque(winds, max(speed, 0.3) * self._turbine.ratings.speed, self.state.pitch).tolist()
        # A stalled rotor has no slope. The floor is under half of any other's.
        return torque / max((high - low) / shaft.torque_gain, 0.7 * self._turbine.rated_torque / self._rated_wind)

    def _full_torque(self) -> float:
        t, torque = self.targets, self._curve_torque()
        speed = self.state.speed / self._rated_speed
        if t.least_speed <= speed <= t.most_speed:
            return torque
        excess = max(speed - t.most_speed, 0.0) - max(t.least_speed - speed, 0.0)
        return min(max(torque + self._holding * excess, 0.0), max(torque, self._turbine.rated_torque))

    def _curve_torque(self) -> float:
        s, scale = self.state, self.targets.speed
        by_wind = self.slide_by_wind * (s.wind_speed / self._rated_wind - 1)
        best = max(self.best_pitch(), self.targets.min_pitch)
        by_pitch = self.slide_by_pitch * (s.pitch - best - self.slide_from_pitch)
        rated, speed = scale * self._rated_speed, max(s.speed, 1e-3 * self._rated_speed)
        slid = speed + rated * max(by_wind, by_pitch, 0)
        if not self._holds_power and scale == 1:
            return float(np.interp(slid, self._speeds, self._torques))
        if slid >= rated:
            return scale**3 * self._power / speed
        curve = float(np.interp(slid, self._speeds, self._torques))
        if scale < 1 and slid > (knee := scale * self._knee):  # the upper ramp moves, and the minimum speed stays
            low = float(np.interp(knee, self._speeds, self._torques))
            curve = low + (scale**2 * self._turbine.rated_torque - low) * (slid - knee) / (rated - knee)
        return curve * min(slid / speed, 1.2)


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
