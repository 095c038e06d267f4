"""A parked turbine, which has no controller: what its deck must have, and the edits that park it."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import CONTROLLER_KEYS, copy_deck
from windloop.tools.cases.outputs import Edits
from windloop.tools.cases.wiring import Wiring
from windloop.tools.checks.actuators import dampers
from windloop.tools.checks.findings import Check, error, report
from windloop.tools.checks.modules import ACTUATOR_MODES, AERODYN, BEAMDYN
from windloop.tools.checks.switches import BY_LIBRARY
from windloop.tools.wind.reach import resting_yaw

from .conditions import Condition

# ServoDyn's simple torque law, at zero. Any other mode needs a library or the data of an induction generator.
_NO_TORQUE = {"VSContrl": 1, "VS_RtGnSp": 1, "VS_RtTq": 0, "VS_Rgn2K": 0, "VS_SlPc": 1}


@dataclass(frozen=True, kw_only=True)
class NoController(Wiring):
    """ServoDyn calls no library. It stays on for the yaw spring and for any dampers."""

    @classmethod
    def of(cls, turbine: Turbine) -> Self:
        limits = turbine.ratings.limits_table.given()
        return cls(deck=turbine.deck.path, table={"settings": {}}, limits=limits, infiles=())

    def write(self, folder: Path, *, unused: Collection[str] = (), embed: bool = True, frozen: bool = False) -> Deck:
        deck = copy_deck(Deck(self.deck), folder, (*CONTROLLER_KEYS, *unused), frozen=frozen)
        self.set_switches(deck)
        for key, value in ({"PCMode": 0} | dict.fromkeys(ACTUATOR_MODES, 0) | _NO_TORQUE).items():
            if key in deck.servodyn:
                deck.servodyn.set(key, value)
        return deck


def feathered(turbine: Turbine) -> float:
    return min(turbine.ratings.limits.max_pitch, math.pi / 2)


def check_parkable(deck: Deck, *, openfast: bool) -> None:
    if not openfast:
        raise WindloopError("the built-in simulator has only the aerodynamics of a turning rotor. Use OpenFAST.")
    report(_obstacles(deck))


def _obstacles(deck: Deck) -> Iterator[Check]:
    if deck.fst.integer("CompAero") != AERODYN:
        yield error(deck.fst, "CompAero", "no wind loads a parked turbine", "Use AeroDyn")
    elif not (deck.aerodyn.flag("TwrAero") or _has_tower(deck)):
        effect = "the tower has no drag, which is much of a parked turbine's load"
        yield error(deck.aerodyn, "TwrAero", effect, "Give the whole tower's diameters and TwrCd under NumTwrNds")
    for file in dampers(deck.servodyn):
        if file.integer("StC_CMODE") == BY_LIBRARY:
            yield error(file, "StC_CMODE", "this damper needs a controller", "Set it to 0 for the parked cases")


def _has_tower(deck: Deck) -> bool:
    """A deck that does not use AeroDyn's table of the tower may have anything there."""
    if deck.aerodyn.integer("NumTwrNds") < 2:
        return False
    heights, diameters, drag = deck.aerodyn.columns("NumTwrNds", "TwrElev", "TwrDiam", "TwrCd")
    return bool((diameters * drag > 0).all() and abs(heights.max() / deck.elastodyn.number("TowerHt") - 1) < 0.05)


def parking(condition: Condition, turbine: Turbine) -> Edits:
    """Momentum theory and unsteady airfoils do not hold for a feathered rotor, as AeroDyn's manual says."""
    assert condition.case
    deck, named = turbine.deck, {"fine": math.degrees(turbine.fine_pitch), "feather": math.degrees(feathered(turbine))}
    yaw = round(180 - (180 - math.degrees(resting_yaw(deck)) + condition.yaw_error_deg) % 360, 6)  # never -180
    elastodyn: dict[str, Any] = {"GenDOF": condition.case.start != "locked", "NacYaw": yaw}
    servodyn: dict[str, Any] = {"YawNeut": yaw, "GenTiStr": True, "TimGenOn": 2 * condition.time}
    given = dict(enumerate(condition.case.parked_pitches_deg or (), 1))
    for k in range(1, deck.elastodyn.integer("NumBl") + 1):
        pitch = given.get(k, "feather")
        elastodyn[f"BlPitch({k})"] = angle = round(named[pitch] if isinstance(pitch, str) else pitch, 4)
        servodyn[f"TPitManS({k})"] = 2 * condition.time
        if f"PitNeut({k})" in deck.servodyn:  # from v5 on, where a blade without a controller rests
            servodyn[f"PitNeut({k})"] = angle
    old = "WakeMod" in deck.aerodyn
    aerodyn = {"WakeMod": 0, "AFAeroMod": 1} if old else {"Wake_Mod": 0, "DBEMT_Mod": 0, "UA_Mod": 0}
    return {"EDFile": elastodyn, "ServoFile": servodyn, "AeroFile": aerodyn | {"TwrAero": True}}


def locking_edge(deck: Deck) -> Edits:
    """In deep stall, steady airfoil data feed the blades' edgewise mode until it has loads that no turbine meets."""
    free = deck.fst.integer("CompElast") != BEAMDYN and deck.elastodyn.flag("EdgeDOF")
    return {"EDFile": {"EdgeDOF": False}} if free else {}
