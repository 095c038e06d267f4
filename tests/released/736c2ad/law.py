from typing import Annotated

from windloop.bridge import Command, Controller
from windloop.bridge.ranges import Range


class Law(Controller):
    period: float = 0.05
    gain: Annotated[float, Range(1.5, 3.5)] = 2.3

    def step(self, m):
        return Command(0.0, self.gain * m.generator_speed**2)
