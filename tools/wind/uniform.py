"""What the rows of a uniform wind file mean, and the height and length that they refer to."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes, read_text
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.values import to_number

from .files import read_uniform

_STATED = re.compile(r"^[ \t]*[!#%][ \t]*(RefHt_Uni|RefLength)[ \t]*=[ \t]*(\S*)", re.M | re.I)


@dataclass(frozen=True)
class UniformWind:
    """``rows`` has a file's nine columns. ``height`` and ``length`` are InflowWind's RefHt_Uni and RefLength."""

    rows: Array
    height: float
    length: float

    @classmethod
    def of(cls, path: Path, turbine: Turbine) -> "UniformWind":
        """As a run of this turbine takes the file."""
        return cls(read_uniform(path, upflow=True), *references(path, turbine))

    def velocity(self, time: ArrayLike, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Array:
        """The arguments broadcast, and the component is a last axis. The first and last rows hold for ever."""
        columns = self.rows.T.copy()
        columns[2] = np.unwrap(columns[2], period=360)  # the wind veers the short way round
        speed, direction, vertical, lateral_shear, exponent, linear_shear, gust, upflow = (
            np.interp(np.asarray(time, float), columns[0], column) for column in columns[1:]
        )
        cos, sin, z = np.cos(np.radians(direction)), np.sin(np.radians(direction)), np.asarray(z)
        linear = (lateral_shear * (y * cos + x * sin) + linear_shear * (z - self.height)) / self.length
        along = gust + speed * ((z / self.height) ** exponent + linear)
        flat, steep = np.cos(np.radians(upflow)), np.sin(np.radians(upflow))
        level = flat * along - steep * vertical
        return np.stack([level * cos, -level * sin, steep * along + flat * vertical], -1)

    def speed(self, height: float) -> float:
        """The horizontal speed that a run starts in."""
        return float(np.hypot(*self.velocity(0.0, 0.0, 0.0, height)[:2]))


def references(path: Path, turbine: Turbine) -> tuple[float, float]:
    """Height and length: the file's own, else the deck's. A file that the deck does not name refers to the hub."""
    inflow, stated = turbine.deck.inflow, stated_references(path)
    if not (height := stated.get("refht_uni")):
        named = deck_names(inflow, path)
        height = inflow.within("RefHt_Uni", 1e-3, 1e4) if named else round(turbine.tower.hub_height, 2)
    length = stated.get("reflength") or inflow.number("RefLength")
    return height, length if length > 0 else 2 * turbine.deck.elastodyn.number("TipRad")


def stated_references(path: Path) -> dict[str, float]:
    """From comments such as ``! RefHt_Uni = 10``, by lower-case key."""
    stated = {}
    for key, word in _STATED.findall(read_text(path)):
        try:
            stated[key.lower()] = metres = to_number(word.removesuffix("m"))
        except ValueError:
            metres = 0
        if not 1e-3 <= metres <= 1e4:
            raise WindloopError(f"{path}: a comment gives {key} as '{word}'. Give metres, with a decimal point.")
    return stated


def deck_names(inflow: InputFile, path: Path) -> bool:
    """Whether Filename_Uni is this file or a copy of it. In a copied deck, only the name may be left to go by."""
    named = inflow.resolve(inflow.text("Filename_Uni"))
    if not os.path.isfile(named):
        return named.name == path.name
    return named.stat().st_size == path.stat().st_size and read_bytes(named) == read_bytes(path)
