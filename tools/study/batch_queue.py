"""Dask workers as jobs of a SLURM or PBS queue, which are submitted when there is work and cancelled at the end."""

import getpass
import math
import re
import shlex
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import cache_folder
from windloop.tools.process import run_program

NEEDS_EXTRA = '--scheduler needs Dask. In windloop\'s folder, run `pip install ".[cluster]"`.'


class _System(NamedTuple):
    cluster: str
    programs: tuple[str, str, str]
    """Those that list, submit and cancel jobs."""
    listing: tuple[str, ...]
    """The first one's arguments, before the user's name."""
    row: str
    """A line of its answer, as a job's number and its state."""
    directives: tuple[str, ...] = ()


_SYSTEMS = {
    "slurm": _System("SLURMCluster", ("squeue", "sbatch", "scancel"), ("-h", "-o", "%i %T (%r)", "-u"), r"(\d+) (.*)"),
    # A PBS job gets the environment only with -V, and Torque goes on listing one that is complete, as C.
    "pbs": _System("PBSCluster", ("qstat", "qsub", "qdel"), ("-u",), r"(\d+).*\s([ABD-Z])\s+\S+\s*", ("-V",)),
}
_WORD = r"[\w.@/:+-]+", "one word"
_OPTIONS = {
    **dict.fromkeys(["queue", "account", "interface"], _WORD),
    "walltime": (r"(\d+-)?\d+(:\d\d){0,2}", "a time such as 2:00:00"),
    "memory": (r"\d+(\.\d+)?[MGT]i?B", "an amount such as 4GB"),
    "cores": (r"[1-9]\d{0,3}", "a whole number"),
}
_WORKERS = 8
_GB_A_CORE = 2
_LEAVING = 5.0  # s
_LONGEST_PAUSE = 30.0  # s between questions to the queue, which many people share


def names_a_queue(scheduler: str) -> bool:
    return scheduler.partition(":")[0].lower() in _SYSTEMS


class BatchQueue:
    """From a text such as ``slurm:queue=short,walltime=2:00:00``. The rest comes from dask-jobqueue's own settings."""

    def __init__(self, scheduler: str, workers: int | None, say: Callable[[str], None]) -> None:
        name, _, options = scheduler.partition(":")
        self.name, self.workers, self._say = name.lower(), workers or _WORKERS, say
        self._system, self._options = _SYSTEMS[self.name], dict(map(_option, options.split(",") if options else ()))
        for program in self._system.programs[1], *self._system.programs:
            if not shutil.which(program):
                raise WindloopError(
                    f"--scheduler {self.name} needs {program}, which is not on PATH. "
                    "Run this on the cluster's login node, or leave --scheduler out."
                )

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Yields the Dask cluster, as yet without jobs."""
        self._jobs: dict[Any, int] = {}  # each with the number of tasks that were done when it was submitted
        self._numbers, self._pause, self._due, self._said = count(1), 1.0, 0.0, ""
        self._lost: list[Any] = []
        with self._new_cluster() as self._cluster, ExitStack() as self._cancels:
            self._cancels.callback(self._let_workers_leave)
            yield self._cluster

    def _let_workers_leave(self) -> None:
        """A worker hangs if its job's cancellation reaches it while the closing scheduler is shutting it down."""
        end = time.monotonic() + _LEAVING
        while self._cluster.scheduler.workers and time.monotonic() < end:
            time.sleep(0.05)

    def _new_cluster(self) -> Any:
        try:
            import cryptography  # noqa: F401
            import dask
            import dask_jobqueue
        except ModuleNotFoundError:
            raise WindloopError(NEEDS_EXTRA) from None

        def setting(key: str, default: Any) -> Any:
            return self._options.get(key) or dask.config.get(f"jobqueue.{self.name}.{key}", None) or default

        self._logs = Path(setting("log-directory", (cache_folder() or Path.home()) / "jobs")).expanduser().absolute()
        if shlex.quote(str(self._logs)) != str(self._logs):  # it goes into the jobs' script as it is
            raise WindloopError(f"{self._logs} cannot take the jobs' logs. Set WINDLOOP_CACHE to a plainer path.")
        self._logs.mkdir(parents=True, exist_ok=True)
        self._cores = cores = min(int(setting("cores", 1)), self.workers)
        closed = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        options = self._options | {
            "cores": cores,
            "processes": cores,
            "nanny": cores > 1,
            "memory": setting("memory", f"{_GB_A_CORE * cores}GB"),
            "job_name": "windloop",
            "python": setting("python", shlex.quote(sys.executable)),
            "log_directory": str(self._logs),
            "job_script_prologue": [f"cd {shlex.quote(str(Path.cwd()))}", *setting("job-script-prologue", [])],
            "job_extra_directives": [*self._system.directives, *setting("job-extra-directives", [])],
            "worker_extra_args": [*closed, *setting("worker-extra-args", [])],
            # Whoever can reach a plain scheduler can run code as its owner.
            "security": True,
            "shared_temp_directory": setting("shared-temp-directory", str(self._logs)),
            "scheduler_options": {"dashboard": False, "dashboard_address": closed[-1]}
            | setting("scheduler-options", {}),
        }
        try:
            return getattr(dask_jobqueue, self._system.cluster)(**options)
        except (RuntimeError, ValueError) as error:
            raise WindloopError(f"--scheduler {self.name}: {error}") from None

    def tend(self, connected: int, done: int) -> None:
        """Call this while tasks wait, with the workers that there are and the number of tasks done so far.

        A job that ends, as at its wall time, is replaced only if work got done since it was submitted.
        """
        if connected >= self.workers or time.monotonic() < self._due:
            return
        states = self._states() if self._jobs else {}
        for job in [job for job in self._jobs if job.job_id not in states]:
            if self._jobs.pop(job) == done:
                self._lost.append(job)
                self._say(f"{self.name} job {job.job_id} ended before any run was done")
        while len(self._jobs) + len(self._lost) < math.ceil(self.workers / self._cores):
            self._submit(done)
        if not self._jobs:
            raise WindloopError(self._why_lost())
        waiting = Counter(states.get(job.job_id, "submitted") for job in self._jobs)
        line = f"waiting for {self.name}'s jobs: {', '.join(f'{n} {state}' for state, n in waiting.items())}"
        if not connected and line != self._said:
            self._say(line)
        self._said, self._due = line, time.monotonic() + self._pause
        self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)

    def _submit(self, done: int) -> None:
        """Not by the cluster's ``scale``, which only logs a refusal, and never replaces a job."""
        cluster, spec = self._cluster, self._cluster.new_spec
        job = spec["cls"](cluster.scheduler_address, name=f"windloop-{next(self._numbers)}", **spec["options"])
        self._cancels.callback(cluster.sync, job.close)
        try:
            cluster.sync(job.start)
        except (RuntimeError, ValueError) as error:
            raise WindloopError(
                f"{self.name} refused the job: {' '.join(str(error).rpartition('stderr:')[2].split())}\n"
                f"Give what it needs, as in --scheduler {self.name}:queue=NAME,account=NAME,walltime=2:00:00."
            ) from None
        self._jobs[job] = done

    def _states(self) -> dict[str, str]:
        """Of the jobs in the queue. If the queue does not answer, none is taken to have ended."""
        lister, rows = self._system.programs[0], list[str]()
        code, lines = run_program([lister, *self._system.listing, getpass.getuser()], Path.cwd(), rows.append)
        if code:
            return {job.job_id: f"unknown, as {lister} says: {' '.join(lines[-1:])}" for job in self._jobs}
        found = filter(None, (re.fullmatch(self._system.row, row) for row in rows))
        return {row[1]: row[2].removesuffix(" (None)") for row in found}

    def _why_lost(self) -> str:
        number = self._lost[-1].job_id
        named = re.compile(rf"(windloop-|windloop\.[eo])?{number}(\..*)?")  # by SLURM, Torque and PBS Pro
        logs = sorted((path for path in self._logs.iterdir() if named.fullmatch(path.name)), reverse=True)
        lines = [line for path in logs for line in path.read_text(errors="replace").splitlines() if line.strip()]
        evidence = f"Job {number} left no log in {self._logs}, so it never started or cannot see that folder."
        if lines:
            evidence = "\n".join([f"The end of job {number}'s log, in {self._logs}:", *lines[-6:]])
        return (
            f"every {self.name} job ended before a run was done. A job needs a walltime longer than one run, this "
            f"Python and these files at the same paths, and a network to this machine (see interface=).\n{evidence}"
        )


def _option(text: str) -> tuple[str, str]:
    key, _, value = map(str.strip, text.partition("="))
    if key not in _OPTIONS:
        raise WindloopError(f"--scheduler has no option '{key}'. {suggest(key, _OPTIONS)}")
    if not re.fullmatch(_OPTIONS[key][0], value):
        raise WindloopError(f"--scheduler: {key} is '{value}'. Give {_OPTIONS[key][1]}.")
    return key, value
