"""The search that scores by prediction: record, step on the prediction, and record again.

A prediction holds only near the recorded settings. So each step is bounded, the bound shrinks when a step gains much
less than was predicted, and the next one starts from the best candidate that has really run.
"""

import json
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import WindloopError, formats
from windloop.bridge.files import to_json, write_atomic
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.tools.analysis.linear import LinearLoop
from windloop.tools.cases.fingerprint import digest
from windloop.tools.results.figures import BLADE, BLADE_WORST, MEAN_SPEED, TOWER_FA, TRAVEL
from windloop.tools.study.batch import make_batch
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import find_simulator
from windloop.tools.study.study import Study

from .goal import MARGINS, Goal, Row
from .prediction import columns_of, is_predicted
from .probes import OF_THE_MEAN, Probes, for_builtin
from .searching import START, Search
from .space import Space
from .stage import Candidate, Stage
from .surrogate import Surrogate, metrics_of, regulates
from .trials import Runner

_RADIUS, _LEAST_RADIUS = 0.25, 0.02  # of a range
_FAR_OUTSIDE = 1.0  # a penalty, such as that of a third too much pitch travel
_STEPS = 4, 3, 3  # of the descent, between checks in the built-in simulator
_LEAST_GAIN = 0.005
_FEW_AXES = 12  # so many are all probed, and of more only those that the feedback does not show
_SHORTEST = 60.0  # s of a run, for its spectrum
_TRAVELS = 0.4, 0.6, 0.8, 1.25, 1.6  # of the choice's, on the curve


def hindrance(loop: LinearLoop, study: Study, goal: Goal, space: Space, *, chosen: bool) -> str:
    """Why this search cannot be by prediction, or nothing. ``chosen`` says that the user named the settings."""
    unknown = [x for x in goal.figures if x.parts == [x] and x.key not in MARGINS and not is_predicted(x.metric)]
    reasons = {
        "the deck has no model file": not loop.averaged,
        "the linear model is not of the deck that is flown": study.design_for,
        "its blades are BeamDyn's, or not three": not has_cyclic_moments(loop.turbine),
        "a lidar is no feedback": study.lidar or getattr(loop.controller, "lidar", False),
        f"{', '.join(map(str, unknown))} cannot be predicted": unknown,
        "a wind is not turbulent": not all(wind.seeded for wind in study.wind_list),
        "no wind is well above rated": not any(x.seeded and regulates(loop, x.speed) for x in study.wind_list),
        "the runs are too short": study.time - study.skipped < _SHORTEST,
        "a setting is a whole number": any(axis.whole for axis in space.axes),
        "the start lies outside the ranges": not space.holds_start,
    }
    if reason := next((reason for reason, holds in reasons.items() if holds), ""):
        return reason
    seen = seen_axes(loop, space)
    if not seen.any() or (chosen and not seen.all()):
        return f"the linear feedback does not show {space.axes[int(seen.argmin())]}"
    return ""


def has_cyclic_moments(turbine: Turbine) -> bool:
    return turbine.deck.fst.integer("CompElast") == 1 and turbine.rotor.blades == 3


def seen_axes(loop: LinearLoop, space: Space) -> Array:
    """Whether each changes the feedback in a high wind."""
    wind, start = max(loop.winds), space.start

    def feedback(point: Array) -> Array:
        k = loop.with_settings(space.settings(space.values(point)), [wind]).feedback(wind, trims=False)[0]
        return k.frequency_response([0.03, 0.5, 3, 12])

    before, seen = feedback(start), np.zeros(len(start), bool)
    for i, place in enumerate(start):
        with suppress(WindloopError):
            after = feedback(start + np.copysign(0.05, 0.5 - place) * (np.arange(len(start)) == i))
            seen[i] = after.shape != before.shape or np.any(abs(after - before) > 1e-3 * abs(before).max(axis=0))
    return seen


@dataclass
class Rounds:
    loop: LinearLoop
    study: Study
    """With the start as its last controller."""
    search: Search
    radius: float = _RADIUS

    def run(self) -> None:
        search, stage = self.search, self.search.stage
        if fault := stage.candidates[0].fault:
            raise WindloopError(f"the start failed, so there is nothing to predict from. Try --score runs. {fault}")
        while len(stage.candidates) < search.budget and self.radius >= _LEAST_RADIUS:
            best = min((c for c in stage.candidates.values() if not c.fault), key=stage.merit)
            point, promised = self.step(stage, best, search.runs[best.number], search.runner.folder)
            if promised < _LEAST_GAIN:
                break
            (new,) = search.run([point])
            gained = -np.inf if new.fault else stage.merit(best) - stage.merit(new)
            if gained < 0.3 * promised:
                self.radius = min(self.radius, float(abs(point - search.space.point(best.values)).max())) / 2

    def on_seeds(self, seeds: Sequence[int]) -> "Rounds":
        """For a shorter step from runs on these. A setting for lulls shows nothing in a wind that had none."""
        return Rounds(self.loop, replace(self.study, seeds=seeds), self.search, _RADIUS / 2)

    def step(self, stage: Stage, candidate: Candidate, runs: Sequence[Row], folder: Path) -> tuple[Array, float]:
        """The point that these runs point to, and the gain in merit that they promise."""
        # From far outside the limits, the usual bound leaves room only to get inside, and at any cost in fatigue.
        radius = self.radius * (2 if stage.penalty(candidate) > _FAR_OUTSIDE else 1)

        def find(surrogate: Surrogate) -> Any:
            descent, check = surrogate.descent(radius, self._seen), self._teach(surrogate, candidate)
            point, gain = surrogate.start, 0.0
            with self.search.runner.workers.bars.task(f"predicting from {candidate.name}", len(_STEPS)) as report:
                for done, steps in enumerate(_STEPS, 1):
                    check(point)
                    point, gain = descent.run(steps, point)
                    report(done)
            return point.tolist(), gain

        known = [run["inputs"] for each in self.search.runs.values() for run in each]
        point, gain = self._kept(find, stage, candidate, runs, folder, "step", radius, known)
        return np.array(point), gain

    def _teach(self, surrogate: Surrogate, candidate: Candidate) -> Callable[[Array], None]:
        """Correct it by the other candidates' runs. Returns a function that does so for a new point.

        That point runs in the built-in simulator, and the candidates say how far to believe it.
        """
        probes, search, start, bias = self._probes, self.search, surrogate.start, copy(self._probes.bias)
        others = [c for c in search.stage.candidates.values() if not c.fault and c.number != candidate.number]
        if self.study.seed_list != search.stage.seeds:  # their runs would not compare with the probes
            others = []
        others.sort(key=lambda other: -np.linalg.norm(search.space.point(other.values) - start))
        points = [search.space.point(other.values) for other in others]
        for other, point in zip(others, points, strict=True):
            if other.number > candidate.number:  # an error behind it says little of what is ahead
                surrogate.correct(point, search.runs[other.number], search.runs[candidate.number])
        if not probes.jobs:
            return lambda point: None
        here, *simulated = probes.simulate([start, *points])
        for other, point, there in zip(others, points, simulated, strict=True):
            real = probes.logarithms(search.runs[other.number]) - probes.logarithms(search.runs[candidate.number])
            surrogate.learn(point, real)
            bias.learn(point - start, real - (there - here) - bias(point - start))
        return lambda point: surrogate.learn(point, probes.simulate([point])[0] - here + bias(point - start))

    def curve(self, stage: Stage, candidate: Candidate, runs: Sequence[Row], folder: Path) -> list[dict[str, float]]:
        """The fatigue that is predicted for other limits on pitch travel, with the other limits as they are."""
        shown = [x for x in stage.goal.others if x.metric in (TRAVEL, BLADE, BLADE_WORST, TOWER_FA)]
        limits = [x for x in stage.goal.limits if x.figure.key not in MARGINS]
        travel = np.array([x.figure.key == TRAVEL.key and x.upper for x in limits])

        def find(surrogate: Surrogate) -> Any:
            descent, points = surrogate.descent(2 * _RADIUS, self._seen), [surrogate.start]
            if (values := descent.values(surrogate.start, None)) is not None and travel.any():
                slopes, rows = descent.slopes(surrogate.start, values), 1 + np.flatnonzero(travel)
                for share in _TRAVELS:
                    shift = np.zeros(len(values))
                    shift[rows] = -values[rows] - (share - 1) * (1 + values[rows])
                    point, found = descent.step(surrogate.start, values, slopes, shift)
                    points += [] if found is None else [point]
            return [surrogate.figures(point, shown) for point in points]

        return list(self._kept(find, stage, candidate, runs, folder, "curve"))

    def _kept(
        self,
        find: Callable[[Surrogate], Any],
        stage: Stage,
        candidate: Candidate,
        runs: Sequence[Row],
        folder: Path,
        *marks: object,
    ) -> Any:
        """What ``find`` makes of these runs takes a minute, so a search that resumes reads it back."""
        space = self.search.space
        bounds = [(str(limit), limit.bound(stage.baseline)) for limit in stage.goal.limits]
        pooling = [(str(x), x.over) for x in stage.goal.figures]
        key = digest([run["inputs"] for run in runs], bounds, pooling, space.axes, *marks)
        path = self.search.runner.folder / "steps" / f"{key}.json"
        with suppress(OSError, ValueError, KeyError, TypeError):
            return formats.STEP.migrated(path, json.loads(path.read_text("utf-8")))["found"]
        found = find(Surrogate(self.loop, space, self._probes, stage, candidate, runs, folder))
        write_atomic(path, to_json(formats.STEP.stamped({"found": found})))
        return found

    @cached_property
    def _seen(self) -> Array:
        return seen_axes(self.loop, self.search.space)

    @cached_property
    def _probes(self) -> Probes:
        space, runner, study = self.search.space, self.search.runner, self.study
        low = [wind for wind in study.wind_list if not regulates(self.loop, wind.speed)]
        above = min((wind for wind in study.wind_list if wind not in low), key=lambda wind: wind.speed)
        hidden = (~self._seen | (len(space.axes) <= _FEW_AXES)) & bool(low)
        axes = [i for i, axis in enumerate(space.axes) if hidden[i] or axis.key == OF_THE_MEAN]
        study = replace(study, controllers=study.controllers[-1:], winds=[*low, above], seeds=study.seed_list[:1])
        try:
            with warnings.catch_warnings(action="ignore"):  # of what it leaves out of the deck
                study = for_builtin(study, self.loop.turbine, runner.folder / "clamped")
                jobs = make_batch(plan_study(study, find_simulator("builtin")), runner.folder).jobs
        except WindloopError as error:
            runner.workers.bars.say(f"the settings that no prediction covers stay as they are: {error}")
            return Probes(runner, space)
        runner.workers.bars.say(f"trying {len(axes)} settings and the start in the built-in simulator")
        columns = [column for metric in metrics_of(self.search.stage.goal.figures) for column in columns_of(metric)]
        probes = Probes(Runner(runner.folder, runner.workers), space, jobs, sorted({*columns, MEAN_SPEED.key}))
        probes.fit(axes)
        probes.calibrate(self.search.jobs_of(START), self.search.runs[0])
        return probes
