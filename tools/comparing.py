"""``run``, ``compare`` and ``demo``: a study, and its report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.openfast_cases import NREL5MW

from .cases.contestant import Contestant
from .cases.sensors import IDEAL
from .results.results import Results
from .study.running import carry_out
from .study.study import Study
from .study.workers import Workers
from .typed import parse_wind


def compare(
    study: Study,
    out: StrPath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
    record: bool = False,
) -> Results:
    """Run a study, and write ``report.html``, ``summary.csv`` and ``summary.json`` into ``out``.

    Runs already in ``out`` are kept if their inputs are unchanged. A failed run does not raise or stop the
    others: look at the result's ``failures``. ``scheduler`` is the address of a Dask scheduler to run on.

    Examples:
        >>> results = compare(Study(["pi", "ipc-mpc"], winds=[16, 20], seeds=2), "results")  # doctest: +SKIP
        >>> results.ratios()["blade_del_knm"]  # doctest: +SKIP
    """
    study = replace(study, record=True) if record else study
    return compare_on(study, out, Workers(jobs, scheduler, progress), openfast)


def compare_on(study: Study, out: StrPath, workers: Workers, openfast: StrPath | None) -> Results:
    with carry_out(study, out, workers, openfast, flat=False) as results:
        from .report.page import write_report  # Matplotlib takes longer to import than a short run

        write_report(results)
    return results


def run(
    controller: str | Contestant,
    wind: float | str | Path,
    out: StrPath,
    *,
    case: StrPath = NREL5MW,
    seed: int = 1,
    time: float = 660.0,
    skip: float | None = None,
    simulator: str = "auto",
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    design_for: StrPath | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
    record: bool = False,
    channels: Sequence[str] = (),
    sensors: StrPath = IDEAL,
) -> Results:
    """Run one controller in one wind. ``out`` gets the wired deck and its outputs. Raises if the run fails.

    ``wind`` is a mean speed in m/s for normal turbulence, a wind such as "steady:12", or a wind file. ``time`` is the
    length of the run, and ``skip`` the start that the figures leave out, both in seconds. ``design_for`` is another
    deck that the controller is made for.
    ``sensors`` is "ideal", "field" or a sensors file.

    Examples:
        >>> run("pi", 16, "one", time=120).runs["power_kw"]  # doctest: +SKIP
    """
    contestant = Contestant.parse(controller, settings)
    study = Study([contestant], [parse_wind(wind)], [seed], time, skip, case, turbine, model, simulator)
    study = replace(study, design_for=design_for, record=record, channels=channels, sensors=sensors)
    with carry_out(study, out, Workers(1, None, progress), openfast, flat=True) as results:
        if len(results.failures):
            raise WindloopError(results.failures["error"].iloc[0])
    return results


def demo(out: StrPath = "windloop-demo", *, progress: bool = False) -> Results:
    """Compare the NREL baseline with ``ipc-mpc``, in turbulence at 16 m/s.

    Examples:
        >>> demo().ratios()  # doctest: +SKIP
    """
    return compare(Study(["pi", "ipc-mpc"], winds=[16], seeds=1, time=360), out, progress=progress)
