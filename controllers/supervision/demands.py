"""Carrying out what the features' ``operate`` hooks ask for: set-points, yaw, and stops that end by themselves."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass

from windloop.bridge import Measurement, WindloopError
from windloop.controllers.design import Demand, Feature, Status
from windloop.controllers.state import State

from .orders import START, STOP
from .setpoints import Setpoints, TargetsState
from .supervisor import RUNNING, STARTING, Supervisor


@dataclass(slots=True)
class DemandsState(State):
    targets: TargetsState
    paused: bool = False
    """Whether the turbine is stopped only for a feature's sake, and so is to start when that lets it."""


class Demands:
    def __init__(self, features: Sequence[Feature], supervisor: Supervisor, setpoints: Setpoints) -> None:
        self._features, self._supervisor, self._setpoints = features, supervisor, setpoints
        self.state = DemandsState(setpoints.targets)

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
