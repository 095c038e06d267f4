"""A tuning whose every input has been checked, and how it is to be searched. Nothing is written."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import count, islice
from pathlib import Path
from typing import Any, Self

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.controllers.pi import BaselinePI
from windloop.openfast_cases.deck import Deck
from windloop.tools.analysis.linear import LinearLoop
from windloop.tools.analysis.result import Margins
from windloop.tools.analysis.stability import linear_loop, margin_winds
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.design_deck import design_note
from windloop.tools.cases.sensors import sensors_note
from windloop.tools.results.figures import offshore_keys, study_metrics
from windloop.tools.simulator import unsupported_settings
from windloop.tools.study.planning import Plan, plan_study
from windloop.tools.study.simulators import Simulator, find_simulator
from windloop.tools.study.study import Study

from .goal import MARGINS, Goal, Objective, Vocabulary, Weights
from .rounds import hindrance
from .searching import BASELINE, START
from .space import Space, Vary
from .stage import Stage
from .surrogate import regulates
from .tunables import Tunables

_FIRST_NEW_SEED = 101  # the low ones stay free for a study of the result
_BUDGETS = {"model": 6, "runs": 100}
_WRITTEN = "tuned.toml", "tuning.json", "candidates.csv", "report.html", "shortlist", "search", "confirmation"
_WORST_MARGINS = {"sensitivity_peak": 100.0, "disk_margin": 2.0, "delay_margin_s": 10.0}  # in place of infinity


@dataclass(frozen=True)
class Asked:
    """As ``tune`` takes them."""

    minimize: Objective
    keep: str | Iterable[str] = ()
    vary: Vary = ()
    budget: int | None = None
    score: str = "auto"
    confirm: int = 3
    confirm_seeds: int | Sequence[int] | None = None
    confirm_time: float | None = None
    confirm_in: str | None = None
    _: KW_ONLY
    openfast: StrPath | None = None
    defaults: Sequence[str] = ()
    """Limits that ``keep`` replaces. Those on margins hold only if the controller has a linear feedback."""
    weights: Mapping[str, Weights] = field(default_factory=dict)
    confirms_start: bool = True
    command: str = "tune"

    def __post_init__(self) -> None:
        for name, least in ("budget", 1), ("confirm", 0):
            if (value := getattr(self, name)) is not None and value < least:
                raise WindloopError(f"{name} is {value}. Give {least} or more.")
        if self.score not in ("auto", *_BUDGETS):
            raise WindloopError(f"score is '{self.score}'. Give model, runs or auto.")


@dataclass(frozen=True, kw_only=True)
class Task:
    asked: Asked
    plan: Plan
    """Of the search. Its study has the baseline, if that is another controller, and then the start."""
    rerun: Study
    confirm_with: Simulator | None
    goal: Goal
    tunables: Tunables
    space: Space
    loop: LinearLoop | None
    about: dict[str, Any]

    @classmethod
    def of(cls, start: Contestant, baseline: Contestant, study: Study, asked: Asked) -> Self:
        baselines = [] if baseline == start else [replace(baseline, name=BASELINE)]
        study = replace(study, controllers=[*baselines, replace(start, name=START)])
        plan = plan_study(study, find_simulator(study.simulator, asked.openfast))
        tunables = Tunables.of(start, start.label, plan.wirings[START])
        space, loop = Space(tunables, asked.vary), _loop(plan, start)
        words = vocabulary(plan, asked.weights)
        defaults = [text for text in asked.defaults if isinstance(loop, LinearLoop) or not text.startswith((*MARGINS,))]
        goal = Goal.parse(asked.minimize, asked.keep, words, defaults)
        if isinstance(loop, str) and (margin := next((x for x in goal.figures if x.key in MARGINS), None)):
            raise WindloopError(f"{margin} cannot be a limit, since {loop}. Check it afterwards: windloop margins.")

        if asked.score == "runs" or isinstance(loop, str):
            why = str(loop)
        elif isinstance(loop.controller, BaselinePI):
            why = "pi has few settings"
        else:
            why = hindrance(loop, study, goal, space, chosen=bool(asked.vary))
        if why and asked.score == "model":
            raise WindloopError(f"the search cannot be by prediction, since {why}. Leave out --score.")
        score, notes = "runs" if why else "model", list[str]()
        if why:
            search_with, notes = _search_simulator(study, asked.openfast)
            plan = plan if search_with == plan.simulator else plan_study(study, search_with)
        else:
            goal = goal.guarding(words, MARGINS)  # or the search would go as close to instability as the model lets it
        if asked.defaults and isinstance(loop, str):
            notes.append(f"The margins were not checked, since {loop}. `windloop margins` measures them.")

        budget = asked.budget or _BUDGETS[score]
        if budget < 2 and not space.holds_start:
            raise WindloopError("budget is 1, and the start lies outside the ranges. Give 2 or more.")
        seconds = study.time if asked.confirm_time is None else asked.confirm_time
        rerun = with_new_seeds(study, asked.confirm_seeds)
        rerun = replace(rerun, time=seconds, simulator=asked.confirm_in or study.simulator)
        confirm_with = find_simulator(rerun.simulator, asked.openfast) if asked.confirm else None
        if confirm_with and (confirm_with != plan.simulator or rerun.time != study.time):
            plan_study(rerun, confirm_with)  # what would stop the confirmation is said before the search
        notes += design_note(plan.design) + sensors_note(study.sensors, plan.wirings[START].sensors)
        about: dict[str, Any] = {
            "controller": start.label,
            "baseline": baseline.label if baselines else None,
            "case": str(plan.turbine.deck.path),
            "turbine": plan.turbine.ratings.name if plan.turbine.file else plan.turbine.deck.path.stem,
            "winds": [str(wind) for wind in study.wind_list],
            "budget": budget,
            "score": score,
            "command": asked.command,
            "notes": notes + _caveats(rerun, confirm_with),
        }
        return cls(
            asked=asked,
            plan=plan,
            rerun=rerun,
            confirm_with=confirm_with,
            goal=goal,
            tunables=tunables,
            space=space,
            loop=None if isinstance(loop, str) else loop,
            about=about,
        )

    @property
    def predicts(self) -> bool:
        return bool(self.about["score"] == "model")

    def stage(self, study: Study, simulator: Simulator) -> Stage:
        seeds = study.seed_list if any(wind.seeded for wind in study.wind_list) else []
        limited = any(figure.key in MARGINS for figure in self.goal.shown)
        given = self.goal, str(simulator), seeds, study.time, study.skipped, 0 if self.space.holds_start else 1
        return Stage(*given, margins=self._margins if limited else None, wants_room=self.predicts)

    def margins(self, values: Sequence[float | None]) -> list[Margins]:
        loop = self.loop and self.loop.with_settings(self.space.settings(values))
        return [loop.margins(wind) for wind in loop.winds] if loop else []

    def _margins(self, values: Sequence[float | None]) -> dict[str, float]:
        found = self.margins(values)
        worst = {key: (max if upper else min)(getattr(x, key) for x in found) for key, (_, upper, _) in MARGINS.items()}
        return {key: min(value, _WORST_MARGINS[key]) for key, value in worst.items()}


def vocabulary(plan: Plan, weights: Mapping[str, Weights]) -> Vocabulary:
    wanted = plan.wanted
    metrics = study_metrics(plan.rotors, offshore_keys(wanted.support), wanted.slopes, gauges=wanted.gauges)
    return Vocabulary([str(wind) for wind in plan.study.wind_list], metrics, weights)


def _loop(plan: Plan, start: Contestant) -> LinearLoop | str:
    """At the usual winds of ``margins``, and at those that a prediction needs."""
    if plan.rotors > 1:
        return "the turbine has several rotors"
    study = replace(plan.study, case=(plan.design or plan.turbine).deck.path)
    try:
        loop = linear_loop(study, start, [])
        if isinstance(loop, str):
            return loop
        own = [wind.speed for wind in study.wind_list if wind.seeded and regulates(loop, wind.speed)]
        usual = [wind for wind in margin_winds(None, loop.turbine) if all(abs(wind - x) > 1.5 for x in own)]
    except WindloopError as error:  # a tuning by runs may need less of the deck
        return str(error).rstrip(".")
    return replace(loop, winds=sorted(filter(loop.covers, {*own, *usual})))


def check_out(out: Path, study: Study, controllers: Iterable[Contestant]) -> None:
    """Refuse an ``out`` in which the tuning would overwrite one of its inputs."""
    inputs = [
        study.case,
        study.design_for,
        study.turbine,
        study.model,
        study.sensors,
        *(wind.file for wind in study.wind_list),
    ]
    for one in [*controllers, *map(Contestant.parse, study.controllers)]:
        inputs += [one.folder / os.path.expanduser(one.typed), one.controller.rpartition(":")[0]]
        inputs += [one.folder / value for value in one.settings.values() if isinstance(value, str | Path)]
    for path in filter(os.path.isfile, filter(None, inputs)):
        if any(Path(path).resolve().is_relative_to(out.resolve() / name) for name in _WRITTEN):
            raise WindloopError(f"{path} would be overwritten. Give --out another folder.")


def _search_simulator(study: Study, openfast: StrPath | None) -> tuple[Simulator, list[str]]:
    found, builtin = find_simulator(study.simulator, openfast), find_simulator("builtin")
    if study.simulator != "auto" or not found.executable:
        return found, []
    if left_out := unsupported_settings(Deck(Path(study.case)), study.time):
        return found, [f"The search runs in OpenFAST, which is slower. {left_out[0]}"]
    return builtin, []


def with_new_seeds(study: Study, seeds: int | Sequence[int] | None, *others: int) -> Study:
    seen = [*study.seed_list, *others]
    if seeds is None or isinstance(seeds, int):
        wanted = max(2, len(study.seed_list)) if seeds is None else seeds
        if wanted < 1:
            raise WindloopError(f"--confirm-seeds is {seeds}. Give 1 or more, or --confirm 0 for no confirmation.")
        seeds = list(islice((seed for seed in count(_FIRST_NEW_SEED) if seed not in seen), min(wanted, 10_000)))
    elif both := sorted(set(seeds) & set(seen)):
        raise WindloopError(
            f"the search runs on seed {both[0]}, so that cannot confirm it. Give other --confirm-seeds."
        )
    return replace(study, seeds=seeds)


def _caveats(rerun: Study, confirm_with: Simulator | None) -> list[str]:
    if not confirm_with:
        return ["Nothing is confirmed: the figures are from the winds that the search saw, so they flatter it."]
    notes = []
    if not confirm_with.executable:
        why = "OpenFAST was not found, so the" if rerun.simulator == "auto" else "The"
        notes.append(f"{why} confirmation is in the built-in simulator. Check the result in OpenFAST.")
    if same := [str(wind) for wind in rerun.wind_list if not wind.seeded]:
        notes.append(f"There are no seeds in {', '.join(same)}, so the confirmation has the same wind as the search.")
    return notes
