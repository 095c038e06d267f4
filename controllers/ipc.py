"""Individual-pitch MPC on the multi-blade, azimuth-averaged model, after Zhao and Wang (ICAE, 2024)."""

from . import features as f
from .recipe import MPC, Recipe

__all__ = ["IndividualPitchMPC"]


class IndividualPitchMPC(MPC):
    """Collective pitch, cyclic pitch and torque together, for speed, power, blades, and the tower both ways."""

    needs_model = True
    recipe = Recipe(
        plant=f.AveragedPlant(),
        features=[
            f.Commands(),
            f.SpeedAndPower(
                speed_tolerance=0.024,
                pitch_tolerance_below_rated=0.5,
                pitch_rate_tolerance=0.0789,
                fast_pitch_tolerance=0.1,
            ),
            f.CyclicPitch(
                cyclic_moment_tolerance=0.064,
                cyclic_rate_tolerance=0.167,
                fast_cyclic_tolerance=0.0877,
                cyclic_gain=1.2,  # the model's wake settles at once, and the real one is far slower than a turn
            ),
            f.TowerBaseDamping(side_tolerance=0.0314, deflection_tolerance=0.258),
            f.ShaftDamping(),
            f.PeakShaving(),
            f.Wind(wind_drift=0.48),
            f.BladeHarmonics(),
            f.TowerSensors(fore_aft_force=0.28, side_force=0.07),
            f.MomentSensor(),
            f.Memory(),
            f.Lidar(),
            f.RisingGust(),
            f.LoadLimits(),
        ],
        # Some of what the lidar gains in speed control goes to the tower.
        presets={
            "lidar": {"speed_tolerance": 0.029, "wind_drift": 0.4, "base_moment_tolerance": 0.16, "expect_gusts": False}
        },
    )
