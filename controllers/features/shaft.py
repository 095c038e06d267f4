"""Damping the drivetrain."""

from typing import Annotated

from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Conditions, Feature, Terms


class ShaftDamping(Feature):
    """Damps the drivetrain's torsional mode."""

    twist_rate_tolerance: Annotated[Positive, Range(0.0005, 0.01, "of rated speed")] = 0.002
    """Tolerance on the rate at which the shaft twists."""

    def design(self, at: Conditions) -> Terms:
        return Terms(costs={"shaft_twist_rate": self.twist_rate_tolerance * at.turbine.ratings.speed})
