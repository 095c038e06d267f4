"""An OpenFAST case: the ``.fst`` file and the module files that it names."""

import os
from functools import cached_property
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath

from .input_file import InputFile


class Deck:
    """Module files are opened when first used. Edits stay in memory until ``save``."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(os.path.abspath(path))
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

    def save(self) -> None:
        for file in vars(self).values():
            if isinstance(file, InputFile):
                file.save()
