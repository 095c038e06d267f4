"""OpenFAST's time-series files, text and binary.

The parsers are our own. openfast-io's allocates whatever size a header claims, turns a constant channel
with a NaN scale into NaN, takes text headers by line number, and unpacks one Python object per sample.
"""

import struct
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import StrPath, check_size, read_bytes, write_atomic
from windloop.controllers.systems.arrays import Array

from .names import unsigned
from .text_output import read_table
from .units import number

_WITH_TIME, _WITHOUT_TIME, _UNCOMPRESSED, _LONG_NAMES = 1, 2, 3, 4
_LARGEST_FILE = 2000  # MB


@dataclass(frozen=True, eq=False)
class Output:
    """One run's channels, in the file's own units. Column 0 is time.

    Names match in any letter case. A channel that the file holds only negated, as ``-RootMyb1``, is also found
    under its own name, with its own sign.
    """

    path: Path
    names: list[str]
    units: list[str]
    data: Array
    description: str = ""

    @property
    def time(self) -> Array:
        return self.data[:, 0]

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    def _repr_html_(self) -> str:
        from windloop.controllers.systems.display import html

        data = self.data[:, 1:]
        figures = {"Mean": data.mean(0), "σ": data.std(0), "Minimum": data.min(0), "Maximum": data.max(0)}
        frame = pd.DataFrame(figures, self.names[1:]).map(lambda x: number(x) if abs(x) >= 0.01 else f"{x:.3g}")
        frame.insert(0, "Unit", self.units[1:])
        return html((frame, f"{self.path}, from {self.time[0]:g} to {self.time[-1]:g} s"))

    def __contains__(self, name: str) -> bool:
        return any(self.units[i].upper() != "INVALID" for i in self._matches(name))

    def __getitem__(self, name: str) -> Array:
        values = self.data[:, (column := self.column(name))]
        if not (finite := np.isfinite(values)).all():
            raise WindloopError(
                f"{self.path}: {name} is NaN or infinite at t = {self.time[np.argmin(finite)]:g} s. "
                "A cell holds no number, or the simulation diverged: run it with a smaller DT or another controller."
            )
        return values if self.names[column].lower() == name.lower() else -values

    def unit(self, name: str) -> str:
        return self.units[self.column(name)]

    def column(self, name: str) -> int:
        columns = self._matches(name)
        if not columns:
            raise WindloopError(f"{self.path}: there is no channel '{name}'. {suggest(name, self.names[1:])}")
        first = self.data[:, columns[0]]
        if any(not np.array_equal(self.data[:, i], first, equal_nan=True) for i in columns[1:]):
            raise WindloopError(
                f"{self.path}: '{name}' is ambiguous: {len(columns)} different channels have that name, "
                "probably cut to 10 characters. Write the run with OutFileFmt = 1, or drop one from the OutList."
            )
        if self.units[columns[0]].upper() == "INVALID":
            raise WindloopError(
                f"{self.path}: OpenFAST marked '{name}' INVALID, so it holds no data. "
                "Check its spelling in the OutList, and that its module or gauge is on."
            )
        return columns[0]

    def _matches(self, name: str) -> list[int]:
        exact = [i for i, known in enumerate(self.names) if known.lower() == name.lower()]
        return exact or [i for i, known in enumerate(self.names) if unsigned(known).lower() == name.lower()]

    def skip(self, seconds: float) -> "Output":
        """A copy without the first ``seconds`` of the file."""
        first = int(np.searchsorted(self.time, self.time[0] + seconds - 1e-6))
        if not seconds >= 0 or len(self.time) - first < 2:
            raise WindloopError(
                f"{self.path}: cannot skip {seconds:g} s of a run that is {self.duration:g} s long. "
                "Skip less, or check whether the run ended early."
            )
        return replace(self, data=self.data[first:])

    def without(self, names: Iterable[str]) -> "Output":
        """A copy without these channels, whether the file holds them as they are or negated."""
        gone = {name.lower() for name in names}
        kept = [i for i, name in enumerate(self.names) if not gone & {name.lower(), unsigned(name).lower()}]
        names, units = [self.names[i] for i in kept], [self.units[i] for i in kept]
        return replace(self, names=names, units=units, data=self.data[:, kept])

    def with_channels(self, channels: Mapping[str, tuple[str, Array]]) -> "Output":
        """A copy with these channels, given as name → (unit, values). They replace any of the same names."""
        rest, (units, columns) = self.without(channels), zip(*channels.values(), strict=True)
        data = np.column_stack([rest.data, *columns])
        return replace(self, names=[*rest.names, *channels], units=[*rest.units, *units], data=data)

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame indexed by time, with the units in ``attrs["units"]``."""
        frame = pd.DataFrame(self.data[:, 1:], pd.Index(self.time, name=self.names[0]), self.names[1:])
        frame.attrs["units"] = dict(zip(self.names, self.units, strict=True))
        return frame


def read_output(path: StrPath) -> Output:
    """Read an ``.out`` file, a CSV file of the same table, or an ``.outb`` file in any of its four layouts.

    The channels keep the file's own units.

    Examples:
        >>> output = read_output("run.outb").skip(60)  # doctest: +SKIP
        >>> output["GenPwr"].mean(), output.unit("GenPwr")  # doctest: +SKIP
    """
    path = Path(path)
    check_size(path, _LARGEST_FILE)
    start = read_bytes(path, 2)
    if not start:
        raise WindloopError(f"{path}: the file is empty. The run wrote nothing; see the simulator's messages.")
    if start in (b"PK", b"\xd0\xcf"):
        raise WindloopError(f"{path}: this is a workbook or an archive. Save the sheet as CSV, or unpack the output.")
    binary = path.suffix.lower() == ".outb" or (start[0] in range(1, 5) and start[1:] == b"\0")
    return with_sound_time(_read_binary(path) if binary else Output(path, *read_table(path)))


def with_sound_time(output: Output) -> Output:
    """Refuses one whose time does not rise."""
    path = output.path
    if len(output.time) < 2:
        raise WindloopError(f"{path}: it holds {len(output.time)} time steps. The run ended early; run it again.")
    with np.errstate(all="ignore"):
        steps, duration = np.diff(output.time), output.duration
    if not (steps >= 0).all() or not 0 < duration < np.inf:
        raise WindloopError(f"{path}: time does not rise after t = {output.time[np.argmin(steps >= 0)]:g} s.")
    return output


def _read_binary(path: Path) -> Output:
    size = path.stat().st_size
    with path.open("rb") as file:

        def take(kind: str, count: int = 1) -> Array:
            need = np.dtype(kind).itemsize * count
            if not 0 <= need <= size - file.tell():
                raise WindloopError(
                    f"{path}: the file is cut short or damaged: its header asks for {need} bytes at byte "
                    f"{file.tell()}, and it has {size} in all. Copy it or run it again."
                )
            return np.frombuffer(file.read(need), kind)

        layout = int(take("<i2")[0])
        width = int(take("<i2")[0]) if layout == _LONG_NAMES else 10
        channels, steps = take("<i4", 2).tolist()
        if layout not in range(1, 5) or width < 1 or channels < 1 or steps < 0:
            raise WindloopError(f"{path}: this is not an OpenFAST binary output; its header makes no sense.")
        first, second = take("<f8", 2)
        packed = layout != _UNCOMPRESSED
        scale, offset = take("<f4", 2 * channels if packed else 0).astype(float).reshape(2, -1)
        description = take("u1", int(take("<i4")[0])).tobytes().decode("latin-1").strip()
        names, units = ([x.decode("latin-1").strip() for x in take(f"S{width}", channels + 1)] for _ in range(2))
        ticks = take("<i4", steps) if layout == _WITH_TIME else None
        raw = take("<i2" if packed else "<f8", steps * channels).reshape(steps, channels)

    data = np.empty((steps, channels + 1), order="F")
    with np.errstate(all="ignore"):
        data[:, 0] = first + second * np.arange(steps) if ticks is None else (ticks - second) / first
        data[:, 1:] = raw
        if packed:  # in place, since copies would take most of a file's time
            data[:, 1:] -= offset
            data[:, 1:] /= scale
    if packed and steps and not np.isfinite(scale).all():
        # A channel with almost no range overflows its scale. It is zero to single precision.
        flat = ~np.isfinite(scale) & (np.isinf(scale) | (raw == raw[0]).all(axis=0))
        if np.isnan(data[:, 1:][:, ~flat]).any() or flat.sum() > channels / 2:
            flat &= np.isinf(scale)  # the run diverged, and these really are NaN
        if lost := [name for name, unsure in zip(names[1:], flat & np.isnan(scale), strict=True) if unsure]:
            warnings.warn(f"{path}: {', '.join(lost)} has a NaN scale, so it is taken as a constant 0.", stacklevel=3)
        data[:, 1:][:, flat] = 0.0
    return Output(path, names, [unit.strip("()") for unit in units], data, description)


def write_outb(path: Path, dt: float, channels: Mapping[str, tuple[str, Array]], description: str) -> None:
    """Write name → (unit, values), starting at t = 0, in the uncompressed binary layout."""
    data = np.column_stack([values for _, values in channels.values()])
    labels = ["Time", *channels, "(s)", *(f"({unit})" for unit, _ in channels.values())]
    head = struct.pack("<h2i2di", _UNCOMPRESSED, data.shape[1], len(data), 0.0, dt, len(description))
    text = description + "".join(f"{label:<10.10}" for label in labels)
    write_atomic(path, head + text.encode() + data.astype("<f8").tobytes())


def write_packed(path: Path, time: Array, channels: Mapping[str, tuple[str, Array]], description: str) -> None:
    """The same at even times, in OpenFAST's usual layout: 16 bits a value, and names of any length."""
    data = np.column_stack([values for _, values in channels.values()])
    low, high = data.min(axis=0), data.max(axis=0)
    # The offset has single precision, so a nearly constant channel gets a coarser scale, lest it overflow.
    span = np.maximum(high - low, 1e-3 * np.maximum(abs(low), abs(high)))
    scale = (65000 / np.where(span > 1e-30, span, 1)).astype("<f4")
    offset = (-scale * (low + high) / 2).astype("<f4")
    labels = ["Time", *channels, "(s)", *(f"({unit})" for unit, _ in channels.values())]
    width, text = max(map(len, labels)), description.encode("latin-1", "replace")
    step = (time[-1] - time[0]) / (len(time) - 1)
    head = struct.pack("<2h2i2d", _LONG_NAMES, width, data.shape[1], len(data), time[0], step)
    head += scale.tobytes() + offset.tobytes() + struct.pack("<i", len(text)) + text
    head += "".join(label.ljust(width) for label in labels).encode("latin-1")
    write_atomic(path, head + np.rint(data * scale + offset).astype("<i2").tobytes())
