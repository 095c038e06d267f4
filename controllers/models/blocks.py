"""Small linear models to ``connect`` round a plant: integrators, filters and random disturbances.

A disturbance is driven by white noise of unit intensity, through an input whose name ends in ``_noise``.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel

from .multiblade import cyclic_system

__all__ = [
    "band_pass",
    "coloured_noise",
    "constant",
    "high_pass",
    "integrator",
    "low_pass",
    "oscillator",
    "random_walk",
    "rotating_noise",
    "weighted_sum",
]

NOISE, PREVIEW = "_noise", "_preview"
_LONGEST_SECTION, _MOST_SECTIONS = 0.125, 4  # s, at which a section's phase is right within a degree up to 2 Hz


class SymbolicBlock(NamedTuple):
    """A block whose sizes are CasADi symbols, for a nonlinear model. Its matrices are lists of rows."""

    a: Any
    b: Any
    c: Any
    d: Any
    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Sequence[str]


Block = LinearModel | SymbolicBlock


def _block(
    matrices: tuple[Any, ...], states: list[str], inputs: list[str], output: str, x0: float = 0, y0: float = 0
) -> LinearModel:
    a, b, c, d = matrices
    if any(hasattr(entry, "is_symbolic") for matrix in matrices for row in matrix for entry in row):
        return SymbolicBlock(a, b, c, d, states, inputs, [output])  # type: ignore[return-value]
    return LinearModel(a, b, c, d, states, inputs, [output], x0=np.full(len(states), x0), y0=np.array([y0]))


def integrator(name: str, rate: str, start: float = 0.0) -> LinearModel:
    """``name`` is the integral of the signal ``rate``, from the operating point ``start``.

    Examples:
        >>> block = integrator("yaw", "yaw_rate")
    """
    return _block(([[0]], [[1]], [[1]], [[0]]), [name], [rate], name, start, start)


def constant(name: str, start: float = 0.0) -> LinearModel:
    """A state that the controller sets, and that the prediction holds.

    Examples:
        >>> block = constant("power_target", 5e6)
    """
    return _block(([[0]], [], [[1]], []), [name], [], name, start, start)


def weighted_sum(name: str, terms: Mapping[str, float], level: float = 0.0) -> LinearModel:
    """``name`` is the sum of the signals in ``terms``, each times its gain. ``level`` is its operating point.

    Examples:
        >>> block = weighted_sum("power", {"torque": 122.9, "generator_speed": 43094.0})
    """
    return _block(([], [], [], [list(terms.values())]), [], list(terms), name, 0, level)


def high_pass(name: str, source: str, corner: float, level: float = 0.0) -> LinearModel:
    """The filter s / (s + ``corner``), with ``corner`` in rad/s. ``level`` is the source's operating point.

    Examples:
        >>> block = high_pass("deflection_change", "tower_fa", 0.15)
    """
    return _block(([[-corner]], [[corner]], [[-1]], [[1]]), [f"{name}_mean"], [source], name, level)


def low_pass(name: str, source: str, time_constant: float) -> LinearModel:
    """The filter 1 / (1 + ``time_constant``·s), with the time constant in seconds.

    Examples:
        >>> block = low_pass("mean_speed", "rotor_speed", 2.0)
    """
    return _block(([[-1 / time_constant]], [[1 / time_constant]], [[1]], [[0]]), [name], [source], name)


def band_pass(name: str, source: str, frequency: float, damping: float) -> LinearModel:
    """A second-order band-pass filter with a gain of 1 at ``frequency``, in rad/s. ``damping`` is a ratio.

    Examples:
        >>> block = band_pass("pitch_at_3p", "pitch_rate", 3.8, 0.1)
    """
    return _resonator(name, source, name, 2 * damping * frequency, frequency, damping)


def random_walk(name: str, output: str, drift: float, start: float = 0.0) -> LinearModel:
    """Integrated process noise. Its standard deviation after t seconds is ``drift``·√t, in the output's unit.

    Examples:
        >>> block = random_walk("wind", "wind_speed", 0.5)
    """
    return _block(([[0]], [[drift]], [[1]], [[0]]), [name], [name + NOISE], output, start, start)


def reading(signal: str) -> str:
    return f"{signal}_reading"


def sensor(signal: str, drift: float, delay: float, level: float = 0.0) -> list[LinearModel]:
    """``reading(signal)`` is the signal ``delay`` seconds ago, and a bias that is a random walk.

    ``level`` is the signal's operating point. The delay is a chain of second-order Padé sections, each of T seconds:
    (1 − sT/2 + (sT)²/12) / (1 + sT/2 + (sT)²/12).
    """
    made, source, count = [], signal, min(math.ceil(delay / _LONGEST_SECTION), _MOST_SECTIONS)
    for k in range(1, count + 1):
        name, w, twice_damping = f"{signal}_delay_{k}", math.sqrt(12) * count / delay, math.sqrt(3)
        matrices = [[-twice_damping * w, -w], [w, 0]], [[twice_damping * w], [0]], [[-2, 0]], [[1]]
        section = _block(matrices, [f"{name}_rate", f"{name}_state"], [source], name, 0, level)
        made.append(replace(section, x0=np.array([0, twice_damping * level])))
        source = name
    made.append(weighted_sum(reading(signal), {source: 1}, level))
    return [*made, random_walk(f"{signal}_bias", reading(signal), drift)] if drift else made


def coloured_noise(name: str, output: str, sigma: float, time_constant: float) -> LinearModel:
    """First-order noise, with the standard deviation ``sigma`` in the output's unit and a time constant in s.

    Examples:
        >>> block = coloured_noise("gust", "wind_speed", 0.2, 3.0)
    """
    gain = sigma * math.sqrt(2 / time_constant)
    return _block(([[-1 / time_constant]], [[gain]], [[1]], [[0]]), [name], [name + NOISE], output)


def oscillator(name: str, output: str, sigma: float, frequency: float, damping: float) -> LinearModel:
    """Narrow-band noise about ``frequency`` in rad/s, with the standard deviation ``sigma`` and a damping ratio.

    Examples:
        >>> block = oscillator("wind_3p", "wind_speed", 0.3, 3.8, 0.1)
    """
    return _resonator(name, name + NOISE, output, 2 * sigma * (damping * frequency) ** 0.5, frequency, damping)


def _resonator(name: str, source: str, output: str, gain: float, frequency: float, damping: float) -> LinearModel:
    a = [[-2 * damping * frequency, -frequency], [frequency, 0]]
    return _block((a, [[gain], [0]], [[1, 0]], [[0]]), [name, f"{name}_quadrature"], [source], output)


def rotating_noise(
    name: str, outputs: Sequence[str], sigma: float, frequency: float, time_constant: float
) -> LinearModel:
    """A (cos, sin) pair of noise that rotates at ``frequency`` in rad/s, with a correlation time in seconds.

    Examples:
        >>> block = rotating_noise("blade_2p", ["pitch_cos", "pitch_sin"], 0.006, 3.8, 2.5)
    """
    a = [[-1 / time_constant, -frequency], [frequency, -1 / time_constant]]
    b, states = sigma * math.sqrt(2 / time_constant) * np.eye(2), [f"{name}_cos", f"{name}_sin"]
    return LinearModel(np.array(a), b, np.eye(2), np.zeros((2, 2)), states, [s + NOISE for s in states], outputs)


def cyclic_actuator(matrices: tuple[Array, Array, Array, Array], names: Sequence[str], speed: float) -> LinearModel:
    """Each blade's actuator, seen from a frame in which the rotor turns at ``speed``."""
    b, c, d = (np.kron(np.eye(2), matrix) for matrix in matrices[1:])
    states = [f"{name}_actuator_{i + 1}" for name in names for i in range(len(matrices[0]))]
    return LinearModel(cyclic_system(matrices[0], speed), b, c, d, states, [f"{n}_command" for n in names], names)


def actuator(matrices: tuple[Array, Array, Array, Array], name: str, start: float = 0.0) -> LinearModel:
    """From ``<name>_command`` to ``name``, at rest at ``start``."""
    a, b, c, d = matrices
    states = [f"{name}_actuator_{i + 1}" for i in range(len(a))]
    x0 = -np.linalg.solve(a, b)[:, 0] * start
    return LinearModel(a, b, c, d, states, [f"{name}_command"], [name], x0=x0, y0=np.array([start]))
