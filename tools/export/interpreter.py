"""Running Python's statements and expressions, with a ``Value`` for whatever changes."""

import ast
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.design import Part

from .paths import Paths, Scope
from .syntax import arms, continues, is_short, name_of, starred
from .values import (
    COMPARISON,
    FLAG,
    SUM,
    SYMBOL,
    UNSET,
    Filtered,
    Untranslatable,
    Value,
    both,
    code,
    content,
    either,
    function,
    is_record,
    kind_of,
    negated,
    split,
    varies,
)

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Mod: operator.mod, ast.Pow: operator.pow, ast.FloorDiv: operator.floordiv, ast.MatMult: np.dot},
    **{ast.BitOr: operator.or_, ast.BitAnd: operator.and_},
}
_ORDERINGS = {ast.Lt: ("<", operator.lt), ast.LtE: ("<=", operator.le), ast.Gt: (">", operator.gt)}
_ORDERINGS[ast.GtE] = ">=", operator.ge


class _Continued(Exception):
    pass


class Interpreter(Paths, ABC):
    """It knows the syntax. What a call or an attribute means is left to a subclass."""

    @abstractmethod
    def call(self, callee: Any, *arguments: Any, **keywords: Any) -> Any: ...

    @abstractmethod
    def attribute(self, owner: Any, name: str) -> Any: ...

    @abstractmethod
    def store(self, owner: Any, name: str, value: Any) -> Any: ...

    def items(self, values: Any) -> list[Any]:
        if isinstance(values := content(values), Value | Filtered):
            raise Untranslatable("the number of items changes")
        return list(values)

    def _inline(self, node: ast.FunctionDef | ast.Lambda, scope: Scope) -> Any:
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

    # Statements

    def _run(self, statements: Sequence[ast.stmt]) -> None:
        for i, node in enumerate(statements):
            with self._placed(node):
                if isinstance(node, ast.If) and continues(node):  # the rest of the loop's body joins each path
                    self._if(node.test, *(partial(self._turn, [*x, *statements[i + 1 :]]) for x in arms(node)))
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
                self._if(test, *(partial(self._run, arm) for arm in arms(node)))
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
            case ast.FunctionDef(name) if is_short(node):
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

    def _closure(self, node: ast.FunctionDef | ast.Lambda, scope: Scope, *arguments: Any) -> Any:
        names = dict(zip((each.arg for each in node.args.args), arguments, strict=True))
        return self._inline(node, replace(scope, names=scope.names | names))

    def _assign_all(self, targets: Sequence[ast.expr], value: Any) -> None:
        if len(targets) > 1 or split(value):  # one assignment may change what the next one reads
            if isinstance(targets[0], ast.Tuple) and len(targets) == 1 and not starred(targets[0]):
                pairs = zip(targets[0].elts, self.items(value), strict=True)
                value = [self.keep(item, name_of(target)) for target, item in pairs]
            value = self.keep(value, name_of(targets[0]))
        for target in targets:
            self._assign(target, value)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._scope.names[name] = self.keep(value, name)
            case ast.Tuple(parts) | ast.List(parts):
                items = self.items(value)
                for i in starred(target):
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
