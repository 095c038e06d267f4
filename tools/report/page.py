"""The report: one HTML file that needs nothing else, not even a script."""

import base64
import io
import json
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from windloop.bridge.files import write_atomic
from windloop.tools.cases.results import KEYS, Results

from . import plots
from .table import constraint_table, number, versus, wind_table, wind_title

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; }
body { max-width: 1000px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
img { width: 100% } div.table { overflow-x: auto } p, h1, summary { overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6em 0 }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #eee; white-space: nowrap }
tbody th { text-align: left; font-weight: normal }
summary { cursor: pointer; font-weight: 600; margin: .5em 0 }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f6f6f6; padding: .6em }
.failed { border-left: 4px solid #c00; padding-left: 1em }
"""


def write_report(results: Results, path: Path | None = None) -> Path:
    title = f"{results.about['turbine']}: controllers against {results.baseline}"
    sections = _overview, _lifetime, _winds, _solvers, _constraints, _method
    parts = [part for section in sections for part in section(results)]
    return write_page(path or results.folder / "report.html", title, parts)


def write_page(path: Path, title: str, parts: Iterable[str]) -> Path:
    title, body = escape(title), "\n".join(parts)
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    page = f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n'
    write_atomic(path, f"{page}<body><h1>{title}</h1>\n{body}\n</body></html>\n")
    return path


def html_image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'


def html_table(frame: pd.DataFrame) -> str:
    head = "".join(f"<th>{escape(str(name))}</th>" for name in ("", *frame.columns))
    rows = (
        f"<tr><th>{escape(str(label))}</th>{''.join(f'<td>{escape(str(cell))}</td>' for cell in cells)}</tr>"
        for label, *cells in frame.itertuples()
    )
    return f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table></div>'


def _overview(results: Results) -> Iterator[str]:
    about, runs = results.about, results.runs
    yield (
        f"<p>{len(runs)} runs of {about['time']:g} s in <b>{escape(about['simulated_in'])}</b>, "
        f"each without its first {about['skip']:g} s.</p>"
    )
    if len(results.failures):
        yield f'<div class="failed"><h2>{len(results.failures)} failed</h2>'
        yield "<p>Every pooled figure that would include a failed run is left blank.</p>"
        for run in results.failures.to_dict("records"):
            name = f"{run['controller']}, {wind_title(run['wind'])}, seed {run['seed']}"
            yield f"<p><b>{escape(name)}</b></p><pre>{escape(run['error'])}</pre>"
        yield "</div>"
    for run in runs.to_dict("records"):
        if isinstance(run.get("warnings"), str) and run["warnings"]:
            text = f"{run['controller']}, {wind_title(run['wind'])}: {run['warnings']}"
            yield f'<p class="failed">{escape(text)}</p>'
    yield "<h2>Against the baseline</h2>"
    yield "<p>Bars pool all winds equally. Each dot is one run against the baseline in the same wind and seed.</p>"
    yield html_image(plots.against_baseline(results), "Loads, power and speed as ratios to the baseline")
    if runs[runs["wind_kind"] == "ntm"]["wind"].nunique() > 1:
        yield "<h2>Against wind speed</h2>" + html_image(plots.against_wind(results), "Loads against wind speed")
    yield "<h2>Load against pitch travel</h2>" + html_image(plots.against_travel(results), "Loads against pitch travel")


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
    failed = set(results.failures.query("wind_kind == 'ntm'")["controller"])
    yield html_table(versus(life, results.baseline, list(life.columns.drop("coverage")), failed))


def _winds(results: Results) -> Iterator[str]:
    for wind, runs in results.runs.groupby("wind", sort=False):
        name, turbulent = str(wind), runs["wind_kind"].iloc[0] in ("ntm", "etm")
        yield f"<h2>{escape(wind_title(name))}</h2>" + html_table(wind_table(results, name, KEYS))
        if outputs := plots.first_seed(results, name):
            state = "open" if results.runs["wind"].nunique() == 1 else ""
            yield f"<details {state}><summary>Time series and spectra, first seed</summary>"
            yield html_image(plots.time_series(results, outputs, whole=not turbulent), "Time series")
            yield html_image(plots.spectra(results, outputs), "Spectra") + "</details>"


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
        yield "<h2>Saved failed solves</h2><p>Solve one again with <code>SavedQP.load(path).solve()</code>, from "
        yield f"<code>windloop.controllers.mpc</code>.</p><pre>{escape(chr(10).join(saved))}</pre>"


def _method(results: Results) -> Iterator[str]:
    site = results.about["site"]
    yield f"""<h2>Conventions</h2><ul>
<li>A damage-equivalent load (DEL) is a range at 1 Hz: (Σ n·range<sup>m</sup> / T)<sup>1/m</sup>. Cycles are counted by
unbinned ASTM E1049 rainflow, with the residue as half cycles and no mean-stress correction.</li>
<li>Blade is RootMyb of all blades, m = 10. Tower fore-aft (FA) is TwrBsMyt and side-side (SS) is TwrBsMxt,
in axes turned to the mean wind; 72 % is the fore-aft moment at that height, and shaft is RotTorq; all m = 4.</li>
<li>DELs pool in damage, peaks by their maximum, and all else by the mean. Power is electrical.</li>
<li>Travel is blade 1's mean absolute pitch rate. At the rate limit means above 95 % of it.</li>
<li>Turbulence is IEC Kaimal, class {site["wind_class"]}{site["turbulence"]}, with shear {site["shear"]:g}.
Every controller has the same wind, actuator and start.</li></ul>"""
    record = escape(json.dumps(results.about, indent=1, default=str, ensure_ascii=False))
    yield f"<details><summary>Versions, seeds and settings</summary><pre>{record}</pre></details>"
