"""A prediction, bounds and a QP: one constrained linear MPC."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windloop.controllers.design import Bound
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel

from .activity import DenseMPC
from .prediction import Prediction
from .qp import DenseQP, Solution, sides


@dataclass(frozen=True, eq=False)
class Program:
    """A constrained linear MPC as data. For the state deviation x, followed by any previews:

    minimize |z|²  subject to  lower ≤ rows·(free·x + level) + matrix·z ≤ upper,  then apply  first_move·z − gain·x.

    z is the scaled moves, then the slacks. With no bound active it is zero.
    """

    gain: Array
    first_move: Array
    free: Array
    forced: Array
    level: Array
    """The bounded outputs at now and at each knot are free·x + forced·z + level."""
    rows: Array
    matrix: Array
    lower: Array
    upper: Array
    names: tuple[str, ...]
    """Of each constraint."""
    slacks: tuple[tuple[str, float], ...]
    """The name of each, and the excess that a unit of it allows."""
    bounds: tuple[Bound, ...]
    dt: float

    @classmethod
    def of(cls, prediction: Prediction, bounds: Mapping[str, Bound], labels: Mapping[str, str]) -> "Program":
        dt, limits, count = prediction.model.dt or 0.0, tuple(bounds.values()), len(prediction.knots)
        free, forced = prediction.response(bounds)
        # Each constraint is a combination of the bounded outputs at the knots, scaled to about 1.
        at_knots = np.eye(count * len(limits)).reshape(count, len(limits), -1)
        soft = _slacks(limits, dt * np.diff(prediction.knots), dt)
        names = [labels.get(name, name) for name in bounds]
        constraints = []
        for j, steps in enumerate(np.diff(prediction.knots), 1):
            for i, bound in enumerate(limits):
                slack = np.array([unit if i == owner and knot in (j, None) else 0.0 for owner, knot, unit in soft])
                size = bound.slack or (bound.rate * dt if bound.rate < math.inf else 1.0)
                kinds = [(names[i], at_knots[j, i], bound.low, bound.high, size)]
                if (most := bound.rate * dt * steps) < math.inf:
                    change = at_knots[j, i] - at_knots[j - 1, i]
                    kinds.append((f"{names[i]}_rate", change, -most, most, bound.slack or most))
                for name, row, low, high, size in kinds:
                    for lower, upper, sign in sides(low, high, soft=bool(bound.slack)):
                        constraints.append((name, row / size, sign * slack, lower / size, upper / size))
        row_names, *parts = zip(*constraints, strict=True)
        rows, slacks, lowest, highest = map(np.array, parts)
        return cls(
            gain=prediction.gain,
            first_move=prediction.first_move,
            free=free.reshape(count * len(limits), -1),
            forced=forced,
            level=np.tile(prediction.model.select(outputs=bounds).y0, count),
            rows=rows,
            matrix=np.hstack([rows @ forced.reshape(-1, prediction.size), slacks]),
            lower=lowest,
            upper=highest,
            names=row_names,
            slacks=tuple((names[i], unit * (limits[i].slack or 0)) for i, _, unit in soft),
            bounds=limits,
            dt=dt,
        )

    def first_input(self, x: Array, z: Array) -> Array:
        return self.first_move.dot(z[: len(self.gain)]) - self.gain.dot(x)


class LinearMPC(DenseMPC):
    """Bounds hold at the knots, and rates hold on average between them. See ``Prediction`` for the cost.

    Make the first knot 1, so that the input that is applied meets them exactly. Hard bounds belong on
    commands that the inputs set freely; then the QP is always feasible.
    """

    def __init__(
        self,
        model: LinearModel,
        tolerances: Mapping[str, float],
        bounds: Mapping[str, Bound],
        knots: Sequence[int],
        discount: float = 1.0,
        preview: int = 0,
        *,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """``labels`` gives the name that a bound is reported under, if it is not its signal's."""
        self.prediction = Prediction(model, tolerances, knots, discount, preview)
        self._prepare(Program.of(self.prediction, bounds, labels or {}))

    @classmethod
    def running(cls, program: Program) -> "LinearMPC":
        mpc = cls.__new__(cls)
        mpc._prepare(program)
        return mpc

    def _prepare(self, program: Program) -> None:
        self.program, self._size = program, program.forced.shape[-1]
        qp = DenseQP(np.eye(program.matrix.shape[1]), program.matrix.copy())
        super().__init__(qp, program.names, program.slacks)

    def solve(self, x: Array, mix: Array | None = None) -> Solution:
        """The input to apply now, as a deviation, for the state deviation ``x``.

        ``mix``, indexed [now and each knot, bound, output], makes each bound apply to a combination of the
        bounded outputs that changes along the horizon, as a blade's pitch does with azimuth.
        """
        program, size = self.program, self._size
        outputs = program.free.dot(x) + program.level
        if mix is not None:
            outputs = (mix @ outputs.reshape(len(mix), -1, 1)).ravel()
        free = program.rows.dot(outputs)
        lower, upper, matrix = program.lower - free, program.upper - free, None
        if mix is not None and not self.qp.is_free(lower, upper):
            matrix = program.matrix.copy()
            matrix[:, :size] = program.rows @ (mix @ program.forced).reshape(-1, size)
        z, status, seconds, iterations = self.qp.solve(lower, upper, constraints=matrix)
        self._slacks = None if z is None or self.qp.multipliers is None else z[size:]
        return Solution(None if z is None else program.first_input(x, z), status, seconds, iterations)

    def clipped(self, x: Array, mix: Array | None = None) -> Array:
        """The input of the same feedback without a QP: the commands are cut to their hard bounds, and that is all."""
        program = self.program
        count, moves = len(program.bounds), len(program.gain)
        hard = {i: (b.low, b.high, b.rate * program.dt) for i, b in enumerate(program.bounds) if not b.slack}
        frames = (np.stack([np.eye(count)] * 2) if mix is None else mix[:2])[:, list(hard)]
        now, then = (frames @ (program.free.dot(x) + program.level).reshape(-1, count, 1)[:2])[..., 0]
        low, high, step = np.array(list(hard.values())).T
        change = then.clip(now - step, now + step).clip(low, high) - then
        return program.first_input(x, np.linalg.lstsq(frames[1] @ program.forced[1, :, :moves], change, 1e-12)[0])


def _slacks(limits: Sequence[Bound], intervals: Array, dt: float) -> list[tuple[int, int | None, float]]:
    """Each slack's bound, its knot or None for all, and the excess that a unit of it allows, in the bound's slacks."""
    found: list[tuple[int, int | None, float]] = []
    for i, bound in enumerate(limits):
        if bound.slack and bound.recovery == math.inf:
            found.append((i, None, math.sqrt(dt)))
        elif bound.slack:
            found += [(i, j, math.sqrt(dt * bound.recovery / seconds)) for j, seconds in enumerate(intervals, 1)]
    return found
