"""Keeping what the user has changed in a folder that windloop writes again."""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from windloop.bridge.files import write_atomic

_RECORD = "windloop.sha256"
_RESULTS = (".outb", ".out", ".csv", ".json", ".log", ".bts", ".bak", ".sha256")
_LARGEST_INPUT = 5_000_000


@contextmanager
def keeping_edits(folder: Path) -> Iterator[None]:
    """Around writing a deck into a folder again. A file that the user has changed or added there, and that the
    writing replaces, is kept under a new name."""

    def contents() -> dict[str, bytes]:
        files = (path for path in folder.rglob("*") if path.suffix not in _RESULTS and path.is_file())
        return {
            path.relative_to(folder).as_posix(): path.read_bytes()
            for path in files
            if path.stat().st_size < _LARGEST_INPUT
        }

    record, before = folder / _RECORD, contents()
    ours = set(record.read_text().split()) if record.is_file() else set()
    try:
        yield
    finally:
        after = contents()
        for name, old in before.items():
            if after.get(name, old) != old and hashlib.sha256(old).hexdigest() not in ours:
                backup = next(path for n in count(1) if not (path := folder / f"{name}.{n}.bak").exists())
                write_atomic(backup, old)
                warnings.warn(f"{folder / name} had been edited. That version is kept as {backup.name}.", stacklevel=4)
        ours |= {hashlib.sha256(new).hexdigest() for name, new in after.items() if before.get(name) != new}
        write_atomic(record, "\n".join(sorted(ours)))
