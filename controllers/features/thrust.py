"""The blades' mean root moment, which stands for thrust: measuring it, and shaving its peak."""

from typing import Annotated

from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Bound, Conditions, Feature, Terms
from windloop.controllers.models import blocks

MOMENT = "of the moment scale"


class MomentSensor(Feature):
    """Measures the blades' mean root moment, and estimates a bias on it."""

    moment_noise: Annotated[Positive, Range(0.003, 0.06, MOMENT)] = 0.015
    """The measurement noise of the mean root moment."""
    moment_drift: Annotated[Positive, Range(0.0005, 0.02, f"{MOMENT} in a second")] = 0.003
    """The process noise of a bias on the mean root moment, which absorbs errors of the model."""

    def design(self, at: Conditions) -> Terms:
        return Terms(
            blocks=[blocks.random_walk("moment_bias", "root_moment", self.moment_drift * at.scales.moment)],
            sensors={"root_moment": self.moment_noise * at.scales.moment},
            datasheets={"root_moment": at.datasheet("root_moment")},
        )


class PeakShaving(Feature):
    """Limits the thrust near rated wind, by a soft limit on the blades' mean root moment."""

    thrust_limit: Annotated[Positive, Range(0.75, 1.1, MOMENT)] = 0.95
    """The soft limit on the blades' mean root moment."""
    thrust_slack: Annotated[Positive, Range(0.01, 0.1, MOMENT)] = 0.03
    """The excess over ``thrust_limit`` that costs as much as one tolerance for a second."""

    def design(self, at: Conditions) -> Terms:
        peak = at.scales.moment
        return Terms(bounds={"root_moment": Bound(high=self.thrust_limit * peak, slack=self.thrust_slack * peak)})
