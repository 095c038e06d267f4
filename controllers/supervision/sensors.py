"""Finding readings that cannot be true: not a number, out of range, or frozen."""

import math
from array import array

from windloop.bridge import Measurement
from windloop.bridge.swap import RECORDS
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.collective import peak_moment

_FROZEN_TIME = 0.5  # s
_RESOLUTION = 1e-6  # of a signal's range; a signal that settles passes below this before float32 holds it still
_DOUBT, _CONTRADICTION = 0.05, 0.25  # shares of rated speed between two readings; the shaft's twist gives less


class _Channel:
    __slots__ = ("at", "bad", "largest", "last", "lively", "name", "still")

    def __init__(self, name: str, number: int, largest: float) -> None:
        self.name, self.at, self.largest = name, number - 1, largest
        self.last, self.lively, self.still, self.bad = math.nan, 0.0, 0, ""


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
        self._channels = [
            _Channel(name, number, size)
            for name, size in largest.items()
            for number in RECORDS[name].numbers[: turbine.rotor.blades]
        ]
        self._patience = math.ceil(_FROZEN_TIME / dt)
        self._azimuth, self._speed, self._turning = 0.0, math.nan, math.nan
        self.faults: list[str] = []
        """What went wrong in the last measurement, and was still right in the one before."""

    def screen(self, m: Measurement) -> Measurement:
        swap, patience, any_bad = m._swap, self._patience, False
        rotor, generator, azimuth = self._channels[:3]
        self.faults, outlier = [], None
        by_rotor, by_generator, turned = (
            swap[rotor.at],
            swap[generator.at] / self._ratio,
            swap[azimuth.at] - azimuth.last,
        )
        self._turning = math.remainder(turned, math.tau) / self._dt if 0 < abs(turned) < math.inf else math.nan
        if abs(by_rotor - by_generator) > _CONTRADICTION * self._rated:
            expected = self._speed if self._speed == self._speed else self._turning
            if expected == expected:
                outlier = rotor if abs(by_rotor - expected) > abs(by_generator - expected) else generator
        for channel in self._channels:
            value, bad = swap[channel.at], ""
            if not abs(value) <= channel.largest or channel is outlier:
                bad = "invalid"
            elif value != channel.last:
                channel.lively += 0.1 * ((abs(value - channel.last) > _RESOLUTION * abs(value)) - channel.lively)
                channel.last, channel.still = value, 0
            else:
                channel.still += 1
                if channel.still >= patience and self._is_frozen(channel):
                    bad = "frozen"
            if bad:
                any_bad = True
                if not channel.bad and f"{bad} {channel.name}" not in self.faults:
                    self.faults.append(f"{bad} {channel.name}")
            channel.bad = bad
        if not any_bad:
            self._azimuth, self._speed = azimuth.last, by_rotor
            return m

        swap = array("f", swap)
        for channel in self._channels:
            if channel.bad or (azimuth.bad and channel.name == "root_moment"):  # no use without their direction
                swap[channel.at] = math.nan
        if rotor.bad:
            swap[rotor.at] = swap[generator.at] / self._ratio
        if generator.bad:
            swap[generator.at] = swap[rotor.at] * self._ratio
        if azimuth.bad:
            turned = swap[rotor.at] * self._dt
            swap[azimuth.at] = (self._azimuth + (turned if math.isfinite(turned) else 0.0)) % math.tau
        self._azimuth, self._speed = swap[azimuth.at], swap[rotor.at]
        return Measurement(swap, m.time, m.dt, m._frames)

    def _is_frozen(self, channel: _Channel) -> bool:
        rotor, generator, azimuth = self._channels[:3]
        if channel.name == "pitch":  # it may well rest; the supervisor compares it with its command
            return False
        speeds, doubt = {rotor: rotor.last, generator: generator.last / self._ratio}, _DOUBT * self._rated
        if channel in speeds:
            other = generator if channel is rotor else rotor
            witness = speeds[other] if other.still < channel.still and not other.bad else self._turning
            if abs(speeds[channel] - witness) > doubt or (channel.bad == "frozen" and witness == witness):
                return True
        if max(map(abs, speeds.values())) < 0.01 * self._rated:  # on a parked turbine, everything may rest
            return False
        return channel.lively > 0.5 or (channel is azimuth and rotor.lively > 0.5)
