"""Weighting wind bins by how often they occur."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammainc

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.controllers.systems.arrays import Array

from .names import plain, unsigned
from .pitch_bearing import BEARING_KEY, DUTY_KEY, LIFE_EXPONENT
from .rainflow import pool_loads
from .units import factor

HOURS_A_YEAR = 8766.0
_SECONDS_A_YEAR = 3600 * HOURS_A_YEAR
_PRODUCING, _IDLING = -1, -2
_BIN = ["state", "wind_speed"]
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


@dataclass(frozen=True)
class Operation:
    """What a turbine does besides making power. Files are named by their paths, or by patterns such as ``stop*``.

    Between cut-in and cut-out it is stopped for all but the share ``availability`` of the time. The ``idling`` files
    stand for that time and for the winds outside, each in its own wind bin. ``events`` says how often a year each
    event happens, and its files share that count.
    """

    availability: float = 1.0
    idling: Sequence[StrPath] = ()
    events: Mapping[StrPath, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.idling, str | PurePath):
            object.__setattr__(self, "idling", [self.idling])
        if not 0 < self.availability <= 1:
            raise WindloopError(f"the availability is {self.availability:g}. Give a share up to 1, such as 0.97.")
        if wrong := [name for name, count in self.events.items() if not 0 <= count < math.inf]:
            raise WindloopError(f"the event '{wrong[0]}' needs a count for a year, of 0 or more.")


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


def lifetime(
    table: pd.DataFrame,
    climate: Weibull,
    cut_in: float = 0.0,
    cut_out: float = math.inf,
    operation: Operation | None = None,
) -> pd.DataFrame:
    """Combine the rows of ``loads`` over their ``wind_speed``, into one for each channel and slope.

    Each is in the unit and sign of its first file. ``coverage`` is the share of all time that the files stand for.
    A channel that is missing from a whole bin has NaN for its DEL. One with an S-N curve also has its
    ``annual_damage`` and ``years_to_failure``.

    ``cut_in`` and ``cut_out`` are in m/s. The bins must cover that range or, if it is not given, 3 to 25 m/s.

    Examples:
        >>> lifetime(loads(glob("runs/*.outb")), Weibull.iec("II"), 3, 25)  # doctest: +SKIP
    """
    operation, rows = operation or Operation(), []
    for runs, whole in weighted_channels(table, climate, cut_in, cut_out, operation):
        first, scale, weights = runs.iloc[0], runs["scale"].to_numpy(), runs["share"].to_numpy()
        gap = 1.0 if whole else math.nan
        extremes = runs[["min", "max"]].to_numpy() * scale[:, None]
        row = {key: first[key] for key in ("channel", "unit", "m", "ultimate", "rose", "direction_deg") if key in first}
        row["del"] = gap * lifetime_load(runs["del"] * abs(scale), first["m"], weights)
        row |= {"min": extremes.min(), "max": extremes.max(), "coverage": weights.sum()}
        if "damage" in runs:
            row["annual_damage"] = gap * _SECONDS_A_YEAR * weights @ (runs["damage"] / runs["duration"]).to_numpy()
            row["years_to_failure"] = years_to_failure(row["annual_damage"])
        if plain(first["channel"]).lower() == "genpwr":
            to_kw = _sign(first["channel"]) * (factor(first["unit"] or "kW", "kW") or math.nan)
            row["annual_energy_kwh"] = gap * annual_energy(runs["mean"] * scale * to_kw, weights)
        rows.append(row)
    life, files = pd.DataFrame(rows), _files(table)
    weights = _shares(_with_states(files, operation), climate, cut_in, cut_out, operation)
    if BEARING_KEY in files:
        life[BEARING_KEY] = lifetime_load(files[BEARING_KEY], LIFE_EXPONENT, weights)
    if DUTY_KEY in files:
        life[DUTY_KEY] = weights @ files[DUTY_KEY].to_numpy()
    return life


def years_to_failure(annual_damage: float) -> float:
    return 1 / annual_damage if annual_damage else math.inf


def weighted_channels(
    table: pd.DataFrame, climate: Weibull, cut_in: float, cut_out: float, operation: Operation | None
) -> Iterator[tuple[pd.DataFrame, bool]]:
    """The rows of each channel and slope, and whether no wind bin or event lacks them.

    They gain each file's ``share`` of all time, and the ``scale`` that takes it to the first one's unit and sign.
    """
    operation = operation or Operation()
    table = _with_states(table, operation)
    if (unknown := table["wind_speed"].isna()).any():
        raise WindloopError(
            f"{table['file'][unknown].iloc[0]}: its wind speed at the hub is not known, as from Wind1VelX. "
            "Give each file's wind speed, with --winds."
        )
    if not 0 <= cut_in < cut_out:
        raise WindloopError(f"cut-in is {cut_in:g} m/s and cut-out {cut_out:g} m/s. Give a cut-in below the cut-out.")
    files = _files(table)
    _check_coverage(files[files["state"] == _PRODUCING], climate, cut_in, cut_out)
    lacking: dict[tuple[str, bool], list[str]] = {}
    names = table["channel"].map(unsigned).str.lower().to_numpy()
    for _, group in table.groupby([names, *table.columns.intersection(["m", "rose"])], sort=False, dropna=False):
        # A file may hold a channel under both signs.
        runs = group[group["channel"] == group.groupby("file")["channel"].transform("first")]
        whole = len(runs[_BIN].drop_duplicates()) == len(files[_BIN].drop_duplicates())
        for file in files["file"][~files["file"].isin(runs["file"])][:1]:
            lacking.setdefault((file, whole), []).append(runs["channel"].iloc[0])
        yield runs.assign(share=_shares(runs, climate, cut_in, cut_out, operation), scale=to_first(runs)), whole
    for (file, whole), missing in lacking.items():
        outcome = "The other files at its wind speed stand for it" if whole else "No lifetime DEL can be given"
        warnings.warn(f"{file}: it lacks {', '.join(missing)}. {outcome}.", stacklevel=3)


def _files(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop_duplicates(["file", "wind_speed"])


def _with_states(table: pd.DataFrame, operation: Operation) -> pd.DataFrame:
    """An event's ``state`` is its place among the events. Its wind does not count."""
    files, states = [PurePath(str(file)) for file in table["file"].unique()], dict[PurePath, int]()
    for state, name in [*((_IDLING, name) for name in operation.idling), *enumerate(operation.events)]:
        if not (found := [file for file in files if file == PurePath(name) or (str(name) and file.match(str(name)))]):
            raise WindloopError(f"'{name}' matches none of the files that are counted. List its files with the others.")
        if twice := [file for file in found if states.get(file, state) != state]:
            raise WindloopError(f"{twice[0]}: it is named for two events, or for idling too. Name it once.")
        states |= dict.fromkeys(found, state)
    if len(states) == len(files):
        raise WindloopError("every file is named as idling or as an event. Add the runs of power production.")
    by_name = {file: states.get(PurePath(str(file)), _PRODUCING) for file in table["file"].unique()}
    table = table.assign(state=table["file"].map(by_name))
    return table.assign(wind_speed=table["wind_speed"].where(table["state"] < 0, 0))


def _shares(runs: pd.DataFrame, climate: Weibull, cut_in: float, cut_out: float, operation: Operation) -> Array:
    """Of all time, for each run."""
    shares, states, a_year = np.zeros(len(runs)), runs["state"].to_numpy(), list(operation.events.values())
    for state in np.unique(states):
        own = runs[here := states == state]
        if state >= 0:
            shares[here] = a_year[state] / len(own) * own["duration"] / _SECONDS_A_YEAR
            continue
        producing = operation.availability * climate.weights(own["wind_speed"], cut_in, cut_out)
        shares[here] = producing if state == _PRODUCING else climate.weights(own["wind_speed"]) - producing
    return shares


def _sign(channel: str) -> int:
    return 1 if unsigned(channel) == channel else -1


def to_first(runs: Any) -> Array:
    """What takes each run's values to the first one's unit and sign, from a table by column."""
    files = runs["file"] if "file" in runs else runs["channel"]
    rows, scales = list(zip(files, runs["channel"], runs["unit"], strict=True)), []
    first_file, first_channel, first_unit = rows[0]
    for file, channel, unit in rows:
        if (scale := factor(unit, first_unit)) is None:
            raise WindloopError(
                f"{first_channel} is in '{first_unit}' in {first_file} and in '{unit}' in {file}. "
                "Combine files of one unit."
            )
        scales.append(scale * _sign(channel) * _sign(first_channel))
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
