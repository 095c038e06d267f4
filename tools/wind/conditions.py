"""The wind of one run: what the user asked for, and the file that makes it."""

import hashlib
import math
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes, write_atomic
from windloop.controllers.models.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.tools.naming import slug

from .files import mean_speed, plain_uniform, read_bts, read_uniform, write_uniform
from .reach import check_field, faces_the_wind, lidar_reach
from .turbulence import REFERENCE_SPEED, Site, Turbulence, length_scale
from .uniform import UniformWind, deck_names, stated_references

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
            name = os.fsencode(self.name or self.file.name)
            try:
                return name.decode()
            except UnicodeDecodeError:  # tables and reports can hold only real text
                return name.decode("latin-1")
        return ":".join([self.kind, *(f"{speed:g}" for speed in self.speeds)]).removeprefix("ntm:")

    @property
    def speed(self) -> float:
        """The mean of turbulence, or the speed that anything else starts at. A file's is at its own height."""
        return self.speeds[0]

    def hub_speed(self, turbine: Turbine) -> float:
        """``speed`` at this turbine's hub. For a file it is the horizontal speed, with the file's shear and gust."""
        if not self.file:
            return self.speed
        hub = round(turbine.tower.hub_height, 2)
        if self.file.suffix.lower() == ".bts":
            return round(mean_speed(self.file, hub), 3)
        return round(UniformWind.of(self.file, turbine).speed(hub), 6)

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
        if self.file and self.file.suffix.lower() == ".bts":
            check_field(self.file, turbine, duration, warn=True)
            return self.file
        if self.file:
            return _uniform_file(self.file, turbine, duration, folder / self.slug(seed))
        hub, radius = turbine.tower.hub_height, turbine.deck.elastodyn.number("TipRad")
        recipe = repr((self, site, seed, float(duration), hub, radius, bool(turbsim) and self.seeded))
        if self.seeded:
            # Out of the wind, the rotor and the lidar that a controller may ask for both lie along it.
            reach = max(lidar_reach(turbine), 0 if faces_the_wind(turbine.deck) else 1.5 * radius)
            field = Turbulence(self.speed, seed, duration, hub, radius, site, self.kind == "etm", reach)
            recipe += f"+{field.margin}" * bool(field.margin)
        name = f"{self.slug(seed)}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}"
        path = folder / f"{name}.{'bts' if self.seeded else 'wnd'}"
        if path.is_file():
            return path
        if self.seeded:
            field.write(path, turbsim)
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


def _uniform_file(path: Path, turbine: Turbine, duration: float, stem: Path) -> Path:
    """The user's file, or a copy that InflowWind can read and that states its reference height for ``set_wind``."""
    wind, inflow, hub = UniformWind.of(path, turbine), turbine.deck.inflow, round(turbine.tower.hub_height, 2)
    stated = stated_references(path)
    if "refht_uni" not in stated and not deck_names(inflow, path) and (height := inflow.number("RefHt_Uni")) > 0:
        ours, decks = wind.speed(hub), UniformWind(wind.rows, height, wind.length).speed(hub)
        if abs(decks - ours) > 0.01 * ours:
            warnings.warn(
                f"{inflow.where('RefHt_Uni')}: RefHt_Uni is {height:g} m, but the deck does not name {path}, so its "
                f"speeds are taken to be at the hub. To choose, add the line '! RefHt_Uni = {height:g}' or "
                f"'! RefHt_Uni = {hub:g}' to it.",
                stacklevel=3,
            )
    rows = wind.rows
    if len(rows) > 20 and rows[-1, 0] < 0.9 * duration and (np.diff(rows[-20:, 1:], axis=0).any(axis=1)).all():
        warnings.warn(f"{path}: it ends at {rows[-1, 0]:g} s of {duration:g}. Its last line then holds.", stacklevel=3)
    plain = plain_uniform(path)
    if not plain and ("refht_uni" in stated or inflow.number("RefHt_Uni") == hub):
        return path
    head = f"! RefHt_Uni = {wind.height:.10g}\n! RefLength = {wind.length:.10g}\n"
    content = head.encode() + (plain or read_bytes(path))
    copy = stem.with_name(f"{stem.name}-{hashlib.sha256(content).hexdigest()[:8]}.wnd")
    write_atomic(copy, content)
    return copy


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
