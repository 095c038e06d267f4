"""How the wind differs from blade to blade, as the signals ``uneven_cos`` and ``uneven_sin``."""

import math
from typing import Annotated

from windloop.bridge.ranges import Range
from windloop.bridge.settings import NonNegative, Positive
from windloop.controllers.design import Conditions, Feature, Terms
from windloop.controllers.models import blocks

_UNEVEN = ("uneven_cos", "uneven_sin")


class BladeHarmonics(Feature):
    """The harmonics of a blade's wind, as equivalent cyclic pitch in the fixed frame. Sizes are for 16 m/s.

    In the fixed frame a blade's 1P is constant, its 2P and 4P appear at ±3P, and its 5P and 7P at ±6P. A size of zero
    leaves that part's two states out.
    """

    blade_1p: Annotated[Positive, Range(0.004, 0.04, "rad")] = 0.014
    """The standard deviation of the wind's 1P part at a blade."""
    blade_1p_time: Annotated[Positive, Range(2, 40, "s")] = 10.0
    """The correlation time of the wind's 1P part."""
    blade_2p: Annotated[Positive, Range(0.001, 0.02, "rad")] = 0.0062
    """The standard deviation of the wind's 2P part at a blade."""
    blade_4p: Annotated[Positive, Range(0.0005, 0.01, "rad")] = 0.003
    """The standard deviation of the wind's 4P part at a blade."""
    blade_harmonic_time: Annotated[Positive, Range(0.7, 8, "s")] = 2.5
    """The correlation time of the 2P and 4P parts."""
    blade_5p: Annotated[NonNegative, Range(0.0005, 0.01, "rad")] = 0.0
    """The standard deviation of the wind's 5P part at a blade."""
    blade_7p: Annotated[NonNegative, Range(0.0003, 0.006, "rad")] = 0.0
    """The standard deviation of the wind's 7P part at a blade."""
    blade_high_harmonic_time: Annotated[Positive, Range(0.5, 5, "s")] = 1.5
    """The correlation time of the 5P and 7P parts."""
    blade_broadband: Annotated[Positive, Range(0.0005, 0.015, "rad")] = 0.003
    """The standard deviation of the wind's broadband part at a blade."""
    blade_broadband_time: Annotated[Positive, Range(0.15, 2, "s")] = 0.5
    """The correlation time of the broadband part."""

    def design(self, at: Conditions) -> Terms:
        parts = {
            "blade_1p": (self.blade_1p, 0, self.blade_1p_time),
            "blade_2p": (self.blade_2p, 3, self.blade_harmonic_time),
            "blade_4p": (self.blade_4p, -3, self.blade_harmonic_time),
            "blade_5p": (self.blade_5p, 6, self.blade_high_harmonic_time),
            "blade_7p": (self.blade_7p, -6, self.blade_high_harmonic_time),
            "blade_broadband": (self.blade_broadband, 0, self.blade_broadband_time),
        }
        made = [
            blocks.rotating_noise(name, _UNEVEN, size * at.gustiness, turns * at.rotor_speed, time)
            for name, (size, turns, time) in parts.items()
            if size
        ]
        return Terms([*made, *(blocks.weighted_sum(f"pitch_{name[-3:]}", {name: 1}) for name in _UNEVEN)])


class BladeWinds(Feature):
    """For the rotating frame: each blade has a wind of its own, in m/s. Their mean is ``uneven_mean``."""

    blade_wind: Annotated[Positive, Range(0.2, 2.5, "m/s")] = 0.8
    """The standard deviation of the part of a blade's wind that the memory does not predict, at 16 m/s."""
    blade_wind_time: Annotated[Positive, Range(0.3, 4, "s")] = 1.0
    """The correlation time of a blade's own wind."""

    def design(self, at: Conditions) -> Terms:
        terms = Terms()
        # Three independent winds have independent mean, cosine and sine parts, with these shares of the variance.
        for part, share, fed in ("mean", 1, "wind_speed"), ("cos", 2, "wind_speed_cos"), ("sin", 2, "wind_speed_sin"):
            size = self.blade_wind * at.gustiness * math.sqrt(share / 3)
            terms.blocks += [
                blocks.coloured_noise(f"blade_wind_{part}", f"uneven_{part}", size, self.blade_wind_time),
                blocks.weighted_sum(fed, {f"uneven_{part}": 1}),
            ]
        return terms
