"""A linear model's oscillating modes, named after the states that take most part in them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .arrays import Array

_WORDS = {
    "tower_fa": "tower fore-aft 1",
    "tower_fa2": "tower fore-aft 2",
    "tower_ss": "tower side-side 1",
    "tower_ss2": "tower side-side 2",
    "flap": "flap 1",
    "flap2": "flap 2",
    "edge": "edge 1",
    "shaft_twist": "drivetrain",
    "generator": "drivetrain",
}


@dataclass(frozen=True, eq=False)
class Mode:
    """``frequency_hz`` is the undamped natural frequency.

    ``shape`` has an entry for each state: the root of its participation, with the eigenvector's phase.
    Unlike the eigenvector, it does not depend on the states' units.
    """

    name: str
    frequency_hz: float
    damping_ratio: float
    eigenvalue: complex
    shape: Array = field(repr=False)


class Dynamics(Protocol):
    """What the modes depend on. A ``LinearModel`` has it."""

    @property
    def a(self) -> Array: ...
    @property
    def states(self) -> Sequence[str]: ...
    @property
    def dt(self) -> float | None: ...


def modes(model: Dynamics) -> list[Mode]:
    """A ``LinearModel``'s oscillating modes, one for each complex pair of poles, by rising frequency in Hz.

    Examples:
        >>> from windloop.controllers.turbine import Turbine, collective_model
        >>> turbine = Turbine()
        >>> model = collective_model(turbine, turbine.operating_point(16))
        >>> [round(mode.frequency_hz, 1) for mode in modes(model) if mode.name == "tower side-side 1"]
        [0.3]
    """
    poles, right = np.linalg.eig(model.a)
    if model.dt:
        poles = np.log(np.where(poles == 0, 1e-300, poles).astype(complex)) / model.dt
    participation = abs(right * np.linalg.pinv(right).T)
    found, seen = [], Counter[str]()
    for i in sorted(np.flatnonzero(poles.imag > 1e-9), key=lambda i: abs(poles[i])):
        share = participation[:, i] / (participation[:, i].sum() or 1)
        name = _name(list(model.states), share, right[:, i])
        seen[name] += 1
        name += f" ({seen[name]})" if seen[name] > 1 else ""
        size, shape = float(abs(poles[i])), np.sqrt(share) * np.exp(1j * np.angle(right[:, i]))
        found.append(Mode(name, size / math.tau, float(-poles[i].real / size), complex(poles[i]), shape))
    # Shaft twist and collective edge motion mix into two modes. By custom the lower is the drivetrain's.
    pair = [i for i, mode in enumerate(found) if mode.name.startswith(("drivetrain", "edge 1 collective"))]
    if len(pair) == 2 and {"shaft_twist", "edge_0"} <= {*model.states}:
        for place, name in zip(pair, ("drivetrain", "edge 1 collective"), strict=True):
            found[place] = replace(found[place], name=name)
    return found


def _name(states: list[str], share: Array, vector: Array) -> str:
    totals: dict[tuple[str, str], float] = {}
    for state, part in zip(states, share, strict=True):
        base, kind = re.sub(r"_(0|cos|sin)$", "", state.removesuffix("_rate")), state.removesuffix("_rate")
        key = _WORDS.get(base, base), "" if base == kind else "collective" if kind.endswith("_0") else base
        totals[key] = totals.get(key, 0) + part
    words, kind = max(totals, key=lambda key: totals[key])
    if kind not in ("", "collective"):
        pair = [vector[states.index(name)] if name in states else 0 for name in (f"{kind}_cos", f"{kind}_sin")]
        # The mode is progressive when its sine part trails its cosine part.
        kind = "progressive" if (pair[1] * np.conj(pair[0])).imag < 0 else "regressive"
    return f"{words} {kind}".strip()
