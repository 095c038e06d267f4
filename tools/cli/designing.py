"""The commands that search a controller's settings."""

from pathlib import Path
from typing import Annotated

import typer

from windloop import tools
from windloop.bridge import WindloopError

from .common import Jobs, Openfast, Sensors, TurbineFile, app, given, print_table
from .running import (
    CONTROLLER_HELP,
    CaseOrStudy,
    Controller,
    DesignFor,
    ModelFile,
    Out,
    Scheduler,
    Seed,
    Settings,
    Skip,
)

Keep = Annotated[
    list[str] | None,
    typer.Option(
        metavar="'FIGURE<=LIMIT'",
        help="Or >=. A limit that ends in x is a ratio to the baseline. It replaces the default limit on that figure.",
    ),
]
Seeds = Annotated[str | None, typer.Option(help="Of the search: a count, or a list. Default: 1.")]
ConfirmSeeds = Annotated[str | None, typer.Option(help="A count, from seed 101, or a list. Default: 2.")]
Budget = Annotated[int | None, typer.Option(help="Candidates to simulate. Default: 6 with prediction, and else 100.")]
_FIGURE = "A column of summary.csv, or FIGURE@WIND. May be repeated."


@app.command()
def design(
    case: Annotated[Path, typer.Argument(help="The .fst file, or a study (.toml) with its site. It is never edited.")],
    out: Out,
    controller: Annotated[
        str | None, typer.Option("--controller", "-c", help=f"{CONTROLLER_HELP} Default: ipc-mpc.")
    ] = None,
    baseline: Annotated[str | None, typer.Option(metavar="CONTROLLER", help="Default: the deck's own.")] = None,
    minimize: Annotated[
        list[str] | None, typer.Option(metavar="FIGURE", help=f"{_FIGURE} Default: blade and tower fatigue.")
    ] = None,
    keep: Keep = None,
    iec_class: Annotated[str | None, typer.Option(metavar="IIIA", help="Of wind and turbulence. Default: IB.")] = None,
    winds: Annotated[str | None, typer.Option(help="In m/s. Default: four, from below rated to far above.")] = None,
    seeds: Seeds = None,
    time: Annotated[float | None, typer.Option(help="Seconds to simulate. Default: 340, and afloat 500.")] = None,
    skip: Skip = None,
    budget: Budget = None,
    confirm_seeds: ConfirmSeeds = None,
    simulator: Annotated[str | None, typer.Option(help="openfast, builtin, or auto (default).")] = None,
    settings: Settings = None,
    turbine: TurbineFile = None,
    model: Annotated[Path | None, typer.Option(help="A model file, in place of linearizing the deck.")] = None,
    sensors: Sensors = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    openfast: Openfast = None,
) -> None:
    """From a deck to a tuned controller, with its margins checked and its figures confirmed in OpenFAST."""
    _show(tools.design(**given(locals()), progress=True))


@app.command()
def tune(
    controller: Controller,
    minimize: Annotated[list[str], typer.Option(metavar="FIGURE", help=_FIGURE)],
    out: Out,
    case: CaseOrStudy = None,
    keep: Keep = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=LOW:HIGH]", help="Or 0.5x:2x. Default: the settings that declare a range."),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="CONTROLLER", help="Default: a study's first, or else the start.")
    ] = None,
    budget: Budget = None,
    score: Annotated[
        str | None,
        typer.Option(help="model, runs, or auto (default): by prediction from the model where that applies."),
    ] = None,
    winds: Annotated[str | None, typer.Option(help="As for compare. Default: 12,18.")] = None,
    seeds: Seeds = None,
    seed: Seed = None,
    time: Annotated[float | None, typer.Option(help="Seconds to simulate. Default: 300.")] = None,
    skip: Skip = None,
    simulator: Annotated[
        str | None, typer.Option(help="openfast, builtin, or auto (default): builtin only for a search by runs.")
    ] = None,
    confirm: Annotated[int, typer.Option(help="Candidates to run again on new seeds.")] = 3,
    confirm_seeds: ConfirmSeeds = None,
    confirm_time: Annotated[float | None, typer.Option(help="Seconds to simulate. Default: --time.")] = None,
    confirm_in: Annotated[str | None, typer.Option(help="The simulator that confirms. Default: --simulator.")] = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    design_for: DesignFor = None,
    sensors: Sensors = None,
    openfast: Openfast = None,
) -> None:
    """Find the settings that minimize a figure within limits on others, and write tuned.toml."""
    _show(tools.tune(**given(locals()), progress=True))


def _show(tuning: "tools.Tuning") -> None:
    if tuning.about["command"] == "tune":
        print_table(tuning.setting_table(), f"Settings of {tuning.about['controller']}")
    print_table(tuning.figure_table(), tuning.conditions)
    print(*tuning.balance(), *tuning.verdict(), tuning.folder / "report.html", tuning.file, sep="\n")
    if not tuning.ok:
        raise WindloopError(tuning.shortfall)
