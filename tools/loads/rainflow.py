"""Exact, unbinned rainflow counting (ASTM E1049-85), and the damage measures built on it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array

Residue = Literal["half", "closed", "discard"]


@dataclass(frozen=True, eq=False)
class Cycles:
    """One entry a cycle: its peak-to-valley range, its mean, and its count (1, or 0.5 for a half cycle)."""

    range: Array
    mean: Array
    count: Array

    def goodman(self, ultimate: float) -> "Cycles":
        """The zero-mean cycles that do the same damage: range · ultimate / (ultimate − |mean|)."""
        highest = float(np.abs(self.mean).max(initial=0))
        if not ultimate > highest:
            raise WindloopError(f"the ultimate load {ultimate:g} must exceed every cycle's mean, up to {highest:g}.")
        return Cycles(self.range / (1 - np.abs(self.mean) / ultimate), np.zeros_like(self.mean), self.count)

    def equivalent_load(self, m: float, equivalent_cycles: float) -> float:
        """The range that does this damage in so many cycles: (Σ n·rangeᵐ / cycles)^(1/m)."""
        if not (0 < m < np.inf and 0 < equivalent_cycles < np.inf):
            raise WindloopError(
                f"the slope m ({m:g}) and the equivalent cycles ({equivalent_cycles:g}) must be positive."
            )
        largest = self.range.max(initial=0)  # factored out, so that a steep slope cannot overflow
        return float(largest and largest * (self.count @ (self.range / largest) ** m / equivalent_cycles) ** (1 / m))

    def damage(self, m: float, reference_range: float, reference_cycles: float = 1.0) -> float:
        """Miner's sum, on the S-N line of slope m through (``reference_range``, ``reference_cycles``)."""
        return (self.equivalent_load(m, reference_cycles) / reference_range) ** m

    def matrix(self, bins: int | tuple[ArrayLike, ArrayLike] = 16) -> pd.DataFrame:
        """Cycle counts by range (rows) and mean (columns), labelled by the bins' centres."""
        counts, (ranges, means) = np.histogramdd((self.range, self.mean), bins, weights=self.count)  # type: ignore[arg-type]
        for name, values, edges in ("range", self.range, ranges), ("mean", self.mean, means):
            if ((values < edges[0]) | (values > edges[-1])).any():
                raise WindloopError(
                    f"the cycles' {name}s go from {values.min():g} to {values.max():g}, and the edges only from "
                    f"{edges[0]:g} to {edges[-1]:g}. Give edges that hold them all, or a number of bins."
                )
        rows, columns = ((edges[1:] + edges[:-1]) / 2 for edges in (ranges, means))
        return pd.DataFrame(counts, pd.Index(rows, name="range"), pd.Index(columns, name="mean"))


def rainflow(signal: ArrayLike, residue: Residue = "half") -> Cycles:
    """Count a signal's cycles by the rainflow method. Their ranges and means are in the signal's unit.

    ``residue`` says what to do with the cycles that never close: count each as half a cycle ("half", ASTM's rule),
    close them as if the signal repeated ("closed"), or leave them out ("discard").

    Examples:
        >>> cycles = rainflow([0, 5, 2, 4, 0])
    """
    values = np.asarray(signal, float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise WindloopError("rainflow counting needs one series of finite numbers.")
    if residue not in ("half", "closed", "discard"):
        raise WindloopError(f"unknown residue rule '{residue}'. Choose half, closed or discard.")
    starts, ends, left = _close_cycles(_reversals(values))
    if residue == "closed":
        more_starts, more_ends, _ = _close_cycles(_reversals(np.concatenate([left, left])))
        starts, ends = starts + more_starts, ends + more_ends
    full = sum(map(len, starts))
    if residue == "half":
        starts, ends = [*starts, left[:-1]], [*ends, left[1:]]
    start, end = np.concatenate(starts), np.concatenate(ends)
    return Cycles(abs(end - start), (start + end) / 2, np.where(np.arange(len(start)) < full, 1.0, 0.5))


def pool_loads(loads: ArrayLike, m: float, weights: Array | None = None) -> float:
    """Combine the DELs of seeds, blades or wind bins by their damage: (weighted mean of DELᵐ)^(1/m), in their unit.

    Examples:
        >>> round(pool_loads([100, 200], 4))
        171
    """
    values = np.asarray(loads, float)
    largest = values.max()
    return float(largest and largest * np.average((values / largest) ** m, weights=weights) ** (1 / m))


def _reversals(values: Array) -> Array:
    moved = values[1:] != values[:-1]
    if not moved.all():
        values = values[np.concatenate([[True], moved])]
    if len(values) < 3:
        return values
    rising = values[1:] > values[:-1]
    return values[np.concatenate([[True], rising[1:] != rising[:-1], [True]])]


def _close_cycles(points: Array) -> tuple[list[Array], list[Array], Array]:
    """Remove every range that is no larger than both its neighbours, until none is.

    The order of removal does not matter, so each pass takes all that it can at once. When passes stop
    paying, as in a long ring-down, a stack finishes in linear time.
    """
    starts, ends = [points[:0]], [points[:0]]
    while len(points) > 64:
        size = abs(points[1:] - points[:-1])
        closed = (size[1:-1] <= size[:-2]) & (size[1:-1] <= size[2:])
        closed[1:] &= ~closed[:-1]  # equal neighbours share a point
        first = np.flatnonzero(closed) + 1
        if len(first) < len(points) / 50:
            break
        starts.append(points[first])
        ends.append(points[first + 1])
        keep = np.ones(len(points), bool)
        keep[first] = keep[first + 1] = False
        points = points[keep]
    stack: list[float] = []
    pairs: list[float] = []
    for point in points.tolist():
        while len(stack) > 2:
            inner = abs(stack[-1] - stack[-2])
            if inner > abs(point - stack[-1]) or inner > abs(stack[-2] - stack[-3]):
                break
            pairs += stack[-2:]
            del stack[-2:]
        stack.append(point)
    return [*starts, np.array(pairs[::2])], [*ends, np.array(pairs[1::2])], np.array(stack)
