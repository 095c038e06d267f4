"""What is wrong with a turbine's sensors, as a sensors file and the ``[sensors]`` table of a configuration say it."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from .controller import Datasheet
from .errors import WindloopError
from .settings import NonNegative
from .swap import RECORDS

_NOISE_RATE_HZ = 80.0
_PER_BLADE = "pitch", "root_moment", "root_moment_in_plane"
_Number = Annotated[float, Field(ge=-1e12, le=1e12)]  # so that a reading fits the swap array's single precision
_Size = Annotated[float, Field(ge=0, le=1e12)]
_Seed = Annotated[int, Field(ge=0)]


@dataclass(frozen=True)
class Sensor:
    """In the signal's unit and in seconds. A tuple has one value for each blade, axis or lidar point."""

    noise: _Size | tuple[_Size, ...] = 0.0
    """The standard deviation of white noise, at ``rate_hz`` or else at 80 readings a second."""
    bias: _Number | tuple[_Number, ...] = 0.0
    gain: _Number | tuple[_Number, ...] = 1.0
    drift: _Number | tuple[_Number, ...] = 0.0
    """What the bias gains in a second."""
    delay: Annotated[float, Field(ge=0, le=60)] = 0.0
    rate_hz: Annotated[float, Field(ge=1e-3)] | None = None
    resolution: _Size = 0.0
    dropouts: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of the time in which it reads zero."""
    dropout_time: Annotated[float, Field(gt=0, le=1e3)] = 0.25
    fails_at: NonNegative | None = None
    failure: Literal["frozen", "zero"] | None = None
    failing: tuple[Annotated[int, Field(ge=1)], ...] | None = None
    """The blades, axes or points that fail, from 1. By default all do."""

    def __post_init__(self) -> None:
        if self.fails_at is None and (self.failure or self.failing):
            raise WindloopError("a failure needs its time. Add fails_at, in seconds.")
        if self.fails_at is not None and not self.failure:
            raise WindloopError('fails_at needs the kind of failure. Add failure = "frozen" or failure = "zero".')
        if self.failing == ():
            raise WindloopError("'failing' is empty. List what fails, as in [2], or leave it out for all.")

    def datasheet(self, dt: float) -> Datasheet:
        """As it applies at this step of the simulator: its delay and its period are whole steps."""
        period = self.steps_held(dt) * dt
        noise = max(self.noise) if isinstance(self.noise, tuple) else self.noise
        return Datasheet(self.steps_late(dt) * dt, noise * self.noise_factor(dt), period, self.resolution)

    def steps_late(self, dt: float) -> int:
        return round(self.delay / dt)

    def steps_held(self, dt: float) -> int:
        return max(1, round(1 / (self.rate_hz * dt))) if self.rate_hz else 1

    def noise_factor(self, dt: float) -> float:
        """Keeps the noise's spectral density, whatever period the step allows."""
        return 1 / math.sqrt((self.rate_hz or _NOISE_RATE_HZ) * self.steps_held(dt) * dt)

    def check_count(self, name: str, count: int) -> None:
        """``count`` is the number of values that the signal has."""
        for key, value in vars(self).items():
            if key != "failing" and isinstance(value, tuple) and len(value) != count:
                fix = f"Give one number, or a list of {count}" if count > 1 else "Give one number"
                raise WindloopError(f"[{name}]: '{key}' has {len(value)} values, and the signal has {count}. {fix}.")
        if self.failing and max(self.failing) > count:
            raise WindloopError(f"[{name}]: 'failing' has {max(self.failing)}. Give numbers from 1 to {count}.")


@dataclass(frozen=True)
class Sensors:
    """The fields of ``Measurement`` that a sensor gives. The host writes each anew, and reads none of them back."""

    seed: _Seed | tuple[_Seed, ...] = 0
    generator_speed: Sensor | None = None
    rotor_speed: Sensor | None = None
    azimuth: Sensor | None = None
    pitch: Sensor | None = None
    root_moment: Sensor | None = None
    root_moment_in_plane: Sensor | None = None
    tower_fore_aft_acceleration: Sensor | None = None
    tower_side_side_acceleration: Sensor | None = None
    nacelle_angular_acceleration: Sensor | None = None
    generator_torque: Sensor | None = None
    power: Sensor | None = None
    shaft_power: Sensor | None = None
    shaft_torque: Sensor | None = None
    shaft_force: Sensor | None = None
    hub_moment_rotating: Sensor | None = None
    hub_moment_fixed: Sensor | None = None
    yaw_bearing_moment: Sensor | None = None
    yaw: Sensor | None = None
    yaw_error: Sensor | None = None
    hub_wind_speed: Sensor | None = None
    air_density: Sensor | None = None
    platform_position: Sensor | None = None
    platform_velocity: Sensor | None = None
    platform_acceleration: Sensor | None = None
    lidar_speed: Sensor | None = None

    def __post_init__(self) -> None:
        if self.azimuth and self.azimuth.gain not in (1, (1,)):
            raise WindloopError("[azimuth] has a gain, which would make it jump once a turn. Give it a bias instead.")

    @property
    def by_name(self) -> dict[str, Sensor]:
        return {name: sensor for name, sensor in vars(self).items() if isinstance(sensor, Sensor)}

    @property
    def seeds(self) -> tuple[int, ...]:
        return self.seed if isinstance(self.seed, tuple) else (self.seed,)

    def records(self, blades: int, lidar_points: int) -> dict[str, tuple[int, ...]]:
        """Those of each sensor that such a turbine has. Lists of another length are refused."""
        counts = dict.fromkeys(_PER_BLADE, blades) | {"lidar_speed": lidar_points}
        found = {name: numbers for name in self.by_name if (numbers := RECORDS[name].numbers[: counts.get(name)])}
        for name, numbers in found.items():
            self.by_name[name].check_count(name, len(numbers))
        return found

    def datasheets(self, dt: float) -> dict[str, Datasheet]:
        return {name: sensor.datasheet(dt) for name, sensor in self.by_name.items() if sensor != Sensor()}

    def table(self) -> dict[str, Any]:
        """As TOML holds it."""
        tables = {
            name: {key: value for key, value in vars(sensor).items() if value != getattr(Sensor, key)}
            for name, sensor in self.by_name.items()
        }
        return ({"seed": self.seed} if self.seed else {}) | tables
