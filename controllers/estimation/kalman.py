"""The steady-state Kalman filter."""

from collections.abc import Mapping

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.models.blocks import NOISE
from windloop.controllers.models.riccati import solve_riccati
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel

_SETTLING_STEPS = 400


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
        self._process = model.b[:, noisy] @ model.b[:, noisy].T / model.dt
        self._noise = np.diag(np.square(list(sensors.values())))
        self.covariance = solve_riccati(model.a.T, seen.c.T, self._process, self._noise)
        self.gain = _gain(self.covariance, seen.c, self._noise)
        self._reduced_gains: dict[bytes, Array] = {}

    def innovation(self, x: Array, measured: Array) -> Array:
        """What the sensors read, in absolute values, less what was expected."""
        return measured - self._y0 - self._c.dot(x)

    def correct(self, x: Array, measured: Array, trust: float = 1.0) -> Array:
        """A ``trust`` below 1 takes only that share of the correction. A NaN reading is left out."""
        change = self.gain.dot(innovation := self.innovation(x, measured))
        if change[0] != change[0]:
            read = ~np.isnan(innovation)
            if (key := read.tobytes()) not in self._reduced_gains:
                self._reduced_gains[key] = self._gain_with(read)
            change = self._reduced_gains[key] @ innovation[read]
        return x + (change if trust == 1 else trust * change)

    def _gain_with(self, read: Array) -> Array:
        """Dropping the gain's other columns could make the filter unstable, so the covariance is run on instead.

        It has no steady state once a drifting state goes unseen, but the gain soon has.
        """
        c, noise, covariance = self._c[read], self._noise[np.ix_(read, read)], self.covariance
        for _ in range(_SETTLING_STEPS):
            covariance = self._a @ (covariance - _gain(covariance, c, noise) @ c @ covariance) @ self._a.T
            covariance = (covariance + covariance.T) / 2 + self._process
        return _gain(covariance, c, noise)

    def predict(self, x: Array, u: Array) -> Array:
        """``u`` holds the inputs that are not noise."""
        return self._a.dot(x) + self._b.dot(u)


def _gain(covariance: Array, c: Array, noise: Array) -> Array:
    return np.linalg.solve(c @ covariance @ c.T + noise, c @ covariance).T
