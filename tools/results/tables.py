"""The comparison as a table of text, for the terminal and for the HTML page."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from windloop.tools.loads.intervals import MOST_SEEDS, NOISE, TOO_FEW
from windloop.tools.loads.units import number
from windloop.tools.scenarios.load_case import ENVELOPE, OPERATING, PARKED, case_title

from .design_loads import parked_cases, quantities
from .pooling import PooledRuns

TOO_LITTLE = "too few data"
_CAUSES = {"failed": "failed", "tripped": "tripped", "were unstable": "unstable", "Too few": TOO_LITTLE}
_CAUSES |= {"did not start": "did not start"}
LEGEND = f"[ ] 95 % interval of the change, ~ {NOISE}, ? unclear, with the seeds of each wind that would tell"
_FACTOR = 3  # A ratio from here up reads better as a factor, and an interval whose ends differ more says nothing.


def change(ratio: float) -> str:
    if not math.isfinite(ratio):
        return ""
    return f"×{ratio:.1f}" if ratio >= _FACTOR else f"{100 * (ratio - 1):+.1f} %"


def too_wide(ratio: Any) -> Any:
    return ratio.high > _FACTOR * ratio.low


def single_seed(ratio: Any) -> bool:
    # Design loads that an earlier release stored lack seeds_needed.
    return ratio.verdict == TOO_FEW and math.isnan(ratio.low) and math.isnan(getattr(ratio, "seeds_needed", math.nan))


def doubt(ratio: Any, *, brief: bool = False) -> str:
    """Nothing if the interval leaves out zero, or there is a single seed. Only a small change is put down to noise."""
    if ratio.verdict not in (NOISE, TOO_FEW) or single_seed(ratio):
        return ""
    needed = getattr(ratio, "seeds_needed", math.nan)
    if max(ratio.high - 1, 1 - ratio.low) < (0.1 if needed > MOST_SEEDS else 0.01):
        return "~" if brief else NOISE
    if not math.isfinite(needed):
        return "?" if brief else "unclear"
    seeds = f"over {needed - 1:.0f} seeds" if needed > MOST_SEEDS else f"{needed:.0f} seeds"
    return f"? {seeds}" if brief else f"unclear: needs {seeds}"


def interval(ratio: Any, *, brief: bool = False) -> str:
    """What follows a change: its 95 % interval in per cent, and any doubt that there is a change at all."""
    if math.isnan(ratio.low):
        ends = ""
    elif too_wide(ratio):
        sure = {"higher": ratio.low, "lower": ratio.high}.get(ratio.verdict)
        ends = "" if sure is None else f"at least {change(sure)}"
    elif ratio.high >= _FACTOR:
        ends = f"[×{ratio.low:.1f}, ×{ratio.high:.1f}]"
    else:
        ends = f"[{100 * (ratio.low - 1):+.1f}, {100 * (ratio.high - 1):+.1f}]"
    return "".join(f" {part}" for part in (ends, doubt(ratio, brief=brief)) if part)


def versus(
    results: PooledRuns, figures: pd.DataFrame, runs: pd.DataFrame, intervals: pd.DataFrame, brief: bool
) -> pd.DataFrame:
    """A row per figure and a column per controller, with each one's change from the baseline.

    ``runs`` are those behind the figures.
    """
    failed = set(runs[runs["status"] != "ok"]["controller"])
    tripped = set(results.incidents.filter(runs.index, axis=0)["controller"])
    present = figures.notna().any() | runs.reindex(columns=figures.columns).notna().any()
    keys = list(figures.columns[present]) or list(figures.columns)
    columns, baseline, known = {}, results.baseline, {row.Index: row for row in intervals.itertuples()}
    for name, row in figures[keys].iterrows():
        ratios, cells = row / figures.loc[baseline, keys].replace(0, math.nan), []
        for key in keys:
            note = "" if name == baseline else change(ratios[key])
            spread = interval(known[name, key], brief=brief) if (name, key) in known else ""
            cell = "tripped" if name in tripped and math.isnan(row[key]) else number(row[key])
            cells.append(cell + (f" ({note}){spread}" if note else ""))
        columns[name] = ["failed"] * len(keys) if name in failed else cells
    metrics = results.metrics
    return pd.DataFrame(columns, [metrics[key].title if key in metrics else "Annual energy, MWh" for key in keys])


def lifetime_table(results: PooledRuns, *, brief: bool = False) -> pd.DataFrame:
    life, runs = results.lifetime(), results.life().runs
    return versus(results, life.drop(columns="coverage"), runs, results.lifetime_intervals(), brief)


def damage_table(results: PooledRuns) -> pd.DataFrame:
    """A row for each controller and load case, in per cent. Empty unless several cases count."""
    shares, metrics = results.damage_shares(), results.metrics
    if len(shares) <= len(results.controllers):
        return pd.DataFrame()
    shares = shares[[key for key in shares if metrics[key].bar]].dropna(axis=1, how="all")
    cells = shares.map(lambda share: "" if math.isnan(share) else f"{100 * share:.1f} %")
    titles = [f"{controller}, {case_title(case)}" for controller, case in shares.index]
    return cells.set_axis(titles).rename(columns=lambda key: metrics[key].label)


def wind_table(
    results: PooledRuns, wind: str | list[str], keys: list[str] | None = None, *, brief: bool = False
) -> pd.DataFrame:
    """Pooled over one wind or several. The ``keys`` are by default the headline figures."""
    winds = [wind] if isinstance(wind, str) else wind
    runs = results.runs[results.runs["wind"].isin(winds)]
    keys = keys or [key for key, metric in results.metrics.items() if metric.headline]
    table = versus(results, results.pooled(winds)[keys], runs, results.intervals(winds), brief)
    if "fallbacks" in runs and runs["fallbacks"].notna().any():
        counts = runs.groupby("controller")["fallbacks"].sum(min_count=1)
        table.loc["Fallback updates"] = ["n/a" if math.isnan(counts[name]) else f"{counts[name]:.0f}" for name in table]
    return table


def load_titles(results: PooledRuns) -> dict[tuple[str, str], str]:
    """By channel and side."""
    return {
        (name, side): f"{q.title}, {side}, {q.unit}" if len(q.sides) > 1 else f"{q.title}, {q.unit}"
        for name, q in quantities(results.runs, results.about).items()
        for side in q.sides
    }


def headline_cases(cases: Mapping[str, Any]) -> dict[str, str]:
    """The cases that the terminal shows, with their titles: the envelope, extrapolated cases, and fatigue events."""
    ultimate = [name for name, case in cases.items() if case["rule"] != "fatigue"]
    shown = {
        name: f"{case_title(name)}, peaks" for name, case in cases.items() if name not in ultimate and case["events"]
    }
    for name in ultimate:
        if len(ultimate) == 1 or cases[name]["rule"] == "extrapolated":
            shown[name] = f"{case_title(name)}, design loads"
    if len(ultimate) > 1:
        shown[ENVELOPE] = "design loads over all cases"
    if len({cases[name]["start"] in PARKED for name in ultimate}) > 1:
        shown[OPERATING] = "design loads without the parked cases"
    return shown


def extremes_table(results: PooledRuns, case: str, *, brief: bool = False) -> pd.DataFrame:
    """Design loads, with the case that drives each of the envelope's. A fatigue case has only its peaks."""
    titles, cells = load_titles(results), dict[str, dict[str, str]]()
    table = results.extremes().reset_index()
    shared = results.about["dlc"].get(case, {}).get("start") in PARKED
    table = table[(table["dlc"] == case) & ((table["controller"] == results.baseline) | (not shared))]
    row: Any
    for row in table.itertuples():
        cell = number(row.characteristic if math.isnan(row.safety_factor) else row.design)
        if cell == "n/a":
            cell = next((shown for word, shown in _CAUSES.items() if word in row.note), cell)
        elif note := change(row.ratio):
            cell += f" ({note}){interval(row, brief=brief)}"
        driver = f", {case_title(row.driving_dlc)}" if case in (ENVELOPE, OPERATING) and cell != "n/a" else ""
        name = "Any controller" if shared else row.controller
        cells.setdefault(name, {})[titles[row.channel, row.side]] = cell + driver
    frame = pd.DataFrame(cells)
    frame = frame[(frame != "n/a").any(axis=1)]
    if case == ENVELOPE and len(floors := parked_floors(results)):
        column = {titles[row.channel, row.side]: _floor(row) for row in floors.itertuples()}
        frame.insert(len(frame.columns), "Parked", pd.Series(column), allow_duplicates=True)
    return frame


def parked_floors(results: PooledRuns) -> pd.DataFrame:
    """The baseline's rows of the envelope, if that has both parked cases and others."""
    table = results.extremes().reset_index()
    both = parked_cases(results.about) and (table["dlc"] == OPERATING).any()
    return table[(table["dlc"] == ENVELOPE) & (table["controller"] == results.baseline) & bool(both)]


def _floor(row: Any) -> str:
    if math.isnan(row.room):
        return _cell(row.parked_design)
    room = "sets it" if row.room == 0 else "room under 1 %" if row.room < 0.01 else f"room {100 * row.room:.0f} %"
    return f"{number(row.parked_design)} ({room})"


def extremes_notes(results: PooledRuns, case: str) -> list[str]:
    """What to know before trusting them."""
    table = results.extremes().reset_index()
    table, notes = table[table["dlc"] == case], []
    sentences = table.assign(note=table["note"].str.split(r"(?<=\.) (?=[A-Z])")).explode("note")
    for note, rows in sentences[sentences["note"] != ""].groupby("note", sort=False):
        if re.match(r"\d+ of the \d+ runs", str(note)):
            note = f"{', '.join(rows['controller'].unique())}: {note}"
        elif "scatter" in str(note):
            note = f"{', '.join(rows['channel'].unique())}: {note}"
        notes.append(str(note))
    if case == ENVELOPE and len(parked_floors(results)):
        notes.append(
            "No controller can lower a load that a parked case sets. "
            f"The room in any other is how much of {results.baseline}'s a controller can remove before one does."
        )
    return notes


def constraint_table(constraints: pd.DataFrame) -> pd.DataFrame:
    """A hard bound has no slack. Small figures keep their digits: a rare event must not read as none."""
    titles = ["Active, % of solves", "Slack used, % of solves", "Mean slack", "Largest slack"]
    cells = constraints.drop(columns="unit").map(lambda x: "" if math.isnan(x) else f"{x:.3g}")
    return cells.set_axis(titles, axis=1).assign(Unit=constraints["unit"])


def driver_tables(results: PooledRuns, case: str) -> Iterator[tuple[Any, pd.DataFrame]]:
    """For each controller, the run behind each load, and the other channels at its peak."""
    table, titles = results.extremes().reset_index(), load_titles(results)
    for controller, rows in table[table["dlc"] == case].dropna(subset="peak").groupby("controller", sort=False):
        shown = rows[["characteristic", "design"]].map(_cell).rename(columns=str.capitalize)
        runs = zip(rows["wind"], rows["seed"], strict=True)
        shown["Run"] = [f"{wind}, seed {seed:.0f}" if seed else wind for wind, seed in runs]
        shown["Time, s"] = rows["time"].map(lambda time: "" if math.isnan(time) else f"{time:.2f}")
        shown["Blade"] = rows["blade"].map(lambda blade: "" if math.isnan(blade) else f"{blade:.0f}")
        shown["Its peak"] = rows["peak"].map(_cell)
        shown = shown.join(rows.filter(regex="^at_").map(_cell).rename(columns=lambda name: name.removeprefix("at_")))
        yield controller, shown.set_axis([titles[key] for key in zip(rows["channel"], rows["side"], strict=True)])


def _cell(value: float) -> str:
    return "" if math.isnan(value) else number(value)


def sea_table(runs: pd.DataFrame) -> pd.DataFrame:
    titles = {"wave_hs_m": "Hs, m", "wave_tp_s": "Tp, s", "wave_direction_deg": "Toward, deg", "sea": "From the"}
    seas = runs.dropna(subset="wave_hs_m").drop_duplicates(["wind_speed", *titles]).sort_values("wind_speed")
    table = seas.set_index("wind_speed")[list(titles)].map(lambda cell: cell if isinstance(cell, str) else f"{cell:g}")
    return table.rename(index="{:g} m/s".format, columns=titles)


def solver_table(runs: pd.DataFrame) -> pd.DataFrame:
    groups = runs.dropna(subset="updates").groupby("controller", sort=False)
    counts = groups[["updates", "fallbacks", "limited"]].sum().astype(int).rename(columns=str.capitalize)
    times = groups.agg({"period_ms": "median", "update_median_ms": "median", "update_p99_ms": "max"}).map(number)
    return counts.join(times.set_axis(["Period, ms", "Median update, ms", "99th percentile, ms"], axis=1))


def wind_title(wind: str) -> str:
    return re.sub(r"^\d[\d.]*(?=$|, )", r"\g<0> m/s", wind)


def run_title(run: Mapping[str, Any]) -> str:
    return f"{run['controller']}, {wind_title(run['wind'])}" + (f", seed {run['seed']}" if run["seed"] else "")
