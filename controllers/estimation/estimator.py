"""What a recipe asks of its estimator."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from windloop.controllers.design import Part, Problem
from windloop.controllers.supervision.setpoints import Setpoints
from windloop.controllers.systems.arrays import Array


class Handover(NamedTuple):
    """One rotor, as an MPC finds it when it takes control."""

    setpoints: Setpoints
    pitch: float
    torque: float
    rotor_speed: float


class Estimator(Part):
    """The base class of a recipe's state estimator.

    One for a single rotor defines ``reset`` and ``correct``. One for any number defines their ``_rotors`` forms.
    """

    previewed, preview_steps = list[str](), 0  # the inputs that features preview, and how far; set by ``start``

    @property
    def states(self) -> Sequence[str]:
        """Their names, once it has started."""
        return ()

    def start(self, problem: Problem) -> None:
        """Prepare whatever does not depend on the state. This sets ``sensors`` and ``moves``, in their order."""
        self.sensors: Sequence[str] = ()
        self.moves: Sequence[str] = ()
        raise NotImplementedError

    def reset(self, setpoints: Setpoints, pitch: float, torque: float, rotor_speed: float) -> None:
        """Start afresh from these commands, in the set-points' wind."""
        self.reset_rotors([Handover(setpoints, pitch, torque, rotor_speed)])

    def correct(self, readings: Mapping[str, float], trust: float) -> float:
        """Take ``trust`` times the correction, and bring the set-points up to date. Returns the estimated wind."""
        return self.correct_rotors(readings, trust)[0]

    def reset_rotors(self, rotors: Sequence[Handover]) -> None:
        raise NotImplementedError

    def correct_rotors(self, readings: Mapping[str, float], trust: float) -> list[float]:
        raise NotImplementedError

    def predict(self, moves: Array, previews: Mapping[str, Array]) -> None:
        """Step to the next update."""
        raise NotImplementedError

    def values(self, *names: str) -> list[float]:
        """The present estimate of these states or signals, as absolute values."""
        raise NotImplementedError

    def only(self, name: str, value: float) -> Array:
        """The moves, with all but this one at zero."""
        return np.array([value if move == name else 0.0 for move in self.moves])
