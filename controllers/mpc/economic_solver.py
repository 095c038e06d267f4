"""The economic program as a recipe's solver: from the estimate to the program, and from its plan to the moves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from windloop.bridge import Measurement, WindloopError
from windloop.controllers.design import Problem
from windloop.controllers.estimation import Estimator, ScheduledKalman
from windloop.controllers.estimation.higher_modes import HigherModes
from windloop.controllers.estimation.scheduled import Node
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.turbine.collective import COORDINATES, collective_structure
from windloop.controllers.turbine.energy import EnergyModel
from windloop.controllers.turbine.modal_tower import base_moment_per_metre, modal_tower

from . import economic_problem as stage
from .economic_problem import EconomicProblem, EconomicSettings, Situation
from .qp import Solution
from .saved import SavedQP
from .sparse import SparseQP

__all__ = ["EconomicQP"]
_SEEN = ("wind", "pitch", "pitch_command", "torque", "rotor_speed", "generator_speed")
_SEEN_OF_TOWER = ("tower_fa", "tower_fa_rate", "tower_ss_rate")
_LIMITS = ("tower_limit", "blade_limit", "speed_limit")
_NEARLY = 0.96  # share of rated torque
_RAMPING_MEAN_TIME = 1.0  # s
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
    share: float = 1.0
    """The power set-point at the last solve."""


class EconomicQP(EconomicSettings):
    """Plans the rotor's and the generator's power, and turns the first step of the plan into pitch and torque."""

    estimator_kind: ClassVar[type[Estimator]] = ScheduledKalman

    def start(self, problem: Problem, estimator: Estimator) -> None:
        if len(self.heights) != len(self.height_weights) or not self.heights:
            raise WindloopError("give one of height_weights for each of one or more heights.")
        super().start(problem, estimator)
        terms, setup, self._setpoints = self._estimator.node.terms, problem.setup, problem.setpoints[0].state
        self._targets, self._best_pitch = problem.setpoints[0].targets, problem.setpoints[0].best_pitch
        kept = {"pitch_command", "pitch_above_minimum", "torque", *_LIMITS}
        if unused := [*terms.costs, *terms.bounds.keys() - kept, *terms.moves[2:]]:
            raise WindloopError(
                f"EconomicQP has its own cost and constraints, and cannot take those on '{unused[0]}'. "
                "Leave that feature out, or use TrackingQP."
            )
        turbine, scales = setup.turbine, setup.scales
        self._turbine, self._limits, self._dt = turbine, setup.limits, setup.dt
        self._every = max(1, round(self.step_time / self._dt))
        self._energy = energy = EnergyModel(turbine, self.thrust_limit)
        self._tower = tower = modal_tower(turbine, self.modes)
        self._higher = HigherModes(tower, self._dt) if self.modes > 1 else None
        self._holds_power = setup.holds_power
        self._most = {name: terms.bounds[name].high for name in _LIMITS if name in terms.bounds}
        per_newton = scales.moment / (scales.deflection * turbine.tower.first_modes[0].stiffness)
        gains = np.diag([base_moment_per_metre(turbine), per_newton, turbine.ratings.speed / 2])
        loads = {name: gains[_LIMITS.index(name)] / most for name, most in self._most.items()}
        self._problem = EconomicProblem(self, setup, tower, energy.store, self._every * self._dt, loads)
        self._qp = SparseQP()
        # Pitching for the fore-aft mode also shakes the tower sideways, at nearly the same frequency.
        structure = collective_structure(turbine, turbine.operating_point(turbine.rated_wind_speed))
        side = COORDINATES.index("tower_ss")
        critical = 2 * math.sqrt(structure.stiffness[side, side] * structure.mass[side, side])
        ratio = self.side_damping if self.tower_weight and "tower_fa" not in turbine.locked else 0.0
        self._side_gain = -ratio * critical / (structure.roll * turbine.drivetrain.torque_gain)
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
        ramping_up, s.share = self._setpoints.share > s.share, self._setpoints.share
        targets, speed = self._targets, math.sqrt(energy)
        slowed = targets.speed < 1 and model.steady_state(wind, 0, targets.speed**2)[1] > 0.97 * s.share
        # The thrust that comes with a rising set-point is meant. Holding the tower against it would cost speed.
        mean_time = max(_RAMPING_MEAN_TIME, dt) if ramping_up else self.tower_mean_time
        s.mean_deflection += dt / mean_time * (deflection - s.mean_deflection)
        ratings, calm = self._turbine.ratings, 0.6 * self._turbine.rated_wind_speed
        slowest = float(np.interp(wind, [ratings.cut_in, calm], [1, self.least_speed])) * ratings.min_speed
        rated = min(targets.speed + self._setpoints.speed_trim / ratings.speed, targets.most_speed) ** 2
        least = rated if slowed else min(max(slowest / ratings.speed, targets.least_speed) ** 2, rated)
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
            ramping_up or slowed or not targets.least_speed < speed < targets.most_speed,
            slowed,
        )
        solution = self._qp.solve(self._problem.build(now))
        if solution.x is not None:
            self._solution = solution.x
            self._state.plan = solution.x[:-1].reshape(self.horizon, -1)
            first = self.plan[0]
            s.pitch_goal = model.pitch(wind, max(first[stage.ENERGY], 0.01), first[stage.ROTOR])
            if targets.min_pitch > -1 and s.pitch_goal < max(targets.min_pitch, self._best_pitch() + 0.01):
                s.pitch_goal = targets.min_pitch
            s.power_goal = first[stage.GENERATOR]
        return solution
