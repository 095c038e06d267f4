"""One OpenFAST input file, read and edited by key.

Line positions shift between OpenFAST versions and keys do not. openfast-io's reader goes by position,
for one version, and its writer rewrites the whole file; this keeps every byte that it is not asked to change.
"""

import codecs
import math
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import check_size, read_bytes, write_atomic

from .file_names import find_file

_QUOTED = r"""@?"[^"]*"|@?'[^']*'"""
_WORD = rf"(?:{_QUOTED}|[^\s,\"'!#%][^\s,]*+)"
_MORE = rf"(?:{_QUOTED}|[-+.]?\d[-+.\deEdD]*+|(?i:true|false|t|f)(?=[\s,]))"
# ASCII, because the second byte of à or Å in UTF-8 would otherwise count as a space.
_ENTRY = re.compile(
    rf"\s*+(?P<value>{_WORD}(?:[\s,]++{_MORE})*)[\s,]++(?P<key>[A-Za-z][\w()]*+)(?![^\s!#%\-])", re.ASCII
)
_TOKEN = re.compile(rf"{_QUOTED}|[^\s,]+", re.ASCII)
_LARGEST_FILE = 20  # MB
_LARGEST_CELL = 1e30  # products of a table's numbers must stay finite
_FLAGS = {"t": True, "true": True, "f": False, "false": False}

Array = np.ndarray[Any, np.dtype[Any]]
Value = str | float | bool | Path | Iterable[float]


def _normal(key: str) -> str:
    return key.lower().replace("(", "").replace(")", "")  # BldFile(1) and BldFile1 both occur


def tokens(line: str) -> Iterator[re.Match[str]]:
    return _TOKEN.finditer(line)


def to_number(token: str) -> float:
    value = float(token.lower().replace("d", "e"))
    if not math.isfinite(value) or "_" in token:
        raise ValueError(token)
    return value


def row_words(line: str) -> list[str]:
    """The cells of a table's row, without its comment."""
    return re.split(r"[!#%]", line, maxsplit=1)[0].replace(",", " ").split()


def row_numbers(line: str, count: int, where: str) -> list[float] | None:
    """The first ``count`` cells of a row, or None if they are not all numbers."""
    cells = re.split(r"[!#%]", line, maxsplit=1)[0]
    # Fortran would take each comma for a separator, and shift the columns without a word.
    if "." not in cells and re.search(r"\d,\d", cells) and re.search(r"\d[ \t]++[-+\d]", cells):
        raise WindloopError(f"{where}: the row seems to have decimal commas. Use decimal points.")
    try:
        numbers = [to_number(word) for word in row_words(line)[:count]]
    except ValueError:
        return None
    return numbers if len(numbers) == count and all(abs(x) < _LARGEST_CELL for x in numbers) else None


def plain_text(data: bytes) -> bytes | None:
    """Text as OpenFAST can read it: no UTF-16, byte-order mark or old Mac line ends. None if it is not text."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            data = data.decode("utf-32" if data.startswith(codecs.BOM_UTF32_LE) else "utf-16").encode()
        except UnicodeError:
            return None
    if b"\0" in data[:200]:
        return None
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data or b"\0" in data else data.replace(b"\r", b"\n")


class InputFile:
    """The lines of an input file. Keys match in any letter case; ``A|B`` takes whichever is there."""

    def __init__(self, path: Path) -> None:
        self.path = path
        check_size(path, _LARGEST_FILE)
        if (data := plain_text(read_bytes(path))) is None:
            raise WindloopError(f"{path}: this is not a text file. Check the name, or save it as UTF-8 text.")
        self.lines = [line.decode("latin-1") for line in data.splitlines(keepends=True)]  # one char a byte
        self._index()

    def _index(self) -> None:
        self._keys: dict[str, int] = {}
        for row, line in enumerate(self.lines):
            match = _ENTRY.match(line)
            if match and not line.lstrip().startswith(("--", "==")):
                key = _normal(match["key"])
                # The first two lines are free titles, where a key's name may occur by chance.
                if self._keys.get(key, 1) <= 1:
                    self._keys[key] = row

    def __contains__(self, key: str) -> bool:
        return any(_normal(name) in self._keys for name in key.split("|"))

    def row(self, key: str) -> int:
        for name in key.split("|"):
            if _normal(name) in self._keys:
                return self._keys[_normal(name)]
        nearly = re.compile(rf"\s*+(?:\S++\s++)?(?:{'|'.join(map(re.escape, key.split('|')))})(?!\w)", re.I | re.ASCII)
        for row, line in enumerate(self.lines[2:], 3):
            if nearly.match(line.replace("\xc2\xa0", " ").replace("\xa0", " ")):
                raise WindloopError(
                    f"{self.path}, line {row}: this does not read as a value and then {key.replace('|', ' or ')}. "
                    "Give a value, close its quotes, and type plain spaces after it."
                )
        raise WindloopError(
            f"{self.path}: there is no line for {key.replace('|', ' or ')}. "
            "Check that the file is whole, and is the input of the right module."
        )

    def where(self, key: str) -> str:
        return f"{self.path}, line {self.row(key) + 1}"

    def _match(self, key: str) -> re.Match[str]:
        match = _ENTRY.match(self.lines[self.row(key)])
        assert match is not None
        return match

    def words(self, key: str) -> list[str]:
        return [token[0].strip("@\"'") for token in tokens(self._match(key)["value"])]

    def text(self, key: str) -> str:
        return self.words(key)[0]

    def numbers(self, key: str) -> list[float]:
        try:
            return [to_number(word) for word in self.words(key)]
        except ValueError:
            value, name = self._match(key).group("value", "key")
            raise WindloopError(f"{self.where(key)}: {name} is {value}. It must be a number.") from None

    def number(self, key: str, default: float | None = None) -> float:
        """``default`` stands in when the key is absent or says "default"."""
        if default is not None and (key not in self or self.text(key).lower() == "default"):
            return default
        values = self.numbers(key)
        if len(values) > 1:
            value, name = self._match(key).group("value", "key")
            raise WindloopError(f"{self.where(key)}: {name} is {value}. Give one number, with a decimal point.")
        return values[0]

    def integer(self, key: str, default: int | None = None) -> int:
        if key in self and (word := self.text(key).lower()) in _FLAGS:
            return int(_FLAGS[word])  # some switches were flags in older versions
        return round(self.number(key, default))

    def within(self, key: str, low: float, high: float) -> float:
        if not low <= (value := self.number(key)) <= high:
            raise WindloopError(f"{self.where(key)}: {key} is {value:g}. Give a value from {low:g} to {high:g}.")
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        if default is not None and key not in self:
            return default
        word = self.text(key).lower().strip(".")
        if word not in _FLAGS:
            raise WindloopError(f"{self.where(key)}: {key} is {self.text(key)}. It must be True or False.")
        return _FLAGS[word]

    def resolve(self, name: str) -> Path:
        """The file that a name in this file means, however the system that wrote it spelled it."""
        return find_file(self.path.parent, name.encode("latin-1"))

    def file(self, key: str, offset: int = 0) -> Path:
        """The existing file named on a key's line, or ``offset`` lines below it. Comments do not count."""
        rows = (row for row in range(self.row(key), len(self.lines)) if row_words(self.lines[row]))
        row = next(islice(rows, offset, None), len(self.lines))
        first = next(tokens(self.lines[row]), None) if row < len(self.lines) else None
        path = self.resolve(first[0] if first else "")
        if not os.path.isfile(path):
            raise WindloopError(f"{self.path}, line {row + 1}: {key} names {path}, which is not a file. Fix it.")
        return path

    def table(self, count_key: str) -> tuple[list[str], Array]:
        """The rows of numbers that follow their count, and the lower-case column names above them."""
        count, start = self.integer(count_key), self.row(count_key) + 1
        names: list[str] = []
        rows: list[list[float]] = []
        for row, line in enumerate(self.lines[start:], start + 1):
            words = row_words(line)
            if len(rows) == count:
                break
            if not words:
                continue
            if not rows and not all(re.match(r"[-+]?\.?\d", word) for word in words[:2]):
                # Other keys and section titles may come between the count and the table.
                if len(words) > 1 and words[0][0].isalpha() and words[0].lower() not in (*_FLAGS, "default"):
                    names = names or [word.lower() for word in words]
                continue
            width = len(rows[0]) if rows else min(len(names) or len(words), len(words))
            if not (numbers := row_numbers(line, width, f"{self.path}, line {row}")):
                raise WindloopError(
                    f"{self.path}, line {row}: expected {width} numbers, as row {len(rows) + 1} of {count}. "
                    f"Fix the row or {count_key}."
                )
            rows.append(numbers)
        if len(rows) < count or count < 1:
            raise WindloopError(f"{self.where(count_key)}: {count_key} is {count}, but {len(rows)} rows follow.")
        return names, np.array(rows)

    def columns(self, count_key: str, *wanted: str) -> list[Array]:
        names, rows = self.table(count_key)
        for name in wanted:
            if name.lower() not in names[: rows.shape[1]]:
                raise WindloopError(f"{self.where(count_key)}: the table below has no {name} column. Add it.")
        return [rows[:, names.index(name.lower())] for name in wanted]

    def set(self, key: str, value: Value) -> None:
        """Replace a key's value. A value that is already right keeps its spelling."""
        match, text = self._match(key), _format(value)
        try:
            if isinstance(value, int | float) and self.number(key) == value:
                return
        except WindloopError:
            pass
        start, end = match.span("value")
        self.lines[self.row(key)] = match.string[:start] + text.ljust(end - start) + match.string[end:]

    def add_outputs(self, channels: Iterable[str]) -> None:
        """Append channels to the first OutList, unless they are there."""
        starts = [i for i, line in enumerate(self.lines) if re.match(r"\s*OutList", line, re.I)]
        first = starts[0] + 1 if starts else len(self.lines)
        ends = [i for i in range(first, len(self.lines)) if re.match(r"\s*[\"']?END", self.lines[i], re.I)]
        if not ends:
            raise WindloopError(f"{self.path}: there is no OutList closed by END. Add one.")
        named = (next(tokens(line), None) for line in self.lines[first : ends[0]] if row_words(line))
        listed = {name.lower() for token in named if token for name in re.findall(r"\w+", token[0])}
        ending = "\r\n" if self.lines[starts[0]].endswith("\r\n") else "\n"
        self.lines[ends[0] : ends[0]] = [f'"{c}"{ending}' for c in channels if c.lower() not in listed]
        self._index()

    def save(self, path: Path | None = None) -> None:
        write_atomic(path or self.path, "".join(self.lines).encode("latin-1"))


def _format(value: Value) -> str:
    if isinstance(value, Path):
        return '"' + os.fsencode(value.as_posix()).decode("latin-1") + '"'
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, Iterable):
        return ", ".join(_format(item) for item in value)
    return f"{value:.10g}"
