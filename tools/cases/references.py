"""The files that an input file names.

Going by what exists needs no knowledge of each module's keys, in any version.
"""

import glob
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from windloop.bridge.files import read_bytes
from windloop.openfast_cases.file_names import find_file
from windloop.openfast_cases.includes import LARGEST_FILE, include_in
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.values import QUOTED, plain_text

_ROOT_KEYS = {"potfile", "filenameroot", "wvkinfile", "wamitfile", "dirroot"}  # they name FILE.* by FILE
_ROOT_ENDINGS = ".hst", ".1", ".ss", ".ssexctn"  # PotFile is read by position, so its key may be missing
_BESIDE_THE_CASE = "pitch.ipt", "spd_trq.dat"  # ServoDyn's sample routines open these, and no line names them
_WORD = re.compile(rf"{QUOTED}|[^\s,;=]+", re.ASCII)
_NUMBERS_ONLY = re.compile(r"[-+.,;*|\s\deEdD]*+(?:[!#%]|$)", re.ASCII)
_NUMBER = re.compile(r"[-+.*\deEdD]++", re.ASCII)
_MOORDYN = re.compile(r"---.*LINE (?:TYPES|DICTIONARY)", re.I)


@dataclass(frozen=True)
class Reference:
    """A name's row and columns, the path that it spells from ``base``, and the files that it means.

    ``cell`` is the quoted or bare word that holds the name. MoorDyn's cells hold several, between bars.
    """

    row: int
    span: tuple[int, int]
    cell: tuple[int, int]
    base: Path
    path: Path
    files: list[Path]
    include: bool = False
    by_moordyn: bool = False


def text_input(path: Path) -> InputFile | None:
    """None for what names no other file."""
    if path.suffix.lower() == ".py" or path.stat().st_size > LARGEST_FILE * 1e6 or _is_binary(path):
        return None
    return None if plain_text(read_bytes(path)) is None else InputFile(path)


def _is_binary(path: Path) -> bool:
    return plain_text(start := read_bytes(path, 200)) is None and not start.startswith((b"\xff\xfe", b"\xfe\xff"))


def trace(start: Path, unused: Collection[str] = ()) -> dict[Path, list[Reference]]:
    """An input file and all that it leads to, except through the ``unused`` keys, each with the names in it."""
    read_bytes(start, 1)
    found: dict[Path, list[Reference]] = {start: []}
    waiting, seen = [(start, start.parent, False)], set()
    while waiting:
        path, base, included = waiting.pop()
        if (path, included) in seen or not (file := text_input(path)):
            continue
        seen.add((path, included))
        # The names in an included file count as the including file's own, but for those of further includes.
        references = [*_includes(file), *([] if included else _names(file, base, start.parent, unused))]
        if references and not (included and found[path]):
            found[path] = references
        for reference in references:
            for member in reference.files:
                found.setdefault(member, [])
                # What MoorDyn's file of water kinematics names is found from MoorDyn's own folder.
                waiting.append((member, path.parent if reference.by_moordyn else member.parent, reference.include))
    if start.suffix.lower() == ".fst":
        found |= {path: [] for name in _BESIDE_THE_CASE if (path := start.with_name(name)).is_file()}
    return found


def _includes(file: InputFile) -> Iterator[Reference]:
    for row, line in enumerate(file.lines):
        if (include := include_in(line)) and os.path.isfile(path := file.resolve(include["name"])):
            yield Reference(row, include.span("name"), include.span("name"), file.path.parent, path, [path], True)


def _names(file: InputFile, base: Path, home: Path, unused: Collection[str]) -> list[Reference]:
    moordyn = any(_MOORDYN.search(line) for line in file.lines[:200])
    references, line_types = [], False
    for row, line in enumerate(file.lines):
        if moordyn and "---" in line:
            line_types = bool(_MOORDYN.search(line))
        if _NUMBERS_ONLY.match(line) or line.lstrip()[:1] in "!#%=@" or line.lstrip().startswith(("--", "- ")):
            continue
        # MoorDyn opens a line type's tables from the working folder.
        bases = list(dict.fromkeys([home, base] if line_types else [base]))
        for cell, is_root in _candidates(line, title=row < 2):
            for part in re.finditer(r"[^|\"']+" if moordyn else r".+", cell[0]):
                for folder in bases:
                    path = find_file(folder, part[0].encode("latin-1"))
                    if files := _files(path, is_root):
                        span = cell.start() + part.start(), cell.start() + part.end()
                        references.append(Reference(row, span, cell.span(), bases[0], path, files, by_moordyn=moordyn))
                        break
    skipped = file.rows_of(unused) if references else []
    return [reference for reference in references if reference.row not in skipped]


def _candidates(line: str, *, title: bool) -> Iterator[tuple[re.Match[str], bool]]:
    """The words before a line's description that may be a file's name, and whether its key is that of a root name."""
    words = []
    for word in _WORD.finditer(line):
        if word[0] == "-" or word[0][0] in "!#%":
            break
        words.append(word)
    is_root = any(word[0].lower() in _ROOT_KEYS for word in words[:12])
    in_table = sum(bool(_NUMBER.fullmatch(word[0])) for word in words) > 1
    for i, word in enumerate(words):
        if word[0][0] in "\"'" or (i == 0 and not _NUMBER.fullmatch(word[0])):
            yield word, is_root
        elif not _NUMBER.fullmatch(word[0]):
            pathlike = re.search(r"[./\\]", word[0])
            if (in_table or pathlike or (i == 1 and words[0][0][0].isalpha())) and (len(words) == 2 or not title):
                yield word, is_root


def _files(path: Path, is_root: bool) -> list[Path]:
    if not is_root and os.path.isfile(path):
        return [path]
    if not is_root and not any(os.path.isfile(f"{path}{ending}") for ending in _ROOT_ENDINGS):
        return []
    return [
        Path(name) for name in [str(path), *sorted(glob.glob(glob.escape(str(path)) + ".*"))] if os.path.isfile(name)
    ]
