"""Running a study's jobs or other tasks: here, or on a Dask cluster whose workers see the same files."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from windloop.bridge import WindloopError
from windloop.tools.process import cores, in_parallel
from windloop.tools.progress import Bars
from windloop.tools.results.record import RunResult
from windloop.tools.wind.turbulence import Turbulence

from .batch_queue import NEEDS_EXTRA, BatchQueue, names_a_queue
from .job import Job

R_co = TypeVar("R_co", covariant=True)
T = TypeVar("T", bound="Task[Any]")
_GLANCE = 0.2  # s
_BACKLOG = 16  # tasks beyond those for the present workers, so that a cluster that grows on demand sees some


class Task(Protocol[R_co]):
    """A piece of work that can be pickled. Its ``str`` names it."""

    @property
    def time(self) -> float:
        """What its progress counts up to."""

    @property
    def shared(self) -> Path:
        """A folder that it needs, which a worker must see."""

    def do(self, progress: Callable[[float], None]) -> R_co: ...

    def failure(self, cause: str) -> R_co: ...


@dataclass(frozen=True)
class _Run:
    job: Job
    wind_only: bool = False

    def __str__(self) -> str:
        return f"wind for {self.job}" if self.wind_only else str(self.job)

    @property
    def time(self) -> float:
        return self.job.time

    @property
    def shared(self) -> Path:
        return self.job.inputs.store

    def do(self, progress: Callable[[float], None]) -> RunResult:
        if not self.wind_only:
            return self.job.execute(progress)
        with suppress(WindloopError, OSError):  # its runs try again, and fail with the cause
            self.job.make_wind()
        return RunResult(self.job.identity)

    def failure(self, cause: str) -> RunResult:
        return self.job.failure(cause)


class Workers:
    """Does ``count`` runs at a time, here or in a queue such as "slurm", or sends them to a Dask ``scheduler``."""

    _client: Any
    _in_use = False

    def __init__(self, count: int | None, scheduler: str | None, progress: bool) -> None:
        if count is not None and count < 1:
            raise WindloopError(f"jobs is {count}. Give 1 or more.")
        self.bars, self._count, self._scheduler, self._done = Bars(progress), count or cores(), scheduler, 0
        self._queue = BatchQueue(scheduler, count, self.bars.say) if scheduler and names_a_queue(scheduler) else None

    @contextmanager
    def started(self) -> Iterator[Self]:
        """At its end, the scheduler cancels what is left. A study within a longer command leaves them started."""
        if self._in_use:
            yield self
            return
        with (
            self._queue.opened() if self._queue else nullcontext(self._scheduler) as cluster,
            closing(_connect(cluster)) if cluster else nullcontext() as self._client,
            self.bars,
        ):
            if not self.threads:
                self.bars.say(f"the scheduler at {self._scheduler} has no workers yet; the runs will wait for some")
            self._in_use = True
            try:
                yield self
            finally:
                self._in_use = False

    @property
    def threads(self) -> int:
        if self._queue:
            return self._queue.workers
        return self._connected() if self._scheduler else self._count

    def _connected(self) -> int:
        return sum(self._client.nthreads().values())

    def run(self, jobs: list[Job]) -> Iterator[tuple[Job, RunResult]]:
        """Yield each job with its result as it finishes."""
        return ((run.job, result) for run, result in self.do(self._tasks(jobs)) if not run.wind_only)

    def do(self, tasks: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """Yield each task with its result as it finishes."""
        return self._on_cluster(tasks) if self._scheduler else in_parallel(self._here, tasks, self._count)

    def _tasks(self, jobs: list[Job]) -> Iterator[_Run]:
        """Runs in one wind together. Turbulence is made a little ahead, so that no worker waits for another's."""
        by_wind: dict[Path, list[Job]] = {}
        for job in jobs:
            by_wind.setdefault(job.wind.path, []).append(job)
        groups, made = list(by_wind.values()), 0
        for place, group in enumerate(groups):
            for job, *others in groups[made : (made := max(made, place + self.threads))]:
                if others and isinstance(job.wind.source, Turbulence) and not job.wind.path.is_file():
                    yield _Run(job, wind_only=True)
            yield from map(_Run, group)

    def _here(self, task: Task[R_co]) -> R_co:
        with self.bars.task(str(task), task.time) as report:
            return task.do(report)

    def _on_cluster(self, tasks: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """Dask gives the task of a worker that dies to another. It gets only so many at a time, for each holds a
        controller's files."""
        from distributed import as_completed

        waiting, sent, finished = enumerate(tasks), dict[Any, T](), as_completed(loop=self._client.loop)

        def send() -> None:
            for place, task in islice(waiting, max(_BACKLOG + 2 * self.threads - len(sent), 0)):
                sent[future := self._client.submit(_on_worker, task, pure=False, priority=-place)] = task
                finished.add(future)

        send()
        while sent:
            while self._queue:
                self._queue.tend(self._connected(), self._done)
                if finished.has_ready():
                    break
                time.sleep(_GLANCE)
            task = sent.pop(future := next(finished))
            try:
                result = future.result()
                self._done += 1
            except Exception as error:
                result = task.failure(f"the cluster could not do this run: {type(error).__name__}: {error}")
            send()
            yield task, result


def _connect(address: Any) -> Any:
    try:
        from distributed import Client

        return Client(address, timeout=10, set_as_default=False)
    except ModuleNotFoundError:
        raise WindloopError(NEEDS_EXTRA) from None
    except (OSError, ValueError) as error:
        advice = "Start one with `dask scheduler`, or give slurm or pbs."
        raise WindloopError(f"no Dask scheduler answers at {address}: {error}. {advice}") from None


def _on_worker(task: Task[R_co]) -> R_co:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def stop_if_cancelled(seconds: float) -> None:
        # Dask cannot interrupt a running task, so the task looks for itself.
        if (state := worker.state.tasks.get(key)) is None or state.state == "cancelled":
            raise RuntimeError("the study was cancelled")

    if not task.shared.is_dir():
        return task.failure(f"the worker {worker.address} cannot see {task.shared}. Put --out on a shared file system.")
    return task.do(stop_if_cancelled)
