"""The NREL 5-MW baseline: a torque-speed curve and a gain-scheduled PI on pitch.

The constants are from Jonkman et al., NREL/TP-500-38060, section 7. Speeds and torques are the generator's.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from windloop.bridge import Case, Command, Controller, Measurement, WindloopError
from windloop.bridge.controller import Snapshot
from windloop.bridge.limits import clip
from windloop.openfast_cases.deck import Deck

from .state import State
from .systems.linear import LinearModel
from .turbine import Turbine
from .turbine.ratings import is_nrel5mw

FILTER_CORNER = 1.570796  # rad/s
CUT_IN_SPEED = 70.16224  # rad/s
REGION_2_SPEED = 91.21091
RATED_SPEED = 121.6805  # 99 % of the reference, where region 3 begins
REFERENCE_SPEED = 122.9096
REGION_2_GAIN = 2.332287  # N·m·s²
RATED_POWER = 5296610.0  # W, mechanical
SLIP = 0.10
REGION_3_PITCH = math.radians(1)
MAX_TORQUE, MAX_TORQUE_RATE = 47402.91, 15000.0
KP, KI = 0.01882681, 0.008068634  # at zero pitch
GAIN_HALVING_PITCH = 0.1099965  # rad
MAX_PITCH, MAX_PITCH_RATE = math.pi / 2, math.radians(8)

_SYNCHRONOUS_SPEED = RATED_SPEED / (1 + SLIP)
_SLOPE = RATED_POWER / RATED_SPEED / (RATED_SPEED - _SYNCHRONOUS_SPEED)


def torque_law(speed: float, pitch: float) -> float:
    if speed >= RATED_SPEED or pitch >= REGION_3_PITCH:
        return min(RATED_POWER / max(speed, 1.0), MAX_TORQUE)
    if speed < REGION_2_SPEED:
        return REGION_2_GAIN * REGION_2_SPEED**2 * max(speed - CUT_IN_SPEED, 0) / (REGION_2_SPEED - CUT_IN_SPEED)
    return max(REGION_2_GAIN * speed**2, _SLOPE * (speed - _SYNCHRONOUS_SPEED))


@dataclass(slots=True)
class PIState(State):
    dt: float = 0.0
    speed: float = 0.0
    integral: float = 0.0
    pitch: float = 0.0
    torque: float = 0.0

    def snapshot(self) -> Snapshot:
        return Snapshot({}, self.arrays(), {})


class BaselinePI(Controller):
    """NREL's baseline. It limits the pitch rate against its last command, where NREL's Fortran uses the
    measured angle: behind an actuator lag, that version is slow and unstable."""

    _in_snapshot = "_pi"

    @classmethod
    def check_case(cls, case: Case) -> None:
        if case.deck and not is_nrel5mw(Deck(case.deck)):
            raise WindloopError(f"{case.deck}: pi's constants are the NREL 5-MW's. Use another controller.")

    def state(self) -> PIState:
        """All that changes from one update to the next, once it has started."""
        return self._pi

    def start(self, m: Measurement) -> None:
        self.check_case(self.case)
        speed, pitch = m.generator_speed, m.pitch[0]
        integral = pitch / (_gain_factor(pitch) * KI)
        self._pi = PIState(self.period or m.dt, speed, integral, pitch, torque_law(speed, pitch))

    def step(self, m: Measurement) -> Command:
        s, dt = self._pi, self._pi.dt
        s.speed += (1 - math.exp(-dt * FILTER_CORNER)) * (m.generator_speed - s.speed)
        s.torque = clip(torque_law(s.speed, s.pitch), 0.0, MAX_TORQUE, s.torque, MAX_TORQUE_RATE * dt)

        error, factor = s.speed - REFERENCE_SPEED, _gain_factor(s.pitch)
        s.integral = min(max(s.integral + error * dt, 0.0), MAX_PITCH / (factor * KI))
        s.pitch = clip(factor * (KP * error + KI * s.integral), 0.0, MAX_PITCH, s.pitch, MAX_PITCH_RATE * dt)
        return Command(s.pitch, s.torque)

    def feedback(self, turbine: Turbine, wind: float) -> LinearModel:
        """``step`` for small changes in this steady wind, from the generator's speed to the commands.

        Below rated wind the pitch rests on its bound, and is no output.
        """
        dt, pitch = self.period or turbine.deck.controller_step, turbine.operating_point(wind).pitch
        speed = REFERENCE_SPEED
        if not (pitching := wind > turbine.rated_wind_speed):
            shaft, speeds, pitch = turbine.drivetrain, np.linspace(REFERENCE_SPEED, CUT_IN_SPEED, 500), 0.0
            driving = turbine.rotor.tables.torque(wind, speeds / shaft.ratio, pitch) / shaft.torque_gain
            speed = float(speeds[np.argmax([*(driving > [torque_law(x, pitch) for x in speeds])[:-1], True])])
        slope = (torque_law(speed + 1e-4, pitch) - torque_law(speed - 1e-4, pitch)) / 2e-4

        # Each row is a signal, as a combination of the three states and the measured speed.
        filtered, integral, last, measured = np.eye(4)
        filtered = filtered + (1 - math.exp(-dt * FILTER_CORNER)) * (measured - filtered)
        integral = integral + dt * filtered
        # The gain factor follows the last command, and scales the steady integral too.
        command = _gain_factor(pitch) * (KP * filtered + KI * integral) - pitch / (GAIN_HALVING_PITCH + pitch) * last
        a, b = np.hsplit(np.array([filtered, integral, command]), [3])
        c, d = np.hsplit(np.array([command, slope * filtered]), [3])
        names = ["filtered_speed", "integral", "pitch_command"], ["generator_speed"], ["pitch_command", "torque"]
        model = LinearModel(a, b, c, d, *names, u0=np.array([speed]), y0=np.array([pitch, torque_law(speed, pitch)]))
        model = replace(model, dt=dt)
        return model if pitching else model.select(states=["filtered_speed"], outputs=["torque"])

    def _resume(self, saved: Snapshot) -> None:
        self._pi = PIState()
        self._pi.load(saved.arrays)


def _gain_factor(pitch: float) -> float:
    return 1 / (1 + max(pitch, 0.0) / GAIN_HALVING_PITCH)
