"""A turbine's typical sizes, in which costs are written so that one tuning serves other turbines."""

from typing import NamedTuple

from windloop.bridge import Limits

from .collective import peak_moment
from .turbine import Turbine

_PITCH_PER_TURN = 0.11  # rad of pitch, per rad that the rotor turns


class Scales(NamedTuple):
    moment: float
    """A blade's steady root moment at rated wind."""
    deflection: float
    """How far rated thrust bends the tower's top."""
    tower_velocity: float
    """That times the tower's first frequency, in rad/s."""
    pitch_rate: float
    """The actuator's limit, or less on a rotor that turns so slowly that it has no use for that."""

    @classmethod
    def of(cls, turbine: Turbine, limits: Limits) -> "Scales":
        mode, rated = turbine.tower.first_modes[0], turbine.operating_point(turbine.rated_wind_speed)
        top = float(turbine.rotor.tables.thrust(rated.wind_speed, rated.rotor_speed, rated.pitch) / mode.stiffness)
        pitch_rate = min(limits.max_pitch_rate, _PITCH_PER_TURN * turbine.ratings.speed)
        return cls(peak_moment(turbine), top, top * float(mode.frequency), pitch_rate)
