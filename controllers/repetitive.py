"""Repetitive MPC, after Friis et al. (2011): each blade is told what the blade in front of it just met."""

from . import features as f
from .features.modes import WITH_HELIX
from .recipe import MPC, Recipe

__all__ = ["RepetitiveMPC"]


class RepetitiveMPC(MPC):
    """A model of each blade, in the frame that turns with it. It needs no ``.lin`` file."""

    recipe = Recipe(
        plant=f.PerBladePlant(),
        features=[
            f.Commands(),
            f.SpeedAndPower(),
            f.CyclicPitch(cyclic_moment_tolerance=0.038),
            f.TowerDamping(side_tolerance=0.0302),
            f.ShaftDamping(),
            f.PeakShaving(),
            f.Wind(ripple_3p=0.1),
            f.BladeWinds(),
            f.TowerSensors(),
            f.MomentSensor(),
            f.Memory(memory=True),
            f.Lidar(),
            f.RisingGust(expect_gusts=False),
            f.LoadLimits(),
            *f.operating_modes(),
            f.Helix(),
        ],
        presets={"lidar": {"speed_tolerance": 0.031, "wind_drift": 0.45}, "helix_deg": WITH_HELIX},
    )
