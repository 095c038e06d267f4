"""What a recipe asks of its solver."""

from collections.abc import Mapping
from typing import Any, TypeVar

from windloop.bridge import Command, Measurement, WindloopError
from windloop.controllers.design import Part, Problem
from windloop.controllers.estimation import Estimator
from windloop.controllers.models.arrays import Array

from .qp import Solution
from .saved import SavedQP

E = TypeVar("E", bound=Estimator)


class Solver(Part):
    """The base class of a recipe's optimizer. Its moves are the commands' rates, which the bridge's ramp realizes."""

    def start(self, problem: Problem, estimator: Estimator) -> None:
        self._estimator: Any = estimator

    def reset(self, m: Measurement) -> None:
        """Forget the last plan."""

    def solve(self, m: Measurement, previews: Mapping[str, Array]) -> tuple[Array | None, Solution | None]:
        """The moves, or None to fall back; and the solve, if this update had one."""
        raise NotImplementedError

    def command(self) -> Command:
        """For the end of this update, which the estimator has just predicted."""
        return Command(*self._estimator.values("pitch_command", "torque"))

    @property
    def yielding(self) -> bool:
        """Whether the last plan passes a soft limit."""
        return False

    def activity(self, everything: bool = False) -> Mapping[str, float]:
        """The last solve's columns of the log: ``active_NAME`` and ``slack_NAME``. Only with ``everything``, zeros."""
        return {}

    def last_qp(self) -> SavedQP | None:
        """The last quadratic program, if the last solve got as far as one."""
        return None

    def _needs(self, kind: type[E], estimator: Estimator) -> E:
        if not isinstance(estimator, kind):
            raise WindloopError(f"{type(self).__name__} needs {kind.__name__}, not {type(estimator).__name__}.")
        return estimator
