"""What the settings do below and near rated wind, where bounds and set-points leave no linear feedback.

Each is moved up and down in the built-in simulator, and each figure's logarithm is taken to be a parabola through those
runs. The prediction uses only the changes, so the built-in simulator's own errors mostly cancel.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from windloop.controllers.systems.arrays import Array
from windloop.tools.results.figures import POWER
from windloop.tools.study.job import Job

from .goal import Row
from .space import Space
from .trials import Runner

_STEP, _REACH = 0.2, 0.3  # of a range
_SLIGHT, _SLIGHT_POWER = 0.01, 0.0005  # changes of a figure for which a setting is not worth moving


@dataclass(frozen=True)
class Probes:
    centre: Array
    winds: Sequence[str] = ()
    columns: Sequence[str] = ()
    parabolas: Mapping[int, Array] = field(default_factory=dict)
    """For each axis that matters, indexed [power, wind, column]."""
    of_every_axis: bool = False

    def factors(self, point: Array, recorded: Array) -> dict[str, dict[str, float]]:
        """By wind and column."""
        change = np.zeros((len(self.winds), len(self.columns)))
        new, old = np.clip([point - self.centre, recorded - self.centre], -_REACH, _REACH)
        for i, parabola in self.parabolas.items():
            change += np.polyval(parabola, new[i]) - np.polyval(parabola, old[i])
        each = zip(self.winds, np.exp(change).tolist(), strict=True)
        return {wind: dict(zip(self.columns, row, strict=True)) for wind, row in each}

    def reach(self, axis: int) -> tuple[float, float]:
        return self.centre[axis] - _REACH, self.centre[axis] + _REACH


def probe(runner: Runner, jobs: Sequence[Job], space: Space, axes: Sequence[int], columns: Sequence[str]) -> Probes:
    """``jobs`` are the start's, with one in each wind."""
    centre, winds = space.start, [job.identity["wind"] for job in jobs]
    samples: dict[int, dict[float, Array]] = {i: {0.0: np.zeros((len(jobs), len(columns)))} for i in axes}

    def logarithms(runs: Sequence[Row]) -> Array:
        values = np.array([[math.nan if run["fault"] else run.get(key) for key in columns] for run in runs], float)
        return np.log(np.maximum(values, 1e-9))

    def run(moves: Sequence[tuple[int, float]]) -> list[Array]:
        points = [np.clip(centre + step * (np.arange(len(centre)) == i), 0, 1) for i, step in moves]
        groups = [runner.variant(jobs, f"probe {n}", space.settings(space.values(x)), {}) for n, x in enumerate(points)]
        found = {}
        with runner.workers.bars.task("runs in the built-in simulator", len(groups)) as report:
            for place, runs, _ in runner.run(groups):
                found[place] = logarithms(runs)
                report(len(found))
        return [found[place] for place in range(len(groups))]

    first = [(i, _STEP if centre[i] < 0.5 else -_STEP) for i in axes]
    start, *moved = run([(0, 0.0), *first])
    slight = np.where(np.equal(columns, POWER.key), _SLIGHT_POWER, _SLIGHT)
    matter = [(i, step) for (i, step), each in zip(first, moved, strict=True) if (abs(each - start) > slight).any()]
    second = [(i, float(np.clip(-step, -centre[i], 1 - centre[i]))) for i, step in matter]
    second = [(i, step) for i, step in second if abs(step) > _STEP / 4]
    for (i, step), each in zip([*first, *second], [*moved, *run(second)], strict=True):
        if np.isfinite(each - start).all():
            samples[i][step] = each - start
    parabolas = {}
    for i, _ in matter:
        if (degree := len(samples[i]) - 1) > 0:
            values = np.array(list(samples[i].values()))
            fit = np.polyfit(list(samples[i]), values.reshape(len(values), -1), degree)
            parabolas[i] = fit.reshape(values.shape)
    return Probes(centre, winds, columns, parabolas, len(axes) == len(centre))
