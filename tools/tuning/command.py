"""``tune``: from its arguments to a task."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.openfast_cases import NREL5MW
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.output_folder import claim
from windloop.tools.study.study import Study, read_study
from windloop.tools.study.workers import Workers

from .goal import Objective
from .outcome import Tuning
from .space import Vary
from .task import Asked, Task, check_out
from .tuner import carry_out


def tune(
    controller: str | Contestant,
    out: StrPath,
    *,
    minimize: Objective,
    keep: str | Iterable[str] = (),
    vary: Vary = (),
    baseline: str | Contestant | None = None,
    budget: int | None = None,
    score: str = "auto",
    case: StrPath | Study = NREL5MW,
    winds: Sequence[float | str | Path] | None = None,
    seeds: int | Sequence[int] | None = None,
    time: float | None = None,
    skip: float | None = None,
    simulator: str | None = None,
    confirm: int = 3,
    confirm_seeds: int | Sequence[int] | None = None,
    confirm_time: float | None = None,
    confirm_in: str | None = None,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    design_for: StrPath | None = None,
    sensors: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
) -> Tuning:
    """Find the settings with the least ``minimize`` within the limits ``keep``, and write ``tuned.toml`` into ``out``.

    ``case`` is a deck, a study file or a ``Study``, whose first controller is the default baseline. Up to
    ``budget`` candidates are simulated, and the best ``confirm`` run again on new seeds. With ``score`` "model" the
    search moves by prediction from the linear model, and with "runs" by simulations alone. Limits that cannot be met
    do not raise: look at the result's ``ok`` and ``missed``. The same call resumes a search that was stopped.

    Examples:
        >>> keep = ["power_kw>=0.998x"]  # of the baseline's
        >>> tune("ipc-mpc", "tuned", minimize="blade_del_knm", keep=keep, baseline="pi").settings  # doctest: +SKIP
    """
    start = Contestant.parse(controller, settings)
    given: dict[str, Any] = dict(winds=winds, seeds=seeds, time=time, skip=skip)
    given |= dict(simulator=simulator, turbine=turbine, model=model, design_for=design_for, sensors=sensors)
    study = study_of(case, Study([start], winds=(12, 18), seeds=1, time=300.0), given)
    reference = Contestant.parse(study.controllers[0] if baseline is None else baseline)
    check_out(Path(out), study, [start, reference])
    asked = Asked(minimize, keep, vary, budget, score, confirm, confirm_seeds, confirm_time, confirm_in)
    workers = Workers(jobs, scheduler, progress)
    task = Task.of(start, reference, study, replace(asked, openfast=openfast))
    with claim(Path(out), workers.bars.say, command="tune") as folder:
        return carry_out(task, folder, workers)


def study_of(case: StrPath | Study, usual: Study, given: Mapping[str, Any]) -> Study:
    """From a deck, a study file or a study, with the flags that were ``given``."""
    if not isinstance(case, Study):
        is_file = os.fspath(case).lower().endswith(".toml")
        case = read_study(case, usual.controllers) if is_file else replace(usual, case=case)
    study = replace(case, **{key: value for key, value in given.items() if value is not None})
    if study.dlc or study.variations or study.kept is not None:
        raise WindloopError("a tuning takes a study of plain winds. Leave out its 'dlc', 'keep' and 'variations'.")
    return study
