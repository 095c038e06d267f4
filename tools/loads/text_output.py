"""An ``.out`` file's table, as OpenFAST writes it and as spreadsheets and other tools save it again."""

import csv
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import read_text
from windloop.controllers.systems.arrays import Array

from .units import factor

_LONGEST_HEAD = 1_000_000
_TITLES = re.compile(r"""^[ \t,;"]*+Time(?![a-z\d]).*\n(?:[ \t,;"]*+\n)*+(.*)\n?""", re.I | re.M)
_UNIT = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]"
_NAME_AND_UNIT = re.compile(rf"(.+?)[ _]*({_UNIT})")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])[dD]?(?=[-+]\d{2,3}$)")
# An empty cell, Fortran's overflow, or a spreadsheet's error in any language, such as #N/A or #WERT!.
_NO_NUMBER = re.compile(r"|.*\*.*|#+|#[A-ZÀ-ÞА-Я¡¿/.!?0]*[A-ZА-Я!?]")
_CUT = "The file is cut short, or the run ended early; run it again."


@dataclass(frozen=True)
class _Header:
    names: list[str]
    units: list[str]
    separator: str
    margin: int
    """Unnamed columns left of the time, such as a row number."""
    start: int
    end: int


def read_table(path: Path) -> tuple[list[str], list[str], Array, str]:
    """Names, units, rows and the description above them."""
    text = read_text(path)
    header = _header(path, text)
    body = text[header.end :].partition("This output file was closed")[0]  # a module's own file ends so
    data = _read_quickly(body, header)
    if data is None:
        data = _read_rows(path, body, text.count("\n", 0, header.end) + 1, header)
    if not body.endswith(("\n", " ", "\t")):
        _check_last_number(path, body)
    if (seconds := factor(header.units[0], "s")) not in (None, 1):
        data[:, 0] *= seconds
        header.units[0] = "s"
    return header.names, header.units, np.asfortranarray(_without_repeats(path, data)), text[: header.start].strip()


def name_and_unit(label: str) -> tuple[str, str]:
    """From ``RootMyb1_[kN-m]``, ``RootMyb1 (kN-m)`` or a bare name."""
    return (found[1], found[2][1:-1]) if (found := _NAME_AND_UNIT.fullmatch(label)) else (label, "")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', " ").split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _header(path: Path, text: str) -> _Header:
    """The line of names with units under it, beside them (``Time_[s]``) or nowhere. A title may start with Time too."""
    fault, position = "there is no line of channel names that starts with 'Time'. Give an .out, .outb or CSV file.", 0
    while found := _TITLES.search(text, position, _LONGEST_HEAD):
        line = found[0].partition("\n")[0]
        position = found.start() + len(line)
        for separator in [*(mark for mark in "\t;," if mark in line), " "]:
            names, below = _trimmed(_cells(line, separator)), _trimmed(_cells(found[1], separator))
            if separator == " ":
                names = re.findall(rf"\S+(?: (?:{_UNIT}))?", " ".join(names))
                below = re.findall(rf"{_UNIT}|\S+", " ".join(below))
            margin = next(i for i, name in enumerate(names) if name)
            names, below = names[margin:], below[margin:]
            if len(names) < 2 or not re.fullmatch(rf"Time[ _]*({_UNIT})?", names[0], re.I):
                continue
            if below and re.match(r"[-+]?[.,]?\d", below[0]):
                pairs = [name_and_unit(name) if names[0][4:] else (name, "") for name in names]
                names, units = map(list, zip(*pairs, strict=True))
                return _Header(names, units, separator, margin, found.start(), position + 1)
            if not below or not (below[0].startswith(("(", "[")) or factor(below[0], "s")):
                fault = "under the line of channel names there are neither units nor numbers. Restore the units."
                continue
            # A column added in a spreadsheet may have no unit. OpenFAST's modules mix tabs with spaces.
            padded = separator != " " and all(re.fullmatch(rf"{_UNIT}|[^()]*", unit) for unit in below)
            if len(below) == len(names) or (padded and len(below) < len(names)):
                units = [unit[1:-1].strip() if re.fullmatch(_UNIT, unit) else unit for unit in below]
                units += [""] * (len(names) - len(units))
                if padded or separator == " ":
                    return _Header(names, units, separator, margin, found.start(), found.end())
            fault = f"the header's {len(names)} names and {len(below)} units do not pair up. It is damaged."
    raise WindloopError(f"{path}: {fault}")


def _read_quickly(body: str, header: _Header) -> Array | None:
    """Read a table of nothing but plain numbers. Returns None for any other."""
    if not body.strip():
        return np.empty((0, len(header.names)))
    delimiter = header.separator if header.separator in ",;" else None
    try:
        data = np.loadtxt(io.StringIO(body), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return data if data.shape[1] == len(header.names) and (delimiter is None or not header.margin) else None


def _read_rows(path: Path, body: str, first_line: int, header: _Header) -> Array:
    """The slow way, which knows Fortran's and spreadsheets' spellings and can say where a fault is."""
    width, marks = len(header.names), _decimal_marks(path, body, first_line, header.separator)
    rows: list[list[float]] = []
    faults: list[str] = []  # since the last good row; a restart or a repeated header may yet explain them
    after_names = cut = False
    for number, line in enumerate(body.split("\n"), first_line):
        cells = _cells(line.partition(" # ")[0], header.separator)[header.margin :]
        if header.separator == "\t" and (len(words := " ".join(cells).split()) == width or len(cells) == 1):
            cells = words
        cells = cells[:width] + _trimmed(cells[width:])
        if not any(cells) or (cells[0].startswith("#") and (cells[0] == "#" or not _NO_NUMBER.fullmatch(cells[0]))):
            continue
        if cells == header.names or (after_names and [cell.strip("()[]") for cell in cells] == header.units):
            faults, after_names = [], cells == header.names
            continue
        try:
            row = _row(cells, width, marks)
        except ValueError as error:
            faults.append(f"{path}, line {number}: {error}")
            cut = len(cells) < width
            continue
        # A run that was killed leaves half a row, which its restart writes again.
        if faults and not (len(faults) == 1 and cut and rows and row[0] <= rows[-1][0]):
            break
        rows.append(row)
        faults, after_names = [], False
    if faults:
        raise WindloopError(faults[0])
    return np.array(rows).reshape(-1, width)


def _row(cells: list[str], width: int, marks: dict[int, str | None]) -> list[float]:
    if len(cells) != width:
        advice = _CUT if len(cells) < width else "Name every column, and use decimal points."
        raise ValueError(f"{len(cells)} values for {width} channels. {advice}")
    row = [_number(cell.translate(marks) if marks else cell) for cell in cells]
    if not np.isfinite(row[0]):
        raise ValueError(
            f"the time is '{cells[0]}', so this row's loads are unknown. Restore it, or save the run again."
        )
    return row


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        if _NO_NUMBER.fullmatch(cell) or cell[0].isalpha():  # words are refused only in a channel that is used
            return np.nan
    try:
        return fortran_float(re.sub(r"(?<=\d)[\xa0\u202f'’ ](?=\d{3})", "", cell).replace("−", "-"))
    except ValueError:
        raise ValueError(f"'{cell[:40]}' is not a number. The file is cut short or damaged.") from None


def fortran_float(word: str) -> float:
    """Also reads 1.5D+02, and 1.5-120, whose exponent has no letter."""
    return float(_BARE_EXPONENT.sub("E", word))


def _decimal_marks(path: Path, body: str, first_line: int, separator: str) -> dict[int, str | None]:
    """The translation that gives decimal points. The whole table decides, since 1,234 alone could mean either."""
    lines = re.sub(r"(?m)^[ \t]*[#A-Za-z].*", "", body)
    if separator == ",":
        lines = re.sub(r'("[^"\n]*")|,', lambda found: found[1] or " ", lines) if '"' in lines else ""
    if not (comma := re.search(r"\d,\d", lines)):
        return {}
    if not re.search(r"\d\.\d", lines):
        return {ord(","): "."}
    for group, decimal in ",.", ".,":
        grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?![\d{group}])"
        if re.search(rf"{grouped}[{decimal}]", lines) and not re.search(rf"\d[{group}]\d", re.sub(grouped, "0", lines)):
            return {ord(group): None, ord(decimal): "."}
    raise WindloopError(
        f"{path}, line {first_line + lines.count(chr(10), 0, comma.start())}: a number here has a comma, and others "
        "have decimal points. Save the file with one decimal mark and no thousands separator."
    )


def _check_last_number(path: Path, body: str) -> None:
    """In a fixed format, a last number that is shorter than those above it has lost digits."""
    *above, last = (re.split(r"[\s,;]", line.strip())[-1].lstrip("-") for line in body.rsplit("\n", 4)[-4:])
    if above and last and all("E" in word.upper() and len(last) < len(word) == len(above[0]) for word in above):
        raise WindloopError(f"{path}: the file is cut short in its last number. The run ended early; run it again.")


def _without_repeats(path: Path, data: Array) -> Array:
    """A restart appends to the file, so the rows after its checkpoint come twice. Keep the later ones."""
    kept, *restarts = np.split(data, np.flatnonzero(data[1:, 0] < data[:-1, 0]) + 1)
    for later in restarts:
        first = int(np.searchsorted(kept[:, 0], later[0, 0]))
        old = kept[first : first + len(later)]
        new = later[: len(old)]
        same = np.array_equal(old, new, equal_nan=True)
        if not len(old) or not np.array_equal(old[:, 0], new[:, 0]) or not (first or same):
            raise WindloopError(
                f"{path}: time does not rise after t = {kept[-1, 0]:g} s, but goes back to {later[0, 0]:g} s, and not "
                "as a restart's would. Give each run its own file, with its rows in order."
            )
        outcome = "each is counted once" if same else "they differ, and only the later ones are counted"
        warnings.warn(
            f"{path}: the rows from {old[0, 0]:g} to {(old if same else kept)[-1, 0]:g} s come again, "
            f"as after a restart; {outcome}.",
            stacklevel=4,
        )
        kept = np.vstack([kept[:first], later, kept[first + len(later) if same else len(kept) :]])
    return kept
