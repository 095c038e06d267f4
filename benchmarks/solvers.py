"""Candidate solvers on the economic MPC's own QPs, and how solve time grows with the horizon.

    python benchmarks/solvers.py

The QPs are consecutive ones from a run near rated wind, so that a warm start has its best chance.
It needs osqp.
"""

import copy
import math
import time
from collections.abc import Callable

import casadi
import numpy as np
import osqp
from scipy import sparse
from threadpoolctl import threadpool_limits

from windloop.bridge import Case, Measurement
from windloop.bridge.loading import find_class
from windloop.controllers.mpc.sparse import SparseProblem, SparseQP
from windloop.openfast_cases import NREL5MW

Solver = Callable[[SparseProblem], np.ndarray | None]


def problems(horizon: int, count: int = 30) -> list[SparseProblem]:
    controller, found = find_class("economic-mpc")(horizon=horizon, modes=2), []
    controller.case, pitch = Case(NREL5MW), 0.08
    for step in range(4 * (count + 25)):
        t = 0.05 * step
        speed, sway = 1.26 + 0.02 * math.sin(0.3 * t), 0.1 * math.sin(2.1 * t)
        signals = {"rotor_speed": speed, "generator_speed": 97 * speed, "tower_fore_aft_acceleration": sway}
        m = Measurement.of(
            time=t, azimuth=1.26 * t % math.tau, pitch=pitch, root_moment=7.8e6 + 3e5 * math.sin(0.9 * t), **signals
        )
        if not step:
            controller.start(m)
        pitch = controller.step(m).pitch
        found += [copy.deepcopy(controller._sequencer.loop.solver._qp.problem)] * (step % 4 == 0)
    return found[-count:]


def stacked(p: SparseProblem) -> tuple[sparse.csc_matrix, np.ndarray, np.ndarray]:
    return sparse.vstack([p.A, p.G], "csc"), np.append(p.b, p.h_l), np.append(p.b, p.h_u)


def with_piqp(first: SparseProblem) -> Solver:
    qp = SparseQP()
    return lambda p: qp.solve(p).x


def with_osqp(first: SparseProblem) -> Solver:
    def parts(p: SparseProblem) -> tuple[sparse.csc_matrix, np.ndarray, np.ndarray]:
        rows, low, high = stacked(p)
        return sparse.vstack([rows, sparse.eye(len(p.c))], "csc"), np.append(low, p.x_l), np.append(high, p.x_u)

    qp = osqp.OSQP()
    qp.setup(first.P, first.c, *parts(first), verbose=False, eps_abs=1e-4, eps_rel=1e-4, max_iter=20000)

    def solve(p: SparseProblem) -> np.ndarray | None:
        rows, low, high = parts(p)
        qp.update(Px=p.P.data, q=p.c, Ax=rows.data, l=low, u=high)
        result = qp.solve(raise_error=False)
        return result.x if result.info.status == "solved" else None

    return solve


def with_casadi(plugin: str, options: dict) -> Callable[[SparseProblem], Solver]:
    def make(first: SparseProblem) -> Solver:
        def matrices(p: SparseProblem) -> dict[str, casadi.DM]:
            return {"h": casadi.DM((p.P + sparse.triu(p.P, 1).T).tocsc()), "a": casadi.DM(stacked(p)[0])}

        shapes = {key: matrix.sparsity() for key, matrix in matrices(first).items()}
        qp, last = casadi.conic("qp", plugin, shapes, {"error_on_fail": False, **options}), {}

        def solve(p: SparseProblem) -> np.ndarray | None:
            _, low, high = stacked(p)
            out = qp(**matrices(p), g=p.c, lba=low, uba=high, lbx=p.x_l, ubx=p.x_u, **last)
            last.update(x0=out["x"], lam_x0=out["lam_x"], lam_a0=out["lam_a"])
            return out["x"].full().ravel() if qp.stats()["success"] else None

        return solve

    return make


CANDIDATES = {
    "PIQP (interior point)": with_piqp,
    "OSQP, warm": with_osqp,
    "ProxQP, warm": with_casadi("proxqp", {"proxqp": {"backend": "sparse", "eps_abs": 1e-4, "max_iter": 200}}),
    "HiGHS (active set)": with_casadi("highs", {"highs": {"output_flag": False, "time_limit": 1.0}}),
}


def measure(make: Callable[[SparseProblem], Solver], cases: list[SparseProblem]) -> str:
    solve, reference = make(cases[0]), with_piqp(cases[0])
    solve(cases[0])
    seconds, errors = [], []
    for problem in cases[1:]:
        began = time.process_time()
        x = solve(problem)
        seconds.append(time.process_time() - began)
        if x is not None:
            errors.append(abs(x[:2] - reference(problem)[:2]).max())
        if sum(seconds) > 5:
            break
    timing = f"median {1e3 * np.median(seconds):7.1f} ms, worst {1e3 * max(seconds):7.1f} ms"
    return f"{timing}, solved {len(errors)}/{len(seconds)}, first move within {max(errors, default=math.nan):.0e}"


if __name__ == "__main__":
    with threadpool_limits(1):
        papers = problems(100)
        print(f"100 steps, two modes: {len(papers[0].c)} variables")
        for name, candidate in CANDIDATES.items():
            print(f"  {name:<24}{measure(candidate, papers)}", flush=True)
        for steps in (50, 100, 200, 400):
            print(f"PIQP, {steps:3} steps: {measure(with_piqp, problems(steps, 15))}", flush=True)
