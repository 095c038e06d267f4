"""The built-in simulator, kept loaded between runs on Linux. Its imports take longer than most runs.

Each run is a fork of a process that has run nothing, so no state passes from one to the next.
"""

import gc
import json
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from windloop.tools.process import Child, die_with_parent, follow, program_environment, start_program

_END = "\0exit "
_thread = threading.local()


def serve() -> str:
    """Read one request from each line of standard input. This returns only in a fork, with the case to run."""
    gc.freeze()  # or the first collection in a fork copies every page
    for line in sys.stdin:
        folder, case, environment = json.loads(line)
        if not (child := os.fork()):
            die_with_parent()
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.chdir(folder)
            os.environ.clear()
            os.environ.update(environment)
            np.random.seed()
            return str(case)
        print(f"\n{_END}{os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])}", flush=True)
    sys.exit()


class _Server:
    """The loaded simulator of one study. It ends with the thread that started it."""

    def __init__(self, study: object) -> None:
        command = [sys.executable, "-P", "-m", "windloop.tools.simulator", "--resident"]
        self.study, self.process = study, start_program(command, None, subprocess.PIPE)
        self.end = weakref.finalize(self, _end, self.process)


def _end(process: Child) -> None:
    with suppress(OSError), process:
        process.kill()


def run_resident(case: Path, study: object, on_line: Callable[[str], None]) -> tuple[int, list[str]]:
    """As ``run_program``. Each ``study`` gets a new server, which loads windloop as it is then."""
    server = getattr(_thread, "server", None)
    if not server or server.study != study or server.process.poll() is not None:
        server = _thread.server = _Server(study)
    try:
        with suppress(BrokenPipeError):  # its output says why
            request = [str(case.parent.absolute()), case.name, program_environment()]
            print(json.dumps(request), file=server.process.stdin, flush=True)
        return follow(server.process, on_line, _END)
    except BaseException:
        server.end()
        raise
