"""From a name in an input file to the file that it means, on whichever system it was written."""

import os
import unicodedata
from pathlib import Path


def find_file(folder: Path, name: bytes) -> Path:
    """The file in ``folder`` of this name, quoted or not. If there is none, the path as it is spelled."""
    name = name.strip().strip(b"@\"'").strip().replace(b"\\", b"/").replace(b"\0", b"")
    paths = [_below(folder, text) for text in dict.fromkeys([os.fsdecode(name), name.decode("cp1252", "replace")])]
    if found := next(filter(os.path.exists, paths), None):
        return found
    # A bare word, such as "DISCON" or a channel, is too likely to resemble some file by chance.
    alike = map(_respelled, paths if b"." in name or b"/" in name else [])
    return next(filter(os.path.exists, alike), paths[0])


def quoted(path: Path) -> str:
    """As a line of an input file holds it, with one character for each byte."""
    return f'"{os.fsencode(path.as_posix()).decode("latin-1")}"'


def _below(folder: Path, name: str) -> Path:
    """The system follows links before it goes up a folder, so ``..`` cannot simply be cancelled."""
    steps = Path(name).parts
    last_up = max((i + 1 for i, step in enumerate(steps) if step == ".."), default=0)
    start = folder.joinpath(*steps[:last_up])
    return (Path(os.path.realpath(start)) if last_up else start).joinpath(*steps[last_up:])


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _respelled(path: Path) -> Path:
    """The file that Windows or macOS would open, which ignore letter case and how an accent is composed."""
    found = Path()
    for step in path.parts:
        if not os.path.exists(found / step):
            try:
                (step,) = (name for name in os.listdir(found) if _folded(name) == _folded(step))
            except (OSError, ValueError):  # none, or several
                return path
        found /= step
    return found
