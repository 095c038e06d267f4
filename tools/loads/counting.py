"""Counting one output: a row of fatigue and statistics for each chosen series."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest

from .calculated import Definitions, calculate, parse_definitions
from .checks import fatigue_warnings, recorded_time
from .choosing import Chosen, Slopes, named_channels, parse_slopes, rose_channels, spellings, usual_channels, wildcard
from .hub_wind import hub_wind
from .metrics import pitch_travel
from .names import plain
from .output import Output
from .pitch_bearing import pitch_figures
from .rainflow import Residue, rainflow
from .rose import HALF_TURN
from .sn_curve import SNCurve
from .sources import opened
from .text_output import name_and_unit
from .units import factor

Row = dict[str, Any]
_MOST_DIRECTIONS = 360


@dataclass
class Counting:
    """The options of ``loads``, checked."""

    channels: Slopes | None = None
    roses: Slopes = ()
    directions: int = len(HALF_TURN)
    define: Definitions = ()
    skip: float = 0.0
    frequency: float = 1.0
    residue: Residue = "half"
    ultimate: Mapping[str, float] | None = None
    curves: Mapping[str, SNCurve] | None = None
    rate_limit_deg: float = math.inf
    units: Mapping[str, str] = field(default_factory=dict)
    """Those of ``ultimate`` and ``curves``, by the channel's plain name in lower case."""

    def __post_init__(self) -> None:
        if not 0 < self.frequency < math.inf:
            raise WindloopError(f"the equivalent frequency is {self.frequency:g} Hz. Give a positive one.")
        if not self.rate_limit_deg > 0:
            raise WindloopError(f"the pitch rate limit is {self.rate_limit_deg:g} deg/s. Give a positive one.")
        if self.directions not in range(1, _MOST_DIRECTIONS + 1):
            raise WindloopError(f"a rose has {self.directions} directions. Give 1 to {_MOST_DIRECTIONS}.")
        # A generator can be read only once, and cannot go to a worker.
        for key in "channels", "roses":
            if not isinstance(given := getattr(self, key), str | Mapping | None):
                setattr(self, key, list(given))
        self.define = parse_definitions(self.define)

    def open(self, source: Path | Output) -> Output:
        return calculate(opened(source).skip(self.skip), self.define)

    def in_units_of(self, first: Output) -> Self:
        names = (plain(name).lower() for name in first.names) if self.ultimate or self.curves else ()
        return replace(self, units=dict(zip(names, first.units, strict=False)))

    def chosen(self, output: Output) -> list[Chosen]:
        if not self.channels and not self.roses:
            return usual_channels(output, (name_and_unit(label)[0] for label in self.define))
        named = named_channels(output, parse_slopes(self.channels or ()))
        return named + rose_channels(output, parse_slopes(self.roses), int(self.directions))

    def count(self, output: Output, speed: float | None) -> tuple[list[Row], list[tuple[str, str]]]:
        """The rows, and each fault's kind with a sentence on it. ``speed`` is the wind's, if it was given."""
        chosen = self.chosen(output)
        strengths = list(_for_each(chosen, self.ultimate or {}, "an ultimate load"))
        curves = list(_for_each(chosen, self.curves or {}, "an S-N curve"))
        faults = list(fatigue_warnings(output))
        speed, why = hub_wind(output) if speed is None else (speed, "")
        if why:
            faults.append(("wind", f"{why}, so its wind speed is not known. Give it with --winds."))
        duration = recorded_time(output)
        shared = {"frequency_hz": self.frequency, "duration": duration, "residue": self.residue, "wind_speed": speed}
        if not (self.channels or self.roses) or self.rate_limit_deg < math.inf:
            shared |= pitch_figures(output, self.rate_limit_deg)
        rows = [self._row(output, duration, *each) | shared for each in zip(chosen, strengths, curves, strict=True)]
        return rows, [(kind, f"{output.path}: {text}") for kind, text in faults]

    def _row(self, output: Output, duration: float, one: Chosen, ultimate: float | None, curve: SNCurve | None) -> Row:
        values, unit = one.values(output), output.unit(one.x)
        row: Row = {"file": str(output.path), "channel": one.name, "unit": unit, "m": one.m, "del": math.nan}
        row |= {"mean": values.mean(), "std": values.std(), "min": values.min(), "max": values.max()}
        if one.y:
            row |= {"rose": one.rose, "direction_deg": one.direction_deg}
        elif plain(one.x).lower().startswith("bldpitch"):
            row["travel"] = pitch_travel(output.time, values)
        if math.isnan(one.m) and not curve:
            return row
        cycles = rainflow(values, self.residue)
        scale = 1.0
        if self.units:
            scale = factor(self.units.get(plain(one.x).lower(), unit), unit) or 1.0
        if ultimate is not None:
            row["ultimate"] = scale * ultimate
            try:
                cycles = cycles.goodman(row["ultimate"])
            except WindloopError as error:
                raise WindloopError(f"{output.path}, {one.name}: {error}") from None
        if not math.isnan(one.m):
            row["del"] = cycles.equivalent_load(one.m, self.frequency * duration)
        if curve:
            row["damage"] = replace(curve, range=scale * curve.range).damage(cycles)
        return row


def _for_each(chosen: list[Chosen], given: Mapping[str, Any], what: str) -> Iterator[Any]:
    """Each series' value, or None. A rose has that of its first channel. A whole name beats a wildcard."""
    if not given:
        return iter([None] * len(chosen))
    exact, keys = {key.lower(): key for key in given}, []
    for one in chosen:
        names = spellings(one.x)
        keys.append([exact[name.lower()] for name in names if name.lower() in exact])
        keys[-1] += [key for key in given if any(map(wildcard(key).fullmatch, names))]
    for key in given.keys() - {key for own in keys for key in own}:
        raise WindloopError(
            f"{what} is given for '{key}', which is not counted. {suggest(key, (one.x for one in chosen))}"
        )
    return (given[own[0]] if own else None for own in keys)
