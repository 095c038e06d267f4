"""FAST.Farm's main input, the ``.fstf`` file."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath

from .file_names import quoted
from .input_file import InputFile
from .values import to_number, tokens

_NAME = 3  # the column after the position
_STEP_KEYS = {1: "DT_Low-VTK", 2: "DT_Low", 3: "DT_Low", 4: "DT_Low-AMReX"}  # by Mod_AmbWind
_SHARED_MOORING = 3


def is_farm(path: StrPath) -> bool:
    return Path(path).suffix.lower() == ".fstf"


class Farm:
    """``decks`` has each turbine's ``.fst`` file. Several may be the same."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(os.path.realpath(Path(path).absolute().parent), Path(path).name)
        self.file = file = InputFile(self.path)
        if "NumTurbines" not in file:
            raise WindloopError(f"{self.path}: this is not FAST.Farm's main input. Give the farm's .fstf file.")
        self._wind = round(file.within("Mod_AmbWind", 1, len(_STEP_KEYS)))
        if _STEP_KEYS[self._wind] == "DT_Low":
            file.file("InflowFile")
        self._rows = file.counted_rows("NumTurbines", 1, 10000)
        self.decks = [file.resolve(self._name(row)[0]) for row in self._rows]
        for row, deck in zip(self._rows, self.decks, strict=True):
            if not os.path.isfile(deck):
                raise WindloopError(f"{file.place(row)}: WT_FASTInFile names {deck}, which is not a file. Fix it.")
        self.end = file.within("TMax", 0, 1e12)

    @property
    def step(self) -> tuple[str, float]:
        """The key and the seconds of the step within which each turbine runs without regard to the others."""
        file = self.file
        if file.integer("Mod_SharedMooring", 0) == _SHARED_MOORING:
            return "DT_Mooring", file.within("DT_Mooring", 1e-7, 1e4)
        key = _STEP_KEYS[self._wind]
        for row, line in enumerate(file.lines[2:], 2):  # these keys differ only after a dash, which ends any other
            if (words := line.split())[1:2] and words[1].lower() == key.lower():
                with suppress(ValueError):
                    if (seconds := to_number(words[0])) > 0:
                        return key, seconds
                raise WindloopError(f"{file.place(row)}: {key} is {words[0]}. It must be a number above 0.")
        raise WindloopError(f"{self.path}: there is no line for {key}. Check that the file is whole.")

    def save(self, folder: Path, decks: Sequence[Path]) -> Path:
        """Write a copy that runs these turbines. The ambient wind may take gigabytes, so it is named where it lies,
        as is any other file of the farm's own."""
        copy = InputFile(self.path)
        for row, line in enumerate(copy.lines[2:], 2):
            if row not in self._rows and (word := next(tokens(line), None)) and re.search(r"""["'.]""", word[0]):
                path, prefix = copy.resolve(word[0]), "winddirprefix" in line.lower() and self._wind == len(_STEP_KEYS)
                if word[0].strip("\"' ") and (os.path.exists(path) or prefix):
                    copy.rename(row, word.span(), quoted(path))
        for row, deck in zip(self._rows, decks, strict=True):
            copy.rename(row, self._name(row).span(), quoted(deck.relative_to(folder)))
        copy.save(folder / self.path.name)
        return folder / self.path.name

    def _name(self, row: int) -> re.Match[str]:
        words = list(tokens("".join(self.file.lines[row : row + 1])))
        try:
            for word in words[:_NAME]:
                to_number(word[0])
            return words[_NAME]
        except (ValueError, IndexError):
            raise WindloopError(
                f"{self.file.place(min(row, len(self.file.lines)))}: expected a turbine's X, Y, Z and .fst file. "
                "Fix the row or NumTurbines."
            ) from None
