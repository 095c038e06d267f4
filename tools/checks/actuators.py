"""The yaw, flaps, cables and dampers that a controller commands, and that the deck lacks."""

import re
from collections.abc import Collection, Iterator

from windloop.bridge.files import read_text
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

from .findings import Check, error, mode
from .modules import AERODYN, DAMPER_LISTS, SIMPLIFIED
from .switches import BY_LIBRARY

_MOORDYN, _SUBDYN, _TABLES_BY_CONTROL = 3, 1, 3


def without_effect(deck: Deck, actuators: Collection[str]) -> Iterator[Check]:
    """Refuse commands that OpenFAST would take, and that would move nothing."""
    fst, servodyn = deck.fst, deck.servodyn
    simplified = fst.integer("CompElast") == SIMPLIFIED
    if "yaw" in actuators and not (simplified or servodyn.number("YawSpr") or servodyn.number("YawDamp")):
        yield error(servodyn, "YawSpr", "nothing turns the nacelle at its commanded rate", "Give it, and YawDamp")
    if "yaw_torque" in actuators and simplified:
        yield error(fst, "CompElast", "yaw_torque turns nothing", "Use ElastoDyn, or command yaw_rate")
    if "airfoil" in actuators:
        if fst.integer("CompAero") != AERODYN:
            yield error(fst, "CompAero", "the airfoil command changes nothing", "Use AeroDyn")
        elif not has_flaps(deck):
            fix = "Set it to 3, and give each flap's airfoil a table for each Ctrl value"
            yield error(deck.aerodyn, "AFTabMod", "the airfoil command changes nothing", fix)
    if "cables" in actuators and not has_cables(deck):
        yield Check(
            "error",
            f"{fst.where('CompMooring')}: neither CompMooring nor CompSub gives CCmode a cable to control, so the "
            "cables command moves nothing. Give MoorDyn a CONTROL section, or a cable of SubDyn's a CtrlChannel.",
        )
    if "dampers" in actuators and not any(file.integer("StC_CMODE") == BY_LIBRARY for file in dampers(servodyn)):
        yield Check(
            "error",
            f"{servodyn.path}: no damper under {', '.join(DAMPER_LISTS)} has StC_CMODE = 5, so the dampers command "
            "changes nothing. Add one, and give it a channel with StC_CChan.",
        )


def has_flaps(deck: Deck) -> bool:
    return deck.aerodyn.integer("AFTabMod") == _TABLES_BY_CONTROL


def has_cables(deck: Deck) -> bool:
    fst = deck.fst
    if fst.integer("CompMooring") == _MOORDYN:
        text = read_text(fst.file("MooringFile"))
        if re.search(r"(?im)^.*---.*CONTROL.*\n.*\n.*\n\s*\d", text):  # a title, two headings and a row
            return True
    return fst.integer("CompSub") == _SUBDYN and mode(deck.subdyn, "NCablePropSets") > 0


def dampers(servodyn: InputFile) -> Iterator[InputFile]:
    for count, names in DAMPER_LISTS.items():
        if number := mode(servodyn, count):
            yield from (InputFile(servodyn.resolve(name)) for name in servodyn.words(names)[:number])
