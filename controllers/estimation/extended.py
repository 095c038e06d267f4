"""The extended Kalman filter, and the estimator that runs it in a recipe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.design import SETPOINTS, Problem
from windloop.controllers.models.blocks import PREVIEW
from windloop.controllers.models.nonlinear import Evaluator, NonlinearModel, column
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import discretize, positions

from .estimator import Estimator, Handover

__all__ = ["ExtendedKalman"]
_WARM_UP_STEPS = 60


@dataclass(slots=True)
class FilterState(State):
    x: Array
    covariance: Array


class ExtendedKalmanFilter:
    """``sensors`` gives each measured signal's noise, as a standard deviation. Set ``state.x`` before any call.

    A step integrates the model's linearization exactly, so stiff states need no short steps.
    """

    def __init__(self, model: NonlinearModel, sensors: Mapping[str, float], dt: float) -> None:
        x, u, p = model.symbols
        rate, sensed = model.derivative, model.signals(sensors)
        if u.numel() and casadi.depends_on(sensed, u):
            raise WindloopError("a measured output depends directly on an input. Put an actuator state between.")
        noise = column(model.noise.get(name, 0.0) for name in model.states)
        self._dynamics = Evaluator([x, u, p], [rate, casadi.jacobian(rate, x), noise])
        self._sensors = Evaluator([x, p], [sensed, casadi.jacobian(sensed, x)])
        self._noise, self._dt, self._inputs = np.diag(np.square(list(sensors.values()))), dt, u.numel()
        self.state = FilterState(np.zeros(len(model.states)), np.zeros((len(model.states),) * 2))

    def settle(self, x: Array, held: Sequence[int], parameters: Array) -> Array:
        """Start afresh from ``x``, with all but the ``held`` states brought to rest by Newton's method."""
        s = self.state
        s.x, s.covariance = x.copy(), 0 * s.covariance
        free = np.setdiff1d(np.arange(len(x)), held)
        for _ in range(8 if len(free) else 0):
            rate, a, _noise = (result[0] for result in self._dynamics(s.x, np.zeros(self._inputs), parameters))
            s.x[free] -= np.linalg.lstsq(a[np.ix_(free, free)], rate[free, 0])[0]
        return s.x

    def correct(self, measured: Array, parameters: Array, trust: float = 1.0) -> Array:
        """A ``trust`` below 1 takes only that share of the correction. A NaN reading is left out."""
        s = self.state
        expected, c = (result[0] for result in self._sensors(s.x, parameters))
        read = np.isfinite(measured)
        c, innovation = c * read[:, None], np.where(read, measured - expected[:, 0], 0.0)
        seen = c @ s.covariance
        gain = np.linalg.solve(seen @ c.T + self._noise, seen).T
        s.x = s.x + trust * gain @ innovation
        covariance = s.covariance - gain @ seen
        s.covariance = (covariance + covariance.T) / 2
        return s.x

    def predict(self, inputs: Array, parameters: Array) -> Array:
        s = self.state
        rate, a, noise = (result[0] for result in self._dynamics(s.x, inputs, parameters))
        transition, change = discretize(a, rate, self._dt)
        half = np.diag(noise[:, 0] ** 2 * self._dt / 2)  # the trapezoid rule, for the noise of one step
        s.covariance = transition @ (s.covariance + half) @ transition.T + half
        s.x = s.x + change[:, 0]
        return s.x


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
