"""Long-horizon quadratic programs, in which each stage is tied only to the one before."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from windloop.controllers.systems.arrays import Array

from .qp import SOLVED, Solution

_BINDING = 1e-4  # an interior point leaves every multiplier a little above zero


class SparseProblem(NamedTuple):
    """Minimize ½·xᵀPx + cᵀx subject to A·x = b, h_l ≤ G·x ≤ h_u and x_l ≤ x ≤ x_u. P is its upper triangle."""

    P: sparse.csc_matrix
    c: Array
    A: sparse.csc_matrix
    b: Array
    G: sparse.csc_matrix
    h_l: Array
    h_u: Array
    x_l: Array
    x_u: Array


class Pattern:
    """A sparse matrix that repeats a few small dense blocks, refilled without rebuilding its structure.

    ``layout`` places the blocks, given as sparse matrices, into the whole. ``masks`` say where they are non-zero.
    """

    def __init__(self, layout: Any, *masks: Array) -> None:
        starts = np.cumsum([1, *(mask.size for mask in masks)])
        numbered = [
            (start + np.arange(m.size).reshape(m.shape)) * (m != 0) for start, m in zip(starts, masks, strict=False)
        ]
        self._matrix = sparse.csc_matrix(layout(*map(sparse.csr_matrix, numbered)), dtype=float)
        self._matrix.eliminate_zeros()
        self._matrix.sort_indices()
        self._source = self._matrix.data.astype(int) - 1

    def fill(self, *blocks: Array) -> sparse.csc_matrix:
        self._matrix.data = np.concatenate([block.ravel() for block in blocks])[self._source]
        return self._matrix


class SparseQP:
    """PIQP's interior-point method. The ordering, scaling and memory of the first solve are kept for the rest."""

    def __init__(self) -> None:
        self._solver: Any = None

    def solve(self, problem: SparseProblem) -> Solution:
        began, self.problem = perf_counter(), problem
        if not np.isfinite(problem.b.sum() + problem.c.sum() + problem.A.data.sum() + problem.G.data.sum()):
            return Solution(None, "not_finite", perf_counter() - began, 0)
        if self._solver is None:
            self._solver = piqp.SparseSolver()
            settings = self._solver.settings
            settings.max_iter, settings.eps_abs, settings.eps_rel = 60, 1e-6, 1e-6
            settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-5, 1e-6
            settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_cond  # the other forms stall on two tower modes
            self._solver.setup(*problem)
        else:
            self._solver.update(*problem)
        status, result = self._solver.solve(), self._solver.result
        if status == piqp.PIQP_SOLVED:
            return Solution(result.x.copy(), SOLVED, perf_counter() - began, result.info.iter)
        name, iterations, self._solver = status.name.removeprefix("PIQP_").lower(), result.info.iter, None
        return Solution(None, name, perf_counter() - began, iterations)

    def binding(self) -> Array:
        """Which inequalities, and then which variables' bounds, held the last solution."""
        result = self._solver.result
        return np.concatenate([result.z_l + result.z_u, result.z_bl + result.z_bu]) > _BINDING

    def __getstate__(self) -> dict[str, object]:
        """As in ``DenseQP``, the original and the copy both set up afresh."""
        self._solver = None
        return {"_solver": None}
