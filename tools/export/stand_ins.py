"""What is translated in place of the methods that need matrices, arrays that change, or files.

Most call their second form, in ``c/``. The tests hold the two equal.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from windloop.bridge import Command, Measurement
from windloop.bridge.controller import ControllerBase
from windloop.bridge.swap import _heading
from windloop.controllers.estimation.estimator import Handover
from windloop.controllers.estimation.scheduled import ScheduledKalman
from windloop.controllers.features.lidar import Lidar
from windloop.controllers.features.memory import BladeMemory
from windloop.controllers.mpc.qp import Solution
from windloop.controllers.mpc.solver import Solver
from windloop.controllers.mpc.tracking import TrackingQP
from windloop.controllers.sequencer import Sequencer


def c(statement: str, *arguments: Any, results: int = 0) -> Any:
    """A C statement, with an argument in each ``{}``. With ``results``, it fills the array ``{results}``."""


def estimated(name: str) -> Any:
    """The estimate of a state or a signal."""


def room(owner: object, size: int) -> Any:
    """An array of so many doubles in the state, which are zero at first."""


def report(event: str) -> None:
    """Raise an event's flag for this update."""


class Events:
    """In place of the list of an update's events. C has a flag for each, which the host is told of."""

    def append(self, event: str) -> None:
        report(event)

    def remove(self, event: str) -> None:
        """Lower its flag."""

    def __contains__(self, event: str) -> Any:
        """Whether its flag is up."""

    def __iter__(self) -> Any:
        return iter(())


def _log(self: ControllerBase, **signals: Any) -> None:
    if "wind_estimate" in signals:
        c("s->out.wind_estimate = {};", signals["wind_estimate"])


def _log_solve(self: ControllerBase, status: str, seconds: float, *, fallback: bool = False) -> None:
    c("s->out.fallback = {};", fallback)


def _log_event(self: ControllerBase, name: str) -> None:
    report(name)


def _nothing(*_: Any) -> None:
    pass


def _planned_stop(self: Sequencer) -> None:
    raise AssertionError("a stop was to be planned")


def _reset_rotors(self: ScheduledKalman, rotors: Sequence[Handover]) -> None:
    (rotor,), ((wind, pitch, torque),) = rotors, self._held
    found = rotor.setpoints.state
    c("windloop_restart_filter(&s->mpc, {});", found.wind_speed)
    c("s->mpc.x[{}] = {};", wind, found.true_wind - found.wind_speed)
    known = self._problem.plant.at_start([found.wind_speed], [rotor.rotor_speed])
    for place, value in {pitch: rotor.pitch, torque: rotor.torque}.items():
        _assume(place, value)
    for name, value in known.items():
        _assume(self.states.index(name), value)
    _follow_setpoints(self)


def _correct_rotors(self: ScheduledKalman, readings: Mapping[str, float], trust: float) -> list[float]:
    (setpoints,), (names,) = self._problem.setpoints, self._rotors
    c("windloop_correct(&s->mpc, {}, {});", [readings[name] for name in self.sensors], trust)
    (wind,) = c("{results}[0] = windloop_nodes[s->mpc.node].wind + s->mpc.x[{}];", self._held[0][0], results=1)
    setpoints.update(wind, readings[names.speed_reading], estimated(names.pitch), estimated(names.torque), linear=True)
    c("windloop_schedule(&s->mpc, {});", setpoints.state.wind_speed)
    _follow_setpoints(self)
    return [wind]


def _follow_setpoints(self: ScheduledKalman) -> None:
    values = self._problem.setpoints[0].values()
    for place, _, which in self._links:
        _assume(place, values[which])


def _assume(place: int, value: float) -> None:
    c("windloop_assume(&s->mpc, {}, {});", place, value)


def _predict(self: ScheduledKalman, moves: Any, previews: Mapping[str, Any]) -> None:
    c("windloop_predict(&s->mpc, {});", [*moves, *(previews[name][0] for name in self.previewed)])


def _values(self: ScheduledKalman, *names: str) -> list[float]:
    return [estimated(name) for name in names]


def _reset(self: TrackingQP, m: Measurement) -> None:
    if self._triplets:
        c("s->mpc.azimuth = {};", m.azimuth_from_up * self._turning)


def _solve(self: TrackingQP, m: Measurement, previews: Mapping[str, Any]) -> tuple[Any, Solution | None]:
    for i, name in enumerate(self._estimator.previewed):
        c("windloop_preview(&s->mpc, {}, {}, {});", i, previews[name], len(previews[name]))
    azimuth, speed = (m.azimuth_from_up, m.rotor_speed) if self._triplets and self._turning else (0.0, 0.0)
    count = len(self._estimator.moves) + 1
    solved, *found = c("{results}[0] = windloop_solve(&s->mpc, {}, {}, {results} + 1);", azimuth, speed, results=count)
    moves = np.array(found) if solved or self.clip_only else None
    return moves, None if self.clip_only else Solution(moves, "", 0.0, 0)


def _command(self: TrackingQP) -> Command:
    rotor = self._rotors[0]
    torque, *parts = self._estimator.values(rotor.torque, rotor.pitch, *self._cyclic)
    if not self._cyclic:
        return Command(parts[0], torque)
    return Command(c("windloop_to_blades(s->mpc.azimuth, {}, {results});", parts, results=3), torque)


def _yielding(self: Solver) -> bool:
    return c("{results}[0] = s->mpc.yielding;", results=1)[0] != 0


def _remember(self: BladeMemory, azimuth: float, winds: Any) -> None:
    c("windloop_remember({}, {}, {}, {});", room(self, 3 + 4 * self._size), self._size, azimuth, winds)


def _recall(self: BladeMemory, ahead: Any, sort: bool = True) -> Any:
    ring, count = room(self, 3 + 4 * self._size), len(ahead)
    given = ring, self._size, self._trust, sort, ahead, count
    return np.array(c("windloop_recall({}, {}, {}, {}, {}, {}, {results});", *given, results=3 * count)).reshape(-1, 3)


def _lidar(self: Lidar, m: Measurement, estimate: Any, events: list[str]) -> dict[str, Any]:
    statement = "{results}[0] = windloop_lidar(&s->lidar, &s->in, {}, {results} + 1);"
    lost, *rates = c(statement, _heading(m), results=1 + len(self._ahead))
    if lost:
        events.append("no lidar reading")
    return {"wind_preview": np.array(rates)}


STAND_INS = {
    **{ControllerBase.log: _log, ControllerBase.log_solve: _log_solve, ControllerBase.log_event: _log_event},
    **{Sequencer._save: _nothing, Sequencer._planned_stop: _planned_stop, Solver.activity: _nothing},
    **{ScheduledKalman.reset_rotors: _reset_rotors, ScheduledKalman.correct_rotors: _correct_rotors},
    **{ScheduledKalman.predict: _predict, ScheduledKalman.values: _values},
    **{TrackingQP.reset: _reset, TrackingQP.solve: _solve, TrackingQP.command: _command},
    **{vars(Solver)["yielding"].fget: _yielding, Lidar.preview: _lidar},
    **{BladeMemory.remember: _remember, BladeMemory.recall: _recall},
}
