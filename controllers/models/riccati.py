"""The discrete algebraic Riccati equation."""

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array


def solve_riccati(a: Array, b: Array, q: Array, r: Array) -> Array:
    """P = AᵀPA − AᵀPB(R + BᵀPB)⁻¹BᵀPA + Q, by doubling the horizon until P stops changing.

    SciPy's Schur method refuses modes on the unit circle that the cost does not see. A filter has those:
    the commands and set-points, which it knows exactly.
    """
    g, p, identity = b @ np.linalg.solve(r, b.T), q, np.eye(len(a))
    with np.errstate(all="ignore"):
        for doublings in range(40):
            both = np.linalg.solve(identity + g @ p, np.hstack([a, g]))
            closed, spread = both[:, : len(a)], both[:, len(a) :]
            step = a.T @ p @ closed
            a, g, p = a @ closed, g + a @ spread @ a.T, p + (step + step.T) / 2
            if not np.isfinite(p).all():
                break
            # The known states get round-off as noise in every step, so their floor grows with the horizon.
            if (abs(np.diag(step)) <= 1e-11 * abs(np.diag(p)) + max(1e-20, 1e-23 * 2**doublings)).all():
                return p
    raise WindloopError(
        "the Riccati equation has no solution: a drifting or unstable state cannot be steered, or cannot be "
        "seen by the sensors. Check the model and the weights; a disturbance state needs a discount below 1."
    )
