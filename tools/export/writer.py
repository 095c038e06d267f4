"""The C that a translation writes: functions with their variables, constants, and the fields of the state."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from textwrap import fill
from typing import Any

import numpy as np

from .values import NUMBER, SYMBOL, Value, code, kind_of, mapped, varies

Lines = list[Any]  # statements, and lists of them that are filled in later
EFFECT = "!"
"""Begins a statement that must run even if nothing reads its result."""
_TAKEN = """s result auto break case char const continue default do double else enum extern float for goto if inline int
long register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while
near far small errno least most modulo interp spline remainder round trunc floor ceil rint pow sqrt exp log cos sin tan
acos asin atan atan2 cosh sinh tanh hypot fabs copysign fmod erf gamma y0 y1 yn j0 j1 jn index time signal"""
_WORD = re.compile(r"(?<![\w.>])[A-Za-z_]\w*")


class Names:
    """Hands out C identifiers, each once."""

    def __init__(self, *taken: str) -> None:
        self._taken = {*_TAKEN.split(), *taken}

    def new(self, wish: str) -> str:
        wish = re.sub(r"[^A-Za-z0-9]+", "_", wish).strip("_")
        wish = wish if wish[:1].isalpha() else f"x{wish}"
        name = next(name for n in count(1) if (name := wish if n == 1 else f"{wish}_{n}") not in self._taken)
        self._taken.add(name)
        return name


def c_type(kind: str) -> str:
    return "double" if kind == NUMBER else "int"


@dataclass
class Function:
    """A C function that is being written. Its variables are assigned once on each path."""

    names: Names = field(default_factory=Names)
    parameters: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)
    lines: Lines = field(default_factory=list)
    exits: list[tuple[Lines, Any]] = field(default_factory=list)
    """Each place where it returns, with the value."""

    def variable(self, wish: str, like: Value, *, parameter: bool = False) -> Value:
        name = self.names.new(wish)
        if parameter:
            self.parameters[name] = f"{c_type(like.kind)} {name}"
        else:
            self.variables[name] = f"{c_type(like.kind)} {name} = 0"
        return Value(name, like.kind, stable=True, options=like.options)

    def array(self, size: int) -> tuple[str, list[Value]]:
        name = self.names.new("results")
        self.variables[name] = f"double {name}[{size}] = {{0}}"
        return name, [Value(f"{name}[{i}]", stable=True) for i in range(size)]

    def body(self) -> list[str]:
        """Without what nothing reads, which compilers would warn of."""
        lines = list(_flat(self.lines))
        while True:
            parts = [re.fullmatch(rf"({EFFECT}?)(\w+) = (.*)", line) for line in lines]
            read = Counter(
                _WORD.findall(" ".join(part[3] if part else x for x, part in zip(lines, parts, strict=True)))
            )
            kept: list[str] = []
            for line, part in zip(lines, parts, strict=True):
                if part and not read[part[2]]:
                    kept += [part[3]] if part[1] else []
                elif line == "}" and kept[-1].endswith("{"):
                    if kept.pop() == "} else {":
                        kept.append(line)
                elif line == "} else {" and kept[-1].endswith("{"):
                    kept[-1] = f"if (!{kept[-1][3:-2]}) {{"
                else:
                    kept.append(line)
            if kept == lines:
                break
            lines = kept
        lines = [line.removeprefix(EFFECT) for line in lines[: -1 if lines[-1:] == ["return;"] else None]]
        if not lines:
            return []
        head = [f"(void){name};" for name in ("s", *self.parameters) if not read[name]]
        for kind in "int", "double":
            own = [text[len(kind) :] for name, text in self.variables.items() if read[name] and text.startswith(kind)]
            head[:0] = [f"{kind}{','.join(own)};"] if own else []
        return head + lines


class Program:
    """All functions and constants, in the order in which C needs them."""

    def __init__(self) -> None:
        self.names = Names()
        self.functions: dict[str, str] = {}
        self.tables: dict[str, str] = {}
        self.symbols: dict[Any, tuple[str, Any]] = {}

    def code(self, value: Any) -> str:
        """A number, a symbol, or an array of numbers."""
        if isinstance(value, list | tuple | np.ndarray):
            return self._array(np.array(value, object).ravel().tolist())
        if isinstance(value, Value) or kind_of(value) != SYMBOL:
            return code(value)
        key = value if isinstance(value, str) else id(value)
        if key not in self.symbols:
            wish = value or "empty" if isinstance(value, str) else type(value).__name__
            self.symbols[key] = self.names.new(f"IS_{wish}".upper()), value
        return self.symbols[key][0]

    def add(self, head: str, name: str, body: Sequence[str], comment: str) -> None:
        lines, depth = [f"/* {comment} */", f"static {head} {{"], 1
        for line in body:
            depth -= line.startswith("}")
            indent = "    " * depth
            lines.append(_wrapped(line, indent, f"{indent}        "))
            depth += line.endswith("{")
        self.functions[name] = "\n".join([*lines, "}"])

    def text(self, used_by: str) -> str:
        """Only what ``used_by`` needs."""
        needed, parts = set(_WORD.findall(used_by)), list[str]()
        tables = {name: f"static const double {name}[] = {{\n{items}\n}};" for items, name in self.tables.items()}
        for name, text in reversed((tables | self.functions).items()):
            if name in needed:
                needed.update(_WORD.findall(text))
                parts.insert(0, text)
        names = ", ".join(name for name, _ in self.symbols.values())
        return "\n\n".join([f"enum {{\n{_wrapped(names, '    ', '    ')}\n}};", *parts] if names else parts)

    def _array(self, items: list[Any]) -> str:
        text = ", ".join(map(code, items or [0.0]))
        if varies(items):
            return f"(const double[]){{{text}}}"
        text = _wrapped(text, "    ", "    ")
        return self.tables.get(text) or self.tables.setdefault(text, self.names.new("TABLE"))


def kept(value: Any, wish: str, function: Function, lines: Lines) -> Any:
    """As it is now, whatever later statements do to the state."""

    def keep(each: Value) -> Value:
        if each.stable:
            return each
        variable = function.variable(wish, each)
        lines.append(f"{variable.code} = {each.code};")
        return variable

    return mapped(value, keep)


def as_kind(number: Value, like: Value) -> Value:
    """A result that came back as a double."""
    text = number.code if like.kind == NUMBER else f"(int){number.code}"
    return replace(like, code=text, stable=True)


def _wrapped(text: str, first: str, later: str) -> str:
    return fill(
        text, 120, initial_indent=first, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )


def _flat(lines: Lines) -> Iterator[str]:
    for line in lines:
        if isinstance(line, list):
            yield from _flat(line)
        else:
            yield line
