"""What a search is for: one figure to minimize, and limits on others."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.tools.loads.metrics import BY_KEY
from windloop.tools.loads.offshore import OFFSHORE
from windloop.tools.typed import parse_number, parse_wind

Row = Mapping[str, Any]
Figures = Mapping[str, float]
"""Pooled, under the names of their ``Figure``."""

_METRICS = BY_KEY | OFFSHORE
_POOLS: dict[str, Callable[[Any], Any]] = {
    **{key: metric.pool for key, metric in _METRICS.items()},
    **dict.fromkeys(["limited", "fallbacks", "events"], np.sum),
    **dict.fromkeys(["update_median_ms", "wall_time_s"], np.median),
    "update_p99_ms": np.max,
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

    @classmethod
    def parse(cls, text: str, winds: Sequence[str]) -> Self:
        key, at, wind = (part.strip() for part in text.partition("@"))
        if key not in _POOLS:
            raise unknown("figure", key, _POOLS)
        if at and wind not in winds and (wind := str(parse_wind(wind)).removeprefix("ntm:")) not in winds:
            raise WindloopError(f"'{text}': the search has no wind '{wind}'. Its winds are {', '.join(winds)}.")
        return cls(key, wind)

    def __str__(self) -> str:
        return self.key + f"@{self.wind}" * bool(self.wind)

    @property
    def title(self) -> str:
        title = _METRICS[self.key].title if self.key in _METRICS else self.key
        return title + f", wind {self.wind}" * bool(self.wind)

    def of(self, runs: Iterable[Row]) -> float:
        values = [run.get(self.key) for run in runs if self.wind in ("", run["wind"])]
        return float(_POOLS[self.key](np.array(values, float)))


@dataclass(frozen=True)
class Limit:
    figure: Figure
    upper: bool
    value: float
    ratio: bool

    @classmethod
    def parse(cls, text: str, winds: Sequence[str]) -> Self:
        match = re.fullmatch(r"([^<>≤≥=]+)(<=?|>=?|≤|≥)([^<>=]+?)([xX×]?)\s*", text)
        if not match:
            raise WindloopError(
                f"--keep '{text}' is not a limit. Write 'FIGURE<=LIMIT' or 'FIGURE>=LIMIT', in quotes, "
                "as in 'pitch_travel_deg_s<=1.5' or 'power_kw>=0.998x'."
            )
        value = parse_number(match[3].strip(), f"the limit in '{text}'")
        return cls(Figure.parse(match[1], winds), match[2][0] in "<≤", value, bool(match[4]))

    def __str__(self) -> str:
        return f"{self.figure}{'<=' if self.upper else '>='}{self.value:.10g}{'x' * self.ratio}"

    def bound(self, baseline: Figures) -> float:
        return self.value * baseline[str(self.figure)] if self.ratio else self.value

    def excess(self, figures: Figures, baseline: Figures) -> float:
        """As a share of the bound. It is positive if the limit is missed."""
        bound = self.bound(baseline)
        return (figures[str(self.figure)] - bound) / (abs(bound) or 1) * (1 if self.upper else -1)


@dataclass(frozen=True)
class Goal:
    minimize: Figure
    limits: tuple[Limit, ...]
    offshore: tuple[str, ...] = ()
    """The further figures that the deck gives."""

    @classmethod
    def parse(cls, minimize: str, keep: str | Iterable[str], winds: Sequence[str]) -> Self:
        limits = (Limit.parse(text, winds) for text in ([keep] if isinstance(keep, str) else keep))
        return cls(Figure.parse(minimize, winds), tuple(dict.fromkeys(limits)))

    @property
    def figures(self) -> list[Figure]:
        return list(dict.fromkeys([self.minimize, *(limit.figure for limit in self.limits)]))

    @property
    def shown(self) -> list[Figure]:
        """Its own figures, then the others, which a search is free to make worse."""
        return list(dict.fromkeys([*self.figures, *map(Figure, [*BY_KEY, *self.offshore])]))

    def pooled(self, runs: Sequence[Row]) -> dict[str, float]:
        return {str(figure): figure.of(runs) for figure in self.shown}

    def lacking(self, figures: Figures) -> list[Figure]:
        return [figure for figure in self.figures if not math.isfinite(figures[str(figure)])]
