"""Which code a saved controller depends on, and whether that code is still the same."""

import ast
import hashlib
import importlib.util
import sys
import sysconfig
import time
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from .errors import WindloopError

Modules = Mapping[str, ModuleType]
# What a user's objects may hold of ours is kept from release to release, so our source may change under a checkpoint.
_STABLE = "windloop."


def written_for(cls: type, used: Iterable[str], own: Modules) -> dict[str, ModuleType]:
    """The modules that are the controller's code: those ``used``, its ``own``, and all that they import.

    Installed libraries are left out, unless the class comes from one. So is windloop.
    """
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib"))
    homes = {base.__module__.partition(".")[0] for base in cls.__mro__} - sys.stdlib_module_names
    found: dict[str, ModuleType] = {}
    waiting = [*own, *used, *(base.__module__ for base in cls.__mro__)]
    keys = {module.__name__: key for key, module in own.items()}  # a file's own name depends on its folder
    while waiting:
        name = waiting.pop()
        name = keys.get(name, name)
        module = own.get(name) or sys.modules.get(name)
        file = getattr(module, "__file__", None) or ""
        if module is None or name in found or not file.endswith(".py") or f"{name}.".startswith(_STABLE):
            continue
        installed = file.startswith(libraries) or not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
        if name in own or not installed or name.partition(".")[0] in homes:
            found[name] = module
            for level, parts in imported_names(Path(file).read_bytes()):
                base = (module.__package__ or "").rsplit(".", level - 1)[:1] if level else []
                waiting += [".".join(base + parts), ".".join(base + parts[:-1])]
    return found


def digests(modules: Modules, loaded: float) -> dict[str, str]:
    """The files stand for the running code only if they have not been written since it was ``loaded``."""
    paths = {name: Path(str(module.__file__)) for name, module in modules.items()}
    for path in paths.values():
        if loaded < path.stat().st_mtime <= time.time():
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
