"""Turning the nacelle into the wind, or to an angle from it."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from windloop.bridge import Measurement
from windloop.bridge.limits import clip
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Demand, Feature, Setup, Status
from windloop.controllers.state import State

_RAMP_TIME = 2.0  # s to the full rate, lest the drive jolt the tower


@dataclass(slots=True)
class YawState(State):
    error: float = 0.0
    """The filtered direction of the wind, from the nacelle's present one."""
    offset: float = 0.0
    """The one that the last turn was for."""
    direction: float = 0.0
    rate: float = 0.0


class YawControl(Feature):
    """A turn begins when the vane's mean leaves the dead band or the offset changes, and ends when no error is left."""

    switch: ClassVar[str] = "yaw_control"
    actuators: ClassVar[tuple[str, ...]] = ("yaw",)

    yaw_control: bool = False
    """Whether to follow the wind vane. It makes `attach`, `run` and `compare` hand the yaw drive over."""
    yaw_dead_band_deg: Annotated[Positive, Range(3, 15, "deg", tuned=False)] = 8.0
    """The mean yaw error, either way, at which a turn begins."""
    yaw_rate_deg: Annotated[float, Field(gt=0, le=5), Range(0.2, 1, "deg/s", tuned=False)] = 0.5
    """The rate of a turn."""
    yaw_lag: Annotated[Positive, Range(5, 120, "s", tuned=False)] = 20.0
    """The time constant of the filter on the wind's direction."""

    def start(self, setup: Setup) -> None:
        self._dt, self._state = setup.dt, YawState()
        self._band, self._rate = math.radians(self.yaw_dead_band_deg), math.radians(self.yaw_rate_deg)

    def operate(self, m: Measurement, status: Status) -> Demand:
        s, dt, most = self._state, self._dt, self._rate
        s.error -= s.rate * dt
        if math.isfinite(m.yaw_error):
            s.error += math.remainder(m.yaw_error - s.error, math.tau) * dt / (self.yaw_lag + dt)
        error = math.remainder(s.error + status.yaw_offset, math.tau)
        if abs(error) > self._band or abs(status.yaw_offset - s.offset) > self._band / 8:
            s.direction, s.offset = math.copysign(1.0, error), status.yaw_offset
        elif error * s.direction <= abs(s.rate) * _RAMP_TIME / 2:  # the rest is covered in slowing down
            s.direction = 0.0
        s.rate = clip(s.direction * most, -most, most, s.rate, most * dt / _RAMP_TIME)
        return Demand(yaw_rate=s.rate)
