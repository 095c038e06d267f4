"""A prediction, bounds and a QP: one constrained linear MPC."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from windloop.controllers.design import Bound
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.linear import LinearModel

from .activity import Activity, used
from .prediction import Prediction
from .qp import DenseQP, Solution, sides
from .saved import SavedQP


class LinearMPC:
    """Bounds hold at the knots, and rates hold on average between them. See ``Prediction`` for the cost.

    Make the first knot 1, so that the input that is applied meets them exactly. Hard bounds belong on
    commands that the inputs set freely; then the QP is always feasible.
    """

    def __init__(
        self,
        model: LinearModel,
        tolerances: Mapping[str, float],
        bounds: Mapping[str, Bound],
        knots: Sequence[int],
        discount: float = 1.0,
        preview: int = 0,
        *,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """``labels`` gives the name that a bound is reported under, if it is not its signal's."""
        self.prediction = prediction = Prediction(model, tolerances, knots, discount, preview)
        dt, limits, count = model.dt or 0.0, list(bounds.values()), len(knots)
        self._free, self._forced = prediction.response(bounds)
        self._level = model.select(outputs=bounds).y0

        # Each constraint is a combination of the bounded outputs at the knots, scaled to about 1.
        at_knots = np.eye((count + 1) * len(limits)).reshape(count + 1, len(limits), -1)
        soft = _slacks(limits, dt * np.diff(prediction.knots), dt)
        names = [(labels or {}).get(name, name) for name in bounds]
        constraints = []
        for j, steps in enumerate(np.diff(prediction.knots), 1):
            for i, bound in enumerate(limits):
                slack = np.array([unit * (i == owner and knot in (j, None)) for owner, knot, unit in soft])
                size = bound.slack or (bound.rate * dt if bound.rate < math.inf else 1.0)
                kinds = [(names[i], at_knots[j, i], bound.low, bound.high, size)]
                if (most := bound.rate * dt * steps) < math.inf:
                    change = at_knots[j, i] - at_knots[j - 1, i]
                    kinds.append((f"{names[i]}_rate", change, -most, most, bound.slack or most))
                for name, row, low, high, size in kinds:
                    for lower, upper, sign in sides(low, high, soft=bool(bound.slack)):
                        constraints.append((name, row / size, sign * slack, lower / size, upper / size))
        self._names, *parts = zip(*constraints, strict=True)
        self._rows, slacks, self._lower, self._upper = map(np.array, parts)
        self._matrix = np.hstack([self._rows @ self._forced.reshape(-1, prediction.size), slacks])
        self._free = self._free.reshape(len(at_knots[0, 0]), -1)
        self._level = np.tile(self._level, count + 1)
        self.qp = DenseQP(np.eye(self._matrix.shape[1]), self._matrix)
        self._activity = Activity(self._names, [(names[i], unit * (limits[i].slack or 0)) for i, _, unit in soft])
        self._z: Array | None = None
        self._hard = [i for i, bound in enumerate(limits) if not bound.slack]
        self._box = np.array([[limits[i].low, limits[i].high, limits[i].rate * dt] for i in self._hard]).T

    def solve(self, x: Array, mix: Array | None = None) -> Solution:
        """The input to apply now, as a deviation, for the state deviation ``x``.

        ``mix``, indexed [now and each knot, bound, output], makes each bound apply to a combination of the
        bounded outputs that changes along the horizon, as a blade's pitch does with azimuth.
        """
        outputs = self._free.dot(x) + self._level
        if mix is not None:
            outputs = (mix @ outputs.reshape(len(mix), -1, 1)).ravel()
        free = self._rows.dot(outputs)
        lower, upper, matrix = self._lower - free, self._upper - free, None
        if mix is not None and not self.qp.is_free(lower, upper):
            size, matrix = self.prediction.size, self._matrix.copy()
            matrix[:, :size] = self._rows @ (mix @ self._forced).reshape(-1, size)
        self._z, status, seconds, iterations = self.qp.solve(lower, upper, constraints=matrix)
        return Solution(
            None if self._z is None else self.prediction.first_input(x, self._z), status, seconds, iterations
        )

    def clipped(self, x: Array, mix: Array | None = None) -> Array:
        """The input of the same feedback without a QP: the commands are cut to their hard bounds, and that is all."""
        count, moves = self._forced.shape[1], len(self.prediction.gain)
        frames = (np.stack([np.eye(count)] * 2) if mix is None else mix[:2])[:, self._hard]
        now, then = (frames @ (self._free.dot(x) + self._level).reshape(-1, count, 1)[:2])[..., 0]
        low, high, step = self._box
        change = then.clip(now - step, now + step).clip(low, high) - then
        return self.prediction.first_input(x, np.linalg.lstsq(frames[1] @ self._forced[1, :, :moves], change, 1e-12)[0])

    @property
    def yielding(self) -> bool:
        """Whether the last plan passes a soft limit."""
        return used(self._slacks)

    @property
    def _slacks(self) -> Array | None:
        return None if self.qp.multipliers is None or self._z is None else self._z[self.prediction.size :]

    def activity(self, everything: bool = False) -> Mapping[str, float]:
        """For ``log``: ``active_NAME`` is 1 for each bound that shaped the last solution, and ``slack_NAME`` is how
        far it lets a soft one be passed. With ``everything``, the others are there too, as zeros."""
        return self._activity.columns(self.qp.multipliers, self._slacks, everything)

    def last_qp(self) -> SavedQP | None:
        return SavedQP.of(self.qp, self._names)


def _slacks(limits: Sequence[Bound], intervals: Array, dt: float) -> list[tuple[int, int | None, float]]:
    """Each slack's bound, its knot or None for all, and the excess that a unit of it allows, in the bound's slacks."""
    found: list[tuple[int, int | None, float]] = []
    for i, bound in enumerate(limits):
        if bound.slack and bound.recovery == math.inf:
            found.append((i, None, math.sqrt(dt)))
        elif bound.slack:
            found += [(i, j, math.sqrt(dt * bound.recovery / seconds)) for j, seconds in enumerate(intervals, 1)]
    return found
