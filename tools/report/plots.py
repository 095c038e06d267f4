"""The report's figures. Each function takes results and returns a matplotlib figure."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from windloop.tools.loads.channels import spectrum
from windloop.tools.loads.output import Output, read_output
from windloop.tools.loads.rotors import as_one_turbine
from windloop.tools.loads.tower_axes import along_wind
from windloop.tools.results.figures import BLADE, POWER, SHAFT, TILT, TOWER_FA, TOWER_SS, TRAVEL
from windloop.tools.results.results import Results
from windloop.tools.results.tables import load_titles
from windloop.tools.scenarios.load_case import ENVELOPE

_LOADS = BLADE, TOWER_FA, TOWER_SS, SHAFT
_DESIGN_LOADS = "RootMxy", "TwrBsMxy", "OoPDefl", "OoPDefl1", "RotSpeed", "Tilt", "FairTen", "MudMxy"
_COLOURS = [
    "#777777",
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#8c510a",
    "#8073ac",
    "#a6c84c",
]
_CHANNELS = {
    "Wind1VelX": "Wind",
    "RotSpeed": "Rotor speed",
    "GenPwr": "Power",
    "BldPitch1": "Pitch",
    "RootMyb1": "Blade flap",
    "B1RootMyr": "Blade flap",  # BeamDyn's
    "TwrBsMyt": "Tower FA",
    "TwrBsMxt": "Tower SS",
}
_TORSION_CHANNEL = {"TwrBsMzt": "Base torsion"}
_PLATFORM_CHANNELS = {"PtfmPitch": "Tilt", "PtfmSurge": "Surge"}
_SEA_CHANNELS = {"Wave1Elev": "Waves", "ReactMYss": "Reaction"}
_SHOWN_SECONDS, _MOST_CHANNELS = 200, 12


def _colour(results: Results, controller: str) -> str:
    return _COLOURS[results.controllers.index(controller) % len(_COLOURS)]


def _plain(text: str) -> str:
    """A user's name for something, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def tidy(axes: list[Axes]) -> list[Axes]:
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
        ax.set_axisbelow(True)
    return axes


def _figure(
    results: Results, rows: int, widths: list[float], height: float, *, sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """Empty axes under a legend that names the controllers, the turbine and the simulator."""
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = tidy(list(figure.subplots(rows, len(widths), sharex=sharex, squeeze=False, width_ratios=widths).ravel()))
    names = results.controllers
    figure.legend(
        [Patch(color=_colour(results, name)) for name in names],
        [_plain(name) for name in names],
        title=_plain(f"{results.about['turbine']} in {results.about['simulated_in']}"),
        loc="outside upper center",
        ncols=len(names) if sum(len(name) + 6 for name in names) <= 112 else 3,
        frameon=False,
    )
    return figure, axes


def against_baseline(results: Results, winds: list[str] | None = None) -> Figure:
    """Bars are pooled. Dots are single runs, each against the baseline in the same wind and seed."""
    bars = [metric for metric in results.metrics.values() if metric.bar]
    keys = [metric.key for metric in bars]
    figure, (ax, cost) = _figure(results, 1, [7, 1.2], 4)
    winds = winds or list(results.nominal_runs["wind"].unique())
    ratios, pooled, names = results.ratios(winds), results.pooled(winds), results.controllers
    paired = results.paired()[results.runs["wind"].isin(winds).to_numpy()]
    intervals, width = results.intervals(winds), 0.8 / len(names)
    top = 1.12 * np.nan_to_num(ratios[keys].to_numpy(float), nan=1, posinf=1).max()
    for i, name in enumerate(names):
        x = np.arange(len(keys)) + (i - (len(names) - 1) / 2) * width
        ax.bar(x, ratios.loc[name, keys], width, color=_colour(results, name))
        if i:
            ends = intervals.reindex([(name, key) for key in keys])
            ax.vlines(x, ends["low"], ends["high"], color="k", linewidth=1.2)
            runs = paired.loc[[name], keys].to_numpy(float).T
            ax.plot(x, np.where(runs <= top, runs, np.nan), "k.", markersize=3, alpha=0.6)
            # One wild run must not flatten every bar, so it is an arrow at the edge.
            ax.plot(x, np.where(runs > top, top, np.nan), "k^", markersize=4, alpha=0.6, clip_on=False)
        cost.bar(i, pooled.loc[name, TRAVEL.key], 1, color=_colour(results, name))
    ax.axhline(1, color="k", linewidth=0.8)
    ax.set_xticks(range(len(keys)), [bar.label if bar.statistic else f"{bar.label}\nDEL" for bar in bars])
    ax.set(ylabel=_plain(f"Ratio to {results.baseline}"), ylim=(0, top))
    cost.set(xticks=[], xlabel="Pitch\ntravel", ylabel="deg/s")
    return figure


def against_wind(results: Results) -> Figure:
    """Normal turbulence only, pooled over seeds."""
    figure, axes = _figure(results, 2, [1, 1, 1], 5.5, sharex=True)
    winds = results.lifetime_runs.groupby("wind_speed")["wind"].unique()
    speeds, pooled = list(winds.index), [results.pooled(names) for names in winds]
    for ax, metric in zip(axes, [*_LOADS, POWER, TRAVEL], strict=True):
        for name in results.controllers:
            ax.plot(speeds, [table.loc[name, metric.key] for table in pooled], "o-", color=_colour(results, name))
        ax.set(title=metric.title, ylim=(0, 1.1 * ax.get_ylim()[1]))
    figure.supxlabel("Mean wind speed, m/s", size="medium")
    return figure


def against_travel(results: Results, winds: list[str] | None = None) -> Figure:
    """What each controller's load reduction costs in pitch motion."""
    figure, axes = _figure(results, 1, [1, 1, 1], 3.6)
    pooled = results.pooled(winds)
    for ax, metric in zip(axes, _LOADS, strict=False):
        for name, row in pooled.iterrows():
            ax.plot(row[TRAVEL.key], row[metric.key], "o", ms=9, color=_colour(results, str(name)), clip_on=False)
        ax.set(title=metric.title, xlabel="Pitch travel, deg/s", xlim=(0, None))
    return figure


def design_loads(results: Results) -> Figure:
    """Each case's largest, for the main channels."""
    titles = load_titles(results)
    channels = [channel for channel in _DESIGN_LOADS if (channel, "max") in titles]
    table = results.extremes().drop(ENVELOPE, level="dlc").dropna(subset="safety_factor").reset_index()
    figure, axes = _figure(results, math.ceil(len(channels) / 2), [1, 1], 1 + 1.3 * len(channels), sharex=True)
    cases, names = list(table["dlc"].unique()), results.controllers
    for ax, channel in zip(axes, channels, strict=False):
        own = table[(table["channel"] == channel) & (table["side"] == "max")].set_index(["controller", "dlc"])["design"]
        for i, name in enumerate(names):
            x = np.arange(len(cases)) + (i - (len(names) - 1) / 2) * 0.8 / len(names)
            ax.bar(x, own[name][cases], 0.8 / len(names), color=_colour(results, name))
        ax.set_title(titles[channel, "max"], size="medium")
        ax.set_xticks(range(len(cases)), [_plain(case) for case in cases])
    figure.supxlabel("Load case", size="medium")
    return figure


def outputs_of(results: Results, wind: str, seed: int) -> dict[str, Output]:
    """Each controller's, past the discarded start, with fore-aft along the wind. Nothing if too little was kept."""
    runs = results.runs
    runs = runs[(runs["wind"] == wind) & (runs["seed"] == seed) & (runs["status"] == "ok")]
    outputs = {
        run["controller"]: along_wind(
            as_one_turbine(read_output(path).skip(run.get("skip_s", results.about.get("skip")))),
            np.nan_to_num(run.get("fore_aft_deg") or 0.0),
        )
        for run in runs.to_dict("records")
        if (path := results.folder / run["output"]).is_file()
    }
    return outputs if outputs and shown_channels(results, outputs) else {}


def shown_channels(results: Results, outputs: dict[str, Output]) -> dict[str, str]:
    """The title of each channel to plot: one for each quantity that every output has, and the user's own."""
    about, offshore = results.about, results.about.get("offshore", ())
    wet = (_PLATFORM_CHANNELS if TILT.key in offshore else {}) | (_SEA_CHANNELS if offshore else {})
    titles = _CHANNELS | (_TORSION_CHANNEL if "rotors" in about else {}) | wet
    titles |= {name: name for name, _ in about.get("channels", ()) if name not in titles}
    present = [c for c in titles if all(c in output for output in outputs.values())]
    present = [c for c in present if c != "B1RootMyr" or "RootMyb1" not in present]
    return {c: titles[c] for c in present[: _MOST_CHANNELS + len(wet)]}


def time_series(results: Results, outputs: dict[str, Output], *, whole: bool = False) -> Figure:
    channels = shown_channels(results, outputs)
    figure, axes = _figure(results, len(channels), [1], 1.25 * len(channels) + 0.8, sharex=True)
    for ax, channel in zip(axes, channels, strict=True):
        for name, output in outputs.items():
            shown = whole | (output.time <= output.time[0] + _SHOWN_SECONDS)
            ax.plot(output.time[shown], output[channel][shown], linewidth=0.8, color=_colour(results, name))
            ax.set_ylabel(f"{channels[channel]}\n{output.unit(channel)}")
        ax.margins(x=0)
    axes[-1].set_xlabel("Time, s")
    figure.align_ylabels()
    return figure


def spectra(results: Results, outputs: dict[str, Output]) -> Figure:
    """With lines at 1P and the blades' passing at the first controller's mean speed, and at the tower's frequency."""
    figure, axes = _figure(results, 2, [1, 1, 1], 5.5, sharex=True)
    one_p = next(iter(outputs.values()))["RotSpeed"].mean() / 60
    blades = results.about.get("blades", 3)
    lines = {"1P": one_p, f"{blades}P": blades * one_p, "tower": results.about["tower_frequency_hz"]}
    lines = {label: frequency for label, frequency in lines.items() if frequency is not None}
    for ax, channel in zip(axes, [c for c in shown_channels(results, outputs) if c != "Wind1VelX"], strict=False):
        peak = 0.0
        for name, output in outputs.items():
            if (density := spectrum(output, channel, 0.02).loc[0.01:4]).any():
                ax.loglog(density, linewidth=1, color=_colour(results, name))
                ax.set_title(f"{_CHANNELS.get(channel, channel)}, ({output.unit(channel)})²/Hz", size="medium")
                peak = max(peak, density.max())
        for label, frequency in lines.items() if peak else ():
            ax.axvline(frequency, color="k", linestyle=":", linewidth=0.8)
            ax.annotate(label, (frequency, 0.02), xycoords=ax.get_xaxis_transform(), rotation=90, ha="right", size=8)
            ax.set_ylim(1e-6 * peak, 3 * peak)
        ax.xaxis.set_major_formatter("{x:g}")
    figure.supxlabel("Frequency, Hz", size="medium")
    return figure
