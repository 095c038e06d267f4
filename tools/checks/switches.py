"""The switches and timers with which a deck overrules its controller. Fault cases set them on purpose."""

import math
from collections.abc import Iterator

from windloop.openfast_cases.deck import Deck

from .findings import Check, error, warning

BY_LIBRARY = 5
STOP_TIMERS = ("TPitManS(1)", "TPitManS(2)", "TPitManS(3)", "TimGenOf", "THSSBrDp", "TYawManS")
_LATER = "Set it past the end of the run, unless that is meant"
_AT_ONCE = "Set it to 0, unless that is meant"


def means_never(seconds: float) -> bool:
    """Stock decks write 9999.9 s or 99999 s for "never", which a long run reaches."""
    return seconds >= 999999 or math.floor(seconds) in (9999, 99999)


def run_length(deck: Deck, duration: float | None) -> float:
    """``duration`` is that of a study's runs. Without it the deck runs as it is."""
    return deck.fst.number("TMax") if duration is None else duration


def due_timers(deck: Deck, duration: float | None) -> set[str]:
    """Those that go off before the end. A study's runs put "never" past theirs."""
    times = {key: deck.servodyn.number(key) for key in STOP_TIMERS if key in deck.servodyn}
    end = run_length(deck, duration)
    return {key for key, time in times.items() if time < end and (duration is None or not means_never(time))}


def overruling(deck: Deck, duration: float | None = None, *, yaw_by_torque: bool = False) -> Iterator[Check]:
    """Of one rotor."""
    due = due_timers(deck, duration)
    if deck.fst.integer("CompServo") != 1:
        yield error(deck.fst, "CompServo", "ServoDyn is off", "Set it to 1")
    yield from _pitch(deck, due)
    yield from _drivetrain(deck, due)
    yield from _yaw(deck, due, yaw_by_torque)


def _pitch(deck: Deck, due: set[str]) -> Iterator[Check]:
    servodyn, elastodyn = deck.servodyn, deck.elastodyn
    if servodyn.integer("PCMode") != BY_LIBRARY:
        yield error(servodyn, "PCMode", "the library's pitch is ignored", "Set it to 5")
    if servodyn.integer("Ptch_Cntrl") != 1:
        yield warning(servodyn, "Ptch_Cntrl", "only collective pitch works", "Set it to 1 for individual pitch")
    if servodyn.number("TPCOn") > 0:
        yield warning(servodyn, "TPCOn", "pitch commands are ignored until then", _AT_ONCE)
    for k in range(1, min(elastodyn.integer("NumBl"), 3) + 1):
        if (key := f"TPitManS({k})") in due:
            yield warning(servodyn, key, f"a manoeuvre takes blade {k} from the controller then", _LATER)
        if "PitchDOF" in elastodyn and elastodyn.flag("PitchDOF") and not servodyn.number(key := f"PitSpr({k})"):
            effect = f"nothing pulls blade {k}, which PitchDOF frees, to its pitch command"
            yield warning(servodyn, key, effect, "Give the actuator's stiffness, or set PitchDOF to False")


def _drivetrain(deck: Deck, due: set[str]) -> Iterator[Check]:
    servodyn = deck.servodyn
    if servodyn.integer("VSContrl") != BY_LIBRARY:
        yield error(servodyn, "VSContrl", "the library's torque is ignored", "Set it to 5")
    if not deck.elastodyn.flag("GenDOF"):
        effect = "the rotor keeps its speed whatever the controller does"
        yield warning(deck.elastodyn, "GenDOF", effect, "Set it to True, unless that is meant")
    if not servodyn.flag("GenTiStr"):
        if (speed := servodyn.number("SpdGenOn")) > 0:
            effect = f"the generator is off until it reaches SpdGenOn, {speed:g} rpm"
            yield warning(servodyn, "GenTiStr", effect, "Set it to True, unless that is meant")
    elif servodyn.number("TimGenOn") > 0:
        yield warning(servodyn, "TimGenOn", "the generator is off until then", _AT_ONCE)
    if not servodyn.flag("GenTiStp"):
        effect = "the generator stops for good the first time that its power is zero"
        yield warning(servodyn, "GenTiStp", effect, "Set it to True, unless that is meant")
    elif "TimGenOf" in due:
        yield warning(servodyn, "TimGenOf", "the generator stops for good then", _LATER)
    if "THSSBrDp" in due and (brake := servodyn.integer("HSSBrMode")) not in (0, BY_LIBRARY):
        yield warning(servodyn, "THSSBrDp", f"the shaft brake (HSSBrMode = {brake}) comes on then", _LATER)


def _yaw(deck: Deck, due: set[str], by_torque: bool) -> Iterator[Check]:
    servodyn, elastodyn = deck.servodyn, deck.elastodyn
    free = elastodyn.flag("YawDOF")
    if "TYawManS" in due:
        yield warning(servodyn, "TYawManS", "a manoeuvre takes over the yaw then", _LATER)
    if servodyn.integer("YCMode") == BY_LIBRARY:
        if not free:
            effect = "the yaw that YCMode gives to the library is locked"
            yield warning(elastodyn, "YawDOF", effect, "Set it to True, or YCMode to 0")
        if servodyn.number("TYCOn") > 0 and not by_torque:
            fix = "Set it to 0, unless that is meant or the controller yaws by torque"
            yield warning(servodyn, "TYCOn", "yaw-rate commands are ignored until then", fix)
    start = elastodyn.number("NacYaw")
    if free and not by_torque and servodyn.number("YawSpr") and abs(servodyn.number("YawNeut") - start) > 1:
        effect = f"the yaw spring pulls the nacelle there from ElastoDyn's NacYaw, {start:g}°"
        yield warning(servodyn, "YawNeut", effect, "Give both the same value, unless that is meant")
