"""A band of rotor speeds to pass through quickly, such as where 3P meets the tower's frequency."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Demand, Feature, Setup, Status
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import RPM

_HIGHEST = 0.97  # of rated speed


@dataclass(slots=True)
class ExclusionState(State):
    place: float = math.nan
    """Of the edge that is held: 0 at the band's low edge, and 1 at its high one."""
    above: bool = False
    wind_speed: float = 0.0


class SpeedExclusion(Feature):
    """The torque holds the rotor at one edge, until the wind's best speed is past the middle. Then it crosses."""

    switch: ClassVar[str] = "speed_exclusion_rpm"

    speed_exclusion_rpm: Annotated[tuple[Positive, Positive] | None, Range(3, 15, "rpm", tuned=False)] = None
    """The band of rotor speeds not to dwell in, as `[LOW,HIGH]`."""
    exclusion_hysteresis: Annotated[Positive, Range(0.1, 1, "of the band", tuned=False)] = 0.25
    """The gap between the best speeds at which the rotor crosses up and down. More crosses less, and costs energy."""
    exclusion_wind_lag: Annotated[Positive, Range(1, 20, "s", tuned=False)] = 3.0
    """The time constant of the filter on the wind that decides a crossing."""
    exclusion_crossing: Annotated[Positive, Range(4, 20, "s", tuned=False)] = 8.0
    """The time that a crossing takes."""

    def start(self, setup: Setup) -> None:
        turbine, ratings, (low, high) = setup.turbine, setup.turbine.ratings, self.speed_exclusion_rpm or (0, 0)
        least, most = ratings.min_speed / RPM, _HIGHEST * ratings.speed / RPM
        if not (low < high and least < high <= most):
            raise WindloopError(
                f"speed_exclusion_rpm is [{low:g}, {high:g}]. Give the lower speed first, and a higher one between "
                f"the minimum speed of {least:.2f} rpm and {most:.2f}, which is just under rated."
            )
        self._rated, self._dt, self._state = ratings.speed, setup.dt, ExclusionState()
        self._low, self._width = low * RPM / ratings.speed, (high - low) * RPM / ratings.speed
        self._room_below = low > least
        tables = turbine.rotor.tables
        self._per_wind = tables.best_ratio(turbine.fine_pitch) / tables.radius / ratings.speed

    def operate(self, m: Measurement, status: Status) -> Demand:
        s = self._state
        if not status.running:
            s.place = math.nan
            return Demand()
        if math.isnan(s.place):
            s.place = min(max((m.rotor_speed / self._rated - self._low) / self._width, 0.0), 1.0)
            s.above, s.wind_speed = s.place > 0.5, status.wind_speed
        s.wind_speed += (status.wind_speed - s.wind_speed) * self._dt / (self.exclusion_wind_lag + self._dt)
        best = (s.wind_speed * self._per_wind - self._low) / self._width
        if abs(best - 0.5) > self.exclusion_hysteresis / 2:
            s.above = best > 0.5
        step = self._dt / self.exclusion_crossing
        s.place = min(s.place + step, 1.0) if s.above or not self._room_below else max(s.place - step, 0.0)
        edge = self._low + s.place * self._width
        return Demand(least_speed=edge if s.place > 0 else 0.0, most_speed=edge if s.place < 1 else math.inf)
