from windloop.bridge import Command, Controller


class Keeper(Controller):
    """Its state holds each of the bridge's classes."""

    period: float = 0.05

    def start(self, m):
        self.last, self.command = m, Command(0.2, 4e4)

    def step(self, m):
        change = m.generator_speed - self.last.generator_speed
        self.last, self.command = m, Command(self.command.pitch + 0.01 * change, self.limits.max_torque - 100 * m.time)
        return self.command
