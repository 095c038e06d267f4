"""The tuning report: what was asked and found, the search's progress, the trade-offs, and before against after."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from windloop.tools.analysis.result import worst_table
from windloop.tools.linearization.campbell import campbell, plot_campbell
from windloop.tools.loads.units import number
from windloop.tools.report.markup import write_page
from windloop.tools.report.style import tidy
from windloop.tools.results.figures import BLADE, BLADE_WORST, TOWER_FA, TRAVEL

from . import goal
from .outcome import Tuning
from .stage import Candidate

_WITHIN, _OUTSIDE, _CHOSEN = "#0072b2", "#aaaaaa", "#d55e00"


def write_report(tuning: Tuning) -> None:
    plots = [progress, fatigue_and_travel] if tuning.about["score"] == "model" else [progress, fronts]
    plots += [before_and_after] if 0 in tuning.final.candidates else [fatigue_and_travel]
    figures: dict[str, Any] = {plot.__name__: plot(tuning) for plot in dict.fromkeys(plots)}
    if tuning.margins:
        figures["margins"] = worst_table(tuning.margins)
    if tuning.loop and tuning.loop.averaged:
        figures["campbell"] = plot_campbell(campbell(tuning.loop.averaged), most=10)
    template = Path(__file__).with_suffix(".html")
    write_page(tuning.folder / "report.html", template, tuning=tuning, confirmation=_final_table(tuning), **figures)


def _final_table(tuning: Tuning) -> pd.DataFrame:
    search, final = tuning.search, tuning.final
    rows = {
        f"{c.name} (chosen)" if c is tuning.chosen else c.name: {
            "In the search": number(search.objective(own)) if (own := search.candidates.get(c.number)) else "",
            **{figure.title: number(c.figures[str(figure)]) for figure in final.goal.figures},
            "Limits missed": "failed" if c.fault else ", ".join(map(str, final.missed(c))) or "none",
        }
        for c in (final.candidates.values() if tuning.confirmation else ())
    }
    return pd.DataFrame.from_dict(rows, "index")


def _axes(count: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    return figure, tidy([figure.add_subplot(rows, columns, i + 1) for i in range(count)])


def _scatter(ax: Axes, tuning: Tuning, x: dict[int, float]) -> None:
    """Plot the search's objective against ``x``, which has a value for each candidate's number."""
    stage = tuning.search
    valid = [c for c in stage.candidates.values() if not c.fault]

    def mark(candidates: list[Candidate], style: str, label: str, **look: Any) -> None:
        if candidates:
            ax.plot(
                [x[c.number] for c in candidates], list(map(stage.objective, candidates)), style, label=label, **look
            )

    mark([c for c in valid if not stage.meets(c)], "o", "Outside the limits", color=_OUTSIDE, markersize=4)
    mark([c for c in valid if stage.meets(c)], "o", "Within the limits", color=_WITHIN, markersize=4)
    mark([c for c in valid if not c.number], "s", "Start", color="k", markersize=9, fillstyle="none")
    mark([c for c in valid if c.number == tuning.chosen.number], "*", "Chosen", color=_CHOSEN, markersize=14, zorder=3)
    ax.set_ylabel(stage.goal.minimize.title, parse_math=False)


def _crop(ax: Axes, axis: str, tuning: Tuning, figure: goal.Figure, bounds: list[float]) -> None:
    """Set an axis's limits so that a few outliers do not squeeze the other candidates into a line."""
    each = {n: c.figures[str(figure)] for n, c in tuning.search.candidates.items()}
    values = [x for x in each.values() if math.isfinite(x)]
    kept = [each[0], each.get(tuning.chosen.number, math.nan), each[tuning.search.ranked()[0].number], *bounds]
    low, high = np.percentile(values, [15, 85])
    shown = [x for x in values if abs(x - (low + high) / 2) <= 3 * (high - low)] + [x for x in kept if math.isfinite(x)]
    margin = 0.06 * (max(shown) - min(shown)) or 0.01 * abs(shown[0]) or 1
    ax.set(**{f"{axis}lim": (min(shown) - margin, max(shown) + margin)})


def progress(tuning: Tuning) -> Figure:
    stage = tuning.search
    figure, (ax,) = _axes(1, 3.8)
    numbers = sorted(stage.candidates)
    _scatter(ax, tuning, {n: n for n in numbers})
    within = [stage.objective(c) if stage.meets(c := stage.candidates[n]) else np.nan for n in numbers]
    ax.step(numbers, np.fmin.accumulate(within), where="post", color=_WITHIN, linewidth=1, label="Best so far")
    if failed := [n for n in numbers if stage.candidates[n].fault]:
        ax.plot(failed, [1] * len(failed), "x", color="#c00", transform=ax.get_xaxis_transform(), clip_on=False)
        ax.plot([], [], "x", color="#c00", label="Failed")
    _crop(ax, "y", tuning, stage.goal.minimize, [])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("Candidate")
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def fronts(tuning: Tuning) -> Figure:
    """The objective against each limited figure, with the Pareto front."""
    stage = tuning.search
    others = list(dict.fromkeys(limit.figure for limit in stage.goal.limits))
    figure, axes = _axes(len(others), 3.8)
    for ax, other in zip(axes, others, strict=True):
        x = {n: c.figures[str(other)] for n, c in stage.candidates.items() if not c.fault}
        limits = [limit for limit in stage.goal.limits if limit.figure == other]
        sign = -1 if limits and not limits[0].upper else 1
        front: list[tuple[float, float]] = []
        for cost, objective in sorted((sign * x[n], stage.objective(stage.candidates[n])) for n in x):
            if not front or objective < front[-1][1]:
                front.append((sign * cost, objective))
        ax.plot(*zip(*front, strict=True), color="k", linewidth=0.8, label="Front")
        _scatter(ax, tuning, x)
        _crop(ax, "x", tuning, other, [limit.bound(stage.baseline) for limit in limits])
        _crop(ax, "y", tuning, stage.goal.minimize, [])
        for limit in limits:
            ax.axvspan(limit.bound(stage.baseline), ax.get_xlim()[limit.upper], color="#c00", alpha=0.07, linewidth=0)
        ax.set_xlabel(other.title, parse_math=False)
        ax.xaxis.set_major_locator(MaxNLocator(5))
        ax.ticklabel_format(useOffset=False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def fatigue_and_travel(tuning: Tuning) -> Figure:
    """As ratios to the baseline: the search's candidates, the choice, and the curve that is predicted through it."""
    search, final, by_key = tuning.search, tuning.final, {x.key: x for x in tuning.search.goal.others}
    figure, axes = _axes(3, 3.6)
    curve = sorted(tuning.curve, key=lambda point: point[TRAVEL.key])
    for ax, key in zip(axes, (BLADE.key, BLADE_WORST.key, TOWER_FA.key), strict=True):
        for points, stage, style, label, look in (
            (curve, final, "-", "Predicted", {"color": _WITHIN}),
            ([c.figures for c in search.candidates.values()], search, "o", "Search", {"color": _OUTSIDE}),
            ([final.baseline], final, "s", tuning.about["baseline"] or "Start", {"color": "k", "fillstyle": "none"}),
            ([tuning.chosen.figures], final, "*", "Chosen", {"color": _CHOSEN, "markersize": 14}),
        ):
            if points:
                x, y = np.array([(point[TRAVEL.key], point[key]) for point in points]).T
                ax.plot(x, y / (stage.baseline[key] or math.nan), style, label=label.replace("$", r"\$"), **look)
        ax.set_title(by_key[key].title.replace(", kN·m", ""), fontsize=9)
        ax.set(xlabel=by_key[TRAVEL.key].title, xlim=(0, None))
    axes[0].set_ylabel("Ratio to the baseline")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def before_and_after(tuning: Tuning) -> Figure:
    """The chosen candidate's change from the start, as the search saw it and as it was confirmed."""
    shown = [figure for figure in tuning.search.goal.shown if figure.parts == [figure]]
    figure, (ax,) = _axes(1, 1.2 + 0.26 * len(shown))
    stages = [(tuning.search, "Search", _OUTSIDE)] if tuning.chosen.number in tuning.search.candidates else []
    if tuning.confirmation:
        stages.append((tuning.confirmation, "Confirmation", _WITHIN))
    height = 0.8 / len(stages)
    for i, (stage, label, colour) in enumerate(stages):
        before, after = stage.candidates[0].figures, stage.candidates[tuning.chosen.number].figures
        changes = [100 * (after[key] - before[key]) / (abs(before[key]) or math.nan) for key in map(str, shown)]
        bars = ax.barh(
            np.arange(len(shown)) + (i + 0.5) * height - 0.4,
            np.clip(changes, -100, 100),
            height,
            color=colour,
            label=f"{label}, in {stage.simulator}",
        )
        ax.bar_label(bars, [f"{x:+.1f}" if math.isfinite(x) else "" for x in changes], padding=2, size=7)
    ax.set_yticks(range(len(shown)), [x.title.replace("$", r"\$") for x in shown])
    for tick, each in zip(ax.get_yticklabels(), shown, strict=True):
        tick.set_fontweight("bold" if each in tuning.search.goal.figures else "normal")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.1)
    ax.set(xlabel="Change from the start, %", ylim=(len(shown) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
