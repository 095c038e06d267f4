"""A turned deck's files in the controllers' frames: azimuth from blade-up, and the tower in the nacelle's axes.

A header's azimuth has ``AzimB1Up`` added to it, and the tower's axes do not yaw. Neither angle is in the header,
so each is taken from the states if they hold it, and else from the deck beside the files.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel
from windloop.openfast_cases.deck import Deck

from .lin_file import LinFile

NEGLIGIBLE = math.radians(0.5)
# A signal along or about x, its partner for y, and that partner's sign: ElastoDyn's side-side states point along -y.
_PAIRS = (
    (r"tower_fa(2?(?:_rate)?)", r"tower_ss\1", -1),
    (r"TTDspFA", "TTDspSS", 1),
    (r"TTDspRoll", "TTDspPtch", 1),
    (r"((?:TwrBs|TwHt\d|YawBr)[A-Z]+)x([tp])", r"\1y\2", 1),
)
_IN_TOWER_AXES = re.compile(r"tower_(fa|ss).*|[-_m]?(TTDsp(FA|SS|Roll|Ptch)|(TwrBs|TwHt\d|YawBr)\w+[xy][tp])", re.I)


def blade_up(files: Sequence[LinFile]) -> float | None:
    """What the headers' azimuth reads when blade 1 points up, or None if nothing tells."""
    if files[0].has("generator"):
        offsets = np.array([file.azimuth - file.total("x", "generator", "shaft_twist") - math.pi / 2 for file in files])
        if abs(mean := np.exp(1j * offsets).mean()) > 0.999:  # else the states are garbled or of several decks
            return _rounded(float(np.angle(mean)))
    return _from_deck(files[0], "AzimB1Up")


def nacelle_yaw(file: LinFile) -> float | None:
    yaw = file.total("x", "yaw")
    return _rounded(yaw) if file.has("yaw") and math.isfinite(yaw) else _from_deck(file, "NacYaw")


def _rounded(angle: float) -> float:
    """Few printed digits and elastic twist must not turn a model that is straight."""
    return angle if abs(math.remainder(angle, math.tau)) > NEGLIGIBLE else 0.0


def _from_deck(file: LinFile, key: str) -> float | None:
    path = Path(file.source)
    try:
        deck = Deck(path.with_name(re.sub(r"(?i)(\.\d+(\.[a-z]\w*)?)?\.lin$", "", path.name) + ".fst"))
        return _rounded(math.radians(deck.elastodyn.number(key)))
    except (WindloopError, ValueError):
        return None


def to_nacelle(model: LinearModel, yaw: float) -> tuple[LinearModel, list[str]]:
    """Turn the tower's signals and the wind's direction into the nacelle's axes. Also names unpaired signals."""
    (x, lone_x), (y, lone_y) = _rotation(model.states, yaw), _rotation(model.outputs, yaw)
    u0 = [
        math.remainder(value + yaw, math.tau) if name.startswith("wind_direction") and math.isfinite(value) else value
        for name, value in zip(model.inputs, model.u0, strict=True)  # the wind's direction is positive against yaw
    ]
    matrices = {"a": x @ model.a @ x.T, "b": x @ model.b, "c": y @ model.c @ x.T, "d": y @ model.d}
    point = {"x0": product(x, model.x0), "u0": np.array(u0), "y0": product(y, model.y0)}
    return replace(model, **matrices, **point), [*lone_x, *lone_y]  # type: ignore[arg-type]


def _rotation(names: Sequence[str], yaw: float) -> tuple[Array, list[str]]:
    matrix, lone = np.eye(len(names)), [name for name in names if _IN_TOWER_AXES.fullmatch(name)]
    places, cos, sin = {name.lower(): i for i, name in enumerate(names)}, math.cos(yaw), math.sin(yaw)
    for i, name in enumerate(names):
        for along, across, sign in _PAIRS:
            found = re.fullmatch(along, name, re.I)
            if found and (j := places.get(found.expand(across).lower())) is not None:
                matrix[np.ix_([i, j], [i, j])] = [[cos, sign * sin], [-sign * sin, cos]]
                lone = [other for other in lone if other not in (name, names[j])]
    return matrix, lone


def product(matrix: Array, values: Array) -> Array:
    """A product in which an unknown (NaN) value spoils only the entries that depend on it."""
    unknown = ~np.isfinite(values)
    return np.where(matrix[:, unknown].any(axis=1), np.nan, matrix @ np.where(unknown, 0, values))
