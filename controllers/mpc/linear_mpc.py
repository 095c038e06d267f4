"""A prediction, bounds and a QP: one constrained linear MPC."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windloop.controllers.models.arrays import Array
from windloop.controllers.models.linear import LinearModel

from .prediction import Prediction
from .qp import DenseQP, Solution


@dataclass(frozen=True)
class Bound:
    """Limits on an output's absolute value and on its rate per second.

    With a ``slack``, ``high`` is soft: going over it by that much costs as much as one tolerance for one second.
    """

    low: float = -math.inf
    high: float = math.inf
    rate: float = math.inf
    slack: float | None = None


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
    ) -> None:
        self.prediction = prediction = Prediction(model, tolerances, knots, discount, preview)
        dt, limits, count = model.dt or 0.0, list(bounds.values()), len(knots)
        self._free, self._forced = prediction.response(bounds)
        self._level = model.select(outputs=bounds).y0

        # Each constraint is a combination of the bounded outputs at the knots, scaled to about 1.
        at_knots = np.eye((count + 1) * len(limits)).reshape(count + 1, len(limits), -1)
        soft = [i for i, bound in enumerate(limits) if bound.slack]
        rows, slacks, lower, upper = [], [], [], []
        for j, steps in enumerate(np.diff(prediction.knots), 1):
            for i, bound in enumerate(limits):
                size = bound.slack or (bound.rate * dt if bound.rate < math.inf else 1.0)
                rows.append(at_knots[j, i] / size)
                slacks.append([-math.sqrt(dt) * (i == k) for k in soft])
                lower.append(bound.low / size)
                upper.append(bound.high / size)
                if bound.rate < math.inf:
                    rows.append((at_knots[j, i] - at_knots[j - 1, i]) / (bound.rate * dt * steps))
                    slacks.append([0.0] * len(soft))
                    lower.append(-1.0)
                    upper.append(1.0)
        self._rows, self._lower, self._upper = np.array(rows), np.array(lower), np.array(upper)
        self._matrix = np.hstack([self._rows @ self._forced.reshape(-1, prediction.size), slacks])
        self._from_state = self._rows @ self._free.reshape(len(at_knots[0, 0]), -1)
        self._from_level = self._rows @ np.tile(self._level, count + 1)
        self.qp = DenseQP(np.eye(self._matrix.shape[1]), self._matrix)

    def solve(self, x: Array, mix: Array | None = None) -> Solution:
        """The input to apply now, as a deviation, for the state deviation ``x``.

        ``mix``, indexed [now and each knot, bound, output], makes each bound apply to a combination of the
        bounded outputs that changes along the horizon, as a blade's pitch does with azimuth.
        """
        if mix is None:
            free = self._from_state @ x + self._from_level
        else:
            free = self._rows @ (mix @ (self._free @ x + self._level)[..., None]).ravel()
        lower, upper, matrix = self._lower - free, self._upper - free, None
        if mix is not None and not self.qp.is_free(lower, upper):
            size, matrix = self.prediction.size, self._matrix.copy()
            matrix[:, :size] = self._rows @ (mix @ self._forced).reshape(-1, size)
        z, *outcome = self.qp.solve(lower, upper, constraints=matrix)
        return Solution(None if z is None else self.prediction.first_input(x, z), *outcome)  # type: ignore[arg-type]
