"""The commands that wire and run decks."""

from pathlib import Path
from typing import Annotated

import typer

from windloop import tools
from windloop.bridge import WindloopError
from windloop.openfast_cases import NREL5MW
from windloop.tools.typed import parse_settings

from .common import (
    CONTROLLER_HELP,
    WIND_HELP,
    Case,
    Controller,
    Jobs,
    ModelFile,
    Openfast,
    Out,
    Seed,
    Settings,
    Simulator,
    TurbineFile,
    app,
    chosen_seeds,
    not_none,
    print_table,
)

Skip = Annotated[float | None, typer.Option(help="Seconds to leave out. Default: a fifth, up to 60.")]
Record = Annotated[bool, typer.Option("--record", help="Save what the controller is given, for windloop replay.")]
Channels = Annotated[
    list[str] | None,
    typer.Option("--channel", metavar="NAME:M", help="An OpenFAST output to add, and its S-N slope. May be repeated."),
]
_DIFFERENT = 3  # 1 is an error, and 2 a mistyped command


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
        raise WindloopError("OpenFAST would not run this. Fix the lines marked 'error'.")


@app.command()
def attach(
    case: Annotated[Path, typer.Argument(help="The .fst file, or FAST.Farm's .fstf. It is copied, never edited.")],
    controller: Controller,
    out: Out,
    settings: Settings = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    record: Record = False,
    dispatcher: Annotated[
        str | None, typer.Option(help="A Dispatcher, as file.py:Class, that gives the controllers their set-points.")
    ] = None,
) -> None:
    """Write a copy of a case that plain openfast or FAST.Farm runs with this controller."""
    values = parse_settings(settings or [])
    print(
        tools.attach(
            case, controller, out, settings=values, turbine=turbine, model=model, record=record, dispatcher=dispatcher
        )
    )


@app.command()
def run(
    controller: Controller,
    wind: Annotated[str, typer.Option(help=f"The wind: {WIND_HELP}.")],
    out: Out,
    case: Case = None,
    seed: Annotated[int, typer.Option(help="Of the turbulence.")] = 1,
    time: Annotated[float, typer.Option(help="Seconds to simulate.")] = 660,
    skip: Skip = None,
    simulator: Simulator = None,
    settings: Settings = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    openfast: Openfast = None,
    record: Record = False,
    channels: Channels = None,
) -> None:
    """Run one controller in one wind."""
    given = not_none(case=case, skip=skip, simulator=simulator, turbine=turbine, model=model, openfast=openfast)
    given |= not_none(channels=channels or None)
    values = parse_settings(settings or [])
    results = tools.run(
        controller, wind, out, seed=seed, time=time, settings=values, progress=True, record=record, **given
    )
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
            help=f"The baseline first. {CONTROLLER_HELP} Add settings as NAME[KEY=VALUE,...].",
        ),
    ] = None,
    winds: Annotated[
        str | None, typer.Option(help=f"With commas between, or as 4:2:24: {WIND_HELP}. Default: 8,12,16,20.")
    ] = None,
    seeds: Annotated[str | None, typer.Option(help="For each turbulent wind: a count, or a list. Default: 2.")] = None,
    seed: Seed = None,
    time: Annotated[float | None, typer.Option(help="Seconds to simulate. Default: 660.")] = None,
    skip: Skip = None,
    lidar: Annotated[bool, typer.Option("--lidar", help="Switch the lidar on, for controllers that use one.")] = False,
    simulator: Simulator = None,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    openfast: Openfast = None,
    record: Record = False,
    dlc: Annotated[
        list[str] | None,
        typer.Option(
            metavar="1.2,1.3,...",
            help="IEC 61400-1 load cases, or all. --winds, --seeds, --time and --skip then narrow them.",
        ),
    ] = None,
    channels: Channels = None,
    keep: Annotated[
        str | None, typer.Option(help="Of each run: all (default), figures, or the channels to keep with them.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how many runs and how much disk.")] = False,
) -> None:
    """Run controllers in the same winds or load cases, and report each against the first."""
    given = not_none(controllers=controllers or None, time=time, skip=skip, simulator=simulator)
    given |= not_none(
        winds=None if winds is None else [winds],
        seeds=chosen_seeds(seed, seeds),
        turbine=turbine,
        model=model,
        lidar=lidar or None,
        record=record or None,
        channels=channels or None,
        keep=keep,
    )
    if case and case.suffix.lower() == ".toml":
        study = tools.read_study(case, controllers or ()).overridden(dlc or None, **given)
    elif controllers:
        study = tools.Study(case=case or NREL5MW, dlc=dlc or (), **given)
    else:
        raise WindloopError("name the controllers, the baseline first: -c pi -c collective-mpc.")
    if dry_run:
        from windloop.tools.study.running import preview

        print(preview(study, out, jobs=jobs, openfast=openfast))
        return
    _show(tools.compare(study, out, jobs=jobs, scheduler=scheduler, openfast=openfast, progress=True))


@app.command()
def replay(
    run_dir: Annotated[Path, typer.Argument(help="The folder of a run that had --record.")],
    controller: Annotated[
        str | None, typer.Option("--controller", "-c", help="A Python controller to try. Default: the run's own.")
    ] = None,
    until: Annotated[float | None, typer.Option(help="The simulated time to stop at, in seconds.")] = None,
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(help="A folder to keep the replay's log in.")] = None,
) -> None:
    """Run a controller on a recorded run's measurements, without OpenFAST.

    The exit status is 0 if its commands are the recorded ones, and 3 if they differ.
    """
    result = tools.replay(run_dir, controller, until=until, settings=parse_settings(settings or []), out=out)
    print(result)
    if not result.same:
        raise typer.Exit(_DIFFERENT)


def _show(results: "tools.Results", product: str = "report.html") -> None:
    from windloop.tools.results.digest import digest, failure

    for part in digest(results):
        if isinstance(part, str):
            print(part)
        else:
            print_table(*part)
    print(results.folder / product)
    if message := failure(results):
        raise WindloopError(message)
