"""The extended Kalman filter, as a recipe's estimator."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from windloop.controllers.design import Problem
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.blocks import PREVIEW
from windloop.controllers.models.linear import positions
from windloop.controllers.models.nonlinear import NonlinearModel
from windloop.controllers.supervision.setpoints import Setpoints

from .estimator import HELD, Estimator
from .extended_kalman import ExtendedKalmanFilter

__all__ = ["ExtendedKalman"]
_WARM_UP_STEPS = 60


class ExtendedKalman(Estimator):
    """For a nonlinear plant. Its parameters are the set-points' wind, speed, torque and trim, then the previews."""

    def start(self, problem: Problem) -> None:
        _, self.terms = problem_at = problem.design()
        model: NonlinearModel = problem_at[0].plant
        terms, self._turbine = self.terms, problem.setup.turbine
        model.assemble(terms.blocks, terms.moves, terms.drives, terms.expressions)
        self.model, self.sensors, self.moves = model, list(terms.sensors), terms.moves
        self.previewed = [name for name in model.parameters if name.endswith(PREVIEW)]
        self.preview_steps = terms.preview
        self.filter = ExtendedKalmanFilter(model, terms.measured, problem.setup.dt)
        self._states = {name: i for i, name in enumerate(model.states)}
        self._held = positions(HELD, list(model.states), "state")
        x, u, p = model.symbols
        self._outputs = {name: i for i, name in enumerate(model.outputs)}
        self._output = casadi.Function("outputs", [x, u, p], [model.signals(model.outputs)])
        self.parameters = np.zeros(len(model.parameters))

    def __getstate__(self) -> dict[str, object]:
        """Bare symbols cannot be saved, and only the start needs them."""
        return {name: value for name, value in vars(self).items() if name not in ("model", "terms")}

    @property
    def states(self) -> Sequence[str]:
        return list(self._states)

    def assume(self, known: Mapping[str, float]) -> None:
        """Set these states."""
        for name, value in known.items():
            self.filter.x[self._states[name]] = value

    def warm_up(self) -> None:
        """Bring the covariance near its steady value, for a filter that takes over in the middle of a gust."""
        found, x, unmoved = self.filter, self.filter.x, np.zeros(len(self.moves))
        for _ in range(_WARM_UP_STEPS):
            found.predict(unmoved, self.parameters)
            found.x = x
            found.correct(np.zeros(len(self.sensors)), self.parameters, 0.0)

    def reset(self, setpoints: Setpoints, pitch: float, torque: float, rotor_speed: float) -> None:
        self._setpoints, x = setpoints, np.zeros_like(self.filter.x)
        x[self._held] = setpoints.true_wind, pitch, torque, rotor_speed
        self._follow_setpoints()
        self.filter.settle(x, self._held, self.parameters)

    def correct(self, readings: Mapping[str, float], trust: float) -> float:
        x = self.filter.correct(np.array([readings[name] for name in self.sensors]), self.parameters, trust)
        wind: float = x.item(self._held[0])
        self._setpoints.update(
            wind, readings["generator_speed"], x.item(self._held[1]), x.item(self._held[2]), linear=False
        )
        self._follow_setpoints()
        return wind

    def predict(self, moves: Array, previews: Mapping[str, Array]) -> None:
        self.parameters[4:] = [previews[name][0] for name in self.previewed]
        self.filter.predict(moves, self.parameters)

    def values(self, *names: str) -> list[float]:
        x, states = self.filter.x, self._states
        if all(name in states for name in names):
            return [x.item(states[name]) for name in names]
        known = np.append(x, np.array(self._output(x, 0, self.parameters)))
        return known[positions(names, [*states, *self._outputs], "signal")].tolist()  # type: ignore[no-any-return]

    def _follow_setpoints(self) -> None:
        setpoints, turbine = self._setpoints, self._turbine
        speed = max(setpoints.speed / turbine.drivetrain.ratio, 0.1 * turbine.ratings.speed)
        self.parameters = np.array(
            [
                max(setpoints.wind_speed, 0.0),
                speed,
                setpoints.torque(),
                setpoints.speed_trim,
                *[0.0] * len(self.previewed),
            ]
        )
