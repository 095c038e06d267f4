"""Saying that a run is too long for the memory, before the system ends it without a word."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from windloop.bridge import WindloopError


def memory_limit() -> float:
    """Bytes: the least of the machine's memory, the container's and this process's."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def enough_memory(what: str, size: float = 0.0) -> Iterator[None]:
    """Around work on ``what``, which needs about ``size`` bytes."""
    fix = "Shorten the time, and use more seeds instead."
    if size > (limit := memory_limit()):
        raise WindloopError(f"{what} needs about {size / 1e9:.1f} GB of memory, and there is {limit / 1e9:.1f}. {fix}")
    try:
        yield
    except MemoryError:
        raise WindloopError(f"{what} does not fit in the memory. {fix}") from None
