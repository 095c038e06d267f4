"""The recipe's costs and bounds as one dense QP for each wind speed of the schedule."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from threadpoolctl import threadpool_limits

from windloop.bridge import Command, Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Bound, Problem, Terms
from windloop.controllers.estimation import Estimator, ScheduledKalman
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.cache import cached
from windloop.controllers.models.multiblade import to_blades

from .linear_mpc import LinearMPC
from .qp import Solution
from .saved import SavedQP
from .solver import Solver

_WIDEST_GAP = 0.4  # s


class TrackingQP(Solver):
    """The cost runs over an infinite horizon, and the bounds hold at the knots. See ``LinearMPC``.

    Blade k's value of a signal is mean + cos·cos φ_k + sin·sin φ_k. In the fixed frame φ_k is the azimuth that the
    blade will have at that knot. In the rotating frame it is (k − 1)·120°.
    """

    knots: Annotated[tuple[int, ...], Range(1, 100, "updates", tuned=False)] = (1, 3, 6, 10, 16, 26, 40)
    """The updates ahead at which the limits are imposed, rising from 1."""
    discount_time: Annotated[Positive, Range(30, 300, "s", tuned=False)] = 100.0
    """The time constant of the cost's discount. It keeps the cost of a random walk finite."""
    clip_only: bool = False
    """For comparison: solve no QP and keep no limit on loads or speed, but clip the same feedback's commands."""

    def start(self, problem: Problem, estimator: Estimator) -> None:
        self._estimator = self._needs(ScheduledKalman, estimator)
        self._dt, self._turning = problem.setup.dt, problem.setup.fixed_frame
        terms = self._estimator.nodes[0].terms
        bounds, _ = _for_each_blade(terms)
        self._triplets = sum(name in terms.bounds for name in terms.per_blade)
        self._commands = ("torque", "pitch_command", *terms.per_blade.get("pitch_command", ()))
        self._knots = _reaching(self.knots, terms.horizon, self._dt)
        self._times = self._dt * np.array([0, *self._knots])
        self._mix = np.tile(np.eye(len(bounds)), (len(self._times), 1, 1))
        self._ahead = np.zeros((terms.preview, len(self._estimator.previewed)))
        self._used = len(self.mpcs) - 1

    @cached_property
    def mpcs(self) -> list[LinearMPC]:
        nodes, discount = self._estimator.nodes, math.exp(-self._dt / self.discount_time)
        given = [(node.model, node.terms.costs, *_for_each_blade(node.terms), node.terms.preview) for node in nodes]
        with threadpool_limits(1):
            return cached(_programs, given, self._knots, discount)

    def __getstate__(self) -> dict[str, Any]:
        """The QPs follow from the nodes. The original starts cold too, so that both go on alike to the last bit."""
        for mpc in vars(self).get("mpcs", ()):
            mpc.qp.forget()
        return {name: value for name, value in vars(self).items() if name != "mpcs"}

    def reset(self, m: Measurement) -> None:
        if self._triplets:
            self._turn(to_blades(m.azimuth_from_up * self._turning))

    def solve(self, m: Measurement, previews: Mapping[str, Array]) -> tuple[Array | None, Solution | None]:
        estimator = self._estimator
        x, self._used = estimator.x, estimator.index
        if previews:
            for i, name in enumerate(estimator.previewed):
                self._ahead[: len(previews[name]), i] = previews[name]
            x = np.concatenate([x, self._ahead.ravel()])
        if self._triplets and self._turning:
            frames = to_blades(m.azimuth_from_up + m.rotor_speed * self._times)
            # Now, the blades are at the last command, which was made for the azimuth that was then expected.
            frames[0] = self._mix[1, :3, :3]
            self._turn(frames)
        mpc, mix = self.mpcs[self._used], self._mix if self._triplets else None
        if self.clip_only:
            return mpc.clipped(x, mix), None
        solution = mpc.solve(x, mix)
        return solution.x, solution

    def command(self) -> Command:
        torque, mean, *cyclic = self._estimator.values(*self._commands)
        if not cyclic:
            return Command(mean, torque)
        return Command(
            [mean + cos * cyclic[0] + sin * cyclic[1] for _, cos, sin in self._mix[1, :3, :3].tolist()], torque
        )

    @property
    def yielding(self) -> bool:
        return self.mpcs[self._used].yielding

    def activity(self, everything: bool = False) -> Mapping[str, float]:
        return self.mpcs[self._used].activity(everything)

    def last_qp(self) -> SavedQP | None:
        return self.mpcs[self._used].last_qp()

    def _turn(self, frames: Array) -> None:
        for i in range(0, 3 * self._triplets, 3):
            self._mix[:, i : i + 3, i : i + 3] = frames


def _reaching(knots: Sequence[int], horizon: float, dt: float) -> tuple[int, ...]:
    """Further knots, up to the horizon and into the gaps, so that no peak of the tower's motion falls between two."""
    if not horizon:
        return tuple(knots)
    gap = max(round(_WIDEST_GAP / dt), 1)
    filled = [0]
    for knot in *knots, max(round(horizon / dt), knots[-1]):
        filled += (
            np.linspace(filled[-1], knot, math.ceil((knot - filled[-1]) / gap) + 1)[1:].round().astype(int).tolist()
        )
    return tuple(filled[1:])


def _for_each_blade(terms: Terms) -> tuple[dict[str, Bound], dict[str, str]]:
    """The bounds with their triplets first, and for each cosine or sine part the name that it is reported under."""
    means = [name for name in terms.per_blade if name in terms.bounds]
    labels = {part: mean for mean in means for part in (mean, *terms.per_blade[mean])}
    return {part: terms.bounds[mean] for part, mean in labels.items()} | terms.bounds, labels


def _programs(designs: list[tuple[Any, ...]], knots: Sequence[int], discount: float) -> list[LinearMPC]:
    made = []
    for model, costs, bounds, labels, preview in designs:
        made.append(LinearMPC(model, costs, bounds, knots, discount, preview, labels=labels))
        made[-1].prediction.drop_responses()
    return made
