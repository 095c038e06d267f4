"""A controller round any other, which adds a small multisine to one of its commands. It runs inside the simulator."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from windloop.bridge import Command, Controller, Datasheet, Measurement
from windloop.bridge.config import read_config
from windloop.bridge.loading import create

_FLAT_LINES = 24  # beyond these, each line's power falls with its frequency, to spare the actuator's rate


class Multisine:
    """The first ``lines`` harmonics of ``period`` seconds, with a root mean square of 1."""

    def __init__(self, period: float, lines: int) -> None:
        harmonics = np.arange(1, lines + 1)
        power = 1 / (_FLAT_LINES + harmonics)
        self.frequency = math.tau / period * harmonics
        self._sizes = np.sqrt(2 * power / power.sum())
        self._phases = np.random.default_rng(0).uniform(0, math.tau, lines)

    def at(self, time: float) -> float:
        return float(self._sizes.dot(np.cos(self.frequency * time + self._phases)))


class Probe(Controller):
    """It logs what it adds, and the azimuth at the end of the update, for which a cyclic command is meant."""

    config: Path
    """The configuration of the controller inside."""
    actuator: str
    size: float
    """The multisine's root mean square, in the command's unit."""
    repeats: float
    lines: int
    fade: float
    """The seconds over which it comes in."""

    def __init__(self) -> None:
        self._inner = create(replace(read_config(self.config), case=self.case))
        self._multisine, self.period = Multisine(self.repeats, self.lines), self._inner.period
        vars(self).update(actuators=self._inner.actuators)

    def start(self, m: Measurement) -> None:
        self._inner.period, self._inner._root = self.period, self._root
        self._ahead = (self.period or m.dt) + self.datasheets.get("azimuth", Datasheet()).delay
        self._inner.start(m)

    def step(self, m: Measurement) -> Command:
        command: Command = self._inner.step(m)
        self._signals, self._inner._signals = self._inner._signals, None
        added = self.size * self._multisine.at(m.time) * math.sin(math.pi / 2 * min(m.time / self.fade, 1)) ** 2
        azimuth = m.azimuth_from_up + m.rotor_speed * self._ahead
        self.log(probe=added, probe_azimuth=azimuth)
        if self.actuator == "torque":
            return replace(command, torque=command.torque + added)
        azimuths = azimuth + math.tau / len(m.pitch) * np.arange(len(m.pitch))
        shape = {"pitch_cos": np.cos, "pitch_sin": np.sin}.get(self.actuator, np.ones_like)(azimuths)
        return replace(command, pitch=(np.asarray(command.pitch) + added * shape).tolist())

    def finish(self) -> None:
        self._inner.finish()
