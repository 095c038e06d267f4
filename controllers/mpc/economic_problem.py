"""The convex program of Feng et al., laid out stage by stage. Units are those of ``EnergyModel``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import sparse

from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Setup
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import discretize
from windloop.controllers.turbine.actuator import pitch_actuator
from windloop.controllers.turbine.energy import PIECES, Slopes
from windloop.controllers.turbine.modal_tower import ModalTower

from .activity import Activity
from .solver import Solver
from .sparse import Pattern, SparseProblem

# A stage is the two power rates held over a step, the available power and the speed slack, and the state after it.
ROTOR_RATE, GENERATOR_RATE, AVAILABLE, SLACK, ROTOR, GENERATOR, DELIVERED, ENERGY, TOWER = range(9)
_CHORDS = np.array([0.0, 0.25, 0.7, 1.0, 1.4])  # of K, for the torque limit
_ROWS = ("available_power", "overspeed", "rated_speed", "least_speed", "pitch_command_rate")
_AMPLE = 0.2  # the spare power at which stored energy is worth nothing
_AMPLE_TORQUE = 1.1  # of rated
_RETURN = 0.0783  # rad of pitch travel, over which the excess on a bound must fade
_RAMPING = 20.0  # times the cost of speed, lest a rising set-point be met from the rotor's energy
_STEEPER = 100.0  # how much faster the slack grows beyond the overspeed limit than beyond rated speed


class EconomicSettings(Solver):
    """The settings of ``EconomicQP``. Costs are per second, where rated power earns 1: that is the paper's α₁."""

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
    least_speed_above_rated: Annotated[float, Field(ge=0, le=1), Range(0.9, 1, "of rated speed")] = 1.0
    """With wind to spare, speed under this costs as much as speed above rated does."""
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


@dataclass(frozen=True)
class Situation:
    """What changes from one solve to the next."""

    state: Array
    """Commanded rotor power, generator power, delivered rotor power, K, then modal positions and velocities."""
    slopes: Slopes
    intercepts: Array
    gradients: Array
    least_energy: float
    steady_energy: float
    steady_power: float
    mean_deflection: float
    gusts: Array
    """The thrust, in N, that the estimator expects over each step on top of the steady wind's."""
    most_power: float
    loads: Sequence[float]
    """The present value of each of the problem's ``loads``, as a share of its limit."""
    thrusts: Array
    """The steady thrust and the most that is possible, in shares of rated: two rows over rotor power, K and 1."""
    rated_energy: float
    """With the trim of the speed's set-point."""
    urgent: bool
    """Whether the power set-point is rising, which the plan does not foresee, or a feature demands a speed."""
    slowed: bool = False
    """Whether there is wind enough for a lowered speed set-point. Stored energy is then worth nothing."""


class EconomicProblem:
    """``store`` is ``EnergyModel``'s, and ``dt`` a step's seconds.

    ``loads`` are further limits: for each name, the share of its limit that a metre of deflection, a newton of thrust
    and K add. With ``thrust_bounds``, each situation must have ``thrusts``.
    """

    def __init__(
        self, given: EconomicSettings, setup: Setup, tower: ModalTower, store: float, dt: float, loads: dict[str, Array]
    ) -> None:
        turbine, limits, scales, steps = setup.turbine, setup.limits, setup.scales, given.horizon
        self._given, self._tower, self._store, self._dt, self._loads = given, tower, store, dt, loads
        a, b, c, _ = pitch_actuator(turbine.deck, turbine.rotor.lift_lag(turbine.ratings.speed) + given.flap_lag)
        self._lag = (c @ np.linalg.solve(a @ a, b)).item()  # the mean delay of the rotor's power and thrust
        # With torque held, a plan that lost power in each dip of speed would keep the rotor above rated.
        self._max_torque = limits.max_torque / turbine.rated_torque if setup.holds_power else _AMPLE_TORQUE
        self._max_torque_rate = limits.max_torque_rate / turbine.rated_torque
        self._max_pitch_rate = limits.max_pitch_rate
        damping, shapes = 0 if "tower_fa" in turbine.locked else given.tower_weight, tower.shape(given.heights)
        velocity_cost = given.tower_velocity_cost * damping / scales.tower_velocity**2
        self._modal_cost = velocity_cost * shapes.T * given.height_weights @ shapes
        self._deflection_cost = given.tower_deflection_cost * damping / scales.deflection**2
        self._pitch_cost = given.pitch_rate_cost * given.pitch_rate_weight / scales.pitch_rate**2
        self._top = tower.shape(1.0)
        # Modal coordinates are scaled so that the first is the top's deflection in m.
        self._scale = abs(self._top[0])
        self.width = TOWER + 2 * len(self._top)
        self._patterns: list[Pattern] = []
        # The inequalities and then the variables' bounds, as ``build`` lays them out. Blank ones are not reported.
        rows = [""] * PIECES + ["torque"] * (len(_CHORDS) - 1) + [*_ROWS]
        bounded = ["", "torque_rate", "", "", "", "power"] + [""] * (self.width - GENERATOR - 1)
        rows += [name for name in self._loads for _ in range(2)]
        if given.thrust_bounds:
            rows += ["least_thrust", "most_thrust"]
        self.names = [*rows * steps, *["terminal"] * 2 * (self.width - ENERGY), *bounded * steps, ""]
        self._named = np.flatnonzero(self.names)
        self._activity = Activity([name for name in self.names if name], [("rated_speed", 1.0), ("terminal", 1.0)])

    def activity(self, binding: Array, x: Array, everything: bool) -> Mapping[str, float]:
        """Slack is in shares of the rated kinetic energy or, at the end, metres of the tower's top if that is more."""
        return self._activity.columns(
            binding[self._named], np.array([x[SLACK : -1 : self.width].max(), x[-1]]), everything
        )

    def forget(self) -> None:
        """Lay the matrices out afresh, as a restart will."""
        self._patterns = []

    def build(self, now: Situation) -> SparseProblem:
        n, width, given, s = self._given.horizon, self.width, self._given, now.slopes
        modes, unit, energy = len(self._top), np.eye(width), now.state[ENERGY - ROTOR]
        a, b, drift, per_newton, thrust = self._dynamics(now)
        after, before = unit[ROTOR:] - b @ unit[:AVAILABLE], -a @ unit[ROTOR:]

        # Pitch moves only for the change of power that the change of speed does not bring by itself.
        pitch_rate = (
            unit[ROTOR_RATE] - s.power_by_energy * (unit[DELIVERED] - unit[GENERATOR]) / self._store
        ) / s.power_by_pitch
        torque = self._max_torque * np.sqrt(_CHORDS)  # P ≤ T_max·√K is concave, so chords lie inside it
        chord_slopes = np.diff(torque) / np.diff(_CHORDS)
        rows = np.vstack(
            [
                unit[AVAILABLE] - np.outer(now.gradients, unit[ENERGY]),
                unit[GENERATOR] - np.outer(chord_slopes, unit[ENERGY]),
                [
                    unit[ROTOR] - unit[AVAILABLE],
                    unit[ENERGY] - unit[SLACK] / _STEEPER,
                    unit[ENERGY] - unit[SLACK],
                    -unit[ENERGY] - unit[SLACK],
                    pitch_rate,
                ],
            ]
        )
        chord_tops = torque[:-1] - chord_slopes * _CHORDS[:-1]
        spare = (now.intercepts + now.gradients * now.steady_energy).min() / max(now.most_power, 0.1) - 1
        # With wind to spare, a slow rotor loses no power, and nothing else would hurry it back to rated speed.
        ample = given.least_speed_above_rated**2 * now.steady_energy
        least = np.interp(spare, [_AMPLE, 2 * _AMPLE], [now.least_energy, max(ample, now.least_energy)])
        of_speed = given.overspeed**2, now.rated_energy, -least
        upper = np.tile([*now.intercepts, *chord_tops, 0, *of_speed, self._max_pitch_rate], (n, 1))
        lower = np.full_like(upper, -np.inf)
        lower[:, -1] = -self._max_pitch_rate
        # A gust or the fit's error can leave the turbine outside a bound. It is given time to come back.
        fading = np.exp(-self._max_pitch_rate * self._dt * np.arange(1, n + 1) / _RETURN)
        rotor, generator = now.state[:2]
        upper[:, -5] += fading * max(rotor - (now.intercepts + now.gradients * energy).min(), 0)
        if energy > given.overspeed**2:  # beyond the fit's range, and no one wants more power there
            upper[:, -5] += 100
        upper[:, PIECES:-5] += fading[:, None] * max(generator - (chord_tops + chord_slopes * energy).min(), 0)

        soft = [self._load_rows(now, thrust)] if self._loads else []
        soft += [self._thrust_rows(now, fading)] if given.thrust_bounds else []
        for more, room in soft:  # they share the slack of speed
            rows, upper = np.vstack([rows, more - unit[SLACK] / _STEEPER]), np.hstack([upper, room])
            lower = np.hstack([lower, np.full_like(room, -np.inf)])

        steady = np.zeros(width)
        steady[ROTOR:ENERGY], steady[ENERGY] = now.steady_power, now.steady_energy
        steady[TOWER : TOWER + modes] = (
            self._top * self._scale * (thrust @ [now.steady_power, now.steady_energy, 1]) / self._tower.frequencies**2
        )
        ends = unit[ENERGY:]  # the paper's x: K and the tower

        # Well below rated, holding the tower against a gust would mean spilling the gust's energy.
        held = self._deflection_cost * np.interp(spare, [-0.3, 0], [0.1, 1])
        if spare > _AMPLE:  # a slowing rotor gains thrust, and pitching that away would stop it
            held *= np.interp(energy, [0.65, 0.8], [0.01, 1])
        fore_aft = unit[TOWER] * np.sign(self._top[0])
        hessian = self._pitch_cost * np.outer(pitch_rate, pitch_rate) + held * np.outer(fore_aft, fore_aft)
        hessian[GENERATOR_RATE, GENERATOR_RATE] += given.power_rate_cost
        hessian[SLACK, SLACK] += given.overspeed_squared_cost
        hessian[-modes:, -modes:] += self._modal_cost / self._scale**2
        # In a high wind, available power grows fast with speed. Its value must not pay for running above rated.
        slope = now.gradients[np.argmin(now.intercepts + now.gradients * now.rated_energy)]
        value = given.available_power_value
        if slope > 0 and given.overspeed_cost:
            value = min(value, given.overspeed_cost / 2 / slope)
        urgency = _RAMPING if now.urgent else 1.0
        gradient = urgency * given.overspeed_cost * unit[SLACK] - unit[GENERATOR] - value * unit[AVAILABLE]
        gradient -= 2 * held * now.mean_deflection * fore_aft

        low, high = np.full((n, width), -np.inf), np.full((n, width), np.inf)
        low[:, [SLACK, GENERATOR]] = 0
        high[:, GENERATOR] = now.most_power + fading * max(generator - now.most_power, 0)
        high[:, GENERATOR_RATE] = self._max_torque_rate * np.sqrt(energy)
        low[:, GENERATOR_RATE] = -high[:, GENERATOR_RATE]

        blocks = [
            (np.triu(2 * hessian),),
            (after, before),
            (rows, np.vstack([ends, -ends]), -np.ones((2 * len(ends), 1))),
        ]
        self._patterns = self._patterns or self._lay_out(blocks)
        hessians, dynamics, inequalities = (
            pattern.fill(*parts) for pattern, parts in zip(self._patterns, blocks, strict=True)
        )
        constants = drift + np.outer(now.gusts, per_newton)
        constants[0] += a @ now.state
        # Stored energy is worth power later, unless there is wind to spare. Pricing it at the end takes away the
        # gain from missing the steady state, so that a small penalty on the miss is already exact.
        gradients = np.tile(gradient, (n, 1))
        if given.terminal and not now.slowed:
            gradients[-1, ENERGY] -= self._store / self._dt * np.clip(1 - spare / _AMPLE, 0, 1)
        return SparseProblem(
            hessians,
            np.append(gradients, given.terminal_cost / self._dt if given.terminal else 1e-6),
            dynamics,
            constants.ravel(),
            inequalities,
            np.append(lower, np.full(2 * len(ends), -np.inf)),
            np.append(upper, [steady[ENERGY:], -steady[ENERGY:]]),
            np.append(low, 0),
            np.append(high, np.inf),
        )

    def _load_rows(self, now: Situation, thrust: Array) -> tuple[Array, Array]:
        """Rows, and their upper bounds at each step. Each load changes from its estimate as the plan does."""
        unit, gains = np.eye(self.width), np.array(list(self._loads.values()))
        causes = [unit[TOWER] * np.sign(self._top[0]), thrust[:2] @ unit[[DELIVERED, ENERGY]], unit[ENERGY]]
        loads = gains @ causes
        level = now.loads - loads[:, ROTOR:] @ now.state
        both = np.stack([loads, -loads], axis=1).reshape(-1, self.width)
        return both, np.tile(np.column_stack([1 - level, 1 + level]).ravel(), (self._given.horizon, 1))

    def _thrust_rows(self, now: Situation, fading: Array) -> tuple[Array, Array]:
        """The paper's Eq. 22: the commanded power may ask for no thrust below zero, or above what any pitch gives."""
        thrust, most = now.thrusts
        excess = np.array([-thrust, thrust - most])
        rows = excess[:, :2] @ np.eye(self.width)[[ROTOR, ENERGY]]
        return rows, np.outer(fading, np.maximum(rows[:, ROTOR:] @ now.state + excess[:, 2], 0)) - excess[:, 2]

    def _dynamics(self, now: Situation) -> tuple[Array, ...]:
        """The exact step, and the linear thrust in it."""
        s, modes, tower = now.slopes, len(self._top), self._tower
        thrust = s.linear_thrust(now.state[ENERGY - ROTOR])
        rotor, generator, delivered, energy, *rest = np.eye(self.width - ROTOR + 4)
        position, velocity, (rotor_rate, generator_rate, one, gust) = np.split(np.array(rest), [modes, 2 * modes])
        force = gust + thrust @ [delivered, energy, one] - s.thrust_by_wind * self._top @ velocity / self._scale
        acceleration = np.outer(self._top * self._scale, force) - (tower.frequencies**2)[:, None] * position
        acceleration -= (2 * tower.dampings * tower.frequencies)[:, None] * velocity
        flows = [rotor_rate, generator_rate, (rotor - delivered) / self._lag, (delivered - generator) / self._store]
        change = np.vstack([flows, velocity, acceleration])
        a, b = discretize(change[:, :-4], change[:, -4:], self._dt)
        return a, b[:, :2], b[:, 2], b[:, 3], thrust

    def _lay_out(self, blocks: list[tuple[Array, ...]]) -> list[Pattern]:
        """The last variable is the terminal slack, whose cost is an exact penalty."""
        n, width = self._given.horizon, self.width
        each, previous, last = sparse.eye(n), sparse.eye(n, k=-1), sparse.eye(1, n, n - 1)

        def widened(matrix: Any, rows: int = 0) -> Any:
            matrix = matrix.tocsr()
            matrix.resize(matrix.shape[0] + rows, n * width + 1)
            return matrix

        # A slope that happens to be zero now will not be later.
        (hessian,), (after, before), (rows, ends, slack) = ([abs(block) for block in group] for group in blocks)
        curved = PIECES + len(_CHORDS) - 1
        rows[:curved, ENERGY] = rows[curved + len(_ROWS) :, ENERGY] = 1
        if self._given.thrust_bounds:
            rows[-2:, ROTOR] = 1
        return [
            Pattern(lambda h: widened(sparse.kron(each, h), 1), hessian),
            Pattern(lambda a, b: widened(sparse.kron(each, a) + sparse.kron(previous, b)), after, before),
            Pattern(
                lambda r, e, s: sparse.bmat([[sparse.kron(each, r), None], [sparse.kron(last, e), s]]),
                rows,
                ends,
                slack,
            ),
        ]
