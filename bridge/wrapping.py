"""A compiled controller, called from a Python one."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np

from .controller import Controller
from .errors import WindloopError
from .host import DisconHost
from .library import load_discon
from .swap import BUFFER_SIZES, RECORDS, YAW_MODE_RECORD, Command, Measurement, Status, command_index

# The library's own answers, and the sizes of the buffers that it is given, are not the simulator's to send.
_OURS = "generator_on", "brake", "swap_length", "dt", *BUFFER_SIZES
_ANSWERS = {name: command_index(name) for name in ("pitch", "torque", "yaw_rate", "generator_on", "brake")}


class Discon(Controller):
    """Runs another DISCON library. Derive from it to change what the library commands:

        class Offset(Discon):
            def step(self, m: Measurement) -> Command:
                command = super().step(m)
                command.pitch = [angle + 0.01 for angle in command.pitch]
                return command

    Pitch, torque, yaw, brake and contactor are passed on. ``command.pitch`` has an angle for each blade.
    """

    library: Path
    """The shared library."""
    infile: Path | None = None
    """Its input file."""
    procedure: str = "DISCON"
    """The name that it exports."""

    _read_once = Controller._read_once | {"library", "infile", "procedure"}
    _host: DisconHost | None = None

    def step(self, m: Measurement) -> Command:
        status = Status.STEP if self._host else Status.FIRST
        host = self._host = self._host or self._open(m)
        swap, sent = host.swap, np.frombuffer(m._swap, np.float32)
        swap[self._passed] = sent[self._passed]
        self._call(status, m.time)
        _, torque, yaw_rate, on, brake = (swap.data[at] for at in _ANSWERS.values())
        first = _ANSWERS["pitch"]
        angles = (
            swap[first : first + len(m.pitch)].tolist() if m.individual_pitch else [swap.data[first + 3]] * len(m.pitch)
        )
        command = Command(angles, torque, yaw_rate, bool(on), brake == 1)
        if brake > 1:
            command.brake_torque = swap.data[command_index("brake_torque")]
        if swap[YAW_MODE_RECORD - 1]:
            command.yaw_torque = swap.data[command_index("yaw_torque")]
        return command

    def finish(self) -> None:
        if self._host:
            self._call(Status.LAST, self._host.swap[1])

    def __getstate__(self) -> object:
        if self._host:
            raise WindloopError(
                f"{type(self).__name__} wraps {self.library}, whose state is out of Python's reach. "
                "To use the library's own checkpoints, attach it directly."
            )
        return super().__getstate__()

    def _open(self, m: Measurement) -> DisconHost:
        numbers = {n for name, record in RECORDS.items() if name not in _OURS for n in record.numbers}
        self._passed = np.array([n - 1 for n in sorted(numbers) if n <= len(m._swap)])
        infile = self.infile or Path("DISCON.IN")
        root = Path(f"{self._root}.wrapped") if self._root else (self.case.deck or infile).with_suffix(".wrapped")
        # Such libraries keep their state in globals, so each turbine needs a copy of its own.
        # Loading the original first brings in the libraries that it finds relative to itself.
        load_discon(self.library, self.procedure)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            return DisconHost(Path(shutil.copy(self.library, folder)), infile, root, self._dt(m), self.procedure)

    def _dt(self, m: Measurement) -> float:
        """The seconds between calls of the library."""
        return self.period or m.dt

    def _call(self, status: int, time: float) -> None:
        assert self._host is not None
        try:
            if warning := self._host.call(status, time):
                warnings.warn(f"{self.library.name}: {warning}", stacklevel=3)
        except WindloopError as error:
            raise WindloopError(f"{self.library} stopped: {error}") from None
