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
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from windloop.tools.process import adopted, die_with_parent, program_environment

_END = "\0exit "
_thread = threading.local()


def serve() -> str:
    """Take a request a line. This returns only in each fork, with the case that it is to run."""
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
    """It ends with the thread that started it."""

    def __init__(self, key: object) -> None:
        self.key = key
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "windloop.tools.simulator", "--resident"],
            env=program_environment(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            preexec_fn=die_with_parent,
        )
        weakref.finalize(self, _end, self.process)


def _end(process: "subprocess.Popen[str]") -> None:
    with suppress(OSError), process:
        process.kill()


def run_resident(case: Path, study: object, on_line: Callable[[str], None]) -> tuple[int, list[str]]:
    """As ``run_program``. The runs of one ``study`` share a server, so a later one has windloop as it then is."""
    server, _thread.server = getattr(_thread, "server", None), None  # only a clean end puts it back
    if not server or server.key != study or server.process.poll() is not None:
        server = _Server(study)
    process, tail = server.process, deque[str](maxlen=200)
    assert process.stdin and process.stdout
    try:
        with adopted(process):
            with suppress(BrokenPipeError):  # it says why below
                request = [str(case.parent.absolute()), case.name, program_environment()]
                print(json.dumps(request), file=process.stdin, flush=True)
            for line in process.stdout:
                if line.startswith(_END):
                    _thread.server = server
                    return int(line.removeprefix(_END)), list(tail)
                if line.strip():
                    tail.append(line.rstrip())
                    on_line(tail[-1])
        return process.wait(), list(tail)
    finally:
        if not _thread.server:
            _end(process)
