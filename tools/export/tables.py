"""A ``Design`` as C tables, in the form that ``c/mpc.h`` declares."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from windloop.bridge import WindloopError
from windloop.controllers.estimation.kalman import KalmanFilter
from windloop.controllers.estimation.scheduled import HYSTERESIS, ScheduledKalman
from windloop.controllers.mpc.linear_mpc import Program
from windloop.controllers.mpc.tracking import TrackingQP
from windloop.controllers.systems.arrays import Array

from .values import code

_NOTHING = 1e-100  # under which an entry is zero, lest products fall to the slow subnormal numbers


class Tables:
    """``sizes`` are the header's macros, and ``text`` is the body of ``design.c``. Equal tables are written once."""

    def __init__(self, estimator: ScheduledKalman, solver: TrackingQP, signals: Sequence[int]) -> None:
        self._names, self._parts = dict[str, str](), list[str]()
        nodes, programs, entries = estimator.nodes, solver.programs, []
        if len({program.forced.shape for program in programs}) > 1:
            raise WindloopError("a feature's bounds differ in number between wind speeds. Declare the same at each.")
        rows = [_hard_bounds(program) if solver.clip_only else _rows(program) for program in programs]
        for node, program, own in zip(nodes, programs, rows, strict=True):
            kalman, model = node.filter, node.model
            matrices = {
                **{"a": kalman._a, "b": kalman._b, "c": kalman._c, "signals": model.c[list(signals)]},
                **{"gain": program.gain, "first_move": program.first_move, "free": program.free},
                "forced": program.forced.reshape(len(program.free), -1),
            }
            vectors = {"x0": model.x0, "y0": kalman._y0, "signal_levels": model.y0[list(signals)]}
            vectors |= {"root": _root(kalman).T, "level": program.level}
            fields = {"wind": code(node.winds[0]), "row_count": str(len(own)), "slack_count": str(len(program.slacks))}
            fields |= {name: self._matrix(matrix) for name, matrix in matrices.items()}
            fields |= {name: self._numbers(values) for name, values in vectors.items()}
            fields["rows"] = self._table("windloop_row", [f"{{{', '.join(row)}}}" for row in own], 1)
            entries.append("    {" + ",\n     ".join(f".{name} = {text}" for name, text in fields.items()) + "}")
        self._parts.append("const windloop_node windloop_nodes[] = {\n" + ",\n".join(entries) + "\n};")
        self._parts.append(f"const double windloop_times[] = {{{', '.join(map(code, solver._times))}}};")
        self.text, (times, bounds, moves) = "\n".join(self._parts), programs[0].forced.shape
        self.sizes = {
            **{"NODES": len(nodes), "STATES": len(estimator.states), "SENSORS": len(estimator.sensors)},
            **{"MOVES": len(estimator.moves), "PREVIEWED": len(estimator.previewed)},
            **{"PREVIEW_STEPS": estimator.preview_steps, "TIMES": times, "BOUNDS": bounds, "PLANNED": moves},
            **{"TRIPLETS": solver._triplets, "ROWS": max(map(len, rows))},
            "VARIABLES": max(program.matrix.shape[1] for program in programs),
            **{"CLIP_ONLY": int(solver.clip_only), "HYSTERESIS": HYSTERESIS},
        }

    def _matrix(self, matrix: Array) -> str:
        """Each row from its first entry that is not zero to its last."""
        values, spans = list[float](), []
        for row in matrix if len(matrix) else np.zeros((1, 1)):
            used = np.flatnonzero(abs(row) > _NOTHING)
            first, end = (used[0], used[-1] + 1) if len(used) else (0, 0)
            spans.append(f"{{{len(values)}, {first}, {end - first}}}")
            values += row[first:end].tolist()
        return f"{{{self._numbers(np.array(values))}, {self._table('windloop_span', spans, 7)}}}"

    def _numbers(self, values: Array) -> str:
        if not np.isfinite(values).all():
            raise WindloopError("the design has a number that is not finite. Check the settings.")
        texts = [repr(x) if abs(x) > _NOTHING else "0" for x in values.ravel().tolist()]
        return self._table("double", texts or ["0"], 5)

    def _table(self, kind: str, items: Sequence[str], across: int) -> str:
        text = ",\n".join(",".join(items[i : i + across]) for i in range(0, len(items), across))
        if text not in self._names:
            self._names[text] = f"table_{len(self._names) + 1}"
            self._parts.append(f"static const {kind} {self._names[text]}[] = {{\n{text}\n}};")
        return self._names[text]


def _root(kalman: KalmanFilter) -> Array:
    """[S^½; P·Cᵀ·S^-ᵀ/²], for the covariances S of the innovation and P of the prediction."""
    seen = kalman._c @ kalman.covariance
    top = np.linalg.cholesky(seen @ kalman._c.T + kalman._noise)
    return np.vstack([top, solve_triangular(top, seen, lower=True).T])


def _rows(program: Program) -> list[list[str]]:
    """Each is one bounded output at a knot, or its change from the knot before, with a slack or none."""
    found, slacks = [], program.matrix[:, program.forced.shape[-1] :]
    for row, slack, lower, upper in zip(program.rows, slacks, program.lower, program.upper, strict=True):
        (now,), (before,), (which,) = (np.flatnonzero(x).tolist() or [-1] for x in (row > 0, row < 0, slack))
        assert before < 0 or row[before] == -row[now]
        found.append([*map(str, (now, before, which)), *map(code, (row[now], slack.sum(), lower, upper))])
    return found


def _hard_bounds(program: Program) -> list[list[str]]:
    count, hard = len(program.bounds), [(i, bound) for i, bound in enumerate(program.bounds) if not bound.slack]
    if len(hard) > len(program.gain):
        raise WindloopError("with clip_only, export carries no hard bounds but the commands' own. Give them a slack.")
    return [[str(count + i), str(i), "-1", *map(code, (b.rate * program.dt, 0.0, b.low, b.high))] for i, b in hard]
