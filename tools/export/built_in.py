"""Python's and NumPy's functions, where an argument changes."""

import dataclasses
import math
from array import array
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline

from .translator import Translator
from .values import (
    FLAG,
    NUMBER,
    SYMBOL,
    Filtered,
    Untranslatable,
    Value,
    both,
    code,
    content,
    either,
    function,
    negated,
    varies,
)

Handler = Callable[..., Any]
_AS_IN_C = "sqrt exp log cos sin tan tanh acos asin atan atan2 floor ceil trunc copysign remainder fmod"


def _numeric(own: Callable[..., Any], in_c: Callable[..., Any]) -> Handler:
    """For numbers, or element by element for arrays."""

    def each(*arguments: Any) -> Any:
        return (in_c if varies(arguments) else own)(*arguments)

    def handler(t: Translator, *given: Any) -> Any:
        arguments = [*map(content, given)]
        if varies(arguments) and any(isinstance(x, np.ndarray | list | tuple) for x in arguments):
            return np.frompyfunc(each, len(arguments), 1)(*arguments)
        return each(*arguments)

    return handler


def _plain(own: Callable[..., Any]) -> Handler:
    """For one that only arranges its arguments."""

    def handler(t: Translator, *arguments: Any, **keywords: Any) -> Any:
        made = own(*map(content, arguments), **keywords)
        return t.fresh(list(made) if own in (zip, enumerate, reversed) else made)

    return handler


def _pairs(t: Translator, values: Any) -> list[tuple[Any, Any]]:
    return values.pairs if isinstance(values, Filtered) else [(True, value) for value in t.items(values)]


def _extreme(own: Callable[..., Any], name: str) -> Handler:
    def two(one: Any, other: Any) -> Any:
        return function(name, one, other) if varies([one, other]) else own(one, other)

    return lambda t, first, *more: reduce(two, map(content, (first, *more)) if more else t.items(first))


def _sum(t: Translator, values: Any, start: Any = 0) -> Any:
    return sum((t.fork(there, partial(content, value), lambda: 0.0) for there, value in _pairs(t, values)), start)


def _length(t: Translator, values: Any) -> Any:
    return sum(there for there, _ in values.pairs) + 0.0 if isinstance(values, Filtered) else len(content(values))


def _set(t: Translator, values: Any) -> Any:
    if not varies(items := t.keep(t.items(values))):
        return set(items)
    return Filtered([(negated(either(*(t.equal(x, y) for y in items[:i]))), x) for i, x in enumerate(items)])


def _next(t: Translator, values: Any, *default: Any) -> Any:
    (there, first), *rest = _pairs(t, values) + [(True, value) for value in default]
    return t.fork(there, lambda: first, lambda: _next(t, Filtered(rest)))


def _map(t: Translator, callee: Any, *lists: Any) -> list[Any]:
    return [t.keep(t.call(callee, *items)) for items in zip(*map(t.items, lists), strict=False)]


def _type(t: Translator, value: Any) -> type:
    if not isinstance(value := content(value), Value):
        return type(value)
    if value.kind == SYMBOL:
        raise Untranslatable("a type changes")
    return float if value.kind == NUMBER else bool


def _array(t: Translator, values: Any, kind: Any = None) -> Any:
    values = content(values)
    return values if isinstance(values, Value) else np.array(values, object if varies(values) else kind)


def _interp(t: Translator, at: Any, *tables: Any, **ends: Any) -> Any:
    if not varies([at, *tables]):
        return np.interp(at, *tables, **ends)
    if ends:
        raise Untranslatable(f"np.interp has {min(ends)}=")
    xs, ys = (t.program.code(table) for table in tables)
    return _numeric(*[lambda x: Value(f"interp({code(x)}, {xs}, {ys}, {len(tables[0])})")] * 2)(t, at)


def _spline(t: Translator, spline: RectBivariateSpline, *point: Any) -> Any:
    (xs, ys), weights = spline.get_knots(), spline.get_coeffs()
    tables = f"{t.program.code(xs)}, {len(xs)}, {t.program.code(ys)}, {len(ys)}, {t.program.code(weights)}"
    return _numeric(spline.ev, lambda x, y: Value(f"spline({code(x)}, {code(y)}, {tables})"))(t, *point)


def _flag(name: str) -> Callable[[Any], Value]:
    return lambda x: Value(f"({name}({code(x)}) != 0)", FLAG)


_IN_C: dict[Any, Callable[..., Any]] = {
    **{getattr(module, name): partial(function, name) for name in _AS_IN_C.split() for module in (math, np)},
    **{getattr(module, name): _flag(name) for name in ("isnan", "isfinite", "isinf") for module in (math, np)},
    **dict.fromkeys([abs, np.abs], abs),
    np.remainder: partial(function, "modulo"),
    **dict.fromkeys([math.radians, np.radians], lambda x: x * (math.pi / 180)),
    **dict.fromkeys([math.degrees, np.degrees], lambda x: x * (180 / math.pi)),
    **dict.fromkeys([math.hypot, np.hypot], lambda *sides: reduce(partial(function, "hypot"), sides)),
    np.minimum: partial(function, "least"),
    np.maximum: partial(function, "most"),
    np.clip: lambda x, low, high: function("least", function("most", x, low), high),
    float: lambda x: x if x.kind == NUMBER else x + 0.0,
    int: partial(function, "trunc"),
    round: lambda x: function("rint", x),
}
BUILT_IN: dict[Any, Handler] = {
    **{own: _numeric(own, in_c) for own, in_c in _IN_C.items()},
    **{own: _plain(own) for own in (list, tuple, dict, zip, enumerate, reversed, range, dataclasses.replace)},
    **{min: _extreme(min, "least"), max: _extreme(max, "most"), sum: _sum, len: _length, set: _set},
    **{next: _next, map: _map, type: _type, bool: Translator.truth, getattr: Translator.attribute},
    **{np.array: _array, np.asarray: _array, np.interp: _interp, RectBivariateSpline.ev: _spline},
    any: lambda t, values: either(*(both(there, t.truth(value)) for there, value in _pairs(t, values))),
    all: lambda t, values: both(*(either(negated(there), t.truth(value)) for there, value in _pairs(t, values))),
    setattr: Translator.store,
    isinstance: lambda t, value, kinds: issubclass(_type(t, value), kinds),
    array: lambda t, kind, records: records,  # the inputs are the state's own copy already
}
