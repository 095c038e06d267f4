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


class LidarPreview:
    """The points' mean is taken to drift downwind unchanged, and is smoothed without delay by a Gaussian window.

    The preview is of the wind's rate of change. So a lidar's bias does not matter, the wind is held beyond the
    preview's end, and a lidar that fails or freezes leaves plain feedback.
    """

    def __init__(
        self,
        dt: float,
        steps: int,
        smoothing: float,
        lead: float,
        reach: float,
        rotor_x: float = 0.0,
        *,
        agreement: Agreement | None = None,
        sharp_gain: float = 1.0,
    ) -> None:
        """``smoothing`` is the window's σ in metres of wind run, and ``reach`` the longest range to allow for.

        The rotor is ``rotor_x`` behind the tower.
        """
        self._dt, self._smoothing, self._rotor_x = dt, smoothing, rotor_x
        self._agreement, self._sharp_gain = agreement, sharp_gain
        self._ahead = lead + dt * np.arange(steps)
        past = np.zeros(math.ceil((reach + 3 * smoothing) / _SLOWEST / dt))
        self.state = LidarState(past, agreement.state if agreement else AgreementState())
        self.lost = False
        """Whether this update is the one in which the readings have been missing for a second."""

    def update(self, m: Measurement) -> Array:
        """The rate in m/s², at each step from now."""
        s = self.state
        speeds, dt, past = m.lidar_speed, self._dt, s.past
        points = [
            (speed, self._rotor_x + upwind)
            for speed, upwind in zip(speeds, m.lidar_upwind, strict=True)
            if 0 < speed < _FASTEST and -self._rotor_x < upwind < 1e4
        ]
        reading, distance = (
            (sum(values) / len(points) for values in zip(*points, strict=True)) if points else (0.0, 0.0)
        )
        s.gap = 0 if points else s.gap + 1
        self.lost = s.gap == math.ceil(1 / dt)
        past[:-1] = past[1:]
        # A change in the points that can be read is a step in their mean, and none in the wind.
        past[-1] = reading - s.last if points and len(points) == s.count else 0.0
        s.last, s.count = reading, len(points)
        if not points:
            return np.zeros(len(self._ahead))
        s.mean += (reading - s.mean) * (dt / _MEAN_TIME if s.mean else 1.0)

        speed = max(s.mean, _SLOWEST)
        rates = self._smoothed(self._smoothing / speed, distance / speed)
        if self._agreement and (share := self._agreement.update([speed for speed, _ in points], m)):
            rates += share * (self._sharp_gain * self._smoothed(_SHARP, distance / speed) - rates)
        return rates

    def _smoothed(self, sigma: float, delay: float) -> Array:
        dt, past = self._dt, self.state.past
        window = np.exp(-0.5 * (np.arange(-(half := math.ceil(3 * sigma / dt)), half + 1) * dt / sigma) ** 2)
        recent = past[-(math.ceil(delay / dt) + half + 1) :]
        rates = np.convolve(recent, window / (window.sum() * dt))
        arrivals = delay + dt * (np.arange(len(rates)) - half - len(recent) + 1)
        return np.interp(self._ahead, arrivals, rates, right=0.0)


class Lidar(Feature):
    """Feeds a lidar's wind forward. It drives the filter's own wind state, so the schedule follows it too."""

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
        radius, self._steps = setup.turbine.rotor.radius, max(round(self.lidar_preview / setup.dt), 1)
        smoothing, rotor_x = self.lidar_smoothing * radius, setup.turbine.tower.apex[0]
        threshold = self.lidar_gust_threshold
        agreement = Agreement(setup.dt, threshold, radius / 2) if threshold and self.lidar_gain else None
        self._preview = LidarPreview(
            setup.dt,
            self._steps,
            smoothing,
            self.lidar_lead,
            5 * radius,
            rotor_x,
            agreement=agreement,
            sharp_gain=self.lidar_gust_gain / (self.lidar_gain or 1),
        )
        self._state = self._preview.state

    def design(self, at: Conditions) -> Terms:
        return Terms(drives={"wind": "wind_preview"}, preview=self._steps)

    def preview(self, m: Measurement, estimate: Estimate, events: list[str]) -> dict[str, Array]:
        rates = self._preview.update(m)
        if self._preview.lost:
            events.append("no lidar reading")
        return {"wind_preview": self.lidar_gain * rates}
