"""Python source into C, for a controller that has started.

The source is run as Python would run it, with ``Value``s for whatever changes. So settings, switches and the turbine
become constants, loops are unrolled, and each method becomes a C function. An attribute that the source assigns becomes
a field of the state. No library does this for objects with state: CasADi traces no ``if``, and Cython and Numba need
their run-times.
"""

import builtins
import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any, get_origin

import numpy as np

from windloop.bridge import Case, Limits, WindloopError
from windloop.bridge.frames import Frames
from windloop.controllers.design import Setup
from windloop.controllers.state import State

from .fields import Fields
from .interpreter import Interpreter
from .paths import Ended, Scope
from .syntax import definition, is_short, returns_last
from .values import (
    SYMBOL,
    UNSET,
    Untranslatable,
    Value,
    changing,
    code,
    content,
    is_record,
    mapped,
    merged,
    shape,
    split,
)
from .writer import EFFECT, Function, as_kind

_OURS = ("windloop.bridge.", "windloop.controllers.", "windloop.tools.export.")
_READING = {"get", "items", "keys", "values", "index", "copy", "_replace", "_asdict"}
_READING |= {"tolist", "item", "dot", "sum", "mean", "ravel", "reshape"}
_MOST_PASSES, _MOST_PARAMETERS = 30, 20


def is_ours(kind: Any) -> bool:
    return str(getattr(kind, "__module__", "")).startswith(_OURS)


class Translator(Interpreter):
    """``built_in`` has a handler for each function that is not translated, which gets this object and the arguments.

    ``stand_ins`` has functions to translate in place of others.
    """

    def __init__(
        self, built_in: Mapping[Any, Callable[..., Any]], stand_ins: Mapping[Any, Any], fields: Fields
    ) -> None:
        super().__init__()
        self._built_in, self._stand_ins, self.fields = built_in, stand_ins, fields

    def translate(self, entries: Mapping[str, tuple[Any, ...]], begin: Callable[[], None]) -> None:
        """Write a C function of each name, for a function and its arguments. ``begin`` is called before each pass.

        A pass finds more attributes that change, and so more paths that can be taken, until one finds none.
        """
        for _ in range(_MOST_PASSES):
            self.clear()
            self._called, self.fields.grown = dict[Any, Any](), False
            begin()
            try:
                for name, (entry, *arguments) in entries.items():
                    self._write(entry, inspect.signature(entry).bind(*arguments).arguments, name)
            except WindloopError:
                if not self.fields.grown:
                    raise
            if not self.fields.grown:
                return
        raise WindloopError("the controller's state does not settle on one shape, so it cannot be exported.")

    def call(self, callee: Any, *arguments: Any, **keywords: Any) -> Any:
        callee = get_origin(callee) or callee
        if isinstance(callee, MethodType):
            callee, arguments = callee.__func__, (callee.__self__, *arguments)
        callee = self._stand_ins.get(callee, callee)
        if handler := self._built_in.get(callee):
            return handler(self, *arguments, **keywords)
        if isinstance(callee, partial):  # a function within a function
            return callee(*arguments, **keywords)
        if isinstance(callee, type) and (issubclass(callee, State | tuple) or is_record(callee)):
            return callee(*arguments, **keywords)
        if not isinstance(callee, FunctionType) or callee.__module__.startswith("numpy"):
            return self._library(callee, [*map(content, arguments)], keywords)
        if not is_ours(callee):
            raise WindloopError(
                f"{callee.__qualname__}() in {Path(callee.__code__.co_filename).name} would run in every update, and "
                "export carries only windloop's own code there. Leave it out, or put its effect into a design()."
            )
        if _inert([*arguments, *keywords.values()]) and not callee.__module__.startswith(__package__):
            return callee(*arguments, **keywords)
        bound = inspect.signature(callee).bind(*arguments, **keywords)
        bound.apply_defaults()
        node = definition(callee.__code__)
        if is_short(node) or (returns_last(node) and len([*changing(bound.arguments)]) > _MOST_PARAMETERS):
            return self._inline(node, _scope_of(callee, bound.arguments))
        return self._call_written(callee, bound.arguments)

    def attribute(self, owner: Any, name: str) -> Any:
        owner = content(owner)
        if isinstance(owner, Value):
            if owner.kind != SYMBOL:
                raise Untranslatable(f"a number has no .{name}")
            known = replace(owner, options=tuple(option for option in owner.options if option is not None))
            return self.each_option(known, lambda option: self.attribute(option, name))
        if (value := self.fields.find(owner, name)) is not UNSET:
            return value
        found = inspect.getattr_static(type(owner), name, None)
        if isinstance(found, property) and not _inert(owner):
            return self.call(found.fget, owner)
        value = getattr(owner, name)
        if isinstance(owner, State) and isinstance(value, np.ndarray):
            raise Untranslatable(f"{type(owner).__name__}.{name} is an array that changes")
        if isinstance(owner, State) and isinstance(value, Real | list):  # its first value could be a divisor of zero
            return self.store(owner, name, UNSET)
        return value

    def store(self, owner: Any, name: str, value: Any) -> Any:
        return self.fields.store(owner, name, value, self)

    def _library(self, callee: Any, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        """One that only computes. Python's and NumPy's containers hold a ``Value`` as they would a number."""
        owner, name = getattr(callee, "__self__", None), getattr(callee, "__name__", type(callee).__name__)
        if isinstance(owner, list | tuple | dict | np.ndarray):
            if name in _READING or (name in ("append", "extend", "update") and self._is_fresh(owner)):
                return callee(*(arguments if name in _READING else self.keep(arguments)), **keywords)
        elif (
            isinstance(owner, str)
            or isinstance(callee, np.ufunc)
            or str(getattr(callee, "__module__", "")).partition(".")[0] in ("numpy", "math", "itertools")
        ):
            return callee(*arguments, **keywords)
        raise Untranslatable(f"{name}() is not known in C")

    def _call_written(self, callee: FunctionType, arguments: Mapping[str, Any]) -> Any:
        # One function then serves all numbers. Whole ones stay constant, as they may be indices.
        arguments = {name: Value(code(x)) if isinstance(x, float) else x for name, x in arguments.items()}
        if (key := (callee, shape(arguments))) not in self._called:
            self._called[key] = *self._write(callee, arguments), arguments  # which keeps their ids taken
        name, result, likes, _ = self._called[key]
        given, results = ["s", *(each.code for each in changing(arguments))], []
        if len(likes) == 1:
            results = [self.function.variable(callee.__name__, Value(""))]
            self.lines.append(f"{EFFECT}{results[0].code} = {name}({', '.join(given)});")
        elif name:
            if likes:
                array, results = self.function.array(len(likes))
                given.append(array)
            self.lines.append(f"{name}({', '.join(given)});")
        if result is UNSET:
            self._leave(UNSET)
        made = mapped(result, lambda each: as_kind(results[int(each.code)], each))
        return made if made is result else self.fresh(made)

    def _write(self, callee: Any, arguments: Mapping[str, Any], entry: str = "") -> tuple[str, Any, list[Value]]:
        """Returns the C function's name, or none if it does nothing; its result; and the numbers in that."""
        outer, path = self.function, self._path
        self.function = own = Function()
        self._path, likes, node = object(), list[Value](), definition(callee.__code__)
        names = {name: mapped(x, partial(own.variable, name, parameter=True)) for name, x in arguments.items()}
        try:
            with self._within(_scope_of(callee, names)), self._into(own.lines), suppress(Ended):
                self._run(node.body)  # type: ignore[arg-type]
                self._leave(None)
        finally:
            self.function, self._path = outer, path
        given: list[list[Any]] = []

        def join(_: str, like: Value, values: list[Any]) -> Value:
            given.append(values)
            likes.append(replace(like, code=str(len(likes))))
            return likes[-1]

        result = merged([value for _, value in own.exits], join, f"the result of {callee.__name__}", returned=True)
        for k, (lines, _) in enumerate(own.exits):
            texts = [self.program.code(0.0 if values[k] is UNSET else values[k]) for values in given]
            if len(likes) == 1:
                lines.append(f"return {texts[0]};")
            else:
                lines += [*(f"result[{i}] = {text};" for i, text in enumerate(texts)), "return;"]
        if not (body := own.body()) and not entry:
            return "", result, likes
        title = (
            callee.__qualname__
            if "." in callee.__qualname__
            else f"{Path(inspect.getfile(callee)).stem}.{callee.__name__}"
        )
        name = entry or self.program.names.new(title)
        parameters = ["windloop_state *s", *own.parameters.values(), *(["double *result"] if len(likes) > 1 else [])]
        head = f"{'double' if len(likes) == 1 else 'void'} {name}({', '.join(parameters)})"
        self.program.add(head, name, body or ["(void)s;"], f"{callee.__module__}: {callee.__qualname__}")
        return name, result, likes


def _inert(value: Any) -> bool:
    """Whether no update can change it, so that a function of it alone can be called here and now."""
    if isinstance(value, Value):
        return False
    if parts := split(value):
        return all(map(_inert, parts[0].values()))
    constant = Real | str | np.ndarray | np.generic | Path | type | ModuleType | Setup | Limits | Case | Frames
    of_turbine = type(value).__module__.startswith("windloop.controllers.turbine.")
    return value is None or isinstance(value, constant) or of_turbine


def _scope_of(callee: FunctionType, arguments: Mapping[str, Any]) -> Scope:
    cells = zip(callee.__code__.co_freevars, callee.__closure__ or (), strict=True)
    outer = vars(builtins) | callee.__globals__ | {name: cell.cell_contents for name, cell in cells}
    return Scope(dict(arguments), outer, f"{callee.__qualname__} in {Path(callee.__code__.co_filename).name}")
