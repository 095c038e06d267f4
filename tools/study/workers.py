"""Running a study's jobs: here, or on a Dask cluster whose workers see the same files."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

from windloop.bridge import WindloopError
from windloop.tools.process import cores, in_parallel
from windloop.tools.progress import Bars
from windloop.tools.results.record import RunResult
from windloop.tools.wind.turbulence import Turbulence

from .job import Job

_BACKLOG = 16  # tasks beyond those for the present workers, so that a cluster that grows on demand sees some


@dataclass(frozen=True)
class Task:
    job: Job
    wind_only: bool = False

    def do(self, progress: Callable[[float], None]) -> RunResult:
        if not self.wind_only:
            return self.job.execute(progress)
        with suppress(WindloopError, OSError):  # its runs try again, and fail with the cause
            self.job.make_wind()
        return RunResult(self.job.identity)


class Workers:
    """Does ``count`` runs at a time here, or sends them to the Dask ``scheduler``."""

    _client: Any
    _in_use = False

    def __init__(self, count: int | None, scheduler: str | None, progress: bool) -> None:
        if count is not None and count < 1:
            raise WindloopError(f"jobs is {count}. Give 1 or more.")
        self.bars, self._count, self._scheduler = Bars(progress), count or cores(), scheduler

    @contextmanager
    def started(self) -> Iterator[Self]:
        """At its end, the scheduler cancels what is left. A study within a longer command leaves them started."""
        if self._in_use:
            yield self
            return
        with closing(_connect(self._scheduler)) if self._scheduler else nullcontext() as self._client, self.bars:
            if not self.threads:
                self.bars.say(f"the scheduler at {self._scheduler} has no workers yet; the runs will wait for some")
            self._in_use = True
            try:
                yield self
            finally:
                self._in_use = False

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values()) if self._scheduler else self._count

    def run(self, jobs: list[Job]) -> Iterator[tuple[Job, RunResult]]:
        """Yield each job with its result as it finishes."""
        tasks = self._tasks(jobs)
        finished = self._on_cluster(tasks) if self._scheduler else in_parallel(self._do, tasks, self._count)
        return ((task.job, result) for task, result in finished if not task.wind_only)

    def _tasks(self, jobs: list[Job]) -> Iterator[Task]:
        """Runs in one wind together. Turbulence is made a little ahead, so that no worker waits for another's."""
        by_wind: dict[Path, list[Job]] = {}
        for job in jobs:
            by_wind.setdefault(job.wind.path, []).append(job)
        groups, made = list(by_wind.values()), 0
        for place, group in enumerate(groups):
            for job, *others in groups[made : (made := max(made, place + self.threads))]:
                if others and isinstance(job.wind.source, Turbulence) and not job.wind.path.is_file():
                    yield Task(job, wind_only=True)
            yield from map(Task, group)

    def _do(self, task: Task) -> RunResult:
        with self.bars.task(f"wind for {task.job}" if task.wind_only else str(task.job), task.job.time) as report:
            return task.do(report)

    def _on_cluster(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, RunResult]]:
        """Dask gives the task of a worker that dies to another. It gets only so many at a time, for each holds a
        controller's files."""
        from distributed import as_completed

        waiting, sent, finished = enumerate(tasks), dict[Any, Task](), as_completed(loop=self._client.loop)

        def send() -> None:
            for place, task in islice(waiting, max(_BACKLOG + 2 * self.threads - len(sent), 0)):
                sent[future := self._client.submit(_on_worker, task, pure=False, priority=-place)] = task
                finished.add(future)

        send()
        for future in finished:
            task = sent.pop(future)
            try:
                result = future.result()
            except Exception as error:
                result = task.job.failure(f"the cluster could not do this run: {type(error).__name__}: {error}")
            send()
            yield task, result


def _connect(address: str) -> Any:
    try:
        from distributed import Client

        return Client(address, timeout=10, set_as_default=False)
    except ModuleNotFoundError:
        raise WindloopError('--scheduler needs Dask. In windloop\'s folder, run `pip install ".[cluster]"`.') from None
    except (OSError, ValueError) as error:
        message = f"no Dask scheduler answers at {address}: {error}. Start one with `dask scheduler`."
        raise WindloopError(message) from None


def _on_worker(task: Task) -> RunResult:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def stop_if_cancelled(seconds: float) -> None:
        # Dask cannot interrupt a running task, so the task looks for itself.
        if (state := worker.state.tasks.get(key)) is None or state.state == "cancelled":
            raise RuntimeError("the study was cancelled")

    if not (store := task.job.inputs.store).is_dir():
        out = store.parents[1]
        return task.job.failure(f"the worker {worker.address} cannot see {out}. Put --out on a shared file system.")
    return task.do(stop_if_cancelled)
