"""Checking a controller against a deck, and ``attach``: a copy of the deck whose ServoDyn calls it."""

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.errors import not_utf8
from windloop.bridge.files import StrPath, write_atomic
from windloop.bridge.library import shared_python
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.fast_farm import Farm, is_farm
from windloop.tools.checks.actuators import without_effect
from windloop.tools.checks.findings import report, warning_once
from windloop.tools.checks.modules import fatal, rigid_blades
from windloop.tools.checks.switches import overruling
from windloop.tools.versions.engine import TooNew
from windloop.tools.versions.executable import Executable, find_openfast

from . import rosco_case
from .compiled_adapters import SIMULINK_INPUT, LibraryWiring, RoscoWiring
from .contestant import Contestant
from .copying import CONTROLLER_KEYS, WIND_KEYS
from .design_deck import air_density, flown_and_design
from .edits import keeping_edits
from .grouping import Grouping
from .lidar import lidar_faults
from .output_folder import claim
from .python_adapter import PythonWiring
from .sensors import IDEAL, find_sensors
from .upgrading import needed_version, upgrade_copy, version_for
from .wiring import Request, Wiring

ADAPTERS: dict[str, type[Wiring]] = {"python": PythonWiring, "rosco": RoscoWiring, "library": LibraryWiring}
_ONLY_IN_OPENFAST = {"airfoil", "cables", "dampers"}


def attach(
    case: StrPath,
    controller: str | Contestant,
    out: StrPath,
    *,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    design_for: StrPath | None = None,
    record: bool = False,
    sensors: StrPath = IDEAL,
    dispatcher: str | Contestant | None = None,
    openfast: StrPath | None = None,
) -> Path:
    """Write a wired copy of ``case`` into ``out``, and return its ``.fst`` file. Plain ``openfast`` runs it.

    ``case`` may be FAST.Farm's ``.fstf`` file, whose turbines go into the folders ``T1``, ``T2`` and so on.
    A ``Coordinator`` controls all of a farm's turbines or a deck's rotors. Any other controller is made once for each,
    and a ``dispatcher`` may then change their settings during the run.
    ``design_for`` is another deck that the controller is made for. ``turbine`` and ``model`` are then that deck's.
    With ``record``, every run of the copy saves what ``replay`` needs.
    ``sensors`` is "ideal", "field" or a sensors file.
    A deck that is older than ``openfast``, by default the one on PATH, is upgraded in the copy.

    Examples:
        >>> from windloop.openfast_cases import NREL5MW
        >>> attach(NREL5MW, "collective-mpc", "wired", settings={"tower_weight": 2}).name
        'NREL-5MW.fst'
    """
    contestant = Contestant.parse(controller, settings)
    over = None if dispatcher is None else Contestant.parse(dispatcher)
    farm = Farm(case) if is_farm(case) else None
    decks: list[StrPath] = [*farm.decks] if farm else [case]
    turbines = {deck: flown_and_design(deck, turbine, design_for, [contestant]) for deck in dict.fromkeys(decks)}
    with warning_once():
        asked = {
            deck: Request(own, contestant, model, record=record, sensors=find_sensors(sensors, own), design=design)
            for deck, (own, design) in turbines.items()
        }
        wirings = [
            wire(replace(asked[deck], grouping=Grouping(over, farm, number))) for number, deck in enumerate(decks, 1)
        ]
        versions = [_version(asked[deck].turbine.deck, None if farm else find_openfast(openfast)) for deck in decks]
    if wirings[0].bridged:
        shared_python()  # fail before anything is written
    originals = filter(None, [farm.path if farm else wirings[0].deck, wirings[0].design])
    if Path(out).resolve() in (path.parent.resolve() for path in originals):
        raise WindloopError(f"{out} is the deck's own folder. Give --out another one.")
    with claim(Path(out), command="attach") as folder, keeping_edits(folder):
        if not farm:
            return _save(wirings[0], folder, versions[0])
        if simulink := wirings[0].carried.get(SIMULINK_INPUT):
            write_atomic(folder / SIMULINK_INPUT, simulink)
        # A turbine gets its wind from the farm, whatever its own InflowWind names.
        copies = [_save(wiring, folder / f"T{n + 1}", versions[n], WIND_KEYS) for n, wiring in enumerate(wirings)]
        return farm.save(folder, copies)


def _version(deck: Deck, openfast: Executable | None) -> float | None:
    """With no executable that could run it, a deck of v5 still gets the lines that came late in that version.

    So does a farm's turbine, which must stay of the version of FAST.Farm's own input.
    """
    try:
        if openfast:
            return version_for(deck, openfast)
    except TooNew as error:  # the copy may be meant for another
        warnings.warn(str(error), stacklevel=2)
    return needed_version(deck, 5.0) if "ModCoupling" in deck.fst else None


def _save(wiring: Wiring, folder: Path, version: float | None, unused: Collection[str] = ()) -> Path:
    deck = wiring.write(folder, unused=unused)
    deck.save()
    upgrade_copy(deck, version)
    if wiring.rosco:
        rosco_case.anchor(deck.path.parent)
    return deck.path


def wire(request: Request) -> Wiring:
    """Warns of what overrules the controller, and refuses what the simulator would."""
    deck, farm, duration = request.turbine.deck, request.grouping.farm, request.duration
    if farm and len(deck.rotors) > 1:
        raise WindloopError(
            f"{deck.fst.where('NRotors')}: FAST.Farm takes a turbine's wake from its first rotor alone. "
            "Give each rotor a deck of its own."
        )
    if deck.fst.integer("CompServo") != 1 and not os.path.isfile(deck.fst.resolve(deck.fst.text("ServoFile"))):
        raise WindloopError(f"{deck.fst.where('ServoFile')}: a controller needs a ServoDyn file. Name one.")
    deck.check_files()
    try:
        wiring = ADAPTERS[request.contestant.kind].adapt(request)
        wiring.files  # noqa: B018  # a name that they cannot hold is refused before anything is written
    except UnicodeEncodeError as unwritable:
        raise not_utf8(unwritable) from None
    wiring = replace(
        wiring, lidar=wiring.lidar or request.lidar, number_in_farm=request.grouping.number, sensors=request.sensors
    )
    if design := request.design:
        wiring = replace(wiring, design=design.deck.path, density_gain=air_density(design.deck) / air_density(deck))
    found = list(wiring.findings)
    if duration is not None:
        deck.fst.file("InflowFile")  # a run sets its own wind, even if the deck has none
    if wiring.lidar:
        found += lidar_faults(deck, farm, sets_wind=duration is not None)
    if not request.openfast and (lacks := sorted(_ONLY_IN_OPENFAST.intersection(wiring.actuators))):
        raise WindloopError(
            f"{request.contestant.label} commands {lacks[0]}, which the built-in simulator lacks. Use OpenFAST."
        )

    # The edits are tried on the original, in memory, so that what is found has the user's file and line.
    trial = Deck(deck.path)
    if farm:
        trial.fst.set("TMax", farm.end)
    found += wiring.set_switches(trial)
    for rotor in trial.rotors:
        for key in CONTROLLER_KEYS:
            rotor.servodyn.row(key)
        found += fatal(rotor, duration) if request.openfast else []
        found += overruling(rotor, duration, yaw_by_torque="yaw_torque" in wiring.actuators)
        found += without_effect(rotor, wiring.actuators)
    report([*found, *rigid_blades(deck)])
    return wiring
