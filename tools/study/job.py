"""One run: a wired deck in a given wind, started from the steady operating point."""

import json
import os
import time
from collections.abc import Callable
from copy import copy
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError, formats, frozen, recording
from windloop.bridge.errors import explain
from windloop.bridge.files import to_json, write_atomic
from windloop.bridge.log import SUFFIX
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.tools.cases import run_deck
from windloop.tools.cases.contestant import ROSCO_NAMES
from windloop.tools.cases.copying import WIND_KEYS
from windloop.tools.cases.edits import keeping_edits
from windloop.tools.cases.fingerprint import is_windloops, reads_unseen
from windloop.tools.cases.output_folder import locked
from windloop.tools.cases.outputs import Edits, Snapshot, Wanted, add_channels, snapshot, trim
from windloop.tools.cases.wiring import Wiring
from windloop.tools.loads import metrics
from windloop.tools.loads.extremes import run_extremes
from windloop.tools.loads.output import read_output
from windloop.tools.loads.rotors import as_one_turbine
from windloop.tools.results.constraints import constraint_figures
from windloop.tools.results.incidents import incident, ordered_stops
from windloop.tools.results.measuring import figure_channels, run_figures
from windloop.tools.results.record import RESULT_NAME, RunResult
from windloop.tools.wind.conditions import WindFile
from windloop.tools.wind.inflow_input import set_wind

from .inputs import Inputs, tree, unusable
from .opening import opening_of
from .project import Project
from .simulators import Simulator, bridge_warnings

DROPPED = ".dropped"
_MOST_DOUBTED = 3


@dataclass(frozen=True)
class Job:
    """Everything that one run needs, so that another machine with the same files can do it."""

    wiring: Wiring
    wind: WindFile
    start: OperatingPoint | None
    time: float
    skip: float
    simulator: Simulator
    folder: Path
    identity: dict[str, Any]
    """Copied into the result. Its "inputs" digest says whether a stored result is still this job's."""
    inputs: Inputs
    code: tuple[Path, ...]
    """The controller's files that the "inputs" digest covers."""
    data: dict[Path, str]
    """Those that its settings or code name. They count for a stored result just as any other file that the run read."""
    edits: Edits = field(default_factory=dict)
    wanted: Wanted = field(default_factory=Wanted)
    further_starts: tuple[OperatingPoint | None, ...] = ()
    """Those of the second rotor and so on."""
    parked: bool = False
    project: Project = field(kw_only=True)
    only_opening: bool = field(default=False, kw_only=True)
    """Such a run has no figures."""

    @property
    def case(self) -> Path:
        return self.folder / self.wiring.deck.name

    @property
    def _logs(self) -> list[Path]:
        """One for each rotor."""
        return [self.case.with_suffix(f".{k}" * (k > 1) + SUFFIX) for k in range(1, self.wiring.rotors + 1)]

    @property
    def unseen(self) -> bool:
        """Whether the controller has compiled code, which may read files that nothing names."""
        name = self.wiring.table["controller"]
        if self.wiring.library:
            return name not in ROSCO_NAMES
        return name.endswith(":Discon") or reads_unseen([self.inputs.copy(p) for p in self.code if not is_windloops(p)])

    def __str__(self) -> str:
        about = self.identity
        wind = about["wind"] if "dlc" in about else f"wind {about['wind']}"
        return f"{about['controller']}, {wind}" + f", seed {about['seed']}" * bool(about["seed"])

    def stored(self) -> RunResult | None:
        """The result of an earlier, successful run with the same inputs."""
        path = self.folder / RESULT_NAME
        try:
            table = formats.RESULT.migrated(path, json.loads(path.read_text("utf-8")))
            read, (folder, anywhere) = table["read"], table.pop("project", ("", None))
            result = RunResult.from_table(table, self.identity)
            same = table["status"] == "ok" and (
                self.inputs.match(read)
                if table["inputs"] == self.identity["inputs"]
                else self.project.holds(Project(Path(folder), anywhere), read, self.inputs)
            )
            kept, wanted, size = result.kept, self.wanted.kept, table["output_bytes"]
            whole = same and (kept is None or (wanted is not None and set(wanted) <= set(kept)))
            whole = whole and (wanted == () or self.case.with_suffix(".outb").stat().st_size == size)
            whole = whole and (not self.wiring.record or self.case.with_suffix(recording.SUFFIX).is_file())
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return None
        return result if whole else None

    def make_wind(self) -> None:
        """Once, however many runs ask for it at the same time, here or on other machines."""
        if not self.wind.path.is_file():
            with locked(self.inputs.store / f"{self.wind.path.name}.lock"):
                self.wind.make()

    def drop_wind(self) -> None:
        """An empty file stays, by whose name the study still knows what made its turbulence."""
        write_atomic(self.wind.path.parent.with_name(DROPPED) / self.wind.path.stem, "")
        self.wind.path.unlink(missing_ok=True)

    def execute(self, progress: Callable[[float], None] | None = None) -> RunResult:
        """Run, and return the result. A failure is a result too, with its cause."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for stale in self.folder / RESULT_NAME, *self._logs, *map(self.case.with_suffix, (".outb", recording.SUFFIX)):
            stale.unlink(missing_ok=True)
        try:
            self.make_wind()
            before = snapshot(self.folder)
            result = self._run(progress)
            if self.wanted.kept is not None and not result.incident:
                result = replace(result, kept=self.wanted.kept, output_bytes=self._trim(before, self.wanted.kept))
        except (WindloopError, OSError) as error:
            result = self.failure(str(error))
        except (ValueError, LookupError, TypeError, ArithmeticError, MemoryError) as error:
            # One odd run must not end a study.
            result = self.failure(explain(error))
        table = formats.RESULT.stamped(result.table() | {"project": astuple(self.project)})
        write_atomic(self.folder / RESULT_NAME, to_json(table))
        return result

    def _trim(self, before: Snapshot, kept: tuple[str, ...]) -> int:
        """Returns the size of the output that is left."""
        path = self.case.with_suffix(".outb")
        trim(self.folder, before, read_output(path) if kept else None, kept)
        return path.stat().st_size if path.is_file() else 0

    def failure(self, cause: str) -> RunResult:
        return RunResult(self.identity, "failed", cause)

    def _run(self, progress: Callable[[float], None] | None) -> RunResult:
        """A file that cannot be frozen may change during the run, which is then done again. If the same happens
        the second time, it is the controller that writes the file."""
        doubted: set[Path] = set()
        while True:
            wiring, data = self._compiled_parts()
            failure = None
            with self.inputs.watch([self.folder, self.wind.path.parent], self.code, self.data | data) as reading:
                try:
                    result = self._simulate(wiring, progress)
                except WindloopError as error:  # a library that is rebuilt while loaded takes the simulator down
                    failure = error
            if reading.edited:
                raise unusable(reading.edited[0])
            if reading.unsure <= doubted:
                if failure:
                    raise failure
                return replace(result, read=reading.files)
            if len(doubted) > _MOST_DOUBTED:
                raise unusable(min(reading.unsure - doubted))
            doubted |= reading.unsure

    def _compiled_parts(self) -> tuple[Wiring, dict[Path, str]]:
        """Another maker's library and its input file are used where they lie, as they may need their neighbours.
        The copies step in only after an edit. Also returns the files that are then read in place."""
        wiring, inputs = copy(self.wiring), self.inputs
        in_place: list[Path] = []
        if wiring.library:
            if inputs.edited([library := Path(os.path.abspath(wiring.library))]):
                wiring.library = inputs.copy(library)
            else:
                in_place.append(library)
            if not inputs.edited(named := [path for path in self.code if path != library]):
                in_place += named
            else:
                wiring.infile = inputs.copy(Path(os.path.abspath(wiring.infile)))
                reached = tree(wiring.infile)
                if len(reached) < len(named):
                    raise unusable(inputs.edited(named)[0])
                in_place += [path for path in reached if not path.is_relative_to(inputs.store)]
        return wiring, dict.fromkeys(in_place, frozen.INFILE)

    def _logged(self) -> dict[str, Any]:
        if not (logs := [path for path in self._logs if path.is_file()]):
            return {}
        first, *more = logs[:1] if self.wiring.coordinated else logs  # a coordinator's solves are in every log
        figures = metrics.log_metrics(first, *more) | constraint_figures(first, self.skip, *more)
        if self.wiring.coordinated:  # but each rotor clips its own command
            figures["limited"] = metrics.log_metrics(*logs)["limited"]
        return figures

    def _simulate(self, wiring: Wiring, progress: Callable[[float], None] | None) -> RunResult:
        with keeping_edits(self.folder):
            deck = wiring.write(self.folder, unused=WIND_KEYS, embed=self.simulator.name == "openfast", frozen=True)
            set_wind(deck, self.wind.path)
            load_case = bool(self.wanted.references)
            prepared = run_deck.prepare(
                deck, self.time, self.start, self.edits, load_case=load_case, further_starts=self.further_starts
            )
            if self.wind.source:  # fore-aft is the wind's first direction, though a gust may turn it
                prepared = replace(prepared, direction=-deck.inflow.number("PropagationDir"))
            add_channels(deck, [*figure_channels(deck, self.wanted.support), *self.wanted.channels])
            deck.save()
        began = time.perf_counter()
        said = self.simulator.run(deck.path, progress, study=self.inputs.store)
        seconds = time.perf_counter() - began
        output = read_output(deck.path.with_suffix(".outb"))
        if output.time[-1] < self.time - 1.5 * (output.time[1] - output.time[0]):
            raise WindloopError(f"{output.path}: the run ended early, at {output.time[-1]:g} of {self.time:g} s.")
        opening = opening_of(output) if self.unseen else {}
        if self.only_opening:
            return RunResult(self.identity, opening=opening)
        output = output.skip(self.skip)
        warned = bridge_warnings(said)
        support, whole = self.wanted.support, as_one_turbine(output)
        figures = run_figures(output, prepared, self.wiring.pitch_rate_limit_deg, support, self.wanted.slopes)
        if lacking := [channel.name for channel in self.wanted.channels if channel.name not in whole]:
            warned = f"{warned} With this deck, OpenFAST does not write {', '.join(lacking)}.".strip()
        instants: dict[str, Any] = {}
        if self.wanted.references:
            peaks, instants = run_extremes(output, self.wanted.references, dict(self.wanted.slopes), support)
            figures |= peaks
        figures |= self._logged()
        event = self.identity.get("event", ""), self.identity.get("event_time_s", 0.0)
        idling = self.parked or bool(self.start and not self.start.rotor_speed)
        stops = [ordered_stops(log, self.wiring) for log in self._logs]
        return RunResult(
            self.identity,
            figures=figures,
            incident=incident(output, warned, *event, idling=idling, stops=stops, load_case=load_case),
            warnings=warned,
            wall_time_s=seconds,
            output_bytes=output.path.stat().st_size,
            instants=instants,
            opening=opening,
        )
