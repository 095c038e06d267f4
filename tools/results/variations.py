"""Each controller's figures across a study's variations, and the worst of them."""

import pandas as pd

from windloop.tools.loads.units import number
from windloop.tools.scenarios.variation import NOMINAL

from .figures import MEAN_SPEED, POWER
from .pooling import PooledRuns
from .tables import change, wind_table


def worst_variations(results: PooledRuns, wind: str) -> pd.DataFrame:
    """By controller and figure: the variation in which it is worst, or in which it is missing.

    That is the least power, the mean speed furthest from the nominal one, and the most of anything else.
    """
    rows = {}
    for controller, own in results.by_variation(wind).groupby("controller", sort=False):
        badness = own.droplevel("controller")
        badness[POWER.key] *= -1
        badness[MEAN_SPEED.key] = abs(badness[MEAN_SPEED.key] - badness[MEAN_SPEED.key][NOMINAL])
        rows[controller] = badness.fillna(float("inf")).idxmax()
    return pd.DataFrame(rows).T


def worst_table(results: PooledRuns, wind: str) -> pd.DataFrame:
    """A row per figure and a column per controller, with the change from that controller's nominal figure."""
    figures, metrics, keys = results.by_variation(wind), results.metrics, _shown(results)
    columns: dict[str, list[str]] = {}
    for controller, worst in worst_variations(results, wind).iterrows():
        own, cells = figures.xs(controller, level="controller"), []
        for key in keys:
            value, nominal = own[key][worst[key]], own[key][NOMINAL]
            note = change(value / nominal) if nominal else ""
            cell = "failed or tripped" if pd.isna(value) else number(value) + (f" ({note})" if note else "")
            cells.append(f"{cell}, {worst[key]}")
        columns[str(controller)] = cells
    return pd.DataFrame(columns, [metrics[key].title for key in keys])


def variation_tables(results: PooledRuns, wind: str) -> dict[str, pd.DataFrame]:
    """By controller: a row per variation, with the change from the baseline on the same turbine."""
    keys = _shown(results)
    each = {name: wind_table(results, own, keys, brief=True) for name, own in results.varied_winds(wind).items()}
    return {
        controller: pd.DataFrame({name: table[controller] for name, table in each.items()})
        .reindex(each[NOMINAL].index)
        .fillna("n/a")
        .T
        for controller in results.controllers
    }


def _shown(results: PooledRuns) -> list[str]:
    chosen = (key for key, metric in results.metrics.items() if metric.headline or metric == MEAN_SPEED)
    return [key for key in chosen if results.runs[key].notna().any()]
