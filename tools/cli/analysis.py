"""The commands that make linear models."""

from pathlib import Path
from typing import Annotated, Any

import typer

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, to_json
from windloop.tools.typed import parse_speeds

from .common import Jobs, Json, Openfast, Scheduler, TurbineFile, app, print_table


@app.command()
def linearize(
    case: Annotated[Path, typer.Argument(help="The .fst file. It is copied, never edited.")],
    winds: Annotated[str, typer.Option(help="Wind speeds in m/s, as in 6,8,10 or 4,5,...,25.")],
    out: Annotated[Path, typer.Option(help="The model file to write: .npz, or .mat for MATLAB.")],
    azimuths: Annotated[int, typer.Option(help="Linearizations in a revolution. A multiple of 3 gets one more.")] = 4,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A further output, such as TipDyc. May be repeated.")
    ] = None,
    keep: Annotated[Path | None, typer.Option(help="A folder in which to keep the decks and .lin files.")] = None,
    turbine: TurbineFile = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    openfast: Openfast = None,
) -> None:
    """Trim and linearize a deck in OpenFAST, and write its azimuth-averaged models."""
    from windloop.tools import linearization

    options: dict[str, Any] = dict(azimuths=azimuths, turbine=turbine, keep=keep, jobs=jobs, openfast=openfast)
    options |= dict(channels=channel or (), scheduler=scheduler)
    linearization.linearize(case, parse_speeds(winds), out, progress=True, **options)
    print(out)


@app.command()
def lin(
    files: Annotated[list[Path], typer.Argument(help=".lin files, or folders of them.")],
    out: Annotated[Path | None, typer.Option(help="A model file to write: .npz, or .mat for MATLAB.")] = None,
    campbell: Annotated[Path | None, typer.Option(help="A Campbell diagram to write: .png, .svg or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    """Average .lin files over azimuth, and list each operating point's modes."""
    from windloop.tools import linearization
    from windloop.tools.linearization.summary import describe, mode_table

    if out:
        linearization.sweep.check_model_name(out)
    if campbell and campbell.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise WindloopError(f"{campbell}: a diagram's name ends in .png, .svg or .pdf.")
    points = linearization.read_lin(files)
    if out:
        linearization.to_schedule(points).save(out)
    if campbell:
        with atomic(campbell) as scratch:
            linearization.plot_campbell(linearization.campbell(points)).savefig(scratch)
    if as_json:
        print(to_json({"operating_points": [describe(point) for point in points]}), end="")
    for point in [] if as_json else points:
        print_table(*mode_table(point))
