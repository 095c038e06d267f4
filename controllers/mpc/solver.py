"""What a recipe asks of its solver."""

from collections.abc import Mapping
from typing import Any, ClassVar, cast

from windloop.bridge import Command, Measurement
from windloop.controllers.design import Part, Plant, Problem
from windloop.controllers.estimation import Estimator
from windloop.controllers.systems.arrays import Array

from .qp import Solution
from .saved import SavedQP


class Solver(Part):
    """The base class of a recipe's optimizer. Its moves are the commands' rates, which the bridge's ramp realizes."""

    estimator_kind: ClassVar[type[Estimator]] = Estimator
    """What it needs its estimator to be. Set-up checks that."""

    _rotors = Plant.rotors
    _mpc = cast(Any, None)  # the DenseMPC of the last solve, if it has one. That answers for what a solve reports.

    def start(self, problem: Problem, estimator: Estimator) -> None:
        self._estimator: Any = estimator
        self._rotors = problem.plant.rotors

    def reset(self, m: Measurement) -> None:
        """Forget the last plan."""

    def solve(self, m: Measurement, previews: Mapping[str, Array]) -> tuple[Array | None, Solution | None]:
        """The moves, or None to fall back; and the solve, if this update had one."""
        raise NotImplementedError

    def command(self) -> Command:
        """For the end of this update, which the estimator has just predicted."""
        return self.commands()[0]

    def commands(self) -> list[Command]:
        return [Command(*self._estimator.values(rotor.pitch, rotor.torque)) for rotor in self._rotors]

    def forget(self) -> None:
        """Drop what only speeds the next solve up, since no checkpoint holds that."""

    @property
    def yielding(self) -> bool:
        """Whether the last plan passes a soft limit."""
        return self._mpc is not None and self._mpc.yielding

    def activity(self, everything: bool = False) -> Mapping[str, float]:
        """The last solve's columns of the log: ``active_NAME`` and ``slack_NAME``. Only with ``everything``, zeros."""
        return self._mpc.activity(everything) if self._mpc else {}

    def last_qp(self) -> SavedQP | None:
        """The last quadratic program, if the last solve got as far as one."""
        return self._mpc.last_qp() if self._mpc else None
