"""The command line. Results go to standard output; progress, warnings and errors to standard error."""

import os
import re
import signal
import sys
import warnings
from functools import cache

from threadpoolctl import threadpool_limits

from windloop.bridge import WindloopError
from windloop.bridge.errors import explain, not_utf8, printable

from . import analysis, designing, exporting, loads, running, stability  # each adds its commands
from .common import app

__all__ = ["analysis", "app", "designing", "exporting", "loads", "main", "running", "stability"]

_NO_MEMORY = "failed to map segment|[Cc]annot allocate memory|can't start new thread"


@cache  # once is enough, however many runs have it
def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for SciPy's own copy, which is not loaded yet
    warnings.showwarning = lambda message, *_, **__: _warn(printable(str(message)))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the simulators are stopped too
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        with threadpool_limits(1):  # more only spin on matrices this small, and starve the runs
            app()
    except Exception as error:
        if message := _message(error):
            sys.exit(f"error: {message}")
        raise


def _message(error: Exception) -> str | None:
    """None for a fault in code, ours or that of a controller in a replay, which needs its traceback."""
    if any(note.startswith("windloop replay:") for note in getattr(error, "__notes__", ())):
        return None
    if isinstance(error, WindloopError | MemoryError):
        return printable(explain(error))
    if isinstance(error, ImportError | RuntimeError) and re.search(_NO_MEMORY, str(error)):
        return explain(MemoryError(str(error).strip().splitlines()[-1]))
    if isinstance(error, UnicodeEncodeError):
        return str(not_utf8(error))
    if isinstance(error, OSError):
        return f"{error.filename or 'the system says'}: {error.strerror or error}."
    return None
