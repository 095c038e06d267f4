"""Candidates, and running them as a study's jobs. Only their figures stay on disk, unless a prediction needs more."""

import errno
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError, formats
from windloop.bridge.files import to_json, write_atomic
from windloop.tools.cases.fingerprint import digest
from windloop.tools.naming import slug
from windloop.tools.process import environment
from windloop.tools.results.figures import BY_KEY
from windloop.tools.results.record import RunResult
from windloop.tools.study.job import Job
from windloop.tools.study.workers import Workers

from .goal import Figures, Row

_DESIGNS_KEPT = 8
_SYSTEM_ERRORS = "ENOSPC", "EFBIG", "EDQUOT", "EROFS", "EACCES", "EIO", "ESTALE", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN"
# The words in which a run fails for the machine's sake, and not for its settings'.
_OF_THE_MACHINE = re.compile(
    "|".join(
        [
            *(re.escape(os.strerror(getattr(errno, name))) for name in _SYSTEM_ERRORS if hasattr(errno, name)),
            r"ended by signal (1|2|9|15|24|25)\b",  # killed, or over a limit on time or file size
            r"too little memory|Error\s+allocating",
            r"Error\s+writing|locked\s+it\s+for\s+writing",  # OpenFAST's
            r"the file is cut short",
            r"the cluster could not|on a shared file system|was edited during the study",
        ]
    ),
    re.IGNORECASE,
)


def fault(run: Row) -> str:
    """Why a run does not count, or nothing. A turbine that has shut down has the lowest loads of all."""
    if run["status"] == "ok":
        return incident if isinstance(incident := run.get("incident"), str) else ""
    if _OF_THE_MACHINE.search(run["error"]):
        cause = re.sub(r"(?s)Traceback .*?\n(?=\w+(Error|Exception)\b)", "", run["error"])
        raise WindloopError(
            f"a run of {run['controller']} failed for a cause that says nothing of its settings, so the tuning has "
            f"stopped. Mend it, and give the same command again to go on from there. The cause: {cause}"
        )
    return str(run["error"])


@dataclass(frozen=True)
class _Trial(Job):
    """A candidate's job. Its MPC's design stays out of the user's cache, where a hundred would push out the rest."""

    @property
    def designs(self) -> Path:
        return self.inputs.store / "designs"

    def execute(self, progress: Callable[[float], None] | None = None) -> RunResult:
        with environment({"WINDLOOP_CACHE": str(self.designs)}):
            return super().execute(progress)


@dataclass(frozen=True)
class Runner:
    folder: Path
    workers: Workers
    keeps_outputs: bool = False
    read: set[tuple[str, str]] = field(default_factory=set)
    """The further files that its runs have read, each with its digest."""

    def variant(self, jobs: Sequence[Job], name: str, settings: Mapping[str, Any], start: Figures) -> list[Job]:
        """The starting controller's jobs with other settings. Stored figures count only beside the same ``start``."""
        marks = [settings, [float(f"{start[key]:.9g}") for key in BY_KEY]] if jobs[0].wiring.unseen else [settings]
        wiring = jobs[0].wiring.with_settings(settings)
        trials: list[Job] = []
        for job in jobs:
            folder = self.folder / "runs" / slug(name.replace(" ", "-")) / job.folder.name
            identity = job.identity | {"controller": name, "inputs": digest(job.identity["inputs"], *marks)}
            identity["output"] = (folder / job.case.with_suffix(".outb").name).relative_to(self.folder).as_posix()
            project = replace(job.project, inputs=digest(job.project.inputs, *marks))
            trial = _Trial(**vars(job))
            trials.append(replace(trial, wiring=wiring, folder=folder, identity=identity, project=project))
        return trials

    def run(self, groups: Sequence[Sequence[Job]]) -> Iterator[tuple[int, list[Row], bool]]:
        """Yield each group's place and runs as it finishes, and whether all were done before. Runs gain a "fault"."""
        runs = {job.folder: self._stored(job) for group in groups for job in group}
        waiting = [job for group in groups for job in group if not runs[job.folder]]
        places = {job.folder: place for place, group in enumerate(groups) for job in group}

        def finished(place: int, before: bool) -> Iterator[tuple[int, list[Row], bool]]:
            if all(found := [runs[job.folder] for job in groups[place]]):
                with suppress(OSError):
                    groups[place][0].folder.parent.rmdir()
                yield place, found, before

        for place in range(len(groups)):
            yield from finished(place, True)
        for job, run in self.workers.run(waiting):
            runs[job.folder] = self._store(job, run)
            yield from finished(places[job.folder], False)

    def _path(self, job: Job) -> Path:
        return self.folder / "figures" / f"{job.identity['inputs']}.json"

    def _stored(self, job: Job) -> Row:
        if job.wiring.unseen and not isinstance(job, _Trial):
            return {}  # only a new run shows an edit to a file that compiled code reads
        if self.keeps_outputs:
            return self._store(job, result) if (result := job.stored()) else {}
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = formats.TRIAL.migrated(self._path(job), json.loads(self._path(job).read_text("utf-8")))
            if job.inputs.match(stored["read"]) and "fault" in stored["run"]:
                self.read.update(stored["read"].items())
                return stored["run"] | job.identity
        return {}

    def _store(self, job: Job, result: RunResult) -> Row:
        """A failed run keeps its folder, and is tried again on resuming: it may have been the kill that failed it."""
        run = result.row() | {"fault": fault(result.row())}
        if result.status == "ok":
            self.read.update(result.read.items())
        if result.status == "ok" and not self.keeps_outputs:
            write_atomic(self._path(job), to_json(formats.TRIAL.stamped({"run": run, "read": result.read})))
            shutil.rmtree(job.folder, ignore_errors=True)
        if isinstance(job, _Trial):
            with suppress(OSError):
                for path in sorted(job.designs.glob("[!.]*"), key=lambda p: -p.stat().st_mtime)[_DESIGNS_KEPT:]:
                    path.unlink()
        return run
