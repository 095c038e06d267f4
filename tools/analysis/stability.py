"""``margins``: how far a controller is from instability, at each wind speed."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from windloop.bridge import Case, Coordinator, WindloopError
from windloop.bridge.config import Config
from windloop.bridge.files import StrPath
from windloop.bridge.instance import round_period
from windloop.bridge.loading import create
from windloop.controllers.models import Schedule
from windloop.controllers.pi import BaselinePI
from windloop.controllers.recipe import MPC
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.averaged import FILE_NAME, find_model
from windloop.openfast_cases import NREL5MW
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.design_deck import turbine_for
from windloop.tools.cases.output_folder import claim
from windloop.tools.cases.outputs import apply_edits
from windloop.tools.cases.pitch_lag import share_pitch_lag
from windloop.tools.cases.sensors import IDEAL, datasheets
from windloop.tools.cases.wiring import Request
from windloop.tools.study.inputs import discard
from windloop.tools.study.simulators import find_simulator
from windloop.tools.study.study import Study
from windloop.tools.study.workers import Workers
from windloop.tools.wind import Site

from .linear import LinearLoop, obstacle
from .measured import measured_margins
from .result import Margins


def margins(
    controller: str | Contestant,
    case: StrPath = NREL5MW,
    *,
    winds: Sequence[float] | None = None,
    sensors: StrPath = IDEAL,
    settings: Mapping[str, Any] | None = None,
    turbine: StrPath | None = None,
    model: StrPath | None = None,
    out: StrPath | None = None,
    measure: bool = False,
    simulator: str = "auto",
    jobs: int | None = None,
    openfast: StrPath | None = None,
    progress: bool = False,
) -> list[Margins]:
    """A controller's stability margins in each of these steady winds, in m/s. They hold while no bound is active.

    For ``pi`` and the linear MPCs they come from linear models. For any other controller, or with ``measure``, they
    are measured in the ``simulator``. ``out`` gets ``report.html``, ``margins.json`` and any runs.
    The winds are by default one below rated and three above.

    Examples:
        >>> (found,) = margins("pi", winds=[18])
        >>> found.stable, list(found.loops), found.open_loop.inputs
        (True, ['pitch', 'torque'], ('pitch', 'torque'))
    """
    contestant = Contestant.parse(controller, settings)
    flown = turbine_for(case, turbine, [contestant])
    cls = contestant.load() if contestant.kind == "python" else None
    if len(flown.deck.rotors) > 1 or (cls and issubclass(cls, Coordinator)):
        raise WindloopError(f"margins are for one rotor with its own controller, not {contestant.label} on {case}.")
    speeds, workers = margin_winds(winds, flown), Workers(jobs, None, progress)
    steady = [f"steady:{speed!r}" for speed in speeds]
    study = Study(
        [contestant], steady, 1, case=case, turbine=turbine, model=model, simulator=simulator, sensors=sensors
    )
    linear = cls and issubclass(cls, BaselinePI | MPC) and not measure
    loop = linear_loop(study, contestant, speeds) if linear else ""
    if isinstance(loop, LinearLoop):
        _check_model(loop, model or contestant.model)

    with ExitStack() as stack:
        folder = stack.enter_context(claim(Path(out), workers.bars.say, command="margins")) if out else None
        if isinstance(loop, LinearLoop):
            found = [loop.margins(speed) for speed in speeds]
        else:
            runs = folder or Path(stack.enter_context(TemporaryDirectory())).resolve()
            stack.callback(discard, runs)
            stack.enter_context(workers.started())
            if why := loop:
                workers.bars.say(f"{why}, so the margins are measured")
            calm = replace(study, site=Site(shear=0))
            found = measured_margins(calm, find_simulator(simulator, openfast), workers, runs)
            found = [replace(each, method=f"{each.method}, since {why}") if why else each for each in found]
        if folder:
            from .report import write_report  # Matplotlib takes longer to import than the margins to find

            name = flown.ratings.name if flown.file else flown.deck.path.stem
            write_report(folder, found, turbine=name, controller=contestant.label, sensors=Path(sensors).name)
    return found


def margin_winds(winds: Sequence[float] | None, turbine: Turbine) -> list[float]:
    ratings, rated = turbine.ratings, turbine.rated_wind_speed
    if winds is None:
        usual = 0.7 * rated, 1.1 * rated, (rated + ratings.cut_out) / 2
        return sorted({*(min(round(2 * speed) / 2, ratings.cut_out) for speed in usual), ratings.cut_out})
    for speed in winds if len(winds) else [math.nan]:
        if not (isinstance(speed, Real) and ratings.cut_in <= float(speed) <= ratings.cut_out):
            raise WindloopError(
                f"winds: this turbine does not run at {speed} m/s. "
                f"Give speeds from {ratings.cut_in:g} to {ratings.cut_out:g}."
            )
    return list(dict.fromkeys(map(float, winds)))


def linear_loop(study: Study, contestant: Contestant, winds: Sequence[float]) -> LinearLoop | str:
    """The controller as this study would run it; or else, in words, why no linear feedback can stand for it."""
    turbine, model = turbine_for(study.case, study.turbine, [contestant]), study.model or contestant.model
    cls = contestant.load() if contestant.kind == "python" else None
    if not (contestant.kind == "rosco" or (cls and issubclass(cls, BaselinePI | MPC))):
        return f"{contestant.label} has no linear design"
    wiring = wire(Request(turbine, contestant, model, openfast=False))
    setups, _ = share_pitch_lag(turbine, study.pitch_actuator_hz, {contestant.label: wiring})
    apply_edits(turbine.deck, setups[contestant.label].edits)  # in memory
    sheets = datasheets(study.sensors, turbine)
    if cls:
        case = Case(turbine.deck.path, turbine.file, Path(model) if model else None, _datasheets=tuple(sheets.items()))
        table = {key: value for key, value in wiring.table.items() if key != "limits"}
        made = create(Config(**table, case=case, path=contestant.folder / "settings"))
        round_period(made, turbine.deck.controller_step)
        return obstacle(made) or LinearLoop(made, turbine, _averaged(turbine, model), sheets, winds)
    return LinearLoop(wiring.settings, turbine, _averaged(turbine, model), sheets, winds)


def _averaged(turbine: Turbine, model: StrPath | None) -> Schedule | None:
    try:
        return find_model(turbine, model)[1]
    except WindloopError:
        if model or turbine.deck.path.with_name(FILE_NAME).is_file():
            raise
        return None


def _check_model(loop: LinearLoop, model: StrPath | None) -> None:
    if not loop.averaged:
        warnings.warn(
            f"{loop.turbine.deck.path} has no model file, so these margins are on its collective model, which lacks "
            "the higher and the cyclic modes. For those, run `windloop linearize`, or pass --model FILE.",
            stacklevel=3,
        )
    elif beyond := [speed for speed in loop.winds if not loop.covers(speed)]:
        path, speeds = find_model(loop.turbine, model)[0], loop.averaged.wind_speeds
        low, high = speeds[0], speeds[-1]
        raise WindloopError(
            f"{path} covers {low:g} to {high:g} m/s, and not {beyond[0]:g}. Give other --winds, or linearize there too."
        )
