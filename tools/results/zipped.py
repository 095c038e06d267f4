"""Opening an archive, which may be a stranger's: as data only, and with every name checked."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any
from zipfile import BadZipFile, ZipFile

from windloop.bridge import WindloopError, formats
from windloop.bridge.files import read_bytes

MANIFEST = "archive.json"
_LARGEST_TABLE = 200e6  # bytes


@contextmanager
def open_archive(path: Path) -> Iterator[tuple[ZipFile, dict[str, Any]]]:
    """With its manifest. Damage that shows only as a member is read gets the same message."""
    read_bytes(path, 1)
    try:
        with ZipFile(path) as archive:
            manifest = formats.ARCHIVE.migrated(path, json.loads(read_table(archive, MANIFEST)))
            for name in archive.namelist():
                spelled = PureWindowsPath(name)  # which takes both kinds of slash
                if spelled.anchor or not spelled.parts or any(not part.strip(". ") for part in spelled.parts):
                    raise WindloopError(f"{path}: its file {name!r} would lie outside the archive. Do not run it.")
            yield archive, manifest
    except (BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, RuntimeError):
        raise WindloopError(
            f"{path}: this is not a whole windloop archive. Fetch it again, or make it with `windloop archive`."
        ) from None


def read_table(archive: ZipFile, name: str) -> str:
    if archive.getinfo(name).file_size > _LARGEST_TABLE:
        raise ValueError(name)
    return archive.read(name).decode()
