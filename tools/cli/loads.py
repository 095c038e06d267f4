"""The command that counts loads."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windloop.bridge import WindloopError
from windloop.bridge.files import to_json, write_atomic
from windloop.tools.typed import parse_number, parse_settings, parse_speeds

from .common import Json, app, print_table

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = "^(unit|m|del|mean|std|min|max|travel|damage|annual.*|years.*)$"


@app.command()
def loads(
    files: Annotated[list[Path], typer.Argument(help=".out, .outb or CSV files.")],
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="NAME:M", help="With its S-N slope, and any * or ?. Default: every load."),
    ] = None,
    roses: Annotated[
        list[str] | None, typer.Option("--rose", metavar="X,Y:M", help="A pair of moments, in every direction.")
    ] = None,
    directions: Annotated[int, typer.Option(help="Of a rose, over 180 degrees.")] = 12,
    define: Annotated[list[str] | None, typer.Option(metavar="NAME=EXPRESSION", help="A calculated channel.")] = None,
    skip: Annotated[float, typer.Option(help="Seconds to leave out at the start.")] = 0,
    frequency: Annotated[float, typer.Option(help="Of the equivalent cycles, in Hz.")] = 1,
    residue: Annotated[str, typer.Option(help="Unclosed cycles: half, closed or discard.")] = "half",
    ultimate: Annotated[list[str] | None, typer.Option(metavar="NAME=LOAD", help="For Goodman's correction.")] = None,
    curves: Annotated[
        list[str] | None,
        typer.Option("--curve", metavar="NAME=RANGE@CYCLES:M", help="An S-N curve. Add ,CYCLES:M for each knee."),
    ] = None,
    climate: Annotated[
        str | None, typer.Option("--lifetime", help="Add lifetime DELs: I, II, III or a Weibull MEAN:SHAPE.")
    ] = None,
    cut_in: Annotated[float, typer.Option(help="For --lifetime, in m/s.")] = 3,
    cut_out: Annotated[float, typer.Option(help="For --lifetime, in m/s.")] = 25,
    availability: Annotated[float, typer.Option(help="For --lifetime: the share of that range spent running.")] = 1,
    idling: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="For --lifetime: the files of the stopped turbine.")
    ] = None,
    events: Annotated[
        list[str] | None,
        typer.Option("--event", metavar="PATTERN=N", help="For --lifetime: the files of an event, N times a year."),
    ] = None,
    winds: Annotated[str | None, typer.Option(help="Each file's wind bin. Default: its speed at the hub.")] = None,
    rate_limit: Annotated[float | None, typer.Option(help="Of the pitch, in deg/s, for its duty cycle.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for CSV tables: also extremes and, with --lifetime, distributions.")
    ] = None,
    bins: Annotated[int, typer.Option(help="Of the distributions.")] = 64,
    jobs: Annotated[int | None, typer.Option(help="Files at a time. Default: one a core, if there are many.")] = None,
    as_json: Json = False,
) -> None:
    """Damage-equivalent loads and statistics, in each file's own units."""
    from windloop.tools import loads as library

    try:
        strengths = {name: float(value) for name, value in parse_settings(ultimate or []).items()}
    except (ValueError, TypeError):
        raise WindloopError("give numbers, as in --ultimate TwrBsMyt=2e5.") from None
    weibull = library.Weibull.parse(climate) if climate else None
    counts = _by_name(events, "--event 'stop*=50'", lambda text: parse_number(text, "--event"))
    operation = library.Operation(availability, idling or (), counts)
    if not weibull and operation != library.Operation():
        raise WindloopError(
            "--availability, --idling and --event weigh a lifetime. Add --lifetime, as in --lifetime I."
        )
    series: dict[str, Any] = dict(roses=roses or (), directions=directions, define=define or (), skip=skip, jobs=jobs)
    options: dict[str, Any] = series | dict(
        frequency=frequency,
        residue=residue.strip().lower(),
        ultimate=strengths,
        curves=_by_name(curves, "--curve TwrBsMyt=9e4@2e6:4", library.SNCurve.parse),
        wind_speeds=parse_speeds(winds) if winds else None,
        rate_limit_deg=math.inf if rate_limit is None else rate_limit,
    )
    year = None
    if out and weibull:
        year = library.distributions(files, channels, weibull, cut_in, cut_out, operation, bins=bins, **options)
    tables = {"loads": year.loads if year else library.loads(files, channels, **options)}
    if weibull:
        tables["lifetime"] = library.lifetime(tables["loads"], weibull, cut_in, cut_out, operation)
        tables["lifetime"]["file"] = "lifetime"
    if roses:
        tables["roses"] = library.pool_roses(tables["loads"]).assign(file="pooled")
        if weibull:
            tables["lifetime_roses"] = library.pool_roses(tables["lifetime"]).assign(file="lifetime, pooled")
    if out:
        extremes = library.extreme_events(files, channels, **series)
        _save(out, tables | {"extreme_events": extremes} | (year.tables() if year else {}), files)
    if as_json:
        print(to_json([row for table in tables.values() for row in table.to_dict("records")]), end="")
        return
    method = f"DELs at {frequency:g} Hz, residue {residue}"
    for table in tables.values():
        (_print_roses if "worst" in table else _print_channels)(table, method)


def _by_name(texts: list[str] | None, example: str, parse: Callable[[str], Any]) -> dict[Any, Any]:
    pairs = [text.rpartition("=") for text in texts or ()]
    if wrong := [value for name, _, value in pairs if not name]:
        raise WindloopError(f"'{wrong[0]}' needs a name and a value, as in {example}.")
    return {name.strip(): parse(value) for name, _, value in pairs}


def _save(folder: Path, tables: "dict[str, pd.DataFrame]", read: list[Path]) -> None:
    from windloop.tools.loads.spreadsheet import spreadsheet_csv

    for path in {(folder / f"{name}.csv").resolve() for name in tables} & {file.resolve() for file in read}:
        raise WindloopError(f"{path}: a table would overwrite this file, which is being counted. Give another --out.")
    for name, table in tables.items():
        write_atomic(folder / f"{name}.csv", spreadsheet_csv(table))


def _cells(rows: "pd.DataFrame") -> "pd.DataFrame":
    shown = rows.filter(regex=_SHOWN).dropna(axis=1, how="all")
    return shown.map(lambda x: x if isinstance(x, str) else "" if math.isnan(x) else f"{x:.6g}")


def _print_channels(table: "pd.DataFrame", method: str) -> None:
    from windloop.tools.loads.pitch_bearing import BEARING_KEY, DUTY_KEY

    for file, rows in (table[table["rose"].isna()] if "rose" in table else table).groupby("file", sort=False):
        span = f"{rows['duration'].iloc[0]:g} s" if "duration" in rows else f"{rows['coverage'].max():.0%} of the time"
        title, rows = f"{file}: {span}, {method}", rows.set_index("channel")
        if "ultimate" in rows and len(corrected := rows["ultimate"].dropna()):
            named = (f"{name} (ultimate {load:g})" for name, load in corrected.items())
            title += f"\nWith Goodman's correction: {', '.join(named)}"
        print_table(_cells(rows), title)
        for key, value in rows.iloc[0].filter([BEARING_KEY, DUTY_KEY]).dropna().items():
            print(f"{key}: {value:.6g}")


def _print_roses(table: "pd.DataFrame", method: str) -> None:
    for (rose, _), rows in table.groupby(["rose", "m"], sort=False):
        title = f"Rose of {rose}, {rows['file'].iloc[0]}: {method}"
        for worst in rows[rows["worst"]].to_dict("records")[:1]:
            title += f"\nThe worst direction is {worst['direction_deg']:g} deg, with a DEL of {worst['del']:.6g}"
        print_table(_cells(rows.set_axis(rows["direction_deg"].map("{:g} deg".format).tolist())), title)
