"""The price of pitching: the rolling fatigue of the pitch bearings, and the duty cycle of their actuators."""

import math

import numpy as np

from windloop.controllers.systems.arrays import Array

from .metrics import pitch_travel
from .output import Output
from .rainflow import pool_loads
from .rotors import each_rotor
from .units import factor

LIFE_EXPONENT = 3.0  # of a ball bearing
BEARING_KEY, DUTY_KEY = "pitch_bearing_knm", "pitch_duty_pct"
# BeamDyn's, and ElastoDyn's with and without the pitch. The resultant is the same in any axes.
_ROOT_MOMENTS = "B{blade}RootM{axis}r", "RootM{axis}b{blade}", "RootM{axis}c{blade}"


def bearing_load(time: Array, pitch_deg: Array, moment: Array) -> float:
    """The steady moment that, under pitching at 1 deg/s, does the same rolling damage: (∫ M³ |dθ| / T)^(1/3).

    This is the equivalent load of NREL's design guideline DG03 (Harris, Rumbarger and Butterfield, 2009), from the
    resultant root ``moment`` alone and referred to a fixed travel. It is in the unit of ``moment``.

    Examples:
        >>> round(bearing_load(np.array([0.0, 1.0]), np.array([0.0, 8.0]), np.array([500.0, 500.0])))
        1000
    """
    damage = abs(moment) ** LIFE_EXPONENT
    rolled = (damage[1:] + damage[:-1]) / 2 @ abs(np.diff(pitch_deg))
    return float((rolled / (time[-1] - time[0])) ** (1 / LIFE_EXPONENT))


def bearing_loads(output: Output) -> list[float]:
    """In kN·m, of each blade of one rotor whose pitch and two root moments the output has."""
    loads = []
    for blade, pitch in _pitches(output).items():
        pairs = ([name.format(blade=blade, axis=axis) for axis in "xy"] for name in _ROOT_MOMENTS)
        if pair := next((pair for pair in pairs if all(name in output for name in pair)), None):
            x, y = (_in_unit(output, name, "kN-m") for name in pair)
            loads.append(bearing_load(output.time, pitch, np.hypot(x, y)))
    return loads


def duty_cycles(output: Output, rate_limit_deg: float) -> list[float]:
    """Each blade's mean absolute pitch rate, in per cent of the limit. There is none without a limit."""
    if rate_limit_deg == math.inf:
        return []
    return [100 * pitch_travel(output.time, pitch) / rate_limit_deg for pitch in _pitches(output).values()]


def pitch_figures(output: Output, rate_limit_deg: float) -> dict[str, float]:
    """Those of the two that a file can give, over all its rotors and blades."""
    rotors, figures = each_rotor(output), {}
    if loads := [load for rotor in rotors for load in bearing_loads(rotor)]:
        figures[BEARING_KEY] = pool_loads(loads, LIFE_EXPONENT)
    if duties := [duty for rotor in rotors for duty in duty_cycles(rotor, rate_limit_deg)]:
        figures[DUTY_KEY] = float(np.mean(duties))
    return figures


def _pitches(output: Output) -> dict[str, Array]:
    return {blade: _in_unit(output, name, "deg") for blade in "123" if (name := f"BldPitch{blade}") in output}


def _in_unit(output: Output, name: str, unit: str) -> Array:
    """A channel without a unit is taken to be in OpenFAST's."""
    return output[name] * (factor(output.unit(name), unit) or 1.0)
