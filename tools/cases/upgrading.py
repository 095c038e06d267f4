"""``upgrade``: a copy of a deck for a later OpenFAST. The commands that run a deck do the same to their own copies."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.openfast_cases.deck import Deck
from windloop.tools.checks.findings import report
from windloop.tools.checks.modules import rigid_blades
from windloop.tools.versions.engine import VERSIONS, TooNew, Upgraded
from windloop.tools.versions.executable import Executable

from .copying import copy_deck
from .edits import keeping_edits
from .output_folder import claim
from .rosco_upgrade import upgrade_rosco


@dataclass(frozen=True)
class Upgrade:
    """An upgraded deck: its ``.fst`` file, and what was added, renamed and dropped in each file that changed."""

    path: Path
    changes: dict[Path, list[str]]

    def __str__(self) -> str:
        lines = []
        for path, notes in self.changes.items():
            lines += [path.relative_to(self.path.parent).as_posix(), *(f"  {note}" for note in notes)]
        return "\n".join([*(lines or ["Nothing had to change."]), str(self.path)])


def upgrade(case: StrPath, out: StrPath, *, to: str | float = VERSIONS[-1]) -> Upgrade:
    """Write a copy of ``case`` into ``out`` that OpenFAST's version ``to`` reads, with the same physics.

    The deck may be for v3.5 or later, and each of its files for another version. It is never edited.
    An input for ROSCO is brought up to the installed ROSCO.

    Examples:
        >>> print(upgrade("MyTurbine.fst", "upgraded", to="4.2"))  # doctest: +SKIP
    """
    deck, version = Deck(case), _version(to)
    try:  # on the user's own files, so that messages name those
        left = Upgraded(deck, version, spare=True).left
    except TooNew as error:
        raise WindloopError(f"{error}, and a deck cannot go back to v{version}. Give --to {error.version}.") from None
    deck.check_files()
    for reason in left.values():
        warnings.warn(f"a file that the deck does not use is copied as it is. {reason}", stacklevel=2)
    report(rigid_blades(deck))
    with claim(Path(out), command="upgrade") as folder, keeping_edits(folder):
        upgraded = Upgraded(copy_deck(deck, folder), version, spare=True)
        copy = upgraded.save()
        changes = {file.path: file.notes for file in upgraded.changed}
        for path, notes in upgrade_rosco(copy, deck).items():
            changes[path] = changes.get(path, []) + notes
    return Upgrade(copy.path, changes)


def _version(to: str | float) -> float:
    found = re.fullmatch(r"v?(\d+(?:\.\d+)?)(?:\.\d+)?", str(to).strip(), re.I)
    if not found or float(found[1]) not in VERSIONS:
        raise WindloopError(f"--to is {to}. Give one of OpenFAST's versions {', '.join(map(str, VERSIONS))}.")
    return float(found[1])


def version_for(deck: Deck, openfast: Executable | None) -> float | None:
    """The version that this deck's copies must be brought to, if any, which the user is told.

    Refuses what ``openfast`` could not read even then.
    """
    if not openfast or not (reads := openfast.reads):
        return None
    try:
        return needed_version(deck, min(reads, VERSIONS[-1]))
    except WindloopError as error:
        if openfast.between_releases:  # its own decks are of no release either
            return None
        if isinstance(error, TooNew):
            raise TooNew(
                f"{error}, and {openfast.path}, which is {openfast.version}, cannot read it. "
                f"Give --openfast the path of v{error.version}.",
                error.version,
            ) from None
        raise


def needed_version(deck: Deck, version: float) -> float | None:
    if not Upgraded(deck, version).needed:
        return None
    warnings.warn(
        f"{deck.path} is older than OpenFAST v{version}, so its copy is upgraded. `windloop upgrade` shows how.",
        stacklevel=3,
    )
    return version


def upgrade_copy(copy: Deck, version: float | None) -> Deck:
    """In place, once its edits are saved. They were made in the deck's own terms, which this carries over."""
    return Upgraded(copy, version).save() if version else copy
