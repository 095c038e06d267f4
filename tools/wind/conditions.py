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
from windloop.controllers.systems.arrays import Array
from windloop.controllers.turbine import Turbine
from windloop.tools.naming import slug

from .coherent import Coherent, Travel
from .files import mean_speed, plain_uniform, read_bts, read_uniform
from .reach import check_field, faces_the_wind, ground_to_wind, in_wind_axes, lidar_reach, several_hubs, tip_path
from .transients import DURATIONS, steady_rows, transient
from .turbulence import PERIOD, POINTS, Site, Turbulence
from .uniform import UniformWind, deck_names, stated_references

SEEDED = ("ntm", "etm", "ewm")
KINDS = dict.fromkeys([*SEEDED, "steady", *DURATIONS], 1) | {"step": 2, "staircase": 2}
"""The kinds of wind, each with the number of speeds that it takes."""
_TURBSIM_SIDE = 25  # points; its time grows with up to the sixth power of this
_FORMS = (
    "12, etm:12, ewm:50, steady:12, eog:12, ecd+:12, edc-:12, ewsv+:12, ewsh-:12, step:10:14, staircase:6:17, "
    "or the path of a .bts or uniform wind file"
)


@dataclass(frozen=True)
class WindFile:
    """A file, and what any machine needs to make it. Without a ``source`` it is there already."""

    path: Path
    source: Turbulence | Coherent | None = None
    turbsim: str | None = None

    def make(self) -> Path:
        if self.source and not self.path.is_file():
            if isinstance(self.source, Turbulence):
                self.source.write(self.path, self.turbsim)
            else:
                self.source.write(self.path)
        return self.path


@dataclass(frozen=True)
class Wind:
    """``kind`` is ntm or etm (normal or extreme turbulence), ewm (the turbulent extreme wind), steady, step,
    staircase, file, or an IEC transient: eog, or one of ecd, edc, ewsv and ewsh followed by + or -.

    Speeds are in m/s, as in ``Wind.parse("eog:12")``.
    """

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
        if len(speeds) == KINDS.get(kind):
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
        return self.speed_at(turbine.tower.hub_height, turbine, 0)

    def speed_at(self, height: float, turbine: Turbine, shear: float) -> float:
        """``speed`` at any height. ``shear`` is the site's, which a file does not need."""
        if not self.file:
            return self.speed * (height / turbine.tower.hub_height) ** shear
        if self.file.suffix.lower() == ".bts":
            return round(mean_speed(self.file, round(height, 2)), 3)
        return round(UniformWind.of(self.file, turbine).speed(round(height, 2)), 6)

    @property
    def seeded(self) -> bool:
        return self.kind in SEEDED

    @property
    def transient(self) -> bool:
        """Whether it changes with time, and all over the rotor at once."""
        return self.kind in (*DURATIONS, "step", "staircase")

    @property
    def timed(self) -> bool:
        """Whether it has an onset."""
        return self.kind in (*DURATIONS, "step")

    def slug(self, seed: int) -> str:
        """A name for this wind's files and folders."""
        if self.file:
            return slug(str(self))
        kind = self.kind.replace("-", "-neg").replace("+", "-pos")
        name = "-".join([kind, *(f"{speed:g}" for speed in self.speeds)])
        return f"{name}-seed{seed}" if self.seeded else name

    def make(self, turbine: Turbine, site: Site, seed: int, duration: float, folder: Path, turbsim: str | None) -> Path:
        """The wind file, written into ``folder`` unless the very same one is there."""
        return self.order(turbine, site, seed, duration, folder, turbsim).make()

    def order(
        self,
        turbine: Turbine,
        site: Site,
        seed: int,
        duration: float,
        folder: Path,
        turbsim: str | None,
        *,
        onset: float | None = None,
        travelling: bool = False,
        turned: bool = False,
        fine: bool = False,
    ) -> WindFile:
        """The file's name and how to make it. A user's file is checked, and is then ready.

        A gust or step comes at ``onset``, by default halfway. With ``travelling`` it comes down the wind, for a
        lidar to see. ``turned`` says that the run will turn the wind off the rotor's axis. ``fine`` asks for a
        load case's grid.
        """
        if self.file and self.file.suffix.lower() == ".bts":
            check_field(self.file, turbine, duration, warn=True)
            return WindFile(self.file)
        if self.file:
            if travelling and np.ptp(read_uniform(self.file)[:, 1:], axis=0).any():
                warnings.warn(
                    f"{self.file}: a uniform wind changes everywhere at once, so the lidar gets no preview of it. "
                    "Give a .bts file, or one of windloop's own gusts, which travel.",
                    stacklevel=2,
                )
            return WindFile(_uniform_file(self.file, turbine, duration, folder / self.slug(seed)))
        hub, radius = turbine.tower.hub_height, turbine.deck.elastodyn.number("TipRad")
        source: Turbulence | Coherent
        if self.seeded:
            # Out of the wind, the rotor and the lidar that a controller may ask for both lie along it.
            reach = max(lidar_reach(turbine), 0 if faces_the_wind(turbine.deck) and not turned else 1.5 * radius)
            hubs = several_hubs(turbine.deck)
            extreme, storm = self.kind == "etm", self.kind == "ewm"
            source = Turbulence(self.speed, seed, duration, hub, radius, site, extreme, reach, hubs, fine, storm)
            turbsim = None if hubs or source.side > _TURBSIM_SIDE else turbsim
            recipe = repr((self, site, seed, float(duration), hub, radius, bool(turbsim)))
            recipe += f"+{source.margin}" if source.margin else ""
            recipe += repr(hubs) if hubs else ""
            if source.side != POINTS or duration + source.margin < PERIOD:
                recipe += f"{source.side} points, {source.period} s, {reach:.1f} m"
            if site.grid_width:
                if not 2 * radius < site.grid_width < 2 * hub:
                    raise WindloopError(
                        f"grid_width is {site.grid_width:g} m. To cover the rotor of {turbine.deck.path} and stay "
                        f"above the ground, give more than {2 * radius:.1f} and less than {2 * hub:.1f}."
                    )
                recipe += f"/{float(site.grid_width)}"
        else:
            rows = self._rows(site, hub, radius, duration, duration / 2 if onset is None else onset)
            travel = None
            if travelling and self.transient:
                if several_hubs(turbine.deck):
                    raise WindloopError(
                        f"{turbine.deck.fst.where('NRotors')}: with a lidar the wind {self} must travel, and windloop "
                        "makes such a gust for one rotor only. Do without the lidar, or give a .bts file."
                    )
                rotor = in_wind_axes(tip_path(turbine), ground_to_wind(turbine.deck), hub)[:, 0].mean()
                speed = sum(self.speeds) / 2 if self.kind == "staircase" else self.speed
                travel = Travel(speed, round(float(rotor), 2), lidar_reach(turbine) + 2 * radius)
            source = Coherent(UniformWind(rows, round(hub, 2), 2 * radius), duration, travel)
            recipe = repr((rows.round(6).tolist(), float(duration), hub, radius, travel))
        suffix = "bts" if isinstance(source, Turbulence) or source.travel else "wnd"
        name = f"{self.slug(seed)}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}.{suffix}"
        return WindFile(folder / name, source, turbsim)

    def _rows(self, site: Site, hub: float, radius: float, duration: float, onset: float) -> Array:
        if self.kind in DURATIONS:
            rows = transient(self.kind, self.speed, site, hub, radius)
            rows[:, 0] += onset
            return rows
        first, last = self.speeds[0], self.speeds[-1]
        count = math.ceil(abs(last - first)) + 1 if self.kind == "staircase" else len(self.speeds)
        edges = np.array([0, onset, duration]) if self.kind == "step" else np.linspace(0, duration, count + 1)
        ends = edges[1:] - min(0.1, np.diff(edges).min() / 2)
        return steady_rows(np.ravel([edges[:-1], ends], "F"), np.linspace(first, last, count).repeat(2), site.shear)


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
        ends = f"{path}: it ends at {rows[-1, 0]:g} s of {duration:g}."
        if np.count_nonzero(np.diff(np.diff(rows[:, 1] + rows[:, 7]) > 0)) > 10:  # no single gust turns so often
            raise WindloopError(f"{ends} The rest would have no turbulence. Give a shorter time or a longer file.")
        warnings.warn(f"{ends} Its last line then holds.", stacklevel=3)
    plain = plain_uniform(path)
    if not plain and ("refht_uni" in stated or inflow.number("RefHt_Uni") == hub):
        return path
    head = f"! RefHt_Uni = {wind.height:.10g}\n! RefLength = {wind.length:.10g}\n"
    content = head.encode() + (plain or read_bytes(path))
    copy = stem.with_name(f"{stem.name}-{hashlib.sha256(content).hexdigest()[:8]}.wnd")
    write_atomic(copy, content)
    return copy
