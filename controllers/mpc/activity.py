"""What a solve reports: the constraints that shaped it, as columns of the log, and its QP if it failed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from windloop.controllers.systems.arrays import Array

from .qp import DenseQP
from .saved import SavedQP

_NO_SLACK = 1e-6
_UNITS = {
    **dict.fromkeys(["rotor_speed", "generator_speed", "pitch_rate", "shaft_twist_rate"], "rad/s"),
    **dict.fromkeys(["blade_moment", "root_moment", "torque", "torque_command"], "N·m"),
    **dict.fromkeys(["pitch", "pitch_command"], "rad"),
    **dict.fromkeys(["tower_fa", "tower_ss"], "m"),
    **dict.fromkeys(["tower_fa_rate", "tower_ss_rate"], "m/s"),
    **dict.fromkeys(["tower_fa_acceleration", "tower_ss_acceleration"], "m/s²"),
    # These two are economic-mpc's.
    "rated_speed": "of rated kinetic energy",
    "terminal": "of rated kinetic energy, or m",
}


def slack_unit(name: str) -> str:
    """A rotor's number may end the name. Of a signal that a user's feature makes, only its author knows the unit."""
    return _UNITS.get(re.sub(r"_\d$", "", name), "the signal's own")


class Activity:
    """``rows`` names each constraint of a QP, and ``slacks`` each slack, with its size in the signal's own unit.

    Several may have one name. A constraint is active if it binds anywhere along the horizon.
    """

    def __init__(self, rows: Sequence[str], slacks: Sequence[tuple[str, float]]) -> None:
        self._rows = [f"active_{name}" for name in rows]
        self._slacks = [(f"slack_{name}", size) for name, size in slacks]

    def columns(self, binding: Array | None, slacks: Array | None, everything: bool) -> Mapping[str, float]:
        found = dict.fromkeys([*self._rows, *(name for name, _ in self._slacks)], 0.0) if everything else {}
        if binding is not None and slacks is not None:
            for row in np.flatnonzero(binding).tolist():
                found[self._rows[row]] = 1.0
            for (name, size), value in zip(self._slacks, slacks.tolist(), strict=True):
                if value > _NO_SLACK:
                    found[name] = max(found.get(name, 0.0), value * size)
        return found


class DenseMPC:
    """The base of an MPC that solves a ``DenseQP``. ``names`` and ``slacks`` are as in ``Activity``."""

    def __init__(self, qp: DenseQP, names: Sequence[str], slacks: Sequence[tuple[str, float]]) -> None:
        self.qp, self._names, self._activity = qp, list(names), Activity(names, slacks)
        self._slacks: Array | None = None  # of the last solution

    @property
    def yielding(self) -> bool:
        """Whether the last plan passes a soft limit."""
        return self._slacks is not None and bool((self._slacks > _NO_SLACK).any())

    def activity(self, everything: bool = False) -> Mapping[str, float]:
        """For ``log``: ``active_NAME`` is 1 for each bound that shaped the last solution, and ``slack_NAME`` is how
        far it lets a soft one be passed. With ``everything``, the others are there too, as zeros."""
        return self._activity.columns(self.qp.multipliers, self._slacks, everything)

    def last_qp(self) -> SavedQP | None:
        qp = self.qp
        if qp.lower is None or qp.upper is None:
            return None
        return SavedQP(qp.hessian, qp.gradient, qp.constraints, qp.lower, qp.upper, self._names)
