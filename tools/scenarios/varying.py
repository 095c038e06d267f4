"""A variation as edits to a copy of the deck, which both simulators then read as any other."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.values import to_number
from windloop.tools.cases.copying import REPLACED, copy_deck
from windloop.tools.cases.outputs import files_of
from windloop.tools.checks.modules import AERODYN, BEAMDYN
from windloop.tools.loads.tower_base import has_stub

from .variation import Variation

_BLADE_FACTORS = {"flap_stiffness": "AdjFlSt", "edge_stiffness": "AdjEdSt", "blade_mass": "AdjBlMs"}
_OF_A_BLADE = *_BLADE_FACTORS, "pitch_offset_deg"
_OF_THE_AIR = "air_density", "lift", "drag", "pitch_offset_deg"
_FREEDOMS = {
    "tower_stiffness": ("TwFADOF1", "TwFADOF2", "TwSSDOF1", "TwSSDOF2"),
    "flap_stiffness": ("FlapDOF1", "FlapDOF2"),
    "edge_stiffness": ("EdgeDOF",),
}
# Unsteady airfoils take their forces from these constants as well as from the table.
_AIRFOIL_CONSTANTS = {"c_nalpha": "lift", "c_lalpha": "lift", "cn1": "lift", "cn2": "lift", "cd0": "drag"}


def check_variation(variation: Variation, deck: Deck) -> None:
    """Refuse one that this deck could not show."""
    for rotor in deck.rotors:
        for key, value in variation.changes.items():
            if reason := _obstacle(key, value, rotor):
                raise WindloopError(f"variation '{variation.label}' cannot change {key}: {reason}.")


def _obstacle(key: str, value: object, deck: Deck) -> str:
    fst, elastodyn, second = deck.fst, deck.elastodyn, "Fly an edited deck with --design-for instead"
    if key in _OF_A_BLADE and fst.integer("CompElast") == BEAMDYN:
        return f"{fst.where('CompElast')} gives the blades to BeamDyn. {second}"
    if key in _OF_THE_AIR and fst.integer("CompAero") != AERODYN:
        return f"{fst.where('CompAero')} does not switch AeroDyn on. {second}"
    if key == "tower_stiffness" and has_stub(deck):
        return f"by {elastodyn.where('TowerBsHt')}, most of the tower is not ElastoDyn's. {second}"
    if (switches := _FREEDOMS.get(key)) and not any(map(elastodyn.flag, switches)):
        return f"{elastodyn.where(switches[0])} makes that part rigid. Set {switches[0]} to True"
    if isinstance(value, tuple):
        if key not in _OF_A_BLADE:
            return "it is a list. Give one number"
        if len(value) != (blades := elastodyn.integer("NumBl")):
            return f"it has {len(value)} values for {blades} blades. Give one number, or one for each blade"
    return ""


def vary(deck: Deck, variation: Variation) -> None:
    """Edit a fresh copy. The files of tables are saved at once, and the modules' files with the deck."""
    if factor := variation.tower_stiffness:
        for path in dict.fromkeys(rotor.elastodyn.file("TwrFile") for rotor in deck.rotors):
            tower = InputFile(path)
            for key in "AdjFASt", "AdjSSSt":
                tower.set(key, factor * tower.number(key))
            _save(deck, tower)
    if variation.changes.keys() & _OF_A_BLADE:
        for number in range(1, deck.elastodyn.integer("NumBl") + 1):
            _vary_blade(deck, number, variation.of_blade(number))
    if density := variation.air_density:
        for file in deck.fst, *files_of(deck, "AeroFile"):
            if "AirDens" in file:
                file.set("AirDens", density)
    if variation.lift or variation.drag:
        users = {
            file.file("AFNames", i): file
            for file in files_of(deck, "AeroFile")
            for i in range(file.integer("NumAFfiles"))
        }
        for path, aerodyn in users.items():
            airfoil = InputFile(path)
            _scale_airfoil(airfoil, aerodyn, {"lift": variation.lift or 1.0, "drag": variation.drag or 1.0})
            _save(deck, airfoil)


def _vary_blade(deck: Deck, number: int, changes: dict[str, float]) -> None:
    """A pitch offset is a twist of the whole blade, so that the pitch that is measured stays as it is."""
    offset = changes.get("pitch_offset_deg", 0.0)
    for elastodyn in files_of(deck, "EDFile"):
        with _own_file(deck, elastodyn, "BldFile", number) as blade:
            for key, factor in _BLADE_FACTORS.items():
                blade.set(factor, changes.get(key, 1.0) * blade.number(factor))
            if offset:
                blade.add_to_column("NBlInpSt", "StrcTwst", offset)
    for aerodyn in files_of(deck, "AeroFile") if offset else ():
        with _own_file(deck, aerodyn, "ADBlFile", number) as blade:
            blade.add_to_column("NumBlNds", "BlTwist", offset)


@contextmanager
def _own_file(deck: Deck, module: InputFile, key: str, number: int) -> Iterator[InputFile]:
    """Blades share their files, so the edits go into a new one, which the module then names."""
    file = InputFile(module.file(f"{key}({number})"))
    yield file
    path = file.path.with_stem(f"{file.path.stem}.varied{number}")
    _save(deck, file, path)
    module.set(f"{key}({number})", Path(os.path.relpath(path, module.path.parent)))


def _scale_airfoil(file: InputFile, aerodyn: InputFile, factors: dict[str, float]) -> None:
    """Line by line, since a file may repeat its keys for several tables."""
    columns = {aerodyn.integer("InCol_Cl") - 1: factors["lift"], aerodyn.integer("InCol_Cd") - 1: factors["drag"]}
    rows_left = 0
    for row, line in enumerate(file.lines):
        if not (cells := file.cells(row)) or line.lstrip().startswith("@"):
            continue
        if rows_left:
            rows_left -= 1
            for column, factor in columns.items():
                file.set_cell(row, column, factor * file.cell_numbers(row, column, 1)[0])
            continue
        for key, column in zip(map(str.lower, cells), (1, 0), strict=False):  # the value may stand on either side
            if key == "numalf":
                rows_left = round(file.cell_numbers(row, column, 1)[0])
            elif key in _AIRFOIL_CONSTANTS:
                with suppress(ValueError, IndexError):  # AeroDyn takes a "default" from the table
                    file.set_cell(row, column, factors[_AIRFOIL_CONSTANTS[key]] * to_number(cells[column]))


def _save(deck: Deck, file: InputFile, path: Path | None = None) -> None:
    deck.check_own(file)
    file.save(path)


@contextmanager
def varied_turbine(turbine: Turbine, variation: Variation) -> Iterator[Turbine]:
    """For the steady states that its runs start from: the varied rotor, on the unvaried one's operating curve."""
    check_variation(variation, turbine.deck)
    if variation.pitch_offset_deg is not None:  # the models take all blades to be like the first
        variation = replace(variation, pitch_offset_deg=float(np.mean(variation.pitch_offset_deg)))
    with TemporaryDirectory() as folder:
        vary(deck := copy_deck(turbine.deck, Path(folder), REPLACED), variation)
        deck.save()
        varied = Turbine(deck.path, turbine.file)
        with suppress(WindloopError):  # the ratings may be unknown
            varied.ratings_file, varied.ratings = turbine.ratings_file, turbine.ratings
            varied.fine_pitch, varied.torque_curve = turbine.fine_pitch, turbine.torque_curve
        yield varied
