"""A function's syntax tree, and what the translation asks of it."""

import ast
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

from .values import (
    Untranslatable,
)


@cache
def _definitions(path: str) -> list[Any]:
    nodes = ast.walk(ast.parse(Path(path).read_bytes()))
    return [node for node in nodes if isinstance(node, ast.FunctionDef | ast.Lambda)]


@cache
def definition(own: CodeType) -> ast.FunctionDef | ast.Lambda:
    """The innermost one of its name that holds its last instruction. Two lambdas may share a line."""
    end = max((line, column) for _, line, _, column in own.co_positions() if line and column)
    for node in reversed(_definitions(own.co_filename)):
        inside = (node.lineno, node.col_offset) < end <= (node.end_lineno, node.end_col_offset)
        if inside and getattr(node, "name", "<lambda>") == own.co_name:
            return node
    raise Untranslatable(f"the source of {own.co_qualname} cannot be found")


@cache
def is_short(node: ast.FunctionDef | ast.Lambda) -> bool:
    """Whether it is better written out where it is called."""
    return isinstance(node, ast.Lambda) or (len(node.body) - bool(ast.get_docstring(node)) <= 2 and returns_last(node))


def returns_last(node: Any) -> bool:
    return [each for each in ast.walk(node) if isinstance(each, ast.Return)] in ([], node.body[-1:])


@cache
def continues(node: ast.AST) -> bool:
    inner = (child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.For))
    return isinstance(node, ast.Continue) or any(map(continues, inner))


def arms(node: ast.If) -> tuple[list[ast.stmt], list[ast.stmt]]:
    return node.body, node.orelse


def starred(target: ast.Tuple | ast.List) -> list[int]:
    return [i for i, part in enumerate(target.elts) if isinstance(part, ast.Starred)]


def name_of(target: ast.expr) -> str:
    return target.id if isinstance(target, ast.Name) else target.attr if isinstance(target, ast.Attribute) else "value"
