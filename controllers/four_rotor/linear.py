"""Linear MPC of the four-rotor turbine, at full or reduced order, scheduled on each rotor's estimated wind."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from windloop.bridge import Measurement, WindloopError
from windloop.controllers.estimation.scheduled import HYSTERESIS, wind_grid
from windloop.controllers.models import LinearModel, blocks, connect
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.linear import positions
from windloop.controllers.mpc import KalmanFilter, LinearMPC, Solution, TrackingQP

from .plant import Part, RotorOrder, TowerOrder, numbered
from .problem import FourRotorProblem
from .structure import LOADS, ROTORS, each

_KNOTS = (1, 3, 6, 10, 16)


class LinearFourRotorMPC(FourRotorProblem):
    """Four winds make too many combinations to prepare, so the filter and the MPC are rebuilt in the update in
    which any rotor moves to another node. The filter keeps full order, so its estimate carries over."""

    tower: TowerOrder = "full"
    """20 states, 17 by balanced truncation (not for a deck), or 11 by matched DC gain."""
    rotors: RotorOrder = "full"
    """20 states, or 4 by matched DC gain."""

    _mpc: LinearMPC

    def start(self, ms: Sequence[Measurement]) -> None:
        if self.tower == "truncated" and self.case.deck:
            raise WindloopError(
                "tower = 'truncated' splits one of the modes of a deck's structure, and the loop would be unstable. "
                "Use 'matched' or 'full'."
            )
        super().start(ms)

    @property
    def _reductions(self) -> tuple[TowerOrder, RotorOrder]:
        return self.tower, self.rotors

    def build(self, winds: Array) -> Sequence[str]:
        tower, rotors = self._reductions
        self._winds = np.array(wind_grid(self._turbine))
        self._reduced_tower = self._plant.linear_tower(tower)
        orders: set[RotorOrder] = {"full", rotors}
        self._parts = {order: [self._rotor(wind, order) for wind in self._winds] for order in orders}
        self._schedule(abs(self._winds - winds[:, None]).argmin(axis=1))
        self._target = positions(each("target"), self._model.states, "state")
        self._trim = positions(each("speed_trim"), self._model.states, "state")
        return self._model.states

    def correct(self, state: Array, measured: Array) -> Array:
        return self._model.x0 + self._filter.correct(state - self._model.x0, measured)

    def advance(self, state: Array) -> tuple[Array, Solution]:
        distance = abs(self._winds - [[setpoints.wind_speed] for setpoints in self._setpoints])
        distance[range(len(ROTORS)), self._nodes] -= HYSTERESIS
        if ((nearest := distance.argmin(axis=1)) != self._nodes).any():
            self._schedule(nearest)
        x0 = self._model.x0
        x = state - x0
        for k, setpoints in enumerate(self._setpoints):
            speed, droop = self._droop(self._winds[self._nodes[k]])
            x[self._target[k]] = setpoints.torque() - x0[self._torque[k]] + droop * (setpoints.pivot - speed)
            x[self._trim[k]] = setpoints.speed_trim
        solution = self._mpc.solve(self._projection @ x)
        return x0 + self._filter.predict(x, self._rates(solution)), solution

    def _droop(self, wind: float) -> tuple[float, float]:
        """Rated generator speed, and how fast torque falls with speed there: above rated, for constant power."""
        turbine = self._turbine
        speed = turbine.ratings.speed * turbine.drivetrain.ratio
        return speed, turbine.rated_torque / speed * (wind > turbine.rated_wind_speed and self.hold == "power")

    def _rotor(self, wind: float, order: RotorOrder) -> Part:
        """One rotor with its commands, its wind and its terms of the cost."""
        point, above = self._turbine.operating_point(wind), wind > self._turbine.rated_wind_speed
        rotor = self._plant.linear_rotor(wind, order)
        passing = self._turbine.rotor.blades * point.rotor_speed
        model = connect(
            blocks.integrator("pitch_command", "pitch_rate", point.pitch),
            blocks.integrator("torque_command", "torque_rate", point.torque),
            blocks.constant("target"),
            blocks.constant("speed_trim"),
            blocks.random_walk("wind", "wind_speed", self.wind_drift, wind),
            blocks.coloured_noise("gust", "wind_speed", self.gust_size, self.gust_time),
            *[blocks.oscillator("gust_3p", "wind_speed", self.gust_3p, passing, self.gust_3p_width)]
            * bool(self.gust_3p),
            blocks.weighted_sum("speed_error", {"rotor_speed": float(above), "speed_trim": -float(above)}),
            blocks.weighted_sum("pitch_error", {"pitch_command": float(not above)}),
            blocks.weighted_sum("torque_error", {"torque": 1, "generator_speed": self._droop(wind)[1], "target": -1}),
            rotor.model,
        )
        added = np.eye(len(model.states) - len(rotor.model.states))
        return Part(model.drop(outputs=["target", "wind_speed", "inflow"]), block_diag(added, rotor.projection))

    def _schedule(self, nodes: Array) -> None:
        self._nodes, tower = nodes, self._plant.tower
        thrusts = np.array([self._parts["full"][node].model.select(outputs=["thrust"]).y0[0] for node in nodes])
        bent = self._plant.steady_tower(thrusts)
        tower = replace(tower, x0=bent, y0=tower.c @ bent + tower.d @ thrusts)
        loads = zip(LOADS, tower.select(outputs=LOADS).y0, strict=True)
        shared = [blocks.high_pass(f"{name}_change", name, self.tower_mean_corner, level) for name, level in loads]
        shared.append(blocks.weighted_sum("total_torque_error", dict.fromkeys(each("torque_error"), 1.0)))

        def whole(order: RotorOrder, tower: LinearModel, *sensors: LinearModel) -> LinearModel:
            rotors = (numbered(self._parts[order][node].model, i) for i, node in zip(ROTORS, nodes, strict=True))
            return connect(*rotors, tower, *shared, *sensors).discretize(self._dt)

        self._model = whole("full", tower, *self._biases())
        self._filter = KalmanFilter(self._model, self._sensors())
        rotors = self._reductions[1]
        predictor = self._model if self._reductions == ("full", "full") else whole(rotors, self._reduced_tower.model)
        parts = [*(self._parts[rotors][node] for node in nodes), self._reduced_tower]
        self._projection = block_diag(*(part.projection for part in parts), np.eye(len(LOADS)))
        if predictor is self._model:
            self._projection = np.eye(len(predictor.states))
        else:  # it has no biases
            self._projection = self._projection @ np.eye(self._projection.shape[1], len(self._model.states))
        discount = math.exp(-self._dt / TrackingQP.discount_time)
        self._mpc = LinearMPC(predictor, self._tolerances(), self._bounds(), _KNOTS, discount)
