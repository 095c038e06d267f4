"""What a feature sees of a running turbine, and what it can ask of it besides costs and bounds."""

import math
from typing import NamedTuple, Protocol


class Estimate(Protocol):
    def values(self, *names: str) -> list[float]:
        """The present estimate of these states or signals, as absolute values."""


class Status(NamedTuple):
    """What ``Feature.operate`` is told after each update."""

    running: bool
    """Whether the MPC was in control. If not, ``estimate`` is out of date."""
    wind_speed: float
    """The estimated wind, in m/s. A rotor that is not running cannot tell it, so then it is the anemometer's."""
    power_setpoint: float
    yaw_offset: float
    """The operator's orders: a share of rated power, and an angle in rad."""
    estimate: Estimate


class Demand(NamedTuple):
    """What ``Feature.operate`` asks for. Speeds and power are shares of rated. Among several, the strictest counts."""

    speed: float = 1.0
    """The speed that pitch holds. The torque curve shrinks with it, so power is at most its cube."""
    power: float = 1.0
    """The most power, from 0.2."""
    min_pitch: float = -math.inf
    """In rad: the pitch below rated wind, and the least above. The feature must say ``moves_min_pitch = True``."""
    least_speed: float = 0.0
    most_speed: float = math.inf
    """The torque leaves its curve to keep the rotor between these two."""
    yaw_rate: float = 0.0
    """In rad/s. The feature must say ``actuators = ("yaw",)``. Several add up."""
    stop: str = ""
    """A reason to stop. The turbine starts again once no feature gives one."""

    def joined(self, other: "Demand") -> "Demand":
        return Demand(
            min(self.speed, other.speed),
            min(self.power, other.power),
            max(self.min_pitch, other.min_pitch),
            max(self.least_speed, other.least_speed),
            min(self.most_speed, other.most_speed),
            self.yaw_rate + other.yaw_rate,
            self.stop or other.stop,
        )
