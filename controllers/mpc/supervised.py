"""The course of one update, which every MPC of a single turbine shares."""

import warnings
from typing import Annotated, NamedTuple

from pydantic import Field
from threadpoolctl import threadpool_limits

from windloop.bridge import Case, Command, Controller, Measurement
from windloop.controllers.models.scales import Scales
from windloop.controllers.models.turbine import Turbine

from .qp import Solution
from .supervisor import Supervisor


class Update(NamedTuple):
    """``solution`` is None in an update that solves nothing."""

    command: Command
    solution: Solution | None
    wind_speed: float


class SupervisedMPC(Controller):
    """A subclass supplies the estimator and the optimizer. A ``Supervisor`` decides whether they are in charge."""

    trip_speed: Annotated[float, Field(gt=1)] = 1.2
    """The share of rated speed at which the controller feathers for good."""

    needs_turbine = True

    @classmethod
    def check_case(cls, case: Case) -> None:
        deck = Turbine.of(case).deck
        if deck.moving_base:
            free = next(
                key for axis in ["P", "Sg", "Sw", "Hv", "R", "Y"] if deck.elastodyn.flag(key := f"Ptfm{axis}DOF")
            )
            if deck.fst.integer("CompMooring") or not deck.fst.integer("CompSub"):
                effect = "On a floating platform it can undamp the tilt, and trip on overspeed. Use rosco"
            else:
                effect = "A flexible foundation lowers the tower's frequency, so expect less damping. Check its loads"
            warnings.warn(
                f"{deck.elastodyn.where(free)}: {free} is True, but the model in {cls.__name__} has a clamped tower. "
                f"{effect}, or switch the Ptfm degrees of freedom off.",
                stacklevel=2,
            )

    def build(self, m: Measurement) -> None:
        """Prepare whatever does not depend on the state."""
        raise NotImplementedError

    def reset(self, m: Measurement, pitch: float, torque: float) -> None:
        """Start the estimate afresh, from these commands and ``self._setpoints``."""
        raise NotImplementedError

    def update(self, m: Measurement, trust: float) -> Update:
        """Estimate and optimize, taking ``trust`` times the filter's correction. A reading may be NaN."""
        raise NotImplementedError

    def start(self, m: Measurement) -> None:
        self._turbine = turbine = Turbine.of(self.case)
        self._dt, self._began = self.period or m.dt, m.time
        self.limits = self.limits.or_else(turbine.ratings.limits)
        self._scales = Scales.of(turbine, self.limits)
        self._supervisor = Supervisor(turbine, self.limits, self._dt, self.trip_speed)
        self._flying = False
        with threadpool_limits(1):
            self.build(m)

    def step(self, m: Measurement) -> Command:
        supervisor = self._supervisor
        m = supervisor.screen(m)
        safe = supervisor.override()
        command = None if safe else supervisor.guard(lambda: self._fly(m))
        self._flying = command is not None
        if command is None:
            command = safe or supervisor.hold()
            self.log_solve(supervisor.status, 0.0, fallback=True)
        for event in supervisor.events:
            self.log_event(event)
        return command

    def _fly(self, m: Measurement) -> Command:
        supervisor = self._supervisor
        if not self._flying:
            self._setpoints = supervisor.take_over(m, m.time == self._began)
            self.reset(m, sum(supervisor.pitch) / len(supervisor.pitch), supervisor.torque)
        # OpenFAST starts with straight blades and its pitch filter at zero: believe the sensors gradually.
        command, solution, wind = self.update(m, min(max(m.time - self._began - 1, 0) / 3, 1.0))
        failed = solution is not None and solution.x is None
        self.log(wind_estimate=wind)
        if solution:
            self.log_solve(solution.status, solution.seconds, fallback=failed)
        return supervisor.follow(command, failed, wind)
