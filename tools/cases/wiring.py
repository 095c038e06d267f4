"""``attach``: a copy of a deck whose ServoDyn calls the chosen controller."""

import math
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from windloop.bridge import config
from windloop.bridge.auxiliary import SWITCHES
from windloop.bridge.errors import WindloopError, suggest
from windloop.bridge.files import StrPath, read_bytes, write_atomic
from windloop.bridge.library import install_library, shared_python
from windloop.controllers.models.deck import Deck
from windloop.controllers.models.turbine import Turbine

from .contestant import Contestant
from .copying import claim, copy_deck
from .doctor import check_switches
from .fingerprint import digest

CONFIG_NAME = "windloop.toml"
CONTROLLER_KEYS = ("DLL_FileName", "DLL_InFile")


def attach(
    case: StrPath,
    controller: str | Contestant,
    out: StrPath,
    *,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
) -> Path:
    """Write a wired copy of ``case`` into ``out``, and return its ``.fst`` file. Plain ``openfast`` runs it."""
    wiring = Wiring(Turbine(case, turbine), Contestant.parse(controller, settings), model)
    shared_python()  # fail before anything is written
    if Path(out).resolve() == wiring.deck.parent.resolve():
        raise WindloopError(f"{out} is the deck's own folder. Give --out another one.")
    deck = wiring.write(claim(Path(out)))
    deck.save()
    for check in check_switches(deck):
        if check.level != "ok":
            warnings.warn(check.message, stacklevel=2)
    return deck.path


class Wiring:
    """A controller, checked against a turbine. It holds plain data, so it can be sent to another machine."""

    def __init__(self, turbine: Turbine, contestant: Contestant, model: StrPath | None = None) -> None:
        self.deck, self.table, self.sources = turbine.deck.path, contestant.config(), contestant.sources()
        cls, deck = contestant.load(), turbine.deck
        self.switches: dict[str, float] = {"PCMode": 5, "VSContrl": 5, "Ptch_Cntrl": 1}
        for name in cls.actuators:
            if name not in SWITCHES:
                raise WindloopError(f"{cls.__name__}.actuators: unknown '{name}'. {suggest(name, SWITCHES)}")
            self.switches |= SWITCHES[name]
        if deck.fst.integer("CompServo") != 1 and not deck.fst.resolve(deck.fst.text("ServoFile")).is_file():
            raise WindloopError(f"{deck.fst.where('ServoFile')}: a controller needs a ServoDyn file. Name one.")
        for key in (*self.switches, *CONTROLLER_KEYS):
            deck.servodyn.row(key)
        if deck.servodyn.integer("PCMode") == 0:
            self.switches["TPCOn"] = 0  # it was unused, so its value means nothing
        if turbine.file or cls.needs_turbine:
            self.table["limits"] = turbine.ratings.limits_table.given()
        else:
            self.table["limits"] = _limits_in(deck)
        given = {"turbine": turbine.file, "model": model}
        self.files = {key: Path(path).absolute() for key, path in given.items() if path}
        for path in self.files.values():
            read_bytes(path, 1)

    @property
    def pitch_rate_limit_deg(self) -> float:
        return float(self.table["limits"].get("max_pitch_rate_deg", math.inf))

    def digest(self) -> str:
        return digest(self.table, self.switches, files=[*self.sources, *self.files.values()])

    def write(self, folder: Path, *, unused: Collection[str] = (), embed: bool = True) -> Deck:
        """Copy and wire the deck. The edits to it are left unsaved, so that the caller can add more."""
        deck = copy_deck(Deck(self.deck), folder, (*CONTROLLER_KEYS, *unused))
        case = {"deck": deck.path.name}
        for key, source in self.files.items():
            case[key] = key + source.suffix
            write_atomic(folder / case[key], read_bytes(source))
        text = tomli_w.dumps({"format": config.FORMAT, **self.table, "case": case})
        write_atomic(folder / CONFIG_NAME, text)

        servodyn = deck.servodyn
        up = Path(*[".."] * len(servodyn.path.parent.relative_to(folder).parts))
        servodyn.set("DLL_FileName", up / install_library(folder, embed=embed).name)
        servodyn.set("DLL_InFile", up / CONFIG_NAME)
        if servodyn.text("DLL_ProcName") != "DISCON":
            servodyn.set("DLL_ProcName", "DISCON")
        for key, value in self.switches.items():
            servodyn.set(key, value)
        deck.fst.set("CompServo", 1)
        return deck


def _limits_in(deck: Deck) -> dict[str, float]:
    """ServoDyn's own pitch limits. Most decks leave them at zero, which means that they are not given."""
    low, high, rate = (deck.servodyn.number(key, 0) for key in ("Ptch_Min", "Ptch_Max", "PtchRate_Max"))
    limits = {"min_pitch_deg": low, "max_pitch_deg": high} if high > low else {}
    return limits | ({"max_pitch_rate_deg": rate} if rate > 0 else {})
