"""An optimal control problem, transcribed by direct collocation."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.design import Bound
from windloop.controllers.models.nonlinear import NonlinearModel, Symbol, column
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array

from .qp import sides

# Two Radau points an interval: third order, and stiff states decay. The second point is the interval's end.
POINTS = 2
SLOPES = np.array([[-2.0, 1.5, 0.5], [2.0, -4.5, 2.5]])  # at each point, from the start and the points
WEIGHTS = np.array([0.75, 0.25])


@dataclass(slots=True)
class Plan(State):
    """States indexed [interval, point, state], and inputs indexed [interval, input]. Both are empty for no plan."""

    states: Array
    inputs: Array


class Collocation:
    """Minimize ∫ Σᵢ (signalᵢ / toleranceᵢ)² dt over intervals of ``steps`` seconds, with the inputs held in each.

    A tolerance may depend on the parameters. ``bounds`` hold at each interval's end, on any signal. A soft one
    costs (its largest excess / slack)². Only a state whose rate is an input can have its rate bounded.
    """

    def __init__(
        self,
        model: NonlinearModel,
        tolerances: Mapping[str, Symbol],
        bounds: Mapping[str, Bound],
        steps: Sequence[float],
    ) -> None:
        if not len(steps) or min(steps) <= 0:
            raise WindloopError("collocation needs one or more positive steps.")
        if free := [name for name in model.inputs if name not in tolerances]:
            raise WindloopError(f"the input '{free[0]}' has no tolerance, so it would cost nothing. Give it one.")
        self.steps, symbols = np.array(steps, float), model.symbols
        self.slacks = [(name, b.slack) for name, b in bounds.items() if b.slack]
        self.names: list[str] = []
        signals, rows = [], []
        for name, signal, b in [*((name, name, b) for name, b in bounds.items()), *_rate_bounds(model, bounds)]:
            size = b.slack or (b.high - b.low if 0 < b.high - b.low < math.inf else 1.0)
            for low, high, sign in sides(b.low, b.high, soft=bool(b.slack)):
                self.names.append(name)
                signals.append(model.signals([signal]) / size)
                rows.append([low / size, high / size, *(-sign * (name == soft) for soft, _ in self.slacks)])
        table = np.array(rows, float).reshape(len(rows), 2 + len(self.slacks))
        self.lower, self.upper, self.softness = table[:, 0], table[:, 1], table[:, 2:]
        residual, bounded = model.signals(tolerances) / column(tolerances.values()), column(signals)
        self.point = casadi.Function("point", symbols, [model.derivative, residual, bounded])
        """From (x, u, p) to the rate, the cost's residuals and the bounded signals, both scaled."""

    def resting(self, x: Array) -> Plan:
        return Plan(np.tile(x, (len(self.steps), POINTS, 1)), np.zeros((len(self.steps), self.point.numel_in(1))))


def _rate_bounds(model: NonlinearModel, bounds: Mapping[str, Bound]) -> Iterator[tuple[str, str, Bound]]:
    for name, bound in bounds.items():
        if bound.rate < math.inf:
            if (driver := str(model.rates.get(name))) not in model.inputs:
                raise WindloopError(f"the rate of '{name}' is bounded, so it must be an input. Make it one.")
            yield f"{name}_rate", driver, Bound(-bound.rate, bound.rate)
