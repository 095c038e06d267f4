"""Handing yaw, brake, flaps, cables and dampers to the controller."""

import ast
import inspect
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from windloop.bridge.auxiliary import SWITCHES
from windloop.bridge.controller import ControllerBase
from windloop.bridge.errors import WindloopError, suggest
from windloop.openfast_cases.deck import Deck
from windloop.tools.checks.findings import Check, mode, warning
from windloop.tools.checks.modules import ACTUATOR_MODES, BY_SIMULINK
from windloop.tools.checks.switches import means_never


def declared(cls: type[ControllerBase], settings: Mapping[str, Any]) -> tuple[str, ...]:
    actuators = cls._actuators_with(settings)
    for name in actuators:
        if name not in SWITCHES:
            raise WindloopError(f"{cls.__name__}.actuators: unknown '{name}'. {suggest(name, SWITCHES)}")
    if {"yaw", "yaw_torque"} <= {*actuators}:
        raise WindloopError(f"{cls.__name__}.actuators: OpenFAST takes 'yaw' or 'yaw_torque' in one run. Drop one.")
    return actuators


def yaw_by_torque(cls: type[ControllerBase]) -> Iterator[Check]:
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
        # The NREL 5-MW runs with a step of 0.74 / ω, and diverges with 1.47 / ω.
        spring, inertia = servodyn.number("YawSpr"), elastodyn.number("NacYIner")
        if (
            "yaw" in actuators
            and mode(deck.fst, "ModCoupling") < 2
            and spring * deck.fst.number("DT") ** 2 > inertia > 0
        ):
            effect = "the nacelle, now free to yaw, may shake on its spring until OpenFAST fails"
            notes.append(warning(deck.fst, "DT", effect, f"Make it less than {(inertia / spring) ** 0.5:.2g}"))
    for key, value in switches.items():
        servodyn.set(key, value)
    return notes
