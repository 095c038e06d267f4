"""The wind that the whole rotor meets, as the estimator expects it."""

from typing import Annotated

from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Feature, Terms
from windloop.controllers.models import blocks


class Wind(Feature):
    """The rotor-effective wind, as a random walk, a gust, and narrow-band noise at 3P and 6P.

    Sizes are for 16 m/s, and scale as IEC turbulence does. The random walk absorbs any steady error of the rotor's
    torque.
    """

    wind_drift: Annotated[Positive, Range(0.15, 1.5, "m/s in a second")] = 0.55
    """The process noise of the mean wind. More makes the estimate faster."""
    gust_size: Annotated[Positive, Range(0.05, 1, "m/s")] = 0.22
    """The standard deviation of short gusts."""
    gust_time: Annotated[Positive, Range(0.5, 10, "s")] = 2.7
    """The correlation time of short gusts."""
    ripple_3p: Annotated[NonNegative, Range(0.05, 1, "m/s")] = 0.35
    """The standard deviation of the wind's 3P part."""
    ripple_6p: Annotated[NonNegative, Range(0, 0.3, "m/s")] = 0.08
    """The standard deviation of the wind's 6P part. Zero leaves its two states out."""
    ripple_damping: Annotated[Positive, Range(0.03, 0.4, "of critical")] = 0.11
    """The bandwidth of the wind's 3P and 6P parts."""

    def design(self, at: Conditions) -> Terms:
        gusty, ripples = at.gustiness, {3: self.ripple_3p, 6: self.ripple_6p}
        return Terms(
            blocks=[
                blocks.random_walk("wind", "wind_speed", self.wind_drift * gusty, at.steady("wind_speed")),
                blocks.coloured_noise("gust", "passing_wind", self.gust_size * gusty, self.gust_time),
                *(
                    blocks.oscillator(
                        f"ripple_{n}p", "passing_wind", size * gusty, n * at.rotor_speed, self.ripple_damping
                    )
                    for n, size in ripples.items()
                    if size
                ),
                blocks.weighted_sum("wind_speed", {"passing_wind": 1}),
            ]
        )
