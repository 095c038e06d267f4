"""Finding readings that cannot be true: not a number, out of range, or frozen."""

import math
from array import array
from dataclasses import dataclass

from windloop.bridge import Measurement
from windloop.bridge.controller import ControllerBase, Datasheet
from windloop.bridge.swap import RECORDS
from windloop.controllers.design import Setup
from windloop.controllers.state import State
from windloop.controllers.turbine.collective import peak_moment

_FROZEN_TIME, _COARSE_TIME = 0.5, 10.0  # s; the second is for a signal that rests on the steps of its quantization
_RESOLUTION = 1e-6  # of a signal's range; a signal that settles passes below this before float32 holds it still
_DOUBT, _CONTRADICTION = 0.05, 0.25  # shares of rated speed between two readings; the shaft's twist gives less
_OF_PLATFORM = {
    "tilt": "platform_position",
    "tilt_rate": "platform_velocity",
    "hull_acceleration": "platform_acceleration",
}
_NEVER_ZERO = ("root_moment", "tower_fore_aft_acceleration", "tower_side_side_acceleration")  # once they move


def datasheets_of(controller: ControllerBase, delay: float | None) -> dict[str, Datasheet]:
    """Its sensors' own. A ``delay`` is that of them all."""
    sheets = dict(controller.datasheets)
    for name, source in _OF_PLATFORM.items():
        if source in sheets:  # whose noise is the largest of several units
            sheets[name] = sheets[source]._replace(noise=0.0)
    if delay is None:
        return sheets
    return {name: sheets.get(name, Datasheet())._replace(delay=delay) for name in RECORDS}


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
    An azimuth that arrives late is turned on to the present.
    """

    def __init__(self, setup: Setup) -> None:
        turbine, dt = setup.turbine, setup.dt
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
        sheets = {name: setup.datasheet(name) for name in largest}
        self._coarse = {name for name, sheet in sheets.items() if sheet.resolution > 2 * sheet.noise}
        self._never_zero = {name for name in _NEVER_ZERO if not sheets[name].resolution}
        self._patience = {name: math.ceil((_FROZEN_TIME + sheet.period) / dt) for name, sheet in sheets.items()}
        self._azimuth_delay = sheets["azimuth"].delay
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
            elif not value and channel.lively > 0.5 and name in self._never_zero:
                bad = "frozen"  # at once, since the jump to zero would kick the blades
            elif value != channel.last:
                channel.lively += 0.1 * ((abs(value - channel.last) > _RESOLUTION * abs(value)) - channel.lively)
                channel.last, channel.still = value, 0
            else:
                channel.still += 1
                # Pitch may well rest; the supervisor compares it with its command.
                if channel.still >= patience[name] and name != "pitch" and self._is_frozen(name, channel):
                    bad = "frozen"
            if bad:
                any_bad = True
                if not channel.bad and f"{bad} {name}" not in self.faults:
                    self.faults.append(f"{bad} {name}")
            channel.bad = bad
        if not any_bad:
            s.azimuth, s.speed = azimuth.last, by_rotor
            return self._at_present(m, array("f", swap)) if self._azimuth_delay else m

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
        return self._at_present(m, swap)

    def _at_present(self, m: Measurement, swap: "array[float]") -> Measurement:
        if math.isfinite(turned := self.state.speed * self._azimuth_delay) and turned:
            swap[self._places[2]] = (self.state.azimuth + turned) % math.tau
        return Measurement(swap, m.time, m.dt, m._frames)

    def _is_frozen(self, name: str, channel: ChannelState) -> bool:
        rotor, generator, azimuth = self._turners
        speeds, doubt = {rotor: rotor.last, generator: generator.last / self._ratio}, _DOUBT * self._rated
        if channel in speeds:
            other = generator if channel is rotor else rotor
            witness = speeds[other] if other.still < channel.still and not other.bad else self.state.turning
            if abs(speeds[channel] - witness) > doubt or (channel.bad == "frozen" and witness == witness):
                return True
        if max(map(abs, speeds.values())) < 0.01 * self._rated:  # on a parked turbine, everything may rest
            return False
        if name in self._coarse and (channel in speeds or channel.still * self._dt < _COARSE_TIME):
            return False
        return channel.lively > 0.5 or (channel is azimuth and rotor.lively > 0.5)
