"""Fatigue along the blade and up the tower, from a study's gauges."""

from collections.abc import Iterable

from matplotlib.axes import Axes

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.tools.results.figures import GAUGE_LINES, gauge_metrics
from windloop.tools.results.results import Results

from .style import colour, plain


def gauge_lines(results: Results) -> list[str]:
    """Those that the study has gauges for."""
    return [line for line in GAUGE_LINES if gauge_metrics(line, results.gauges)]


def plot_gauges(ax: Axes, results: Results, line: str, winds: Iterable[float | str] | None = None) -> Axes:
    """Each controller's DEL against span or height, pooled over these winds.

    ``line`` is "blade_flap", "blade_edge", "tower_fa" or "tower_ss".

    Examples:
        >>> plot_gauges(ax, results, "blade_flap", winds=[16, 20])  # doctest: +SKIP
    """
    if line not in (known := gauge_lines(results)):
        fix = suggest(line, known) if known else "Give the study blade_gauges or tower_gauges."
        raise WindloopError(f"{results.folder}: there are no gauges for '{line}'. {fix}")
    part, _, foot = GAUGE_LINES[line]
    metrics = {0.0: foot} | gauge_metrics(line, results.gauges)
    pooled = results.pooled(results.wind_names(winds))[[metric.key for metric in metrics.values()]]
    for name in results.controllers:
        places, dels = list(metrics), pooled.loc[name].to_numpy()
        x, y = (places, dels) if part == "blade" else (dels, places)
        ax.plot(x, y, "o-", markersize=4, color=colour(results, name), label=plain(name))
    if part == "blade":
        ax.set(xlabel="Span from the root, m", ylabel=foot.title)
    else:
        ax.set(xlabel=foot.title, ylabel="Height above the base, m")
    ax.set(xlim=(0, None), ylim=(0, None))
    return ax
