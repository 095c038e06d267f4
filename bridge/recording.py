"""The recording of one turbine's calls, from which ``windloop replay`` runs its controller again.

The file is a row of entries, each a kind, a time, a length, a checksum and the data. An entry reaches the system
before the call that it describes begins, so the file outlives the process. Every call is kept, not only those that
update, so that a controller with another period can be tried. A call holds only the records that have changed.
"""

import json
import mmap
import os
import re
import struct
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .checkpoint import Checkpoint
from .errors import WindloopError
from .formats import RECORDING
from .instance import Instance
from .log import numbered_paths

SUFFIX = ".windloop.rec"
_MAGIC = b"windloop recording\n"
_HEAD, _CHECKSUM = struct.Struct("<BdI"), struct.Struct("<I")
_WHOLE_HEAD = _HEAD.size + _CHECKSUM.size
_open: dict[Path, str] = {}  # each file being written, and the run that it belongs to


class Kind(IntEnum):
    """Of entries with the same time, the simulator made those of a lower kind first."""

    HEADER = 0  # JSON
    CHECKPOINT = 1  # random bytes, by which a restart knows the place
    RESTART = 2  # an unused byte, the swap array, and the whole checkpoint file
    CALL = 3  # the positions of the records that differ from the last call's, then their values
    LAST = 4  # the last call, which takes no step
    COMMAND = 5  # pairs of a position in the swap array and the command for it, in double precision
    END = 6  # why the run failed, or nothing


class Entry(NamedTuple):
    kind: int
    time: float
    data: bytes


class Recorder:
    """It takes the place of the instance's ``step`` and ``finish``, so that a run without one pays nothing."""

    def __init__(self, instance: Instance, root: str, saved: Checkpoint | None) -> None:
        self._instance, self._updates = instance, instance.updates
        self._swap = np.asarray(instance.swap).view(np.uint32)  # bits, since NaN differs from itself
        self._last, self._position = np.zeros_like(self._swap), _position_type(len(self._swap))
        self.path = next(path for path in numbered_paths(root, SUFFIX) if path not in _open)
        run = next(iter(_open.values()), uuid.uuid4().hex)
        mark = saved and saved.header.get("recording")
        try:
            if mark and _rewind(path := self.path.with_name(Path(mark["name"]).name), mark):
                self.path, self._file = path, path.open("ab", buffering=0)
            else:
                self._file = self.path.open("wb", buffering=0)
                self._file.write(_MAGIC)
                self._write(Kind.HEADER, json.dumps(self._header(run)).encode())
            if saved:
                self._write(Kind.RESTART, b"\1" + self._swap.tobytes() + saved.path.read_bytes())
        except OSError as error:
            raise WindloopError(f"{self.path}: cannot write the recording: {error.strerror}.") from None
        _open[self.path], self._listed = run, True
        self._call, self._last_call, self._pending = instance.step, instance.finish, not saved
        vars(instance).update(step=self._step, finish=self._finish, recorder=self)
        if not saved:
            self._sent()  # now, since loading and starting the controller may fail too

    def mark(self) -> dict[str, Any] | None:
        """Note a checkpoint, and say where the file stands."""
        self._write(Kind.CHECKPOINT, token := os.urandom(16))
        if self._file.closed:
            return None
        os.fsync(self._file.fileno())
        return {"name": self.path.name, "size": self._file.tell(), "token": token.hex()}

    def close(self, failure: str = "") -> None:
        if failure:
            self._write(Kind.END, failure.encode(errors="replace"))
        if self._listed:
            self._listed = False
            del _open[self.path]
        self._file.close()

    def _header(self, run: str) -> dict[str, Any]:
        folder, instance = self.path.parent, self._instance
        return {
            "format": RECORDING.number,
            "run": run,
            "order": len(_open),
            "folder": str(folder),
            "config": os.path.abspath(instance.config.path),
            "working_folder": os.getcwd(),
            "length": len(self._swap),
            "frames": instance.frames,
        } | ({"truth": instance.sensors.truth} if instance.sensors else {})  # the first ramp starts from it

    def _step(self) -> None:
        if self._pending:
            self._pending = False
        else:
            self._sent()
        self._call()
        self._answered()

    def _finish(self) -> str:
        self._write(Kind.LAST, b"")
        summary = self._last_call()
        self._answered()
        self._write(Kind.END, b"")
        return summary

    def _sent(self) -> None:
        changed = (self._swap != self._last).nonzero()[0]
        self._last[changed] = values = self._swap[changed]
        self._write(Kind.CALL, changed.astype(self._position).tobytes() + values.tobytes())

    def _answered(self) -> None:
        if self._instance.updates != self._updates:
            self._updates = self._instance.updates
            numbers = [number for pair in self._instance.commanded().items() for number in pair]
            self._write(Kind.COMMAND, struct.pack("<" + "Id" * (len(numbers) // 2), *numbers))

    def _write(self, kind: Kind, data: bytes) -> None:
        if self._file.closed:
            return
        left = _entry(kind, self._instance.time, data)
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:  # no reason to lose the run
            self._instance.warning += f"event at t = {self._instance.time:g} s: recording stopped ({error.strerror}). "
            with suppress(OSError):
                self._file.close()


def discard(root: str) -> None:
    """An earlier run's recordings under this name must not pass for those of the run that now begins."""
    for path in takewhile(os.path.isfile, numbered_paths(root, SUFFIX)):
        if path not in _open:
            with suppress(OSError):
                path.unlink()


def read_header(path: Path) -> dict[str, Any]:
    first = next(entries(path), None)
    if first is None or first.kind != Kind.HEADER:
        raise WindloopError(f"{path} is truncated before its first call. Record the run again.")
    return RECORDING.migrated(path, json.loads(first.data))


def entries(path: Path) -> Iterator[Entry]:
    """One at a time. A last entry that was cut short, as by a crash, is left out."""
    with path.open("rb") as file:
        if not _MAGIC.startswith(file.read(len(_MAGIC))):
            raise WindloopError(f"{path}: this is not a windloop recording. Give the folder of a run with --record.")
        size, time = os.fstat(file.fileno()).st_size, 0.0
        while len(head := file.read(_WHOLE_HEAD)) == _WHOLE_HEAD:
            start, (kind, now, length) = file.tell() - _WHOLE_HEAD, _HEAD.unpack_from(head)
            data = file.read(length) if length <= size - file.tell() else b""
            if _entry(kind, now, data) != head + data:
                with mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as content:
                    if _cut_short(content, start):
                        return
                raise damaged(path, time)
            yield Entry(kind, time := now, data)


def damaged(path: Path, time: float) -> WindloopError:
    return WindloopError(f"{path} is damaged after t = {time:g} s. Give an earlier --until, or record the run again.")


def _entry(kind: int, time: float, data: bytes) -> bytes:
    head = _HEAD.pack(kind, time, len(data))
    return head + _CHECKSUM.pack(zlib.crc32(data, zlib.crc32(head))) + data


def _cut_short(content: mmap.mmap, start: int) -> bool:
    """Whether the faulty entry at ``start`` is one that was never finished. After a power cut, zeros may follow it."""

    def sound(at: int, length: int | None = None) -> bool:
        kind, time, stated = _HEAD.unpack_from(content, at)
        end = at + _WHOLE_HEAD + (stated if length is None else length)
        if end > len(content):
            return False
        return _entry(kind, time, content[at + _WHOLE_HEAD : end])[_HEAD.size :] == content[at + _HEAD.size : end]

    end = start + _WHOLE_HEAD + _HEAD.unpack_from(content, start)[2]
    if re.compile(rb"[^\0]").search(content, end - 1):
        return False
    # Its length may be what is spoiled. Then other entries follow it, or it is whole at the file's end.
    kinds = re.compile(b"[%c-%c]" % (Kind.CHECKPOINT, Kind.END))
    followed = any(sound(m.start()) for m in kinds.finditer(content, start + 1, len(content) - _WHOLE_HEAD + 1))
    return not followed and not sound(start, len(content) - start - _WHOLE_HEAD)


def apply_call(data: bytes, swap: np.ndarray) -> None:
    """Bring the last call's array, of 32-bit integers, up to this call."""
    kind = _position_type(len(swap))
    changed = np.frombuffer(data, kind, len(data) // (kind.itemsize + 4))
    swap[changed] = np.frombuffer(data, np.uint32, offset=changed.nbytes)


def read_command(data: bytes) -> dict[int, float]:
    return dict(struct.iter_unpack("<Id", data))


def _position_type(length: int) -> np.dtype:
    return np.dtype("<u2" if length <= 1 << 16 else "<u4")


def _rewind(path: Path, mark: dict[str, Any]) -> bool:
    """Drop what came after a checkpoint, if this is the recording that led up to it."""
    token = bytes.fromhex(mark["token"])
    with suppress(FileNotFoundError), path.open("r+b") as file:
        file.seek(mark["size"] - len(token))
        if file.read(len(token)) == token:
            file.truncate()
            return True
    return False
