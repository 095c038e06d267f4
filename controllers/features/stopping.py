"""The settings of a planned stop."""

from typing import Annotated

from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Part

from .speed_and_power import PITCH_RATE


class Stopping(Part):
    """Slow the rotor as fast as the tower's limits allow. ``controllers.stop`` has the problem."""

    plan_stops: bool = True
    """Whether to plan a stop. If not, the blades feather at the full rate."""
    stop_upwind_moment: Annotated[Positive, Range(0.1, 1, "of the moment at rated thrust", tuned=False)] = 0.3
    """The soft limit on the tower-base moment upwind, where a braking rotor pulls the tower."""
    stop_overspeed: Annotated[Positive, Range(1.05, 1.19, "of rated speed", tuned=False)] = 1.15
    """The soft limit on rotor speed in a stop."""
    stop_speed_tolerance: Annotated[Positive, Range(0.1, 1, "of rated speed", tuned=False)] = 0.3
    """Tolerance on rotor speed in a stop. A smaller one makes the stop quicker."""
    stop_pitch_rate_tolerance: Annotated[Positive, Range(0.1, 1, PITCH_RATE, tuned=False)] = 0.4
    """Tolerance on the pitch rate in a stop."""
    stop_tower_tolerance: Annotated[Positive, Range(0.03, 0.5, "of the tower-velocity scale", tuned=False)] = 0.12
    """Tolerance on the tower top's fore-aft velocity in a stop."""
