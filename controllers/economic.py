"""Tower-damping economic MPC, after Feng et al. (IEEE CDC, 2022)."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.settings import NonNegative, Positive

from .collective import CollectiveDesign, Tuning
from .models.actuator import pitch_actuator
from .models.arrays import Array
from .models.collective import COORDINATES, collective_structure
from .models.energy import EnergyModel
from .models.linear import LinearModel
from .models.modal_tower import modal_tower
from .mpc import economic_problem as stage
from .mpc.economic_problem import EconomicProblem, Situation, Weights
from .mpc.higher_modes import HigherModes
from .mpc.qp import Solution
from .mpc.scheduled import Node
from .mpc.sparse import SparseQP

_SEEN = (
    "pitch",
    "pitch_command",
    "torque",
    "rotor_speed",
    "generator_speed",
    "tower_fa",
    "tower_fa_rate",
    "tower_ss_rate",
)
_SLOW = 0.93  # share of rated speed


@dataclass(frozen=True)
class EconomicTuning(Tuning):
    """Costs per second, where rated power earns 1."""

    available: float = 0.005
    generator_cost: float = 3.0  # per (share of rated power per s)²
    pitch_cost: float = 0.738  # per pitch rate², in the turbine's ``Scales``
    overspeed_cost: float = 0.01  # per share of rated energy
    overspeed_squared: float = 0.17
    tower_cost: float = 0.253  # per sway rate², likewise
    swing_cost: float = 3.15  # per sway²
    terminal_cost: float = 1.4
    least_speed: float = 1.25  # times the minimum speed, near which the tower meets 3P
    flap_lag: float = 0.23  # s
    side_damping: float = 0.002  # the damping ratio that the torque adds to the tower, sideways
    bias_time: float = 3.0  # s
    mean_time: float = 10.0  # s

    # The model has a rigid rotor in a settled wake. These factors on its thrust make up for that.
    by_pitch: float = 1.23
    by_wind: float = 0.75
    by_push: float = 1.3


class EconomicMPC(CollectiveDesign):
    """Makes the most power for the least tower motion, by a convex program in the rotor's kinetic energy."""

    horizon: Annotated[int, Field(ge=2, le=2000)] = 50
    """Steps in the horizon."""
    step_time: Positive = 0.2
    """Seconds in a step, and between solves. The estimator and the generator's torque follow at ``period``."""
    modes: Annotated[int, Field(ge=1, le=8)] = 1
    """Fore-aft modes in the tower's model."""
    heights: tuple[Annotated[float, Field(gt=0, le=1)], ...] = (1.0, 0.72)
    """Where tower velocity is costed, as shares of the height."""
    height_weights: tuple[NonNegative, ...] = (1.0, 0.2)
    """The weight of each height."""
    tower_weight: NonNegative = 1.0
    """Scales the cost of tower motion. Zero turns the damping off."""
    pitch_rate_weight: Positive = 1.0
    """Scales the cost of changing the rotor's power by pitch."""
    terminal: bool = True
    """Whether the horizon must end at the optimal steady state."""
    overspeed: Positive = 1.08
    """The share of rated speed beyond which the cost of speed rises steeply."""
    thrust_limit: Positive = 0.95
    """Round rated wind, pitch is kept high enough to hold steady thrust under this share of its peak."""

    _tuning: EconomicTuning = EconomicTuning(drift=0.9, push=0.9, ripple=0.55)

    def build(self, m: Measurement) -> None:
        if len(self.heights) != len(self.height_weights) or not self.heights:
            raise WindloopError("economic-mpc: give one of height_weights for each of one or more heights.")
        super().build(m)
        turbine, limits, t = self._turbine, self.limits, self._tuning
        self._every = max(1, round(self.step_time / self._dt))
        self._energy = energy = EnergyModel(turbine, self.thrust_limit)
        self._tower = tower = modal_tower(turbine, self.modes)
        self._higher = HigherModes(tower, self._dt) if self.modes > 1 else None
        shapes = tower.shape(self.heights)
        damping = self.tower_weight * ("tower_fa" not in turbine.locked)
        weights = Weights(
            t.available,
            t.generator_cost,
            t.pitch_cost * self.pitch_rate_weight / self._scales.pitch_rate**2,
            t.overspeed_cost,
            t.overspeed_squared,
            t.tower_cost * damping / self._scales.sway_rate**2 * shapes.T * self.height_weights @ shapes,
            t.swing_cost * damping / self._scales.sway**2,
            t.terminal_cost * self.terminal,
        )
        a, b, c, _ = pitch_actuator(turbine.deck, turbine.rotor.lift_lag(turbine.ratings.speed) + t.flap_lag)
        lag = (c @ np.linalg.solve(a @ a, b)).item()  # the mean delay
        torque = limits.max_torque / turbine.rated_torque, limits.max_torque_rate / turbine.rated_torque
        bounds = *torque, limits.max_pitch_rate, self.overspeed
        self._problem = EconomicProblem(tower, energy.store, lag, self._every * self._dt, self.horizon, weights, bounds)
        self._qp = SparseQP()
        # Pitching for the fore-aft mode also shakes the tower sideways, at nearly the same frequency.
        structure, side = (
            collective_structure(turbine, turbine.operating_point(turbine.rated_wind_speed)),
            COORDINATES.index("tower_ss"),
        )
        critical = 2 * math.sqrt(structure.stiffness[side] * structure.mass[side, side])
        self._side_gain = -t.side_damping * bool(damping) * critical / (structure.roll * turbine.drivetrain.torque_gain)
        self._seen = {node.wind_speed: node.model.select(outputs=_SEEN) for node in self._nodes}
        self._forecasts = {node.wind_speed: self._forecast(node.model) for node in self._nodes}

    def reset(self, m: Measurement, pitch: float, torque: float) -> None:
        super().reset(m, pitch, torque)
        self._left, self._bias, self._mean_deflection, self._power = 0, 0.0, math.nan, math.nan

    def optimizer(self, *_: object) -> None:
        return None

    def rates(self, node: Node, x: Array, m: Measurement) -> tuple[Array | None, Solution | None]:
        seen, limits, turbine = self._seen[node.wind_speed], self.limits, self._turbine
        felt, pitch, torque, rotor_speed, generator_speed, deflection, velocity, sideways = (
            seen.y0 + seen.c @ x
        ).tolist()
        speed = max(turbine.mean_speed(rotor_speed, generator_speed) / turbine.ratings.speed, 0.1)
        higher = self._higher.update(m) if self._higher else np.zeros((2, 0))
        if math.isnan(self._power):
            self._power, self._mean_deflection = torque / turbine.rated_torque * speed, deflection
        solution = None
        if not self._left:
            wind = self._tables_wind(node, min(max(node.wind_speed + x[self._wind], 1.5), 44.0), speed, felt)
            solution = self._plan(
                wind,
                speed**2,
                felt,
                pitch,
                np.hstack([[[deflection], [velocity]], higher]),
                self._forecasts[node.wind_speed] @ x,
            )
            if solution.x is None:
                return None, solution
            self._left = self._every
        self._power += (self._power_goal - self._power) / self._left
        goals = np.array([pitch + (self._pitch_goal - pitch) / self._left, self._power / speed * turbine.rated_torque])
        goals[1] += self._side_gain * sideways
        self._left -= 1
        goals = np.clip(goals, [limits.min_pitch, limits.min_torque], [limits.max_pitch, limits.max_torque])
        fastest = np.array([limits.max_pitch_rate, limits.max_torque_rate])
        return np.clip((goals - [pitch, torque]) / self._dt, -fastest, fastest), solution

    def _tables_wind(self, node: Node, wind: float, speed: float, pitch: float) -> float:
        """The wind in which the rotor's tables give the torque that the linear filter believes in.

        For a slow rotor in a high wind the filter's own is too high, and pitching for it slows the rotor further.
        """
        turbine = self._turbine
        if node.wind_speed < turbine.rated_wind_speed or speed > _SLOW:
            return wind
        tables, point = turbine.rotor.tables, turbine.operating_point(node.wind_speed)
        steady, now = (point.wind_speed, point.rotor_speed, point.pitch), (speed * turbine.ratings.speed, pitch)
        believed = tables.torque(*steady) + tables.slopes(*steady)[1] @ np.subtract((wind, *now), steady)
        winds = np.linspace(0.5 * wind, 1.2 * wind, 30)
        matched = np.interp(believed, np.maximum.accumulate(tables.torque(winds, *now)), winds)
        return float(np.interp(speed, [_SLOW - 0.05, _SLOW], [min(matched, 44.0), wind]))

    def _forecast(self, model: LinearModel) -> Array:
        """From the estimate to the passing wind and the push on the tower, indexed [step, which, state]."""
        rows = np.array(
            [[name in names for name in model.states] for names in (("gust", "ripple", "ripple_6p"), ("push",))], float
        )
        step = np.linalg.matrix_power(model.a, self._every)
        forecast = [rows @ model.a]
        while len(forecast) < self.horizon:
            forecast.append(forecast[-1] @ step)
        return np.array(forecast)

    def _plan(self, wind: float, energy: float, felt: float, pitch: float, tower: Array, gusts: Array) -> Solution:
        model, t, dt = self._energy, self._tuning, self._every * self._dt
        slopes, top = model.slopes(wind, energy, felt), self._tower.shape(1.0)
        deflection = tower[0, 0]
        tower[:, 0] *= np.sign(top[0])
        tower[:, 1:] *= abs(top[0])
        # What the table misses of the thrust would look like a step that sets the tower swinging.
        held = deflection * (self._tower.frequencies[0] / top[0]) ** 2
        self._bias += dt / t.bias_time * (held - slopes.thrust - self._bias)
        self._mean_deflection += dt / t.mean_time * (deflection - self._mean_deflection)
        ratings, calm = self._turbine.ratings, 0.6 * self._turbine.rated_wind_speed
        slowest = float(np.interp(wind, [ratings.cut_in, calm], [1, t.least_speed])) * ratings.min_speed
        least = (slowest / ratings.speed) ** 2
        by_pitch, by_wind = t.by_pitch * slopes.thrust_by_pitch, t.by_wind * slopes.thrust_by_wind
        now = Situation(
            np.array([model.power(wind, energy, pitch), self._power, slopes.power, energy, *tower.ravel()]),
            slopes._replace(thrust=slopes.thrust + self._bias, thrust_by_pitch=by_pitch, thrust_by_wind=by_wind),
            *model.available(wind),
            least,
            *model.steady_state(wind, least),
            self._mean_deflection,
            gusts @ [by_wind, t.by_push],
        )
        solution = self._qp.solve(self._problem.build(now))
        if solution.x is not None:
            self.plan = solution.x[:-1].reshape(self.horizon, -1)
            first = self.plan[0]
            self._pitch_goal = model.pitch(wind, max(first[stage.ENERGY], 0.01), first[stage.ROTOR])
            self._power_goal = first[stage.GENERATOR]
        return solution
