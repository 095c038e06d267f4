"""The copy of a deck that ``design`` works on: upgraded, and with the longest time step that keeps its loads."""

import warnings
from dataclasses import replace
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.edits import keeping_edits
from windloop.tools.cases.upgrading import upgrade
from windloop.tools.results.figures import BLADE, POWER, TOWER_FA
from windloop.tools.study.running import carry_out
from windloop.tools.study.simulators import Simulator
from windloop.tools.study.study import Study
from windloop.tools.study.workers import Workers
from windloop.tools.versions.engine import VERSIONS

_STEPS = 0.025, 0.0125  # s. Each divides the MPCs' period
_TRIAL_TIME = 15.0  # s
_TOLERANCE = 0.02


def quick_deck(
    study: Study, turbine: Turbine, simulator: Simulator, folder: Path, workers: Workers, openfast: StrPath | None
) -> tuple[Path, list[str]]:
    """The copy, and a note of its time step. The study's first controller flies the trials.

    A trial starts with a straight tower and straight blades in a high wind, which sets every mode swinging.
    """
    reads = simulator.openfast and simulator.openfast.reads
    with warnings.catch_warnings(action="ignore"):  # the user's own deck has had them
        path = upgrade(turbine.deck.path, folder / "deck", to=min(reads or VERSIONS[-1], VERSIONS[-1])).path
    fst = Deck(path).fst
    own, given = fst.number("DT"), fst.text("DT_Out")
    trial = replace(study, case=path, controllers=study.controllers[:1], time=_TRIAL_TIME, skip=0, output_step=None)
    trial = replace(trial, winds=[f"steady:{max(wind.speed for wind in study.wind_list):g}"])

    def set_step(step: float) -> None:
        with keeping_edits(path.parent):
            deck = Deck(path)
            deck.fst.set("DT", step)
            if given.lower() != "default":
                deck.fst.set("DT_Out", fst.number("DT_Out") if step == own else step)
            deck.save()

    def figures(step: float) -> list[float]:
        set_step(step)
        with carry_out(trial, folder / "time-step" / f"{step:g}", workers, openfast, flat=False) as results:
            if len(results.failures):
                raise WindloopError(results.failures["error"].iloc[0])
            return [float(results.runs[metric.key].iloc[0]) for metric in (BLADE, TOWER_FA, POWER)]

    if not (simulator.executable and (longer := [step for step in _STEPS if step >= 1.5 * own])):
        return path, []
    workers.bars.say(f"trying a longer time step than the deck's {own:g} s")
    with warnings.catch_warnings(action="ignore"):
        exact = figures(own)
        for step in longer:
            try:
                error = max(abs(found / wanted - 1) for found, wanted in zip(figures(step), exact, strict=True))
            except WindloopError:
                continue
            if error <= _TOLERANCE:
                return path, [
                    f"The runs have DT = {step:g} s in place of {own:g} s, which moved a trial's loads by {error:.1%}."
                ]
    set_step(own)
    return path, []
