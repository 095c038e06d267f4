"""A floater's hull and mooring, as HydroDyn's, WAMIT's and MoorDyn's files give them.

WAMIT's files are plain columns, and MoorDyn's tables have no counts, so neither is read by key.
"""

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes

from .deck import Deck
from .input_file import InputFile
from .values import to_flag, to_number

Array = NDArray[np.float64]
_TURNS = np.array([0, 0, 0, 1, 1, 1])  # of surge, sway, heave, roll, pitch and yaw
_SAME_HEADING = 1e-3  # deg
_POINTS, _LINES = "POINT|CONNECTION|NODE PROP", "LINES|LINE (PROPERTIES|LIST)"  # MoorDyn's titles of these tables
_SEABED = ("seabed", "ground", "floor")  # MoorDyn's words for a point's Z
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
        for key, value in ("PotMod", 1), ("NBody", 1), ("NAddDOF", 0), ("NFillGroups", 0), ("PtfmRefztRot", 0):
            _needs(file, key, value)
        _needs(file, "PtfmRefY", 0)
        for axis in "xyz":
            _needs(file, f"PtfmRef{axis}t", 0)
            _needs(deck.elastodyn, f"PtfmRef{axis}t", 0)
        for row in file.rows_after("NMembers")[: file.integer("NMembers")]:
            if any(to_flag(word) is False for word in file.cells(row)[3:12]):
                raise UnmodelledFloater(f"{file.place(row)}: this member's buoyancy is from strip theory")
        self.density, self.gravity = water(deck, "WtrDens"), fst.number("Gravity")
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


def _needs(file: InputFile, key: str, value: float) -> None:
    if key in file and file.number(key) != value:
        raise UnmodelledFloater(f"{file.where(key)}: {key} is not {value}")


def mooring_lines(deck: Deck) -> list[Line]:
    """MoorDyn's lines, each of which must run straight from an anchor to the hull."""
    if not deck.fst.integer("CompMooring"):
        return []
    _needs(deck.fst, "CompMooring", 3)
    file = InputFile(deck.fst.file("MooringFile"))
    density = _option(file, "rhow|rho", water(deck, "WtrDens"))
    gravity = _option(file, "g", deck.fst.number("Gravity"))
    types, points = (_table(file, title) for title in ("LINE (TYPES|DICTIONARY)", _POINTS))
    lines = []
    for row in _table(file, _LINES).values():
        kind, *ends = (word.lower() for word in file.cells(row)[1:4])
        held = {file.cells(points[end])[1].lower(): points[end] for end in ends if end in points}
        found = [next((held[name] for name in names if name in held), None) for names in (_ANCHORS, _FAIRLEADS)]
        if kind not in types or found[0] is None or found[1] is None:
            raise UnmodelledFloater(f"{file.place(row)}: this line does not run from an anchor to the hull")
        try:
            diameter, mass, stiffness = file.cell_numbers(types[kind], 1, 3)
        except WindloopError:
            raise UnmodelledFloater(f"{file.place(types[kind])}: this line's EA is not one number") from None
        anchor, fairlead = (_point(deck, file, end) for end in (found[0], found[1]))
        if anchor[2] >= fairlead[2]:
            raise UnmodelledFloater(f"{file.place(found[0])}: this anchor is not below its fairlead")
        weight = gravity * (mass - density * math.pi / 4 * diameter**2)
        if weight <= 0:
            raise UnmodelledFloater(f"{file.place(types[kind])}: this line does not sink")
        lines.append(Line(anchor, fairlead, file.cell_numbers(row, 4, 1)[0], weight, stiffness))
    if not lines:
        raise UnmodelledFloater(f"{file.path}: it has no table of lines")
    return lines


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


def _point(deck: Deck, file: InputFile, row: int) -> Array:
    if "".join(file.cells(row)[4:5]).lower() in _SEABED:
        depth = _option(file, "wtrdpth|depth|waterdepth", water(deck, "WtrDpth"))
        return np.array([*file.cell_numbers(row, 2, 2), -depth])
    return np.array(file.cell_numbers(row, 2, 3))


def fairlead_channels(deck: Deck) -> tuple[str, ...]:
    """MoorDyn's channels of the tension where a line meets the hull. ``FairTen`` is only its name for end B."""
    if deck.fst.integer("CompMooring") != 3:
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
    """The rows of a section by their first cell. Two lines of headings come first."""
    return {words[0].lower(): row for row in _section(file, title)[2:] if (words := file.cells(row))}
