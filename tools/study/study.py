"""A study: controllers × winds × seeds, or × load cases, on one deck, given in code, by flags or in a TOML file."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import StrPath
from windloop.bridge.formats import STUDY
from windloop.bridge.settings import build, validate
from windloop.openfast_cases import NREL5MW
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.sensors import IDEAL, NAMED
from windloop.tools.loads.choosing import default_slope, parse_slopes
from windloop.tools.naming import shortest_name
from windloop.tools.scenarios.conditions import check_times, named_apart, seed_list
from windloop.tools.scenarios.load_case import LoadCase
from windloop.tools.scenarios.variation import Variation
from windloop.tools.typed import fitted, in_folder, parse_seeds, parse_winds
from windloop.tools.wind import Site, Wind

from .sweeping import swept

_SIMULATORS = ("auto", "openfast", "builtin")
_MOST = 1000  # controllers, winds or seeds


# A study's defaults are marked, since a load case has its own, and takes the study's only if the user gave them.
class _UsualWinds(tuple[float, ...]): ...


class _UsualSeeds(int): ...


class _UsualTime(float): ...


_WINDS, _SEEDS, _TIME = _UsualWinds((8, 12, 16, 20)), _UsualSeeds(2), _UsualTime(660)


@dataclass(frozen=True)
class Study:
    """Controllers to compare in the same winds. The first one is the baseline.

    A number in ``winds`` is a mean speed in m/s. ``time`` and ``skip`` are in seconds.

    ``seeds`` is a count (1 to N) or a list. ``skip`` is the start left out of every figure; by default a
    fifth of the run, up to 60 s. ``lidar`` switches the lidar on, for every controller that can use it.
    With ``record``, each run saves what ``replay`` needs.

    With ``dlc``, such as ``["1.2", "1.3"]``, the study runs those load cases, and any ``winds``, ``seeds``,
    ``time`` or ``skip`` narrows them. ``channels`` are further outputs, as ``NAME:M``. ``keep`` says what stays
    on disk of a run: "all", only its "figures", or also a list of its channels.

    ``pitch_actuator_hz`` gives every controller a first-order pitch lag of that corner, in place of the deck's and
    ROSCO's. ``output_step`` is the time between outputs, in seconds. ``time_steps`` replaces the deck's DT in the winds
    that it names, as in ``{"16": 0.025}``.

    ``blade_gauges`` and ``tower_gauges`` add DELs at these shares of the blade's length and of the tower's height.

    ``sensors`` is "ideal", "field" or a sensors file. Every controller gets the same noise, from the run's seed.

    ``design_for`` is another deck that the controllers are made for, while ``case`` is flown. ``turbine`` and ``model``
    are then that deck's. Each of the ``variations`` of ``case`` is flown too, in every wind, by the same controllers.
    """

    controllers: Sequence[str | Contestant]
    winds: Sequence[float | str | Path | Wind] = _WINDS
    seeds: int | Sequence[int] = _SEEDS
    time: float = _TIME
    skip: float | None = None
    case: StrPath = NREL5MW
    turbine: StrPath | None = None
    model: StrPath | None = None
    simulator: str = "auto"
    site: Site = field(default_factory=Site)
    lidar: bool = False
    record: bool = False
    dlc: str | Sequence[str | float | LoadCase] = ()
    channels: str | Sequence[str] = ()
    keep: str | Sequence[str] = "all"
    pitch_actuator_hz: float | None = None
    output_step: float | None = None
    sensors: StrPath = IDEAL
    design_for: StrPath | None = None
    variations: Sequence[Variation] = ()
    blade_gauges: Sequence[float] = ()
    tower_gauges: Sequence[float] = ()
    time_steps: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (self.controllers and parse_winds(self.winds)):
            raise WindloopError("a study needs at least one controller and one wind.")
        seeds = self.seeds if isinstance(self.seeds, int) else len(self.seeds)
        if max(len(self.controllers), len(parse_winds(self.winds)), seeds) > _MOST:
            raise WindloopError(f"a study takes up to {_MOST} each of controllers, winds and seeds. Split it.")
        if not self.load_cases:
            check_times(self.time, self.skipped, self.wind_list)
        for name, m in self.slopes:
            if not 0 < m < 100:
                raise WindloopError(f"channel '{name}': the slope is {m:g}. Give a positive one, as in {name}:4.")
        for key in "pitch_actuator_hz", "output_step":
            if (value := getattr(self, key)) is not None and not 0 < value < 1e6:
                raise WindloopError(f"{key} is {value:g}. Give a number above 0, or leave it out.")
        for wind, step in self.time_steps.items():
            if not 1e-5 <= step <= 0.1:
                raise WindloopError(f"time_steps has {step:g} s for the wind {wind}. Give a DT of up to 0.1 s.")
        for key in "blade_gauges", "tower_gauges":
            if outside := [share for share in getattr(self, key) if not 0 <= share <= 1]:
                raise WindloopError(f"{key} has {outside[0]:g}. Give shares of the length from 0 to 1, as in [0.5].")
        if self.simulator not in _SIMULATORS:
            raise WindloopError(f"unknown simulator '{self.simulator}'. {suggest(self.simulator, _SIMULATORS)}")
        if self.record and self.kept is not None:
            raise WindloopError("a replay needs the run's whole folder. With record, leave keep at all.")
        if self.variations and self.dlc:
            raise WindloopError(
                "variations take plain winds. Leave out 'dlc', or fly an edited deck with --design-for."
            )
        listed = {
            "variation": [variation.label for variation in self.variations],
            "controller": [contestant.label for contestant in self.contestants],
            "wind": [str(wind) for wind in self.wind_list],
            "seed": self.seed_list,
            "load case": [case.name for case in self.load_cases],
        }
        for kind, names in listed.items():
            if twice := [name for name in names if names.count(name) > 1]:  # type: ignore[attr-defined]
                raise WindloopError(f"the {kind} '{twice[0]}' is listed twice. Remove one, or name them apart.")

    def overridden(self, dlc: Any = None, **changes: Any) -> "Study":
        """As flags override a file. They beat each load case's own keys too, and ``dlc`` picks among its cases."""
        cases = LoadCase.parse(self.dlc) if self.dlc else []
        if dlc is not None:
            own = {case.name: case for case in cases}
            names = [name for text in dlc for name in ([text] if text in own else text.split(","))]
            cases = [case for name in names for case in LoadCase.parse(own.get(name.strip(), name))]
            cases = [own.get(case.name, case) for case in cases]
        keys = {"winds": "speeds", "seeds": "seeds", "time": "time", "skip": "skip"}
        cleared: dict[str, Any] = {key: None for flag, key in keys.items() if flag in changes}
        return replace(self, dlc=[replace(case, **cleared) for case in cases], **changes)

    def swept(self, sweep: Mapping[str, Sequence[Any]]) -> "Study":
        """With each controller that has these settings entered once for each combination of their values.

        One that sets a key itself keeps its value. So does the baseline, unless no other controller takes the key.

        Examples:
            >>> [c.label for c in Study(["pi", "ipc-mpc"]).swept({"blade_weight": [0.5, 2]}).contestants]
            ['pi', 'ipc-mpc[blade_weight=0.5]', 'ipc-mpc[blade_weight=2]']
        """
        given, labels = list(map(Contestant.parse, self.controllers)), [c.label for c in self.contestants]
        return replace(self, controllers=swept(given, labels, sweep, _MOST)) if sweep else self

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
        return named_apart([Wind.parse(wind) for wind in parse_winds(self.winds)])

    @property
    def seed_list(self) -> list[int]:
        return seed_list(self.seeds)

    @property
    def load_cases(self) -> list[LoadCase]:
        """With every key set."""
        if not (cases := LoadCase.parse(self.dlc) if self.dlc else []):
            return []
        given: dict[str, Any] = {"seeds": self.seeds, "time": self.time, "skip": self.skip}
        given = {key: value for key, value in given.items() if not isinstance(value, _UsualSeeds | _UsualTime | None)}
        if not isinstance(self.winds, _UsualWinds):
            if other := [wind for wind in self.wind_list if wind.kind != "ntm"]:
                raise WindloopError(
                    f"with load cases, winds only narrows their speeds, and '{other[0]}' is no plain speed. "
                    "Write a load case of your own for it, or run it in another study."
                )
            given["speeds"] = tuple(wind.speed for wind in self.wind_list)
        return [case.filled(**given) for case in cases]

    @property
    def slopes(self) -> list[tuple[str, float]]:
        """The ``channels``, each with its S-N slope."""
        pairs = [(name, default_slope(name) if m is None else m) for name, m in parse_slopes(_words(self.channels))]
        if lacking := [name for name, m in pairs if m is None]:
            raise WindloopError(f"there is no usual S-N slope for '{lacking[0]}'. Give one, as in {lacking[0]}:4.")
        return list(dict.fromkeys((name, m) for name, m in pairs if m is not None))

    @property
    def kept(self) -> list[str] | None:
        """The channels that stay on disk, or None if everything does."""
        words = [word for word in _words(self.keep) if word.lower() not in ("figures", "none")]
        return None if "all" in map(str.lower, words) else words

    @property
    def skipped(self) -> float:
        return min(60.0, self.time / 5) if self.skip is None else self.skip


def _words(given: str | Sequence[str]) -> list[str]:
    text = given if isinstance(given, str) else " ".join(given)
    if comma := re.search(r"\w+:\d+,\d+", text):
        raise WindloopError(f"channel '{comma[0]}' has a decimal comma. Write {comma[0].replace(',', '.')}.")
    return re.findall(r"[^\s,;]+", re.sub(r"\s*:\s*", ":", text))


@dataclass(frozen=True)
class _Entry:
    controller: str
    name: str = ""
    settings: dict[str, Any] | None = None
    family: str = ""
    python_path: tuple[Path, ...] = ()
    model: Path | None = None


def read_study(path: StrPath, controllers: Sequence[str | Contestant] = ()) -> Study:
    """Read a study file. Relative paths in it start from its own folder.

    ``controllers`` are used if the file lists none.

    Examples:
        >>> study = read_study("study.toml")  # doctest: +SKIP
    """
    path = Path(os.path.abspath(path))
    folder, table = path.parent, STUDY.read(path)
    entries, winds, seeds, dlc = (table.pop(key, None) for key in ("controllers", "winds", "seeds", "dlc"))
    site, variations = table.pop("site", {}), table.pop("variations", [])
    given = validate(Study, fitted(Study, table, str(path)), str(path))
    given |= {key: in_folder(given[key], folder) for key in ("case", "turbine", "model", "design_for") if key in given}
    if not isinstance(variations, list):
        raise WindloopError(f"{path}: 'variations' is no list. Begin each one with [[variations]].")
    given["variations"] = tuple(build(Variation, one, f"{path}, variation {n}") for n, one in enumerate(variations, 1))
    if given.get("sensors", IDEAL) not in NAMED:
        given["sensors"] = in_folder(given["sensors"], folder)
    where = f"{path}, [site]"
    given["site"] = build(Site, fitted(Site, site, where) if isinstance(site, dict) else site, where)
    if not (isinstance(entries, list) or (entries is None and controllers)):
        raise WindloopError(f"{path}: 'controllers' is missing, or is no list. Write controllers = [...].")
    listed = [_contestant(entry, f"{path}, controller {n}", folder) for n, entry in enumerate(entries or (), 1)]
    try:
        if seeds is not None:
            given["seeds"] = parse_seeds(seeds)
        if winds is not None:
            given["winds"] = [Wind.parse(wind, folder) for wind in parse_winds(winds, folder)]
        if dlc is not None:
            given["dlc"] = [_from_folder(case, folder) for case in LoadCase.parse(dlc)]
        study = Study(listed or list(controllers), **given)
        names = [str(wind) for wind in study.wind_list]
        if unknown := [wind for wind in study.time_steps if wind not in names]:
            raise WindloopError(f"time_steps names '{unknown[0]}', which is no wind here. {suggest(unknown[0], names)}")
        return study
    except WindloopError as error:
        raise WindloopError(f"{path}: {error}") from None


def _contestant(entry: Any, where: str, folder: Path) -> Contestant:
    one = build(_Entry, {"controller": entry} if isinstance(entry, str) else entry, where, folder)
    try:
        found = Contestant.parse(one.controller, one.settings, folder)
        found = replace(found, name=one.name, family=one.family, model=one.model or found.model)
        return replace(found, python_path=found.python_path + one.python_path)
    except WindloopError as error:
        raise WindloopError(f"{where}: {error}") from None


def _from_folder(case: LoadCase, folder: Path) -> LoadCase:
    winds = (str(path) if os.path.isfile(path := in_folder(wind, folder)) else wind for wind in case.wind or ())
    return replace(case, wind=tuple(winds) or None)
