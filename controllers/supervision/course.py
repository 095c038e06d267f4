"""The course of one update, which every MPC shares: screen the sensors, decide who is in charge, solve, report."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from windloop.bridge import Command, Limits, Measurement
from windloop.bridge.controller import Law
from windloop.controllers.mpc.qp import Solution
from windloop.controllers.mpc.saved import SavedQP
from windloop.controllers.turbine import Turbine

from .orders import Orders
from .setpoints import Setpoints
from .supervisor import RUNNING, STOPPING, Supervisor

_MOST_SAVED = 3  # failed solves of a run


class Optimizer(Protocol):
    @property
    def yielding(self) -> bool:
        """Whether the last plan passes a soft limit."""

    def activity(self, everything: bool = False) -> Mapping[str, float]:
        """The last solve's columns of the log: ``active_NAME`` and ``slack_NAME``. Only with ``everything``, zeros."""

    def last_qp(self) -> SavedQP | None:
        """The last quadratic program, if the last solve got as far as one."""


class Update(NamedTuple):
    """For each rotor, its command and its estimated wind. ``solution`` is None in an update that solves nothing."""

    commands: Sequence[Command]
    winds: Sequence[float]
    solution: Solution | None
    optimizer: Optimizer


class Course:
    """It has a supervisor for each rotor. While any of them overrules the MPC, the MPC runs for none."""

    def __init__(
        self, turbine: Turbine, limits: Limits, dt: float, trip_speed: float, setpoints: Sequence[Setpoints], now: float
    ) -> None:
        self.supervisors = [Supervisor(turbine, limits, dt, trip_speed) for _ in setpoints]
        self._setpoints, self._began, self._dt = setpoints, now, dt
        for each in setpoints:
            each.start(turbine, dt)
        numbers = range(1, len(setpoints) + 1)
        self._prefixes = [f"rotor {i}: " for i in numbers] if len(numbers) > 1 else [""]
        self._columns = [f"wind_estimate_{i}" for i in numbers] if len(numbers) > 1 else ["wind_estimate"]
        self._solved, self._saved, self._first = "", 0, True
        self._orders = Orders()
        self.last_mode = ""
        """The mode of the last update, if an MPC was in control of it."""

    def step(
        self,
        law: Law,
        ms: Sequence[Measurement],
        reset: Callable[[Sequence[Measurement]], None],
        update: Callable[[Sequence[Measurement], float], Update],
    ) -> list[Command]:
        """``reset`` starts the estimate afresh. ``update`` takes a share of the filter's correction, and optimizes."""
        supervisors = self.supervisors
        ms = list(map(Supervisor.screen, supervisors, ms))
        self._take_orders(law, ms[0].time)
        if len(supervisors) > 1:
            for supervisor in supervisors:
                supervisor.join(supervisors)
        overrides = list(map(Supervisor.override, supervisors))
        commands = None
        if not any(overrides):
            try:
                commands = self._run(law, ms, reset, update)
            except (ArithmeticError, RuntimeError, ValueError) as error:
                supervisors[0].count_failure(True, f"solver failure ({type(error).__name__})")
        self.last_mode = "" if commands is None else supervisors[0].mode
        if commands is None:
            commands = [given or supervisor.hold() for given, supervisor in zip(overrides, supervisors, strict=True)]
            cause = next((s for s, given in zip(supervisors, overrides, strict=True) if given), supervisors[0])
            if not (cause.ordered and any(overrides)):
                law.log_solve(cause.status, 0.0, fallback=True)
        if supervisors[0].mode != RUNNING:
            law.log(mode=supervisors[0].mode)
        for i, supervisor in enumerate(supervisors):
            for event in supervisor.events:
                law.log_event(self._prefixes[i] + event)
        return commands

    def _take_orders(self, law: Law, now: float) -> None:
        if self._first:
            self._orders.start(law)
        share, order = self._orders.take(law, now)
        if self._first:  # it has nothing to ramp from
            self._first = False
            for supervisor, setpoints in zip(self.supervisors, self._setpoints, strict=True):
                setpoints.share = share
                if self._orders.waits(law, now):
                    supervisor.wait()
        if order:
            for supervisor in self.supervisors:
                supervisor.obey(order)
        for setpoints in self._setpoints:
            if setpoints.share != share:
                most = law.power_ramp * self._dt  # type: ignore[attr-defined]
                setpoints.share = min(max(share, setpoints.share - most), setpoints.share + most)
        if (ramped := self._setpoints[0].share) != 1:
            law.log(power_setpoint=ramped)

    def _run(
        self, law: Law, ms: Sequence[Measurement], reset: Callable[..., None], update: Callable[..., Update]
    ) -> list[Command]:
        age, mode = ms[0].time - self._began, self.supervisors[0].mode
        if self.last_mode != mode:
            if mode != STOPPING:
                for supervisor, setpoints, m in zip(self.supervisors, self._setpoints, ms, strict=True):
                    supervisor.take_over(m, setpoints, first=not age)
            reset(ms)
        # OpenFAST starts with straight blades and its pitch filter at zero: believe the sensors gradually.
        commands, winds, solution, optimizer = update(ms, 1.0 if age > 4 else max(age - 1, 0) / 3)
        law.log(**dict(zip(self._columns, winds, strict=True)))
        failed = solution is not None and solution.x is None
        if solution:
            law.log_solve(solution.status, solution.seconds, fallback=failed)
            if failed:
                self._save(law, optimizer)
            elif activity := optimizer.activity(self._solved != mode):  # the first row names every constraint
                law.log(**activity)
                self._solved = mode
            for setpoints in self._setpoints:
                setpoints.yielding = not failed and optimizer.yielding
        return list(map(Supervisor.follow, self.supervisors, commands, [failed] * len(ms), winds))

    def _save(self, law: Law, optimizer: Optimizer) -> None:
        if law._root and self._saved < _MOST_SAVED and (qp := optimizer.last_qp()):
            self._saved += 1
            try:
                qp.save(path := Path(f"{law._root}.failed-solve-{self._saved}.npz"))
            except OSError as error:  # no reason to lose the run
                law.log_event(f"a failed solve could not be saved: {error.strerror}")
            else:
                law.log(saved_solve=path.name)
