"""What stands for a value that only the running C knows. Anything else is a constant, and stays a Python object."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from windloop.bridge import Command

NUMBER, FLAG, SYMBOL = "number", "flag", "symbol"
ATOM, PRODUCT, SUM, COMPARISON, AND, OR, CHOICE = range(7)  # how loosely an expression binds
UNSET: Any = type("Unset", (), {})()
"""On a path that gives no value, any will do."""


class Untranslatable(Exception):
    """Python that has no form in C."""


def _operator(sign: str, rank: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            return NotImplemented  # NumPy then applies it to each element
        if rank == ATOM:
            return function(sign, left, right)
        if sign == "+" and type(left) is int and not left:  # where sum() starts
            return right
        return Value(f"{code(left, rank)} {sign} {code(right, rank - 1)}", rank=rank)

    return apply, lambda right, left: apply(left, right)


@dataclass(frozen=True, eq=False)
class Value:
    """A C expression without effects. A ``SYMBOL`` is one of the constants in ``options``, such as a mode's name."""

    code: str
    kind: str = NUMBER
    rank: int = ATOM
    stable: bool = False
    """Whether it is a local variable, which no later statement changes."""
    options: tuple[Any, ...] = ()

    __add__, __radd__ = _operator("+", SUM)
    __sub__, __rsub__ = _operator("-", SUM)
    __mul__, __rmul__ = _operator("*", PRODUCT)
    __truediv__, __rtruediv__ = _operator("/", PRODUCT)
    __mod__, __rmod__ = _operator("modulo", ATOM)
    __pow__, __rpow__ = _operator("pow", ATOM)

    def __neg__(self) -> "Value":
        return Value(f"-{code(self, ATOM)}", rank=SUM)

    def __abs__(self) -> "Value":
        return function("fabs", self)

    def __bool__(self) -> bool:
        raise Untranslatable("a library function decides by a value that changes")

    def __format__(self, spec: str) -> str:
        return "?"  # in the message of an error

    def __repr__(self) -> str:
        return "?"


@dataclass(frozen=True, eq=False)
class Maybe:
    """``content`` if ``present``, and else None or an empty list."""

    present: Any
    content: Any


@dataclass(frozen=True, eq=False)
class Filtered:
    """A list of which only some items are there: pairs of a condition and an item."""

    pairs: list[tuple[Any, Any]]


def code(value: Any, rank: int = CHOICE) -> str:
    """A number in C, in parentheses if it binds more loosely than ``rank``."""
    value = content(value)
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, Real):
        size = abs(float(value))
        text = "NAN" if size != size else "HUGE_VAL" if size == math.inf else repr(size)
        value = Value(f"-{text}", rank=SUM) if float(value) < 0 else Value(text)
    if not isinstance(value, Value):
        raise Untranslatable(f"a {type(value).__name__} is used as a number")
    return value.code if value.rank <= rank else f"({value.code})"


def function(name: str, *arguments: Any, kind: str = NUMBER) -> Value:
    return Value(f"{name}({', '.join(map(code, arguments))})", kind)


def content(value: Any) -> Any:
    return value.content if isinstance(value, Maybe) else value


def kind_of(value: Any) -> str:
    if isinstance(value, Value):
        return value.kind
    return FLAG if isinstance(value, bool | np.bool_) else NUMBER if isinstance(value, Real) else SYMBOL


def options(value: Any) -> tuple[Any, ...]:
    return value.options if isinstance(value, Value) else (value,)


def negated(flag: Any) -> Any:
    if not isinstance(flag, Value):
        return not flag
    if flag.rank == ATOM and flag.code.startswith("!"):
        return Value(flag.code[1:], FLAG)
    return Value(f"!{code(flag, ATOM)}", FLAG)


def both(*flags: Any) -> Any:
    return _joined(flags, "&&", AND, decides=False)


def either(*flags: Any) -> Any:
    return _joined(flags, "||", OR, decides=True)


def _joined(flags: Sequence[Any], sign: str, rank: int, *, decides: bool) -> Any:
    changing = [flag for flag in flags if isinstance(flag, Value)]
    if any(bool(flag) is decides for flag in flags if not isinstance(flag, Value)):
        return decides
    if len(changing) < 2:
        return changing[0] if changing else not decides
    texts = (flag.code if flag.rank == rank else code(flag, COMPARISON) for flag in changing)
    return Value(f" {sign} ".join(texts), FLAG, rank)


def is_record(kind: type) -> bool:
    """Whether its objects are only their fields, so that a copy serves as well."""
    frozen = dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen  # type: ignore[attr-defined]
    if frozen and kind not in (Maybe, Filtered):
        return all(field.type in (float, bool, str, float | None) for field in dataclasses.fields(kind))
    return frozen or kind is Command


def split(value: Any) -> tuple[dict[Any, Any], Callable[[list[Any]], Any]] | None:
    """A container's parts by key, and what makes one like it from other parts."""
    kind = type(value)
    if isinstance(value, list | tuple):
        return dict(enumerate(value)), getattr(kind, "_make", kind)
    if kind is dict:
        return value, lambda parts: dict(zip(value, parts, strict=True))
    if kind is np.ndarray and value.dtype == object:
        return dict(enumerate(value.flat)), lambda parts: np.array(parts, object).reshape(value.shape)
    if is_record(kind):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: getattr(value, name) for name in names}, lambda parts: _record(kind, names, parts)
    return None


def _record(kind: type, names: Sequence[str], parts: Sequence[Any]) -> Any:
    made: Any = object.__new__(kind)  # its own checks cannot judge values that change
    for name, part in zip(names, parts, strict=True):
        object.__setattr__(made, name, part)
    return made


def changing(value: Any) -> Iterator[Value]:
    """Every ``Value`` in it."""
    if isinstance(value, Value):
        yield value
    elif parts := split(value):
        for part in parts[0].values():
            yield from changing(part)


def varies(value: Any) -> bool:
    return next(changing(value), None) is not None


def mapped(value: Any, change: Callable[[Value], Any]) -> Any:
    """With each ``Value`` changed. It is the same object if none is."""
    if isinstance(value, Value):
        return change(value)
    if not (parts := split(value)):
        return value
    made = [mapped(part, change) for part in parts[0].values()]
    return value if all(new is old for new, old in zip(made, parts[0].values(), strict=True)) else parts[1](made)


def same(one: Any, other: Any) -> bool:
    if isinstance(one, Value) or isinstance(other, Value):
        return isinstance(one, Value) and isinstance(other, Value) and one.code == other.code
    return one is other or (isinstance(one, str | Real) and isinstance(other, str | Real) and bool(one == other))


def shape(value: Any) -> Any:
    """Equal for values that one C function or one set of fields can serve."""
    if isinstance(value, Value):
        return value.kind, frozenset(map(shape, value.options))
    if parts := split(value):
        return type(value), tuple((key, shape(part)) for key, part in parts[0].items())
    return repr(value) if isinstance(value, Real | str) else id(value)


Join = Callable[[str, Value, list[Any]], Any]


def merged(values: Sequence[Any], join: Join, name: str, *, stored: bool = False, returned: bool = False) -> Any:
    """One value for what several paths give. ``join`` makes each number or symbol in which they differ.

    It gets a name, a ``Value`` with the kind and the options, and each path's own. What is ``stored`` in the state is
    joined even where the paths agree, and so is a ``Value`` that is ``returned`` from a function.
    """
    given = [value for value in values if value is not UNSET]
    if not given:
        return UNSET
    if all(same(given[0], value) for value in given) and not (stored or (returned and varies(given[0]))):
        return max(given, key=lambda value: len(options(value)))  # a path may have narrowed a symbol

    def inner(parts: Sequence[Any], key: Any) -> Any:
        return merged(parts, join, f"{name}_{key}" if key != "" else name, stored=stored, returned=returned)

    def absent(value: Any) -> bool:
        return value is None or (stored and isinstance(value, list) and not value)

    if all(map(absent, given)):
        return given[0]
    values = [value.astype(object) if isinstance(value, np.ndarray) else value for value in values]
    whole = [value for value in values if value is not UNSET and not absent(value)]
    symbols = all(kind_of(value) == SYMBOL and not split(value) for value in whole)
    if not symbols and (len(whole) < len(given) or any(isinstance(value, Maybe) for value in whole)):
        flags = [x if x is UNSET else x.present if isinstance(x, Maybe) else not absent(x) for x in values]
        return Maybe(inner(flags, "given"), inner([UNSET if absent(x) else content(x) for x in values], ""))
    splits = [split(value) for value in whole]
    if first := splits[0]:
        if any(not each or each[0].keys() != first[0].keys() for each in splits):
            raise Untranslatable(f"'{name}' has several shapes")
        parts = [value if value is UNSET else split(value)[0] for value in values]  # type: ignore[index]
        return first[1]([inner([x if x is UNSET else x[key] for x in parts], key) for key in first[0]])
    kinds = {kind_of(value) for value in given}
    if any(splits) or (SYMBOL in kinds and len(kinds) > 1):
        raise Untranslatable(f"'{name}' has several types")
    found: list[Any] = []
    for option in (option for value in given if symbols for option in options(value)):
        if not any(same(option, earlier) for earlier in found):
            found.append(option)
    return join(name, Value("", kinds.pop() if len(kinds) == 1 else NUMBER, options=tuple(found)), list(values))
