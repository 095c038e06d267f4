"""Handing yaw, brake, flaps, cables and dampers to the controller, and finding those that the deck lacks."""

import ast
import inspect
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from windloop.bridge.auxiliary import SWITCHES
from windloop.bridge.controller import Law
from windloop.bridge.errors import WindloopError, suggest
from windloop.bridge.files import read_text
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.checks.findings import Check, error, mode, warning
from windloop.tools.checks.modules import ACTUATOR_MODES, AERODYN, BY_SIMULINK, DAMPER_LISTS, SIMPLIFIED
from windloop.tools.checks.switches import BY_LIBRARY, means_never

_MOORDYN, _SUBDYN, _TABLES_BY_CONTROL = 3, 1, 3


def declared(cls: type[Law]) -> tuple[str, ...]:
    for name in cls.actuators:
        if name not in SWITCHES:
            raise WindloopError(f"{cls.__name__}.actuators: unknown '{name}'. {suggest(name, SWITCHES)}")
    if {"yaw", "yaw_torque"} <= {*cls.actuators}:
        raise WindloopError(f"{cls.__name__}.actuators: OpenFAST takes 'yaw' or 'yaw_torque' in one run. Drop one.")
    return tuple(cls.actuators)


def yaw_by_torque(cls: type[Law]) -> Iterator[Check]:
    """Wired for a yaw rate, OpenFAST stops at the first torque, and says nothing of the cause. So look at the code."""
    step = inspect.unwrap(cls.step)
    if "yaw" not in cls.actuators or not inspect.isfunction(step) or step.__module__.startswith("windloop."):
        return
    path = Path(step.__code__.co_filename)
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (OSError, SyntaxError):
        return
    given = {node.arg: node.lineno for node in nodes if isinstance(node, ast.keyword)}
    given |= {n.attr: n.lineno for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)}
    # Another class in the file, or a setting, may be what asks for the torque.
    certain = "yaw_rate" not in given and sum(isinstance(node, ast.ClassDef) for node in nodes) == 1
    if "yaw_torque" in given:
        yield Check(
            "error" if certain else "warning",
            f"{path}, line {given['yaw_torque']}: OpenFAST stops at a yaw_torque command from {cls.__name__}, which "
            'declares "yaw", for a yaw rate. To yaw by torque, put "yaw_torque" in its actuators instead.',
        )


def hand_over(deck: Deck, actuators: Collection[str]) -> list[Check]:
    """Set one rotor's switches. Returns what its user should know of the edits."""
    servodyn, elastodyn, notes = deck.servodyn, deck.elastodyn, []
    switches = {key: value for name in actuators for key, value in SWITCHES[name].items()}
    if "yaw" in actuators and servodyn.integer("YCMode") and not means_never(servodyn.number("TYCOn")):
        del switches["TYCOn"]  # yaw control was on, so a late start is the user's choice
    for key in ACTUATOR_MODES:
        if key not in switches and mode(servodyn, key) == BY_SIMULINK:
            notes.append(warning(servodyn, key, "only Simulink could run the deck", "The copy has 0"))
            switches[key] = 0
    if {"yaw", "yaw_torque"} & {*actuators} and not elastodyn.flag("YawDOF"):
        elastodyn.set("YawDOF", True)
        switches["YawNeut"] = elastodyn.number("NacYaw")  # or the freed nacelle would spring away
    for key, value in switches.items():
        servodyn.set(key, value)
    return notes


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
    if "dampers" in actuators and not any(file.integer("StC_CMODE") == BY_LIBRARY for file in _dampers(servodyn)):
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
        text = read_text(fst.file("MooringFile"), fallback="latin-1")
        if re.search(r"(?im)^.*---.*CONTROL.*\n.*\n.*\n\s*\d", text):  # a title, two headings and a row
            return True
    return fst.integer("CompSub") == _SUBDYN and mode(InputFile(fst.file("SubFile")), "NCablePropSets") > 0


def _dampers(servodyn: InputFile) -> Iterator[InputFile]:
    for count, names in DAMPER_LISTS.items():
        if number := mode(servodyn, count):
            yield from (InputFile(servodyn.resolve(name)) for name in servodyn.words(names)[:number])
