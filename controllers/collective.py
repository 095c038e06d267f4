"""Collective-pitch MPC, after Holm and Mirza (DTU, 2013)."""

from . import features as f
from . import floating
from .recipe import MPC, Recipe

__all__ = ["CollectiveMPC"]


class CollectiveMPC(MPC):
    """Pitch and torque together, for speed, power and tower motion. It needs no ``.lin`` file."""

    recipe = Recipe(
        plant=f.CollectivePlant(),
        features=[
            f.Commands(),
            f.SpeedAndPower(),
            f.TowerDamping(),
            f.ShaftDamping(),
            f.PeakShaving(),
            f.Wind(),
            f.TowerSensors(),
            f.MomentSensor(),
            f.FloatingPlatform(),
            f.Lidar(),
            f.LoadLimits(),
            *f.operating_modes(),
        ],
        presets={
            "floating": floating.COLLECTIVE,
            # Some of what the lidar gains in speed control goes to the tower.
            "lidar": {"speed_tolerance": 0.031, "wind_drift": 0.45},
        },
    )
