"""``tune``: search in the quicker simulator, then confirm the best few candidates on new seeds in OpenFAST."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.file_audit import content_digest
from windloop.bridge.files import StrPath
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.design_deck import design_note
from windloop.tools.cases.output_folder import claim
from windloop.tools.cases.sensors import sensors_note
from windloop.tools.comparing import compare
from windloop.tools.loads.units import number
from windloop.tools.progress import Bars
from windloop.tools.results.figures import offshore_keys, study_metrics
from windloop.tools.simulator import unsupported_settings
from windloop.tools.study.batch import make_batch
from windloop.tools.study.inputs import discard
from windloop.tools.study.job import Job
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import Simulator, find_simulator
from windloop.tools.study.study import Study, read_study
from windloop.tools.study.workers import Workers

from . import optimizer
from .goal import Goal, Row
from .outcome import Tuning
from .space import Space, Vary
from .stage import Candidate, Stage, name_of
from .trials import Runner, fault
from .tunables import Tunables

_START, _BASELINE = name_of(0), "baseline"
_FIRST_NEW_SEED = 101  # the low ones stay free for a study of the result
_MOST_FAILURES = 20  # before any candidate has run
_WRITTEN = "tuned.toml", "tuning.json", "candidates.csv", "report.html", "shortlist", "search", "confirmation"
_LINEAR = 0.2  # beyond this share figures are compressed, so that one wild candidate does not wreck the models


def tune(
    controller: str | Contestant,
    out: StrPath,
    *,
    minimize: str,
    keep: str | Iterable[str] = (),
    vary: Vary = (),
    baseline: str | Contestant | None = None,
    budget: int = 100,
    case: StrPath | Study = NREL5MW,
    winds: Sequence[float | str | Path] | None = None,
    seeds: int | Sequence[int] | None = None,
    time: float | None = None,
    skip: float | None = None,
    simulator: str | None = None,
    confirm: int = 3,
    confirm_seeds: int | Sequence[int] | None = None,
    confirm_time: float | None = None,
    confirm_in: str | None = None,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    design_for: StrPath | None = None,
    sensors: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
) -> Tuning:
    """Find the settings with the least ``minimize`` within the limits ``keep``, and write ``tuned.toml`` into ``out``.

    ``case`` is a deck, a study file or a ``Study``, whose first controller is the default baseline. ``budget``
    candidates are searched, and the best ``confirm`` run again on new seeds. Limits that cannot be met do not raise:
    look at the result's ``ok`` and ``missed``. The same call resumes a search that was stopped.

    Examples:
        >>> keep = ["power_kw>=0.998x"]  # of the baseline's
        >>> tune("ipc-mpc", "tuned", minimize="blade_del_knm", keep=keep, baseline="pi").settings  # doctest: +SKIP
    """
    for name, value, least in ("budget", budget, 1), ("confirm", confirm, 0), ("jobs", 1 if jobs is None else jobs, 1):
        if value < least:
            raise WindloopError(f"{name} is {value}. Give {least} or more.")
    start = Contestant.parse(controller, settings)
    given: dict[str, Any] = dict(winds=winds, seeds=seeds, time=time, skip=skip)
    given |= dict(simulator=simulator, turbine=turbine, model=model, design_for=design_for, sensors=sensors)
    study = replace(_study(case, start), **{key: value for key, value in given.items() if value is not None})
    if study.dlc or study.variations or study.kept is not None:
        raise WindloopError("tune takes a study of plain winds. Leave out its 'dlc', 'keep' and 'variations'.")
    reference = Contestant.parse(study.controllers[0] if baseline is None else baseline)
    _check_out(Path(out), study, [start, reference, *map(Contestant.parse, study.controllers)])
    baselines = [] if reference == start else [replace(reference, name=_BASELINE)]
    study = replace(study, controllers=[*baselines, replace(start, name=_START)])
    search_with, notes = _search_simulator(study, openfast)
    plan = plan_study(study, search_with)
    notes += design_note(plan.design) + sensors_note(study.sensors, plan.wirings[_START].sensors)
    metrics = study_metrics(
        plan.rotors, offshore_keys(plan.wanted.support), plan.wanted.slopes, gauges=plan.wanted.gauges
    )
    goal = Goal.parse(minimize, keep, [str(wind) for wind in study.wind_list], metrics)
    tunables = Tunables.of(start, start.label, plan.wirings[_START])
    space = Space(tunables, vary)
    if budget < 2 and not space.holds_start:
        raise WindloopError("budget is 1, and the start lies outside the ranges. Give 2 or more.")
    seconds = study.time if confirm_time is None else confirm_time
    rerun = replace(_with_new_seeds(study, confirm_seeds), time=seconds, simulator=confirm_in or study.simulator)
    confirm_with = find_simulator(rerun.simulator, openfast) if confirm else None
    if confirm_with and (confirm_with != search_with or rerun.time != study.time):
        plan_study(rerun, confirm_with)  # what would stop the confirmation is said before the search
    about: dict[str, Any] = {
        "controller": start.label,
        "baseline": reference.label if baselines else None,
        "case": str(plan.turbine.deck.path),
        "turbine": plan.turbine.ratings.name if plan.turbine.file else plan.turbine.deck.path.stem,
        "winds": [str(wind) for wind in study.wind_list],
        "budget": budget,
        "notes": notes + _caveats(rerun, confirm_with),
    }

    with claim(Path(out), Bars(progress).say, command="tune") as folder:
        with Workers(jobs, scheduler, progress).started() as workers, ExitStack() as stack:
            stack.callback(discard, folder / "search")
            workers.bars.say(
                f"searching {len(space.axes)} settings with {budget} candidates, "
                f"each {len(plan.scenarios)} × {study.time:g} s in {search_with}"
            )
            for note in about["notes"]:
                workers.bars.say(note)
            found = _stage(goal, study, search_with, space)
            batch = make_batch(plan, folder / "search")
            runner = Runner(folder / "search", workers)
            _search(found, space, batch.jobs, runner, budget, about)

        def check_unedited() -> None:
            read = {Path(name) for name, then in runner.read if content_digest(Path(name)) != then}
            if edited := sorted({*batch.edited(), *read}):
                raise WindloopError(
                    f"{edited[0]} has changed since the search began, so its choice cannot be confirmed. Give the "
                    "same command again to tune the new version, or put the file back first to keep the search's runs."
                )

        tuning = Tuning(folder, tunables, space, found, None, about)
        for path in (folder / "shortlist").glob("candidate-*.toml"):
            path.unlink()
        try:
            check_unedited()
            if confirm_with:
                how = {"jobs": jobs, "scheduler": scheduler, "openfast": openfast, "progress": progress}
                confirmed = _confirm(tuning, confirm, rerun, _stage(goal, rerun, confirm_with, space), how)
                check_unedited()
                tuning = confirmed
        except WindloopError as error:  # the search's own result is still worth keeping
            _write(replace(tuning, about=about | {"notes": [*notes, f"Nothing is confirmed: {error}"]}))
            raise
        _write(tuning)
    return tuning


def _write(tuning: Tuning) -> None:
    from .report import write_report  # Matplotlib is slow to import, and a refusal should come at once

    tuning.save()
    write_report(tuning)


def _check_out(out: Path, study: Study, controllers: Iterable[Contestant]) -> None:
    """Refuse an ``out`` in which the tuning would overwrite one of its inputs."""
    inputs = [
        study.case,
        study.design_for,
        study.turbine,
        study.model,
        study.sensors,
        *(wind.file for wind in study.wind_list),
    ]
    for one in controllers:
        inputs += [one.folder / os.path.expanduser(one.typed), one.controller.rpartition(":")[0]]
        inputs += [one.folder / value for value in one.settings.values() if isinstance(value, str | Path)]
    for path in filter(os.path.isfile, filter(None, inputs)):
        if any(Path(path).resolve().is_relative_to(out.resolve() / name) for name in _WRITTEN):
            raise WindloopError(f"{path} would be overwritten. Give --out another folder.")


def _study(case: StrPath | Study, start: Contestant) -> Study:
    if isinstance(case, Study):
        return case
    if os.fspath(case).lower().endswith(".toml"):
        return read_study(case, [start])
    return Study([start], winds=(12, 18), seeds=1, time=300.0, case=case)


def _search_simulator(study: Study, openfast: StrPath | None) -> tuple[Simulator, list[str]]:
    found, builtin = find_simulator(study.simulator, openfast), find_simulator("builtin")
    if study.simulator != "auto" or not found.executable:
        return found, []
    if left_out := unsupported_settings(Deck(Path(study.case)), study.time):
        return found, [f"The search runs in OpenFAST, which is slower. {left_out[0]}"]
    return builtin, []


def _with_new_seeds(study: Study, seeds: int | Sequence[int] | None) -> Study:
    seen = study.seed_list
    if seeds is None or isinstance(seeds, int):
        wanted = max(2, len(seen)) if seeds is None else seeds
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


def _stage(goal: Goal, study: Study, simulator: Simulator, space: Space) -> Stage:
    seeds = study.seed_list if any(wind.seeded for wind in study.wind_list) else []
    return Stage(goal, str(simulator), seeds, study.time, 0 if space.holds_start else 1)


def _search(stage: Stage, space: Space, jobs: list[Job], runner: Runner, budget: int, about: dict[str, Any]) -> None:
    goal, known = stage.goal, stage.candidates
    starts, baselines = ([job for job in jobs if job.identity["controller"] == name] for name in (_START, _BASELINE))
    groups = [starts, baselines] if baselines else [starts]
    first = {place: (runs, before) for place, runs, before in runner.run(groups)}
    own, resumed = first[0]
    known[0] = stage.pool(0, tuple(axis.start for axis in space.axes), own)
    if not any(run["fault"] for run in own) and (lacking := goal.lacking(known[0].figures)):
        raise WindloopError(f"runs of {about['controller']} on this deck give no {lacking[0]}. Choose another figure.")
    stage.set_baseline(about["baseline"], first[len(groups) - 1][0])
    stage.set_default_limits()
    for text in dict.fromkeys(run["warnings"] for run in own if run.get("warnings")):
        warnings.warn(f"{_START}: {text}", stacklevel=3)

    def say(candidate: Candidate, before: bool) -> None:
        misses = ", ".join(map(str, stage.missed(candidate)))
        state = f"{goal.minimize} = {number(stage.objective(candidate))}" + (f", misses {misses}" if misses else "")
        state = f"failed: {candidate.fault.splitlines()[0]}" if candidate.fault else state
        best = ", the best so far" if stage.meets(candidate) and stage.ranked()[:1] == [candidate] else ""
        done = " (already done)" if before else ""
        runner.workers.bars.say(f"[{len(known)}/{budget}] {candidate.name}: {state}{best}{done}")
        report(len(known))

    def answer(candidate: Candidate) -> Array | None:
        if candidate.fault:
            return None
        unit = next(stage.objective(known[n]) for n in sorted(known) if not known[n].fault)
        shares = [(stage.objective(candidate) - unit) / (abs(unit) or 1), *stage.excesses(candidate)]
        return _LINEAR * np.arcsinh(np.array(shares) / _LINEAR)

    def evaluate(points: Sequence[Array]) -> list[Array | None]:
        numbers = {candidate.values: n for n, candidate in known.items()}
        asked = [space.values(point) for point in points]
        new = list(enumerate((values for values in asked if values not in numbers), len(known)))
        trials = [runner.variant(starts, name_of(n), space.settings(values), known[0].figures) for n, values in new]
        for place, runs, before in runner.run(trials):
            n, values = new[place]
            numbers[values], known[n] = n, stage.pool(n, values, runs)
            say(known[n], before)
        stage.set_default_limits()
        if len(known) >= _MOST_FAILURES:
            _check_any_ran(stage)
        return [answer(known[numbers[values]]) for values in asked]

    with runner.workers.bars.task("candidates", budget) as report:
        say(known[0], resumed)
        optimizer.search(evaluate, space.start, budget - stage.first, space.snap)
    _check_any_ran(stage)


def _check_any_ran(stage: Stage) -> None:
    """Refuse a search in which the start would win only because no other candidate could run."""
    others = [candidate for n, candidate in sorted(stage.candidates.items()) if n]
    if not stage.ranked() or (others and all(candidate.crashed for candidate in others)):
        first = next(iter(others), stage.candidates[0])
        raise WindloopError(f"every candidate failed or tripped, so nothing was tuned. {first.name}: {first.fault}")


def _confirm(tuning: Tuning, most: int, study: Study, stage: Stage, how: dict[str, Any]) -> Tuning:
    """Run the shortlist as an ordinary study, from controller files like the one that the user gets."""
    shortlist, controllers = tuning.search.shortlist(most), list(study.controllers)
    for candidate in shortlist:
        path = tuning.folder / "shortlist" / f"candidate-{candidate.number}.toml"
        tuning.write_controller(candidate, path, [])
        controllers.append(Contestant(str(path), name=candidate.name))
    results = compare(replace(study, controllers=controllers), tuning.folder / "confirmation", **how)

    def runs_of(name: str) -> list[Row]:
        runs = results.runs[results.runs["controller"] == name].to_dict("records")
        return [run | {"fault": fault(run)} for run in runs]

    for candidate in tuning.search.candidates[0], *shortlist:
        stage.candidates[candidate.number] = stage.pool(candidate.number, candidate.values, runs_of(candidate.name))
        stage.set_default_limits()
    stage.set_baseline(tuning.about["baseline"], runs_of(results.baseline))
    return replace(tuning, confirmation=stage)
