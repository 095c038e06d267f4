"""Results of slow, pure functions, kept on disk under a digest of their arguments and of the code."""

import hashlib
import io
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from windloop.bridge.files import cache_folder, write_atomic

T = TypeVar("T")
_LARGEST = 500e6  # bytes; the files that were used longest ago go first


def cached(function: Callable[..., T], *arguments: Any) -> T:
    """``function(*arguments)``. The key is the arguments' contents, so no edit of a deck or a feature can be missed.

    Setting ``WINDLOOP_CACHE`` to nothing switches it off. A cache that cannot be read or written is passed over.
    """
    folder = cache_folder()
    path = folder and folder / f"{_digest(function.__qualname__, arguments)}.pickle"
    with suppress(Exception):  # a damaged file can raise anything
        if path:
            content = path.read_bytes()
            if hashlib.sha1(memoryview(content)[20:]).digest() == content[:20]:
                os.utime(path)
                return pickle.loads(memoryview(content)[20:])  # type: ignore[no-any-return]
    content = pickle.dumps(function(*arguments), 5)
    if path:
        with suppress(OSError):
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            write_atomic(path, hashlib.sha1(content).digest() + content)
            _trim(path.parent)
    # A first run gets the same layout in memory as later ones, and so the same rounding.
    return pickle.loads(content)  # type: ignore[no-any-return]


def _digest(*value: Any) -> str:
    pickler = pickle.Pickler(buffer := io.BytesIO(), 5)
    pickler.fast = True  # or the bytes would depend on which equal objects are the same one
    pickler.dump((_code(), np.__version__, value))
    return hashlib.sha256(buffer.getbuffer()).hexdigest()[:32]


@cache
def _code() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _trim(folder: Path) -> None:
    files = sorted(((path.stat(), path) for path in folder.glob("*.pickle")), key=lambda file: -file[0].st_mtime)
    total = 0
    for status, path in files:
        if (total := total + status.st_size) > _LARGEST and len(path.stem) == 32:
            path.unlink(missing_ok=True)
