"""The economic program as a recipe's solver: from the estimate to the program, and from its plan to the moves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Problem
from windloop.controllers.estimation import Estimator, ScheduledKalman
from windloop.controllers.estimation.higher_modes import HigherModes
from windloop.controllers.estimation.scheduled import Node
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.turbine.actuator import pitch_actuator
from windloop.controllers.turbine.collective import COORDINATES, collective_structure
from windloop.controllers.turbine.energy import EnergyModel
from windloop.controllers.turbine.modal_tower import base_moment_per_metre, modal_tower

from . import economic_problem as stage
from .economic_problem import EconomicProblem, Situation, Weights
from .qp import Solution
from .saved import SavedQP
from .solver import Solver
from .sparse import SparseQP

__all__ = ["EconomicQP"]
_SEEN = ("wind", "pitch", "pitch_command", "torque", "rotor_speed", "generator_speed")
_SEEN_OF_TOWER = ("tower_fa", "tower_fa_rate", "tower_ss_rate")
_LIMITS = ("tower_limit", "blade_limit", "speed_limit")
_NEARLY, _AMPLE_TORQUE = 0.96, 1.1  # shares of rated torque
_SLOW = 0.93  # share of rated speed


@dataclass(slots=True)
class EconomicState(State):
    higher_modes: Array
    plan: Array = field(default_factory=lambda: np.zeros(0))
    left: int = 0
    """Updates until the next solve, by which the commands reach the two goals."""
    pitch_goal: float = 0.0
    power_goal: float = 0.0
    power: float = math.nan
    bias: float = 0.0
    mean_deflection: float = math.nan


class EconomicQP(Solver):
    """Costs are per second, where rated power earns 1."""

    horizon: Annotated[int, Field(ge=2, le=2000), Range(25, 200, "steps", tuned=False)] = 50
    """Steps in the horizon."""
    step_time: Annotated[Positive, Range(0.1, 0.5, "s", tuned=False)] = 0.2
    """The length of a step, and the time between solves. The estimator and the torque follow at ``period``."""
    modes: Annotated[int, Field(ge=1, le=8), Range(1, 3, tuned=False)] = 1
    """Fore-aft modes in the tower's model."""
    heights: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], Range(0.3, 1, "of the height", tuned=False)] = (
        1.0,
        0.72,
    )
    """The heights at which tower velocity is penalized."""
    height_weights: Annotated[tuple[NonNegative, ...], Range(0, 2, tuned=False)] = (1.0, 0.2)
    """The weight of each height."""
    tower_weight: Annotated[NonNegative, Range(0.25, 4)] = 1.0
    """Scales the cost of tower motion. Zero turns the damping off."""
    pitch_rate_weight: Annotated[Positive, Range(0.25, 4)] = 1.0
    """Scales the cost of changing the rotor's power by pitch."""
    terminal: bool = True
    """Whether the horizon must end at the optimal steady state."""
    overspeed: Annotated[Positive, Range(1.02, 1.15, "of rated speed", tuned=False)] = 1.08
    """The speed beyond which its cost rises steeply."""
    thrust_limit: Annotated[Positive, Range(0.75, 1.1, "of the peak")] = 0.95
    """Round rated wind, pitch is kept high enough to hold steady thrust under this."""
    thrust_bounds: bool = False
    """Whether the planned thrust must stay between zero and the most that any pitch gives, as in the paper."""
    available_power_value: Annotated[NonNegative, Range(0.001, 0.03, "per rated power")] = 0.005
    """The value of available power. It is cut where speed would gain more by it than half of ``overspeed_cost``."""
    power_rate_cost: Annotated[Positive, Range(0.5, 20, "per (rated power / s)²")] = 3.0
    """The cost of changing the generator's power."""
    pitch_rate_cost: Annotated[Positive, Range(0.15, 4, "per (pitch-rate scale)²")] = 0.738
    """The cost of pitch rate."""
    overspeed_cost: Annotated[NonNegative, Range(0.002, 0.1, "per rated kinetic energy")] = 0.01
    """The cost of speed above rated."""
    overspeed_squared_cost: Annotated[Positive, Range(0.03, 2, "per (rated kinetic energy)²")] = 0.17
    """The cost of the square of the speed slack."""
    tower_velocity_cost: Annotated[NonNegative, Range(0.05, 1.5, "per (tower-velocity scale)²")] = 0.253
    """The cost of fore-aft velocity."""
    tower_deflection_cost: Annotated[NonNegative, Range(0.5, 15, "per (deflection scale)²")] = 3.15
    """The cost of the tower top's deflection about its slow mean."""
    tower_mean_time: Annotated[Positive, Range(3, 30, "s")] = 10.0
    """The time constant of the slow mean of the tower's deflection."""
    terminal_cost: Annotated[Positive, Range(0.3, 6, "s of rated power")] = 1.4
    """The cost of the largest deviation from the steady state at the horizon's end."""
    least_speed: Annotated[Positive, Range(1, 1.4, "of the minimum speed")] = 1.25
    """The lowest speed once there is enough wind. It keeps 3P away from the tower's frequency."""
    side_damping: Annotated[NonNegative, Range(0, 0.01, "of critical")] = 0.002
    """The side-side damping that the torque adds to the tower."""
    flap_lag: Annotated[Positive, Range(0.05, 0.5, "s")] = 0.23
    """The delay of thrust that the blades' flap motion causes."""
    thrust_bias_time: Annotated[Positive, Range(1, 10, "s")] = 3.0
    """The time in which an error of the thrust table is learned."""
    thrust_by_pitch: Annotated[Positive, Range(0.8, 1.6)] = 1.23
    """The real effect of pitch on thrust, divided by that of a rigid rotor in a settled wake."""
    thrust_by_wind: Annotated[Positive, Range(0.5, 1.3)] = 0.75
    """The real effect of wind on thrust, divided by that of a rigid rotor in a settled wake."""
    thrust_by_force: Annotated[Positive, Range(0.7, 2)] = 1.3
    """The real effect of the estimator's disturbance force on thrust, divided by the model's."""
    wind_lead: Annotated[NonNegative, Range(0, 2, "s", needs="lidar")] = 0.8
    """With a lidar, the plan is made for the wind that is this far ahead."""

    estimator_kind: ClassVar[type[Estimator]] = ScheduledKalman

    def start(self, problem: Problem, estimator: Estimator) -> None:
        if len(self.heights) != len(self.height_weights) or not self.heights:
            raise WindloopError("give one of height_weights for each of one or more heights.")
        super().start(problem, estimator)
        terms, setup, self._setpoints = self._estimator.node.terms, problem.setup, problem.setpoints[0].state
        if unused := [*terms.costs, *terms.bounds.keys() - {"pitch_command", "torque", *_LIMITS}, *terms.moves[2:]]:
            raise WindloopError(
                f"EconomicQP has its own cost and constraints, and cannot take those on '{unused[0]}'. "
                "Leave that feature out, or use TrackingQP."
            )
        self._turbine, self._limits, self._dt = turbine, limits, _ = setup.turbine, setup.limits, setup.dt
        scales = setup.scales
        self._every = max(1, round(self.step_time / self._dt))
        self._energy = energy = EnergyModel(turbine, self.thrust_limit)
        self._tower = tower = modal_tower(turbine, self.modes)
        self._higher = HigherModes(tower, self._dt) if self.modes > 1 else None
        shapes = tower.shape(self.heights)
        damping = self.tower_weight * ("tower_fa" not in turbine.locked)
        weights = Weights(
            self.available_power_value,
            self.power_rate_cost,
            self.pitch_rate_cost * self.pitch_rate_weight / scales.pitch_rate**2,
            self.overspeed_cost,
            self.overspeed_squared_cost,
            self.tower_velocity_cost * damping / scales.tower_velocity**2 * shapes.T * self.height_weights @ shapes,
            self.tower_deflection_cost * damping / scales.deflection**2,
            self.terminal_cost * self.terminal,
        )
        a, b, c, _ = pitch_actuator(turbine.deck, turbine.rotor.lift_lag(turbine.ratings.speed) + self.flap_lag)
        lag = (c @ np.linalg.solve(a @ a, b)).item()  # the mean delay
        torque = limits.max_torque / turbine.rated_torque, limits.max_torque_rate / turbine.rated_torque
        self._holds_power = setup.holds_power
        if not setup.holds_power:  # a plan that lost power in each dip of speed would keep the rotor above rated
            torque = _AMPLE_TORQUE, torque[1]
        bounds = *torque, limits.max_pitch_rate, self.overspeed
        self._most = {name: terms.bounds[name].high for name in _LIMITS if name in terms.bounds}
        per_newton = scales.moment / (scales.deflection * turbine.tower.first_modes[0].stiffness)
        gains = np.diag([base_moment_per_metre(turbine), per_newton, turbine.ratings.speed / 2])
        loads = {name: gains[_LIMITS.index(name)] / most for name, most in self._most.items()}
        step = self._every * self._dt
        self._problem = EconomicProblem(
            tower, energy.store, lag, step, self.horizon, weights, bounds, loads, self.thrust_bounds
        )
        self._qp = SparseQP()
        # Pitching for the fore-aft mode also shakes the tower sideways, at nearly the same frequency.
        structure, side = (
            collective_structure(turbine, turbine.operating_point(turbine.rated_wind_speed)),
            COORDINATES.index("tower_ss"),
        )
        critical = 2 * math.sqrt(structure.stiffness[side, side] * structure.mass[side, side])
        self._side_gain = (
            -self.side_damping * bool(damping) * critical / (structure.roll * turbine.drivetrain.torque_gain)
        )
        self._lead = round(self.wind_lead / self._dt)
        self._forecasts = {node: self._forecast(node.model) for node in self._estimator.nodes}
        self._state = EconomicState(np.zeros(self._higher.size if self._higher else 0))

    @property
    def plan(self) -> Array:
        return self._state.plan

    def forget(self) -> None:
        self._qp = SparseQP()
        self._problem.forget()

    def reset(self, m: Measurement) -> None:
        s = self._state
        s.left, s.bias, s.mean_deflection, s.power = 0, 0.0, math.nan, math.nan

    @property
    def yielding(self) -> bool:
        return bool(self._most) and any(name.endswith(_LIMITS) for name in self.activity())

    def activity(self, everything: bool = False) -> Mapping[str, float]:
        return self._problem.activity(self._qp.binding(), self._solution, everything)

    def last_qp(self) -> SavedQP:
        return SavedQP.of_sparse(self._qp.problem, self._problem.names)

    def solve(self, m: Measurement, previews: Mapping[str, Array]) -> tuple[Array | None, Solution | None]:
        s = self._state
        estimator, limits, turbine = self._estimator, self._limits, self._turbine
        wind, felt, pitch, torque, rotor_speed, generator_speed = estimator.values(*_SEEN)
        deflection, velocity, sideways = estimator.values(*_SEEN_OF_TOWER)
        speed = max(turbine.mean_speed(rotor_speed, generator_speed) / turbine.ratings.speed, 0.1)
        higher = np.zeros((2, 0))
        if self._higher:
            s.higher_modes, higher = self._higher.update(s.higher_modes, m)
        if math.isnan(s.power):
            s.power, s.mean_deflection = torque / turbine.rated_torque * speed, deflection
        solution = None
        if not s.left:
            if "wind_preview" in previews:
                wind += self._dt * float(previews["wind_preview"][: self._lead].sum())
            wind = self._tables_wind(estimator.node, min(max(wind, 1.5), 44.0), speed, felt)
            tower = np.hstack([[[deflection], [velocity]], higher])
            solution = self._plan(wind, speed**2, felt, pitch, tower, self._forecasts[estimator.node] @ estimator.x)
            if solution.x is None:
                return None, solution
            s.left = self._every
        s.power += (s.power_goal - s.power) / s.left
        goals = np.array([pitch + (s.pitch_goal - pitch) / s.left, s.power / speed * turbine.rated_torque])
        if not self._holds_power and self._setpoints.share == 1:
            # The plan is in terms of power. Near rated power, rated torque is meant.
            share = s.power / min(speed, 1.0)
            goals[1] = turbine.rated_torque * min(max(share, 2 * share - _NEARLY), 1.0)
        goals[1] += self._side_gain * sideways
        s.left -= 1
        goals = np.clip(goals, [limits.min_pitch, limits.min_torque], [limits.max_pitch, limits.max_torque])
        fastest = np.array([limits.max_pitch_rate, limits.max_torque_rate])
        return np.clip((goals - [pitch, torque]) / self._dt, -fastest, fastest), solution

    def _tables_wind(self, node: Node, wind: float, speed: float, pitch: float) -> float:
        """The wind in which the rotor's tables give the torque that the linear filter believes in.

        For a slow rotor in a high wind the filter's own is too high, and pitching for it slows the rotor further.
        Under a power set-point, the node's wind is far from the true one.
        """
        turbine = self._turbine
        derated = self._setpoints.share < 1
        if not derated and (node.winds[0] < turbine.rated_wind_speed or speed > _SLOW):
            return wind
        tables, point = turbine.rotor.tables, turbine.operating_point(node.winds[0])
        steady, now = (point.wind_speed, point.rotor_speed, point.pitch), (speed * turbine.ratings.speed, pitch)
        believed = tables.torque(*steady) + tables.slopes(*steady)[1] @ np.subtract((wind, *now), steady)
        winds = np.linspace(0.5 * wind, 1.2 * wind, 30)
        matched = np.interp(believed, np.maximum.accumulate(tables.torque(winds, *now)), winds)
        if derated:
            return min(float(matched), 44.0)
        return float(np.interp(speed, [_SLOW - 0.05, _SLOW], [min(matched, 44.0), wind]))

    def _forecast(self, model: LinearModel) -> Array:
        """From the estimate to the passing wind and the force on the tower, indexed [step, which, state]."""
        seen = dict(zip(model.outputs, model.c, strict=True))
        rows = np.array([seen.get(name, 0 * model.x0) for name in ("passing_wind", "tower_fa_force")])
        step = np.linalg.matrix_power(model.a, self._every)
        forecast = [rows @ model.a]
        while len(forecast) < self.horizon:
            forecast.append(forecast[-1] @ step)
        return np.array(forecast)

    def _plan(self, wind: float, energy: float, felt: float, pitch: float, tower: Array, gusts: Array) -> Solution:
        s = self._state
        model, dt = self._energy, self._every * self._dt
        slopes, top = model.slopes(wind, energy, felt), self._tower.shape(1.0)
        deflection = tower[0, 0]
        tower[:, 0] *= np.sign(top[0])
        tower[:, 1:] *= abs(top[0])
        # An error of the thrust table would look like a step that excites the tower.
        held = deflection * (self._tower.frequencies[0] / top[0]) ** 2
        s.bias += dt / self.thrust_bias_time * (held - slopes.thrust - s.bias)
        s.mean_deflection += dt / self.tower_mean_time * (deflection - s.mean_deflection)
        ratings, calm = self._turbine.ratings, 0.6 * self._turbine.rated_wind_speed
        slowest = float(np.interp(wind, [ratings.cut_in, calm], [1, self.least_speed])) * ratings.min_speed
        least, rated = (slowest / ratings.speed) ** 2, (1 + self._setpoints.speed_trim / ratings.speed) ** 2
        by_pitch, by_wind = self.thrust_by_pitch * slopes.thrust_by_pitch, self.thrust_by_wind * slopes.thrust_by_wind
        share, (steady_energy, steady_power) = self._setpoints.share, model.steady_state(wind, least, rated)
        thrusts = [slopes.linear_thrust(energy), model.most_thrust(wind, energy)] if self.thrust_bounds else []
        now = Situation(
            np.array([model.power(wind, energy, pitch), s.power, slopes.power, energy, *tower.ravel()]),
            slopes._replace(thrust=slopes.thrust + s.bias, thrust_by_pitch=by_pitch, thrust_by_wind=by_wind),
            *model.available(wind),
            least,
            steady_energy,
            min(steady_power, share),
            s.mean_deflection,
            gusts @ [by_wind, self.thrust_by_force],
            share,
            [self._estimator.values(name)[0] / most for name, most in self._most.items()],
            np.array(thrusts) / model.rated_thrust,
            rated,
        )
        solution = self._qp.solve(self._problem.build(now))
        if solution.x is not None:
            self._solution = solution.x
            self._state.plan = solution.x[:-1].reshape(self.horizon, -1)
            first = self.plan[0]
            s.pitch_goal = model.pitch(wind, max(first[stage.ENERGY], 0.01), first[stage.ROTOR])
            s.power_goal = first[stage.GENERATOR]
        return solution
