"""The report's figures: the public plots, side by side under one legend."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from windloop.tools.results.figures import BLADE, POWER, SHAFT, TILT, TOWER_FA, TOWER_SS, TRAVEL
from windloop.tools.results.results import Results

from . import plots, series
from .gauges import gauge_lines, plot_gauges
from .style import colour, plain, tidy

_LOADS = BLADE, TOWER_FA, TOWER_SS, SHAFT
_DESIGN_LOADS = "RootMxy", "TwrBsMxy", "OoPDefl", "OoPDefl1", "RotSpeed", "Tilt", "FairTen", "MudMxy"
_CHANNELS = "Wind1VelX", "RotSpeed", "GenPwr", "BldPitch1", "RootMyb1", "B1RootMyr", "TwrBsMyt", "TwrBsMxt"
_SHOWN_SECONDS, _MOST_CHANNELS = 200, 12
_LEGEND_WIDTH = 112  # characters


def _sheet(
    results: Results, count: int, widths: list[float], height: float, *, sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """Rows of empty axes, each of this height, under a legend of the controllers, the turbine and the simulator."""
    names, rows = results.controllers, math.ceil(count / len(widths))
    columns = len(names)
    if sum(len(name) + 6 for name in names) > _LEGEND_WIDTH:
        columns = max(_LEGEND_WIDTH // (max(map(len, names)) + 6), 1)
    figure = Figure(figsize=(10, rows * height + 0.6 + 0.22 * math.ceil(len(names) / columns)), layout="constrained")
    axes = list(figure.subplots(rows, len(widths), sharex=sharex, squeeze=False, width_ratios=widths).ravel())
    for spare in axes[count:]:
        spare.remove()
    figure.legend(
        [Patch(color=colour(results, name)) for name in names],
        [plain(name) for name in names],
        title=plain(f"{results.about['turbine']} in {results.about['simulated_in']}"),
        loc="outside upper center",
        ncols=columns,
        frameon=False,
    )
    return figure, tidy(axes[:count])


def ratios(results: Results, winds: list[str]) -> Figure:
    figure, (ax, cost) = _sheet(results, 2, [7, 1], 3.2)
    plots.plot_ratios(ax, results, winds=winds)
    plots.plot_pooled(cost, results, TRAVEL.key, winds)
    return figure


def against_wind(results: Results) -> Figure:
    figure, axes = _sheet(results, 6, [1, 1, 1], 2.5)
    for ax, metric in zip(axes, [*_LOADS, POWER, TRAVEL], strict=True):
        plots.plot_against_wind(ax, results, metric.key)
    return figure


def gauges(results: Results, winds: list[str]) -> Figure:
    lines = gauge_lines(results)
    figure, axes = _sheet(results, len(lines), [1, 1], 2.8)
    for ax, line in zip(axes, lines, strict=True):
        plot_gauges(ax, results, line, winds)
    return figure


def trade_off(results: Results, winds: list[str]) -> Figure:
    """A sweep gets each main fatigue load."""
    keys = [metric.key for metric in _LOADS[:3]]
    if results.about.get("sweeps"):
        keys = [
            key
            for key, metric in results.metrics.items()
            if metric.m and metric.headline and results.runs[key].notna().any()
        ] or keys
    figure, axes = _sheet(results, len(keys), [1, 1, 1], 2.9)
    for ax, key in zip(axes, keys, strict=True):
        plots.plot_trade_off(ax, results, key, winds)
    return figure


def design_loads(results: Results) -> Figure:
    present = set(results.extremes().dropna(subset="safety_factor").index.get_level_values("channel"))
    channels = [channel for channel in _DESIGN_LOADS if channel in present]
    figure, axes = _sheet(results, len(channels), [1, 1], 2.6)
    for ax, channel in zip(axes, channels, strict=True):
        plots.plot_design_loads(ax, results, channel)
    return figure


def _shown_channels(results: Results, runs: pd.DataFrame) -> list[str]:
    """One for each quantity that every controller's output has, and the user's own."""
    about, offshore, wet = results.about, results.about.get("offshore", ()), []
    if TILT.key in offshore:
        wet += ["PtfmPitch", "PtfmSurge"]
    if offshore:
        wet += ["Wave1Elev", "ReactMYss"]
    torsion, own = ["TwrBsMzt"] if "rotors" in about else [], [name for name, _ in about.get("channels", ())]
    present = list(dict.fromkeys([*_CHANNELS, *torsion, *wet, *own])) if len(runs) else []
    for _, output in series.outputs(results, runs.drop_duplicates("controller")):
        present = [channel for channel in present if channel in output]
    return [c for c in present if c != "B1RootMyr" or "RootMyb1" not in present][: _MOST_CHANNELS + len(wet)]


def time_series(results: Results, wind: str, seed: int, *, whole: bool = False) -> Figure | None:
    """None if too little was kept."""
    if not (channels := _shown_channels(results, series.kept_runs(results, wind, seed))):
        return None
    figure, axes = _sheet(results, len(channels), [1], 1.25, sharex=True)
    series.plot_time_series(axes, results, channels, wind, seed, math.inf if whole else _SHOWN_SECONDS)
    figure.align_ylabels()
    return figure


def spectra(results: Results, wind: str) -> Figure | None:
    shown = _shown_channels(results, series.averaged_runs(results, wind))
    if not (channels := [channel for channel in shown if channel != "Wind1VelX"][:6]):
        return None
    figure, axes = _sheet(results, len(channels), [1, 1, 1], 2.6)
    series.plot_spectra(axes, results, channels, wind)
    return figure
