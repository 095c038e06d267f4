"""A condition on one turbine: how the run starts, and the deck's edits that are the same for every controller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median_high
from typing import Any

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.outputs import Edits, merged
from windloop.tools.checks.modules import AERODYN
from windloop.tools.wind import Wind

from .conditions import Condition
from .offshore import Offshore
from .parked import feathered, locking_edge, parking

FEATHERED_DEG = 60.0  # degrees; no turbine makes power there
_TURNS = {"ecd": "The extreme coherent gust", "edc": "A start in the extreme change of direction"}
Starts = tuple[OperatingPoint | None, ...]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    condition: Condition
    wind_speed: float
    """The mean at the first rotor's hub."""
    steady: OperatingPoint | None
    """The first rotor's operating point in that wind. A parked case has none."""
    starts: Starts
    """Of each rotor. None leaves the deck's own: that of a parked rotor, or where the steady state is unknown."""
    parked: bool
    edits: Edits
    columns: dict[str, Any]
    """Its sea, for the summary."""
    if_unstable: Edits = field(default_factory=dict)
    """More edits, for a second try."""

    @property
    def idling(self) -> bool:
        return self.parked or bool(self.starts[0] and not self.starts[0].rotor_speed)


def scenarios_of(
    conditions: Sequence[Condition], turbine: Turbine, offshore: Offshore, shear: float, *, openfast: bool
) -> tuple[list[Scenario], list[str]]:
    """With notes for the report. The controllers have no say in either."""
    deck, of_cases, notes = turbine.deck, bool(conditions[0].case), dict[str, str]()
    # A load case says for itself whether it starts idling.
    parked = [not of_cases and _parked(rotor) for rotor in deck.rotors]

    def steady_in(wind: Wind) -> tuple[float, Starts]:
        """Each rotor has the wind at its own height."""
        speeds = [wind.hub_speed(turbine), *(wind.speed_at(r.hub_height, turbine, shear) for r in deck.rotors[1:])]
        try:
            points = (None if still else turbine.operating_point(v) for still, v in zip(parked, speeds, strict=True))
            return speeds[0], tuple(points)
        except WindloopError as error:
            if of_cases or turbine.file:
                raise
            notes["start"] = f"Each run starts at the deck's own speed and pitch, and not at the steady state: {error}"
            return speeds[0], (None,) * len(parked)

    states = {wind: steady_in(wind) for wind in dict.fromkeys(c.wind for c in conditions if not c.parked)}
    if any(parked):
        notes["parked"] = "A rotor that the deck has parked starts as it stands there."
    scenarios = []
    for condition in conditions:
        speed, (steady, *others) = states.get(condition.wind) or (condition.wind.hub_speed(turbine), (None,))
        start = steady
        if condition.case and condition.case.start != "running":
            start = OperatingPoint(speed, 0.0, feathered(turbine), 0.0)
        thrusting = OperatingPoint(0.0, 0.0, math.pi / 2, 0.0) if parked[0] else start  # what tilts a floater
        waves, columns = offshore.waves(condition, speed)
        if condition.parked:
            steady, own = None, parking(condition, turbine)
            notes["parking"] = (
                "The parked cases run without a controller, induction or unsteady airfoils. "
                "At a large yaw error, that can overstate the vibration that stall causes."
            )
        elif own := _steady_airfoils(condition, deck) if openfast else {}:
            kind = _TURNS[condition.wind.kind[:3]]
            notes[kind] = f"{kind} runs without AeroDyn's unsteady airfoils."
        scenario = Scenario(
            condition=condition,
            wind_speed=speed,
            steady=steady,
            starts=(start, *others),
            parked=all(parked),
            edits=merged(_alignment(condition, deck), waves, offshore.platform(speed, thrusting), own),
            columns=columns,
            if_unstable=locking_edge(deck) if condition.parked else {},
        )
        scenarios.append(scenario)
    return scenarios, list(notes.values())


def _alignment(condition: Condition, deck: Deck) -> Edits:
    edits: Edits = {}
    if condition.wind_turn_deg:  # PropagationDir is positive the other way round from yaw
        edits["InflowFile"] = {"PropagationDir": deck.inflow.number("PropagationDir") - condition.wind_turn_deg}
    if condition.azimuth_deg is not None:
        edits["EDFile"] = {"Azimuth": condition.azimuth_deg % 360}
    return edits


def _steady_airfoils(condition: Condition, deck: Deck) -> Edits:
    """In the flow from behind that a large turn of the wind brings, unsteady airfoils give spikes of load."""
    kind = condition.wind.kind[:3]
    turned = kind == "ecd" or (kind == "edc" and condition.event == "start")
    if not (turned and deck.fst.integer("CompAero") == AERODYN):
        return {}
    key, steady = ("AFAeroMod", 1) if "AFAeroMod" in deck.aerodyn else ("UA_Mod", 0)
    return {} if deck.aerodyn.integer(key) == steady else {"AeroFile": {key: steady}}


def _parked(rotor: Deck) -> bool:
    """Feathered, or at rest and locked or braked."""
    elastodyn, servodyn = rotor.elastodyn, rotor.servodyn
    pitches = [elastodyn.number(f"BlPitch({k + 1})") for k in range(elastodyn.integer("NumBl"))]
    braked = servodyn.integer("HSSBrMode") == 1 and servodyn.number("THSSBrDp") <= 0
    held = not elastodyn.number("RotSpeed") and (braked or not elastodyn.flag("GenDOF"))
    return held or median_high(pitches) > FEATHERED_DEG
