"""Running a study's jobs: here, or on a Dask cluster whose workers see the same files."""

from collections.abc import Iterator
from types import TracebackType
from typing import Any, Self

from windloop.bridge import WindloopError
from windloop.tools.process import in_parallel
from windloop.tools.progress import Bars

from .job import Job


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

    def run(self, jobs: list[Job]) -> Iterator[tuple[Job, dict[str, Any]]]:
        """Dask gives the job of a worker that dies to another."""
        from distributed import as_completed

        futures = {self._client.submit(_on_worker, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=self._client.loop):
            job = futures[future]
            try:
                yield job, future.result()
            except Exception as error:
                yield job, job.failure(f"the cluster could not do this run: {type(error).__name__}: {error}")


def run_jobs(
    jobs: list[Job], cluster: Cluster | None, workers: int | None, bars: Bars
) -> Iterator[tuple[Job, dict[str, Any]]]:
    """Yield each job with its result as it finishes."""

    def execute(job: Job) -> dict[str, Any]:
        with bars.task(str(job), job.time) as report:
            return job.execute(report)

    return cluster.run(jobs) if cluster else in_parallel(execute, jobs, workers)


def _on_worker(job: Job) -> dict[str, Any]:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def stop_if_cancelled(seconds: float) -> None:
        # Dask cannot interrupt a running task, so the task looks for itself.
        if (task := worker.state.tasks.get(key)) is None or task.state == "cancelled":
            raise RuntimeError("the study was cancelled")

    if not job.wind_file.is_file():
        return job.failure(
            f"the worker {worker.address} cannot see {job.wind_file}. Put --out on a shared file system."
        )
    return job.execute(stop_if_cancelled)
