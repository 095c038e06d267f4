"""What every variant shares: the cost, the bounds, the sensors, and the course of one update."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from windloop.bridge import Case, Command, Coordinator, Measurement, WindloopError
from windloop.bridge.ranges import Range, adopt_settings
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Terms
from windloop.controllers.models import LinearModel, blocks
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.linear import positions
from windloop.controllers.mpc import Bound, LinearMPC, Solution
from windloop.controllers.supervision.course import Course, Optimizer, Update
from windloop.controllers.supervision.orders import Orders, shut_down, start_up
from windloop.controllers.supervision.setpoints import Setpoints
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import FOUR_ROTOR

from .plant import FourRotor
from .structure import LOADS, ROTORS, each

T = TypeVar("T")


class FourRotorProblem(Coordinator):
    """A variant supplies the estimator and the optimizer, whose inputs are each rotor's pitch and torque rates.

    A rotor's ``torque_error`` is in N·m: its torque less the target of ``Setpoints``, which above rated is rated
    power over speed. Their sum is then the error of the total power.
    """

    period: Annotated[Positive | None, Range(0.1, 0.5, "s", tuned=False)] = 0.25
    load_weight: Annotated[Positive, Range(0.25, 4)] = 1.0
    """Scales the cost of the tower's loads and motion."""
    hold: Literal["power", "torque"] = "power"
    """What each rotor holds above rated wind."""
    speed_tolerance: Annotated[Positive, Range(0.01, 0.06, "of rated speed")] = 0.02
    """Tolerance on each rotor's speed, above rated."""
    power_tolerance: Annotated[Positive, Range(0.003, 0.05, "of one rotor's rated power")] = 0.01
    """Tolerance on each rotor's power."""
    total_power_tolerance: Annotated[Positive, Range(0.003, 0.05, "of one rotor's rated power")] = 0.01
    """Tolerance on the total power."""
    pitch_tolerance_below_rated: Annotated[Positive, Range(0.2, 2, "deg")] = 0.7
    """Tolerance on the difference from fine pitch, below rated."""
    pitch_rate_tolerance: Annotated[Positive, Range(0.2, 2, "deg/s")] = 0.6
    """Tolerance on the pitch rate."""
    torque_rate_tolerance: Annotated[Positive, Range(0.005, 0.1, "of rated torque per s")] = 0.02
    """Tolerance on the torque's rate."""
    bending_tolerance: Annotated[Positive, Range(2e6, 2e7, "N·m")] = 6e6
    """Tolerance on the tower-base bending moment, about its slow mean."""
    torsion_tolerance: Annotated[Positive, Range(5e5, 8e6, "N·m")] = 2e6
    """Tolerance on the tower's torsion moments, about their slow means."""
    tower_mean_corner: Annotated[Positive, Range(0.04, 0.6, "rad/s")] = 0.15
    """The corner of the filter that gives the slow mean of the tower's deflection and loads."""
    hub_velocity_tolerance: Annotated[Positive, Range(0.015, 0.2, "m/s")] = 0.05
    """Tolerance on each hub's fore-aft velocity."""
    overspeed: Annotated[Positive, Range(1.02, 1.15, "of rated speed", tuned=False)] = 1.1
    """The soft limit on rotor speed."""
    overspeed_slack: Annotated[Positive, Range(0.0005, 0.01, "of rated speed", tuned=False)] = 0.002
    """The excess over ``overspeed`` that costs as much as one tolerance for a second."""
    trip_speed: Annotated[float, Field(gt=1), Range(1.1, 1.3, "of rated speed", tuned=False)] = 1.2
    """The overspeed at which the blades feather for the rest of the run."""
    wind_drift: Annotated[Positive, Range(0.1, 1, "m/s in a second")] = 0.3
    """The process noise of each rotor's mean wind."""
    gust_size: Annotated[Positive, Range(0.05, 1, "m/s")] = 0.2
    """The standard deviation of short gusts."""
    gust_time: Annotated[Positive, Range(0.5, 10, "s")] = 3.0
    """The correlation time of short gusts."""
    gust_3p: Annotated[NonNegative, Range(0.05, 1, "m/s")] = 0.0
    """The standard deviation of the wind's part at 3P, which the blades make as they pass through gusts."""
    gust_3p_width: Annotated[Positive, Range(0.05, 0.5)] = 0.15
    """The damping ratio of that band."""
    speed_noise: Annotated[Positive, Range(0.0002, 0.005, "of rated speed")] = 0.001
    """The measurement noise of speed."""
    acceleration_noise: Annotated[Positive, Range(0.003, 0.1, "m/s²")] = 0.01
    """The measurement noise of the hubs' accelerations."""
    acceleration_drift: Annotated[NonNegative, Range(0.0002, 0.005, "m/s² in a second", tuned=False)] = 0.0005
    """The process noise of each accelerometer's bias. More learns it sooner."""
    trim_gain: Annotated[NonNegative, Range(0.05, 0.5, "per revolution", tuned=False)] = Setpoints.trim_gain
    """The share of a steady error of speed or torque that is trimmed away in a revolution of the rotor."""

    needs_turbine = True
    _mpc: Optimizer
    shut_down, start_up = shut_down, start_up

    @classmethod
    def check_case(cls, case: Case) -> None:
        cls._plant_of(case)

    @classmethod
    def _plant_of(cls, case: Case) -> FourRotor:
        """Without a deck, the turbine is the built-in simulator's."""
        if case.deck is None:
            return FourRotor()
        turbine = Turbine.of(case)
        if (count := len(turbine.deck.rotors)) != len(ROTORS):
            raise WindloopError(
                f"{case.deck}: {cls.__name__} controls 4 rotors, and this deck has {count}. Use another controller, "
                f"or a deck with NRotors = 4, such as {FOUR_ROTOR}."
            )
        return FourRotor(turbine)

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
        self._plant = self._plant_of(self.case)
        self._turbine, self._dt = self._plant.turbine, self.period or ms[0].dt
        self.limits, self._setpoints = (
            self.limits.or_else(self._turbine.ratings.limits),
            [Setpoints(hold=self.hold, trim_gain=self.trim_gain) for _ in ms],
        )
        self._course = Course(self._turbine, self.limits, self._dt, self.trip_speed, self._setpoints, ms[0].time)

    def step(self, ms: Sequence[Measurement]) -> list[Command]:
        return self._course.step(self, ms, self._reset, self._update)

    def _reset(self, ms: Sequence[Measurement]) -> None:
        plant, supervisors = self._plant, self._course.supervisors
        winds = np.array([setpoints.wind_speed for setpoints in self._setpoints])
        with threadpool_limits(1):
            states = self.build(winds)
        self._wind, self._pitch, self._torque = (
            positions(each(name), states, "state") for name in ("wind", "pitch_command", "torque_command")
        )
        loads, steady = plant.mechanics().select(outputs=LOADS), plant.steady_state(winds)
        known = dict(zip(loads.states, steady, strict=True))
        known |= zip([f"{name}_change_mean" for name in LOADS], loads.c @ steady, strict=True)
        self._state = state = np.array([known.get(name, 0.0) for name in states])
        state[self._wind] = winds
        state[self._pitch], state[self._torque] = [s.pitch[0] for s in supervisors], [s.torque for s in supervisors]

    def _update(self, ms: Sequence[Measurement], trust: float) -> Update:
        measured = np.ravel([(m.generator_speed, m.nacelle_acceleration[0]) for m in ms])
        state = self.correct(self._state, measured)
        winds = state[self._wind].tolist()
        for k, (setpoints, m) in enumerate(zip(self._setpoints, ms, strict=True)):
            pitch, torque = state.item(self._pitch[k]), state.item(self._torque[k])
            setpoints.update(winds[k], m.generator_speed, pitch, torque, linear=isinstance(self._mpc, LinearMPC))
        self._state, solution = self.advance(state)
        commands = list(map(Command, self._state[self._pitch].tolist(), self._state[self._torque].tolist()))
        return Update(commands, winds, solution, self._mpc)

    def _rates(self, solution: Solution) -> Array:
        return (
            np.ravel([(s.safe_pitch_rate(), 0.0) for s in self._course.supervisors])
            if solution.x is None
            else solution.x
        )

    def _tolerances(self) -> dict[str, float]:
        turbine, by_load = self._turbine, self.load_weight**-0.5
        of_rotor = {
            "pitch_rate": math.radians(self.pitch_rate_tolerance),
            "torque_rate": self.torque_rate_tolerance * turbine.rated_torque,
            "speed_error": self.speed_tolerance * turbine.ratings.speed,
            "pitch_error": math.radians(self.pitch_tolerance_below_rated),
            "torque_error": self.power_tolerance * turbine.rated_torque,
            self._plant.structure.motion: self.hub_velocity_tolerance * by_load,
        }
        return _for_each(of_rotor) | {
            "total_torque_error": self.total_power_tolerance * turbine.rated_torque,
            "base_bending_change": self.bending_tolerance * by_load,
            "base_torsion_change": self.torsion_tolerance * by_load,
            "upper_torsion_change": self.torsion_tolerance * by_load,
        }

    def _bounds(self) -> dict[str, Bound]:
        limits, rated = self.limits, self._turbine.ratings.speed
        of_rotor = {
            "pitch_command": Bound(limits.min_pitch, limits.max_pitch, limits.max_pitch_rate),
            "torque_command": Bound(limits.min_torque, limits.max_torque, limits.max_torque_rate),
            "rotor_speed": Bound(high=self.overspeed * rated, slack=self.overspeed_slack * rated),
        }
        return _for_each(of_rotor)

    def _sensors(self) -> dict[str, float]:
        rated = self._turbine.ratings.speed * self._turbine.drivetrain.ratio
        noises = _for_each({"generator_speed": self.speed_noise * rated, "hub_acceleration": self.acceleration_noise})
        return Terms(sensors=noises, biases=dict.fromkeys(each("hub_acceleration"), self.acceleration_drift)).measured

    def _biases(self) -> list[LinearModel]:
        names = each("hub_acceleration") if self.acceleration_drift else []
        return [block for name in names for block in blocks.biased_sensor(name, self.acceleration_drift)]


adopt_settings(FourRotorProblem, [Orders()], [])


def _for_each(values: dict[str, T]) -> dict[str, T]:
    return dict(zip(each(*values), [*values.values()] * len(ROTORS), strict=True))
