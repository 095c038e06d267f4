"""What the settings do where no linear feedback shows it: below and near rated wind, and to the means above it.

Each is moved up and down in the built-in simulator, and each figure's logarithm is taken to be a parabola through those
runs. The prediction uses only the changes, so the built-in simulator's own errors mostly cancel.
"""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.tools.cases.copying import REPLACED, copy_deck
from windloop.tools.results.figures import MEAN_SPEED, POWER
from windloop.tools.study.job import Job
from windloop.tools.study.study import Study

from .goal import Row
from .space import Space
from .trials import Runner

_STEP, _REACH = 0.2, 0.3  # of a range
_SLIGHT, _SLIGHT_POWER = 0.01, 0.0005  # changes of a figure for which a setting is not worth moving
_OTHER_SPEED = 0.01
OF_THE_MEAN = "mean_speed_tolerance"  # the feedback shows what it gains, but not the power that it costs


def for_builtin(study: Study, turbine: Turbine, folder: Path) -> Study:
    """It has no substructure, so it flies a copy with a clamped tower, under the real turbine's controller.

    A step that was too long for OpenFAST in a low wind is not too long for it.
    """
    if study.time_steps:
        study = replace(study, time_steps=dict.fromkeys(map(str, study.wind_list), max(study.time_steps.values())))
    if turbine.floats or not turbine.deck.moving_base:
        return study
    shutil.rmtree(folder, ignore_errors=True)
    deck = copy_deck(turbine.deck, folder, REPLACED)
    for axis in "Sg", "Sw", "Hv", "R", "P", "Y":
        deck.elastodyn.set(f"Ptfm{axis}DOF", False)
    for module in "CompSeaSt", "CompHydro", "CompSub":
        if module in deck.fst:
            deck.fst.set(module, 0)
    deck.save()
    site = replace(study.site, sea=())
    return replace(study, case=deck.path, design_for=turbine.deck.path, turbine=turbine.ratings_file, site=site)


def logarithms(runs: Sequence[Row], winds: Sequence[str], columns: Sequence[str]) -> Array:
    """Of the first run in each wind, indexed [wind, column]."""
    first = [next(run for run in runs if run["wind"] == wind) for wind in winds]
    values = np.array([[math.nan if run["fault"] else run.get(key) for key in columns] for run in first], float)
    return np.log(np.maximum(values, 1e-9))


@dataclass
class Secants:
    """Slopes that Broyden's update learns, one move at a time. They are exact for the last."""

    lessons: tuple[tuple[Array, Array], ...] = ()

    def __call__(self, move: Array) -> Array | float:
        return sum(miss * (direction @ move) for direction, miss in self.lessons)

    def learn(self, move: Array, miss: Array) -> None:
        """``miss`` is what a prediction with these slopes still lacked after this move."""
        if move.any():
            self.lessons += ((move / (move @ move), np.clip(np.nan_to_num(miss), -1, 1)),)


@dataclass
class Probes:
    """``jobs`` are the start's: one in each low wind, and then one above rated.

    Its arrays hold logarithms, indexed [wind, column].
    """

    runner: Runner
    space: Space
    jobs: Sequence[Job] = ()
    columns: Sequence[str] = ()
    parabolas: dict[int, Array] = field(default_factory=dict)
    """For each axis that matters, with the power as a first index."""
    of_every_axis: bool = False
    bias: Secants = field(default_factory=Secants)
    """What the search's own simulator adds to these changes."""

    @property
    def winds(self) -> list[str]:
        return [job.identity["wind"] for job in self.jobs]

    def logarithms(self, runs: Sequence[Row]) -> Array:
        return logarithms(runs, self.winds, self.columns)

    def simulate(self, points: Sequence[Array]) -> list[Array]:
        settings = [self.space.settings(self.space.values(point)) for point in points]
        groups, found = [self.runner.variant(self.jobs, f"probe {n}", x, {}) for n, x in enumerate(settings)], {}
        with self.runner.workers.bars.task("built-in trials", len(groups)) as report:
            for place, runs, _ in self.runner.run(groups):
                found[place] = self.logarithms(runs)
                report(len(found))
        return [found[place] for place in range(len(groups))]

    def change(self, point: Array, recorded: Array) -> Array:
        change = np.zeros((len(self.jobs), len(self.columns)))
        new, old = np.clip([point, recorded] - self.space.start, -_REACH, _REACH)
        for i, parabola in self.parabolas.items():
            change += np.polyval(parabola, new[i]) - np.polyval(parabola, old[i])
        return change

    def reach(self, axis: int) -> tuple[float, float]:
        return self.space.start[axis] - _REACH, self.space.start[axis] + _REACH

    def fit(self, axes: Sequence[int]) -> None:
        centre = self.space.start
        samples: dict[int, dict[float, Array]] = {i: {0.0: self.change(centre, centre)} for i in axes}

        def run(moves: Sequence[tuple[int, float]]) -> list[Array]:
            return self.simulate([np.clip(centre + step * (np.arange(len(centre)) == i), 0, 1) for i, step in moves])

        first = [(i, _STEP if centre[i] < 0.5 else -_STEP) for i in axes]
        start, *moved = run([(0, 0.0), *first])
        slight = np.where(np.equal(self.columns, POWER.key), _SLIGHT_POWER, _SLIGHT)
        matter = [move for move, each in zip(first, moved, strict=True) if (abs(each - start) > slight).any()]
        second = [(i, float(np.clip(-step, -centre[i], 1 - centre[i]))) for i, step in matter]
        second = [(i, step) for i, step in second if abs(step) > _STEP / 4]
        for (i, step), each in zip([*first, *second], [*moved, *run(second)], strict=True):
            if np.isfinite(each - start).all():
                samples[i][step] = each - start
        for i, _ in matter:
            if (degree := len(samples[i]) - 1) > 0:
                values = np.array(list(samples[i].values()))
                fit = np.polyfit(list(samples[i]), values.reshape(len(values), -1), degree)
                self.parabolas[i] = fit.reshape(values.shape)
        self.of_every_axis = len(axes) == len(centre)

    def calibrate(self, jobs: Sequence[Job], runs: Sequence[Row]) -> None:
        """From one more of the start's ``jobs``, whose ``runs`` these are, with the rotor faster in the lowest wind.

        In turbulence OpenFAST's best tip-speed ratio is not the built-in simulator's, and energy has little room.
        """
        centre, lowest = self.space.start, int(np.argmin([job.identity["wind_speed"] for job in self.jobs]))
        moves = [step * (np.arange(len(centre)) == i) for i in self.parabolas for step in (-_STEP, _STEP)]
        points, column = [np.clip(centre + move, 0, 1) for move in moves], self.columns.index(MEAN_SPEED.key)
        point = max([centre, *points], key=lambda point: self.change(point, centre)[lowest, column])
        if self.change(point, centre)[lowest, column] < _OTHER_SPEED:
            return
        job = next(job for job in jobs if job.identity["wind"] == self.winds[lowest])
        (real,) = replace(self, jobs=[job]).simulate([point])
        miss = np.zeros((len(self.jobs), len(self.columns)))
        miss[lowest] = (real - self.logarithms(runs) - self.change(point, centre))[lowest]
        self.bias.learn(point - centre, miss)
