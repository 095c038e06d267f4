"""A slower command on top of a base controller's."""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from windloop.bridge import Command, WindloopError
from windloop.bridge.auxiliary import is_idle
from windloop.bridge.errors import suggest

PARTS = ("pitch", "cyclic_pitch", "torque")
"""Of a command: the blades' mean pitch, each blade's difference from that, and the generator's torque."""
_IDLE = {field.name: field.default for field in fields(Command)[2:]}


def parts_named(given: str | Sequence[str], what: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys([given] if isinstance(given, str) else given))
    for name in names:
        if name not in PARTS:
            raise WindloopError(f"{what}: unknown '{name}'. {suggest(str(name), PARTS)}")
    return names


def other_fields(command: Command) -> dict[str, Any]:
    """What it asks for besides pitch and torque."""
    values = {name: getattr(command, name) for name in _IDLE}
    return {name: x for name, x in values.items() if x is not None and (_IDLE[name] is None or x != _IDLE[name])}


class Correction:
    """It ramps to each new command over ``period``, in the base's own updates, which are ``tick`` seconds apart.

    The ``replaced`` parts of the base's command are left out of the sum.
    """

    def __init__(self, period: float | None, tick: float, blades: int, replaced: Collection[str]) -> None:
        self._updates, self._blades, self._replaced = max(1, round((period or tick) / tick)), blades, replaced
        self.period, self._left = self._updates * tick, 0
        self._added: list[float] = []

    @property
    def due(self) -> bool:
        """Whether ``aim`` must come before the next ``added_to``."""
        return not self._left

    def aim(self, pitch: float | Sequence[float], torque: float, others: dict[str, Any]) -> None:
        self._wanted, self._others, self._left = [*self._angles(pitch), torque], others, self._updates

    def added_to(self, own: Command) -> Command:
        if not isinstance(own, Command):
            return own  # for the bridge to refuse
        whole = [*self._angles(own.pitch), float(own.torque)]
        kept, left = self._kept(whole) if self._replaced else whole, self._left
        last = self._added or [a - b for a, b in zip(whole, kept, strict=True)]  # it takes over without a jolt
        self._added = added = [now + (wanted - now) / left for now, wanted in zip(last, self._wanted, strict=True)]
        self._left = left - 1
        *pitch, torque = (a + b for a, b in zip(kept, added, strict=True))
        if self._others or not is_idle(own):
            return replace(own, pitch=pitch, torque=torque, **self._others)
        return Command(pitch, torque)  # several times as fast

    def _angles(self, pitch: Any) -> list[float]:
        if type(pitch) is float or not np.ndim(pitch):
            return [float(pitch)] * self._blades
        if len(pitch) != self._blades:
            raise WindloopError(f"the base controller's 'pitch' has {len(pitch)} angles. Give one, or {self._blades}.")
        return [float(angle) for angle in pitch]

    def _kept(self, whole: list[float]) -> list[float]:
        *pitch, torque = whole
        mean = sum(pitch) / len(pitch)
        level = 0.0 if "pitch" in self._replaced else mean
        pitch = [level if "cyclic_pitch" in self._replaced else level + angle - mean for angle in pitch]
        return [*pitch, 0.0 if "torque" in self._replaced else torque]
