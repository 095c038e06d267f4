"""From a lidar's readings to a preview of the wind that the rotor will meet."""

import math
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np

from windloop.bridge import Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Estimate, Feature, Setup, Terms
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array

_MEAN_TIME = 60.0  # s, of the mean wind that carries the gusts
_SLOWEST = 3.0  # m/s
_FASTEST = 70.0  # m/s
_QUICK, _HOLD = 2.0, 5.0  # s: changes quicker than the first are compared, and a gust is remembered for the second
_LEAST_NOISE = 0.05  # m/s
_REACH = 5  # rotor radii, the longest range to allow for
_SHARP = 0.2  # s, the window's σ in a coherent gust


@dataclass(slots=True)
class AgreementState(State):
    slow: list[float] = field(default_factory=list)
    signal: float = 0.0
    noise: float = 0.0
    age: float = 0.0
    telling: bool = False


@dataclass(slots=True)
class LidarState(State):
    past: Array
    """The changes of the points' mean, update by update."""
    agreement: AgreementState
    mean: float = 0.0
    last: float = math.nan
    count: int = 0
    gap: int = 0


class Agreement:
    """Whether the points see one gust, which the whole rotor will meet, or each its own eddies.

    Eddies make the points' quick changes scatter, and leave scatter² / n in their mean. A mean that is more than
    ``threshold`` times that standard error is a gust. Points whose heights span less than ``span``
    may share their eddies too, and cannot tell.
    """

    def __init__(self, dt: float, threshold: float, span: float) -> None:
        self._dt, self._threshold, self._span = dt, threshold, span
        self.state = AgreementState()

    def update(self, speeds: list[float], m: Measurement) -> float:
        """From 0 for turbulence to 1 for a coherent gust."""
        s = self.state
        n, dt = len(speeds), self._dt
        if n != len(s.slow):
            s.slow, s.signal, s.noise, s.age = speeds, 0.0, 0.0, 0.0
            s.telling = n >= 3 and bool(np.ptp(m.lidar_z) > self._span)
        if not s.telling:
            return 0.0
        changes = [speed - slow for speed, slow in zip(speeds, s.slow, strict=True)]
        s.slow = [slow + change * dt / _QUICK for slow, change in zip(s.slow, changes, strict=True)]
        mean, s.age = sum(changes) / n, min(s.age + dt, _MEAN_TIME)
        scatter = math.hypot(*changes) ** 2 - n * mean**2
        s.noise += (scatter / (n * (n - 1)) - s.noise) * dt / s.age
        s.signal = max(mean**2, s.signal * (1 - dt / _HOLD))
        least = self._threshold**2 * (s.noise + _LEAST_NOISE**2)
        return 1 - least / s.signal if s.signal > least and s.age > _QUICK else 0.0


class Lidar(Feature):
    """Feeds a lidar's wind forward. It drives the filter's own wind state, so the schedule follows it too.

    The points' mean is taken to drift downwind unchanged, and is smoothed without delay by a Gaussian window.
    The preview is of the wind's rate of change. So a lidar's bias does not matter, the wind is held beyond the
    preview's end, and a lidar that fails or freezes leaves plain feedback.
    """

    switch: ClassVar[str] = "lidar"

    lidar: bool = False
    """Whether to feed the lidar's wind forward. It makes `attach`, `run` and `compare` switch the lidar on."""
    lidar_gain: Annotated[NonNegative, Range(0.4, 1.1)] = 0.8
    """The fraction of a measured change of wind that reaches the whole rotor."""
    lidar_smoothing: Annotated[Positive, Range(0.1, 1, "rotor radii of wind run")] = 0.4
    """The width of the Gaussian window that smooths the lidar's readings."""
    lidar_lead: Annotated[NonNegative, Range(0, 0.6, "s")] = 0.1
    """The age of a lidar reading."""
    lidar_preview: Annotated[Positive, Range(2, 8, "s", tuned=False)] = 4.0
    """The length of the lidar's preview."""
    lidar_gust_threshold: Annotated[Positive | None, Range(2, 8, "standard errors", tuned=False)] = 4.0
    """A mean change of this many standard errors is a coherent gust, and is fed forward without smoothing."""
    lidar_gust_gain: Annotated[Positive, Range(0.8, 1.5, tuned=False)] = 1.0
    """Replaces ``lidar_gain`` in a coherent gust."""

    def start(self, setup: Setup) -> None:
        radius, dt = setup.turbine.rotor.radius, setup.dt
        self._dt, self._smoothing, self._rotor_x = dt, self.lidar_smoothing * radius, setup.turbine.tower.apex[0]
        self._ahead = self.lidar_lead + dt * np.arange(max(round(self.lidar_preview / dt), 1))
        self._agreement = Agreement(dt, self.lidar_gust_threshold or math.inf, radius / 2)
        past = np.zeros(math.ceil((_REACH * radius + 3 * self._smoothing) / _SLOWEST / dt))
        self._state = LidarState(past, self._agreement.state)

    def design(self, at: Conditions) -> Terms:
        return Terms(drives={"wind": "wind_preview"}, preview=len(self._ahead))

    def preview(self, m: Measurement, estimate: Estimate, events: list[str]) -> dict[str, Array]:
        s, dt, past = self._state, self._dt, self._state.past
        points = [
            (speed, self._rotor_x + upwind)
            for speed, upwind in zip(m.lidar_speed, m.lidar_upwind, strict=True)
            if 0 < speed < _FASTEST and -self._rotor_x < upwind < 1e4
        ]
        speeds = [speed for speed, _ in points]
        reading, s.gap = (sum(speeds) / len(speeds), 0) if points else (0.0, s.gap + 1)
        if s.gap == math.ceil(1 / dt):
            events.append("no lidar reading")
        past[:-1] = past[1:]
        # A change in the points that can be read is a step in their mean, and none in the wind.
        past[-1] = reading - s.last if points and len(points) == s.count else 0.0
        s.last, s.count = reading, len(points)
        if not points:
            return {"wind_preview": np.zeros(len(self._ahead))}
        s.mean += (reading - s.mean) * (dt / _MEAN_TIME if s.mean else 1.0)

        speed = max(s.mean, _SLOWEST)
        delay = sum(distance for _, distance in points) / len(points) / speed
        rates = self.lidar_gain * self._smoothed(self._smoothing / speed, delay)
        if self.lidar_gust_threshold and self.lidar_gain and (share := self._agreement.update(speeds, m)):
            rates += share * (self.lidar_gust_gain * self._smoothed(_SHARP, delay) - rates)
        return {"wind_preview": rates}

    def _smoothed(self, sigma: float, delay: float) -> Array:
        """The wind's rate in m/s² at each step from now, through a window of ``sigma`` seconds."""
        dt, past = self._dt, self._state.past
        window = np.exp(-0.5 * (np.arange(-(half := math.ceil(3 * sigma / dt)), half + 1) * dt / sigma) ** 2)
        recent = past[-(math.ceil(delay / dt) + half + 1) :]
        rates = np.convolve(recent, window / (window.sum() * dt))
        arrivals = delay + dt * (np.arange(len(rates)) - half - len(recent) + 1)
        return np.interp(self._ahead, arrivals, rates, right=0.0)
