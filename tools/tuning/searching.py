"""Running a search's candidates, and the search that scores each of them by simulating it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.tools.loads.units import number
from windloop.tools.study.job import Job

from . import optimizer
from .goal import Row
from .space import Space
from .stage import Candidate, Stage, name_of
from .trials import Runner

START, BASELINE = name_of(0), "baseline"
_MOST_FAILURES = 20  # before any candidate has run
_LINEAR = 0.2  # beyond this share figures are compressed, so that one wild candidate does not wreck the models


@dataclass
class Search:
    """It puts each candidate into ``stage``. ``jobs`` are those of the start, and of any other baseline."""

    stage: Stage
    space: Space
    jobs: Sequence[Job]
    runner: Runner
    budget: int
    report: Callable[[float], None]
    runs: dict[int, list[Row]] = field(default_factory=dict)
    """By the candidate's number."""

    def jobs_of(self, name: str) -> list[Job]:
        return [job for job in self.jobs if job.identity["controller"] == name]

    def begin(self, controller: str, baseline: str | None) -> None:
        """Run the start and the baseline, which have these labels."""
        stage, groups = self.stage, list(filter(None, map(self.jobs_of, (START, BASELINE))))
        first = {place: (runs, before) for place, runs, before in self.runner.run(groups)}
        own, resumed = first[0]
        self.runs[0] = own
        start = stage.candidates[0] = stage.pool(0, tuple(axis.start for axis in self.space.axes), own)
        if not any(run["fault"] for run in own) and (lacking := stage.goal.lacking(start.figures)):
            raise WindloopError(f"runs of {controller} on this deck give no {lacking[0]}. Choose another figure.")
        stage.set_baseline(baseline, first[len(groups) - 1][0])
        stage.set_default_limits()
        for text in dict.fromkeys(run["warnings"] for run in own if run.get("warnings")):
            warnings.warn(f"{START}: {text}", stacklevel=4)
        self._say(start, resumed)

    def run(self, points: Sequence[Array]) -> list[Candidate]:
        stage, known, starts = self.stage, self.stage.candidates, self.jobs_of(START)
        numbers = {candidate.values: n for n, candidate in known.items()}
        asked = [self.space.values(point) for point in points]
        new = list(enumerate((values for values in asked if values not in numbers), len(known)))
        trials = [self.runner.variant(starts, name_of(n), self.space.settings(x), known[0].figures) for n, x in new]
        for place, runs, before in self.runner.run(trials):
            n, values = new[place]
            numbers[values], known[n], self.runs[n] = n, stage.pool(n, values, runs), runs
            self._say(known[n], before)
        stage.set_default_limits()
        if len(known) >= _MOST_FAILURES:
            self.check_any_ran()
        return [known[numbers[values]] for values in asked]

    def _say(self, candidate: Candidate, before: bool) -> None:
        stage = self.stage
        misses = ", ".join(map(str, stage.missed(candidate)))
        values = ", ".join(f"{x} = {number(candidate.figures[str(x)])}" for x in stage.goal.minimize.parts)
        state = f"failed: {candidate.fault.splitlines()[0]}" if candidate.fault else values
        state += f", misses {misses}" if misses and not candidate.fault else ""
        best = ", the best so far" if stage.meets(candidate) and stage.ranked()[:1] == [candidate] else ""
        done = " (already done)" if before else ""
        self.runner.workers.bars.say(f"[{len(stage.candidates)}/{self.budget}] {candidate.name}: {state}{best}{done}")
        self.report(len(stage.candidates))

    def check_any_ran(self) -> None:
        """Refuse a search in which the start would win only because no other candidate could run."""
        others = [candidate for n, candidate in sorted(self.stage.candidates.items()) if n]
        if not self.stage.ranked() or (others and all(candidate.crashed for candidate in others)):
            first = next(iter(others), self.stage.candidates[0])
            raise WindloopError(f"every candidate failed or tripped, so nothing was tuned. {first.name}: {first.fault}")


def by_simulation(search: Search) -> None:
    stage, known = search.stage, search.stage.candidates

    def answer(candidate: Candidate) -> Array | None:
        if candidate.fault:
            return None
        unit = next(stage.objective(known[n]) for n in sorted(known) if not known[n].fault)
        shares = [(stage.objective(candidate) - unit) / (abs(unit) or 1), *stage.excesses(candidate)]
        return _LINEAR * np.arcsinh(np.array(shares) / _LINEAR)

    def evaluate(points: Sequence[Array]) -> list[Array | None]:
        return list(map(answer, search.run(points)))

    optimizer.search(evaluate, search.space.start, search.budget - stage.first, search.space.snap)
