"""Plots of a study's figures. Each draws on the axes that it is given, and labels the controllers for a legend."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.tools.results.figures import POWER, TRAVEL
from windloop.tools.results.results import Results
from windloop.tools.results.tables import load_titles, too_wide
from windloop.tools.scenarios.load_case import ENVELOPE, OPERATING

from .style import colour, plain

Winds = Iterable[float | str] | None


def _wrapped(text: str, width: int) -> str:
    return "\n".join(map(plain, textwrap.wrap(text, width)))


def _bars(ax: Axes, results: Results, name: str, heights: pd.Series) -> Array:
    """One controller's bar in each group. Returns where they stand."""
    names = results.controllers
    x = np.arange(len(heights)) + (names.index(name) - (len(names) - 1) / 2) * 0.8 / len(names)
    ax.bar(x, heights, 0.8 / len(names), color=colour(results, name), label=plain(name))
    return x


def plot_ratios(ax: Axes, results: Results, figures: Sequence[str] | None = None, winds: Winds = None) -> Axes:
    """Bars of each controller's pooled figures as ratios to the baseline's, with their 95 % intervals.

    Dots are single runs, each against the baseline in the same wind and seed. ``figures`` are columns of
    ``summary.csv``, by default the main ones. ``winds`` are by default all those of normal operation.

    Examples:
        >>> plot_ratios(ax, results, ["blade_del_knm", "tower_fa_del_knm"], winds=[16, 20]).legend()  # doctest: +SKIP
    """
    main = [key for key, metric in results.metrics.items() if metric.bar]
    keys = list(figures or [key for key in main if results.runs[key].notna().any()] or main)
    metrics, chosen = [results.metric(key) for key in keys], results.wind_names(winds)
    ratios, intervals = results.ratios(chosen), results.intervals(chosen)
    paired = results.paired()[results.runs["wind"].isin(chosen).to_numpy()]
    top = 1.12 * np.nan_to_num(ratios[keys].to_numpy(float), nan=1, posinf=1).max()
    for name in results.controllers:
        x = _bars(ax, results, name, ratios[keys].loc[name])
        if name == results.baseline:
            continue
        ends = intervals.reindex([(name, key) for key in keys])
        wide = too_wide(ends).to_numpy()
        ax.vlines(x[~wide], ends["low"][~wide], ends["high"][~wide], color="k", linewidth=1.2)
        for at, height in zip(x[wide], ends["ratio"][wide], strict=True):
            ax.text(at, height, "?", ha="center", va="bottom")
        runs = paired.loc[[name], keys].to_numpy(float)
        at, runs = np.tile(x, len(runs)), runs.ravel()
        ax.plot(at[runs <= top], runs[runs <= top], "k.", markersize=3, alpha=0.6)
        if (wild := runs > top).any():  # One such run must not flatten every bar, so it is an arrow at the edge.
            ax.plot(at[wild], np.full(wild.sum(), top), "k^", markersize=4, alpha=0.6, clip_on=False)
    ax.axhline(1, color="k", linewidth=0.8)
    titles = (metric.title.removesuffix(f", {metric.unit}") for metric in metrics)
    ax.set_xticks(range(len(keys)), [_wrapped(title, 10) for title in titles])
    ax.set(ylabel=_wrapped(f"Ratio to {results.baseline}", 36), ylim=(0, top))
    return ax


def plot_pooled(ax: Axes, results: Results, figure: str, winds: Winds = None) -> Axes:
    """A bar for each controller's pooled figure, in its own unit.

    Examples:
        >>> plot_pooled(ax, results, "pitch_travel_deg_s").legend()  # doctest: +SKIP
    """
    ax.set(xticks=[], ylabel=plain(results.metric(figure).title))
    pooled = results.pooled(results.wind_names(winds))
    for name in results.controllers:
        _bars(ax, results, name, pooled[[figure]].loc[name])
    return ax


def plot_against_wind(ax: Axes, results: Results, figure: str) -> Axes:
    """A figure against the mean wind speed, in normal turbulence and pooled over the seeds.

    Examples:
        >>> plot_against_wind(ax, results, "tower_fa_del_knm").legend()  # doctest: +SKIP
    """
    ax.set(xlabel="Mean wind speed, m/s", ylabel=plain(results.metric(figure).title))
    winds = results.lifetime_runs.groupby("wind_speed")["wind"].unique()
    if winds.empty:
        raise WindloopError(f"{results.folder}: no run is in normal turbulence. Give a study winds such as 8,12,16.")
    pooled = [results.pooled(names)[figure] for names in winds]
    for name in results.controllers:
        ax.plot(winds.index, [each[name] for each in pooled], "o-", color=colour(results, name), label=plain(name))
    ax.set_ylim(min(ax.get_ylim()[0], 0), 1.1 * ax.get_ylim()[1])
    return ax


def plot_trade_off(ax: Axes, results: Results, figure: str, winds: Winds = None) -> Axes:
    """A pooled figure against pitch travel, with a point for each controller.

    A line joins the best choices of each sweep, which no other beats in both, and they are marked with their values.

    Examples:
        >>> plot_trade_off(ax, results, "blade_worst_del_knm").legend()  # doctest: +SKIP
    """
    ax.set(xlabel="Pitch travel, deg/s", ylabel=plain(results.metric(figure).title))
    pooled = results.pooled(results.wind_names(winds))
    travel, load = pooled[TRAVEL.key], pooled[figure]
    for name in results.controllers:
        ax.plot(travel[name], load[name], "o", markersize=7, color=colour(results, name), label=plain(name))
    for choices in results.about.get("sweeps", {}).values():
        best = _best(travel.filter(choices), load.filter(choices) * (-1 if figure == POWER.key else 1))
        ax.plot(travel[best], load[best], color="k", linewidth=1, zorder=1.8)
        for name in best:
            values = plain(", ".join(map(str, choices[name].values())))
            ax.annotate(values, (travel[name], load[name]), (4, 4), textcoords="offset points", size="x-small")
    ax.margins(0.1)
    if not results.about.get("sweeps"):  # whose choices may lie close together
        ax.set_xlim(left=0)
    return ax


def _best(cost: pd.Series, load: pd.Series) -> list[str]:
    """The Pareto front, from the least cost up."""
    front: list[str] = []
    for name in pd.DataFrame({"cost": cost, "load": load}).dropna().sort_values(["cost", "load"]).index:
        if not front or load[name] < load[front[-1]]:
            front.append(name)
    return front


def plot_design_loads(ax: Axes, results: Results, channel: str) -> Axes:
    """Bars of a channel's largest design load in each ultimate load case.

    Examples:
        >>> plot_design_loads(ax, results, "TwrBsMxy").legend()  # doctest: +SKIP
    """
    table = results.extremes().reset_index().dropna(subset="safety_factor")
    table = table[~table["dlc"].isin([ENVELOPE, OPERATING]) & (table["side"] == "max")]
    if (own := table[table["channel"] == channel]).empty:
        known = ", ".join(table["channel"].unique()) or "none, as it ran no ultimate load case"
        raise WindloopError(f"{results.folder}: there is no design load of '{channel}'. It has {known}.")
    for name in results.controllers:
        _bars(ax, results, name, own[own["controller"] == name]["design"])
    cases = own["dlc"].unique()
    ax.set_xticks(range(len(cases)), [plain(case) for case in cases])
    ax.set(xlabel="Load case", ylabel=_wrapped(load_titles(results)[channel, "max"], 24))
    return ax
