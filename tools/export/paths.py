"""The paths through a C function that is being written: where they fork, what joins them, and where they end."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from .values import (
    ATOM,
    CHOICE,
    COMPARISON,
    FLAG,
    SUM,
    SYMBOL,
    UNSET,
    Filtered,
    Maybe,
    Untranslatable,
    Value,
    both,
    code,
    either,
    function,
    kind_of,
    merged,
    negated,
    options,
    same,
    split,
    varies,
)
from .writer import Function, Lines, Program, kept


class Ended(Exception):
    """The path has returned."""


@dataclass
class Scope:
    names: dict[str, Any]
    outer: Mapping[str, Any]
    place: str


class Paths:
    """``lines`` are those of the present path, in ``function``. ``errors`` are the messages that C can fail with."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.program, self.errors, self.function = Program(), list[str](), Function()
        self.lines, self._fresh = self.function.lines, dict[int, tuple[Any, object]]()
        self._scope, self._path = Scope({}, {}, ""), object()

    def keep(self, value: Any, name: str = "value") -> Any:
        made = kept(value, name, self.function, self.lines)
        if made is value or not self._is_fresh(value):
            return made
        if isinstance(value, dict):  # other names may stand for it too
            value.update(made)
        else:
            value[:] = made
        return value

    def fresh(self, value: Any) -> Any:
        """Note a new list or dict, which may be changed until the path forks."""
        if type(value) in (list, dict):
            self._fresh[id(value)] = value, self._path
        return value

    def fail(self, message: str) -> NoReturn:
        self.errors.append(message)
        self.lines.append(f"s->error = {len(self.errors)};")
        self._leave(UNSET)

    def truth(self, value: Any) -> Any:
        if isinstance(value, Maybe):
            return both(value.present, self.truth(value.content))
        if isinstance(value, Filtered):
            return either(*(there for there, _ in value.pairs))
        if not isinstance(value, Value):
            return bool(value)
        if value.kind == SYMBOL:
            return negated(either(*(self.equal(value, option) for option in value.options if not option)))
        return value if value.kind == FLAG else Value(f"{code(value, SUM)} != 0", FLAG, COMPARISON)

    def equal(self, one: Any, other: Any, *, identical: bool = False) -> Any:
        for maybe, rest in (one, other), (other, one):
            if isinstance(maybe, Maybe):
                if rest is None or (isinstance(rest, list) and not rest):
                    return negated(maybe.present)
                return both(maybe.present, self.equal(maybe.content, rest))
        if not (isinstance(one, Value) or isinstance(other, Value)):
            if identical or not varies([one, other]):
                return one is other if identical else one == other
            left, right = split(one), split(other)
            if not (left and right and left[0].keys() == right[0].keys()):
                return False
            return both(*(self.equal(part, right[0][key]) for key, part in left[0].items()))
        if SYMBOL in (kind_of(one), kind_of(other)):
            if not any(same(a, b) for a in options(one) for b in options(other)):
                return False
            if same(one, other) or len(options(one)) == len(options(other)) == 1:
                return True
            one, other = (x if isinstance(x, Value) else Value(self.program.code(x)) for x in (one, other))
        elif same(one, other):
            return negated(function("isnan", one, kind=FLAG))
        elif FLAG in (kind_of(one), kind_of(other)):  # compilers suspect a bare ! beside ==
            return Value(f"({code(one)}) == ({code(other)})", FLAG, COMPARISON)
        return Value(f"{code(one, SUM)} == {code(other, SUM)}", FLAG, COMPARISON)

    def fork(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        """Take both paths if the condition changes, and join their variables and their values."""
        if not isinstance(condition, Value):
            return then() if condition else otherwise()
        scope, path, before, arms = self._scope, self._path, self._scope.names, []
        blocks: list[Lines] = [[], []]
        for lines, arm in zip(blocks, (then, otherwise), strict=True):
            scope.names, self._path = dict(before), object()
            with self._into(lines), suppress(Ended):
                value = arm()
                arms.append((lines, scope.names, value))
        scope.names, self._path = before, path
        if plain := not (blocks[0] or blocks[1]):
            if any(split(value) for _, _, value in arms):
                condition = self.keep(condition, "condition")
        else:
            self.lines += [f"if ({condition.code}) {{", blocks[0], "} else {", blocks[1], "}"]
        if not arms:
            raise Ended

        def join(name: str, like: Value, values: list[Any]) -> Any:
            if plain:
                return self._choice(condition, like, *values)
            variable = self.function.variable(name, like)
            for (lines, _, _), value in zip(arms, values, strict=True):
                lines += [] if value is UNSET else [f"{variable.code} = {self.program.code(value)};"]
            return variable

        for name in dict.fromkeys(name for _, names, _ in arms for name in names):
            values = [names.get(name, UNSET) for _, names, _ in arms]
            try:
                before[name] = next((x for x in values if isinstance(x, Untranslatable)), None) or self.keep(
                    merged(values, join, name), name
                )
            except Untranslatable as error:  # it matters only if the name is read again
                before[name] = error
        return merged([value for _, _, value in arms], join, "value")

    def each_option(self, symbol: Any, use: Callable[[Any], Any]) -> Any:
        """``use`` of whichever constant a symbol is."""
        if not isinstance(symbol, Value):
            return use(symbol)
        first, *rest = symbol.options
        others = replace(symbol, options=tuple(rest))
        return self.fork(self.equal(symbol, first), lambda: use(first), lambda: self.each_option(others, use))

    def _choice(self, condition: Value, like: Value, yes: Any, no: Any) -> Any:
        if yes is UNSET or no is UNSET:
            return no if yes is UNSET else yes
        if like.kind == FLAG and not isinstance(no, Value):
            return either(negated(condition), yes) if no else both(condition, yes)
        if like.kind == FLAG and not isinstance(yes, Value):
            return either(condition, no) if yes else both(negated(condition), no)
        texts = [code(x, SUM) if isinstance(x, Value) else self.program.code(x) for x in (yes, no)]
        return replace(like, code=f"{code(condition, ATOM)} ? {texts[0]} : {texts[1]}", rank=CHOICE)

    def _leave(self, value: Any) -> NoReturn:
        self.lines.append(lines := list[str]())
        self.function.exits.append((lines, value))
        raise Ended

    def _is_fresh(self, value: Any) -> bool:
        return id(value) in self._fresh and self._fresh[id(value)][1] is self._path

    @contextmanager
    def _into(self, lines: Lines) -> Iterator[None]:
        before, self.lines = self.lines, lines
        try:
            yield
        finally:
            self.lines = before

    @contextmanager
    def _within(self, scope: Scope) -> Iterator[None]:
        before, self._scope = self._scope, scope
        try:
            yield
        finally:
            self._scope = before
