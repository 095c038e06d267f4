"""Condensed prediction round the infinite-horizon optimum."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.blocks import NOISE
from windloop.controllers.models.linear import LinearModel, positions

from .riccati import solve_riccati


class Prediction:
    """Minimize Σ γᵏ Σᵢ (signalᵢ / toleranceᵢ)² over an infinite horizon, for a discrete model.

    Inputs are written u = −K·x + c, with K from the Riccati equation. The moves c are held between
    ``knots``, which count steps from now, and are zero after the last. The cost is then exactly
    xᵀPx + |z|², where z is c rescaled: P is the terminal cost, and z is what a QP chooses.
    ``tolerances`` names outputs and inputs; every input but the ``*_noise`` ones needs one.
    """

    def __init__(
        self, model: LinearModel, tolerances: Mapping[str, float], knots: Sequence[int], discount: float = 1.0
    ) -> None:
        if not model.dt or not knots or any(late <= early for early, late in pairwise([0, *knots])):
            raise WindloopError("a prediction needs a discrete model, and knots that rise from 1 or more.")
        self.model = model = model.select(inputs=[name for name in model.inputs if not name.endswith(NOISE)])
        self.knots = np.array([0, *knots])
        if free := [name for name in model.inputs if name not in tolerances]:
            raise WindloopError(f"the input '{free[0]}' has no tolerance, so it would cost nothing. Give it one.")
        a, b, (n, m) = model.a, model.b, model.b.shape
        signals = np.block([[model.c, model.d], [np.zeros((m, n)), np.eye(m)]])
        rows = signals[positions(tolerances, [*model.outputs, *model.inputs], "output or input")]
        rows /= np.array(list(tolerances.values()))[:, None]
        weight = rows.T @ rows
        q, cross, r = weight[:n, :n], weight[n:, :n], weight[n:, n:]
        direct, root = np.linalg.solve(r, cross), np.sqrt(discount)
        self.terminal_cost = p = solve_riccati(root * (a - b @ direct), root * b, q - cross.T @ direct, r)
        curvature = r + discount * b.T @ p @ b
        self.gain = np.linalg.solve(curvature, cross + discount * b.T @ p @ a)

        unit = np.linalg.inv(np.linalg.cholesky(curvature)).T
        closed, self.size = a - b @ self.gain, m * len(knots)
        self._states = [np.eye(n, n + self.size)]  # at each knot, as a map from (x, z)
        for j, (start, end) in enumerate(pairwise(self.knots)):
            move = unit / np.sqrt((discount ** np.arange(start, end)).sum())
            state = self._states[-1]
            for _ in range(start, end):
                state = closed @ state
                state[:, n + m * j : n + m * (j + 1)] += b @ move
            self._states.append(state)
            if j == 0:
                self._first_move = move

    def response(self, outputs: Iterable[str]) -> tuple[Array, Array]:
        """Outputs at now and at each knot are ``free @ x + forced @ z``. Both are indexed [knot, output, :]."""
        seen = self.model.select(outputs=outputs)
        if seen.d.any():
            raise WindloopError("a predicted output depends directly on an input. Make it a state, fed by its rate.")
        both = seen.c @ np.array(self._states)
        return both[..., : len(seen.states)].copy(), both[..., len(seen.states) :].copy()

    def first_input(self, x: Array, z: Array) -> Array:
        return self._first_move @ z[: len(self.gain)] - self.gain @ x
