"""A compiled controller behind the bridge, for the sake of its sensors.

Unlike ``Discon``, it gets every call and the host's own array, and its commands are not checked, clipped or logged.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .checkpoint import Checkpoint
from .config import Config
from .errors import WindloopError
from .instance import Served
from .library import ffi, load_discon
from .settings import build
from .swap import index

_MESSAGE, _INFILE = index("message_size"), index("infile_size")
_OUTNAME = index("outname_size"), index("outname_capacity")


@dataclass(frozen=True)
class LibrarySettings:
    infile: Path | None = None
    procedure: str = "DISCON"


class Relay(Served):
    def __init__(self, memory: memoryview, config: Config, root: str) -> None:
        super().__init__(memory, config)
        folder = config.path.parent
        settings = build(LibrarySettings, config.settings, f"{config.path}, [settings]", folder)
        self._library = folder / config.controller
        self._discon = load_discon(self._library, settings.procedure)
        self._infile = _text(settings.infile or folder / "DISCON.IN")
        # The host's own buffers move between calls. These are as large as it says that those are.
        self._outname = _text(root, max(int(self.swap[position]) for position in _OUTNAME))
        self._message, self._failed = _text("", int(self.swap[_MESSAGE])), ffi.new("int *")
        # Only the address is kept: Python 3.11 crashes on collecting a cycle in which a memoryview is still lent out.
        self._array, self._saved = ffi.cast("float *", ffi.from_buffer(memory)), ""

    def resume(self, saved: Checkpoint) -> None:
        saved.check(self.config)
        self.began, self._steps = saved.header["state"]["start"], saved.header["state"]["steps"]
        self._saved = _own_checkpoint(saved.path)

    def load(self) -> None:
        if self._saved:
            self._call(_text(self._saved))

    def step(self) -> None:
        self._call(self._infile)
        self._steps += 1

    def save(self, path: Path) -> dict[str, Any]:
        self._call(_text(_own_checkpoint(path)))
        return {"start": self.began, "steps": self._steps}

    def finish(self) -> str:
        self.warning = ""
        self._call(self._infile)
        return self.warning

    def _call(self, infile: Any) -> None:
        swap, failed = self.swap, self._failed
        size, swap[_INFILE], failed[0] = swap[_INFILE], len(infile), 0
        self._discon(self._array, failed, infile, self._outname, self._message)
        swap[_INFILE] = size
        if failed[0]:
            said = ffi.string(self._message).decode(errors="replace").strip()
            if failed[0] < 0:
                raise WindloopError(f"{self._library} stopped: {said}")
            self.warning = f"{self._library.name}: {said}"


def _own_checkpoint(path: Path) -> str:
    """The name that the library is given, since the host's is taken by the bridge's file."""
    return f"{path}.library"


def _text(name: str | Path, size: int = 0) -> Any:
    data = os.fsencode(name)
    return ffi.new(f"char[{max(size, len(data) + 1)}]", data)
