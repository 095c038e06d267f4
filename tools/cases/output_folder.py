"""Taking an output folder: never one that holds the user's files or another command's, and for one at a time."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TextIO

from windloop.bridge import WindloopError

MARKER = ".windloop"
_PRODUCTS = {"search": "tune", "tuning.json": "tune", "runs": "compare", "result.json": "run"}


@contextmanager
def claim(folder: Path, say: Callable[[str], None] = lambda line: None, *, command: str = "") -> Iterator[Path]:
    """Waits while another command has the folder, since their simulators would write over each other's files.

    The folder then belongs to ``command``, such as "compare", and any other is refused.
    """
    folder = folder.resolve()
    while True:
        with _mark(folder) as marker:
            lock(marker, lambda: say(f"another windloop command is writing into {folder}; waiting for it to end"))
            if os.fstat(marker.fileno()).st_nlink:  # or the other has cleared the folder away
                if command:
                    _take(folder, marker, command)
                yield folder
                return


def _take(folder: Path, marker: TextIO, command: str) -> None:
    named = re.findall(r"(?m)^command: (\w+)", (folder / MARKER).read_text("latin-1"))
    # Early markers name no command.
    owner = named[-1] if named else next((by for name, by in _PRODUCTS.items() if (folder / name).exists()), command)
    if owner != command and _holds_files(folder):
        raise WindloopError(
            f"{folder} holds what `windloop {owner}` wrote, and `{command}` would write over it. "
            "Give --out another folder."
        )
    if named[-1:] != [command]:
        print(f"command: {command}", file=marker, flush=True)


def _holds_files(folder: Path) -> bool:
    return any(not entry.name.startswith(".") for entry in folder.iterdir())


def _mark(folder: Path) -> TextIO:
    if folder.exists() and not (folder / MARKER).exists():
        if not folder.is_dir():
            raise WindloopError(f"{folder} is a file. Give --out a new or empty folder.")
        if _holds_files(folder):
            raise WindloopError(f"{folder} holds files that windloop did not write. Give --out a new or empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        marker = (folder / MARKER).open("a")
        if not marker.tell():
            print("windloop made this folder, and may replace what it wrote here.", file=marker, flush=True)
        return marker
    except OSError as error:
        raise WindloopError(f"{folder} cannot be written: {error.strerror}. Choose another --out.") from None


def lock(file: TextIO, announce: Callable[[], None] = lambda: None) -> None:
    """The lock ends with the process, so a killed command leaves none behind."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(file.fileno(), 1 << 20, os.SEEK_SET)  # beyond the text, since nobody else may touch a locked byte
        for attempt in count():
            try:
                return msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            except PermissionError:
                if not attempt:
                    announce()
                time.sleep(0.2)
            except OSError:  # a file system without locks
                return
    else:
        import fcntl

        with suppress(OSError):  # some cluster file systems have no locks
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                announce()
                fcntl.flock(file, fcntl.LOCK_EX)
