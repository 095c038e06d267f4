"""An OpenFAST case: the ``.fst`` file and the module files that it names."""

import os
from functools import cached_property
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath

from .input_file import InputFile

_MODULES = {
    **{"CompElast": "EDFile", "CompInflow": "InflowFile", "CompAero": "AeroFile", "CompServo": "ServoFile"},
    **{"CompSeaSt": "SeaStFile", "CompHydro": "HydroFile", "CompSub": "SubFile", "CompMooring": "MooringFile"},
}


class Deck:
    """Module files are opened when first used. Edits stay in memory until ``save``."""

    def __init__(self, path: StrPath) -> None:
        # With links in the folder followed, so that a name starting with ../ leads where it does for OpenFAST.
        self.path = Path(os.path.realpath(Path(path).absolute().parent), Path(path).name)
        self.confined_to: Path | None = None
        """For a copy: the folder outside which no file may be saved."""
        self.fst = InputFile(self.path)
        if "CompServo" not in self.fst or "EDFile" not in self.fst:
            raise WindloopError(f"{self.path}: this is not OpenFAST's main input. Give the case's .fst file.")

    @cached_property
    def elastodyn(self) -> InputFile:
        return InputFile(self.fst.file("EDFile"))

    @cached_property
    def servodyn(self) -> InputFile:
        return InputFile(self.fst.file("ServoFile"))

    @cached_property
    def aerodyn(self) -> InputFile:
        return InputFile(self.fst.file("AeroFile"))

    @cached_property
    def inflow(self) -> InputFile:
        return InputFile(self.fst.file("InflowFile"))

    @property
    def controller_step(self) -> float:
        """Seconds between calls of the DISCON library."""
        return self.servodyn.number("DLL_DT", self.servodyn.number("DT", self.fst.number("DT")))

    @property
    def moving_base(self) -> bool:
        """Whether the tower stands on something that moves: a floater, or a flexible substructure."""
        return any(self.elastodyn.flag(f"Ptfm{axis}DOF", False) for axis in ("Sg", "Sw", "Hv", "R", "P", "Y"))

    def check_files(self) -> None:
        """Every module that is switched on must have its input file."""
        for switch, key in _MODULES.items():
            if key in self.fst and self.fst.integer(switch, 0) in ((1, 2, 3, 4) if switch != "CompInflow" else (1,)):
                self.fst.file(key)

    def save(self) -> None:
        files = [file for file in vars(self).values() if isinstance(file, InputFile)]
        for file in files:
            if self.confined_to and not file.path.is_relative_to(os.path.realpath(self.confined_to)):
                raise WindloopError(f"{file.path} could not be copied with its deck. Name it in double quotes.")
        for file in files:
            file.save()
