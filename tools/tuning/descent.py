"""The search on a prediction: a few steps of sequential quadratic programming. It knows nothing of turbines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from windloop.controllers.systems.arrays import Array

_DIFFERENCE = 0.015  # of a range. Smaller steps only find the kinks of rainflow counts
_STIFFNESSES = 0.1, 0.4, 1.6, 6.4  # the curvatures that a step assumes, of which the best is taken
_PULL = 0.02  # toward the start, so that a setting which matters little stays where it is
_SLIGHT = 0.01  # a slope that is not worth finding again
_JUMP = 0.15


@dataclass
class Descent:
    """Lowers  values[0] + Σ prices·max(values[1:], 0)  between ``low`` and ``high``.

    ``values(x, None)`` gives them all, or None where x will not do. ``values(x, near)`` is for a slope beside a point
    with the values ``near``. It may leave NaN for those that are far from mattering.
    """

    values: Callable[[Array, Array | None], Array | None]
    prices: Array
    start: Array
    low: Array
    high: Array

    def merit(self, x: Array, values: Array | None) -> float:
        if values is None:
            return np.inf
        return float(values[0] + self.prices @ np.maximum(values[1:], 0) + _PULL * np.square(x - self.start).sum())

    def run(self, steps: int, progress: Callable[[float], None] = lambda done: None) -> tuple[Array, float]:
        """The best point, and by how much it lowers the merit."""
        x, slopes = self.start, None
        if (values := self.values(x, None)) is None:
            return x, 0.0
        first = self.merit(x, values)
        for done in range(steps):
            slopes = self.slopes(x, values, slopes)
            point, found = self.step(x, values, slopes)
            progress(done + 1)
            if found is None or self.merit(point, found) > self.merit(x, values) - 1e-3:
                break
            x, values = point, found
        return x, first - self.merit(x, values)

    def slopes(self, x: Array, values: Array, before: Array | None = None) -> Array:
        slopes = np.zeros((len(values), len(x)))
        for i in np.flatnonzero(self.high > self.low):
            if before is not None and abs(before[:, i]).max() < _SLIGHT:
                slopes[:, i] = before[:, i]
                continue
            step = _DIFFERENCE if self.high[i] - x[i] >= x[i] - self.low[i] else -_DIFFERENCE
            if (beside := self.values(x + step * (np.arange(len(x)) == i), values)) is not None:
                slopes[:, i] = np.where(abs(beside - values) < _JUMP, beside - values, 0) / step
        return slopes

    def step(self, x: Array, values: Array, slopes: Array, shift: Array | float = 0) -> tuple[Array, Array | None]:
        """``shift`` is added to the values, to move a limit. A second try allows for what the first missed."""
        tried: list[tuple[float, Array, Array | None]] = []
        for stiffness in _STIFFNESSES:
            level, best = values, min((merit for merit, *_ in tried), default=np.inf)
            for _ in range(2):
                point = x + self._solve(x, level + shift, slopes, stiffness)
                found = self.values(point, None)
                tried.append((self.merit(point, None if found is None else found + shift), point, found))
                if found is None or (found + shift)[1:].max(initial=0) <= 0:
                    break
                level = found - slopes @ (point - x)
            if min(merit for merit, *_ in tried) == best < self.merit(x, values + shift):
                break
        return min(tried, key=lambda each: each[0])[1:]

    def _solve(self, x: Array, level: Array, slopes: Array, stiffness: float) -> Array:
        """For the step d, and a slack on each limit that the step could reach."""
        reach = level[1:] + abs(slopes[1:]) @ (self.high - self.low) > 0
        rows, n, prices = slopes[1:][reach], len(x), self.prices[reach]
        linear = np.concatenate([slopes[0] + 2 * _PULL * (x - self.start), prices])
        curvature = np.repeat([2 * (stiffness + _PULL), 0], [n, len(rows)])
        matrix = np.hstack([-rows, np.eye(len(rows))])
        limits = {"type": "ineq", "fun": lambda z: matrix @ z - level[1:][reach], "jac": lambda z: matrix}
        found = minimize(
            lambda z: (linear @ z + curvature @ z**2 / 2, linear + curvature * z),
            np.concatenate([np.zeros(n), np.maximum(level[1:][reach], 0)]),
            jac=True,
            method="SLSQP",
            bounds=[*zip(self.low - x, self.high - x, strict=True), *[(0, None)] * len(rows)],
            constraints=[limits] if len(rows) else [],
        )
        return np.clip(found.x[:n], self.low - x, self.high - x)
