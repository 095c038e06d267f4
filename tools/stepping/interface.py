"""What a learned policy sees and does, scaled to about ±1. The environment and ``Policy`` share it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windloop.bridge import Command, Limits, Measurement, WindloopError
from windloop.bridge.errors import suggest
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.collective import peak_moment

from .correction import parts_named

BOUND = 10.0
"""Observations are clipped to this."""
ACCELERATION = 0.5  # m/s², of the tower's top
_PITCH, _TILT, _TILT_RATE = 0.25, 0.1, 0.02  # rad, rad and rad/s
_MOST_PITCH = math.radians(45)  # of a whole action. No turbine makes power beyond it


class Rated(NamedTuple):
    """A turbine at rated wind, in SI units."""

    wind_speed: float
    rotor_speed: float
    generator_speed: float
    torque: float
    power: float
    root_moment: float
    limits: Limits

    @classmethod
    def of(cls, turbine: Turbine) -> "Rated":
        ratings = turbine.ratings
        # Rounded, so that a policy sees the same on any machine.
        wind, moment = (float(f"{x:.3g}") for x in (turbine.rated_wind_speed, peak_moment(turbine)))
        generator_speed = ratings.speed * turbine.drivetrain.ratio
        return cls(wind, ratings.speed, generator_speed, turbine.rated_torque, ratings.power, moment, ratings.limits)


def _azimuths(m: Measurement, ahead: float = 0.0) -> list[float]:
    first, blades = m.azimuth_from_up + ahead, len(m.pitch)
    return [first + math.tau * k / blades for k in range(blades)]


def _cyclic(m: Measurement, values: Sequence[float], size: float) -> list[float]:
    """The cosine and sine parts of the multi-blade transform."""
    pairs, scale = list(zip(values, _azimuths(m), strict=True)), 2 / len(values) / size
    return [scale * sum([x * wave(azimuth) for x, azimuth in pairs]) for wave in (math.cos, math.sin)]


_OBSERVATIONS: dict[str, Callable[[Measurement, Rated], Sequence[float]]] = {
    "rotor_speed": lambda m, r: [10 * (m.rotor_speed / r.rotor_speed - 1)],
    "generator_speed": lambda m, r: [10 * (m.generator_speed / r.generator_speed - 1)],
    "power": lambda m, r: [m.power / r.power],
    "generator_torque": lambda m, r: [m.generator_torque / r.torque],
    "pitch": lambda m, r: [sum(m.pitch) / len(m.pitch) / _PITCH],
    "cyclic_pitch": lambda m, r: _cyclic(m, m.pitch, _PITCH / 10),
    "root_moment": lambda m, r: [moment / r.root_moment for moment in m.root_moment],
    "cyclic_moment": lambda m, r: _cyclic(m, m.root_moment, r.root_moment / 5),
    "azimuth": lambda m, r: [math.cos(m.azimuth_from_up), math.sin(m.azimuth_from_up)],
    "nacelle_acceleration": lambda m, r: [x / ACCELERATION for x in m.nacelle_acceleration],
    "tilt": lambda m, r: [x / _TILT for x in m.tilt],
    "tilt_rate": lambda m, r: [x / _TILT_RATE for x in m.tilt_rate],
    "hub_wind_speed": lambda m, r: [m.hub_wind_speed / r.wind_speed - 1],
}
_LAST_ACTION = "last_action"


def _users(observation: Callable[[Measurement], Any], m: Measurement) -> list[float]:
    values = np.ravel(given := observation(m))
    if values.dtype.kind not in "fiub" or np.isnan(values).any():
        name = getattr(observation, "__name__", observation)
        raise WindloopError(f"the observation {name} is {given!r} at t = {m.time:g} s. Return numbers, and no NaN.")
    return list(values.tolist())


@dataclass(frozen=True)
class Interface:
    """A policy's observations, actions and period in seconds. These are arguments of the environment too.

    An observation is a name, or a function of the ``Measurement`` that returns numbers. The actions are "pitch",
    "cyclic_pitch" and "torque". As a ``correction``, an action of 1 adds ``pitch_size_deg`` to the baseline's pitch,
    or ``torque_size`` times rated torque. Otherwise it is the whole of that part of the command.
    """

    observations: Sequence[str | Callable[[Measurement], Any]] = (
        *("generator_speed", "pitch", "generator_torque", "cyclic_moment", "nacelle_acceleration", _LAST_ACTION),
    )
    actions: Sequence[str] = ("pitch", "torque")
    correction: bool = True
    period: float = 0.05
    pitch_size_deg: float = 2.0
    torque_size: float = 0.1

    def __post_init__(self) -> None:
        given = self.observations
        vars(self).update(observations=(given,) if isinstance(given, str) else tuple(given))
        vars(self).update(actions=parts_named(self.actions, "actions"))
        if not (self.observations and self.actions):
            raise WindloopError("a policy needs at least one observation and one action.")
        known = [*_OBSERVATIONS, _LAST_ACTION]
        for name in self.observations:
            if not callable(name) and name not in known:
                raise WindloopError(f"observations: unknown '{name}'. {suggest(str(name), known)}")
        for key in "period", "pitch_size_deg", "torque_size":
            if not (isinstance(value := getattr(self, key), Real) and 0 < float(value) < 1e6):
                raise WindloopError(f"{key} is {value!r}. Give a number above 0.")
            vars(self)[key] = float(value)

    def replaced(self, based: bool) -> tuple[str, ...]:
        """The parts of the command that are the policy's alone."""
        if not based and not {"pitch", "torque"} <= {*self.actions}:
            raise WindloopError("without a baseline, nothing else commands 'pitch' or 'torque'. Make both actions.")
        return () if based and self.correction else tuple(self.actions)


class Scaling:
    """An interface on one turbine, with or without a baseline."""

    def __init__(self, interface: Interface, turbine: Turbine, based: bool) -> None:
        self.interface, self.replaced, self.rated = interface, interface.replaced(based), Rated.of(turbine)
        limits, size = self.rated.limits, math.radians(interface.pitch_size_deg)
        torque = interface.torque_size * self.rated.torque
        spans = {"pitch": [(-size, size)], "cyclic_pitch": [(-size, size)] * 2, "torque": [(-torque, torque)]}
        if self.replaced:
            spans["pitch"] = [(limits.min_pitch, min(limits.max_pitch, _MOST_PITCH))]
            spans["torque"] = [(limits.min_torque, limits.max_torque)]
        self._spans = [
            (name, (low + high) / 2, (high - low) / 2) for name in interface.actions for low, high in spans[name]
        ]
        self.reset()

    def reset(self) -> None:
        self.last_action = [0.0] * len(self._spans)

    def observe(self, m: Measurement) -> NDArray[np.float32]:
        values: list[float] = []
        for name in self.interface.observations:
            if not isinstance(name, str):
                values += _users(name, m)
            else:
                values += self.last_action if name == _LAST_ACTION else _OBSERVATIONS[name](m, self.rated)
        return np.array([min(max(x, -BOUND), BOUND) for x in values], np.float32)

    def command(self, action: Any, m: Measurement, period: float) -> Command:
        """A cyclic pitch is aimed at where each blade will be when the ramp to it ends."""
        self.last_action = self._checked(action)
        parts: dict[str, list[float]] = {}
        for x, (name, middle, size) in zip(self.last_action, self._spans, strict=True):
            parts.setdefault(name, []).append(middle + size * x)
        (pitch,), (torque,) = parts.get("pitch", [0.0]), parts.get("torque", [0.0])
        if "cyclic_pitch" not in parts:
            return Command(pitch, torque)
        cos, sin = parts["cyclic_pitch"]
        azimuths = _azimuths(m, m.rotor_speed * period)
        return Command([pitch + cos * math.cos(azimuth) + sin * math.sin(azimuth) for azimuth in azimuths], torque)

    def _checked(self, action: Any) -> list[float]:
        wanted = f"Give {len(self._spans)} from -1 to 1, for {' and '.join(self.interface.actions)}."
        try:
            values = np.array(action, float, ndmin=1)
        except (TypeError, ValueError):
            raise WindloopError(f"the action is {action!r}, and not numbers. {wanted}") from None
        if values.shape != (len(self._spans),):
            raise WindloopError(f"the action has the shape {np.shape(action)}. {wanted}")
        if not math.isfinite(sum(numbers := values.tolist())):
            raise WindloopError(f"the action is {action}. An action cannot be NaN or infinite.")
        return [min(max(x, -1.0), 1.0) for x in numbers]
