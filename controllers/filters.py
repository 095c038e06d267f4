"""Filters for a controller of your own."""

import math
from dataclasses import dataclass, field

from windloop.bridge import WindloopError

__all__ = ["RotorNotch"]


@dataclass
class RotorNotch:
    """A notch at ω = ``harmonic`` × the rotor's speed: (s² + 2·depth·width·ω·s + ω²) / (s² + 2·width·ω·s + ω²).

    ``width`` is a damping ratio, and ``depth`` the gain at ω. It starts at rest at its first input, and a change of
    speed does not disturb a constant signal. Use one for each signal.

    Examples:
        >>> notch = RotorNotch(harmonic=3)
        >>> [notch(122.9, rotor_speed, dt=0.05) for rotor_speed in (1.27, 1.1)]
        [122.9, 122.9]
    """

    harmonic: float = 3.0
    width: float = 0.25
    depth: float = 0.0
    _integrals: tuple[float, float] | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if not (self.harmonic > 0 and self.width > 0 and 0 <= self.depth <= 1):
            raise WindloopError(f"{self}: give a positive harmonic and width, and a depth from 0 to 1.")

    def __call__(self, value: float, rotor_speed: float, dt: float) -> float:
        """The next output. ``rotor_speed`` is in rad/s, and ``dt`` is the seconds between calls."""
        if (half_turn := self.harmonic * abs(rotor_speed) * dt / 2) >= math.pi / 2:
            raise WindloopError(f"{self}: its frequency is beyond half the rate of calls. Shorten the period.")
        # Two trapezoidal integrators in a loop, prewarped so that the notch is at ω exactly.
        g, (first, second) = math.tan(half_turn), self._integrals or (0.0, value)
        band = (g * (value - second) + first) / (1 + g * (g + 2 * self.width))
        self._integrals = 2 * band - first, second + 2 * g * band
        return value - 2 * self.width * (1 - self.depth) * band
