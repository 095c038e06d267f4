"""The candidates that ran in one set of winds, and how they rank."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from windloop.bridge import WindloopError
from windloop.tools.results.figures import MEAN_SPEED, POWER, TOP_SPEED

from .goal import MARGINS, Figures, Goal, Limit, Row

# For a search by prediction: the share of a limit that it leaves free, since other winds give other figures; and the
# per cent of the objective that it gives up for a per cent of that room.
_ROOM = {POWER.key: (0.001, 40.0), MEAN_SPEED.key: (0.004, 10.0), TOP_SPEED.key: (0.01, 5.0)}
_ROOM |= dict.fromkeys(MARGINS, (0.02, 4.0))
_USUAL_ROOM = 0.05, 3.0


def price(limit: Limit) -> float:
    return _ROOM.get(limit.figure.key, _USUAL_ROOM)[1]


def lacking_room(limit: Limit, excess: float) -> float:
    """Beyond the limit it is a logarithm, in which a load or a travel is nearly linear in the settings."""
    return (math.log1p(excess) if excess > 0 else excess) + _ROOM.get(limit.figure.key, _USUAL_ROOM)[0]


@dataclass(frozen=True)
class Candidate:
    """Number 0 is the controller as it was given. ``fault`` says why it has no figures."""

    number: int
    values: tuple[float | None, ...]
    figures: Figures
    fault: str = ""
    crashed: bool = False

    @property
    def name(self) -> str:
        return name_of(self.number)


def name_of(number: int) -> str:
    return f"candidate {number}" if number else "start"


@dataclass
class Stage:
    """The search, or the confirmation. ``first`` is 1 if the start lies outside the ranges, and so cannot win."""

    goal: Goal
    simulator: str
    seeds: list[int]
    time: float
    skip: float
    first: int
    margins: Callable[[tuple[float | None, ...]], Mapping[str, float]] | None = None
    """Gives a candidate's, if the goal has any."""
    wants_room: bool = False
    """Whether a candidate ranks lower for being close to a limit."""
    baseline: Figures = field(default_factory=dict)
    candidates: dict[int, Candidate] = field(default_factory=dict)

    def pool(self, number: int, values: tuple[float | None, ...], runs: Sequence[Row]) -> Candidate:
        """The candidate that these runs make. If any run has a fault, its figures are NaN."""
        margins = self.margins(values) if self.margins and values else {}
        figures = self.goal.pooled([{**run, **margins} for run in runs])
        if faults := [f"wind {run['wind']}: {run['fault']}" for run in runs if run["fault"]]:
            crashed = any(run["status"] != "ok" for run in runs)
            return Candidate(number, values, dict.fromkeys(figures, math.nan), faults[0], crashed)
        return Candidate(number, values, figures, next((f"it gives no {x}." for x in self.goal.lacking(figures)), ""))

    def set_baseline(self, name: str | None, runs: Sequence[Row]) -> None:
        """A baseline that failed is an error only if a limit is a ratio to it."""
        baseline = self.pool(0, (), runs)
        self.baseline = baseline.figures
        if any(not math.isfinite(limit.bound(self.baseline)) for limit in self.goal.limits):
            raise WindloopError(
                f"the limits are ratios to {name or 'the start'}, which failed in {self.simulator}. "
                f"Give another --baseline. The cause: {baseline.fault}"
            )

    def set_default_limits(self) -> None:
        """Take them from the start or, if that failed, from the first candidate that did not."""
        if valid := [n for n, candidate in self.candidates.items() if not candidate.fault]:
            self.goal = self.goal.with_defaults(self.candidates[min(valid)].figures)

    def objective(self, candidate: Candidate) -> float:
        return candidate.figures[str(self.goal.minimize)]

    def excesses(self, candidate: Candidate) -> list[float]:
        return [limit.excess(candidate.figures, self.baseline) for limit in self.goal.limits]

    def missed(self, candidate: Candidate) -> list[Limit]:
        return [limit for limit, by in zip(self.goal.limits, self.excesses(candidate), strict=True) if not by <= 0]

    def meets(self, candidate: Candidate) -> bool:
        return not candidate.fault and not self.missed(candidate)

    def gain(self, number: int) -> float:
        """The share by which a candidate lowers the start's objective."""
        if 0 not in self.candidates:
            return math.nan
        before, after = self.objective(self.candidates[0]), self.objective(self.candidates[number])
        return (before - after) / abs(before) if before else math.nan

    def merit(self, candidate: Candidate) -> float:
        """The objective's logarithm, with the price of the room that the candidate lacks."""
        return math.log(self.objective(candidate)) + self.penalty(candidate)

    def penalty(self, candidate: Candidate) -> float:
        each = zip(self.goal.limits, self.excesses(candidate), strict=True)
        return sum(price(limit) * max(lacking_room(limit, by), 0) for limit, by in each)

    def ranked(self) -> list[Candidate]:
        """The candidates within the limits by their objective, then the others by how far outside they are."""
        valid = [c for c in self.candidates.values() if not c.fault and c.number >= self.first]
        if self.wants_room:
            return sorted(valid, key=lambda c: (not self.meets(c), self.merit(c), c.number))
        return sorted(valid, key=lambda c: (sum(max(by, 0) for by in self.excesses(c)), self.objective(c), c.number))

    def shortlist(self, count: int) -> list[Candidate]:
        """The best, then those that give up some of its gain for more room inside the limits, then the next best.

        The best lies right at its limits, so other winds will often push it over one.
        """
        ranked = self.ranked()
        ahead = ranked[: next((i for i, c in enumerate(ranked) if not c.number), len(ranked))]
        within, chosen = [c for c in ahead if self.meets(c)], ahead[:1]
        if within and self.goal.limits and count > 1:
            excesses = np.array([self.excesses(c) for c in ranked])
            spread = np.median(abs(excesses - np.median(excesses, axis=0)), axis=0)
            if spread.any():
                room = (-excesses[: len(within), spread > 0] / spread[spread > 0]).min(axis=1)
                front = [c for i, c in enumerate(within) if not i or room[i] > room[:i].max()]
                best = self.objective(front[0])
                gain = self.objective(self.candidates[0] if self.meets(self.candidates[0]) else front[-1]) - best
                for share in 0.5 * (np.arange(1, count) / count) ** 1.5:  # of three, 10 % and 27 % of the gain
                    if left := [c for c in front if c not in chosen]:
                        chosen.append(left[np.argmin([abs(self.objective(c) - best - share * gain) for c in left])])
        return list({c.number: c for c in [*chosen, *ranked] if c.number}.values())[:count]
