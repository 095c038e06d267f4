"""The settings that a search varies, and the map between their values and the unit cube."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.tools.typed import parse_number

from .goal import unknown
from .tunables import Tunables

Vary = str | Iterable[str] | Mapping[str, tuple[float, float] | None]
_WIDE = 4  # a positive range with this ratio or more is searched in its logarithm
_FORM = r"\s*(\w+)\s*(?:\(\s*(\d+)\s*\))?\s*(?:=([^:]+?)([xX×]?)\s*:([^:]+?)([xX×]?))?\s*"


@dataclass(frozen=True)
class Axis:
    """A number, one ``entry`` of a list (from 1), or a ``factor`` on a whole list."""

    key: str
    low: float
    high: float
    start: float | None
    whole: bool = False
    entry: int = 0
    factor: bool = False

    def __str__(self) -> str:
        return f"{self.key}({self.entry})" if self.entry else f"{self.key} factor" if self.factor else self.key

    @property
    def holds_start(self) -> bool:
        return self.start is not None and self.low <= self.start <= self.high

    @property
    def _logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _WIDE * self.low

    def position(self, value: float | None) -> float:
        if value is None:
            return 0.5
        value = min(max(value, self.low), self.high)
        if self._logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value(self, position: float) -> float:
        """The value at a position from 0 to 1, rounded to about a ten-thousandth of the range."""
        if self.start is not None and self.holds_start and abs(position - self.position(self.start)) < 1e-6:
            return self.start
        span = self.high - self.low
        value = self.low * (self.high / self.low) ** position if self._logarithmic else self.low + span * position
        if self.whole:
            return round(value)
        digits = 4 - math.floor(math.log10(min(value, span) if self._logarithmic else span))
        return float(min(max(round(float(value), digits), self.low), self.high))


class Space:
    def __init__(self, tunables: Tunables, vary: Vary) -> None:
        if isinstance(vary, Mapping):
            vary = [key if ends is None else f"{key}={':'.join(map(str, ends))}" for key, ends in vary.items()]
        self._tunables = tunables
        asked = [vary] if isinstance(vary, str) else list(vary)
        self.axes = [_axis(text, tunables) for text in asked or tunables.by_default]
        if not self.axes:
            raise WindloopError(
                f"{tunables.name} declares no range to search. Give --vary KEY=LOW:HIGH, with one of: "
                f"{', '.join(tunables.present)}."
                if tunables.present
                else f"{tunables.name} has no numeric settings to tune."
            )
        for i, axis in enumerate(self.axes):
            if any(a.key == axis.key and (a.entry == axis.entry or a.factor or axis.factor) for a in self.axes[:i]):
                raise WindloopError(f"--vary has {axis.key} twice. Remove one.")
            for end in axis.low, axis.high:
                try:
                    tunables.check(self.settings([end if other is axis else None for other in self.axes]))
                except WindloopError as error:
                    raise WindloopError(f"the range of {axis}, {axis.low:g} to {axis.high:g}: {error}") from None

    @property
    def holds_start(self) -> bool:
        return all(axis.holds_start for axis in self.axes)

    @property
    def start(self) -> Array:
        """The present settings, or the nearest within the ranges."""
        return self.point([axis.start for axis in self.axes])

    def point(self, values: Sequence[float | None]) -> Array:
        return np.array([axis.position(value) for axis, value in zip(self.axes, values, strict=True)])

    def values(self, point: Array) -> tuple[float, ...]:
        return tuple(axis.value(position) for axis, position in zip(self.axes, point, strict=True))

    def snap(self, point: Array) -> Array:
        return self.point(self.values(point))

    def settings(self, values: Sequence[float | None]) -> dict[str, Any]:
        """The controller's settings for a value on each axis. An axis with None is left as it is."""
        found: dict[str, Any] = {}
        for axis, value in zip(self.axes, values, strict=True):
            if value is None:
                continue
            present = found.get(axis.key, self._tunables.present[axis.key])
            if axis.factor:
                whole = axis.key in self._tunables.whole
                found[axis.key] = [round(x * value) if whole else float(f"{x * value:.10g}") for x in present]
            elif axis.entry:
                found[axis.key] = [*present[: axis.entry - 1], value, *present[axis.entry :]]
            else:
                found[axis.key] = value
        return found


def _axis(text: str, tunables: Tunables) -> Axis:
    match = re.fullmatch(_FORM, text)
    if not match or bool(match[4]) != bool(match[6]):
        raise WindloopError(f"--vary '{text}': write KEY, KEY=LOW:HIGH, or KEY=0.5x:2x for factors on its value.")
    key = tunables.spelled(match[1])
    if key not in tunables.present:
        raise unknown(f"numeric setting of {tunables.name},", key, tunables.present)
    if switch := tunables.off.get(key):
        raise WindloopError(f"--vary {key}: it has no effect while {switch} is off. Switch that on with --set.")
    if not match[3] and key not in tunables.ranges:
        raise WindloopError(f"--vary {key}: it declares no range. Write {key}=LOW:HIGH, or {key}=0.5x:2x.")
    low, high, relative = (
        (*(parse_number(match[i].strip(), f"an end of --vary {key}") for i in (3, 5)), bool(match[4]))
        if match[3]
        else tunables.ranges[key]
    )
    if not low < high:
        raise WindloopError(f"--vary '{text}': give the lower end first, and then a higher one.")
    start, entry = tunables.present[key], int(match[2] or 0)
    count = len(start) if isinstance(start, list) else 0
    if match[2] and not 1 <= entry <= count:
        raise WindloopError(f"--vary '{text}': " + (f"count from 1 to {count}." if count else f"{key} is not a list."))
    if not entry and not relative and key in tunables.pairs:
        entry = 1
    if count and not entry:
        if not match[3] and not relative:
            raise WindloopError(f"--vary {key}: it is a list. Write {key}(1) for one entry, or {key}=0.5x:2x for all.")
        if low < 0 or not any(start):
            raise WindloopError(
                f"--vary '{text}': a list is varied by a factor of 0 or more, and must not be all zero. "
                f"For one entry, write {key}(1)=LOW:HIGH."
            )
        return Axis(key, low, high, 1.0, factor=True)
    start = start[entry - 1] if entry else start
    if relative:
        if not start:
            raise WindloopError(f"--vary '{text}': {key} is {start}, so a factor does nothing. Write {key}=LOW:HIGH.")
        low, high = sorted([low * start, high * start])
    elif not match[3] and start is not None:
        low, high = min(low, start), max(high, start)
    if whole := key in tunables.whole:
        low, high = math.ceil(low), math.floor(high)
        if not low < high:
            raise WindloopError(f"--vary '{text}': {key} is a whole number. Give a range that holds two or more.")
    return Axis(key, low, high, start, whole, entry)
