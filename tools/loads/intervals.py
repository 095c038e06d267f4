"""95 % intervals for the ratio of two controllers' figures, from runs that share their winds and seeds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from windloop.controllers.systems.arrays import Array

from .rainflow import pool_loads

Statistic = Callable[[Array], float]
"""A figure of the runs, given how many times each of them counts."""
NOISE, TOO_FEW, NO_SEEDS = "within the noise", "too few seeds", "no seeds"
MOST_SEEDS = 100
_FEWEST = 2  # degrees of freedom, below which an interval around 1 says little


class Ratio(NamedTuple):
    """``verdict`` is lower, higher, within the noise, too few seeds, no seeds, or empty where there is no ratio.

    Where the interval holds 1, ``seeds_needed`` is how many seeds of each wind would shrink it until it does not, if
    the ratio and its scatter stayed as they are. It is above ``MOST_SEEDS`` if that many would not, and infinite
    if the scatter is unknown.
    """

    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    verdict: str = ""
    seeds_needed: float = math.nan


def paired_ratio(top: Statistic, bottom: Statistic, winds: Array, seeds: Array) -> Ratio:
    """A jackknife on the logarithm, which leaves one seed of one wind out of both figures at a time.

    ``winds`` and ``seeds`` have an item for each pair of runs. Pairs that agree in both share their turbulence, and
    are left out together. A negative seed marks a wind without any.
    """

    def logarithm(counts: Array) -> float:
        below = bottom(counts)
        return math.log(ratio) if below and 0 < (ratio := top(counts) / below) < math.inf else math.nan

    def variance(here: Array) -> float:
        n = len(own := np.unique(seeds[here]))
        return (n - 1) * float(np.var([logarithm(np.where(here, (seeds != seed) * n / (n - 1), 1.0)) for seed in own]))

    return _over_winds(logarithm(np.ones(len(seeds))), variance, winds, seeds)


def damage_ratio(top: Array, bottom: Array, m: float, weights: Array, winds: Array, seeds: Array) -> Ratio:
    """The ratio of pooled DELs, from the scatter of the seeds' own ratios and each one's share of the damage.

    At a steep slope one seed can do most of the damage, and a jackknife then holds the truth only 9 times in 10.
    """
    if not (top * bottom > 0).all():  # a channel may be constant in some wind
        return paired_ratio(
            lambda n: pool_loads(top, m, n * weights), lambda n: pool_loads(bottom, m, n * weights), winds, seeds
        )
    damage = weights * (bottom / bottom.max()) ** m

    def variance(here: Array) -> float:
        seed = np.unique(seeds[here], return_inverse=True)[1]
        ratios = np.bincount(seed, np.log(top[here] / bottom[here])) / np.bincount(seed)
        return float(ratios.var(ddof=1) * np.square(np.bincount(seed, damage[here]) / damage.sum()).sum())

    return _over_winds(math.log(pool_loads(top, m, weights) / pool_loads(bottom, m, weights)), variance, winds, seeds)


def _over_winds(logarithm: float, variance_of: Callable[[Array], float], winds: Array, seeds: Array) -> Ratio:
    """The winds' variances add, and Welch and Satterthwaite give Student's t its degrees of freedom."""
    if math.isnan(logarithm):
        return Ratio()
    groups = [(winds == wind) & (seeds >= 0) for wind in np.unique(winds[seeds >= 0])]
    freedoms = [len(np.unique(seeds[here])) - 1 for here in groups]
    if not groups or not all(freedoms):
        return Ratio(math.exp(logarithm), verdict=TOO_FEW if groups else NO_SEEDS)
    variance = sum(variances := [variance_of(here) for here in groups])
    freedom = variance**2 / np.sum(np.square(variances) / freedoms) if variance > 1e-30 else sum(freedoms)
    return _judged(logarithm, math.sqrt(variance), freedom, min(freedoms) + 1, len(groups))


def peak_ratio(top: Array, bottom: Array, winds: Array, seeds: Array) -> Ratio:
    """The ratio of the largest values. Each comes from a single run, so the error is that of one pair of runs."""
    if np.isnan([top, bottom]).any() or top.max() * bottom.max() <= 0:
        return Ratio()
    whole = math.log(top.max() / bottom.max())
    here = np.isin(winds, winds[[top.argmax(), bottom.argmax()]]) & (seeds >= 0)
    if max(seeds[top.argmax()], seeds[bottom.argmax()]) < 0:
        return Ratio(math.exp(whole), verdict=NO_SEEDS)
    if (n := len(np.unique(seeds[here]))) < 2 or (top[here] * bottom[here] <= 0).any():
        return Ratio(math.exp(whole), verdict=TOO_FEW)
    return _judged(whole, float(np.log(top[here] / bottom[here]).std(ddof=1)), n - 1, n, peak=True)


def _judged(logarithm: float, error: float, freedom: float, seeds: int, winds: int = 1, *, peak: bool = False) -> Ratio:
    """``seeds`` are those of each wind. More of them lower Student's t, and the error too unless it is a peak's."""
    ratio = math.exp(logarithm)
    if not math.isfinite(error):  # leaving a seed out changed a figure's sign
        return Ratio(ratio, verdict=TOO_FEW, seeds_needed=math.inf)
    counts = np.arange(seeds, max(seeds, MOST_SEEDS) + 1)
    errors = error if peak else error * np.sqrt(seeds / counts)
    halves = stdtrit(freedom * (counts - 1) / (seeds - 1), 0.975) * errors
    low, high = (math.exp(logarithm + k * halves[0]) if halves[0] < 100 else math.nan for k in (-1, 1))
    if high < 1 or low > 1:
        return Ratio(ratio, low, high, "lower" if high < 1 else "higher")
    needed = min(counts[1:][halves[1:] < abs(logarithm)], default=counts[-1] + 1)
    return Ratio(ratio, low, high, NOISE if winds * (seeds - 1) >= _FEWEST else TOO_FEW, float(needed))
