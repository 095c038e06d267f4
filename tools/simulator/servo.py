"""What ServoDyn puts between the library's commands and the turbine: timers, manoeuvres, the ramp and the brake."""

import math

from windloop.controllers.systems.arrays import RPM
from windloop.openfast_cases.deck import Deck

from .plant import Plant, column

_TIMED_BRAKE, _FROM_LIBRARY = 1, 5
_BRAKE_ON, _BRAKE_BY_TORQUE = 1, 16  # record 36
_ROUNDING = 1e-9  # s, so that an event set for a step's time happens in that step


class Servo:
    """After a call of the library has set the plant's input, call ``take``; before each step, ``apply``.

    Neither is needed unless ``acts``, and most decks spare the main loop both.
    """

    def __init__(self, deck: Deck, plant: Plant, duration: float) -> None:
        servodyn, number, self._plant, self._period = deck.servodyn, deck.servodyn.number, plant, deck.controller_step

        def angles(key: str) -> list[float]:
            return [math.radians(number(f"{key}({k})")) for k in (1, 2, 3)]

        self._pitch = self._last_pitch = self._measured_pitch()
        self._torque = self._called = 0.0
        self._ramp, self._pitch_from = servodyn.flag("DLL_Ramp"), number("TPCOn")
        self._neutral = angles("PitNeut") if "PitNeut(1)" in servodyn else self._pitch
        self._manoeuvres = [number(f"TPitManS({k})") for k in (1, 2, 3)]
        self._rates, self._final, self._initial = angles("PitManRat"), angles("BlPitchF"), dict[int, float]()

        timed_start, self._timed_stop = servodyn.flag("GenTiStr"), servodyn.flag("GenTiStp")
        self._start_time = number("TimGenOn") if timed_start else math.inf
        self._start_speed = math.inf if timed_start else number("SpdGenOn") * RPM
        self._stop_time = number("TimGenOf") if self._timed_stop else math.inf
        self._started = self._stopped = False

        self._brake_mode, self._full_brake = servodyn.integer("HSSBrMode"), number("HSSBrTqF")
        self._brake_from = number("THSSBrDp") if self._brake_mode == _TIMED_BRAKE else math.inf
        self._brake_time, self._set_brake = max(number("HSSBrDT"), _ROUNDING), 0.0

        late_start = max(self._pitch_from, self._start_time) > 0
        events = min(*self._manoeuvres, self._stop_time, self._brake_from) <= duration
        self.acts = self._ramp or late_start or events or not self._timed_stop or self._brake_mode == _FROM_LIBRARY

    def take(self, time: float, brake: float, brake_torque: float) -> None:
        inputs = self._plant.input
        self._last_pitch, self._pitch, self._torque, self._called = self._pitch, list(inputs.pitch), inputs.torque, time
        if self._brake_mode == _FROM_LIBRARY:
            self._brake_from = min(self._brake_from, time) if brake == _BRAKE_ON else math.inf
            self._set_brake = abs(brake_torque) if brake == _BRAKE_BY_TORQUE else 0.0

    def apply(self, time: float) -> None:
        plant, now = self._plant, time + _ROUNDING
        share = (time - self._called) / self._period if self._ramp else 1.0
        for k in range(3):
            if now >= self._manoeuvres[k]:
                initial = self._initial.setdefault(k, self._measured_pitch()[k])
                way, travel = self._final[k] - initial, abs(self._rates[k]) * (now - self._manoeuvres[k])
                plant.force_pitch(k, initial + math.copysign(min(travel, abs(way)), way))
            elif now < self._pitch_from:
                plant.force_pitch(k, self._neutral[k])
            else:
                plant.input.pitch[k] = (1 - share) * self._last_pitch[k] + share * self._pitch[k]

        speed = float(plant.output[column("generator_speed")])
        self._started |= now >= self._start_time or speed >= self._start_speed
        if self._started:  # without a time to stop, it stops for good once it gives no power
            self._stopped |= now >= self._stop_time if self._timed_stop else self._torque * speed <= 0
        plant.input.torque = self._torque if self._started and not self._stopped else 0.0
        closed = min(max(time - self._brake_from, 0.0) / self._brake_time, 1.0)
        plant.input.brake = self._set_brake + closed * self._full_brake

    def _measured_pitch(self) -> list[float]:
        return [float(self._plant.output[column("pitch", k)]) for k in range(3)]
