"""For the table of changes: SubDyn's tables. OpenFAST reads them by position, whatever their counts are called."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windloop.bridge import WindloopError
from windloop.openfast_cases.input_file import Array
from windloop.openfast_cases.values import row_numbers, to_flag, tokens, uncommented

from .draft import Draft, Test
from .rows import Table

_BEAMS = 1, 4  # MType
_INTERFACE_CHANNEL = re.compile(r"(?<=Intf)(?=(?:[FM]|[TR][DA])[XYZ]ss(?!\w))", re.I)


def counts(file: Draft) -> list[int]:
    """The row of each table's count, from the joints to the masses. The summary's flag ends them."""
    rows, row = list[int](), file.row("NJoints")
    while not ((cells := file.cells(row)) and to_flag(cells[0]) is not None):
        if not (cells and cells[0].isdecimal()):
            place = file.place(min(row, len(file.lines) - 1))
            raise WindloopError(f"{place}: expected the next table's count. Fix the table above, or its count.")
        rows.append(row)
        for member in range(row + 3, row + 3 + int(cells[0])):
            file.cell_numbers(member, 0, 1, "the row, or the table's count")
        row += int(cells[0]) + 4
    if not 10 <= len(rows) <= 12:
        raise WindloopError(
            f"{file.place(row)}: SubDyn has 10 to 12 tables from OpenFAST v3.5 on, and this file has {len(rows)}. "
            "Put the missing ones back."
        )
    return rows


@dataclass(frozen=True)
class _Counted(Table):
    count: Callable[[Draft], int]

    def rows(self, file: Draft) -> list[int]:
        start = self.count(file)
        return list(range(start + 1, start + 3 + int(file.cells(start)[0])))


def _nth(index: int) -> _Counted:
    return _Counted(lambda file: counts(file)[index])


# The arbitrary sections are followed by cables, links, springs, cosines and masses.
_JOINTS, INTERFACES, _MEMBERS, ANY_SECTIONS, _COSINES = map(_nth, (0, 2, 3, -6, -2))


def has_tables(count: int) -> Test:
    return lambda file: len(counts(file)) >= count


def has_rigid_body(file: Draft) -> bool:
    """Its units are where the damping matrix used to be."""
    return not row_numbers(file.lines[row := file.row("NJoints") - 3], 1, file.place(row))


def has_transition_pieces(file: Draft) -> bool | None:
    return INTERFACES.width(file) in (2, 8) if INTERFACES.rows(file)[2:] else None


def spin_members(file: Draft) -> str:
    """A beam's last cell named a matrix of direction cosines, and could be left out. Now it is an angle."""
    joints, cosines = _by_number(file, _JOINTS, 3), _by_number(file, _COSINES, 9)
    names, _, *rows = _MEMBERS.rows(file)
    width = 7 if _MEMBERS.width(file) > 6 else 6  # the first row decided it
    file.replace(names, re.sub(r"\bCOSMID\b", "MSpin/COSMID", file.line(names), count=1))
    for row in rows:
        _, first, second, _, _, kind, matrix = [*file.cell_numbers(row, 0, width), -1][:7]
        spin = 0.0
        if kind in _BEAMS and matrix in cosines and first in joints and second in joints:
            spin = _spin(joints[second] - joints[first], cosines[matrix].reshape(3, 3), file.place(row))
        line = file.line(row)
        start, end = [token.span() for token in tokens(uncommented(line))][:width][-1]
        if width == 6:
            file.replace(row, f"{line[:end]}   0{line[end:]}")
        elif kind in _BEAMS:
            file.replace(row, f"{line[:start]}{spin:>{end - start}.7g}{line[end:]}")
    return "changed the beams' COSMID to the angle MSpin"


def _by_number(file: Draft, table: Table, width: int) -> dict[float, Array]:
    rows = (file.cell_numbers(row, 0, width + 1) for row in table.rows(file)[2:])
    return {number: np.array(values) for number, *values in rows}


def _spin(along: Array, axes: Array, place: str) -> float:
    """Degrees about the member, from the x axis that SubDyn would choose to the first row of ``axes``."""
    z = along / (np.linalg.norm(along) or 1)
    if not np.allclose(axes[2], z, atol=1e-2):
        raise WindloopError(
            f"{place}: the third row of this member's COSMID does not point along it, and from OpenFAST v4.1 on a beam "
            "can only be spun about its own axis. Fix the matrix, or give -1."
        )
    level = math.hypot(*z[:2])
    x = np.array([z[1], -z[0], 0]) / level if level > 1e-12 else np.array([1.0, 0, 0])
    return math.degrees(math.atan2(axes[0] @ np.cross(z, x), axes[0] @ x)) + 0.0


def number_interface_channels(file: Draft) -> str:
    rows = [row for row in range(counts(file)[-1], len(file.lines)) if _INTERFACE_CHANNEL.search(file.lines[row])]
    for row in rows:
        file.replace(row, _INTERFACE_CHANNEL.sub("1", file.line(row)))
    return "renamed the channels Intf... to Intf1..." if rows else ""
