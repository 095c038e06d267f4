"""The extended Kalman filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.models.nonlinear import Evaluator, NonlinearModel, column
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import discretize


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
