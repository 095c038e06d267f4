"""Small dense quadratic programs, solved by DAQP's warm-started active-set method."""

import math
from time import perf_counter
from typing import NamedTuple

import daqp
import numpy as np

from windloop.controllers.systems.arrays import Array

SOLVED = "solved"
_STATUS = {1: SOLVED, -1: "infeasible", -2: "cycling", -3: "unbounded", -4: "iteration_limit", -5: "nonconvex"}
_SETTINGS = {"primal_tol": 1e-9, "iter_limit": 500}


class Solution(NamedTuple):
    """The result of a solve. ``x`` is None unless ``status`` is "solved", so a failure cannot be applied."""

    x: Array | None
    status: str
    seconds: float
    iterations: int


def sides(low: float, high: float, *, soft: bool) -> list[tuple[float, float, int]]:
    """The rows of low ≤ y ≤ high, each as (lower, upper, sign) for lower ≤ y + sign · slack ≤ upper.

    A slack must widen a soft bound. With both sides in one row it would only shift it, and could leave no solution.
    """
    if not soft:
        return [(low, high, 0)]
    rows = [(-math.inf, high, -1)]
    return rows if low == -math.inf else [*rows, (low, math.inf, 1)]


class DenseQP:
    """Minimize ½·xᵀHx + fᵀx subject to lower ≤ A·x ≤ upper. Each solve starts from the last active set."""

    def __init__(self, hessian: Array, constraints: Array) -> None:
        self.hessian = np.ascontiguousarray(hessian, float)
        self.constraints = np.ascontiguousarray(constraints, float)
        self.gradient = np.zeros(len(hessian))
        self._centred = bool(np.array_equal(self.hessian, np.eye(len(hessian))))
        self._solver: daqp.Model | None = None
        self.lower: Array | None = None
        self.upper: Array | None = None
        self.multipliers: Array | None = None
        """Of the last solution, one a constraint. None if it needed none."""

    def solve(
        self,
        lower: Array,
        upper: Array,
        gradient: Array | None = None,
        constraints: Array | None = None,
        hessian: Array | None = None,
    ) -> Solution:
        """A ``gradient``, ``constraints`` or ``hessian`` replaces the last one. Bounds may be infinite."""
        began = perf_counter()
        self.lower, self.upper, self.multipliers = lower, upper, None  # kept, so that a failed problem can be looked at
        if gradient is None and constraints is None and hessian is None and self.is_free(lower, upper):
            return Solution(np.zeros(len(self.gradient)), SOLVED, perf_counter() - began, 0)
        if gradient is not None:
            self.gradient, self._centred = gradient, False
        if constraints is not None:
            self.constraints = constraints
        if hessian is not None:
            self.hessian, self._centred = hessian, False
        if not (lower <= upper).all():  # a NaN would be taken for no bound at all
            self._solver = None
            return Solution(None, "bad_bounds", perf_counter() - began, 0)
        x, status, iterations = None, "", 0
        if self._solver is not None:
            code = self._solver.update(H=hessian, f=gradient, A=constraints, bupper=upper, blower=lower)
            x, status, iterations = self._finish(code)
        if x is None:  # the first solve, or a warm start that led nowhere
            self._solver = daqp.Model()
            code, _ = self._solver.setup(self.hessian, self.gradient, self.constraints, upper, lower)
            if code >= 0:
                self._solver.settings = _SETTINGS
            x, status, iterations = self._finish(code)
        return Solution(x, status, perf_counter() - began, iterations)

    def is_free(self, lower: Array, upper: Array) -> bool:
        """Whether the cost's own minimum is at zero and within these bounds, which makes it the optimum."""
        if not (self._centred and len(lower)):
            return self._centred
        return bool(lower.item(lower.argmax()) <= 0 <= upper.item(upper.argmin()))  # far quicker than max and min

    def _finish(self, code: int) -> tuple[Array | None, str, int]:
        assert self._solver is not None
        iterations = 0
        if code >= 0:
            x, cost, code, info = self._solver.solve()
            iterations = info["iterations"]
            if code == 1 and cost == cost:
                self.multipliers = info["lam"]
                return x, SOLVED, iterations
        self._solver = None
        return None, "not_finite" if code == 1 else _STATUS.get(code, "failed"), iterations

    def forget(self) -> None:
        """Start the next solve cold."""
        self._solver = None

    def __getstate__(self) -> dict[str, object]:
        """DAQP's factors cannot be saved. The original drops them too, so that both go on alike to the last bit."""
        self.forget()
        return vars(self).copy()
