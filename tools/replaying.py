"""``replay``: give a controller what a recorded run gave it, in this process, and compare the commands."""

import heapq
import math
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from windloop.bridge import Coordinator, WindloopError, checkpoint, pickling, recording, releases
from windloop.bridge.config import Config, GroupTable, read_config
from windloop.bridge.dispatch import instance_for
from windloop.bridge.files import StrPath
from windloop.bridge.frames import Frames
from windloop.bridge.group import Member
from windloop.bridge.instance import Instance
from windloop.bridge.loading import configured_class, missing_setting, registered
from windloop.bridge.recording import Entry, Kind
from windloop.bridge.swap import COMMANDS

from .cases.compiled_adapters import WRAP_IT
from .cases.contestant import Contestant
from .cases.wiring import CONFIG_NAME
from .process import absolute_paths

# A command's name and unit, by its position in the swap array. A long "unit" lists those of several values.
_SIGNALS = {
    number - 1: (f"{name}_{k}" if len(numbers) > 1 else name, unit if unit != "-" and len(unit) < 6 else "")
    for numbers, name, unit, *_ in COMMANDS.values()
    for k, number in enumerate(numbers, 1)
}


@dataclass(frozen=True)
class Difference:
    """A command that differs from the recorded one, after clipping and in SI units. Rotors count from 1."""

    time: float
    rotor: int
    signal: str
    unit: str
    recorded: float
    replayed: float


@dataclass
class Replay:
    """What ``replay`` found. Printing it gives the same text as the command."""

    start: float
    end: float
    rotors: int
    updates: int = 0
    first: Difference | None = None
    largest: dict[str, Difference] = field(default_factory=dict)
    """The largest difference in each signal that has one."""
    ending: str = ""
    """How the recorded run stopped, if the replay got that far and it was not by its last call."""
    restarted: float | None = None
    """From this time on, the built-in controllers were a checkpoint's, which differ from the installed ones."""

    @property
    def same(self) -> bool:
        return self.first is None

    def __str__(self) -> str:
        span = f"{self.updates} updates, from t = {self.start:.10g} to {self.end:.10g} s"
        if self.first is None:
            lines = [f"The commands are the same as the recorded ones in {span}."]
        else:
            lines = [f"The commands first differ {self._describe(self.first)}.", f"The largest differences in {span}:"]
            lines += [f"  {self._describe(difference)}" for difference in self.largest.values()]
        if self.restarted is not None:
            lines.append(f"From t = {self.restarted:.10g} s, windloop's controllers are the checkpoint's own release.")
        return "\n".join(filter(None, [*lines, self.ending]))

    def _describe(self, d: Difference) -> str:
        digits = next(n for n in (7, 12, 17) if f"{d.recorded:.{n}g}" != f"{d.replayed:.{n}g}")
        recorded, replayed = (f"{value:.{digits}g} {d.unit}".strip() for value in (d.recorded, d.replayed))
        whose = f" of rotor {d.rotor}" if self.rotors > 1 else ""
        return f"at t = {d.time:.10g} s: {d.signal}{whose} was {recorded}, and is now {replayed}"


def replay(
    run: StrPath,
    controller: str | Contestant | None = None,
    *,
    until: float | None = None,
    settings: Mapping[str, Any] | None = None,
    out: StrPath | None = None,
) -> Replay:
    """Run a controller on the measurements of a run that had ``record``, up to ``until`` seconds.

    ``run`` is that run's folder. The controller is the run's own, unless another is named. Whatever it raises comes
    out of this function with its traceback. The replay's own log is kept only if ``out`` names a folder.

    Examples:
        >>> replay("results", until=60).same  # doctest: +SKIP
        True
    """
    found = _recordings(Path(os.path.abspath(run)))
    places = [GroupTable(len(found), number) for number in range(1, len(found) + 1)]
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        stack.enter_context(releases.undone())
        stack.enter_context(patch.dict(os.environ, absolute_paths()))  # since the folder changes below
        folder = Path(out or scratch).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        restores, rotors = scratch if controller is None and not settings else None, []
        for (path, header), place in zip(found, places, strict=True):
            config = _config(path, header, controller, settings, place)
            if config.group and config.group.size > len(found):
                raise WindloopError(
                    f"{path} is one of {config.group.size} rotors' recordings, and its folder has {len(found)}. "
                    "Put the others beside it."
                )
            rotor = _Rotor(path, header, config, (config.group or place).member, folder, restores)
            rotors.append(stack.enter_context(closing(rotor)))
        if (working := _moved(found[0][1]["working_folder"], *found[0])).is_dir():
            stack.enter_context(chdir(working))  # the controller may open files by relative names
        stack.enter_context(threadpool_limits(1))  # as in the run: more threads would add in another order
        return _play(rotors, math.inf if until is None else until)


def _play(rotors: list["_Rotor"], until: float) -> Replay:
    result = Replay(math.nan, math.nan, len(rotors))
    endings: dict[_Rotor, str] = {}
    for rotor, entry, answer in heapq.merge(*(r.calls() for r in rotors), key=lambda x: (x[1].time, x[1].kind)):
        if entry.kind == Kind.END:
            endings[rotor] = entry.data.decode()
            continue
        if entry.time > until + 1e-9:
            if math.isnan(result.start):
                raise WindloopError(f"{rotor.path} starts at t = {entry.time:g} s. Give a later --until.")
            return result
        if entry.kind == Kind.CALL:
            result.start, result.end = min(entry.time, result.start), entry.time  # NaN loses as the second
        try:
            rotor.take(entry, answer, result)
        except WindloopError as error:
            raise WindloopError(f"at t = {entry.time:g} s, {error}") from error
        except SystemExit as error:  # its status would pass for ours
            raise RuntimeError(f"the controller called exit at t = {entry.time:g} s") from error
        except Exception as error:
            before = f" The commands first differed {result._describe(result.first)}." if result.first else ""
            hint = missing_setting(error, rotor.config) or ""
            # By these first words the command line knows to let the traceback through.
            error.add_note(f"windloop replay: this was the call at t = {entry.time:.10g} s.{before} {hint}".strip())
            raise
    if math.isnan(result.start):
        raise WindloopError(f"{rotors[0].path} is truncated before its first call. Record the run again.")
    if failure := next(filter(None, endings.values()), ""):
        result.ending = f"The recorded run then failed, and the replay did not: {failure.splitlines()[0]}"
    elif short := [rotor.path.name for rotor in rotors if rotor not in endings]:
        result.ending = (
            f"{short[0]} is truncated: it ends before the run did, so nothing later was compared. "
            "The run was stopped or is still going, or the file lost its end."
        )
    return result


class _Rotor:
    """One recording, and the bridge's own instance that it drives. With a ``scratch`` folder, a restart restores the
    recorded checkpoint. Without one the controller is another, which goes on with its own state."""

    def __init__(
        self, path: Path, header: dict[str, Any], config: Config, number: int, out: Path, scratch: Path | None
    ) -> None:
        self.path, self.config, self._header, self._number, self._scratch = path, config, header, number, scratch
        self._root = str(out / (path.name.removesuffix(recording.SUFFIX) + ".replay"))
        self._sent, self._swap = (np.zeros(header["length"], np.uint32) for _ in range(2))
        self._instance: Instance | None = None
        self._recorded: dict[int, float] | None = None
        self._log: dict[str, Any] | None = None

    def calls(self) -> Iterator[tuple["_Rotor", Entry, dict[int, float] | None]]:
        """Each entry with the command in force after it, or with None if the run may have died in that call."""
        waiting, command, time, step = None, None, math.nan, math.nan
        for entry in recording.entries(self.path):
            if entry.kind == Kind.CALL:  # each holds what changed since the last, so none may be missing
                if abs(entry.time - time - step) > step / 2:
                    raise recording.damaged(self.path, time)
                time, step = entry.time, entry.time - time
            if entry.kind == Kind.COMMAND:
                command = recording.read_command(entry.data)
            if waiting:
                yield self, waiting, None if entry.kind == Kind.END and entry.data else command
            waiting = entry if entry.kind in (Kind.CALL, Kind.LAST) else None
            if entry.kind in (Kind.CHECKPOINT, Kind.RESTART, Kind.END):
                yield self, entry, None
        if waiting:
            yield self, waiting, None

    def take(self, entry: Entry, recorded: dict[int, float] | None, result: Replay) -> None:
        instance = self._instance
        before = instance.updates if instance else 0
        if entry.kind == Kind.RESTART:
            self._sent[:] = 0
            if self._scratch:
                installed = releases.installed()
                self._restore(entry.data, self._scratch / f"{self.path.name}.chkp")
                if releases.installed() != installed:
                    result.restarted = entry.time
            return
        if entry.kind == Kind.CALL:
            recording.apply_call(entry.data, self._sent)
            self._swap[:] = self._sent
            if not instance:
                for position, value in self._header.get("truth", ()):  # the bridge starts from no sensor's reading
                    self._swap.view(np.float32)[position] = value
                instance = self._create()
                self._swap[:] = self._sent
                instance.load()
                instance.start()
            instance.step()
        elif not instance:
            return
        elif entry.kind == Kind.CHECKPOINT:
            self._log = instance.log.mark()
            with suppress(Exception):  # saving may change a controller: an MPC drops its warm start
                pickling.modules_used(instance.to_save, "", instance.origin.modules)
        else:
            instance.finish()
        if instance.warning:
            warnings.warn(instance.warning.strip(), stacklevel=4)
            instance.warning = ""
        if self._number == 1:
            result.updates += instance.updates - before
        if recorded and instance.updates and (instance.updates != before or recorded is not self._recorded):
            self._recorded = recorded
            # A member collects its command on the call after the update.
            time = entry.time - instance.dt if isinstance(instance, Member) else entry.time
            self._compare(time, recorded, instance, result)

    def close(self) -> None:
        if self._instance:
            self._instance.close()

    def _create(self) -> Instance:
        self._instance = instance_for(self._swap.data.cast("B"), self.config, self._root)
        self._instance.frames = Frames(*self._header["frames"])
        return self._instance

    def _restore(self, data: bytes, path: Path) -> None:
        """Restart from the recorded checkpoint. Unlike a real restart, it accepts edited code, for debugging."""
        self.close()
        end = 1 + self._swap.nbytes
        self._swap[:] = np.frombuffer(data[1:end], np.uint32)
        path.write_bytes(data[end:])
        saved = checkpoint.open_file(path)
        saved.header.update(sources={}, libraries={}, state=saved.header["state"] | {"log": self._log})
        instance = self._create()
        instance.resume(saved)
        instance.load()

    def _compare(self, time: float, recorded: dict[int, float], instance: Instance, result: Replay) -> None:
        if (replayed := instance.commanded()) == recorded:
            return
        for position in recorded | replayed:
            was, now = recorded.get(position, 0.0), replayed.get(position, 0.0)
            if was != now:
                signal, unit = _SIGNALS.get(position, (f"record {position + 1}", ""))
                found = Difference(round(time, 9), self._number, signal, unit, was, now)
                result.first, largest = result.first or found, result.largest.setdefault(signal, found)
                if abs(now - was) > abs(largest.replayed - largest.recorded):
                    result.largest[signal] = found


def _recordings(run: Path) -> list[tuple[Path, dict[str, Any]]]:
    """A run's recordings and their headers, by rotor. ``run`` is its folder, a recording or its ``.fst`` file."""
    if not run.exists():
        raise WindloopError(f"{run}: there is no such folder. Give the one that --out named, in a run with --record.")
    folder, pattern = run if run.is_dir() else run.parent, f"*{recording.SUFFIX}"
    paths = sorted(folder.glob(pattern)) or sorted(run.rglob(pattern))
    if not paths:
        message = f"{folder} holds no recording. Add --record to run or compare; or to attach, and then run OpenFAST."
        if not (config := folder / CONFIG_NAME).exists() or read_config(config).compiled:
            message += f" A compiled library cannot be recorded by itself. {WRAP_IT}"
        raise WindloopError(message)
    headers = {path: recording.read_header(path) for path in paths}
    runs = {(path.parent, header["run"]): path for path, header in reversed(headers.items())}
    chosen = run if run in headers else run.with_suffix(recording.SUFFIX) if run.is_file() else None
    if chosen not in headers and len(runs) > 1:
        names = sorted(str(path if path.parent == folder else path.parent) for path in runs.values())
        raise WindloopError(f"{folder} holds {len(runs)} recorded runs. Give one of them:\n" + "\n".join(names[:20]))
    wanted = headers[chosen if chosen in headers else paths[0]]["run"]
    return sorted(((p, h) for p, h in headers.items() if h["run"] == wanted), key=lambda item: item[1]["order"])


def _moved(name: StrPath, path: Path, header: dict[str, Any]) -> Path:
    """Where a file is now. One that was in the run's folder has moved with it, and one outside may have."""
    with suppress(ValueError):  # on Windows, another drive
        relative = os.path.relpath(name, header["folder"])
        beside = Path(os.path.normpath(path.parent / relative))
        if beside.exists() and not (relative.startswith(os.pardir) and os.path.exists(name)):
            return beside
    return Path(name)


def _config(
    path: Path,
    header: dict[str, Any],
    given: str | Contestant | None,
    settings: Mapping[str, Any] | None,
    place: GroupTable,
) -> Config:
    def moved(value: Any) -> Any:
        return str(_moved(value, path, header)) if isinstance(value, str) and os.path.isabs(value) else value

    config = read_config(_moved(header["config"], path, header))
    source, _, name = registered().get(config.controller, config.controller).rpartition(":")
    if source.endswith(".py"):
        file = _moved(config.path.parent / source, path, header)
        if given is None and not file.is_file():
            raise WindloopError(f"{config.path}: its controller {file} is gone. Give -c with the file's new place.")
        config = replace(config, controller=f"{file}:{name}")
    config = replace(
        config,
        python_path=[_moved(folder, path, header) for folder in config.python_path],
        settings={key: moved(value) for key, value in config.settings.items()},
    )
    if given is None and not settings:
        return config
    if given is None:
        configured_class(config)  # so that its module is found
    contestant = Contestant.parse(given or config.controller, settings)
    if contestant.kind != "python":
        raise WindloopError(f"replay runs a Python class, and {contestant.controller} is a library. {WRAP_IT}")
    table, cls = contestant.config(), contestant.load()
    kept = config.settings if cls.__name__ == name or given is None else {}
    if dropped := [key for key in config.settings if key not in kept | table["settings"]]:
        warnings.warn(f"{cls.__name__} does not get {name}'s settings ({', '.join(dropped)}). Use --set.", stacklevel=4)
    return replace(
        config,
        controller=table["controller"],
        python_path=[*config.python_path, *map(Path, table.get("python_path", []))],
        settings=kept | table["settings"],
        group=(config.group or place) if config.dispatcher or issubclass(cls, Coordinator) else None,
    )
