"""How a power set-point is met, if not by torque alone."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from windloop.bridge import Measurement
from windloop.controllers.design import Demand, Feature, Setup, Status
from windloop.controllers.state import State

_WIND_LAG = 3.0  # s
_FLOOR = 0.7  # of the pitch that spills all the surplus, which leaves the MPC room to regulate


@dataclass(slots=True)
class DeratingState(State):
    wind_speed: float = math.nan


class Derating(Feature):
    """The torque is capped at the set-point's power in any case. The methods differ in the speed that pitch holds."""

    switch: ClassVar[str] = "derating"
    switched_off: ClassVar[str] = "torque"

    derating: Literal["torque", "speed", "pitch"] = "torque"
    """How `power_setpoint` is met: at rated speed (`torque`), at the least speed of the torque curve that has that
    power (`speed`), or at the wind's usual speed with a raised minimum pitch (`pitch`)."""

    def __post_init__(self) -> None:
        self.moves_min_pitch = self.derating == "pitch"

    def start(self, setup: Setup) -> None:
        turbine, tables, rated = setup.turbine, setup.turbine.rotor.tables, setup.turbine.ratings.speed
        self._dt, self._state, self._fine_pitch = setup.dt, DeratingState(), turbine.fine_pitch
        self._full_speed_wind = min(
            rated * tables.radius / tables.best_ratio(turbine.fine_pitch), turbine.rated_wind_speed
        )
        # At one tip-speed ratio, the power at each pitch goes with the cube of the wind.
        self._extra = np.linspace(0.4, 0, 41)
        torques = tables.torque(self._full_speed_wind, rated, turbine.fine_pitch + self._extra)
        self._powers = np.maximum.accumulate(torques) / (turbine.rated_torque * turbine.drivetrain.torque_gain)

    def operate(self, m: Measurement, status: Status) -> Demand:
        s, share = self._state, status.power_setpoint
        slowest = share ** (1 / 3)
        if self.derating == "speed" or not status.running:
            s.wind_speed = math.nan
            return Demand(speed=slowest)
        if math.isnan(s.wind_speed):
            s.wind_speed = status.wind_speed
        s.wind_speed += (status.wind_speed - s.wind_speed) * self._dt / (_WIND_LAG + self._dt)
        usual = min(max(s.wind_speed / self._full_speed_wind, 0.1), 1.0)
        extra = _FLOOR * float(np.interp(share / usual**3, self._powers, self._extra))
        return Demand(speed=max(usual, slowest), min_pitch=self._fine_pitch + extra if extra > 0 else -math.inf)
