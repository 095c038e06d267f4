"""A turbine's typical sizes, in which costs are written so that one tuning serves other turbines."""

from typing import NamedTuple

from windloop.bridge import Limits

from .collective import peak_moment
from .turbine import Turbine

_PITCH_PER_TURN = 0.11  # rad of pitch, per rad that the rotor turns


class Scales(NamedTuple):
    moment: float
    """A blade's steady root moment at rated wind."""
    sway: float
    """How far rated thrust bends the tower's top."""
    sway_rate: float
    """That times the tower's first frequency, in rad/s."""
    pitch_rate: float
    """The actuator's limit, or less on a rotor that turns so slowly that it has no use for that."""

    @classmethod
    def of(cls, turbine: Turbine, limits: Limits) -> "Scales":
        tower, rated = turbine.tower, turbine.operating_point(turbine.rated_wind_speed)
        frequencies, _, mixes = tower.natural_modes()
        compliance = (tower.fore_aft.at(tower.length) @ mixes[:, 0] / frequencies[0]) ** 2
        sway = float(compliance * turbine.rotor.tables.thrust(rated.wind_speed, rated.rotor_speed, rated.pitch))
        pitch_rate = min(limits.max_pitch_rate, _PITCH_PER_TURN * turbine.ratings.speed)
        return cls(peak_moment(turbine), sway, sway * float(frequencies[0]), pitch_rate)
