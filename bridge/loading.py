"""From a controller's name to a configured object."""

import dataclasses
import hashlib
import importlib
import linecache
import os
import sys
import time
import types
from collections.abc import Mapping, Sequence
from functools import lru_cache
from importlib import metadata
from importlib.util import decode_source
from pathlib import Path
from typing import Any, NamedTuple

from .config import Config
from .controller import NOT_STARTED, Case, Controller, ControllerBase, Coordinator, Dispatcher
from .errors import WindloopError, suggest
from .file_audit import controller_source
from .limits import Limits
from .settings import fields

_BASES = (Controller, Coordinator, Dispatcher)


class Origin(NamedTuple):
    """When a controller's code was loaded and, if from a file, that module and the neighbours that it imported."""

    time: float
    modules: dict[str, types.ModuleType]


_origin = Origin(0.0, {})
_last_file: tuple[Path, set[str], Origin] | None = None  # its folder, and the modules that were there before it


def last_origin() -> Origin:
    """That of the class found last."""
    return _origin


def registered() -> dict[str, str]:
    """Short names, from the ``windloop.controllers`` entry points of installed packages."""
    installed = tuple((place, os.stat(place).st_mtime_ns) for place in sys.path if os.path.exists(place))
    return dict(_entry_points(installed))


@lru_cache(1)
def _entry_points(installed: object) -> dict[str, str]:
    """It reads every package's metadata, so it is kept until ``installed``, the state of the path, changes."""
    return {point.name: point.value for point in metadata.entry_points(group="windloop.controllers")}


def find_class(name: str, folder: Path = Path(), python_path: Sequence[Path] = ()) -> type[ControllerBase]:
    """Import a registered name, ``file.py:Class`` (relative to ``folder``) or ``package.module:Class``."""
    global _origin
    _origin = Origin(time.time(), {})
    known = registered()
    source, _, class_name = known.get(name, name).rpartition(":")
    if name.endswith(".py"):
        raise WindloopError(f"'{name}' names no class. Write {name}:ClassName.")
    if not source:
        raise WindloopError(f"unknown controller '{name}'. {suggest(name, known)} For your own, write file.py:Class.")
    for entry in python_path:
        _search_first(entry)
    module = _run_file((folder / source).absolute()) if source.endswith(".py") else _import(source)
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Controller | Coordinator) and value not in _BASES
    }
    if class_name not in classes:
        if hasattr(module, class_name):
            raise WindloopError(f"{source}: {class_name} must derive from windloop.bridge.Controller.")
        raise WindloopError(f"{source}: there is no class '{class_name}'. {suggest(class_name, classes)}")
    for base, argument in zip(_BASES, ("m", "ms", "ms"), strict=True):
        if classes[class_name].step is base.step:
            raise WindloopError(f"{source}: {class_name} has no step method. Define step(self, {argument}).")
    return classes[class_name]


def configured_class(config: Config) -> type[ControllerBase]:
    """The class that a configuration names, which must be a ``Coordinator`` just when there is a ``[group]``."""
    try:
        cls = find_class(config.controller, config.path.parent, config.python_path)
    except WindloopError as error:
        raise WindloopError(f"{config.path}: {error}") from None
    if issubclass(cls, Dispatcher) and not config.dispatches:
        raise WindloopError(
            f"{config.path}: {cls.__name__} is a Dispatcher, which commands no pitch or torque. "
            "Name it under [dispatcher], and the turbine's own controller at the top."
        )
    if config.dispatches and not issubclass(cls, Dispatcher):
        raise WindloopError(f"{config.path}, [dispatcher]: {cls.__name__} must derive from windloop.bridge.Dispatcher.")
    coordinates = config.group and (config.dispatches or not config.dispatcher)
    if issubclass(cls, Coordinator) and not coordinates:
        raise WindloopError(
            f"{config.path}: {cls.__name__} is a Coordinator, and there is no [group] table. "
            "Add one, with size = the number of turbines and member = this one's number, from 1."
        )
    if coordinates and not issubclass(cls, Coordinator):
        raise WindloopError(
            f"{config.path}, [group]: {cls.__name__} is a Controller, which controls one turbine. "
            "Remove the table, or derive from windloop.bridge.Coordinator."
        )
    return cls


def create(config: Config) -> ControllerBase:
    cls = configured_class(config)
    return instantiate(cls, config.settings_for(cls), config.limits.in_si(), config.case)


def instantiate(cls: type[ControllerBase], settings: Mapping[str, Any], limits: Limits, case: Case) -> ControllerBase:
    """Build a controller, whether or not its own ``__init__`` calls the base class's."""
    controller = cls.__new__(cls)
    vars(controller).update(settings, limits=limits, case=case)
    controller.datasheets = dict(case._datasheets)
    taken: list[str] = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    cls.__init__(controller, **{name: settings[name] for name in taken if name in settings})
    return controller


def missing_setting(error: BaseException, config: Config) -> str | None:
    """Recognize the use of a setting that has no default and was not given, or of a base class that never started.

    This is not checked up front, because a bare annotation may also declare state that ``start`` sets.
    """
    if isinstance(error, AttributeError) and isinstance(error.obj, ControllerBase):
        if error.name == error.obj._in_snapshot:
            return NOT_STARTED.format(type(error.obj).__name__)
        if error.name in fields(type(error.obj)):
            return f"'{error.name}' has no default. Give it under [settings] in {config.path}."
    return None


def _search_first(folder: Path) -> None:
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()


def _import(name: str) -> types.ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # something that the module imports is missing, and the traceback shows where
        raise WindloopError(
            f"no module named '{name}' in {sys.prefix}. Install it there, or write path/to/file.py:Class."
        ) from None


def _run_file(path: Path) -> types.ModuleType:
    # Each load gets its own neighbours: two turbines may both have a helper.py, and runs start clean.
    global _last_file
    if _last_file:
        folder, before, origin = _last_file
        origin.modules.update({name: sys.modules.pop(name) for name in _neighbours(folder, before)})
    _search_first(path.parent)
    module = types.ModuleType(f"_windloop_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    before = set(sys.modules)
    _last_file = path.parent, before, _origin
    source = controller_source(path)
    code = compile(source, path, "exec")
    # So that a traceback shows the lines that ran, whatever has been saved since.
    linecache.cache[str(path)] = len(source), None, decode_source(source).splitlines(True), str(path)
    exec(code, vars(module))
    _origin.modules.update({"<file>": module}, **_neighbours(path.parent, before))
    return module


def _neighbours(folder: Path, before: set[str]) -> dict[str, types.ModuleType]:
    """What has been imported from this folder since, be it by the file itself or later, inside a method."""
    found = {}
    for name in set(sys.modules) - before:
        top, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None) or ""
        if file.endswith(".py") and file.startswith(str(folder)) and Path(file).is_relative_to(folder):  # noqa: SIM102
            if Path(file).relative_to(folder).parts[0] in (top, f"{top}.py"):  # not a library in an environment below
                found[name] = sys.modules[name]
    return found
