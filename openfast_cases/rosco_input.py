"""ROSCO's input file, read and edited by key."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import check_size, read_text

from .deck import Deck
from .file_names import find_file
from .input_file import to_number

INPUT_NAME = "DISCON.IN"
_ENTRY = re.compile(r"^(?P<value>(?:[ \t]*+[^!\s]++)++)[ \t]*+![ \t]*+(?P<key>\w+)", re.M)
_LARGEST_FILE = 1  # MB


def is_rosco_input(path: Path) -> bool:
    small = os.path.isfile(path) and path.stat().st_size <= _LARGEST_FILE * 1e6
    return small and "pc_gs_kp" in read_text(path, fallback="latin-1").lower()


def own_input(deck: Deck) -> Path | None:
    """The one that ServoDyn names, or else the one beside the deck."""
    servodyn = deck.servodyn
    candidates = servodyn.resolve(servodyn.text("DLL_InFile")), deck.path.with_name(INPUT_NAME)
    return next(filter(is_rosco_input, candidates), None)


class RoscoInput:
    """A ``DISCON.IN``, whose lines read ``values ! Key - description``."""

    def __init__(self, path: Path) -> None:
        check_size(path, _LARGEST_FILE)
        self.path, self.text = path, read_text(path, fallback="latin-1")

    def _find(self, key: str) -> re.Match[str]:
        entries = {match["key"].lower(): match for match in _ENTRY.finditer(self.text)}
        if key.lower() not in entries:
            known = [match["key"] for match in entries.values()]
            raise WindloopError(f"{self.path}: there is no setting '{key}'. {suggest(key, known)}")
        return entries[key.lower()]

    def numbers(self, key: str) -> list[float]:
        match = self._find(key)
        try:
            return [to_number(word) for word in match["value"].replace(",", " ").split()]
        except ValueError:
            raise WindloopError(f"{self.path}: {key} is {match['value'].strip()}. It must be numbers.") from None

    def set(self, key: str, value: Any) -> None:
        start, end = self._find(key).span("value")
        values = value if isinstance(value, list | tuple) else [value]
        text = " ".join(f'"{v}"' if isinstance(v, str) else f"{v:.10g}" for v in values)
        self.text = self.text[:start] + text + self.text[end:]

    def update(self, settings: Mapping[str, Any]) -> None:
        for key, value in settings.items():
            self.set(key, value)

    def named_files(self) -> dict[str, Path]:
        """The files that it names and that exist, such as the Cp table, by key."""
        paths = {m["key"]: find_file(self.path.parent, m["value"].encode()) for m in _ENTRY.finditer(self.text)}
        return {key: path for key, path in paths.items() if os.path.isfile(path)}
