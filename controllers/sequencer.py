"""An MPC's step: screen the sensors, take the orders, decide who is in control, run that loop, and log it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from windloop.bridge import Command, Measurement, WindloopError
from windloop.bridge.controller import ControllerBase, Snapshot

from .design import Feature, Part, Status
from .estimation.estimator import Handover
from .loop import Loop, LoopState
from .mpc.solver import Solver
from .state import State
from .supervision.demands import Demands, DemandsState
from .supervision.orders import STOP, OrdersState, check_orders, take_orders, waits
from .supervision.setpoints import SetpointsState
from .supervision.supervisor import RUNNING, STOPPING, Supervisor, SupervisorState

if TYPE_CHECKING:
    from .stop import PlannedStop

_MOST_SAVED = 3  # failed solves of a run
_SIZES, _STATES = "design.turbine", "design.states"  # beside the state in a snapshot, to tell that it still fits


@dataclass(slots=True)
class MPCState(State):
    supervisors: dict[str, SupervisorState]
    """By rotor, as are the set-points."""
    setpoints: dict[str, SetpointsState]
    loops: dict[str, LoopState]
    """By mode. That of a planned stop appears when the first one begins."""
    began: float
    orders: OrdersState = field(default_factory=OrdersState)
    first: bool = True
    last_mode: str = ""
    """The mode of the last update, if an MPC was in control of it."""
    solved_mode: str = ""
    saved_solves: int = 0
    demands: dict[str, DemandsState] = field(default_factory=dict)
    """By rotor, if any feature has an ``operate``."""


class Sequencer:
    """Runs a loop under one supervisor for each rotor. While any of them overrides it, no rotor gets its commands."""

    def __init__(self, loop: Loop, settings: Mapping[str, Any], now: float) -> None:
        setup, setpoints = loop.problem.setup, loop.problem.setpoints
        numbers = [str(i + 1) for i in range(len(setpoints))]
        self.loop, self.setpoints, self.settings, self._dt = loop, setpoints, settings, setup.dt
        self.supervisors = [Supervisor(setup, settings["trip_speed"]) for _ in numbers]
        if "plan_stops" in settings:
            supervisor = self.supervisors[0]
            supervisor.planned = settings["plan_stops"] and not setup.turbine.floats  # the plan is for a clamped tower
            supervisor.stop_rate = setup.limits.max_pitch_rate * (0.5 if supervisor.planned else 1)
        self._prefixes = [f"rotor {i}: " for i in numbers] if len(numbers) > 1 else [""]
        self._columns = [f"wind_estimate_{i}" for i in numbers] if len(numbers) > 1 else ["wind_estimate"]
        self._stop: PlannedStop | None = None
        self.state = MPCState(
            {i: each.state for i, each in zip(numbers, self.supervisors, strict=True)},
            {i: each.state for i, each in zip(numbers, setpoints, strict=True)},
            {RUNNING: loop.state},
            now,
        )
        self._demands: Demands | None = None
        if operating := [f for f in loop.problem.features if type(f).operate is not Feature.operate]:
            if len(numbers) > 1:
                raise WindloopError(f"{type(operating[0]).__name__}: operate() is for a single rotor. Leave it out.")
            self._demands = Demands(operating, setup, self.supervisors[0], setpoints[0])
            self.state.demands["1"] = self._demands.state

    def step(self, controller: ControllerBase, ms: Sequence[Measurement]) -> list[Command]:
        supervisors, leader = self.supervisors, self.supervisors[0].state
        ms = list(map(Supervisor.screen, supervisors, ms))
        self._take_orders(controller, ms[0].time)
        if len(supervisors) > 1:
            for supervisor in supervisors:
                supervisor.join(supervisors)
        overrides = list(map(Supervisor.override, supervisors))
        commands = None
        if not any(overrides):
            try:
                commands = self._run(controller, ms)
            except (ArithmeticError, RuntimeError, ValueError) as error:
                supervisors[0].count_failure(True, f"solver failure ({type(error).__name__})")
        self.state.last_mode = "" if commands is None else leader.mode
        if commands is None:
            commands = [given or supervisor.hold() for given, supervisor in zip(overrides, supervisors, strict=True)]
            cause = next((s for s, given in zip(supervisors, overrides, strict=True) if given), supervisors[0])
            if not (cause.state.ordered and any(overrides)):
                controller.log_solve(cause.status, 0.0, fallback=True)
        if self._demands:
            status = self._status(controller, ms[0], self._demands)
            commands[0].yaw_rate = self._demands.update(ms[0], status).yaw_rate
        if leader.mode != RUNNING:
            controller.log(mode=leader.mode)
        for i, supervisor in enumerate(supervisors):
            for event in supervisor.events:
                controller.log_event(self._prefixes[i] + event)
        return commands

    def snapshot(self) -> Snapshot | None:
        """None if the estimator or the solver is a user's, since their state is not known."""
        loop, problem = self.loop, self.loop.problem
        if not all(map(_built_in, (loop.estimator, loop.solver, *self.setpoints))):
            return None
        loop.solver.forget()  # so that this run and a restarted one go on alike, to the last bit
        if self._stop:
            self._stop.loop.solver.forget()
        own = {i: part for i, part in enumerate((problem.plant, *problem.features)) if not _built_in(part)}
        return Snapshot(dict(self.settings), self.state.arrays() | self._marks(), own)

    def load(self, arrays: Mapping[str, Any]) -> None:
        """Go on from a snapshot's arrays, unless the turbine's files have changed since."""
        saved, marks = dict(arrays), self._marks()
        sizes, states = saved.pop(_SIZES), saved.pop(_STATES)
        if not (np.array_equal(states, marks[_STATES]) and np.allclose(sizes, marks[_SIZES], rtol=1e-6, atol=0)):
            raise WindloopError("the deck, its turbine file or its model has changed since. Put them back.")
        if any(name.startswith(f"loops.{STOPPING}.") for name in saved):
            self._planned_stop()
        self.state.load(saved)

    def _marks(self) -> dict[str, Any]:
        problem = self.loop.problem
        return {_SIZES: np.array(problem.plant.sizes(problem.setup)), _STATES: np.array(self.loop.estimator.states)}

    def _planned_stop(self) -> "PlannedStop":
        if self._stop is None:
            from .stop import PlannedStop  # most runs never stop, and so need no CasADi

            self._stop = PlannedStop(self.loop.problem.setup, self.settings)
            self.state.loops[STOPPING] = self._stop.loop.state
        return self._stop

    def _status(self, controller: Any, m: Measurement, demands: Demands) -> Status:
        running, estimate = self.state.last_mode == RUNNING, self.loop.estimator
        name = self.loop.problem.plant.rotors[0].wind
        wind = demands.wind_speed(estimate.values(name)[0]) if running else m.hub_wind_speed
        return Status(running, wind, controller.power_setpoint, math.radians(controller.yaw_offset_deg), estimate)

    def _take_orders(self, controller: Any, now: float) -> None:
        state = self.state
        if state.first:
            check_orders(controller)
        share, order = take_orders(state.orders, controller, now)
        if state.first:  # it has nothing to ramp from
            state.first = False
            for supervisor, setpoints in zip(self.supervisors, self.setpoints, strict=True):
                setpoints.state.share = share
                if waits(controller, now):
                    supervisor.wait()
        if order:
            for supervisor in self.supervisors:
                supervisor.obey(order)
        if self._demands:
            share = min(share, self._demands.state.targets.power)
            if order == STOP:  # only the operator ends that stop
                self._demands.state.paused = False
        for each in state.setpoints.values():
            each.derated = each.derated or share < 1
            if each.share != share:
                most = controller.power_ramp * self._dt
                each.share = min(max(share, each.share - most), each.share + most)
        if (ramped := self.setpoints[0].state.share) != 1:
            controller.log(power_setpoint=ramped)

    def _run(self, controller: ControllerBase, ms: Sequence[Measurement]) -> list[Command]:
        state, supervisors = self.state, self.supervisors
        age, mode = ms[0].time - state.began, supervisors[0].state.mode
        # OpenFAST starts with straight blades and its pitch filter at zero: believe the sensors gradually.
        trust = 1.0 if age > 4 else max(age - 1, 0) / 3
        if mode == STOPPING:
            stop = self._planned_stop()
            if state.last_mode != mode:
                stop.reset(ms[0], supervisors[0], self.loop.estimator if state.last_mode == RUNNING else None)
            solver, (commands, winds, solution) = stop.loop.solver, stop.update(ms, supervisors[0], trust)
        else:
            if state.last_mode != mode:
                self._take_over(ms, first=not age)
            solver, (commands, winds, solution) = self.loop.solver, self.loop.update(ms, supervisors, trust)
        controller.log(**dict(zip(self._columns, winds, strict=True)))
        failed = solution is not None and solution.x is None
        if solution:
            controller.log_solve(solution.status, solution.seconds, fallback=failed)
            if failed:
                self._save(controller, solver)
            elif activity := solver.activity(state.solved_mode != mode):  # the first row names every constraint
                controller.log(**activity)
                state.solved_mode = mode
            for each in state.setpoints.values():
                each.yielding = not failed and solver.yielding
        return list(map(Supervisor.follow, supervisors, commands, [failed] * len(ms), winds))

    def _take_over(self, ms: Sequence[Measurement], *, first: bool) -> None:
        rotors = []
        for supervisor, setpoints, m in zip(self.supervisors, self.setpoints, ms, strict=True):
            supervisor.take_over(m, setpoints, first=first)
            rotors.append(Handover(setpoints, supervisor.mean_pitch, supervisor.state.torque, m.rotor_speed))
        self.loop.reset(ms, rotors)

    def _save(self, controller: ControllerBase, solver: Solver) -> None:
        if controller._root and self.state.saved_solves < _MOST_SAVED and (qp := solver.last_qp()):
            self.state.saved_solves += 1
            try:
                qp.save(path := Path(f"{controller._root}.failed-solve-{self.state.saved_solves}.npz"))
            except OSError as error:  # no reason to lose the run
                controller.log_event(f"a failed solve could not be saved: {error.strerror}")
            else:
                controller.log(saved_solve=path.name)


def _built_in(part: Part) -> bool:
    return type(part).__module__.startswith(f"{__package__}.")
