"""Active wake control: slow, periodic pitching, which makes the wake mix and recover sooner."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from windloop.bridge import Measurement
from windloop.bridge.ranges import Range
from windloop.controllers.design import REFERENCE, Conditions, Demand, Estimate, Feature, Setup, Status, Terms
from windloop.controllers.models import blocks
from windloop.controllers.state import State
from windloop.controllers.systems.arrays import Array

Amplitude = Annotated[float, Field(ge=0, le=10), Range(0, 5, "deg", tuned=False)]
Strouhal = Annotated[float, Field(gt=0, le=2), Range(0.15, 0.5, tuned=False)]
_COS, _SIN = "pitch_cos_command", "pitch_sin_command"
_WIND_LAG, _FADE_TIME, _PREVIEW_TIME = 30.0, 10.0, 3.0  # s
_CALM = 3.0  # m/s


@dataclass(slots=True)
class MixingState(State):
    phase: float = 0.0
    frequency: float = 0.0
    """In rad/s: 2π·St·U / D, for the mean of the estimated wind."""
    level: float = 0.0
    """From 0 to 1 as it fades in."""
    along: float = 0.0
    across: float = 0.0
    """What the helix adds to its reference, in phase and in quadrature, as shares of the amplitude."""

    def advance(self, status: Status, per_wind: float, dt: float) -> None:
        if status.running:
            share = dt / (_WIND_LAG + dt) if self.level == 1 else dt / (1 + dt)  # it soon forgets the first estimates
            self.frequency += share * (per_wind * max(status.wind_speed, _CALM) - self.frequency)
        self.level = min(self.level + dt / _FADE_TIME, 1.0) if status.running else 0.0
        self.phase = math.remainder(self.phase + self.frequency * dt, math.tau)


class Helix(Feature):
    """Blade k is pitched by A·cos(ψ_k + ω·t), which turns the rotor's moment round once in 2π / ω.

    That is the reference of cyclic pitch, and its own load and travel are taken out of their costs, so the MPC goes on
    cutting the rest. What that or the model's error takes from the amplitude is integrated back into the reference.
    """

    switch: ClassVar[str] = "helix_deg"
    moves_min_pitch = True

    helix_deg: Amplitude = 0.0
    """The amplitude of each blade's pitch in the helix."""
    helix_strouhal: Strouhal = 0.25
    """Its frequency, times the rotor's diameter, over the wind speed."""
    helix_clockwise: bool = False
    """Whether it turns with the rotor. The blades then pitch at less than 1P, and not at more."""

    def start(self, setup: Setup) -> None:
        self._dt, self._state, self._amplitude = setup.dt, MixingState(), math.radians(self.helix_deg)
        self._per_wind = math.pi * self.helix_strouhal / setup.turbine.rotor.radius
        self._way, self._turning = -1.0 if self.helix_clockwise else 1.0, float(not setup.fixed_frame)
        self._ahead = setup.dt * np.arange(1, max(round(_PREVIEW_TIME / setup.dt), 1) + 1)
        lifted = setup.limits.min_pitch + self._amplitude
        self._least_pitch = lifted if lifted > setup.turbine.fine_pitch else -math.inf

    def design(self, at: Conditions) -> Terms:
        terms = Terms(references=[_COS, _SIN], preview=len(self._ahead), needs=[_COS, _SIN])
        if at.linear:
            pitching = at.rotor_speed + self._way * self._per_wind * at.wind_speed
            load = at.plant.select(inputs=["pitch"], outputs=["root_moment"]).frequency_response(pitching).item()
            for name, gain in ("blade_load", load), ("travel", 1j * pitching):
                terms.blocks += [
                    blocks.weighted_sum(f"{name}_cos", {_COS + REFERENCE: -gain.real, _SIN + REFERENCE: -gain.imag}),
                    blocks.weighted_sum(f"{name}_sin", {_SIN + REFERENCE: -gain.real, _COS + REFERENCE: gain.imag}),
                ]
        return terms

    def track(self, m: Measurement, estimate: Estimate) -> dict[str, Array]:
        s, size = self._state, self._state.level * self._amplitude
        angle = -self._way * s.phase - self._turning * m.azimuth_from_up
        rate = -self._way * s.frequency - self._turning * m.rotor_speed
        if not math.isfinite(angle + rate):  # without the azimuth there is no helix to make
            angle, rate, size = 0.0, 0.0, 0.0
        elif s.level == 1:
            cos, sin = estimate.values(_COS, _SIN)
            share = self._dt * s.frequency / math.tau
            along = (cos * math.cos(angle) + sin * math.sin(angle)) / size
            across = (sin * math.cos(angle) - cos * math.sin(angle)) / size
            s.along = min(max(s.along + share * (1 - along), -1.0), 1.0)
            s.across = min(max(s.across - share * across, -1.0), 1.0)
        length, lead = size * math.hypot(1 + s.along, s.across), math.atan2(s.across, 1 + s.along)
        angles = angle + lead + rate * self._ahead
        return {_COS: length * np.cos(angles), _SIN: length * np.sin(angles)}

    def operate(self, m: Measurement, status: Status) -> Demand:
        self._state.advance(status, self._per_wind, self._dt)
        return Demand(min_pitch=self._least_pitch)


class Pulse(Feature):
    """The minimum pitch swings about its usual value, or as low as the limit lets it. Above rated wind that is idle."""

    switch: ClassVar[str] = "pulse_deg"
    moves_min_pitch = True

    pulse_deg: Amplitude = 0.0
    """The amplitude of collective pitch in the pulse, below rated wind."""
    pulse_strouhal: Strouhal = 0.25
    """Its frequency, times the rotor's diameter, over the wind speed."""

    def start(self, setup: Setup) -> None:
        self._dt, self._state, self._amplitude = setup.dt, MixingState(), math.radians(self.pulse_deg)
        self._per_wind = math.pi * self.pulse_strouhal / setup.turbine.rotor.radius
        self._fine_pitch = setup.turbine.fine_pitch
        self._lift = max(setup.limits.min_pitch + self._amplitude - self._fine_pitch, 0.0)

    def operate(self, m: Measurement, status: Status) -> Demand:
        s = self._state
        s.advance(status, self._per_wind, self._dt)
        return Demand(min_pitch=self._fine_pitch + s.level * (self._lift + self._amplitude * math.sin(s.phase)))
