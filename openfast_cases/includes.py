"""A file's lines, with those that ``@FILE``, ``@FIRST in FILE`` and ``@FIRST-LAST in FILE`` bring in."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from windloop.bridge import WindloopError
from windloop.bridge.files import check_size, read_bytes, write_atomic

from .file_names import find_file
from .values import QUOTED, plain_text

LARGEST_FILE = 20  # MB
_MOST_LINES = 1_000_000
_DEEPEST = 30
_INCLUDE = re.compile(
    rf"\s*+@\s*+(?:(?P<first>\d{{1,9}})(?:-(?P<last>\d{{1,9}}))?[\s,;]++in\s++)?"
    rf"(?P<name>{QUOTED}|[^\s!#%]++(?:[ \t]++[^\s!#%]++)*+)",
    re.ASCII | re.I,
)


class _Line(NamedTuple):
    path: Path
    number: int
    text: str


def include_in(line: str) -> re.Match[str] | None:
    """The group ``name`` is the file's. Without quotes, it runs to the end of the line."""
    return _INCLUDE.match(line) if "@" in line else None


def _read(path: Path) -> list[str]:
    check_size(path, LARGEST_FILE)
    if (data := plain_text(read_bytes(path))) is None:
        raise WindloopError(f"{path}: this is not a text file. Check the name, or save it as UTF-8 text.")
    return [line.decode("latin-1") for line in data.splitlines(keepends=True)]  # one char a byte


def _included(line: _Line, include: re.Match[str], within: tuple[Path, ...]) -> Iterator[_Line]:
    path, where = find_file(line.path.parent, include["name"].encode("latin-1")), f"{line.path}, line {line.number}"
    if not os.path.isfile(path):
        raise WindloopError(f"{where}: @ includes {path}, which is not a file. Fix it.")
    if path in within or len(within) > _DEEPEST:
        raise WindloopError(f"{where}: {path} includes itself. Take this line out.")
    texts, first, last = _read(path), int(include["first"] or 1), int(include["last"] or 0)
    if not 1 <= first <= min(len(texts) + 1, last or first):
        raise WindloopError(f"{where}: {path} has lines 1 to {len(texts)}. Give a range within them.")
    for number, text in enumerate(texts[first - 1 : last or None], first):
        own = _Line(path, number, text if text.endswith("\n") else text + "\n")
        if inner := include_in(text):
            yield from _included(own, inner, (*within, path))
        else:
            yield own


def included_lines(path: Path, number: int, text: str) -> Iterator[tuple[str, str]]:
    """What this line of a file includes, each line with its place."""
    if include := include_in(text):
        for line in _included(_Line(path, number, text), include, (path,)):
            yield f"{line.path}, line {line.number}", line.text


class Lines:
    """In ``lines``, each ``@`` line is followed by what it includes.

    An included file is never written. Once one of its lines is edited, they are all saved in this file instead.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: list[str] = []
        self._includes: dict[str, list[_Line]] = {}
        self._broken: dict[str, WindloopError] = {}  # raised only when missed: some modules never come to that line
        for number, text in enumerate(_read(path), 1):
            self.lines.append(text)
            if include := include_in(text):
                try:
                    self._includes[text] = []
                    for line in _included(_Line(path, number, text), include, (path,)):
                        self._includes[text].append(line)
                        if len(self.lines) + len(self._includes[text]) > _MOST_LINES:
                            raise WindloopError(f"{path}, line {number}: this includes over a million lines.")
                except WindloopError as error:
                    self._includes[text], self._broken[text] = [], error
                self.lines += [line.text for line in self._includes[text]]

    def _origins(self) -> Iterator[tuple[int, _Line]]:
        """Each row with its place on disk, once saved. An include that has been edited loses its ``@`` line."""
        row = number = 0
        while row < len(self.lines):
            text, row = self.lines[row], row + 1
            included = self._includes.get(text, [])
            if included and self.lines[row : row + len(included)] != [line.text for line in included]:
                continue
            number += 1
            yield row - 1, _Line(self.path, number, text)
            yield from enumerate(included, row)
            row += len(included)

    def included_rows(self) -> set[int]:
        return {row for row, line in self._origins() if line.path is not self.path} if self._includes else set()

    def place(self, row: int) -> str:
        """The file and the line that a row of ``lines`` came from."""
        found = next((line for at, line in self._origins() if at >= row), None) if self._includes else None
        return f"{found.path}, line {found.number}" if found else f"{self.path}, line {row + 1}"

    def rename(self, row: int, span: tuple[int, int], text: str) -> None:
        """Replace a file's name in a line. If that is an include, the new name must be of a copy."""
        old = self.lines[row]
        self.lines[row] = old[: span[0]] + text + old[span[1] :]
        if old in self._includes:
            self._includes[self.lines[row]] = self._includes[old]

    def save(self, path: Path | None = None) -> None:
        own = (line.text for _, line in self._origins() if line.path is self.path) if self._includes else self.lines
        write_atomic(path or self.path, "".join(own).encode("latin-1"))
