"""What the actuators may be asked to do."""

import math
from dataclasses import dataclass

from .errors import WindloopError
from .settings import Positive


@dataclass(frozen=True)
class Limits:
    """Limits on pitch in rad and rad/s, and on generator torque in N·m and N·m/s. Each is infinite by default."""

    min_pitch: float = -math.inf
    max_pitch: float = math.inf
    max_pitch_rate: float = math.inf
    min_torque: float = -math.inf
    max_torque: float = math.inf
    max_torque_rate: float = math.inf

    def or_else(self, other: "Limits") -> "Limits":
        """These limits, with ``other``'s where these have none."""
        return Limits(**{k: v if math.isfinite(v) else getattr(other, k) for k, v in vars(self).items()})


@dataclass(frozen=True)
class LimitsTable:
    """The ``[limits]`` table of a configuration or turbine file, where angles are in degrees."""

    min_pitch_deg: float | None = None
    max_pitch_deg: float | None = None
    max_pitch_rate_deg: Positive | None = None
    min_torque: float | None = None
    max_torque: float | None = None
    max_torque_rate: Positive | None = None

    def __post_init__(self) -> None:
        limits = self.in_si()
        if limits.min_pitch > limits.max_pitch:
            raise WindloopError("min_pitch_deg is above max_pitch_deg. Swap them.")
        if limits.min_torque > limits.max_torque:
            raise WindloopError("min_torque is above max_torque. Swap them.")

    def given(self) -> dict[str, float]:
        return {key: value for key, value in vars(self).items() if value is not None}

    def in_si(self) -> Limits:
        values = {key: math.radians(value) if key.endswith("_deg") else value for key, value in self.given().items()}
        return Limits(**{key.removesuffix("_deg"): value for key, value in values.items()})


def clip(value: float, low: float, high: float, last: float, move: float) -> float:
    """The rate limit comes last, so a start outside the range ramps into it."""
    return min(max(min(max(value, low), high), last - move), last + move)
