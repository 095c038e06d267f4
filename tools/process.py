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
Child = subprocess.Popen[str]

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
        self.children: set[Child] = set()
        self.stopped = False


class _Thread(threading.local):
    def __init__(self) -> None:
        self.batch, self.environment = _Batch(), dict[str, str]()


_thread = _Thread()


@contextmanager
def environment(variables: dict[str, str]) -> Iterator[None]:
    """Add these variables for the programs that this thread starts within the block."""
    before = _thread.environment
    _thread.environment = before | variables
    try:
        yield
    finally:
        _thread.environment = before


def die_with_parent() -> None:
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


def start_program(
    command: Sequence[str], folder: Path | None, stdin: int = subprocess.DEVNULL, *, stepped: bool = False
) -> Child:
    """A ``stepped`` program ends when its standard input does. It gets no Ctrl-C, and may outlive this thread."""
    # Linux takes the thread that starts a child for its parent.
    tied = _prctl and (not stepped or threading.current_thread() is threading.main_thread())
    try:
        child = subprocess.Popen(
            command,
            cwd=folder,
            env=program_environment(),
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            # On macOS, an orphan dies of the broken pipe at its next progress line.
            preexec_fn=die_with_parent if tied else None,
            start_new_session=stepped,
        )
    except OSError as error:
        raise WindloopError(f"{command[0]} cannot be run: {error.strerror}. Check the file.") from None
    if sys.platform == "win32":
        _tie_to_parent(child)
    return child


def follow(child: Child, on_line: Callable[[str], None] | None, end: str = "") -> tuple[int, list[str]]:
    """Read a child's output until it exits, or prints ``end`` and an exit code. Returns the code and the last lines."""
    batch, tail = _thread.batch, deque[str](maxlen=200)
    batch.children.add(child)
    try:
        for line in () if batch.stopped else child.stdout or ():
            if end and line.startswith(end):
                return int(line.removeprefix(end)), list(tail)
            if line.strip():
                tail.append(line.rstrip())
                if on_line:
                    on_line(tail[-1])
        if batch.stopped:
            raise KeyboardInterrupt
        return child.wait(), list(tail)
    finally:
        batch.children.discard(child)


def run_program(
    command: Sequence[str], folder: Path, on_line: Callable[[str], None] | None = None
) -> tuple[int, list[str]]:
    """Run to the end. Returns the exit code and the last lines of output."""
    with start_program(command, folder) as child:
        try:
            return follow(child, on_line)
        finally:
            child.kill()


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
    """The environment of a program that this thread starts now."""
    return os.environ | absolute_paths() | _ENVIRONMENT | _thread.environment
