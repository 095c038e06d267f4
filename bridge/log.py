"""The controller's log: a CSV file, one row an update, written as the run goes."""

import csv
import numbers
import os
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

from .errors import WindloopError
from .files import atomic

SUFFIX = ".windloop.csv"
COLUMNS = ("time", "pitch_1", "pitch_2", "pitch_3", "torque", "limited", "update_time")
_ROW = "%.10g,%.7g,%.7g,%.7g,%.7g,%d,%.3g"
_BATCH = 256
_open: set[Path] = set()


def numbered_paths(root: str, suffix: str) -> Iterator[Path]:
    """For a file of the run with this root name. Turbines that share one get a number."""
    stem = os.path.abspath(root.removesuffix(".SrvD") or "controller")
    return (Path(f"{stem}{f'.{n}' if n > 1 else ''}{suffix}") for n in count(1))


def free_path(root: str) -> Path:
    return next(path for path in numbered_paths(root, SUFFIX) if path not in _open)


class Log:
    """Rows are formatted in batches, which costs a fraction of formatting each as it comes."""

    def __init__(self, path: Path, mark: dict[str, Any] | None = None) -> None:
        """With a ``mark``, go on from there. ``written`` then falls short of it if the file has lost rows."""
        self.path, self.written = path, 0
        self._signals: list[str] = list(mark["signals"]) if mark else []
        self._rows: list[tuple[Any, ...]] = []
        self._logged: dict[int, dict[str, Any]] = {}
        try:
            if mark:
                path.touch()
                self._rewrite(mark["rows"], self._header())
            self._file = path.open("a" if mark else "w", encoding="utf-8", newline="")
        except OSError as error:
            raise WindloopError(f"{path}: cannot write the log: {error.strerror}.") from None
        if not mark:
            self._file.write(self._header())
        _open.add(path)

    def add(self, row: tuple[Any, ...], signals: dict[str, Any] | None) -> None:
        rows = self._rows
        if signals:
            self._logged[len(rows)] = {
                name: value if type(value) is float else _cell(name, value) for name, value in signals.items()
            }
            if new := [name for name in signals if name not in self._signals]:
                self._widen(new)
        rows.append(row)
        if len(rows) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        lines = [_ROW % row for row in self._rows]
        if self._signals:
            for i in range(len(lines)):
                logged = self._logged.get(i, {})
                cells = (logged.get(name, "") for name in self._signals)
                lines[i] += "," + ",".join(f"{c:.9g}" if type(c) is float else c for c in cells)
        self.written += len(lines)
        self._rows.clear()
        self._logged.clear()
        self._file.write("\n".join([*lines, ""]))
        self._file.flush()

    def mark(self) -> dict[str, Any]:
        """Put every row so far on disk, and say where the log stands."""
        self.flush()
        os.fsync(self._file.fileno())
        return {"name": self.path.name, "rows": self.written, "signals": self._signals}

    def close(self) -> None:
        _open.discard(self.path)
        with self._file:
            self.flush()

    def _header(self) -> str:
        return ",".join(_quote(name) for name in (*COLUMNS, *self._signals)) + "\n"

    def _rewrite(self, rows: int, known: str) -> None:
        """Keep the first rows of a file that has the ``known`` header, and fit them to the present columns."""
        self.written = 0
        with atomic(self.path) as scratch, scratch.open("wb") as new, self.path.open("rb") as old:
            new.write(self._header().encode())
            if (found := old.readline()).startswith(known[:-1].encode()):
                added = len(COLUMNS) + len(self._signals) - len(next(csv.reader([found.decode(errors="replace")])))
                for line in islice(old, rows):
                    if line.endswith(b"\n"):
                        new.write(line[: min(added, 0) - 1] + b"," * added + b"\n")
                        self.written += 1

    def _widen(self, names: list[str]) -> None:
        """A signal may first appear at any time, so the rows already written get empty cells."""
        if taken := set(names) & set(COLUMNS):
            raise WindloopError(f"the log already has a column '{taken.pop()}'. Log yours under another name.")
        known = self._header()
        self._signals += names
        self._file.close()
        self._rewrite(self.written, known)
        self._file = self.path.open("a", encoding="utf-8", newline="")


def _cell(name: str, value: Any) -> str | float:
    if isinstance(value, str):
        return _quote(value)
    if isinstance(value, numbers.Integral):
        return str(int(value))
    try:
        return float(value)
    except (TypeError, ValueError):
        raise WindloopError(f"log({name}=...) got {value!r}. Log one number or text under each name.") from None


def _quote(text: str) -> str:
    if text.isidentifier():
        return text
    return '"' + " ".join(text.splitlines()).replace('"', '""') + '"'
