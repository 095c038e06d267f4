"""Estimating the tower's second and higher modes."""

import numpy as np

from windloop.bridge import Measurement
from windloop.controllers.models import blocks
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel, connect
from windloop.controllers.turbine.modal_tower import ModalTower

from .kalman import KalmanFilter


class HigherModes:
    """These modes mostly tilt the tower top, so the filter also reads the nacelle's angular acceleration."""

    def __init__(self, tower: ModalTower, dt: float) -> None:
        self._count = n = len(tower.frequencies)
        acceleration = -np.hstack([np.diag(tower.frequencies**2), np.diag(2 * tower.dampings * tower.frequencies)])
        seen = np.array([tower.shape(1.0), tower.shape(1.0, 1)])
        states, forces = [f"{kind}{i}" for kind in "qv" for i in range(n)], [f"force{i}" for i in range(n)]
        a, b = np.vstack([np.eye(n, 2 * n, n), acceleration]), np.eye(2 * n, n, -n)
        plant = LinearModel(a, b, seen @ acceleration, seen, states, forces, ["fore_aft", "tilt"])
        disturbances = [
            blocks.coloured_noise(name, name, 100.0, 1 / w) for name, w in zip(forces, tower.frequencies, strict=True)
        ]
        self._filter = KalmanFilter(connect(plant, *disturbances).discretize(dt), {"fore_aft": 0.02, "tilt": 0.002})
        self.size = 3 * n

    def update(self, x: Array, m: Measurement) -> tuple[Array, Array]:
        """The next estimate; and positions and velocities, as two rows, of every mode but the first."""
        tilt = m.nacelle_angular_acceleration[1]
        x = self._filter.correct(x, np.array([m.nacelle_acceleration[0], tilt if abs(tilt) < 100 else np.nan]))
        return self._filter.predict(x, np.zeros(0)), x[: 2 * self._count].reshape(2, -1)[:, 1:]
