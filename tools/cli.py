"""The command line. Results go to standard output; progress, warnings and errors to standard error."""

import math
import os
import signal
import sys
import warnings
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_limits

from windloop import tools
from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, to_json
from windloop.openfast_cases import NREL5MW

from .cases.contestant import parse_settings

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_CONTROLLER = "A built-in name such as pi or rosco, file.py:Class, package.module:Class, or a DISCON library."
_WIND = "turbulence at a mean speed (12), etm:12, steady:12, eog:12, step:10:14, staircase:6:17, or a wind file"
Case = Annotated[Path | None, typer.Argument(help="The .fst file. Default: the bundled NREL 5-MW.", show_default=False)]
Controller = Annotated[str, typer.Option("--controller", "-c", help=_CONTROLLER)]
Out = Annotated[Path, typer.Option(help="The folder to write.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting of the controller.")]
TurbineFile = Annotated[Path | None, typer.Option(help="Ratings and limits. Default: turbine.toml beside the deck.")]
ModelFile = Annotated[Path | None, typer.Option(help="A linear model file, for controllers that use one.")]
Openfast = Annotated[Path | None, typer.Option(help="The OpenFAST executable. Default: openfast on PATH.")]
Simulator = Annotated[str | None, typer.Option(help="openfast, builtin, or auto (default): OpenFAST if it is found.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Jobs = Annotated[int | None, typer.Option(help="Runs at a time. Default: one a core.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"windloop {metadata.version('windloop')}")
        raise typer.Exit


@app.callback()
def _windloop(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Python controllers, MPC included, in stock OpenFAST."""


@app.command()
def demo(out: Out = Path("windloop-demo")) -> None:
    """Compare the NREL baseline with the best MPC in turbulent wind."""
    _show(tools.demo(out, progress=True))


@app.command()
def doctor(
    case: Annotated[Path | None, typer.Argument(help="A .fst file to check too.")] = None,
    openfast: Openfast = None,
) -> None:
    """Load the library as OpenFAST does, and check a deck's switches."""
    diagnosis = tools.doctor(case, openfast=openfast)
    for check in diagnosis.checks:
        print(f"{check.level:<8}{check.message}")
    if not diagnosis.ok:
        raise WindloopError("OpenFAST would not fly this. Fix the lines marked 'error'.")


@app.command()
def attach(
    case: Annotated[Path, typer.Argument(help="The .fst file. It is copied, never edited.")],
    controller: Controller,
    out: Out,
    settings: Settings = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
) -> None:
    """Write a copy of a case that plain openfast runs with this controller."""
    print(tools.attach(case, controller, out, settings=parse_settings(settings or []), turbine=turbine, model=model))


@app.command()
def run(
    controller: Controller,
    wind: Annotated[str, typer.Option(help=f"The wind: {_WIND}.")],
    out: Out,
    case: Case = None,
    seed: Annotated[int, typer.Option(help="Of the turbulence.")] = 1,
    time: Annotated[float, typer.Option(help="Seconds to simulate.")] = 660,
    simulator: Simulator = None,
    settings: Settings = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    openfast: Openfast = None,
) -> None:
    """Fly one controller in one wind."""
    given = _given(case=case, simulator=simulator, turbine=turbine, model=model, openfast=openfast)
    values = parse_settings(settings or [])
    results = tools.run(controller, wind, out, seed=seed, time=time, settings=values, progress=True, **given)
    _show(results, results.runs["output"][0])


@app.command()
def compare(
    out: Out,
    case: Annotated[Path | None, typer.Argument(help="A .fst file, or a study (.toml) that flags override.")] = None,
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            "-c",
            help=f"The baseline first. {_CONTROLLER} Add settings as NAME[KEY=VALUE,...].",
        ),
    ] = None,
    winds: Annotated[str | None, typer.Option(help=f"With commas between: {_WIND}. Default: 8,12,16,20.")] = None,
    seeds: Annotated[int | None, typer.Option(help="Seeds for each turbulent wind. Default: 2.")] = None,
    time: Annotated[float | None, typer.Option(help="Seconds to simulate. Default: 660.")] = None,
    skip: Annotated[float | None, typer.Option(help="Seconds to leave out. Default: a fifth, up to 60.")] = None,
    lidar: Annotated[bool, typer.Option("--lidar", help="Switch the lidar on, for controllers that use one.")] = False,
    simulator: Simulator = None,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    openfast: Openfast = None,
) -> None:
    """Run controllers in the same winds, and report each against the first."""
    given = _given(controllers=controllers or None, seeds=seeds, time=time, skip=skip, simulator=simulator)
    given |= _given(
        winds=None if winds is None else winds.split(","), turbine=turbine, model=model, lidar=lidar or None
    )
    if case and case.suffix.lower() == ".toml":
        study = replace(tools.read_study(case), **given)
    elif controllers:
        study = tools.Study(case=case or NREL5MW, **given)
    else:
        raise WindloopError("name the controllers, the baseline first: -c pi -c collective-mpc.")
    _show(tools.compare(study, out, jobs=jobs, scheduler=scheduler, openfast=openfast, progress=True))


@app.command()
def linearize(
    case: Annotated[Path, typer.Argument(help="The .fst file. It is copied, never edited.")],
    winds: Annotated[str, typer.Option(help="Wind speeds in m/s, as in 6,8,10 or 4,5,...,25.")],
    out: Annotated[Path, typer.Option(help="The model file to write: .npz, or .mat for MATLAB.")],
    azimuths: Annotated[int, typer.Option(help="Linearizations in a revolution.")] = 12,
    keep: Annotated[Path | None, typer.Option(help="A folder in which to keep the decks and .lin files.")] = None,
    turbine: TurbineFile = None,
    jobs: Jobs = None,
    openfast: Openfast = None,
) -> None:
    """Trim and linearize a deck in OpenFAST, and write its azimuth-averaged models."""
    from . import linearization

    options = _given(turbine=turbine, keep=keep, jobs=jobs, openfast=openfast)
    linearization.linearize(case, _speeds(winds), out, azimuths=azimuths, progress=True, **options)
    print(out)


@app.command()
def lin(
    files: Annotated[list[Path], typer.Argument(help=".lin files, or folders of them.")],
    out: Annotated[Path | None, typer.Option(help="A model file to write: .npz, or .mat for MATLAB.")] = None,
    campbell: Annotated[Path | None, typer.Option(help="A Campbell diagram to write: .png, .svg or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    """Average .lin files over azimuth, and list each operating point's modes."""
    from . import linearization
    from .linearization.summary import describe, mode_table

    if out:
        linearization.sweep.check_model_name(out)
    if campbell and campbell.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise WindloopError(f"{campbell}: a diagram's name ends in .png, .svg or .pdf.")
    points = linearization.read_lin(files)
    if out:
        linearization.to_schedule(points).save(out)
    if campbell:
        with atomic(campbell) as scratch:
            linearization.plot_campbell(linearization.campbell(linearization.to_schedule(points))).savefig(scratch)
    if as_json:
        print(to_json({"operating_points": [describe(point) for point in points]}), end="")
    for point in [] if as_json else points:
        _print_table(*mode_table(point))


@app.command()
def loads(
    files: Annotated[list[Path], typer.Argument(help=".out or .outb files.")],
    channels: Annotated[
        list[str] | None, typer.Option("--channel", metavar="NAME:M", help="With its S-N slope. Default: every load.")
    ] = None,
    skip: Annotated[float, typer.Option(help="Seconds to leave out at the start.")] = 0,
    frequency: Annotated[float, typer.Option(help="Of the equivalent cycles, in Hz.")] = 1,
    residue: Annotated[str, typer.Option(help="Unclosed cycles: half, closed or discard.")] = "half",
    ultimate: Annotated[list[str] | None, typer.Option(metavar="NAME=LOAD", help="For Goodman's correction.")] = None,
    climate: Annotated[
        str | None, typer.Option("--lifetime", help="Add lifetime DELs: I, II, III or a Weibull MEAN:SHAPE.")
    ] = None,
    cut_in: Annotated[float, typer.Option(help="For --lifetime, in m/s.")] = 3,
    cut_out: Annotated[float, typer.Option(help="For --lifetime, in m/s.")] = 25,
    winds: Annotated[str | None, typer.Option(help="Each file's wind bin. Default: its mean Wind1VelX.")] = None,
    as_json: Json = False,
) -> None:
    """Damage-equivalent loads and statistics, in each file's own units."""
    from .loads import Weibull, lifetime
    from .loads import loads as count

    try:
        strengths = {name: float(value) for name, value in parse_settings(ultimate or []).items()}
        weibull = climate and (Weibull.iec(climate) if climate.isalpha() else Weibull(*map(float, climate.split(":"))))
    except (ValueError, TypeError):
        raise WindloopError("give numbers, as in --ultimate TwrBsMyt=2e5 and --lifetime 8.5:2.") from None
    options = _given(residue=residue, wind_speeds=winds and _speeds(winds))
    table = count(files, channels or None, skip=skip, frequency=frequency, ultimate=strengths, **options)
    parts = [table, lifetime(table, weibull, cut_in, cut_out).assign(file="lifetime")] if weibull else [table]
    if as_json:
        print(to_json([row for part in parts for row in part.to_dict("records")]), end="")
        return
    for part in parts:
        for file, rows in part.groupby("file", sort=False):
            span = f"{rows['duration'].iloc[0]:g} s" if part is table else f"{rows['coverage'].iloc[0]:.0%} of the time"
            shown = rows.set_index("channel").filter(regex="^(unit|m|del|mean|std|min|max|travel|annual.*)$")
            cells = shown.map(lambda x: x if isinstance(x, str) else "" if math.isnan(x) else f"{x:.6g}")
            _print_table(cells, f"{file}: {span}, DELs at {frequency:g} Hz, residue {residue}")


def _speeds(text: str) -> list[float]:
    """Numbers with commas between, where ``...`` carries on the last step up to the next number."""
    speeds: list[float] = []
    words = [word.strip() for word in text.split(",")]
    try:
        for i, word in enumerate(words):
            if word != "...":
                speeds.append(float(word))
                continue
            last, step = speeds[-1], speeds[-1] - speeds[-2]
            count = math.ceil((float(words[i + 1]) - last) / step - 1e-9)
            speeds += [round(last + k * step, 6) for k in range(1, min(count, 1000))]
    except (ValueError, IndexError, ArithmeticError):
        raise WindloopError(f"--winds {text}: give speeds in m/s, as in 6,8,10 or 4,5,...,25.") from None
    return speeds


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _print_table(frame: "pd.DataFrame", title: str) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 1000)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column(str(frame.index.name or ""))
    for name in frame.columns:
        table.add_column(str(name), justify="right", overflow="fold")
    for row in frame.itertuples():
        table.add_row(*map(str, row))
    console.print(title, table, "", sep="\n")


def _show(results: "tools.Results", product: str = "report.html") -> None:
    from .report.table import wind_table, wind_title

    about = results.about
    for wind in results.runs["wind"].unique():
        _print_table(wind_table(results, wind), f"{about['turbine']}, {wind_title(wind)}, in {about['simulated_in']}")
    print(results.folder / product)
    if len(failures := results.failures):
        first = failures.iloc[0]
        raise WindloopError(
            f"{len(failures)} of {len(results.runs)} runs failed; the report lists them all. "
            f"{first['controller']} in {wind_title(first['wind'])}: {first['error']}"
        )


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for SciPy's own copy, which is not loaded yet
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the simulators are stopped too
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        with threadpool_limits(1):  # more only spin on matrices this small, and starve the runs
            app()
    except WindloopError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename or 'the system says'}: {error.strerror or error}.")
