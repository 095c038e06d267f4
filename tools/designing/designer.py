"""``design``: a deck's copy, its ratings and linear model, and then a tuning whose goal comes from the turbine."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, read_bytes, write_atomic
from windloop.bridge.generator import TURBINE_FILE
from windloop.controllers.models import Schedule
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.averaged import FILE_NAME
from windloop.controllers.turbine.ratings import as_turbine_file
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.design_deck import turbine_for
from windloop.tools.cases.edits import keeping_edits
from windloop.tools.cases.output_folder import claim
from windloop.tools.cases.upgrading import upgrade
from windloop.tools.linearization.sweep import TrimsFailed, linearize
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import GET_OPENFAST, Simulator, find_simulator
from windloop.tools.study.study import Study
from windloop.tools.study.workers import Workers
from windloop.tools.tuning.command import study_of
from windloop.tools.tuning.goal import Goal, Objective
from windloop.tools.tuning.outcome import Tuning
from windloop.tools.tuning.rounds import has_cyclic_moments
from windloop.tools.tuning.task import Asked, Task, check_out, vocabulary, with_new_seeds
from windloop.tools.tuning.tuner import carry_out
from windloop.tools.versions.engine import VERSIONS

from . import choices
from .time_steps import step_notes, time_steps

_BUILTIN_BUDGET = 60
_WORTH = (
    "No OpenFAST run has checked this design. The built-in simulator has fewer modes and simpler aerodynamics, so take "
    "the settings as a start and the figures as a guess. Where OpenFAST is installed, design again."
)


def design(
    case: StrPath | Study,
    out: StrPath,
    *,
    controller: str | Contestant | None = None,
    baseline: str | Contestant | None = None,
    minimize: Objective | None = None,
    keep: str | Iterable[str] = (),
    iec_class: str | None = None,
    winds: Sequence[float] | None = None,
    seeds: int | Sequence[int] | None = None,
    time: float | None = None,
    skip: float | None = None,
    budget: int | None = None,
    confirm_seeds: int | Sequence[int] | None = None,
    simulator: str | None = None,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    sensors: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
) -> Tuning:
    """Linearize a deck, tune a controller for it, and confirm that in winds which the tuning never saw.

    ``out`` gets ``tuned.toml`` and ``report.html``. By default it is ``ipc-mpc``, with the least lifetime fatigue of
    blades and tower that loses nothing else against the deck's own controller. ``case`` is a deck, a study file or a
    ``Study``, and ``iec_class`` is written as "IIIA". The other arguments are those of ``tune``. Limits that cannot be
    met do not raise: look at the result's ``ok`` and ``missed``. The same call redoes only what has changed.

    Examples:
        >>> design("MyTurbine.fst", "mine").balance()  # doctest: +SKIP
    """
    workers, usual = Workers(jobs, scheduler, progress), Study([Contestant("pi")])
    given: dict[str, Any] = dict(winds=winds, seeds=seeds, time=time, skip=skip)
    study = study_of(case, usual, given | dict(simulator=simulator, turbine=turbine, model=model, sensors=sensors))
    if study.design_for:
        raise WindloopError("design flies the deck that it designs for. Leave out the study's 'design_for'.")
    found = find_simulator(study.simulator, openfast)
    start = Contestant.parse(controller or ("ipc-mpc" if found.executable else "collective-mpc"), settings)
    own = turbine_for(study.case, study.turbine, [start])
    if len(own.deck.rotors) > 1:
        raise WindloopError(f"{own.deck.fst.where('NRotors')}: design is for one rotor. Use `windloop tune`.")
    if baseline is None:
        baseline = choices.baseline(own) if study.controllers[0] is usual.controllers[0] else study.controllers[0]
    rival = Contestant.parse(baseline)
    study = _completed(replace(study, controllers=[rival]), own, found, iec_class)

    # Whatever can be refused is refused now, in terms of the user's own files.
    _check_out(Path(out), study, own, [start, rival])
    plan = plan_study(study, find_simulator(study.simulator, openfast))
    words = vocabulary(plan, {})
    asked = Asked(
        minimize=minimize or {key: x for key, x in choices.OBJECTIVE.items() if key[:8] not in own.locked},
        keep=[keep] if isinstance(keep, str) else list(keep),
        budget=budget or (None if found.executable else _BUILTIN_BUDGET),
        confirm=1 if found.executable else 3,
        confirm_seeds=confirm_seeds,
        openfast=openfast,
        defaults=choices.limits(own),
        weights=choices.weights(study, own, words.metrics),
        confirms_start=False,
        command="design",
    )
    Goal.parse(asked.minimize, asked.keep, words, asked.defaults)
    with_new_seeds(study, confirm_seeds)
    start = _checked_start(start, study, own, found)

    with claim(Path(out), workers.bars.say, command="design") as folder, workers.started():
        with keeping_edits(folder):
            write_atomic(folder / TURBINE_FILE, as_turbine_file(own.ratings_file, own.deck))
        study = replace(study, turbine=folder / TURBINE_FILE)
        workers.bars.say(
            f"{own.ratings.power / 1e6:.3g} MW from {own.rated_wind_speed:.1f} m/s, by {own.ratings_file.name}; "
            f"{start.label} against {rival.label}, at {', '.join(map(str, study.wind_list))} m/s"
        )
        study = replace(study, case=(deck := _upgraded(own, found, folder / "deck")))
        if found.executable:
            study = replace(study, time_steps=time_steps(study, folder / "time-step", workers, openfast))
        notes = step_notes(study)
        schedule = _linear_model(study, start, own, found, folder, workers, openfast, notes)
        start = replace(start, turbine=folder / TURBINE_FILE, model=folder / FILE_NAME if schedule else None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", re.escape(str(deck.parent)))  # the user's own deck has had them
            task = Task.of(start, rival, replace(study, model=None), asked)
            if start.kind == "python" and "speed_exclusion_rpm" not in start.settings:
                notes += choices.exclusion_notes(own, schedule)
            notes = [*task.about["notes"], *notes] if found.executable else [_WORTH, *notes]
            about = task.about | {"case": str(own.deck.path), "notes": notes}
            return carry_out(replace(task, about=about), folder, workers)


def _completed(study: Study, turbine: Turbine, simulator: Simulator, iec_class: str | None) -> Study:
    """With this turbine's own winds and times, where the user gave none."""
    if study.winds is Study.winds:
        study = replace(study, winds=choices.winds(turbine))
    if study.time is Study.time:
        time, skip = choices.seconds(turbine)
        study = replace(study, time=time, skip=skip if study.skip is None else study.skip)
    if study.seeds is Study.seeds:
        study = replace(study, seeds=1)
    if iec_class:
        study = replace(study, site=study.site.of_class(iec_class))
    return study if simulator.executable else replace(study, simulator="builtin")


def _upgraded(turbine: Turbine, simulator: Simulator, folder: Path) -> Path:
    reads = simulator.openfast and simulator.openfast.reads
    with warnings.catch_warnings(action="ignore"):  # the user's own deck has had them
        return upgrade(turbine.deck.path, folder, to=min(reads or VERSIONS[-1], VERSIONS[-1])).path


def _check_out(out: Path, study: Study, turbine: Turbine, controllers: Sequence[Contestant]) -> None:
    check_out(out, study, controllers)
    for path in turbine.deck.path, turbine.file:
        if path and Path(os.path.abspath(path)).resolve().is_relative_to(out.resolve()):
            raise WindloopError(f"{path} would be overwritten. Give --out another folder.")


def _checked_start(start: Contestant, study: Study, turbine: Turbine, simulator: Simulator) -> Contestant:
    if start.kind == "rosco":
        keys = plan_study(replace(study, controllers=[start]), simulator).wirings[start.label].settings
        return replace(choices.with_load_loops(start, keys, turbine), name=f"{start.label}, retuned")
    if start.kind == "library":
        raise WindloopError(
            f"{start.library} is a compiled library, whose settings windloop cannot see. Give -c rosco."
        )
    start.config()
    if start.load().needs_model and not (simulator.executable or study.model or start.model):
        raise WindloopError(
            f"{start.label} needs OpenFAST to linearize the deck. {GET_OPENFAST}, or give -c collective-mpc."
        )
    return choices.with_mean_speed(start, turbine)


def _linear_model(
    study: Study,
    start: Contestant,
    turbine: Turbine,
    simulator: Simulator,
    folder: Path,
    workers: Workers,
    openfast: StrPath | None,
    notes: list[str],
) -> Schedule | None:
    """Into the folder. It is the one that the user gave, or else a new one."""
    path = folder / FILE_NAME
    if given := study.model or start.model:
        content = read_bytes(Path(given))
        with keeping_edits(folder):
            write_atomic(path, content)
        return Schedule.load(path)
    needed = start.kind == "python" and start.load().needs_model
    if not (simulator.executable and (needed or has_cyclic_moments(turbine))):
        return None
    winds, keep = choices.model_winds(turbine), folder / "linearization"
    at = partial(
        linearize, study.case, out=path, turbine=study.turbine, keep=keep, scheduler=workers, openfast=openfast
    )
    try:
        return at(winds)
    except TrimsFailed as error:
        if not (left := choices.without(winds, error.winds, turbine)):
            raise
        failed = " and ".join(f"{wind:g}" for wind in error.winds)
        notes.append(f"OpenFAST found no steady state at {failed} m/s, so the linear model is from the other winds.")
        return at(left)
