"""What a search found, in words, tables and files."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from windloop.bridge.files import to_json, write_atomic
from windloop.bridge.formats import CONTROLLER, TUNING
from windloop.tools.analysis.linear import LinearLoop
from windloop.tools.analysis.result import Margins
from windloop.tools.loads.units import number
from windloop.tools.results.results import Results
from windloop.tools.results.tables import change, interval

from .balance import in_words, ratios
from .goal import Figures, Limit
from .space import Space
from .stage import Candidate, Stage
from .tunables import Tunables

_HELD = 0.5  # of the gain that the search found


@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of ``tune`` or ``design``. ``ok`` says whether the chosen settings meet every limit."""

    folder: Path
    tunables: Tunables
    space: Space
    search: Stage
    confirmation: Stage | None
    about: dict[str, Any]
    brought: Mapping[str, Path]
    """The model file and the turbine file that the controller's file is to name."""
    runs: Results | None = None
    """Those of the confirmation."""
    loop: LinearLoop | None = None
    margins: Sequence[Margins] = ()
    curve: Sequence[Figures] = ()
    """What is predicted for the choice, and then for other limits on pitch travel."""

    def _repr_html_(self) -> str:
        from windloop.controllers.systems.display import html

        tables = (self.setting_table(), "Settings"), (self.figure_table(), self.conditions)
        return html("" if self.ok else f"Not met: {self.shortfall}", *tables, *self.verdict(), str(self.file))

    @property
    def file(self) -> Path:
        return self.folder / "tuned.toml"

    @property
    def final(self) -> Stage:
        """The stage whose figures are reported."""
        return self.confirmation or self.search

    @property
    def chosen(self) -> Candidate:
        return next(iter(self.final.ranked()), None) or self._failed

    @property
    def _failed(self) -> Candidate:
        """The search's best, as it ran in a confirmation in which all failed."""
        candidates = self.final.candidates
        return candidates.get(self.search.ranked()[0].number) or next(iter(candidates.values()))

    @property
    def settings(self) -> dict[str, Any]:
        """The chosen values of the settings that were varied."""
        return self.space.settings(self.chosen.values)

    @property
    def ok(self) -> bool:
        return self.final.meets(self.chosen)

    @property
    def missed(self) -> list[str]:
        return [self._miss(limit, self.chosen) for limit in self.final.missed(self.chosen)]

    @property
    def held(self) -> bool | None:
        """Whether the confirmation kept the limits and half of the search's gain. None if there was no gain."""
        best = self.search.ranked()[0]
        promised = self.search.gain(best.number)
        if not (self.confirmation and promised > 0 and self.search.meets(best)):
            return None
        if not (start := self.confirmation.candidates.get(0)) or (self.ok and start.fault):
            return None  # there is no start to gain on
        return self.ok and self.confirmation.gain(self.chosen.number) >= _HELD * promised

    @property
    def candidates(self) -> pd.DataFrame:
        """One row for each candidate of the search: its values, status and pooled figures."""
        return self._frame(self.search)

    def _frame(self, stage: Stage) -> pd.DataFrame:
        rows = [
            {
                "candidate": c.number,
                "status": "failed" if c.fault else "ok" if stage.meets(c) else "outside the limits",
                **dict(zip(map(str, self.space.axes), c.values, strict=True)),
                **c.figures,
                "error": c.fault,
            }
            for _, c in sorted(stage.candidates.items())
        ]
        return pd.DataFrame(rows).set_index("candidate")

    def _miss(self, limit: Limit, candidate: Candidate) -> str:
        value, baseline = candidate.figures[str(limit.figure)], self.final.baseline[str(limit.figure)]
        each = [f"{value / baseline:.6g}x" if ratio and baseline else f"{value:.6g}" for _, ratio in limit.bounds]
        return f"{limit} (it has {', or '.join(each)})"

    def balance(self) -> list[str]:
        """What the choice gains over the baseline in the confirmation and what it costs, in sentences."""
        found = ratios(self.runs, self.final.goal.others, self.chosen.name)
        return in_words(found, self.chosen.figures, self.final.baseline, self.about["baseline"] or "the start")

    def verdict(self) -> list[str]:
        """What the search and the confirmation found, in sentences."""
        search, final, chosen, best = self.search, self.final, self.chosen, self.search.ranked()[0]
        failed = sum(bool(c.fault) for c in search.candidates.values())
        lines = [
            f"The search tried {len(search.candidates)} candidates in {search.simulator}"
            f"{', each predicted from the runs of one before it' if self.about['score'] == 'model' else ''}: "
            f"{sum(map(search.meets, search.candidates.values()))} met the limits, and {failed} failed or tripped.",
            f"Its {'best' if search.meets(best) else 'nearest'} is {self._effect(search, best)}.",
        ]
        if self.confirmation:
            seeds = f" on the new seeds {', '.join(map(str, final.seeds))}" if final.seeds else ""
            ran = "Confirmed" if self.ok else "Run again"
            lines.append(f"{ran} in {final.simulator}{seeds}, the choice is {self._effect(final, chosen)}.")
            again = final.candidates.get(best.number, chosen)
            if again.number != chosen.number and not final.meets(again):
                misses = " and ".join(self._miss(limit, again) for limit in final.missed(again))
                why = f"failed: {again.fault}" if again.fault else f"misses {misses}."
                lines.append(f"There, {again.name} {why}")
            if self.held is not None:
                partly = " in full" if self.ok and final.gain(chosen.number) > 0 else ""
                lines.append("The gain held." if self.held else f"The gain did not hold{partly}.")
        if not chosen.number:
            lines.append(f"{self.file.name} therefore has the starting settings.")
        elif 0 in final.candidates and final.objective(chosen) > final.objective(final.candidates[0]):
            why = "lies outside the ranges" if final.first else "misses the limits"
            lines.append(f"The choice is worse than the start, which {why}.")
        if defaults := [str(limit) for limit in final.goal.limits if limit.default]:
            lines.append(f"These limits are defaults, which a --keep on the figure replaces: {', '.join(defaults)}.")
        return lines + self.about["notes"]

    def _effect(self, stage: Stage, candidate: Candidate) -> str:
        if not candidate.number:
            return "the start itself"
        if candidate.fault:
            return f"{candidate.name}, which failed"
        if len(stage.goal.minimize.parts) > 1:
            return candidate.name
        gain = stage.gain(candidate.number)
        against = f" ({change(1 - gain)} from the start)" if math.isfinite(gain) else ""
        return f"{candidate.name}, with {stage.goal.minimize} = {number(stage.objective(candidate))}{against}"

    @property
    def shortfall(self) -> str:
        """What is wrong if it is not ``ok``."""
        if (chosen := self.chosen).fault:
            return f"every confirmed candidate failed in {self.final.simulator}. {chosen.name}: {chosen.fault}"
        where = " in the confirmation" if self.confirmation and self.search.meets(self.search.ranked()[0]) else ""
        missed = " and ".join(self.missed)
        return f"no candidate met the limits{where}. {self.file} has the nearest, which misses {missed}."

    @property
    def conditions(self) -> str:
        stage = self.final
        seeds = f", seeds {', '.join(map(str, stage.seeds))}" if stage.seeds else ""
        return f"Winds {', '.join(self.about['winds'])}{seeds}, {stage.time:g} s each, in {stage.simulator}"

    def figure_table(self) -> pd.DataFrame:
        """Before against after, as text."""
        stage, rows = self.final, {}
        start, after = stage.candidates.get(0), self.chosen.figures
        found = ratios(self.runs, stage.goal.shown, self.chosen.name)
        for figure in (figure for figure in stage.goal.shown if figure.parts == [figure]):
            key, missed = str(figure), stage.missed(self.chosen)
            asked = ["least"] if figure in stage.goal.minimize.parts else []
            for limit in (limit for limit in stage.goal.limits if limit.figure == figure):
                bound = f"{'≤' if limit.upper else '≥'} {limit.bound(stage.baseline):.5g}"
                asked.append(f"{bound} MISSED" if limit in missed else bound)
            row = {"After": number(after[key])}
            if start:
                before = start.figures[key]
                row = {"Before": number(before), **row}
                row["Change"] = change(1 + (after[key] - before) / abs(before)) if before else ""
            if name := self.about["baseline"]:
                base = stage.baseline[key]
                ratio = f"{after[key] / base:.3f}" if base > 0 else ""
                row = {name: "" if math.isnan(base) else number(base), **row, f"After ÷ {name}": ratio}
            if found:
                row["95 % interval of the change, %"] = (
                    interval(found[figure], brief=True).strip(" ()") if figure in found else ""
                )
            rows[figure.title] = row | {"Asked": ", ".join(asked)}
        return pd.DataFrame.from_dict(rows, "index")

    def setting_table(self) -> pd.DataFrame:
        rows = {
            str(axis): [
                *("none" if x is None else f"{x:.5g}" for x in (axis.start, value)),
                f"{axis.low:.4g} to {axis.high:.4g}" + (", at its end" if value in (axis.low, axis.high) else ""),
            ]
            for axis, value in zip(self.space.axes, self.chosen.values, strict=True)
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["Before", "After", "Range"])

    def write_controller(self, candidate: Candidate, path: Path, notes: list[str]) -> None:
        goal, about = self.final.goal, self.about
        head = [
            f"From `windloop {about['command']}`, for {about['turbine']} in the winds {', '.join(about['winds'])}.",
            f"Least {goal.minimize}" + "".join(f", {limit}" for limit in goal.limits) + ".",
        ]
        if any(limit.ratio for limit in goal.limits):
            head.append(f"Ratios are to {about['baseline'] or 'the starting settings'}.")
        table = CONTROLLER.stamped(self.tunables.table(self.space.settings(candidate.values)))
        for key, file in self.brought.items():  # so that the folder can be moved as a whole
            table[key] = Path(
                os.path.relpath(file, path.parent) if file.is_relative_to(self.folder) else file
            ).as_posix()
        comments = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in line)}\n" for line in head + notes)
        write_atomic(path, comments + tomli_w.dumps(table))

    def save(self) -> None:
        """Write ``tuned.toml``, ``candidates.csv`` and ``tuning.json``."""
        heading = "It failed its confirmation." if self.chosen.fault else "It misses:"
        shortfall = [] if self.ok else [heading, *self.missed]
        self.write_controller(self.chosen, self.file, [*shortfall, *self.about["notes"]])
        write_atomic(self.folder / "candidates.csv", self.candidates.to_csv(float_format="%.8g"))
        stages: dict[str, Any] = {"search": None, "confirmation": None}
        for name in stages:
            if stage := getattr(self, name):
                stages[name] = {key: getattr(stage, key) for key in ("simulator", "seeds", "time", "baseline")}
                stages[name]["candidates"] = self._frame(stage).reset_index().to_dict("records")
        summary = {
            **self.about,
            "minimize": str(self.search.goal.minimize),
            "keep": list(map(str, self.search.goal.limits)),
            "ranges": {str(axis): [axis.low, axis.high] for axis in self.space.axes},
            "chosen": self.chosen.number,
            **{key: getattr(self, key) for key in ("settings", "ok", "missed", "held", "curve")},
            "margins": [each.as_dict() for each in self.margins],
        }
        write_atomic(self.folder / "tuning.json", to_json(TUNING.stamped(summary | stages)))
