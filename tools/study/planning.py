"""From a study to its list of jobs."""

import filecmp
import math
import os
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from importlib import metadata
from itertools import chain
from pathlib import Path
from statistics import median_high

from windloop.bridge import WindloopError, frozen
from windloop.bridge.errors import not_utf8
from windloop.bridge.files import StrPath, atomic
from windloop.controllers.four_rotor.frame import Frame
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import CONTROLLER_KEYS, WIND_KEYS, copy_deck, named_files
from windloop.tools.cases.fingerprint import digest, is_windloops, reads_unseen, spelled_out
from windloop.tools.cases.outputs import Edits, Wanted, find_channels, merged, structure_channels
from windloop.tools.cases.run_deck import output_edits, references
from windloop.tools.cases.wiring import Wiring
from windloop.tools.naming import slug
from windloop.tools.results.figures import METRICS
from windloop.tools.results.record import RunResult
from windloop.tools.scenarios.conditions import Condition, check_apart, expand
from windloop.tools.scenarios.events import Staging, stage
from windloop.tools.scenarios.offshore import Offshore
from windloop.tools.wind.conditions import Wind, WindFile
from windloop.tools.wind.reach import lidar_type

from .case_checks import planned_cases
from .inputs import Inputs, tree
from .job import DROPPED, Job
from .pitch_lag import PitchLag
from .project import Project, portable_digest, project_folder
from .simulators import Simulator
from .study import Study
from .versions import check_version

_REPLACED = (*CONTROLLER_KEYS, *WIND_KEYS)
_MOST_READINGS = 3
_FEATHERED = 60.0  # degrees; no turbine makes power there


class Plan:
    """A study whose every input has been checked. Nothing is written before ``jobs``."""

    def __init__(self, study: Study, simulator: Simulator) -> None:
        self.study, self.simulator = study, simulator
        self._warned: set[str] = set()
        self._read()

    def _read(self) -> None:
        """Check the user's own files, so that messages name those, and note which version they were."""
        study, simulator = self.study, self.simulator
        with self._warning_once():
            self.turbine = turbine = Turbine(study.case, study.turbine)
            self.cases, self.rotors = planned_cases(study, turbine), len(turbine.deck.rotors)
            if self.cases and self.rotors > 1:
                raise WindloopError(
                    f"{turbine.deck.fst.where('NRotors')}: the load cases are defined for one rotor, and this deck has "
                    f"{self.rotors}. Give winds instead, such as --winds 16,etm:16,eog:16."
                )
            self.conditions = [condition for case in self.cases for condition in expand(case, turbine)] or [
                Condition(wind, seed, float(study.time), float(study.skipped))
                for wind in study.wind_list
                for seed in (study.seed_list if wind.seeded else [0])
            ]
            check_apart(self.conditions)
            winds, longest = dict.fromkeys(c.wind for c in self.conditions), max(c.time for c in self.conditions)
            others = [turbine.file, study.model, *(wind.file for wind in winds)]
            self._stamps = _stamps([*named_files(turbine.deck.path, _REPLACED), *filter(None, others)])
            check_version(turbine.deck, simulator)
            simulator.check(turbine.deck, longest, [wind.file for wind in winds])
            wire = partial(Wiring, lidar=study.lidar, duration=longest, openfast=simulator.name == "openfast")
            try:
                self.wirings = {c.label: wire(turbine, c, study.model, record=study.record) for c in study.contestants}
            except UnicodeEncodeError as error:
                raise not_utf8(error) from None
            self._data = {c.label: c.data() for c in study.contestants}
            self._lag = lag = PitchLag(turbine, study.pitch_actuator_hz)
            self.wirings = {
                c.label: lag.fitted(c, self.wirings[c.label], self._data[c.label]) for c in study.contestants
            }
            self._travels = self._travelling(winds)
            self._offshore = Offshore(turbine, study.site.sea, self.cases, openfast=bool(simulator.executable))
            self._code = {
                label: tuple(Path(os.path.abspath(path)) for path in filter(None, [*wiring.sources, wiring.library]))
                for label, wiring in self.wirings.items()
            }
            for label, code in self._code.items():
                own = [path for path in code if not is_windloops(path) and not self.wirings[label].library]
                named = set(spelled_out(own)) - set(code) if reads_unseen(own) else set()
                self._data[label] = dict.fromkeys(sorted(named), frozen.COMPILED) | self._data[label]
            self._projects = {c.label: project_folder(c.folder, self._code[c.label]) for c in study.contestants}
            self._stamps |= _stamps(chain(*self._code.values()))
            self.tower_frequency_hz = _tower_frequency(turbine)
            self._speeds = {wind: wind.hub_speed(turbine) for wind in winds}
            # A load case says for itself whether it starts idling.
            self._parked, self._unsteady = [not self.cases and _parked(rotor) for rotor in turbine.deck.rotors], ""
            self._starts = {wind: self._start(wind) for wind in winds}
            self._choose_outputs()
            self._stagings = self._stage()
            for condition in {condition.label: condition for condition in self.conditions}.values():
                start = self._stagings[next(iter(self.wirings)), condition.label].start
                self._offshore.check(condition, self._speeds[condition.wind], self._afloat(start))
            self.notes = [*self._offshore.notes, *lag.notes, *filter(None, [self._unsteady])]
            if any(self._parked):
                self.notes.append("A rotor that the deck has parked starts as it stands there.")
            if any(map(self._airfoil_edits, self.conditions)):
                self.notes.append("The extreme coherent gust runs without AeroDyn's unsteady airfoils.")

    def _afloat(self, start: OperatingPoint | None) -> OperatingPoint | None:
        """The state whose thrust tilts a floater."""
        return OperatingPoint(0.0, 0.0, math.pi / 2, 0.0) if self._parked[0] else start

    def _airfoil_edits(self, condition: Condition) -> Edits:
        """In the flow from behind that this gust's turn brings, unsteady airfoils give spikes of load."""
        deck, turning = self.turbine.deck, condition.wind.kind.startswith("ecd")
        if not (turning and self.simulator.executable and deck.fst.integer("CompAero") == 2):
            return {}
        key, steady = ("AFAeroMod", 1) if "AFAeroMod" in deck.aerodyn else ("UA_Mod", 0)
        return {} if deck.aerodyn.integer(key) == steady else {"AeroFile": {key: steady}}

    def _choose_outputs(self) -> None:
        study, deck = self.study, self.turbine.deck
        names = [*(name for name, _ in study.slopes), *(study.kept or ())]
        found = {name: find_channels(deck, name, builtin=not self.simulator.executable) for name in names}
        self.wanted = Wanted(
            tuple(dict.fromkeys([*chain(*found.values()), *self._offshore.channels, *structure_channels(deck)])),
            tuple(dict.fromkeys((channel.name, m) for name, m in study.slopes for channel in found[name])),
            None if study.kept is None else tuple(channel.name for name in study.kept for channel in found[name]),
            references(self.turbine) if self.cases else None,
            self._offshore.support,
        )
        self._output_edits = output_edits(deck, study.output_step)

    def _stage(self) -> dict[tuple[str, str], Staging]:
        """By controller and condition. Seeds make no difference."""
        return {
            (contestant.label, label): stage(
                condition, self.turbine, contestant, self.wirings[contestant.label], self._starts[condition.wind][0]
            )
            for contestant in self.study.contestants
            for label, condition in {condition.label: condition for condition in self.conditions}.items()
        }

    def _travelling(self, winds: Iterable[Wind]) -> bool:
        """Whether gusts come down the wind, for a lidar to see. That lowers their loads by some per cent, so it must
        hold for every controller, and must not be a rival's doing."""
        seeing = [label for label, wiring in self.wirings.items() if wiring.lidar or lidar_type(self.turbine.deck)]
        if 0 < len(seeing) < len(self.wirings) and (gust := next((wind for wind in winds if wind.transient), None)):
            raise WindloopError(
                f"{seeing[0]} has a lidar, so the wind {gust} must travel, which changes its rivals' loads too. "
                "Ask for that with --lidar, or lidar = true in the study file. NAME[lidar=false] then does without."
            )
        return bool(seeing)

    @contextmanager
    def _warning_once(self) -> Iterator[None]:
        """Each controller's wiring finds the same things to say of the deck."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                yield
        finally:
            for warning in caught:
                if (text := str(warning.message)) not in self._warned:
                    self._warned.add(text)
                    warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)

    def _start(self, wind: Wind) -> tuple[OperatingPoint | None, ...]:
        """Of each rotor, in the wind at its own height. None leaves the deck's own start: that of a parked rotor,
        or of a turbine whose steady state is unknown. The controllers have no say in it."""
        turbine, rotors = self.turbine, self.turbine.deck.rotors
        aloft = [wind.speed_at(rotor.hub_height, turbine, self.study.site.shear) for rotor in rotors[1:]]
        try:
            return tuple(
                None if parked else turbine.operating_point(speed)
                for parked, speed in zip(self._parked, [self._speeds[wind], *aloft], strict=True)
            )
        except WindloopError as error:
            if self.cases or turbine.file:
                raise
            self._unsteady = f"Each run starts at the deck's own speed and pitch, and not at the steady state: {error}"
            return (None,) * len(rotors)

    def jobs(self, out: Path, *, flat: bool = False, resumed: Path | None = None) -> list[Job]:
        """With all controllers of one wind together. Cases that ask for the very same run share its folder.

        ``resumed`` is the folder with the study's earlier winds, if that is not ``out``.
        """
        simulator, deck_itself = self.simulator, self.turbine.deck
        if deck_itself.path.is_relative_to(out / "runs") or deck_itself.path.parent == out:
            raise WindloopError(f"{out} holds the deck itself. Give --out another folder.")
        with self._warning_once():
            inputs, deck, files, sources = self._freeze(out, None if flat else resumed or out)

        measured = replace(self.wanted, kept=None)
        shared = digest(simulator.name, simulator.version, METRICS, measured, files=named_files(deck, _REPLACED))
        software = {"simulator": simulator.name, "simulator_version": simulator.version}
        software["windloop_version"] = metadata.version("windloop")
        wirings = {id(staging.wiring): copy(staging.wiring) for staging in self._stagings.values()}
        for wiring in wirings.values():
            wiring.deck = deck
        jobs, folders = [], dict[tuple[str, str], Path]()
        for condition in self.conditions:
            file, speed = files[_wind_key(condition)], self._speeds[condition.wind]
            maker = "TurbSim" if condition.wind.seeded and file.turbsim else "windloop" if file.source else "file"
            for label in self.wirings:
                staging = self._stagings[label, condition.label]
                afloat = self._offshore.edits(condition, speed, self._afloat(staging.start))
                airfoils = self._airfoil_edits(condition)
                edits = merged(staging.edits, afloat, airfoils, self._lag.edits(label), self._output_edits)
                event = condition.event, condition.event_time, staging.how
                # A wind file's name holds the digest of its contents, or of its recipe.
                setting = file.path.name, condition.time, condition.skip, staging.start, edits, event
                own, anywhere = (digest(source, *setting) for source in sources[label])
                folder = Path() if flat else Path("runs", slug(label), condition.folder)
                folder = folders.setdefault((label, own), folder) if condition.case else folder
                identity = {"controller": label, **condition.identity, "wind_speed": speed, **software}
                identity |= {"event_by": staging.how} if condition.case else {}
                identity |= self._offshore.columns(afloat)
                identity |= {"wind_source": maker, "output": (folder / deck.with_suffix(".outb").name).as_posix()}
                identity["inputs"] = digest(shared, own)
                run = wirings[id(staging.wiring)], file, staging.start, condition.time, condition.skip, simulator
                read = inputs, self._code[label], self._data[label]
                starts = self._starts[condition.wind][1:], all(self._parked)
                project = Project(self._projects[label], digest(shared, anywhere))
                jobs.append(Job(*run, out / folder, identity, *read, edits, self.wanted, *starts, project=project))
        return jobs

    def _freeze(
        self, out: Path, resumed: Path | None
    ) -> tuple[Inputs, Path, dict[object, WindFile], dict[str, tuple[str, str]]]:
        """Copy the inputs. Returns the deck's copy, the wind files, and each controller's digests: with its files
        where they are, and wherever its project may be."""
        for _ in range(_MOST_READINGS):
            inputs = Inputs.under(out)
            deck = copy_deck(Deck(self.turbine.deck.path), inputs.store / "deck", _REPLACED).path
            for path in chain(*self._code.values()):
                inputs.copy(path)
            for path, kind in chain(*(data.items() for data in self._data.values())):
                for file in tree(path) if kind == frozen.INFILE else [path]:
                    inputs.copy(file)
            distinct = {_wind_key(condition): condition for condition in self.conditions}
            turbsim = self._turbsim(resumed) if resumed else self.simulator.turbsim
            winds = {key: self._wind_file(out, condition, turbsim) for key, condition in distinct.items()}
            sources = {
                label: (wiring.digest(), portable_digest(wiring, self._projects[label]))
                for label, wiring in self.wirings.items()
            }
            if not (edited := self._edited()):
                self._digests = {path: frozen.content_digest(path) for path in self._stamps}
                return inputs, deck, winds, sources
            self._read()  # the command may have waited long for its folder
        raise WindloopError(f"{edited[0]} keeps changing. Give the command again once it has been written.")

    def _turbsim(self, out: Path) -> str | None:
        """A study keeps to the maker of its first winds, since another's field of the same seed is another wind."""
        here = self.simulator.turbsim
        made = {path.stem for path in out.glob("winds/*")} | {path.name for path in out.glob(f"{DROPPED}/*")}
        turbulent = {_wind_key(c): c for c in self.conditions if c.wind.seeded and made}.values()
        for turbsim in here, None if here else "turbsim":
            files = (self._wind_file(out, condition, turbsim) for condition in turbulent)
            if any(file.turbsim == turbsim and file.path.stem in made for file in files):
                return turbsim
        return here

    def _wind_file(self, out: Path, condition: Condition, turbsim: str | None) -> WindFile:
        """The user's own is copied now. Any other is made where it is first needed."""
        wind, seed, onset = condition.wind, condition.seed, condition.case.onset if condition.case else None
        given = self.turbine, self.study.site, seed, condition.time, out / "winds", turbsim
        turned, fine = bool(condition.yaw_error_deg), bool(condition.case)
        file = wind.order(*given, onset=onset, travelling=self._travels, turned=turned, fine=fine)
        if (path := file.path) != wind.file:
            return file
        suffix = ".bts" if path.suffix.lower() == ".bts" else ".wnd"
        own = out / "winds" / f"{wind.slug(seed)}-{digest(files=[path])[:8]}{suffix}"
        if not own.is_file() or not filecmp.cmp(own, path, shallow=False):
            with atomic(own) as scratch:
                shutil.copyfile(path, scratch)
        return WindFile(own)

    def _edited(self) -> list[Path]:
        return [path for path, stamp in self._stamps.items() if frozen.changed_at(path) != stamp]

    def edited(self, results: Iterable[RunResult] = ()) -> list[Path]:
        """The study's inputs, and the files that these runs read, that are no longer as they were."""
        read = {(Path(name), then) for result in results for name, then in result.read.items()}
        read |= {(path, self._digests[path]) for path in self._edited()}
        return sorted({path for path, then in read if frozen.content_digest(path) != then})


def _parked(rotor: Deck) -> bool:
    """Feathered, or at rest and locked or braked."""
    elastodyn, servodyn = rotor.elastodyn, rotor.servodyn
    pitches = [elastodyn.number(f"BlPitch({k + 1})") for k in range(elastodyn.integer("NumBl"))]
    braked = servodyn.integer("HSSBrMode") == 1 and servodyn.number("THSSBrDp") <= 0
    held = not elastodyn.number("RotSpeed") and (braked or not elastodyn.flag("GenDOF"))
    return held or median_high(pitches) > _FEATHERED


def _tower_frequency(turbine: Turbine) -> float | None:
    """In Hz. None if several rotors stand on a structure that windloop cannot model."""
    if len(turbine.deck.rotors) == 1 or turbine.deck.elastodyn.flag("TwFADOF1"):
        return float(turbine.tower.natural_modes()[0][0]) / math.tau
    try:
        return float(Frame(turbine).natural_modes()[0][0]) / math.tau
    except WindloopError:
        return None


def _wind_key(condition: Condition) -> object:
    """What its wind file depends on."""
    onset = condition.case and condition.case.onset
    return condition.wind, condition.seed, condition.time, onset, bool(condition.yaw_error_deg)


def _stamps(paths: Iterable[StrPath]) -> dict[Path, int]:
    return {Path(path).absolute(): frozen.changed_at(Path(path)) for path in paths}
