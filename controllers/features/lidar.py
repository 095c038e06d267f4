"""From a lidar's readings to a preview of the wind that the rotor will meet."""

import math
from typing import Annotated, ClassVar

import numpy as np

from windloop.bridge import Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Estimate, Feature, Setup, Terms
from windloop.controllers.models.arrays import Array

_MEAN_TIME = 60.0  # s, of the mean wind that carries the gusts
_SLOWEST = 3.0  # m/s
_FASTEST = 70.0  # m/s


class LidarPreview:
    """The points' mean is taken to drift downwind unchanged, and is smoothed without delay by a Gaussian window.

    The preview is of the wind's rate of change. So a lidar's bias does not matter, the wind is held beyond the
    preview's end, and a lidar that fails or freezes leaves plain feedback.
    """

    def __init__(
        self, dt: float, steps: int, smoothing: float, lead: float, reach: float, rotor_x: float = 0.0
    ) -> None:
        """``smoothing`` is the window's σ in metres of wind run, and ``reach`` the longest range to allow for.

        The rotor is ``rotor_x`` behind the tower.
        """
        self._dt, self._smoothing, self._rotor_x = dt, smoothing, rotor_x
        self._ahead = lead + dt * np.arange(steps)
        self._past = np.zeros(math.ceil((reach + 3 * smoothing) / _SLOWEST / dt))
        self._mean, self._last, self._count = 0.0, math.nan, 0
        self._gap, self.lost = 0, False
        """Whether this update is the one in which the readings have been missing for a second."""

    def update(self, m: Measurement) -> Array:
        """The rate in m/s², at each step from now."""
        speeds, dt, past = m.lidar_speed, self._dt, self._past
        points = [
            (speed, self._rotor_x + upwind)
            for speed, upwind in zip(speeds, m.lidar_upwind, strict=True)
            if 0 < speed < _FASTEST and -self._rotor_x < upwind < 1e4
        ]
        reading, distance = (
            (sum(values) / len(points) for values in zip(*points, strict=True)) if points else (0.0, 0.0)
        )
        self._gap = 0 if points else self._gap + 1
        self.lost = self._gap == math.ceil(1 / dt)
        past[:-1] = past[1:]
        # A change in the points that can be read is a step in their mean, and none in the wind.
        past[-1] = reading - self._last if points and len(points) == self._count else 0.0
        self._last, self._count = reading, len(points)
        if not points:
            return np.zeros(len(self._ahead))
        self._mean += (reading - self._mean) * (dt / _MEAN_TIME if self._mean else 1.0)

        speed = max(self._mean, _SLOWEST)
        sigma, delay = self._smoothing / speed, distance / speed
        window = np.exp(-0.5 * (np.arange(-(half := math.ceil(3 * sigma / dt)), half + 1) * dt / sigma) ** 2)
        recent = past[-(math.ceil(delay / dt) + half + 1) :]
        rates = np.convolve(recent, window / (window.sum() * dt))
        arrivals = delay + dt * (np.arange(len(rates)) - half - len(recent) + 1)
        return np.interp(self._ahead, arrivals, rates, right=0.0)


class Lidar(Feature):
    """What the lidar foresees moves the same wind state that the filter corrects, so the schedule follows both."""

    switch: ClassVar[str] = "lidar"

    lidar: bool = False
    """Whether to feed the lidar's wind forward. It makes `attach`, `run` and `compare` switch the lidar on."""
    lidar_gain: Annotated[NonNegative, Range(0.4, 1.1)] = 0.8
    """How much of a change that the lidar sees reaches the whole rotor."""
    lidar_smoothing: Annotated[Positive, Range(0.1, 1, "rotor radii of wind run")] = 0.4
    """The width of the window that smooths its readings."""
    lidar_lead: Annotated[NonNegative, Range(0, 0.6, "s")] = 0.1
    """How old a reading is."""
    lidar_preview: Annotated[Positive, Range(2, 8, "s", tuned=False)] = 4.0
    """How far ahead it is fed forward."""

    def start(self, setup: Setup) -> None:
        radius, self._steps = setup.turbine.rotor.radius, max(round(self.lidar_preview / setup.dt), 1)
        smoothing, rotor_x = self.lidar_smoothing * radius, setup.turbine.tower.apex[0]
        self._preview = LidarPreview(setup.dt, self._steps, smoothing, self.lidar_lead, 5 * radius, rotor_x)

    def design(self, at: Conditions) -> Terms:
        return Terms(drives={"wind": "wind_preview"}, preview=self._steps)

    def preview(self, m: Measurement, estimate: Estimate, events: list[str]) -> dict[str, Array]:
        rates = self._preview.update(m)
        if self._preview.lost:
            events.append("no lidar reading")
        return {"wind_preview": self.lidar_gain * rates}
