"""The commands that make linear models and count loads."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from windloop.bridge import WindloopError
from windloop.bridge.files import atomic, to_json
from windloop.tools.typed import parse_settings, parse_speeds

from .common import Jobs, Json, Openfast, TurbineFile, app, print_table


@app.command()
def linearize(
    case: Annotated[Path, typer.Argument(help="The .fst file. It is copied, never edited.")],
    winds: Annotated[str, typer.Option(help="Wind speeds in m/s, as in 6,8,10 or 4,5,...,25.")],
    out: Annotated[Path, typer.Option(help="The model file to write: .npz, or .mat for MATLAB.")],
    azimuths: Annotated[int, typer.Option(help="Linearizations in a revolution. A multiple of 3 gets one more.")] = 12,
    keep: Annotated[Path | None, typer.Option(help="A folder in which to keep the decks and .lin files.")] = None,
    turbine: TurbineFile = None,
    jobs: Jobs = None,
    openfast: Openfast = None,
) -> None:
    """Trim and linearize a deck in OpenFAST, and write its azimuth-averaged models."""
    from windloop.tools import linearization

    options: dict[str, Any] = dict(azimuths=azimuths, turbine=turbine, keep=keep, jobs=jobs, openfast=openfast)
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


@app.command()
def loads(
    files: Annotated[list[Path], typer.Argument(help=".out, .outb or CSV files.")],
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
    winds: Annotated[str | None, typer.Option(help="Each file's wind bin. Default: its speed at the hub.")] = None,
    rate_limit: Annotated[float | None, typer.Option(help="Of the pitch, in deg/s, for its duty cycle.")] = None,
    as_json: Json = False,
) -> None:
    """Damage-equivalent loads and statistics, in each file's own units."""
    from windloop.tools.loads import Weibull, lifetime
    from windloop.tools.loads import loads as count
    from windloop.tools.loads.pitch_bearing import BEARING_KEY, DUTY_KEY

    try:
        strengths = {name: float(value) for name, value in parse_settings(ultimate or []).items()}
    except (ValueError, TypeError):
        raise WindloopError("give numbers, as in --ultimate TwrBsMyt=2e5.") from None
    weibull = Weibull.parse(climate) if climate else None
    options: dict[str, Any] = dict(residue=residue.strip().lower(), wind_speeds=parse_speeds(winds) if winds else None)
    if rate_limit is not None:
        options["rate_limit_deg"] = rate_limit
    table = count(files, channels or None, skip=skip, frequency=frequency, ultimate=strengths, **options)
    parts = [table, lifetime(table, weibull, cut_in, cut_out).assign(file="lifetime")] if weibull else [table]
    if as_json:
        print(to_json([row for part in parts for row in part.to_dict("records")]), end="")
        return
    for part in parts:
        for file, rows in part.groupby("file", sort=False):
            # The lifetime's rows are in the units of the first file.
            own = (rows if part is table else table).drop_duplicates("channel").set_index("channel")
            corrected = own["ultimate"].dropna() if strengths else {}
            span = f"{rows['duration'].iloc[0]:g} s" if part is table else f"{rows['coverage'].max():.0%} of the time"
            shown = rows.set_index("channel").filter(regex="^(unit|m|del|mean|std|min|max|travel|annual.*)$")
            cells = shown.map(lambda x: x if isinstance(x, str) else "" if math.isnan(x) else f"{x:.6g}")
            title = f"{file}: {span}, DELs at {frequency:g} Hz, residue {residue}"
            if named := [f"{name} (ultimate {corrected[name]:g})" for name in shown.index if name in corrected]:
                title += f"\nWith Goodman's correction: {', '.join(named)}"
            print_table(cells, title)
            for key, value in rows.iloc[0].filter([BEARING_KEY, DUTY_KEY]).dropna().items():
                print(f"{key}: {value:.6g}")
