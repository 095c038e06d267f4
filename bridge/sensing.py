"""The stage between the host and any controller that turns true signals into what the sensors read.

The readings stand in the host's own array while the controller is called, and the truth is put back before the host
goes on. Random numbers depend only on the seed, the signal and the step, so a checkpoint need not hold a generator.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .sensors import Sensor, Sensors
from .swap import Measurement

_BLOCK = 1024  # steps, whose errors are worked out together
_NOISE, _DROPOUTS = 1, 2  # a signal's random streams


class SensorStage:
    """Within ``with stage:`` the array holds the last readings. ``saved`` is a checkpoint's ``state``."""

    def __init__(
        self, sensors: Sensors, swap: "memoryview[float]", began: float, dt: float, saved: dict[str, Any] | None = None
    ) -> None:
        self._seeds, self._swap, self._began, self._dt = sensors.seeds, np.asarray(swap), began, dt
        m = Measurement(self._swap, began, dt)  # type: ignore[arg-type]
        self._sensors: list[tuple[Sensor, int, slice]] = []
        columns: dict[str, slice] = {}
        positions: list[int] = []
        for name, numbers in sensors.records(len(m.pitch), len(m.lidar_speed)).items():
            if numbers[-1] <= len(swap):  # older hosts send a shorter array
                columns[name] = slice(len(positions), len(positions) + len(numbers))
                self._sensors.append((sensors.by_name[name], numbers[0], columns[name]))
                positions += [number - 1 for number in numbers]
        self._positions, self._lidar = np.array(positions, np.intp), columns.get("lidar_speed")
        self._late = self._each(lambda sensor: sensor.steps_late(dt)).astype(np.intp)
        self._gain = self._each(lambda sensor: sensor.gain)
        resolution = self._each(lambda sensor: sensor.resolution)
        self._coarse = resolution.nonzero()[0]
        self._resolution = resolution[self._coarse]
        turn = sensors.azimuth
        shifted = turn and (turn.noise or turn.bias or turn.drift or turn.resolution)
        self._wrapped = columns["azimuth"].start if shifted else None

        # Before the first call, every signal is taken to have been steady, and the rotor to have turned.
        self._truth = self._swap[self._positions]
        self._past = np.tile(self._truth.astype(float), (self._late.max(initial=0) + 1, 1))
        if turn:
            ago = dt * np.arange(len(self._past) - 1, 0, -1)
            self._past[1:, columns["azimuth"].start] = (m.azimuth - float(m.rotor_speed) * ago) % math.tau
        self._held, self._readings, self._steps = np.zeros(len(positions)), np.zeros(len(positions)), 0
        if saved:
            self._past[:], self._held[:], self._readings[:] = saved["past"], saved["held"], saved["readings"]
            self._steps = saved["steps"]
        self._plan()
        if not saved:
            self._read()  # for ``start``. The first step reads the same again.

    def __enter__(self) -> None:
        self._truth = self._swap[self._positions]
        self._swap[self._positions] = self._readings

    def __exit__(self, *error: object) -> None:
        self._swap[self._positions] = self._truth

    def before(self, step: Callable[[], None]) -> Callable[[], None]:
        """``step``, on new readings each time."""

        def sensed() -> None:
            self._read()
            self._swap[self._positions] = self._readings
            try:
                step()
            finally:
                self._swap[self._positions] = self._truth
            self._steps += 1
            if not self._steps % _BLOCK:
                self._plan()

        return sensed

    @property
    def truth(self) -> list[tuple[int, float]]:
        """The values that the readings stand in for, each with its position in the array."""
        return list(zip(self._positions.tolist(), self._truth.tolist(), strict=True))

    def state(self) -> dict[str, Any]:
        return {"steps": self._steps, "past": self._past, "held": self._held, "readings": self._readings}

    def _read(self) -> None:
        row, past = self._steps % _BLOCK, self._past
        past[self._steps % len(past)] = self._truth = self._swap[self._positions]
        late = past.take(self._taps[row])
        new = late * self._gain + self._errors[row]
        if self._lidar:  # a point that has no reading gains none from noise
            new[self._lidar] *= late[self._lidar] != 0
        if len(self._coarse):
            new[self._coarse] = np.rint(new[self._coarse] / self._resolution) * self._resolution
        if self._wrapped is not None:
            new[self._wrapped] %= math.tau
        self._held = new = new if self._fresh is None else np.where(self._fresh[row], new, self._held)
        self._readings = new if self._lost is None else np.where(self._lost[row], 0.0, new)

    def _plan(self) -> None:
        """For each step of the block under way: where its delayed value is, its error, and whether it counts."""
        block, dt, count = self._steps // _BLOCK, self._dt, len(self._positions)
        steps = np.arange(block * _BLOCK, (block + 1) * _BLOCK)[:, None]
        self._taps = (steps - self._late) % len(self._past) * count + np.arange(count)
        errors = self._each(lambda sensor: sensor.bias) + self._each(lambda sensor: sensor.drift) * (steps * dt)
        fresh, lost = np.ones(errors.shape, bool), np.zeros(errors.shape, bool)
        for sensor, record, columns in self._sensors:
            shape = errors[:, columns].shape
            if sensor.noise:
                draws = self._random(record, _NOISE, block).standard_normal(shape)
                errors[:, columns] += draws * sensor.noise * sensor.noise_factor(dt)
            fresh[:, columns] = steps % sensor.steps_held(dt) == 0
            if sensor.dropouts:
                span = max(1, round(sensor.dropout_time / dt))
                draws = self._random(record, _DROPOUTS, block // span).random(shape)
                lost[:, columns] = draws[steps[:, 0] // span % _BLOCK] < sensor.dropouts
            if sensor.fails_at is not None:
                failing = np.isin(numbers := np.arange(1, shape[1] + 1), sensor.failing or numbers)
                failed = failing & (self._began + steps * dt > sensor.fails_at - dt / 1000)
                if sensor.failure == "zero":
                    lost[:, columns] |= failed
                else:  # it needs one reading to stick at
                    fresh[:, columns] &= ~failed | (steps == 0)
                    lost[:, columns] &= ~failed
        self._errors = np.where(errors == 0, -0.0, errors)  # adding this zero keeps even the sign of a zero
        self._fresh, self._lost = None if fresh.all() else fresh, lost if lost.any() else None

    def _random(self, record: int, stream: int, block: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seeds, spawn_key=(record, stream, block)))

    def _each(self, value_of: Callable[[Sensor], Any]) -> NDArray[np.float64]:
        values = np.zeros(len(self._positions))
        for sensor, _, columns in self._sensors:
            values[columns] = value_of(sensor)
        return values
