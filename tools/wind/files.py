"""TurbSim's ``.bts`` files and InflowWind's uniform wind files."""

import re
import struct
from pathlib import Path

import numpy as np
from openfast_io.turbsim_file import TurbSimFile

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, read_bytes, read_text, write_atomic
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.input_file import to_number

_HEADER = struct.Struct("<h4i12fi")


def read_bts(path: Path, *, header_only: bool = False) -> TurbSimFile:
    """openfast-io's reader, after checking that the file is as long as its header says."""
    head = read_bytes(path, _HEADER.size)
    kind, nz, ny, tower, steps, *_, text = _HEADER.unpack(head.ljust(_HEADER.size, b"\0"))
    if kind not in (7, 8) or min(nz, ny, steps) < 2 or min(tower, text) < 0:
        raise WindloopError(f"{path}: this is not a TurbSim full-field file. Make it with WrADFF = True.")
    size = _HEADER.size + text + 6 * steps * (nz * ny + tower)
    if path.stat().st_size < size:
        raise WindloopError(f"{path}: it is cut short, at {path.stat().st_size} of {size} bytes. Make it again.")
    field = TurbSimFile(str(path), header_only=header_only)
    if not field["uRef"] > 0:
        raise WindloopError(f"{path}: its header gives a mean wind of {field['uRef']} m/s. Make it again.")
    return field


def write_bts(
    path: Path, dt: float, y: Array, z: Array, velocity: Array, tower: Array, hub: tuple[float, float]
) -> None:
    """Write a periodic field indexed [component, time, y, z]. ``hub`` is its height and mean speed."""
    field = TurbSimFile()
    field.update(ID=8, u=velocity, uTwr=tower, y=y, z=z, t=dt * np.arange(velocity.shape[1]))
    field.update(zRef=hub[0], uRef=hub[1], zHub=hub[0], uHub=hub[1])
    with atomic(path) as scratch:
        field.write(str(scratch))


def read_uniform(path: Path) -> Array:
    """Rows of time, speed, direction (deg), vertical speed, three shears and gust speed."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path, fallback="latin-1").split("\n"), 1):
        words = re.split(r"[!#%]", line)[0].replace(",", " ").split()
        if not words:
            continue
        try:
            rows.append([to_number(words[i]) for i in range(8)])
        except (ValueError, IndexError):
            raise WindloopError(
                f"{path}, line {number}: a uniform wind file has 8 numbers a line (time, speed, direction, "
                "vertical speed, three shears, gust). Start comment lines with !."
            ) from None
        if len(words) > 9 and re.match(r"[-+]?\.?\d", words[9]):
            raise WindloopError(f"{path}, line {number}: there are too many numbers. Use decimal points.")
        if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
            raise WindloopError(f"{path}, line {number}: time must rise from line to line.")
    if not rows:
        raise WindloopError(f"{path}: there is no wind in this file. Give at least one line of 8 numbers.")
    return np.array(rows)


def write_uniform(path: Path, time: Array, speed: Array, shear: float, gust: Array | float = 0.0) -> None:
    rows = np.column_stack(np.broadcast_arrays(time, speed, 0, 0, 0, shear, 0, gust))
    lines = (" ".join(f"{value:.8g}" for value in row) for row in rows)
    write_atomic(
        path,
        "! time, speed, direction, vertical, shears (lateral, power law, linear), gust\n" + "\n".join(lines) + "\n",
    )
