"""Fewer nodes for a linearization, whose cost in OpenFAST grows with the cube of their number."""

import math
import re
from functools import lru_cache

import numpy as np
from scipy.integrate import trapezoid

from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.blade import Blade
from windloop.controllers.turbine.collective import station_slopes
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.values import row_numbers, row_words, to_number
from windloop.tools.cases.outputs import files_of

_TOLERANCE = 0.005
_FEWEST = 16  # nodes on a blade
_PIECES = 6  # of the longest submerged member


def coarsen(deck: Deck, turbine: Turbine) -> None:
    """Thin the nodes of ``deck``, a copy of the turbine's. Blade gauges are removed, since their nodes would move."""
    if deck.fst.integer("CompElast") == 1:
        _lump_blades(deck)
    _thin_stations(deck, turbine)
    for file, keys in (deck.elastodyn, ["NBlGages"]), (deck.aerodyn, ["NBlOuts"]):
        for key in *keys, "BldNd_BladesOut":
            if key in file:
                file.set(key, 0)
    if deck.fst.integer("CompHydro") == 1:
        for file in files_of(deck, "HydroFile"):
            _divide_members(file)


def _lump_blades(deck: Deck) -> None:
    """The fewest elements that keep the blade's mass, inertia, stiffness and frequencies."""

    def figures(count: int) -> Array:
        deck.elastodyn.set("BldNodes", count)
        blade = Blade(deck)
        modal = blade.mass @ np.hypot(*blade.shapes(blade.span)) ** 2
        moments = [blade.mass @ blade.arm**power for power in range(3)]
        return np.array([*moments, *blade.stiffness, *np.sqrt(blade.stiffness / modal)])

    own = deck.elastodyn.integer("BldNodes")
    exact = figures(own)
    fits = (count for count in range(_FEWEST, own) if abs(figures(count) / exact - 1).max() < _TOLERANCE)
    deck.elastodyn.set("BldNodes", next(fits, own))


def _thin_stations(deck: Deck, turbine: Turbine) -> None:
    paths = {deck.aerodyn.file(f"ADBlFile({k})") for k in (1, 2, 3)}
    kept = kept_stations(turbine)
    for file in map(InputFile, paths if len(paths) == 1 else ()):  # blades that differ stay as they are
        deck.check_own(file)
        rows = [row for row in range(file.row("NumBlNds") + 1, len(file.lines)) if row_numbers(file.lines[row], 6, "")]
        dropped = set(rows) - {rows[i] for i in kept}
        file.set("NumBlNds", len(kept))
        file.lines[:] = [line for row, line in enumerate(file.lines) if row not in dropped]
        file.save()


@lru_cache(1)
def kept_stations(turbine: Turbine) -> list[int]:
    """AeroDyn's nodes that keep thrust, torque and root moment, and their slopes, below rated wind and above."""
    rotor, loads = turbine.rotor, []
    for wind in 0.8 * turbine.rated_wind_speed, 1.2 * turbine.rated_wind_speed, 1.8 * turbine.rated_wind_speed:
        steady, _, slopes, _ = station_slopes(turbine, turbine.operating_point(wind))
        for normal, tangential in steady, slopes[0], slopes[2]:
            loads += [normal, normal * rotor.arm, tangential * rotor.arm]
    span = np.concatenate([[0], rotor.span, [rotor.radius - rotor.hub_radius]])
    per_metre = np.pad(np.array(loads) / rotor.width, ((0, 0), (1, 1)))
    per_metre /= trapezoid(abs(per_metre), span)[:, None]

    def error(nodes: list[int]) -> float:
        """The error in the total loads, plus a tenth of that along the blade, so that errors cannot just cancel."""
        lost = np.array([np.interp(span, span[nodes], load[nodes]) for load in per_metre]) - per_metre
        return float(abs(trapezoid(lost, span)).max() + 0.1 * trapezoid(abs(lost), span).max())

    kept = list(range(len(span)))
    while len(kept) > _FEWEST:
        fewer = min((kept[:i] + kept[i + 1 :] for i in range(1, len(kept) - 1)), key=error)
        if error(fewer) > 2 * _TOLERANCE:
            break
        kept = fewer
    return kept


def _divide_members(file: InputFile) -> None:
    """In still water a member only adds mass and buoyancy, which need few nodes."""
    if not (count := file.integer("NMembers")):
        return
    joints = [row_numbers(line, 4, "") for line in file.lines[file.row("NJoints") + 3 :][: file.integer("NJoints")]]
    places, first = {joint[0]: joint[1:4] for joint in joints if joint}, file.row("NMembers") + 3
    headings = [word.lower() for word in row_words(file.lines[first - 2])]
    members = {row: row_numbers(file.lines[row], 3, "") for row in range(first, first + count)}
    if "mdivsize" not in headings or not all(ids and {*ids[1:3]} <= {*places} for ids in members.values()):
        return
    size = max(math.dist(places[ids[1]], places[ids[2]]) for ids in members.values() if ids) / _PIECES
    for row in members:
        cell = list(re.finditer(r"[^\s,]+", file.lines[row]))[headings.index("mdivsize")]
        file.rename(row, cell.span(), f"{max(size, to_number(cell[0])):.4g}")
