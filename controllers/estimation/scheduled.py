"""A Kalman filter for each wind speed of a schedule."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.design import SETPOINTS, Problem, Terms
from windloop.controllers.models.blocks import NOISE, PREVIEW
from windloop.controllers.models.cache import cached
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array, read_only
from windloop.controllers.systems.linear import LinearModel, connect, links, positions
from windloop.controllers.turbine import Turbine

from .estimator import Estimator, Handover
from .kalman import KalmanFilter

HYSTERESIS = 0.05  # m/s; a steady wind between two nodes must not flip between them


@dataclass(frozen=True, eq=False)
class Node:
    """The discrete model at one wind speed for each rotor. Its inputs are the moves, the previews, then the noise."""

    winds: tuple[float, ...]
    model: LinearModel
    filter: KalmanFilter
    terms: Terms


@dataclass(slots=True)
class ScheduledState(State):
    x: Array
    """The deviation from the node's operating point."""
    places: list[int]
    """Where each rotor is on the grid of wind speeds."""


class ScheduledKalman(Estimator):
    """A steady-state Kalman filter for each wind speed of a grid. The one nearest to the estimated wind is used.

    All have the same physical states, so the estimate carries over from one to the next. Several rotors make too many
    combinations to prepare, so their filter is made in the update in which any of them moves to another wind speed.
    """

    def start(self, problem: Problem) -> None:
        self._problem, self._rotors = problem, problem.plant.rotors
        self._winds = list(problem.winds or self.wind_speeds(problem.setup.turbine))
        self._state, self._places = ScheduledState(np.zeros(0), [0] * len(self._rotors)), list[int]()
        terms, model = self.node.terms, self.node.model
        self._state.x = np.zeros(len(model.states))
        self.sensors, self.moves, self.preview_steps = list(terms.sensors), terms.moves, terms.preview
        self.previewed = [name for name in model.inputs if name.endswith(PREVIEW)]
        self._held = [positions((r.wind, r.pitch, r.torque), model.states, "state") for r in self._rotors]
        given = zip(positions(terms.setpoints, model.states, "state"), terms.setpoints.values(), strict=True)
        self._links = [(place, rotor, SETPOINTS.index(name)) for place, (name, rotor) in given]

    def wind_speeds(self, turbine: Turbine) -> list[float]:
        """The schedule, in m/s and rising. A subclass that gives one speed has a single linear model."""
        rated, ratings = turbine.rated_wind_speed, turbine.ratings
        away = np.cumsum([0.2, *[0.4] * 4, *[0.6] * 4, *[1.0] * 40])  # the model changes fastest near rated
        winds = np.concatenate([rated - away[::-1], rated + away])
        return winds[(winds >= ratings.cut_in) & (winds <= ratings.cut_out + 5)].tolist()

    @cached_property
    def nodes(self) -> list[Node]:
        """A node for each wind speed of the schedule, with all rotors in that wind."""
        return self._make([(wind,) * len(self._rotors) for wind in self._winds], keep=not self._problem.winds)

    @property
    def node(self) -> Node:
        """The node of the present wind speeds."""
        if (places := self._state.places) != self._places:
            winds = tuple(self._winds[i] for i in places)
            self._node = self.nodes[places[0]] if len(places) == 1 else self._make([winds], keep=False)[0]
            self._places, self._rows = places.copy(), dict[tuple[str, ...], tuple[Array, Array]]()
        return self._node

    @property
    def x(self) -> Array:
        return self._state.x

    @property
    def states(self) -> Sequence[str]:
        return self.node.model.states

    def reset_rotors(self, rotors: Sequence[Handover]) -> None:
        state, found = self._state, [rotor.setpoints.state for rotor in rotors]
        state.places = [self._nearest(each.wind_speed) for each in found]
        x0 = self.node.model.x0
        state.x = x = np.zeros(len(x0))
        for (wind, *commands), rotor, each in zip(self._held, rotors, found, strict=True):
            x[wind], x[commands] = each.true_wind - each.wind_speed, [rotor.pitch, rotor.torque] - x0[commands]
        known = self._problem.plant.at_start([each.wind_speed for each in found], [r.rotor_speed for r in rotors])
        places = positions(known, self.states, "state")
        x[places] = np.array(list(known.values())) - x0[places]
        self._follow_setpoints(x0)

    def correct_rotors(self, readings: Mapping[str, float], trust: float) -> list[float]:
        state, node, winds = self._state, self.node, []
        state.x = x = node.filter.correct(state.x, np.array([readings[name] for name in self.sensors]), trust)
        x0 = node.model.x0
        for k, setpoints in enumerate(self._problem.setpoints):
            at_wind, at_pitch, at_torque = self._held[k]
            winds.append(node.winds[k] + x.item(at_wind))
            pitch, torque = x.item(at_pitch) + x0.item(at_pitch), x.item(at_torque) + x0.item(at_torque)
            setpoints.update(winds[k], readings[self._rotors[k].speed_reading], pitch, torque, linear=True)
            smooth = setpoints.state.wind_speed
            nearest = self._nearest(smooth)
            if abs(smooth - self._winds[nearest]) + HYSTERESIS < abs(smooth - node.winds[k]):
                state.places[k] = nearest
        if state.places != self._places:
            before, x0 = x0, self.node.model.x0
            x += before - x0
        self._follow_setpoints(x0)
        return winds

    def predict(self, moves: Array, previews: Mapping[str, Array]) -> None:
        if self.previewed:
            moves = np.array(moves.tolist() + [previews[name].item(0) for name in self.previewed])
        self._state.x = self.node.filter.predict(self._state.x, moves)

    def values(self, *names: str) -> list[float]:
        model = self.node.model
        if (found := self._rows.get(names)) is None:
            rows = positions(names, [*model.states, *model.outputs], "signal")
            whole = np.vstack([np.eye(len(model.states)), model.c]), np.concatenate([model.x0, model.y0])
            found = self._rows[names] = whole[0][rows], whole[1][rows]
        return (found[0].dot(self._state.x) + found[1]).tolist()  # type: ignore[no-any-return]

    def _follow_setpoints(self, x0: Array) -> None:
        if self._links:
            x, values = self._state.x, [each.values() for each in self._problem.setpoints]
            for place, rotor, which in self._links:
                x[place] = values[rotor][which] - x0.item(place)

    def _nearest(self, wind: float) -> int:
        winds = self._winds
        i = min(max(bisect(winds, wind), 1), len(winds) - 1)
        return i - (i > 0 and wind - winds[i - 1] < winds[i] - wind)

    def _make(self, points: list[tuple[float, ...]], *, keep: bool) -> list[Node]:
        problem = self._problem
        designs = [problem.design(winds if len(winds) > 1 else winds[0]) for winds in points]
        given = [(at.plant, terms.blocks, terms.moves, terms.drives, terms.measured) for at, terms in designs]
        made = cached(_filters, given, problem.setup.dt) if keep else _filters(given, problem.setup.dt)
        if len({model.signals for model, _ in made}) > 1:
            raise WindloopError("a feature's states or signals differ between wind speeds. Declare the same at each.")
        return [
            Node(winds, read_only(model), read_only(kalman), replace(terms, blocks=[]))
            for winds, (_, terms), (model, kalman) in zip(points, designs, made, strict=True)
        ]


def discrete_model(
    plant: LinearModel, blocks: Sequence[Any], moves: Sequence[str], drives: Mapping[str, str], dt: float
) -> LinearModel:
    model = connect(*blocks, plant)
    driven = links(model.states, list(drives))
    b, d = np.hstack([model.b, driven]), np.pad(model.d, ((0, 0), (0, len(drives))))
    model = replace(model, b=b, d=d, inputs=[*model.inputs, *drives.values()], u0=np.pad(model.u0, (0, len(drives))))
    # An input of the plant that nothing feeds stays at its operating point.
    others = [name for ending in (PREVIEW, NOISE) for name in model.inputs if name.endswith(ending)]
    return model.select(inputs=[*moves, *others]).discretize(dt)


def _filters(designs: list[tuple[Any, ...]], dt: float) -> list[tuple[LinearModel, KalmanFilter]]:
    models = [discrete_model(plant, blocks, moves, drives, dt) for plant, blocks, moves, drives, _ in designs]
    return [(model, KalmanFilter(model, sensors)) for model, (*_, sensors) in zip(models, designs, strict=True)]
