"""Regulation: rotor speed and power above rated wind, the torque curve and fine pitch below."""

import math
from typing import Annotated

import numpy as np

from windloop.bridge.ranges import Range
from windloop.bridge.settings import Positive
from windloop.controllers.design import Bound, Conditions, Feature, Number, Setpoint, Terms
from windloop.controllers.models import LinearModel, blocks
from windloop.controllers.turbine import Turbine

Weight = Annotated[Positive, Range(0.25, 4)]
PITCH_RATE = "of the pitch-rate scale"


class SpeedAndPower(Feature):
    """The costs of speed error, power error, pitch rate and torque rate, and a soft limit on rotor speed."""

    speed_weight: Weight = 1.0
    """Scales the cost of rotor-speed error above rated."""
    power_weight: Weight = 1.0
    """Scales the cost of power error."""
    pitch_rate_weight: Weight = 1.0
    """Scales the cost of collective pitch rate."""
    speed_tolerance: Annotated[Positive, Range(0.01, 0.06, "of rated speed")] = 0.026
    """Tolerance on rotor speed, above rated."""
    mean_speed_tolerance: Annotated[Positive | None, Range(0.001, 0.03, "of rated speed")] = None
    """Tolerance on the slow mean of that error. With the torque held, a lasting error of speed is one of power."""
    mean_speed_time: Annotated[Positive, Range(30, 300, "s", tuned=False)] = 150.0
    """The time constant of that mean."""
    power_tolerance: Annotated[Positive, Range(0.001, 0.02, "of rated power")] = 0.004
    """Tolerance on power above rated or, if that is held, on torque."""
    torque_tolerance_below_rated: Annotated[Positive, Range(0.003, 0.04, "of rated torque")] = 0.01
    """Tolerance on the difference from the torque curve, below rated."""
    torque_rate_tolerance: Annotated[Positive, Range(0.01, 0.2, "of rated torque per s")] = 0.05
    """Tolerance on the torque's rate."""
    pitch_tolerance_below_rated: Annotated[Positive, Range(0.2, 2, "deg")] = 0.7
    """Tolerance on the difference from fine pitch, below rated."""
    pitch_rate_tolerance: Annotated[Positive, Range(0.03, 0.3, PITCH_RATE)] = 0.0927
    """Tolerance on the collective pitch rate, above rated."""
    pitch_rate_tolerance_below_rated: Annotated[Positive, Range(0.04, 0.4, PITCH_RATE)] = 0.125
    """Tolerance on the collective pitch rate, below rated."""
    fast_pitch_tolerance: Annotated[Positive | None, Range(0.04, 0.6, PITCH_RATE)] = 0.169
    """Tolerance on the collective pitch rate above the frequency ``fast_pitch_corner``."""
    fast_pitch_corner: Annotated[Positive, Range(0.5, 2, "Hz")] = 1.0
    """The frequency above which pitch would only excite unmodelled modes."""
    overspeed: Annotated[Positive, Range(1.02, 1.15, "of rated speed", tuned=False)] = 1.1
    """The soft limit on rotor speed."""
    overspeed_slack: Annotated[Positive, Range(0.0005, 0.01, "of rated speed", tuned=False)] = 0.002
    """The excess over ``overspeed`` that costs as much as one tolerance for a second."""

    def design(self, at: Conditions) -> Terms:
        turbine, rated = at.turbine, at.turbine.ratings.speed
        by_pitch = at.scales.pitch_rate * self.pitch_rate_weight**-0.5
        by_power = turbine.rated_torque * self.power_weight**-0.5
        terms = _linear_errors(at) if at.linear else _nonlinear_errors(at)
        terms.costs = {
            "pitch_rate": at.blend(self.pitch_rate_tolerance_below_rated, self.pitch_rate_tolerance) * by_pitch,
            "torque_rate": self.torque_rate_tolerance * turbine.rated_torque,
            "speed_error": self.speed_tolerance * rated * self.speed_weight**-0.5,
            "pitch_error": math.radians(self.pitch_tolerance_below_rated),
            "torque_error": at.blend(self.torque_tolerance_below_rated, self.power_tolerance) * by_power,
        }
        terms.bounds = {"rotor_speed": Bound(high=self.overspeed * rated, slack=self.overspeed_slack * rated)}
        if self.mean_speed_tolerance:
            terms.blocks.append(blocks.low_pass("mean_speed_error", "speed_error", self.mean_speed_time))
            terms.costs["mean_speed_error"] = self.mean_speed_tolerance * rated
        if self.fast_pitch_tolerance:
            terms.blocks.append(blocks.high_pass("fast_pitch_rate", "pitch_rate", math.tau * self.fast_pitch_corner))
            terms.costs["fast_pitch_rate"] = self.fast_pitch_tolerance * by_pitch
        return terms


def regulation_errors(
    turbine: Turbine, above: Number, speed: Number, pitch: Number, torque: Number, faster: Number, target: Number
) -> dict[str, Number]:
    """The errors, from actual values. ``faster`` is speed over its slow mean, and turns torque into power error."""
    return {
        "speed_error": above * (speed - turbine.ratings.speed),
        "pitch_error": (1 - above) * (pitch - turbine.fine_pitch),
        "torque_error": torque * (1 + above * (faster - 1)) - target,
    }


def _nonlinear_errors(at: Conditions) -> Terms:
    speed, pitch, torque = map(at.plant.signal, ("rotor_speed", "pitch_command", "torque"))
    faster, target = speed / at.rotor_speed if at.holds_power else 1, at.plant.parameter("torque_target")
    winds, extra = at.turbine.light_wind_pitch
    if any(extra):
        import casadi  # the linear MPCs do without it

        pitch -= casadi.pw_lin(at.wind_speed, [0, *winds, 100], [extra[0], *extra, 0])
    speed -= at.plant.parameter("speed_trim")
    followed = {"torque_target": Setpoint("torque"), "speed_trim": Setpoint("speed_trim")}
    if at.moves_min_pitch:
        pitch -= at.plant.parameter("extra_pitch")
        followed["extra_pitch"] = Setpoint("extra_pitch")
    return Terms(
        setpoints=followed,
        expressions=regulation_errors(at.turbine, at.above_rated, speed, pitch, torque, faster, target),
    )


def regulation_blocks(
    above: float, holds_power: bool, torque: float, speed: float, target: str, **offsets: float
) -> list[LinearModel]:
    """The same errors, linearized at this generator torque and speed. ``target`` names the torque's set-point.

    ``offsets`` are constants, each with its gain in the pitch's error.
    """
    droop = torque / speed if above and holds_power else 0.0  # at constant power, torque falls this fast with speed
    return [
        *map(blocks.constant, offsets),
        blocks.constant(target, torque),
        blocks.constant("speed_mean", speed),
        blocks.constant("speed_trim"),
        blocks.weighted_sum("torque_error", {"torque": 1, target: -1, "generator_speed": droop, "speed_mean": -droop}),
        blocks.weighted_sum("speed_error", {"rotor_speed": above, "speed_trim": -above}),
        blocks.weighted_sum("pitch_error", {"pitch_command": 1 - above} | offsets),
    ]


def _linear_errors(at: Conditions) -> Terms:
    winds, extra = at.turbine.light_wind_pitch
    offsets = {"pitch_unit": -float(np.interp(at.wind_speed, winds, extra))} if any(extra) else {}
    torque, speed = at.steady("torque"), at.steady("generator_speed")
    followed = {"torque_target": "torque", "speed_mean": "pivot", "speed_trim": "speed_trim"}
    followed = dict.fromkeys(offsets, "one") | followed
    if at.moves_min_pitch:
        offsets["extra_pitch"], followed["extra_pitch"] = at.above_rated - 1, "extra_pitch"
    return Terms(
        blocks=[*regulation_blocks(at.above_rated, at.holds_power, torque, speed, "torque_target", **offsets)],
        setpoints={state: Setpoint(name) for state, name in followed.items()},
    )
