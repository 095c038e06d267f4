"""Running OpenFAST, TurbSim or the built-in simulator as a child that never outlives us."""

import ctypes
import os
import signal
import struct
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from windloop.bridge import WindloopError

T = TypeVar("T")
R = TypeVar("R")

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONIOENCODING": "utf-8:backslashreplace",  # on Windows, a pipe would get the system's code page
    "GFORTRAN_UNBUFFERED_PRECONNECTED": "y",  # or progress lines arrive only at the end
}
# Children run in other folders, where a relative path would mean another place.
_PATHS = ("WINDLOOP_CACHE", "PYTHONPYCACHEPREFIX", "PYTHONUSERBASE", "MPLCONFIGDIR", "TMPDIR", "TEMP", "TMP")
_SEARCH_PATHS = ("PATH", "PYTHONPATH", "PYTHONHOME", "CASADIPATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


class _Batch:
    """The children of one ``in_parallel`` call."""

    def __init__(self) -> None:
        self.children: set[subprocess.Popen[str]] = set()
        self.stopped = False


_thread = threading.local()


@contextmanager
def environment(variables: dict[str, str]) -> Iterator[None]:
    """For the programs that this thread runs meanwhile."""
    before = getattr(_thread, "environment", {})
    _thread.environment = before | variables
    try:
        yield
    finally:
        _thread.environment = before


def _die_with_parent() -> None:
    assert _prctl is not None
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


if sys.platform == "win32":

    @cache
    def _job() -> tuple[Any, ctypes.c_void_p]:
        """A job object. Windows ends its processes when its only handle closes, as it does however we end."""
        kernel = ctypes.WinDLL("kernel32")
        kernel.CreateJobObjectW.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        extended_limits, kill_on_close = 9, 0x2000
        limits = struct.pack("16xI124x", kill_on_close)  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, for 64 bits
        kernel.SetInformationJobObject(job, extended_limits, limits, len(limits))
        return kernel, job

    def _tie_to_parent(child: Any) -> None:
        kernel, job = _job()
        kernel.AssignProcessToJobObject(job, ctypes.c_void_p(int(child._handle)))


def run_program(
    command: Sequence[str], folder: Path, on_line: Callable[[str], None] | None = None
) -> tuple[int, list[str]]:
    """Run to the end. Returns the exit code and the last lines of output."""
    batch: _Batch = getattr(_thread, "batch", None) or _Batch()
    tail: deque[str] = deque(maxlen=200)
    try:
        child = subprocess.Popen(
            command,
            cwd=folder,
            env=program_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            # On macOS, an orphan dies of the broken pipe at its next progress line.
            preexec_fn=_die_with_parent if _prctl else None,
        )
    except OSError as error:
        raise WindloopError(f"{command[0]} cannot be run: {error.strerror}. Check the file.") from None
    batch.children.add(child)
    if sys.platform == "win32":
        _tie_to_parent(child)
    with child:
        try:
            for line in () if batch.stopped else child.stdout or ():
                if line.strip():
                    tail.append(line.rstrip())
                    if on_line:
                        on_line(tail[-1])
            if batch.stopped:
                raise KeyboardInterrupt
            return child.wait(), list(tail)
        finally:
            child.kill()
            batch.children.discard(child)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _next(queue: SimpleQueue[T]) -> T:
    """On Windows, neither Ctrl-C nor a notebook's stop button breaks into a wait, so the waits are short."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=0.2)


def in_parallel(work: Callable[[T], R], items: Iterable[T], jobs: int | None) -> Iterator[tuple[T, R]]:
    """Yield each item with its result as it finishes. An error or Ctrl-C kills the programs still running."""
    batch = _Batch()
    with ThreadPoolExecutor(jobs or cores(), initializer=setattr, initargs=(_thread, "batch", batch)) as pool:
        try:
            futures = {pool.submit(work, item): item for item in items}
            finished: SimpleQueue[Future[R]] = SimpleQueue()
            for future in futures:
                future.add_done_callback(finished.put)
            while futures:
                future = _next(finished)
                yield futures.pop(future), future.result()
        finally:
            batch.stopped = True
            pool.shutdown(wait=False, cancel_futures=True)
            for child in list(batch.children):
                child.kill()


def absolute_paths() -> dict[str, str]:
    """The environment's variables that hold paths, as they are meant from the present folder."""

    def absolute(path: str) -> str:
        # The loader expands $ORIGIN, and Windows lets a folder of PATH stand in quotes.
        if os.path.isabs(path) or path.startswith(("$", '"')):
            return path
        return os.path.abspath(os.path.expanduser(path))

    parts = {name: [value] for name in _PATHS if (value := os.environ.get(name))}
    parts |= {name: value.split(os.pathsep) for name in _SEARCH_PATHS if (value := os.environ.get(name))}
    # An empty entry of a search path is mostly a stray separator, and must not add the present folder.
    return {name: os.pathsep.join(path and absolute(path) for path in paths) for name, paths in parts.items()}


def program_environment() -> dict[str, str]:
    """What ``run_program`` would give a program that this thread starts now."""
    return os.environ | absolute_paths() | _ENVIRONMENT | dict(getattr(_thread, "environment", {}))


@contextmanager
def adopted(child: "subprocess.Popen[str]") -> Iterator[None]:
    """Meanwhile, a child that was started otherwise is killed with those of this thread's ``in_parallel``."""
    batch: _Batch = getattr(_thread, "batch", None) or _Batch()
    batch.children.add(child)
    try:
        if not batch.stopped:
            yield
    finally:
        batch.children.discard(child)
        if batch.stopped:
            raise KeyboardInterrupt


die_with_parent = _die_with_parent
