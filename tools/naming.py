"""Labels for the user's files, and folder names for labels."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import PurePath

from windloop.bridge.errors import printable


def slug(label: str) -> str:
    """A folder name that is safe everywhere, and differs whenever the labels do."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,40}", label):
        return label
    readable = re.sub(r"[^A-Za-z0-9]+", "-", label)[:40].strip("-")
    return f"{readable}-{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:6]}"


def shortest_name(path: PurePath, among: Sequence[PurePath]) -> str:
    """The file's name, with as many of its folders as it takes to tell it from the others."""
    others = [other for other in among if other != path]
    depths = range(1, len(path.parts) + 1)
    depth = next((n for n in depths if all(other.parts[-n:] != path.parts[-n:] for other in others)), len(path.parts))
    return printable("/".join(path.parts[-depth:]))
