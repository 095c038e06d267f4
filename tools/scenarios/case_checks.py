"""A study's load cases as they will run: no key without an effect, and time enough for the slowest stop."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.tools.cases.wiring import Request

from .conditions import expand, kinds_of
from .events import time_taken
from .load_case import FAULTS, LoadCase

_RUN_DOWN = 10.0  # s after the blades have arrived


def checked_case(given: LoadCase, case: LoadCase, rivals: Sequence[Request], *, timed: bool) -> LoadCase:
    """``case`` is ``given`` with every key set, and ``timed`` says whether the study gives the length of its runs.

    All rivals get the same time, since a damage-equivalent load depends on it.
    """
    if case.events and given.time is None and not timed:
        slowest = max(time_taken(event, case, rival) for event in case.events for rival in rivals)
        end = (case.onset or 0) + max(case.event_delays or (0,)) + slowest + _RUN_DOWN
        case = replace(case, time=max(case.time or 0, 10.0 * math.ceil(end / 10)))
    for key, cause in _idle_keys(given, case, rivals[0].turbine):
        raise WindloopError(f"{case.title}: '{key}' has no effect, since {cause}. Remove it.")
    if (case.safety_factor or 1) < 1:
        raise WindloopError(f"{case.title}: a safety_factor below 1 would lower the loads. Give 1 or more.")
    return case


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
