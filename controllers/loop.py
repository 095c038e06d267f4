"""One update of a recipe's parts: read, correct, preview, solve, predict. Every MPC runs this, for any rotors."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from windloop.bridge import Command, Measurement, WindloopError

from .design import REFERENCE, Feature, Problem
from .estimation.estimator import Estimator, Handover
from .models.blocks import PREVIEW
from .mpc.qp import Solution
from .mpc.solver import Solver
from .state import State
from .supervision.supervisor import Supervisor


class Update(NamedTuple):
    """For each rotor, its command and its estimated wind. ``solution`` is None in an update that solves nothing."""

    commands: Sequence[Command]
    winds: Sequence[float]
    solution: Solution | None


@dataclass(slots=True)
class LoopState(State):
    parts: dict[str, State]
    """Of the estimator, the solver, the plant, and each built-in feature that has one."""


class Loop:
    """The parts' hooks get one ``Measurement`` if the plant has one rotor, and else a sequence of them."""

    def __init__(self, problem: Problem, estimator: Estimator, solver: Solver) -> None:
        if not isinstance(estimator, solver.estimator_kind):
            needed, given = solver.estimator_kind.__name__, type(estimator).__name__
            raise WindloopError(f"{type(solver).__name__} needs {needed}, not {given}.")
        self.problem, self.estimator, self.solver = problem, estimator, solver
        self._readers = [f for f in problem.features if type(f).read is not Feature.read]
        self._previewers = [f for f in problem.features if type(f).preview is not Feature.preview]
        self._trackers = [f for f in problem.features if type(f).track is not Feature.track]
        estimator.start(problem)
        solver.start(problem, estimator)
        parts = {"estimator": estimator, "solver": solver, "plant": problem.plant}
        parts |= {type(f).__name__: f for f in problem.features}
        states = {name: getattr(part, "_state", None) for name, part in parts.items()}
        self.state = LoopState({name: state for name, state in states.items() if isinstance(state, State)})

    def check_sensors(self, ms: Sequence[Measurement]) -> None:
        readings = self._readings(_given(ms))
        if unread := [name for name in self.estimator.sensors if name not in readings]:
            raise WindloopError(f"nothing reads the sensor '{unread[0]}'. Give the feature that declares it a read().")

    def reset(self, ms: Sequence[Measurement], rotors: Sequence[Handover]) -> None:
        if len(rotors) == 1:
            self.estimator.reset(*rotors[0])
        else:
            self.estimator.reset_rotors(rotors)
        self.solver.reset(_given(ms))

    def update(self, ms: Sequence[Measurement], supervisors: Sequence[Supervisor], trust: float) -> Update:
        """``trust`` is the share of the filter's correction to take."""
        m, estimator, solver, single = _given(ms), self.estimator, self.solver, len(ms) == 1
        readings, trust = self._readings(m), trust if self.problem.plant.settles else 1.0
        winds = [estimator.correct(readings, trust)] if single else estimator.correct_rotors(readings, trust)
        previews = self._previews(m, supervisors[0].events)
        moves, solution = solver.solve(m, previews)
        if moves is None:
            rotors = zip(self.problem.plant.rotors, supervisors, strict=True)
            moves = np.sum([estimator.only(names.pitch_rate, each.safe_pitch_rate()) for names, each in rotors], axis=0)
        estimator.predict(moves, previews)
        return Update([solver.command()] if single else solver.commands(), winds, solution)

    def _readings(self, m: Any) -> Mapping[str, float]:
        readings = self.problem.plant.read(m, self.estimator)
        for feature in self._readers:
            readings = {**readings, **_returned(feature, "read", feature.read(m, self.estimator))}
        return readings

    def _previews(self, m: Any, events: list[str]) -> dict[str, Any]:
        previews, estimator = dict[str, Any](), self.estimator
        for feature in self._previewers:
            for name, values in _returned(feature, "preview", feature.preview(m, estimator, events)).items():
                previews[name] = np.asarray(values, float)
                if name not in estimator.previewed or not 0 < previews[name].size <= estimator.preview_steps:
                    raise WindloopError(
                        f"{type(feature).__name__}: preview() gave {previews[name].size} values of '{name}'. Declare "
                        "that input in design(), with Terms(preview=) for as many updates as it has values."
                    )
        for feature in self._trackers:
            for signal, values in _returned(feature, "track", feature.track(m, estimator)).items():
                name, ahead = signal + REFERENCE, np.atleast_1d(values)
                if name + PREVIEW not in estimator.previewed or not 0 < ahead.size <= estimator.preview_steps:
                    raise WindloopError(
                        f"{type(feature).__name__}: track() gave {ahead.size} values of '{signal}'. Name that signal "
                        "in Terms(references=), with preview= for as many updates as it has values."
                    )
                previews[name + PREVIEW] = np.diff(ahead, prepend=estimator.values(name)[0]) / self.problem.setup.dt
        if len(previews) < len(estimator.previewed):
            missing = next(name for name in estimator.previewed if name not in previews)
            if missing.endswith(REFERENCE + PREVIEW):
                signal = missing.removesuffix(REFERENCE + PREVIEW)
                raise WindloopError(f"nothing gives the reference for '{signal}'. Return it from track().")
            raise WindloopError(
                f"nothing previews '{missing}'. Return it from the preview() of the feature that has it."
            )
        return previews


def _given(ms: Sequence[Measurement]) -> Any:
    return ms[0] if len(ms) == 1 else ms


def _returned(feature: Feature, hook: str, value: Any) -> Mapping[str, Any]:
    if type(value) is not dict and not isinstance(value, Mapping):
        raise WindloopError(
            f"{type(feature).__name__}: {hook}() returned {reprlib.repr(value)}. Return a dict by name."
        )
    return value
