"""The commands that wire decks, run them and tune on them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from windloop import tools
from windloop.bridge import WindloopError
from windloop.tools.typed import parse_settings, parse_sweep

from .common import Jobs, Openfast, Scheduler, Sensors, TurbineFile, app, given, print_table

CONTROLLER_HELP = "A name such as pi or rosco, file.py:Class, package.module:Class, a DISCON library, or tuned.toml."
WIND_HELP = "turbulence at a mean speed (12), etm:12, steady:12, eog:12, step:10:14, staircase:6:17, or a wind file"
Case = Annotated[Path | None, typer.Argument(help="The .fst file. Default: the bundled NREL 5-MW.", show_default=False)]
Controller = Annotated[str, typer.Option("--controller", "-c", help=CONTROLLER_HELP)]
Out = Annotated[Path, typer.Option(help="The folder to write.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting of the controller.")]
ModelFile = Annotated[Path | None, typer.Option(help="A linear model file, for controllers that use one.")]
DesignFor = Annotated[
    Path | None, typer.Option(metavar="DESIGN.fst", help="Give the controllers this deck, while the case is flown.")
]
Simulator = Annotated[str | None, typer.Option(help="openfast, builtin, or auto (default): OpenFAST if it is found.")]
Seed = Annotated[int | None, typer.Option(help="Just this seed, in place of --seeds.")]
Skip = Annotated[float | None, typer.Option(help="Seconds to leave out. Default: a fifth, up to 60.")]
CaseOrStudy = Annotated[Path | None, typer.Argument(help="A .fst file, or a study (.toml) that flags override.")]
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
def upgrade(
    case: Annotated[Path, typer.Argument(help="The .fst file, for OpenFAST v3.5 or later. It is never edited.")],
    out: Out,
    to: Annotated[str | None, typer.Option(metavar="VERSION", help="4.0, 4.1, 4.2 or 5.0 (default).")] = None,
) -> None:
    """Write a copy of a case for a later OpenFAST, with the same physics, and list the changes."""
    print(tools.upgrade(**given(locals())))


@app.command()
def attach(
    case: Annotated[Path, typer.Argument(help="The .fst file, or FAST.Farm's .fstf. It is copied, never edited.")],
    controller: Controller,
    out: Out,
    settings: Settings = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    design_for: DesignFor = None,
    sensors: Sensors = None,
    record: Record = False,
    dispatcher: Annotated[
        str | None, typer.Option(help="A Dispatcher, as file.py:Class, that gives the controllers their set-points.")
    ] = None,
    openfast: Openfast = None,
) -> None:
    """Write a copy of a case that plain openfast or FAST.Farm runs with this controller."""
    print(tools.attach(**given(locals())))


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
    design_for: DesignFor = None,
    sensors: Sensors = None,
    openfast: Openfast = None,
    record: Record = False,
    channels: Channels = None,
) -> None:
    """Run one controller in one wind."""
    results = tools.run(**given(locals()), progress=True)
    _show(results, results.runs["output"][0])


@app.command()
def compare(
    out: Out,
    case: Annotated[
        Path | None,
        typer.Argument(help="A .fst file, a study (.toml) that flags override, or an archive (.zip) to run again."),
    ] = None,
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
    scheduler: Scheduler = None,
    turbine: TurbineFile = None,
    model: ModelFile = None,
    design_for: DesignFor = None,
    sensors: Sensors = None,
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
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Enter the controllers once for each value. May be repeated."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how many runs and how much disk.")] = False,
) -> None:
    """Run controllers in the same winds or load cases, and report each against the first.

    An archive runs its author's code. The exit status is then 3 if any figure differs from the archive's.
    """
    flags = given(locals())
    if case and case.suffix.lower() == ".zip":
        _rerun(flags.pop("case"), flags)
        return
    keys = {key: value for key, value in flags.items() if key in tools.Study.__dataclass_fields__}
    if case and case.suffix.lower() == ".toml":
        study = tools.read_study(keys.pop("case"), controllers or ()).overridden(**keys)
    elif controllers:
        study = tools.Study(**keys)
    else:
        raise WindloopError("name the controllers, the baseline first: -c pi -c collective-mpc.")
    study = study.swept(parse_sweep(sweep or []))
    if dry_run:
        from windloop.tools.study.running import preview

        print(preview(study, out, jobs=jobs, openfast=openfast))
        return
    _show(tools.compare(study, out, jobs=jobs, scheduler=scheduler, openfast=openfast, progress=True))


def _rerun(path: Path, flags: dict[str, Any]) -> None:
    if flags.keys() - {"out", "simulator", "jobs", "scheduler", "openfast"}:
        raise WindloopError(
            "an archive is run as it is, with no flags but --out, --simulator, --openfast, --jobs and --scheduler. "
            "To change its study, rerun it, and then give DIR/as-run/study.toml to compare."
        )
    done = tools.rerun(path, **flags, progress=True)
    print(done, end="\n\n")
    _show(done.results)
    if not done.same:
        raise typer.Exit(_DIFFERENT)


@app.command()
def archive(
    results: Annotated[Path, typer.Argument(help="The folder that compare or run wrote.")],
    out: Annotated[Path, typer.Option(metavar="FILE.zip", help="The archive to write.")],
) -> None:
    """Pack a study as it ran, with its figures, into one zip that compare runs again on any machine."""
    print(tools.archive(results, out))


@app.command()
def report(
    results: Annotated[Path, typer.Argument(help="The folder of a study, or its archive.")],
    baseline: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of its controllers. Default: the first.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder to write. Default: that of the results.")] = None,
) -> None:
    """Write a study's report again, with its tables and plots, without running anything."""
    from windloop.tools.report import write_report
    from windloop.tools.results.answer import answer

    study = tools.read_results(results)
    study = study.against(baseline or study.baseline)
    path = write_report(study, out and out / "report.html")
    print(*answer(study), path, sep="\n")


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
