"""``rerun``: an archive's study on this machine, and how its figures differ from the archive's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError
from windloop.bridge.errors import printable
from windloop.bridge.files import StrPath, write_atomic
from windloop.tools.cases.output_folder import claim
from windloop.tools.comparing import compare
from windloop.tools.loads.spreadsheet import spreadsheet_csv
from windloop.tools.progress import Bars
from windloop.tools.results.results import Results, read_results
from windloop.tools.results.tables import run_title
from windloop.tools.study.study import read_study

from .unpacking import UNPACKED, unpack

TOLERANCE = 1e-6
_DIFFERENCES = "differences.csv"
_RUN = ["controller", "wind", "seed"]
_NO_FIGURES = ["wall_time_s", "output_bytes", "update_median_ms", "update_p99_ms"]  # these measure the machine


@dataclass(frozen=True, eq=False)
class Rerun:
    """The ``results`` of this machine, beside the ``archived`` ones. Printing it says how they differ."""

    results: Results
    archived: Results

    @property
    def same(self) -> bool:
        """Whether both have the same runs, with the same outcome, and no figure differs by more than a millionth."""
        return self.differences.empty and not list(self._other_runs())

    @property
    def differences(self) -> pd.DataFrame:
        """A row for each figure of a run that differs: ``archived``, ``rerun``, and ``change_percent``."""
        table = self._figures
        return table[~np.isclose(table["rerun"], table["archived"], TOLERANCE, 1e-12, True)].reset_index(drop=True)

    @cached_property
    def _runs(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self.archived.runs.set_index(_RUN), self.results.runs.set_index(_RUN)

    @cached_property
    def _figures(self) -> pd.DataFrame:
        """Of the runs that both finished. A later windloop may have more figures, which are no difference."""
        then, now = (runs[runs["status"] == "ok"] for runs in self._runs)
        runs = then.index.intersection(now.index, sort=False)
        numbers = then.loc[runs].infer_objects().select_dtypes("number").dropna(axis=1, how="all")
        numbers = numbers.drop(columns=_NO_FIGURES, errors="ignore").rename_axis(columns="figure")
        table = numbers.melt(value_name="archived", ignore_index=False).reset_index().astype({"archived": float})
        table["rerun"] = now.reindex(index=runs, columns=numbers.columns).to_numpy(float).ravel("F")
        return table.assign(change_percent=100 * (table["rerun"] - table["archived"]) / table["archived"].abs())

    def _other_runs(self) -> Iterator[str]:
        then, now = (runs["status"] for runs in self._runs)
        for run in then.index.union(now.index, sort=False):
            if (was := then.get(run, "missing")) != (status := now.get(run, "missing")):
                yield f"{run_title(dict(zip(_RUN, run, strict=True)))}: {was} in the archive, and {status} here."

    def _circumstances(self) -> Iterator[str]:
        """What may explain a difference."""
        then, now = self.archived.about, self.results.about
        yield from _changes("", then.get("versions"), now["versions"])
        for label, own in now["controllers"].items():
            was = _part(_part(_part(then, "controllers"), label), "all_settings")
            defaults = {key: x for key, x in was.items() if key not in own["settings"] and not isinstance(x, str)}
            yield from _changes(f"{label}'s ", defaults, own["all_settings"])
        makers = [" and ".join(sorted(map(str, set(runs.get("wind_source", ()))))) for runs in self._runs]
        yield from _changes("", *({"the source of the winds": maker} for maker in makers))

    def __str__(self) -> str:
        table, others = self.differences, list(self._other_runs())
        count = f"{len(self._figures)} figures of {len(self._figures[_RUN].drop_duplicates())} runs"
        if self.same:
            lines = [f"All {count} are the same as in the archive, to a millionth."]
        else:
            lines = [f"{len(others)} runs ended otherwise than in the archive.", *others[:10]] if others else []
            lines.append(f"{len(table)} of the {count} differ from the archive's.")
        if len(table):
            sizes = table["change_percent"].abs().fillna(np.inf).sort_values(ascending=False, kind="stable")
            worst, counts = table.loc[sizes.index].drop_duplicates("figure"), table["figure"].value_counts()
            lines.append(f"{self.results.folder / _DIFFERENCES} has them all. The largest change of each figure:")
            for row in worst.to_dict("records"):
                change = f" ({row['change_percent']:+.3g} %)" if np.isfinite(row["change_percent"]) else ""
                lines.append(
                    f"  {row['figure']}: {row['archived']:.7g} -> {row['rerun']:.7g}{change} in {run_title(row)}; "
                    f"runs that differ: {counts[row['figure']]}"
                )
        return "\n".join(map(printable, [*lines, *self._circumstances()]))


def _part(table: Any, key: str) -> Mapping[str, Any]:
    """An archive's tables may hold anything."""
    return part if isinstance(table, dict) and isinstance(part := table.get(key), dict) else {}


def _changes(whose: str, then: Any, now: Mapping[str, Any]) -> Iterator[str]:
    for key, was in then.items() if isinstance(then, dict) else ():
        if now.get(key) != was:
            yield f"In the archive, {whose}{key} is {was}. Here it is {now.get(key, 'not used')}."


def rerun(
    archive: StrPath,
    out: StrPath,
    *,
    simulator: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
) -> Rerun:
    """Run an archive's study into ``out``, and set its figures against the archive's. This runs its author's code.

    ``simulator`` is by default the one that the archive ran in.

    Examples:
        >>> print(rerun("study.zip", "again"))  # doctest: +SKIP
    """
    path, say = Path(archive), Bars(progress).say
    say(
        f"An archive runs its author's code, with your rights. Stop now unless you trust the author of {path}. "
        "`windloop report` and `read_results` show its figures, and run nothing."
    )
    if path.is_dir():
        raise WindloopError(f"{path} is a folder. Name the zip that `windloop archive` wrote.")
    archived = read_results(path)
    with claim(Path(out), say, command="compare") as folder:
        study = read_study(unpack(path, folder))
        (folder / _DIFFERENCES).unlink(missing_ok=True)
    say(f"its files are in {folder / UNPACKED}")
    study = replace(study, simulator=simulator or study.simulator)
    done = Rerun(compare(study, folder, jobs=jobs, scheduler=scheduler, openfast=openfast, progress=progress), archived)
    write_atomic(folder / _DIFFERENCES, spreadsheet_csv(done.differences))
    return done
