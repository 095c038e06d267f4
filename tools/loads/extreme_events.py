"""The extreme of each channel over many files, with the other channels at that instant."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .choosing import Slopes
from .counting import Counting, Row
from .extremes import SIDES
from .lifetime import to_first
from .names import unsigned
from .output import Output
from .sources import Sources, listed
from .spreading import spread


def extreme_events(
    files: Sources, channels: Slopes | None = None, *, jobs: int | None = None, **options: Any
) -> pd.DataFrame:
    """A row for each channel and side (max or min), with the ``file`` and ``time`` of its extreme ``value``.

    That is in the unit of the channel's first file. The columns ``at_...`` hold all the channels at that instant, as
    the extreme's own file has them. The arguments are those of ``loads``.

    Examples:
        >>> extreme_events(files, ["TwrBsM?t", "Wind1Vel?"], skip=60)  # doctest: +SKIP
    """
    firsts: dict[str, Row] = {}
    found: dict[tuple[str, str], Row] = {}
    for rows in spread(partial(_extremes, Counting(channels, **options)), listed(files), jobs):
        for row in rows:
            first = firsts.setdefault(unsigned(row["channel"]).lower(), row)
            scale = to_first({key: [first[key], row[key]] for key in ("file", "channel", "unit")})[1]
            side = next(side for side, sign in SIDES.items() if sign * scale * SIDES[row["side"]] > 0)
            row = row | {
                "channel": first["channel"],
                "unit": first["unit"],
                "side": side,
                "value": scale * row["value"],
            }
            key = first["channel"], side
            if key not in found or SIDES[side] * (row["value"] - found[key]["value"]) > 0:
                found[key] = row
    return pd.DataFrame(found.values())


def _extremes(counting: Counting, source: Path | Output) -> list[Row]:
    output = counting.open(source)
    chosen, rows = counting.chosen(output), []
    companions = {name: output[name] for one in chosen for name in (one.x, one.y) if name}
    for one in chosen:
        values = one.values(output)
        for side, sign in SIDES.items():
            step = np.argmax(sign * values)
            row = {"channel": one.name, "side": side, "unit": output.unit(one.x), "value": values[step]}
            row |= {"file": str(output.path), "time": output.time[step]}
            rows.append(row | {f"at_{name}": each[step] for name, each in companions.items()})
    return rows
