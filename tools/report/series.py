"""Plots from the runs' outputs: time series and spectra."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from windloop.bridge import WindloopError
from windloop.tools.loads.channels import spectrum
from windloop.tools.loads.output import Output, read_output
from windloop.tools.loads.rotors import as_one_turbine
from windloop.tools.loads.tower_axes import along_wind
from windloop.tools.results.results import Results

from .style import colour, plain

TITLES = {
    "Wind1VelX": "Wind",
    "RotSpeed": "Rotor speed",
    "GenPwr": "Power",
    "BldPitch1": "Pitch",
    "RootMyb1": "Blade flap",
    "B1RootMyr": "Blade flap",  # BeamDyn's
    "TwrBsMyt": "Tower FA",
    "TwrBsMxt": "Tower SS",
    "TwrBsMzt": "Base torsion",
    "PtfmPitch": "Tilt",
    "PtfmSurge": "Surge",
    "Wave1Elev": "Waves",
    "ReactMYss": "Reaction",
}


def kept_runs(results: Results, wind: float | str, seed: int | None = None) -> pd.DataFrame:
    """Those that finished, and whose output is still there."""
    runs = results.runs[results.runs["wind"].isin(results.wind_names([wind])) & (results.runs["status"] == "ok")]
    runs = runs if seed is None else runs[runs["seed"] == seed]
    return runs.loc[[(results.folder / path).is_file() for path in runs["output"]]]


def averaged_runs(results: Results, wind: float | str) -> pd.DataFrame:
    """Those of the controllers that have every seed. A run that failed or tripped is never averaged away."""
    runs = kept_runs(results, wind).drop(results.incidents.index, errors="ignore")
    seeds = results.runs[results.runs["wind"].isin(runs["wind"])]["seed"].nunique()
    return runs[runs.groupby("controller")["seed"].transform("size") == seeds]


def outputs(results: Results, runs: pd.DataFrame) -> Iterator[tuple[str, Output]]:
    """One at a time, with its controller: past the discarded start, and with fore-aft along the wind."""
    for run in runs.to_dict("records"):
        output = read_output(results.folder / run["output"]).skip(run.get("skip_s", results.about.get("skip")))
        yield run["controller"], along_wind(as_one_turbine(output), np.nan_to_num(run.get("fore_aft_deg") or 0.0))


def _panels(results: Results, runs: pd.DataFrame, axes: Any, channels: str | Sequence[str]) -> list[tuple[Axes, str]]:
    if runs.empty:
        raise WindloopError(
            f"{results.folder}: no controller has whole outputs of that wind and seed. They failed, or were not kept."
        )
    axes, names = np.ravel(axes), [channels] if isinstance(channels, str) else channels
    if len(axes) != len(names):
        raise WindloopError(f"give one axes for each channel, not {len(axes)} for {len(names)}.")
    return list(zip(axes, names, strict=True))


def plot_time_series(
    ax: Axes | Sequence[Axes],
    results: Results,
    channel: str | Sequence[str],
    wind: float | str,
    seed: int | None = None,
    seconds: float = np.inf,
) -> Axes | Sequence[Axes]:
    """A channel of each controller's run in one wind and seed, by default the first. Several take as many axes.

    Examples:
        >>> plot_time_series(ax, results, "RotSpeed", wind=16, seconds=200).legend()  # doctest: +SKIP
    """
    runs = kept_runs(results, wind, seed)
    panels = _panels(results, runs, ax, channel)
    for name, output in outputs(results, runs[runs["seed"] == runs["seed"].iloc[0]]):
        shown = output.time <= output.time[0] + seconds
        for own, key in panels:
            look: dict[str, Any] = dict(linewidth=0.8, color=colour(results, name), label=plain(name))
            own.plot(output.time[shown], output[key][shown], **look)
            own.set_ylabel(f"{plain(TITLES.get(key, key))}\n{plain(output.unit(key))}")
            own.margins(x=0)
    panels[-1][0].set_xlabel("Time, s")
    return ax


def plot_spectra(
    ax: Axes | Sequence[Axes], results: Results, channel: str | Sequence[str], wind: float | str
) -> Axes | Sequence[Axes]:
    """A channel's power spectral density in one wind, as the mean over the seeds. Several channels take as many axes.

    Dotted lines are 1P and the blades' passing, at the first controller's mean speed, and the tower's frequency.
    A controller that failed or tripped on a seed is left out.

    Examples:
        >>> plot_spectra(ax, results, "TwrBsMyt", wind=16).legend()  # doctest: +SKIP
    """
    runs = averaged_runs(results, wind)
    panels, speeds = _panels(results, runs, ax, channel), []
    densities: dict[str, dict[str, list[pd.Series]]] = {key: {} for _, key in panels}
    for name, output in outputs(results, runs):
        if name == runs["controller"].iloc[0] and "RotSpeed" in output:
            speeds.append(output["RotSpeed"].mean() / 60)
        for own, key in panels:
            densities[key].setdefault(name, []).append(spectrum(output, key, 0.02).loc[0.01:4])
            own.set_ylabel(plain(f"{TITLES.get(key, key)}, ({output.unit(key)})²/Hz"))
    lines = {f"{n}P": n * np.mean(speeds) for n in (1, results.about.get("blades", 3)) if speeds}
    if tower := results.about.get("tower_frequency_hz"):
        lines["tower"] = tower
    for own, key in panels:
        means = {name: pd.concat(each, axis=1).mean(axis=1) for name, each in densities[key].items()}
        _draw_spectra(own, results, {name: mean for name, mean in means.items() if mean.any()}, lines)
    return ax


def _draw_spectra(ax: Axes, results: Results, densities: dict[str, pd.Series], lines: dict[str, Any]) -> None:
    ax.set_xlabel("Frequency, Hz")
    if not densities:
        return
    for name, density in densities.items():
        ax.loglog(density, linewidth=1, color=colour(results, name), label=plain(name))
    for label, frequency in lines.items():
        ax.axvline(frequency, color="k", linestyle=":", linewidth=0.8)
        ax.annotate(label, (frequency, 0.02), xycoords=ax.get_xaxis_transform(), rotation=90, ha="right", size=8)
    peak = max(density.max() for density in densities.values())
    ax.set_ylim(1e-6 * peak, 3 * peak)
    # Minor ticks and typeset powers of ten take most of the time that a plot needs.
    ax.minorticks_off()
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter(lambda value, _: _power_of_ten(value))


def _power_of_ten(value: float) -> str:
    return "10" + f"{np.log10(value):.0f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
