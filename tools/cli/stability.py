"""The command that finds stability margins."""

from pathlib import Path
from typing import Annotated

import typer

from windloop import tools
from windloop.bridge.files import to_json
from windloop.tools.typed import parse_speeds

from .common import Jobs, Json, Openfast, Sensors, TurbineFile, app, given, print_table
from .running import Case, Controller, ModelFile, Settings, Simulator


@app.command()
def margins(
    controller: Controller,
    case: Case = None,
    winds: Annotated[
        str | None, typer.Option(help="In m/s, as in 8,14,20 or 12:2:24. Default: one below rated and three above.")
    ] = None,
    sensors: Sensors = None,
    settings: Settings = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    measure: Annotated[bool, typer.Option("--measure", help="Measure even a linear controller's.")] = False,
    simulator: Simulator = None,
    jobs: Jobs = None,
    openfast: Openfast = None,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(help="A folder for a page with each loop's plots.")] = None,
) -> None:
    """Stability, and disk, gain, phase and delay margins, in steady winds. They hold while no bound is active."""
    flags = given(locals() | {"as_json": None, "winds": None if winds is None else parse_speeds(winds)})
    from windloop.tools.analysis.result import worst_table

    found = tools.margins(**flags, progress=True)
    if as_json:
        print(to_json([each.as_dict() for each in found]), end="")
        return
    print_table(worst_table(found), f"The worst loop of {controller}, {found[0].method}, while no bound is active")
    if out:
        print(out / "report.html")
