"""Expecting more of a gust that rises faster than turbulence does."""

import math
from typing import Annotated, ClassVar

import numpy as np

from windloop.bridge import Measurement
from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Estimate, Feature, Setup, Terms
from windloop.controllers.models.arrays import Array

_MEAN_TIME = 20.0  # s
_SETTLING_TIME = 6.0  # s, in which a fresh estimate moves for reasons of its own


class RisingGust(Feature):
    """The filter expects the wind to stay as it is, which is best in turbulence and always late in a steep gust.

    So whatever the estimate rises faster than a threshold is previewed to go on, and to fade.
    """

    switch: ClassVar[str] = "expect_gusts"

    expect_gusts: bool = True
    """Whether to expect a steep rise of the estimated wind to go on."""
    gust_threshold: Annotated[NonNegative, Range(0.5, 3, "m/s² at 16 m/s", tuned=False)] = 1.15
    """The rise that turbulence seldom passes. It scales as IEC turbulence does."""
    gust_gain: Annotated[Positive, Range(2, 15, tuned=False)] = 7.0
    """The rise that is expected, per unit of that beyond the threshold."""
    gust_fade: Annotated[Positive, Range(0.3, 2, "s", tuned=False)] = 0.8
    """How long it is expected to last."""
    gust_lag: Annotated[Positive, Range(0.1, 1, "s", tuned=False)] = 0.45
    """The lag through which the rise is measured."""

    def start(self, setup: Setup) -> None:
        self._dt = dt = setup.dt
        self._shape = np.exp(-np.arange(0, 2 * self.gust_fade, dt) / self.gust_fade)
        self._shape[0] = 0.0  # the filter takes the first value as fact, and this is a guess
        self._smooth = self._lagged = self._mean = self._from = 0.0
        self._calm, self._time = {"gust_preview": 0 * self._shape}, -math.inf

    def design(self, at: Conditions) -> Terms:
        return Terms(drives={"gust": "gust_preview"}, preview=len(self._shape))

    def preview(self, m: Measurement, estimate: Estimate, events: list[str]) -> dict[str, Array]:
        wind, time = sum(estimate.values("wind", "gust")), m.time
        if time > self._time + 2 * self._dt:
            self._smooth = self._lagged = self._mean = wind
            self._from = time + _SETTLING_TIME
        self._time = time
        self._smooth += (wind - self._smooth) * self._dt / (self.gust_lag / 3 + self._dt)  # against the 3P ripple
        rise = (self._smooth - self._lagged) / (self.gust_lag + self._dt)
        self._lagged += rise * self._dt
        self._mean += (wind - self._mean) * self._dt / _MEAN_TIME
        excess = rise - self.gust_threshold * (0.75 * self._mean + 5.6) / (0.75 * 16 + 5.6)
        if excess <= 0 or time < self._from:
            return self._calm
        return {"gust_preview": self.gust_gain * excess * self._shape}
