"""When an MPC may run the turbine, and what happens when it may not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from windloop.bridge import Command, Measurement
from windloop.bridge.limits import clip
from windloop.controllers.design import Setup
from windloop.controllers.state import State

from .orders import STOP
from .sensors import SensorCheck, SensorsState
from .setpoints import Setpoints

RUNNING, STARTING, FEATHERING = "running", "starting", "feathering"
STOPPING, STOPPED = "stopping", "stopped"

_IDLE, _HANDOVER = 0.25, 0.4  # shares of rated speed
# s. Decks often start unpitched in a high wind, so an overspeed this early feathers only for as long as it lasts.
_SETTLING_TIME = 15.0
_GUARD_TIME = 3.0  # s after a fallback, in which the blades may not be where the MPC has them, so it is clipped
_ESTIMATING_TIME = 6.0  # s, before which the wind estimate is not worth a report
_BLIND_TIME = 1.0  # s without any speed reading, remembered as failures are
_FAILURE_TIME, _FAILURE_MEMORY = 1.0, 10.0  # s of failed solves, as remembered over the second
_STUCK_TIME, _STUCK_ERROR, _STUCK_MOVE = 2.0, math.radians(1.0), math.radians(0.1)
_NOISE_SPAN = 7.0  # standard deviations, by which two readings of one value all but never differ
_SLOW = 0.4  # share of rated speed, under which a stop needs no plan
_LEAST_TORQUE = 0.05  # of rated; a smaller command says nothing of the grid
_STORM = 1.1  # share of cut-out wind speed
_RUN_UP_TIME = 40.0  # s to rated speed
_BREAKAWAY_PITCH = math.radians(30)  # at standstill; it falls to fine pitch by a fifth of rated speed


@dataclass(slots=True)
class SupervisorState(State):
    sensors: SensorsState
    mode: str = RUNNING
    ordered: bool = False
    """Whether an operator's order, and not a fault, took control from the MPC."""
    began: float = 0.0
    time: float = 0.0
    # The last command, and the most torque that a stop may still take
    pitch: list[float] = field(default_factory=list)
    torque: float = 0.0
    braking: float = 0.0
    speed: float = math.nan
    acceleration: float = 0.0
    # Seconds: since the last speed reading; without one, and of failed solves, as remembered; of clipping to come
    blind: float = 0.0
    unseen: float = 0.0
    failures: float = 0.0
    guarded: float = 0.0
    failed: bool = False
    racing: bool = False
    connected: bool = False
    weather: str = ""
    # For each blade: where it last came to rest, its command then, and the seconds that it has been off its command
    rested_at: list[float] = field(default_factory=lambda: [math.inf] * 3)
    then_asked: list[float] = field(default_factory=lambda: [0.0] * 3)
    waited: list[float] = field(default_factory=lambda: [0.0] * 3)


class Supervisor:
    """Call ``screen``, then ``override``; if that gives no command, run the MPC and tell ``follow`` what it did.

    Feathering is latched, as a turbine's safety chain is. A stop is not. ``events`` holds what this update found.
    """

    def __init__(self, setup: Setup, trip_speed: float) -> None:
        turbine, limits, dt, pitch = setup.turbine, setup.limits, setup.dt, setup.datasheet("pitch")
        self._turbine, self._limits, self._dt = turbine, limits, dt
        self._rated, self._trip = turbine.ratings.speed, trip_speed * turbine.ratings.speed
        self._sensors = SensorCheck(setup)
        self._pitch_scatter = _NOISE_SPAN * pitch.noise + pitch.resolution
        self.state = SupervisorState(self._sensors.state)
        self.events: list[str] = []
        self._pitch_from = turbine.deck.servodyn.number("TPCOn")  # before that, ServoDyn ignores the command
        self._fine_pitch = max(turbine.fine_pitch, limits.min_pitch)
        self._least_torque = _LEAST_TORQUE * turbine.rated_torque
        self.planned = False
        """Whether an MPC controls the stop. If not, pitch rises at ``stop_rate``."""
        self.stop_rate = limits.max_pitch_rate / 4

    @property
    def mean_pitch(self) -> float:
        """The blades' mean of the last pitch command."""
        return sum(self.state.pitch) / len(self.state.pitch)

    @property
    def status(self) -> str:
        """For the log, in an update that was overridden."""
        s = self.state
        if s.mode != RUNNING:
            return s.mode
        return "overspeed" if s.racing else "no_speed" if s.blind else "error"

    def screen(self, m: Measurement) -> Measurement:
        """The measurement without its bad readings. Through a short gap, the last speed is held."""
        s = self.state
        m = self._sensors.screen(m)
        self.events, s.time = self._sensors.faults, m.time
        if not s.pitch:
            self._first(m)
        if (speed := m.rotor_speed) == speed:
            s.acceleration += min(self._dt, 1.0) * ((speed - s.speed) / self._dt - s.acceleration)
            s.speed, s.blind = speed, 0.0
        else:
            s.blind += self._dt
        s.unseen += self._dt * (bool(s.blind) - s.unseen / _FAILURE_MEMORY)
        if s.mode != FEATHERING:
            self._watch(m)
        return m

    def override(self) -> Command | None:
        s = self.state
        if s.mode == RUNNING:
            return self.hold() if s.blind or s.racing else None
        if s.mode == STARTING:
            return self._move(self._run_up_rate(), 0.0)
        if s.mode != FEATHERING and not s.blind:
            if s.mode == STOPPING and self.planned:
                return None
            hurry = s.speed > 1.05 * self._rated
            return self._move(math.inf if hurry else self.stop_rate, self.braking_torque())
        # The generator brakes along its usual curve. Without a speed it lets go, lest it turn the rotor backwards.
        if s.blind:
            return self._move(math.inf, s.torque * 0.8**self._dt)
        return self._move(math.inf, self._turbine.torque_at(s.speed))

    def stop(self) -> None:
        s = self.state
        if s.mode in (RUNNING, STARTING):
            s.mode, s.braking = STOPPING, s.torque
            self._watch_stop()

    def obey(self, order: str) -> None:
        s = self.state
        if order == STOP:
            s.ordered |= s.mode in (RUNNING, STARTING)
            self.stop()
        elif s.mode in (STOPPING, STOPPED):
            s.mode, s.ordered = STARTING, True
        elif not s.ordered and s.time > s.began:
            self.events.append(f"no start while {s.mode}")

    def wait(self) -> None:
        """Keep a turbine that begins at rest from starting by itself."""
        if self.state.mode == STARTING:
            self.events.remove("standstill")
            self.obey(STOP)

    def braking_torque(self) -> float:
        """In a stop the generator brakes along its usual curve, but with no more torque than it had."""
        s = self.state
        s.braking = min(s.braking, self._turbine.torque_at(s.speed))
        return s.braking

    def hold(self) -> Command:
        return self._move(self.safe_pitch_rate(), self.state.torque)

    def safe_pitch_rate(self) -> float:
        """For an update with no optimum: hold the pitch, but feather while the rotor is above rated speed."""
        room = (self._limits.max_pitch - max(self.state.pitch)) / self._dt
        return min(self._limits.max_pitch_rate, room) if self.state.speed > self._rated else 0.0

    def follow(self, command: Command, failed: bool, wind_speed: float) -> Command:
        """Take note of the MPC's update. Returns its command, or a safe one if that was not finite."""
        s = self.state
        pitch = command.pitch if isinstance(command.pitch, list) else [command.pitch] * len(s.pitch)
        if not math.isfinite(sum(pitch) + command.torque):  # type: ignore[arg-type]
            self.feather("the estimate diverged")
            return self.hold()
        s.guarded = _GUARD_TIME if failed or s.mode == STOPPING else s.guarded - self._dt
        if s.guarded > 0:
            command = self._approach(pitch, command.torque)  # type: ignore[arg-type]
        else:
            s.pitch, s.torque = list(pitch), command.torque  # type: ignore[arg-type]
        self.count_failure(failed)
        ratings = self._turbine.ratings
        if s.time < s.began + _ESTIMATING_TIME or s.mode == STOPPING:
            return command
        if wind_speed > _STORM * ratings.cut_out:
            self._report_weather("wind above cut-out")
        elif wind_speed < ratings.cut_in:
            self._report_weather("wind below cut-in")
        elif 1.5 * ratings.cut_in < wind_speed < ratings.cut_out:
            s.weather = ""
        return command

    def join(self, others: Sequence["Supervisor"]) -> None:
        """For rotors on one structure: all feather or stop if one does, and none runs while another is starting."""
        modes = {other.state.mode for other in others}
        if FEATHERING in modes:
            self.feather("another rotor")
        elif STOPPING in modes or STOPPED in modes:
            self.stop()
        elif STARTING in modes:
            self.state.mode = STARTING

    def take_over(self, m: Measurement, setpoints: Setpoints, first: bool) -> None:
        """Reset the set-points, for an MPC that starts from ``pitch`` and ``torque``."""
        s = self.state
        if s.ordered:  # it has run up without torque, and now ramps its power
            s.ordered, setpoints.state.share = False, 0.0
        setpoints.reset(m.generator_speed, self.mean_pitch, 1.0 if first else setpoints.state.share)
        if first:  # OpenFAST reports no torque yet, and the first command need not ramp
            s.torque = min(max(setpoints.torque(), self._limits.min_torque), self._limits.max_torque)

    def feather(self, cause: str) -> None:
        s = self.state
        if s.mode != FEATHERING:
            s.mode, s.ordered = FEATHERING, False
            self.events.append(f"feathering for {cause}")

    def count_failure(self, failed: bool, event: str = "solver failure") -> None:
        s = self.state
        if failed and not s.failed:
            self.events.append(event)
        s.failed = failed
        s.failures += self._dt * (failed - s.failures / _FAILURE_MEMORY)
        if s.failures > max(_FAILURE_TIME, 2.5 * self._dt):
            self.feather("repeated solver failures")

    def _first(self, m: Measurement) -> None:
        s = self.state
        limits, read = self._limits, [angle for angle in m.pitch if angle == angle]
        angle = sum(read) / len(read) if read else limits.max_pitch
        s.pitch = [min(max(angle, limits.min_pitch), limits.max_pitch)] * len(m.pitch)
        if not read or m.rotor_speed != m.rotor_speed:
            self.feather("a start without speed or pitch")
        s.speed, s.began = m.rotor_speed, m.time

    def _watch(self, m: Measurement) -> None:
        s = self.state
        speed = s.speed
        racing, s.racing = s.racing, speed > self._trip
        if s.racing and not s.began < m.time < s.began + _SETTLING_TIME:
            self.feather("overspeed")
        elif s.racing:
            if not racing:
                self.events.append("overspeed")
        elif s.unseen > _BLIND_TIME:
            self.feather("loss of both speed sensors")
        elif s.mode == RUNNING and speed < _IDLE * self._rated:
            s.mode = STARTING
            self.events.append("standstill")
        elif s.mode == STARTING and not s.blind:
            unpitched = max(s.pitch) < self._fine_pitch + 0.01
            if speed > (
                max(_HANDOVER * self._rated, 0.9 * self._turbine.ratings.min_speed) if unpitched else 0.95 * self._rated
            ):
                s.mode, s.failures = RUNNING, 0.0
        elif s.mode == STOPPING:
            self._watch_stop()
        if s.torque > self._least_torque:
            self._watch_grid(m)
        if m.time >= self._pitch_from:
            self._watch_blades(m)

    def _watch_stop(self) -> None:
        if self.state.speed < _SLOW * self._rated:
            self.state.mode = STOPPED

    def _watch_grid(self, m: Measurement) -> None:
        """A generator that has followed its command now gives neither torque nor power."""
        s = self.state
        if m.generator_torque > 0.5 * s.torque:
            s.connected = True
        elif s.connected and abs(m.generator_torque) < 0.1 * s.torque:
            asked = s.torque * s.speed * self._turbine.drivetrain.ratio
            if abs(m.power) < 0.1 * asked and (s.mode == RUNNING or s.braking):
                self.events.append("loss of the grid")
                self.stop()
                s.braking = 0.0

    def _watch_blades(self, m: Measurement) -> None:
        s = self.state
        for k, (asked, angle) in enumerate(zip(s.pitch, m.pitch, strict=True)):
            if abs(angle - s.rested_at[k]) > _STUCK_MOVE + self._pitch_scatter:
                s.rested_at[k], s.then_asked[k], s.waited[k] = angle, asked, 0.0
                continue
            # A soft actuator may rest a little off its command, so a small error counts only once that has moved.
            allowed = _STUCK_ERROR * (1 if abs(asked - s.then_asked[k]) > _STUCK_ERROR / 2 else 5)
            if not abs(asked - angle) <= allowed + self._pitch_scatter:  # true too with no reading
                s.waited[k] += self._dt
                if s.waited[k] > _STUCK_TIME:
                    self.feather(f"{'stuck' if angle == angle else 'unknown'} pitch on blade {k + 1}")

    def _run_up_rate(self) -> float:
        """Pitch so that the rotor gains speed steadily up to rated, whatever the wind."""
        s = self.state
        mean, fine = self.mean_pitch, self._fine_pitch
        least = fine + _BREAKAWAY_PITCH * min(max(1 - 5 * s.speed / self._rated, 0.0), 1.0)
        surplus = s.acceleration * _RUN_UP_TIME / self._rated - min(10 * (1 - s.speed / self._rated), 1)
        return max(math.radians(2) * surplus, (least - mean) / self._dt)

    def _move(self, pitch_rate: float, torque: float) -> Command:
        s = self.state
        mean, s.guarded = self.mean_pitch, _GUARD_TIME
        # In a start, blades that differ are also brought together.
        goals = [(mean if s.mode == STARTING else angle) + pitch_rate * self._dt for angle in s.pitch]
        return self._approach(goals, torque)

    def _approach(self, goals: Sequence[float], torque: float) -> Command:
        s = self.state
        limits, dt = self._limits, self._dt
        move = limits.max_pitch_rate * dt
        s.pitch = [
            clip(goal, limits.min_pitch, limits.max_pitch, angle, move)
            for angle, goal in zip(s.pitch, goals, strict=True)
        ]
        s.torque = clip(torque, limits.min_torque, limits.max_torque, s.torque, limits.max_torque_rate * dt)
        return Command(s.pitch, s.torque) if len(set(s.pitch)) > 1 else Command(s.pitch[0], s.torque)

    def _report_weather(self, name: str) -> None:
        if name != self.state.weather:
            self.state.weather = name
            self.events.append(name)
