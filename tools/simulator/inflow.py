"""The wind that a deck's InflowWind file asks for, as one grid in time, y and z."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import map_coordinates

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.tools.memory import enough_memory
from windloop.tools.wind.files import STEADY, TURBSIM, UNIFORM, read_bts, read_uniform
from windloop.tools.wind.reach import check_field, ground_to_wind, in_wind_axes
from windloop.tools.wind.uniform import UniformWind

_UNIFORM_STEP, _UNIFORM_HEIGHTS = 0.05, 17
_LEAST_FLOW_ANGLE = 0.02  # rad; any less is a sample's scatter, and not TurbSim's HFlowAng or VFlowAng


@dataclass(frozen=True)
class WindGrid:
    """``velocity`` is indexed [time, y, z, component]. A point x downwind sees it at t + (start - x)·pace.

    All of it is in the wind's own axes, to which ``rotation`` turns the ground's about the height ``pivot``.
    """

    time: Array
    y: Array
    z: Array
    velocity: Array
    pace: float = 0.0
    start: float = 0.0
    periodic: bool = False
    rotation: Array = field(default_factory=lambda: np.eye(3))
    pivot: float = 0.0
    heading: Array = field(default_factory=lambda: np.eye(1, 3))
    """The unit vector of the flow without its turbulence: one row, or one for each time."""
    slope: Array | None = None
    """The velocity's gradient along x, for each time."""
    exact: UniformWind | None = None
    """What the grid was sampled from. It also holds beyond the grid, where otherwise the edge serves."""

    def velocity_at(self, time: Array | float, points: Array) -> Array:
        """The velocity at rows of (x, y, z), both in ground axes. Give one time, or one point."""
        x, y, z = in_wind_axes(points, self.rotation, self.pivot).T
        if self.exact:
            return self.exact.velocity(time, x, y, np.maximum(z, 1e-9)) * (z > 0)[:, None] @ self.rotation
        when, step = time + (self.start - x) * self.pace, self.time[1] - self.time[0]
        places = [when / step % len(self.time) if self.periodic else when / step]
        places += [np.interp(along, axis, range(len(axis))) for along, axis in ((y, self.y), (z, self.z))]
        cells = np.broadcast_arrays(*places)
        parts = [map_coordinates(self.velocity[..., k], cells, order=1, mode="nearest") for k in range(3)]
        return np.transpose(parts) @ self.rotation


def read_inflow(turbine: Turbine, duration: float) -> WindGrid:
    inflow = turbine.deck.inflow
    kind = inflow.integer("WindType")
    if kind == TURBSIM:
        return _full_field(turbine, duration)
    if kind == STEADY:
        rows = np.array([[0, inflow.number("HWindSpeed"), 0, 0, 0, inflow.number("PLexp"), 0, 0, 0]])
        return _sampled(UniformWind(rows, inflow.within("RefHt", 1e-3, 1e4), 1.0), turbine, duration)
    if kind == UNIFORM:
        rows = read_uniform(inflow.file("Filename_Uni"), upflow=True)
        height, length = (inflow.within(key, 1e-3, 1e4) for key in ("RefHt_Uni", "RefLength"))
        return _sampled(UniformWind(rows, height, length), turbine, duration)
    raise WindloopError(f"{inflow.where('WindType')}: the built-in simulator reads WindType 1, 2 and 3. Use OpenFAST.")


def _sampled(wind: UniformWind, turbine: Turbine, duration: float) -> WindGrid:
    rotation, radius = ground_to_wind(turbine.deck), turbine.rotor.radius
    hub = in_wind_axes(np.array([0, 0, turbine.tower.hub_height]), rotation, wind.height)[2]
    steps = max(math.ceil(min(wind.rows[-1, 0], duration) / _UNIFORM_STEP), 1) + 1
    y, z = np.array([-2 * radius, 2 * radius]), np.linspace(max(hub - radius, 1), hub + radius, _UNIFORM_HEIGHTS)
    with enough_memory(f"a time of {duration:g} s in this wind", steps * len(y) * len(z) * 48):
        time = np.arange(steps) * _UNIFORM_STEP
        velocity = wind.velocity(time[:, None, None], 0.0, y[:, None], z)
    centre = wind.velocity(time, 0.0, 0.0, hub)
    speed = np.linalg.norm(centre, axis=1, keepdims=True)
    slope = wind.velocity(time, 1.0, 0.0, hub) - centre
    grid = WindGrid(time, y, z, velocity, rotation=rotation, pivot=wind.height, exact=wind)
    return replace(grid, heading=centre / np.maximum(speed, 1e-9), slope=slope if slope.any() else None)


def _full_field(turbine: Turbine, duration: float) -> WindGrid:
    path = turbine.deck.inflow.file("FileName_BTS")
    check_field(path, turbine, duration)
    with enough_memory(f"the wind in {path}", 6 * path.stat().st_size):
        bts = read_bts(path)
    periodic, velocity = bts["ID"] == 8, np.moveaxis(bts["u"], 0, -1)
    start = 0.0 if periodic else bts["y"][-1]  # as in InflowWind, which leaves room for a yawed rotor
    grid = WindGrid(bts["t"], bts["y"], bts["z"], velocity, 1 / bts["uRef"], start, periodic)
    mean = bts["u"].mean(axis=(1, 2, 3))
    if not np.ptp(bts["u"][1], axis=1).any() and bts["u"][1].any():  # no turbulence: the whole flow turns
        centre = bts["u"][:, :, 0, np.argmin(abs(bts["z"] - bts["zRef"]))].T
        grid = replace(grid, heading=centre / np.maximum(np.linalg.norm(centre, axis=1, keepdims=True), 1e-9))
    elif np.hypot(*mean[1:]) > _LEAST_FLOW_ANGLE * mean[0]:
        grid = replace(grid, heading=mean[None] / np.linalg.norm(mean))
    return replace(grid, rotation=ground_to_wind(turbine.deck), pivot=bts["zRef"])
