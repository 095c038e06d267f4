"""The steady-state Kalman filter."""

from collections.abc import Mapping

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.blocks import NOISE
from windloop.controllers.models.linear import LinearModel

from .riccati import solve_riccati


class KalmanFilter:
    """For a discrete model whose inputs named ``*_noise`` are white noise of unit intensity.

    ``sensors`` gives each measured output's noise, as a standard deviation. The filter keeps no state:
    pass it the estimate, as a deviation from the operating point, so that one estimate can move between
    the filters of a schedule.
    """

    def __init__(self, model: LinearModel, sensors: Mapping[str, float]) -> None:
        if not model.dt:
            raise WindloopError("a Kalman filter needs a discrete model. Call discretize first.")
        noisy = np.array([name.endswith(NOISE) for name in model.inputs], bool)
        seen = model.select(outputs=sensors)
        if seen.d[:, ~noisy].any():
            raise WindloopError("a measured output depends directly on an input. Put an actuator state between.")
        self._a, self._b, self._c, self._y0 = model.a, model.b[:, ~noisy], seen.c, seen.y0
        process = model.b[:, noisy] @ model.b[:, noisy].T / model.dt
        noise = np.diag(np.square(list(sensors.values())))
        self.covariance = solve_riccati(model.a.T, seen.c.T, process, noise)
        self.gain = np.linalg.solve(seen.c @ self.covariance @ seen.c.T + noise, seen.c @ self.covariance).T

    def innovation(self, x: Array, measured: Array) -> Array:
        """What the sensors read, in absolute values, less what was expected."""
        return measured - self._y0 - self._c @ x

    def correct(self, x: Array, measured: Array) -> Array:
        return x + self.gain @ self.innovation(x, measured)

    def predict(self, x: Array, u: Array) -> Array:
        """``u`` holds the inputs that are not noise."""
        return self._a @ x + self._b @ u
