"""The wind of one run: what the user asked for, and the file that makes it."""

import hashlib
import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import write_atomic
from windloop.controllers.models.arrays import Array
from windloop.controllers.models.turbine import Turbine
from windloop.tools.naming import slug

from .files import plain_uniform, read_bts, read_uniform, write_uniform
from .turbulence import REFERENCE_SPEED, Site, Turbulence, length_scale

_SPEEDS = {"ntm": 1, "etm": 1, "steady": 1, "eog": 1, "step": 2, "staircase": 2}
_FORMS = "12, etm:12, steady:12, eog:12, step:10:14, staircase:6:17, or the path of a .bts or uniform wind file"
_GUST_DURATION = 10.5


@dataclass(frozen=True)
class Wind:
    """``kind`` is ntm or etm (normal or extreme turbulence), steady, eog, step, staircase or file."""

    kind: str
    speeds: tuple[float, ...] = ()
    file: Path | None = None
    name: str = ""

    @classmethod
    def parse(cls, given: "float | str | Path | Wind", folder: Path = Path()) -> "Wind":
        if isinstance(given, Wind):
            return given
        text = str(given).strip()
        kind, *numbers = text.lower().split(":") if ":" in text else ("ntm", text)
        try:
            speeds = tuple(float(number) for number in numbers)
        except ValueError:
            speeds = ()
        if len(speeds) == _SPEEDS.get(kind):
            if not all(0.5 <= speed <= 70 for speed in speeds):
                raise WindloopError(f"wind '{text}': give speeds from 0.5 to 70 m/s.")
            return cls(kind, speeds)
        path = (folder / os.path.expanduser(text.replace("\0", " "))).absolute()
        if not os.path.isfile(path):
            raise WindloopError(f"wind '{text}' is neither a speed nor a file. Give {_FORMS}.")
        if path.suffix.lower() == ".bts":
            return cls("file", (round(float(read_bts(path, header_only=True)["uRef"]), 3),), path)
        first = read_uniform(path)[0]
        return cls("file", (float(first[1] + first[7]),), path)

    def __str__(self) -> str:
        if self.file:
            return self.name or self.file.name
        return ":".join([self.kind, *(f"{speed:g}" for speed in self.speeds)]).removeprefix("ntm:")

    @property
    def speed(self) -> float:
        """The mean of turbulence, or the speed that anything else starts at."""
        return self.speeds[0]

    @property
    def seeded(self) -> bool:
        return self.kind in ("ntm", "etm")

    def slug(self, seed: int) -> str:
        """A name for this wind's files and folders."""
        if self.file:
            return slug(str(self))
        return "-".join([self.kind, *(f"{speed:g}" for speed in self.speeds), *[f"seed{seed}"] * self.seeded])

    def make(self, turbine: Turbine, site: Site, seed: int, duration: float, folder: Path, turbsim: str | None) -> Path:
        """The wind file, written into ``folder`` unless the very same one is there."""
        if self.file:
            if self.file.suffix.lower() == ".bts" or not (plain := plain_uniform(self.file)):
                return self.file
            path = folder / f"{self.slug(seed)}-{hashlib.sha256(plain).hexdigest()[:8]}.wnd"
            write_atomic(path, plain)
            return path
        hub, radius = turbine.tower.hub_height, turbine.deck.elastodyn.number("TipRad")
        recipe = repr((self, site, seed, float(duration), hub, radius, bool(turbsim) and self.seeded))
        name = f"{self.slug(seed)}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}"
        path = folder / f"{name}.{'bts' if self.seeded else 'wnd'}"
        if path.is_file():
            return path
        if self.seeded:
            Turbulence(self.speed, seed, duration, hub, radius, site, self.kind == "etm").write(path, turbsim)
        elif self.kind == "eog":
            time, gust = operating_gust(self.speed, site, hub, radius)
            write_uniform(path, duration / 2 + time, np.array(self.speed), site.shear, gust)
        else:
            first, last = self.speeds[0], self.speeds[-1]
            count = math.ceil(abs(last - first)) + 1 if self.kind == "staircase" else len(self.speeds)
            starts = np.arange(count) * duration / count
            ends = starts + duration / count - min(0.1, duration / count / 2)
            write_uniform(path, np.ravel([starts, ends], "F"), np.linspace(first, last, count).repeat(2), site.shear)
        return path


def operating_gust(speed: float, site: Site, hub_height: float, radius: float) -> tuple[Array, Array]:
    """IEC 61400-1's extreme operating gust: times from its start, and the speed that it adds."""
    one_year_extreme = 0.8 * 1.4 * REFERENCE_SPEED[site.wind_class]
    size = min(
        1.35 * (one_year_extreme - speed),
        3.3 * site.sigma(speed) / (1 + 0.2 * radius / length_scale(hub_height)),
    )
    time = np.linspace(0, _GUST_DURATION, 211)
    phase = math.pi * time / _GUST_DURATION
    return time, -0.37 * size * np.sin(3 * phase) * (1 - np.cos(2 * phase))
