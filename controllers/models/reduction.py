"""Model reduction: by balancing, as in Ibraheem's multi-rotor thesis (2020), or to chosen physical states."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import block_diag, matrix_balance, schur, solve_continuous_lyapunov, solve_sylvester

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel, positions


@dataclass(frozen=True, eq=False)
class Reduction:
    """The reduced model, whose state is ``projection @ x``.

    At no frequency does the error of the (scaled) response exceed ``error_bound``, which is twice the sum of
    the Hankel singular values left out. The first ``kept_unstable`` states are the marginal and unstable modes.
    """

    model: LinearModel
    hankel_values: Array
    error_bound: float
    kept_unstable: int
    projection: Array


def reduce(
    model: LinearModel,
    order: int | None = None,
    *,
    tolerance: float | None = None,
    method: Literal["truncate", "match_dc"] = "truncate",
    scales: Mapping[str, float] | None = None,
    margin: float = 1e-6,
) -> Reduction:
    """Keep ``order`` states, or the fewest whose error bound is within ``tolerance``.

    "truncate" is best at high frequency, and "match_dc" keeps the steady gain exact. ``scales`` gives typical
    sizes of inputs and outputs, so that newton-metres do not outweigh radians. Modes that decay slower than
    ``margin`` (1/s) are always kept.

    Examples:
        >>> from windloop.controllers.turbine import Turbine, collective_model
        >>> turbine = Turbine()
        >>> model = collective_model(turbine, turbine.operating_point(16))
        >>> plant = model.select(inputs=["pitch"], outputs=["rotor_speed"])
        >>> reduce(plant, 4, method="match_dc").model
        LinearModel(4 states, 1 inputs, 1 outputs)
    """
    if model.dt or (order is None) == (tolerance is None) or method not in ("truncate", "match_dc"):
        raise WindloopError("reduce takes a continuous model, either order or tolerance, and truncate or match_dc.")
    positions(scales or {}, [*model.inputs, *model.outputs], "input or output")
    of_u, of_y = (
        np.array([(scales or {}).get(name, 1.0) for name in names]) for names in (model.inputs, model.outputs)
    )

    right, left, unstable = _separate(model.a, margin)
    a, b, c = (
        left[unstable:] @ model.a @ right[:, unstable:],
        left[unstable:] @ model.b * of_u,
        model.c @ right[:, unstable:] / of_y[:, None],
    )
    reach, see = _gramian_root(a, b), _gramian_root(a.T, c.T)
    u, hankel, vt = np.linalg.svd(see.T @ reach)
    bounds = 2 * np.append(np.cumsum(hankel[::-1])[::-1], 0)
    minimal = int((hankel > 1e-12 * hankel.max(initial=0)).sum())  # beyond these, balancing divides by zero
    if order is None:
        if not (tolerance or 0) > 0:
            raise WindloopError(f"the tolerance is {tolerance}. Give a positive one.")
        kept = int(np.argmax(bounds <= tolerance))
    elif unstable <= order <= len(model.states):
        kept = order - unstable
    else:
        raise WindloopError(
            f"the order must be from {unstable} (the marginal and unstable modes) to {len(model.states)}, not {order}."
        )
    kept, weight = min(kept, minimal), hankel[:minimal] ** -0.5
    right = np.hstack([right[:, :unstable], right[:, unstable:] @ reach @ vt[:minimal].T * weight])
    left = np.vstack([left[:unstable], weight[:, None] * u[:, :minimal].T @ see.T @ left[unstable:]])
    names = [*(f"unstable_{i + 1}" for i in range(unstable)), *(f"balanced_{i + 1}" for i in range(minimal))]
    a = left @ model.a @ right
    a = block_diag(a[:unstable, :unstable], a[unstable:, unstable:])
    balanced = replace(model, a=a, b=left @ model.b, c=model.c @ right, states=names, x0=left @ np.nan_to_num(model.x0))
    dropped = names[unstable + kept :]
    reduced = balanced.residualize(dropped) if method == "match_dc" else balanced.drop(states=dropped)
    return Reduction(reduced, hankel, float(bounds[kept]), unstable, left[: unstable + kept])


def condense(model: LinearModel, states: Iterable[str], chains: Iterable[Iterable[str]] = ()) -> LinearModel:
    """Remove states, and keep the others' modes exactly, with their meaning and every steady gain.

    ``residualize`` sets the removed states' rates to zero, which loses the inertia that they stand for. Here they move
    with the kept states as they do in the kept modes, so water adds to each mode the mass of that mode's frequency.

    Each of ``chains`` names states that move as one structure, such as a tower and its foundation in one direction.
    No one of them has a mode of its own, so those that are kept get the slowest modes of the chain.
    """
    gone = positions(states, model.states, "state")
    static = model.residualize([model.states[i] for i in gone])
    kept = positions(static.states, model.states, "state")
    balanced, (scale, _) = matrix_balance(model.a, permute=False, separate=True)
    poles, vectors = np.linalg.eig(balanced)
    participation = abs(vectors * np.linalg.inv(vectors).T)
    participation /= participation.sum(axis=0)
    share = participation[kept].sum(axis=0)
    # A mass that carries another of like size shares two modes with it, and the slower is the one to keep.
    share[(share > 0.25) & (share < 0.75)] = 0.5
    for chain in chains:
        links = positions(chain, model.states, "state")
        own = np.argsort(-participation[links].sum(axis=0))[: len(links)]
        share[own[np.argsort(abs(poles[own]))]] = np.arange(len(own)) < len({*links} & {*kept})
    chosen: list[int] = []
    for i in np.lexsort((abs(poles), -share)).tolist():
        if poles[i].imag < 0:
            continue
        mode = [i, i + 1] if poles[i].imag else [i]  # LAPACK puts the conjugate next
        if len(chosen) + len(mode) <= len(kept):
            chosen += mode
    shapes = vectors[:, chosen]
    if model.dt or len(chosen) < len(kept) or np.linalg.cond(shapes[kept]) > 1e10:
        raise WindloopError("the states to keep have no modes of their own, or the model is not continuous.")
    follow = (shapes[gone] @ np.linalg.inv(shapes[kept])).real * scale[gone, None] / scale[kept]
    lag = np.linalg.solve(model.a[np.ix_(gone, gone)], follow)  # from the kept states' rates to the removed states
    inertia = np.eye(len(kept)) - model.a[np.ix_(kept, gone)] @ lag
    a, b, seen = np.linalg.solve(inertia, static.a), np.linalg.solve(inertia, static.b), model.c[:, gone] @ lag
    return replace(static, a=a, b=b, c=static.c + seen @ a, d=static.d + seen @ b)


def _separate(a: Array, margin: float) -> tuple[Array, Array, int]:
    """A change of basis, and its inverse, that splits A into a marginal or unstable block and a stable one."""
    a, scale = matrix_balance(a, permute=False)
    form, basis, count = schur(a, sort=lambda real, imaginary: real > -margin)
    coupling = np.zeros_like(a)
    if 0 < count < len(a):
        coupling[:count, count:] = solve_sylvester(form[:count, :count], -form[count:, count:], -form[:count, count:])
    identity = np.eye(len(a))
    return scale @ basis @ (identity + coupling), (identity - coupling) @ basis.T / np.diag(scale), count


def _gramian_root(a: Array, b: Array) -> Array:
    """By eigenvalues, since a Gramian is singular when a mode is out of reach, and Cholesky's method then fails."""
    values, vectors = np.linalg.eigh(solve_continuous_lyapunov(a, -b @ b.T) if len(a) else a)
    return vectors * np.sqrt(np.maximum(values, 0))
