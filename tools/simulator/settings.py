"""What in a deck the built-in simulator would leave out, or cannot run at all."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.turbine.blade import Blade
from windloop.controllers.turbine.platform import SWITCHES
from windloop.controllers.turbine.tower import Tower
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import Hull, UnmodelledFloater, mooring_lines
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.locating import index_of
from windloop.tools.checks.actuators import has_cables, has_flaps
from windloop.tools.checks.findings import mode
from windloop.tools.checks.switches import BY_LIBRARY, means_never
from windloop.tools.wind.reach import resting_yaw

from . import supported
from .supported import Keys
from .waves import sea_input

_MOST_CURVE = 0.02  # of the blade's length. The NREL 5-MW's sweep is half of it
_SOFTEST_YAW = 2 * math.pi  # rad/s, of the nacelle alone on its spring
_SEA = {
    "CurrMod": ((0,), "has no current"),
    "ConstWaveMod": ((0,), "has no constrained wave"),
    "WaveDirMod": ((0,), "has waves from one direction"),
}
_FLOATER = "has first-order waves of its own phases, a constant added mass, a linear mooring, and no heave or yaw"
_HULL = {"NMembers": ((0,), "leaves out the members' drag")}
_SWITCH = re.compile(r"[-+]?\.?\d[-+.\ded]*|\.?(?:true|false|t|f)\.?", re.I)


def unsupported_settings(deck: Deck, duration: float, *, wired: bool = False) -> list[str]:
    """A message, with file and line, for each setting that would make a run differ from OpenFAST's. It never warns.

    What a study sets for itself (the wind, the library's switches) counts only in a deck that is already ``wired``.

    ``duration`` is the length of the run, in seconds.

    Examples:
        >>> from windloop.openfast_cases import NREL5MW
        >>> unsupported_settings(Deck(NREL5MW), 660)
        []
    """
    if refusals := list(_refusals(deck, duration, wired)):
        return refusals
    elastodyn = deck.elastodyn
    blades = dict.fromkeys(elastodyn.file(f"BldFile({k})") for k in (1, 2, 3))
    files = [
        (deck.fst, supported.FST),
        (elastodyn, supported.ELASTODYN),
        *((InputFile(path), supported.BLADE) for path in blades),
        (InputFile(elastodyn.file("TwrFile")), supported.TOWER),
        (deck.aerodyn, supported.AERODYN),
        (deck.servodyn, supported.SERVODYN),
        (deck.inflow, supported.INFLOW),
    ]
    found, afloat = list[str](), supported.AFLOAT.split() if deck.floats else []
    for file, keys in files:
        found += _unknown(file, keys)
        found += _not_neutral(file, {k: v for k, v in keys.neutral.items() if k not in afloat})
    if deck.floats:
        found.append(_named(deck.fst, "CompHydro", _FLOATER))
        found += [*_not_neutral(sea_input(deck), _SEA), *_not_neutral(InputFile(deck.fst.file("HydroFile")), _HULL)]
    if wired and deck.fst.flag("Linearize"):
        found.append(_named(deck.fst, "Linearize", "does not linearize"))
    return [*found, *_structure(deck), *_yaw(deck), *_aerodynamics(deck)]


def check_runnable(deck: Deck, duration: float = 0.0, *, wired: bool = False) -> None:
    for refusal in _refusals(deck, duration, wired):
        raise WindloopError(refusal)


def _named(file: InputFile, key: str, instead: str) -> str:
    return f"{file.where(key)}: {key} is {file.text(key)}, but the built-in simulator {instead}. Use OpenFAST for that."


def _refusals(deck: Deck, duration: float, wired: bool) -> Iterator[str]:
    fst = deck.fst
    needs = {"NRotors": ((1,), "has one rotor"), "CompElast": ((1, 2), "needs ElastoDyn")}
    needs |= {"CompAero": ((2,), "needs AeroDyn"), "MHK": ((0,), "runs in air")}
    if wired:
        needs |= {"CompInflow": ((1,), "needs InflowWind"), "CompServo": ((1,), "needs ServoDyn")}
    if modules := list(_not_neutral(fst, needs)):
        yield from modules
        return
    yield from _not_neutral(deck.elastodyn, {"NumBl": ((3,), "models three blades")})
    if deck.floats:
        yield from _floater(deck)
    else:
        yield from _not_neutral(deck.elastodyn, dict.fromkeys(SWITCHES, ((0,), "has a clamped tower or a floater")))
    yield from _servodyn(deck, duration, wired)
    for key in ("PCMode", "VSContrl") if wired else ():
        if deck.servodyn.integer(key) != 5:
            yield f"{deck.servodyn.where(key)}: the built-in simulator needs {key} = 5. Use attach."


def _servodyn(deck: Deck, duration: float, wired: bool) -> Iterator[str]:
    """ServoDyn's events and actuators. Leaving one out would change what happens, so the run is refused."""
    servodyn = deck.servodyn
    yield from _not_neutral(servodyn, supported.ORDERS)
    start = servodyn.number("TYawManS")
    if deck.elastodyn.flag("YawDOF") and start < duration and (wired or not means_never(start)):
        yield _named(servodyn, "TYawManS", "holds the yaw still")
    if mode(servodyn, "AfCmode") in (1, BY_LIBRARY) and has_flaps(deck):
        yield _named(servodyn, "AfCmode", "has no flaps")
    if mode(servodyn, "CCmode") == BY_LIBRARY and has_cables(deck):
        yield _named(servodyn, "CCmode", "has no cables")


def _floater(deck: Deck) -> Iterator[str]:
    try:
        Hull(deck), mooring_lines(deck)
    except UnmodelledFloater as error:
        yield f"{error}, so the built-in simulator cannot model this floater. Use OpenFAST for that."
        return
    if (sea := sea_input(deck)).text("WaveMod")[0] not in "0123":
        yield _named(sea, "WaveMod", "has only still water, regular waves, JONSWAP's and white noise")


def _not_neutral(file: InputFile, neutral: Mapping[str, tuple[tuple[float, ...], str]]) -> Iterator[str]:
    for key, (values, instead) in neutral.items():
        if key not in file or (word := file.text(key).lower().lstrip(".")) == "default":
            continue
        if (file.flag(key) if word.startswith(("t", "f")) else file.number(key)) not in values:
            yield _named(file, key, instead)


def _unknown(file: InputFile, keys: Keys) -> Iterator[str]:
    """Numbers and flags under a key that is on no list, such as another version of OpenFAST may have."""
    names = f"{keys.modelled} {keys.harmless}".replace("*", r"\w*").split()
    known = re.compile(rf"(?:{'|'.join([*names, *keys.neutral])})\d?", re.I)
    index = index_of(file.lines)
    placed = {entry.row for key, entry in index.entries.items() if known.fullmatch(key)}
    for key, (row, (start, end), _) in index.values:
        if key and row not in placed and not known.fullmatch(key) and _SWITCH.fullmatch(file.lines[row][start:end]):
            spelled = re.search(re.escape(key), file.lines[row], re.I)
            yield (
                f"{file.place(row)}: the built-in simulator does not know {spelled[0] if spelled else key}, "
                "and leaves it out. Use OpenFAST if it matters."
            )


def _structure(deck: Deck) -> Iterator[str]:
    elastodyn, servodyn = deck.elastodyn, deck.servodyn
    for first, second in ("FlapDOF1", "FlapDOF2"), ("TwSSDOF1", "TwSSDOF2"):
        if elastodyn.flag(second) and not elastodyn.flag(first):
            yield _named(elastodyn, second, f"has only the mode of {first}, which is off")
    if "PitchDOF" in elastodyn and elastodyn.flag("PitchDOF"):
        for file, name in (elastodyn, "PBrIner"), (elastodyn, "BlPIner"), (servodyn, "PitSpr"), (servodyn, "PitDamp"):
            unlike = [k for k in (2, 3) if file.number(f"{name}({k})") != file.number(f"{name}(1)")]
            yield from (_named(file, f"{name}({k})", "gives every blade the actuator of blade 1") for k in unlike)


def _yaw(deck: Deck) -> Iterator[str]:
    elastodyn, servodyn, yaw = deck.elastodyn, deck.servodyn, resting_yaw(deck)
    if elastodyn.flag("YawDOF"):
        if abs(math.degrees(yaw) - elastodyn.number("NacYaw")) > 1e-6:
            yield _named(elastodyn, "NacYaw", f"starts at YawNeut, {math.degrees(yaw):g}°, where the yaw spring pulls")
        if servodyn.number("YawSpr") <= _SOFTEST_YAW**2 * elastodyn.number("NacYIner"):
            yield _named(servodyn, "YawSpr", "holds the yaw rigid")
    if abs(math.sin(yaw)) > 0.02 and not _is_round(deck):
        key = "YawNeut" if elastodyn.flag("YawDOF") else "NacYaw"
        file = servodyn if key == "YawNeut" else elastodyn
        yield _named(file, key, "yaws the tower's modes too, and this tower's differ from fore-aft to side-side")


def _is_round(deck: Deck) -> bool:
    """Whether the tower's first mode is alike both ways, with the same masses on top."""
    if deck.elastodyn.flag("TwFADOF1") != deck.elastodyn.flag("TwSSDOF1"):
        return False
    tower = Tower(deck, Blade(deck))
    fore_aft, side_side = (
        np.array([tower.loaded(modes)[1][0, 0], modes.damping[0, 0]]) for modes in (tower.fore_aft, tower.side_side)
    )
    return bool((abs(fore_aft - side_side) <= [0.1, 0.25] * fore_aft).all())


def _aerodynamics(deck: Deck) -> Iterator[str]:
    aerodyn = deck.aerodyn
    if aerodyn.integer("AFAeroMod") == 2 if "AFAeroMod" in aerodyn else aerodyn.integer("UA_Mod"):
        yield from _not_neutral(aerodyn, supported.UNSTEADY)
    if aerodyn.integer("AFTabMod") != 1:
        airfoils = (InputFile(aerodyn.file("AFNames", i)) for i in range(aerodyn.integer("NumAFfiles")))
        if any(file.integer("NumTabs") > 1 for file in airfoils):
            yield _named(aerodyn, "AFTabMod", "reads only the first table of each airfoil")
    for path in dict.fromkeys(aerodyn.file(f"ADBlFile({k})") for k in (1, 2, 3)):
        span, *curves = (blade := InputFile(path)).columns("NumBlNds", "BlSpn", "BlCrvAC", "BlSwpAC")
        for name, curve in zip(("BlCrvAC", "BlSwpAC"), curves, strict=True):
            if (most := abs(curve).max()) > _MOST_CURVE * span[-1]:
                yield (
                    f"{blade.where('NumBlNds')}: in the table below, {name} reaches {most:.1f} m, but the built-in "
                    "simulator's blades are straight. Use OpenFAST for that."
                )
