"""An OpenFAST case: the ``.fst`` file and the module files that it names."""

import copy
import math
import os
import re
from contextlib import suppress
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath

from .file_names import quoted
from .input_file import InputFile
from .layouts import ROTOR_KEYS
from .values import FLAGS, tokens

_MODULES = {
    **{"CompElast": "EDFile", "CompInflow": "InflowFile", "CompAero": "AeroFile", "CompServo": "ServoFile"},
    **{"CompSeaSt": "SeaStFile", "CompHydro": "HydroFile", "CompSub": "SubFile", "CompMooring": "MooringFile"},
}
# The modules whose files windloop knows, each with the keys that name further files of tables.
_READ = {
    "EDFile": ("BldFile(1)", "BldFile(2)", "BldFile(3)", "TwrFile"),
    "AeroFile": ("ADBlFile(1)", "ADBlFile(2)", "ADBlFile(3)", "AFNames"),
    "InflowFile": (),
    "ServoFile": (),
}
MOST_ROTORS = 100
_STEPS = 1e-7, 1e4  # s


def _check(file: InputFile, table_keys: tuple[str, ...]) -> None:
    file.check_includes()
    file.check_numbers()
    paths = []
    for key in table_keys:
        with suppress(WindloopError):  # the deck may not use this one
            for i in range(file.integer("NumAFfiles") if key == "AFNames" else 1):
                paths.append(file.file(key, i))
    for path in dict.fromkeys(paths):
        InputFile(path).check_numbers()


class Deck:
    """Module files are opened when first used. Edits stay in memory until ``save``."""

    def __init__(self, path: StrPath) -> None:
        # With links in the folder followed, so that a name starting with ../ leads where it does for OpenFAST.
        self.path = Path(os.path.realpath(Path(path).absolute().parent), Path(path).name)
        self.confined_to: Path | None = None
        """For a copy: the folder outside which no file may be saved."""
        self.fst = InputFile(self.path)
        self._rotor = 1
        self._opened: dict[int, InputFile] = {}
        if "CompServo" not in self.fst or "EDFile" not in self.fst:
            if "NumTurbines" in self.fst:
                raise WindloopError(
                    f"{self.path}: this is FAST.Farm's input. Give one turbine's .fst file, "
                    "or wire the farm with `windloop attach` and run it with FAST.Farm."
                )
            raise WindloopError(f"{self.path}: this is not OpenFAST's main input. Give the case's .fst file.")

    @property
    def rotors(self) -> list["Deck"]:
        """The deck as each rotor sees it: with its own ``elastodyn`` and ``servodyn``, and all edits in common."""
        count = round(self.fst.within("NRotors", 0, MOST_ROTORS)) if "NRotors" in self.fst else 1
        views = [copy.copy(self) for _ in range(max(count, 1))]
        for number, view in enumerate(views, 1):
            view._rotor = number
        return views

    @property
    def elastodyn(self) -> InputFile:
        return self.module("EDFile")

    @property
    def servodyn(self) -> InputFile:
        return self.module("ServoFile")

    @property
    def aerodyn(self) -> InputFile:
        if self.fst.integer("CompAero") == 1:
            raise WindloopError(
                f"{self.fst.where('CompAero')}: CompAero is 1, which is AeroDyn 14 up to v3.5 and AeroDisk after. "
                "windloop models the rotor from AeroDyn 15's input. Set it to 2, and name such a file."
            )
        return self.module("AeroFile")

    @property
    def inflow(self) -> InputFile:
        return self.module("InflowFile")

    @property
    def subdyn(self) -> InputFile:
        return self.module("SubFile")

    def module(self, key: str) -> InputFile:
        """The file that a key of the ``.fst`` file names for this rotor. ``save`` writes its edits."""
        row = self._row(key)
        if row not in self._opened:
            path = self.module_path(key)  # rotors may share a file, and then they share its edits
            self._opened[row] = next((f for f in self._opened.values() if f.path == path), None) or InputFile(path)
        return self._opened[row]

    def _row(self, key: str) -> int:
        if self._rotor == 1 or key not in ROTOR_KEYS:
            return self.fst.row(key)
        # Each further rotor repeats its keys in a block after SoilFile, so only their place tells them apart.
        rows = self.fst.rows_after("SoilFile")[len(ROTOR_KEYS) * (self._rotor - 2) :]
        for i, expected in enumerate(ROTOR_KEYS):
            word = next(tokens(self.fst.lines[rows[i]]))[0].lower() if i < len(rows) else "0"
            if word.strip(".") in FLAGS or re.fullmatch(r"[-+.\ded]+", word):
                raise WindloopError(
                    f"{self.fst.place(rows[i] if i < len(rows) else len(self.fst.lines))}: expected rotor "
                    f"{self._rotor}'s {expected}. After SoilFile, give each rotor but the first these lines, "
                    f"or lower NRotors: title, {', '.join(ROTOR_KEYS)}."
                )
        return rows[ROTOR_KEYS.index(key)]

    def module_path(self, key: str) -> Path:
        """The file that a key of the ``.fst`` file names for this rotor."""
        return self.fst.file_at(self._row(key), key)

    def split_servodyn(self, name: str) -> None:
        """Give this rotor a copy of its ServoDyn file, under ``name`` in the same folder."""
        row, file = self._row("ServoFile"), InputFile(self.servodyn.path)
        file.path = file.path.with_name(name)
        relative = Path(os.path.relpath(file.path, self.path.parent))
        self.fst.rename(row, next(tokens(self.fst.lines[row])).span(), quoted(relative))
        self._opened[row] = file

    @property
    def controller_step(self) -> float:
        """Seconds between calls of the DISCON library."""
        for file, key in (self.servodyn, "DLL_DT"), (self.servodyn, "DT"):
            if file.text(key).lower() != "default":
                return file.within(key, *_STEPS)
        return self.fst.within("DT", *_STEPS)

    @property
    def axis(self) -> tuple[float, float]:
        """The ground's x and y of the axis about which this rotor yaws."""
        x, y = (self.elastodyn.number(key) if key in self.elastodyn else 0.0 for key in ("PtfmRefxt", "PtfmRefyt"))
        return x, y

    @property
    def hub_height(self) -> float:
        number = self.elastodyn.number
        return number("TowerHt") + number("Twr2Shft") + number("OverHang") * math.sin(math.radians(number("ShftTilt")))

    @property
    def moving_base(self) -> bool:
        """Whether the tower stands on something that moves: a floater, or a flexible substructure."""
        return any(self.elastodyn.flag(f"Ptfm{axis}DOF", False) for axis in ("Sg", "Sw", "Hv", "R", "P", "Y"))

    @property
    def floats(self) -> bool:
        on = {name: self.fst.integer(f"Comp{name}", 0) for name in ("Mooring", "Hydro", "Sub")}
        return bool(on["Mooring"] or (on["Hydro"] and not on["Sub"])) and self.moving_base

    def check_files(self) -> None:
        """Every module that is switched on must have its input file. Those that windloop knows must be sound."""
        self.fst.check_numbers()
        for switch, key in _MODULES.items():
            if key in self.fst and self.fst.integer(switch, 0) in ((1, 2, 3, 4) if switch != "CompInflow" else (1,)):
                for rotor in self.rotors:
                    path = rotor.module_path(key)
                    if key in _READ:
                        _check(InputFile(path), _READ[key])

    def save(self) -> None:
        files = [self.fst, *self._opened.values()]
        for file in files:
            self.check_own(file)
        for file in files:
            file.save()

    def check_own(self, file: InputFile) -> None:
        """Before a file of a copy is saved: one that the copy still shares with the original is the user's."""
        if self.confined_to and not file.path.is_relative_to(os.path.realpath(self.confined_to)):
            raise WindloopError(f"{file.path} could not be copied with its deck. Name it in double quotes.")
