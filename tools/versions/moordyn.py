"""For the table of changes: MoorDyn's "connections", which became points. Its other changes are optional."""

import re
from collections.abc import Iterator
from itertools import islice

from windloop.openfast_cases.values import tokens

from .draft import Draft

_FREE, _POINT = (r"con(?:nect)?$", "Free"), (r"c(?:on)?(?=\d+$)", "P")
# By a section's title: the columns that may hold an old name, its pattern, and the new name.
_SECTIONS = {
    r"ROD(?:S| LIST| PROPERTIES)": (slice(2, 3), *_FREE),
    r"POINTS|(?:CONNECTION|NODE|POINT) PROPERTIES|POINT LIST": (slice(1, 2), *_FREE),
    r"LINE(?:S| LIST| PROPERTIES)": (slice(2, 4), *_POINT),
}


def old_names(file: Draft) -> Iterator[tuple[int, int, int, str]]:
    """Each with its row, its columns and its new name."""
    section, first = None, 0
    for row, line in enumerate(file.lines):
        if "---" in line:
            section, first = next((s for title, s in _SECTIONS.items() if re.search(title, line, re.I)), None), row + 3
        elif section and row >= first:
            columns, old, new = section
            for cell in islice(tokens(line), columns.start, columns.stop):
                if found := re.match(old, cell[0], re.I):
                    yield row, cell.start(), cell.start() + found.end(), new


def rename_points(file: Draft) -> str:
    for row, start, end, new in reversed(list(old_names(file))):
        file.replace(row, file.line(row)[:start] + new.rjust(end - start) + file.line(row)[end:])
    return "renamed Connect to Free, and the lines' ends from C to P"
