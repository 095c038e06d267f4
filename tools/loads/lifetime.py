"""Weighting wind bins by how often they blow."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windloop.bridge import WindloopError
from windloop.controllers.models.arrays import Array

from .rainflow import pool_loads

HOURS_A_YEAR = 8766.0
_IEC_MEAN = {"I": 10.0, "II": 8.5, "III": 7.5}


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
        """The Rayleigh distribution of IEC class I, II or III."""
        if wind_class.upper() not in _IEC_MEAN:
            raise WindloopError(f"unknown IEC class '{wind_class}'. Choose I, II or III.")
        return cls(_IEC_MEAN[wind_class.upper()])

    def weights(self, wind_speeds: ArrayLike, cut_in: float = 0.0, cut_out: float = math.inf) -> Array:
        """The share of all time that each run stands for. Their sum is how much of the distribution is covered.

        A bin reaches halfway to its neighbours, and as far on its open side, within cut-in and cut-out. It is at
        most 4 m/s wide, and a lone one 2 m/s. Runs at one speed share its weight.
        """
        centres, which, repeats = np.unique(np.asarray(wind_speeds, float), return_inverse=True, return_counts=True)
        halves = np.minimum(np.diff(centres) / 2, 2) if len(centres) > 1 else np.ones(1)
        edges = np.clip(
            [centres - [halves[0], *halves][: len(centres)], centres + [*halves, halves[-1]][: len(centres)]],
            cut_in,
            cut_out,
        )
        exceeded = np.exp(-((edges * math.gamma(1 + 1 / self.shape) / self.mean) ** self.shape))
        return ((exceeded[0] - exceeded[1]) / repeats)[which]


def lifetime_load(loads: ArrayLike, m: float, weights: Array) -> float:
    """(Σ weight · DELᵐ)^(1/m). Time outside the bins does no damage: the weights are not rescaled to 1."""
    return pool_loads(loads, m, weights) * float(weights.sum()) ** (1 / m) if weights.any() else 0.0


def annual_energy(power: ArrayLike, weights: Array) -> float:
    """Of mean powers in kW, in kWh. Time outside the bins yields nothing."""
    return HOURS_A_YEAR * float(weights @ np.asarray(power, float))


def lifetime(table: pd.DataFrame, climate: Weibull, cut_in: float = 0.0, cut_out: float = math.inf) -> pd.DataFrame:
    """Combine the rows of ``loads`` over their ``wind_speed``, into one for each channel and slope.

    ``coverage`` is the share of the wind distribution that the bins stand for.
    """
    if (unknown := table["wind_speed"].isna()).any():
        raise WindloopError(f"{table['file'][unknown].iloc[0]}: it has no Wind1VelX. Give each file's wind speed.")
    rows = []
    for _, runs in table.groupby([table["channel"].str.lower(), "m"], sort=False):
        first, weights = runs.iloc[0], climate.weights(runs["wind_speed"], cut_in, cut_out)
        if runs["unit"].nunique() > 1:
            raise WindloopError(
                f"{first['channel']} is in {' and '.join(runs['unit'].unique())}. Combine files of one unit."
            )
        rows.append(
            {key: first[key] for key in ("channel", "unit", "m")}
            | {
                "del": lifetime_load(runs["del"], first["m"], weights),
                "min": runs["min"].min(),
                "max": runs["max"].max(),
            }
            | {"coverage": weights.sum()}
        )
        if first["channel"].lower() == "genpwr":
            rows[-1]["annual_energy_kwh"] = annual_energy(runs["mean"], weights)
    return pd.DataFrame(rows)
