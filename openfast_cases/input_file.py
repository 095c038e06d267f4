"""One OpenFAST input file, read as OpenFAST reads it, and edited by key.

openfast-io's reader knows one version, and its writer rewrites the whole file. This one knows several,
and keeps every byte that it is not asked to change.
"""

import os
import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import WindloopError

from .file_names import find_file, quoted
from .includes import Lines, include_in
from .layouts import COLUMNS, LAYOUTS, LIST_KEY, LIST_LENGTHS, OLDER_COLUMNS, normal
from .locating import END, OUTLIST, Entry, Index, apply, index_of
from .values import FLAGS, check_commas, repeated, row_numbers, row_words, to_flag, to_number, tokens, uncommented

_NUMERIC = re.compile(r"[-+]?\.?\d")

Array = np.ndarray[Any, np.dtype[Any]]
Value = str | float | bool | Path | Iterable[float]


class InputFile(Lines):
    """The lines of an input file. Keys match in any letter case; ``A|B`` takes whichever is there.

    A ``default`` stands in only where OpenFAST takes the word "default", or the file's version has no such line.
    """

    @cached_property
    def _index(self) -> Index:
        return index_of(self.lines)

    def _find(self, key: str) -> Entry | None:
        index, names = self._index, [normal(name) for name in key.split("|")]
        if index.entries.keys().isdisjoint(names):
            for layout in LAYOUTS:  # with no keys to tell the module by, the one that is asked for does
                if not index.layout and not layout.keyed and not layout.keys.isdisjoint(names):
                    apply(layout, index, self.lines, exactly=True)
        return next((index.entries[name] for name in names if name in index.entries), None)

    def rows_of(self, keys: Iterable[str]) -> list[int]:
        """The rows of those keys that are there."""
        return [entry.row for key in keys if (entry := self._find(key))]

    def __contains__(self, key: str) -> bool:
        if self._find(key):
            return True
        self.check_includes()
        return False

    def _lacks(self, key: str) -> bool:
        """Whether the file rightly has no line for this key."""
        return key not in self and self._index.required.isdisjoint(map(normal, key.split("|")))

    def expected_keys(self) -> list[str]:
        """Those that a file of this module and version has, in their order. None for a module that is not known."""
        layout, required = self._index.layout, self._index.required
        return [layout.spelled(key) for key in layout.ordered if key in required] if layout else []

    def check_includes(self) -> None:
        """Every ``@`` line must lead to its lines, if this module follows such lines."""
        if self._broken and (not self._index.layout or self._index.layout.includes):
            raise next(iter(self._broken.values()))

    def check_numbers(self) -> None:
        """Refuse a decimal comma also where only OpenFAST will read it."""
        for row, line in enumerate(self.lines[2:], 2):
            if "," in line and re.match(r"[-+.\s\d]", line) and re.search(r"\d,\d", uncommented(line)):
                keys = [key for key, entry in self._index.entries.items() if entry.row == row]
                if not keys:
                    check_commas(line, self.place(row))
                for key in self._index.required.intersection(keys):
                    if not LIST_KEY.fullmatch(key) and re.match(r"[-+]?\d++,\d", self._value(key)):
                        self.number(self._index.layout.spelled(key) if self._index.layout else key)

    def _entry(self, key: str) -> Entry:
        entry, layout, spoken = self._find(key), self._index.layout, key.replace("|", " or ")
        if entry and (row := self._index.moved.get(normal(self._name(key)))):
            raise WindloopError(
                f"{self.place(row)}: OpenFAST goes by position, and takes {spoken} from {self.place(entry.row)} "
                "instead. Put the lines back in their order."
            )
        if entry and layout and not layout.includes:
            if entry.key_first:
                raise WindloopError(f"{self.place(entry.row)}: in this file, put the value before {spoken}.")
            if entry.row in self.included_rows():
                raise WindloopError(f"{self.path}: OpenFAST reads no @ include in this file. Write {spoken} out here.")
        if entry:
            return entry
        self.check_includes()
        nearly = re.compile(rf"\s*+(?:\S++\s++)?(?:{'|'.join(map(re.escape, key.split('|')))})(?!\w)", re.I | re.ASCII)
        for row, line in enumerate(self.lines[2:], 2):
            if nearly.match(line.replace("\xc2\xa0", " ").replace("\xa0", " ")):
                raise self._unreadable(row, spoken)
        raise WindloopError(
            f"{self.path}: there is no line for {spoken}. "
            "Check that the file is whole, and is the input of the right module."
        )

    def _unreadable(self, row: int, key: str) -> WindloopError:
        return WindloopError(
            f"{self.place(row)}: this does not read as a value and then {key}. "
            "Give a value, close its quotes, and type plain spaces after it."
        )

    def row(self, key: str) -> int:
        """The key's index in ``lines``."""
        return self._entry(key).row

    def rows_after(self, key: str) -> list[int]:
        """The further rows that hold a value, up to the OutList."""
        start = self.row(key)
        return [entry.row for _, entry in self._index.values if entry.row > start]

    def where(self, key: str) -> str:
        return self.place(self.row(key))

    def _value(self, key: str) -> str:
        row, (start, end), _ = self._entry(key)
        return self.lines[row][start:end]

    def _name(self, key: str) -> str:
        return next(name for name in key.split("|") if self._find(name))

    def words(self, key: str) -> list[str]:
        return [word.strip("\"'") for token in tokens(self._value(key)) for word in repeated(token[0])]

    def text(self, key: str) -> str:
        return self.words(key)[0]

    def _numbers(self, key: str, words: list[str]) -> list[float]:
        try:
            return [to_number(word) for word in words]
        except ValueError:
            if "\xa0" in self._value(key):
                raise self._unreadable(self.row(key), self._name(key)) from None
            raise WindloopError(
                f"{self.where(key)}: {self._name(key)} is {self._value(key)}. It must be a number."
            ) from None

    def numbers(self, key: str) -> list[float]:
        if "," in (value := self._value(key)):
            length = LIST_LENGTHS.get(normal(key))
            count = max(self.integer(length), 1) if length and length in self else None
            # Lists often hold more than is used, but just one more is what a decimal comma makes.
            check_commas(value, self.where(key), count if count == len(self.words(key)) - 1 else None)
        return self._numbers(key, self.words(key))

    def number(self, key: str, default: float | None = None) -> float:
        """The first number, as for OpenFAST: an old value may follow it."""
        if default is not None and (self._lacks(key) or self._says_default(key)):
            return default
        if re.match(r"[^\s,;]*+,\d|[-+]?\d{1,3} 0\d\d(?!\d)", value := self._value(key)):
            raise WindloopError(
                f"{self.where(key)}: {self._name(key)} is {value}. "
                "Give one number, with a decimal point and no comma or space in it."
            )
        return self._numbers(key, self.words(key)[:1])[0]

    def _says_default(self, key: str) -> bool:
        layout, name = self._index.layout, self.text(key).lower() == "default" and normal(self._name(key))
        return bool(name) and (not layout or name not in layout.keys or name in layout.defaults.split())

    def integer(self, key: str, default: int | None = None) -> int:
        if key in self and (word := self.text(key).lower().strip(".")) in FLAGS:
            return int(FLAGS[word])  # some switches were flags in older versions
        return round(self.number(key, default))

    def within(self, key: str, low: float, high: float) -> float:
        if not low <= (value := self.number(key)) <= high:
            raise WindloopError(f"{self.where(key)}: {key} is {value:g}. Give a value from {low:g} to {high:g}.")
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        if default is not None and self._lacks(key):
            return default
        if (value := to_flag(self.text(key))) is None:
            raise WindloopError(f"{self.where(key)}: {key} is {self.text(key)}. It must be True or False.")
        return value

    def resolve(self, name: str) -> Path:
        """The file that a name in this file means, however the system that wrote it spelled it."""
        return find_file(self.path.parent, name.encode("latin-1"))

    def _filled_rows(self, start: int) -> Iterable[int]:
        """The rows that are not blank, a comment or an ``@`` line."""
        for row in range(start, len(self.lines)):
            if self.lines[row] in self._broken:
                raise self._broken[self.lines[row]]
            if row_words(self.lines[row]) and not include_in(self.lines[row]):
                yield row

    def file(self, key: str, offset: int = 0) -> Path:
        """The existing file named on a key's line, or ``offset`` lines below it. Comments do not count."""
        return self.file_at(next(islice(self._filled_rows(self.row(key)), offset, None), len(self.lines)), key)

    def file_at(self, row: int, key: str) -> Path:
        start = entry.span[0] if (entry := self._entry(key)).row == row else 0
        first = next(tokens(self.lines[row][start:]), None) if row < len(self.lines) else None
        if not os.path.isfile(path := self.resolve(first[0] if first else "")):
            raise WindloopError(f"{self.place(row)}: {key} names {path}, which is not a file. Fix it.")
        return path

    def cells(self, row: int) -> list[str]:
        """Of a table's row. There are none past the file's end."""
        return row_words(self.lines[row]) if row < len(self.lines) else []

    def cell_numbers(self, row: int, start: int, count: int, fix: str = "the row") -> list[float]:
        try:
            return [to_number(self.cells(row)[column]) for column in range(start, start + count)]
        except (ValueError, IndexError):
            where = self.place(min(row, len(self.lines)))
            raise WindloopError(f"{where}: expected {count} numbers from column {start + 1}. Fix {fix}.") from None

    def counted_rows(self, count_key: str, fewest: int, most: int) -> range:
        """Those of a table that has two lines of headings between its count and its rows."""
        first = self.row(count_key) + 3
        return range(first, first + round(self.within(count_key, fewest, most)))

    def table(self, count_key: str) -> tuple[list[str], Array]:
        """The rows of numbers that follow their count, and the lower-case names of their columns."""
        names, rows = self._table(count_key)
        return names, np.array([*rows.values()])

    def _table(self, count_key: str) -> tuple[list[str], dict[int, list[float]]]:
        """With each row under its index in ``lines``."""
        count = self.integer(count_key)
        others = {self._index.entries[key].row for key in self._index.required & self._index.entries.keys()}
        headings: list[list[str]] = []
        names: list[str] = []
        rows: dict[int, list[float]] = {}
        for row in self._filled_rows(self.row(count_key) + 1):
            line = self.lines[row]
            if not rows:
                words = row_words(line)
                # Other keys and section titles may come between the count and the table.
                if row in others or not all(map(_NUMERIC.match, words[:2])):
                    headings = [] if row in others else [*headings, words]
                    continue
                named = [words for words in headings[-2:] if len(words) > 1 and words[0][0].isalpha()]
                names = [word.lower() for word in named[0]] if named else []
                numeric = next((i for i, word in enumerate(words) if not _NUMERIC.match(word)), len(words))
                expected = len(names) or numeric
                if fixed := COLUMNS.get(normal(count_key)):
                    names = fixed.split()
                width = min(len(names) or numeric, max(numeric, 2))
            if "," in line:
                check_commas(line, self.place(row), max(expected, width))
            if not (numbers := row_numbers(line, width, "")):
                raise WindloopError(
                    f"{self.place(row)}: expected {width} numbers, as row {len(rows) + 1} of {count}. "
                    f"Fix the row or {count_key}."
                )
            rows[row] = numbers
            if len(rows) >= count:
                break
        if len(rows) != count or count < 1:
            raise WindloopError(f"{self.where(count_key)}: {count_key} is {count}, but {len(rows)} rows follow.")
        return names, rows

    def columns(self, count_key: str, *wanted: str) -> list[Array]:
        names, rows = self.table(count_key)
        return [rows[:, i] for i in self._column_numbers(count_key, names, rows.shape[1], wanted)]

    def add_to_column(self, count_key: str, name: str, amounts: float | Array) -> None:
        names, rows = self._table(count_key)
        for (row, numbers), amount in zip(rows.items(), np.broadcast_to(amounts, len(rows)), strict=True):
            (column,) = self._column_numbers(count_key, names, len(numbers), [name])
            self.set_cell(row, column, numbers[column] + amount)

    def set_cell(self, row: int, column: int, value: float) -> None:
        """The row is spaced anew, and loses its comment."""
        cells, line = self.cells(row), self.lines[row]
        cells[column] = spelled(float(value))
        self.lines[row] = "  ".join(cells) + line[len(line.rstrip("\r\n")) :]
        vars(self).pop("_index", None)

    def _column_numbers(self, count_key: str, names: list[str], width: int, wanted: Sequence[str]) -> list[int]:
        older = OLDER_COLUMNS.get(normal(count_key), "").split()
        in_order = all(name not in older or older.index(name) == i for i, name in enumerate(names))
        if in_order and 0 < len(older) <= width and not {*names} >= {name.lower() for name in wanted}:
            names = older
        for name in wanted:
            if name.lower() not in names[:width]:
                raise WindloopError(f"{self.where(count_key)}: the table below has no {name} column. Add it.")
        return [names.index(name.lower()) for name in wanted]

    def set(self, key: str, value: Value) -> None:
        """Replace a key's value. A value that is already right keeps its spelling."""
        entry, text = self._entry(key), spelled(value)
        try:
            if isinstance(value, int | float) and self.number(key) == value:
                return
        except WindloopError:
            pass
        (start, end), line = entry.span, self.lines[entry.row]
        self.lines[entry.row] = line[:start] + text.ljust(end - start) + line[end:]
        moved = entry._replace(span=(start, start + len(text)))
        self._index.entries.update({name: moved for name, old in self._index.entries.items() if old == entry})

    def rename(self, row: int, span: tuple[int, int], text: str) -> None:
        super().rename(row, span, text)
        vars(self).pop("_index", None)

    def add_outputs(self, channels: Iterable[str]) -> None:
        """Append channels to the first OutList, unless they are there."""
        self.check_includes()
        index = self._index
        ignored = self.included_rows() if index.layout and not index.layout.includes else ()
        rows = [row for row in range(2, len(self.lines)) if row not in ignored]
        title = next((row for row in rows if OUTLIST.match(self.lines[row])), None)
        last_value = max((index.entries[key].row for key in index.required & index.entries.keys()), default=title)
        end = next((row for row in rows if row > (last_value or 0) and END.match(self.lines[row])), None)
        if end is None and title is not None and index.layout and index.layout.keyed:
            end = len(self.lines)  # for these modules the file's end will do
            self.lines[-1] += "" if self.lines[-1].endswith("\n") else "\n"
        if end is None or last_value is None:
            raise WindloopError(f"{self.path}: there is no OutList closed by END. Add one.")
        first = title if title is not None and title < end else last_value  # OpenFAST does not read the list's title
        lines = (self.lines[row] for row in rows if first < row < end and not include_in(self.lines[row]))
        named = (next(tokens(line), None) for line in lines if row_words(line))
        listed = {name.lower() for token in named if token for name in re.findall(r"\w+", token[0])}
        ending = "\r\n" if self.lines[first].endswith("\r\n") else "\n"
        self.lines[end:end] = [f'"{c}"{ending}' for c in channels if c.lower() not in listed]
        del self._index


def spelled(value: Value) -> str:
    """As a line of an input file holds it."""
    if isinstance(value, Path):
        return quoted(value)
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, Iterable):
        return ", ".join(spelled(item) for item in value)
    return f"{value:.10g}"
