"""Making the table's changes to a deck, in memory. Each file's own lines tell its version, since decks mix them."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck

from . import land, modules, offshore
from .damage import check_whole
from .draft import Draft, Drafts
from .rows import HalfUpgraded, Module, Row

MODULES = [*modules.MODULES, *offshore.MODULES]
CHANGES = [*land.CHANGES, *offshore.CHANGES]
VERSIONS = sorted({4.1, *(row.version for row in CHANGES)})


class TooNew(WindloopError):
    """A file has a later ``version``'s lines than were asked for."""

    def __init__(self, sign: str, version: float) -> None:
        super().__init__(sign)
        self.version = version


@dataclass
class Upgraded:
    """A deck at the version ``to``. With ``spare``, so are the files that it names but does not use."""

    deck: Deck
    to: float
    spare: bool = False
    needed: bool = False
    """Whether that version could not have read the deck as it was."""
    versions: dict[Path, float] = field(default_factory=dict)
    """The oldest that each file may have been written for."""
    left: dict[Path, str] = field(default_factory=dict)
    """Why a spare file stays as it was."""

    def __post_init__(self) -> None:
        self._drafts = Drafts(self.deck.path)
        for version in (version for version in VERSIONS if version <= self.to):
            self._visit(self._drafts.main, modules.MAIN, version, used=True, seen=set())

    @property
    def changed(self) -> list[Draft]:
        return [file for file in self._drafts.files.values() if file.notes and file.path not in self.left]

    def save(self) -> Deck:
        """Only for a copy. Returns it as it now is."""
        for file in self.changed:
            self.deck.check_own(file)
        for file in self.changed:
            file.save()
        saved = Deck(self.deck.path)
        saved.confined_to = self.deck.confined_to
        return saved

    def _visit(self, file: Draft, module: Module, version: float, used: bool, seen: set[Path]) -> None:
        if file.path in seen or file.path in self.left:
            return
        seen.add(file.path)
        try:
            self._step(file, module, version, used)
            for child in (child for child in MODULES if child.parent is module):
                in_use = used and child.used(file)
                for path in _named(file, child, in_use) if in_use or self.spare else ():
                    self._visit(self._drafts.open(path), child, version, in_use, seen)
        except WindloopError as error:
            if used:
                raise
            self.left[file.path] = str(error)

    def _step(self, file: Draft, module: Module, version: float, used: bool) -> None:
        rows = [row for row in CHANGES if row.module is module]
        if file.path not in self.versions:
            self.versions[file.path] = self._version(file, module, rows)
        older = self.versions[file.path] < version
        for row in (row for row in rows if row.version == version):
            done = row.is_done(file)
            if (older if done is None else not done) and row.when(file) and (note := row.apply(file)):
                file.notes.append(note)
                self.needed |= used and not row.optional
        file.commit()

    def _version(self, file: Draft, module: Module, rows: list[Row]) -> float:
        """Refuses a file that is of no one version."""
        signs = [(row, _done(row, file)) for row in rows if not (row.late or row.optional)]
        made = [row for row, done in signs if done]
        due = [row for row, done in signs if done is False and row.when(file)]
        if self.spare or any(row.version <= self.to for row in due):  # else it runs as it is, and OpenFAST judges it
            recognised = not module.oldest or module.oldest in file
            if recognised and made and due and max(map(_release, made)) >= min(map(_release, due)):
                raise _half_upgraded(file, max(made, key=_release), min(due, key=_release))
            check_whole(file, module)
        if not (made or due):
            return self.versions.get(self.deck.path, VERSIONS[0])
        if made and (newest := max(made, key=_release)).version > self.to:
            what, row = newest.sign(file)
            raise TooNew(f"{file.place(row)}: {what} came with OpenFAST v{newest.version}", newest.version)
        return max((row.version for row in made), default=VERSIONS[0])


def _release(row: Row) -> float:
    return row.version


def _done(row: Row, file: Draft) -> bool | None:
    """A row may look for what only an earlier row will bring."""
    try:
        return row.is_done(file)
    except HalfUpgraded:
        raise
    except WindloopError:
        return False


def _half_upgraded(file: Draft, made: Row, due: Row) -> HalfUpgraded:
    (has, _), (lacks, row) = made.sign(file), due.sign(file)
    return HalfUpgraded(
        f"{file.place(row)}: the file is half upgraded or damaged: it has {has} (OpenFAST v{made.version}), but not "
        f"{lacks} (v{due.version}). Make that change here, or start again from the original."
    )


def _named(parent: Draft, module: Module, used: bool) -> Iterator[Path]:
    """Only the first of the keys must name a file, as a rotor may have two blades."""
    for i, key in enumerate(key for key in module.keys if key in parent):
        count = parent.integer(module.count) if module.count else 1
        for name in parent.words(key)[:count]:
            if (path := parent.resolve(name)) in parent.deck.files or os.path.isfile(path):
                yield path
            elif used and not i:
                raise WindloopError(f"{parent.where(key)}: {key} names {path}, which is not a file. Fix it.")
