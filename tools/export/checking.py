"""The library against the Python controller: both get the same measurements, and must give the same commands."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import numpy as np

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.config import Config
from windloop.bridge.controller import ControllerBase
from windloop.bridge.frames import Frames
from windloop.bridge.host import DisconHost
from windloop.bridge.instance import Instance
from windloop.bridge.limits import LimitsTable
from windloop.bridge.swap import BUFFER_SIZES, Status, command_index, index
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.collective import peak_moment

from .law import ASSIGNABLE

PITCH_DEG, TORQUE_SHARE, YAW_RATE_DEG = 0.01, 1e-4, 1e-4
"""How far the two may differ."""
_PITCH, _TORQUE, _YAW_RATE = map(command_index, ("pitch", "torque", "yaw_rate"))
_COMMANDS = [_PITCH, _PITCH + 1, _PITCH + 2, _TORQUE, _YAW_RATE]
_OF_THE_HOST = [index(name) for name in ("dt", "individual_pitch", *BUFFER_SIZES)]
_PITCH_LAG = 0.1  # s


class Agreement(NamedTuple):
    """The largest differences in one trial: of pitch in degrees, and of torque as a share of rated."""

    trial: str
    pitch_deg: float
    torque_share: float
    events: tuple[str, ...]


@dataclass(frozen=True)
class Trial:
    """Times are in s. ``winds`` are pairs of a time and a speed in m/s, and ``veer`` is the wind's turn in rad/s."""

    name: str
    winds: tuple[tuple[float, float], ...]
    veer: float = 0.0
    orders: Mapping[float, tuple[Any, ...]] = field(default_factory=dict)
    faults: tuple[tuple[float, float, str, float], ...] = ()
    """From when until when a signal reads what."""
    grid_lost: tuple[float, float] = (0, 0)
    races_at: float = math.inf


def trials(turbine: Turbine, *, screens: bool) -> list[Trial]:
    """``screens`` says whether the controller checks its sensors."""
    rated, low, high = turbine.rated_wind_speed, turbine.ratings.cut_in, turbine.ratings.cut_out
    faults = (
        (8, 14, "tower_fore_aft_acceleration", math.nan),
        (11, 17, "root_moment", 0.0),
        (18, 20, "tilt", math.nan),
        (18, 21, "lidar_speed", 0.0),
        (22, 22.3, "rotor_speed", math.nan),
        (22, 24, "generator_speed", math.nan),
        (26, 32, "yaw_error", 2.0),
    )
    derating = {4: ("power_setpoint", 0.5), 5: ("yaw_offset_deg", 15), 45: ("power_setpoint", 1.0)}
    return [
        Trial(
            "a gust and an overspeed",
            ((0, rated), (8, rated), (11, 0.8 * rated), (14, 1.7 * rated), (25, rated)),
            races_at=22,
        ),
        Trial("from cut-in to rated, in a wind that turns", ((0, low + 1), (80, rated)), veer=0.01),
        Trial(
            "a power set-point", ((0, 1.3 * rated), (20, 1.3 * rated), (35, 0.8 * rated), (50, rated)), orders=derating
        ),
        Trial(
            "sensor faults" if screens else "a falling wind",
            ((0, 1.4 * rated), (32, 1.2 * rated)),
            faults=faults if screens else (),
        ),
        Trial("a storm", ((0, high - 2), (15, 1.5 * high), (45, 1.5 * high), (50, rated), (110, rated))),
        Trial(
            "a loss of the grid, a start and a stop",
            ((0, 1.3 * rated), (75, 1.3 * rated)),
            orders={15: ("start_up",), 70: ("shut_down",)},
            grid_lost=(6, 12),
        ),
    ]


class Pair:
    """The two behind the same interface. ``said`` has the warnings of each."""

    def __init__(
        self, library: Path, controller: ControllerBase, limits: LimitsTable, frames: Frames, dt: float, root: Path
    ) -> None:
        self._host, self._controller = DisconHost(library, root, root, dt), copy(controller)
        self._swap = self._host.swap.copy()
        self._config = Config(controller=type(controller).__name__, limits=limits, path=root)
        self._frames, self._root, self._dt, self._steps = frames._replace(actuators=("yaw",)), root, dt, 0
        self._ffi = ffi = cffi.FFI()
        ffi.cdef("void *windloop_turbine(void *); void windloop_shut_down(void *); void windloop_start_up(void *);")
        ffi.cdef("".join(f"const char *windloop_set_{name}(void *, double);" for name in ASSIGNABLE))
        self._library = ffi.dlopen(str(library))
        self.said = ["", ""]

    def step(self, m: Measurement) -> tuple[Any, Any]:
        """Each blade's pitch, the torque and the yaw rate: Python's, and the library's."""
        status, time = Status.STEP if self._steps else Status.FIRST, self._steps * self._dt
        self._swap[:] = m._swap
        self._swap[:2], self._swap[_OF_THE_HOST] = (status, time), self._host.swap[_OF_THE_HOST]
        self._host.swap[:] = self._swap
        if not self._steps:
            self._python = Instance(self._swap.data.cast("B"), self._config, str(self._root))
            self._python.frames = self._frames
            self._python.engage(self._controller)
            self._python.start()
        self._python.step()
        self.said[0] += self._python.warning
        if self._steps:
            self._python.warning = ""
        self.said[1] += self._host.call(status, time).removeprefix("windloop:")
        self._steps += 1
        return self._swap[_COMMANDS].astype(float), self._host.swap[_COMMANDS].astype(float)

    def order(self, name: str, *value: float) -> None:
        """If the library takes it."""
        if not (function := getattr(self._library, f"windloop_{'set_' if value else ''}{name}", None)):
            return
        function(self._library.windloop_turbine(self._ffi.from_buffer(self._host.swap)), *value)
        if value:
            setattr(self._controller, name, float(*value))
        else:
            getattr(self._controller, name)()

    def close(self) -> None:
        self._host.call(Status.LAST, 0.0)
        if python := vars(self).get("_python"):
            python.close()


def check(
    make_pair: Callable[[], Pair], turbine: Turbine, frames: Frames, dt: float, *, screens: bool
) -> Iterator[Agreement]:
    for trial in trials(turbine, screens=screens):
        with closing(make_pair()) as pair:
            difference = abs(np.array([np.subtract(*both) for both in _fly(pair, trial, turbine, frames, dt)]))
        sizes = math.radians(1), math.radians(1), math.radians(1), turbine.rated_torque, math.radians(1)
        difference, most = difference / sizes, [PITCH_DEG, PITCH_DEG, PITCH_DEG, TORQUE_SHARE, YAW_RATE_DEG]
        found = difference.max(axis=0)
        if not (found <= most).all():
            raise WindloopError(
                f"in {trial.name}, the library departs from the Python controller at t = "
                f"{dt * (difference <= most).all(axis=1).argmin():g} s, by up to {found[:3].max():.2g}° of pitch, "
                f"{100 * found[3]:.2g} % of rated torque and {found[4]:.2g}°/s of yaw. Nothing was written."
            )
        yield Agreement(trial.name, float(found[:3].max()), float(found[3]), tuple(sorted(pair._python._events)))


def _fly(pair: Pair, trial: Trial, turbine: Turbine, frames: Frames, dt: float) -> Iterator[tuple[Any, Any]]:
    """Python controls a rigid rotor on a spring. That is crude, but suits every deck, and only has to stir both."""
    rotor, shaft, mode = turbine.rotor, turbine.drivetrain, turbine.tower.first_modes[0]
    tables, point, (times, winds) = rotor.tables, turbine.operating_point(trial.winds[0][1]), np.transpose(trial.winds)
    rated = turbine.operating_point(turbine.rated_wind_speed)
    arm = peak_moment(turbine) / float(tables.thrust(rated.wind_speed, rated.rotor_speed, rated.pitch))
    speed, pitch, torque, azimuth, yaw = point.rotor_speed, np.full(3, point.pitch), 0.0, 0.0, frames.first_yaw
    top, velocity = float(tables.thrust(point.wind_speed, speed, point.pitch)) / mode.stiffness, 0.0
    phases, orders, random = np.arange(3) * math.tau / 3, dict(trial.orders), np.random.default_rng(0)
    lidar = {"lidar_type": 1, "lidar_beams": 4, "lidar_gates": 1, "lidar_x": -1.5 * rotor.radius}
    lidar |= {"lidar_z": (turbine.tower.hub_height + rotor.radius * np.array([-0.4, -0.4, 0.4, 0.4])).tolist()}
    for time in np.arange(0, times[-1], dt).tolist():
        noise, hub = random.normal(size=16).tolist(), float(np.interp(time, times, winds))
        hub *= 1 + 0.03 * math.sin(0.9 * time) + 0.02 * math.sin(2.3 * time)
        wind, turning = hub * (1 + 0.05 * np.cos(azimuth + phases)) - velocity, max(speed, 0.02)
        thrusts = tables.thrust(wind, turning, pitch)
        force = thrusts.mean() / mode.stiffness - top
        acceleration = float(mode.frequency**2 * force - 0.1 * mode.frequency * velocity)
        sway = 0.002 * math.sin(0.3 * time)
        signals = lidar | {
            **{
                "rotor_speed": speed * (1 + 1e-4 * noise[0]),
                "generator_speed": shaft.ratio * speed * (1 + 1e-4 * noise[1]),
            },
            **{"pitch": pitch.tolist(), "azimuth": (azimuth + frames.blade_up) % math.tau, "yaw": yaw - frames.north},
            "root_moment": (arm * thrusts * (1 + 0.002 * np.array(noise[2:5]))).tolist(),
            "tower_fore_aft_acceleration": math.cos(yaw) * acceleration + 0.005 * noise[5],
            "tower_side_side_acceleration": math.sin(yaw) * acceleration + 0.005 * noise[6],
            **{"generator_torque": torque, "power": torque * speed * shaft.ratio, "hub_wind_speed": hub},
            "yaw_error": trial.veer * time + frames.first_yaw - yaw + 0.02 * noise[7],
            "tilt": (sway, 0.04 + sway),
            "tilt_rate": (1e-4 * noise[8], 1e-4 * noise[9]),
            "hull_acceleration": (0.01 * noise[10], 0.01 * noise[11]),
            "lidar_speed": [float(np.interp(time + 5, times, winds)) + 0.1 * each for each in noise[12:]],
        }
        signals |= {name: value for start, end, name, value in trial.faults if start <= time < end}
        for due in [due for due in orders if due <= time]:
            pair.order(*orders.pop(due))
        yield (both := pair.step(Measurement.of(blades=rotor.blades, **signals)))
        *asked, torque, yaw_rate = both[0].tolist()
        torque = 0.0 if trial.grid_lost[0] <= time < trial.grid_lost[1] else torque
        driving = float(tables.torque(wind, turning, pitch).mean()) - shaft.torque_gain * torque
        speed = max(speed + dt * driving / turbine.inertia, 0.0)
        speed += 0.3 * dt * turbine.ratings.speed if trial.races_at < time else 0.0
        pitch += (asked - pitch) * (1 - math.exp(-dt / _PITCH_LAG))
        velocity += dt * acceleration
        top, azimuth, yaw = top + dt * velocity, azimuth + dt * speed, yaw + dt * yaw_rate
