"""Carrying out a study: plan the runs, do those not yet done, and write the results."""

import platform
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.controllers.systems.arrays import RPM
from windloop.tools.cases.output_folder import claim
from windloop.tools.process import cores
from windloop.tools.results.figures import offshore_keys
from windloop.tools.results.record import RunResult
from windloop.tools.results.results import Results

from .as_run import AsRun
from .batch import make_batch
from .forecast import forecast
from .inputs import discard
from .job import Job
from .planning import Plan, plan_study
from .resuming import check_winds, keep_summaries, outdated, stored_runs
from .simulators import find_simulator
from .study import Study
from .sweeping import sweeps
from .workers import Workers

_MOST_WARNINGS = 20
_IF_GIVEN = ("grid_width", "severe_sea", "sea_1_year", "sea_50_year")


@contextmanager
def carry_out(study: Study, out: StrPath, workers: Workers, openfast: StrPath | None, flat: bool) -> Iterator[Results]:
    """Yields the saved results while it still holds ``out``. A ``flat`` study has one run, in ``out`` itself."""
    plan, bars = plan_study(study, find_simulator(study.simulator, openfast)), workers.bars
    with workers.started(), ExitStack() as stack:
        folder = stack.enter_context(claim(Path(out), bars.say, command="run" if flat else "compare"))
        stack.callback(discard, folder)
        batch = make_batch(plan, folder, flat=flat)
        plan, jobs = batch.plan, batch.jobs
        as_run = AsRun(plan, jobs[0].inputs)
        distinct = list({job.folder: job for job in reversed(jobs)}.values())[::-1]
        done = {} if flat else stored_runs(distinct)
        for job in outdated(distinct, done, workers):
            del done[job.folder]
        waiting = [job for job in distinct if job.folder not in done]
        check_winds(waiting)
        bars.say(forecast(plan, waiting, len(done), workers.threads, folder))
        done |= _run_all(waiting, workers)
        for path in batch.edited(done.values()):
            warnings.warn(
                f"{path} changed during the study, and the results are from before that. "
                "Give the same command again to redo the runs that read it.",
                stacklevel=4,
            )
        about = as_run.finish(folder, done.values(), _about(plan))
        results = Results.of(folder, [done[job.folder].row() | job.identity for job in jobs], about)
        if name := keep_summaries(folder, jobs):
            bars.say(f"the folder held the summary of other runs, which is kept as {name}")
        results.save()
        yield results


def _run_all(jobs: list[Job], workers: Workers) -> dict[Path, RunResult]:
    """A study that keeps only figures drops each wind after its last run, unless a run in it went wrong."""
    results, users, warned = {}, Counter(job.wind.path for job in jobs), 0
    with workers.bars.task("all runs", len(jobs)) as report:
        for done, (job, result) in enumerate(workers.run(jobs), 1):
            results[job.folder] = result
            report(done)
            workers.bars.say(f"[{done}/{len(jobs)}] {job}: {result.incident or result.status}")
            if result.warnings and (warned := warned + 1) <= _MOST_WARNINGS:
                warnings.warn(f"{job}: {result.warnings}", stacklevel=5)
            if result.status == "ok" and not result.incident:
                users[job.wind.path] -= 1
            if job.wanted.kept is not None and not users[job.wind.path]:
                job.drop_wind()
    if warned > _MOST_WARNINGS:
        warnings.warn(f"{warned - _MOST_WARNINGS} more runs gave warnings. They are in summary.csv.", stacklevel=5)
    return results


def preview(
    study: Study, out: StrPath | None = None, *, jobs: int | None = None, openfast: StrPath | None = None
) -> str:
    """Check a study, and say how many runs and how much disk it takes beyond those in ``out``. It writes nothing."""
    plan = plan_study(study, find_simulator(study.simulator, openfast))
    with TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        folder = Path(out).resolve() if out else scratch

        def there(job: Job) -> Job:
            wind = replace(job.wind, path=folder / job.wind.path.relative_to(scratch))
            return replace(job, folder=folder / job.folder.relative_to(scratch), wind=wind)

        runs = {job.folder: there(job) for job in make_batch(plan, scratch, resumed=folder).jobs}.values()
        done = stored_runs(runs)
        waiting = [job for job in runs if job.folder not in done]
        check_winds(waiting)
        return forecast(plan, waiting, len(done), jobs or cores())


def _about(plan: Plan) -> dict[str, Any]:
    study, turbine = plan.study, plan.turbine
    packages = ["windloop", "numpy", "scipy", "daqp"]
    if any(wiring.rosco for wiring in plan.wirings.values()):
        packages.append("rosco")
    about: dict[str, Any] = {
        "simulator": plan.simulator.name,
        "simulated_in": str(plan.simulator),
        "case": str(turbine.deck.path),
        "turbine": turbine.ratings.name if turbine.file else turbine.deck.path.stem,
        "tower_frequency_hz": plan.tower_frequency_hz,
        "cut_in": 3.0,
        "cut_out": 25.0,
        "time": float(study.time),
        "skip": study.skipped,
        "seeds": study.seed_list,
        "lidar": study.lidar,
        "site": {key: value for key, value in asdict(study.site).items() if value or key not in _IF_GIVEN},
        "controllers": {label: own.table | {"all_settings": own.settings} for label, own in plan.wirings.items()},
        "versions": {plan.simulator.name: plan.simulator.version, "python": platform.python_version()}
        | {name: metadata.version(name) for name in packages},
    }
    with suppress(WindloopError):  # the ratings may be unknown
        ratings = turbine.ratings
        about |= {"cut_in": ratings.cut_in, "cut_out": ratings.cut_out, "rated_speed_rpm": ratings.speed / RPM}
        about["rated_power_kw"] = plan.rotors * ratings.power / 1e3
    if (blades := turbine.deck.elastodyn.integer("NumBl")) != 3:
        about["blades"] = blades
    if plan.rotors > 1:
        about |= {"rotors": plan.rotors, "turbine": f"{about['turbine']} with {plan.rotors} rotors"}
    if plan.wanted.support:
        about["offshore"] = offshore_keys(plan.wanted.support)
    given = {"pitch_actuator_hz": study.pitch_actuator_hz, "output_step": study.output_step, "notes": plan.notes}
    about |= {key: value for key, value in (given | {"time_steps": study.time_steps}).items() if value}
    if sensors := next(iter(plan.wirings.values())).sensors:
        about["sensors"] = {"name": Path(study.sensors).name} | sensors.table()
    if plan.design:
        about["design_for"] = str(plan.design.deck.path)
    if study.variations:
        about["variations"] = {variation.label: variation.changes for variation in study.variations}
    if plan.wanted.gauges:
        about["gauges"] = [list(gauge) for gauge in plan.wanted.gauges]
    if families := sweeps(study.contestants, {label: own.settings for label, own in plan.wirings.items()}):
        about["sweeps"] = families
    if plan.wanted.slopes:
        about["channels"] = [list(pair) for pair in plan.wanted.slopes]
    if references := plan.wanted.references:
        about = {key: value for key, value in about.items() if key not in ("time", "skip", "seeds")}  # each case's own
        about["dlc"] = {case.name: asdict(case) for case in plan.cases}
        about |= {"rated_speed_rpm": references.rated_rpm, "clearance_at_rest": references.clearance_at_rest}
    return about
