"""Stability margins from the sensitivity S = (I + L)⁻¹ at the actuators, be it computed or measured.

With one loop broken and the others closed, that loop's gain is L = 1/S − 1, for its diagonal entry S. So |L| = 1
where Re S = ½, and L is real where S is. S has no pole at an integrator, which makes it the one to interpolate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from windloop.controllers.systems.arrays import Array

_WIDEST_GAIN = 1e3  # beyond this factor, a crossing is round-off about S = 0 or S = 1
_SCALING_TOLERANCE = 1e-3


@dataclass(frozen=True)
class LoopMargins:
    """Of one loop, with the others closed. A margin that nothing limits is infinite."""

    sensitivity_peak: float
    """The largest |S|."""
    sensitivity_peak_hz: float
    disk_margin: float
    """The balanced disk's α = 1 / max |S − ½|."""
    gain_margin: float
    """The factor by which the gain may rise or fall, whichever is less."""
    phase_margin_deg: float
    delay_margin_s: float


UNSTABLE = LoopMargins(math.inf, math.nan, 0.0, 1.0, 0.0, 0.0)


def loop_margins(frequency: Array, s: Array) -> LoopMargins:
    """Of a stable loop whose sensitivity is ``s`` at these rising frequencies, in rad/s."""
    crossovers, at_crossover = _where_zero(s.real - 0.5, frequency, s)
    lag = np.angle(1 - 1 / at_crossover)  # what is left until L = −1
    real = _where_zero(s.imag, frequency, s)[1].real
    real = real[abs(real - 0.5) > 0.5]  # where L is negative
    factors = np.maximum(real / (real - 1), (real - 1) / real)
    return LoopMargins(
        sensitivity_peak=float(abs(s).max()),
        sensitivity_peak_hz=float(frequency[abs(s).argmax()] / math.tau),
        disk_margin=float(1 / abs(s - 0.5).max()),
        gain_margin=float(factors[factors < _WIDEST_GAIN].min(initial=math.inf)),
        phase_margin_deg=math.degrees(abs(lag).min(initial=math.inf)),
        delay_margin_s=float((lag % math.tau / crossovers).min(initial=math.inf)),
    )


def delay_clearance(frequency: Array, s: Array, delay: float) -> float:
    """The least distance of the loop's gain from −1, under any further delay up to ``delay`` seconds."""
    gain = 1 / s - 1
    swept = np.angle(-gain) % math.tau <= frequency * delay
    ends = np.minimum(abs(1 + gain), abs(1 + gain * np.exp(-1j * frequency * delay)))
    return float(np.where(swept, abs(abs(gain) - 1), ends).min())


def multiloop_disk_margin(s: Array) -> float:
    """For independent changes in all loops at once: 1 / max μ(S − I/2), with ``s`` indexed [frequency, loop, loop].

    μ is taken as its upper bound, the least norm over diagonal scalings, so the margin errs on the safe side.
    """
    m = s - np.eye(s.shape[-1]) / 2
    for _ in range(10):  # Osborne's balancing comes close to the best scaling, at every frequency at once
        for i in range(m.shape[-1]):
            others = np.arange(m.shape[-1]) != i
            row, column = (np.linalg.norm(part, axis=1) + 1e-12 for part in (m[:, i, others], m[:, others, i]))
            m[:, i] *= np.sqrt(column / row)[:, None]
            m[:, :, i] *= np.sqrt(row / column)[:, None]

    def norm(scales: Array, matrix: Array) -> float:
        return float(np.linalg.norm(matrix * np.exp(scales[:, None] - scales), 2))

    bounds, peak = np.linalg.norm(m, 2, axis=(1, 2)), 0.0
    for k in np.argsort(-bounds):
        if bounds[k] <= peak * (1 + _SCALING_TOLERANCE):
            return float(1 / max(peak, bounds[k]))
        peak = max(peak, minimize(norm, np.zeros(m.shape[-1]), (m[k],), tol=_SCALING_TOLERANCE).fun)
    return float(1 / peak)


def _where_zero(values: Array, *signals: Array) -> list[Array]:
    """The signals wherever ``values`` is zero or passes it, by linear interpolation."""
    before = np.flatnonzero(values[:-1] * values[1:] < 0)
    places = np.append(before + values[before] / (values[before] - values[before + 1]), np.flatnonzero(values == 0))
    return [np.interp(places, np.arange(len(values)), signal) for signal in signals]
