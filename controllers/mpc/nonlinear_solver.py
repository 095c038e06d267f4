"""The recipe's costs and bounds on a nonlinear plant, by collocation and real-time iterations."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Problem
from windloop.controllers.estimation import Estimator
from windloop.controllers.estimation.extended import ExtendedKalman
from windloop.controllers.systems.arrays import Array

from .collocation import Collocation
from .qp import Solution
from .real_time import RealTimeMPC
from .solver import Solver

__all__ = ["RealTimeIterations"]
_STEPS = (0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0.4, 0.5, 0.5, 0.6, 0.7, 0.8, 1.0, 1.0)


class RealTimeIterations(Solver):
    iterations: Annotated[int, Field(ge=1, le=100), Range(1, 5, tuned=False)] = 1
    """Gauss-Newton steps in an update."""
    intervals: Annotated[tuple[Positive, ...], Range(0.1, 2, "s", tuned=False)] = _STEPS
    """The horizon's intervals, after a first one of ``period``."""

    estimator_kind: ClassVar[type[Estimator]] = ExtendedKalman

    def start(self, problem: Problem, estimator: Estimator) -> None:
        super().start(problem, estimator)
        model, terms, dt = self._estimator.model, self._estimator.terms, problem.setup.dt
        if terms.per_blade:
            raise WindloopError("RealTimeIterations has no bounds for each blade. Use TrackingQP.")
        steps = [dt, *self.intervals]
        while sum(steps) < terms.horizon:
            steps.append(steps[-1])
        self._mpc = RealTimeMPC(Collocation(model, terms.costs, terms.bounds, steps), self.iterations)
        self._state = self._mpc.plan
        # From a preview, update by update, to its mean over each interval.
        ends, edges = np.cumsum([0, *steps])[:, None], dt * np.arange(terms.preview + 1)
        overlap = np.minimum(ends[1:], edges[1:]) - np.maximum(ends[:-1], edges[:-1])
        self._means = overlap.clip(0) / np.diff(ends, axis=0)

    def reset(self, m: Measurement) -> None:
        self._mpc.drop_plan()

    def forget(self) -> None:
        self._mpc.qp.forget()

    def solve(self, m: Measurement, previews: Mapping[str, Array]) -> tuple[Array | None, Solution]:
        estimator = self._estimator
        parameters = estimator.parameters
        if previews:
            parameters = np.tile(parameters, (len(self._means), 1))
            for i, name in zip(estimator.preview_places, estimator.previewed, strict=True):
                parameters[:, i] = self._means[:, : len(previews[name])] @ previews[name]
        solution = self._mpc.solve(estimator.filter.state.x, parameters)
        return solution.x, solution
