"""The controller of a stepped run, inside the simulator: it asks the parent process for each command.

The two talk over the simulator's standard input and output, so there is no port, socket or file that another
process could reach. Messages are pickles. On the way up each follows ``MARK``, amid what the simulator prints.
"""

import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO, Any

from windloop.bridge import Command, Controller, Measurement, WindloopError, entry
from windloop.bridge.loading import find_class, instantiate
from windloop.bridge.settings import validate

from .correction import Correction

MARK = b"\0step\n"
BUFFER = 1 << 16  # bytes, so that a measurement takes one system call
LEFT = "the program that stepped this run has left it."


@cache
def _pipes() -> tuple[IO[bytes], IO[bytes]]:
    return open(0, "rb", closefd=False), open(1, "wb", BUFFER, closefd=False)


def send(message: object) -> None:
    up = _pipes()[1]
    up.write(MARK + pickle.dumps(message))
    up.flush()


def receive() -> Any:
    """None once the parent has gone."""
    try:
        return pickle.load(_pipes()[0])
    except EOFError:
        return None


class Link(Controller):
    """The parent sends the period, and gets back the period as rounded, the simulator's step and the frames.

    Then each measurement goes up, and an order comes down: pitch, torque, the command's other fields, the base's new
    settings, and signals to log. An order of None ends the run.
    """

    base: dict[str, Any] | None = None
    """The table of the controller that the orders are added to."""
    replaced: tuple[str, ...] = ()
    handed_over: tuple[str, ...] = ()
    """The ``actuators``."""

    def __init__(self) -> None:
        if not (first := receive()):
            raise WindloopError("this case takes its commands from a Simulation. To run it alone, attach a controller.")
        (self._period,), self._paced = first, False
        vars(self).update(actuators=self.handed_over)
        self._base = self._create(self.base) if self.base else None
        self.period = self._base.period if self._base else self._period

    def _create(self, table: dict[str, Any]) -> Any:
        cls = find_class(table["controller"], python_path=[*map(Path, table.get("python_path", ()))])
        settings = validate(cls, table["settings"], f"settings of {cls.__name__}", Path.cwd())
        return instantiate(cls, settings, self.limits, self.case)

    def _at_every_step(self, steps: int) -> Callable[[Measurement], Command] | None:
        if not self._base:
            return None
        self._base.period = self.period
        paced = self._base._at_every_step(steps)
        self._update, self._paced = paced or self._base.step, bool(paced)
        return self.step if paced else None

    def start(self, m: Measurement) -> None:
        self._sensors, period = entry.sensors_of(self), self.period or m.dt
        if self._base:
            self._base._root = self._root
            self._base.start(m)
            self._correction = Correction(self._period, m.dt if self._paced else period, len(m.pitch), self.replaced)
            period = self._correction.period
        send((period, m.dt, m._frames))

    def step(self, m: Measurement) -> Command:
        if not (base := self._base):
            pitch, torque, others = self._ask(m)
            return Command(pitch, torque, **others)
        if self._correction.due:
            self._correction.aim(*self._ask(m))
        command = self._correction.added_to(self._update(m))
        if signals := base._signals:
            base._signals = None
            if event := signals.pop("event", None):
                self.log_event(event)
            self.log(**signals)
        return command

    def finish(self) -> None:
        if self._base:
            self._base.finish()

    def _ask(self, m: Measurement) -> tuple[Any, float, dict[str, Any]]:
        send((m._time, m._swap.tobytes(), self._sensors and self._sensors.truth))
        if not (order := receive()):
            self.finish()  # so that a compiled controller closes its files
            raise WindloopError(LEFT)
        pitch, torque, others, settings, self._signals = order
        for name, value in settings.items():
            setattr(self._base, name, value)
        return pitch, torque, others
