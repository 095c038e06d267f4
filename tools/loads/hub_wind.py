"""The horizontal wind speed at the hub, from whatever wind channels an output has and the deck beside it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.wind.files import STEADY, TURBSIM, UNIFORM, mean_speed, read_bts, read_uniform

from .output import Output
from .units import factor

_SAME_HEIGHT = 0.02  # of the hub's; with a shear of 0.2, that is 0.4 % of the speed


def hub_wind(output: Output) -> tuple[float, str]:
    """The mean, to the nearest 1 m/s. If it is not known: NaN and the reason, unless there is no wind channel."""
    found = {point: each for point in ("Hub", *range(1, 10)) if (each := _horizontal(output, f"Wind{point}Vel"))}
    if not found:
        return math.nan, ""
    with suppress(WindloopError):  # an output need not have its deck beside it
        deck = Deck(output.path.with_suffix(".fst"))
        if deck.fst.integer("CompInflow") == 1:
            return _by_deck(output, deck, found)
    point, (speed, whole) = next(iter(found.items()))
    if not whole and speed.mean() < 0:
        return math.nan, f"Wind{point}VelX is negative, so the wind is turned, and its Y is missing"
    return round(abs(speed).mean(), 0), ""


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


def _by_deck(output: Output, deck: Deck, found: Mapping[Any, tuple[Array, bool]]) -> tuple[float, str]:
    """From the point nearest the hub's height, corrected for the wind's direction and profile."""
    inflow, hub = deck.inflow, deck.hub_height
    heights = {"Hub": hub} | dict(enumerate(inflow.numbers("WindVziList"), 1))
    point = min(found, key=lambda point: (abs(heights.get(point, math.inf) - hub), not found[point][1]))
    (speed, whole), height = found[point], heights.get(point, math.nan)
    if abs(along := 1.0 if whole else _along_x(inflow, output.time)) <= 0.3:
        return math.nan, f"the wind blows across X, and Wind{point}VelY is missing"
    if abs(height - hub) <= _SAME_HEIGHT * abs(hub):
        return round(speed.mean() / along, 0), ""
    with suppress(WindloopError):
        at_hub, at_point = (_profile(inflow, z, output.time) for z in (hub, height))
        if at_hub > 0 and at_point > 0:
            return round(speed.mean() / along * at_hub / at_point, 0), ""
    return math.nan, f"Wind{point}Vel is measured at {height:g} m, and the hub is at {hub:.4g} m"


def _along_x(inflow: InputFile, time: Array) -> float:
    """The share of the speed that lies along X."""
    direction = np.array(inflow.number("PropagationDir"))
    if inflow.integer("WindType") == UNIFORM:
        with suppress(WindloopError):  # the file may be gone, and most have no direction of their own
            rows = read_uniform(inflow.file("Filename_Uni"))
            direction = direction + np.interp(time, rows[:, 0], rows[:, 2])
    return float(np.cos(np.radians(direction)).mean())


def _profile(inflow: InputFile, height: float, time: Array) -> float:
    """The deck's mean wind at this height, up to a constant factor. NaN where its profile is not known."""
    kind = inflow.integer("WindType") if height > 0 else None
    if kind == STEADY:
        return float(height ** inflow.number("PLexp"))
    if kind == UNIFORM:
        rows, reference = read_uniform(inflow.file("Filename_Uni")), inflow.within("RefHt_Uni", 1e-3, 1e4)
        linear = rows[:, 6] * (height - reference) / inflow.within("RefLength", 1e-3, 1e5)
        speed = rows[:, 1] * ((height / reference) ** rows[:, 5] + linear) + rows[:, 7]
        return float(np.interp(time, rows[:, 0], speed).mean())
    if kind == TURBSIM:
        path = inflow.file("FileName_BTS")
        grid = read_bts(path, header_only=True)["z"]
        return mean_speed(path, height) if grid[0] <= height <= grid[-1] else math.nan
    return math.nan
