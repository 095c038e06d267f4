"""The classes that a user's controller derives from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from .limits import Limits
from .settings import Positive, fields, validate
from .swap import Command, Measurement

NOT_STARTED = "{}.start must call super().start(m). Add that as its first line."


@dataclass(frozen=True)
class Case:
    """The files that describe the controlled turbine, for controllers that build a model of it."""

    deck: Path | None = None
    turbine: Path | None = None
    model: Path | None = None
    # They travel with the case, so that a controller inside another gets them when it gets that.
    _datasheets: tuple[tuple[str, "Datasheet"], ...] = field(default=(), kw_only=True, compare=False, repr=False)


class Datasheet(NamedTuple):
    """What the designer of a controller knows of a sensor. Its bias, gain error, drift and failure are unknown."""

    delay: float = 0.0
    """In s."""
    noise: float = 0.0
    """The standard deviation of one reading, in the signal's unit."""
    period: float = 0.0
    """The seconds for which a reading is held."""
    resolution: float = 0.0
    """The step of its quantization, in the signal's unit."""


class Snapshot(NamedTuple):
    """A built-in controller in the middle of a run, as data that a later release can read."""

    settings: dict[str, Any]
    """Those that it started with."""
    arrays: dict[str, Any]
    parts: dict[int, Any]
    """A user's own features, by their place in the recipe."""


class ControllerBase:
    """What a ``Controller`` and a ``Coordinator`` share: all but the arguments of ``start`` and ``step``."""

    period: Positive | None = None
    """Seconds between calls of ``step``; by default, every simulator step. The bridge rounds it to whole
    steps before ``start``, and ramps pitch and torque to each command over the period that follows."""

    actuators: ClassVar[tuple[str, ...]] = ()
    """What it commands besides pitch and torque, so that ``attach`` hands that over too:
    any of "yaw", "yaw_torque", "brake", "airfoil", "cables" and "dampers"."""

    needs_turbine: ClassVar[bool] = False
    """Whether ``attach`` must find a turbine file for ``self.case.turbine``."""

    needs_model: ClassVar[bool] = False
    """Whether ``attach`` must find a linear model file for ``self.case.model``."""

    start: ClassVar[Callable[..., None]]
    step: ClassVar[Callable[..., Any]]

    limits = Limits()
    case = Case()
    _read_once: ClassVar[frozenset[str]] = frozenset({"period"})  # the settings that a dispatcher cannot change
    _root: str | None = None  # the path that the run's own files start with
    _inputs: Sequence[Sequence[str]] = ()  # the name and digest of each file that ``start`` read through windloop
    _signals: dict[str, Any] | None = None
    _in_snapshot: ClassVar[str] = ""  # a built-in controller's attribute that has ``snapshot()``, and is not pickled

    def __init__(self, **settings: Any) -> None:
        vars(self).update(validate(type(self), settings, type(self).__name__))

    @cached_property
    def datasheets(self) -> dict[str, Datasheet]:
        """Of each sensor that is not ideal, by its field of ``Measurement``."""
        return dict(self.case._datasheets)

    @classmethod
    def check_case(cls, case: Case) -> None:
        """Called by ``attach``, ``run`` and ``compare`` before they write anything. It may warn, or raise."""

    @classmethod
    def _actuators_with(cls, settings: Mapping[str, Any]) -> tuple[str, ...]:
        return tuple(cls.actuators)

    def finish(self) -> None:
        """Called once when the run ends normally."""

    def _setting(self, name: str) -> Any:
        return getattr(self, name)

    def _at_every_step(self, steps: int) -> Callable[[Measurement], Command] | None:
        """What the bridge calls in place of ``step``, if some of it must run in each of a period's ``steps``."""
        return None

    def _snapshot(self) -> Snapshot | None:
        running = vars(self).get(self._in_snapshot)
        return running and running.snapshot()

    def _resume(self, saved: Snapshot) -> None:
        """In place of ``start``."""
        raise NotImplementedError

    def log(self, **signals: float | str) -> None:
        """Add columns to this update's row of the log."""
        if self._signals is None:
            self._signals = signals
        else:
            self._signals.update(signals)

    def log_solve(self, status: str, seconds: float, *, fallback: bool = False) -> None:
        """Record an optimizer's status and its time in seconds. Every report counts the fallbacks."""
        self.log(solver_status=status, solve_time=seconds, fallback=int(fallback))

    def log_event(self, name: str) -> None:
        """Record that something went wrong, such as "overspeed". OpenFAST and every report name each kind."""
        earlier = self._signals and self._signals.get("event")
        self.log(event=f"{earlier}; {name}" if earlier else name)


def settings_of(controller: ControllerBase) -> dict[str, Any]:
    """Every setting that has a value, as it applies to the turbine of ``controller.case``."""
    return {name: controller._setting(name) for name in fields(type(controller)) if hasattr(controller, name)}


class Controller(ControllerBase):
    """A control law. ``step`` is all that a subclass must define.

    Annotated class attributes are its settings, filled from the configuration file:

        class Derate(Controller):
            gain: float = 0.3

            def step(self, m: Measurement) -> Command:
                return Command(pitch=0.2, torque=self.gain * m.generator_speed**2)

    ``self.limits``, ``self.case`` and the settings are in place before ``__init__`` runs.
    """

    def start(self, m: Measurement) -> None:
        """Called once, with the first measurement, before the first ``step``."""

    def step(self, m: Measurement) -> Command:
        """Return the command for this measurement."""
        raise NotImplementedError


class Coordinator(ControllerBase):
    """One control law for several turbines, each of which has a ``[group]`` table in its configuration:

        class Farm(Coordinator):
            def step(self, ms: Sequence[Measurement]) -> Sequence[Command]:
                speed = sum(m.generator_speed for m in ms) / len(ms)
                return [Command(pitch=0.2, torque=0.3 * speed**2) for m in ms]

    Settings, ``period``, ``log`` and ``finish`` are as in ``Controller``. ``self.limits`` and ``self.case`` are
    those of member 1, but each turbine's commands are clipped to its own limits.
    """

    def start(self, ms: Sequence[Measurement]) -> None:
        """Called once, with every member's first measurement, before the first ``step``."""

    def step(self, ms: Sequence[Measurement]) -> Sequence[Command]:
        """Return a command for each measurement, in member order. They apply from the next simulator step."""
        raise NotImplementedError


class Dispatcher(Coordinator):
    """A coordinator that leaves pitch and torque to each turbine's own controller, and changes their settings:

        class Curtail(Dispatcher):
            period = 2.0

            def step(self, ms: Sequence[Measurement]) -> Sequence[Mapping[str, Any]]:
                return [{"power_setpoint": 0.5 if m.time >= 60 else 1.0} for m in ms]

    What it logs goes into every turbine's log.
    """

    def step(self, ms: Sequence[Measurement]) -> Sequence[Mapping[str, Any]]:  # type: ignore[override]
        """Return the settings to assign to each turbine's controller. They hold from the next simulator step."""
        raise NotImplementedError


Law = ControllerBase  # the source in a released checkpoint imports this name
