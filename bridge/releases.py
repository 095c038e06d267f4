"""A checkpoint of format 1 holds the source of its release's controllers, and restarts with that in place of ours."""

import importlib.util
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from .errors import WindloopError
from .files import write_atomic

PACKAGE = "windloop.controllers"


def installed() -> dict[str, bytes]:
    """Each source file, by its path in the package."""
    spec = importlib.util.find_spec(PACKAGE)
    folder = Path(str(spec and spec.origin)).parent
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(folder.rglob("*.py"))}


def standing_in() -> dict[str, bytes]:
    """The other release's source, if one is in use. A run that goes on with it must save it again."""
    return installed() if _set_aside() else {}


def use(files: Mapping[str, bytes], folder: Path) -> None:
    """From now on this process imports the package from ``files``, which are put in ``folder``."""
    if not files or files == installed():
        return
    for name, source in files.items():
        if not all(part.removesuffix(".py").isidentifier() for part in PurePosixPath(name).parts):
            raise WindloopError(f"{folder}: '{name}' is not a module's name. Restart from another checkpoint.")
        write_atomic(folder / name, source)
    replaced = _exchange({})
    if not _set_aside():
        sys.meta_path.insert(0, _SetAside(replaced))
    spec = importlib.util.spec_from_file_location(PACKAGE, folder / "__init__.py")
    assert spec and spec.loader
    _exchange({PACKAGE: (module := importlib.util.module_from_spec(spec))})
    spec.loader.exec_module(module)


@contextmanager
def undone() -> Iterator[None]:
    """A ``use`` in the block lasts only to its end."""
    before = _set_aside()
    try:
        yield
    finally:
        if not before and (aside := _set_aside()):
            sys.meta_path.remove(aside)
            _exchange(aside.modules)


class _SetAside:
    """The installed package's modules while another release's stand in. ``windloop.tools`` is written for the
    installed ones, so they are put back for as long as one of its modules is being imported."""

    def __init__(self, modules: dict[str, ModuleType]) -> None:
        self.modules = modules

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("windloop.tools.") or not (spec := PathFinder.find_spec(name, path)) or not spec.loader:
            return None
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            sys.meta_path.remove(self)
            standing_in = _exchange(self.modules)
            try:
                execute(module)
            finally:
                self.modules = _exchange(standing_in)
                sys.meta_path.insert(0, self)
                vars(spec.loader).pop("exec_module")

        vars(spec.loader)["exec_module"] = exec_module
        return spec


def _set_aside() -> _SetAside | None:
    return next((finder for finder in sys.meta_path if isinstance(finder, _SetAside)), None)


def _exchange(modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """Put these in place of the package's loaded modules, and return those."""
    loaded = {name: sys.modules.pop(name) for name in list(sys.modules) if f"{name}.".startswith(f"{PACKAGE}.")}
    sys.modules.update(modules)
    namespace = vars(sys.modules["windloop"])
    namespace.pop("controllers", None)
    if PACKAGE in modules:
        namespace["controllers"] = modules[PACKAGE]
    return loaded
