"""A quadratic program in a file, to be solved again by itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import sparse

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, atomic, read_bytes
from windloop.bridge.formats import SAVED_SOLVE
from windloop.controllers.systems.arrays import Array

from .qp import DenseQP, Solution

_MATRICES = ("hessian", "constraints")
_VECTORS = ("gradient", "lower", "upper")


@dataclass(frozen=True, eq=False)
class SavedQP:
    """Minimize ½·xᵀHx + fᵀx subject to lower ≤ A·x ≤ upper, where ``names`` says what each row of A is:

        qp = SavedQP.load("results/NREL-5MW.failed-solve-1.npz")
        print(qp.solve().status)

    For PIQP the matrices are SciPy's sparse ones, H is its upper triangle, the first rows are the equalities,
    which are named "dynamics", and the last are the bounds on each variable.
    """

    hessian: Any
    gradient: Array
    constraints: Any
    lower: Array
    upper: Array
    names: list[str]
    solver: Literal["daqp", "piqp"] = "daqp"

    @classmethod
    def of_sparse(cls, p: Any, names: list[str]) -> "SavedQP":
        """From a ``SparseProblem``. ``names`` are those of its inequalities and of its variables' bounds."""
        rows = sparse.vstack([p.A, p.G, sparse.eye(len(p.c))])
        lower, upper = np.concatenate([p.b, p.h_l, p.x_l]), np.concatenate([p.b, p.h_u, p.x_u])
        return cls(p.P, p.c, rows, lower, upper, ["dynamics"] * len(p.b) + names, "piqp")

    def solve(self) -> Solution:
        """With the controller's own solver and settings, from a cold start."""
        if self.solver == "daqp":
            return DenseQP(self.hessian, self.constraints).solve(self.lower, self.upper, self.gradient)
        from .sparse import SparseProblem, SparseQP

        equal, free = self.names.count("dynamics"), len(self.names) - len(self.gradient)
        rows, low, high = self.constraints.tocsr(), self.lower, self.upper
        a, g = rows[:equal].tocsc(), rows[equal:free].tocsc()
        bounds = low[equal:free], high[equal:free], low[free:], high[free:]
        return SparseQP().solve(SparseProblem(self.hessian.tocsc(), self.gradient, a, low[:equal], g, *bounds))

    def save(self, path: StrPath) -> None:
        contents = {name: getattr(self, name) for name in (*_VECTORS, "names", "solver")}
        for name in _MATRICES:
            matrix = sparse.coo_matrix(getattr(self, name))
            contents |= {name: matrix.data, f"{name}_at": np.array([matrix.row, matrix.col])}
        with atomic(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **SAVED_SOLVE.stamped(contents))

    @classmethod
    def load(cls, path: StrPath) -> "SavedQP":
        read_bytes(Path(path), 1)
        try:
            with np.load(path) as stored:
                file = SAVED_SOLVE.migrated(Path(path), {**stored, "format": stored["format"].item()})
                gradient, lower, upper = (file[name] for name in _VECTORS)
                names, solver = file["names"].tolist(), file["solver"].item()
                hessian, constraints = (
                    sparse.csc_matrix((file[name], tuple(file[f"{name}_at"])), (rows, len(gradient)))
                    for name, rows in zip(_MATRICES, (len(gradient), len(lower)), strict=True)
                )
        except WindloopError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy have a dozen kinds between them
            raise WindloopError(f"{path}: this is not a saved solve ({error}). Give a *.failed-solve-N.npz.") from None
        if solver == "daqp":
            hessian, constraints = hessian.toarray(), constraints.toarray()
        return cls(hessian, gradient, constraints, lower, upper, names, solver)
