"""Telling the user's files from windloop's, in a folder that windloop writes again or clears."""

import filecmp
import hashlib
import os
import shutil
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, write_atomic
from windloop.tools.loads.output import read_output, write_packed

from .output_folder import LOCK, MARKER

_RECORD = "windloop.sha256"
_HELD = ".held"
_NEVER_REPLACED = (".outb", ".bak")
Snapshot = dict[Path, tuple[int, int, int]]


@contextmanager
def keeping_edits(folder: Path) -> Iterator[None]:
    """Around writing a deck into a folder again, which must replace files and not write into them. A file that the
    user has changed or added there, and that the writing replaces, is kept under a new name.

    Each file is held by a second link meanwhile. That takes no room and no time, whatever the file's size.
    """
    record = _read_record(folder)
    _release(folder, record)  # what a killed command still held
    before = snapshot(folder)
    try:
        for path in before:
            if path.suffix not in _NEVER_REPLACED and path.name not in (LOCK, MARKER, _RECORD):
                _hold(path)
        yield
    finally:
        _release(folder, record)
        with suppress(OSError):  # without a record, the next command only keeps more than it need
            record |= {_name(path, folder): _digest(path) for path in _written_since(before, folder)}
            write_atomic(folder / _RECORD, "".join(f"{digest}  {name}\n" for name, digest in sorted(record.items())))


def snapshot(folder: Path) -> Snapshot:
    """Each file, with what changes when it is written."""
    found: dict[Path, os.stat_result] = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name != ".git"]
        found |= {path: path.lstat() for name in names if (path := Path(parent, name)).is_file()}
    return {path: (status.st_ino, status.st_size, status.st_mtime_ns) for path, status in found.items()}


def _written_since(before: Snapshot, folder: Path) -> list[Path]:
    return [path for path, stamp in snapshot(folder).items() if before.get(path) != stamp]


def trim(outb: Path, before: Snapshot, channels: Collection[str]) -> int:
    """Remove what a run wrote, but for its saved solves and these channels of its output. Returns their size.

    What was there ``before`` may be the user's, and so are the ``.bak`` files of their edits.
    """
    output = read_output(outb) if channels else None
    for path in _written_since(before, outb.parent):
        if path.suffix != ".bak" and ".failed-solve-" not in path.name:
            path.unlink()
    for path in sorted(outb.parent.rglob("*"), reverse=True):
        if path.is_dir() and not any(path.iterdir()):
            path.rmdir()
    if output and (kept := {name: (output.unit(name), output[name]) for name in channels if name in output}):
        write_packed(outb, output.time, kept, output.description)
    return outb.stat().st_size if outb.is_file() else 0


def _hold(path: Path) -> None:
    held = path.with_name(f".{path.name}{_HELD}")
    try:
        try:
            os.link(path, held, follow_symlinks=False)
        except (OSError, NotImplementedError):  # a file system without links
            with atomic(held) as scratch:
                shutil.copy2(path, scratch)
    except OSError as error:
        raise WindloopError(
            f"{path}: no copy can be kept of it ({error.strerror}), so nothing was written. "
            "Make room, or give --out another folder."
        ) from None


def _release(folder: Path, record: dict[str, str]) -> None:
    for held in snapshot(folder):
        if not (held.name.startswith(".") and held.suffix == _HELD):
            continue
        path = held.with_name(held.stem[1:])
        same = path.is_file() and (held.samefile(path) or filecmp.cmp(held, path, shallow=False))
        if same or (digest := _digest(held)) == record.get(_name(path, folder), record.get(digest)):
            held.unlink()
            continue
        backup = next(name for n in count(1) if not os.path.lexists(name := Path(f"{path}.{n}.bak")))
        try:
            held.rename(backup)
        except OSError:  # no room even for a name
            backup = held
        warnings.warn(f"{path} had been edited. That version is kept as {backup.name}.", stacklevel=5)


def _read_record(folder: Path) -> dict[str, str]:
    """By name, a digest of each file as windloop last wrote it. Early records have digests without names."""
    lines = (folder / _RECORD).read_text("latin-1").splitlines() if (folder / _RECORD).is_file() else []
    return {words[-1]: words[0] for line in lines if (words := line.split())}


def _name(path: Path, folder: Path) -> str:
    return quote(os.fsencode(path.relative_to(folder).as_posix()))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
