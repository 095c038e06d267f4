"""A Kalman filter for each wind speed of a schedule."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from windloop.bridge import WindloopError
from windloop.controllers.design import Problem, Terms
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.blocks import NOISE, PREVIEW
from windloop.controllers.models.cache import cached
from windloop.controllers.models.linear import LinearModel, connect, positions
from windloop.controllers.supervision.setpoints import Setpoints
from windloop.controllers.turbine import Turbine

from .estimator import HELD, Estimator
from .kalman import KalmanFilter

HYSTERESIS = 0.05  # m/s; a steady wind between two nodes must not flip between them


@dataclass(frozen=True)
class Node:
    """One wind speed's discrete model, whose inputs are the moves, then the previewed ones, then the noise."""

    wind_speed: float
    model: LinearModel
    filter: KalmanFilter
    terms: Terms


class ScheduledKalman(Estimator):
    """A steady-state Kalman filter for each wind speed of a grid. The one nearest to the estimated wind is used.

    All have the same physical states, so the estimate ``x``, which is a deviation from the operating point, carries
    over from one to the next.
    """

    def start(self, problem: Problem) -> None:
        self._problem, self._winds = problem, self.wind_speeds(problem.setup.turbine)
        self.index = 0
        self._rows: dict[tuple[str, ...], tuple[Array, Array]] = {}
        first = self.nodes[0]
        states = first.model.states
        self.sensors, self.moves = list(first.terms.sensors), first.terms.moves
        self.previewed = [name for name in first.model.inputs if name.endswith(PREVIEW)]
        self.preview_steps = first.terms.preview
        self._held = positions(HELD, states, "state")
        self._known = [states.index(name) for name in ("torque_target", "speed_mean", "speed_trim") if name in states]
        self._unit = [i for i, name in enumerate(states) if name in ("unit", "pitch_unit")]
        self.x = np.zeros(len(states))

    def wind_speeds(self, turbine: Turbine) -> list[float]:
        """The schedule, in m/s and rising. A subclass that gives one speed has a single linear model."""
        return wind_grid(turbine)

    @cached_property
    def nodes(self) -> list[Node]:
        designs = [self._problem.design(wind) for wind in self._winds]
        given = [(at.plant, terms.blocks, terms.moves, terms.drives, terms.measured) for at, terms in designs]
        with threadpool_limits(1):
            made = cached(_filters, given, self._problem.setup.dt)
        if len({model.signals for model, _ in made}) > 1:
            raise WindloopError("a feature's states or signals differ between wind speeds. Declare the same at each.")
        return [
            Node(at.wind_speed, *pair, replace(terms, blocks=[]))
            for (at, terms), pair in zip(designs, made, strict=True)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """The nodes are large, and follow from the problem."""
        return {name: value for name, value in vars(self).items() if name != "nodes"}

    @property
    def states(self) -> Sequence[str]:
        return self.nodes[0].model.states

    def reset(self, setpoints: Setpoints, pitch: float, torque: float, rotor_speed: float) -> None:
        self._setpoints = setpoints
        x0 = self._move_to(self._nearest(setpoints.wind_speed))
        self.x = np.zeros(len(x0))
        self.x[self._held[1:]] = [pitch, torque, rotor_speed] - x0[self._held[1:]]
        self.x[self._held[0]] = setpoints.true_wind - setpoints.wind_speed
        self.x[self._unit] = 1.0

    def correct(self, readings: Mapping[str, float], trust: float) -> float:
        node, setpoints = self.nodes[self.index], self._setpoints
        self.x = x = node.filter.correct(self.x, np.array([readings[name] for name in self.sensors]), trust)
        x0, (at_wind, at_pitch, at_torque, _) = node.model.x0, self._held
        wind = node.wind_speed + x.item(at_wind)
        pitch, torque = x.item(at_pitch) + x0.item(at_pitch), x.item(at_torque) + x0.item(at_torque)
        setpoints.update(wind, readings["generator_speed"], pitch, torque, linear=True)
        smooth = setpoints.wind_speed
        nearest = self._nearest(smooth)
        if abs(smooth - self._winds[nearest]) + HYSTERESIS < abs(smooth - node.wind_speed):
            before, x0 = x0, self._move_to(nearest)
            x += before - x0
        if self._known:
            target, mean, trim = self._known
            x[target], x[mean] = setpoints.torque() - x0.item(target), setpoints.pivot - x0.item(mean)
            x[trim] = setpoints.speed_trim
        return wind

    @property
    def power_share(self) -> float:
        """The power set-point, as far as its ramp has come."""
        return self._setpoints.share

    @property
    def speed_trim(self) -> float:
        return self._setpoints.speed_trim

    def predict(self, moves: Array, previews: Mapping[str, Array]) -> None:
        if self.previewed:
            moves = np.array(moves.tolist() + [previews[name].item(0) for name in self.previewed])
        self.x = self.nodes[self.index].filter.predict(self.x, moves)

    def values(self, *names: str) -> list[float]:
        if (found := self._rows.get(names)) is None:
            model = self.nodes[self.index].model
            rows = positions(names, [*model.states, *model.outputs], "signal")
            whole = np.vstack([np.eye(len(model.states)), model.c]), np.concatenate([model.x0, model.y0])
            found = self._rows[names] = whole[0][rows], whole[1][rows]
        return (found[0].dot(self.x) + found[1]).tolist()  # type: ignore[no-any-return]

    def _move_to(self, index: int) -> Array:
        self.index = index
        self._rows.clear()
        return self.nodes[index].model.x0

    def _nearest(self, wind: float) -> int:
        winds = self._winds
        i = min(max(bisect(winds, wind), 1), len(winds) - 1)
        return i - (i > 0 and wind - winds[i - 1] < winds[i] - wind)


def _filters(designs: list[tuple[Any, ...]], dt: float) -> list[tuple[LinearModel, KalmanFilter]]:
    made = []
    for plant, blocks, moves, drives, sensors in designs:
        model = connect(*blocks, plant)
        driven = np.eye(len(model.states))[:, positions(drives, model.states, "state")]
        b, d = np.hstack([model.b, driven]), np.pad(model.d, ((0, 0), (0, len(drives))))
        model = replace(
            model, b=b, d=d, inputs=[*model.inputs, *drives.values()], u0=np.pad(model.u0, (0, len(drives)))
        )
        # An input of the plant that nothing feeds stays at its operating point.
        others = [name for ending in (PREVIEW, NOISE) for name in model.inputs if name.endswith(ending)]
        model = model.select(inputs=[*moves, *others]).discretize(dt)
        made.append((model, KalmanFilter(model, sensors)))
    return made


def wind_grid(turbine: Turbine) -> list[float]:
    """Wind speeds that straddle rated, closest together there, where the model changes fastest."""
    rated, ratings = turbine.rated_wind_speed, turbine.ratings
    away = np.cumsum([0.2, *[0.4] * 4, *[0.6] * 4, *[1.0] * 40])
    winds = np.concatenate([rated - away[::-1], rated + away])
    return winds[(winds >= ratings.cut_in) & (winds <= ratings.cut_out + 5)].tolist()
