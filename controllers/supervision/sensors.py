"""Finding readings that cannot be true: not a number, out of range, or frozen."""

import math
from array import array
from dataclasses import dataclass

from windloop.bridge import Measurement
from windloop.bridge.swap import RECORDS
from windloop.controllers.state import State
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.collective import peak_moment

_FROZEN_TIME = 0.5  # s
_RESOLUTION = 1e-6  # of a signal's range; a signal that settles passes below this before float32 holds it still
_DOUBT, _CONTRADICTION = 0.05, 0.25  # shares of rated speed between two readings; the shaft's twist gives less


@dataclass(slots=True, eq=False)
class ChannelState(State):
    last: float = math.nan
    lively: float = 0.0
    still: int = 0
    bad: str = ""


@dataclass(slots=True)
class SensorsState(State):
    channels: dict[str, ChannelState]
    azimuth: float = 0.0
    speed: float = math.nan
    turning: float = math.nan


class SensorCheck:
    """Passes on a measurement with each bad reading replaced: by a stand-in where there is one, or else by NaN.

    Frozen means that a signal holds exactly still, though it was moving or another signal says that it should move.
    One that never moved, as the acceleration of a rigid tower, is otherwise believed. One that recovers is used again.
    """

    def __init__(self, turbine: Turbine, dt: float) -> None:
        self._ratio, self._rated, self._dt = turbine.drivetrain.ratio, turbine.ratings.speed, dt
        largest = {
            "rotor_speed": 5 * self._rated,
            "generator_speed": 5 * self._rated * self._ratio,
            "azimuth": 1e3,
            "root_moment": 20 * peak_moment(turbine),
            "tower_fore_aft_acceleration": 100.0,
            "tower_side_side_acceleration": 100.0,
            "pitch": math.tau,
            **({"tilt": 1.0, "tilt_rate": 1.0, "hull_acceleration": 100.0} if turbine.floats else {}),
        }
        self.state = SensorsState({})
        self._channels = []  # each signal's name, place in the swap array, largest value and state
        for name, size in largest.items():
            for k, number in enumerate(RECORDS[name].numbers[: turbine.rotor.blades], 1):
                self.state.channels[f"{name}_{k}"] = channel = ChannelState()
                self._channels.append((name, number - 1, size, channel))
        _, self._places, _, self._turners = zip(*self._channels[:3], strict=True)
        self._patience = math.ceil(_FROZEN_TIME / dt)
        self.faults: list[str] = []
        """What went wrong in the last measurement, and was still right in the one before."""

    def screen(self, m: Measurement) -> Measurement:
        s = self.state
        swap, patience, any_bad = m._swap, self._patience, False
        (rotor, generator, azimuth), (at_rotor, at_generator, at_azimuth) = self._turners, self._places
        self.faults, outlier = [], None
        by_rotor, by_generator = swap[at_rotor], swap[at_generator] / self._ratio
        turned = swap[at_azimuth] - azimuth.last
        s.turning = math.remainder(turned, math.tau) / self._dt if 0 < abs(turned) < math.inf else math.nan
        if abs(by_rotor - by_generator) > _CONTRADICTION * self._rated:
            expected = s.speed if s.speed == s.speed else s.turning
            if expected == expected:
                outlier = rotor if abs(by_rotor - expected) > abs(by_generator - expected) else generator
        for name, at, largest, channel in self._channels:
            value, bad = swap[at], ""
            if not abs(value) <= largest or channel is outlier:
                bad = "invalid"
            elif value != channel.last:
                channel.lively += 0.1 * ((abs(value - channel.last) > _RESOLUTION * abs(value)) - channel.lively)
                channel.last, channel.still = value, 0
            else:
                channel.still += 1
                # Pitch may well rest; the supervisor compares it with its command.
                if channel.still >= patience and name != "pitch" and self._is_frozen(channel):
                    bad = "frozen"
            if bad:
                any_bad = True
                if not channel.bad and f"{bad} {name}" not in self.faults:
                    self.faults.append(f"{bad} {name}")
            channel.bad = bad
        if not any_bad:
            s.azimuth, s.speed = azimuth.last, by_rotor
            return m

        swap = array("f", swap)
        for name, at, _, channel in self._channels:
            if channel.bad or (azimuth.bad and name == "root_moment"):  # no use without their direction
                swap[at] = math.nan
        if rotor.bad:
            swap[at_rotor] = swap[at_generator] / self._ratio
        if generator.bad:
            swap[at_generator] = swap[at_rotor] * self._ratio
        if azimuth.bad:
            turned = swap[at_rotor] * self._dt
            swap[at_azimuth] = (s.azimuth + (turned if math.isfinite(turned) else 0.0)) % math.tau
        s.azimuth, s.speed = swap[at_azimuth], swap[at_rotor]
        return Measurement(swap, m.time, m.dt, m._frames)

    def _is_frozen(self, channel: ChannelState) -> bool:
        rotor, generator, azimuth = self._turners
        speeds, doubt = {rotor: rotor.last, generator: generator.last / self._ratio}, _DOUBT * self._rated
        if channel in speeds:
            other = generator if channel is rotor else rotor
            witness = speeds[other] if other.still < channel.still and not other.bad else self.state.turning
            if abs(speeds[channel] - witness) > doubt or (channel.bad == "frozen" and witness == witness):
                return True
        if max(map(abs, speeds.values())) < 0.01 * self._rated:  # on a parked turbine, everything may rest
            return False
        return channel.lively > 0.5 or (channel is azimuth and rotor.lively > 0.5)
