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

from . import analysis, running, tuning  # each adds its commands
from .common import app

__all__ = ["analysis", "app", "main", "running", "tuning"]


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
    except (WindloopError, MemoryError) as error:
        sys.exit(f"error: {printable(explain(error))}")
    except (ImportError, RuntimeError) as error:
        if not re.search("failed to map segment|[Cc]annot allocate memory|can't start new thread", str(error)):
            raise
        sys.exit(f"error: {explain(MemoryError(str(error).strip().splitlines()[-1]))}")
    except UnicodeEncodeError as error:
        sys.exit(f"error: {not_utf8(error)}")
    except OSError as error:
        sys.exit(f"error: {error.filename or 'the system says'}: {error.strerror or error}.")
