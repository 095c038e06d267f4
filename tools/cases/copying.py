"""Copying a deck with every file that it names, wherever those are."""

import glob
import os
import re
import shutil
from collections.abc import Collection, Iterator
from itertools import count
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, read_bytes
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile, plain_text, tokens

# Keys that name what a run replaces, and so need not copy.
CONTROLLER_KEYS = ("DLL_FileName", "DLL_InFile")
WIND_KEYS = ("FileName_BTS", "Filename_Uni", "FileNameRoot", "FileName_u", "FileName_v", "FileName_w")
_LARGEST_INPUT = 5_000_000  # bytes; anything bigger is data, and names no other file
_ROOT_NAMES = ("potfile", "filenameroot", "wvkinfile", "wamitfile")  # keys that name FILE.* by FILE
# AeroDyn ends a name at any of these, quoted or not.
_BREAKS = re.compile(r"""[ \t,;'"!#%]""")


def readable(name: str) -> str:
    """A file's name as every module of OpenFAST can read it."""
    return _BREAKS.sub("_", name)


def _text_input(path: Path) -> InputFile | None:
    if path.suffix.lower() == ".py" or path.stat().st_size > _LARGEST_INPUT:
        return None
    return None if plain_text(read_bytes(path)) is None else InputFile(path)


def _references(file: InputFile, unused: Collection[str]) -> Iterator[tuple[int, tuple[int, int], Path, list[Path]]]:
    """Each name of a file that exists: its line, its columns, the path it spells and the files it means.

    Going by what exists needs no knowledge of each module's keys, in any version.
    """
    skipped = {file.row(key) for key in unused if key in file}
    for row, line in enumerate(file.lines):
        if row in skipped or line.lstrip()[:1] in ("!", "#", "%", "-", "="):
            continue
        words = list(tokens(line))
        for i, word in enumerate(words):
            if word[0] == "-" or word[0][0] in "!#%":
                break
            bare = i == 0 and any(c.isalpha() and c not in "eEdD" for c in word[0])
            if not (bare or word[0].lstrip("@")[:1] in ("'", '"')):
                continue
            path = file.resolve(word[0])
            if os.path.isfile(path):
                yield row, word.span(), path, [path]
            elif any(later[0].lower() in _ROOT_NAMES for later in words[i + 1 : i + 5]):
                family = [Path(name) for name in sorted(glob.glob(glob.escape(str(path)) + ".*"))]
                if family := [member for member in family if member.is_file()]:
                    yield row, word.span(), path, family


def named_files(start: Path, unused: Collection[str] = ()) -> list[Path]:
    """An input file and all that it leads to, except through the ``unused`` keys."""
    read_bytes(start, 1)
    found, waiting = {start: None}, [start]
    while waiting:
        if file := _text_input(waiting.pop()):
            for *_, members in _references(file, unused):
                waiting += [member for member in members if member not in found]
                found.update(dict.fromkeys(members))
    return list(found)


def copy_deck(deck: Deck, folder: Path, unused: Collection[str] = ()) -> Deck:
    """Copy a deck into ``folder``. Files from outside its own folder go under ``external``, and so do
    those whose names OpenFAST would cut short.

    A name is rewritten only where it would no longer lead to the copy. All other bytes are kept.
    """
    folder = folder.resolve()
    sources, home = named_files(deck.path, unused), deck.path.parent
    groups: dict[object, int] = {}
    # Numbers that the deck uses already, if it is itself a copy, are passed over.
    taken = {name.partition("-")[0] for name in glob.glob("*-*", root_dir=home / "external")}
    free = (number for number in count(1) if str(number) not in taken)

    def target(source: Path) -> Path:
        inside = source.is_relative_to(home)
        if source == deck.path or (inside and not _BREAKS.search(source.relative_to(home).as_posix())):
            return folder / source.relative_to(home)
        # Names that differ only in what is replaced must not meet in one folder.
        group = source.parent, *((found.start(), found[0]) for found in _BREAKS.finditer(source.name))
        if group not in groups:
            groups[group] = next(free)
        return folder / "external" / readable(f"{groups[group]}-{source.parent.name}") / readable(source.name)

    originals = {source.resolve() for source in sources}
    if clash := [source for source in sources if target(source).resolve() in originals]:
        raise WindloopError(f"{folder} holds the deck's own {clash[0].name}. Give --out another folder.")
    for source in sources:
        copy = target(source)
        if not (file := _text_input(source)):
            with atomic(copy) as scratch:
                shutil.copyfile(source, scratch)
            continue
        for row, (start, end), path, _ in reversed(list(_references(file, unused))):
            line = file.lines[row]
            name = os.fsencode(Path(os.path.relpath(target(path), copy.parent)).as_posix()).decode("latin-1")
            if os.path.normpath(line[start:end].strip("@\"'")) != os.path.normpath(name):
                file.lines[row] = f'{line[:start]}{"@" * (line[start] == "@")}"{name}"{line[end:]}'
        file.save(copy)
    copied = Deck(folder / deck.path.name)
    copied.confined_to = folder
    return copied
