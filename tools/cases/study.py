"""A study: controllers × winds × seeds on one deck, given in code, by flags or in a TOML file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any, Literal

from windloop.bridge import WindloopError
from windloop.bridge.files import StrPath, read_toml
from windloop.bridge.settings import NonNegative, Positive, build
from windloop.openfast_cases import NREL5MW
from windloop.tools.naming import shortest_name
from windloop.tools.typed import as_toml, fitted, parse_seeds, parse_winds
from windloop.tools.wind import Site, Wind

from .contestant import Contestant

FORMAT = 1
_MOST = 1000  # controllers, winds or seeds
_LONGEST, _LONGEST_TURBULENCE = 1e6, 1e5  # s; a field is made in memory


@dataclass(frozen=True)
class Study:
    """The first controller is the baseline.

    ``seeds`` is a count (1 to N) or a list. ``skip`` is the start left out of every figure; by default a
    fifth of the run, up to 60 s. ``lidar`` switches the lidar on, for every controller that can use it.
    With ``record``, each run saves what ``replay`` needs.
    """

    controllers: Sequence[str | Contestant]
    winds: Sequence[float | str | Path | Wind] = (8, 12, 16, 20)
    seeds: int | Sequence[int] = 2
    time: float = 660.0
    skip: float | None = None
    case: StrPath = NREL5MW
    turbine: StrPath | None = None
    model: StrPath | None = None
    simulator: str = "auto"
    site: Site = field(default_factory=Site)
    lidar: bool = False
    record: bool = False

    def __post_init__(self) -> None:
        if not (self.controllers and parse_winds(self.winds)):
            raise WindloopError("a study needs at least one controller and one wind.")
        seeds = self.seeds if isinstance(self.seeds, int) else len(self.seeds)
        if max(len(self.controllers), len(parse_winds(self.winds)), seeds) > _MOST:
            raise WindloopError(f"a study takes up to {_MOST} each of controllers, winds and seeds. Split it.")
        if not self.seed_list or min(self.seed_list) < 0 or max(self.seed_list) >= 1e9:
            raise WindloopError(f"seeds is {self.seeds}. Give a count of 1 or more, or a list such as [1, 2].")
        longest = _LONGEST_TURBULENCE if any(wind.seeded for wind in self.wind_list) else _LONGEST
        if not 1 <= self.time <= longest:
            raise WindloopError(f"time is {self.time:g} s. Give 1 s or more, and at most {longest:.0f} s.")
        if not 0 <= self.skipped < self.time:
            raise WindloopError(f"cannot skip {self.skipped:g} s of a {self.time:g} s run. Skip less.")
        listed = {
            "controller": [contestant.label for contestant in self.contestants],
            "wind": [str(wind) for wind in self.wind_list],
            "seed": self.seed_list,
        }
        for kind, names in listed.items():
            if twice := [name for name in names if names.count(name) > 1]:  # type: ignore[attr-defined]
                raise WindloopError(f"the {kind} '{twice[0]}' is listed twice. Remove one, or name them apart.")

    @property
    def contestants(self) -> list[Contestant]:
        parsed = [Contestant.parse(controller) for controller in self.controllers]
        paths = [PurePath(contestant.typed) for contestant in parsed]
        return [
            replace(c, name=c.name or c.titled(shortest_name(path, paths)))
            for c, path in zip(parsed, paths, strict=True)
        ]

    @property
    def wind_list(self) -> list[Wind]:
        parsed = [Wind.parse(wind) for wind in parse_winds(self.winds)]
        files = [wind.file for wind in parsed if wind.file]
        return [replace(wind, name=shortest_name(wind.file, files)) if wind.file else wind for wind in parsed]

    @property
    def seed_list(self) -> list[int]:
        return list(range(1, self.seeds + 1) if isinstance(self.seeds, int) else self.seeds)

    @property
    def skipped(self) -> float:
        return min(60.0, self.time / 5) if self.skip is None else self.skip


@dataclass(frozen=True)
class _Entry:
    controller: str
    name: str = ""
    settings: dict[str, Any] | None = None


@dataclass(frozen=True)
class _File:
    controllers: list[Any] | None = None
    winds: Any = None
    seeds: Any = None
    time: Positive | None = None
    skip: NonNegative | None = None
    case: Path | None = None
    turbine: Path | None = None
    model: Path | None = None
    simulator: Literal["auto", "openfast", "builtin"] | None = None
    site: dict[str, Any] | None = None
    lidar: bool | None = None
    record: bool | None = None


def read_study(path: StrPath, controllers: Sequence[str | Contestant] = ()) -> Study:
    """Read a study file. Relative paths in it start from its own folder. ``controllers`` are for one that has none."""
    path = Path(os.path.abspath(path))
    folder = path.parent
    table = read_toml(path, version=FORMAT, respell=as_toml)
    file = build(_File, fitted(_File, table, str(path)), str(path), folder)
    given = {key: value for key, value in vars(file).items() if value is not None}
    given["site"] = build(Site, fitted(Site, file.site or {}, f"{path}, [site]"), f"{path}, [site]")
    if file.controllers is None and not controllers:
        raise WindloopError(f"{path}: 'controllers' is missing. Add it.")
    given["controllers"] = [] if file.controllers else list(controllers)
    for number, entry in enumerate(file.controllers or (), 1):
        table = {"controller": entry} if isinstance(entry, str) else entry
        one = build(_Entry, table, f"{path}, controller {number}")
        try:
            named = Contestant.parse(one.controller, one.settings, folder)
        except WindloopError as error:
            raise WindloopError(f"{path}, controller {number}: {error}") from None
        given["controllers"].append(replace(named, name=one.name))
    seeds = file.seeds if isinstance(file.seeds, list) else [file.seeds or 0]
    try:
        if any(isinstance(seed, str) for seed in seeds):
            given["seeds"] = parse_seeds(
                file.seeds if isinstance(file.seeds, str) else f"[{','.join(map(str, seeds))}]"
            )
        elif not all(type(seed) is int for seed in seeds):
            raise WindloopError(f"seeds is {file.seeds!r}. Give a count, or a list such as [1, 2].")
        if file.winds is not None:
            given["winds"] = [Wind.parse(wind, folder) for wind in parse_winds(file.winds, folder)]
        return Study(**given)
    except WindloopError as error:
        raise WindloopError(f"{path}: {error}") from None
