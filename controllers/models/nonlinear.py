"""Nonlinear state-space models with named signals, written in CasADi."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import positions

from .blocks import NOISE, PREVIEW, Block

Symbol = Any  # casadi.SX, which has no type stubs


class NonlinearModel:
    """ẋ = f(x, u, p) + Σ gᵢ(x, p)·wᵢ, where p is held over a horizon and each wᵢ is white noise of unit intensity.

    Declare the symbols, then give every state its rate:

        model = NonlinearModel()
        speed, brake = model.state("speed"), model.input("brake")
        model.rates["speed"] = -brake * speed**2
        model.noise["speed"] = 0.1
        model.outputs["energy"] = speed**2 / 2
    """

    def __init__(self) -> None:
        self.states: dict[str, Symbol] = {}
        self.inputs: dict[str, Symbol] = {}
        self.parameters: dict[str, Symbol] = {}
        self.rates: dict[str, Symbol] = {}
        self.noise: dict[str, Symbol] = {}
        self.outputs: dict[str, Symbol] = {}
        self._awaited: dict[str, tuple[Symbol, float | None]] = {}

    def state(self, name: str) -> Symbol:
        return self.states.setdefault(name, casadi.SX.sym(name))

    def input(self, name: str) -> Symbol:
        return self.inputs.setdefault(name, casadi.SX.sym(name))

    def parameter(self, name: str) -> Symbol:
        return self.parameters.setdefault(name, casadi.SX.sym(name))

    def signal(self, name: str, default: float | None = None) -> Symbol:
        """Stands for a signal that need not exist yet. ``assemble`` puts the signal, or the default, in its place."""
        return self._awaited.setdefault(name, (casadi.SX.sym(name), default))[0]

    def assemble(
        self, blocks: Iterable[Block], inputs: Iterable[str], drives: Mapping[str, str], outputs: Mapping[str, Symbol]
    ) -> None:
        """Join linear blocks to it by name, as ``connect`` does, but in absolute values.

        ``drives`` adds a parameter to each of these states' rates.
        """
        for name in inputs:
            self.input(name)
        made = list(outputs.items())
        for block in blocks:
            known = [*map(self.state, block.states), *map(self._feed, block.inputs)]
            for i, name in enumerate(block.states):
                self.rates[name] = _dot([*block.a[i], *(block.b[i] if block.inputs else ())], known)
                if noisy := [block.b[i][j] for j, source in enumerate(block.inputs) if source.endswith(NOISE)]:
                    self.noise[name] = casadi.norm_2(column(noisy))
            for i, name in enumerate(block.outputs):
                row = [*(block.c[i] if block.states else ()), *(block.d[i] if block.inputs else ())]
                made.append((name, _dot(row, known)))
        for name, value in made:
            self.outputs[name] = self.outputs.get(name, 0.0) + value
        for name, source in drives.items():
            self.rates[name] += self.parameter(source)

        defaults = {name: default for name, (_, default) in self._awaited.items() if default is not None}
        signals = defaults | self.states | self.inputs | self.outputs
        stand_ins = column(symbol for symbol, _ in self._awaited.values())
        meant = column(list(signals.values())[i] for i in positions(self._awaited, list(signals), "signal"))
        for _ in range(len(self._awaited).bit_length()):
            meant = casadi.substitute(meant, stand_ins, meant)
        if casadi.depends_on(meant, stand_ins):
            raise WindloopError("a signal depends directly on itself. Put a state in the loop.")
        for group in self.rates, self.outputs, self.noise:
            values = casadi.vertsplit(casadi.substitute(column(group.values()), stand_ins, meant))
            group.update(zip(list(group), values, strict=True))

    def _feed(self, name: str) -> Symbol:
        return 0.0 if name.endswith(NOISE) else self.parameter(name) if name.endswith(PREVIEW) else self.signal(name)

    def lag(self, name: str, source: Symbol, time_constant: Symbol) -> Symbol:
        """A new state that follows ``source``."""
        state = self.state(name)
        self.rates[name] = (source - state) / time_constant
        return state

    def integrator(self, name: str, rate: Symbol) -> Symbol:
        self.rates[name] = rate
        return self.state(name)

    @property
    def symbols(self) -> list[Symbol]:
        """The vectors x, u and p."""
        return [column(group.values()) for group in (self.states, self.inputs, self.parameters)]

    @property
    def derivative(self) -> Symbol:
        positions(self.states, list(self.rates), "rate for")
        return column(self.rates[name] for name in self.states)

    def signals(self, names: Iterable[str]) -> Symbol:
        """These states, inputs or outputs, as a vector."""
        known = self.states | self.inputs | self.outputs
        return column(list(known.values())[i] for i in positions(names, list(known), "signal"))


def column(entries: Iterable[Symbol]) -> Symbol:
    return casadi.vertcat(casadi.SX(0, 1), *entries)


def _dot(row: Sequence[Any], values: Sequence[Symbol]) -> Symbol:
    return casadi.dot(column(row), column(values))


class Evaluator:
    """Evaluates expressions at ``count`` points, straight into NumPy arrays indexed [point, row, column].

    CasADi's own call converts every result, which takes longer than the arithmetic. The arrays are reused.
    """

    def __init__(self, symbols: Sequence[Symbol], expressions: Sequence[Symbol], count: int = 1) -> None:
        rowwise = [casadi.densify(casadi.SX(expression).T) for expression in expressions]
        self._function = casadi.Function("point", list(symbols), rowwise, {"cse": True}).map(count)
        self._arguments = [np.zeros((count, symbol.numel())) for symbol in symbols]
        self._results = [np.zeros((count, *expression.shape[::-1])) for expression in rowwise]
        self._bind()

    def __call__(self, *arguments: Array) -> list[Array]:
        for buffer, argument in zip(self._arguments, arguments, strict=True):
            buffer[:] = argument
        self._evaluate()
        return self._results

    def _bind(self) -> None:
        function: Any = self._function
        self._buffer, self._evaluate = function.buffer()
        for bind, arrays in (self._buffer.set_arg, self._arguments), (self._buffer.set_res, self._results):
            for i, array in enumerate(arrays):
                if array.size:
                    bind(i, array.data)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_function", "_arguments", "_results")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()
