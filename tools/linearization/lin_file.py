"""OpenFAST's ``.lin`` files, v2.2 to v5.

The parser is our own. openfast-io's cannot read Fortran's exponents without an E, and passes on a cut file
or a NaN without saying where.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, check_size, read_text
from windloop.controllers.systems.arrays import Array
from windloop.tools.loads.text_output import fortran_float

from .naming import Signal, parse

_TABLES = {"x": "continuous states", "xdot": "continuous state derivatives", "u": "inputs", "y": "outputs"}
# Index, value (an orientation has two more), rotating flag, derivative order (from v2.3 on), description.
_ROW = re.compile(r"^[ \t]*\d+[ \t]+([^\s,]+)(?:,[ \t]*[^\s,]+)*[ \t]+([TF])\b[ \t]*(?:\d\b)?[ \t]*(.*)$", re.M)
_LARGEST_FILE = 1000  # MB
_RERUN = "Copy it again, or repeat the linearization."


@dataclass(frozen=True, eq=False)
class Signals:
    descriptions: tuple[str, ...] = ()
    rotating: tuple[bool, ...] = ()
    values: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class LinFile:
    """One linearization, in the file's own units and frames. A header value that is not given is NaN."""

    source: str
    wind_speed: float
    rotor_speed: float
    azimuth: float
    tables: dict[str, Signals]
    """States "x", their derivatives "xdot", inputs "u" and outputs "y"."""
    matrices: dict[str, Array]
    digits: int | None = None
    """Significant digits in the matrices."""

    def signals(self, key: str) -> list[Signal]:
        return parse(self.tables[key].descriptions, self.tables[key].rotating, key)

    def has(self, state: str) -> bool:
        return any(signal.name == state for signal in self.signals("x"))

    def total(self, key: str, *states: str) -> float:
        """The sum of these states ("x") or of their derivatives ("xdot"). One that the model lacks counts as 0."""
        return float(sum(self.tables[key].values[i] for i, s in enumerate(self.signals("x")) if s.name in states))


def read_lin_file(path: StrPath) -> LinFile:
    path = Path(path)
    check_size(path, _LARGEST_FILE)
    text = read_text(path)
    head = text[:6000].partition("Order of")[0]

    def header(label: str) -> float:
        found = re.search(rf"^\s*{label}:\s*(\S+)", head, re.M)
        return _number(found[1]) if found else math.nan

    if "Number of continuous states" not in head:
        raise WindloopError(f"{path}: it is empty, cut short, or not an OpenFAST .lin file. {_RERUN}")
    tables, position = {}, 0
    for key, title in _TABLES.items():
        count = header(f"Number of {_TABLES[key.removesuffix('dot')]}")
        if not 0 <= count <= len(text):
            raise WindloopError(f"{path}: its header gives no sensible number of {title}. {_RERUN}")
        tables[key], position = _table(path, text, title, int(count), position)
    matrices, digits = {}, None
    for name, shape in _shapes(tables).items():
        if 0 in shape:
            matrices[name] = np.zeros(shape)
        else:
            matrices[name], position, first = _matrix(path, text, name, shape, position)
            digits = digits or len(re.sub(r"\D", "", re.split(r"(?<=\d)[-+eEdD]", first)[0]))
    if not math.isfinite(azimuth := header("Azimuth")) and any(tables["x"].rotating):
        raise WindloopError(f"{path}: its header gives no azimuth, which the transform needs. {_RERUN}")
    speeds = header("Wind Speed"), header("Rotor Speed")
    return LinFile(str(path), *speeds, azimuth, tables, matrices, digits)


def _shapes(tables: Mapping[str, Signals]) -> dict[str, tuple[int, int]]:
    x, u, y = (len(tables[key].values) for key in "xuy")
    return {"A": (x, x), "B": (x, u), "C": (y, x), "D": (y, u)}


def _number(word: str) -> float:
    try:
        return fortran_float(word)
    except ValueError:
        return math.nan


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _table(path: Path, text: str, title: str, count: int, position: int) -> tuple[Signals, int]:
    if not count:
        return Signals(), position
    start = text.find(f"Order of {title}:", position)
    following = re.compile(r"\n[A-Za-z]").search(text, start + 1) if start >= 0 else None
    end = following.start() if following else len(text)
    rows = _ROW.findall(text, start, end) if start >= 0 else []
    if len(rows) != count:
        raise WindloopError(
            f"{path}: the file is cut short or damaged: it lists {len(rows)} of {count} {title}. {_RERUN}"
        )
    values, flags, descriptions = zip(*rows, strict=True)
    numbers = np.array([_number(value) for value in values])
    return Signals(tuple(map(str.strip, descriptions)), tuple(flag == "T" for flag in flags), numbers), end


def _matrix(path: Path, text: str, name: str, shape: tuple[int, int], position: int) -> tuple[Array, int, str]:
    title = re.compile(rf"\n{name}: *(\d{{1,9}}) *x *(\d{{1,9}})[ \t]*\n").search(text, position)
    if not title:
        raise WindloopError(f"{path}: the file is cut short: matrix {name} is missing. {_RERUN}")
    if (int(title[1]), int(title[2])) != shape:
        raise WindloopError(
            f"{path}, line {_line(text, title.end()) - 1}: {name} should be {shape[0]} x {shape[1]}. {_RERUN}"
        )
    lines = text[title.end() :].split("\n", shape[0])[: shape[0]]
    words = " ".join(lines).split()
    end = title.end() + sum(map(len, lines)) + len(lines) - 1
    cut_in_last_number = end >= len(text) and len(words) > 1 and len(words[-1].lstrip("-")) < len(words[-2].lstrip("-"))
    if len(words) == shape[0] * shape[1] and not cut_in_last_number:
        try:
            values = np.array(words, float)
        except ValueError:
            values = np.array([_number(word) for word in words])
        if np.isfinite(values).all():
            return values.reshape(shape), end, words[0]
    for row, line in enumerate(lines):
        where = f"{path}, line {_line(text, title.end()) + row}: row {row + 1} of {name}"
        if "*" in line:
            raise WindloopError(f"{where} holds asterisks, where a number overflowed. Linearize with a wider OutFmt.")
        if len(line.split()) != shape[1]:
            raise WindloopError(
                f"{where} is cut short or damaged, with {len(line.split())} of {shape[1]} numbers. {_RERUN}"
            )
        if bad := [word for word in line.split() if not math.isfinite(_number(word))]:
            raise WindloopError(f"{where} holds {bad[0]}, not a finite number. Check that the simulation was stable.")
    raise WindloopError(f"{path}: the file is cut short in matrix {name}. {_RERUN}")


def from_toolbox_file(file: Mapping[str, Any]) -> LinFile:
    """From ``openfast_toolbox``'s ``FASTLinearizationFile``."""

    def signals(key: str) -> Signals:
        if key not in file:
            return Signals()
        info = file[f"{key}_info"]
        flags = tuple(str(flag) in ("T", "True") for flag in info["RotatingFrame"])
        return Signals(tuple(map(str.strip, info["Description"])), flags, np.array([np.ravel(v)[0] for v in file[key]]))

    tables, source = {key: signals(key) for key in _TABLES}, str(getattr(file, "filename", None) or "toolbox file")
    matrices = {name: np.asarray(file.get(name, np.zeros(shape)), float) for name, shape in _shapes(tables).items()}
    if bad := [name for name, matrix in matrices.items() if not np.isfinite(matrix).all()]:
        raise WindloopError(f"{source}: {bad[0]} holds NaN. Check that the simulation was stable.")
    wind, speed, azimuth = (
        math.nan if file.get(key) is None else file[key] for key in ("WindSpeed", "RotSpeed", "Azimuth")
    )
    return LinFile(source, wind, speed, azimuth, tables, matrices)


def from_mbc3(data: Mapping[str, Any]) -> list[LinFile]:
    """From the second of ``fx_mbc3``'s two results, which holds what it read.

    The first is not used, because ``fx_mbc3`` leaves inputs and outputs untransformed when no state rotates.
    """

    def rotating(key: str) -> Array:
        return np.ravel(data.get(f"RotTripletIndices{key}", []))

    def signals(names: str, values: str, turning: Array, k: int) -> Signals:
        descriptions = tuple(map(str.strip, data.get(names, ())))
        flags = tuple(i in turning for i in range(len(descriptions)))
        return Signals(descriptions, flags, data[values][:, k]) if descriptions else Signals()

    second, half = rotating("States2"), data["ndof2"]
    states = np.concatenate([second, second + half, rotating("States1") + 2 * half])
    files = []
    for k, azimuth in enumerate(np.radians(data["Azimuth"])):
        tables = {
            "x": signals("DescStates", "xop", states, k),
            "xdot": signals("DescStates", "xdop", states, k),
            "u": signals("DescCntrlInpt", "u_op", rotating("CntrlInpt"), k),
            "y": signals("DescOutput", "y_op", rotating("Output"), k),
        }
        matrices = {n: np.zeros(shape) if 0 in shape else data[n][..., k] for n, shape in _shapes(tables).items()}
        speeds = data["WindSpeed"][k], data["Omega"][k]
        files.append(LinFile(f"fx_mbc3's file {k + 1}", *speeds, azimuth, tables, matrices))
    return files
