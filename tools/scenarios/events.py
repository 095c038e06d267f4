"""A condition as edits to the deck, so that it is the same for every controller.

Only a start and a normal stop are the controller's own to do, if it can.
"""

import math
import tomllib
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import tomli_w

from windloop.bridge import WindloopError
from windloop.bridge.settings import fields
from windloop.controllers import rosco
from windloop.controllers.models.arrays import RPM
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.turbine import OperatingPoint
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.contestant import ROSCO_NAMES, Contestant
from windloop.tools.cases.outputs import Edits
from windloop.tools.cases.wiring import CONFIG_NAME, Wiring

from .conditions import Condition
from .load_case import FAULTS, LoadCase

COMMANDED = ("start", "stop")
_BY_DECK = "a deck manoeuvre"
_CREEP = 1e-3  # deg/s; ServoDyn refuses a rate of zero
_STOP_RATE, _START_RATE = 1 / 4, 1 / 8  # of the pitch rate limit
_CONNECT = 0.9  # of the steady speed, where the generator comes on in a start
_TIMED_BRAKE = 1


@dataclass(frozen=True)
class Staging:
    """``how`` says by what means the event is made."""

    wiring: Wiring
    start: OperatingPoint | None
    edits: Edits = field(default_factory=dict)
    how: str = ""


def stage(
    condition: Condition, turbine: Turbine, contestant: Contestant, wiring: Wiring, steady: OperatingPoint | None
) -> Staging:
    """``steady`` is the operating point in the condition's wind."""
    case, deck, event = condition.case, turbine.deck, condition.event
    if not case or not steady:
        return Staging(wiring, steady)
    edits: Edits = {}
    if condition.yaw_error_deg:  # PropagationDir is positive the other way round from yaw
        edits["InflowFile"] = {"PropagationDir": deck.inflow.number("PropagationDir") - condition.yaw_error_deg}
    if condition.azimuth_deg is not None:
        edits["EDFile"] = {"Azimuth": condition.azimuth_deg % 360}
    start = OperatingPoint(steady.wind_speed, 0.0, _feather(turbine), 0.0) if case.start == "idling" else steady
    if event in COMMANDED and (told := _tell(contestant, wiring, event, condition.event_time)):
        return Staging(told[0], start, edits, told[1])
    if event or case.start == "idling":
        try:
            edits["ServoFile"] = _manoeuvre(condition, turbine, steady)
            wiring.check_edits(edits["ServoFile"], condition.time)
        except WindloopError as error:
            raise WindloopError(f"{case.title} cannot be run with {contestant.label}: {error}") from None
    return Staging(wiring, start, edits, _BY_DECK * bool(event))


def _tell(contestant: Contestant, wiring: Wiring, event: str, time: float) -> tuple[Wiring, str] | None:
    """The wiring with the command in the controller's own input, if that has a place for it."""
    told, key = copy(wiring), f"{event}_time"
    if contestant.controller not in ROSCO_NAMES and not contestant.library and key in fields(contestant.load()):
        table = tomllib.loads(wiring.files[CONFIG_NAME].decode())
        table["settings"][key] = time
        told.files = wiring.files | {CONFIG_NAME: tomli_w.dumps(table).encode()}
        return told, f"its setting {key}"
    if rosco.INPUT_NAME not in wiring.files:
        return None
    file = rosco.RoscoInput(rosco.find_input(Deck(wiring.deck)))
    file.text = wiring.files[rosco.INPUT_NAME].decode()
    keys: dict[str, Any] = {"SD_Mode": 1, "SD_EnableTime": 1, "SD_Time": time}
    if event == "start":
        keys = {"SU_Mode": 1, "SU_StartTime": time}
    if not set(keys) <= set(file.names()):  # an earlier ROSCO
        return None
    if event == "stop":
        keys["SD_TimeActivate"] = min(file.numbers("SD_TimeActivate")[0], time)
        if not file.numbers("SD_Mode")[0]:  # its other causes to stop were off, and stay so
            keys |= dict.fromkeys(["SD_EnablePitch", "SD_EnableYawError", "SD_EnableGenSpeed"], 0)
    if event == "start" and not file.numbers("SU_Mode")[0]:
        # Unused, these are as ROSCO ships them, and take 12 minutes. WEIS's take two.
        stages = [20] * len(file.numbers("SU_LoadStages"))
        quick = {"SU_FW_MinDuration": 40, "SU_LoadRampDuration": stages, "SU_LoadHoldDuration": stages}
        keys |= {key: value for key, value in quick.items() if key.lower() not in map(str.lower, contestant.settings)}
    file.update(keys)
    told.files = wiring.files | {rosco.INPUT_NAME: file.text.encode()}
    return told, f"ROSCO's {next(iter(keys))}"


def time_taken(event: str, case: LoadCase, turbine: Turbine, contestant: Contestant) -> float:
    """The seconds from an event until the blades have gone the whole way between fine pitch and feather."""
    travel = _feather(turbine) - turbine.fine_pitch
    fastest = travel / turbine.ratings.limits.max_pitch_rate
    if event == "emergency_stop":
        return fastest
    if event in FAULTS and not isinstance(case.feather_after, str | None):
        return case.feather_after + fastest
    if contestant.controller in ROSCO_NAMES and event in COMMANDED:
        file = rosco.RoscoInput(rosco.find_input(turbine.deck))
        file.upgrade()
        file.update({key: value for key, value in contestant.settings.items() if key.upper()[:3] in ("SD_", "SU_")})
        if event == "stop" and "SD_Stage_N" in file:
            return _rosco_stop(file, turbine.fine_pitch, _feather(turbine))
        if event == "start" and file.mode("SU_Mode"):
            stages = "SU_FW_MinDuration", "SU_LoadRampDuration", "SU_LoadHoldDuration"
            return fastest / _START_RATE + sum(sum(file.numbers(key)) for key in stages)
    # A controller's own stop is given as long as the deck's, which an MPC's does not exceed.
    return fastest / (_START_RATE if event == "start" else _STOP_RATE)


def _rosco_stop(file: rosco.RoscoInput, pitch: float, feather: float) -> float:
    """Each stage has its own rate, and lasts for a time or up to an angle. After the last, the rate limit holds."""
    timed, seconds = file.numbers("SD_Method")[0] == 1, 0.0
    ends = file.numbers("SD_StageTime" if timed else "SD_StagePitch")
    for rate, end in zip(file.numbers("SD_MaxPitchRate"), ends, strict=False):
        if rate <= 0 and not timed:
            raise WindloopError(f"{file.path}: with an SD_MaxPitchRate of {rate:g}, a stop never ends. Raise it.")
        left = max((feather if timed else min(end, feather)) - pitch, 0.0)
        lasts = min(left / rate if rate > 0 else math.inf, end if timed else math.inf)
        seconds, pitch = seconds + lasts, pitch + rate * lasts
    return seconds + (feather - pitch) / file.numbers("PC_MaxRat")[0]


def _manoeuvre(condition: Condition, turbine: Turbine, steady: OperatingPoint) -> dict[str, Any]:
    assert condition.case
    event, at, servodyn = condition.event, condition.event_time, turbine.deck.servodyn
    blades = range(1, turbine.deck.elastodyn.integer("NumBl") + 1)
    feather, delay = _feather(turbine), condition.case.feather_after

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
        if condition.wind.kind != "steady":
            raise WindloopError(
                "it has no setting start_time, and a start by the deck locks the pitch, which suits only a steady "
                "wind. Give it that setting, or use a steady wind."
            )
        speed = _CONNECT * steady.rotor_speed * turbine.drivetrain.ratio / RPM
        held = {f"PitNeut({k})": math.degrees(feather) for k in blades if f"PitNeut({k})" in servodyn}
        held |= {"TPCOn": 2 * condition.time, "GenTiStr": False, "SpdGenOn": round(speed, 2)}
        return held | pitch(blades, at, _START_RATE, steady.pitch)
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
    return protection | (
        pitch([1], at, 1, turbine.fine_pitch) if event == "pitch_runaway" else pitch([1], at, 0, feather)
    )


def _feather(turbine: Turbine) -> float:
    return min(turbine.ratings.limits.max_pitch, math.pi / 2)
