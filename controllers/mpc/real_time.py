"""Real-time iterations (Diehl et al., 2002): a fixed number of Gauss-Newton steps an update, from the last plan."""

from time import perf_counter

import casadi
import numpy as np

from windloop.controllers.models.nonlinear import Evaluator
from windloop.controllers.systems.arrays import Array

from .activity import DenseMPC
from .collocation import POINTS, SLOPES, WEIGHTS, Collocation, Plan
from .qp import DenseQP, Solution


class RealTimeMPC(DenseMPC):
    """Each step linearizes the whole horizon, eliminates the states interval by interval, and solves a dense QP.

    The plan is not shifted between updates, since the intervals may differ in length. Work is bounded by
    ``iterations`` and the QP's own limit, never by the clock, so a run repeats exactly.
    """

    def __init__(self, problem: Collocation, iterations: int = 1) -> None:
        self.problem, self.iterations = problem, iterations
        self.plan = Plan(np.zeros(0), np.zeros(0))
        x, u, _ = symbols = problem.point.sx_in()
        self._steps, (self._n, self._m) = problem.steps, (x.numel(), u.numel())
        # Each is [∂/∂x, ∂/∂u, value].
        parts = problem.point(*symbols)
        linearized = [casadi.horzcat(casadi.jacobian(part, casadi.vertcat(x, u)), part) for part in parts]
        self._linearize = Evaluator(symbols, linearized, len(self._steps) * POINTS)
        self._slopes = np.kron(SLOPES, np.eye(self._n))
        self._weights = np.sqrt(np.outer(self._steps, WEIGHTS))[..., None, None]
        self._lower, self._upper = (np.tile(side, len(self._steps)) for side in (problem.lower, problem.upper))
        self._softness = np.tile(problem.softness, (len(self._steps), 1))
        size = len(self._steps) * self._m + self._softness.shape[1]
        qp = DenseQP(np.eye(size), np.zeros((len(self._lower), size)))
        super().__init__(qp, problem.names * len(self._steps), problem.slacks)

    def solve(self, x: Array, parameters: Array) -> Solution:
        """The input to apply now. After a failure, the next solve starts afresh.

        ``parameters`` hold over the horizon, or have a row for each interval.
        """
        began, count = perf_counter(), 0
        parameters = parameters.repeat(POINTS, 0) if parameters.ndim > 1 else parameters
        plan = Plan(self.plan.states, self.plan.inputs) if self.plan.inputs.size else self.problem.resting(x)
        self.drop_plan()
        for _ in range(self.iterations):
            with np.errstate(all="ignore"):
                better, solution = self._iterate(plan, x, parameters)
            count += solution.iterations
            if better is None:
                return Solution(None, solution.status, perf_counter() - began, count)
            plan = better
        self.plan.states, self.plan.inputs = plan.states, plan.inputs
        return Solution(plan.inputs[0], solution.status, perf_counter() - began, count)

    def drop_plan(self) -> None:
        self.plan.states = self.plan.inputs = np.zeros(0)

    def _iterate(self, plan: Plan, x: Array, parameters: Array) -> tuple[Plan | None, Solution]:
        self.qp.lower = None
        n, m, steps = self._n, self._m, len(self._steps)
        rate, residual, bounded = (
            part.reshape(steps, POINTS, -1, n + m + 1)
            for part in self._linearize(plan.states.reshape(-1, n), plan.inputs.repeat(POINTS, 0), parameters)
        )
        if not np.isfinite(rate.sum() + residual.sum() + bounded.sum() + x.sum()):
            return None, Solution(None, "not_finite", 0.0, 0)
        try:
            changes = self._condense(plan, x, rate)
        except np.linalg.LinAlgError:
            return None, Solution(None, "singular", 0.0, 0)

        def by_inputs(part: Array, states: Array) -> Array:
            """From [∂/∂x, ∂/∂u, value] at each point to [∂/∂(every input of the plan), value]."""
            whole = part[..., :n] @ states
            whole[..., -1] += part[..., -1]
            for k in range(steps):
                whole[k, ..., k * m : (k + 1) * m] += part[k, ..., n:-1]
            return whole.reshape(-1, steps * m + 1)

        cost, limits = by_inputs(self._weights * residual, changes), by_inputs(bounded[:, -1], changes[:, -1])
        normal = cost[:, :-1].T @ cost
        scale = np.diag(normal) ** -0.5  # so that newton-metres and radians are alike to the solver
        hessian, gradient = np.eye(len(self.qp.gradient)), np.zeros(len(self.qp.gradient))
        hessian[: steps * m, : steps * m] = scale[:, None] * normal[:, :-1] * scale
        gradient[: steps * m] = scale * normal[:, -1]
        constraints = np.hstack([limits[:, :-1] * scale, -self._softness])
        lower, upper = self._lower - limits[:, -1], self._upper - limits[:, -1]
        solution = self.qp.solve(lower, upper, gradient, constraints, hessian)
        if solution.x is None:
            return None, solution
        move, self._slacks = scale * solution.x[: steps * m], solution.x[steps * m :]
        return Plan(plan.states + changes @ np.append(move, 1.0), plan.inputs + move.reshape(steps, m)), solution

    def _condense(self, plan: Plan, x: Array, rate: Array) -> Array:
        """The change in each state that meets the dynamics, indexed [interval, point, state, inputs and then 1]."""
        n, m, steps = self._n, self._m, len(self._steps)
        rate = rate * self._steps[:, None, None, None]
        starts = np.vstack([x, plan.states[:-1, -1]])
        defects = np.hstack([starts, plan.states.reshape(steps, -1)]) @ self._slopes.T
        own, given = np.tile(self._slopes[:, n:], (steps, 1, 1)), np.empty((steps, POINTS * n, n + m + 1))
        for i in range(POINTS):
            own[:, i * n : (i + 1) * n, i * n : (i + 1) * n] -= rate[:, i, :, :n]
        given[..., :n], given[..., n:] = -self._slopes[:, :n], rate[..., n:].reshape(steps, -1, m + 1)
        given[..., -1] -= defects
        local = np.linalg.solve(own, given)

        changes, start = np.empty((steps, POINTS * n, steps * m + 1)), np.zeros((n, steps * m + 1))
        for k, change in enumerate(changes):
            np.matmul(local[k, :, :n], start, out=change)
            change[:, k * m : (k + 1) * m] = local[k, :, n:-1]
            change[:, -1] += local[k, :, -1]
            start = change[-n:]
        return changes.reshape(steps, POINTS, n, -1)
