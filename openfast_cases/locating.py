"""Which line holds which value.

OpenFAST takes many values by position, and never looks at the key beside them. Positions shift between versions, so
the keys that are there tell the version, and each other value is counted off between two of them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from .layouts import LAYOUTS, ROTOR_KEYS, VERSIONS, Layout, normal
from .values import QUOTED

_END = r"(?![^\s,;!#%])"
_PLAIN = rf"(?:{QUOTED}|[-+.]{{0,2}}\d[-+.*\dedq]*+{_END}|(?:\d++\*)?\.?(?:true|false|t|f)\.?{_END}|default{_END})"
_WORD = r"[^\s,;\"'!#%][^\s,;!#%]*+"
_KEY = r"(?P<key>[a-z][\w()]*+)(?![^\s,;:!#%\-])"
_FLAGS = re.ASCII | re.I  # the second byte of à or Å in UTF-8 is no space
_VALUE = re.compile(rf"\s*+(?P<value>(?:(?P<plain>{_PLAIN})|{_WORD})(?P<more>[\s,;]++{_PLAIN})*+)", _FLAGS)
_KEY_AFTER = re.compile(rf"[\s,;]*+{_KEY}", _FLAGS)
_KEY_IN_COMMENT = re.compile(rf"[\s,;]*+[!#%]++\s*+(?:{_PLAIN}[\s,;]++)*+{_KEY}", _FLAGS)
_KEY_FIRST = re.compile(rf"\s*+{_KEY}[\s,;]++(?P<value>(?P<plain>{_PLAIN})|{_WORD})", _FLAGS)
_USUAL_WORDS = "unused|none|fatal|severe|warning|tru|ture|fals?|flase"  # Fortran takes a misspelt flag too
_BARE_VALUE = re.compile(rf"[-+.]?\d|\.[tf]|\S*?\w[./\\]\w|(?:{_USUAL_WORDS})$", _FLAGS)
_NUMBERS_ONLY = re.compile(r"\s*+([-+]?\d[-+.\deE]*+(?:[ \t]++[-+]?\d[-+.\deE]*+)*+)\s*+", re.ASCII)
_NOT_A_VALUE = "--", "==", "@", "!", "#", "%"
OUTLIST = re.compile(r"\s*+OutList", re.I)
END = re.compile(r"\s*+[\"']?END(?![a-z])", re.I)
_TITLE_ROWS = 2
# HydroDyn, SubDyn and SeaState have no layout, but may have as many lines as a file that has one.
_OFFSHORE = frozenset({"njoints", "wavemod"})
_KNOWN = frozenset().union(*(layout.keys for layout in LAYOUTS))


class Entry(NamedTuple):
    """A value's row and columns."""

    row: int
    span: tuple[int, int]
    key_first: bool = False


@dataclass
class Index:
    """``values`` are the lines before the OutList that hold one, each with the key beside it, if any."""

    entries: dict[str, Entry] = field(default_factory=dict)
    values: list[tuple[str, Entry]] = field(default_factory=list)
    layout: Layout | None = None
    required: frozenset[str] = frozenset()
    """The keys that a file of this module and version has."""
    moved: dict[str, int] = field(default_factory=dict)
    """The rows of keys that a moved line has put out of step with their values."""


def index_of(lines: Sequence[str]) -> Index:
    index, ranks, listing = Index(), dict[str, int](), False
    own = (row for row, line in enumerate(lines) if line.lstrip()[:1] != "@")
    titles = next(islice(own, _TITLE_ROWS - 1, None), 0) + 1
    for row, line in enumerate(lines):
        if numbers := _NUMBERS_ONLY.fullmatch(line):  # most lines are a table's rows
            if row >= titles and not listing:
                index.values.append(("", Entry(row, numbers.span(1))))
            continue
        if line.lstrip().startswith(_NOT_A_VALUE) or not (found := _VALUE.match(line)):
            continue
        readings = _readings(row, line, found)
        for doubt, key, entry in readings:
            # In the free titles, and among the channels, a key's name may occur by chance.
            rank = doubt + (4 if row < titles else 0) + (2 if listing else 0)
            if key and rank < ranks.get(key, 99):
                ranks[key], index.entries[key] = rank, entry
        if row >= titles and not found["plain"] and (OUTLIST.match(line) or END.match(line)):
            listing = True
        doubt, key, entry = min(readings, key=lambda reading: (reading[1] not in _KNOWN, reading[0]))
        if row >= titles and not listing and (doubt < 2 or key in _KNOWN):
            index.values.append((key, entry))
    layout = max(LAYOUTS, key=lambda layout: len(layout.keys & index.entries.keys()))
    if len(layout.keys & index.entries.keys()) >= 3 and _OFFSHORE.isdisjoint(index.entries):
        apply(layout, index, lines)
    return index


def _readings(row: int, line: str, found: re.Match[str]) -> list[tuple[int, str, Entry]]:
    """The ways to read a line as a key and a value. Each has a doubt: 0 is none, and 2 is that it may be prose."""
    entry, sure = Entry(row, found.span("value")), bool(found["plain"] or _BARE_VALUE.match(found["value"]))
    if after := _KEY_AFTER.match(line, found.end()):
        readings = [(0 if sure else 2, normal(after["key"]), entry)]
    else:
        comment = _KEY_IN_COMMENT.match(line, found.end()) if sure and not found["more"] else None
        readings = [(1 if sure else 2, normal(comment["key"]) if comment else "", entry)]
    if not sure and (first := _KEY_FIRST.match(line)):
        sure = bool(first["plain"] or _BARE_VALUE.match(first["value"]))
        key = normal(first["key"])
        if sure or key in _KNOWN:
            readings.append((0 if sure else 2, key, Entry(row, first.span("value"), key_first=True)))
    return readings


def apply(layout: Layout, index: Index, lines: Sequence[str], *, exactly: bool = False) -> None:
    """Place the layout's values by position, in the version that fits best. Do nothing if none fits."""
    fits: list[tuple[int, int, set[str], dict[str, Entry]]] = []
    for slots in dict.fromkeys(map(layout.slots, VERSIONS)):
        breaks, placed = _align(_unrolled(slots, index, lines), index.values)
        keys = {slot for slot in slots if slot[0] != "*"}
        unused = len((layout.keys - keys) & index.entries.keys())
        fits.append((breaks + unused + len(keys - placed.keys() - index.entries.keys()), len(fits), keys, placed))
        if not fits[-1][0]:
            break
    misfit, _, keys, placed = min(fits)
    # Where few keys tell the version, only the count of lines can.
    unconfirmed = exactly or (len(fits) > 1 and len(keys & index.entries.keys()) < 0.5 * len(keys))
    if unconfirmed and misfit and len(keys) > 1:
        return
    if len(keys & (placed.keys() | index.entries.keys())) < 0.7 * len(keys):
        return
    index.layout, index.required = layout, frozenset(keys)
    placed = {key: entry for key, entry in placed.items() if key in layout.positional}
    taken = {entry.row for entry in placed.values()}  # whatever key these lines bear, they do not hold its value
    rows = {key: index.entries[key].row for key in placed if key in index.entries and index.entries[key].row in taken}
    shifts = Counter(row - placed[key].row for key, row in rows.items())
    if shifts[1] >= 3 or shifts[-1] >= 3:
        index.moved = {key: row for key, row in rows.items() if row != placed[key].row}
    index.entries = {key: entry for key, entry in index.entries.items() if entry.row not in taken} | placed


def _unrolled(slots: Sequence[str], index: Index, lines: Sequence[str]) -> list[str]:
    """With a nameless slot for each row of a table."""
    unrolled: list[str] = []
    for slot in slots:
        if slot == "*" or slot[0] != "*":
            unrolled.append(slot)
            continue
        entry = _align([*unrolled, "*"], index.values)[1].get(slot[1:])
        count = re.match(r"\+?\d{1,5}", lines[entry.row][entry.span[0] :]) if entry else None
        rows = len(ROTOR_KEYS) * (int(count[0]) - 1) if count and slot == "*nrotors" else int(count[0]) if count else -1
        unrolled += [""] * rows if rows >= 0 else ["*"]
    return unrolled


def _align(slots: Sequence[str], values: Sequence[tuple[str, Entry]]) -> tuple[int, dict[str, Entry]]:
    """How often the lines fall out of step with the slots, and the slots that could be filled."""
    position = {slot: i for i, slot in enumerate(slots) if slot not in ("", "*")}
    named = [(position[key], j) for j, (key, _) in enumerate(values) if key in position]
    support = Counter(j - i for i, j in named)
    placed: dict[str, Entry] = {}

    def fill(count: int) -> None:
        placed.update(zip(slots[slot : slot + count], (entry for _, entry in values[at : at + count]), strict=False))

    breaks = slot = at = first = 0
    while slot < len(slots):
        while first < len(named) and named[first][1] < at:
            first += 1
        if first < len(named) and named[first] == (slot, at):  # the usual case
            placed[slots[slot]] = values[at][1]
            slot, at = slot + 1, at + 1
            continue
        ahead = [(i, j) for i, j in named[first:] if i >= slot]
        run = slots.index("*", slot) - slot if "*" in slots[slot:] else len(slots) - slot
        to_the_end = slot + run == len(slots) and at + run == len(values)
        in_step = next((i - slot for i, j in ahead if i - slot == j - at < run), run if to_the_end else None)
        count = run if in_step is None else in_step
        keys = [key for key, _ in values[at : at + count]]
        # A lone key that is out of step is a wrong key. Several that agree tell of lines that are missing or added.
        shifts = Counter(j - position[key] for j, key in enumerate(keys, at) if key in position)
        if in_step is not None:
            fits = max(shifts.values(), default=0) < 3 or all(key in position for key in keys if key)
        else:
            fits = len(keys) == count and all(support[shift] < 2 for shift in shifts)
        if fits and count:
            fill(count)
            slot, at = slot + count, at + count
            breaks += slot == len(slots) and at != len(values)
            continue
        breaks += slots[slot] != "*"
        # Resume at a key whose neighbours agree with it, if a lone wrong key comes before that.
        resume = next((pair for pair in ahead[:2] if support[pair[1] - pair[0]] > 1), ahead[0] if ahead else None)
        if resume is None:
            break
        slot, at = ahead[0] if "*" in slots[slot : resume[0]] else resume
    placed.pop("", None)
    return breaks, placed
