"""For the table of changes: where HydroDyn's tables are, and what goes from its file to SeaState's."""

import math
import re
from collections.abc import Callable, Iterator
from itertools import pairwise, takewhile

from windloop.bridge import WindloopError
from windloop.openfast_cases.locating import END
from windloop.openfast_cases.values import tokens

from .draft import Draft
from .rows import Table, heading_of, taken, written

# The sea's sections up to v3.5, without the points at which the elevation is output.
_SEA = {
    "WtrDens": "WtrDpth MSL2SWL",
    "WaveMod": "WaveStMod WaveTMax WaveDT WaveHs WaveTp WavePkShp WvLowCOff WvHiCOff WaveDir WaveDirMod WaveDirSpread "
    "WaveNDir WaveDirRange WaveSeed(1) WaveSeed(2) WaveNDAmp WvKinFile",
    "WvDiffQTF": "WvSumQTF WvLowCOffD WvHiCOffD WvLowCOffS WvHiCOffS",
    "CurrMod": "CurrSSV0 CurrSSDir CurrNSRef CurrNSV0 CurrNSDir CurrDIV CurrDIDir",
}
_ALWAYS = """PotMod ExctnMod RdtnMod RdtnTMax RdtnDT NBody NBodyMod MnDrift NewmanApp DiffQTF SumQTF NAxCoef NJoints
NPropSets|NPropSetsCyl NCoefDpth|NCoefDpthCyl NCoefMembers|NCoefMembersCyl NMembers NFillGroups NMGDepths NMOutputs
NJOutputs HDSum OutAll OutSwtch OutFmt OutSFmt"""
_NUMBER = re.compile(r"[-+]?\.?\d|MCF$")  # MCF stands in for a pressure coefficient
_WAVE_CHANNEL = re.compile(r"(?<![\w-])[-_m]?Wave\dEl(?:ev|v[12])(?!\w)", re.I)
# Interpolating on this grid takes under 1 % from waves of 8 s and longer. Memory grows with the square of the nodes.
_SPACING, _MOST_NODES, _LEVELS = 4.0, 9, 15


class Coefficients(Table):
    """OpenFAST does not read a table's headings, so only its rows tell its version."""

    def last(self, file: Draft) -> int:
        return self.rows(file)[-1]

    def widths(self, file: Draft) -> dict[int, int]:
        """How many numbers each row begins with."""
        return {row: len(list(takewhile(_NUMBER.match, file.cells(row)))) for row in self.rows(file)[2:]}

    def has(self, width: int, name: str) -> Callable[[Draft], bool | None]:
        def test(file: Draft) -> bool | None:
            widths = self.widths(file)
            short = [row for row in widths if widths[row] < width]
            if 0 < len(short) < len(widths):
                raise WindloopError(
                    f"{file.place(short[0])}: the table is half upgraded or damaged: other rows have {name}, and this "
                    "one is too short. Fix it, or the count."
                )
            return not short if widths else None

        return test


class _Simple(Coefficients):
    """It has one row and no count, and follows the table of ``count``."""

    def rows(self, file: Draft) -> list[int]:
        return [file.below(Table(self.count).rows(file)[-1], n) for n in (2, 3, 4)]


SECTIONS, SIMPLE = Coefficients("NPropSets|NPropSetsCyl"), _Simple("NPropSetsRec|NPropSets|NPropSetsCyl")
BY_DEPTH, BY_MEMBER = Coefficients("NCoefDpth|NCoefDpthCyl"), Coefficients("NCoefMembers|NCoefMembersCyl")
JOINTS, MEMBERS = Coefficients("NJoints"), Coefficients("NMembers")


def check(file: Draft) -> None:
    sea = [key for first, rest in _SEA.items() for key in (first, *rest.split())]
    for before, key in pairwise(["", "Echo", *(sea if file.rows_of(sea) else ()), *_ALWAYS.split()]):
        if key not in file:
            place = file.place(min(file.row(before) + 1, len(file.lines) - 1) if before else 2)
            raise WindloopError(f"{place}: expected HydroDyn's {key.partition('|')[0]} from here on. Put it back.")
    for table, least in (JOINTS, 6), (SECTIONS, 3), (SIMPLE, 12), (BY_DEPTH, 13), (BY_MEMBER, 25), (MEMBERS, 7):
        for row, width in table.widths(file).items():
            if width < least:
                raise WindloopError(f"{file.place(row)}: expected {least} numbers or more. Fix the row, or the count.")
        if table.count != "NMembers" and _NUMBER.match(file.cells(row := file.below(table.last(file), 1))[0]):
            raise WindloopError(f"{file.place(row)}: expected a heading. Fix the count of the table above.")


def section(first: str) -> list[str | Callable[[Draft], list[str]]]:
    """For a ``Move``: the lines of the section that begins with this key."""
    return [lambda file: taken(file, heading_of(file, first)), *(f"<{key}" for key in (first, *_SEA[first].split()))]


def copied(keys: str) -> Callable[[Draft], list[str]]:
    return lambda file: [file.lines[file.row(key)] for key in keys.split()]


def grid(file: Draft) -> Iterator[str]:
    """HydroDyn worked the waves out at its own nodes. SeaState's grid must hold those, for waves from any side."""
    joints = [file.cell_numbers(row, 1, 3) for row in JOINTS.rows(file)[2:]] if file.integer("NMembers") else []
    probes = file.integer("NWaveElev")
    halves, nodes = [], []
    for axis, name in enumerate("XY"):
        outputs = file.numbers(f"WaveElev{name.lower()}i")[:probes] if probes else []
        half = math.ceil(max([1, *(abs(x) for x in (*outputs, *(joint[axis] for joint in joints)))]))
        halves.append((f"{name}_HalfWidth", half, "Of the grid, which holds the members (m)"))
        nodes.append((f"N{name}", min(math.ceil(half / _SPACING) + 1, _MOST_NODES), "Nodes in that half"))
    level, water = (file.number(key, file.deck.main.number(key)) for key in ("MSL2SWL", "WtrDpth"))
    depth = math.ceil(max([1, *(level - joint[2] for joint in joints)]))
    lines = [
        *halves,
        ("Z_Depth", depth if depth < water + level else '"default"', 'Of the grid, or "default": to the seabed (m)'),
        *nodes,
        ("NZ", _LEVELS if joints else 2, "Nodes in depth"),
    ]
    return (written(file, line) for line in lines)


def wave_channels(file: Draft) -> Iterator[str]:
    """Take them out of HydroDyn's list."""
    for row in range(file.below(file.row("OutSFmt"), 1) + 1, len(file.lines)):
        if END.match(line := file.lines[row]):
            return
        if not (file.cells(row) and (names := next(tokens(line), None))):
            continue
        if not (waves := _WAVE_CHANNEL.findall(names[0])):
            continue
        if others := re.findall(r"[-\w]+", _WAVE_CHANNEL.sub("", names[0])):
            file.replace(row, f'{line[: names.start()]}"{", ".join(others)}"{line[names.end() :]}')
            yield f'"{", ".join(waves)}"'
        else:
            file.replace(row, "")
            yield line
