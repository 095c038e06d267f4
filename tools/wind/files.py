"""TurbSim's ``.bts`` files and InflowWind's uniform wind files."""

import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from openfast_io.turbsim_file import TurbSimFile

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, check_size, read_bytes, read_text, write_atomic
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.includes import include_in, included_lines
from windloop.openfast_cases.values import row_numbers, row_words

STEADY, UNIFORM, TURBSIM = 1, 2, 3  # InflowWind's WindType
_HEADER = struct.Struct("<h4i12fi")
_LARGEST_FIELD, _LARGEST_UNIFORM = 2000, 100  # MB
_FASTEST = 1000.0  # m/s


def read_bts(path: Path, *, header_only: bool = False) -> TurbSimFile:
    """openfast-io's reader, after checking that the file is as long as its header says."""
    head = read_bytes(path, _HEADER.size)
    kind, nz, ny, tower, steps, dz, dy, dt, speed, hub, bottom, *scaling, text = _HEADER.unpack(
        head.ljust(_HEADER.size, b"\0")
    )
    if kind not in (7, 8) or min(nz, ny, steps) < 2 or min(tower, text) < 0:
        raise WindloopError(f"{path}: this is not a TurbSim full-field file. Make it with WrADFF = True.")
    size = _HEADER.size + text + 6 * steps * (nz * ny + tower)
    if path.stat().st_size < size:
        raise WindloopError(f"{path}: it is cut short, at {path.stat().st_size} of {size} bytes. Make it again.")
    if not 0 < speed < _FASTEST:
        raise WindloopError(f"{path}: its header gives a mean wind of {speed:g} m/s. Make it again.")
    finite = all(math.isfinite(x) for x in (dz, dy, dt, hub, bottom, *scaling))
    scales = zip(scaling[::2], scaling[1::2], strict=True)  # a speed is (16 bits − offset) / scale
    if not finite or min(dz, dy, dt) < 1e-6 or any(abs(offset) + 2**15 > 1e9 * abs(scale) for scale, offset in scales):
        raise WindloopError(f"{path}: the steps or scales in its header make no sense. Make it again.")
    if not header_only:  # OpenFAST may still read what is too large for us
        check_size(path, _LARGEST_FIELD)
    try:
        return TurbSimFile(str(path), header_only=header_only)
    except UnicodeDecodeError:
        raise WindloopError(f"{path}: the description in its header is damaged. Make it again.") from None


def mean_speed(path: Path, height: float) -> float:
    """The mean horizontal speed on a field's centre line. Only that line is read, so the file may be of any size."""
    field = read_bts(path, header_only=True)
    _, nz, ny, tower, steps, *numbers, text = _HEADER.unpack(read_bytes(path, _HEADER.size))
    stored = np.memmap(path, "<i2", "r", _HEADER.size + text, (steps, nz * ny + tower, 3))
    middle = ny * np.arange(nz)[:, None] + [(ny - 1) // 2, ny // 2]
    u, v = ((stored[:, middle, k].mean(axis=(0, 2)) - numbers[7 + 2 * k]) / numbers[6 + 2 * k] for k in (0, 1))
    measured = float(np.interp(height, field["z"], np.hypot(u, v)))
    # At its own hub height a field is known by the speed that it was made for, which a sample misses a little.
    nominal = abs(height - field["zRef"]) < 0.5 and abs(measured / field["uRef"] - 1) < 0.05
    return float(field["uRef"]) if nominal else measured


def write_bts(
    path: Path, dt: float, y: Array, z: Array, velocity: Array, tower: Array, hub: tuple[float, float]
) -> None:
    """Write a periodic field indexed [component, time, y, z]. ``hub`` is its height and mean speed."""
    field = TurbSimFile()
    field.update(ID=8, u=velocity, uTwr=tower, y=y, z=z, t=dt * np.arange(velocity.shape[1]))
    field.update(zRef=hub[0], uRef=hub[1], zHub=hub[0], uHub=hub[1])
    with atomic(path) as scratch:
        field.write(str(scratch))


def _uniform_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line with its place. An ``@`` line gives way to what it includes."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if include_in(line):
            yield from included_lines(path, number, line)
        else:
            yield f"{path}, line {number}", line


def read_uniform(path: Path, *, upflow: bool = False) -> Array:
    """Rows of time, speed, direction (deg), vertical speed, three shears, gust speed and, if asked, upflow (deg)."""
    rows: list[list[float]] = []
    has_upflow = False
    check_size(path, _LARGEST_UNIFORM)
    for where, line in _uniform_lines(path):
        if not (words := row_words(line)):
            continue
        if not (row := row_numbers(line, 8, where)):
            raise WindloopError(
                f"{where}: a uniform wind file has 8 numbers a line (time, speed, direction, "
                "vertical speed, three shears, gust). Start comment lines with !."
            )
        if max(map(abs, (row[1], row[3], row[7]))) >= _FASTEST:
            raise WindloopError(f"{where}: a speed is {_FASTEST:g} or more. Give m/s.")
        if len(words) > 9 and re.match(r"[-+]?\.?\d", words[9]):
            raise WindloopError(f"{where}: there are too many numbers. Use decimal points.")
        nine = row_numbers(line, 9, where) if len(words) > 8 or "*" in line else None
        has_upflow = has_upflow if rows else bool(nine)  # InflowWind goes by the first row
        rows.append(nine or [*row, 0.0])
        if (has_upflow and not nine) or (rows[-1][8] and not has_upflow):
            raise WindloopError(f"{where}: give the ninth number, the upflow, on every line or on none.")
        if abs(rows[-1][8]) > 90:
            raise WindloopError(f"{where}: the upflow is {rows[-1][8]:g}. Give -90 to 90 degrees.")
        if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
            raise WindloopError(f"{where}: time must rise from line to line.")
    if not rows:
        raise WindloopError(f"{path}: there is no wind in this file. Give at least one line of 8 numbers.")
    return np.array(rows)[:, : 9 if upflow else 8]


def plain_uniform(path: Path) -> bytes | None:
    """The same numbers as InflowWind can read them, or None if it can read the file as it is."""
    if not re.search(rb"(?m)^[^!#%\n]*?(?:[^\t\r\n -~]|[;*@])|\r(?!\n)", read_bytes(path)):
        return None
    rows = (row_words(line) for _, line in _uniform_lines(path))
    return "".join(" ".join(row) + "\n" for row in rows if row).encode()


def write_uniform(path: Path, time: Array, speed: Array, shear: float, gust: Array | float = 0.0) -> None:
    write_rows(path, np.column_stack(np.broadcast_arrays(time, speed, 0, 0, 0, shear, 0, gust)))


def write_rows(path: Path, rows: Array, comments: str = "") -> None:
    head = comments + "! time, speed, direction, vertical, shears (lateral, power law, linear), gust\n"
    write_atomic(path, head + "".join(" ".join(f"{value + 0.0:.8g}" for value in row) + "\n" for row in rows))
