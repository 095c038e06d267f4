"""Every run's figures, pooled and set against the baseline."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, Self

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError
from windloop.tools.loads.gauges import Gauge
from windloop.tools.loads.intervals import Ratio
from windloop.tools.loads.lifetime import Weibull, annual_energy, lifetime_load
from windloop.tools.scenarios.variation import NOMINAL, varied_wind
from windloop.tools.wind import Site

from .constraints import pooled_constraints
from .design_loads import INDEX, design_loads, with_instants
from .error_bars import intervals
from .figures import LIFETIME_MEANS, POWER, Metric, study_metrics
from .life import Life, normal_runs


@dataclass(frozen=True, eq=False)
class PooledRuns:
    """What can be computed from a study's runs. The tables are made from it, and ``Results`` adds its files."""

    folder: Path
    runs: pd.DataFrame
    about: dict[str, Any]
    _extremes: pd.DataFrame | None = field(default=None, kw_only=True, repr=False)

    @property
    def metrics(self) -> dict[str, Metric]:
        """By column: the usual figures, any of several rotors or offshore, and those of the study's ``channels``."""
        about, slopes = self.about, self.about.get("channels", ())
        units = {name: x for name, _ in slopes for x in self.runs.get(f"{name}_unit", ()) if isinstance(x, str)}
        return study_metrics(about.get("rotors", 1), about.get("offshore", ()), slopes, units, self.gauges)

    @property
    def gauges(self) -> list[Gauge]:
        """Those that the study placed along the blades and up the tower."""
        return [Gauge(*each) for each in self.about.get("gauges", ())]

    def metric(self, key: str) -> Metric:
        if key not in self.metrics:
            raise WindloopError(f"{self.folder}: there is no figure '{key}'. It has {', '.join(self.metrics)}.")
        return self.metrics[key]

    def wind_names(self, winds: Iterable[float | str] | None = None) -> list[str]:
        """As ``runs`` has them. The default is ``normal_winds``."""
        if names := self.normal_winds if winds is None else list(self._in(winds)["wind"].unique()):
            return names
        raise WindloopError(f"{self.folder}: no run is in normal operation. Name the winds, or use extremes().")

    @property
    def controllers(self) -> list[str]:
        return list(self.runs["controller"].unique())

    @property
    def baseline(self) -> str:
        return self.controllers[0]

    def against(self, baseline: str) -> Self:
        """The same results, with this controller as the baseline. No file changes."""
        if baseline not in self.controllers:
            known = ", ".join(self.controllers)
            raise WindloopError(f"{self.folder}: there is no controller '{baseline}'. It has {known}.")
        stored = self._extremes
        if baseline == self.baseline and (stored is None or set(Ratio._fields) <= set(stored)):
            return self
        runs = self.runs.sort_values("controller", key=lambda names: names != baseline, kind="stable")
        other = replace(self, runs=runs.reset_index(drop=True), _extremes=None)
        if stored is None or stored.empty:
            return other
        # The loads at each peak's instant are kept, since the runs' folders may be gone.
        instants = stored.set_index(INDEX).filter(regex="^(time$|blade$|at_)")
        return replace(other, _extremes=design_loads(other.runs, self.about, self._climate).join(instants, on=INDEX))

    @property
    def nominal_runs(self) -> pd.DataFrame:
        """Those of the deck's own turbine, which are all unless the study has variations."""
        return self.runs[self.runs["variation"] == NOMINAL] if "variations" in self.about else self.runs

    @property
    def failures(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] != "ok"]

    @property
    def incidents(self) -> pd.DataFrame:
        """The runs that tripped, or did not start or stop as they should."""
        return self.runs[_had_incident(self.runs)]

    def _counted(self, runs: pd.DataFrame) -> pd.DataFrame:
        """A turbine that stands still has little fatigue, and gets no credit for that. Its power and peaks count."""
        keys = [key for key, m in self.metrics.items() if m.pooling == "mean" and not m.despite_trip]
        counted = runs.copy()
        counted.loc[_had_incident(runs), keys] = np.nan
        return counted

    def by_wind(self) -> pd.DataFrame:
        """Pooled over seeds, and indexed by wind and controller. A group with a failed run is NaN.

        So is one with a run among ``incidents``, but for its power, mean speed and peaks.
        """
        return self._pool(self.runs, ["wind", "controller"])

    def pooled(self, winds: Iterable[float | str] | None = None) -> pd.DataFrame:
        """Pooled with equal weight over the seeds of these winds (default all), and indexed by controller.

        A variation's runs count only if their own wind is named, as in "18, soft tower".
        """
        return self._pool(self._in(winds), ["controller"])

    def by_variation(self, wind: float | str) -> pd.DataFrame:
        """One wind's figures, pooled over seeds, and indexed by variation and controller."""
        return pd.concat(
            {name: self.pooled([own]) for name, own in self.varied_winds(wind).items()}, names=["variation"]
        )

    def varied_winds(self, wind: float | str) -> dict[str, str]:
        """By variation, the nominal one first: what this wind is called in its runs."""
        return {name: varied_wind(_named(wind), name) for name in (NOMINAL, *self.about.get("variations", ()))}

    def _pool(self, runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        groups, metrics = self._counted(runs).groupby(by, sort=False), self.metrics
        rows = [[metric.pool(metric.values(own)) for metric in metrics.values()] for _, own in groups]
        return pd.DataFrame(rows, groups.size().index, list(metrics))

    def _in(self, winds: Iterable[float | str] | None) -> pd.DataFrame:
        if winds is None:
            return self.nominal_runs
        known, names = list(self.runs["wind"].unique()), [_named(wind) for wind in winds]
        if missing := [name for name in names if name not in known]:
            raise WindloopError(f"{self.folder}: there is no wind '{missing[0]}'. It has {', '.join(known)}.")
        return self.runs[self.runs["wind"].isin(names)]

    def ratios(self, winds: Iterable[float | str] | None = None) -> pd.DataFrame:
        """``pooled``, divided by the baseline's row."""
        pooled = self.pooled(winds)
        return pooled / pooled.loc[self.baseline].replace(0, np.nan)

    def intervals(self, winds: Iterable[float | str] | None = None) -> pd.DataFrame:
        """``ratios`` with their 95 % intervals from the paired seeds, indexed by controller and figure.

        ``verdict`` is "lower" or "higher" if the interval leaves out 1, and else "within the noise", "too few seeds"
        or, for winds without turbulence, "no seeds". ``seeds_needed`` is then about how many of each wind would tell.
        """
        return intervals(self._counted(self._in(winds)), self.metrics.values())

    def lifetime_intervals(self, climate: Weibull | None = None) -> pd.DataFrame:
        """The same for the ratios of ``lifetime``'s figures."""
        life = self.life(climate)
        runs = self._over_a_life(life)
        if runs.empty or self._shortfall(climate):
            return intervals(runs, [])
        first = runs[runs["controller"] == self.baseline]
        chosen = [m for m in self.metrics.values() if m.m or m in (POWER, *LIFETIME_MEANS)]
        table = intervals(runs, chosen, first["share"].to_numpy(), life.sampling(first))
        return table.rename({POWER.key: "annual_energy_mwh"}, level=1)

    def extremes(self) -> pd.DataFrame:
        """Characteristic and design loads, indexed by load case, channel, side (max or min) and controller.

        The case "envelope" is the worst of all but the fatigue cases. ``wind``, ``seed``, ``time`` and ``blade`` name
        the driving run's ``peak``, and the columns ``at_...`` hold the other channels at that instant.

        With parked cases, "operating envelope" is the worst without them. The envelope's ``parked_design`` is the
        worst of them, and ``room`` is the share of the design load above that, which a controller could still remove.
        """
        if self._extremes is None:
            table = with_instants(design_loads(self.runs, self.about, self._climate), self.folder)
            object.__setattr__(self, "_extremes", table)
        assert self._extremes is not None
        # Levels in their order of appearance, so that the index counts as sorted and ``loc`` does not warn.
        codes, levels = zip(*(pd.factorize(self._extremes[key]) for key in INDEX), strict=True)
        table = self._extremes.drop(columns=INDEX).set_axis(pd.MultiIndex(levels, codes, names=INDEX))
        return table.iloc[np.lexsort(codes[::-1])]

    def paired(self) -> pd.DataFrame:
        """Each run divided by the baseline's run in the same wind and seed."""
        runs = self._counted(self.runs)
        table = runs.set_index(["controller", "wind", "seed"])[list(self.metrics)]
        baseline = runs[runs["controller"] == self.baseline].set_index(["wind", "seed"])[list(self.metrics)]
        return table / baseline.replace(0, np.nan).reindex(table.index.droplevel(0)).to_numpy()

    def constraints(self) -> pd.DataFrame:
        """How often each constraint was active and how much slack it used, indexed by controller and constraint."""
        return pooled_constraints(self.nominal_runs)

    @property
    def saved_solves(self) -> list[str]:
        """The failed solves that the runs saved, as paths from ``folder``. ``SavedQP.load`` opens one."""
        return [
            PurePosixPath(run["output"]).with_name(name).as_posix()
            for run in self.runs.to_dict("records")
            if isinstance(run.get("saved_solves"), str)
            for name in run["saved_solves"].split("; ")
        ]

    @property
    def lifetime_runs(self) -> pd.DataFrame:
        """Those in normal turbulence. Of load cases, only the fatigue cases of normal operation count."""
        return normal_runs(self.nominal_runs, self.about)

    @property
    def normal_winds(self) -> list[str]:
        """Those that a report pools. Of load cases, only normal operation can be pooled."""
        return list((self.lifetime_runs if self.about.get("dlc") else self.nominal_runs)["wind"].unique())

    def lifetime(self, climate: Weibull | None = None) -> pd.DataFrame:
        """Lifetime DELs, annual energy, and mean pitch travel and duty, from the runs in normal turbulence.

        Fatigue cases of starts, stops, faults and idling count too, at their numbers for a year.
        ``coverage`` is the share of the wind distribution that the bins stand for. If they miss much of the
        operating range, the other columns are NaN. The climate is by default the study's.
        """
        rows = {}
        for name, runs in self._over_a_life(self.life(climate)).groupby("controller", sort=False):
            weights = runs["share"].to_numpy()
            rows[name] = {
                key: lifetime_load(m.values(runs, weights), m.m, weights) for key, m in self.metrics.items() if m.m
            }
            rows[name]["annual_energy_mwh"] = annual_energy(runs[POWER.key], weights) / 1e3
            rows[name] |= {m.key: float(weights @ m.values(runs)) for m in LIFETIME_MEANS}
            if self._shortfall(climate):
                rows[name] = dict.fromkeys(rows[name], np.nan)
            rows[name]["coverage"] = weights[~_has_event(runs)].sum()
        return pd.DataFrame.from_dict(rows, "index").rename_axis("controller")

    def damage_shares(self, climate: Weibull | None = None) -> pd.DataFrame:
        """Each load case's share of the lifetime damage in each fatigue load, indexed by controller and case."""
        runs, tables = self._over_a_life(self.life(climate)), {}
        for name, own in runs.groupby("controller", sort=False) if "dlc" in runs else ():
            weights = own["share"].to_numpy()
            damage = {key: weights * m.values(own, weights) ** m.m for key, m in self.metrics.items() if m.m}
            table = pd.DataFrame(damage, own["dlc"])
            tables[name] = table.groupby("dlc", sort=False).sum() / table.sum(skipna=False)
        return pd.concat(tables, names=["controller"]) if tables else pd.DataFrame()

    def life(self, climate: Weibull | None = None) -> Life:
        """The runs that count over a life, each with its share of the time."""
        return Life(self.nominal_runs, self.about, climate or self._climate)

    def _over_a_life(self, life: Life) -> pd.DataFrame:
        """An event adds damage and no energy, since normal operation keeps its time."""
        runs = self._counted(life.runs)
        runs.loc[_has_event(runs), POWER.key] *= 0
        return runs

    @property
    def lifetime_left_out(self) -> str:
        """Why there are no lifetime figures in the study's climate, or nothing if there are."""
        return self._shortfall(None)

    def _shortfall(self, climate: Weibull | None) -> str:
        if (speeds := self.lifetime_runs["wind_speed"]).empty:
            return ""
        return (climate or self._climate).shortfall(speeds, self.about["cut_in"], self.about["cut_out"])

    @property
    def _climate(self) -> Weibull:
        site = Site(**self.about["site"])
        return Weibull(site.weibull_mean or site.annual_mean, site.weibull_shape)


def _named(wind: float | str) -> str:
    return wind if isinstance(wind, str) else f"{wind:g}"


def _had_incident(runs: pd.DataFrame) -> pd.Series:
    return _has_text(runs, "incident")


def _has_event(runs: pd.DataFrame) -> pd.Series:
    return _has_text(runs, "event")


def _has_text(runs: pd.DataFrame, column: str) -> pd.Series:
    texts = runs.reindex(columns=[column])[column]
    return texts.notna() & (texts.astype(str) != "")
