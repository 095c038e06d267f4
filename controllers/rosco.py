"""NREL's ROSCO: finding the real library, and writing its input file."""

import importlib.util
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from windloop.bridge import Discon, Measurement, WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import read_text

from .models.deck import Deck
from .models.ratings import is_nrel5mw

__all__ = ["Rosco"]

INPUT_NAME = "DISCON.IN"
_ENTRY = re.compile(r"^(?P<value>[ \t]*[^!\s][^!\n]*?)[ \t]*![ \t]*(?P<key>\w+)", re.M)

# rosco-tuned: the best of seven settings tried on the NREL 5-MW at 16 m/s. As shipped, ROSCO rings the tower.
TUNED_FACTORS = {"PC_GS_KP": 0.7, "PC_GS_KI": 0.3}
TUNED = {
    **{"IPC_ControlMode": 1, "IPC_KI": [5e-9, 0.0], "IPC_aziOffset": [0.25, 0.0]},
    **{"TD_Mode": 1, "FA_KI": 0.04, "FA_HPFCornerFreq": 0.3, "FA_IntSat": 0.09},
}


class Rosco(Discon):
    """ROSCO with the deck's own input file, to derive from. See ``Discon``."""

    def start(self, m: Measurement) -> None:
        self.library = getattr(self, "library", None) or rosco_library()
        if self.infile is None:
            if self.case.deck is None:
                raise WindloopError("ROSCO needs its input file. Give 'infile' under [settings].")
            self.infile = find_input(Deck(self.case.deck))


def rosco_library() -> Path:
    spec = importlib.util.find_spec("rosco")
    found = sorted(Path(spec.origin).parent.glob("lib/libdiscon.*")) if spec and spec.origin else []
    if not found:
        raise WindloopError(
            'ROSCO is not installed. In windloop\'s folder, run `pip install ".[rosco]"`, or `pip install rosco`.'
        )
    return found[0]


def find_input(deck: Deck) -> Path:
    """The deck's own input for ROSCO or, for an NREL 5-MW that has none, the one that ROSCO ships."""
    servodyn = deck.servodyn
    candidates = [servodyn.resolve(servodyn.text("DLL_InFile")), deck.path.with_name(INPUT_NAME)]
    if is_nrel5mw(deck):
        candidates.append(rosco_library().parents[2] / "Examples" / "Test_Cases" / "NREL-5MW" / INPUT_NAME)
    for path in candidates:
        if os.path.isfile(path) and "PC_GS_KP" in read_text(path, fallback="latin-1"):
            return path
    raise WindloopError(
        f"{servodyn.where('DLL_InFile')}: the deck names no ROSCO input file. Tune one with ROSCO's toolbox, "
        f"and save it as {INPUT_NAME} beside the .fst file."
    )


class RoscoInput:
    """A ``DISCON.IN``, whose lines read ``values ! Key - description``."""

    def __init__(self, path: Path) -> None:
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
            return [float(word) for word in match["value"].replace(",", " ").split()]
        except ValueError:
            raise WindloopError(f"{self.path}: {key} is {match['value'].strip()}. It must be numbers.") from None

    def set(self, key: str, value: Any) -> None:
        start, end = self._find(key).span("value")
        values = value if isinstance(value, list | tuple) else [value]
        text = " ".join(f'"{v}"' if isinstance(v, str) else f"{v:.10g}" for v in values)
        self.text = self.text[:start] + text + self.text[end:]

    def tune(self) -> None:
        for key, factor in TUNED_FACTORS.items():
            self.set(key, [factor * gain for gain in self.numbers(key)])
        self.update(TUNED)

    def update(self, settings: Mapping[str, Any]) -> None:
        for key, value in settings.items():
            self.set(key, value)

    def named_files(self) -> dict[str, Path]:
        """The files that it names and that exist, such as the Cp table, by key."""
        names = {m["key"]: m["value"].strip().strip("\"'").replace("\\", "/") for m in _ENTRY.finditer(self.text)}
        return {key: self.path.parent / name for key, name in names.items() if os.path.isfile(self.path.parent / name)}
