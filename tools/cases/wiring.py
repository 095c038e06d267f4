"""A controller as a deck calls it: what all kinds share, and the writing of a wired copy.

The adapters (``PythonWiring``, ``RoscoWiring``, ``LibraryWiring``) add what differs, and ``attaching.wire`` picks one.
"""

import math
import os
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, Self

import tomli_w

from windloop.bridge.auxiliary import SWITCHES
from windloop.bridge.files import StrPath, read_bytes, write_atomic
from windloop.bridge.formats import CONFIGURATION
from windloop.bridge.generator import TURBINE_FILE
from windloop.bridge.library import install_library
from windloop.bridge.sensors import Sensor, Sensors
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import INPUT_NAME, RoscoInput
from windloop.tools.checks.findings import Check, report, warning
from windloop.tools.checks.modules import fatal

from . import rosco_case
from .actuators import hand_over
from .contestant import Contestant
from .copying import CONTROLLER_KEYS, copy_deck, readable
from .fingerprint import digest
from .grouping import Grouping
from .lidar import switch_on_lidar
from .outputs import Edits, apply_edits

CONFIG_NAME = "windloop.toml"
RATE_LIMIT = "max_pitch_rate_deg"
_OWN_TURBINE = f'turbine = "{TURBINE_FILE}"'.encode()
_MODE_SHAPES = 3  # WrVTK


@dataclass(frozen=True)
class Request:
    """What to wire. ``duration`` is the length of a study's runs. Without it the deck is to run as it is, to TMax."""

    turbine: Turbine
    contestant: Contestant
    model: StrPath | None = None
    _: KW_ONLY
    lidar: bool = False
    record: bool = False
    sensors: Sensors | None = None
    duration: float | None = None
    openfast: bool = True
    grouping: Grouping = field(default_factory=Grouping)
    design: Turbine | None = None

    @property
    def modelled(self) -> Turbine:
        """The one that the controller is designed for. ``turbine`` is flown."""
        return self.design or self.turbine

    @property
    def limits(self) -> dict[str, float]:
        return self.modelled.ratings.limits_table.given() if self.modelled.file else limits_in(self.modelled.deck)


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """A controller, checked against a turbine. It holds plain data, so it can be sent to another machine."""

    deck: Path
    table: dict[str, Any]
    """The controller and the settings that were given, as a controller file holds them."""
    limits: dict[str, float]
    infiles: tuple[Path, ...]
    """Each rotor's DLL_InFile: relative to the wired case, or absolute."""
    library: Path | None = None
    """Another maker's. Ours is copied into the case."""
    procedure: str = "DISCON"
    pitch_control: int = 1
    """ServoDyn's Ptch_Cntrl."""
    actuators: tuple[str, ...] = ()
    lidar: bool = False
    record: bool = False
    coordinated: bool = False
    number_in_farm: int = 1
    sensors: Sensors | None = None
    run_seed: int = 0
    """With the sensors' own seed and the rotor's place, it chooses their noise."""
    design: Path | None = None
    """The deck that the controller is designed for, if it is not the one that is flown."""
    design_edits: Edits = field(default_factory=dict)
    density_gain: float = 1.0
    """Turns the flown air's density into the design's."""
    carried: dict[str, bytes] = field(default_factory=dict)
    """Files to write beside the wired case as they are."""
    rosco: RoscoInput | None = None
    """The input for ROSCO that goes into the case, and so can be edited."""
    rosco_in_place: RoscoInput | None = None
    """One that is used where it lies."""
    sources: tuple[Path, ...] = ()
    """Its code and inputs that are used where they lie."""
    data: dict[Path, str] = field(default_factory=dict)
    """The files that its settings or code name. They count for a stored result as any other that the run read."""
    unseen: bool = False
    """Whether it has compiled code that may read files which nothing names."""
    log_rate: float = 0.0
    """About how many bytes of log and recording it writes in a simulated second."""
    findings: tuple[Check, ...] = ()

    @classmethod
    def adapt(cls, request: Request) -> Self:
        raise NotImplementedError

    @classmethod
    def time_to(cls, event: str, request: Request, feather: float, usual: float) -> float:
        """The seconds that its own "start" or "stop" takes. ``usual`` are those of the deck's."""
        return usual

    @property
    def bridged(self) -> bool:
        """Whether the simulator calls windloop's library. Another maker's is behind that only for its sensors."""
        return not self.library or bool(self._sensors)

    @property
    def _sensors(self) -> Sensors | None:
        """The simulator sends the flown air's density, which a controller may know only from a sensor of its own."""
        given = self.sensors or Sensors()
        if self.density_gain == 1 or given.air_density:
            return self.sensors
        return replace(given, air_density=Sensor(gain=self.density_gain))

    @property
    def files(self) -> dict[str, bytes]:
        """All that is written beside the wired case, by name."""
        return self.carried | ({INPUT_NAME: self.rosco.text.encode()} if self.rosco else {})

    @property
    def code(self) -> tuple[Path, ...]:
        """The files outside the case that ``digest`` covers."""
        return tuple(Path(os.path.abspath(path)) for path in (*self.sources, self.library) if path)

    @property
    def settings(self) -> dict[str, Any]:
        """Every one that windloop can see, as it applies."""
        return dict(self.table["settings"])

    @property
    def pitch_rate_limit_deg(self) -> float:
        own = (self.rosco or self.rosco_in_place) if self.library else None
        return min(self.limits.get(RATE_LIMIT, math.inf), rosco_case.rate_limit_deg(own))

    @property
    def stop_time(self) -> float | None:
        """When its own input tells it to stop."""
        timed = self.rosco and self.rosco.mode("SD_Mode") and self.rosco.mode("SD_EnableTime")
        return self.rosco.numbers("SD_Time")[0] if self.rosco and timed else None

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Nothing is read again, so the files stay as they were found."""
        return replace(self, table=self.table | {"settings": {**self.table["settings"], **settings}})

    def with_rosco(self, keys: Mapping[str, Any]) -> Self:
        assert self.rosco
        file = copy(self.rosco)
        file.update(keys)
        return replace(self, rosco=file)

    def with_rate_limit(self, deg_s: float) -> Self:
        """Unless it has one."""
        return replace(self, limits={RATE_LIMIT: deg_s} | self.limits)

    def ordered(self, event: str, time: float) -> tuple[Self, str] | None:
        """With a "start" or "stop" in the controller's own input, if that has a place for it; and that place."""
        keys = self.rosco and rosco_case.order(self.rosco, event, time, self.table["settings"])
        return (self.with_rosco(keys), f"ROSCO's {next(iter(keys))}") if keys else None

    def digest(self, spelling: Mapping[bytes, bytes] | None = None) -> str:
        """``spelling`` replaces text in its files first, such as a folder's name."""
        files = replace(self, record=False).files  # recording changes no result
        for old, new in (spelling or {}).items():
            files = {name: content.replace(old, new) for name, content in files.items()}
        switches = self.pitch_control, [SWITCHES[name] for name in self.actuators], self.lidar
        sensors = [self.sensors.table()] if self.sensors else []
        return digest(files, switches, self.procedure, sorted(self.limits.items()), *sensors, files=self.code)

    def check_edits(self, edits: Edits, duration: float) -> None:
        """Refuse the edits of a load case's event, if OpenFAST would. A load case has one rotor."""
        self.set_switches(trial := Deck(self.deck))
        apply_edits(trial, edits)
        report(fatal(trial, duration))

    def set_switches(self, deck: Deck) -> list[Check]:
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
            for key, value in {"PCMode": 5, "VSContrl": 5, "Ptch_Cntrl": self.pitch_control}.items():
                rotor.servodyn.set(key, value)
            notes += hand_over(rotor, self.actuators)
        return notes

    def write(self, folder: Path, *, unused: Collection[str] = (), embed: bool = True, frozen: bool = False) -> Deck:
        """Copy and wire the deck. The edits to it are left unsaved, so that the caller can add more."""
        deck = copy_deck(Deck(self.deck), folder, (*CONTROLLER_KEYS, *unused), frozen=frozen)
        earlier = folder / CONFIG_NAME
        if TURBINE_FILE not in self.carried and earlier.is_file() and _OWN_TURBINE in read_bytes(earlier):
            (folder / TURBINE_FILE).unlink(missing_ok=True)  # the bridge would find it beside the deck
        for name, content in self.files.items():
            write_atomic(folder / name, content)
        bridge = Path(install_library(folder, embed=embed).name) if self.bridged else Path()
        _separate_servodyn_files(deck)
        for number, rotor in enumerate(deck.rotors, 1):
            servodyn = rotor.servodyn
            up = Path(*[".."] * len(servodyn.path.parent.relative_to(folder).parts))
            library, infile, procedure = self.library or bridge, self.infiles[number - 1], self.procedure
            if self.library and (number > 1 or self.number_in_farm > 1):
                # A compiled controller keeps its state in globals, so each rotor needs a file of its own. The first
                # has the original, and loading that brings in the libraries that it finds relative to itself.
                library = numbered(Path(readable(self.library.name)), number)
                write_atomic(folder / library, read_bytes(self.library))
            if self.library and self.bridged:
                settings = {"infile": str(infile), "procedure": procedure}
                table = {"controller": str(library), "compiled": True, "settings": settings}
                library, infile, procedure = bridge, numbered(Path(CONFIG_NAME), number), Wiring.procedure
                write_atomic(folder / infile, self._configuration(table, number))
            servodyn.set("DLL_FileName", up / library)
            servodyn.set("DLL_InFile", up / infile)
            if servodyn.text("DLL_ProcName") != procedure:
                servodyn.set("DLL_ProcName", procedure)
        self.set_switches(deck)
        if self.lidar:
            switch_on_lidar(deck)
        return deck

    def _configuration(self, table: dict[str, Any], rotor: int) -> bytes:
        if sensors := self._sensors:
            seed = *sensors.seeds, self.run_seed, self.number_in_farm, rotor
            table = table | {"sensors": replace(sensors, seed=seed).table()}
        return tomli_w.dumps(CONFIGURATION.stamped(table)).encode()


@dataclass(frozen=True)
class Setup:
    """A controller with its own edits to the deck. ``event_by`` says by what means a load case's event is made."""

    wiring: Wiring
    edits: Edits = field(default_factory=dict)
    event_by: str = ""


def numbered(path: Path, number: int) -> Path:
    return path if number == 1 else path.with_suffix(f".{number}{path.suffix}")


def _separate_servodyn_files(deck: Deck) -> None:
    """Rotors may share a ServoDyn file, but each must name a configuration of its own."""
    paths = [rotor.servodyn.path for rotor in deck.rotors]
    taken = set(paths)
    for i, rotor in enumerate(deck.rotors):
        if paths[i] in paths[:i]:
            free = next(path for n in count(i + 1) if (path := numbered(paths[i], n)) not in taken)
            taken.add(free)
            rotor.split_servodyn(free.name)


def limits_in(deck: Deck) -> dict[str, float]:
    """ServoDyn's own pitch limits. Most decks leave them at zero, which means that they are not given."""
    low, high, rate = (deck.servodyn.number(key, 0) for key in ("Ptch_Min", "Ptch_Max", "PtchRate_Max"))
    limits = {"min_pitch_deg": low, "max_pitch_deg": high} if high > low else {}
    return limits | ({RATE_LIMIT: rate} if rate > 0 else {})
