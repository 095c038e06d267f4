"""A study in two or three sentences: who is better at what and by how much, at what cost, and what went wrong."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from windloop.tools.scenarios.load_case import ENVELOPE

from .digest import over_ratings
from .figures import BLADE, BLADE_WORST, POWER, TRAVEL, Metric
from .pooling import PooledRuns
from .tables import doubt, parked_floors, single_seed, wind_title

_ENERGY = "annual_energy_mwh"
_DESIGN_LOADS = {"RootMxy": "design load at the blade root", "TwrBsMxy": "design load at the tower base"}
# The least changes worth a word.
_LOAD, _OUTPUT = 0.02, 0.001
_MOST_GAINS, _MOST_COSTS, _MOST_NAMES = 5, 6, 3


class _Change(NamedTuple):
    controller: str
    figure: str
    ratio: Any
    """With the fields of a ``Ratio``."""
    kind: str = "load"
    """Or "travel", or "output", of which more is better."""

    @property
    def gain(self) -> float:
        return self.ratio.ratio - 1 if self.kind == "output" else 1 - self.ratio.ratio

    @property
    def matters(self) -> bool:
        return abs(self.gain) >= (_OUTPUT if self.kind == "output" else _LOAD)

    def __str__(self) -> str:
        ratio, unsure = self.ratio.ratio, doubt(self.ratio)
        percent = 100 * abs(ratio - 1)
        size = f"{percent:.{1 if percent < 10 else 0}f} % {'more' if ratio > 1 else 'less'}"
        text = f"{ratio:.1f} times the {self.figure}" if ratio >= 3 else f"{size} {self.figure}"
        return f"{text} ({unsure})" if unsure else text


def answer(results: PooledRuns) -> list[str]:
    if len(results.controllers) == 1:
        alone = f"Only {results.baseline} ran, so there is nothing to compare it with."
        return [alone, *_parked(results), _troubles(results)]
    changes = [c for c in (*_design_changes(results), *_pooled_changes(results)) if math.isfinite(c.ratio.ratio)]
    if not changes:
        return [f"No controller has figures to set against those of {results.baseline}.", _troubles(results)]
    gains, opening = _gains(results, changes), f"Against {results.baseline}{_scope(results)}"
    if not gains:
        verdict = f"{opening}, no controller lowers a main load by {100 * _LOAD:g} % or more"
    elif len({change.controller for change in changes}) > 1:
        verdict = f"{opening}, the largest gains are these: {_by_controller(gains)}"
    else:
        verdict = f"{opening}, {_by_controller(gains)}"
    if any(single_seed(change.ratio) for change in gains or changes):
        verdict += "; it takes at least 3 seeds to tell that from noise"
    names = list(dict.fromkeys(change.controller for change in gains or changes))[:_MOST_NAMES]
    if costs := _costs([change for change in changes if change not in gains], names):
        price = f"{'In return' if gains else 'On the other side'}, {_by_controller(costs)}."
    else:
        price = f"No main figure of {_listed(names)} is clearly worse."
    return [f"{verdict}.", price, *_parked(results), _troubles(results)]


def _parked(results: PooledRuns) -> list[str]:
    floors = parked_floors(results)
    floors = floors[(floors["side"] == "max") & floors["channel"].isin([*_DESIGN_LOADS])]
    if floors.empty or not (loads := [_DESIGN_LOADS[name] for name in floors["channel"][floors["room"] == 0]]):
        return []
    return [f"A parked case sets the {' and the '.join(loads)}, which no controller can lower."]


def _has_lifetime(results: PooledRuns) -> bool:
    return not (results.lifetime_runs.empty or results.lifetime_left_out)


def _scope(results: PooledRuns) -> str:
    if _has_lifetime(results):
        return " over the turbine's life"
    if results.about.get("dlc"):
        return " in these load cases"
    if len(winds := results.normal_winds) == 1:
        return f" in {wind_title(winds[0])}"
    return f" over {len(winds)} winds"


def _name(metric: Metric) -> str:
    title = metric.title.removesuffix(f", {metric.unit}")
    return title[0].lower() + title[1:]


def _pooled_changes(results: PooledRuns) -> Iterator[_Change]:
    if not (winds := results.normal_winds):
        return
    ratios = results.lifetime_intervals() if _has_lifetime(results) else results.intervals(winds)
    named = {key: (_name(m), "load") for key, m in results.metrics.items() if m.bar}
    named |= {POWER.key: ("power", "output"), _ENERGY: ("energy", "output"), TRAVEL.key: ("pitch travel", "travel")}
    row: Any
    for row in ratios.itertuples():
        controller, key = row.Index
        if key in named:
            title, kind = named[key]
            yield _Change(controller, title, row, kind)


def _design_changes(results: PooledRuns) -> Iterator[_Change]:
    table = results.extremes().reset_index()
    table = table[(table["dlc"] == ENVELOPE) & (table["side"] == "max") & table["channel"].isin([*_DESIGN_LOADS])]
    row: Any
    for row in table.itertuples():
        yield _Change(row.controller, _DESIGN_LOADS[row.channel], row)


def _gains(results: PooledRuns, changes: list[_Change]) -> list[_Change]:
    """The best controller's in each figure. A gain that the seeds confirm beats a larger one that they do not."""
    above = {controller for controller, name, *_ in over_ratings(results) if name == "power"}
    best: dict[str, _Change] = {}
    for change in sorted(changes, key=lambda change: (bool(doubt(change.ratio)), -change.gain)):
        if change.gain > 0 and change.matters and not (change.kind == "output" and change.controller in above):
            best.setdefault(change.figure, change)
    figures = list(dict.fromkeys(change.figure for change in changes))
    ranked = sorted(best.values(), key=lambda change: (bool(doubt(change.ratio)), figures.index(change.figure)))
    named = list(dict.fromkeys(change.controller for change in ranked))[:_MOST_NAMES]
    gains = []
    for change in [change for change in ranked if change.controller in named][:_MOST_GAINS]:
        gains.append(change)
        if change.figure == _name(BLADE):  # Alone, it would overstate what the root gains.
            gains += [c for c in changes if (c.controller, c.figure) == (change.controller, _name(BLADE_WORST))]
    return list(dict.fromkeys(gains))


def _costs(changes: list[_Change], names: list[str]) -> list[_Change]:
    """Pitch travel and lost output come first, even if the seeds cannot confirm them, and then the largest rises."""
    losses = [change for change in changes if change.gain < 0 and change.matters]
    losses.sort(key=lambda change: (change.kind == "load", bool(doubt(change.ratio)), change.gain))
    each = _MOST_COSTS // len(names)
    return [change for name in names for change in [loss for loss in losses if loss.controller == name][:each]]


def _by_controller(changes: list[_Change]) -> str:
    names = dict.fromkeys(change.controller for change in changes)
    return "; ".join(f"{name} has {_listed([str(c) for c in changes if c.controller == name])}" for name in names)


def _troubles(results: PooledRuns) -> str:
    runs, found = results.runs, []
    for some, what in (results.failures, "failed"), (results.incidents, "tripped or did not start or stop"):
        if len(some):
            found.append(f"{len(some)} of {len(runs)} runs {what} ({_some(some['controller'])})")
    if "fallbacks" in runs and len(fell := runs[runs["fallbacks"].astype(float) > 0]):
        found.append(f"{_some(fell['controller'])} fell back to a safe command in {len(fell)} of the runs")
    above = list(over_ratings(results))
    for quantity in "power", "speed":
        if names := [controller for controller, name, *_ in above if name == quantity]:
            found.append(f"the mean {quantity} of {_some(names)} is above rated")
    if not found:
        return "No run failed or tripped."
    return f"What went wrong: {'; '.join(found)}."


def _some(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _MOST_NAMES + 1:
        distinct[_MOST_NAMES:] = [f"{len(distinct) - _MOST_NAMES} others"]
    return _listed(distinct)


def _listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]
