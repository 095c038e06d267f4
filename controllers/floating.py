"""The MPCs' defaults on a floater and for a large rotor. They were chosen on the IEA 15-MW, as docs/tuning.md says."""

from typing import Any

_BOTH: dict[str, Any] = {
    "knots": (1, 3, 6, 10, 16, 26, 40, 70, 110, 160),  # a quarter of the tilt's period, to keep its limit in sight
}
COLLECTIVE = _BOTH | {
    # Integral action on speed undamps surge, so this has less of it and damps surge itself.
    "mean_speed_tolerance": 0.008,
    "surge_rate_tolerance": 0.1,
    "thrust_limit": 0.85,
    "tilt_tolerance": 0.2,
    "tilt_rate_tolerance": 0.12,
    "tilt_rate_tolerance_below_rated": 0.12,
}
INDIVIDUAL = _BOTH | {"expect_gusts": False, "mean_speed_tolerance": 0.004, "trim_scatter": 0.004}
LARGE_RADIUS = 90.0  # m, between the NREL 5-MW's and the IEA 15-MW's
LARGE_ROTOR = {  # for the goal in examples/iea15.toml
    "speed_tolerance": 0.0209,
    "power_tolerance": 0.00423,
    "torque_rate_tolerance": 0.0551,
    "pitch_rate_tolerance": 0.132,
    "fast_pitch_tolerance": 0.169,
    "twist_rate_tolerance": 0.00271,
    "cyclic_moment_tolerance": 0.0533,
    "cyclic_change_tolerance": 0.0365,
    "cyclic_mean_corner": 0.133,
    "mean_moment_tolerance": 0.0266,
    "moment_mean_corner": 0.04,
    "cyclic_rate_tolerance": 0.153,
    "fast_cyclic_tolerance": 0.715,
    "cyclic_gain": 1.6,
    "cyclic_lift_lag": 0.369,
    "fore_aft_tolerance": 0.207,
    "side_tolerance": 0.0594,
    "deflection_tolerance": 0.317,
    "tower_mean_corner": 0.04,
    "base_moment_tolerance": 0.0649,
    "wind_drift": 0.15,
    "gust_size": 0.0628,
    "gust_time": 7.09,
    "ripple_3p": 0.387,
    "ripple_6p": 0.24,
    "ripple_damping": 0.122,
    "blade_1p": 0.00874,
    "blade_1p_time": 15.8,
    "blade_2p": 0.00355,
    "blade_4p": 0.00354,
    "blade_harmonic_time": 4.84,
    "blade_5p": 0.00201,
    "blade_7p": 0.00107,
    "blade_broadband": 0.000928,
    "blade_broadband_time": 0.383,
    "fore_aft_force": 0.218,
    "side_force": 0.0216,
    "force_time": 0.261,
    "moment_drift": 0.00419,
    "moment_noise": 0.0196,
    "cyclic_noise": 0.0299,
    "acceleration_noise": 0.05,
}
