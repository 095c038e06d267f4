"""The recipe's costs and bounds as one dense QP for each wind speed of the schedule."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from windloop.bridge import Command, Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Bound, Problem, Terms
from windloop.controllers.estimation import Estimator, ScheduledKalman
from windloop.controllers.estimation.scheduled import Node
from windloop.controllers.models.cache import cached
from windloop.controllers.models.multiblade import to_blades
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array, read_only
from windloop.controllers.systems.linear import LinearModel

from .linear_mpc import LinearMPC, Program
from .prediction import Prediction
from .qp import Solution
from .solver import Solver

_WIDEST_GAP = 0.4  # s


@dataclass(slots=True)
class TrackingState(State):
    frame: Array
    """From the mean, cosine and sine parts to the blades, at the azimuth that the last command was made for."""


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

    estimator_kind: ClassVar[type[Estimator]] = ScheduledKalman

    def start(self, problem: Problem, estimator: Estimator) -> None:
        super().start(problem, estimator)
        self._problem, self._turning, dt = problem, problem.setup.fixed_frame, problem.setup.dt
        terms = self._estimator.node.terms
        self._triplets = sum(name in terms.bounds for name in terms.per_blade)
        self._cyclic = terms.per_blade.get(self._rotors[0].pitch, ())
        self._knots, self._discount = _reaching(self.knots, terms.horizon, dt), math.exp(-dt / self.discount_time)
        self._times = dt * np.array([0, *self._knots])
        self._mix = np.tile(np.eye(len(_for_each_blade(terms)[0])), (len(self._times), 1, 1))
        self._ahead = np.zeros((terms.preview, len(self._estimator.previewed)))
        self._state, self._mpcs = TrackingState(np.eye(3)), dict[Node, LinearMPC]()
        self._mpc = self._mpc_at(self._estimator.node)

    @cached_property
    def programs(self) -> list[Program]:
        """One for each of the estimator's ``nodes``."""
        given = [(node.model, node.terms) for node in self._estimator.nodes], self._knots, self._discount
        return list(map(read_only, _programs(*given) if self._problem.winds else cached(_programs, *given)))

    def program_at(self, node: Node) -> Program:
        return self.programs[self._estimator.nodes.index(node)]

    def reset(self, m: Measurement) -> None:
        if self._triplets:
            self._state.frame = to_blades(m.azimuth_from_up * self._turning)

    def solve(self, m: Measurement, previews: Mapping[str, Array]) -> tuple[Array | None, Solution | None]:
        estimator, mix = self._estimator, None
        x, node = estimator.x, estimator.node
        self._mpc = mpc = self._mpcs.get(node) or self._mpc_at(node)
        if previews:
            for i, name in enumerate(estimator.previewed):
                self._ahead[: len(previews[name]), i] = previews[name]
            x = np.concatenate([x, self._ahead.ravel()])
        if self._triplets:
            mix, frames = self._mix, self._state.frame
            if self._turning:
                frames = to_blades(m.azimuth_from_up + m.rotor_speed * self._times)
                frames[0], self._state.frame = self._state.frame, frames[1]
            for i in range(0, 3 * self._triplets, 3):
                mix[:, i : i + 3, i : i + 3] = frames
        if self.clip_only:
            return mpc.clipped(x, mix), None
        solution = mpc.solve(x, mix)
        return solution.x, solution

    def command(self) -> Command:
        rotor = self._rotors[0]
        torque, mean, *cyclic = self._estimator.values(rotor.torque, rotor.pitch, *self._cyclic)
        if not cyclic:
            return Command(mean, torque)
        return Command([mean + cos * cyclic[0] + sin * cyclic[1] for _, cos, sin in self._state.frame.tolist()], torque)

    def forget(self) -> None:
        self._mpcs.clear()

    def _mpc_at(self, node: Node) -> LinearMPC:
        if len(self._rotors) > 1:  # their nodes are never met again
            self._mpcs.clear()
        self._mpcs[node] = LinearMPC.running(self.program_at(node))
        return self._mpcs[node]


def program(model: LinearModel, terms: Terms, knots: Sequence[int], discount: float) -> Program:
    return Program.of(Prediction(model, terms.costs, knots, discount, terms.preview), *_for_each_blade(terms))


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


def _programs(designs: list[tuple[LinearModel, Terms]], knots: Sequence[int], discount: float) -> list[Program]:
    return [program(model, terms, knots, discount) for model, terms in designs]
