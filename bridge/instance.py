"""One turbine's state behind the library: its controller, clock, last commands and log."""

from array import array
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from math import exp, isfinite, tau
from pathlib import Path
from time import perf_counter
from typing import Any, NoReturn, Protocol

from . import auxiliary
from .checkpoint import Checkpoint, start_controller
from .config import Config, GroupTable
from .controller import ControllerBase
from .errors import WindloopError
from .frames import Frames, find_frames
from .generator import generator_lag
from .limits import clip
from .loading import Origin, create, last_origin
from .log import SUFFIX, Log, free_path
from .sensing import SensorStage
from .swap import Command, Measurement, command_index, index

_PITCH, _TORQUE = command_index("pitch"), command_index("torque")
_FLOAT32_MAX = 3.4e38
_MOST_EVENTS = 50
# A command computed to sit exactly on a limit may miss it by round-off. That is clipped, but not counted.
_PITCH_ROUND_OFF, _TORQUE_ROUND_OFF = 1e-6, 0.1
# A checkpoint's keys, which are part of its format, and the attributes that they hold.
_SAVED = {
    **{"start": "began", "dt": "dt", "steps": "_steps", "every": "_every", "left": "_left"},
    **{"pitch": "_pitch", "pitch_target": "_pitch_target", "torque": "_torque", "torque_target": "_torque_target"},
    **{"updates": "updates", "limited": "limited", "fallbacks": "fallbacks"},
    **{"generated": "_generated", "lagging": "_lagging", "frames": "frames"},
}


class Recorder(Protocol):
    """What writes an instance's calls to a file."""

    def mark(self) -> dict[str, Any] | None: ...
    def close(self, failure: str = "") -> None: ...


class Served:
    """One turbine as ``entry`` sees it, whatever kind of controller it has."""

    origin = Origin(0.0, {})

    def __init__(self, memory: memoryview, config: Config) -> None:
        self.config, self.swap = config, memory.cast("f")
        # The array is float32: recover the decimal step and count steps, or time drifts late in a run.
        self.began, self.dt = (float(f"{self.swap[index(name)]:.7g}") for name in ("time", "dt"))
        if not self.dt > 0:
            raise WindloopError(f"the simulator sent a time step of {self.dt} s in record 3. Check DLL_DT.")
        self._steps, self.warning = 0, ""
        self.recorder: Recorder | None = None
        self.sensors: SensorStage | None = None

    @property
    def time(self) -> float:
        return self.began + self._steps * self.dt

    @property
    def sensed(self) -> AbstractContextManager[None]:
        """Within it, the swap array holds what the sensors last read."""
        return self.sensors or nullcontext()

    @property
    def to_save(self) -> ControllerBase | None:
        """The controller, if it belongs in this turbine's checkpoint."""
        return None

    def resume(self, saved: Checkpoint) -> None:
        """Take the place of the turbine that was saved. ``load`` comes next."""
        raise NotImplementedError

    def load(self) -> None:
        raise NotImplementedError

    def start(self) -> None:
        """Before the first step, and not on a restart."""

    def step(self) -> None:
        raise NotImplementedError

    def save(self, path: Path) -> dict[str, Any]:
        """All that a restart from the checkpoint at ``path`` needs besides the controller, as plain data."""
        raise NotImplementedError

    def finish(self) -> str:
        """End the run normally, and return what the user must not miss, if anything."""
        raise NotImplementedError

    def close(self, failure: str = "") -> None:
        pass


class Instance(Served):
    """``step`` runs on every simulator call, so it is written flat, for speed."""

    def __init__(self, memory: memoryview, config: Config, root: str) -> None:
        super().__init__(memory, config)
        if config.sensors:
            sheets = tuple(config.sensors.datasheets(self.dt).items())
            self.config = replace(config, case=replace(config.case, _datasheets=sheets))
        self.place, self._limits = config.group or GroupTable(1, 1), config.limits.in_si()
        self._bytes, self._root = memory, root
        self.frames = find_frames(config.flown_deck or config.case.deck, root, config.path)
        m = self._measure()
        self._blades = len(m.pitch)
        self._individual = bool(m.individual_pitch)
        # Rates are limited against the last command: the measured pitch is extrapolated and overshoots it.
        read = [angle for angle in m.pitch if abs(angle) <= tau] or [min(self._limits.max_pitch, tau / 4)]
        angles = [angle if abs(angle) <= tau else read[0] for angle in m.pitch]  # a NaN would stay in the ramp
        self._pitch = self._pitch_target = (*angles, angles[0], angles[0])[:3]
        self._torque = self._torque_target = self._generated = 0.0
        lag = generator_lag(config.case)
        self._lagging = exp(-self.dt / lag) if lag else 0.0
        self._auxiliary = self._idle = auxiliary.records(Command(0.0, 0.0), len(self.swap))
        self._write(self._idle)
        self._warned: set[str] = set()
        self._events: set[str] = set()
        self.updates = self.limited = self.fallbacks = 0
        self._left = 0
        self._logging = False
        self._saved: Checkpoint | None = None

    def load(self) -> None:
        """Find the controller. This imports files and names the log, so only one turbine may be in it at a time."""
        self.engage(self.obtain(self.config))

    def obtain(self, config: Config) -> ControllerBase:
        return self._saved.controller(config) if self._saved else create(config)

    def engage(self, controller: ControllerBase) -> None:
        self.controller, self.origin = controller, last_origin()
        saved, self._saved = self._saved, None
        if not saved:
            self._every = round_period(controller, self.dt)
        self._update = controller._at_every_step(self._every)
        if self._update:
            self._every = 1
        limits, period = self._limits, self._every * self.dt
        self._pitch_move, self._torque_move = limits.max_pitch_rate * period, limits.max_torque_rate * period
        path, mark = free_path(self._root), saved.header["state"]["log"] if saved else None
        self.log = Log(path.with_name(Path(mark["name"]).name) if mark else path, mark)
        self._logging = True
        controller._root = str(self.log.path).removesuffix(SUFFIX)
        if mark and self.log.written < mark["rows"]:
            self.warning += f"{self.log.path} has only {self.log.written} of the checkpoint's {mark['rows']} rows. "

    @property
    def to_save(self) -> ControllerBase | None:
        """A group's is in the checkpoint of member 1."""
        return self.controller if self.place.member == 1 else None

    def save(self, path: Path) -> dict[str, Any]:
        return {key: getattr(self, name) for key, name in _SAVED.items()} | {
            "idle": self._auxiliary is self._idle,
            "warned": sorted(self._warned),
            "events": sorted(self._events),
            "log": self.log.mark(),
        }

    def resume(self, saved: Checkpoint) -> None:
        saved.check(self.config)
        self._saved, state = saved, saved.header["state"]
        vars(self).update({name: state[key] for key, name in _SAVED.items() if key in state})
        self.frames = Frames(*self.frames)  # JSON made a list of it
        self._auxiliary = self._idle if state["idle"] else {}
        self._warned, self._events = set(state["warned"]), set(state["events"])

    def commanded(self) -> dict[int, float]:
        """The last update's command after clipping, by position in the swap array."""
        return dict(enumerate(self._pitch_target, _PITCH)) | {_TORQUE: self._torque_target} | self._auxiliary

    def start(self) -> None:
        start_controller(self.controller, self._measure())

    def step(self) -> None:
        if not self._left:
            controller, m = self.controller, self._measure()
            began = perf_counter()
            command = self._update(m) if self._update else controller.step(m)
            seconds = perf_counter() - began
            signals = controller._signals
            if signals:
                controller._signals = None
            self._accept(command, m._time, seconds, signals)
        left = self._left
        if left == 1:
            a, b, c = self._pitch = self._pitch_target
            torque = self._torque_target
        else:
            (a, b, c), (to_a, to_b, to_c) = self._pitch, self._pitch_target
            a, b, c = self._pitch = (a + (to_a - a) / left, b + (to_b - b) / left, c + (to_c - c) / left)
            torque = self._torque + (self._torque_target - self._torque) / left
        self._left = left - 1
        self._steps += 1
        swap = self.swap
        swap[_PITCH], swap[_PITCH + 1], swap[_PITCH + 2] = a, b, c
        swap[_PITCH + 3] = (a + b + c) / 3 if self._blades == 3 else (a + b) / 2
        swap[_TORQUE] = self._torque = torque
        if self._lagging:
            swap[_TORQUE] = self._generated = torque + self._lagging * (self._generated - torque)

    def finish(self) -> str:
        self.controller.finish()
        return self._summary()

    def close(self, failure: str = "") -> None:
        if self.recorder:
            self.recorder.close()
        if self._logging:
            self._logging = False
            self.log.close()

    def _summary(self) -> str:
        counts = {"hit the limits": self.limited, "fell back to a safe command": self.fallbacks}
        notes = [f"{count} of {self.updates} updates {what}" for what, count in counts.items() if count]
        return f"{'; '.join(notes)}. See {self.log.path}." if notes else ""

    def _measure(self) -> Measurement:
        copy = array("f")
        copy.frombytes(self._bytes)
        return Measurement(copy, self.began + self._steps * self.dt, self.dt, self.frames)

    def _accept(self, command: Command, time: float, seconds: float, signals: dict[str, Any] | None) -> None:
        """Check, clip and log a command, and make it the target of the next ramp."""
        if not isinstance(command, Command):
            self._refuse(f"it returned {command!r}. Return Command(pitch=..., torque=...)")

        pitch, torque = command.pitch, command.torque
        if type(pitch) is float and type(torque) is float:
            a = b = c = pitch
        else:
            a, b, c, torque = self._numbers(pitch, torque)
        if not abs(a) + abs(b) + abs(c) + abs(torque) < _FLOAT32_MAX:
            name = "pitch" if abs(torque) < _FLOAT32_MAX else "torque"
            self._refuse(f"'{name}' is {getattr(command, name)}. A command cannot be NaN or infinite")
        if self._auxiliary is not self._idle or not auxiliary.is_idle(command):
            self._command_auxiliary(command)

        limits, move = self._limits, self._pitch_move
        low, high = limits.min_pitch, limits.max_pitch
        last_a, last_b, last_c = self._pitch
        limited = False
        if not (
            low <= a <= high and low <= b <= high and low <= c <= high
            and abs(a - last_a) <= move and abs(b - last_b) <= move and abs(c - last_c) <= move
        ):  # fmt: skip
            asked = a, b, c
            a, b, c = (clip(x, low, high, last, move) for x, last in zip(asked, self._pitch, strict=True))
            limited = abs(a - asked[0]) + abs(b - asked[1]) + abs(c - asked[2]) > _PITCH_ROUND_OFF
        low, high = limits.min_torque, limits.max_torque
        if not self.updates:
            # OpenFAST reports no torque on its first call, so the first command has nothing to ramp from.
            self._torque = self._generated = min(max(torque, low), high)
        if not (low <= torque <= high and abs(torque - self._torque) <= self._torque_move):
            asked_torque, torque = torque, clip(torque, low, high, self._torque, self._torque_move)
            limited = limited or abs(torque - asked_torque) > _TORQUE_ROUND_OFF

        self._pitch_target, self._torque_target, self._left = (a, b, c), torque, self._every
        self.updates += 1
        self.limited += limited
        if signals:
            self.fallbacks += bool(signals.get("fallback"))
            if "event" in signals:
                self._announce(str(signals["event"]), time)
        self.log.add((time, a, b, c, torque, limited, seconds), signals)

    def _announce(self, events: str, time: float) -> None:
        """Warn of each kind once. The cap keeps memory flat if every event has a name of its own."""
        for name in events.split("; "):
            if name and name not in self._events and len(self._events) < _MOST_EVENTS:
                self._events.add(name)
                self.warning += f"event at t = {time:g} s: {name}. "

    def _numbers(self, pitch: Any, torque: Any) -> tuple[float, float, float, float]:
        try:
            if isinstance(pitch, str | bytes) or isinstance(torque, str | bytes):
                raise TypeError
            torque = float(torque)
            if not hasattr(pitch, "__len__") or getattr(pitch, "ndim", 1) == 0:
                return float(pitch), float(pitch), float(pitch), torque
            angles = [float(angle) for angle in pitch]
        except (TypeError, ValueError, OverflowError):
            self._refuse(f"pitch={pitch!r} and torque={torque!r} must be numbers")
        if len(angles) != self._blades:
            self._refuse(f"'pitch' has {len(angles)} angles. Give one number, or {self._blades} angles")
        if not self._individual and len(set(angles)) > 1 and all(map(isfinite, angles)):
            self._refuse("OpenFAST would ignore its individual pitch. Set Ptch_Cntrl = 1 in ServoDyn")
        a, b, c = (angles + angles[:1] * 2)[:3]
        return a, b, c, torque

    def _command_auxiliary(self, command: Command) -> None:
        try:
            values = auxiliary.records(command, len(self.swap))
        except (WindloopError, TypeError, ValueError) as error:
            self._refuse(str(error))
        self._auxiliary = self._idle if auxiliary.is_idle(command) else values
        self._write(values)
        obeyed = self.frames.actuators
        for name in sorted(auxiliary.actuators_used(command) - {*self.controller.actuators, *(obeyed or ())}):
            needs = f"{auxiliary.MODES[name]} is 5" if name in auxiliary.MODES else "file names a damper"
            reason = (
                f"OpenFAST ignores the {name} command unless ServoDyn's {needs}. "
                f'Give the class actuators = ("{name}",) and attach again'
            )
            if obeyed is not None:
                self._refuse(reason)
            if name not in self._warned:  # with no deck to read, the host may well obey
                self._warned.add(name)
                self.warning += f"{reason}. "
        if command.brake and command.brake_torque is None and "brake" in (obeyed or ()) and not self.frames.full_brake:
            self._refuse("the brake has no torque. Give ServoDyn's HSSBrTqF, or command brake_torque")

    def _write(self, values: dict[int, float]) -> None:
        for position, value in values.items():
            self.swap[position] = value

    def _refuse(self, reason: str) -> NoReturn:
        whose = f" for member {self.config.group.member}" if self.config.group else ""
        raise WindloopError(f"bad command{whose} from {step_of(self.controller)}: {reason}.")


def round_period(controller: ControllerBase, dt: float) -> int:
    """Make its period a whole number of the simulator's steps, and return that number."""
    steps = max(1, round((controller.period or dt) / dt))
    controller.period = steps * dt
    return steps


def step_of(controller: ControllerBase) -> str:
    """The name, file and line of its ``step``, for a message."""
    cls = type(controller)
    code = getattr(cls.step, "__code__", None)
    return f"{cls.__name__}.step" + (f" ({code.co_filename}, line {code.co_firstlineno})" if code else "")
