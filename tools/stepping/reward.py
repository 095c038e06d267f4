"""The environment's default reward."""

from dataclasses import dataclass

from windloop.bridge import Measurement

from .interface import ACCELERATION, Rated


@dataclass(frozen=True)
class Reward:
    """1 / (1 + cost), where the cost is a sum of squares with these weights.

    It is above 0, so that a policy never gains by ending an episode early.
    """

    speed: float = 1.0
    """The speed's error, over 10 % of rated. Below rated wind only an excess counts."""
    power: float = 1.0
    """The power's error, over rated power."""
    blade: float = 1.0
    """Each blade's root moment less the blades' mean, over 20 % of the moment at rated wind."""
    tower: float = 1.0
    """The nacelle's acceleration, over 0.5 m/s²."""
    pitch_travel: float = 1.0
    """Each blade's pitch rate, over its limit."""

    def __call__(self, before: Measurement, after: Measurement, rated: Rated) -> float:
        speed = 10 * (after.rotor_speed / rated.rotor_speed - 1)
        moments, (fore_aft, side_side) = after.root_moment, after.nacelle_acceleration
        blades, most = len(moments), rated.limits.max_pitch_rate * (after.time - before.time)
        mean = sum(moments) / blades
        cost = (
            self.speed * (speed if after.hub_wind_speed > rated.wind_speed else max(speed, 0.0)) ** 2
            + self.power * (after.power / rated.power - 1) ** 2
            + self.blade * sum([(5 * (moment - mean) / rated.root_moment) ** 2 for moment in moments]) / blades
            + self.tower * (fore_aft**2 + side_side**2) / ACCELERATION**2
            + self.pitch_travel
            * sum([((b - a) / most) ** 2 for a, b in zip(before.pitch, after.pitch, strict=True)])
            / blades
        )
        return 1 / (1 + cost)
