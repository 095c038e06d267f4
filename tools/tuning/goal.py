"""What a search is for: one figure to minimize, and limits on others."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.tools.results.figures import POWER, TOP_SPEED, TRAVEL, Metric
from windloop.tools.typed import parse_number, parse_wind

Row = Mapping[str, Any]
Figures = Mapping[str, float]
"""Pooled values, by ``str(Figure)``."""

# How the columns that are no ``Metric`` are pooled.
_POOLS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["updates", "solves", "limited", "fallbacks", "events"], np.sum),
    **dict.fromkeys(["period_ms", "update_median_ms", "wall_time_s"], np.median),
    "update_p99_ms": np.max,
}
_OF_A_CONSTRAINT = re.compile(r"active_.+_pct|slack_.+_(pct|mean|max)")
# What a search would give up for lower loads. Each has whether its limit is an upper one, and the limit from the start.
_DEFAULT_LIMITS: dict[str, tuple[bool, Callable[[float], float]]] = {
    POWER.key: (False, lambda start: start - 0.01 * abs(start)),
    TOP_SPEED.key: (True, lambda start: start + 0.05 * abs(start)),
    TRAVEL.key: (True, lambda start: max(1.5 * start, 1.0)),
}


def unknown(kind: str, name: str, known: Iterable[str]) -> WindloopError:
    names = list(known)
    hint = guess + " " if (guess := suggest(name, names)).startswith("Did") else ""
    return WindloopError(f"unknown {kind} '{name}'. {hint}Choose from: {', '.join(names) or 'none'}.")


@dataclass(frozen=True)
class Figure:
    """A column of ``summary.csv``, pooled over all runs or over those in one wind."""

    key: str
    wind: str = ""
    metric: Metric | None = field(default=None, compare=False)

    @classmethod
    def parse(cls, text: str, winds: Sequence[str], metrics: Mapping[str, Metric]) -> Self:
        key, at, wind = (part.strip() for part in text.partition("@"))
        if key not in metrics and key not in _POOLS and not _OF_A_CONSTRAINT.fullmatch(key):
            raise unknown("figure", key, [*metrics, *_POOLS])
        if at and wind not in winds and (wind := str(parse_wind(wind)).removeprefix("ntm:")) not in winds:
            raise WindloopError(f"'{text}': the search has no wind '{wind}'. Its winds are {', '.join(winds)}.")
        return cls(key, wind, metrics.get(key))

    def __str__(self) -> str:
        return f"{self.key}@{self.wind}" if self.wind else self.key

    @property
    def title(self) -> str:
        title = self.metric.title if self.metric else self.key
        return f"{title}, wind {self.wind}" if self.wind else title

    def of(self, runs: Iterable[Row]) -> float:
        runs = [run for run in runs if self.wind in ("", run["wind"])]
        values = np.array([run.get(self.key) for run in runs], float)
        if self.metric:
            rose = {key: [run.get(key) for run in runs] for key in self.metric.rose}
            return self.metric.pool(self.metric.values({self.key: values} | rose))
        return float(_POOLS.get(self.key, np.max if self.key.endswith("_max") else np.mean)(values))


@dataclass(frozen=True)
class Limit:
    figure: Figure
    upper: bool
    value: float
    ratio: bool
    default: bool = False

    @classmethod
    def parse(cls, text: str, winds: Sequence[str], metrics: Mapping[str, Metric]) -> Self:
        match = re.fullmatch(r"([^<>≤≥=]+)(<=?|>=?|≤|≥)([^<>=]+?)([xX×]?)\s*", text)
        if not match:
            raise WindloopError(
                f"--keep '{text}' is not a limit. Write 'FIGURE<=LIMIT' or 'FIGURE>=LIMIT', in quotes, "
                "as in 'pitch_travel_deg_s<=1.5' or 'power_kw>=0.998x'."
            )
        value = parse_number(match[3].strip(), f"the limit in '{text}'")
        return cls(Figure.parse(match[1], winds, metrics), match[2][0] in "<≤", value, bool(match[4]))

    def __str__(self) -> str:
        return f"{self.figure}{'<=' if self.upper else '>='}{self.value:.10g}{'x' if self.ratio else ''}"

    def bound(self, baseline: Figures) -> float:
        return self.value * baseline[str(self.figure)] if self.ratio else self.value

    def excess(self, figures: Figures, baseline: Figures) -> float:
        """How far the figure is beyond the bound, as a share of the bound. It is positive if the limit is missed."""
        bound = self.bound(baseline)
        return (figures[str(self.figure)] - bound) / (abs(bound) or 1) * (1 if self.upper else -1)


@dataclass(frozen=True)
class Goal:
    minimize: Figure
    limits: tuple[Limit, ...]
    others: tuple[Figure, ...]
    """The study's usual figures, which the result shows too."""
    unlimited: tuple[Figure, ...]
    """The figures that are still to get their default limit."""

    @classmethod
    def parse(
        cls, minimize: str, keep: str | Iterable[str], winds: Sequence[str], metrics: Mapping[str, Metric]
    ) -> Self:
        least = Figure.parse(minimize, winds, metrics)
        texts = [keep] if isinstance(keep, str) else keep
        limits = tuple(dict.fromkeys(Limit.parse(text, winds, metrics) for text in texts))
        unlimited = []
        for key, (upper, _) in _DEFAULT_LIMITS.items():
            named = {x.figure.wind for x in limits if (x.figure.key, x.upper) == (key, upper)}
            if least.key == key:
                named.add(least.wind)
            if "" not in named:
                left = [wind for wind in winds if wind not in named] if named else [""]
                unlimited += [Figure(key, wind, metrics[key]) for wind in left]
        return cls(least, limits, tuple(Figure(key, "", metric) for key, metric in metrics.items()), tuple(unlimited))

    def with_defaults(self, start: Figures) -> Self:
        """Add the default limits, which hold the turbine near the start's figures, whatever the baseline's are."""
        limits = []
        for figure in self.unlimited:
            upper, bound = _DEFAULT_LIMITS[figure.key]
            if math.isfinite(value := start[str(figure)]):
                limits.append(Limit(figure, upper, float(f"{bound(value):.5g}"), ratio=False, default=True))
        return replace(self, limits=(*self.limits, *limits), unlimited=())

    @property
    def figures(self) -> list[Figure]:
        return list(dict.fromkeys([self.minimize, *(limit.figure for limit in self.limits)]))

    @property
    def shown(self) -> list[Figure]:
        """The figures that the result shows: the objective, the limited ones, and then the rest."""
        return list(dict.fromkeys([*self.figures, *self.unlimited, *self.others]))

    def pooled(self, runs: Sequence[Row]) -> dict[str, float]:
        return {str(figure): figure.of(runs) for figure in self.shown}

    def lacking(self, figures: Figures) -> list[Figure]:
        return [figure for figure in self.figures if not math.isfinite(figures[str(figure)])]
