"""IEC 61400-1's rules for the characteristic load of a case, from the peaks of its runs.

Peaks are signed so that larger is worse.
"""

import math
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from windloop.controllers.systems.arrays import Array

from .lifetime import HOURS_A_YEAR

Rule = Literal["worst", "mean", "upper-half", "extrapolated", "fatigue"]
RULES = {
    "worst": "the worst peak",
    "mean": "the mean of the seeds' peaks, in the worst wind",
    "upper-half": "the mean of the worse half of the seeds' peaks, in the worst wind",
    "extrapolated": "the load exceeded once in 50 years",
    "fatigue": "the worst peak, which sets no design load",
}
FEWEST_SEEDS = {"mean": 6, "upper-half": 12, "extrapolated": 15}
"""The seeds that the standard asks for in each wind, by rule."""
FEWEST_TO_FIT = 6
RETURN_PERIOD = 50 * HOURS_A_YEAR * 3600  # s
_WIDEST = 0.15
_REACH = 2.0  # m/s either side of a run's wind, for which it stands


def of_seeds(rule: str, peaks: Array) -> float:
    """The characteristic load of one wind's runs. Of an odd number, the middle one counts half in the upper half."""
    if rule == "upper-half":
        return float(np.average(np.sort(peaks)[::-1], weights=np.clip(len(peaks) / 2 - np.arange(len(peaks)), 0, 1)))
    return float(peaks.mean() if rule == "mean" else peaks.max())


def extrapolate(bins: list[Array], shares: Array, duration: float) -> tuple[float, Array]:
    """The 50-year load, and each bin's part in exceeding it. ``bins`` hold the peaks of runs of ``duration`` seconds.

    Each bin's peaks get a Gumbel distribution Fᵢ of their mean and variance. The load l solves
    Σ shareᵢ · (1 − Fᵢ(l)) = duration / 50 years.
    """
    spread = np.array([peaks.std(ddof=1) for peaks in bins]) * math.sqrt(6) / math.pi
    mode = np.array([peaks.mean() for peaks in bins]) - np.euler_gamma * spread
    spread = np.maximum(spread, 1e-9 * abs(mode).max() + 1e-30)  # a channel may rest against a limit

    def exceeding(load: float) -> Array:
        return -shares * np.expm1(-np.exp(np.minimum((mode - load) / spread, 50))) * RETURN_PERIOD / duration

    low, high = (mode - 5 * spread).min(), (mode + 50 * spread).max()
    load = float(brentq(lambda load: exceeding(load).sum() - 1, low, high, xtol=1e-9 * (high - low)))
    return load, exceeding(load)


def uncovered(speeds: Array, cut_in: float, cut_out: float) -> float | None:
    """An operating wind that no run stands for, if there is one. However rare it is, it may set the 50-year load."""
    winds = np.unique(speeds)
    places = np.clip([cut_out, cut_in, *(winds[1:] + winds[:-1]) / 2], cut_in, cut_out)
    return next((float(place) for place in places if abs(winds - place).min() > _REACH + 1e-6), None)


def converged(peaks: Array) -> bool:
    """The standard's test: the 90 % interval of the peaks' 84 % fractile is under 15 % of that fractile."""
    k = -math.sqrt(6) / math.pi * (np.euler_gamma + math.log(-math.log(0.84)))
    spread = peaks.std(ddof=1)
    error = spread * math.sqrt((1 + 1.1396 * k + 1.1 * k**2) / len(peaks))  # of a Gumbel fractile fitted by moments
    return bool(2 * 1.645 * error <= _WIDEST * abs(peaks.mean() + k * spread))
