"""A study's load cases as they will run: none that cannot be done, no key without an effect, and time enough."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.floater import sea_file
from windloop.tools.cases.wiring import Request
from windloop.tools.wind.turbulence import SEA_KEYS, Site

from .conditions import Condition, expand, kinds_of, speeds_of
from .events import time_taken
from .load_case import FAULTS, LoadCase, naming
from .parked import check_parkable
from .seas import check_covered

_RUN_DOWN = 10.0  # s after the blades have arrived


def checked_case(given: LoadCase, case: LoadCase, rivals: Sequence[Request], site: Site, *, timed: bool) -> LoadCase:
    """``case`` is ``given`` with every key set, and ``timed`` says whether the study gives the length of its runs.

    All rivals get the same time, since a damage-equivalent load depends on it.
    """
    if case.events and given.time is None and not timed:
        slowest = max(time_taken(event, case, rival) for event in case.events for rival in rivals)
        end = (case.onset or 0) + max(case.event_delays or (0,)) + slowest + _RUN_DOWN
        case = replace(case, time=max(case.time or 0, 10.0 * math.ceil(end / 10)))
    turbine = rivals[0].turbine
    for key, cause in _idle_keys(given, case, expand(case, turbine, site)):
        raise WindloopError(f"{case.title}: '{key}' has no effect, since {cause}. Remove it.")
    if (case.safety_factor or 1) < 1:
        raise WindloopError(f"{case.title}: a safety_factor below 1 would lower the loads. Give 1 or more.")
    if len(case.parked_pitches_deg or ()) > (blades := turbine.deck.elastodyn.integer("NumBl")):
        raise WindloopError(f"{case.title}: parked_pitches_deg is longer than the {blades} blades. Shorten it.")
    if isinstance(case.per_year, tuple):
        with naming(case):
            counts = [(speed, n) for name, n in case.per_year for speed in speeds_of(name, turbine, site)]
        case = replace(case, per_year=tuple(counts))
    return case


def obstacle(case: LoadCase, turbine: Turbine, site: Site, *, openfast: bool) -> str:
    """Why this deck, simulator or site cannot do a parked case or one of a special sea, or nothing if they can."""
    state, wet = case.sea_state or "normal", bool(sea_file(turbine.deck))
    sea, runs = case.sea or site.sea_of(state), expand(case, turbine, site)
    try:
        if case.parked:
            check_parkable(turbine.deck, openfast=openfast)
        if state == "severe" or case.wave_misalignments_deg:
            if not wet:
                return f"it needs waves, and {turbine.deck.path.name} has none."
            if not (openfast or turbine.floats):
                return "it needs waves, and the built-in simulator has them only around a floater. Use OpenFAST."
        if wet and not sea and (state != "normal" or case.parked):
            return f"it needs the site's {state} sea. Give '{SEA_KEYS[state]}' under [site] in a study file."
        for run in runs if wet and sea and (state != "normal" or case.parked) else ():
            check_covered(sea, run.wind.hub_speed(turbine), "sea" if case.sea else SEA_KEYS[state])
    except WindloopError as error:
        return str(error)
    return ""


def _idle_keys(given: LoadCase, case: LoadCase, runs: Sequence[Condition]) -> Iterator[tuple[str, str]]:
    """Each with the cause. A value that says what happens anyway, such as one seed of a gust, is in order."""
    turbulent, faults = any(run.wind.seeded for run in runs), [run for run in runs if run.event in FAULTS]
    if given.speeds and not any(map(kinds_of, case.wind or ())):
        yield "speeds", "each wind is complete, with its own speed"
    if given.seeds not in (None, 1, (1,)) and not turbulent:
        yield "seeds", "no wind is turbulent"
    if given.rule in ("mean", "upper-half") and not turbulent:
        yield "rule", f"'{given.rule}' is over seeds, and no wind is turbulent"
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
    if given.parked_pitches_deg and not case.parked:
        yield "parked_pitches_deg", "'start' is not parked or locked"
    if given.sea and given.sea_state:
        yield "sea_state", "the case has its own sea"
    for key in "per_year", "hours_per_year":
        if getattr(given, key) is not None and case.rule != "fatigue":
            yield key, "only a case with the rule 'fatigue' counts over a life"
    if given.per_year is not None and not case.events:
        yield "per_year", "there are no events to count, and only hours_per_year counts"
    if given.hours_per_year is not None and case.events:
        yield "hours_per_year", "events are counted by per_year"
