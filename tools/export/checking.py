"""The library against the Python controller: both get the same measurements, and must give the same commands."""

import math
from collections.abc import Iterator
from contextlib import closing
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import numpy as np

from windloop.bridge import Measurement, WindloopError
from windloop.bridge.config import Config
from windloop.bridge.controller import ControllerBase, settings_of
from windloop.bridge.frames import Frames
from windloop.bridge.host import DisconHost
from windloop.bridge.instance import Instance
from windloop.bridge.limits import LimitsTable
from windloop.bridge.swap import BUFFER_SIZES, Status, command_index, index
from windloop.controllers.recipe import MPC
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.collective import peak_moment

from .law import ASSIGNABLE
from .trials import Trial, trials

PITCH_DEG, TORQUE_SHARE, YAW_RATE_DEG = 0.01, 1e-4, 1e-4
"""How far the two may differ."""
_PITCH, _TORQUE, _YAW_RATE = map(command_index, ("pitch", "torque", "yaw_rate"))
_COMMANDS = [_PITCH, _PITCH + 1, _PITCH + 2, _TORQUE, _YAW_RATE]
_OF_THE_HOST = [index(name) for name in ("dt", "individual_pitch", *BUFFER_SIZES)]
_PITCH_LAG = 0.1  # s
_STEP = 0.05  # s, for a controller that updates at every step of its host


class Agreement(NamedTuple):
    """The largest differences in one trial: of pitch in degrees, and of torque as a share of rated."""

    trial: str
    pitch_deg: float
    torque_share: float
    events: tuple[str, ...]


class _Pair:
    """The two behind the same interface."""

    def __init__(
        self, library: Path, controller: ControllerBase, limits: LimitsTable, frames: Frames, dt: float, root: Path
    ) -> None:
        self._host, self._controller = DisconHost(library, root, root, dt), copy(controller)
        self._swap = self._host.swap.copy()
        self._config = Config(controller=type(controller).__name__, limits=limits, path=root)
        self._frames, self._root, self._began = frames._replace(actuators=("yaw",)), root, False
        self._ffi = ffi = cffi.FFI()
        ffi.cdef("void *windloop_turbine(void *); void windloop_shut_down(void *); void windloop_start_up(void *);")
        ffi.cdef("".join(f"const char *windloop_set_{name}(void *, double);" for name in ASSIGNABLE))
        self._library = ffi.dlopen(str(library))

    def step(self, m: Measurement, time: float) -> tuple[Any, Any]:
        """Each blade's pitch, the torque and the yaw rate: Python's, and the library's."""
        status = Status.STEP if self._began else Status.FIRST
        self._swap[:] = m._swap
        self._swap[:2], self._swap[_OF_THE_HOST] = (status, time), self._host.swap[_OF_THE_HOST]
        self._host.swap[:] = self._swap
        if not self._began:
            self._python = Instance(self._swap.data.cast("B"), self._config, str(self._root))
            self._python.frames = self._frames
            self._python.engage(self._controller)
            self._python.start()
        self._python.step()
        self._host.call(status, time)
        self._began = True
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
    library: Path, controller: ControllerBase, turbine: Turbine, limits: LimitsTable, frames: Frames
) -> Iterator[Agreement]:
    """``controller`` has not started. Its logs are written beside the library."""
    dt = controller.period or _STEP
    sizes = np.array([*[math.radians(1)] * 3, turbine.rated_torque, math.radians(1)])
    most = np.array([*[PITCH_DEG] * 3, TORQUE_SHARE, YAW_RATE_DEG])
    for trial in trials(turbine, settings_of(controller) if isinstance(controller, MPC) else None):
        found = np.zeros(len(sizes))
        with closing(_Pair(library, controller, limits, frames, dt, library.with_name("trial"))) as pair:
            for step, (python, exported) in enumerate(_fly(pair, trial, turbine, frames, dt)):
                found = np.maximum(found, abs(python - exported) / sizes)
                if not (found <= most).all():
                    raise WindloopError(
                        f"in {trial.name}, the library departs from the Python controller at t = {step * dt:g} s, by "
                        f"{found[:3].max():.2g}° of pitch, {100 * found[3]:.2g} % of rated torque and "
                        f"{found[4]:.2g}°/s of yaw. Nothing was written."
                    )
        yield Agreement(trial.name, float(found[:3].max()), float(found[3]), tuple(sorted(pair._python._events)))


def _fly(pair: _Pair, trial: Trial, turbine: Turbine, frames: Frames, dt: float) -> Iterator[tuple[Any, Any]]:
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
        signals: dict[str, Any] = lidar | {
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
        yield (both := pair.step(Measurement.of(blades=rotor.blades, **signals), trial.clock + time))
        *asked, torque, yaw_rate = both[0].tolist()
        torque = 0.0 if trial.grid_lost[0] <= time < trial.grid_lost[1] else torque
        driving = float(tables.torque(wind, turning, pitch).mean()) - shaft.torque_gain * torque
        speed = max(speed + dt * driving / turbine.inertia, 0.0)
        speed += 0.3 * dt * turbine.ratings.speed if trial.races_at < time else 0.0
        pitch += (asked - pitch) * (1 - math.exp(-dt / _PITCH_LAG))
        velocity += dt * acceleration
        top, azimuth, yaw = top + dt * velocity, azimuth + dt * speed, yaw + dt * yaw_rate
