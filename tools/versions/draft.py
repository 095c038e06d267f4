"""An input file on its way to a later version."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.openfast_cases.input_file import InputFile


class Draft(InputFile):
    """The edits of one release wait for ``commit``, so each sees the file as the release before it read it.

    Messages give the line on disk, whatever has been added above it.
    """

    def __init__(self, path: Path, deck: "Drafts") -> None:
        super().__init__(path)
        self.deck = deck
        self.notes: list[str] = []
        self.ending = "\r\n" if self.lines[:1] and self.lines[0].endswith("\r\n") else "\n"
        self._on_disk = InputFile(path)
        self._first_lines = list(self.lines)  # a line is known by its identity, since equal ones abound
        self._added: defaultdict[int, list[str]] = defaultdict(list)
        self._replaced: dict[int, str] = {}

    def place(self, row: int) -> str:
        rows = {id(line): at for at, line in enumerate(self._first_lines) if len(line) > 1}
        above = next((at for at in range(min(row, len(self.lines) - 1), -1, -1) if id(self.lines[at]) in rows), None)
        return self._on_disk.place(row if above is None else rows[id(self.lines[above])] + row - above)

    def below(self, row: int, count: int) -> int:
        """The row ``count`` lines further down. Blank lines and comments do not count."""
        if (found := next(islice(self._filled_rows(row + 1), count - 1, None), None) if count else row) is None:
            raise WindloopError(f"{self.place(len(self.lines) - 1)}: the file ends too early. Check that it is whole.")
        return found

    def key_span(self, key: str) -> tuple[int, int]:
        """The columns of a key's value."""
        return self._entry(key).span

    def line(self, row: int) -> str:
        """With the edits that are waiting."""
        return self._replaced.get(row, self.lines[row])

    def insert(self, row: int, lines: Iterable[str]) -> None:
        """Above ``row``, and below what has been put there so far."""
        self._added[row] += [line.rstrip("\r\n") + self.ending for line in lines]

    def replace(self, row: int, text: str) -> None:
        """``text`` has its line ending. An empty one drops the line."""
        self._replaced[row] = text

    def commit(self) -> None:
        if not (self._added or self._replaced):
            return
        lines = [line for row in range(len(self.lines)) for line in (*self._added[row], self.line(row)) if line]
        if last := self._added[len(self.lines)]:
            lines[-1] += "" if lines[-1].endswith("\n") else self.ending
        self.lines = lines + last
        self.abandon()

    def abandon(self) -> None:
        """Forget the edits that are waiting."""
        self._added, self._replaced = defaultdict(list), {}
        vars(self).pop("_index", None)

    def sibling(self, name: str, lines: Iterable[str]) -> "Draft":
        """A new file in the same folder."""
        new = copy.copy(self)
        new.path, new.notes = self.path.with_name(name), []
        new.lines = [line if line.endswith("\n") else line + self.ending for line in lines]
        new.abandon()
        self.deck.files[new.path] = new
        return new


class Drafts:
    """A deck's files, each opened once."""

    def __init__(self, path: Path) -> None:
        self.files: dict[Path, Draft] = {}
        self.main = self.open(path)

    def open(self, path: Path) -> Draft:
        if path not in self.files:
            self.files[path] = Draft(path, self)
        return self.files[path]

    def named(self, key: str) -> Draft:
        """The file that a key of the main file names."""
        path = self.main.resolve(self.main.text(key))
        return self.files.get(path) or self.open(self.main.file(key))


Test = Callable[[Draft], bool]
