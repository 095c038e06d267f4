"""The results of a study: every run's figures, pooled and set against the baseline."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError, formats
from windloop.bridge.files import StrPath, check_size, read_text, to_json, write_atomic
from windloop.bridge.settings import build
from windloop.openfast_cases.deck import MOST_ROTORS
from windloop.tools.loads.lifetime import Weibull, annual_energy, lifetime_load
from windloop.tools.wind import Site

from .constraints import pooled_constraints
from .design_loads import INDEX, design_loads, with_instants
from .error_bars import intervals
from .figures import POWER, TRAVEL, Metric, study_metrics

_FIRST = ["controller", "wind", "seed", "simulator", "status"]
_LARGEST_FILE = 200  # MB
_DERIVED = ("runs", "by_wind", "lifetime", "lifetime_left_out", "constraints", "saved_solves", "intervals", "extremes")
# What the methods of Results group and weigh by.
_RUN_TYPES: dict[str, Any] = {
    **dict.fromkeys(["controller", "wind", "wind_kind", "status"], str),
    **{"seed": int, "wind_speed": int | float},
}


@dataclass(frozen=True, eq=False)
class Results:
    """A study's results. ``runs`` has a row for each run, and ``about`` the turbine, versions and settings."""

    folder: Path
    runs: pd.DataFrame
    about: dict[str, Any]
    _extremes: pd.DataFrame | None = field(default=None, kw_only=True, repr=False)

    @classmethod
    def of(cls, folder: Path, rows: list[dict[str, Any]], about: dict[str, Any]) -> "Results":
        frame, keys = pd.DataFrame(rows), list(_metrics(about, {}))
        frame = frame.reindex(columns=list(dict.fromkeys([*_FIRST, *keys, *frame.columns])))
        return cls(folder, frame.astype(dict.fromkeys(keys, float)), about)

    @property
    def metrics(self) -> dict[str, Metric]:
        """By column: the usual figures, any of several rotors or offshore, and those of the study's ``channels``."""
        return _metrics(self.about, self.runs)

    def _repr_html_(self) -> str:
        from windloop.tools.report.notebook import results_html

        return results_html(self)

    @property
    def controllers(self) -> list[str]:
        return list(self.runs["controller"].unique())

    @property
    def baseline(self) -> str:
        return self.controllers[0]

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
        """Pooled with equal weight over the seeds of these winds (default all), and indexed by controller."""
        return self._pool(self._in(winds), ["controller"])

    def _pool(self, runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        groups, metrics = self._counted(runs).groupby(by, sort=False), self.metrics
        rows = [[metric.pool(metric.values(own)) for metric in metrics.values()] for _, own in groups]
        return pd.DataFrame(rows, groups.size().index, list(metrics))

    def _in(self, winds: Iterable[float | str] | None) -> pd.DataFrame:
        known = list(self.runs["wind"].unique())
        names = known if winds is None else [w if isinstance(w, str) else f"{w:g}" for w in winds]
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
        or, for winds without turbulence, "no seeds".
        """
        return intervals(self._counted(self._in(winds)), self.metrics.values())

    def lifetime_intervals(self, climate: Weibull | None = None) -> pd.DataFrame:
        """The same for the ratios of ``lifetime``'s figures."""
        runs = self._counted(self.lifetime_runs)
        speeds = runs[runs["controller"] == self.baseline]["wind_speed"]
        if speeds.empty or self._shortfall(climate):
            return intervals(runs, [])
        weights = (climate or self._climate).weights(speeds, self.about["cut_in"], self.about["cut_out"])
        chosen = [m for m in self.metrics.values() if m.m or m in (POWER, TRAVEL)]
        return intervals(runs, chosen, weights).rename({POWER.key: "annual_energy_mwh"}, level=1)

    def extremes(self) -> pd.DataFrame:
        """Characteristic and design loads, indexed by load case, channel, side (max or min) and controller.

        The case "envelope" is the worst of all but the fatigue cases. ``wind``, ``seed``, ``time`` and ``blade`` name
        the driving run's ``peak``, and the columns ``at_...`` hold the other channels at that instant.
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
        return pooled_constraints(self.runs)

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
        runs = self.runs[self.runs["wind_kind"] == "ntm"]
        if not (cases := self.about.get("dlc")):
            return runs
        normal = [name for name, case in cases.items() if case["rule"] == "fatigue" and case["start"] == "running"]
        return runs[runs["dlc"].isin(normal) & (runs["event"] == "")]

    def lifetime(self, climate: Weibull | None = None) -> pd.DataFrame:
        """Lifetime DELs, annual energy and mean pitch travel, from the runs in normal turbulence.

        ``coverage`` is the share of the wind distribution that their bins stand for. If they miss much of the
        operating range, the other columns are NaN. The climate is by default the study's.
        """
        climate, rows = climate or self._climate, {}
        for name, runs in self._counted(self.lifetime_runs).groupby("controller", sort=False):
            weights = climate.weights(runs["wind_speed"], self.about["cut_in"], self.about["cut_out"])
            rows[name] = {
                key: lifetime_load(m.values(runs, weights), m.m, weights) for key, m in self.metrics.items() if m.m
            }
            rows[name]["annual_energy_mwh"] = annual_energy(runs[POWER.key], weights) / 1e3
            rows[name][TRAVEL.key] = weights @ runs[TRAVEL.key].to_numpy()
            if self._shortfall(climate):
                rows[name] = dict.fromkeys(rows[name], np.nan)
            rows[name]["coverage"] = weights.sum()
        return pd.DataFrame.from_dict(rows, "index").rename_axis("controller")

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

    def save(self) -> None:
        """Write ``summary.csv`` and ``summary.json``, and for load cases ``extremes.csv``."""
        cells = self.runs.map(_spreadsheet_text)
        write_atomic(self.folder / "summary.csv", cells.to_csv(index=False, float_format="%.8g"))
        summary = {
            **self.about,
            "runs": self.runs.to_dict("records"),
            "by_wind": self.by_wind().reset_index().to_dict("records"),
            "lifetime": self.lifetime().reset_index().to_dict("records"),
            "constraints": self.constraints().reset_index().to_dict("records"),
            "saved_solves": self.saved_solves,
            "intervals": self._interval_rows(),
        }
        if len(extremes := self.extremes().reset_index()):
            summary["extremes"] = extremes.to_dict("records")
            text = extremes.map(_spreadsheet_text).to_csv(index=False, float_format="%.8g")
            write_atomic(self.folder / "extremes.csv", text)
        else:
            (self.folder / "extremes.csv").unlink(missing_ok=True)  # an earlier study's
        if reason := self.lifetime_left_out:
            summary |= {"lifetime": [], "lifetime_left_out": reason}
        write_atomic(self.folder / "summary.json", to_json(formats.SUMMARY.stamped(summary)))

    def _interval_rows(self) -> list[dict[str, Any]]:
        """For each turbulent wind, and over the lifetime."""
        turbulent = self._counted(self.runs[self.runs["wind_kind"].isin(["ntm", "etm"])]).groupby("wind", sort=False)
        tables = {wind: intervals(runs, self.metrics.values()) for wind, runs in turbulent}
        tables |= {"lifetime": self.lifetime_intervals()}
        return [
            {"wind": wind, **row} for wind, table in tables.items() for row in table.reset_index().to_dict("records")
        ]


def read_results(folder: StrPath) -> Results:
    """Open the results that ``run`` or ``compare`` wrote into a folder. Each column's name ends in its unit.

    Examples:
        >>> read_results("results").pooled([16, 20])["tower_fa_del_knm"]  # doctest: +SKIP
    """
    path = Path(folder, "summary.json")
    check_size(path, _LARGEST_FILE)
    damaged = WindloopError(f"{path}: this is not a whole windloop summary. Run the study again.")
    try:
        stored = json.loads(read_text(path))
        if "format" not in stored:
            raise damaged
        summary = formats.SUMMARY.migrated(path, stored)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged from None
    try:
        about = {key: value for key, value in summary.items() if key not in _DERIVED}
        runs = summary["runs"]
        typed = all(isinstance(run[key], kind) for run in runs for key, kind in _RUN_TYPES.items())
        distinct = len({(run["controller"], run["wind"], run["seed"]) for run in runs})
        if not (typed and 0 < distinct == len(runs) and 0 < about["cut_in"] < about["cut_out"]):
            raise ValueError
        if about.get("rotors", 1) > MOST_ROTORS:
            raise ValueError
        site = build(Site, about["site"], "site")
        Weibull(site.weibull_mean or site.annual_mean, site.weibull_shape)
        np.array([about["cut_out"], *(run["wind_speed"] for run in runs)], float)  # JSON's integers have no bound
        extremes = (
            pd.DataFrame(summary["extremes"]).fillna(np.nan) if about.get("dlc") and "extremes" in summary else None
        )
        results = replace(Results.of(Path(folder), runs, about), _extremes=extremes)
        results.extremes()  # or its table is damaged
        return results
    except (WindloopError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
        raise damaged from None


def _had_incident(runs: pd.DataFrame) -> pd.Series:
    texts = runs.reindex(columns=["incident"])["incident"]
    return texts.notna() & (texts.astype(str) != "")


def _metrics(about: dict[str, Any], runs: Any) -> dict[str, Metric]:
    slopes = about.get("channels", ())
    units = {name: unit for name, _ in slopes for unit in runs.get(f"{name}_unit", ()) if isinstance(unit, str)}
    return study_metrics(about.get("rotors", 1), about.get("offshore", ()), slopes, units)


def _spreadsheet_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. The apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell
