"""ROSCO's input file, read as ROSCO reads it, and edited by key."""

import math
import os
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from numbers import Real
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import check_size, read_text

from . import rosco_keys
from .deck import Deck
from .file_names import find_file
from .values import check_commas, row_words, to_number

INPUT_NAME = "DISCON.IN"
_ENTRY = re.compile(r"(?P<value>(?:[ \t]*+[^!\s]++)++)[ \t]*+![ \t]*+(?P<key>\w+)")
_WORD = re.compile(r"""[^\s,!;'"]+""")  # to ROSCO, "!" is a blank like the others
_NUMBER = re.compile(r"\s*+[-+]?\.?\d[-+.*\dedED]*+(?![^\s,;])")
_LARGEST_FILE = 1  # MB
_KNOWN = {key.lower(): key for key in rosco_keys.LENGTHS}
_WHOLE = re.compile(
    r".*(?:mode|modes|type|level|_n|_ind|index|filts|size|method)|ind_.*|sd_enable.*|echo|ext_interface|vs_constpower|vs_fbp|prc_comm",
    re.I,
)


def is_rosco_input(path: Path) -> bool:
    small = os.path.isfile(path) and path.stat().st_size <= _LARGEST_FILE * 1e6
    return small and "pc_gs_kp" in read_text(path).lower()


def is_whole(key: str) -> bool:
    return bool(_WHOLE.fullmatch(key))


def own_input(deck: Deck) -> Path | None:
    """The one that ServoDyn names, or else the one beside the deck."""
    servodyn = deck.servodyn
    named = places(servodyn.text("DLL_InFile").encode("latin-1"), servodyn.path, deck)
    return next(filter(is_rosco_input, [*named, deck.path.with_name(INPUT_NAME)]), None)


def places(name: bytes, namer: Path, deck: Deck) -> list[Path]:
    """Where a controller's file may be, the likeliest first.

    Early versions of ROSCO opened names from the working folder, and published decks keep their authors' own paths.
    """
    names = name, PureWindowsPath(name.decode("latin-1")).name.encode("latin-1")
    return [find_file(folder, spelled) for spelled in names for folder in (namer.parent, deck.path.parent)]


def _number(value: Any) -> float:
    """NaN for what is none."""
    try:
        return to_number(value) if isinstance(value, str) else float(value) if isinstance(value, Real) else math.nan
    except (ValueError, OverflowError):
        return math.nan


class _Entry(NamedTuple):
    key: str
    value: str
    start: int
    line: int


def _entry_in(line: str) -> tuple[str, int, int] | None:
    """The key, and where its values start and end. Even a commented line counts, if its second word is a key."""
    words = list(_WORD.finditer(line))
    count = next((i for i, word in enumerate(words) if i and not _NUMBER.match(word[0])), 0)
    key = words[count][0] if count else ""
    if key.lower() in _KNOWN:
        if "!" in line[: words[0].start()]:  # a list's line is read from its start, and so cannot be a comment
            single = count == 1 and rosco_keys.LENGTHS[_KNOWN[key.lower()]] == 1
            return (key, *words[0].span()) if single else None
        if "!" not in (values := line[: words[count].start()]):
            return key, 0, len(values.rstrip())
    return (match["key"], *match.span("value")) if (match := _ENTRY.match(line)) else None


@lru_cache(maxsize=8)
def _entries(text: str) -> dict[str, _Entry]:
    """By lower-case key. Of several lines with one key, ROSCO takes the last."""
    entries, offset = {}, 0
    for number, line in enumerate(text.split("\n"), 1):
        if found := _entry_in(line):
            key, start, end = found
            entries[key.lower()] = _Entry(key, line[start:end], offset + start, number)
        offset += len(line) + 1
    return entries


class RoscoInput:
    """A ``DISCON.IN``, whose lines read ``values ! Key - description``."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        if text is None:
            check_size(path, _LARGEST_FILE)
            text = read_text(path)
        self.path, self.text = path, text.replace("\N{NO-BREAK SPACE}", " ")  # with one, ROSCO misses the line's key

    def __contains__(self, key: str) -> bool:
        return key.lower() in _entries(self.text)

    def _find(self, key: str) -> _Entry:
        if key in self:
            return _entries(self.text)[key.lower()]
        if key.lower() in _KNOWN:
            raise WindloopError(f"{self.path}: there is no line for {key}. Add one.")
        raise WindloopError(f"{self.path}: there is no setting '{key}'. {suggest(key, rosco_keys.LENGTHS)}")

    def names(self) -> list[str]:
        return [entry.key for entry in _entries(self.text).values()]

    def where(self, key: str) -> str:
        return f"{self.path}, line {self._find(key).line}" if key in self else str(self.path)

    def name(self, key: str) -> str:
        """The value of a key that holds text."""
        return self._find(key).value.strip().strip("\"'")

    def numbers(self, key: str) -> list[float]:
        value = self._find(key).value
        check_commas(value, f"{self.path}, {key}")
        try:
            return [to_number(word) for word in row_words(value)]
        except ValueError:
            raise WindloopError(
                f"{self.where(key)}: ROSCO takes {key} from this line, where it is {value.strip()}. Give numbers."
            ) from None

    def mode(self, key: str) -> int:
        """Zero, for off, in a file that lacks the key."""
        return round(self.numbers(key)[0]) if key in self else 0

    def set(self, key: str, value: Any) -> None:
        """The value must be of the key's kind: text, one number, or so many numbers. A missing line is added."""
        known = _KNOWN.get(key.lower())
        if known not in rosco_keys.NAMES.split() if known else _NUMBER.match(self._find(key).value):
            text = " ".join(f"{number:.10g}" for number in self._checked(key, value))
        elif isinstance(value, str | os.PathLike) and not re.search(r'["!\r\n]', str(value)):
            text = f'"{value}"'
        else:
            raise WindloopError(f'{self.path}: the setting {key} is {value!r}. Give one line of text, without " or !.')
        if key in self:
            entry = self._find(key)
            self.text = self.text[: entry.start] + text + self.text[entry.start + len(entry.value) :]
        else:
            self.text = self.text.removesuffix("\n") + f"\n{text:<19} ! {known}\n"

    def upgrade(self, given: Collection[str] = ()) -> list[str]:
        """Make an input for any 2.x mean the same to 2.10, and say what that took. Lines keep their numbers.

        ``given`` are the keys that the user is about to set.
        """

        def old(key: str) -> list[float]:
            return self.numbers(key) if key in self else []

        for key, version in rosco_keys.lost(old).items():
            if key.lower() not in map(str.lower, given):
                raise WindloopError(
                    f"{self.where(key)}: {key} = {self.mode(key)} chooses a law that ROSCO replaced in {version}, "
                    "and its gains do not carry over. Set it to 0, or give -c the library that the file is for."
                )
        missing = {key: value for key, value in rosco_keys.added(old).items() if key not in self}
        changes = []
        for key, value in (missing | rosco_keys.changed(old)).items():
            if value != [] and old(key) not in (value, [value]):  # ROSCO will name what the file lacks
                before = self.name(key) if key in self else None
                self.set(key, value)
                after = self.name(key)
                changes.append(f"changed {key} from {before} to {after}" if before else f"added {key} = {after}")
        retired = {self._find(key).line: key for key in rosco_keys.RETIRED.split() if key in self}
        self.text = "\n".join("" if n in retired else line for n, line in enumerate(self.text.split("\n"), 1))
        return changes + [f"dropped {key}" for key in retired.values()]

    def check(self) -> None:
        """Refuse a line that ROSCO would pass over in silence."""
        for key, length in rosco_keys.LENGTHS.items():
            used = length and key in self and key not in rosco_keys.NAMES.split() and any(self.numbers(key))
            if used and (found := len(_WORD.findall(self._find(key).value))) != length:
                raise WindloopError(f"{self.where(key)}: {key} has {found} values. ROSCO needs {length}.")
        if self.mode("PRC_Mode") == 2 and self.mode("PRC_Table_n") == 1 and self.numbers("PRC_R_Pitch") != [1]:
            raise WindloopError(
                f"{self.path}: PRC_R_Pitch needs this rotor's pitch at each share of its power. "
                "Set PRC_Table_n, PRC_R_Table and PRC_Pitch_Table too."
            )

    def _checked(self, key: str, value: Any) -> list[float]:
        value = value.tolist() if hasattr(value, "tolist") else value
        numbers = [_number(item) for item in (value if isinstance(value, list | tuple) else [value])]
        count = rosco_keys.LENGTHS[_KNOWN[key.lower()]] if key.lower() in _KNOWN else len(self.numbers(key))
        whole = is_whole(key)
        sound = all(math.isfinite(number) and (number.is_integer() or not whole) for number in numbers)
        if not sound or not numbers or count not in (None, len(numbers)):
            kind = "whole number" if whole else "number"
            wanted = f"one {kind}" if count == 1 else f"a list of {count or 'one or more'} {kind}s, in [ ]"
            hint = " Use a decimal point, not a comma." if isinstance(value, str) and "," in value else ""
            raise WindloopError(f"{self.path}: the setting {key} is {value!r}. Give {wanted}.{hint}")
        return numbers

    def update(self, settings: Mapping[str, Any]) -> None:
        """Set them all, then check each list against the setting that gives its length."""
        for key, value in settings.items():
            self.set(key, value)
        given = {key.lower() for key in settings}
        for counter, lists in rosco_keys.COUNTED_LISTS.items():
            for key in lists.split():
                if {counter.lower(), key.lower()} & given and key in self:
                    count, found = self.mode(counter), len(self.numbers(key))
                    if found < count or (key.lower() in given and found > max(count, 1)):
                        raise WindloopError(
                            f"{self.path}: the setting {key} has {found} values, and {counter} is {count:g}. "
                            f"Give that many numbers, or set {counter} and all of its lists: {lists}."
                        )

    def table(self, deck: Deck) -> Path | None:
        """Its table of Cp."""
        named = places(self.name("PerfFileName").encode(), self.path, deck) if "PerfFileName" in self else []
        return next(filter(os.path.isfile, named), None)

    def named_files(self) -> dict[str, Path]:
        """The files that it names and that exist, such as the Cp table, by key."""
        paths = {entry.key: find_file(self.path.parent, entry.value.encode()) for entry in _entries(self.text).values()}
        return {key: path for key, path in paths.items() if os.path.isfile(path)}
