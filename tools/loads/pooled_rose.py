"""Load roses over many blades and files."""

import numpy as np
import pandas as pd

from windloop.bridge import WindloopError

from .lifetime import to_first, years_to_failure
from .rainflow import pool_loads


def pool_roses(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each rose and direction in a table of ``loads`` or ``lifetime``, pooled over its pairs and files.

    The DELs are pooled by damage, with equal weights, and ``worst`` then marks the direction with the largest.
    ``max`` is the extreme toward that direction, and ``-min`` the extreme toward the opposite one.

    Examples:
        >>> pool_roses(loads(files, roses="RootMyb?,RootMxb?:10")).query("worst")  # doctest: +SKIP
    """
    if "rose" not in table:
        raise WindloopError("this table has no rose. Count one, as with roses='RootMyb?,RootMxb?:10'.")
    rows = []
    for (rose, m, direction), own in table.groupby(["rose", "m", "direction_deg"], sort=False):
        scale = abs(to_first(own))
        row = {"rose": rose, "direction_deg": direction, "unit": own["unit"].iloc[0], "m": m}
        row |= {
            "del": pool_loads(own["del"] * scale, m),
            "min": min(own["min"] * scale),
            "max": max(own["max"] * scale),
        }
        for key in own.columns.intersection(["damage", "annual_damage"]):
            row[key] = np.mean(own[key].to_numpy())
        if "annual_damage" in row:
            row["years_to_failure"] = years_to_failure(row["annual_damage"])
        rows.append(row)
    pooled = pd.DataFrame(rows)
    return pooled.assign(worst=pooled["del"] == pooled.groupby(["rose", "m"])["del"].transform("max"))
