"""When an MPC may run the turbine, and what happens when it may not."""

import math
from collections.abc import Sequence

import numpy as np

from windloop.bridge import Command, Limits, Measurement
from windloop.bridge.limits import clip
from windloop.controllers.turbine import Turbine

from .orders import STOP
from .sensors import SensorCheck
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
_SLOW = 0.4  # share of rated speed, under which a stop needs no plan
_LEAST_TORQUE = 0.05  # of rated; a smaller command says nothing of the grid
_STORM = 1.1  # share of cut-out wind speed
_RUN_UP_TIME = 40.0  # s to rated speed
_BREAKAWAY_PITCH = math.radians(30)  # at standstill; it falls to fine pitch by a fifth of rated speed


class Supervisor:
    """Call ``screen``, then ``override``; if that gives no command, run the MPC and tell ``follow`` what it did.

    Feathering is latched, as a turbine's safety chain is. A stop is not. ``events`` holds what this update found.
    """

    def __init__(self, turbine: Turbine, limits: Limits, dt: float, trip_speed: float) -> None:
        self._turbine, self._limits, self._dt = turbine, limits, dt
        self._rated, self._trip = turbine.ratings.speed, trip_speed * turbine.ratings.speed
        self._sensors = SensorCheck(turbine, dt)
        self.mode = RUNNING
        self.events: list[str] = []
        self.pitch: Sequence[float] = ()
        self.torque = 0.0
        self._speed, self._acceleration, self._blind, self._failures = math.nan, 0.0, 0.0, 0.0
        self._failed, self._racing, self._weather = False, False, ""
        self._guarded = self._unseen = 0.0
        self._anchors, self._waited = [(math.inf, 0.0)] * 3, [0.0] * 3
        self._pitch_from = turbine.deck.servodyn.number("TPCOn")  # before that, ServoDyn ignores the command
        self._fine_pitch = max(turbine.fine_pitch, limits.min_pitch)
        self._least_torque, self._connected, self._braking = _LEAST_TORQUE * turbine.rated_torque, False, 0.0
        self.planned = False
        """Whether an MPC controls the stop. If not, pitch rises at ``stop_rate``."""
        self.stop_rate = limits.max_pitch_rate / 4
        self.ordered = False
        """Whether the MPC is out of charge by an order, and not for a fault."""

    @property
    def status(self) -> str:
        """For the log, in an update that was overridden."""
        if self.mode != RUNNING:
            return self.mode
        return "overspeed" if self._racing else "no_speed" if self._blind else "error"

    def screen(self, m: Measurement) -> Measurement:
        """The measurement without its bad readings. Through a short gap, the last speed is held."""
        m = self._sensors.screen(m)
        self.events, self._time = self._sensors.faults, m.time
        if not self.pitch:
            self._first(m)
        if (speed := m.rotor_speed) == speed:
            self._acceleration += min(self._dt, 1.0) * ((speed - self._speed) / self._dt - self._acceleration)
            self._speed, self._blind = speed, 0.0
        else:
            self._blind += self._dt
        self._unseen += self._dt * (bool(self._blind) - self._unseen / _FAILURE_MEMORY)
        if self.mode != FEATHERING:
            self._watch(m)
        return m

    def override(self) -> Command | None:
        if self.mode == RUNNING:
            return self.hold() if self._blind or self._racing else None
        if self.mode == STARTING:
            return self._move(self._run_up_rate(), 0.0)
        if self.mode != FEATHERING and not self._blind:
            if self.mode == STOPPING and self.planned:
                return None
            hurry = self._speed > 1.05 * self._rated
            return self._move(math.inf if hurry else self.stop_rate, self.braking_torque())
        # The generator brakes along its usual curve. Without a speed it lets go, lest it turn the rotor backwards.
        if self._blind:
            return self._move(math.inf, self.torque * 0.8**self._dt)
        return self._move(math.inf, float(np.interp(self._speed, *self._turbine.torque_curve)))

    def stop(self) -> None:
        if self.mode in (RUNNING, STARTING):
            self.mode, self._braking = STOPPING, self.torque
            self._watch_stop()

    def obey(self, order: str) -> None:
        if order == STOP:
            self.ordered |= self.mode in (RUNNING, STARTING)
            self.stop()
        elif self.mode in (STOPPING, STOPPED):
            self.mode, self.ordered = STARTING, True
        elif not self.ordered and self._time > self._began:
            self.events.append(f"no start while {self.mode}")

    def wait(self) -> None:
        """Keep a turbine that begins at rest from starting by itself."""
        if self.mode == STARTING:
            self.events.remove("standstill")
            self.obey(STOP)

    def braking_torque(self) -> float:
        """In a stop the generator brakes along its usual curve, but with no more torque than it had."""
        self._braking = min(self._braking, float(np.interp(self._speed, *self._turbine.torque_curve)))
        return self._braking

    def hold(self) -> Command:
        return self._move(self.safe_pitch_rate(), self.torque)

    def safe_pitch_rate(self) -> float:
        """For an update with no optimum: hold the pitch, but feather while the rotor is above rated speed."""
        room = (self._limits.max_pitch - max(self.pitch)) / self._dt
        return min(self._limits.max_pitch_rate, room) * (self._speed > self._rated)

    def follow(self, command: Command, failed: bool, wind_speed: float) -> Command:
        """Take note of the MPC's update. Returns its command, or a safe one if that was not finite."""
        pitch = command.pitch if isinstance(command.pitch, list) else [command.pitch] * len(self.pitch)
        if not math.isfinite(sum(pitch) + command.torque):  # type: ignore[arg-type]
            self.feather("the estimate diverged")
            return self.hold()
        self._guarded = _GUARD_TIME if failed or self.mode == STOPPING else self._guarded - self._dt
        if self._guarded > 0:
            command = self._approach(pitch, command.torque)  # type: ignore[arg-type]
        else:
            self.pitch, self.torque = pitch, command.torque  # type: ignore[assignment]
        self.count_failure(failed)
        ratings = self._turbine.ratings
        if self._time < self._began + _ESTIMATING_TIME or self.mode == STOPPING:
            return command
        if wind_speed > _STORM * ratings.cut_out:
            self._report_weather("wind above cut-out")
        elif wind_speed < ratings.cut_in:
            self._report_weather("wind below cut-in")
        elif 1.5 * ratings.cut_in < wind_speed < ratings.cut_out:
            self._weather = ""
        return command

    def join(self, others: Sequence["Supervisor"]) -> None:
        """For rotors on one structure: all feather or stop if one does, and none runs while another is starting."""
        modes = {other.mode for other in others}
        if FEATHERING in modes:
            self.feather("another rotor")
        elif STOPPING in modes or STOPPED in modes:
            self.stop()
        elif STARTING in modes:
            self.mode = STARTING

    def take_over(self, m: Measurement, setpoints: Setpoints, first: bool) -> None:
        """Reset the set-points, for an MPC that starts from ``pitch`` and ``torque``."""
        if self.ordered:  # it has run up without torque, and now ramps its power
            self.ordered, setpoints.share = False, 0.0
        setpoints.reset(m.generator_speed, sum(self.pitch) / len(self.pitch), 1.0 if first else setpoints.share)
        if first:  # OpenFAST reports no torque yet, and the first command need not ramp
            self.torque = min(max(setpoints.torque(), self._limits.min_torque), self._limits.max_torque)

    def feather(self, cause: str) -> None:
        if self.mode != FEATHERING:
            self.mode, self.ordered = FEATHERING, False
            self.events.append(f"feathering for {cause}")

    def count_failure(self, failed: bool, event: str = "solver failure") -> None:
        if failed and not self._failed:
            self.events.append(event)
        self._failed = failed
        self._failures += self._dt * (failed - self._failures / _FAILURE_MEMORY)
        if self._failures > max(_FAILURE_TIME, 2.5 * self._dt):
            self.feather("repeated solver failures")

    def _first(self, m: Measurement) -> None:
        limits, read = self._limits, [angle for angle in m.pitch if angle == angle]
        angle = sum(read) / len(read) if read else limits.max_pitch
        self.pitch = [min(max(angle, limits.min_pitch), limits.max_pitch)] * len(m.pitch)
        if not read or m.rotor_speed != m.rotor_speed:
            self.feather("a start without speed or pitch")
        self._speed, self._began = m.rotor_speed, m.time

    def _watch(self, m: Measurement) -> None:
        speed = self._speed
        racing, self._racing = self._racing, speed > self._trip
        if self._racing and not self._began < m.time < self._began + _SETTLING_TIME:
            self.feather("overspeed")
        elif self._racing:
            self.events += ["overspeed"] * (not racing)
        elif self._unseen > _BLIND_TIME:
            self.feather("loss of both speed sensors")
        elif self.mode == RUNNING and speed < _IDLE * self._rated:
            self.mode = STARTING
            self.events.append("standstill")
        elif self.mode == STARTING and not self._blind:
            unpitched = max(self.pitch) < self._fine_pitch + 0.01
            if speed > (
                max(_HANDOVER * self._rated, 0.9 * self._turbine.ratings.min_speed) if unpitched else 0.95 * self._rated
            ):
                self.mode, self._failures = RUNNING, 0.0
        elif self.mode == STOPPING:
            self._watch_stop()
        if self.torque > self._least_torque:
            self._watch_grid(m)
        if m.time >= self._pitch_from:
            self._watch_blades(m)

    def _watch_stop(self) -> None:
        if self._speed < _SLOW * self._rated:
            self.mode = STOPPED

    def _watch_grid(self, m: Measurement) -> None:
        """A generator that has followed its command now gives neither torque nor power."""
        if m.generator_torque > 0.5 * self.torque:
            self._connected = True
        elif self._connected and abs(m.generator_torque) < 0.1 * self.torque:
            asked = self.torque * self._speed * self._turbine.drivetrain.ratio
            if abs(m.power) < 0.1 * asked and (self.mode == RUNNING or self._braking):
                self.events.append("loss of the grid")
                self.stop()
                self._braking = 0.0

    def _watch_blades(self, m: Measurement) -> None:
        for k, (asked, angle) in enumerate(zip(self.pitch, m.pitch, strict=True)):
            rested_at, then_asked = self._anchors[k]
            if abs(angle - rested_at) > _STUCK_MOVE:
                self._anchors[k], self._waited[k] = (angle, asked), 0.0
                continue
            # A soft actuator may rest a little off its command, so a small error counts only once that has moved.
            allowed = _STUCK_ERROR * (1 if abs(asked - then_asked) > _STUCK_ERROR / 2 else 5)
            if not abs(asked - angle) <= allowed:  # true too with no reading
                self._waited[k] += self._dt
                if self._waited[k] > _STUCK_TIME:
                    self.feather(f"{'stuck' if angle == angle else 'unknown'} pitch on blade {k + 1}")

    def _run_up_rate(self) -> float:
        """Pitch so that the rotor gains speed steadily up to rated, whatever the wind."""
        mean, fine = sum(self.pitch) / len(self.pitch), self._fine_pitch
        least = fine + _BREAKAWAY_PITCH * min(max(1 - 5 * self._speed / self._rated, 0.0), 1.0)
        surplus = self._acceleration * _RUN_UP_TIME / self._rated - min(10 * (1 - self._speed / self._rated), 1)
        return max(math.radians(2) * surplus, (least - mean) / self._dt)

    def _move(self, pitch_rate: float, torque: float) -> Command:
        mean, self._guarded = sum(self.pitch) / len(self.pitch), _GUARD_TIME
        # In a start, blades that differ are also brought together.
        goals = [(mean if self.mode == STARTING else angle) + pitch_rate * self._dt for angle in self.pitch]
        return self._approach(goals, torque)

    def _approach(self, goals: Sequence[float], torque: float) -> Command:
        limits, dt = self._limits, self._dt
        move = limits.max_pitch_rate * dt
        self.pitch = [
            clip(goal, limits.min_pitch, limits.max_pitch, angle, move)
            for angle, goal in zip(self.pitch, goals, strict=True)
        ]
        self.torque = clip(torque, limits.min_torque, limits.max_torque, self.torque, limits.max_torque_rate * dt)
        return Command(self.pitch if len(set(self.pitch)) > 1 else self.pitch[0], self.torque)

    def _report_weather(self, name: str) -> None:
        if name != self._weather:
            self._weather = name
            self.events.append(name)
