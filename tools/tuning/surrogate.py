"""A goal's figures and margins for any settings near one candidate's, from its runs and without new ones."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.tools.analysis.linear import LinearLoop
from windloop.tools.analysis.sensitivity import delay_clearance, loop_margins
from windloop.tools.results.figures import Metric

from .descent import Descent
from .goal import MARGINS, Figure, Row
from .prediction import Recording, Response
from .probes import OF_THE_MEAN, Probes, Secants, logarithms
from .space import Space
from .stage import Candidate, Stage, lacking_room, price

_REGULATING = 1.3  # of rated wind speed, from which a turbulent run is seldom below rated
_OF_THE_LULLS = {"power_std_kw", "speed_std_rpm"}  # near rated wind, these come from the time below it
_FAR = -0.3  # inside a limit
_WATCHED = -0.12  # a margin with more room than this is not followed in a slope
_CLEARANCE = 0.08  # from −1, of a loop with any delay up to its limit


def regulates(loop: LinearLoop, wind: float) -> bool:
    """Whether the linear feedback stands for a turbulent run of this mean speed."""
    return wind >= _REGULATING * loop.turbine.rated_wind_speed and loop.covers(wind)


def metrics_of(figures: Iterable[Figure]) -> list[Metric]:
    return list({figure.key: figure.metric for whole in figures for figure in whole.parts if figure.metric}.values())


class Surrogate:
    """``runs`` are those of ``candidate`` in ``stage``, with their outputs under ``folder``."""

    def __init__(
        self,
        loop: LinearLoop,
        space: Space,
        probes: Probes,
        stage: Stage,
        candidate: Candidate,
        runs: Sequence[Row],
        folder: Path,
    ) -> None:
        self._space, self._probes, self._stage, self._runs = space, probes, stage, runs
        self.start, self._secants = space.point(candidate.values), copy(probes.bias)
        self._loop = loop = loop.with_settings(space.settings(candidate.values))
        self._responses = {wind: Response(loop, wind) for wind in loop.winds}
        self._winds = sorted({run["wind_speed"] for run in runs if regulates(loop, run["wind_speed"])})
        self._recordings = {
            i: Recording(folder / run["output"], run, stage.skip, self._responses[run["wind_speed"]], loop)
            for i, run in enumerate(runs)
            if run["wind_speed"] in self._winds
        }
        self._misses, self._missed = Secants(), list[str]()
        self._on_runs = [limit for limit in stage.goal.limits if limit.figure.key not in MARGINS]
        self._on_margins = [limit for limit in stage.goal.limits if limit.figure.key in MARGINS]
        self._margin_rows = {wind: self._margins(loop, wind) for wind in loop.winds}

    def descent(self, radius: float, seen: Array) -> Descent:
        """Within this share of each range. ``seen`` marks the axes that change the linear feedback."""
        seen = seen & [axis.key != OF_THE_MEAN for axis in self._space.axes]
        low, high = np.clip([self.start - radius * seen, self.start + radius * seen], 0, 1)
        for i in self._probes.parabolas.keys() - set(np.flatnonzero(seen)):
            ends = np.clip([self.start[i] - radius, self.start[i] + radius], *self._probes.reach(i))
            low[i], high[i] = np.clip(ends, 0, 1)
        prices = list(map(price, self._on_runs))
        prices += list(map(price, self._on_margins[:1])) * sum(map(len, self._margin_rows.values()))
        return Descent(
            self._values, np.array(prices), self.start, np.minimum(low, self.start), np.maximum(high, self.start)
        )

    def figures(self, point: Array, figures: Sequence[Figure], loop: LinearLoop | None = None) -> dict[str, float]:
        each = zip(self._runs, self._factors(point, metrics_of(figures), loop), strict=True)
        rows = [{**run, **{key: run[key] * factor for key, factor in factors.items()}} for run, factors in each]
        return {str(figure): figure.of(rows) for figure in figures}

    def learn(self, point: Array, change: Array) -> None:
        """That the probes' figures change so on the way to this point."""
        factors = self._factors(point, metrics_of(self._stage.goal.figures))
        by_wind = {run["wind"]: each for run, each in zip(self._runs, factors, strict=True)}
        expected = [[by_wind[wind][key] for key in self._probes.columns] for wind in self._probes.winds]
        self._secants.learn(point - self.start, change - np.log(expected))

    def correct(self, point: Array, there: Sequence[Row], here: Sequence[Row]) -> None:
        """Make the linear prediction agree with these runs of the point, beside those of the start."""
        expected = self._linear(point, metrics_of(self._stage.goal.figures)).values()
        winds, self._missed = [self._runs[i]["wind"] for i in self._recordings], list(next(iter(expected)))
        real = logarithms(there, winds, self._missed) - logarithms(here, winds, self._missed)
        self._misses.learn(point - self.start, real - np.log([list(each.values()) for each in expected]))

    def _linear(
        self, point: Array, metrics: list[Metric], loop: LinearLoop | None = None
    ) -> dict[int, dict[str, float]]:
        """By the place of each run that is well above rated wind."""
        loop, found = loop or self._with(point, self._winds), {}
        changes = {wind: self._responses[wind].change(loop) for wind in self._winds}
        misses = np.zeros((len(self._recordings), len(self._missed))) + self._misses(point - self.start)
        for (i, recording), row in zip(self._recordings.items(), np.exp(misses).tolist(), strict=True):
            ratios = recording.ratios(changes[self._runs[i]["wind_speed"]], metrics)
            corrections = dict(zip(self._missed, row, strict=True))
            found[i] = {key: ratio * corrections.get(key, 1) for key, ratio in ratios.items()}
        return found

    def _factors(self, point: Array, metrics: list[Metric], loop: LinearLoop | None = None) -> list[dict[str, float]]:
        """On each run's columns."""
        ratios, probes = self._linear(point, metrics, loop), self._probes
        lowest = [ratios[i] for i in ratios if self._runs[i]["wind_speed"] == self._winds[0]]
        rows = np.exp(probes.change(point, self.start) + self._secants(point - self.start)).tolist()
        probed = dict(zip(probes.winds, rows, strict=True))
        for i, run in enumerate(self._runs):
            if i not in ratios:
                factors = ratios[i] = dict(zip(probes.columns, probed.get(run["wind"], ()), strict=False))
                # For the time that it spends above rated, it changes as the lowest predicted wind does.
                share = 0 if probes.of_every_axis else self._time_above(run["wind_speed"]) / len(lowest)
                for key in lowest[0].keys() - _OF_THE_LULLS:
                    factors[key] = factors.get(key, 1) * math.prod(each[key] for each in lowest) ** share
        for i in self._recordings:  # the lowest of these winds stands for all, in the means that a change lacks
            ratios[i] = dict(zip(probes.columns, rows[-1] if rows else (), strict=False)) | ratios[i]
        return [ratios[i] for i in range(len(self._runs))]

    def _time_above(self, wind: float) -> float:
        """Of a normal distribution with the spread that the rotor feels of usual turbulence."""
        return 0.5 * math.erfc((self._loop.turbine.rated_wind_speed / wind - 1) / (0.14 * math.sqrt(2)))

    def _with(self, point: Array, winds: Sequence[float]) -> LinearLoop:
        return self._loop.with_settings(self._space.settings(self._space.values(point)), winds)

    def _values(self, point: Array, near: Array | None) -> Array | None:
        """The objective's logarithm, and then how much room is lacking under each limit."""
        stage, margins, first = self._stage, {}, 1 + len(self._on_runs)
        for wind, rows in self._margin_rows.items():
            if near is None or near[first : first + len(rows)].max(initial=_FAR) > _WATCHED:
                margins[wind] = rows
            first += len(rows)
        loop = self._with(point, sorted({*self._winds, *margins}))
        try:
            if near is None and not all(self._responses[wind].is_stable(loop) for wind in margins):
                return None
            figures = self.figures(point, [stage.goal.minimize, *(limit.figure for limit in self._on_runs)], loop)
            margins = {wind: self._margins(loop, wind) for wind in margins}
        except WindloopError:  # settings that contradict each other, or leave no design
            return None
        lacking = [lacking_room(limit, limit.excess(figures, stage.baseline)) for limit in self._on_runs]
        for wind, rows in self._margin_rows.items():
            lacking += margins.get(wind, [math.nan] * len(rows))
        return np.array([math.log(figures[str(stage.goal.minimize)]), *lacking])

    def _margins(self, loop: LinearLoop, wind: float) -> list[float]:
        """Each loop's own, since the worst of them has kinks."""
        response, rows = self._responses[wind], []
        for s in response.sensitivity(loop):
            found = vars(loop_margins(response.frequency, s))
            for limit in self._on_margins:
                rows.append(lacking_room(limit, limit.excess(found, {})))
                if limit.figure.key == "delay_margin_s":  # which jumps when a resonance's gain reaches 1
                    rows.append(_CLEARANCE - delay_clearance(response.frequency, s, limit.bound({})))
        return np.maximum(rows, _FAR).tolist()
