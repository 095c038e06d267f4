"""Candidates, and running them as a study's jobs. Only their figures stay on disk."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from windloop.bridge.files import check_format, to_json, write_atomic
from windloop.tools.cases.cluster import Cluster, run_jobs
from windloop.tools.cases.fingerprint import digest
from windloop.tools.cases.job import Job
from windloop.tools.loads.output import read_output
from windloop.tools.naming import slug
from windloop.tools.process import environment
from windloop.tools.progress import Bars

from .goal import Row
from .tunables import Tunables

FORMAT = 1
_FEATHERED = 60.0  # degrees; no turbine makes power there
_DESIGNS_KEPT = 8


def fault(run: Row, output: Path) -> str:
    """Why a run does not count, or nothing. A turbine that has shut down has the lowest loads of all."""
    if run["status"] != "ok":
        return str(run["error"])
    if "feathering for" in str(run.get("warnings")):
        return f"it tripped: {run['warnings']}"
    return "it tripped: the run ends feathered." if read_output(output)["BldPitch1"][-1] > _FEATHERED else ""


@dataclass(frozen=True)
class _Trial(Job):
    """It keeps its MPC's design out of the user's cache, where a hundred of them would push out all others."""

    @property
    def designs(self) -> Path:
        return self.inputs.store / "designs"

    def execute(self, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
        with environment({"WINDLOOP_CACHE": str(self.designs)}):
            return super().execute(progress)


@dataclass(frozen=True)
class Runner:
    folder: Path
    tunables: Tunables
    cluster: Cluster | None
    workers: int | None
    bars: Bars

    def variant(self, jobs: Sequence[Job], name: str, settings: Mapping[str, Any]) -> list[Job]:
        """The starting controller's jobs with other settings."""
        wiring = self.tunables.rewired(jobs[0].wiring, settings)
        return [
            replace(
                _Trial(**{field.name: getattr(job, field.name) for field in fields(job)}),
                wiring=wiring,
                folder=self.folder / "runs" / slug(name.replace(" ", "-")) / job.folder.name,
                identity=job.identity | {"controller": name, "inputs": digest(job.identity["inputs"], settings)},
            )
            for job in jobs
        ]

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
        for job, run in run_jobs(waiting, self.cluster, self.workers, self.bars):
            runs[job.folder] = self._store(job, run)
            yield from finished(places[job.folder], False)

    def _path(self, job: Job) -> Path:
        return self.folder / "figures" / f"{job.identity['inputs']}.json"

    def _stored(self, job: Job) -> Row:
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads(self._path(job).read_text("utf-8"))
            check_format(self._path(job), stored["format"], FORMAT)
            if job.inputs.match(stored["read"]) and "fault" in stored["run"]:
                return stored["run"] | job.identity
        return {}

    def _store(self, job: Job, run: dict[str, Any]) -> Row:
        """A failed run keeps its folder, and is tried again on resuming: it may have been the kill that failed it."""
        run = run | {"fault": fault(run, job.case.with_suffix(".outb"))}
        if run["status"] == "ok":
            write_atomic(self._path(job), to_json({"format": FORMAT, "run": run, "read": job.files_read()}))
            shutil.rmtree(job.folder, ignore_errors=True)
        if isinstance(job, _Trial):
            with suppress(OSError):
                for path in sorted(job.designs.glob("[!.]*"), key=lambda p: -p.stat().st_mtime)[_DESIGNS_KEPT:]:
                    path.unlink()
        return run
