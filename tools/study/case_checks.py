"""A study's load cases as they will run: no key without an effect, and time enough for the slowest stop."""

import math
from collections.abc import Iterator
from dataclasses import replace

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.tools.scenarios.conditions import expand, kinds_of
from windloop.tools.scenarios.events import time_taken
from windloop.tools.scenarios.load_case import FAULTS, LoadCase

from .study import Study

_RUN_DOWN = 10.0  # s after the blades have arrived


def planned_cases(study: Study, turbine: Turbine) -> list[LoadCase]:
    """With every key set. All rivals get the same time, since a damage-equivalent load depends on it."""
    cases = []
    for given, case in zip(LoadCase.parse(study.dlc) if study.dlc else [], study.load_cases, strict=True):
        if case.events and given.time is None and study.time is Study.time:
            slowest = max(time_taken(e, case, turbine, c) for e in case.events for c in study.contestants)
            end = (case.onset or 0) + max(case.event_delays or (0,)) + slowest + _RUN_DOWN
            case = replace(case, time=max(case.time or 0, 10.0 * math.ceil(end / 10)))
        for key, cause in _idle_keys(given, case, turbine):
            raise WindloopError(f"{case.title}: '{key}' has no effect, since {cause}. Remove it.")
        if (case.safety_factor or 1) < 1:
            raise WindloopError(f"{case.title}: a safety_factor below 1 would lower the loads. Give 1 or more.")
        cases.append(case)
    if cases and study.winds is not Study.winds and not any(kinds_of(w) for case in cases for w in case.wind or ()):
        raise WindloopError("'winds' has no effect, since every load case's wind has its own speeds. Remove it.")
    return cases


def _idle_keys(given: LoadCase, case: LoadCase, turbine: Turbine) -> Iterator[tuple[str, str]]:
    """Each with the cause. A value that says what happens anyway, such as one seed of a gust, is in order."""
    runs = expand(case, turbine)
    turbulent, faults = any(run.wind.seeded for run in runs), [run for run in runs if run.event in FAULTS]
    if given.speeds and not any(map(kinds_of, case.wind or ())):
        yield "speeds", "each wind is complete, with its own speed"
    if given.seeds not in (None, 1, (1,)) and not turbulent:
        yield "seeds", "no wind is ntm or etm"
    if given.rule in ("mean", "upper-half") and not turbulent:
        yield "rule", f"'{given.rule}' is over seeds, and no wind is ntm or etm"
    if any(given.event_delays or ()) and not case.events:
        yield "event_delays", "there are no events"
    if given.onset and not (case.events or any(run.wind.timed for run in runs)):
        yield "onset", "there is no gust, step or event"
    if not isinstance(given.feather_after, str | None):
        if not faults:
            yield "feather_after", f"no event is a fault ({', '.join(FAULTS)})"
        elif all(run.event_time + given.feather_after >= run.time for run in faults):
            yield "feather_after", f"the run ends first, at {case.time:g} s"
    if given.safety_factor not in (None, 1) and case.rule == "fatigue":
        yield "safety_factor", "the rule 'fatigue' sets no design load"
