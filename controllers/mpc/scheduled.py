"""Running a linear MPC and a Kalman filter that are scheduled on the estimated wind speed."""

import math
from bisect import bisect
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from windloop.bridge import Command, Measurement
from windloop.bridge.settings import Positive
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.linear import LinearModel, connect, positions
from windloop.controllers.models.turbine import Turbine

from .kalman import KalmanFilter
from .linear_mpc import Bound, LinearMPC
from .qp import Solution
from .supervised import SupervisedMPC, Update

DISCOUNT_TIME = 100.0  # s; keeps the cost of a drifting wind finite, and is too slow to shape the control
HYSTERESIS = 0.05  # m/s; a steady wind between two nodes must not flip between them


@dataclass
class Design:
    """One wind speed's problem: the plant, the blocks to connect to it, the cost, the sensors' noise and the bounds.

    The blocks must have the states in ``_STATES``, and the pitch rate as their first input.
    """

    plant: LinearModel
    blocks: list[LinearModel]
    tolerances: dict[str, float]
    sensors: dict[str, float]
    bounds: dict[str, Bound]
    preview: int = 0


_STATES = ("wind", "pitch_command", "torque", "torque_target", "speed_mean", "generator_rate")


@dataclass(frozen=True)
class Node:
    wind_speed: float
    model: LinearModel
    filter: KalmanFilter
    mpc: LinearMPC | None


class ScheduledMPC(SupervisedMPC):
    """Builds a node for each wind speed on a grid, and uses the nearest.

    The inputs are the rates of the commands, which the bridge's ramp between updates realizes exactly.
    All nodes have the same physical states, so the estimate carries over from one to the next.
    """

    period: Positive | None = 0.05
    _KNOTS: ClassVar[tuple[int, ...]] = (1, 3, 6, 10, 16, 26, 40)

    def design(self, wind_speed: float) -> Design:
        raise NotImplementedError

    def measure(self, m: Measurement) -> Array:
        """The sensors, in the design's order."""
        raise NotImplementedError

    def mix(self, m: Measurement) -> Array | None:
        """How the bounded outputs combine along the horizon, if they do. See ``LinearMPC.solve``."""
        return None

    def preview(self, x: Array, m: Measurement) -> Array | None:
        """The previewed inputs, indexed [step, input], if there are any. They must be the blocks' last inputs."""
        return None

    def optimizer(self, model: LinearModel, design: Design) -> LinearMPC | None:
        discount = math.exp(-self._dt / DISCOUNT_TIME)
        return LinearMPC(model, design.tolerances, design.bounds, self._KNOTS, discount, design.preview)

    def rates(self, node: Node, x: Array, m: Measurement) -> tuple[Array | None, Solution | None]:
        """The commands' rates, or None to fall back; and the solve, if there was one."""
        assert node.mpc is not None
        solution = node.mpc.solve(x, self.mix(m))
        return solution.x, solution

    def pitch_command(self, state: Array) -> float | list[float]:
        return float(state[self._pitch])

    def build(self, m: Measurement) -> None:
        self._winds = wind_grid(self._turbine)
        self._nodes = [self._build(wind) for wind in self._winds]
        self._node = self._nodes[0]
        places = positions(_STATES, self._node.model.states, "state")
        self._wind, self._pitch, self._torque, self._target, self._mean, self._speed = places

    def reset(self, m: Measurement, pitch: float, torque: float) -> None:
        self._node = self._nearest(self._setpoints.wind_speed)
        model = self._node.model
        state = model.x0.copy()
        state[[self._pitch, self._torque, self._speed]] = pitch, torque, m.rotor_speed
        self._x = state - model.x0
        if "unit" in model.states:  # a constant 1, by which a design puts offsets into its cost
            self._x[model.states.index("unit")] = 1.0

    def update(self, m: Measurement, trust: float) -> Update:
        node, setpoints = self._node, self._setpoints
        x = node.filter.correct(self._x, self.measure(m), trust)
        wind = node.wind_speed + float(x[self._wind])
        setpoints.update(wind, m.generator_speed, float(x[self._pitch] + node.model.x0[self._pitch]))

        nearest = self._nearest(setpoints.wind_speed)
        if abs(setpoints.wind_speed - nearest.wind_speed) + HYSTERESIS < abs(setpoints.wind_speed - node.wind_speed):
            x += node.model.x0 - nearest.model.x0
            self._node = node = nearest
        x0 = node.model.x0
        x[self._target], x[self._mean] = setpoints.torque() - x0[self._target], setpoints.speed - x0[self._mean]

        ahead = self.preview(x, m)
        rates, solution = self.rates(node, x if ahead is None else np.concatenate([x, ahead.ravel()]), m)
        if rates is None:
            rates = np.zeros(sum(name.endswith("_rate") for name in node.model.inputs))
            rates[0] = self._supervisor.safe_pitch_rate()
        self._x = node.filter.predict(x, rates if ahead is None else np.concatenate([rates, ahead[0]]))
        state = self._x + x0
        return Update(Command(self.pitch_command(state), float(state[self._torque])), solution, wind)

    def _nearest(self, wind: float) -> Node:
        winds = self._winds
        i = min(max(bisect(winds, wind), 1), len(winds) - 1)
        return self._nodes[i - (wind - winds[i - 1] < winds[i] - wind)]

    def _build(self, wind: float) -> Node:
        design = self.design(wind)
        model = connect(*design.blocks, design.plant).discretize(self._dt)
        return Node(wind, model, KalmanFilter(model, design.sensors), self.optimizer(model, design))


def wind_grid(turbine: Turbine) -> list[float]:
    """Wind speeds that straddle rated, closest together there, where the model changes fastest."""
    rated, ratings = turbine.rated_wind_speed, turbine.ratings
    away = np.cumsum([0.2, *[0.4] * 4, *[0.6] * 4, *[1.0] * 40])
    winds = np.concatenate([rated - away[::-1], rated + away])
    return winds[(winds >= ratings.cut_in) & (winds <= ratings.cut_out + 5)].tolist()
