"""The search itself: SciPy's COBYQA in a unit cube. It knows nothing of turbines.

Given the same answers it asks the same questions, however many jobs run, so a search resumes by starting again.
``benchmarks/tuning.py`` compares it with the others that were considered.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy.linalg import hadamard, orth
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from windloop.controllers.systems.arrays import Array

Evaluate = Callable[[Sequence[Array]], Sequence[Array | None]]
"""For each point, the objective and then how far each limit is exceeded; or None if the point failed."""

_RADIUS, _LEAST_RADIUS = 0.2, 0.01  # of a range. Smaller steps only chase the noise of rainflow counts
_PROBE = 0.06  # of a range, in every setting at once
_FAILED = 3.0  # spreads worse than the start. A wall of infinities would wreck the quadratic models
_MARGIN = 0.05  # spreads inside each limit, since COBYQA nears a limit from both sides
_MOST_INITIAL = 0.4  # of the budget, for the first quadratic model
_MOST_PROBES = 0.66  # of what is left of it
_MOST_IDLE = 5  # turns that find no new point, as when a few whole numbers have all been tried


class _BudgetSpent(Exception):
    pass


class _Evaluations:
    """``evaluate`` with a cache and a budget."""

    def __init__(self, evaluate: Evaluate, budget: int, snap: Callable[[Array], Array]) -> None:
        self._evaluate, self.left, self._snap = evaluate, budget, snap
        self.seen: dict[tuple[float, ...], Array | None] = {}

    def __call__(self, points: Sequence[Array]) -> list[Array | None]:
        keys = [tuple(self._snap(np.clip(point, 0, 1))) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self.seen]
        if afforded := new[: self.left]:
            self.seen.update(zip(afforded, self._evaluate([np.array(key) for key in afforded]), strict=True))
            self.left -= len(afforded)
        if len(afforded) < len(new):
            raise _BudgetSpent
        return [self.seen[key] for key in keys]

    def best(self) -> Array | None:
        valid = {key: (np.maximum(row[1:], 0).sum(), row[0]) for key, row in self.seen.items() if row is not None}
        return np.array(min(valid, key=valid.__getitem__)) if valid else None


def search(
    evaluate: Evaluate, start: Array, budget: int, snap: Callable[[Array], Array] = lambda x: x.round(6)
) -> None:
    """Evaluate up to ``budget`` points, beginning with ``start``. Points that can run side by side come in one call.

    ``snap`` moves a point to the nearest one that can be had.
    """
    cached, random, idle = _Evaluations(evaluate, budget, snap), np.random.default_rng(0), 0
    with suppress(_BudgetSpent):
        cached([start])
        while (left := cached.left) and idle < _MOST_IDLE:
            if (centre := cached.best()) is None or idle:
                cached(list(random.random((4, len(start)))))
            elif 2 * len(start) + 1 <= max(_MOST_INITIAL * budget, 9):
                _descend(cached, centre, None, _RADIUS * (1 if len(cached.seen) == 1 else random.uniform(0.4, 1)))
            else:
                _descend(cached, centre, _directions(cached, centre, random), 2 * _RADIUS)
            idle = idle + 1 if cached.left == left else 0


def _directions(cached: _Evaluations, centre: Array, random: np.random.Generator) -> Array:
    """The span of the figures' gradients, for when the budget cannot pay for a quadratic model in every setting.

    Each probe moves all settings up or down, in a Hadamard pattern, so that curvature adds only a constant.
    """
    size = len(centre)
    order = 1 << size.bit_length()
    count = min(order, max(4, int(_MOST_PROBES * cached.left)))
    signs = hadamard(order)[random.permutation(order)[:count]][:, 1 + random.permutation(order - 1)[:size]]
    points = np.clip(centre, _PROBE, 1 - _PROBE) + _PROBE * signs * random.choice([-1, 1], size)
    valid = [(point, row) for point, row in zip(points, cached(list(points)), strict=True) if row is not None]
    if len(valid) > 1:
        x, y = (np.array(column) - np.mean(column, axis=0) for column in zip(*valid, strict=True))
        gradients = np.linalg.solve(x.T @ x + 0.1 * len(x) * _PROBE**2 * np.eye(size), x.T @ y)
        if (lengths := np.linalg.norm(gradients, axis=0)).any():
            return orth(gradients[:, lengths > 0] / lengths[lengths > 0], rcond=0.05)
    return orth(random.normal(size=(size, 2)))


def _descend(cached: _Evaluations, centre: Array, directions: Array | None, radius: float) -> None:
    """One run of COBYQA, along ``directions`` or else in all settings."""
    first = centre if directions is None else np.zeros(directions.shape[1])
    least = _LEAST_RADIUS if directions is None else radius / 8  # new directions then gain more than small steps

    def point(z: Array) -> Array:
        return z if directions is None else centre + directions @ z

    def cobyqa(objective: Callable[[Array], float], most: int, limits: Sequence[NonlinearConstraint] = ()) -> None:
        options = {"initial_tr_radius": radius, "final_tr_radius": least, "maxfev": most}
        bounds = Bounds(0, 1) if directions is None else None
        minimize(objective, first, method="COBYQA", bounds=bounds, constraints=limits, options=options)

    def note(z: Array) -> float:
        initial.append(point(z.copy()))
        return 0.0

    # Its first 2n + 1 points do not depend on the answers, so a dry run finds them, and they run side by side.
    initial: list[Array] = []
    cobyqa(note, 2 * len(first) + 1)
    rows = np.array([row for row in cached([centre, *initial]) if row is not None])
    spread = np.sqrt(np.mean((rows - rows[0]) ** 2, axis=0))
    scale = np.where(spread > 0, spread, 1)

    def scaled(z: Array) -> Array:
        row = cached([point(z)])[0]
        return np.maximum(rows[0] / scale, -1) + _FAILED if row is None else row / scale + _MARGIN * (spread > 0)

    limits = [NonlinearConstraint(lambda z: scaled(z)[1:], -np.inf, 0)] if len(scale) > 1 else []
    cobyqa(lambda z: float(scaled(z)[0]), len(initial) + 2 * cached.left + 1, limits)
