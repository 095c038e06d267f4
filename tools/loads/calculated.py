"""Channels that are calculated from others, by an expression or a function.

An expression is parsed by ``ast``, and only the nodes below have a meaning. numexpr would hand it to ``eval``.
"""

import ast
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest

from .multiblade import multiblade
from .output import Output
from .text_output import name_and_unit

Formula = str | Callable[[Output], ArrayLike]
Definitions = Mapping[str, Formula] | Iterable[str]

_OPERATORS: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
}
# Each with its number of arguments. NumPy would take one more for the array to write into.
_FUNCTIONS: dict[str, tuple[Any, int]] = {
    **{name: (getattr(np, name), 1) for name in ("abs", "sqrt", "exp", "log", "sign", "mean", "radians", "degrees")},
    **{name: (getattr(np, name), 1) for name in ("sin", "cos", "tan")},
    **{name: (getattr(np, name), 2) for name in ("atan2", "hypot", "minimum", "maximum", "gradient")},
    "where": (np.where, 3),
    "multiblade_cos": (lambda azimuth, *blades: multiblade(azimuth, blades)[1], 4),
    "multiblade_sin": (lambda azimuth, *blades: multiblade(azimuth, blades)[2], 4),
}


def parse_definitions(given: Definitions) -> dict[str, Formula]:
    """From a mapping, or from texts such as ``Stress (MPa)=TwrBsMyt/970``."""
    if isinstance(given, Mapping):
        return dict(given)
    found: dict[str, Formula] = {}
    for text in [given] if isinstance(given, str) else given:
        label, _, expression = (part.strip() for part in text.partition("="))
        if not expression or label in found:
            raise WindloopError(f"channel '{text}': give each name once, as in 'Sum=RootMyb1+RootMyb2'.")
        found[label] = expression
    return found


def calculate(output: Output, define: Definitions) -> Output:
    """A copy with more channels. Each is an expression of those before it, or a function of the output.

    A name may have its unit beside it, in brackets.

    Examples:
        >>> calculate(output, {"Resultant (kN-m)": "hypot(RootMxb1, RootMyb1)"})  # doctest: +SKIP
    """
    for label, formula in parse_definitions(define).items():
        name, unit = name_and_unit(label)
        if not name.isidentifier():
            raise WindloopError(f"'{name}' cannot name a channel. Use letters, digits and _, with a letter first.")
        if name in output:
            raise WindloopError(f"{output.path}: it has a channel '{name}' already. Give the new one another name.")
        where = f"{output.path}: the channel {name}"
        with np.errstate(all="ignore"):
            values = np.asarray(
                _evaluate(formula, output, where) if isinstance(formula, str) else formula(output), float
            )
        if values.shape not in ((), output.time.shape):
            raise WindloopError(f"{where} has the shape {values.shape}. Give {len(output.time)} values, one a step.")
        values = np.broadcast_to(values, output.time.shape)
        if not (finite := np.isfinite(values)).all():
            raise WindloopError(
                f"{where} is NaN or infinite at t = {output.time[np.argmin(finite)]:g} s. Look for a division by zero, "
                "or a negative number under a root."
            )
        output = output.with_channels({name: (unit, values)})
    return output


def _evaluate(expression: str, output: Output, where: str) -> Any:
    def value(node: ast.expr) -> Any:
        """Always floats, so that no power grows without end and comparisons add up as numbers."""
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name("pi"):
                return math.pi
            case ast.Name(name):
                return output[name]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.Compare(left, [test], [right]) if type(test) in _OPERATORS:
                return 1.0 * _OPERATORS[type(test)](value(left), value(right))
            case ast.Call(ast.Name(name), arguments, []):
                if name not in _FUNCTIONS:
                    raise WindloopError(f"{where}: there is no function '{name}'. {suggest(name, _FUNCTIONS)}")
                function, count = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise WindloopError(f"{where}: {name} takes {count} in its brackets, and has {len(arguments)}.")
                return function(*map(value, arguments))
        raise WindloopError(
            f"{where}: '{ast.unparse(node)}' is not understood. Use channels, numbers, + - * / ** % < > and functions."
        )

    try:
        return value(ast.parse(expression.strip(), mode="eval").body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise WindloopError(f"{where}: cannot work out '{expression[:80]}'. Check its brackets and signs.") from None
