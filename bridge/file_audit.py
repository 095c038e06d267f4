"""Inside a study's run, notes which files Python opens, so that the study can tell whether all its runs read the same.

An audit hook only watches: the user's code opens what it would open anywhere. ``tools/study/inputs.py`` judges.
"""

import hashlib
import json
import os
import sys
import sysconfig
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from .files import cache_folder, read_bytes

VARIABLE = "WINDLOOP_LEDGER"
"""Names the run's ledger: a line of JSON that describes the run, to which we add a line for each file."""

READ, WRITTEN, LISTED = "read", "written", "listed"
COMPILED = "compiled"  # read by compiled code, at a time that we do not see
INFILE = "infile"  # the same, with all the files that it names

_EVENTS = {
    "open": READ,
    "os.rename": WRITTEN,
    "os.listdir": LISTED,
    "os.scandir": LISTED,
    "ctypes.dlopen": COMPILED,
    "sqlite3.connect": COMPILED,
}
_LIBRARIES = (
    *(sysconfig.get_path(kind) + os.sep for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
    *(os.path.join(top, lib, "") for top in (sys.prefix, sys.base_prefix, "/usr", "/") for lib in ("lib", "lib64")),
)
_SYSTEM = ("/proc/", "/sys/", "/dev/")
_ledger: "_Ledger | None" = None


def content_digest(path: Path) -> str:
    """Of a file's bytes or of the names in a folder. Empty if there is neither."""
    with suppress(OSError):
        if path.is_dir():
            names = sorted(name for name in os.listdir(path) if name[0] != "." and name != "__pycache__")
            return hashlib.sha256(repr(names).encode()).hexdigest()[:20]
        if path.is_file():  # reading a pipe would empty it
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    return ""


def changed_at(path: Path) -> int:
    """Moving an older file into place counts too, except on Windows."""
    try:
        return path.stat().st_mtime_ns if sys.platform == "win32" else path.stat().st_ctime_ns
    except OSError:
        return 0


def begin() -> None:
    """Does nothing outside a study."""
    global _ledger
    if name := os.environ.pop(VARIABLE, None):
        _ledger = _Ledger(Path(name))
        for module in list(sys.modules.values()):
            if (file := getattr(module, "__dict__", {}).get("__file__")) in _ledger.copies:
                note(READ, file)  # it was imported before we watched
        sys.addaudithook(_audit)


def note(kind: str, name: Any) -> None:
    if _ledger and isinstance(name, str | bytes | os.PathLike):
        _ledger.note(kind, os.fsdecode(name))


def controller_source(path: Path) -> bytes:
    """The file that holds the controller's class. In a study it is the copy made at the start."""
    if not _ledger or not (copy := _ledger.copies.get(os.path.abspath(path))):
        return read_bytes(path)
    _ledger.replaced.add(os.path.abspath(path))
    return read_bytes(Path(copy))


def _audit(event: str, args: tuple[Any, ...]) -> None:
    if not (kind := _EVENTS.get(event)):
        return
    if kind == READ:
        if not args[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            note(READ, args[0])
        if args[2] & (os.O_WRONLY | os.O_RDWR):
            note(WRITTEN, args[0])
    elif kind == WRITTEN:
        note(WRITTEN, args[1])
    elif kind == COMPILED or "importlib" not in sys._getframe(1).f_globals.get("__name__", ""):
        note(kind, args[0])


class _Ledger:
    def __init__(self, path: Path) -> None:
        header = json.loads(path.read_text("ascii").partition("\n")[0])
        self.copies: dict[str, str] = header["copies"]  # of the controller's code
        self.replaced: set[str] = set()  # by their copies
        self._path = path
        self._skipped = (*(os.path.join(folder, "") for folder in [*header["own"], cache_folder()] if folder), *_SYSTEM)
        self._noted: set[tuple[str, str]] = set()

    def note(self, kind: str, name: str) -> None:
        """With its digest and its time of change as they are now. What the run itself has written is no input."""
        with suppress(OSError, ValueError):  # an error here would be raised in the user's code
            path = self._users(kind, name)
            if path and self._noted.isdisjoint({(kind, path), (WRITTEN, path)}):
                self._noted.add((kind, path))  # first, since the digest opens the file and so comes back here
                digest = content_digest(Path(path)) if kind in (READ, LISTED) else ""
                with self._path.open("a", encoding="ascii") as file:
                    file.write(json.dumps([kind, path, digest, changed_at(Path(path))]) + "\n")

    def _users(self, kind: str, name: str) -> str | None:
        """The full path, unless the file is the run's own, the system's, or an installed library's code."""
        path = os.path.realpath(name) if ".." in name else os.path.abspath(name)
        if "__pycache__" in path:
            if kind != READ:
                return None
            path = source_from_cache(path)
        if path in self.copies:
            return None if path in self.replaced else path
        if (path + os.sep).startswith(self._skipped) or f"-info{os.sep}" in path:
            return None
        installed = path.startswith(_LIBRARIES) or f"-packages{os.sep}" in path
        if installed and (kind == COMPILED or path.endswith(".py")):
            return None
        if kind in (COMPILED, INFILE):
            return path if os.path.isfile(path) else None
        return None if kind == READ and os.path.isdir(path) else path
