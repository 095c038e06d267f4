"""The command that tunes a controller."""

from pathlib import Path
from typing import Annotated

import typer

from windloop import tools
from windloop.bridge import WindloopError
from windloop.tools.typed import parse_seeds, parse_settings

from .common import (
    Controller,
    Jobs,
    ModelFile,
    Openfast,
    Out,
    Seed,
    Settings,
    TurbineFile,
    app,
    chosen_seeds,
    not_none,
    print_table,
)
from .running import Skip


@app.command()
def tune(
    controller: Controller,
    minimize: Annotated[str, typer.Option(metavar="FIGURE", help="A column of summary.csv, or FIGURE@WIND.")],
    out: Out,
    case: Annotated[Path | None, typer.Argument(help="A .fst file, or a study (.toml) that flags override.")] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'FIGURE<=LIMIT'",
            help="Or >=. A limit that ends in x is a ratio to the baseline. Power, top speed and pitch travel "
            "have limits by default.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=LOW:HIGH]", help="Or 0.5x:2x. Default: the settings that declare a range."),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="CONTROLLER", help="Default: a study's first, or else the start.")
    ] = None,
    budget: Annotated[int, typer.Option(help="Candidates to try.")] = 100,
    winds: Annotated[str | None, typer.Option(help="As for compare. Default: 12,18.")] = None,
    seeds: Annotated[str | None, typer.Option(help="Of the search: a count, or a list. Default: 1.")] = None,
    seed: Seed = None,
    time: Annotated[float | None, typer.Option(help="Seconds to simulate. Default: 300.")] = None,
    skip: Skip = None,
    simulator: Annotated[
        str | None, typer.Option(help="openfast, builtin, or auto (default): search in builtin, confirm in OpenFAST.")
    ] = None,
    confirm: Annotated[int, typer.Option(help="Candidates to run again on new seeds.")] = 3,
    confirm_seeds: Annotated[str | None, typer.Option(help="A count, from seed 101, or a list. Default: 2.")] = None,
    confirm_time: Annotated[float | None, typer.Option(help="Seconds to simulate. Default: --time.")] = None,
    confirm_in: Annotated[str | None, typer.Option(help="The simulator that confirms. Default: --simulator.")] = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    openfast: Openfast = None,
) -> None:
    """Find the settings that minimize one figure within limits on others, and write tuned.toml."""
    given = not_none(case=case, keep=keep, vary=vary, baseline=baseline, time=time, skip=skip, simulator=simulator)
    given |= not_none(
        winds=None if winds is None else [winds],
        seeds=chosen_seeds(seed, seeds),
        confirm_seeds=None if confirm_seeds is None else parse_seeds(confirm_seeds),
        settings=parse_settings(settings or []),
    )
    given |= not_none(confirm=confirm, confirm_time=confirm_time, confirm_in=confirm_in, turbine=turbine, model=model)
    given |= not_none(jobs=jobs, scheduler=scheduler, openfast=openfast)
    tuning = tools.tune(controller, out, minimize=minimize, budget=budget, progress=True, **given)
    print_table(tuning.setting_table(), f"Settings of {tuning.about['controller']}")
    print_table(tuning.figure_table(), tuning.conditions)
    print(*tuning.verdict(), tuning.folder / "report.html", tuning.file, sep="\n")
    if not tuning.ok:
        raise WindloopError(tuning.shortfall)
