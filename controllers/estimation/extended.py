"""The extended Kalman filter, as a recipe's estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.design import SETPOINTS, Problem
from windloop.controllers.models.blocks import PREVIEW
from windloop.controllers.models.nonlinear import NonlinearModel
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import positions

from .estimator import Estimator, Handover
from .extended_kalman import ExtendedKalmanFilter, FilterState

__all__ = ["ExtendedKalman"]
_WARM_UP_STEPS = 60


@dataclass(slots=True)
class ExtendedState(State):
    filter: FilterState
    parameters: Array


class ExtendedKalman(Estimator):
    """For a nonlinear plant. Its parameters are the set-points and the previews that the recipe declares."""

    def start(self, problem: Problem) -> None:
        at, terms = problem.design()
        model: NonlinearModel = at.plant
        model.assemble(terms.blocks, terms.moves, terms.drives, terms.expressions)
        self.model, self.terms, self.sensors, self.moves = model, terms, list(terms.sensors), terms.moves
        self.previewed = [name for name in model.parameters if name.endswith(PREVIEW)]
        self.preview_steps, parameters = terms.preview, list(model.parameters)
        if unset := set(parameters) - {*self.previewed, *terms.setpoints}:
            raise WindloopError(f"nothing sets the parameter '{min(unset)}'. Declare it in Terms(setpoints=).")
        self.preview_places = positions(self.previewed, parameters, "parameter")
        given = zip(positions(terms.setpoints, parameters, "parameter"), terms.setpoints.values(), strict=True)
        self._links = [(place, rotor, SETPOINTS.index(name)) for place, (name, rotor) in given]
        self.filter, self._plant = ExtendedKalmanFilter(model, terms.measured, problem.setup.dt), problem.plant
        self._places = {name: i for i, name in enumerate(model.states)}
        self._held = [positions((r.wind, r.pitch, r.torque), self.states, "state") for r in self._plant.rotors]
        self._outputs = list(model.outputs)
        self._output = casadi.Function("outputs", model.symbols, [model.signals(model.outputs)])
        self._setpoints, self._state = problem.setpoints, ExtendedState(self.filter.state, np.zeros(len(parameters)))

    def __getstate__(self) -> dict[str, object]:
        """Bare symbols cannot be saved, and only the start needs them."""
        return {name: value for name, value in vars(self).items() if name not in ("model", "terms")}

    @property
    def states(self) -> Sequence[str]:
        return list(self._places)

    @property
    def parameters(self) -> Array:
        return self._state.parameters

    def assume(self, known: Mapping[str, float]) -> None:
        """Set these states."""
        for name, value in known.items():
            self.filter.state.x[self._places[name]] = value

    def warm_up(self) -> None:
        """Bring the covariance near its steady value, for a filter that takes over in the middle of a gust."""
        found, x, unmoved = self.filter, self.filter.state.x, np.zeros(len(self.moves))
        for _ in range(_WARM_UP_STEPS):
            found.predict(unmoved, self.parameters)
            found.state.x = x
            found.correct(np.zeros(len(self.sensors)), self.parameters, 0.0)

    def reset_rotors(self, rotors: Sequence[Handover]) -> None:
        x, held = np.zeros(len(self._places)), [place for places in self._held for place in places]
        x[held] = [value for r in rotors for value in (r.setpoints.state.true_wind, r.pitch, r.torque)]
        known = self._plant.at_start([r.setpoints.state.wind_speed for r in rotors], [r.rotor_speed for r in rotors])
        places = positions(known, self.states, "state")
        x[places], held = list(known.values()), held + places
        self._follow_setpoints()
        self.filter.settle(x, held if self._plant.settles else range(len(x)), self.parameters)

    def correct_rotors(self, readings: Mapping[str, float], trust: float) -> list[float]:
        x = self.filter.correct(np.array([readings[name] for name in self.sensors]), self.parameters, trust)
        winds = []
        for (wind, pitch, torque), names, each in zip(self._held, self._plant.rotors, self._setpoints, strict=True):
            winds.append(x.item(wind))
            each.update(winds[-1], readings[names.speed_reading], x.item(pitch), x.item(torque), linear=False)
        self._follow_setpoints()
        return winds

    def predict(self, moves: Array, previews: Mapping[str, Array]) -> None:
        self.parameters[self.preview_places] = [previews[name][0] for name in self.previewed]
        self.filter.predict(moves, self.parameters)

    def values(self, *names: str) -> list[float]:
        x, places = self.filter.state.x, self._places
        if all(name in places for name in names):
            return [x.item(places[name]) for name in names]
        known = np.append(x, np.array(self._output(x, 0, self.parameters)))
        return known[positions(names, [*places, *self._outputs], "signal")].tolist()  # type: ignore[no-any-return]

    def _follow_setpoints(self) -> None:
        values = [each.values() for each in self._setpoints]
        self._state.parameters = parameters = np.zeros(len(self.parameters))
        for place, rotor, which in self._links:
            parameters[place] = values[rotor][which]
