"""What loads are counted in: a file, an ``Output``, or a DataFrame."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath

from .output import Output, read_output, with_sound_time
from .text_output import name_and_unit
from .units import factor

Source: TypeAlias = StrPath | Output | pd.DataFrame
Sources: TypeAlias = Source | Iterable[Source]


def listed(sources: Sources) -> list[Path | Output]:
    """Files are not read yet."""
    given = [sources] if isinstance(sources, str | os.PathLike | Output | pd.DataFrame) else sources
    if not (found := [_source(each, place) for place, each in enumerate(given, 1)]):
        raise WindloopError("give one or more files.")
    return found


def opened(source: Path | Output) -> Output:
    return source if isinstance(source, Output) else read_output(source)


def _source(given: Source, place: int) -> Path | Output:
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, Path(f"DataFrame {place}"))
    if not isinstance(given, str | os.PathLike | Output):
        raise WindloopError(
            f"loads are counted in a file, an Output or a DataFrame, and not in {type(given).__name__}."
        )
    return given if isinstance(given, Output) else Path(given)


def _from_frame(frame: pd.DataFrame, path: Path) -> Output:
    """Time is the column of that name, or else the index. Units are in ``attrs["units"]``, or beside the names."""
    known = frame.attrs.get("units", {})
    labels = [name_and_unit(str(label)) for label in (frame.index.name, *frame.columns)]
    columns = [frame.index.to_series(), *(column for _, column in frame.items())]
    timed = [i for i, (name, _) in enumerate(labels) if name.lower() == "time"]
    if not timed and columns[0].dtype.kind not in "fmM":  # row numbers would pass for seconds
        raise WindloopError(f"{path}: it has no time. Give it a column Time, or an index of that name, in seconds.")
    time, (name, unit) = columns[clock := timed[-1] if timed else 0], labels[clock]
    if time.dtype.kind in "mM":
        seconds = (time - time.min()).dt.total_seconds()
    else:
        seconds = pd.to_numeric(time, errors="coerce") * (factor(unit or known.get(name, ""), "s") or 1.0)
    kept = [i for i in range(1, len(columns)) if i != clock and columns[i].dtype.kind in "biuf"]
    data = np.array([column.to_numpy(float, na_value=np.nan) for column in (seconds, *(columns[i] for i in kept))]).T
    names, units = [labels[i][0] for i in kept], [labels[i][1] or known.get(labels[i][0], "") for i in kept]
    return with_sound_time(Output(path, ["Time", *names], ["s", *units], data))
