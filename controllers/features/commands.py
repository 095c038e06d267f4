"""The collective pitch and torque commands, and the actuators' limits on them."""

from windloop.controllers.design import Bound, Conditions, Feature, Terms
from windloop.controllers.models import blocks


class Commands(Feature):
    """The pitch and torque commands with their limits. The inputs are their rates, so a command never steps."""

    def design(self, at: Conditions) -> Terms:
        limits = at.limits
        return Terms(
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
