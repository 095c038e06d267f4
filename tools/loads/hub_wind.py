"""The horizontal wind speed at the hub, from whatever wind channels an output has and the deck beside it."""

import math

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.wind.files import mean_speed, read_bts, read_uniform

from .output import Output
from .units import factor

_SAME_HEIGHT = 0.02  # of the hub's; with a shear of 0.2, that is 0.4 % of the speed
_STEADY, _UNIFORM, _TURBSIM = 1, 2, 3


def hub_wind(output: Output) -> tuple[Array | None, str]:
    """The speed in m/s, or None if there is no wind channel; and what is doubtful about it, if anything."""
    speeds = {point: _horizontal(output, f"Wind{point}Vel") for point in ("Hub", *range(1, 10))}
    found = {point: speed for point, speed in speeds.items() if speed is not None}
    if not found:
        return None, ""
    point = next(iter(found))
    try:
        deck = Deck(output.path.with_suffix(".fst"))
        if deck.fst.integer("CompInflow") == 1:
            return _by_deck(output, deck, found)
    except WindloopError:
        pass  # an output need not have its deck beside it
    speed, whole = found[point]
    backward = not whole and speed.mean() < 0
    return abs(speed), f"Wind{point}VelX is negative, so the wind is turned, and its Y is missing" if backward else ""


def _horizontal(output: Output, stem: str) -> tuple[Array, bool] | None:
    """The speed at a point, and whether it is the whole of it and not just the part along X."""

    def part(axis: str) -> Array:
        return output[stem + axis] * (factor(output.unit(stem + axis), "m/s") or 1.0)

    if f"{stem}XY" in output:
        return part("XY"), True
    if f"{stem}X" in output and f"{stem}Y" in output:
        return np.hypot(part("X"), part("Y")), True
    if f"{stem}Mag" in output:
        return np.sqrt(np.maximum(part("Mag") ** 2 - (part("Z") ** 2 if f"{stem}Z" in output else 0), 0)), True
    return (part("X"), False) if f"{stem}X" in output else None


def _by_deck(output: Output, deck: Deck, found: dict[str | int, tuple[Array, bool]]) -> tuple[Array, str]:
    inflow, elastodyn = deck.inflow, deck.elastodyn
    tilt = math.radians(elastodyn.number("ShftTilt"))
    hub = elastodyn.number("TowerHt") + elastodyn.number("Twr2Shft") + elastodyn.number("OverHang") * math.sin(tilt)
    heights: dict[str | int, float] = {"Hub": hub, **dict(enumerate(inflow.numbers("WindVziList"), 1))}
    point = min(found, key=lambda point: (abs(heights.get(point, math.inf) - hub), not found[point][1]))
    (speed, whole), height, doubt = found[point], heights.get(point, math.nan), ""
    if not whole:
        along = _along_x(inflow, output.time)
        if abs(along) > 0.3:
            speed = speed / along
        else:
            doubt = f"the wind blows across X, and Wind{point}VelY is missing"
    if not abs(height - hub) <= _SAME_HEIGHT * abs(hub):
        try:
            at_hub, at_point = (_profile(inflow, z, output.time) for z in (hub, height))
        except WindloopError:
            at_hub = at_point = math.nan
        if at_hub > 0 and at_point > 0:
            return speed * at_hub / at_point, doubt
        doubt = f"Wind{point}Vel is measured at {height:g} m, and the hub is at {hub:.4g} m"
    return speed, doubt


def _along_x(inflow: InputFile, time: Array) -> float:
    """The share of the speed that lies along X."""
    direction = np.array(inflow.number("PropagationDir"))
    if inflow.integer("WindType") == _UNIFORM:
        try:
            rows = read_uniform(inflow.file("Filename_Uni"))
            direction = direction + np.interp(time, rows[:, 0], rows[:, 2])
        except WindloopError:
            pass  # the wind file has been cleared away, and most have no direction of their own
    return float(np.cos(np.radians(direction)).mean())


def _profile(inflow: InputFile, height: float, time: Array) -> float:
    """By the profile of the deck's wind. NaN for a kind of wind, or a height, whose profile is not known."""
    kind = inflow.integer("WindType") if height > 0 else None
    if kind == _STEADY:
        return float(height ** inflow.number("PLexp"))
    if kind == _UNIFORM:
        rows, reference = read_uniform(inflow.file("Filename_Uni")), inflow.within("RefHt_Uni", 1e-3, 1e4)
        linear = rows[:, 6] * (height - reference) / inflow.within("RefLength", 1e-3, 1e5)
        speed = rows[:, 1] * ((height / reference) ** rows[:, 5] + linear) + rows[:, 7]
        return float(np.interp(time, rows[:, 0], speed).mean())
    if kind == _TURBSIM:
        path = inflow.file("FileName_BTS")
        grid = read_bts(path, header_only=True)["z"]
        return mean_speed(path, height) if grid[0] <= height <= grid[-1] else math.nan
    return math.nan
