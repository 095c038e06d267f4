"""Python source into C, for a controller that has started.

The source is run as Python would run it, with ``Value``s for whatever changes. So settings, switches and the turbine
become constants, loops are unrolled, and each method becomes a C function. An attribute that the source assigns becomes
a field of the state. No library does this for objects with state: CasADi traces no ``if``, and Cython and Numba need
their run-times.
"""

import ast
import builtins
import inspect
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn, get_origin

import numpy as np

from windloop.bridge import Case, Limits, WindloopError
from windloop.bridge.frames import Frames
from windloop.controllers.design import Part, Setup
from windloop.controllers.state import State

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
    changing,
    code,
    content,
    either,
    function,
    is_record,
    kind_of,
    mapped,
    merged,
    negated,
    options,
    same,
    split,
    varies,
)
from .writer import EFFECT, Function, Lines, Names, Program, as_kind, kept

_OURS = ("windloop.bridge.", "windloop.controllers.", "windloop.tools.export.")
_ARITHMETIC = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Mod: operator.mod, ast.Pow: operator.pow, ast.FloorDiv: operator.floordiv, ast.MatMult: np.dot},
    **{ast.BitOr: operator.or_, ast.BitAnd: operator.and_},
}
_ORDERINGS = {ast.Lt: ("<", operator.lt), ast.LtE: ("<=", operator.le), ast.Gt: (">", operator.gt)}
_ORDERINGS[ast.GtE] = ">=", operator.ge
_READING = {"get", "items", "keys", "values", "index", "copy", "_replace", "_asdict"}
_READING |= {"tolist", "item", "dot", "sum", "mean", "ravel", "reshape"}
_MOST_PASSES, _MOST_PARAMETERS = 30, 20


class Ended(Exception):
    """The path has returned."""


class _Continued(Exception):
    pass


@dataclass
class _Scope:
    names: dict[str, Any]
    outer: Mapping[str, Any]
    place: str


@dataclass
class _Slot:
    """An attribute that changes."""

    owner: Any
    name: str
    initial: Any
    value: Any
    fields: dict[str, tuple[Value, Any]]


def is_ours(kind: Any) -> bool:
    return str(getattr(kind, "__module__", "")).startswith(_OURS)


class Translator:
    """``built_in`` has a handler for each function that is not translated, which gets this object and the arguments.

    ``stand_ins`` has functions to translate in place of others, and ``labels`` the names of objects, by their ``id``.
    """

    def __init__(
        self, built_in: Mapping[Any, Callable[..., Any]], stand_ins: Mapping[Any, Any], labels: Mapping[int, str]
    ) -> None:
        self._built_in, self._stand_ins, self._labels = built_in, stand_ins, labels
        self._slots: dict[tuple[int, str], _Slot] = {}
        self._field_names = Names()
        self.fixed: dict[tuple[int, str], Any] = {}
        """Attributes that keep these values, whatever is assigned to them."""

    def translate(self, entries: Mapping[str, tuple[Any, ...]], begin: Callable[[], None]) -> None:
        """Write a C function of each name, for a function and its arguments. ``begin`` is called before each pass.

        A pass finds more attributes that change, and so more paths that can be taken, until one finds none.
        """
        for _ in range(_MOST_PASSES):
            self.program, self.errors, self._grown = Program(), list[str](), False
            self._called, self._fresh = dict[Any, Any](), dict[int, tuple[Any, object]]()
            self._scope, self._path, self.function = _Scope({}, {}, ""), object(), Function()
            self.lines = self.function.lines
            begin()
            try:
                for name, (entry, *arguments) in entries.items():
                    self._write(entry, inspect.signature(entry).bind(*arguments).arguments, name)
            except WindloopError:
                if not self._grown:
                    raise
            if not self._grown:
                return
        raise WindloopError("the controller's state does not settle on one shape, so it cannot be exported.")

    @property
    def fields(self) -> list[tuple[Value, str]]:
        """Those of the state, each with its first value in C."""
        found = (each for slot in self._slots.values() for each in slot.fields.values())
        return [(field, self.program.code(first)) for field, first in found]

    # What handlers use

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
        node = _definition(callee.__code__)
        if _is_short(node) or (_returns_last(node) and len([*changing(bound.arguments)]) > _MOST_PARAMETERS):
            return self._inline(node, _scope_of(callee, bound.arguments))
        return self._call_written(callee, bound.arguments)

    def attribute(self, owner: Any, name: str) -> Any:
        owner = content(owner)
        if isinstance(owner, Value):
            if owner.kind != SYMBOL:
                raise Untranslatable(f"a number has no .{name}")
            known = replace(owner, options=tuple(option for option in owner.options if option is not None))
            return self.each_option(known, lambda option: self.attribute(option, name))
        if (key := (id(owner), name)) in self.fixed:
            return self.fixed[key]
        if key in self._slots:
            return self._slots[key].value
        found = inspect.getattr_static(type(owner), name, None)
        if isinstance(found, property) and not _inert(owner):
            return self.call(found.fget, owner)
        value = getattr(owner, name)
        if isinstance(owner, State) and isinstance(value, np.ndarray):
            raise Untranslatable(f"{type(owner).__name__}.{name} is an array that changes")
        if isinstance(owner, State) and isinstance(value, Real | list):  # its first value could be a divisor of zero
            return self.store(owner, name, UNSET)
        return value

    def items(self, values: Any) -> list[Any]:
        if isinstance(values := content(values), Value | Filtered):
            raise Untranslatable("the number of items changes")
        return list(values)

    # Functions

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

    def _inline(self, node: ast.FunctionDef | ast.Lambda, scope: _Scope) -> Any:
        with self._within(scope):
            scope.names |= {name: self.keep(value, name) for name, value in scope.names.items()}
            if isinstance(node, ast.Lambda):
                return self._value(node.body)
            *body, last = node.body
            self._run(body)
            if not isinstance(last, ast.Return):
                return self._run([last])
            with self._placed(last):
                return last.value and self._value(last.value)

    def _call_written(self, callee: FunctionType, arguments: Mapping[str, Any]) -> Any:
        # One function then serves all numbers. Whole ones stay constant, as they may be indices.
        arguments = {name: Value(code(x)) if isinstance(x, float) else x for name, x in arguments.items()}
        if (key := (callee, _shape(arguments))) not in self._called:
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
        self._path, likes, node = object(), list[Value](), _definition(callee.__code__)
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

    def _leave(self, value: Any) -> NoReturn:
        self.lines.append(lines := list[str]())
        self.function.exits.append((lines, value))
        raise Ended

    # Statements

    def _run(self, statements: Sequence[ast.stmt]) -> None:
        for i, node in enumerate(statements):
            with self._placed(node):
                if isinstance(node, ast.If) and _continues(node):  # the rest of the loop's body joins each path
                    self._if(node.test, *(partial(self._turn, [*x, *statements[i + 1 :]]) for x in _arms(node)))
                    raise _Continued
                self._statement(node)

    def _turn(self, statements: Sequence[ast.stmt]) -> None:
        with suppress(_Continued):
            self._run(statements)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, value):
                self._assign_all(targets, self._value(value))
            case ast.AnnAssign(target, _, value):
                if value:
                    self._assign_all([target], self._value(value))
            case ast.AugAssign(target, sign, value):
                self._assign_all([target], self._value(ast.BinOp(target, sign, value)))
            case ast.If(test):
                self._if(test, *(partial(self._run, arm) for arm in _arms(node)))
            case ast.For(target, source, body, []):
                for item in self.keep(self.items(self._value(source)), "item"):
                    self._assign(target, item)
                    self._turn(body)
            case ast.Continue():
                raise _Continued
            case ast.Return(value):
                self._leave(value and self._value(value))
            case ast.Raise(ast.Call(_, [message])):
                self.fail(self._value(message))
            case ast.Try(body, _, [], []):  # C raises nothing. What would have is NaN, which the supervisor catches.
                self._run(body)
            case ast.FunctionDef(name) if _is_short(node):
                self._scope.names[name] = partial(self._closure, node, self._scope)
            case ast.Pass() | ast.Assert():
                pass
            case _:
                raise Untranslatable(f"there is no C for this {type(node).__name__}")

    def _if(self, test: ast.expr, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        def narrowed() -> Any:
            if isinstance(test, ast.Name) and isinstance(value := self._scope.names.get(test.id), Value):
                self._scope.names[test.id] = replace(value, options=tuple(filter(None, value.options)))
            return then()

        return self.fork(self._test(test), narrowed, otherwise)

    def _closure(self, node: ast.FunctionDef | ast.Lambda, scope: _Scope, *arguments: Any) -> Any:
        names = dict(zip((each.arg for each in node.args.args), arguments, strict=True))
        return self._inline(node, replace(scope, names=scope.names | names))

    def _assign_all(self, targets: Sequence[ast.expr], value: Any) -> None:
        if len(targets) > 1 or split(value):  # one assignment may change what the next one reads
            if isinstance(targets[0], ast.Tuple) and len(targets) == 1 and not _starred(targets[0]):
                pairs = zip(targets[0].elts, self.items(value), strict=True)
                value = [self.keep(item, _name_of(target)) for target, item in pairs]
            value = self.keep(value, _name_of(targets[0]))
        for target in targets:
            self._assign(target, value)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._scope.names[name] = self.keep(value, name)
            case ast.Tuple(parts) | ast.List(parts):
                items = self.items(value)
                for i in _starred(target):
                    end = len(items) - (len(parts) - i - 1)
                    items[i:end] = [items[i:end]]
                for part, item in zip(parts, items, strict=True):
                    self._assign(part.value if isinstance(part, ast.Starred) else part, item)
            case ast.Attribute(owner, name) if not is_record(type(record := content(self._value(owner)))):
                self.store(record, name, value)
            case ast.Attribute(ast.Subscript(ast.Name(name) as whole, index), field):  # of a record in a list
                items, key = self.items(self._value(whole)), self._value(index)
                items[key] = replace(content(items[key]), **{field: value})
                self._scope.names[name] = self.keep(items, name)
            case ast.Subscript(whole, index):
                holder, key = content(self._value(whole)), self._value(index)
                if self._is_fresh(holder):
                    holder[key] = self.keep(value)
                elif isinstance(holder, list) and isinstance(whole, ast.Attribute):
                    (changed := list(holder))[key] = value
                    self._assign(whole, changed)
                else:
                    self.call(holder.__setitem__, key, value)
            case _:
                raise Untranslatable("this assignment would change only a copy")

    def store(self, owner: Any, name: str, value: Any) -> Any:
        """Assign an attribute, and return what stands for it from now on."""
        if (key := (id(owner), name)) in self.fixed:
            return self.fixed[key]
        if isinstance(owner, Value | Maybe) or split(owner):
            raise Untranslatable(f".{name} is assigned in a copy")
        if isinstance(value, State):
            for field in value.__dataclass_fields__:  # type: ignore[attr-defined]
                self.store(getattr(owner, name), field, getattr(value, field))
            return getattr(owner, name)
        if key not in self._slots:
            label = self._labels.get(id(owner)) or re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(owner).__name__).lower()
            first = getattr(owner, name)
            self._slots[key] = _Slot(owner, self._field_names.new(f"{label}_{name}"), first, UNSET, {})
        slot = self._slots[key]

        def join(path: str, like: Value, values: list[Any]) -> Value:
            first, _, new = values
            field = replace(like, code=f"s->law.{re.sub(r'[^A-Za-z0-9]', '_', path)}")
            slot.fields[path] = field, 0.0 if first is UNSET else first
            if not (new is UNSET or same(field, new)):
                self.lines.append(f"{field.code} = {self.program.code(new)};")
            return field

        before = slot.value
        slot.value = merged([slot.initial, before, value], join, slot.name, stored=True)
        self._grown |= value is not UNSET and _shape(before) != _shape(slot.value)
        return slot.value

    # Expressions

    def _test(self, node: ast.expr) -> Any:
        match node:
            case ast.BoolOp(sign, [first, *rest]) if rest:
                more = partial(self._test, ast.BoolOp(sign, rest) if len(rest) > 1 else rest[0])
                arms = (more, lambda: False) if isinstance(sign, ast.And) else (lambda: True, more)
                return self.fork(self._test(first), *arms)
        return self.truth(self._value(node))

    def _values(self, nodes: Sequence[ast.expr]) -> list[Any]:
        values: list[Any] = []
        for node in nodes:
            start = len(self.lines)
            more = self.items(self._value(node.value)) if isinstance(node, ast.Starred) else [self._value(node)]
            if len(self.lines) > start:  # these statements may change the state that the earlier values read
                with self._into(earlier := list[Any]()):
                    values = [self.keep(value) for value in values]
                self.lines[start:start] = earlier
            values += more
        return values

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                value = self._scope.names[name] if name in self._scope.names else self._scope.outer[name]
                if isinstance(value, Untranslatable):
                    raise value
                return value
            case ast.NamedExpr(target, given):
                self._assign(target, self._value(given))
                return self._value(target)
            case ast.Attribute(owner, name):
                return self.attribute(self._value(owner), name)
            case ast.Subscript(whole, index):
                holder, key = self._values([whole, index])
                if isinstance(key, Value) and key.kind != SYMBOL:
                    raise Untranslatable("an index changes")
                return self.each_option(key, lambda option: content(holder)[option])
            case ast.Slice():
                return slice(*(part and self._value(part) for part in (node.lower, node.upper, node.step)))
            case ast.Tuple(parts):
                return tuple(self._values(parts))
            case ast.List(parts):
                return self.fresh(self._values(parts))
            case ast.Dict(keys, parts):
                made: dict[Any, Any] = {}
                for own, part in zip(keys, self._values(parts), strict=True):
                    made |= {self._value(own): part} if own else part
                return self.fresh(made)
            case ast.ListComp(item, loops) | ast.GeneratorExp(item, loops):
                pairs = self._comprehension(item, loops)
                if any(isinstance(there, Value) for there, _ in pairs):
                    return Filtered(pairs)
                return self.fresh([value for _, value in pairs])
            case ast.DictComp(own, item, loops):
                return self.fresh(dict(self.items(self._value(ast.ListComp(ast.Tuple([own, item]), loops)))))
            case ast.JoinedStr(parts):
                return self._text(parts, "")
            case ast.UnaryOp(ast.Not(), operand):
                return negated(self._test(operand))
            case ast.UnaryOp(ast.USub(), operand):
                return -content(self._value(operand))
            case ast.BinOp(left, sign, right):
                return self._arithmetic(type(sign), *map(content, self._values([left, right])))
            case ast.BoolOp(sign, [first, *rest]):
                value = self.keep(self._value(first))
                more = partial(self._value, ast.BoolOp(sign, rest) if len(rest) > 1 else rest[0])
                arms = (more, lambda: value) if isinstance(sign, ast.And) else (lambda: content(value), more)
                return self.fork(self.truth(value), *arms)
            case ast.Compare(left, signs, others):
                values = self._values([left, *others])
                return both(*(self._compare(type(sign), *values[i : i + 2]) for i, sign in enumerate(signs)))
            case ast.IfExp(test, then, otherwise):
                return self._if(test, partial(self._value, then), partial(self._value, otherwise))
            case ast.Lambda():
                return partial(self._closure, node, self._scope)
            case ast.Call(ast.Name("super"), []):
                return super(self._scope.outer["__class__"], next(iter(self._scope.names.values())))
            case ast.Call(named, given, keywords):
                callee, *values = self._values([named, *given, *(each.value for each in keywords)])
                count, by_name = len(values) - len(keywords), dict[str, Any]()
                for keyword, value in zip(keywords, values[count:], strict=True):
                    by_name |= {keyword.arg: value} if keyword.arg else value
                return self.call(callee, *values[:count], **by_name)
        raise Untranslatable(f"there is no C for this {type(node).__name__}")

    def _arithmetic(self, sign: type, left: Any, right: Any) -> Any:
        if isinstance(left, Value) or isinstance(right, Value):
            if sign in (ast.BitOr, ast.BitAnd) and kind_of(left) == kind_of(right) == FLAG:
                return (either if sign is ast.BitOr else both)(left, right)
            if sign is ast.FloorDiv:
                return function("floor", left / right)
            if any(isinstance(side, Value) and side.kind == SYMBOL for side in (left, right)):
                return self.each_option(left, lambda a: self.each_option(right, partial(_ARITHMETIC[sign], a)))
        return self.fresh(_ARITHMETIC[sign](left, right))

    def _compare(self, sign: type, left: Any, right: Any) -> Any:
        if sign in _ORDERINGS:
            left, right, (text, compare) = content(left), content(right), _ORDERINGS[sign]
            if not varies([left, right]):
                return compare(left, right)
            return Value(f"{code(left, SUM)} {text} {code(right, SUM)}", FLAG, COMPARISON)
        if sign not in (ast.In, ast.NotIn):
            found = self.equal(left, right, identical=sign in (ast.Is, ast.IsNot))
        elif isinstance(right, list | tuple | dict | set | frozenset):
            found = either(*(self.equal(left, item) for item in right))
        else:
            found = self.call(right.__contains__, left)
        return found if sign in (ast.Eq, ast.Is, ast.In) else negated(found)

    def _choice(self, condition: Value, like: Value, yes: Any, no: Any) -> Any:
        if yes is UNSET or no is UNSET:
            return no if yes is UNSET else yes
        if like.kind == FLAG and not isinstance(no, Value):
            return either(negated(condition), yes) if no else both(condition, yes)
        if like.kind == FLAG and not isinstance(yes, Value):
            return either(condition, no) if yes else both(negated(condition), no)
        texts = [code(x, SUM) if isinstance(x, Value) else self.program.code(x) for x in (yes, no)]
        return replace(like, code=f"{code(condition, ATOM)} ? {texts[0]} : {texts[1]}", rank=CHOICE)

    def _comprehension(self, item: ast.expr, loops: Sequence[ast.comprehension]) -> list[tuple[Any, Any]]:
        loop, *inner = loops
        own = {node.id for node in ast.walk(loop.target) if isinstance(node, ast.Name)}
        shadowed, pairs = {name: x for name, x in self._scope.names.items() if name in own}, []
        for each in self.keep(self.items(self._value(loop.iter)), "item"):
            self._assign(loop.target, each)
            there = self.keep(both(*map(self._test, loop.ifs)), "there")
            if inner:
                pairs += self._comprehension(item, inner) if there else []
            elif (value := self.fork(there, partial(self._value, item), lambda: UNSET)) is not UNSET:
                pairs.append((there, self.keep(value, "item")))
        for name in own:
            self._scope.names.pop(name, None)
        self._scope.names |= shadowed
        return pairs

    def _text(self, parts: Sequence[ast.expr], before: str) -> Any:
        if not parts:
            return before
        part = parts[0]
        value = self._value(part.value if isinstance(part, ast.FormattedValue) else part)
        spec = self._value(part.format_spec) if isinstance(part, ast.FormattedValue) and part.format_spec else ""
        if kind_of(value) != SYMBOL:
            return self._text(parts[1:], before + format(value, spec))
        return self.each_option(value, lambda option: self._text(parts[1:], before + format(option, spec)))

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
    def _within(self, scope: _Scope) -> Iterator[None]:
        before, self._scope = self._scope, scope
        try:
            yield
        finally:
            self._scope = before

    @contextmanager
    def _placed(self, node: ast.stmt) -> Iterator[None]:
        try:
            yield
        except (Untranslatable, ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            owner = self._scope.names.get("self")
            switch = f" Set {owner.switch} to false." if isinstance(owner, Part) and owner.switch else ""
            raise WindloopError(
                f"{self._scope.place}, line {node.lineno}, cannot be exported: {error}.{switch}"
            ) from error


def _inert(value: Any) -> bool:
    """Whether no update can change it, so that a function of it alone can be called here and now."""
    if isinstance(value, Value):
        return False
    if parts := split(value):
        return all(map(_inert, parts[0].values()))
    constant = Real | str | np.ndarray | np.generic | Path | type | ModuleType | Setup | Limits | Case | Frames
    of_turbine = type(value).__module__.startswith("windloop.controllers.turbine.")
    return value is None or isinstance(value, constant) or of_turbine


def _shape(value: Any) -> Any:
    """Equal for arguments that one C function can serve."""
    if isinstance(value, Value):
        return value.kind, frozenset(map(_shape, value.options))
    if parts := split(value):
        return type(value), tuple((key, _shape(part)) for key, part in parts[0].items())
    return repr(value) if isinstance(value, Real | str) else id(value)


@cache
def _definitions(path: str) -> list[Any]:
    nodes = ast.walk(ast.parse(Path(path).read_bytes()))
    return [node for node in nodes if isinstance(node, ast.FunctionDef | ast.Lambda)]


@cache
def _definition(own: CodeType) -> ast.FunctionDef | ast.Lambda:
    """The innermost one of its name that holds its last instruction. Two lambdas may share a line."""
    end = max((line, column) for _, line, _, column in own.co_positions() if line and column)
    for node in reversed(_definitions(own.co_filename)):
        inside = (node.lineno, node.col_offset) < end <= (node.end_lineno, node.end_col_offset)
        if inside and getattr(node, "name", "<lambda>") == own.co_name:
            return node
    raise Untranslatable(f"the source of {own.co_qualname} cannot be found")


def _scope_of(callee: FunctionType, arguments: Mapping[str, Any]) -> _Scope:
    cells = zip(callee.__code__.co_freevars, callee.__closure__ or (), strict=True)
    outer = vars(builtins) | callee.__globals__ | {name: cell.cell_contents for name, cell in cells}
    return _Scope(dict(arguments), outer, f"{callee.__qualname__} in {Path(callee.__code__.co_filename).name}")


@cache
def _is_short(node: ast.FunctionDef | ast.Lambda) -> bool:
    """Whether it is better written out where it is called."""
    return isinstance(node, ast.Lambda) or (len(node.body) - bool(ast.get_docstring(node)) <= 2 and _returns_last(node))


def _returns_last(node: Any) -> bool:
    return [each for each in ast.walk(node) if isinstance(each, ast.Return)] in ([], node.body[-1:])


@cache
def _continues(node: ast.AST) -> bool:
    inner = (child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.For))
    return isinstance(node, ast.Continue) or any(map(_continues, inner))


def _arms(node: ast.If) -> tuple[list[ast.stmt], list[ast.stmt]]:
    return node.body, node.orelse


def _starred(target: ast.Tuple | ast.List) -> list[int]:
    return [i for i, part in enumerate(target.elts) if isinstance(part, ast.Starred)]


def _name_of(target: ast.expr) -> str:
    return target.id if isinstance(target, ast.Name) else target.attr if isinstance(target, ast.Attribute) else "value"
