"""Compiled DISCON libraries, from the host's side: placing ours in a case, and loading any."""

import ctypes
import os
import sys
from pathlib import Path
from typing import Any

import cffi
from find_libpython import find_libpython

from .binaries import mismatch
from .errors import WindloopError
from .files import write_atomic

EXTENSION = ".dll" if sys.platform == "win32" else ".so"
LIBRARY_NAME = f"libwindloop{EXTENSION}"
ffi = cffi.FFI()


def compiled(path: Path) -> Path:
    """Check that ``pip install`` built this library."""
    if not path.is_file():
        raise WindloopError(f"{path} is missing. Install windloop again, with pip.")
    return path


def library_path() -> Path:
    return compiled(Path(__file__).with_name(LIBRARY_NAME))


def shared_python() -> str:
    found: str | None = find_libpython()
    # For a statically linked Python, the search may end at the program itself or at an archive.
    if found is None or found.endswith(".a") or os.path.realpath(found) == os.path.realpath(sys.executable):
        raise WindloopError(
            f"{sys.executable} has no shared library (libpython) for OpenFAST to load. On Debian or Ubuntu, "
            f"install libpython3.{sys.version_info.minor}; with pyenv, build Python with --enable-shared; "
            "or use a Python from python.org, conda-forge or uv."
        )
    return found


def install_library(folder: Path, *, embed: bool = True) -> Path:
    """Copy the library into ``folder``. With ``embed``, add the file that leads it to this Python."""
    target = folder / LIBRARY_NAME
    write_atomic(target, library_path().read_bytes())
    if embed:
        write_atomic(Path(f"{target}.python"), os.fsencode(f"{sys.executable}\n{shared_python()}\n"))
    return target


def _open(name: str) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(name, mode=ctypes.RTLD_LOCAL)
    except FileNotFoundError:  # only on Windows, where ctypes does not look on PATH for the DLLs that it needs
        return ctypes.CDLL(name, winmode=0)


def load_discon(path: Path, procedure: str = "DISCON") -> Any:
    """Open a library as OpenFAST does, with local symbols, and return its entry point as a cffi function."""
    if reason := mismatch(path, Path(sys.executable), "this Python"):
        raise WindloopError(f"{reason} Build the library again, for this computer.")
    try:
        function = getattr(_open(str(path.absolute())), procedure)
    except OSError as error:
        raise WindloopError(f"{path} cannot be loaded. The loader says: {error}") from None
    except AttributeError:
        raise WindloopError(f"{path} does not export {procedure}. Check DLL_ProcName and the file.") from None
    pointer = ctypes.cast(function, ctypes.c_void_p).value  # ctypes never unloads, so it stays valid
    return ffi.cast("void (*)(float *, int *, char *, char *, char *)", pointer)
