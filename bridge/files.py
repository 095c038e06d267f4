"""Reading the text files that people write, and writing results atomically."""

import json
import math
import os
import re
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .errors import WindloopError

StrPath = str | os.PathLike[str]
on_read = ContextVar[Callable[[Path], object]]("on_read", default=lambda path: None)
"""Is told of each file that ``read_bytes`` opens, so that a checkpoint knows what its controller was built from."""


def read_bytes(path: Path, size: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            on_read.get()(path)
            return file.read(size)
    except OSError as error:
        raise WindloopError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except ValueError:
        raise WindloopError(f"{str(path)!r} is not a possible file name. Check the path.") from None


def check_size(path: Path, megabytes: int) -> None:
    """Refuse a file that is too large to be what it is given as, before reading it."""
    if os.path.isfile(path) and (size := path.stat().st_size / 1e6) > megabytes:
        raise WindloopError(
            f"{path}: it has {size:.1f} MB, and the limit for such a file is {megabytes} MB. "
            "Check that it is the right file, or make it smaller."
        )


def decoded(data: bytes) -> str:
    """UTF-8, or what Windows writes: UTF-16 or UTF-32 with a byte-order mark, or its western code page."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes  # most runs are spared the import

        return str(from_bytes(data, cp_isolation=["utf_16", "utf_32", "cp1252", "latin_1"], threshold=math.inf).best())


def read_text(path: Path, *, fallback: object = None) -> str:
    """Lines end in LF. ``fallback`` is not used, but the source in a released checkpoint gives it."""
    return decoded(read_bytes(path)).replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path, *, version: int | None = None, respell: Callable[[str], str] = str) -> dict[str, Any]:
    """Stored files are read through ``formats``. The source in a released checkpoint gives ``version`` instead."""
    check_size(path, 1)
    text = read_text(path)
    try:
        table = tomllib.loads(respell(text))
    except (ValueError, RecursionError) as error:
        hint = " Write Windows paths with / or in 'single quotes'." if "\\" in str(error) else ""
        if comma := re.search(r"(?m)^[ \t]*\w+[ \t]*=[ \t]*[-+]?\d+,\d+", text):
            hint += f" In `{comma[0].strip()}`, write a decimal point, or put a list in [ ]."
        raise WindloopError(f"{path}: this is not valid TOML: {error}.{hint}") from None
    if version:
        check_format(path, table.pop("format", 1), version)
    return table


def check_format(path: Path, found: object, newest: int) -> None:
    if type(found) is not int or found < 1:
        raise WindloopError(f"{path}: 'format' is {found!r}. Set it to {newest}.")
    if found > newest:
        raise WindloopError(f"{path}: format {found} is newer than this windloop reads ({newest}). Upgrade.")


def to_json(value: Any) -> str:
    """Strict JSON, with null for NaN."""
    plain = json.loads(json.dumps(value, default=str), parse_constant=lambda name: None)
    return json.dumps(plain, indent=1) + "\n"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` only if the block completes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_atomic(path: Path, content: str | bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def cache_folder() -> Path | None:
    """Where results that can be made again are kept: ``WINDLOOP_CACHE``, or else the user's cache folder."""
    if (given := os.environ.get("WINDLOOP_CACHE")) is not None:
        return Path(os.path.expanduser(given)).absolute() if given else None
    from platformdirs import user_cache_path

    folder = user_cache_path("windloop", appauthor=False, opinion=False)
    return folder if folder.is_absolute() else None
