"""The kinds of row in the table of changes. A row is one change that a release made to one module's input."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import count
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.openfast_cases.input_file import Value, spelled
from windloop.openfast_cases.values import row_numbers, tokens, uncommented

from .draft import Draft, Test

Computed = Value | Callable[[Draft], Value]
"""A value, or a function of the file as it was before the release. Text is written as it is, without quotes."""
Line = str | tuple[str, Computed, str]
"""A heading, or a key with its value and description."""
Place = str | Callable[[Draft], int]
"""A key, or a function that finds a row."""


class HalfUpgraded(WindloopError):
    """A file has some of a release's changes, and lacks others."""


@dataclass(frozen=True)
class Module:
    """A kind of input file, which ``keys`` of its ``parent`` name. ``used`` tests the parent."""

    name: str
    parent: "Module | None" = None
    keys: tuple[str, ...] = ()
    used: Test = lambda parent: True
    _: KW_ONLY
    count: str = ""
    """The parent's key for how many names stand on the line of ``keys``."""
    oldest: str = ""
    """A key that tells the versions in the table from older ones."""
    needs: str = ""
    """Further keys that every version has, in their order, where ``layouts.py`` does not know them."""
    headed: str = ""
    """For a file that OpenFAST reads by position: the keys that have a heading above them."""
    check: Callable[[Draft], object] = lambda file: None
    """Refuses a damaged file, where ``layouts`` does not know the module."""


@dataclass(frozen=True)
class Row:
    """A row that can see whether it is ``done`` tells the file's version. Any other applies to the older files."""

    version: float
    module: Module
    _: KW_ONLY
    when: Test = lambda file: True
    done: Callable[[Draft], bool | None] | None = None
    """In place of the row's own test."""
    late: bool = False
    """The release's previews did without it, so it tells nothing of the file's version."""
    optional: bool = False
    """The release also reads the file without it. Nor does this tell the version."""

    def is_done(self, file: Draft) -> bool | None:
        return self.done(file) if self.done else self._is_done(file)

    def _is_done(self, file: Draft) -> bool | None:
        return None

    def apply(self, file: Draft) -> str:
        """Returns what to tell the user, if anything."""
        raise NotImplementedError

    def sign(self, file: Draft) -> tuple[str, int]:
        """What a message calls this change, and the row where it is or would be."""
        return f"the format of v{self.version}", 0


@dataclass(frozen=True)
class Add(Row):
    """New ``lines``: ``before`` a place, or ``after`` one and the ``below`` lines that follow it."""

    lines: Sequence[Line]
    _: KW_ONLY
    after: Place = ""
    below: int = 0
    before: Place = ""

    @property
    def _keys(self) -> list[str]:
        return [line[0] for line in self.lines if not isinstance(line, str)]

    def _is_done(self, file: Draft) -> bool | None:
        if not (present := [key for key in self._keys if key in file]):
            return False if self._keys else None
        if lacking := [key for key in self._keys if key not in present]:
            raise HalfUpgraded(
                f"{file.where(present[0])}: the file is half upgraded or damaged: it has {present[0]} of OpenFAST "
                f"v{self.version}, but not {lacking[0]}. Add that line, or start again from the original."
            )
        return True

    def _row(self, file: Draft) -> int:
        return row_of(file, self.before) if self.before else file.below(row_of(file, self.after), self.below) + 1

    def apply(self, file: Draft) -> str:
        file.insert(self._row(file), [written(file, line) for line in self.lines])
        added = [f"{line[0]} = {text_of(file, line[1])}" for line in self.lines if not isinstance(line, str)]
        return f"added {', '.join(added)}" if added else ""

    def sign(self, file: Draft) -> tuple[str, int]:
        if not self._keys:
            return super().sign(file)
        return f"the line {self._keys[0]}", file.row(self._keys[0]) if self._keys[0] in file else self._row(file)


@dataclass(frozen=True)
class Drop(Row):
    """The lines of ``keys``, which are set apart by spaces, and with ``heading`` the line above the first."""

    keys: str
    _: KW_ONLY
    heading: bool = False

    def _is_done(self, file: Draft) -> bool:
        return not file.rows_of(self.keys.split())

    def apply(self, file: Draft) -> str:
        rows = [file.row(key) for key in self.keys.split()]
        for row in [rows[0] - 1, *rows] if self.heading else rows:
            file.replace(row, "")
        return "dropped " + ", ".join(f"{key} = {file.text(key)}" for key in self.keys.split())

    def sign(self, file: Draft) -> tuple[str, int]:
        return f"the removal of {self.keys.split()[0]}", min(file.rows_of(self.keys.split()), default=0)


@dataclass(frozen=True)
class Rename(Row):
    """A key's new name, with a new ``value`` and ``description`` if its meaning changed too."""

    old: str
    new: str
    value: Computed | None = None
    description: str = ""

    def _is_done(self, file: Draft) -> bool | None:
        if self.old not in file and self.new not in file:
            return None
        if self.old in file and self.new in file and file.row(self.old) != file.row(self.new):
            raise HalfUpgraded(
                f"{file.where(self.old)}: the file is half upgraded: it has both {self.old} and {self.new}, which "
                f"replaced it in OpenFAST v{self.version}. Take one of them out."
            )
        return self.old not in file

    def apply(self, file: Draft) -> str:
        note = _revalue(file, self.old, self.value, self.description) if self.value is not None else ""
        row = file.row(self.old)
        file.replace(row, renamed(file.line(row), self.old, self.new))
        return f"renamed {self.old} to {self.new}" + (f", and changed it {note}" if note else "")

    def sign(self, file: Draft) -> tuple[str, int]:
        return f"the name {self.new} for {self.old}", min(file.rows_of([self.old, self.new]), default=0)


@dataclass(frozen=True)
class Set(Row):
    """A new value for a key whose meaning changed."""

    key: str
    value: Computed
    description: str = ""

    def apply(self, file: Draft) -> str:
        note = _revalue(file, self.key, self.value, self.description)
        return note and f"changed {self.key} {note}"


@dataclass(frozen=True)
class Refuse(Row):
    """What cannot be carried over: ``why`` names it, and says what to do."""

    key: str
    why: str

    def apply(self, file: Draft) -> str:
        raise WindloopError(f"{file.where(self.key)}: {self.key} is {file.text(self.key)}: {self.why}")


@dataclass(frozen=True)
class Edit(Row):
    """Any other change. ``edit`` makes it with the file's ``insert`` and ``replace``, and returns the note."""

    edit: Callable[[Draft], str]

    def apply(self, file: Draft) -> str:
        return self.edit(file)


@dataclass(frozen=True)
class Table:
    """Its names and units are the two lines above its rows. The first row is ``below`` lines under the ``count``."""

    count: Place
    below: int = 3

    def rows(self, file: Draft) -> list[int]:
        """Those of the names and the units come first."""
        start = row_of(file, self.count)
        length = file.integer(self.count) if isinstance(self.count, str) else round(file.cell_numbers(start, 0, 1)[0])
        rows = [file.below(start, self.below - 2)]
        for _ in range(max(length, 0) + 1):
            rows.append(file.below(rows[-1], 1))
        return rows

    def names(self, file: Draft) -> list[str]:
        return [word.lower() for word in file.cells(self.rows(file)[0])]

    def width(self, file: Draft) -> int:
        """How many numbers its first row begins with. Without rows, how many names it has."""
        names, _, *rows = self.rows(file)
        if not rows:
            return len(file.cells(names))
        return next(n for n in count() if not row_numbers(file.lines[rows[0]], n + 1, file.place(rows[0])))


@dataclass(frozen=True)
class AddColumn(Row):
    """A column with ``at`` others to its left. ``value`` may be a function of the row's old cells."""

    table: Table
    at: int
    name: str
    unit: str
    value: Value | Callable[[list[str]], Value]

    def _is_done(self, file: Draft) -> bool:
        return self.name.lower() in self.table.names(file)

    def apply(self, file: Draft) -> str:
        names, units, *rows = self.table.rows(file)
        cells = {row: self.value(file.cells(row)) if callable(self.value) else self.value for row in rows}
        for row, cell in {names: self.name, units: self.unit, **cells}.items():
            line = file.line(row)
            ends = [0, *(token.end() for token in tokens(uncommented(line)))][: self.at + 1]
            if row in cells and len(ends) <= self.at:
                raise WindloopError(f"{file.place(row)}: this row of the table is too short. Fix it, or the count.")
            file.replace(row, f"{line[: ends[-1]]}   {text_of(file, cell):>{len(self.name)}}{line[ends[-1] :]}")
        return f"added the column {self.name}"

    def sign(self, file: Draft) -> tuple[str, int]:
        return f"the column {self.name}", self.table.rows(file)[0]


@dataclass(frozen=True)
class DropColumn(Row):
    table: Table
    name: str

    def _is_done(self, file: Draft) -> bool:
        return self.name.lower() not in self.table.names(file)

    def apply(self, file: Draft) -> str:
        at = self.table.names(file).index(self.name.lower())
        for row in self.table.rows(file):
            line = file.line(row)
            if len(ends := [0, *(token.end() for token in tokens(uncommented(line)))]) > at + 1:
                file.replace(row, line[: ends[at]] + line[ends[at + 1] :])
        return f"dropped the column {self.name}"

    def sign(self, file: Draft) -> tuple[str, int]:
        return f"the removal of the column {self.name}", self.table.rows(file)[0]


@dataclass(frozen=True)
class NameColumns(Row):
    """For a table that was read by position, and is now read by its columns' ``names``."""

    table: Table
    names: str

    def apply(self, file: Draft) -> str:
        if self.table.names(file)[: len(self.names.split())] == self.names.lower().split():
            return ""
        file.replace(self.table.rows(file)[0], "   ".join(self.names.split()) + file.ending)
        return f"named the columns {self.names}"


@dataclass(frozen=True)
class Move(Row):
    """A new file beside this one, whose name ends in ``title``. The main file's ``key`` and ``switch`` take it up.

    Among its ``lines``, "<KEY" moves that key's line over as it is, and "<OLD NEW" renames it too. A function gives
    further lines. Give the row a ``done``.
    """

    title: str
    key: str
    switch: str
    lines: Sequence[Line | Callable[[Draft], Iterable[str]]]

    def apply(self, file: Draft) -> str:
        main, moved = file.deck.main, list[str]()
        lines = [text for line in self.lines for text in self._texts(file, line, moved)]
        stem, found = re.subn(re.escape(self.module.name), self.title, file.path.stem, flags=re.I)
        stem = stem if found else f"{stem}_{self.title}"
        paths = (file.path.with_name(f"{stem}{n if n > 1 else ''}{file.path.suffix}") for n in count(1))
        new = file.sibling(next(path for path in paths if path not in file.deck.files).name, lines)
        new.notes.append(f"new, with {len(moved)} lines from {file.path.name}")
        main.set(self.key, Path(os.path.relpath(new.path, main.path.parent)))
        main.set(self.switch, on := int(self.module.used(main)))
        main.notes.append(f"set {self.switch} = {on}, {self.key} = {main.text(self.key)}")
        return f"moved {', '.join(moved)} to {new.path.name}"

    def _texts(self, file: Draft, line: Line | Callable[[Draft], Iterable[str]], moved: list[str]) -> Iterator[str]:
        if callable(line):
            yield from line(file)
        elif isinstance(line, str) and line.startswith("<"):
            moved.append((names := line[1:].split())[0])
            *comments, own = taken(file, file.row(names[0]))
            yield from (*comments, renamed(own, names[0], names[-1]))
        else:
            yield written(file, line)


def row_of(file: Draft, place: Place) -> int:
    return file.row(place) if isinstance(place, str) else place(file)


def heading_of(file: Draft, key: str) -> int:
    """The row above a key's. Blank lines and comments do not count."""
    return _filled_above(file, file.row(key))


def _filled_above(file: Draft, row: int) -> int:
    return next((above for above in range(row - 1, -1, -1) if file.cells(above)), 0)


def taken(file: Draft, row: int) -> list[str]:
    """Drop a line and the comments just above it, and return them."""
    rows = range(_filled_above(file, row) + 1, row + 1)
    for dropped in rows:
        file.replace(dropped, "")
    return [file.lines[dropped] for dropped in rows]


def text_of(file: Draft, value: Computed) -> str:
    value = value(file) if callable(value) else value
    return value if isinstance(value, str) else spelled(value)


def written(file: Draft, line: Line) -> str:
    if isinstance(line, str):
        return line
    key, value, description = line
    return f"{text_of(file, value):<22} {key:<11} - {description}"


def renamed(line: str, old: str, new: str) -> str:
    return re.sub(rf"(?<![\w\"']){re.escape(old)}(?!\w)", new, line, count=1, flags=re.I | re.ASCII)


def _revalue(file: Draft, key: str, value: Computed, description: str) -> str:
    """The old description stays. A new one goes before it, since the old one lists the old choices."""
    row, (start, end), text = file.row(key), file.key_span(key), text_of(file, value)
    line = file.line(row)
    was, rest = line[start:end], line[end:]
    if description:
        rest = re.sub(r"(?<=\s)- ", lambda _: f"- {description}. Formerly: ", rest, count=1)
    file.replace(row, line[:start] + text.ljust(end - start) + rest)
    return "" if was == text else f"from {was} to {text}"
