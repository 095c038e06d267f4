"""The operating modes that every single-rotor recipe has. Each is off by default."""

from windloop.controllers.design import Feature

from .derating import Derating
from .exclusion import SpeedExclusion
from .storm import RideThrough, WindStop, YawErrorStop
from .wake_mixing import Pulse
from .yaw import YawControl

WITH_HELIX = {"cyclic_from": 0.1, "cyclic_fully_from": 0.3}
"""Individual pitch is otherwise off below rated wind, which is where a helix is used."""


def operating_modes() -> list[Feature]:
    """One of each, for a recipe of your own. ``Helix`` is not among them, since it needs individual pitch.

    Examples:
        >>> [feature.switch for feature in operating_modes()][:2]
        ['speed_exclusion_rpm', 'ride_through']
    """
    return [SpeedExclusion(), RideThrough(), WindStop(), YawErrorStop(), Derating(), YawControl(), Pulse()]
