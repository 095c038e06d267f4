"""High wind: riding through it with less power and speed, and stopping for it or for a yaw error."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Demand, Feature, Setup, Status
from windloop.controllers.state import State
from windloop.controllers.supervision.orders import Share

Wind = Annotated[Positive | None, Range(15, 40, "m/s", tuned=False)]
Lag = Annotated[Positive, Range(3, 100, "s", tuned=False)]
Rest = Annotated[NonNegative, Range(0, 600, "s", tuned=False)]


@dataclass(slots=True)
class WeatherState(State):
    mean: float = math.nan
    stopped: bool = False
    calm: float = 0.0
    """The seconds for which the mean has allowed a start."""

    def filter(self, value: float, dt: float, lag: float) -> None:
        if math.isfinite(value):
            self.mean = value if math.isnan(self.mean) else self.mean + (value - self.mean) * dt / (lag + dt)

    def decide(self, stop: float, restart: float, rest: float, dt: float) -> None:
        self.calm = self.calm + dt if self.mean < restart else 0.0
        self.stopped = self.mean > stop or (self.stopped and self.calm <= rest)


@dataclass(slots=True)
class RideThroughState(WeatherState):
    share: float = 1.0


class RideThrough(Feature):
    """Speed falls as the cube root of the power's share, down to a least one."""

    switch: ClassVar[str] = "ride_through"

    ride_through: tuple[tuple[Positive, Share], ...] | None = None
    """Pairs of a wind speed and the share of rated power there, as in ``[[25, 1], [32, 0.4]]``."""
    ride_through_lag: Lag = 10.0
    """The time constant of the filter on that wind speed."""
    ride_through_speed: Annotated[float, Field(gt=0, le=1), Range(0.6, 1, "of rated speed", tuned=False)] = 0.8
    """The least speed in a storm. With less, 3P comes nearer to the tower's frequency."""
    ride_through_recovery: Annotated[Positive, Range(0.002, 0.1, "of rated power per s", tuned=False)] = 0.005
    """How fast the share rises again in a lull. Speeding the rotor up takes thrust, on top of that of the power."""

    def start(self, setup: Setup) -> None:
        table = [tuple(pair) for pair in self.ride_through or ()]
        if any(high[0] <= low[0] for low, high in pairwise(table)):
            raise WindloopError("the wind speeds in ride_through must rise. Put them in order.")
        if table[0][1] < 1:  # or the first share would hold in every lighter wind too
            table.insert(0, (min(setup.turbine.ratings.cut_out, table[0][0] - 1), 1.0))
        self._winds, self._shares = np.transpose(table)
        self._dt, self._state = setup.dt, RideThroughState()

    def operate(self, m: Measurement, status: Status) -> Demand:
        s = self._state
        s.filter(status.wind_speed, self._dt, self.ride_through_lag)
        if math.isnan(s.mean):  # at rest, with no anemometer
            return Demand()
        allowed = float(np.interp(s.mean, self._winds, self._shares))
        s.share = min(allowed, s.share + self.ride_through_recovery * self._dt)
        return Demand(speed=max(s.share ** (1 / 3), self.ride_through_speed), power=s.share)


class WindStop(Feature):
    """Stops in too much wind, and starts again when there is less."""

    switch: ClassVar[str] = "stop_wind"

    stop_wind: Wind = None
    """The mean wind speed above which the turbine stops by itself."""
    restart_wind: Wind = None
    """The one under which it starts again. By default it is 85 % of `stop_wind`."""
    stop_wind_lag: Lag = 30.0
    """The time constant of that mean."""
    restart_wind_delay: Rest = 30.0
    """For how long the mean must stay under `restart_wind`."""

    def start(self, setup: Setup) -> None:
        self._stop = self.stop_wind or math.inf
        self._restart, self._dt, self._state = self.restart_wind or 0.85 * self._stop, setup.dt, WeatherState()
        if self._restart >= self._stop:
            raise WindloopError("restart_wind must be below stop_wind, or the turbine would start as it stops.")

    def operate(self, m: Measurement, status: Status) -> Demand:
        s = self._state
        s.filter(status.wind_speed, self._dt, self.stop_wind_lag)
        s.decide(self._stop, self._restart, self.restart_wind_delay, self._dt)
        return Demand(stop="high wind" if s.stopped else "")


class YawErrorStop(Feature):
    """Stops while the nacelle faces too far from the wind, and starts again within half of that angle."""

    switch: ClassVar[str] = "stop_yaw_error_deg"

    stop_yaw_error_deg: Annotated[Annotated[float, Field(gt=0, lt=180)] | None, Range(20, 60, "deg", tuned=False)] = (
        None
    )
    """The mean size of the wind vane's angle above which the turbine stops by itself."""
    stop_yaw_error_lag: Lag = 5.0
    """The time constant of that mean."""
    restart_yaw_error_delay: Rest = 30.0
    """For how long the mean must stay under half of `stop_yaw_error_deg`."""

    def start(self, setup: Setup) -> None:
        self._stop, self._dt = math.radians(self.stop_yaw_error_deg or math.inf), setup.dt
        self._state = WeatherState(mean=0.0)  # one reading of a vane is no reason to stop

    def operate(self, m: Measurement, status: Status) -> Demand:
        s = self._state
        if math.isfinite(m.yaw_error):
            s.filter(abs(math.remainder(m.yaw_error, math.tau)), self._dt, self.stop_yaw_error_lag)
        s.decide(self._stop, self._stop / 2, self.restart_yaw_error_delay, self._dt)
        return Demand(stop="yaw error" if s.stopped else "")
