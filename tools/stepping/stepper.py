"""A study's runs, one after another, each stepped by the caller. ``Simulation`` and the environment stand on it."""

import os
import sys
import weakref
from array import array
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import fields, replace
from importlib import metadata
from inspect import signature
from math import isfinite
from numbers import Real
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from windloop.bridge import Command, Measurement, WindloopError
from windloop.bridge.auxiliary import actuators_used, is_idle, records
from windloop.bridge.errors import suggest
from windloop.bridge.files import StrPath, cache_folder, write_atomic
from windloop.controllers.models.cache import cached
from windloop.openfast_cases import NREL5MW
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.output_folder import claim, locked
from windloop.tools.cases.python_adapter import PythonWiring, in_python
from windloop.tools.cases.run_deck import Prepared
from windloop.tools.loads.output import Output
from windloop.tools.results.record import RunResult
from windloop.tools.study.batch import make_batch
from windloop.tools.study.inputs import discard
from windloop.tools.study.job import Job
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import LOG_NAME, find_simulator
from windloop.tools.study.study import Study
from windloop.tools.wind import Site

from .child import Child
from .correction import other_fields
from .link import Link
from .scratch import scratch_folder

LINK = f"{Link.__module__}:{Link.__name__}"
_SERVER = sys.executable, "-P", "-m", "windloop.tools.stepping.server"
_NOT_TAKEN = {"controllers", "winds", "seeds", "dlc", "variations", "keep", "record"}
_COMPILED_RUNS = 20  # in one process, since each loads a copy of the library that is never freed
_NONE: dict[str, Any] = {}


class Aborted(WindloopError):
    """The simulator ended a run with an error."""


def check_options(options: Mapping[str, Any], *takers: type) -> None:
    """They are for ``study_of``. A mistyped one may have been meant for one of the ``takers``."""
    known = [*(field.name for field in fields(Study) if field.name not in _NOT_TAKEN), "sea"]
    if "record" in options:
        raise WindloopError("a stepped run cannot be recorded, since a replay could not step it. Leave out 'record'.")
    if unknown := [key for key in options if key not in known]:
        own = [name for taker in takers for name in signature(taker).parameters if name != "options"]
        raise WindloopError(f"unknown argument '{unknown[0]}'. {suggest(unknown[0], [*own, *known])}")


def study_of(contestant: Contestant, winds: Any, seeds: Any, case: StrPath | None, options: Mapping[str, Any]) -> Study:
    """``options`` are further arguments of ``Study``, and the site's ``sea``."""
    given = dict(options)
    if (sea := given.pop("sea", None)) is not None:
        given["site"] = replace(given.get("site", Site()), sea=tuple(map(tuple, sea)))
    return Study([contestant], winds, seeds, case=NREL5MW if case is None else case, **given)


def check_period(period: Any) -> None:
    if not (isinstance(period, Real) and 0 < float(period) < 1e6):
        raise WindloopError(f"period is {period!r}. Give the seconds between commands, as in 0.05.")


class Stepper:
    """The study's one controller is the base, unless ``based`` is false: then it only says how to wire the deck."""

    def __init__(
        self,
        study: Study,
        *,
        based: bool,
        replaced: Sequence[str] = (),
        actuators: Sequence[str] = (),
        openfast: StrPath | None = None,
        out: StrPath | None = None,
    ) -> None:
        plan = plan_study(study, find_simulator(study.simulator, openfast))
        if plan.rotors > 1:
            raise WindloopError(
                f"{plan.turbine.deck.fst.where('NRotors')}: a stepped run has one rotor, and this deck has "
                f"{plan.rotors}. Give `run` a Coordinator instead."
            )
        if any(wiring.coordinated for wiring in plan.wirings.values()):
            raise WindloopError(f"{study.contestants[0].label} is a Coordinator. A stepped run takes a Controller.")
        self._based, self._replaced, self._actuators, self._kept = based, replaced, actuators, out is not None
        self._written: dict[Path, Prepared] = {}
        self._child, self._runs, self.waiting = Child(), 0, False
        with ExitStack() as stack:
            folder = stack.enter_context(scratch_folder() if out is None else claim(Path(out), command="Simulation"))
            stack.callback(discard, folder)
            stack.callback(self._child.kill)
            batch = make_batch(plan, folder, flat=self._kept)
            self._release = weakref.finalize(self, _release, stack.pop_all(), os.getpid())
        self.plan, self.jobs = batch.plan, batch.jobs

    def prepare(self, job: Job) -> None:
        """Leave the run under way, and have this one's case ready."""
        if not self._release.alive:
            raise WindloopError("this simulation has been closed. Make a new one.")
        self.leave()
        if job.folder not in self._written:
            job.clear()
            _fetch_wind(job)
            self._written[job.folder] = job.write_case(self._linked(job))
        self.job = job

    def begin(self, period: float | None) -> None:
        """Run the prepared case up to its first measurement."""
        job, child, self._began = self.job, self._child, perf_counter()
        child.said.clear()
        if job.simulator.executable:
            child.start(job.simulator.command(job.case), job.folder)
        else:
            if not child.alive or ((job.wiring.unseen or job.wiring.rosco) and self._runs >= _COMPILED_RUNS):
                child.start(_SERVER, job.folder)
                self._runs = 0
            self._runs += 1
            child.send(str(job.case))
        if not (opening := self._exchange((period,))):
            raise Aborted("\n".join([f"{job.simulator} ended before its first step:", *list(child.said)[-12:]]))
        self.period, self._dt, self._frames = opening
        self._take(self._exchange())
        self._blades = len(self.measured.pitch)

    def advance(
        self, command: Command, settings: Mapping[str, Any] = _NONE, signals: dict[str, Any] | None = None
    ) -> None:
        """Up to the next measurement, or to the end. A bad command leaves the run as it was."""
        self._take(self._exchange((*self._checked(command), settings, signals)))

    @property
    def truth(self) -> Measurement:
        if not self._true:
            return self.measured
        swap = self.measured._swap[:]
        for position, value in self._true:
            swap[position] = value
        return Measurement(swap, self.measured.time, self._dt, self._frames)

    def read(self) -> tuple[Output, RunResult]:
        """Of a run that has come to its end."""
        return self.job.read_run(self._written[self.job.folder], [], perf_counter() - self._began)

    def leave(self) -> None:
        """End the run under way in good order, so that its log is whole."""
        if self.waiting and self._child.alive:
            self._exchange(None, leaving=True)
        self.waiting = False

    def close(self) -> None:
        try:
            if self._kept:
                self.leave()
        finally:
            self.waiting = False
            self._release()

    def _linked(self, job: Job) -> PythonWiring:
        wiring = in_python(job.wiring)
        actuators = tuple(dict.fromkeys([*wiring.actuators, *self._actuators]))
        settings: dict[str, Any] = {"handed_over": actuators}
        if self._based:
            base = {key: value for key, value in wiring.table.items() if key != "limits"}
            settings |= {"base": base, "replaced": self._replaced}
        return replace(wiring, table={"controller": LINK, "settings": settings}, actuators=actuators)

    def _checked(self, command: Command) -> tuple[Any, float, dict[str, Any]]:
        if not isinstance(command, Command):
            raise WindloopError(f"the command is {command!r}. Give Command(pitch=..., torque=...).")
        pitch, torque = command.pitch, command.torque
        if not (type(pitch) is type(torque) is float and isfinite(pitch + torque)):
            pitch, torque = _numbers("pitch", pitch, self._blades), _numbers("torque", torque)
        return pitch, torque, _NONE if is_idle(command) else self._others(command)

    def _others(self, command: Command) -> dict[str, Any]:
        try:
            records(command, len(self.measured._swap))
        except (WindloopError, TypeError, ValueError) as error:
            raise WindloopError(f"bad command: {error}.") from None
        if unheard := actuators_used(command) - {*self._actuators, *(self._frames.actuators or ())}:
            name = min(unheard)
            raise WindloopError(f'the deck ignores the {name} command. Give the Simulation actuators=["{name}"].')
        return other_fields(command)

    def _exchange(self, *messages: object, leaving: bool = False) -> Any:
        """The simulator's answer, which is None at the end of the run."""
        child, self.waiting = self._child, False
        try:
            for message in messages:
                child.send(message)
            answer = child.receive()
        except BaseException:  # such as Ctrl-C, after which nobody knows whose turn it is
            child.kill()
            raise
        if type(answer) is not int:
            return answer
        job, log = self.job, self.job.case.with_name(LOG_NAME)
        if self._kept:
            write_atomic(log, "".join(f"{line}\n" for line in child.said))
        if answer and not leaving:
            child.kill()
            more = f"\nIts output is in {log}" if self._kept else ""
            raise Aborted(job.simulator.failure(job.case, answer, list(child.said)) + more)
        return None

    def _take(self, answer: tuple[float, bytes, Any] | None) -> None:
        if answer:
            time, swap, self._true = answer
            self.measured, self.waiting = Measurement(array("f", swap), time, self._dt, self._frames), True


def _release(stack: ExitStack, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork, such as a vector environment's worker
        stack.close()


def _numbers(name: str, given: Any, blades: int = 0) -> Any:
    """One float or, with ``blades``, perhaps a list of them."""
    wanted = f"Give one number, or one for each of the {blades} blades." if blades else "Give one number."
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "fiu":
            raise ValueError
    except (ValueError, TypeError):
        raise WindloopError(f"the command's '{name}' is {given!r}. {wanted}") from None
    if values.ndim and not (blades and values.shape == (blades,)):
        raise WindloopError(f"the command's '{name}' has the shape {values.shape}. {wanted}")
    if not np.isfinite(values).all():
        raise WindloopError(f"the command's '{name}' is {given}. A command cannot be NaN or infinite.")
    return values.astype(float).tolist()


def _fetch_wind(job: Job) -> None:
    """Turbulence is kept in the cache, under its file's name, which has a digest of its recipe."""
    path, cache = job.wind.path, cache_folder()

    def turbulence(*key: object) -> bytes:
        return job.wind.make().read_bytes()

    if not (cache and job.scenario.condition.wind.seeded):
        job.wind.make()
    elif not path.is_file():
        with suppress(OSError):
            cache.mkdir(0o700, parents=True, exist_ok=True)
        with locked(cache / "locks" / path.stem):  # of many environments, one makes it
            content = cached(turbulence, path.name, job.wind.turbsim, metadata.version("windloop"))
        if not path.is_file():
            write_atomic(path, content)
