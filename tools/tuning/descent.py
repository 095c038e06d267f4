"""The search on a prediction: sequential quadratic programming, with BFGS. It knows nothing of turbines."""

from collections.abc import Callable
from dataclasses import dataclass, field

import daqp
import numpy as np

from windloop.controllers.systems.arrays import Array

_DIFFERENCE = 0.015  # of a range. Smaller steps only find the kinks of rainflow counts
_CURVATURE = 0.15  # until steps have shown more
_DAMPINGS = 0.0, 0.3, 1.5, 8.0  # added to it in turn, while a step gains less than half of what it promised
_PULL = 0.01  # toward the start, so that a setting which matters little stays where it is
_SLIGHT = 0.01  # a slope that is not worth finding again
_JUMP = 0.15
_LEAST_GAIN = 0.002  # in two steps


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
    _hessian: Array = field(init=False)
    _multipliers: Array = field(init=False)

    def __post_init__(self) -> None:
        self._hessian, self._multipliers = _CURVATURE * np.eye(len(self.start)), np.zeros(len(self.prices))

    def merit(self, x: Array, values: Array | None) -> float:
        if values is None:
            return np.inf
        return float(values[0] + self.prices @ np.maximum(values[1:], 0) + _PULL * np.square(x - self.start).sum())

    def run(self, steps: int, origin: Array | None = None) -> tuple[Array, float]:
        """The best point from ``origin`` or else the start, and by how much its merit is below the start's."""
        x, slopes, moved = self.start if origin is None else origin, None, np.zeros(len(self.start))
        if (values := self.values(x, None)) is None:
            return self.start, 0.0
        merits = [self.merit(x, values)]
        for _ in range(steps):
            before, slopes = slopes, self.slopes(x, values, slopes)
            if before is not None:
                self._learn(moved, slopes, before)
            point, found = self.step(x, values, slopes)
            if found is None or self.merit(point, found) >= merits[-1]:
                break
            x, values, moved = point, found, point - x
            merits.append(self.merit(x, values))
            if len(merits) > 2 and merits[-3] - merits[-1] < _LEAST_GAIN:
                break
        return x, self.merit(self.start, self.values(self.start, None)) - merits[-1]

    def slopes(self, x: Array, values: Array, before: Array | None = None) -> Array:
        slopes = np.zeros((len(values), len(x)))
        for i in np.flatnonzero(self.high > self.low):
            if before is not None and abs(before[:, i]).max() < _SLIGHT:
                slopes[:, i] = before[:, i]
                continue
            step = _DIFFERENCE if x[i] + _DIFFERENCE <= 1 else -_DIFFERENCE
            if (beside := self.values(x + step * (np.arange(len(x)) == i), values)) is not None:
                slopes[:, i] = np.where(abs(beside - values) < _JUMP, beside - values, 0) / step
        return slopes

    def _learn(self, moved: Array, slopes: Array, before: Array) -> None:
        """BFGS on the Lagrangian, with Powell's damping. A row that was not followed at both ends says nothing."""
        weights = np.append(1, self._multipliers) * (slopes.any(axis=1) & before.any(axis=1))
        change, expected = weights @ (slopes - before), self._hessian @ moved
        if (found := moved @ change) < 0.2 * (assumed := moved @ expected):
            change = expected + 0.8 * assumed / (assumed - found) * (change - expected)
        self._hessian += np.outer(change, change) / (moved @ change) - np.outer(expected, expected) / assumed

    def step(self, x: Array, values: Array, slopes: Array, shift: Array | float = 0) -> tuple[Array, Array | None]:
        """``shift`` is added to the values, to move a limit. A second try allows for what the first missed."""
        tried: list[tuple[float, Array, Array | None]] = []
        now = self.merit(x, values + shift)
        for damping in _DAMPINGS:
            level = values
            for _ in range(2):
                point = x + self._solve(x, level + shift, slopes, damping)
                found = self.values(point, None)
                tried.append((self.merit(point, None if found is None else found + shift), point, found))
                if found is None or (found + shift)[1:].max(initial=0) <= 0:
                    break
                level = found - slopes @ (point - x)
            best, point, _ = min(tried, key=lambda each: each[0])
            if now - best > max(0.5 * (now - self.merit(point, values + shift + slopes @ (point - x))), 0):
                break
        return min(tried, key=lambda each: each[0])[1:]

    def _solve(self, x: Array, level: Array, slopes: Array, damping: float) -> Array:
        """For the step, and a slack on each limit that the step could reach."""
        reach = level[1:] + abs(slopes[1:]) @ (self.high - self.low) > 0
        rows, n = slopes[1:][reach], len(x)
        hessian = np.diag(np.repeat([2 * _PULL + damping, 0.01], [n, len(rows)]))
        hessian[:n, :n] += self._hessian
        linear = np.concatenate([slopes[0] + 2 * _PULL * (x - self.start), self.prices[reach]])
        far = np.full(len(rows), 1e6)
        upper = np.concatenate([self.high - x + 1e-9, far, -level[1:][reach]])
        lower = np.concatenate([self.low - x, 0 * far, -far])
        matrix, sense = np.hstack([rows, -np.eye(len(rows))]), np.zeros(len(upper), np.intc)
        found, _, flag, info = daqp.solve(hessian, linear, matrix, upper, lower, sense)
        self._multipliers[:] = 0
        if flag < 1:
            return np.zeros(n)
        self._multipliers[reach] = info["lam"][len(linear) :]
        return np.clip(found[:n], self.low - x, self.high - x)
