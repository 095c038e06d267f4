"""A started controller's whole update in C, from ``step`` down, with all that the header must declare for it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from windloop.bridge import Command, Measurement, WindloopError
from windloop.bridge.frames import Frames
from windloop.bridge.swap import RECORDS, SWAP_LENGTH, Record, index
from windloop.controllers.pi import BaselinePI
from windloop.controllers.recipe import MPC
from windloop.controllers.supervision.orders import LEAST_POWER
from windloop.controllers.supervision.supervisor import RUNNING
from windloop.controllers.systems.linear import positions
from windloop.controllers.turbine import Turbine

from . import stand_ins
from .built_in import BUILT_IN
from .fields import Fields
from .stand_ins import STAND_INS, Events, c
from .translator import Translator
from .values import FLAG, Value, code, content, options, same, split
from .writer import Names

ASSIGNABLE = {"power_setpoint": (LEAST_POWER, 1.0, "of rated power"), "yaw_offset_deg": (-45.0, 45.0, "deg")}
"""The settings that a host can change during a run, each with its range and unit."""
_CARRIED = ("pitch", "torque", "yaw_rate")


class Law:
    """``inputs`` are the records that it reads, and ``signals`` the outputs of the model that it needs estimates of."""

    def __init__(self, controller: BaselinePI | MPC, turbine: Turbine, frames: Frames) -> None:
        self._controller, self.blades = controller, turbine.rotor.blades
        swap = _Swap(self, floats=turbine.floats)
        self._m = m = Measurement(swap, Value("s->in.time"), Value("s->period"), frames)  # type: ignore[arg-type]
        handlers: dict[Any, Callable[..., Any]] = {
            stand_ins.c: self._statement,
            stand_ins.estimated: self._estimated,
            stand_ins.room: self._room,
            stand_ins.report: self._flag(1),
            Events.remove: self._flag(0),
            Events.__contains__: self._is_up,
            Measurement: lambda *_: m,
            Command: self._command,
            _Swap.__setitem__: self._replace,
            _note: self._note,
        }
        state = controller.state()
        labels = {id(holder): _label(name) for name, holder, _ in state._values("") if holder is not state}
        self._fields = Fields(labels | {id(controller): "orders", id(state): "now"})
        t = Translator(BUILT_IN | handlers, STAND_INS, self._fields)
        entries: dict[str, tuple[Any, ...]] = {"start": (type(controller).start, controller, m)}
        if isinstance(controller, MPC):
            entries = {"start": (_start, controller, m)} | self._prepare(controller)
        t.translate(entries | {"update": (_update, controller, m)}, self._begin)
        self.entries, self.errors, self.fields = [*entries, "update"], t.errors, self._fields.declared(t.program)
        self.text = t.program.text(" ".join(self.entries))

    @property
    def inputs(self) -> list[Record]:
        return [RECORDS[name] for name in RECORDS if name in self._read]

    def _begin(self) -> None:
        self._read, self._event_names = {"pitch"}, Names()
        self.events, self.signals, self.rooms = dict[str, str](), list[int](), dict[int, tuple[str, int]]()

    def _prepare(self, mpc: MPC) -> dict[str, tuple[Any, ...]]:
        loop, (supervisor,), events = mpc._sequencer.loop, mpc._sequencer.supervisors, Events()
        self._model = loop.estimator.node.model  # type: ignore[attr-defined]
        self._fields.fixed |= {(id(supervisor), "events"): events, (id(supervisor._sensors), "faults"): events}
        self._fields.fixed[id(loop.estimator), "states"] = self._model.states
        entries: dict[str, tuple[Any, ...]] = {name: (getattr(MPC, name), mpc) for name in ("shut_down", "start_up")}
        self.assignable = {name: x for name, x in ASSIGNABLE.items() if "yaw" in mpc.actuators or "yaw" not in name}
        return entries | {f"set_{name}": (_assign, mpc, name, Value("value")) for name in self.assignable}

    def input(self, position: int) -> Value:
        record = next(each for each in RECORDS.values() if position + 1 in each.numbers)
        if record.name.startswith(("lidar", "damper")):
            raise WindloopError(f"the controller reads {record.name}, which export does not carry.")
        self._read.add(record.name)
        place = f"[{record.numbers.index(position + 1)}]" if len(record.numbers) > 1 else ""
        return Value(f"s->in.{record.name}{place}")

    def _replace(self, t: Translator, swap: "_Swap", position: int, value: Any) -> None:
        t.lines.append(f"{self.input(position).code} = (float)({code(value)});")

    def _statement(self, t: Translator, text: str, *arguments: Any, results: int = 0) -> list[Value]:
        name, values = t.function.array(results) if results else ("", [])
        t.lines.append(
            text.format(
                *(
                    x if isinstance(x, int | np.integer) and not isinstance(x, bool) else t.program.code(content(x))
                    for x in arguments
                ),
                results=name,
            )
        )
        return values

    def _estimated(self, t: Translator, name: str) -> Value:
        states = self._model.states
        (place,) = positions([name], [*states, *self._model.outputs], "signal")
        if place < len(states):
            return Value(f"windloop_state_of(&s->mpc, {place})")
        if (row := place - len(states)) not in self.signals:
            self.signals.append(row)
        return Value(f"windloop_signal(&s->mpc, {self.signals.index(row)})")

    def _room(self, t: Translator, owner: object, size: int) -> Value:
        return Value(f"s->{self.rooms.setdefault(id(owner), (f'ring_{len(self.rooms) + 1}', size))[0]}", stable=True)

    def _event(self, name: str) -> str:
        if name not in self.events:
            self.events[name] = self._event_names.new(f"WINDLOOP_{name.upper()}")
        return f"s->out.events[{self.events[name]}]"

    def _flag(self, up: int) -> Callable[..., None]:
        return lambda t, *given: t.each_option(given[-1], lambda name: t.lines.append(f"{self._event(name)} = {up};"))

    def _is_up(self, t: Translator, events: Events, event: Any) -> Any:
        return t.each_option(event, lambda name: Value(self._event(name), FLAG))

    def _note(self, t: Translator, command: Any, mode: Any) -> None:
        command = content(command)
        for field in dataclasses.fields(command):
            if field.name not in _CARRIED and not same(getattr(command, field.name), field.default):
                raise WindloopError(f"the controller commands {field.name}, which export does not carry.")
        self.yaws = not same(command.yaw_rate, 0.0)
        self.modes = list(options(mode))
        t.each_option(mode, lambda name: t.lines.append(f"s->out.mode = WINDLOOP_MODE_{name.upper()};"))

    def _command(self, t: Translator, *arguments: Any, **keywords: Any) -> Command:
        """Always with an angle for each blade, so that all have one shape."""
        command = Command(*arguments, **keywords)
        pitch = content(command.pitch)
        return dataclasses.replace(command, pitch=list(pitch) if split(pitch) else [pitch] * self.blades)


class _Swap:
    """The swap array, whose records are the fields of the state's inputs."""

    def __init__(self, law: Law, *, floats: bool) -> None:
        # Only OpenFAST sends a platform's yaw, which is next to none on a fixed turbine.
        self._law, self._known = law, {index("blades"): law.blades} | ({} if floats else {1005: 0.0})

    def __len__(self) -> int:
        return SWAP_LENGTH

    def __getitem__(self, at: int | slice) -> Any:
        if isinstance(at, slice):
            return [self[i] for i in range(SWAP_LENGTH)[at]]
        return self._known[at] if at in self._known else self._law.input(at)

    def __setitem__(self, at: int, value: Any) -> None:
        """Replace a reading, rounded as the array would."""


def _start(mpc: MPC, m: Measurement) -> None:
    """All of ``MPC.start`` that depends on the measurement."""
    mpc._sequencer.state.began = m.time
    mpc._sequencer.loop.check_sensors([m])


def _update(controller: Any, m: Measurement) -> None:
    command = controller.step(m)
    for k, angle in enumerate([*command.pitch, command.pitch[0], command.pitch[0]][:3]):
        c("s->asked_pitch[{}] = {};", k, angle)
    c("s->asked_torque = {};", command.torque)
    c("s->out.yaw_rate = {};", command.yaw_rate)
    _note(command, controller._sequencer.supervisors[0].state.mode if isinstance(controller, MPC) else RUNNING)


def _note(command: Command, mode: str) -> None:
    """Give the mode to the host, and refuse a command that it would not get."""


def _assign(mpc: MPC, name: str, value: float) -> None:
    setattr(mpc, name, value)


def _label(path: str) -> str:
    return next(part for part in reversed(path.split(".")[:-1]) if not part.isdigit())
