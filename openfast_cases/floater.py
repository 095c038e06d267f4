"""A floater's hull and mooring, as the files of HydroDyn, WAMIT, and MoorDyn or MAP++ give them.

WAMIT's files are plain columns, and the moorings' tables have no counts, so neither is read by key.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes

from .deck import Deck
from .input_file import InputFile
from .values import to_flag, to_number

Array = NDArray[np.float64]
MAP, MOORDYN = 1, 3  # CompMooring
_TURNS = np.array([0, 0, 0, 1, 1, 1])  # of surge, sway, heave, roll, pitch and yaw
_SAME_HEADING = 1e-3  # deg
_POINTS, _LINES = "POINT|CONNECTION|NODE PROP", "LINES|LINE (PROPERTIES|LIST)"  # MoorDyn's titles of these tables
_SEABED = ("seabed", "ground", "floor", "depth")  # words for a point's Z
_NO_CATENARY = {"linear_spring", "omit_contact"}  # MAP++'s flags
_FAIRLEADS, _ANCHORS = ("vessel", "coupled", "cpld", "ves", "fairlead"), ("fixed", "fix", "anchor")


class UnmodelledFloater(WindloopError):
    """The deck is sound, but its floater is not of the kind that windloop can model from the deck alone."""


class Line(NamedTuple):
    """Ends in m, unstretched length in m, weight in water in N/m, and axial stiffness in N."""

    anchor: Array
    fairlead: Array
    length: float
    weight: float
    stiffness: float


class Lump(NamedTuple):
    """A rigid mass in kg, its centre in m, and its inertia tensor about that centre in kg·m²."""

    mass: float
    centre: Array
    inertia: Array


def _columns(path: Path, count: int) -> Array:
    """The first columns of a WAMIT file. Its rows may differ in length."""
    try:
        rows = [line.split()[:count] for line in read_bytes(path).decode("latin-1").splitlines() if line.strip()]
        return np.array([row for row in rows if row[0][-1].isdigit()], float).reshape(-1, count)
    except (WindloopError, ValueError):
        raise WindloopError(f"{path}: this is missing, or is not WAMIT's output. Check PotFile in HydroDyn.") from None


def sea_file(deck: Deck) -> str | None:
    """The key of the file that holds the waves: SeaState's, or HydroDyn's before v4."""
    switch, key = ("CompSeaSt", "SeaStFile") if "CompSeaSt" in deck.fst else ("CompHydro", "HydroFile")
    return key if deck.fst.integer(switch, 0) == 1 else None


def water(deck: Deck, key: str) -> float:
    """``WtrDens`` or ``WtrDpth``. The ``.fst`` file's is only the default of the file that holds the waves."""
    sea = InputFile(deck.fst.file(name)) if (name := sea_file(deck)) else deck.fst
    return (sea if key in sea and sea.text(key).lower() != "default" else deck.fst).number(key)


class Hull:
    """One rigid body in potential flow. Matrices are 6 × 6 in SI units, about the origin at the still-water level."""

    def __init__(self, deck: Deck) -> None:
        fst = deck.fst
        for key, value in ("CompHydro", 1), ("CompSub", 0):
            _needs(fst, key, value)
        self._file = file = InputFile(fst.file("HydroFile"))
        for key, value in ("PotMod", 1), ("NBody", 1), ("NAddDOF", 0), ("PtfmRefztRot", 0), ("PtfmRefY", 0):
            _needs(file, key, value)
        for axis in "xyz":
            _needs(file, f"PtfmRef{axis}t", 0)
            _needs(deck.elastodyn, f"PtfmRef{axis}t", 0)
        for row in table_rows(file, "NMembers"):
            if any(to_flag(word) is False for word in file.cells(row)[3:12]):
                raise UnmodelledFloater(f"{file.place(row)}: this member's buoyancy is from strip theory")
        self.density, self.gravity = water(deck, "WtrDens"), fst.number("Gravity")
        self.ballast = list(_ballast(file, self.density))
        """What fills the flooded members. It moves with them, and has no free surface, as in HydroDyn."""
        self.excited = bool(file.integer("ExctnMod", 1))
        self._scale = file.number("WAMITULEN")
        lift = self.density * self.gravity * file.number("PtfmVol0")
        centre = [file.number("PtfmCOBxt"), file.number("PtfmCOByt"), 0]
        rows = [file.row("AddF0"), *file.rows_after("AddF0")]
        preload = [file.cell_numbers(row, 0, 1)[0] for row in rows[:6]]
        added = np.array([file.cell_numbers(row, 0, 6) for row in rows[6:24]]).reshape(3, 6, 6)
        self.buoyancy = np.array([0, 0, lift, *np.cross(centre, [0, 0, lift])]) + preload
        self.stiffness = self.gravity * self._matrix(_columns(self._wamit(".hst"), 3), 2) + added[0]
        self.damping, self.drag = added[1:]
        """Linear, and quadratic in the velocities."""
        radiation = _columns(self._wamit(".1"), 4)
        slowest = -1 if -1 in radiation[:, 0] else radiation[:, 0].max()  # WAMIT's period for zero frequency is -1
        self.added_mass = self._matrix(radiation[radiation[:, 0] == slowest, 1:], 3)
        """In slow motion, such as surge and tilt at their own periods."""

    def excitation(self, heading: float) -> tuple[Array, NDArray[np.complex128]]:
        """Rising frequencies in rad/s, and at each the six loads per metre of a wave from this heading, in rad."""
        table = _columns(self._wamit(".3"), 7)
        table = table[table[:, 0] > 0]
        frequencies, places = np.unique(math.tau / table[:, 0], return_inverse=True)
        headings, sides = np.unique(table[:, 1], return_inverse=True)
        known = np.zeros((len(frequencies), 6, len(headings)), complex)
        known[places, table[:, 2].astype(int) - 1, sides] = table[:, 5] + 1j * table[:, 6]
        turned = headings[0] + (math.degrees(heading) - headings[0] + _SAME_HEADING) % 360 - _SAME_HEADING
        if turned > headings[-1] + _SAME_HEADING:
            raise WindloopError(
                f"{self._wamit('.3')}: it has waves from {headings[0]:g} to {headings[-1]:g}°, and none from "
                f"{math.degrees(heading):g}°. Give the sea a direction in that range."
            )
        loads = known @ [np.interp(turned, headings, share) for share in np.eye(len(headings))]
        return frequencies, self.density * self.gravity * self._scale ** (2 + _TURNS) * loads

    def _wamit(self, suffix: str) -> Path:
        return self._file.resolve(self._file.text("PotFile") + suffix)

    def _matrix(self, entries: Array, power: int) -> Array:
        matrix = np.zeros((6, 6))
        matrix[tuple(entries[:, :2].T.astype(int) - 1)] = entries[:, 2]
        return self.density * self._scale ** (power + np.add.outer(_TURNS, _TURNS)) * matrix  # type: ignore[no-any-return]


def table_rows(file: InputFile, count_key: str) -> list[int]:
    """Those of one of HydroDyn's tables, which may have comments between them."""
    return file.rows_after(count_key)[: file.integer(count_key)] if count_key in file else []


def _ballast(file: InputFile, water_density: float) -> Iterator[Lump]:
    def named(count_key: str, number: float, by: int) -> int:
        for row in table_rows(file, count_key):
            if file.cell_numbers(row, 0, 1) == [number]:
                return row
        raise WindloopError(f"{file.place(by)}: the table after {count_key} has no row {number:g}. Fix the number.")

    sections = "NPropSetsCyl" if "NPropSetsCyl" in file else "NPropSets"  # rectangular members came with v4.1
    for group in table_rows(file, "NFillGroups"):
        count = round(file.cell_numbers(group, 0, 1)[0])
        *members, level = file.cell_numbers(group, 1, max(count, 1) + 1)
        default = "".join(file.cells(group)[count + 2 : count + 3]).strip("\"'").lower() == "default"
        density = water_density if default else file.cell_numbers(group, count + 2, 1)[0]
        for row in (named("NMembers", member, group) for member in members):
            if sections == "NPropSetsCyl" and file.cell_numbers(row, 5, 1) != [1]:
                raise UnmodelledFloater(f"{file.place(row)}: this flooded member is not round")
            ends = []
            for joint, section in np.reshape(file.cell_numbers(row, 1, 4), (2, 2)).T:
                diameter, wall = file.cell_numbers(named(sections, section, row), 1, 2)
                ends.append([*file.cell_numbers(named("NJoints", joint, row), 1, 3), diameter / 2 - wall])
            low, high = np.array(sorted(ends, key=lambda end: end[2]))
            yield from _filling(low, high, level, density)


def _filling(low: Array, high: Array, level: float, density: float) -> Iterator[Lump]:
    """A cone that is filled to a level, as three discs with its mass and inertia. An end is x, y, z and radius."""
    if level <= low[2] or not (length := math.dist(low[:3], high[:3])):
        return
    filled, axis = 1 if level >= high[2] else (level - low[2]) / (high[2] - low[2]), (high - low)[:3] / length
    for place, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        *centre, radius = low + (high - low) * filled * (place + 1) / 2
        mass = density * math.pi * radius**2 * length * filled * weight / 2
        yield Lump(mass, np.array(centre), mass * radius**2 / 4 * (np.eye(3) + np.outer(axis, axis)))


def _needs(file: InputFile, key: str, value: float) -> None:
    if key in file and file.number(key) != value:
        raise UnmodelledFloater(f"{file.where(key)}: {key} is not {value}")


class _Mooring(NamedTuple):
    """What MoorDyn's file and MAP++'s have in common. Their types and points begin with the same columns."""

    types: dict[str, int]
    points: dict[str, int]
    lines: dict[int, list[str]]
    """By row, the names of a line's type and of its two ends."""
    length_column: int
    density: float
    gravity: float
    depth: float
    turns: list[float]
    """The angles about the vertical, in degrees, at which the whole layout stands."""


def _moordyn(file: InputFile, density: float, gravity: float, depth: float) -> _Mooring:
    types, points, lines = (_table(file, title) for title in ("LINE (TYPES|DICTIONARY)", _POINTS, _LINES))
    own = _option(file, "rhow|rho", density), _option(file, "g", gravity)
    depth = _option(file, "wtrdpth|depth|waterdepth", depth)
    return _Mooring(types, points, {row: file.cells(row)[1:4] for row in lines.values()}, 4, *own, depth, [0])


def _map(file: InputFile, density: float, gravity: float, depth: float) -> _Mooring:
    """MAP++ goes by position: a table has three lines of headings, and ends at a line that starts with a dash."""
    start, last, tables = 3, len(file.lines), []
    for _ in range(3):
        end = next((row for row in range(start, last) if file.lines[row].startswith("-")), last)
        tables.append(_by_name(file, range(start, end)))
        start = end + 3
    types, points, lines = tables
    for row in lines.values():
        if flags := _NO_CATENARY.intersection(map(str.lower, file.cells(row))):
            raise UnmodelledFloater(f"{file.place(row)}: this line has the flag {min(flags)}")
    turns = [0.0]
    for row in range(start, last):
        if "".join(file.cells(row)[:1]).lower() == "repeat":
            turns += file.cell_numbers(row, 1, len(file.cells(row)) - 1)
    names = {row: file.cells(row)[1:2] + file.cells(row)[3:5] for row in lines.values()}
    return _Mooring(types, points, names, 2, density, gravity, depth, turns)


def mooring_lines(deck: Deck) -> list[Line]:
    """MoorDyn's or MAP++'s lines, each of which must run straight from an anchor to the hull."""
    if not (module := deck.fst.integer("CompMooring")):
        return []
    if module not in (MAP, MOORDYN):
        raise UnmodelledFloater(f"{deck.fst.where('CompMooring')}: the mooring is neither MAP++'s nor MoorDyn's")
    file, read = InputFile(deck.fst.file("MooringFile")), _map if module == MAP else _moordyn
    mooring = read(file, water(deck, "WtrDens"), deck.fst.number("Gravity"), water(deck, "WtrDpth"))
    if not mooring.lines:
        raise UnmodelledFloater(f"{file.path}: it has no table of lines")
    lines = [_line(file, mooring, row) for row in mooring.lines]
    return [
        line._replace(anchor=turn.apply(line.anchor), fairlead=turn.apply(line.fairlead))
        for turn in (Rotation.from_rotvec([0, 0, angle], degrees=True) for angle in mooring.turns)
        for line in lines
    ]


def _line(file: InputFile, mooring: _Mooring, row: int) -> Line:
    length, types, points = file.cell_numbers(row, mooring.length_column, 1)[0], mooring.types, mooring.points
    kind, *ends = map(str.lower, mooring.lines[row])
    held = {"".join(file.cells(points[end])[1:2]).lower(): points[end] for end in ends if end in points}
    found = [next((held[name] for name in names if name in held), None) for names in (_ANCHORS, _FAIRLEADS)]
    if kind not in types or found[0] is None or found[1] is None:
        raise UnmodelledFloater(f"{file.place(row)}: this line does not run from an anchor to the hull")
    try:
        diameter, mass, stiffness = file.cell_numbers(types[kind], 1, 3)
    except WindloopError:
        raise UnmodelledFloater(f"{file.place(types[kind])}: this line's EA is not one number") from None
    anchor, fairlead = (_point(file, end, mooring.depth) for end in (found[0], found[1]))
    if anchor[2] >= fairlead[2]:
        raise UnmodelledFloater(f"{file.place(found[0])}: this anchor is not below its fairlead")
    weight = mooring.gravity * (mass - mooring.density * math.pi / 4 * diameter**2)
    if weight <= 0:
        raise UnmodelledFloater(f"{file.place(types[kind])}: this line does not sink")
    if min(length, stiffness) <= 0:
        raise WindloopError(f"{file.place(row)}: give this line a length and an EA above 0.")
    return Line(anchor, fairlead, length, weight, stiffness)


def _option(file: InputFile, names: str, inherited: float) -> float:
    """MoorDyn's own options overrule what OpenFAST hands it."""
    value = inherited
    for row in _section(file, "OPTIONS"):
        if len(words := file.cells(row)) > 1 and re.fullmatch(names, words[1], re.I):
            try:
                value = to_number(words[0])
            except ValueError:
                raise UnmodelledFloater(f"{file.place(row)}: {words[1]} is not one number") from None
    return value


def _point(file: InputFile, row: int, depth: float) -> Array:
    if "".join(file.cells(row)[4:5]).lower() in _SEABED:
        return np.array([*file.cell_numbers(row, 2, 2), -depth])
    return np.array(file.cell_numbers(row, 2, 3))


def fairlead_channels(deck: Deck) -> tuple[str, ...]:
    """MoorDyn's channels of the tension where a line meets the hull. ``FairTen`` is only its name for end B."""
    if deck.fst.integer("CompMooring") != MOORDYN:
        return ()
    file = InputFile(deck.fst.file("MooringFile"))
    held = (*_FAIRLEADS, "body", "turbine")
    kinds = {name: "".join(file.cells(row)[1:2]).lower() for name, row in _table(file, _POINTS).items()}
    lines = _table(file, _LINES)
    found = tuple(
        f"{channel}{name}"
        for name, row in lines.items()
        for channel, end in zip(("AnchTen", "FairTen"), file.cells(row)[2:4], strict=False)
        if kinds.get(re.sub(r"(?i)^p(oint)?", "", end), "").startswith(held)
    )
    return found or tuple(f"FairTen{name}" for name in lines if name.isdigit())  # the lines may end on rods


def _section(file: InputFile, title: str) -> range:
    titles = [row for row, line in enumerate(file.lines) if "---" in line]
    for start, end in pairwise([*titles, len(file.lines)]):
        if re.search(title, file.lines[start].upper()):
            return range(start + 1, end)
    return range(0)


def _table(file: InputFile, title: str) -> dict[str, int]:
    """The rows of one of MoorDyn's sections. Two lines of headings come first."""
    return _by_name(file, _section(file, title)[2:])


def _by_name(file: InputFile, rows: range) -> dict[str, int]:
    return {words[0].lower(): row for row in rows if (words := file.cells(row))}
