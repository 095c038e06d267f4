"""Carrying out a tuning: search, and then confirm the best few candidates on seeds that the search never saw."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.file_audit import content_digest
from windloop.tools.cases.contestant import Contestant
from windloop.tools.comparing import compare_on
from windloop.tools.results.results import Results
from windloop.tools.study.batch import make_batch
from windloop.tools.study.inputs import discard
from windloop.tools.study.study import Study
from windloop.tools.study.workers import Workers

from .goal import Row
from .outcome import Tuning
from .rounds import Rounds
from .searching import Search, by_simulation
from .stage import Candidate
from .task import Task, with_new_seeds
from .trials import Runner, fault


def carry_out(task: Task, folder: Path, workers: Workers) -> Tuning:
    plan, about = task.plan, task.about
    with workers.started(), ExitStack() as stack:
        stack.callback(discard, folder / "search")
        workers.bars.say(
            f"searching {len(task.space.axes)} settings{' by prediction,' if task.predicts else ''} with "
            f"{about['budget']} candidates, each {len(plan.scenarios)} × {plan.study.time:g} s in {plan.simulator}"
        )
        for note in about["notes"]:
            workers.bars.say(note)
        batch, runner = make_batch(plan, folder / "search"), Runner(folder / "search", workers, task.predicts)
        with workers.bars.task("candidates", about["budget"]) as report:
            stage = task.stage(plan.study, plan.simulator)
            search = Search(stage, task.space, batch.jobs, runner, about["budget"], report)
            search.begin(about["controller"], about["baseline"])
            rounds = Rounds(task.loop, plan.study, search) if task.loop and task.predicts else None
            if rounds:
                rounds.run()
            else:
                by_simulation(search)
        search.check_any_ran()

        def check_unedited() -> None:
            read = {Path(name) for name, then in runner.read if content_digest(Path(name)) != then}
            if edited := sorted({*batch.edited(), *read}):
                raise WindloopError(
                    f"{edited[0]} has changed since the search began, so its choice cannot be confirmed. Give the "
                    "same command again to tune the new version, or put the file back first to keep the search's runs."
                )

        start = Contestant.parse(plan.study.controllers[-1])
        brought = {key: path for key in ("model", "turbine") if (path := getattr(start, key))}
        tuning = Tuning(folder, task.tunables, task.space, stage, None, about, brought)
        for path in (folder / "shortlist").glob("candidate-*.toml"):
            path.unlink()
        try:
            check_unedited()
            if task.confirm_with:
                confirmed = _confirmed(task, tuning, rounds, workers)
                check_unedited()
                tuning = confirmed
        except WindloopError as error:  # the search's own result is still worth keeping
            _write(replace(tuning, about=about | {"notes": [*about["notes"], f"Nothing is confirmed: {error}"]}))
            raise
        if stage.margins:
            tuning = replace(tuning, margins=task.margins(tuning.chosen.values), loop=task.loop)
        if rounds and tuning.runs and not (chosen := tuning.chosen).fault:
            runs = _runs_of(tuning.runs, chosen.name)
            tuning = replace(tuning, curve=rounds.curve(tuning.final, chosen, runs, tuning.runs.folder))
    _write(tuning)
    return tuning


def _write(tuning: Tuning) -> None:
    from .report import write_report  # Matplotlib is slow to import, and a refusal should come at once

    tuning.save()
    write_report(tuning)


def _confirmed(task: Task, tuning: Tuning, rounds: Rounds | None, workers: Workers) -> Tuning:
    """If other winds push the choice over a limit, a prediction from those runs gets one more try, in yet others."""
    start, *_ = tuning.search.candidates.values()
    shortlist = tuning.search.shortlist(task.asked.confirm)
    if task.asked.confirms_start:
        shortlist = [start, *shortlist]
    elif tuning.search.ranked()[0] is start:
        shortlist = [start]
    first = _confirm(task, tuning, shortlist, task.rerun, "confirmation", workers)
    nearest = first.chosen
    if first.ok or nearest.fault or not (rounds and first.runs and tuning.search.meets(tuning.search.ranked()[0])):
        return first
    workers.bars.say(f"{nearest.name} misses {' and '.join(first.missed)}, so it is corrected, and tried on new seeds")
    rounds = rounds.on_seeds(first.final.seeds)
    point, _ = rounds.step(first.final, nearest, _runs_of(first.runs, nearest.name), first.runs.folder)
    corrected = Candidate(len(tuning.search.candidates), task.space.values(point), {})
    seeds = with_new_seeds(task.plan.study, len(task.rerun.seed_list), *task.rerun.seed_list).seeds
    study = replace(task.rerun, seeds=seeds)
    second = _confirm(
        task, tuning, [*(x for x in shortlist if x is start), corrected], study, "confirmation-2", workers
    )
    note = (
        f"On the seeds {', '.join(map(str, first.final.seeds))}, {nearest.name} missed {' and '.join(first.missed)}. "
        f"A prediction from those runs gave {corrected.name}."
    )
    if second.ok or (not second.chosen.fault and second.final.merit(second.chosen) < first.final.merit(nearest)):
        return replace(second, about=task.about | {"notes": [*task.about["notes"], note]})
    note += " On further seeds that came no nearer, as confirmation-2 shows."
    return replace(first, about=task.about | {"notes": [*task.about["notes"], note]})


def _confirm(
    task: Task, tuning: Tuning, candidates: Sequence[Candidate], study: Study, name: str, workers: Workers
) -> Tuning:
    """Run them as an ordinary study, from controller files like the one that the user gets."""
    assert task.confirm_with
    *controllers, start = study.controllers
    stage = task.stage(study, task.confirm_with)
    if not controllers or any(not candidate.number for candidate in candidates):
        controllers.append(start)
    for candidate in (candidate for candidate in candidates if candidate.number):
        path = tuning.folder / "shortlist" / f"candidate-{candidate.number}.toml"
        tuning.write_controller(candidate, path, [])
        controllers.append(Contestant(str(path), name=candidate.name))
    results = compare_on(replace(study, controllers=controllers), tuning.folder / name, workers, task.asked.openfast)
    for candidate in candidates:
        runs = _runs_of(results, candidate.name)
        stage.candidates[candidate.number] = stage.pool(candidate.number, candidate.values, runs)
        stage.set_default_limits()
    stage.set_baseline(tuning.about["baseline"], _runs_of(results, results.baseline))
    return replace(tuning, confirmation=stage, runs=results)


def _runs_of(results: Results, name: str) -> list[Row]:
    runs = results.runs[results.runs["controller"] == name].to_dict("records")
    return [run | {"fault": fault(run)} for run in runs]
