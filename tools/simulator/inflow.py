"""The wind that a deck's InflowWind file asks for, as one grid in time, y and z."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from windloop.bridge import WindloopError
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.turbine import Turbine
from windloop.tools.wind.files import read_bts, read_uniform

_STEADY, _UNIFORM, _TURBSIM = 1, 2, 3
_UNIFORM_STEP = 0.05


@dataclass(frozen=True)
class WindGrid:
    """``velocity`` is indexed [time, y, z, component]. A point x downwind sees it at t + (start - x)·pace."""

    time: Array
    y: Array
    z: Array
    velocity: Array
    pace: float = 0.0
    start: float = 0.0
    periodic: bool = False

    def speed_at(self, time: float, points: Array) -> Array:
        """The wind's speed at rows of (x, y, z). Beyond the grid, its edge serves."""
        when, step = time + (self.start - points[:, 0]) * self.pace, self.time[1] - self.time[0]
        places = [when / step % len(self.time) if self.periodic else when / step]
        places += [np.interp(points[:, i], axis, range(len(axis))) for i, axis in ((1, self.y), (2, self.z))]
        parts = [map_coordinates(self.velocity[..., k], places, order=1, mode="nearest") for k in range(3)]
        return np.linalg.norm(parts, axis=0)


class Lidar:
    """InflowWind's single-point lidar, fixed at the hub's place of rest."""

    def __init__(self, turbine: Turbine, wind: WindGrid) -> None:
        inflow, tower = turbine.deck.inflow, turbine.tower
        self.beams, self.interval = inflow.integer("NumBeam"), inflow.number("MeasurementInterval")
        offsets = [inflow.numbers(f"FocalDistance{axis}")[: self.beams] for axis in "XYZ"]
        if not 1 <= self.beams <= 5 or any(len(along) < self.beams for along in offsets) or self.interval <= 0:
            raise WindloopError(
                f"{inflow.where('NumBeam')}: give 1 to 5 beams, a focal distance in X, Y and Z for each, "
                "and a MeasurementInterval above 0."
            )
        self._points = np.transpose(offsets) + np.array([tower.apex[0], 0, tower.hub_height])
        self._wind = wind

    def read(self, time: float) -> Array:
        """Each beam's speed, then each one's x, y and z, as the swap array has them."""
        return np.concatenate([self._wind.speed_at(time, self._points), *self._points.T])


def read_inflow(turbine: Turbine, duration: float) -> WindGrid:
    inflow, radius, hub = turbine.deck.inflow, turbine.rotor.radius, turbine.tower.hub_height
    kind = inflow.integer("WindType")
    for key in ("PropagationDir", "VFlowAng"):
        if inflow.number(key, 0):
            raise WindloopError(f"{inflow.where(key)}: the built-in simulator needs {key} = 0. Use OpenFAST.")
    if kind == _TURBSIM:
        return _full_field(turbine, duration)
    if kind == _STEADY:
        rows = np.array([[0, inflow.number("HWindSpeed"), 0, 0, 0, inflow.number("PLexp"), 0, 0]])
        height, length = inflow.number("RefHt"), 1.0
    elif kind == _UNIFORM:
        rows = read_uniform(inflow.file("Filename_Uni"))
        height, length = inflow.number("RefHt_Uni"), inflow.number("RefLength")
    else:
        raise WindloopError(
            f"{inflow.where('WindType')}: the built-in simulator reads WindType 1, 2 and 3. Use OpenFAST."
        )
    time = np.arange(max(math.ceil(min(rows[-1, 0], duration) / _UNIFORM_STEP), 1) + 1) * _UNIFORM_STEP
    y, z = np.array([-radius, radius]), np.linspace(max(hub - radius, 1), hub + radius, 17)
    speed, direction, vertical, lateral_shear, exponent, linear_shear, gust = (
        np.interp(time, rows[:, 0], rows[:, i])[:, None, None] for i in range(1, 8)
    )
    cos, sin = np.cos(np.radians(direction)), np.sin(np.radians(direction))
    linear = (lateral_shear * y[:, None] * cos + linear_shear * (z - height)) / length
    level = gust + speed * ((z / height) ** exponent + linear)
    return WindGrid(time, y, z, np.stack(np.broadcast_arrays(level * cos, -level * sin, vertical), -1))


def _full_field(turbine: Turbine, duration: float) -> WindGrid:
    path = turbine.deck.inflow.file("FileName_BTS")
    field, radius, hub = read_bts(path), turbine.rotor.radius, turbine.tower.hub_height
    time, y, z, speed = field["t"], field["y"], field["z"], field["uRef"]
    if min(y[-1], z[-1] - hub, hub - z[0]) < radius * math.cos(turbine.rotor.cone):
        raise WindloopError(f"{path}: the grid does not cover the rotor. Make it wider and taller.")
    periodic = field["ID"] == 8
    start = 0.0 if periodic else y[-1]  # as in InflowWind, which leaves room for a yawed rotor
    if not periodic and duration + start / speed > time[-1]:
        raise WindloopError(f"{path}: the wind lasts {time[-1] - start / speed:.0f} s. Shorten the run.")
    return WindGrid(time, y, z, np.moveaxis(field["u"], 0, -1), 1 / speed, start, periodic)
