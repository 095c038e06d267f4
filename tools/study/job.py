"""One run: a wired deck in a given wind, started from the steady operating point."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

from windloop.bridge import WindloopError, file_audit, formats, recording
from windloop.bridge.errors import explain
from windloop.bridge.files import to_json, write_atomic
from windloop.bridge.log import SUFFIX
from windloop.tools.cases.copying import WIND_KEYS
from windloop.tools.cases.edits import keeping_edits, snapshot, trim
from windloop.tools.cases.output_folder import locked
from windloop.tools.cases.outputs import Wanted, add_channels, merged
from windloop.tools.cases.run_deck import Prepared, prepare
from windloop.tools.cases.upgrading import upgrade_copy
from windloop.tools.cases.wiring import Wiring
from windloop.tools.loads.extremes import run_extremes
from windloop.tools.loads.metrics import log_metrics
from windloop.tools.loads.output import Output, read_output
from windloop.tools.loads.rotors import as_one_turbine
from windloop.tools.results.constraints import constraint_figures
from windloop.tools.results.incidents import incident, logged_troubles, ordered_stops
from windloop.tools.results.measuring import figure_channels, run_figures
from windloop.tools.results.record import RESULT_NAME, RunResult
from windloop.tools.scenarios.scenario import Scenario
from windloop.tools.scenarios.varying import vary
from windloop.tools.wind.conditions import WindFile
from windloop.tools.wind.inflow_input import set_wind

from . import opening
from .inputs import Inputs, tree, unusable
from .project import Project
from .simulators import Simulator

DROPPED = ".dropped"
PARKED = "parked"
"""Stands in place of a controller's name, for a run that has none."""
_MOST_DOUBTED = 3


@dataclass(frozen=True, kw_only=True)
class Job:
    """Everything that one run needs, so that another machine with the same files can do it."""

    scenario: Scenario
    """With this controller's own edits too."""
    wiring: Wiring
    wind: WindFile
    wanted: Wanted
    simulator: Simulator
    upgrade_to: float | None
    folder: Path
    identity: dict[str, Any]
    """Copied into the result. Its "inputs" digest says whether a stored result is still this job's."""
    inputs: Inputs
    project: Project
    only_opening: bool = False
    """Such a run has no figures."""

    @property
    def time(self) -> float:
        seconds = self.scenario.condition.time
        return min(seconds, opening.SECONDS) if self.only_opening else seconds

    @property
    def case(self) -> Path:
        return self.folder / self.wiring.deck.name

    @property
    def _logs(self) -> list[Path]:
        """One for each rotor."""
        numbers = range(1, len(self.wiring.infiles) + 1)
        return [self.case.with_suffix(f".{k}{SUFFIX}" if k > 1 else SUFFIX) for k in numbers]

    def __str__(self) -> str:
        condition = self.scenario.condition
        name = PARKED if condition.parked else self.identity["controller"]
        title = f"{name}, {condition.label}" if condition.case else f"{name}, wind {condition.label}"
        return f"{title}, seed {condition.seed}" if condition.seed else title

    def stored(self) -> RunResult | None:
        """The result of an earlier, successful run with the same inputs."""
        path = self.folder / RESULT_NAME
        try:
            table = formats.RESULT.migrated(path, {"format": 1} | json.loads(path.read_text("utf-8")))
            read, (folder, anywhere) = table["read"], table.pop("project", ("", None))
            result = RunResult.from_table(table, self.identity)
            same = table["status"] == "ok" and (
                self.inputs.match(read)
                if table["inputs"] == self.identity["inputs"]
                else self.project.holds(Project(Path(folder), anywhere), read, self.inputs)
            )
            if table["inputs"] != self.identity["inputs"]:
                result = replace(result, read=self.project.moved(Project(Path(folder), anywhere), read))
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

    def clear(self) -> None:
        """Make its folder, and remove what an earlier run gave."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for stale in self.folder / RESULT_NAME, *self._logs, *map(self.case.with_suffix, (".outb", recording.SUFFIX)):
            stale.unlink(missing_ok=True)

    def execute(self, progress: Callable[[float], None] | None = None) -> RunResult:
        """Run, and return the result. A failure is a result too, with its cause."""
        self.clear()
        try:
            self.make_wind()
            before = snapshot(self.folder)
            result = self._steadied(progress)
            if (kept := self.wanted.kept) is not None and not result.incident:
                result = replace(result, kept=kept, output_bytes=trim(self.case.with_suffix(".outb"), before, kept))
        except (WindloopError, OSError) as error:
            result = self.failure(str(error))
        except (ValueError, LookupError, TypeError, ArithmeticError, MemoryError) as error:
            # One odd run must not end a study.
            result = self.failure(explain(error))
        table = formats.RESULT.stamped(result.table() | {"project": astuple(self.project)})
        write_atomic(self.folder / RESULT_NAME, to_json(table))
        return result

    def failure(self, cause: str) -> RunResult:
        return RunResult(self.identity, "failed", cause)

    def _steadied(self, progress: Callable[[float], None] | None) -> RunResult:
        """An unstable parked rotor may also abort the run, by a tower strike or by leaving the wind's grid."""
        if not (scenario := self.scenario).if_unstable:
            return self._run(progress)
        with suppress(WindloopError):
            if not (result := self._run(progress)).incident:
                return result
        locked = replace(scenario, edits=merged(scenario.edits, scenario.if_unstable))
        result = replace(self, scenario=locked)._run(progress)
        return replace(result, figures={**result.figures, "edge_locked": True})

    def _run(self, progress: Callable[[float], None] | None) -> RunResult:
        """A file that cannot be frozen may change during the run, which is then done again. If the same happens
        the second time, it is the controller that writes the file."""
        doubted: set[Path] = set()
        while True:
            wiring, data = self._compiled_parts()
            own = [self.folder, self.wind.path.parent]
            failure = None
            with self.inputs.watch(own, self.wiring.code, wiring.data | data) as reading:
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
        wiring, inputs = self.wiring, self.inputs
        in_place: list[Path] = []
        if wiring.library:
            if inputs.edited([library := Path(os.path.abspath(wiring.library))]):
                wiring = replace(wiring, library=inputs.copy(library))
            else:
                in_place.append(library)
            if not inputs.edited(named := [path for path in self.wiring.code if path != library]):
                in_place += named
            else:
                first = wiring.infiles[0]
                reached = tree(copy := inputs.copy(Path(os.path.abspath(first))))
                wiring = replace(wiring, infiles=tuple(copy if path == first else path for path in wiring.infiles))
                if len(reached) < len(named):
                    raise unusable(inputs.edited(named)[0])
                in_place += [path for path in reached if not path.is_relative_to(inputs.store)]
        return wiring, dict.fromkeys(in_place, file_audit.INFILE)

    def _simulate(self, wiring: Wiring, progress: Callable[[float], None] | None) -> RunResult:
        prepared = self.write_case(wiring)
        began = perf_counter()
        said = self.simulator.run(self.case, progress, study=self.inputs.store)
        return self.read_run(prepared, said, perf_counter() - began)[1]

    def write_case(self, wiring: Wiring) -> Prepared:
        """``wiring`` is the job's own, or one that stands in for it."""
        with keeping_edits(self.folder):
            seeded = replace(wiring, run_seed=self.scenario.condition.seed)
            deck = seeded.write(self.folder, unused=WIND_KEYS, embed=self.simulator.name == "openfast", frozen=True)
            set_wind(deck, self.wind.path)
            scenario, load_case = self.scenario, bool(self.wanted.references)
            prepared = prepare(deck, self.time, scenario.starts, scenario.edits, load_case=load_case)
            if self.wind.source:  # fore-aft is the wind's first direction, though a gust may turn it
                prepared = replace(prepared, direction=-deck.inflow.number("PropagationDir"))
            add_channels(deck, [*figure_channels(deck, self.wanted.support), *self.wanted.channels])
            if variation := scenario.condition.variation:
                vary(deck, variation)
            deck.save()
            upgrade_copy(deck, self.upgrade_to)
        return prepared

    def read_run(self, prepared: Prepared, said: list[str], seconds: float) -> tuple[Output, RunResult]:
        """Of a run that took these ``seconds``, and whose simulator ``said`` these last lines."""
        wiring, output = self.wiring, read_output(self.case.with_suffix(".outb"))
        if output.time[-1] < self.time - 1.5 * (output.time[1] - output.time[0]):
            raise WindloopError(f"{output.path}: the run ended early, at {output.time[-1]:g} of {self.time:g} s.")
        result = RunResult(self.identity, opening=opening.opening_of(output) if wiring.unseen else {})
        if self.only_opening:
            return output, result
        result = replace(result, wall_time_s=seconds, output_bytes=output.path.stat().st_size)
        # The log cannot tell of this, since a full disk may be the cause.
        cut_short = wiring.record and "recording stopped" in " ".join(" ".join(said).split())
        notes = ["The recording stopped early, as simulator.log says."] if cut_short else []
        return output, self._measured(result, output.skip(self.scenario.condition.skip), prepared, notes)

    def _measured(self, result: RunResult, output: Output, prepared: Prepared, notes: list[str]) -> RunResult:
        wiring, wanted, condition, whole = self.wiring, self.wanted, self.scenario.condition, as_one_turbine(output)
        figures = run_figures(output, prepared, wiring.pitch_rate_limit_deg, wanted)
        if wanted.references:
            peaks, instants = run_extremes(output, wanted.references, dict(wanted.slopes), wanted.support)
            figures, result = figures | peaks, replace(result, instants=instants)
        if logs := [path for path in self._logs if path.is_file()]:
            first, *more = logs[:1] if wiring.coordinated else logs  # a coordinator's solves are in every log
            figures |= log_metrics(first, *more) | constraint_figures(first, condition.skip, *more)
            if wiring.coordinated:  # but each rotor clips its own command
                figures["limited"] = log_metrics(*logs)["limited"]
        events, warned = logged_troubles(logs)
        if lacking := [channel.name for channel in wanted.channels if channel.name not in whole]:
            warned.append(f"With this deck, OpenFAST does not write {', '.join(lacking)}.")
        found = incident(output, events, self.scenario, [ordered_stops(log, wiring.stop_time) for log in self._logs])
        return replace(result, figures=figures, incident=found, warnings=" ".join([*warned, *notes]))
