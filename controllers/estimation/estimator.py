"""What a recipe asks of its estimator."""

from collections.abc import Mapping, Sequence

import numpy as np

from windloop.controllers.design import Part, Problem
from windloop.controllers.models.arrays import Array
from windloop.controllers.supervision.setpoints import Setpoints

HELD = ("wind", "pitch_command", "torque", "generator_rate")
"""The states that every recipe has, and that a start sets."""


class Estimator(Part):
    """The base class of a recipe's state estimator."""

    previewed, preview_steps = list[str](), 0  # the inputs that features preview, and how far; set by ``start``

    @property
    def states(self) -> Sequence[str]:
        """Their names, once it has started."""
        return HELD

    def start(self, problem: Problem) -> None:
        """Prepare whatever does not depend on the state. This sets ``sensors`` and ``moves``, in their order."""
        self.sensors: Sequence[str] = ()
        self.moves: Sequence[str] = ()
        raise NotImplementedError

    def reset(self, setpoints: Setpoints, pitch: float, torque: float, rotor_speed: float) -> None:
        """Start afresh from these commands, in the set-points' wind."""
        raise NotImplementedError

    def correct(self, readings: Mapping[str, float], trust: float) -> float:
        """Take ``trust`` times the correction, and bring the set-points up to date. Returns the estimated wind."""
        raise NotImplementedError

    def predict(self, moves: Array, previews: Mapping[str, Array]) -> None:
        """Step to the next update."""
        raise NotImplementedError

    def values(self, *names: str) -> list[float]:
        """The present estimate of these states or signals, as absolute values."""
        raise NotImplementedError

    def only(self, name: str, value: float) -> Array:
        """The moves, with all but this one at zero."""
        return np.array([value * (move == name) for move in self.moves])
