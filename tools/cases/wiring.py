"""``attach``: a copy of a deck whose ServoDyn calls the chosen controller."""

import math
import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from windloop.bridge import Coordinator, config
from windloop.bridge.auxiliary import SWITCHES
from windloop.bridge.errors import WindloopError, suggest
from windloop.bridge.files import StrPath, read_bytes, write_atomic
from windloop.bridge.library import install_library, shared_python
from windloop.bridge.settings import build, fields
from windloop.controllers import rosco
from windloop.controllers.models.averaged import find_model
from windloop.controllers.models.ratings import as_turbine_file, read_ratings
from windloop.controllers.models.turbine import Turbine
from windloop.openfast_cases.deck import Deck

from .contestant import ROSCO_NAMES, Contestant
from .copying import CONTROLLER_KEYS, copy_deck, named_files, readable
from .doctor import check_switches
from .edits import keeping_edits
from .fingerprint import digest
from .lidar import check_lidar, switch_on_lidar
from .output_folder import claim

CONFIG_NAME = "windloop.toml"


def attach(
    case: StrPath,
    controller: str | Contestant,
    out: StrPath,
    *,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
) -> Path:
    """Write a wired copy of ``case`` into ``out``, and return its ``.fst`` file. Plain ``openfast`` runs it.

    With ``NRotors`` above 1, a ``Coordinator`` flies all rotors, or each gets a ``Controller`` of its own.
    """
    wiring = Wiring(Turbine(case, turbine), Contestant.parse(controller, settings), model, several_rotors=True)
    if wiring.library is None:
        shared_python()  # fail before anything is written
    if Path(out).resolve() == wiring.deck.parent.resolve():
        raise WindloopError(f"{out} is the deck's own folder. Give --out another one.")
    with claim(Path(out)) as folder, keeping_edits(folder):
        deck = wiring.write(folder)
        deck.save()
    for rotor in deck.rotors:
        for check in check_switches(rotor):
            if check.level != "ok":
                warnings.warn(check.message, stacklevel=2)
    return deck.path


@dataclass(frozen=True)
class _LibrarySettings:
    infile: Path | None = None
    procedure: str = "DISCON"


class Wiring:
    """A controller, checked against a turbine. It holds plain data, so it can be sent to another machine."""

    def __init__(
        self,
        turbine: Turbine,
        contestant: Contestant,
        model: StrPath | None = None,
        *,
        several_rotors: bool = False,
        lidar: bool = False,
        duration: float | None = None,
    ) -> None:
        deck = turbine.deck
        if len(deck.rotors) > 1:
            found = f"{deck.fst.where('NRotors')}: NRotors is {len(deck.rotors)}"
            if not several_rotors:
                raise WindloopError(f"{found}, and a run measures one rotor. Use `windloop attach`, then openfast.")
            if contestant.controller in ROSCO_NAMES or contestant.library:
                raise WindloopError(
                    f"{found}, and the rotors would share the state of one compiled library. "
                    "Attach a class derived from windloop.bridge.Discon, which loads a copy for each."
                )
        if deck.fst.integer("CompServo") != 1 and not os.path.isfile(deck.fst.resolve(deck.fst.text("ServoFile"))):
            raise WindloopError(f"{deck.fst.where('ServoFile')}: a controller needs a ServoDyn file. Name one.")
        deck.check_files()
        self.deck, self.procedure, self.lidar = deck.path, "DISCON", lidar
        self.needs_ratings = False
        self.library: Path | None = None  # another maker's; ours is copied into the case
        self.infile = Path(CONFIG_NAME)  # relative to the wired case, or absolute
        self.files: dict[str, bytes] = {}  # to write beside the wired case
        self.sources: list[Path] = []  # used where they lie
        self.table: dict[str, Any] = {"controller": contestant.controller, "settings": dict(contestant.settings)}
        self.switches: dict[str, float] = {"PCMode": 5, "VSContrl": 5, "Ptch_Cntrl": 1}
        self.limits = turbine.ratings.limits_table.given() if turbine.file else _limits_in(deck)
        if contestant.controller in ROSCO_NAMES:
            self.library, self.infile = rosco.rosco_library(), Path(rosco.INPUT_NAME)
            self._add_rosco_input(deck, contestant.controller == "rosco-tuned", contestant.settings)
        elif library := contestant.library:
            self._use_library(deck, library, contestant)
        else:
            self._use_python(turbine, contestant, model)
        if self.lidar:
            check_lidar(deck)
        for rotor in deck.rotors:
            for key in (*self._switches_for(rotor), *CONTROLLER_KEYS):
                rotor.servodyn.row(key)

    def _switches_for(self, rotor: Deck) -> dict[str, float]:
        # With pitch control off TPCOn was unused, so its value means nothing.
        return self.switches | ({"TPCOn": 0} if rotor.servodyn.integer("PCMode") == 0 else {})

    def _use_python(self, turbine: Turbine, contestant: Contestant, model: StrPath | None) -> None:
        cls = contestant.load()
        if fields(cls).get("lidar") is bool:
            if self.lidar:
                contestant = replace(contestant, settings={"lidar": True, **contestant.settings})
            self.lidar |= contestant.settings.get("lidar", getattr(cls, "lidar", False)) is True
        self.table, self.sources = contestant.config() | {"limits": self.limits}, contestant.sources()
        for name in cls.actuators:
            if name not in SWITCHES:
                raise WindloopError(f"{cls.__name__}.actuators: unknown '{name}'. {suggest(name, SWITCHES)}")
            self.switches |= SWITCHES[name]
        ratings = turbine.file
        if cls.needs_turbine:
            self.limits = self.table["limits"] = turbine.ratings.limits_table.given()
            ratings, self.needs_ratings = turbine.ratings_file, True
        if cls.needs_model:
            model = find_model(turbine, model)[0]
        if issubclass(cls, rosco.Rosco) and "infile" not in contestant.settings:
            self._add_rosco_input(turbine.deck, False, {})
        case = {"deck": self.deck.name}
        if ratings:
            case["turbine"], self.files["turbine.toml"] = "turbine.toml", as_turbine_file(ratings, turbine.deck)
        if model:
            case["model"], self.files["model.npz"] = "model.npz", read_bytes(Path(model))
        rotors = turbine.deck.rotors
        for number, rotor in enumerate(rotors, 1):
            table = {"format": config.FORMAT, **self.table, "case": case}
            if ratings:
                read_ratings(ratings, rotor)  # one turbine file must fit every rotor
            else:
                table["limits"] = _limits_in(rotor)
            if issubclass(cls, Coordinator):
                table["group"] = {"size": len(rotors), "member": number}
            self.files[_numbered(Path(CONFIG_NAME), number).name] = tomli_w.dumps(table).encode()

    def _use_library(self, deck: Deck, library: Path, contestant: Contestant) -> None:
        settings = build(_LibrarySettings, contestant.settings, f"settings of {library.name}", contestant.folder)
        self.library, self.procedure = library, settings.procedure
        self.infile = (settings.infile or deck.servodyn.resolve(deck.servodyn.text("DLL_InFile"))).absolute()
        if settings.infile or os.path.isfile(self.infile):
            self.sources = named_files(self.infile)
        # Such a library may well write only the collective record, so the deck's choice stands.
        if b"ROSCO" not in read_bytes(library):
            self.switches["Ptch_Cntrl"] = deck.servodyn.integer("Ptch_Cntrl")

    def _add_rosco_input(self, deck: Deck, tuned: bool, settings: Mapping[str, Any]) -> None:
        file = rosco.RoscoInput(rosco.find_input(deck))
        file.set("LoggingLevel", 0)  # its text logs are larger than the run's whole output
        if tuned:
            rosco.tune(file)
        file.update(settings)
        for key, path in file.named_files().items():
            name, content = f"rosco/{readable(path.name)}", read_bytes(path)
            if self.files.get(name, content) != content:  # a namesake from another folder
                name = f"rosco/{key}-{readable(path.name)}"
            self.files[name] = content
            file.set(key, name)
        self.files[rosco.INPUT_NAME] = file.text.encode()

    @property
    def pitch_rate_limit_deg(self) -> float:
        return self.limits.get("max_pitch_rate_deg", math.inf)

    def digest(self) -> str:
        compiled = [self.library] if self.library else []
        switches = self.switches | ({"lidar": 1} if self.lidar else {})
        return digest(self.files, switches, self.procedure, self.limits, files=[*self.sources, *compiled])

    def write(self, folder: Path, *, unused: Collection[str] = (), embed: bool = True) -> Deck:
        """Copy and wire the deck. The edits to it are left unsaved, so that the caller can add more."""
        deck = copy_deck(Deck(self.deck), folder, (*CONTROLLER_KEYS, *unused))
        for name, content in self.files.items():
            write_atomic(folder / name, content)
        library = self.library or Path(install_library(folder, embed=embed).name)
        _separate_servodyn_files(deck)
        for number, rotor in enumerate(deck.rotors, 1):
            servodyn = rotor.servodyn
            up = Path(*[".."] * len(servodyn.path.parent.relative_to(folder).parts))
            servodyn.set("DLL_FileName", up / library)
            servodyn.set("DLL_InFile", up / _numbered(self.infile, number))
            if servodyn.text("DLL_ProcName") != self.procedure:
                servodyn.set("DLL_ProcName", self.procedure)
            for key, value in self._switches_for(rotor).items():
                servodyn.set(key, value)
            if "YCMode" in self.switches:
                rotor.elastodyn.set("YawDOF", True)
        deck.fst.set("CompServo", 1)
        if self.lidar:
            switch_on_lidar(deck)
        return deck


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


def _limits_in(deck: Deck) -> dict[str, float]:
    """ServoDyn's own pitch limits. Most decks leave them at zero, which means that they are not given."""
    low, high, rate = (deck.servodyn.number(key, 0) for key in ("Ptch_Min", "Ptch_Max", "PtchRate_Max"))
    limits = {"min_pitch_deg": low, "max_pitch_deg": high} if high > low else {}
    return limits | ({"max_pitch_rate_deg": rate} if rate > 0 else {})
