"""How long a search takes, and how its optimizer compares with others.

    python benchmarks/tuning.py search [CONTROLLER] [--budget 100] [--time 300] [--jobs 2]
    python benchmarks/tuning.py optimizers [--budget 100] [--problems 4]

``search`` times ``tune`` on the built-in simulator, in two winds, without the confirmation.
``optimizers`` needs optuna and cma. Its stand-ins for a turbine are smooth, with 0.3 % of noise, three limits, a region
that fails, and settings of very unequal effect. Every other one starts outside a limit. The score is the share of the
possible gain that the best candidate within the limits has; none within them scores 0.
"""

import argparse
import os
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize
from threadpoolctl import threadpool_limits

from windloop import tools
from windloop.controllers.systems.arrays import Array
from windloop.tools.tuning.optimizer import Evaluate, search

FAILED = np.full(4, 0.5)  # what an optimizer that must have numbers is told of a failure


class StandIn:
    """The logarithms of a load, of a pitch travel that opposes it, of a speed σ, and of a power that barely moves."""

    def __init__(self, size: int, seed: int) -> None:
        random = np.random.default_rng([size, seed])
        self.start = random.uniform(0.3, 0.7, size)
        self.effect = random.permutation(np.arange(1, size + 1) ** -0.7)
        self.slopes = 0.4 * random.normal(size=(4, size))
        self.slopes[1] -= 0.7 * self.slopes[0]
        self.bends = 0.6 * random.normal(size=(4, size, size)) / np.sqrt(size) + 0.6 * np.eye(size)
        self.edge = random.normal(size=size) / np.sqrt(size)
        self.limits = np.array([0, -0.03 if seed % 2 else 0.02, 0.02, 0.05])
        limits = NonlinearConstraint(lambda x: [*self.exact(x)[1:], self.edge @ (x - self.start) - 0.35], -np.inf, 0)
        self.least = minimize(lambda x: self.exact(x)[0], self.start, bounds=Bounds(0, 1), constraints=limits).fun
        self.worst = max(0.0, self.least + 0.1)

    def exact(self, x: Array) -> Array:
        step = self.effect * (x - self.start)
        bent = self.bends @ (np.sqrt(self.effect) * (x - self.start))
        return (self.slopes @ np.tanh(2 * step) / 2 + np.log1p((bent**2).sum(axis=1)) - self.limits) * [1, 1, 1, 0.02]

    def score(self, optimizer: Callable[[Evaluate, Array, int], None], budget: int) -> tuple[float, int]:
        """With the number of rounds, in each of which the candidates can run side by side."""
        found, rounds = [], 0

        def evaluate(points: Sequence[Array]) -> list[Array | None]:
            nonlocal rounds
            rounds += 1
            rows: list[Array | None] = []
            for x in points:
                if len(found) == budget:
                    raise TimeoutError
                noise = np.random.default_rng(zlib.crc32(x.tobytes())).normal(0, 0.003, 4) * [1, 1, 1, 0.02]
                row = self.exact(x) + noise if self.edge @ (x - self.start) < 0.35 else None
                found.append((row[0], self.exact(x)[0]) if row is not None and max(row[1:]) <= 0 else (np.inf, np.inf))
                rows.append(row)
            return rows

        with suppress(TimeoutError):
            optimizer(evaluate, self.start, budget)
        return max(0.0, (self.worst - min(found)[1]) / (self.worst - self.least)), rounds


def _numbers(evaluate: Evaluate, points: Sequence[Array]) -> list[Array]:
    return [FAILED if row is None else row for row in evaluate([np.clip(x, 0, 1) for x in points])]


def plain_cobyqa(evaluate: Evaluate, start: Array, budget: int) -> None:
    seen: dict[bytes, Array] = {}

    def row(x: Array) -> Array:
        if x.tobytes() not in seen:
            seen[x.tobytes()] = _numbers(evaluate, [x])[0]
        return seen[x.tobytes()]

    limits, options = NonlinearConstraint(lambda x: row(x)[1:], -np.inf, 0), {"initial_tr_radius": 0.2}
    minimize(lambda x: row(x)[0], start, method="COBYQA", bounds=Bounds(0, 1), constraints=limits, options=options)


def cma_es(evaluate: Evaluate, start: Array, budget: int) -> None:
    import cma

    _numbers(evaluate, [start])
    strategy = cma.CMAEvolutionStrategy(start, 0.1, {"bounds": [0, 1], "seed": 1, "verbose": -9, "popsize": 8})
    while True:
        points = strategy.ask()
        strategy.tell(points, [row[0] + np.maximum(row[1:], 0) @ [3, 3, 150] for row in _numbers(evaluate, points)])


def optuna_tpe(evaluate: Evaluate, start: Array, budget: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=1, multivariate=True, constraints_func=lambda t: t.user_attrs["excess"])
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({str(i): value for i, value in enumerate(start)})
    while True:
        trials = [study.ask() for _ in range(2)]
        points = [np.array([trial.suggest_float(str(i), 0, 1) for i in range(len(start))]) for trial in trials]
        for trial, row in zip(trials, _numbers(evaluate, points), strict=True):
            trial.set_user_attr("excess", row[1:].tolist())
            study.tell(trial, row[0])


OPTIMIZERS = {"windloop": search, "COBYQA alone": plain_cobyqa, "cma": cma_es, "optuna TPE": optuna_tpe}


def compare_optimizers(budget: int, count: int) -> None:
    print("| Settings | Optimizer | Mean share of the gain | Least | Rounds |\n|---|---|---|---|---|")
    for size in 6, 30, 60:
        problems = [StandIn(size, seed) for seed in range(count)]
        for name, optimizer in OPTIMIZERS.items():
            shares, rounds = np.array([problem.score(optimizer, budget) for problem in problems]).T
            print(f"| {size} | {name} | {shares.mean():.2f} | {shares.min():.2f} | {rounds.mean():.0f} |", flush=True)


def time_search(controller: str, budget: int, seconds: float, jobs: int) -> None:
    keep = ["pitch_travel_deg_s<=1x", "tower_fa_del_knm<=1x", "speed_std_rpm<=1x", "power_kw>=0.999x"]
    with tempfile.TemporaryDirectory() as out:
        before, began = os.times(), time.perf_counter()
        tuning = tools.tune(
            controller,
            out,
            minimize="blade_del_knm",
            keep=keep,
            budget=budget,
            winds=[16, 20],
            time=seconds,
            simulator="builtin",
            confirm=0,
            jobs=jobs,
            progress=True,
        )
        wall, processor = time.perf_counter() - began, sum(os.times()[:4]) - sum(before[:4])
        megabytes = sum(path.stat().st_size for path in Path(out).rglob("*")) / 1e6
    print(*tuning.verdict()[:2], sep="\n")
    print(
        f"{len(tuning.candidates)} candidates of {controller}, in 2 winds of {seconds:g} s, {jobs} at a time: "
        f"{wall / 60:.1f} min, {processor / 60:.1f} processor-min, {megabytes:.0f} MB on disk"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["search", "optimizers"])
    parser.add_argument("controller", nargs="?", default="ipc-mpc")
    for flag, default in {"budget": 100, "time": 300.0, "jobs": 2, "problems": 4}.items():
        parser.add_argument(f"--{flag}", type=type(default), default=default)
    given = parser.parse_args()
    with threadpool_limits(1):
        if given.what == "search":
            time_search(given.controller, given.budget, given.time, given.jobs)
        else:
            warnings.simplefilter("ignore")  # optuna calls its constraints experimental
            compare_optimizers(given.budget, given.problems)
