"""The report: one HTML file that needs nothing else, not even a script."""

import json
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from windloop.tools.results.results import Results

from . import load_cases, plots, remarks
from .markup import html_image, html_table, within, write_page
from .table import constraint_table, lifetime_table, number, run_title, wind_table, wind_title

_LARGEST = 9.5e6  # bytes
_UNFOLDED = 12  # lines
_SECTION = 1.2e6  # bytes, for one that grows with the number of runs
_OFFSHORE = """<li>Tilt is PtfmPitch and surge is PtfmSurge, both along the mean wind. Nacelle acceleration is
NcIMUTAxs. A top value is the largest either way. Fairlead is the tension of each run's worst line, m = 3. Mudline is
SubDyn's fore-aft reaction moment, m = 4.</li>
"""
_ROTORS = """<li>With several rotors, power is their sum, and the other usual figures pool over them. If ElastoDyn's
towers are rigid, the tower's moments are SubDyn's reactions at the base. Base torsion is ReactMZss, m = 4. Any other
time series, and any motion of a platform, is rotor 1's.</li>
"""


def write_report(results: Results, path: Path | None = None) -> Path:
    """Write a study's HTML report to ``path``, by default ``report.html`` in its folder. It stays under 10 MB.

    Examples:
        >>> write_report(read_results("results"))  # doctest: +SKIP
    """
    title = f"{results.about['turbine']}: controllers against {results.baseline}"
    first = [*_outcomes(results), *within(2 * _SECTION, load_cases.overview(results), "See extremes.csv.")]
    first += [*_overview(results), *_lifetime(results), *within(_SECTION / 2, _seas(results), "See summary.csv.")]
    last = [*_solvers(results), *within(_SECTION / 2, _constraints(results), "See summary.json."), *_method(results)]
    room = _LARGEST - sum(len(part.encode(errors="replace")) for part in first + last)
    sections = load_cases.cases if results.about.get("dlc") else _winds
    # Every table comes before any time series, so that those cannot crowd one out.
    tables, series = sections(results)
    middle = list(within(room - _SECTION, tables, "The summaries have them all."))
    room -= sum(len(part.encode(errors="replace")) for part in middle)
    middle += within(room, series, "Each run's folder has its output.")
    return write_page(path or results.folder / "report.html", title, [*first, *middle, *last])


def _outcomes(results: Results) -> Iterator[str]:
    about, runs = results.about, results.runs
    simulator = f"<b>{escape(about['simulated_in'])}</b>"
    if about.get("dlc"):
        yield f"<p>{len(runs)} runs of design load cases in {simulator}.</p>"
    else:
        yield f"<p>{len(runs)} runs of {about['time']:g} s in {simulator}, "
        yield f"each without its first {about['skip']:g} s.</p>"
    if notes := about.get("notes"):
        yield f"<p>{escape(' '.join(notes))}</p>"
    yield from (f"<p>{escape(remark)}</p>" for remark in remarks.few_seeds(results))
    over = (f'<p class="failed">{escape(remark)}</p>' for remark in remarks.above_rated(results))
    yield from within(_SECTION / 2, over, "See summary.csv.")
    if len(failures := results.failures):
        yield f'<div class="failed"><h2>{len(failures)} failed</h2>'
        yield "<p>Every pooled figure that would include a failed run is left blank.</p>"
        causes = (
            f"<p><b>{escape(run_title(run))}</b></p><pre>{escape(run['error'][:3000])}</pre>" for run in _rows(failures)
        )
        yield from within(_SECTION, causes, "summary.csv lists them all.")
        yield "</div>"
    if len(incidents := results.incidents):
        yield f'<div class="failed"><h2>{len(incidents)} tripped, or did not start or stop</h2>'
        yield "<p>Their power, mean speed and peaks count. "
        yield "Any other pooled figure that would include one is left blank.</p>"
        lines = (f"{escape(run_title(run))}: <b>{escape(run['incident'])}</b><br>" for run in _rows(incidents))
        yield from _folded(len(incidents), "The runs", within(_SECTION / 2, lines, "summary.csv lists them all."))
        yield "</div>"
    warned = [run for run in _rows(runs) if isinstance(run.get("warnings"), str) and run["warnings"]]
    lines = (f'<p class="failed">{escape(run_title(run))}: {escape(run["warnings"])}</p>' for run in warned)
    yield from _folded(
        len(warned), f"{len(warned)} runs with warnings", within(_SECTION / 2, lines, "See summary.csv.")
    )


def _rows(runs: pd.DataFrame) -> Iterator[dict[str, Any]]:
    shown = runs.filter(["controller", "wind", "seed", "error", "incident", "warnings"])
    return (dict(zip(shown.columns, row, strict=True)) for row in shown.itertuples(index=False))


def _folded(count: int, title: str, parts: Iterable[str]) -> list[str]:
    return [f"<details><summary>{title}</summary>", *parts, "</details>"] if count > _UNFOLDED else list(parts)


def _overview(results: Results) -> Iterator[str]:
    """Of load cases, only normal operation can be pooled."""
    normal, cases = results.lifetime_runs, bool(results.about.get("dlc"))
    if not (winds := list((normal if cases else results.runs)["wind"].unique())):
        return
    yield f"<h2>{'Normal operation against' if cases else 'Against'} the baseline</h2>"
    yield (
        "<p>Bars pool all winds equally, and lines are their 95 % intervals. "
        "Each dot is one run against the baseline in the same wind and seed.</p>"
    )
    yield html_image(plots.against_baseline(results, winds), "Loads, power and speed as ratios to the baseline")
    if len(winds) > 1:
        yield html_table(wind_table(results, winds, list(results.metrics)))
    if normal["wind_speed"].nunique() > 1:
        yield "<h2>Against wind speed</h2>" + html_image(plots.against_wind(results), "Loads against wind speed")
    yield "<h2>Load against pitch travel</h2>"
    yield html_image(plots.against_travel(results, winds), "Loads against pitch travel")


def _lifetime(results: Results) -> Iterator[str]:
    life, site = results.lifetime(), results.about["site"]
    if life.empty:
        return
    if reason := results.lifetime_left_out:
        yield f"<h2>Over a year</h2><p>Yearly energy and lifetime loads are left out. {escape(reason)}</p>"
        return
    climate = (
        f"Weibull distribution of mean {site['weibull_mean']} m/s"
        if site["weibull_mean"]
        else f"IEC class {site['wind_class']} distribution"
    )
    yield (
        f"<h2>Lifetime and energy</h2><p>The runs in normal turbulence stand for <b>{life['coverage'].iloc[0]:.0%}</b> "
        f"of the {climate}. The rest of the time adds neither damage nor energy.</p>"
    )
    yield html_table(lifetime_table(results))


def _seas(results: Results) -> Iterator[str]:
    if "wave_hs_m" not in results.runs:
        return
    titles = {"wave_hs_m": "Hs, m", "wave_tp_s": "Tp, s", "wave_direction_deg": "Toward, deg", "sea": "From the"}
    seas = results.runs.dropna(subset="wave_hs_m").drop_duplicates(["wind_speed", *titles]).sort_values("wind_speed")
    table = seas.set_index("wind_speed")[list(titles)].map(lambda cell: cell if isinstance(cell, str) else f"{cell:g}")
    yield "<h2>Seas</h2>" + html_table(table.rename(index="{:g} m/s".format, columns=titles).rename_axis(None))
    if "wave_seed" in results.runs:
        yield "<p>Each wind speed and seed has its own waves, which all controllers share. "
        yield "They do not repeat within a run.</p>"


def _winds(results: Results) -> tuple[Iterator[str], Iterator[str]]:
    """Tables, and time series."""
    winds, keys = list(results.runs["wind"].unique()), list(results.metrics)

    def series(wind: str) -> str:
        if not (outputs := plots.first_seed(results, wind)):
            return ""
        turbulent = results.runs[results.runs["wind"] == wind]["wind_kind"].iloc[0] in ("ntm", "etm")
        images = html_image(plots.time_series(results, outputs, whole=not turbulent), "Time series")
        if all("RotSpeed" in output for output in outputs.values()):
            images += html_image(plots.spectra(results, outputs), "Spectra")
        title = f"{escape(wind_title(wind))}: time series and spectra, first seed"
        return f"<details {'open' * (len(winds) == 1)}><summary>{title}</summary>{images}</details>"

    tables = (f"<h2>{escape(wind_title(wind))}</h2>{html_table(wind_table(results, wind, keys))}" for wind in winds)
    return tables, map(series, winds)


def _solvers(results: Results) -> Iterator[str]:
    if "updates" not in results.runs:
        return
    groups = results.runs.dropna(subset="updates").groupby("controller", sort=False)
    counts = groups[["updates", "fallbacks", "limited"]].sum().astype(int)
    times = groups.agg({"period_ms": "median", "update_median_ms": "median", "update_p99_ms": "max"}).map(number)
    table = pd.concat([counts, times], axis=1)
    table.columns = pd.Index(
        ["Updates", "Fallbacks", "Limited", "Period, ms", "Median update, ms", "99th percentile, ms"]
    )
    yield "<h2>Solver times and fallbacks</h2>" + html_table(table)
    yield "<p>Limited updates are those that the bridge had to clip. The 99th percentile is the worst run's.</p>"


def _constraints(results: Results) -> Iterator[str]:
    if len(constraints := results.constraints()):
        yield (
            "<h2>Constraints</h2><p>A constraint is active in a solve if it shapes the plan anywhere along the "
            "horizon. Slack is how far the plan passes a soft bound, and its mean is over the solves that use any. "
            "The figures pool all runs, without their skipped starts.</p>"
        )
        for controller, rows in constraints.groupby("controller", sort=False):
            yield f"<h3>{escape(str(controller))}</h3>" + html_table(constraint_table(rows.droplevel("controller")))
    if saved := results.saved_solves:
        yield f"<h2>Saved failed solves</h2><p>There are {len(saved)}. Solve one again with "
        yield "<code>SavedQP.load(path).solve()</code>, from "
        yield f"<code>windloop.controllers.mpc</code>.</p><pre>{escape(chr(10).join(saved[:500]))}</pre>"


def _method(results: Results) -> Iterator[str]:
    site = results.about["site"]
    further = _OFFSHORE * ("offshore" in results.about) + _ROTORS * ("rotors" in results.about)
    shared = "wind and start" if "notes" in results.about else "wind, actuator and start"  # the notes say more
    yield f"""<h2>Conventions</h2><ul>
<li>A damage-equivalent load (DEL) is a range at 1 Hz: (Σ n·range<sup>m</sup> / T)<sup>1/m</sup>. Cycles are counted by
unbinned ASTM E1049 rainflow, with the residue as half cycles and no mean-stress correction.</li>
<li>Blade is RootMyb of all blades, m = 10. Tower fore-aft (FA) is TwrBsMyt and side-side (SS) is TwrBsMxt,
in axes turned to the mean wind; 72 % is the fore-aft moment at that height, and shaft is RotTorq; all m = 4.</li>
<li>DELs pool in damage, peaks by their maximum, and all else by the mean. Power is electrical.</li>
<li>Square brackets hold a change's 95 % interval, from the seeds that the controllers share. A change is within the
noise if that holds zero.</li>
<li>Travel is blade 1's mean absolute pitch rate. At the rate limit means above 95 % of it.</li>
{further}<li>Turbulence is IEC Kaimal, class {site["wind_class"]}{site["turbulence"]}, with shear {site["shear"]:g}.
Every controller has the same {shared}.</li></ul>"""
    record = escape(json.dumps(results.about, indent=1, default=str, ensure_ascii=False))
    yield f"<details><summary>Versions, seeds and settings</summary><pre>{record}</pre></details>"
