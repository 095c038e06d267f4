"""Individual-pitch MPC on the multi-blade, azimuth-averaged model, after Zhao and Wang (ICAE, 2024)."""

from functools import cached_property
from typing import Any

from . import features as f
from . import floating
from .features.modes import WITH_HELIX
from .recipe import MPC, Recipe
from .supervision.sensors import datasheets_of
from .supervision.setpoints import Setpoints
from .turbine import Turbine

__all__ = ["IndividualPitchMPC"]
# The smooth wind estimate that suits fatigue would make a limit act late, and so would stiff pitch below rated.
_LIMITED = {"wind_drift": 0.5, "gust_size": 0.22, "gust_time": 2.7, "moment_noise": 0.015, "expect_gusts": False}
_LIMITED["pitch_tolerance_below_rated"] = 0.5
# A late estimate is a smoother one, which saves pitch travel and costs tower fatigue. These trade it back, at 0.1 s.
_LATE = {
    "speed_tolerance": 0.0145,
    "fast_pitch_tolerance": 0.3,
    "pitch_rate_tolerance": 0.195,
    "cyclic_gain": 1.03,
    "cyclic_noise": 0.0195,
    "mean_moment_tolerance": 0.02,
    "side_tolerance": 0.0168,
    "base_moment_tolerance": 0.123,
    "fore_aft_force": 0.384,
    "moment_noise": 0.0217,
    "acceleration_noise": 0.023,
}


class IndividualPitchMPC(MPC):
    """Collective pitch, cyclic pitch and torque together, for speed, power, blades, and the tower both ways."""

    large_rotor: bool = False
    """Whether the defaults are those tuned on the IEA 15-MW, and not on the NREL 5-MW."""

    needs_model = True
    recipe = Recipe(
        plant=f.AveragedPlant(),
        # The numbers above rated wind are from a search by prediction, as docs/tuning.md says.
        features=[
            f.Commands(),
            f.SpeedAndPower(
                speed_tolerance=0.0173,
                power_tolerance=0.00446,
                torque_rate_tolerance=0.0549,
                pitch_tolerance_below_rated=0.3,
                pitch_rate_tolerance=0.185,
                fast_pitch_tolerance=0.25,
            ),
            f.CyclicPitch(
                cyclic_moment_tolerance=0.0638,
                cyclic_change_tolerance=0.0364,
                cyclic_mean_corner=0.0951,
                mean_moment_tolerance=0.0211,
                moment_mean_corner=0.04,
                cyclic_rate_tolerance=0.125,
                fast_cyclic_tolerance=0.704,
                cyclic_gain=0.97,
                cyclic_lift_lag=0.376,
                cyclic_noise=0.0214,
            ),
            f.TowerBaseDamping(
                fore_aft_tolerance=0.213,
                side_tolerance=0.0172,
                deflection_tolerance=0.317,
                tower_mean_corner=0.04,
                base_moment_tolerance=0.15,
            ),
            f.ShaftDamping(twist_rate_tolerance=0.00271),
            f.PeakShaving(),
            f.Wind(
                wind_drift=0.159, gust_size=0.0664, gust_time=7.06, ripple_3p=0.187, ripple_6p=0.3, ripple_damping=0.109
            ),
            f.BladeHarmonics(
                blade_1p=0.0106,
                blade_1p_time=20.5,
                blade_2p=0.00634,
                blade_4p=0.00314,
                blade_harmonic_time=3.11,
                blade_5p=0.00343,
                blade_7p=0.000976,
                blade_broadband=0.000834,
                blade_broadband_time=0.362,
            ),
            f.TowerSensors(
                acceleration_noise=0.0315,
                acceleration_drift=0.001,
                fore_aft_force=0.273,
                side_force=0.02,
                force_time=0.266,
            ),
            f.MomentSensor(moment_noise=0.0247, moment_drift=0.00309),
            f.FloatingPlatform(),
            f.Memory(),
            f.Lidar(),
            f.RisingGust(gust_threshold=1.2, gust_gain=10.0, gust_lag=0.15),  # its wind estimate is smooth
            f.LoadLimits(),
            *f.operating_modes(),
            f.Helix(),
        ],
        setpoints=Setpoints(trim_scatter=0.002),  # its speed is smooth, even in turbulence
        presets={
            "floating": floating.INDIVIDUAL,
            "large_floater": {"large_rotor": True},
            "large_rotor": floating.LARGE_ROTOR,
            # Some of what the lidar gains in speed control goes to the tower.
            "lidar": {
                "speed_tolerance": 0.021,
                "base_moment_tolerance": 0.13,
                "expect_gusts": False,
                "gust_margin": 1.5,
            },
            **dict.fromkeys(["tower_limit_knm", "blade_limit_knm"], _LIMITED),
            "late_sensors": _LATE,
            "helix_deg": WITH_HELIX,
        },
    )

    @property
    def late_sensors(self) -> bool:
        """A switch for a preset, which the delay of the fore-aft accelerometer sets."""
        sheet = datasheets_of(self, self.sensor_delay).get("tower_fore_aft_acceleration")
        return bool(sheet and sheet.delay > 0.04 and not self._setting("large_rotor"))

    @cached_property
    def large_floater(self) -> bool:
        """A switch that the deck sets. On a 5-MW floater, the large rotor's defaults let the speed sag and swing."""
        return self.floating and Turbine.of(self.case).rotor.radius > floating.LARGE_RADIUS

    def _settings_on(self, turbine: Turbine, period: float | None) -> dict[str, Any]:
        self.large_floater = turbine.floats and turbine.rotor.radius > floating.LARGE_RADIUS
        return super()._settings_on(turbine, period)
