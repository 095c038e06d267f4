"""ROSCO 2.10 above rated wind as a linear feedback, so that it can be tuned by the same means as an MPC.

It has the speed loop, constant power, the tower damper, floating feedback and 1P individual pitch, with their filters.
It lacks 2P individual pitch. For the nacelle's pitching it takes the platform's.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import cont2discrete, tf2ss

from windloop.controllers.models import LinearModel, blocks, connect
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine

from .plant import COMMANDS

_Filter = tuple[list[float], list[float]]  # numerator and denominator, in falling powers of s
_1P_DAMPING = 0.7  # ROSCO's own, of the band-pass on each blade's moment


def rosco_feedback(keys: Mapping[str, Any], turbine: Turbine, wind: float) -> LinearModel:
    """From the sensors to the commands, for the keys of its input file."""
    point, dt = turbine.operating_point(wind), turbine.deck.controller_step

    def row(key: str) -> Array:
        return np.atleast_1d(np.asarray(keys.get(key, 0), float))  # an older input leaves out unused lists

    def notches(signal: str) -> list[_Filter]:
        places = row(f"F_{signal}Notch_Ind")[: int(keys.get(f"F_{signal}Notch_N", 0))].astype(int) - 1
        each = zip(*(row(f"F_Notch{key}")[places] for key in ("Freqs", "BetaNum", "BetaDen")), strict=True)
        return [([1, 2 * top * w, w**2], [1, 2 * bottom * w, w**2]) for w, top, bottom in each]

    corner, damping = keys["F_LPFCornerFreq"], keys["F_LPFDamping"] if keys["F_LPFType"] == 2 else None
    kp, ki = (-float(np.interp(point.pitch, row("PC_GS_angles"), row(key))) for key in ("PC_GS_KP", "PC_GS_KI"))
    parts = [
        _chain("speed_filter", "generator_speed", "speed", _low_pass(corner, damping), *notches("GenSpd")),
        _chain("speed_loop", "speed", "pitch_command", ([kp, ki], [1, 0])),
    ]
    if keys["VS_ConstPower"]:
        droop = point.torque / (point.rotor_speed * turbine.drivetrain.ratio)
        parts.append(blocks.weighted_sum("torque", {"speed": -droop}))
    # Each of these two is a high-pass filter and then an integrator.
    if keys["TD_Mode"] and keys["FA_KI"]:
        damper = [keys["FA_KI"]], [1, keys["FA_HPFCornerFreq"]]
        parts.append(_chain("tower_damper", "tower_fa_acceleration", "pitch_command", damper))
    if keys["Fl_Mode"] and (gain := -float(np.interp(wind, row("Fl_U"), row("Fl_Kp")))):
        tilting = keys["Fl_Mode"] == 2
        sensor, velocity = ("platform_pitch_rate", [gain, 0]) if tilting else ("tower_fa_acceleration", [gain])
        filters = (velocity, [1, keys["F_FlHighPassFreq"]]), _low_pass(*row("F_FlCornerFreq")), *notches("TwrTop")
        if turbine.floats or not tilting:
            parts.append(_chain("floating", sensor, "pitch_command", *filters))
    if keys["IPC_ControlMode"]:
        gains = (float(row(key)[0]) for key in ("IPC_KP", "IPC_KI", "IPC_aziOffset", "IPC_CornerFreqAct"))
        parts += _individual_pitch(point.rotor_speed, *gains)
    whole = connect(*parts)
    whole = whole.select(outputs=[name for name in COMMANDS if name in whole.outputs])
    a, b, c, d, _ = cont2discrete((whole.a, whole.b, whole.c, whole.d), dt, "bilinear")
    return replace(whole, a=a, b=b, c=c, d=d, dt=dt)


def _low_pass(corner: float, damping: float | None = None) -> _Filter:
    return ([corner], [1, corner]) if damping is None else ([corner**2], [1, 2 * damping * corner, corner**2])


def _matrices(*filters: _Filter) -> tuple[Array, Array, Array, Array]:
    top: Array = np.ones(1)
    bottom = top
    for numerator, denominator in filters:
        top, bottom = np.polymul(top, numerator), np.polymul(bottom, denominator)
    a, b, c, d = tf2ss(top / abs(top).max(), bottom)  # it would take small coefficients for zeros
    return a, b, abs(top).max() * c, abs(top).max() * d


def _chain(name: str, source: str, output: str, *filters: _Filter) -> LinearModel:
    a, b, c, d = _matrices(*filters)
    return LinearModel(a, b, c, d, [f"{name}_{i + 1}" for i in range(len(a))], [source], [output])


def _individual_pitch(speed: float, kp: float, ki: float, offset: float, corner: float) -> list[LinearModel]:
    if not (kp or ki):
        return []
    # Its numerator takes the difference over one step where the bilinear rule has two, which halves the gain.
    band = _matrices(([speed / 2, 0], [_1P_DAMPING, speed, _1P_DAMPING * speed**2]))
    moments = blocks.cyclic_actuator(band, ["moment_cos", "moment_sin"], speed)
    parts = [replace(moments, inputs=["root_moment_cos", "root_moment_sin"])]
    law: _Filter = ([kp, ki], [1, 0]) if ki else ([kp], [1])
    cos, sin, turned = math.cos(offset), math.sin(offset), "turned_{}_command" if corner > 0 else "pitch_{}_command"
    for part, other, sign in ("cos", "sin", 1), ("sin", "cos", -1):
        parts.append(_chain(f"individual_{part}", f"moment_{part}", f"axis_{part}", law))
        parts.append(blocks.weighted_sum(turned.format(part), {f"axis_{part}": cos, f"axis_{other}": sign * sin}))
    if corner > 0:
        lag = blocks.cyclic_actuator(_matrices(_low_pass(corner)), ["turned_cos", "turned_sin"], speed)
        parts.append(replace(lag, outputs=["pitch_cos_command", "pitch_sin_command"]))
    return parts
