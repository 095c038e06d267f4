"""Checking a study: its scenarios, and each controller's wiring in each of them. Nothing is written."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

from windloop.bridge import WindloopError, file_audit
from windloop.bridge.files import StrPath
from windloop.controllers.four_rotor.frame import Frame
from windloop.controllers.turbine import Turbine
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.copying import REPLACED, named_files
from windloop.tools.cases.design_deck import design_note, flown_and_design
from windloop.tools.cases.gauges import gauge_channels, place_gauges
from windloop.tools.cases.outputs import Wanted, find_channels, merged, structure_channels
from windloop.tools.cases.pitch_lag import share_pitch_lag
from windloop.tools.cases.run_deck import references, step_edits
from windloop.tools.cases.sensors import NAMED, find_sensors, sensors_note
from windloop.tools.cases.upgrading import version_for
from windloop.tools.cases.wiring import Request, Setup, Wiring
from windloop.tools.checks.findings import warning_once
from windloop.tools.loads.gauges import Gauge
from windloop.tools.loads.lifetime import HOURS_A_YEAR, Weibull
from windloop.tools.scenarios.case_checks import checked_case, obstacle
from windloop.tools.scenarios.conditions import Condition, check_apart, expand, kinds_of
from windloop.tools.scenarios.events import set_up
from windloop.tools.scenarios.load_case import LoadCase
from windloop.tools.scenarios.offshore import Offshore
from windloop.tools.scenarios.parked import NoController
from windloop.tools.scenarios.scenario import Scenario, scenarios_of
from windloop.tools.scenarios.variation import NOMINAL, Variation
from windloop.tools.scenarios.varying import varied_turbine
from windloop.tools.wind.conditions import Wind
from windloop.tools.wind.reach import lidar_type

from .simulators import Simulator
from .study import Study


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A study whose every input has been checked."""

    study: Study
    simulator: Simulator
    turbine: Turbine
    """The one that is flown, before any variation."""
    design: Turbine | None
    """The one that the controllers are designed for, if the study names it."""
    upgrade_to: float | None
    """The version of OpenFAST that each run's deck is brought to, if it is older."""
    cases: list[LoadCase]
    scenarios: list[Scenario]
    wirings: dict[str, Wiring]
    """By the controller's label."""
    setups: dict[tuple[str, str], Setup]
    """By the labels of the controller and of the condition."""
    wanted: Wanted
    travelling: bool
    """Whether gusts come down the wind, for a lidar to see."""
    tower_frequency_hz: float | None
    notes: list[str]
    stamps: dict[Path, int]
    """When each input had last been changed as it was checked."""

    @property
    def rotors(self) -> int:
        return len(self.turbine.deck.rotors)

    def changed(self) -> list[Path]:
        return [path for path, stamp in self.stamps.items() if file_audit.changed_at(path) != stamp]


@warning_once()
def plan_study(study: Study, simulator: Simulator) -> Plan:
    """It checks the user's own files, so that messages name those."""
    turbine, design = flown_and_design(study.case, study.turbine, study.design_for, study.contestants)
    deck, openfast = turbine.deck, bool(simulator.executable)
    cases, left_out = _possible(planned_cases(study, turbine, design), study, turbine, openfast)
    nominal = Variation(NOMINAL) if study.variations else None
    conditions = [condition for case in cases for condition in expand(case, turbine, study.site)] or [
        Condition(wind, seed, float(study.time), float(study.skipped), variation=nominal)
        for wind in study.wind_list
        for seed in (study.seed_list if wind.seeded else [0])
    ]
    check_apart(conditions + [replace(c, variation=variation) for variation in study.variations for c in conditions])
    winds, longest = dict.fromkeys(c.wind for c in conditions), max(c.time for c in conditions)
    others = [turbine.file, study.model, *(c.model for c in study.contestants), *(wind.file for wind in winds)]
    others += [] if study.sensors in NAMED else [study.sensors]
    others += named_files(design.deck.path, REPLACED) if design else []
    stamps = _stamps([*named_files(deck.path, REPLACED), *filter(None, others)])
    upgrade_to = version_for(deck, simulator.openfast)
    simulator.check(deck, longest, [wind.file for wind in winds])

    # Before the steady states, which are slow to find, and which a deck that no controller can run may not have.
    sensors = find_sensors(study.sensors, turbine)
    ask = partial(Request, sensors=sensors, lidar=study.lidar, record=study.record, duration=longest, openfast=openfast)
    requests = {c.label: ask(turbine, c, study.model, design=design) for c in study.contestants}
    wirings = {label: wire(request) for label, request in requests.items()}
    plain, lag_notes = share_pitch_lag(turbine, study.pitch_actuator_hz, wirings, design)
    wirings = {label: setup.wiring for label, setup in plain.items()}
    stamps |= _stamps(path for wiring in wirings.values() for path in wiring.code)
    travelling = _travelling(turbine, wirings, winds)

    offshore = Offshore(turbine, study.site, cases, openfast=openfast)
    scenarios, notes = scenarios_of(conditions, turbine, offshore, study.site.shear, openfast=openfast)
    for variation in study.variations:
        with varied_turbine(turbine, variation) as varied:
            own, sea = (
                [replace(c, variation=variation) for c in conditions],
                Offshore(varied, study.site, (), openfast=openfast),
            )
            scenarios += scenarios_of(own, varied, sea, study.site.shear, openfast=openfast)[0]
    gauges, placed = place_gauges(
        deck, {"blade": study.blade_gauges, "tower": study.tower_gauges}, builtin=not openfast
    )
    wanted = _wanted(study, turbine, offshore, gauges, openfast)
    steps = {wind: step_edits(deck, study.time_steps.get(str(wind)), study.output_step) for wind in winds}
    outputs = {each.condition.label: merged(steps[each.condition.wind], placed) for each in scenarios}
    setups = {
        (label, name): Setup(NoController.of(turbine), outputs[name])
        if scenario.condition.parked
        else set_up(scenario, requests[label], replace(setup, edits=merged(setup.edits, outputs[name])))
        for name, scenario in {scenario.condition.label: scenario for scenario in scenarios}.items()
        for label, setup in plain.items()
    }
    notes = [*offshore.notes, *lag_notes, *sensors_note(study.sensors, sensors), *design_note(design), *notes]
    return Plan(
        study=study,
        simulator=simulator,
        turbine=turbine,
        design=design,
        upgrade_to=upgrade_to,
        cases=cases,
        scenarios=scenarios,
        wirings=wirings,
        setups=setups,
        wanted=wanted,
        travelling=travelling,
        tower_frequency_hz=_tower_frequency(turbine),
        notes=[*left_out, *notes],
        stamps=stamps,
    )


def planned_cases(study: Study, turbine: Turbine, design: Turbine | None = None) -> list[LoadCase]:
    """With every key set."""
    if not study.dlc:
        return []
    rivals = [Request(turbine, contestant, design=design) for contestant in study.contestants]
    pairs = zip(LoadCase.parse(study.dlc), study.load_cases, strict=True)
    timed = study.time is not Study.time
    cases = [checked_case(given, case, rivals, study.site, timed=timed) for given, case in pairs]
    storms = all(wind.lower() == "ewm" for case in cases for wind in case.wind or ())
    if study.winds is not Study.winds and storms:
        raise WindloopError("'winds' has no effect, since a storm has the site's speed. Give the case 'speeds'.")
    if study.winds is not Study.winds and not any(kinds_of(wind) for case in cases for wind in case.wind or ()):
        raise WindloopError("'winds' has no effect, since every load case's wind has its own speeds. Remove it.")
    site, ratings = study.site, turbine.ratings
    climate = Weibull(site.weibull_mean or site.annual_mean, site.weibull_shape)
    operating = HOURS_A_YEAR * climate.share(ratings.cut_in, ratings.cut_out)
    if (hours := sum(case.hours_per_year or 0 for case in cases)) >= operating:
        raise WindloopError(
            f"the load cases' hours_per_year add up to {hours:g}, and the wind is between cut-in and cut-out for only "
            f"{operating:.0f} h a year. Lower them."
        )
    if (rotors := len(turbine.deck.rotors)) > 1:
        raise WindloopError(
            f"{turbine.deck.fst.where('NRotors')}: the load cases are defined for one rotor, and this deck has "
            f"{rotors}. Give winds instead, such as --winds 16,etm:16,eog:16."
        )
    return cases


def _possible(
    cases: list[LoadCase], study: Study, turbine: Turbine, openfast: bool
) -> tuple[list[LoadCase], list[str]]:
    """Refuses a case that cannot be done, unless it is optional. A note then names it."""
    kept, reasons = [], dict[str, list[LoadCase]]()
    for case in cases:
        if reason := obstacle(case, turbine, study.site, openfast=openfast):
            reasons.setdefault(reason, []).append(case)
        else:
            kept.append(case)
    needed = {reason: [case for case in own if not (case.optional and kept)] for reason, own in reasons.items()}
    if refusals := [f"{_titles(own)} cannot be run: {reason}" for reason, own in needed.items() if own]:
        raise WindloopError("\n".join(refusals))
    notes = [f"The study leaves out {_titles(own)}: {reason}" for reason, own in reasons.items()]
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return kept, notes


def _titles(cases: Iterable[LoadCase]) -> str:
    return ", ".join(case.title for case in cases)


def _wanted(study: Study, turbine: Turbine, offshore: Offshore, gauges: list[Gauge], openfast: bool) -> Wanted:
    names = [*(name for name, _ in study.slopes), *(study.kept or ())]
    found = {name: find_channels(turbine.deck, name, builtin=not openfast) for name in names}
    more = [*offshore.channels, *structure_channels(turbine.deck), *gauge_channels(turbine.deck, gauges)]
    return Wanted(
        channels=tuple(dict.fromkeys([*chain(*found.values()), *more])),
        slopes=tuple(dict.fromkeys((channel.name, m) for name, m in study.slopes for channel in found[name])),
        kept=None if study.kept is None else tuple(channel.name for name in study.kept for channel in found[name]),
        references=references(turbine) if study.dlc else None,
        support=offshore.support,
        gauges=tuple(gauges),
    )


def _travelling(turbine: Turbine, wirings: Mapping[str, Wiring], winds: Iterable[Wind]) -> bool:
    """That lowers a gust's loads by some per cent, so it must hold for every controller, and not be a rival's doing."""
    seeing = [label for label, wiring in wirings.items() if wiring.lidar or lidar_type(turbine.deck)]
    if 0 < len(seeing) < len(wirings) and (gust := next((wind for wind in winds if wind.transient), None)):
        raise WindloopError(
            f"{seeing[0]} has a lidar, so the wind {gust} must travel, which changes its rivals' loads too. "
            "Ask for that with --lidar, or lidar = true in the study file. NAME[lidar=false] then does without."
        )
    return bool(seeing)


def _tower_frequency(turbine: Turbine) -> float | None:
    """In Hz. None if several rotors stand on a structure that windloop cannot model."""
    if len(turbine.deck.rotors) == 1 or turbine.deck.elastodyn.flag("TwFADOF1"):
        return float(turbine.tower.natural_modes()[0][0]) / math.tau
    try:
        return float(Frame(turbine).modes[0][0]) / math.tau
    except WindloopError:
        return None


def _stamps(paths: Iterable[StrPath]) -> dict[Path, int]:
    return {Path(path).absolute(): file_audit.changed_at(Path(path)) for path in paths}
