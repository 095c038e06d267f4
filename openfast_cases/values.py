"""Numbers, flags and rows of cells, as Fortran's list-directed input takes them."""

import codecs
import math
import re
from collections.abc import Iterator

from windloop.bridge import WindloopError
from windloop.bridge.files import decoded

QUOTED = r""""[^"]*"|'[^']*'"""
FLAGS = {"t": True, "true": True, "f": False, "false": False}
# ASCII, because the second byte of à or Å in UTF-8 would otherwise count as a space.
_TOKEN = re.compile(rf"{QUOTED}|[^\s,;]+", re.ASCII)
_NUMBER = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([-+]?\d++)|([-+]\d++))?", re.ASCII | re.I)
_REPEAT = re.compile(r"([1-9]\d{0,3})\*(.+)", re.ASCII)
_COMMENT = re.compile(r"[!#%]")
_LEADING_NUMBERS = re.compile(r"(?:[\s,;]*+[-+.]{0,2}\d[-+.*\dedq]*+)*+", re.I)
# 12,5 or, with a mark for thousands, 5,590.87 and 5.590,87
_COMMA_IN_NUMBER = re.compile(r"(?<![^\s,;*])[-+]?(?:\d++(?:\.\d{3})*+,\d++(?!\.)|[1-9]\d{0,2},\d{3}\.)")
_OTHER_SEPARATOR = re.compile(r"[\s;]")
_LARGEST_CELL = 1e30  # products of a table's numbers must stay finite


def tokens(line: str) -> Iterator[re.Match[str]]:
    return _TOKEN.finditer(line)


def to_number(token: str) -> float:
    """Also 1.5D2, and 1.5+2, whose exponent has no letter."""
    if not (parts := _NUMBER.fullmatch(token.strip())):
        raise ValueError(token)
    if not math.isfinite(value := float(f"{parts[1]}e{parts[2] or parts[3] or 0}")):
        raise ValueError(token)
    return value


def to_flag(token: str) -> bool | None:
    """Fortran looks only at the first letter, which may follow a point."""
    return FLAGS.get(token.removeprefix(".")[:1].lower())


def repeated(word: str) -> list[str]:
    """``3*0.5`` stands for three cells."""
    parts = _REPEAT.fullmatch(word)
    return [parts[2]] * int(parts[1]) if parts else [word]


def uncommented(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0]


def row_words(line: str) -> list[str]:
    """The cells of a table's row, without its comment."""
    cells = uncommented(line)
    words = cells.replace(",", " ").replace(";", " ").split()
    return [cell for word in words for cell in repeated(word)] if "*" in cells else words


def check_commas(line: str, where: str, expected: int | None = None) -> None:
    """Refuse a comma that may be part of a number: Fortran would take it for a separator, and shift the cells.

    It is suspect where other cells are set apart in another way, or where there are more than ``expected``.
    """
    if "," in line and (leading := _LEADING_NUMBERS.match(line)):
        cells = leading[0].strip()
        odd = _OTHER_SEPARATOR.search(cells) or (expected is not None and len(row_words(cells)) > expected)
        if odd and (found := _COMMA_IN_NUMBER.search(cells)):
            raise WindloopError(
                f"{where}: the numbers seem to have decimal commas, as in {found[0]}, and OpenFAST would split them "
                "there. Use decimal points, or put a space after a comma that separates two numbers."
            )


def row_numbers(line: str, count: int, where: str) -> list[float] | None:
    """The first ``count`` cells of a row, or None if they are not all numbers."""
    check_commas(line, where)
    if "," in line and (empty := re.search(r"(?:^|,)\s*+,", line)) and len(row_words(line[: empty.end()])) < count:
        return None  # Fortran leaves such a cell unset
    try:
        numbers = [to_number(word) for word in row_words(line)[:count]]
    except ValueError:
        return None
    return numbers if len(numbers) == count and all(abs(x) < _LARGEST_CELL for x in numbers) else None


def plain_text(data: bytes) -> bytes | None:
    """Text as OpenFAST can read it: no UTF-16, byte-order mark or old Mac line ends. None if it is not text."""
    if b"\0" in data[:200]:  # any other text keeps its bytes
        if "\0" in (text := decoded(data))[:200]:
            return None
        data = text.encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data or b"\0" in data else data.replace(b"\r", b"\n")
