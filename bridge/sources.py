"""Which code a controller depends on, and whether that code is still as it was at a checkpoint."""

import ast
import hashlib
import importlib.util
import os
import sys
import sysconfig
import time
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from .errors import WindloopError
from .file_audit import changed_at
from .files import read_bytes

Modules = Mapping[str, ModuleType]
# What a user's objects may hold of ours is kept from release to release, so our source may change under a checkpoint.
_STABLE = "windloop."


def written_for(cls: type, used: Iterable[str], own: Modules) -> dict[str, ModuleType]:
    """The modules that are the controller's code: those ``used``, its ``own``, and all that they import.

    Installed libraries are left out, unless the class comes from one. So is windloop.
    """
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib"))
    homes = {base.__module__.partition(".")[0] for base in cls.__mro__} - sys.stdlib_module_names

    def locate(name: str) -> Path | None:
        file = getattr(own.get(name) or sys.modules.get(name), "__file__", None) or ""
        installed = file.startswith(libraries) or not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
        counts = name in own or not installed or name.partition(".")[0] in homes
        return Path(file) if counts and os.path.isfile(file) and not f"{name}.".startswith(_STABLE) else None

    keys = {module.__name__: key for key, module in own.items()}  # a file's own name depends on its folder
    names = [keys.get(name, name) for name in (*own, *used, *(base.__module__ for base in cls.__mro__))]
    return {name: own.get(name) or sys.modules[name] for name in with_imports(names, locate)}


def with_imports(names: Iterable[str], locate: Callable[[str], Path | None]) -> dict[str, Path]:
    """The files of these modules and of all that they import. ``locate`` gives None for a module to leave out."""
    found: dict[str, Path | None] = {}
    waiting = list(names)
    while waiting:
        if (name := waiting.pop()) not in found and (path := found.setdefault(name, locate(name))):
            place = name.split(".") + (["__init__"] if path.stem == "__init__" else [])
            for level, parts in imported_names(read_bytes(path)):
                full = place[:-level] + parts if level else parts
                first = len(full) - max(len(parts), 2) + 1  # the last part may be a name in the module before it
                waiting += [".".join(full[:end]) for end in range(max(first, 1), len(full) + 1)]
    return {name: path for name, path in found.items() if path}


def digests(modules: Modules, loaded: float) -> dict[str, str]:
    """The files stand for the running code only if they have not been written since it was ``loaded``."""
    paths = {name: Path(str(module.__file__)) for name, module in modules.items()}
    for path in paths.values():
        if loaded < changed_at(path) / 1e9 <= time.time():
            raise WindloopError(f"{path} was edited during the run. Leave it as it is until the run has ended.")
    return {name: _digest(path) for name, path in paths.items()}


def versions(names: Iterable[str]) -> dict[str, str]:
    """Of the libraries that these modules are in. NumPy and Python read their own older pickles, so may change."""
    tops = {name.partition(".")[0] for name in names} - {"numpy", "windloop", *sys.stdlib_module_names}
    return {top: version for top in tops if (version := str(getattr(sys.modules.get(top), "__version__", "")))}


def changed(saved: Mapping[str, str], libraries: Mapping[str, str], own: Modules) -> str:
    """The first thing that is no longer as it was saved, if any."""
    for name, digest in sorted(saved.items()):
        if f"{name}.".startswith(_STABLE):
            continue  # format 1 noted ours too
        try:
            path = Path(str((own.get(name) or importlib.import_module(name)).__file__))
        except ImportError:
            return f"the module {name}"
        if _digest(path) != digest:
            return str(path)
    for name, version in sorted(libraries.items()):
        if not importlib.util.find_spec(name) or str(importlib.import_module(name).__version__) != version:
            return f"the version of {name}, which was {version},"
    return ""


@lru_cache(maxsize=512)  # every MPC imports much the same hundred files
def imported_names(source: bytes) -> list[tuple[int, list[str]]]:
    """What a module imports, also inside functions: how many dots stand before each name, and its parts."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return []  # its bytes still count, and the run will report the fault
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [(0, alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = node.module.split(".") if node.module else []
            names += [(node.level, [*module, alias.name]) for alias in node.names]
    return names


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
