"""The share of a turbine's life that each run of a study stands for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from windloop.controllers.systems.arrays import Array
from windloop.tools.loads.lifetime import HOURS_A_YEAR, Weibull
from windloop.tools.scenarios.load_case import PARKED, case_title

from .error_bars import sampling

_REACH = 2.0 + 1e-6  # m/s from an event's wind to a run that may stand for it
_UNFINISHED = ["did not start", "did not stop"]


def normal_runs(runs: pd.DataFrame, about: Mapping[str, Any]) -> pd.DataFrame:
    """Those in normal turbulence. Of load cases, only the fatigue cases of normal operation count."""
    runs = runs[runs["wind_kind"] == "ntm"]
    if not (cases := about.get("dlc")):
        return runs
    normal = [
        name
        for name, case in cases.items()
        if case["rule"] == "fatigue" and case["start"] == "running" and case.get("hours_per_year") is None
    ]
    return runs[runs["dlc"].isin(normal) & (runs["event"] == "")]


class Life:
    """``runs`` are those that count, each with its ``share`` of all time. ``notes`` say what is counted and what not.

    Every controller has the same shares. Normal operation has the time that the other cases' hours leave.
    """

    def __init__(self, runs: pd.DataFrame, about: Mapping[str, Any], climate: Weibull) -> None:
        self._about, self._climate, self._limits = about, climate, (about["cut_in"], about["cut_out"])
        self._operating = max(HOURS_A_YEAR * climate.share(*self._limits), 1e-300)
        self._counted: list[str] = []
        self._left_out: list[str] = []
        first = runs[runs["controller"] == runs["controller"].iloc[0]]
        normal, shares, taken = normal_runs(first, about), pd.Series(0.0, first.index), 0.0
        cases = about.get("dlc", {}) if len(normal) else {}
        self._parked = [name for name, case in cases.items() if case["rule"] == "fatigue" and case["start"] in PARKED]
        for name, case in cases.items():
            own = first[first["dlc"] == name]
            if case.get("per_year") is not None:
                counts = self._counts(name, own, runs[runs["dlc"] == name])
                shares[own.index] = counts * (case["time"] - case["skip"]) / 3600 / HOURS_A_YEAR
            elif (hours := case.get("hours_per_year")) and self._covers(name, own):
                shares[own.index] = hours / self._operating * climate.weights(own["wind_speed"], *self._limits)
                taken += hours / self._operating
                self._counted.append(f"{hours:g} h of {case_title(name)}")
        if self._parked:
            speeds = first["wind_speed"][first["dlc"].isin(self._parked)]
            shares[speeds.index] += (outside := climate.weights(speeds) - climate.weights(speeds, *self._limits))
            self._counted.append(f"{HOURS_A_YEAR * outside.sum():.0f} h parked below cut-in and above cut-out")
        if len(normal):
            shares[normal.index] = max(1 - taken, 0) * climate.weights(normal["wind_speed"], *self._limits)
        kept = first.assign(share=shares)[(shares > 0) | first.index.isin(normal.index)]
        self.runs = runs.join(kept.set_index(["wind", "seed"])["share"], on=["wind", "seed"]).dropna(subset="share")

    @property
    def notes(self) -> list[str]:
        counted = [f"Besides normal operation, a year has {'; '.join(self._counted)}."] if self._counted else []
        return counted + self._left_out

    def sampling(self, runs: pd.DataFrame) -> tuple[Array, Array]:
        """For an interval. Each further case scatters on its own, and a parked one is the same for all controllers."""
        speeds, seeds = sampling(runs)
        if "dlc" not in runs:
            return speeds, seeds
        case = runs["dlc"].where(~runs.index.isin(normal_runs(runs, self._about).index), "")
        groups = pd.MultiIndex.from_arrays([case, speeds]).factorize()[0]
        return groups, np.where(runs["dlc"].isin(self._parked), -1, seeds)

    def _covers(self, name: str, own: pd.DataFrame) -> bool:
        if reason := self._climate.shortfall(own["wind_speed"], *self._limits):
            self._left_out.append(f"The hours_per_year of {case_title(name)} are left out. {reason}")
        return not reason

    def _counts(self, name: str, own: pd.DataFrame, everyones: pd.DataFrame) -> Array:
        """How often a year each run happens."""
        given, title, speeds = self._about["dlc"][name]["per_year"], case_title(name), own["wind_speed"].to_numpy(float)
        counts = np.zeros(len(own))
        if isinstance(given, int | float):
            weights = self._climate.weights(speeds)
            counts += given * weights / weights.sum()
        else:
            for speed, count in given:
                nearest = speeds == speeds[abs(speeds - speed).argmin()]
                if abs(speeds[nearest][0] - speed) <= _REACH:
                    counts[nearest] += count / nearest.sum()
                elif count:
                    self._left_out.append(f"{title} has no run near {speed:g} m/s, so {count:g} a year are left out.")
        # Half an event does less damage than a whole one, and would favour the controller that is slowest.
        incidents = everyones.reindex(columns=["incident"])["incident"]
        unfinished = own["wind"].isin(everyones["wind"][incidents.isin(_UNFINISHED)]).to_numpy() & (counts > 0)
        if unfinished.any():
            winds = ", ".join(f"{speed:g}" for speed in np.unique(speeds[unfinished]))
            self._left_out.append(
                f"In {title} at {winds} m/s not every controller starts or stops in time, so "
                f"{counts[unfinished].sum():.4g} a year are left out for all. Give that case a longer time."
            )
        if total := (counts := np.where(unfinished, 0, counts)).sum():
            self._counted.append(f"{total:.5g} times {title}")
        return counts
