"""Calling a DISCON library, as a simulator does."""

import os
from pathlib import Path

import numpy as np

from .errors import WindloopError
from .library import ffi, load_discon
from .swap import SWAP_LENGTH, index

_MESSAGE_SIZE = 8197


class DisconHost:
    """The five arguments of one turbine's DISCON calls."""

    def __init__(self, library: Path, infile: Path, root: Path, dt: float, procedure: str = "DISCON") -> None:
        self._discon = load_discon(library, procedure)
        self.swap = np.zeros(SWAP_LENGTH, np.float32)
        names = os.fsencode(infile), os.fsencode(f"{root}.SrvD")
        self._failed, self._message = ffi.new("int *"), ffi.new("char[]", _MESSAGE_SIZE)
        outname = ffi.new(f"char[{len(names[1]) + 1}]", names[1])
        swap = ffi.from_buffer("float[]", self.swap)
        self._arguments = swap, self._failed, ffi.new("char[]", names[0]), outname, self._message
        self.send(dt=dt, blades=3, individual_pitch=1, generator_on=1, swap_length=SWAP_LENGTH)
        self.send(message_size=_MESSAGE_SIZE, infile_size=len(names[0]) + 1)
        self.send(outname_size=len(outname), outname_capacity=len(outname))

    def send(self, **signals: float) -> None:
        for name, value in signals.items():
            self.swap[index(name)] = value

    def call_with(self, status: int, time: float, name: Path) -> str:
        """A checkpoint or restart call, which names the checkpoint in place of the input file."""
        arguments, size, text = self._arguments, self.swap[index("infile_size")], os.fsencode(name)
        self._arguments = *arguments[:2], ffi.new("char[]", text), *arguments[3:]
        self.send(infile_size=len(text) + 1)
        try:
            return self.call(status, time)
        finally:
            self._arguments = arguments
            self.send(infile_size=size)

    def call(self, status: int, time: float) -> str:
        """Call the library. Returns its warning, if any, and raises its error."""
        self.swap[0], self.swap[1] = status, time
        self._failed[0] = 0
        self._discon(*self._arguments)
        if not self._failed[0]:
            return ""
        message = ffi.string(self._message).decode(errors="replace").strip()
        if self._failed[0] < 0:
            raise WindloopError(message)
        return message
