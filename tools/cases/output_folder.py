"""Taking an output folder: never one that holds the user's files or another command's, and for one at a time."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from filelock import FileLock, Timeout

from windloop.bridge import WindloopError

MARKER, LOCK = ".windloop", ".windloop.lock"
_PRODUCTS = {"search": "tune", "tuning.json": "tune", "runs": "compare", "result.json": "run"}


@contextmanager
def claim(folder: Path, say: Callable[[str], None] = lambda line: None, *, command: str = "") -> Iterator[Path]:
    """Waits while another command has the folder, since their simulators would write over each other's files.

    The folder then belongs to ``command``, such as "compare", and any other is refused.
    """
    folder = folder.resolve()
    waiting = f"another windloop command is writing into {folder}; waiting for it to end"
    _mark(folder).close()  # before the lock's file is put there
    # Marked again, as the other may have cleared the folder away.
    with locked(folder / LOCK, lambda: say(waiting)), _mark(folder) as marker:
        if command:
            _take(folder, marker, command)
        yield folder


def give_up(folder: Path) -> None:
    """Remove a folder that holds nothing but our marks. Anything else in it is the user's."""
    with suppress(OSError):
        for name in MARKER, LOCK:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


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


@contextmanager
def locked(path: Path, announce: Callable[[], None] = lambda: None) -> Iterator[None]:
    """The lock ends with the process, so a killed command leaves none behind."""
    lock = FileLock(path)
    with suppress(OSError, NotImplementedError):  # some cluster file systems have no locks
        try:
            lock.acquire(blocking=False)
        except Timeout:
            announce()
            while not lock.is_locked:
                with suppress(FileNotFoundError):  # its holder cleared the folder away; the next try makes it again
                    lock.acquire()
    try:
        yield
    finally:
        lock.release()
