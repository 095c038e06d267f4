"""What a study takes over from its folder, and what it must not replace there."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.tools.cases.outputs import Wanted
from windloop.tools.results.record import RESULT_NAME, RunResult

from . import opening
from .job import Job
from .workers import Workers

_SUMMARIES = ("summary.json", "summary.csv", "extremes.csv", "report.html")


def outdated(jobs: Sequence[Job], stored: Mapping[Path, RunResult], workers: Workers) -> list[Job]:
    """No digest covers a file that only compiled code opens. So such a controller runs its first seconds in each wind
    again, and if any come out otherwise, all of its results go."""
    doubted = [job for job in jobs if job.folder in stored and stored[job.folder].opening]
    firsts = {(job.identity["controller"], job.identity["wind"]): job for job in reversed(doubted)}.values()
    originals = {job.inputs.store / "openings" / str(n): job for n, job in enumerate(firsts)}
    check_winds(firsts)
    short = [replace(job, folder=path, wanted=Wanted(kept=()), only_opening=True) for path, job in originals.items()]
    changed, dropped = set(), [job for job in firsts if job.wanted.kept is not None and not job.wind.path.is_file()]
    for job, result in workers.run(short):
        if result.status != "ok":  # which does not show that its results are wrong, so they stay
            raise WindloopError(f"{job} failed as its stored run was checked: {result.error}")
        if not opening.alike(stored[originals[job.folder].folder].opening, result.opening):
            changed.add(job.identity["controller"])
    for job in dropped:
        job.drop_wind()
    for name in sorted(changed):
        workers.bars.say(f"{name} no longer begins as in its stored runs, so they are done again")
    stale = [job for job in doubted if job.identity["controller"] in changed]
    for job in stale:  # at once, or a study that is stopped now would later pass the check with some of them
        (job.folder / RESULT_NAME).unlink()
    return stale


def check_winds(jobs: Iterable[Job]) -> None:
    for job in jobs:
        if job.identity["wind_source"] == "TurbSim" and not job.simulator.turbsim and not job.wind.path.is_file():
            raise WindloopError(
                f"{job.wind.path.parent}: this study's winds are TurbSim's, and {job} needs one made. "
                "Put turbsim on PATH. Unless the study is an archive's, another --out gets windloop's own winds."
            )


def stored_runs(jobs: Collection[Job]) -> dict[Path, RunResult]:
    """By folder. The built-in simulator must not replace what OpenFAST ran, unless the study names it."""
    for job in jobs:
        was = _read(job.folder / RESULT_NAME) if job.simulator.stands_in else {}
        if (was.get("status"), was.get("simulator")) == ("ok", "openfast"):
            raise WindloopError(
                f"{job.folder} holds a run in OpenFAST, which is not on PATH. Pass --openfast PATH or, "
                "to replace such runs, --simulator builtin."
            )
    return {job.folder: result for job in jobs if (result := job.stored())}


def keep_summaries(folder: Path, jobs: Iterable[Job]) -> str:
    """Those of another study, whose runs are not all among these. Returns the name that its summary.json gets."""

    def key(run: dict[str, Any]) -> tuple[str, ...]:
        return tuple(str(run.get(name)) for name in ("controller", "wind", "seed", "simulator"))

    with suppress(KeyError, TypeError, AttributeError):  # there is none, or it is damaged
        if not set(map(key, _read(folder / _SUMMARIES[0])["runs"])) <= {key(job.identity) for job in jobs}:
            n = next(n for n in count(1) if not any(folder.glob(f"*.{n}.*")))
            for path in filter(Path.is_file, map(folder.joinpath, _SUMMARIES)):
                path.rename(path.with_suffix(f".{n}{path.suffix}"))
            return f"summary.{n}.json"
    return ""


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}
