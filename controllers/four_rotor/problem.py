"""What every variant shares: the cost, the bounds, the sensors, and the course of one update."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from windloop.bridge import Command, Coordinator, Measurement, WindloopError
from windloop.bridge.settings import Positive
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.four_rotor import FourRotor
from windloop.controllers.models.four_rotor_structure import LOADS, ROTORS, each
from windloop.controllers.models.linear import positions
from windloop.controllers.mpc import Bound, Solution
from windloop.controllers.mpc.supervisor import Supervisor

T = TypeVar("T")


@dataclass(frozen=True)
class Tuning:
    """Each term of the cost is (signal / tolerance)². Shares are of one rotor's rated values."""

    speed: float = 0.02  # share
    power: float = 0.01  # share, of each rotor's error
    total_power: float = 0.01  # share, of their sum
    pitch_below_rated: float = 0.7  # deg
    pitch_rate: float = 0.6  # deg/s
    torque_rate: float = 0.02  # share per second
    bending: float = 6e6  # N·m, about the slow mean
    torsion: float = 2e6
    mean_corner: float = 0.15  # rad/s
    hub_rate: float = 0.05  # m/s
    overspeed: float = 1.1  # share
    overspeed_slack: float = 0.002
    trip_speed: float = 1.2

    # What the filters expect.
    drift: float = 0.3  # m/s in a second
    gust: float = 0.2  # m/s
    gust_time: float = 3.0  # s
    speed_noise: float = 0.001  # share
    acceleration_noise: float = 0.01  # m/s²


class FourRotorProblem(Coordinator):
    """A variant supplies the estimator and the optimizer, whose inputs are each rotor's pitch and torque rates.

    A rotor's ``power_error`` is in N·m: its torque less the target of ``Setpoints``, which above rated is rated
    power over speed. Their sum is then the miss of 20 MW.
    """

    period: Positive | None = 0.25
    load_weight: Positive = 1.0
    """Scales the cost of the tower's loads and motion."""
    _tuning = Tuning()

    def build(self, winds: Array) -> Sequence[str]:
        """Prepare for these wind speeds, and name the estimate's states."""
        raise NotImplementedError

    def correct(self, state: Array, measured: Array) -> Array:
        raise NotImplementedError

    def advance(self, state: Array) -> tuple[Array, Solution]:
        """Optimize. Returns the state that the next update expects, and the solve."""
        raise NotImplementedError

    def start(self, ms: Sequence[Measurement]) -> None:
        if len(ms) != len(ROTORS):
            raise WindloopError(f"{type(self).__name__} controls 4 rotors, not {len(ms)}. Set size = 4 in [group].")
        self._plant = FourRotor()
        self._turbine, self._dt, self._began = self._plant.turbine, self.period or ms[0].dt, ms[0].time
        self.limits = self.limits.or_else(self._turbine.ratings.limits)
        self._supervisors = [Supervisor(self._turbine, self.limits, self._dt, self._tuning.trip_speed) for _ in ms]
        self._flying = False

    def step(self, ms: Sequence[Measurement]) -> list[Command]:
        supervisors = self._supervisors
        ms = [supervisor.screen(m) for supervisor, m in zip(supervisors, ms, strict=True)]
        for supervisor in supervisors:
            supervisor.join(supervisors)
        overrides = [supervisor.override() for supervisor in supervisors]
        commands = None if any(overrides) else supervisors[0].guard(lambda: self._update(ms))
        self._flying = commands is not None
        if commands is None:
            commands = [given or supervisor.hold() for given, supervisor in zip(overrides, supervisors, strict=True)]
            cause = next((s for s, given in zip(supervisors, overrides, strict=True) if given), supervisors[0])
            self.log_solve(cause.status, 0.0, fallback=True)
        for i, supervisor in zip(ROTORS, supervisors, strict=True):
            for event in supervisor.events:
                self.log_event(f"rotor {i}: {event}")
        return commands

    def _take_over(self, ms: Sequence[Measurement]) -> None:
        plant, supervisors = self._plant, self._supervisors
        self._setpoints = [s.take_over(m, m.time == self._began) for s, m in zip(supervisors, ms, strict=True)]
        winds = np.array([setpoints.wind_speed for setpoints in self._setpoints])
        with threadpool_limits(1):
            states = self.build(winds)
        self._wind, self._pitch, self._torque = (
            positions(each(name), states, "state") for name in ("wind", "pitch_command", "torque_command")
        )
        loads, steady = plant.mechanics().select(outputs=LOADS), plant.steady_state(winds)
        known = dict(zip(loads.states, steady, strict=True))
        known |= zip([f"{name}_swing_mean" for name in LOADS], loads.c @ steady, strict=True)
        self._state = state = np.array([known.get(name, 0.0) for name in states])
        state[self._wind] = winds
        state[self._pitch], state[self._torque] = [s.pitch[0] for s in supervisors], [s.torque for s in supervisors]

    def _update(self, ms: Sequence[Measurement]) -> list[Command]:
        if not self._flying:
            self._take_over(ms)
        measured = np.ravel([(m.generator_speed, m.nacelle_acceleration[0]) for m in ms])
        state = self.correct(self._state, measured)
        winds = state[self._wind].tolist()
        for setpoints, m, wind, pitch in zip(self._setpoints, ms, winds, state[self._pitch].tolist(), strict=True):
            setpoints.update(wind, m.generator_speed, pitch)
        self._state, solution = self.advance(state)
        self.log(**dict(zip(each("wind_estimate"), winds, strict=True)))
        self.log_solve(solution.status, solution.seconds, fallback=(failed := solution.x is None))
        commands = map(Command, self._state[self._pitch].tolist(), self._state[self._torque].tolist())
        return [
            s.follow(command, failed, wind) for s, command, wind in zip(self._supervisors, commands, winds, strict=True)
        ]

    def _rates(self, solution: Solution) -> Array:
        return np.ravel([(s.safe_pitch_rate(), 0.0) for s in self._supervisors]) if solution.x is None else solution.x

    def _tolerances(self) -> dict[str, float]:
        t, turbine, by_load = self._tuning, self._turbine, self.load_weight**-0.5
        of_rotor = {
            "pitch_rate": math.radians(t.pitch_rate),
            "torque_rate": t.torque_rate * turbine.rated_torque,
            "speed_error": t.speed * turbine.ratings.speed,
            "pitch_error": math.radians(t.pitch_below_rated),
            "power_error": t.power * turbine.rated_torque,
            "hub_rate": t.hub_rate * by_load,
        }
        return _for_each(of_rotor) | {
            "total_power_error": t.total_power * turbine.rated_torque,
            "base_bending_swing": t.bending * by_load,
            "base_torsion_swing": t.torsion * by_load,
            "upper_torsion_swing": t.torsion * by_load,
        }

    def _bounds(self) -> dict[str, Bound]:
        t, limits, rated = self._tuning, self.limits, self._turbine.ratings.speed
        of_rotor = {
            "pitch_command": Bound(limits.min_pitch, limits.max_pitch, limits.max_pitch_rate),
            "torque_command": Bound(limits.min_torque, limits.max_torque, limits.max_torque_rate),
            "rotor_speed": Bound(high=t.overspeed * rated, slack=t.overspeed_slack * rated),
        }
        return _for_each(of_rotor)

    def _sensors(self) -> dict[str, float]:
        t, rated = self._tuning, self._turbine.ratings.speed * self._turbine.drivetrain.ratio
        return _for_each({"generator_speed": t.speed_noise * rated, "hub_acceleration": t.acceleration_noise})


def _for_each(values: dict[str, T]) -> dict[str, T]:
    return dict(zip(each(*values), [*values.values()] * len(ROTORS), strict=True))
