"""Carrying out what the features' ``operate`` hooks ask for: set-points, yaw, and stops that end by themselves."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windloop.bridge import Measurement, WindloopError
from windloop.controllers.design import Demand, Feature, Setup, Status
from windloop.controllers.state import State

from .orders import START, STOP
from .setpoints import Setpoints, TargetsState
from .supervisor import RUNNING, STARTING, Supervisor

_WIND_ERROR_LAG = 5.0  # s


@dataclass(slots=True)
class DemandsState(State):
    targets: TargetsState
    paused: bool = False
    """Whether the turbine is stopped only for a feature's sake, and so is to start when that lets it."""
    wind_error: float = 0.0
    """What the estimated wind lacks, in m/s."""


class Demands:
    def __init__(self, features: Sequence[Feature], setup: Setup, supervisor: Supervisor, setpoints: Setpoints) -> None:
        self._features, self._supervisor, self._setpoints = features, supervisor, setpoints
        self._turbine, self._share = setup.turbine, setup.dt / (_WIND_ERROR_LAG + setup.dt)
        self.state = DemandsState(setpoints.targets)

    def wind_speed(self, estimate: float) -> float:
        """A linear model is of rated speed, and errs by a tenth in a storm at less. The rotor's tables correct it."""
        s, seen, turbine = self.state, self._supervisor.state, self._turbine
        pitch, tables = self._supervisor.mean_pitch, turbine.rotor.tables
        if s.targets.speed == 1:
            s.wind_error -= self._share * s.wind_error
        elif pitch < tables.pitch[-1]:
            winds = max(estimate + s.wind_error, 2.0) + np.array([-0.5, 0.5])
            low, high = tables.torque(winds, seen.speed, pitch).tolist()
            felt = turbine.drivetrain.torque_gain * seen.torque + turbine.inertia * seen.acceleration
            usual = turbine.drivetrain.torque_gain * turbine.rated_torque / turbine.rated_wind_speed
            s.wind_error += self._share * (felt - (low + high) / 2) / max(high - low, usual)  # stall has no slope
        return estimate + s.wind_error

    def update(self, m: Measurement, status: Status) -> Demand:
        """It takes effect in the next update."""
        whole = Demand()
        for feature in self._features:
            whole = whole.joined(_checked(feature, feature.operate(m, status)))
        self._setpoints.follow(whole)
        s, supervisor = self.state, self._supervisor
        if whole.stop and supervisor.state.mode in (RUNNING, STARTING):
            s.paused = True
            supervisor.events.append(f"stop for {whole.stop}")
            supervisor.obey(STOP)
        elif s.paused and not whole.stop:
            s.paused = False
            supervisor.obey(START)
        return whole


def _checked(feature: Feature, demand: Demand) -> Demand:
    if not isinstance(demand, Demand):
        raise WindloopError(f"{type(feature).__name__}: operate() returned {reprlib.repr(demand)}. Return Demand(...).")
    speeds = 0 < demand.speed <= 1 and 0 <= demand.least_speed < 1 and demand.most_speed > 0
    if not (speeds and 0 <= demand.power <= 1 and demand.min_pitch < 1.6 and abs(demand.yaw_rate) < 0.1):
        raise WindloopError(
            f"{type(feature).__name__}: operate() returned {demand}. Give speeds and power as shares of rated, "
            "up to 1, and angles in rad."
        )
    if demand.min_pitch > -1 and not feature.moves_min_pitch:
        raise WindloopError(f"{type(feature).__name__} asks for a min_pitch. Give the class moves_min_pitch = True.")
    return demand
