"""The report's sections on design load cases."""

import math
from collections.abc import Iterator
from html import escape
from typing import Any

import pandas as pd

from windloop.tools.loads.characteristic import RULES
from windloop.tools.results.results import Results
from windloop.tools.scenarios.load_case import ENVELOPE, FAULTS, case_title

from . import plots
from .markup import html_image, html_table
from .table import extremes_notes, extremes_table, load_titles, number, wind_table

_PLOTTED = ("RootMxy", "max"), ("TwrBsMxy", "max"), ("OoPDefl", "max"), ("OoPDefl1", "max"), ("RotSpeed", "max")
_OFFSHORE = ("Tilt", "max"), ("FairTen", "max"), ("MudMxy", "max")
_MOST_WINDS = 15  # of a fatigue case, to give each its own table


def overview(results: Results) -> Iterator[str]:
    if ENVELOPE not in results.extremes().index.get_level_values("dlc"):
        return
    titles = load_titles(results)
    yield (
        "<h2>Design loads</h2><p>The worst over all but the fatigue cases, with the case that drives it. A design load "
        "is the characteristic load times its case's partial safety factor, unless that would make it milder. Speeds "
        "take no factor. A deflection also takes one for the material's stiffness, and the clearance takes both on "
        "the deflection. Fore-aft is the way that the nacelle faces at rest, and blade loads are the worst blade's.</p>"
    )
    yield _loads(results, ENVELOPE)
    plotted = [key for key in (*_PLOTTED, *_OFFSHORE) if key in titles]
    yield html_image(plots.design_loads(results, plotted, titles), "Design loads")
    yield from _drivers(results, ENVELOPE)


def cases(results: Results) -> tuple[Iterator[str], Iterator[str]]:
    """Tables, and time series."""
    names = list(results.about["dlc"])
    return (part for name in names for part in _case(results, name)), (_series(results, name) for name in names)


def _case(results: Results, name: str) -> Iterator[str]:
    case, runs = results.about["dlc"][name], results.runs[results.runs["dlc"] == name]
    fatigue, winds = case["rule"] == "fatigue", list(runs["wind"].unique())
    speeds = ", ".join(f"{speed:g}" for speed in sorted(runs["wind_speed"].unique()))
    count = len(runs) // len(results.controllers)
    text = (
        f"Each controller has {count} run{'s' * (count > 1)} of {case['time']:g} s, without the first "
        f"{case['skip']:g} s, in {', '.join(runs['wind_kind'].unique())} at {speeds} m/s. "
        f"The characteristic load is {RULES[case['rule']]}."
    )
    text += "" if fatigue else f" The partial safety factor is {case['safety_factor']:g}."
    yield f"<h2>{escape(case_title(name))}</h2><p>{escape(text)}</p>"
    for event, made in runs[runs["event"] != ""].groupby("event", sort=False):
        yield f"<p>{escape(_event(str(event), made, case))}</p>"
    yield _loads(results, name)
    yield from _drivers(results, name)
    if fatigue:
        for group in [[wind] for wind in winds] if len(winds) <= _MOST_WINDS else [winds]:
            title = group[0] if len(group) == 1 else "All winds, pooled equally"
            table = html_table(wind_table(results, group, list(results.metrics)))
            yield f"<details><summary>{escape(title)}</summary>{table}</details>"


def _event(event: str, runs: pd.DataFrame, case: dict[str, Any]) -> str:
    """When it came, and by what means for each controller."""
    times = ", ".join(f"{time:g}" for time in runs["event_time_s"].unique())
    means = [f"{how} for {', '.join(own['controller'].unique())}" for how, own in runs.groupby("event_by", sort=False)]
    text = f"The {event.replace('_', ' ')} comes at {times} s, by {'; by '.join(means)}."
    if event not in FAULTS:
        return text
    if case["feather_after"] == "never":
        return f"{text} No protection system acts: each controller has to notice it, and stop."
    return f"{text} After {case['feather_after']:g} s the deck feathers the sound blades and drops the generator."


def _loads(results: Results, case: str) -> str:
    notes = "".join(f'<p class="failed">{escape(note)}</p>' for note in extremes_notes(results, case))
    return html_table(extremes_table(results, case)) + notes


def _drivers(results: Results, case: str) -> Iterator[str]:
    """The run behind each load, and the other channels at its peak."""
    table, titles = results.extremes().reset_index(), load_titles(results)
    for controller, rows in table[table["dlc"] == case].dropna(subset="peak").groupby("controller", sort=False):
        shown = rows[["characteristic", "design"]].map(_cell).rename(columns=str.capitalize)
        runs = zip(rows["wind"], rows["seed"], strict=True)
        shown["Run"] = [wind + f", seed {seed:.0f}" * bool(seed) for wind, seed in runs]
        shown["Time, s"] = rows["time"].map("{:.2f}".format)
        shown["Blade"] = rows["blade"].map(lambda blade: "" if math.isnan(blade) else f"{blade:.0f}")
        shown["Its peak"] = rows["peak"].map(_cell)
        shown = shown.join(rows.filter(regex="^at_").map(_cell).rename(columns=lambda name: name.removeprefix("at_")))
        shown.index = pd.Index([titles[key] for key in zip(rows["channel"], rows["side"], strict=True)])
        title = f"{escape(str(controller))}: the driving runs, and the loads at each instant"
        yield f"<details><summary>{title}</summary>{html_table(shown)}</details>"


def _cell(value: float) -> str:
    return "" if math.isnan(value) else number(value)


def _series(results: Results, case: str) -> str:
    """Of the run with the baseline's worst tower load."""
    table = results.extremes().reset_index().dropna(subset="peak")
    table = table[(table["dlc"] == case) & (table["channel"] == "TwrBsMxy")]
    if table.empty or not (outputs := plots.outputs_of(results, table["wind"].iloc[0], table["seed"].iloc[0])):
        return ""
    image = html_image(plots.time_series(results, outputs, whole=True), "Time series")
    title = f"{table['wind'].iloc[0]}: time series of the run that drives {table['controller'].iloc[0]}'s tower load"
    return f"<details><summary>{escape(title)}</summary>{image}</details>"
