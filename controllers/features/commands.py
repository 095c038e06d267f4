"""The collective pitch and torque commands, and the actuators' limits on them."""

import math

from windloop.controllers.design import Bound, Conditions, Feature, Setpoint, Terms
from windloop.controllers.models import blocks


class Commands(Feature):
    """The pitch and torque commands with their limits. The inputs are their rates, so a command never steps."""

    def design(self, at: Conditions) -> Terms:
        limits = at.limits
        terms = Terms(
            blocks=[
                blocks.integrator("pitch_command", "pitch_rate", at.steady("pitch")),
                blocks.integrator("torque", "torque_rate", at.steady("torque")),
            ],
            moves=["pitch_rate", "torque_rate"],
            bounds={
                "pitch_command": Bound(limits.min_pitch, limits.max_pitch, limits.max_pitch_rate),
                "torque": Bound(limits.min_torque, limits.max_torque, limits.max_torque_rate),
            },
        )
        if at.moves_min_pitch:  # soft, since the minimum may rise faster than the blades can
            terms.bounds["pitch_above_minimum"] = Bound(low=0, slack=math.radians(0.05))
            terms.setpoints["min_pitch"] = Setpoint("min_pitch")
            if at.linear:
                above = blocks.weighted_sum("pitch_above_minimum", {"pitch_command": 1, "min_pitch": -1})
                terms.blocks += [blocks.constant("min_pitch", at.steady("pitch")), above]
            else:
                above = at.plant.signal("pitch_command") - at.plant.parameter("min_pitch")
                terms.expressions["pitch_above_minimum"] = above
        return terms
