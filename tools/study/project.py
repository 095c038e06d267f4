"""Knowing a stored run again after the user's project has been moved or copied."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from windloop.tools.cases.fingerprint import is_windloops
from windloop.tools.cases.wiring import Wiring

from .inputs import Inputs


@dataclass(frozen=True)
class Project:
    folder: Path
    inputs: str
    """A run's digest, in which no path says where ``folder`` is."""

    def holds(self, then: "Project", read: Mapping[str, str], inputs: Inputs) -> bool:
        """Whether a run that read these files in another place would be the same here."""
        left = {name: digest for name, digest in read.items() if os.path.exists(name)}  # code may name the old place
        return then.inputs == self.inputs and inputs.match(self.moved(then, read)) and inputs.match(left)

    def moved(self, then: "Project", read: Mapping[str, str]) -> dict[str, str]:
        """What a run read there, by the files' names here."""

        def here(path: Path) -> Path:
            return self.folder / path.relative_to(then.folder) if path.is_relative_to(then.folder) else path

        return {str(here(Path(name))): digest for name, digest in read.items()}


def project_folder(folder: Path, code: Iterable[Path]) -> Path:
    """It holds the folder that the controller was named from, and its own code."""
    folder = Path(os.path.abspath(folder))
    own = [path for path in code if not is_windloops(path) and path.drive == folder.drive]
    return Path(os.path.commonpath([folder, *(path for path in own if "site-packages" not in path.parts)]))


def portable_digest(wiring: Wiring, folder: Path) -> str:
    """``wiring.digest`` without the name of ``folder``."""
    inside, itself = (json.dumps(name, ensure_ascii=False) for name in (os.path.join(folder, ""), str(folder)))
    sources = tuple(sorted(wiring.sources, key=lambda path: path.is_relative_to(folder)))
    return replace(wiring, sources=sources).digest({os.fsencode(inside[:-1]): b'"./', os.fsencode(itself): b'"."'})
