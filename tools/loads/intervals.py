"""95 % intervals for the ratio of two controllers' figures, from runs that share their winds and seeds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from windloop.controllers.models.arrays import Array

Statistic = Callable[[Array], float]
"""A figure of the runs, given how many times each of them counts."""
NOISE, TOO_FEW, NO_SEEDS = "within the noise", "too few seeds", "no seeds"
_FEWEST = 2  # degrees of freedom, below which an interval around 1 says little


class Ratio(NamedTuple):
    """``verdict`` is lower, higher, within the noise, too few seeds, no seeds, or empty where there is no ratio."""

    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    verdict: str = ""


def paired_ratio(top: Statistic, bottom: Statistic, winds: Array, seeds: Array) -> Ratio:
    """A jackknife on the logarithm, which leaves one seed of one wind out of both figures at a time.

    ``winds`` and ``seeds`` have an item for each pair of runs. Pairs that agree in both share their turbulence, and
    are left out together. A negative seed marks a wind without any. The winds' variances add, and Welch and
    Satterthwaite give Student's t its degrees of freedom.
    """

    def logarithm(counts: Array) -> float:
        below = bottom(counts)
        return math.log(ratio) if below and 0 < (ratio := top(counts) / below) < math.inf else math.nan

    whole = logarithm(np.ones(len(seeds)))
    if math.isnan(whole):
        return Ratio()
    variances, freedoms = [], []
    for wind in np.unique(winds[seeds >= 0]):
        here = (winds == wind) & (seeds >= 0)
        if (n := len(own := np.unique(seeds[here]))) < 2:
            return Ratio(math.exp(whole), verdict=TOO_FEW)
        others = [logarithm(np.where(here, (seeds != seed) * n / (n - 1), 1.0)) for seed in own]
        variances.append((n - 1) * np.var(others))
        freedoms.append(n - 1)
    if not variances:
        return Ratio(math.exp(whole), verdict=NO_SEEDS)
    variance = float(sum(variances))
    freedom = variance**2 / np.sum(np.square(variances) / freedoms) if variance > 1e-30 else sum(freedoms)
    return _judged(whole, math.sqrt(variance), freedom, sum(freedoms))


def peak_ratio(top: Array, bottom: Array, winds: Array, seeds: Array) -> Ratio:
    """Of the largest values. Each comes from one run, however many there are, so the error is that of one pair."""
    if np.isnan([top, bottom]).any() or top.max() * bottom.max() <= 0:
        return Ratio()
    whole = math.log(top.max() / bottom.max())
    here = np.isin(winds, winds[[top.argmax(), bottom.argmax()]]) & (seeds >= 0)
    if max(seeds[top.argmax()], seeds[bottom.argmax()]) < 0:
        return Ratio(math.exp(whole), verdict=NO_SEEDS)
    if (n := len(np.unique(seeds[here]))) < 2 or (top[here] * bottom[here] <= 0).any():
        return Ratio(math.exp(whole), verdict=TOO_FEW)
    return _judged(whole, float(np.log(top[here] / bottom[here]).std(ddof=1)), n - 1, n - 1)


def _judged(logarithm: float, error: float, freedom: float, most_freedom: int) -> Ratio:
    half = stdtrit(freedom, 0.975) * error
    if not half < 100:  # also where leaving a seed out changes a figure's sign
        return Ratio(math.exp(logarithm), verdict=TOO_FEW)
    ratio, low, high = (math.exp(logarithm + k * half) for k in (0, -1, 1))
    unsure = NOISE if most_freedom >= _FEWEST else TOO_FEW
    return Ratio(ratio, low, high, "lower" if high < 1 else "higher" if low > 1 else unsure)
