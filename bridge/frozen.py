"""Inside a study's run, Python reads the user's files from the copies that all its runs share.

Names stay the user's, so ``__file__``, tracebacks and whatever the controller writes are as in any other run.
The functions that open files are wrapped. An audit hook could not redirect them, and would be called on every step.
"""

import builtins
import ctypes
import hashlib
import io
import json
import os
import shutil
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from .files import cache_folder

VARIABLE = "WINDLOOP_LEDGER"
"""Names the run's ledger: a line of JSON that describes the run, to which we add ``[kind, path, digest]`` lines."""

COPY = "copy"  # Python got the copy
FRESH = "fresh"  # it got the file itself, which has changed during this run
ABSENT = "absent"  # it tried a file that is not there
WRITTEN = "written"
LISTED = "listed"  # a folder, with the digest of the names that it had then
COMPILED = "compiled"  # read where it lies
INFILE = "infile"  # the same, with all the files that it names

_LIBRARIES = (
    *(sysconfig.get_path(kind) + os.sep for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
    *(
        os.path.join(prefix, lib, "")
        for prefix in (sys.prefix, sys.base_prefix, "/usr", "/")
        for lib in ("lib", "lib64")
    ),
)
_SYSTEM = ("/proc/", "/sys/", "/dev/")
_run: "_Run | None" = None


def copy_path(store: Path, path: Path) -> Path:
    """The copies lie as the files do, so that one can still name another."""
    return store.joinpath("files", path.drive.strip("\\:"), *path.parts[1:])


def freeze(store: Path, path: Path) -> Path | None:
    """The study's copy of a file, made by whoever needs it first. None if there is no such file."""
    copy = copy_path(store, path)
    if not os.path.isfile(copy):
        if not (os.path.isfile(path) and os.access(path, os.R_OK)):
            return None
        copy.parent.mkdir(parents=True, exist_ok=True)
        scratch = copy.with_name(f".{os.urandom(8).hex()}")
        try:
            shutil.copyfile(path, scratch)
            try:
                os.link(scratch, copy)  # unlike a rename, this leaves another run's copy in place
            except OSError:
                if not copy.exists():  # the file system has no links
                    scratch.replace(copy)
        finally:
            scratch.unlink(missing_ok=True)
    return copy


def written_mark(store: Path, path: str | Path) -> Path:
    """Exists once any of the study's runs has written this file."""
    return store / f"{hashlib.sha256(os.fsencode(path)).hexdigest()[:20]}.written"


def content_digest(path: Path) -> str:
    """Of a file's bytes or of the names in a folder. Empty if there is neither."""
    try:
        if path.is_dir():
            names = sorted(name for name in os.listdir(path) if name[0] != "." and name != "__pycache__")
            return hashlib.sha256(repr(names).encode()).hexdigest()[:20]
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    except OSError:
        return ""


def changed_at(path: Path) -> int:
    """Moving an older file into place counts too, except on Windows."""
    try:
        return path.stat().st_mtime_ns if sys.platform == "win32" else path.stat().st_ctime_ns
    except OSError:
        return 0


def begin() -> None:
    """Does nothing outside a study."""
    global _run
    if ledger := os.environ.pop(VARIABLE, None):
        _run = _Run(Path(ledger))
        _run.wrap()


def note(kind: str, name: object) -> None:
    if _run:
        with _run.handling(name) as path:
            if path:
                _run.note(kind, path)


class _Run:
    def __init__(self, ledger: Path) -> None:
        header = json.loads(ledger.read_text("ascii").partition("\n")[0])
        self._ledger, self._store, self._began = ledger, Path(header["store"]), changed_at(ledger)
        self._known = set(header["known"])  # copied before the first run
        self._skipped = (*(os.path.join(folder, "") for folder in [*header["own"], cache_folder()] if folder), *_SYSTEM)
        self._noted: set[tuple[str, str]] = set()
        self._sources: dict[str, str | None] = {}
        self._thread = threading.local()

    @contextmanager
    def handling(self, name: Any) -> Iterator[str | None]:
        """Yields the full path if it is the user's. Our own use of files meanwhile is passed through."""
        path = None
        if isinstance(name, str | bytes | os.PathLike) and not getattr(self._thread, "busy", False):
            path = os.fsdecode(name)
            path = os.path.realpath(path) if ".." in path else os.path.abspath(path)
            if path not in self._known and ((path + os.sep).startswith(self._skipped) or "-info" + os.sep in path):
                path = None
        if path is None:
            yield None
            return
        self._thread.busy = True
        try:
            yield path
        finally:
            self._thread.busy = False

    def note(self, kind: str, path: str) -> None:
        if (kind, path) not in self._noted:
            self._noted.add((kind, path))
            if kind == WRITTEN and path in self._known:
                written_mark(self._store, path).touch()
            with self._ledger.open("a", encoding="ascii") as file:
                file.write(json.dumps([kind, path, content_digest(Path(path)) if kind == LISTED else ""]) + "\n")

    def source(self, name: Any, *, reads: bool = True, writes: bool = False) -> str | None:
        """The copy to open in place of this file, if any."""
        with self.handling(name) as path:
            if path is None:
                return None
            if reads and path not in self._sources:
                self._sources[path] = self._first_read(Path(path))
            if writes:
                self.note(WRITTEN, path)
                self._sources[path] = None
            return self._sources[path]

    def _first_read(self, path: Path) -> str | None:
        copy = freeze(self._store, path)
        if copy is None and os.path.exists(path):
            return None  # a folder or a pipe
        # A program that the controller started may have just made it. The study finds out by running us again.
        recent = copy and str(path) not in self._known and changed_at(path) > self._began
        fresh = copy and recent and content_digest(path) != content_digest(copy)
        self.note(FRESH if fresh else COPY if copy else ABSENT, str(path))
        return None if fresh or not copy else str(copy)

    def _code(self, name: str, *, unless_same: bool) -> str | None:
        """Installed libraries are left alone, unless the controller is in one."""
        installed = name.startswith(_LIBRARIES) or f"-packages{os.sep}" in name
        copy = self.source(name) if not installed or name in self._known else None
        with self.handling(name):
            same = copy and (installed or unless_same) and content_digest(Path(name)) == content_digest(Path(copy))
        return None if same else copy

    def wrap(self) -> None:
        loader = "_dlopen" if hasattr(ctypes, "_dlopen") else "_LoadLibrary"  # its name in newer Pythons on Windows
        real_dlopen = vars(ctypes)[loader]
        real_open, real_os_open, real_get_code = io.open, os.open, SourceFileLoader.get_code

        def open_file(file: Any, mode: str = "r", *args: Any, **options: Any) -> Any:
            copy = self.source(file, reads="r" in mode, writes=bool({*mode} & {*"wax+"}))
            if copy and len(args) < 6 and not options.get("opener"):
                options["opener"] = lambda _, flags: real_os_open(copy, flags)  # so it keeps the user's name
            return real_open(file, mode, *args, **options)

        def os_open(path: Any, flags: int, *args: Any, **options: Any) -> int:
            writes = bool(flags & (os.O_WRONLY | os.O_RDWR | os.O_CREAT))
            copy = options.get("dir_fd") is None and self.source(path, reads=not writes, writes=writes)
            return real_os_open(copy or path, flags, *args, **options)

        def get_code(loader: SourceFileLoader, fullname: str) -> CodeType | None:
            # The user's cached bytecode is passed over: it misses an edit of the same length in the same second.
            if copy := self._code(loader.path, unless_same=fullname.startswith("windloop.")):
                with real_open(copy, "rb") as file:
                    return compile(file.read(), loader.path, "exec", dont_inherit=True)
            return real_get_code(loader, fullname)

        def dlopen(name: Any, *args: Any) -> Any:
            # A library may need its neighbours, so the copy steps in only after an edit.
            has_folder = name and os.path.dirname(name)
            return real_dlopen((has_folder and self._code(os.fsdecode(name), unless_same=True)) or name, *args)

        def noting(kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
            def wrapper(*args: Any, **options: Any) -> Any:
                asker = sys._getframe(1).f_globals.get("__name__", "")
                if args and not asker.startswith("importlib") and (kind == LISTED or os.path.isfile(args[0] or "")):
                    note(kind, args[0])
                return function(*args, **options)

            return wrapper

        for module in list(sys.modules.values()):
            if (file := getattr(module, "__dict__", {}).get("__file__")) in self._known:
                self.note(COMPILED, str(file))  # it is too late to load the copy
        patches: list[tuple[Any, str, Any]] = [
            (builtins, "open", open_file),
            (io, "open", open_file),
            (io, "open_code", lambda path: open_file(path, "rb")),
            (os, "open", os_open),
            (os, "listdir", noting(LISTED, os.listdir)),
            (os, "scandir", noting(LISTED, os.scandir)),
            (SourceFileLoader, "get_code", get_code),
            (ctypes, loader, dlopen),
        ]
        with suppress(ImportError):
            import sqlite3

            patches.append((sqlite3, "connect", noting(COMPILED, sqlite3.connect)))
        # These took hold of open when they were imported.
        for name, alias in ("bz2", "_builtin_open"), ("tarfile", "bltn_open"), ("tokenize", "_builtin_open"):
            patches += [(sys.modules[name], alias, open_file)] if name in sys.modules else []
        with suppress(KeyError, AttributeError):
            sys.modules["numpy.lib._datasource"]._file_openers._file_openers[None] = open_file
        for owner, name, function in patches:
            setattr(owner, name, function)
