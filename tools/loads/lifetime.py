"""Weighting wind bins by how often they occur."""

import math
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammainc

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array

from .names import plain, unsigned
from .pitch_bearing import BEARING_KEY, DUTY_KEY, LIFE_EXPONENT
from .rainflow import pool_loads
from .units import factor

HOURS_A_YEAR = 8766.0
_IEC_MEAN = {"I": 10.0, "II": 8.5, "III": 7.5, "1": 10.0, "2": 8.5, "3": 7.5}
# The letter after the class is its turbulence, which is in the runs and not in the weights.
_IEC_CLASS = re.compile(r"(?:IEC)?[-_ ]*(?:CLASS)?[-_ ]*(I{1,3}|[123])[-_ ]?(?:A\+?|B|C)?")
_LEAST_TIME, _LEAST_ENERGY = 0.9, 0.95  # of the time in operation, and of the wind's energy in it
_USUAL_CUT_IN, _USUAL_CUT_OUT = 3.0, 25.0


@dataclass(frozen=True)
class Weibull:
    """The distribution of ten-minute mean wind at the hub, by its mean in m/s and its shape."""

    mean: float
    shape: float = 2.0

    def __post_init__(self) -> None:
        if not (0 < self.mean < 100 and 0.1 < self.shape < 100):
            raise WindloopError(f"a Weibull mean of {self.mean:g} m/s and shape of {self.shape:g} make no sense.")

    @classmethod
    def iec(cls, wind_class: str) -> "Weibull":
        """The Rayleigh distribution of IEC class I, II or III, which may be written as in 2, iib or IEC IA."""
        if not (found := _IEC_CLASS.fullmatch(str(wind_class).strip().upper())):
            raise WindloopError(f"unknown IEC class '{wind_class}'. Choose I, II or III.")
        return cls(_IEC_MEAN[found[1]])

    @classmethod
    def parse(cls, text: str) -> "Weibull":
        """An IEC class, a mean, or ``MEAN:SHAPE``, as typed."""
        if _IEC_CLASS.fullmatch(text.strip().upper()):
            return cls.iec(text)
        try:
            climate = cls(*map(float, text.lower().replace("m/s", "").split(":")))
        except (ValueError, TypeError):
            raise WindloopError(
                f"--lifetime {text}: give an IEC class (I, II or III), or a Weibull mean in m/s with a decimal point "
                "and perhaps its shape, as in 8.5 or 8.5:2."
            ) from None
        if not (4 < climate.mean < 15 and 1 <= climate.shape <= 5):
            warnings.warn(
                f"--lifetime {text} is taken as a Weibull mean of {climate.mean:g} m/s and a shape of "
                f"{climate.shape:g}. Sites have 5 to 12 m/s and 1.5 to 3. For an IEC class, give I, II or III.",
                stacklevel=2,
            )
        return climate

    def share(self, low: float, high: float) -> float:
        """The share of all time with the wind between two speeds."""
        return float(self._exceeded(low) - self._exceeded(high))

    def _exceeded(self, speed: ArrayLike) -> Array:
        return np.exp(-self._reduced(speed))

    def _reduced(self, speed: ArrayLike) -> Array:
        return (np.maximum(speed, 0) * math.gamma(1 + 1 / self.shape) / self.mean) ** self.shape

    def _energy(self, edges: ArrayLike) -> float:
        """The share of the wind's energy between lower and upper edges."""
        low, high = gammainc(1 + 3 / self.shape, self._reduced(edges))
        return float(np.sum(high - low))

    def weights(self, wind_speeds: ArrayLike, cut_in: float = 0.0, cut_out: float = math.inf) -> Array:
        """The share of all time that each run stands for. Their sum is how much of the distribution is covered.

        A bin reaches halfway to its neighbours, and as far on its open side, within cut-in and cut-out. It is at
        most 4 m/s wide, and a lone one 2 m/s. Runs at one speed share its weight.
        """
        centres, which, repeats = np.unique(np.asarray(wind_speeds, float), return_inverse=True, return_counts=True)
        exceeded = self._exceeded(_bins(centres, cut_in, cut_out))
        return ((exceeded[0] - exceeded[1]) / repeats)[which]

    def shortfall(self, wind_speeds: ArrayLike, cut_in: float, cut_out: float) -> str:
        """Why runs at these speeds cannot stand for a lifetime, or nothing if they can.

        Time alone does not tell: the strong winds are rare, and do much of the damage.
        """
        time = self.weights(wind_speeds, cut_in, cut_out).sum() / max(self.share(cut_in, cut_out), 1e-300)
        bins = _bins(np.unique(np.asarray(wind_speeds, float)), cut_in, cut_out)
        energy = self._energy(bins) / max(self._energy([cut_in, cut_out]), 1e-300)
        if time >= _LEAST_TIME and energy >= _LEAST_ENERGY:
            return ""
        return (
            f"The runs cover only {time:.0%} of the time in operation, and {energy:.0%} of the wind's energy in it. "
            f"Run winds from {cut_in:g} to {cut_out:g} m/s, at most 4 m/s apart."
        )


def _bins(centres: Array, cut_in: float, cut_out: float) -> Array:
    """The lower edges, and the upper."""
    halves, n = np.minimum(np.diff(centres) / 2, 2) if len(centres) > 1 else np.ones(1), len(centres)
    return np.clip([centres - [halves[0], *halves][:n], centres + [*halves, halves[-1]][:n]], cut_in, cut_out)


def lifetime_load(loads: ArrayLike, m: float, weights: Array) -> float:
    """The lifetime DEL (Σ weight · DELᵐ)^(1/m), in the unit of ``loads``, for the S-N slope ``m``.

    A weight is a wind bin's fraction of the lifetime. Time outside the bins does no damage, so the weights are not
    rescaled to a sum of 1.

    Examples:
        >>> round(lifetime_load([100.0], 4, np.array([1 / 16])))
        50
    """
    return pool_loads(loads, m, weights) * float(weights.sum()) ** (1 / m) if weights.any() else 0.0


def annual_energy(power: ArrayLike, weights: Array) -> float:
    """The annual energy in kWh, from each wind bin's mean power in kW and its fraction of the year.

    Examples:
        >>> round(annual_energy([1000, 5000], np.array([0.5, 0.1])) / 1e6, 1)
        8.8
    """
    return HOURS_A_YEAR * float(weights @ np.asarray(power, float))


def lifetime(table: pd.DataFrame, climate: Weibull, cut_in: float = 0.0, cut_out: float = math.inf) -> pd.DataFrame:
    """Combine the rows of ``loads`` over their ``wind_speed``, into one for each channel and slope.

    Each is in the unit and sign of its first file. ``coverage`` is the share of the wind distribution that the bins
    stand for. A channel that is missing from a whole bin has NaN for its DEL.

    ``cut_in`` and ``cut_out`` are in m/s. The bins must cover that range or, if it is not given, 3 to 25 m/s.

    Examples:
        >>> lifetime(loads(glob("runs/*.outb")), Weibull.iec("II"), 3, 25)  # doctest: +SKIP
    """
    if (unknown := table["wind_speed"].isna()).any():
        raise WindloopError(
            f"{table['file'][unknown].iloc[0]}: its wind speed at the hub is not known, as from Wind1VelX. "
            "Give each file's wind speed, with --winds."
        )
    if not 0 <= cut_in < cut_out:
        raise WindloopError(f"cut-in is {cut_in:g} m/s and cut-out {cut_out:g} m/s. Give a cut-in below the cut-out.")
    files = table.drop_duplicates(["file", "wind_speed"])
    _check_coverage(files, climate, cut_in, cut_out)
    rows = []
    lacking: dict[tuple[str, bool], list[str]] = {}
    for _, group in table.groupby([table["channel"].map(unsigned).str.lower(), "m"], sort=False):
        # A file may hold a channel under both signs.
        runs = group[group["channel"] == group.groupby("file")["channel"].transform("first")]
        first, scale = runs.iloc[0], _to_first(runs)
        weights = climate.weights(runs["wind_speed"], cut_in, cut_out)
        gap = 1.0 if set(runs["wind_speed"]) == set(files["wind_speed"]) else math.nan
        for file in files["file"][~files["file"].isin(runs["file"])][:1]:
            lacking.setdefault((file, math.isnan(gap)), []).append(first["channel"])
        extremes = runs[["min", "max"]].to_numpy() * scale[:, None]
        row = {key: first[key] for key in ("channel", "unit", "m", "ultimate") if key in first}
        row["del"] = gap * lifetime_load(runs["del"] * abs(scale), first["m"], weights)
        row |= {"min": extremes.min(), "max": extremes.max(), "coverage": weights.sum()}
        if plain(first["channel"]).lower() == "genpwr":
            to_kw = _sign(first["channel"]) * (factor(first["unit"] or "kW", "kW") or math.nan)
            row["annual_energy_kwh"] = gap * annual_energy(runs["mean"] * scale * to_kw, weights)
        rows.append(row)
    for (file, whole_bin), names in lacking.items():
        outcome = "No lifetime DEL can be given" if whole_bin else "The other files at its wind speed stand for it"
        warnings.warn(f"{file}: it lacks {', '.join(names)}. {outcome}.", stacklevel=2)
    life, weights = pd.DataFrame(rows), climate.weights(files["wind_speed"], cut_in, cut_out)
    if BEARING_KEY in files:
        life[BEARING_KEY] = lifetime_load(files[BEARING_KEY], LIFE_EXPONENT, weights)
    if DUTY_KEY in files:
        life[DUTY_KEY] = weights @ files[DUTY_KEY].to_numpy()
    return life


def _sign(channel: str) -> int:
    return 1 if unsigned(channel) == channel else -1


def _to_first(runs: pd.DataFrame) -> Array:
    """What takes each run's values to the first one's unit and sign."""
    first, scales = runs.iloc[0], []
    for file, channel, unit in zip(runs["file"], runs["channel"], runs["unit"], strict=True):
        if (scale := factor(unit, first["unit"])) is None:
            raise WindloopError(
                f"{first['channel']} is in '{first['unit']}' in {first['file']} and in '{unit}' in {file}. "
                "Combine files of one unit."
            )
        scales.append(scale * _sign(channel) * _sign(first["channel"]))
    return np.array(scales)


def _check_coverage(files: pd.DataFrame, climate: Weibull, cut_in: float, cut_out: float) -> None:
    low, high = cut_in or _USUAL_CUT_IN, cut_out if cut_out < math.inf else _USUAL_CUT_OUT
    if reason := climate.shortfall(files["wind_speed"], *((low, high) if low < high else (cut_in, cut_out))):
        raise WindloopError(
            f"there are no lifetime figures. {reason} For the share of some winds alone, narrow --cut-in and --cut-out."
        )
    if len(outside := files[climate.weights(files["wind_speed"], cut_in, cut_out) == 0]):
        warnings.warn(
            f"{outside['file'].iloc[0]}{f' and {len(outside) - 1} more' if len(outside) > 1 else ''}: at "
            f"{outside['wind_speed'].iloc[0]:g} m/s it is not between cut-in and cut-out, so it adds no damage.",
            stacklevel=3,
        )
