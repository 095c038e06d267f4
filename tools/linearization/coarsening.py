"""Fewer nodes for a linearization, whose cost in OpenFAST grows with the cube of their number."""

import math
import re
from collections.abc import Iterable

import numpy as np
from scipy.integrate import trapezoid

from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.collective import station_slopes
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.values import row_numbers, row_words, to_number
from windloop.tools.cases.outputs import Channel, files_of

from .lumping import lump_blades

_GAUGE = re.compile(r"Spn\d|B\dN\d")  # channels of a blade's node
_TOLERANCE = 0.01
_FEWEST = 16  # nodes on a blade
_PIECES = 6  # of the longest submerged member


def coarsen(deck: Deck, turbine: Turbine, channels: Iterable[Channel] = ()) -> None:
    """Thin the nodes of ``deck``, a copy of the turbine's. Its gauges go, but for those that ``channels`` read."""
    gauged = {channel.file for channel in channels if _GAUGE.match(channel.name)}
    if "EDFile" not in gauged and deck.fst.integer("CompElast") == 1:
        lump_blades(deck)
        deck.elastodyn.set("NBlGages", 0)
    if "AeroFile" not in gauged:
        _thin_stations(deck, turbine)
        deck.aerodyn.set("NBlOuts", 0)
    for file in deck.elastodyn, deck.aerodyn:
        if "BldNd_BladesOut" in file:
            file.set("BldNd_BladesOut", 0)
    if deck.fst.integer("CompHydro") == 1:
        for file in files_of(deck, "HydroFile"):
            _divide_members(file)


def _thin_stations(deck: Deck, turbine: Turbine) -> None:
    paths = {deck.aerodyn.file(f"ADBlFile({k})") for k in (1, 2, 3)}
    kept = _kept_stations(turbine)
    for file in map(InputFile, paths if len(paths) == 1 else ()):  # blades that differ stay as they are
        deck.check_own(file)
        rows = [row for row in range(file.row("NumBlNds") + 1, len(file.lines)) if row_numbers(file.lines[row], 6, "")]
        dropped = set(rows) - {rows[i] for i in kept}
        file.set("NumBlNds", len(kept))
        file.lines[:] = [line for row, line in enumerate(file.lines) if row not in dropped]
        file.save()


def _kept_stations(turbine: Turbine) -> list[int]:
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
        if error(fewer) > _TOLERANCE:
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
