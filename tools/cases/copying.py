"""Copying a deck with every file that it names, wherever those are."""

import glob
import os
import re
import shutil
from collections.abc import Callable, Collection
from functools import lru_cache
from itertools import count, groupby
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

from .references import Reference, text_input, trace

# Keys that name what a run replaces, and so need not copy.
CONTROLLER_KEYS = ("DLL_FileName", "DLL_InFile")
WIND_KEYS = ("FileName_BTS", "Filename_Uni", "FileNameRoot", "FileName_u", "FileName_v", "FileName_w")
REPLACED = (*CONTROLLER_KEYS, *WIND_KEYS)
# AeroDyn ends a name at any of these, quoted or not.
_BREAKS = re.compile(r"""[ \t,;'"!#%]""")
_trace_once = lru_cache(maxsize=4)(trace)


def readable(name: str) -> str:
    """A file's name as every module of OpenFAST can read it."""
    return _BREAKS.sub("_", name)


def named_files(start: Path, unused: Collection[str] = ()) -> list[Path]:
    """An input file and all that it leads to, except through the ``unused`` keys."""
    return list(trace(start, unused))


def copy_deck(
    deck: Deck,
    folder: Path,
    unused: Collection[str] = (),
    *,
    frozen: bool = False,
    place: Callable[[Path], Path] | None = None,
) -> Deck:
    """Copy a deck into ``folder``. Files from outside its own folder go under ``external``, and so do
    those whose names OpenFAST would cut short, unless ``place`` says where each file goes.

    A name is rewritten only where it would no longer lead to the copy. All other bytes are kept.
    A ``frozen`` deck never changes, so its names are traced only for the first of its copies.
    """
    folder = folder.resolve()
    sources, home = (_trace_once if frozen else trace)(deck.path, tuple(unused)), deck.path.parent
    short = {named.path for references in sources.values() for named in references if named.by_moordyn}
    groups: dict[object, int] = {}
    # Numbers that the deck uses already, if it is itself a copy, are passed over.
    taken = {name.partition("-")[0] for name in glob.glob("*-*", root_dir=home / "external")}
    free = (number for number in count(1) if str(number) not in taken)

    def target(source: Path) -> Path:
        if place:
            return place(source)
        inside = source.is_relative_to(home)
        if source == deck.path or (inside and not _BREAKS.search(source.relative_to(home).as_posix())):
            return folder / source.relative_to(home)
        # Names that differ only in what is replaced must not meet in one folder.
        group = source.parent, *((found.start(), found[0]) for found in _BREAKS.finditer(source.name))
        if group not in groups:
            groups[group] = next(free)
        # MoorDyn has room for 40 characters.
        title = "" if any(path.parent == source.parent for path in short) else source.parent.name
        return folder / "external" / readable(f"{groups[group]}-{title}") / readable(source.name)

    originals = {source.resolve() for source in sources}
    if clash := [source for source in sources if target(source).resolve() in originals]:
        raise WindloopError(f"{folder} holds the deck's own {clash[0].name}. Give --out another folder.")
    namers = {source.parent: source for source in sources if any(named.by_moordyn for named in sources[source])}
    for source in sources:
        copy = target(source)
        if not (file := text_input(source)):
            with atomic(copy) as scratch:
                shutil.copyfile(source, scratch)
            continue
        starts = {home: folder, source.parent: copy.parent}
        names = []
        for named in sources[source]:
            start = starts.get(named.base) or target(namers[named.base]).parent
            names.append((named, os.fsencode(Path(os.path.relpath(target(named.path), start)).as_posix())))
        _rewrite(file, names)
        file.save(copy)
    copied = Deck(folder / deck.path.name)
    copied.confined_to = folder
    return copied


def _rewrite(file: InputFile, names: list[tuple[Reference, bytes]]) -> None:
    """From right to left, so that the columns of the names still to come hold."""
    ordered = sorted(names, key=lambda pair: (pair[0].row, pair[0].span), reverse=True)
    for (row, (first, last)), in_cell in groupby(ordered, lambda pair: (pair[0].row, pair[0].cell)):
        cell = old = file.lines[row][first:last]
        for named, name in in_cell:
            start, end = (column - first for column in named.span)
            if os.path.normpath(cell[start:end].strip("\"'")) != os.path.normpath(name.decode("latin-1")):
                cell = cell[:start] + name.decode("latin-1") + cell[end:]
        if cell != old:
            file.rename(row, (first, last), '"' + cell.strip("\"'") + '"')
