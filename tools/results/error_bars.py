"""Each controller's pooled figures as ratios to the baseline's, with their 95 % intervals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from windloop.controllers.systems.arrays import Array
from windloop.tools.loads.intervals import Ratio, damage_ratio, paired_ratio, peak_ratio
from windloop.tools.wind.conditions import SEEDED

from .figures import Metric


def sampling(runs: pd.DataFrame) -> tuple[Array, Array]:
    """The winds and seeds that an interval needs. Runs at one speed and seed share their random numbers."""
    return runs["wind_speed"].to_numpy(float), np.where(runs["wind_kind"].isin(SEEDED), runs["seed"], -1)


def intervals(
    runs: pd.DataFrame,
    metrics: Iterable[Metric],
    weights: Array | None = None,
    sample: tuple[Array, Array] | None = None,
) -> pd.DataFrame:
    """The first controller is the baseline. ``weights`` has one for each of its runs, and so has a ``sampling``."""
    tables = {name: own.set_index(["wind", "seed"], drop=False) for name, own in runs.groupby("controller", sort=False)}
    rows, metrics = [], list(metrics)
    for name in list(tables)[1:]:
        baseline = next(iter(tables.values()))
        own, sample = tables[name].reindex(baseline.index), sample or sampling(baseline)
        for metric in metrics:
            top, bottom = (metric.values(table, weights) for table in (own, baseline))
            rows.append([name, metric.key, *_ratio(metric, top, bottom, weights, sample)])
    return pd.DataFrame(rows, columns=["controller", "figure", *Ratio._fields]).set_index(["controller", "figure"])


def _ratio(metric: Metric, top: Array, bottom: Array, weights: Array | None, sample: tuple[Array, Array]) -> Ratio:
    if metric.pooling != "mean":
        sign = 1 if metric.pooling == "max" else -1
        return peak_ratio(sign * top, sign * bottom, *sample)
    share = np.ones(len(top)) if weights is None else weights
    if metric.m:
        return damage_ratio(top, bottom, metric.m, share, *sample)
    return paired_ratio(lambda n: metric.pool(top, n * share), lambda n: metric.pool(bottom, n * share), *sample)
