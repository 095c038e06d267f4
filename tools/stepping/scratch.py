"""A temporary folder that goes however its owner ends.

No code runs in a process that is killed. So this file also runs as a program, which removes the folder once its
standard input, a pipe from the owner, closes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_TRIES, _PAUSE = 50, 0.1  # s. Windows removes no file that a dying simulator still has open


@contextmanager
def scratch_folder() -> Iterator[Path]:
    folder, nowhere = tempfile.mkdtemp(prefix="windloop-"), subprocess.DEVNULL
    # In a group of its own, so that a signal to ours spares it.
    with subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, folder],
        stdin=subprocess.PIPE,
        stdout=nowhere,
        stderr=nowhere,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as sweeper:
        try:
            yield Path(folder).resolve()
        finally:
            _remove(folder)
            sweeper.kill()


def _remove(folder: str) -> None:
    for _ in range(_TRIES):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder):
            return
        time.sleep(_PAUSE)


if __name__ == "__main__":
    sys.stdin.read()
    _remove(sys.argv[1])
