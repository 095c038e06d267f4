"""``Simulation``: one run, stepped by the caller's own loop."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from windloop.bridge import Command, Controller, Measurement, WindloopError
from windloop.bridge.config import read_config
from windloop.bridge.controller import ControllerBase
from windloop.bridge.dispatch import changed_settings
from windloop.bridge.files import StrPath
from windloop.bridge.instance import round_period
from windloop.bridge.loading import instantiate
from windloop.bridge.log import SUFFIX
from windloop.bridge.settings import fields, validate
from windloop.tools.cases.actuators import declared
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.wiring import CONFIG_NAME
from windloop.tools.loads.output import Output
from windloop.tools.typed import parse_wind

from .correction import parts_named
from .stepper import LINK, Stepper, check_options, check_period, study_of

_WIRED_BY = "lidar", "library", "infile", "rosco_keys", "stop_time"  # the settings that the deck or the figures need


@dataclass(frozen=True)
class Here(Contestant):
    """A class of this process, for which the deck is wired. The simulator never imports it."""

    controller: str = LINK
    name: str = "stepped"
    cls: type[ControllerBase] = field(default=Controller, kw_only=True)

    def load(self) -> type[ControllerBase]:
        return self.cls

    def sources(self) -> list[Path]:
        return []


class Simulation:
    """A run that waits for each command. The simulator is a child process, and calls the same bridge as in ``run``.

    ``case``, ``wind``, ``seed`` and ``time`` are as in ``run``, and None is the bundled deck. ``options`` are those of
    ``Study`` that describe one run, such as ``simulator``, ``sensors`` or ``channels``, and the site's ``sea``.
    ``period`` is the time between commands in seconds: by default the controller's, the base's, or the simulator's.

    With a ``base`` controller, which has these ``settings``, each command is added to the base's. The parts named in
    ``replace`` take the place of the base's instead: "pitch" (the blades' mean), "cyclic_pitch" or "torque".
    ``actuators`` are as a ``Controller``'s. ``out`` keeps the wired deck and its outputs.

    Examples:
        >>> with Simulation("MyTurbine.fst", wind=18, time=60, period=0.05) as sim:  # doctest: +SKIP
        ...     m = sim.start()
        ...     while not sim.done:
        ...         m = sim.step(Command(pitch=0.2, torque=43094.0))
    """

    period: float | None
    """The seconds between commands. From the start on, as rounded to whole steps of the simulator or of the base."""

    def __init__(
        self,
        case: StrPath | None = None,
        *,
        wind: float | str | Path,
        seed: int = 1,
        time: float = 660.0,
        period: float | None = None,
        base: str | Contestant | None = None,
        settings: Mapping[str, Any] | None = None,
        replace: Sequence[str] = (),
        actuators: Sequence[str] = (),
        out: StrPath | None = None,
        openfast: StrPath | None = None,
        **options: Any,
    ) -> None:
        check_options(options, Simulation)
        if base is None and (settings or replace):
            raise WindloopError("'settings' and 'replace' are for a base controller. Give one, as in base=\"pi\".")
        if period is not None:
            check_period(period)
        self.period, self._base = period, None if base is None else Contestant.parse(base, settings)
        self._study = study_of(self._base or Here(), [parse_wind(wind)], [seed], case, options | {"time": time})
        self._replaced, self._out, self._openfast = parts_named(replace, "replace"), out, openfast
        self._actuators = [actuators] if isinstance(actuators, str) else actuators
        self._stepper: Stepper | None = None
        self._controller: Any = None
        self._base_class: type[ControllerBase] | None = None
        self._over = ""
        self._ended: tuple[Output, dict[str, Any], pd.DataFrame] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def done(self) -> bool:
        """Whether it takes no more commands."""
        return bool(self._over)

    def start(self, controller: Controller | None = None) -> Measurement:
        """Start the simulator, and return the measurement at time zero.

        A ``controller`` that you will step by hand gets what the bridge gives it: its deck, limits and period, and
        the calls of ``start`` and ``finish``. What it logs goes into the log.
        """
        if isinstance(controller, type):
            raise WindloopError(f"to step it by hand, give start an object, as in {controller.__name__}().")
        return self._start(controller, pace=False)

    def step(self, command: Command | None = None, *, settings: Mapping[str, Any] | None = None) -> Measurement:
        """Ramp to this command over one period, and return the measurement then. ``settings`` change the base's.

        As any controller, the caller answers the last measurement too. That step ends the run, and returns it again.
        """
        if self._over or not (stepper := self._stepper):
            raise self._not_running()
        if command is None and self._base and not self._replaced:
            command = Command(0.0, 0.0)
        changed, controller, signals = self._changed(settings) if settings else {}, self._controller, None
        if controller:
            signals, controller._signals = controller._signals, None
        try:
            stepper.advance(command, changed, signals)  # type: ignore[arg-type]
        except BaseException:
            if not stepper.waiting:
                self._over = f"failed after t = {stepper.measured.time:g} s"
                stepper.close()
            raise
        if not stepper.waiting:
            self._finish(stepper)
        return stepper.measured

    def run(self, controller: Controller | type[Controller]) -> Output:
        """Step a controller of this process to the end, such as one whose class is in a notebook's cell."""
        with self:
            m = self._start(controller, pace=True)
            while not self._over:
                m = self.step(self._update(m))
        return self.output

    def close(self) -> None:
        """End the simulator, and remove the scratch folder."""
        stepper = self._stepper
        self._over = self._over or "was closed" + (f" at t = {stepper.measured.time:g} s" if stepper else "")
        if stepper:
            stepper.close()

    @property
    def truth(self) -> Measurement:
        """The last measurement as ideal sensors would have it."""
        if not self._stepper:
            raise self._not_running()
        return self._stepper.truth

    @property
    def output(self) -> Output:
        """Every channel of the whole run."""
        return self._results()[0]

    @property
    def figures(self) -> dict[str, Any]:
        """The run's row of a study's ``summary.csv``."""
        return self._results()[1]

    @property
    def log(self) -> pd.DataFrame:
        """The bridge's log: the commands after clipping, and the controller's signals."""
        return self._results()[2]

    def _start(self, controller: Any, *, pace: bool) -> Measurement:
        if self._stepper or self._over:
            raise WindloopError("a Simulation runs once. Make a new one.")
        cls = controller if isinstance(controller, type) else Controller if controller is None else type(controller)
        if not issubclass(cls, Controller):
            raise WindloopError(
                f"{controller!r} does not derive from windloop.bridge.Controller. Give a controller's name as base=..."
            )
        study, own = self._study, vars(controller) if isinstance(controller, Controller) else {}
        if controller is not None and not self._base:
            wired_by = {key: own[key] for key in _WIRED_BY if key in own and key in fields(cls)}
            study = replace(study, controllers=[Here(settings=wired_by, name=cls.__name__, cls=cls)])
        asked = (*cls._actuators_with(own), *self._actuators)
        actuators = declared(type("Simulation", (Controller,), {"actuators": asked}), {})
        stepper = Stepper(
            study,
            based=bool(self._base),
            replaced=self._replaced,
            actuators=actuators,
            openfast=self._openfast,
            out=self._out,
        )
        try:
            stepper.prepare(stepper.jobs[0])
            stepper.begin(self.period if controller is None else self._engage(controller, stepper, pace))
            self.period = stepper.period
            if self._controller:
                if self._base:
                    self._controller.period = self.period
                self._controller.start(stepper.measured)
        except BaseException:
            stepper.close()
            raise
        self._stepper = stepper
        return stepper.measured

    def _engage(self, controller: Any, stepper: Stepper, pace: bool) -> float | None:
        """Set a controller up as the bridge would. Returns the period to ask the simulator for."""
        job, dt = stepper.job, stepper.plan.turbine.deck.controller_step
        config, cls = read_config(job.folder / CONFIG_NAME), controller if isinstance(controller, type) else None
        sheets = config.sensors.datasheets(dt) if config.sensors else {}
        limits, case = config.limits.in_si(), replace(config.case, _datasheets=tuple(sheets.items()))
        settings = {} if self._base else validate(cls or type(controller), job.wiring.table["settings"], str(job))
        if cls:
            controller = instantiate(cls, settings, limits, case)
        else:
            vars(controller).update(settings, limits=limits, case=case, datasheets=sheets)
        controller.period, controller._root = self.period or controller.period, str(job.case.with_suffix(""))
        steps = round_period(controller, dt)
        paced = pace and not self._base and controller._at_every_step(steps)
        self._controller, self._update = controller, paced or controller.step
        return dt if paced else float(controller.period)

    def _changed(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        if not self._base or self._base.kind != "python":
            raise WindloopError("settings can change during a run only in a base controller that is a Python class.")
        self._base_class = self._base_class or self._base.load()
        return changed_settings(self._base_class, settings, f"settings of {self._base.label}", Path.cwd())

    def _finish(self, stepper: Stepper) -> None:
        self._over = "failed at its end"
        try:
            if self._controller:
                self._controller.finish()
            output, result = stepper.read()
            log = pd.read_csv(stepper.job.case.with_suffix(SUFFIX), low_memory=False)
        finally:
            stepper.close()
        self._ended, self._over = (output, result.row(), log), f"ended at t = {stepper.job.time:g} s"
        if troubles := " ".join(filter(None, [result.incident and f"{result.incident}.", result.warnings])):
            warnings.warn(f"{stepper.job}: {troubles}", stacklevel=3)

    def _results(self) -> tuple[Output, dict[str, Any], pd.DataFrame]:
        if not self._ended:
            state = self._over or "has not ended"
            raise WindloopError(f"the run {state}, so it has no results. Step it until `done`, or give a shorter time.")
        return self._ended

    def _not_running(self) -> WindloopError:
        if self._over:
            return WindloopError(f"the run {self._over}, and takes no more steps. Stop at `done`, or make a new one.")
        return WindloopError("the run has not begun. Call start() first.")
