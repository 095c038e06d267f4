"""What a search is for: what to minimize, and limits on others."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.controllers.systems.arrays import Array
from windloop.tools.results.figures import POWER, TOP_SPEED, TRAVEL, Metric
from windloop.tools.typed import parse_number, parse_wind

Row = Mapping[str, Any]
Figures = Mapping[str, float]
"""Pooled values, by ``str(Figure)``."""
Objective = str | Sequence[str] | Mapping[str, float]
"""One figure to minimize, several, or several with their weights."""

MARGINS = {
    "sensitivity_peak": ("Sensitivity peak", True, 2.0),
    "disk_margin": ("Disk margin", False, 0.6),
    "delay_margin_s": ("Delay margin, s", False, 0.2),
}
"""Each one's title, whether its limit is an upper one, and its usual limit. They come from the linear model."""
# How the columns that are no ``Metric`` are pooled.
_POOLS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["updates", "solves", "limited", "fallbacks", "events"], np.sum),
    **dict.fromkeys(["period_ms", "update_median_ms", "wall_time_s"], np.median),
    "update_p99_ms": np.max,
    **dict.fromkeys(MARGINS, np.max),  # every run carries the same
}
_OF_A_CONSTRAINT = re.compile(r"active_.+_pct|slack_.+_(pct|mean|max)")
# What a search would give up for lower loads. Each has whether its limit is an upper one, and the limit from the start.
_DEFAULT_LIMITS: dict[str, tuple[bool, Callable[[float], float]]] = {
    POWER.key: (False, lambda start: start - 0.01 * abs(start)),
    TOP_SPEED.key: (True, lambda start: start + 0.05 * abs(start)),
    TRAVEL.key: (True, lambda start: max(1.5 * start, 1.0)),
    **{key: (upper, partial(max if upper else min, usual)) for key, (_, upper, usual) in MARGINS.items()},
}


def unknown(kind: str, name: str, known: Iterable[str]) -> WindloopError:
    names = list(known)
    hint = guess + " " if (guess := suggest(name, names)).startswith("Did") else ""
    return WindloopError(f"unknown {kind} '{name}'. {hint}Choose from: {', '.join(names) or 'none'}.")


@dataclass(frozen=True)
class Weights:
    """The winds that count for a figure, and how much."""

    title: str
    by_wind: Mapping[str, float]

    def of(self, winds: Iterable[str]) -> Array:
        """For runs in these winds, with as many in each."""
        weights = np.array([self.by_wind[wind] for wind in winds])
        return weights / weights.sum()


@dataclass(frozen=True)
class Figure:
    """A column of ``summary.csv`` or a margin, pooled over all runs or over those in one wind."""

    key: str
    wind: str = ""
    metric: Metric | None = field(default=None, compare=False)
    over: Weights | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return f"{self.key}@{self.wind}" if self.wind else self.key

    @property
    def title(self) -> str:
        title = self.metric.title if self.metric else MARGINS[self.key][0] if self.key in MARGINS else self.key
        return f"{title}, wind {self.wind}" if self.wind else f"{title}, {self.over.title}" if self.over else title

    @property
    def parts(self) -> list["Figure"]:
        return [self]

    def counts(self, wind: str) -> bool:
        return wind in self.over.by_wind if self.over else self.wind in ("", wind)

    def of(self, runs: Iterable[Row]) -> float:
        runs = [run for run in runs if self.counts(run["wind"])]
        values = np.array([run.get(self.key) for run in runs], float)
        if self.metric:
            rose = {key: [run.get(key) for run in runs] for key in self.metric.rose}
            weights = self.over.of([run["wind"] for run in runs]) if self.over else None
            return self.metric.pool(self.metric.values({self.key: values} | rose, weights), weights)
        return float(_POOLS.get(self.key, np.max if self.key.endswith("_max") else np.mean)(values))


@dataclass(frozen=True)
class Blend(Figure):
    """The weighted geometric mean of several figures, so that a per cent counts alike whatever their units."""

    shares: tuple[tuple[Figure, float], ...] = ()

    @classmethod
    def of_weights(cls, weights: Mapping[Figure, float]) -> Figure:
        if len(weights) == 1:
            return next(iter(weights))
        shares = tuple((figure, weight / sum(weights.values())) for figure, weight in weights.items())
        return cls(" × ".join(f"{figure}^{share:.2g}" for figure, share in shares), shares=shares)

    @property
    def title(self) -> str:
        return "Geometric mean of the figures to minimize"

    @property
    def parts(self) -> list[Figure]:
        return [figure for figure, _ in self.shares]

    def of(self, runs: Iterable[Row]) -> float:
        runs = list(runs)
        values = [(figure.of(runs), share) for figure, share in self.shares]
        return math.prod(value**share if value > 0 else math.nan for value, share in values)


@dataclass(frozen=True)
class Vocabulary:
    """The figures that a goal may name. ``weights`` has those that are not pooled over all winds alike."""

    winds: Sequence[str]
    metrics: Mapping[str, Metric]
    weights: Mapping[str, Weights] = field(default_factory=dict)

    def figure(self, key: str, wind: str = "") -> Figure:
        return Figure(key, wind, self.metrics.get(key), None if wind else self.weights.get(key))

    def parse(self, text: str) -> Figure:
        key, at, wind = (part.strip() for part in text.partition("@"))
        if key not in self.metrics and key not in _POOLS and not _OF_A_CONSTRAINT.fullmatch(key):
            raise unknown("figure", key, [*self.metrics, *_POOLS])
        if at and key in MARGINS:
            raise WindloopError(f"'{text}': a margin is the worst of all winds. Leave out the @.")
        if at and wind not in self.winds and (wind := str(parse_wind(wind)).removeprefix("ntm:")) not in self.winds:
            raise WindloopError(f"'{text}': the search has no wind '{wind}'. Its winds are {', '.join(self.winds)}.")
        return self.figure(key, wind)


@dataclass(frozen=True)
class Limit:
    figure: Figure
    upper: bool
    bounds: tuple[tuple[float, bool], ...]
    """Each value, with whether it is a ratio to the baseline. The loosest holds."""
    default: bool = False

    @classmethod
    def parse(cls, text: str, vocabulary: Vocabulary) -> Self:
        match = re.fullmatch(r"([^<>≤≥=]+)(<=?|>=?|≤|≥)([^<>=]+)", text)
        if not match:
            raise WindloopError(
                f"--keep '{text}' is not a limit. Write 'FIGURE<=LIMIT' or 'FIGURE>=LIMIT', in quotes, "
                "as in 'pitch_travel_deg_s<=1.5' or 'power_kw>=0.998x'."
            )
        given = [(word.strip(), word.strip().endswith(("x", "X", "×"))) for word in match[3].split(" or ")]
        bounds = [(parse_number(word[:-1].strip() if x else word, f"the limit in '{text}'"), x) for word, x in given]
        return cls(vocabulary.parse(match[1]), match[2][0] in "<≤", tuple(bounds))

    def __str__(self) -> str:
        bounds = " or ".join(f"{value:.10g}{'x' if ratio else ''}" for value, ratio in self.bounds)
        return f"{self.figure}{'<=' if self.upper else '>='}{bounds}"

    @property
    def ratio(self) -> bool:
        return any(ratio for _, ratio in self.bounds)

    def bound(self, baseline: Figures) -> float:
        each = [value * baseline[str(self.figure)] if ratio else value for value, ratio in self.bounds]
        return float(np.max(each) if self.upper else np.min(each))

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
        cls, minimize: Objective, keep: str | Iterable[str], vocabulary: Vocabulary, defaults: Iterable[str] = ()
    ) -> Self:
        """Each of the ``defaults`` holds unless its figure is minimized, or has a limit on that side in ``keep``."""
        named = [minimize] if isinstance(minimize, str) else minimize
        weights = named if isinstance(named, Mapping) else dict.fromkeys(named, 1.0)
        if not weights or min(weights.values()) <= 0:
            raise WindloopError("give --minimize a figure, and any weights above 0.")
        least = Blend.of_weights({vocabulary.parse(text): weight for text, weight in weights.items()})
        if margin := next((figure for figure in least.parts if figure.key in MARGINS), None):
            raise WindloopError(f"{margin} can only be a limit. Give it to --keep.")
        texts = [keep] if isinstance(keep, str) else keep
        limits = list(dict.fromkeys(Limit.parse(text, vocabulary) for text in texts))
        for limit in [replace(Limit.parse(text, vocabulary), default=True) for text in defaults]:
            given = any((x.figure, x.upper) == (limit.figure, limit.upper) for x in limits)
            limits += [] if given or limit.figure in least.parts else [limit]
        if relative := next((limit for limit in limits if limit.figure.key in MARGINS and limit.ratio), None):
            raise WindloopError(f"--keep '{relative}': the baseline's margins are not known. Leave out the x.")
        goal = cls(least, tuple(limits), tuple(map(vocabulary.figure, vocabulary.metrics)), ())
        return goal.guarding(vocabulary, _DEFAULT_LIMITS.keys() - MARGINS.keys())

    def guarding(self, vocabulary: Vocabulary, keys: Collection[str]) -> Self:
        """With these figures to get their default limit, in the winds in which they have no other."""
        unlimited = list(self.unlimited)
        for key, (upper, _) in _DEFAULT_LIMITS.items():
            named = {x.figure.wind for x in self.limits if (x.figure.key, x.upper) == (key, upper)}
            named |= {figure.wind for figure in self.minimize.parts if figure.key == key}
            if key in keys and "" not in named:
                left = [wind for wind in vocabulary.winds if wind not in named] if named else [""]
                unlimited += [vocabulary.figure(key, wind) for wind in left]
        return replace(self, unlimited=tuple(unlimited))

    def with_defaults(self, start: Figures) -> Self:
        """Add the default limits, which hold the turbine near the start's figures, whatever the baseline's are."""
        limits = []
        for figure in self.unlimited:
            upper, bound = _DEFAULT_LIMITS[figure.key]
            if math.isfinite(value := start[str(figure)]):
                limits.append(Limit(figure, upper, ((float(f"{bound(value):.5g}"), False),), default=True))
        return replace(self, limits=(*self.limits, *limits), unlimited=())

    @property
    def figures(self) -> list[Figure]:
        return list(dict.fromkeys([self.minimize, *self.minimize.parts, *(limit.figure for limit in self.limits)]))

    @property
    def shown(self) -> list[Figure]:
        """The figures that the result shows: the objective, the limited ones, and then the rest."""
        return list(dict.fromkeys([*self.figures, *self.unlimited, *self.others]))

    def pooled(self, runs: Sequence[Row]) -> dict[str, float]:
        return {str(figure): figure.of(runs) for figure in self.shown}

    def lacking(self, figures: Figures) -> list[Figure]:
        return [figure for figure in self.figures if not math.isfinite(figures[str(figure)])]
