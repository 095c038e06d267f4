"""An OpenFAST executable, and the version of the input that it reads."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, read_bytes
from windloop.tools.process import run_program

# A key that each release was the first to read.
_FIRST_READ = {3.5: "VelInterpCubic", 4.0: "CompSeaSt", 4.1: "NCoefDpthRec", 4.2: "HubIner_Teeter", 5.0: "ModCoupling"}
_BEFORE_THOSE = 3.4


@dataclass(frozen=True)
class Executable:
    path: str
    version: str
    """As it names itself."""

    @property
    def between_releases(self) -> bool:
        return bool(re.search(r"-\d+-g[0-9a-f]+", self.version))

    @property
    def reads(self) -> float | None:
        if release := re.fullmatch(r"v?(\d+\.\d+)\.\d+(-dirty)?", self.version):
            return float(release[1])
        # A build from an archive or between releases tells no usable number, but it holds the keys that it reads.
        program = read_bytes(Path(self.path))
        if b"CompServo" not in program:  # a script, or a build with shared libraries
            return None
        return max((since for since, key in _FIRST_READ.items() if key.encode() in program), default=_BEFORE_THOSE)


def which(name: str, folder: Path | None = None) -> str | None:
    """Some Windows releases name their programs as ``openfast_x64.exe``."""
    found = shutil.which(name, path=folder) or shutil.which(f"{name}_x64", path=folder)
    return found and str(Path(found).absolute())


def find_openfast(openfast: StrPath | None = None) -> Executable | None:
    """The one that is named, or else the one on PATH, if there is one."""
    if not (found := shutil.which(openfast) if openfast else which("openfast")):
        if openfast:
            raise WindloopError(f"{openfast} is not an executable file. Give --openfast the path of OpenFAST.")
        return None
    path = str(Path(found).absolute())
    _, lines = run_program([path, "-v"], Path())
    if not (version := re.search(r"OpenFAST-(\S+)", "\n".join(lines))):
        said = lines[-1].strip() if lines else "nothing"
        raise WindloopError(f"{path} does not answer as OpenFAST does. To -v it says: {said}")
    return Executable(path, version[1])
