"""Collective-pitch MPC, after Holm and Mirza (DTU, 2013)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from windloop.bridge import Measurement
from windloop.bridge.settings import Positive

from .models import blocks
from .models.actuator import pitch_actuator
from .models.arrays import Array
from .models.collective import collective_model
from .models.linear import LinearModel
from .mpc import Bound
from .mpc.scheduled import Design, ScheduledMPC
from .mpc.supervised import SupervisedMPC

MEAN_CORNER = 0.15  # rad/s; a load's swing is taken about its mean below this


@dataclass(frozen=True)
class Tuning:
    """Each term of the cost is (signal / tolerance)². Shares are of rated values. Pitch rates and the tower's
    motion are in the turbine's ``Scales``."""

    speed: float = 0.026  # share
    power: float = 0.004  # share
    torque_below_rated: float = 0.01  # share
    torque_rate: float = 0.05  # share per second
    pitch_below_rated: float = 0.7  # deg
    pitch_rate: float = 0.0927
    pitch_rate_below_rated: float = 0.125
    pitch_jitter: float = 0.169  # of the pitch rate above 1 Hz
    tower_rate: float = 0.239
    tower_rate_below_rated: float = 0.0628
    tower_swing: float = 0.0568  # about the slow mean
    side_rate: float = 0.0503  # of the tower sideways
    twist_rate: float = 0.002  # share of rated speed
    thrust_slack: float = 0.03  # share

    # What the filter expects, at 16 m/s. It scales with the wind as IEC turbulence does.
    drift: float = 0.55  # m/s in a second
    gust: float = 0.22  # m/s
    gust_time: float = 2.7  # s
    ripple: float = 0.35  # m/s, at 3P
    ripple_6p: float = 0.08
    ripple_damping: float = 0.11
    push: float = 1.0  # on the tower, as a share of root moment over radius
    side_push: float = 0.1
    push_time: float = 0.5  # s
    moment_drift: float = 0.003  # share in a second
    speed_noise: float = 0.001  # share
    acceleration_noise: float = 0.028  # m/s²
    moment_noise: float = 0.015  # share


class CollectiveDesign(ScheduledMPC):
    """The turbine with all blades alike, its disturbances and its sensors: all that the estimator needs."""

    _tuning = Tuning()

    def plant(self, wind_speed: float) -> LinearModel:
        return collective_model(self._turbine, self._turbine.operating_point(wind_speed))

    def design(self, wind_speed: float) -> Design:
        turbine, plant, t, peak = self._turbine, self.plant(wind_speed), self._tuning, self._scales.moment
        pitch, torque = plant.select(inputs=["pitch", "torque"]).u0
        speed, generator_speed = plant.select(outputs=["rotor_speed", "generator_speed"]).y0
        gusty = gustiness(wind_speed)
        force = gusty * peak / turbine.rotor.radius
        parts = [
            blocks.integrator("pitch_command", "pitch_rate", pitch),
            blocks.integrator("torque", "torque_rate", torque),
            blocks.actuator(pitch_actuator(turbine.deck, turbine.rotor.lift_lag(speed)), "pitch", pitch),
            blocks.constant("torque_target", torque),
            blocks.constant("speed_mean", generator_speed),
            # The random walk is what makes it offset-free: any steady mismatch is put down to the wind.
            blocks.random_walk("wind", "wind_speed", t.drift * gusty, wind_speed),
            blocks.coloured_noise("gust", "wind_speed", t.gust * gusty, t.gust_time),
            blocks.oscillator("ripple", "wind_speed", t.ripple * gusty, 3 * speed, t.ripple_damping),
            blocks.oscillator("ripple_6p", "wind_speed", t.ripple_6p * gusty, 6 * speed, t.ripple_damping),
            blocks.coloured_noise("push", "tower_fa_force", t.push * force, t.push_time),
            blocks.coloured_noise("side_push", "tower_ss_force", t.side_push * force, t.push_time),
            blocks.random_walk("moment_bias", "root_moment", t.moment_drift * peak),
        ]
        sensors = {
            "generator_speed": t.speed_noise * turbine.ratings.speed * turbine.drivetrain.ratio,
            "tower_fa_acceleration": t.acceleration_noise,
            "tower_ss_acceleration": t.acceleration_noise,
            "root_moment": t.moment_noise * peak,
        }
        return Design(plant, parts, {}, sensors, {})

    def measure(self, m: Measurement) -> Array:
        moments, (fore_aft, side_side) = m.root_moment, m.nacelle_acceleration
        return np.array([m.generator_speed, fore_aft, side_side, sum(moments) / len(moments)])


class Weighted(SupervisedMPC):
    """The settings and bounds of the MPCs that track set-points."""

    _tuning: Tuning

    speed_weight: Positive = 1.0
    """Scales the cost of rotor-speed error above rated."""
    power_weight: Positive = 1.0
    """Scales the cost of power error."""
    tower_weight: Positive = 1.0
    """Scales the cost of tower motion."""
    pitch_rate_weight: Positive = 1.0
    """Scales the cost of collective pitch rate."""
    overspeed: Positive = 1.1
    """The soft limit on rotor speed, as a share of rated speed."""
    thrust_limit: Positive = 0.95
    """The soft limit on the blades' mean root moment, as a share of its steady value at rated wind."""

    def tolerances(self, above: Any) -> dict[str, Any]:
        """``above`` is 1 above rated wind and 0 below. In between, or as a CasADi symbol, it blends the two."""
        turbine, t, scales = self._turbine, self._tuning, self._scales
        by_pitch, by_power, by_tower = (w**-0.5 for w in (self.pitch_rate_weight, self.power_weight, self.tower_weight))

        def blend(when_below: float, when_above: float) -> Any:
            return when_below ** (1 - above) * when_above**above

        return {
            "pitch_rate": blend(t.pitch_rate_below_rated, t.pitch_rate) * scales.pitch_rate * by_pitch,
            "torque_rate": t.torque_rate * turbine.rated_torque,
            "speed_error": t.speed * turbine.ratings.speed * self.speed_weight**-0.5,
            "pitch_error": math.radians(t.pitch_below_rated),
            "torque_error": blend(t.torque_below_rated, t.power) * turbine.rated_torque * by_power,
            "tower_fa_rate": blend(t.tower_rate_below_rated, t.tower_rate) * scales.sway_rate * by_tower,
            "tower_swing": t.tower_swing * scales.sway * by_tower,
            "tower_ss_rate": t.side_rate * scales.sway_rate * by_tower,
        }

    def bounds(self) -> dict[str, Bound]:
        limits, rated_speed, peak = self.limits, self._turbine.ratings.speed, self._scales.moment
        return {
            "pitch_command": Bound(limits.min_pitch, limits.max_pitch, limits.max_pitch_rate),
            "torque": Bound(limits.min_torque, limits.max_torque, limits.max_torque_rate),
            "rotor_speed": Bound(high=self.overspeed * rated_speed, slack=0.002 * rated_speed),
            "root_moment": Bound(high=self.thrust_limit * peak, slack=self._tuning.thrust_slack * peak),
        }


class CollectiveMPC(CollectiveDesign, Weighted):
    """Pitch and torque together, for speed, power and tower fore-aft motion. It needs no ``.lin`` file."""

    def design(self, wind_speed: float) -> Design:
        design, turbine, t = super().design(wind_speed), self._turbine, self._tuning
        torque = design.plant.select(inputs=["torque"]).u0[0]
        generator_speed, top = design.plant.select(outputs=["generator_speed", "tower_fa"]).y0
        above = wind_speed > turbine.rated_wind_speed
        droop = torque / generator_speed * above  # at constant power, torque falls this fast with speed
        error = {"torque": 1, "torque_target": -1, "generator_speed": droop, "speed_mean": -droop}
        design.blocks += [
            blocks.weighted_sum("torque_error", error),
            blocks.weighted_sum("speed_error", {"rotor_speed": above}),
            blocks.weighted_sum("pitch_error", {"pitch_command": not above}),
            blocks.high_pass("tower_swing", "tower_fa", MEAN_CORNER, top),
            blocks.high_pass("pitch_jitter", "pitch_rate", 2 * math.pi),
        ]
        tolerances = self.tolerances(above) | {
            "pitch_jitter": t.pitch_jitter * self._scales.pitch_rate * self.pitch_rate_weight**-0.5,
            "shaft_twist_rate": t.twist_rate * turbine.ratings.speed,
        }
        return replace(design, tolerances=tolerances, bounds=self.bounds())


def gustiness(wind_speed: float) -> float:
    """IEC normal turbulence at this wind speed, over that at 16 m/s."""
    return (0.75 * wind_speed + 5.6) / (0.75 * 16 + 5.6)
