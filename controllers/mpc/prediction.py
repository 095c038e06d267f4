"""Condensed prediction round the infinite-horizon optimum."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.models.blocks import NOISE, PREVIEW
from windloop.controllers.models.riccati import solve_riccati
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel, positions


class Prediction:
    """Minimize Σ γᵏ Σᵢ (signalᵢ / toleranceᵢ)² over an infinite horizon, for a discrete model.

    Inputs are written u = −K·x + c, with K from the Riccati equation. The moves c are held between
    ``knots``, which count steps from now, and are zero after the last. The cost is then exactly
    xᵀPx + |z|², where z is c rescaled: P is the terminal cost, and z is what a QP chooses.
    ``tolerances`` names outputs and inputs; every input but the ``*_noise`` ones needs one.

    Inputs named ``*_preview`` are disturbances known ``preview`` steps ahead, and zero after that. Wherever a
    state x is asked for, their values then follow it, step by step, and K feeds them forward.
    """

    def __init__(
        self,
        model: LinearModel,
        tolerances: Mapping[str, float],
        knots: Sequence[int],
        discount: float = 1.0,
        preview: int = 0,
    ) -> None:
        if not model.dt or not knots or any(late <= early for early, late in pairwise([0, *knots])):
            raise WindloopError("a prediction needs a discrete model, and knots that rise from 1 or more.")
        known = model.select(inputs=[name for name in model.inputs if name.endswith(PREVIEW)])
        if known.d.any():
            raise WindloopError("an output depends directly on a previewed input. Put a lag between them.")
        self.model = model = model.select(inputs=[n for n in model.inputs if not n.endswith((NOISE, PREVIEW))])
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
        feedback = np.linalg.solve(curvature, cross + discount * b.T @ p @ a)
        closed = a - b @ feedback

        costate, forward = discount * p @ known.b, np.zeros((m, 0))
        for _ in range(preview):
            forward = np.hstack([forward, np.linalg.solve(curvature, b.T @ costate)])
            costate = discount * closed.T @ costate
        self.gain = np.hstack([feedback, forward])
        ahead, width = forward.shape[1], len(known.inputs)
        by_preview = -b @ forward + known.b @ np.eye(width, ahead)  # the next state, per unit of each previewed value

        unit, self.size = np.linalg.inv(np.linalg.cholesky(curvature)).T, m * len(knots)
        state = np.eye(n, n + ahead + self.size)
        self._states = [state]  # at now and each knot, as a map from (x, z)
        for j, (start, end) in enumerate(pairwise(self.knots)):
            move = unit / np.sqrt((discount ** np.arange(start, end)).sum())
            for k in range(start, end):
                state, gone = closed @ state, min(k * width, ahead)
                state[:, n + gone : n + ahead] += by_preview[:, : ahead - gone]
                state[:, n + ahead + m * j : n + ahead + m * (j + 1)] += b @ move
            self._states.append(state)
            if j == 0:
                self.first_move = move

    def response(self, outputs: Iterable[str]) -> tuple[Array, Array]:
        """Outputs at now and at each knot are ``free @ x + forced @ z``. Both are indexed [knot, output, :]."""
        seen = self.model.select(outputs=outputs)
        if seen.d.any():
            raise WindloopError("a predicted output depends directly on an input. Make it a state, fed by its rate.")
        both = seen.c @ np.array(self._states)
        return both[..., : -self.size].copy(), both[..., -self.size :].copy()

    def first_input(self, x: Array, z: Array) -> Array:
        return self.first_move.dot(z[: len(self.gain)]) - self.gain.dot(x)
