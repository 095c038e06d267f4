"""The longest time step that keeps a deck's loads and power, in each wind.

One wind cannot speak for another. In turbulence below rated wind, AeroDyn's dynamic inflow can add power in proportion
to the step: 7 % on the IEA 3.4-MW from 0.01 to 0.025 s, where a steady or a high wind shows nothing.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.run_deck import is_multiple
from windloop.tools.results.figures import BLADE, POWER, TOWER_FA
from windloop.tools.study.running import carry_out
from windloop.tools.study.study import Study
from windloop.tools.study.workers import Workers

_STEPS = 0.025, 0.0125, 0.01  # s. Each divides the MPCs' period
_TRIAL_TIME = 40.0  # s, or twice the time constant of the wake in a low wind
# Both controllers get most of an error in power, so their ratio of energy moves by about a tenth of it.
_TOLERANCES = {BLADE.key: 0.02, TOWER_FA.key: 0.02, POWER.key: 0.01}


def time_steps(study: Study, folder: Path, workers: Workers, openfast: StrPath | None) -> dict[str, float]:
    """For the winds that can do with a longer one than the deck's. The study's first controller flies the trials.

    A trial starts with a straight tower and straight blades, which sets every mode swinging.
    """
    own = Deck(Path(study.case)).fst.number("DT")
    longer = [step for step in _STEPS if step >= 1.5 * own and is_multiple(study.output_step or step, step)]
    if study.time_steps or not longer:
        return study.time_steps
    workers.bars.say(f"trying a longer time step than the deck's {own:g} s")
    trial = replace(study, controllers=study.controllers[:1], seeds=study.seed_list[:1], time=_TRIAL_TIME, skip=0)
    found: dict[str, float] = {}

    def runs(step: float) -> list[dict[str, float]]:
        winds = [wind for wind in study.wind_list if str(wind) not in found]
        steps = {str(wind): step for wind in winds if step != own}
        asked = replace(trial, winds=winds, time_steps=steps, variations=())
        with carry_out(asked, folder / f"{step:g}", workers, openfast, flat=False) as results:
            if step == own and len(results.failures):
                raise WindloopError(results.failures["error"].iloc[0])
            return list(results.runs.to_dict("records"))

    with warnings.catch_warnings(action="ignore"):  # the search gives them
        exact = {run["wind"]: run for run in runs(own)}
        for step in longer:
            if len(found) < len(exact):
                found |= {str(run["wind"]): step for run in runs(step) if agrees(run, exact[run["wind"]])}
    return found


def agrees(run: Mapping[str, float], exact: Mapping[str, float]) -> bool:
    """A run that failed has no figures, and does not."""
    return all(key in run and abs(run[key] - exact[key]) <= x * abs(exact[key]) for key, x in _TOLERANCES.items())


def step_notes(study: Study) -> list[str]:
    own, notes = Deck(Path(study.case)).fst.number("DT"), []
    for step in sorted(set(study.time_steps.values())):
        winds = ", ".join(wind for wind, its in study.time_steps.items() if its == step)
        notes.append(f"At {winds} m/s the runs have DT = {step:g} s in place of the deck's {own:g} s.")
    return notes
