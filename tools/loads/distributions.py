"""A year's cycles and load levels, from many files that are weighted by the wind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import RPM, Array

from .channels import count_all
from .checks import recorded_steps
from .choosing import Slopes
from .counting import Counting
from .lifetime import HOURS_A_YEAR, Operation, Weibull, weighted_channels
from .output import Output
from .rainflow import rainflow
from .rotors import rotor_speed_name
from .sources import Sources, listed
from .spreading import spread
from .units import factor

_MOST_BINS = 1000


@dataclass(frozen=True, eq=False)
class Distributions:
    """Tables for one year, each by its channel's name and in the unit of that channel's first file."""

    loads: pd.DataFrame
    """The table of ``loads``, for ``lifetime``."""
    matrix: dict[str, pd.DataFrame]
    """Cycles by range (rows) and mean (columns), labelled by the bins' centres."""
    exceedance: dict[str, pd.Series]
    """The cycles with at least each range."""
    duration: dict[str, pd.DataFrame]
    """The ``hours`` at each level of the load, and the rotor's ``revolutions``. Those are NaN without ``RotSpeed``."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """The three as long tables, with a column for the channel. Empty cells of the matrix are left out."""
        cells = {name: matrix.stack().rename("cycles").loc[lambda n: n > 0] for name, matrix in self.matrix.items()}
        parts: dict[str, Any] = {"matrix": cells, "exceedance": self.exceedance, "duration": self.duration}
        return {key: pd.concat(own, names=["channel"]).reset_index() for key, own in parts.items() if own}


class _Part(NamedTuple):
    """One file's part in one channel's tables."""

    channel: str
    scale: float
    repeats: float
    """How many times a year the file's time series passes."""
    ranges: Array
    levels: Array


def distributions(
    files: Sources,
    channels: Slopes | None,
    climate: Weibull,
    cut_in: float = 0.0,
    cut_out: float = math.inf,
    operation: Operation | None = None,
    *,
    bins: int = 64,
    wind_speeds: Sequence[float] | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Distributions:
    """The range-and-mean matrix, the exceedance spectrum and the load-duration table of each channel, for a year.

    The files are weighted as in ``lifetime``, and the other arguments are those of ``loads``. The ranges are not
    corrected for their means. Each file is read twice, first for the bins' edges, so that no cycles need be kept.

    Examples:
        >>> distributions(files, ["RotTorq"], Weibull.iec("I"), 3, 25, skip=60).duration["RotTorq"]  # doctest: +SKIP
    """
    if bins not in range(1, _MOST_BINS + 1):
        raise WindloopError(f"bins is {bins}. Give 1 to {_MOST_BINS}.")
    counting, sources = Counting(channels, **options), listed(files)
    table = count_all(counting, sources, wind_speeds, jobs)
    parts: list[dict[str, _Part]] = [{} for _ in sources]
    edges: dict[str, tuple[Array, Array]] = {}
    for runs, whole in weighted_channels(table, climate, cut_in, cut_out, operation):
        if not whole or (name := runs["channel"].iloc[0]) in edges:  # a channel may be counted at several slopes
            continue
        ends = runs[["min", "max"]].to_numpy() * runs[["scale"]].to_numpy()
        edges[name] = _edges(0, np.ptp(ends, axis=1).max(), bins), _edges(ends.min(), ends.max(), bins)
        for run in runs.itertuples():
            repeats = run.share * HOURS_A_YEAR * 3600 / run.duration
            parts[run.Index][run.channel] = _Part(name, run.scale, repeats, *edges[name])
    counts = {name: (np.zeros((bins, bins)), np.zeros((bins, 2))) for name in edges}
    for found in spread(partial(_binned, counting), list(zip(sources, parts, strict=True)), jobs):
        for name, (cycles, times) in found.items():
            counts[name] = counts[name][0] + cycles, counts[name][1] + times
    result = Distributions(table.reset_index(drop=True), {}, {}, {})
    for name, (cycles, times) in counts.items():
        ranges, levels = (pd.Index((each[1:] + each[:-1]) / 2) for each in edges[name])
        result.matrix[name] = pd.DataFrame(cycles, ranges.rename("range"), levels.rename("mean"))
        at_least = cycles.sum(axis=1)[::-1].cumsum()[::-1]
        result.exceedance[name] = pd.Series(at_least, pd.Index(edges[name][0][:-1], name="range"), name="cycles")
        result.duration[name] = pd.DataFrame(times, levels.rename("load"), ["hours", "revolutions"])
    return result


def _edges(low: float, high: float, bins: int) -> Array:
    """Even a constant channel's have a width."""
    return np.linspace(low, max(high, low + 1e-6 * (abs(low) or 1)), bins + 1)


def _binned(counting: Counting, task: tuple[Path | Output, dict[str, _Part]]) -> dict[str, tuple[Array, Array]]:
    output, parts, found = counting.open(task[0]), task[1], {}
    steps = recorded_steps(output)
    seconds = (np.append(steps, 0) + np.append(0, steps)) / 2  # that each row stands for
    for one in counting.chosen(output):
        if not (part := parts.get(one.name)):
            continue
        values = part.scale * one.values(output)
        cycles = rainflow(values, counting.residue)
        matrix = cycles.matrix((part.ranges, part.levels)).to_numpy()
        turns = seconds * np.nan
        if (speed := rotor_speed_name(one.x)) in output:
            turns = seconds * abs(output[speed]) * (factor(output.unit(speed), "rad/s") or RPM) / math.tau
        level = np.searchsorted(part.levels[1:-1], values, side="right")
        times = [np.bincount(level, weights, len(part.levels) - 1) for weights in (seconds / 3600, turns)]
        found[part.channel] = part.repeats * matrix, part.repeats * np.column_stack(times)
    return found
