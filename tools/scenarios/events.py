"""A load case's event as edits to the deck, so that it is the same for every controller.

Only a start and a normal stop are the controller's own to do, if it can.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import RPM
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.tools.cases.attaching import ADAPTERS
from windloop.tools.cases.outputs import merged
from windloop.tools.cases.wiring import Request, Setup
from windloop.tools.wind.transients import DURATIONS

from .conditions import Condition
from .load_case import FAULTS, LoadCase
from .parked import feathered
from .scenario import Scenario

COMMANDED = ("start", "stop")
_BY_DECK = "a deck manoeuvre"
_CREEP = 1e-3  # deg/s; ServoDyn refuses a rate of zero
_STOP_RATE, _START_RATE = 1 / 4, 1 / 8  # of the pitch rate limit
_CONNECT = 0.9  # of the steady speed, where the generator comes on in a start
_TIMED_BRAKE = 1


def set_up(scenario: Scenario, request: Request, plain: Setup) -> Setup:
    """Adds the scenario's event to a controller's ``plain`` set-up. It is the same for all seeds."""
    condition, case, event = scenario.condition, scenario.condition.case, scenario.condition.event
    if not (case and scenario.steady and (event or case.start == "idling")):
        return plain
    if event in COMMANDED and (told := plain.wiring.ordered(event, condition.event_time)):
        return replace(plain, wiring=told[0], event_by=told[1])
    try:
        edits = {"ServoFile": _manoeuvre(condition, request.turbine, scenario.steady)}
        if request.openfast:
            plain.wiring.check_edits(edits, condition.time)
    except WindloopError as error:
        raise WindloopError(f"{case.title} cannot be run with {request.contestant.label}: {error}") from None
    return Setup(plain.wiring, merged(edits, plain.edits), _BY_DECK if event else "")


def time_taken(event: str, case: LoadCase, request: Request) -> float:
    """The seconds from an event until the blades have gone the whole way between fine pitch and feather."""
    turbine = request.turbine
    fastest = (feathered(turbine) - turbine.fine_pitch) / turbine.ratings.limits.max_pitch_rate
    if event == "emergency_stop":
        return fastest
    if event in FAULTS and not isinstance(case.feather_after, str | None):
        return case.feather_after + fastest
    # A controller's own stop is given as long as the deck's, which an MPC's does not exceed.
    usual = fastest / (_START_RATE if event == "start" else _STOP_RATE)
    if event in COMMANDED:
        return ADAPTERS[request.contestant.kind].time_to(event, request, feathered(turbine), usual)
    return usual


def _manoeuvre(condition: Condition, turbine: Turbine, steady: OperatingPoint) -> dict[str, Any]:
    assert condition.case
    event, at, servodyn = condition.event, condition.event_time, turbine.deck.servodyn
    blades = range(1, turbine.deck.elastodyn.integer("NumBl") + 1)
    feather, delay = feathered(turbine), condition.case.feather_after

    def pitch(which: Any, time: float, share: float, angle: float) -> dict[str, Any]:
        rate = math.degrees(turbine.ratings.limits.max_pitch_rate) * share or _CREEP
        if not math.isfinite(rate):
            raise WindloopError(f"{turbine.ratings_file} has no max_pitch_rate_deg for the manoeuvre. Add it.")
        values = {"TPitManS": time, "PitManRat": rate, "BlPitchF": math.degrees(angle)}
        return {f"{key}({k})": round(value, 6) for key, value in values.items() for k in which}

    def disconnect(time: float) -> dict[str, Any]:
        return {"GenTiStp": True, "TimGenOf": round(time, 6)}

    if not event:  # idling throughout
        return pitch(blades, 0, 1, feather) | {"GenTiStr": True, "TimGenOn": 2 * condition.time}
    if event == "start":
        if (kind := condition.wind.kind) not in ("steady", *DURATIONS):
            raise WindloopError(
                "it has no setting start_time, and a start by the deck locks the pitch, which suits only a steady "
                "wind or one gust. Give it that setting, or use such a wind."
            )
        share = _START_RATE
        if kind in DURATIONS and (left := (condition.case.onset or 0) + DURATIONS[kind] - at) > 0:
            # The run-up must outlast the gust, which would otherwise meet a turbine at speed with its pitch locked.
            share = min(share, (feather - steady.pitch) / left / turbine.ratings.limits.max_pitch_rate)
        speed = _CONNECT * steady.rotor_speed * turbine.drivetrain.ratio / RPM
        held = {f"PitNeut({k})": math.degrees(feather) for k in blades if f"PitNeut({k})" in servodyn}
        held |= {"TPCOn": 2 * condition.time, "GenTiStr": False, "SpdGenOn": round(speed, 2)}
        return held | pitch(blades, at, share, steady.pitch)
    if event == "stop":
        # The generator stays on until the rotor gives no torque, or it would race.
        tables = turbine.rotor.tables
        angles = np.linspace(steady.pitch, tables.pitch[-1], 400)
        idle = angles[np.argmax(tables.torque(steady.wind_speed, steady.rotor_speed, angles) <= 0)]
        wait = (idle - steady.pitch) / (_STOP_RATE * turbine.ratings.limits.max_pitch_rate)
        return pitch(blades, at, _STOP_RATE, feather) | disconnect(at + round(float(wait), 2))
    if event == "emergency_stop":
        # The brake is the safety system's too, even if the controller has been given it.
        timed = servodyn.integer("HSSBrMode") == _TIMED_BRAKE
        brake = {"HSSBrMode": _TIMED_BRAKE, "THSSBrDp": at} if timed else {"HSSBrMode": 0}
        return pitch(blades, at, 1, feather) | disconnect(at) | brake
    protection = {} if isinstance(delay, str | None) else pitch(blades, at + delay, 1, feather) | disconnect(at + delay)
    if event == "grid_loss":
        return protection | disconnect(at)
    if event == "pitch_runaway":
        return protection | pitch([1], at, 1, turbine.fine_pitch)
    return protection | pitch([1], at, 0, feather)
