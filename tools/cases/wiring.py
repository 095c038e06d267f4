"""``attach``: a copy of a deck whose ServoDyn calls the chosen controller."""

import math
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import tomli_w

from windloop.bridge import Case, config
from windloop.bridge.auxiliary import SWITCHES
from windloop.bridge.controller import Law
from windloop.bridge.errors import WindloopError, explain
from windloop.bridge.files import StrPath, read_bytes, write_atomic
from windloop.bridge.generator import TURBINE_FILE
from windloop.bridge.library import install_library, shared_python
from windloop.bridge.settings import build, fields
from windloop.controllers import rosco
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.averaged import find_model
from windloop.controllers.turbine.ratings import as_turbine_file, read_ratings
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.fast_farm import Farm, is_farm
from windloop.openfast_cases.rosco_input import is_rosco_input, own_input
from windloop.tools.checks.findings import Check, error, warning
from windloop.tools.checks.modules import fatal, lacking
from windloop.tools.checks.switches import overruling

from . import rosco_case
from .actuators import declared, hand_over, without_effect, yaw_by_torque
from .contestant import ROSCO_NAMES, Contestant
from .copying import CONTROLLER_KEYS, WIND_KEYS, copy_deck, named_files, readable
from .edits import keeping_edits
from .fingerprint import digest
from .lidar import check_lidar, switch_on_lidar
from .output_folder import claim
from .seating import Seating

CONFIG_NAME = "windloop.toml"
WRAP_IT = (
    "Run it through Python: -c windloop.controllers.rosco:Rosco, "
    "or -c windloop.bridge:Discon --set library=FILE --set infile=FILE."
)
_SIMULINK_INPUT = "discon.in"
_OWN_TURBINE = f'turbine = "{TURBINE_FILE}"'.encode()
_ONLY_IN_OPENFAST = {"airfoil", "cables", "dampers"}
_MODE_SHAPES = 3  # WrVTK
_ALONE = Seating()
# A study wires one turbine to each of its controllers, and should hear of the deck's faults once.
_SAID: WeakKeyDictionary[Turbine, set[object]] = WeakKeyDictionary()


def attach(
    case: StrPath,
    controller: str | Contestant,
    out: StrPath,
    *,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    record: bool = False,
    dispatcher: str | Contestant | None = None,
) -> Path:
    """Write a wired copy of ``case`` into ``out``, and return its ``.fst`` file. Plain ``openfast`` runs it.

    ``case`` may be FAST.Farm's ``.fstf`` file, whose turbines go into the folders ``T1``, ``T2`` and so on.
    A ``Coordinator`` controls all of a farm's turbines or a deck's rotors. Any other controller is made once for each,
    and a ``dispatcher`` may then change their settings during the run.
    With ``record``, every run of the copy saves what ``replay`` needs.

    Examples:
        >>> from windloop.openfast_cases import NREL5MW
        >>> attach(NREL5MW, "collective-mpc", "wired", settings={"tower_weight": 2}).name
        'NREL-5MW.fst'
    """
    contestant = Contestant.parse(controller, settings)
    over = None if dispatcher is None else Contestant.parse(dispatcher)
    farm = Farm(case) if is_farm(case) else None
    decks: list[StrPath] = [*farm.decks] if farm else [case]
    turbines = {deck: Turbine(deck, turbine) for deck in dict.fromkeys(decks)}
    wirings = [
        Wiring(turbines[deck], contestant, model, record=record, seating=Seating(over, farm, number))
        for number, deck in enumerate(decks, 1)
    ]
    if wirings[0].library is None:
        shared_python()  # fail before anything is written
    if Path(out).resolve() == (farm.path if farm else wirings[0].deck).parent.resolve():
        raise WindloopError(f"{out} is the deck's own folder. Give --out another one.")
    with claim(Path(out), command="attach") as folder, keeping_edits(folder):
        if not farm:
            return _save(wirings[0], folder)
        if simulink := wirings[0].files.get(_SIMULINK_INPUT):
            write_atomic(folder / _SIMULINK_INPUT, simulink)
        # A turbine gets its wind from the farm, whatever its own InflowWind names.
        return farm.save(folder, [_save(wiring, folder / f"T{n}", WIND_KEYS) for n, wiring in enumerate(wirings, 1)])


def _save(wiring: "Wiring", folder: Path, unused: Collection[str] = ()) -> Path:
    deck = wiring.write(folder, unused=unused)
    deck.save()
    if rosco.INPUT_NAME in wiring.files:
        rosco_case.anchor(deck.path.parent)
    return deck.path


@dataclass(frozen=True)
class _LibrarySettings:
    infile: Path | None = None
    procedure: str = "DISCON"


class Wiring:
    """A controller, checked against a turbine. It holds plain data, so it can be sent to another machine.

    It warns of what overrules the controller, and refuses what OpenFAST would, unless ``openfast`` is false.
    ``duration`` is the length of a study's runs. Without it the deck is to run as it is, to TMax.
    """

    def __init__(
        self,
        turbine: Turbine,
        contestant: Contestant,
        model: StrPath | None = None,
        *,
        lidar: bool = False,
        duration: float | None = None,
        openfast: bool = True,
        record: bool = False,
        seating: Seating = _ALONE,
    ) -> None:
        deck = turbine.deck
        if seating.farm and len(deck.rotors) > 1:
            raise WindloopError(
                f"{deck.fst.where('NRotors')}: FAST.Farm takes a turbine's wake from its first rotor alone. "
                "Give each rotor a deck of its own."
            )
        if deck.fst.integer("CompServo") != 1 and not os.path.isfile(deck.fst.resolve(deck.fst.text("ServoFile"))):
            raise WindloopError(f"{deck.fst.where('ServoFile')}: a controller needs a ServoDyn file. Name one.")
        deck.check_files()
        self.deck, self.procedure, self.lidar = deck.path, "DISCON", lidar
        self._first = seating.number == 1
        self.actuators: tuple[str, ...] = ()
        self._found: list[Check] = []
        self.library: Path | None = None  # another maker's; ours is copied into the case
        self.infile = Path(CONFIG_NAME)  # relative to the wired case, or absolute
        self._infiles: dict[int, Path] = {}  # of the rotors that have another
        self.files: dict[str, bytes] = {}  # to write beside the wired case
        self.sources: list[Path] = []  # used where they lie
        self.table: dict[str, Any] = {"controller": contestant.controller, "settings": dict(contestant.settings)}
        self.switches: dict[str, float] = {"PCMode": 5, "VSContrl": 5, "Ptch_Cntrl": 1}
        cls = None if contestant.controller in ROSCO_NAMES or contestant.library else contestant.load()
        self.rotors, self.coordinated = len(deck.rotors), bool(seating.leader(contestant, cls))
        _report(turbine, lacking(deck, measured=duration is not None, modelled=bool(cls and cls.needs_turbine)))
        self.limits = turbine.ratings.limits_table.given() if turbine.file else _limits_in(deck)
        self._deck_rate = _rate_of_rosco(deck) if contestant.library else math.inf
        if cls:
            self._use_python(turbine, cls, contestant, model, seating)
        elif library := contestant.library:
            self._use_library(deck, library, contestant)
        else:
            self.library, self.infile = rosco.rosco_library(), Path(rosco.INPUT_NAME)
            self._add_rosco_input(deck, contestant.controller == "rosco-tuned", contestant.settings, self.library)
        if not cls and turbine.file and turbine.ratings.generator_lag:
            raise WindloopError(
                f"{turbine.file}: {contestant.label} would run without generator_lag, since the simulator calls that "
                f"library itself. {WRAP_IT} Or take generator_lag out."
            )
        self.record = record and cls is not None
        if record and not self.record:
            warnings.warn(
                f"{contestant.label} is not recorded, since the simulator calls that library itself. {WRAP_IT}",
                stacklevel=2,
            )
        if duration is not None:
            deck.fst.file("InflowFile")  # a run sets its own wind, even if the deck has none
        if self.lidar:
            self._found += _one_lidar(deck, seating.farm)
            check_lidar(deck, inflow_on=duration is not None or deck.fst.integer("CompInflow") == 1)

        # The edits are tried on the original, in memory, so that what is found has the user's file and line.
        trial = Deck(self.deck)
        self._openfast, self._tried = openfast, set[str]()
        if not openfast and (lacks := sorted(_ONLY_IN_OPENFAST.intersection(self.actuators))):
            raise WindloopError(
                f"{contestant.label} commands {lacks[0]}, which the built-in simulator lacks. Use OpenFAST."
            )
        if seating.farm:
            trial.fst.set("TMax", seating.farm.end)
        self._found += self._set_switches(trial)
        for rotor in trial.rotors:
            for key in CONTROLLER_KEYS:
                rotor.servodyn.row(key)
            self._found += fatal(rotor, duration) if openfast else []
            self._found += overruling(rotor, duration, yaw_by_torque="yaw_torque" in self.actuators)
            self._found += without_effect(rotor, self.actuators)
        _report(turbine, self._found)

    def check_edits(self, servodyn: Mapping[str, Any], duration: float) -> None:
        """Refuse a run's further edits to ServoDyn, such as an event's, if OpenFAST would."""
        if not self._openfast or (key := repr((servodyn, duration))) in self._tried:
            return
        self._set_switches(trial := Deck(self.deck))
        for rotor in trial.rotors:
            for name, value in servodyn.items():
                rotor.servodyn.set(name, value)
            for check in fatal(rotor, duration):
                raise WindloopError(check.message)
        self._tried.add(key)

    def _set_switches(self, deck: Deck) -> list[Check]:
        """Returns what the user should know of the edits."""
        fst, notes = deck.fst, []
        fst.set("CompServo", 1)
        if fst.text("AbortLevel").upper() == "WARNING":
            notes.append(
                warning(fst, "AbortLevel", "a controller's warning would end the run", 'The copy has "SEVERE"')
            )
            fst.set("AbortLevel", "SEVERE")
        if fst.flag("Linearize"):
            notes.append(warning(fst, "Linearize", "OpenFAST would refuse a controller", "The copy has False"))
            fst.set("Linearize", False)
            if fst.integer("WrVTK") == _MODE_SHAPES:
                fst.set("WrVTK", 0)
        for rotor in deck.rotors:
            if rotor.servodyn.integer("PCMode") == 0:  # TPCOn was unused, so its value means nothing
                rotor.servodyn.set("TPCOn", 0)
            for key, value in self.switches.items():
                rotor.servodyn.set(key, value)
            notes += hand_over(rotor, self.actuators)
        return notes

    def _use_python(
        self, turbine: Turbine, cls: type[Law], contestant: Contestant, model: StrPath | None, seating: Seating
    ) -> None:
        if fields(cls).get("lidar") is bool:
            if self.lidar:
                contestant = replace(contestant, settings={"lidar": True, **contestant.settings})
            self.lidar |= contestant.settings.get("lidar", getattr(cls, "lidar", False)) is True
        self.table, self.sources = contestant.config() | {"limits": self.limits}, contestant.sources()
        self.actuators = declared(cls)
        self._found += yaw_by_torque(cls)
        ratings = turbine.file
        if cls.needs_turbine:
            self.limits = self.table["limits"] = turbine.ratings.limits_table.given()
            ratings = turbine.ratings_file
        if cls.needs_model:
            model = find_model(turbine, model)[0]
        _check_case(turbine, cls, Case(self.deck, ratings, Path(model) if model else None))
        if issubclass(cls, rosco.Rosco):
            own = contestant.settings.get("library") or getattr(cls, "library", None)
            wrapped = contestant.folder / own if own else rosco.rosco_library()
            if "infile" in contestant.settings:
                self._check_rosco_input(turbine.deck, contestant.folder / str(contestant.settings["infile"]), wrapped)
            else:
                self._add_rosco_input(turbine.deck, False, {}, None if own else wrapped)
        case = {"deck": self.deck.name}
        if ratings:
            case["turbine"], self.files[TURBINE_FILE] = TURBINE_FILE, as_turbine_file(ratings, turbine.deck)
        if model:
            case["model"], self.files["model.npz"] = "model.npz", read_bytes(Path(model))
        rotors = turbine.deck.rotors
        for number, (rotor, seat) in enumerate(
            zip(rotors, seating.tables(contestant, cls, len(rotors)), strict=True), 1
        ):
            table = {"format": config.FORMAT, **self.table, "case": case, **seat}
            if ratings:
                read_ratings(ratings, rotor)  # one turbine file must fit every rotor
            else:
                table["limits"] = _limits_in(rotor)
            self._infiles |= {number: _numbered(self.infile, number)} if number > 1 else {}
            self.files[_numbered(self.infile, number).name] = tomli_w.dumps(table).encode()

    def _use_library(self, deck: Deck, library: Path, contestant: Contestant) -> None:
        settings = build(_LibrarySettings, contestant.settings, f"settings of {library.name}", contestant.folder)
        self.library, self.procedure = library, settings.procedure
        self.infile = (settings.infile or deck.servodyn.resolve(deck.servodyn.text("DLL_InFile"))).absolute()
        if settings.infile or os.path.isfile(self.infile):
            self.sources = named_files(self.infile)
        for number, rotor in enumerate([] if settings.infile else deck.rotors, 1):
            if (own := rotor.servodyn.resolve(rotor.servodyn.text("DLL_InFile")).absolute()) != self.infile:
                self._infiles[number] = own
                self.sources += named_files(own) if os.path.isfile(own) else []
        # Such a library may well write only the collective record, so the deck's choice stands.
        if b"ROSCO" not in (code := read_bytes(library)):
            self.switches["Ptch_Cntrl"] = deck.servodyn.integer("Ptch_Cntrl")
            if f"{_SIMULINK_INPUT}\0".encode() in code:
                self._add_simulink_input(deck, library, settings.infile)
        elif not settings.infile:
            deck.servodyn.file("DLL_InFile")  # ROSCO cannot start without it
        self._check_rosco_input(deck, self.infile, library if b"ROSCO" in code else None)

    def _add_simulink_input(self, deck: Deck, library: Path, given: Path | None) -> None:
        """Libraries from Simulink's usual template open this name in the working folder, and run on without it."""
        own = [self.infile] * (self.infile.name.lower() == _SIMULINK_INPUT)
        if found := given or next(filter(os.path.isfile, [*own, deck.path.with_name(_SIMULINK_INPUT)]), None):
            self.files[_SIMULINK_INPUT] = read_bytes(found)
        else:
            message = f"{library} opens {_SIMULINK_INPUT}, and there is none beside {deck.path}."
            self._found.append(Check("warning", f"{message} If it needs one, write {library.name}[infile=FILE]."))

    def _check_rosco_input(self, deck: Deck, path: Path, library: Path | None) -> None:
        if is_rosco_input(path):
            file = rosco.RoscoInput(path)
            self._found += [*rosco_case.left_in_place(file, deck), *rosco_case.ignored(file, deck)]
            if library:
                self._found += rosco_case.refusals(library, file, deck.controller_step)

    def _add_rosco_input(self, deck: Deck, tuned: bool, settings: Mapping[str, Any], installed: Path | None) -> None:
        """``installed`` is None for a library of the user's own, whose version the input is taken to fit."""
        file = rosco.RoscoInput(rosco.find_input(deck))
        for rotor in deck.rotors[1:]:
            if (own := own_input(rotor)) and own != file.path:
                effect = f"one rotor's input is not {file.path.name}, which -c rosco gives to all"
                self._found.append(error(rotor.servodyn, "DLL_InFile", effect, "To keep each, give -c its library"))
        file.set("LoggingLevel", 0)  # its text logs are larger than the run's whole output
        if installed:
            file.upgrade()
        if tuned:
            rosco.tune(file, deck)
        file.update(settings)
        files, notes = rosco_case.carry(file, deck)
        self.files |= files
        self.actuators += rosco_case.asked_for(file, settings)
        self._found += [*notes, *rosco_case.ignored(file, deck, self.actuators)]
        if installed:
            file.check()
            self._found += rosco_case.refusals(installed, file, deck.controller_step, files)

    @property
    def pitch_rate_limit_deg(self) -> float:
        return self.limits.get("max_pitch_rate_deg", self._deck_rate)

    @property
    def configs(self) -> list[str]:
        """The names among ``files`` of the rotors' configurations. A compiled controller has none."""
        names = (_numbered(Path(CONFIG_NAME), number).name for number in range(1, self.rotors + 1))
        return [name for name in names if name in self.files]

    def digest(self) -> str:
        compiled = [self.library] if self.library else []
        switches = self.switches | {key: value for name in self.actuators for key, value in SWITCHES[name].items()}
        switches = switches | ({"lidar": 1} if self.lidar else {})
        return digest(self.files, switches, self.procedure, self.limits, files=[*self.sources, *compiled])

    def write(self, folder: Path, *, unused: Collection[str] = (), embed: bool = True, frozen: bool = False) -> Deck:
        """Copy and wire the deck. The edits to it are left unsaved, so that the caller can add more."""
        deck = copy_deck(Deck(self.deck), folder, (*CONTROLLER_KEYS, *unused), frozen=frozen)
        earlier = folder / CONFIG_NAME
        if TURBINE_FILE not in self.files and earlier.is_file() and _OWN_TURBINE in read_bytes(earlier):
            (folder / TURBINE_FILE).unlink(missing_ok=True)  # the bridge would find it beside the deck
        for name, content in self.files.items():
            # Recording changes no result, so it stays out of ``files`` and their digest.
            write_atomic(folder / name, b"record = true\n" * (self.record and name in self.configs) + content)
        library = self.library or Path(install_library(folder, embed=embed).name)
        _separate_servodyn_files(deck)
        for number, rotor in enumerate(deck.rotors, 1):
            servodyn = rotor.servodyn
            up = Path(*[".."] * len(servodyn.path.parent.relative_to(folder).parts))
            if self.library and (number > 1 or not self._first):
                # A compiled controller keeps its state in globals, so each rotor needs a file of its own. The first
                # has the original, and loading that brings in the libraries that it finds relative to itself.
                library = _numbered(Path(readable(self.library.name)), number)
                write_atomic(folder / library, read_bytes(self.library))
            servodyn.set("DLL_FileName", up / library)
            servodyn.set("DLL_InFile", up / self._infiles.get(number, self.infile))
            if servodyn.text("DLL_ProcName") != self.procedure:
                servodyn.set("DLL_ProcName", self.procedure)
        self._set_switches(deck)
        if self.lidar:
            switch_on_lidar(deck)
        return deck


def _report(turbine: Turbine, checks: Iterable[Check]) -> None:
    checks, said = list(checks), _SAID.setdefault(turbine, set())
    if errors := [check.message for check in checks if check.level == "error"]:
        raise WindloopError("\n".join(dict.fromkeys(errors)))
    for check in checks:
        if check not in said:
            said.add(check)
            warnings.warn(check.message, stacklevel=4)


def _one_lidar(deck: Deck, farm: Farm | None) -> Iterator[Check]:
    if farm:
        yield Check("error", f"{farm.path}: FAST.Farm gives a turbine no wind for a lidar to see. Do without one.")
    elif len(deck.rotors) > 1:
        yield error(deck.fst, "NRotors", "OpenFAST gives every rotor the readings of rotor 1's lidar", "Do without one")


def _check_case(turbine: Turbine, cls: type[Law], case: Case) -> None:
    said = _SAID.setdefault(turbine, set())
    if (cls, case) not in said:
        try:
            cls.check_case(case)
        except Exception as error:  # it may be a user's code
            raise WindloopError(explain(error)) from None
        said.add((cls, case))


def _numbered(path: Path, number: int) -> Path:
    return path if number == 1 else path.with_suffix(f".{number}{path.suffix}")


def _separate_servodyn_files(deck: Deck) -> None:
    """Rotors may share a ServoDyn file, but each must name a configuration of its own."""
    paths = [rotor.servodyn.path for rotor in deck.rotors]
    taken = set(paths)
    for i, rotor in enumerate(deck.rotors):
        if paths[i] in paths[:i]:
            free = next(path for n in count(i + 1) if (path := _numbered(paths[i], n)) not in taken)
            taken.add(free)
            rotor.split_servodyn(free.name)


def _rate_of_rosco(deck: Deck) -> float:
    """The pitch rate limit in the deck's input for ROSCO, in deg/s."""
    file = rosco.RoscoInput(path) if (path := own_input(deck)) else None
    return math.degrees(file.numbers("PC_MaxRat")[0]) if file and "PC_MaxRat" in file else math.inf


def _limits_in(deck: Deck) -> dict[str, float]:
    """ServoDyn's own pitch limits. Most decks leave them at zero, which means that they are not given."""
    low, high, rate = (deck.servodyn.number(key, 0) for key in ("Ptch_Min", "Ptch_Max", "PtchRate_Max"))
    limits = {"min_pitch_deg": low, "max_pitch_deg": high} if high > low else {}
    return limits | ({"max_pitch_rate_deg": rate} if rate > 0 else {})
