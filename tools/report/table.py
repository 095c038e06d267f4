"""The comparison as a table of text, for the terminal and for the HTML page."""

import math

import pandas as pd

from windloop.tools.cases.results import Results
from windloop.tools.loads.metrics import BY_KEY, METRICS

HEADLINE = [metric.key for metric in METRICS[:10]]


def number(value: float) -> str:
    if not math.isfinite(value):
        return "n/a"
    return (
        f"{value:.0f}" if abs(value) >= 100 or not value else f"{value:#.3g}" if abs(value) >= 0.01 else f"{value:.3f}"
    )


def change(ratio: float) -> str:
    if not math.isfinite(ratio):
        return ""
    return f"×{ratio:.1f}" if ratio >= 3 else f"{100 * (ratio - 1):+.1f} %"


def versus(figures: pd.DataFrame, baseline: str, keys: list[str], failed: set[str]) -> pd.DataFrame:
    """A row per figure and a column per controller, with each one's change from the baseline."""
    columns = {}
    for name, row in figures[keys].iterrows():
        ratios = row / figures.loc[baseline, keys].replace(0, math.nan)
        notes = ["" if name == baseline else change(ratio) for ratio in ratios]
        cells = [number(value) + (f" ({note})" if note else "") for value, note in zip(row, notes, strict=True)]
        columns[name] = ["failed"] * len(keys) if name in failed else cells
    return pd.DataFrame(columns, [BY_KEY[key].title if key in BY_KEY else "Annual energy, MWh" for key in keys])


def wind_table(results: Results, wind: str, keys: list[str] = HEADLINE) -> pd.DataFrame:
    failures = results.failures
    table = versus(
        results.pooled([wind]), results.baseline, keys, set(failures[failures["wind"] == wind]["controller"])
    )
    if "fallbacks" in results.runs:
        counts = results.runs[results.runs["wind"] == wind].groupby("controller")["fallbacks"].sum(min_count=1)
        table.loc["Fallback updates"] = ["n/a" if math.isnan(counts[name]) else f"{counts[name]:.0f}" for name in table]
    return table


def constraint_table(constraints: pd.DataFrame) -> pd.DataFrame:
    """A hard bound has no slack. Small figures keep their digits: a rare event must not read as none."""
    titles = ["Active, % of solves", "Slack used, % of solves", "Mean slack", "Largest slack"]
    cells = constraints.drop(columns="unit").map(lambda x: "" if math.isnan(x) else f"{x:.3g}")
    return cells.set_axis(titles, axis=1).assign(Unit=constraints["unit"])


def wind_title(wind: str) -> str:
    return f"{wind} m/s" if wind.replace(".", "").isdigit() else wind
