"""A controller's state as bytes. This is ``pickle``, plus the state that it would silently lose."""

import importlib
import io
import pickle
import random
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import reduce
from pathlib import Path
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

from .controller import ControllerBase
from .errors import WindloopError
from .sources import Modules

_DATA = ("builtins", "collections", "array", "itertools", "numpy", "random", "types", "windloop")
_DEEPEST = 20
Restored = tuple[ControllerBase, list[tuple[ControllerBase, tuple[Any, ...]]]]
"""A controller, and each built-in one in it with the snapshot that it must still resume from."""


class _Pickler(pickle.Pickler):
    """``own`` modules are named by their key: ``sys.modules`` may hold another turbine's under the same name."""

    def __init__(self, own: Modules, skipped: Iterable[int] = ()) -> None:
        self._skipped = set(skipped)
        self._snapshots: list[tuple[ControllerBase, tuple[Any, ...]]] = []
        self.output = io.BytesIO()
        super().__init__(self.output, protocol=5)
        self.used: set[str] = set()
        self._own = {module.__name__: (key, module) for key, module in own.items()}

    def save(self, value: object) -> None:
        """The value; and then, one by one, a snapshot for each built-in controller in it, or one derived from such."""
        self.dump(value)
        while self._snapshots:
            self.dump(self._snapshots.pop())

    def persistent_id(self, value: Any) -> tuple[str, str] | None:
        if id(value) in self._skipped:
            return "", ""
        if isinstance(value, ModuleType):
            return self._own.get(value.__name__, (value.__name__,))[0], ""
        if isinstance(value, type | FunctionType):
            self.used.update(str(each.__module__) for each in getattr(value, "__mro__", [value]))
            if value.__module__ in self._own:
                key, module = self._own[value.__module__]
                with suppress(AttributeError):
                    if _inside(module, value.__qualname__) is value:
                        return key, value.__qualname__
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ControllerBase) and (snapshot := value._snapshot()):
            self._skipped.add(id(vars(value)[value._in_snapshot]))
            self._snapshots.append((value, tuple(snapshot)))
        # A view of an array stays one, so that writes still reach both and sums keep their order.
        numpy = sys.modules.get("numpy")
        if numpy and type(value) is numpy.ndarray and type(base := value.base) is numpy.ndarray:  # noqa: SIM102
            if base.flags.forc and value.size and not base.dtype.hasobject:
                offset = value.ctypes.data - base.ctypes.data
                return numpy.ndarray, (value.shape, value.dtype, base, offset, value.strides)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: io.BytesIO, own: Modules) -> None:
        super().__init__(data)
        self._own = own

    def persistent_load(self, name: tuple[str, str]) -> Any:
        return _inside(self._own.get(name[0]) or importlib.import_module(name[0]), name[1]) if name[0] else None


def modules_used(value: object, name: str, own: Modules) -> set[str]:
    """Where the classes and functions in it are defined. Raises if it cannot be saved."""
    if isinstance(error := _failure(value, pickler := _Pickler(own)), WindloopError):
        raise error
    if error:
        path, error = _culprit(name, value, error, own, set())
        raise WindloopError(
            f"{path} cannot be saved ({error}). Replace it with plain data or a named function, "
            "or keep it in an object that leaves it out in __getstate__ and makes it again in __setstate__."
        )
    return pickler.used


def dumps(controller: object, code: Modules, own: Modules) -> bytes:
    """With the data in the modules and classes of its ``code``, and the global random generators."""
    shared = list(_shared_data(code))
    for holder, name, value in shared:
        modules_used(value, f"{Path(getattr(holder, '__file__', holder.__name__)).stem}.{name}", own)
    generator = sys.modules.get("numpy.random")
    pickler = _Pickler(own)
    pickler.save((controller, shared, random.getstate(), generator and generator.get_state(legacy=False)))
    return pickler.output.getvalue()


def loads(data: bytes, own: Modules) -> Restored:
    unpickler, snapshots = _Unpickler(stream := io.BytesIO(data), own), []
    controller, shared, python_random, numpy_random = unpickler.load()
    while stream.tell() < len(data):
        snapshots.append(unpickler.load())
    for holder, name, value in shared:
        setattr(holder, name, value)
    random.setstate(python_random)
    if numpy_random:
        importlib.import_module("numpy.random").set_state(numpy_random)
    return controller, snapshots


def _inside(module: ModuleType, name: str) -> Any:
    return reduce(getattr, name.split("."), module) if name else module


def _shared_data(code: Modules) -> Iterator[tuple[Any, str, object]]:
    """Other things that a module holds, such as a lock or a file, are made again when it is imported."""
    modules = [module for module in code.values() if str(module.__file__).endswith(".py")]
    names = {module.__name__ for module in modules}
    for module in modules:
        classes = [c for c in vars(module).values() if isinstance(c, type) and c.__module__ == module.__name__]
        for holder in (module, *(c for c in classes if not issubclass(c, Enum))):
            for name, value in list(vars(holder).items()):
                kind = type(value)
                if name.startswith("__") or kind in (object, MappingProxyType) or hasattr(kind, "__get__"):
                    continue
                if kind.__module__ == "windloop.controllers.recipe":  # a recipe is frozen, and all in the source
                    continue
                if kind.__module__ in names or (kind.__module__.partition(".")[0] in _DATA and not callable(value)):
                    yield holder, name, value


def _failure(value: object, pickler: _Pickler) -> Exception | None:
    try:
        pickler.save(value)
    except Exception as error:
        return error
    return None


def _culprit(path: str, value: Any, error: Exception, own: Modules, seen: set[int]) -> tuple[str, Exception]:
    """The innermost part that fails. One that fails only by pointing back at its owner is passed over."""
    seen.add(id(value))
    for step, part in _parts(value):
        if len(seen) < _DEEPEST and (inner := _failure(part, _Pickler(own, seen))):
            return _culprit(path + step, part, inner, own, seen)
    return path, error


def _parts(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, dict):
        return [(f"[{key!r}]", part) for key, part in value.items()]
    if isinstance(value, list | tuple | deque):
        return [(f"[{i}]", part) for i, part in enumerate(value)]
    with suppress(Exception):
        if isinstance(value, ControllerBase) and (snapshot := value._snapshot()):
            own = {name: part for name, part in value.__getstate__().items() if name != value._in_snapshot}  # type: ignore[attr-defined]
            features = {type(part).__name__: part for part in snapshot.parts.values()}
            return [(f".{name}", part) for name, part in (own | features).items()]
        state = value.__getstate__()
        tables = state if isinstance(state, tuple) else (state,)  # a class with slots gives two
        return [(f".{name}", part) for table in tables for name, part in (table or {}).items()]
    return []
