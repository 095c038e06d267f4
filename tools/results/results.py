"""The results of a study, and the files that hold them."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError, formats
from windloop.bridge.files import StrPath, check_size, read_text, to_json, write_atomic
from windloop.bridge.settings import build
from windloop.openfast_cases.deck import MOST_ROTORS
from windloop.tools.loads.lifetime import Weibull
from windloop.tools.loads.spreadsheet import spreadsheet_csv
from windloop.tools.wind import Site
from windloop.tools.wind.conditions import SEEDED

from .digest import digest, failure
from .error_bars import intervals
from .pooling import PooledRuns
from .zipped import open_archive, read_table

_FIRST = ["controller", "wind", "seed", "simulator", "status"]
_LARGEST_FILE = 200  # MB
_DERIVED = ("runs", "by_wind", "lifetime", "lifetime_left_out", "constraints", "saved_solves", "intervals", "extremes")
# What the methods of Results group and weigh by.
_RUN_TYPES: dict[str, Any] = {
    **dict.fromkeys(["controller", "wind", "wind_kind", "status"], str),
    **{"seed": int, "wind_speed": int | float},
}


class Results(PooledRuns):
    """A study's results. ``runs`` has a row for each run, and ``about`` the turbine, versions and settings."""

    @classmethod
    def of(cls, folder: Path, rows: list[dict[str, Any]], about: dict[str, Any]) -> "Results":
        frame = pd.DataFrame(rows)
        keys = list(cls(folder, frame, about).metrics)
        frame = frame.reindex(columns=list(dict.fromkeys([*_FIRST, *keys, *frame.columns])))
        # The copy joins the columns that astype splits up, or pandas warns whenever one is added.
        return cls(folder, frame.astype(dict.fromkeys(keys, float)).copy(), about)

    def _repr_html_(self) -> str:
        from windloop.controllers.systems.display import html

        return html(failure(self), *digest(self), f"The files are in {self.folder}.")

    def save(self) -> None:
        """Write ``summary.csv`` and ``summary.json``, and for load cases ``extremes.csv``."""
        self._write_csv("summary.csv", self.runs)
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
            self._write_csv("extremes.csv", extremes)
        else:
            (self.folder / "extremes.csv").unlink(missing_ok=True)  # an earlier study's
        if reason := self.lifetime_left_out:
            summary |= {"lifetime": [], "lifetime_left_out": reason}
        write_atomic(self.folder / "summary.json", to_json(formats.SUMMARY.stamped(summary)))

    def _write_csv(self, name: str, table: pd.DataFrame) -> None:
        write_atomic(self.folder / name, spreadsheet_csv(table))

    def _interval_rows(self) -> list[dict[str, Any]]:
        """For each turbulent wind, and over the lifetime."""
        turbulent = self._counted(self.runs[self.runs["wind_kind"].isin(SEEDED)]).groupby("wind", sort=False)
        tables = {wind: intervals(runs, self.metrics.values()) for wind, runs in turbulent}
        tables |= {"lifetime": self.lifetime_intervals()}
        return [
            {"wind": wind, **row} for wind, table in tables.items() for row in table.reset_index().to_dict("records")
        ]


def read_results(folder: StrPath) -> Results:
    """Open the results that ``run`` or ``compare`` wrote into a folder, or an archive's. This runs no code of theirs.

    Each column's name ends in its unit.

    Examples:
        >>> read_results("results").pooled([16, 20])["tower_fa_del_knm"]  # doctest: +SKIP
    """
    path = Path(folder, "summary.json")
    check_size(path, _LARGEST_FILE)
    damaged = WindloopError(f"{path}: this is not a whole windloop summary. Run the study again.")
    try:
        stored = json.loads(_summary_text(Path(folder)))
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
        results = Results.of(Path(folder), runs, about)
        if about.get("dlc") and "extremes" in summary:
            results = replace(results, _extremes=pd.DataFrame(summary["extremes"]).fillna(np.nan))
        results.extremes()  # or its table is damaged
        return results
    except (WindloopError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
        raise damaged from None


def _summary_text(folder: Path) -> str:
    if folder.suffix.lower() == ".zip" and not folder.is_dir():
        with open_archive(folder) as (archive, _):
            return read_table(archive, "summary.json")
    return read_text(folder / "summary.json")
