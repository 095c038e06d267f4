"""Keeping what the user has changed in a folder that windloop writes again."""

import filecmp
import hashlib
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, write_atomic

from .output_folder import LOCK, MARKER

_RECORD = "windloop.sha256"
_HELD = ".held"
_NEVER_REPLACED = (".outb", ".bak")


@contextmanager
def keeping_edits(folder: Path) -> Iterator[None]:
    """Around writing a deck into a folder again, which must replace files and not write into them. A file that the
    user has changed or added there, and that the writing replaces, is kept under a new name.

    Each file is held by a second link meanwhile. That takes no room and no time, whatever the file's size.
    """
    record = _Record(folder)
    _release(folder, record)  # what a killed command still held
    before = {path: _identity(path) for path in _files(folder)}
    try:
        for path in before:
            if path.suffix not in _NEVER_REPLACED:
                _hold(path)
        yield
    finally:
        _release(folder, record)
        with suppress(OSError):  # without a record, the next command only keeps more than it need
            record.add([path for path in _files(folder) if before.get(path) != _identity(path)])


def _files(folder: Path) -> list[Path]:
    paths = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name != ".git"]
        paths += [Path(parent, name) for name in names if name not in (LOCK, MARKER, _RECORD)]
    return [path for path in paths if path.is_file()]


def _identity(path: Path) -> tuple[int, int, int]:
    status = path.lstat()
    return status.st_ino, status.st_size, status.st_mtime_ns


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


def _release(folder: Path, record: "_Record") -> None:
    for held in _files(folder):
        if not (held.name.startswith(".") and held.suffix == _HELD):
            continue
        path = held.with_name(held.stem[1:])
        same = path.is_file() and (held.samefile(path) or filecmp.cmp(held, path, shallow=False))
        if same or record.has(path, held):
            held.unlink()
            continue
        backup = next(name for n in count(1) if not os.path.lexists(name := Path(f"{path}.{n}.bak")))
        try:
            held.rename(backup)
        except OSError:  # no room even for a name
            backup = held
        warnings.warn(f"{path} had been edited. That version is kept as {backup.name}.", stacklevel=5)


class _Record:
    """A digest of each file as windloop last wrote it. Early records have digests without names."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / _RECORD
        lines = self.path.read_text("latin-1").splitlines() if self.path.is_file() else []
        self.digests = {words[-1]: words[0] for line in lines if (words := line.split())}

    def _name(self, path: Path) -> str:
        return quote(os.fsencode(path.relative_to(self.folder).as_posix()))

    def has(self, path: Path, content: Path) -> bool:
        digest = _digest(content)
        return self.digests.get(self._name(path), self.digests.get(digest)) == digest

    def add(self, written: list[Path]) -> None:
        self.digests |= {self._name(path): _digest(path) for path in written}
        write_atomic(self.path, "".join(f"{digest}  {name}\n" for name, digest in sorted(self.digests.items())))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
