"""Expecting more of a gust that rises faster than turbulence does."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from windloop.bridge import Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Estimate, Feature, Setup, Terms
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array

_MEAN_TIME = 20.0  # s
_SETTLING_TIME = 6.0  # s, in which a fresh estimate moves for reasons of its own


@dataclass(slots=True)
class GustState(State):
    smooth: float = 0.0
    lagged: float = 0.0
    mean: float = 0.0
    settled_at: float = 0.0
    time: float = -math.inf


class RisingGust(Feature):
    """Predicts that a steep rise of the wind will continue.

    The Kalman filter predicts a constant wind, which is best in turbulence but late in a steep gust. The part of the
    wind's acceleration above a threshold is therefore given to the solver as a decaying preview.
    """

    switch: ClassVar[str] = "expect_gusts"

    expect_gusts: bool = True
    """Whether to predict that a steep rise of the estimated wind will continue."""
    gust_threshold: Annotated[NonNegative, Range(0.5, 3, "m/s² at 16 m/s", tuned=False)] = 1.15
    """The wind acceleration that turbulence seldom exceeds. It scales as IEC turbulence does."""
    gust_gain: Annotated[Positive, Range(2, 15, tuned=False)] = 7.0
    """The predicted wind acceleration, per unit of the estimated one above the threshold."""
    gust_fade: Annotated[Positive, Range(0.3, 2, "s", tuned=False)] = 0.8
    """The time constant with which the predicted rise decays."""
    gust_lag: Annotated[Positive, Range(0.1, 1, "s", tuned=False)] = 0.45
    """The time constant of the filter that gives the wind's acceleration."""

    def start(self, setup: Setup) -> None:
        self._dt = dt = setup.dt
        self._shape = np.exp(-np.arange(0, 2 * self.gust_fade, dt) / self.gust_fade)
        self._shape[0] = 0.0  # the filter takes the first value as fact, and this is a guess
        self._calm, self._state = {"gust_preview": 0 * self._shape}, GustState()

    def design(self, at: Conditions) -> Terms:
        return Terms(drives={"gust": "gust_preview"}, preview=len(self._shape))

    def preview(self, m: Measurement, estimate: Estimate, events: list[str]) -> dict[str, Array]:
        s = self._state
        wind, time = sum(estimate.values("wind", "gust")), m.time
        if time > s.time + 2 * self._dt:
            s.smooth = s.lagged = s.mean = wind
            s.settled_at = time + _SETTLING_TIME
        s.time = time
        s.smooth += (wind - s.smooth) * self._dt / (self.gust_lag / 3 + self._dt)  # against the 3P ripple
        rise = (s.smooth - s.lagged) / (self.gust_lag + self._dt)
        s.lagged += rise * self._dt
        s.mean += (wind - s.mean) * self._dt / _MEAN_TIME
        excess = rise - self.gust_threshold * (0.75 * s.mean + 5.6) / (0.75 * 16 + 5.6)
        if excess <= 0 or time < s.settled_at:
            return self._calm
        return {"gust_preview": self.gust_gain * excess * self._shape}
