"""Running a study's jobs: here, or on a Dask cluster whose workers see the same files."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from types import TracebackType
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


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ModuleNotFoundError:
            raise WindloopError(
                '--scheduler needs Dask. In windloop\'s folder, run `pip install ".[cluster]"`.'
            ) from None
        try:
            self._client: Any = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise WindloopError(
                f"no Dask scheduler answers at {address}: {error}. Start one with `dask scheduler`."
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._client.close()  # the scheduler then cancels what is left

    @property
    def workers(self) -> int:
        return len(self._client.nthreads())

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, RunResult]]:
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


def run_jobs(
    jobs: list[Job], cluster: Cluster | None, workers: int | None, bars: Bars
) -> Iterator[tuple[Job, RunResult]]:
    """Yield each job with its result as it finishes."""

    def do(task: Task) -> RunResult:
        with bars.task(f"wind for {task.job}" if task.wind_only else str(task.job), task.job.time) as report:
            return task.do(report)

    tasks = _tasks(jobs, (lambda: cluster.threads) if cluster else (lambda: workers or cores()))
    finished = cluster.run(tasks) if cluster else in_parallel(do, tasks, workers)
    return ((task.job, result) for task, result in finished if not task.wind_only)


def _tasks(jobs: list[Job], workers: Callable[[], int]) -> Iterator[Task]:
    """Runs in one wind together. Turbulence is made a little ahead, so that no worker waits for another's."""
    by_wind: dict[Path, list[Job]] = {}
    for job in jobs:
        by_wind.setdefault(job.wind.path, []).append(job)
    groups, made = list(by_wind.values()), 0
    for place, group in enumerate(groups):
        for job, *others in groups[made : (made := max(made, place + workers()))]:
            if others and isinstance(job.wind.source, Turbulence) and not job.wind.path.is_file():
                yield Task(job, wind_only=True)
        yield from map(Task, group)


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
