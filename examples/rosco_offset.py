"""ROSCO, with a pitch offset on blade 1.

windloop compare -c rosco -c examples/rosco_offset.py:RoscoOffset --winds 16 --seeds 1 --out results
"""

import math

from windloop.bridge import Command, Measurement
from windloop.controllers.rosco import Rosco


class RoscoOffset(Rosco):
    offset_deg: float = 1.0

    def step(self, m: Measurement) -> Command:
        command = super().step(m)
        command.pitch[0] += math.radians(self.offset_deg)
        return command
