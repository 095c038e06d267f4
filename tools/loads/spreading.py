"""Working through many files on all cores, with one file in each one's memory."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from time import thread_time
from typing import Any, TypeVar

from windloop.bridge import WindloopError
from windloop.tools.process import cores

T = TypeVar("T")
R = TypeVar("R")
_WORTH_WORKERS = 4.0  # s of processor time left. A worker takes a second or two to import NumPy, SciPy and pandas.
_LINGER = 10  # s that an idle worker waits. A caller that is itself a pool's process cannot end before it does.


def spread(work: Callable[[T], R], items: Sequence[T], jobs: int | None) -> Iterator[R]:
    """The results, in order. By default, workers are started only once it shows that they would save time."""
    if jobs is not None and jobs < 1:
        raise WindloopError(f"jobs is {jobs}. Give 1 or more.")
    workers, began = jobs or cores(), thread_time()
    for done, item in enumerate(items):
        left, spent = len(items) - done, thread_time() - began
        long = spent > _WORTH_WORKERS / 20 and spent * left > _WORTH_WORKERS * done > 0
        if min(workers, left) > 1 and (jobs or long):
            yield from _by_workers(work, items[done:], min(workers, left))
            return
        yield work(item)


def _by_workers(work: Callable[[T], R], items: Sequence[T], count: int) -> Iterator[R]:
    # joblib's processes take lambdas, and need no guard in the user's script.
    from joblib import Parallel, delayed

    tasks = (delayed(_in_worker)(work, item, os.getcwd()) for item in items)
    workers = Parallel(count, return_as="generator", max_nbytes=None, idle_worker_timeout=_LINGER)
    for result, warned in workers(tasks):
        for warning in warned:
            warnings.warn(warning, stacklevel=2)
        yield result


def _in_worker(work: Callable[[T], R], item: T, folder: str) -> tuple[R, list[Any]]:
    os.chdir(folder)  # a worker may be left from a call in another folder
    with warnings.catch_warnings(record=True) as warned:
        return work(item), [each.message for each in warned]
