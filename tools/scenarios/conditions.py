"""The conditions of one run, which are the same for every controller, and the runs of a load case."""

import math
import re
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.tools.naming import shortest_name, slug
from windloop.tools.typed import parse_speeds
from windloop.tools.wind import Site, Wind
from windloop.tools.wind.conditions import KINDS
from windloop.tools.wind.transients import DURATIONS
from windloop.tools.wind.turbulence import REFERENCE_SPEED

from .load_case import LoadCase, naming
from .variation import Variation, varied_wind

_BIN = 2.0  # m/s
_ONE_YEAR, _PARKED_UP_TO = 0.8, 0.7  # of the 50-year wind
_SITE = Site()
_MOST_RUNS = 100_000  # of one case, for each controller
_LONGEST, _LONGEST_TURBULENCE = 1e6, 1e5  # s; a field is made in memory


@dataclass(frozen=True)
class Condition:
    """Times are in seconds from the run's start. ``case`` has every key set, and is None for a plain wind."""

    wind: Wind
    seed: int
    time: float
    skip: float
    case: LoadCase | None = None
    yaw_error_deg: float = 0.0
    azimuth_deg: float | None = None
    event: str = ""
    event_time: float = math.nan
    variation: Variation | None = None
    """None in a study that has no variations."""
    misalignment_deg: float | None = None
    """Of the waves from the wind. None leaves their direction to the sea's table, or to the deck."""

    @property
    def parked(self) -> bool:
        """Whether it runs without a controller."""
        return bool(self.case and self.case.parked)

    @property
    def wind_turn_deg(self) -> float:
        """A parked nacelle is turned in place of the wind, so that the waves and the wind stay together."""
        return 0.0 if self.parked else self.yaw_error_deg

    @property
    def label(self) -> str:
        """The same for all seeds."""
        if self.case:
            return ", ".join([self.case.title, str(self.wind), *self._details])
        return varied_wind(str(self.wind), self.variation.label) if self.variation else str(self.wind)

    @property
    def folder(self) -> str:
        name = "-".join([self.wind.slug(self.seed), *(re.sub(r" at | s$| ", "", part) for part in self._details)])
        if self.variation and self.variation.changes:
            name += f"-{slug(self.variation.label.replace(' ', '-'))}"
        case = self.case and slug(self.case.title.lower().replace("dlc ", "dlc-").replace(".", "_"))
        return f"{case}/{name}" if case else name

    @property
    def _details(self) -> list[str]:
        parts = [f"yaw {self.yaw_error_deg:g}"] if self.yaw_error_deg else []
        parts += [] if self.azimuth_deg is None else [f"azimuth {self.azimuth_deg:g}"]
        parts += [] if self.misalignment_deg is None else [f"waves {self.misalignment_deg:g}"]
        return parts + ([f"{self.event} at {self.event_time:g} s"] if self.event else [])

    @property
    def identity(self) -> dict[str, Any]:
        """Its columns in the summary."""
        row = {"wind": self.label, "wind_kind": self.wind.kind, "seed": self.seed}
        if self.variation:
            row["variation"] = self.variation.label
        if not self.case:
            return row
        row |= {"dlc": self.case.name, "yaw_error_deg": self.yaw_error_deg, "azimuth_deg": self.azimuth_deg}
        if self.misalignment_deg is not None:
            row["wave_misalignment_deg"] = self.misalignment_deg
        return row | {"event": self.event, "event_time_s": self.event_time, "time_s": self.time, "skip_s": self.skip}


def seed_list(seeds: Any) -> list[int]:
    listed = list(range(1, min(seeds, _MOST_RUNS) + 1) if isinstance(seeds, int) else seeds)
    if not listed or min(listed) < 0 or max(listed) >= 1e9:
        raise WindloopError(f"seeds is {seeds}. Give a count of 1 or more, or a list such as [1, 2].")
    return listed


def check_times(time: float, skip: float, winds: list[Wind]) -> None:
    longest = _LONGEST_TURBULENCE if any(wind.seeded for wind in winds) else _LONGEST
    if not 1 <= time <= longest:
        raise WindloopError(f"time is {time:g} s. Give 1 s or more, and at most {longest:.0f} s.")
    if not 0 <= skip < time:
        raise WindloopError(f"cannot skip {skip:g} s of a {time:g} s run. Skip less.")


def check_apart(conditions: list[Condition]) -> None:
    """Two runs in one folder would both get the figures of the first."""
    folders: dict[str, Condition] = {}
    for condition in conditions:
        if (other := folders.setdefault(condition.folder, condition)) is not condition:
            raise WindloopError(f"'{other.label}' and '{condition.label}' are too alike. Rename or remove one.")


def expand(case: LoadCase, turbine: Turbine, site: Site = _SITE) -> list[Condition]:
    """Of a case whose every key is set."""
    with naming(case):
        return _expand(case, turbine, site)


def _expand(case: LoadCase, turbine: Turbine, site: Site) -> list[Condition]:
    assert case.time is not None and case.skip is not None
    winds, seeds, onset = _winds(case, turbine, site), seed_list(case.seeds), case.onset or 0.0
    check_times(case.time, case.skip, winds)
    events = [(str(event), round(onset + delay, 6)) for event in case.events or () for delay in case.event_delays or ()]
    moments = [(event, at, at) for event, at in events]
    moments += [(f"{w.kind} wind", onset, onset + DURATIONS.get(w.kind, 0)) for w in winds if w.timed]
    for what, begins, ends in moments:
        if not (case.skip <= begins and ends < case.time):
            raise WindloopError(
                f"the {what} at {begins:g} s does not fit between the {case.skip:g} s that are skipped and the run's "
                f"end at {case.time:g} s. Give a longer time, a shorter skip or another onset."
            )
    if events and case.parked:
        raise WindloopError(f"a {case.start} turbine has no events. For a stuck blade, give parked_pitches_deg.")
    if any((event == "start") != (case.start == "idling") for event, _ in events):
        raise WindloopError('a start needs start = "idling", and any other event start = "running". Split the case.')
    if case.rule == "extrapolated" and (events or not all(wind.seeded for wind in winds)):
        raise WindloopError("only turbulence without an event can be extrapolated. Choose another rule.")
    yaws, azimuths = dict.fromkeys(case.yaw_errors_deg or (0.0,)), dict.fromkeys(case.azimuths_deg or (None,))
    timed = dict.fromkeys(events or [("", math.nan)])
    waves = dict.fromkeys(case.wave_misalignments_deg or (None,))
    if len(winds) * len(seeds) * len(yaws) * len(azimuths) * len(timed) * len(waves) > _MOST_RUNS:
        raise WindloopError(f"it has over {_MOST_RUNS} runs for each controller. Narrow it.")
    return [
        Condition(wind, seed, case.time, case.skip, case, yaw, azimuth, event, at, misalignment_deg=wave)
        for wind in winds
        for seed in dict.fromkeys(seeds if wind.seeded else [0])
        for yaw, azimuth, (event, at), wave in product(yaws, azimuths, timed, waves)
    ]


def kinds_of(wind: str) -> list[str]:
    """Those that a case's wind stands for at each of its speeds. A complete wind has none."""
    return [kind for kind in KINDS if wind.lower() in (kind, kind.rstrip("+-")) and KINDS[kind] == 1]


def _winds(case: LoadCase, turbine: Turbine, site: Site) -> list[Wind]:
    speeds = [speed for given in case.speeds or () for speed in speeds_of(given, turbine, site, parked=case.parked)]
    texts = []
    for wind in case.wind or ():
        texts += [f"{kind}:{speed:g}" for speed in speeds for kind in kinds_of(wind)] or [wind]
    return list(dict.fromkeys(named_apart([Wind.parse(text) for text in texts])))


def named_apart(winds: list[Wind]) -> list[Wind]:
    """Each file with as much of its path as tells it from the others."""
    files = [wind.file for wind in winds if wind.file]
    return [replace(wind, name=shortest_name(wind.file, files)) if wind.file else wind for wind in winds]


def speeds_of(given: float | str, turbine: Turbine, site: Site, *, parked: bool = False) -> list[float]:
    """In m/s, from a number, a range or a name."""
    if not isinstance(given, str):
        return [given]
    if "," in given and re.search(r"(?i)rated|cut|v", given):
        return [speed for part in given.split(",") for speed in speeds_of(part, turbine, site, parked=parked)]
    ratings, text = turbine.ratings, re.sub(r"cut[- ]?", "cut_", given.lower().replace("cut_", "cut")).replace(" ", "")
    v50 = REFERENCE_SPEED[site.wind_class]
    if text == "all":
        last = max(round(_PARKED_UP_TO * v50, 2), ratings.cut_out) if parked else ratings.cut_out
        return [*np.arange(ratings.cut_in, last - 1e-6, _BIN).tolist(), last]
    if match := re.fullmatch(r"(cut_in|rated|cut_out|v1|v50)([-+]\d+\.?\d*)?", text):
        names = {"cut_in": ratings.cut_in, "cut_out": ratings.cut_out, "v1": round(_ONE_YEAR * v50, 2), "v50": v50}
        named = round(turbine.rated_wind_speed, 1) if match[1] == "rated" else names[match[1]]
        return [named + float(match[2] or 0)]
    try:
        return parse_speeds(given)
    except WindloopError:
        raise WindloopError(
            f"the speed '{given}' is unknown. Give m/s, all, cut_in, cut_out, rated, rated+2, v1 or v50."
        ) from None
