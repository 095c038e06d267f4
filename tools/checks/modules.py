"""What OpenFAST's modules and solvers refuse once ServoDyn calls a library, and what they keep from a controller."""

import math
from collections.abc import Iterator

from windloop.openfast_cases.deck import Deck

from .findings import Check, error, mode, warning
from .switches import BY_LIBRARY, STOP_TIMERS, due_timers, run_length

BEAMDYN, SIMPLIFIED = 2, 3  # CompElast
AERODYN = 2  # CompAero
BY_SIMULINK = 4
ACTUATOR_MODES = {"YCMode": (0, 3, 5), "HSSBrMode": (0, 1, 3, 5), "AfCmode": (0, 1, 5), "CCmode": (0, 5)}
DAMPER_LISTS = {f"Num{part}StC": f"{part}StCfiles" for part in "BNTS"}
_RUNGE_KUTTA = 1
_NOT_NEGATIVE = ("TPCOn", "TYCOn", "SpdGenOn", "TimGenOn", "YawSpr", "YawDamp", "HSSBrDT", "HSSBrTqF", "DLL_NumTrq")


def fatal(deck: Deck, duration: float | None = None) -> Iterator[Check]:
    """Of one rotor. A deck that ran without ServoDyn, or without a library, has had none of this checked."""
    servodyn, stops = deck.servodyn, "OpenFAST stops"
    step = (deck.fst if servodyn.text("DT").lower() == "default" else servodyn).within("DT", 1e-7, 1e4)
    steps = deck.controller_step / step
    if steps < 0.5 or abs(steps - round(steps)) > 1e-6:
        yield error(servodyn, "DLL_DT", stops, f'Set it to "default" or a multiple of DT ({step:g})')
    if servodyn.number("BPCutoff") <= 0:
        yield error(servodyn, "BPCutoff", stops, "Give the pitch actuator's bandwidth in Hz, or 9999.9 for no lag")
    # The filter advances only if it did so one step before, so one that starts late stays where it began.
    late = servodyn.integer("PCMode") == BY_LIBRARY and 0 < servodyn.number("TPCOn") < run_length(deck, duration)
    if late and 0 < (share := -math.expm1(-math.tau * step * max(servodyn.number("BPCutoff"), 0))) < 0.995:
        effect = f"OpenFAST's BPCutoff filter sticks, and passes on {100 * share:.0f} % of each pitch command"
        yield error(servodyn, "TPCOn", effect, "Set it to 0, or BPCutoff to 9999.9")
    unused = [f"({k})" for k in (2, 3) if k > deck.elastodyn.integer("NumBl")]
    for key in (*_NOT_NEGATIVE, *STOP_TIMERS):
        if key in servodyn and key[-3:] not in unused and servodyn.number(key) < 0:
            yield error(servodyn, key, stops, "Give 0 or more")
    for key in "PitManRat(1)", "PitManRat(2)", "PitManRat(3)", "YawManRat":
        if key in servodyn and key[-3:] not in unused and not servodyn.number(key):
            yield error(servodyn, key, f"{stops}, even without a manoeuvre", "Give any other rate")
    for key, modes in ACTUATOR_MODES.items():
        if (value := mode(servodyn, key)) not in modes:
            effect = "only Simulink can run the deck" if value == BY_SIMULINK else stops
            yield error(servodyn, key, effect, "Set it to 0, or to 5 for the library")
    if not -180 < servodyn.number("YawNeut") <= 180:
        yield error(servodyn, "YawNeut", stops, "Give more than -180 and at most 180")
    if not 0 <= servodyn.number("GenEff") <= 100:
        yield error(servodyn, "GenEff", stops, "Give 0 to 100")
    if servodyn.integer("Ptch_Cntrl") not in (0, 1):
        yield error(servodyn, "Ptch_Cntrl", stops, "Set it to 1 for individual pitch, or 0")
    if deck.fst.flag("Linearize") and servodyn.integer("PCMode"):
        yield error(deck.fst, "Linearize", "OpenFAST refuses a library", "Set it to False")
    for key in DAMPER_LISTS:
        if deck.fst.integer("CompElast") == SIMPLIFIED and mode(servodyn, key):
            yield error(servodyn, key, f"{stops}: Simplified ElastoDyn (CompElast = 3) has no dampers", "Set it to 0")
    yield from _brake(deck, duration)


def _brake(deck: Deck, duration: float | None) -> Iterator[Check]:
    fst, elastodyn, servodyn = deck.fst, deck.elastodyn, deck.servodyn
    if not (brake := servodyn.integer("HSSBrMode")):
        return
    effect, without = f"OpenFAST refuses a shaft brake (HSSBrMode = {brake})", "or do without the brake"
    if mode(fst, "ModCoupling") > 1:
        yield error(fst, "ModCoupling", effect, f"Set it to 1, which may need a smaller DT, {without}")
    if brake == BY_LIBRARY or "THSSBrDp" in due_timers(deck, duration):
        if fst.integer("CompElast") == SIMPLIFIED:
            yield error(fst, "CompElast", "OpenFAST crashes with a shaft brake", f"Use ElastoDyn, {without}")
        elif elastodyn.integer("Method") == _RUNGE_KUTTA:
            yield error(elastodyn, "Method", effect, f"Set it to 3, {without}")


def rigid_blades(deck: Deck) -> Iterator[Check]:
    """Published decks often have them so."""
    modes = "FlapDOF1", "FlapDOF2", "EdgeDOF"
    if deck.fst.integer("CompElast") == 1 and not any(map(deck.elastodyn.flag, modes)):
        effect = "the blades are rigid, as their other modes are off too, and their loads will mislead"
        yield warning(deck.elastodyn, modes[0], effect, f"For loads, set {', '.join(modes)} to True")


def lacking(deck: Deck, *, measured: bool, modelled: bool) -> Iterator[Check]:
    """``measured`` is for a run whose figures are taken, and ``modelled`` for a controller that models the turbine."""
    fst = deck.fst
    if fst.integer("CompElast") == SIMPLIFIED:
        rigid = "the turbine is Simplified ElastoDyn's rigid rotor"
        if measured:
            yield error(fst, "CompElast", f"{rigid}, with no loads to compare", "Use ElastoDyn, or `windloop attach`")
        elif modelled:
            yield error(fst, "CompElast", f"{rigid}, and this controller models blades and tower", "Use ElastoDyn")
        else:
            effect = f"{rigid}, and the controller gets zero for root moments and tower accelerations"
            yield warning(fst, "CompElast", effect, "Use ElastoDyn if it needs them")
    if (measured or modelled) and fst.integer("CompAero") != AERODYN:
        yield warning(fst, "CompAero", "AeroDyn puts no load on the blades", "Set it to 2, unless that is meant")
