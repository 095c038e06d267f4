"""A design load case as data, and those of IEC 61400-1."""

import math
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.settings import NonNegative, Positive, validate
from windloop.tools.loads.characteristic import Rule
from windloop.tools.loads.lifetime import HOURS_A_YEAR
from windloop.tools.typed import fitted
from windloop.tools.wind.turbulence import Sea, check_sea

Event = Literal["grid_loss", "pitch_runaway", "stuck_blade", "start", "stop", "emergency_stop"]
PARKED = ("parked", "locked")
FAULTS = ("grid_loss", "pitch_runaway", "stuck_blade")
Angle = Annotated[float, Field(ge=-360, le=360)]
ENVELOPE = "envelope"
"""Stands for the worst of all cases."""
OPERATING = "operating envelope"
"""The same without the parked ones."""


@dataclass(frozen=True)
class LoadCase:
    """It runs every combination of its lists. What is left out comes from the study, or else from the standard:

    LoadCase("1.4", speeds=["rated"], azimuths_deg=[0])
    LoadCase("gust and stop", wind="eog", speeds=[14], events="emergency_stop", event_delays=[2, 5])
    """

    name: str
    like: str | None = None
    """The standard's case to start from. By default it is the one of this name, if there is one."""
    wind: tuple[str, ...] | None = None
    """Kinds such as ntm or ecd+, which are run at each of the ``speeds``, or whole winds such as a file."""
    speeds: tuple[float | str, ...] | None = None
    """In m/s; or cut_in, rated, cut_out, v1 or v50, as in rated+2; or all, which is every 2 m/s from cut-in to
    cut-out or, for a parked case, to 0.7 of v50."""
    seeds: int | tuple[int, ...] | None = None
    yaw_errors_deg: tuple[Angle, ...] | None = None
    azimuths_deg: tuple[Angle, ...] | None = None
    sea: Sea | None = None
    start: Literal["running", "idling", "parked", "locked"] | None = None
    """A parked rotor idles, and a locked one stands still. Neither has a controller."""
    events: tuple[Event, ...] | None = None
    event_delays: tuple[float, ...] | None = None
    """Seconds from ``onset`` to the event."""
    feather_after: NonNegative | Literal["never"] | None = None
    """Seconds from a fault until the protection system feathers the blades, whatever the controller does."""
    time: Positive | None = None
    """By default, long enough for the slowest start or stop of the study."""
    skip: NonNegative | None = None
    onset: Positive | None = None
    """When the gust begins, and the time from which events count."""
    safety_factor: Positive | None = None
    rule: Rule | None = None
    _: KW_ONLY
    sea_state: Literal["normal", "severe", "1-year", "50-year"] | None = None
    """Which of the site's seas it has, unless it has its own ``sea``."""
    wave_misalignments_deg: tuple[Angle, ...] | None = None
    """From the wind's direction to the waves', anticlockwise from above."""
    parked_pitches_deg: tuple[Angle | Literal["fine", "feather"], ...] | None = None
    """Of a parked rotor's blades, from blade 1 on. Any others are feathered."""
    per_year: NonNegative | tuple[tuple[float | str, NonNegative], ...] | None = None
    """How often a fatigue case's events happen: in all, or by speed, as in ``{"cut_in": 1000, "rated": 50}``."""
    hours_per_year: Annotated[float, Field(ge=0, le=HOURS_A_YEAR)] | None = None
    """What a fatigue case without events takes of the time between cut-in and cut-out."""
    optional: bool | None = None
    """Whether to leave it out, with a warning, if the deck, simulator or site cannot do it. ``all`` sets this."""

    def __post_init__(self) -> None:
        vars(self).update(name=_plain_name(self.name), like=self.like and _plain_name(self.like))
        given = {key: value for key, value in vars(self).items() if value is not None}
        for key in {"wind", "events"} & set(given):
            given[key] = [_plain_word(key, each) for each in _listed(given[key])]
        if isinstance(self.per_year, dict):
            given["per_year"] = list(self.per_year.items())
        vars(self).update(validate(LoadCase, fitted(LoadCase, given, self.title), self.title))
        if not self.name or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in self.name):
            raise WindloopError(f"a load case is named {self.name!r}. Give it one line of text.")
        if self.name in (ENVELOPE, OPERATING):
            raise WindloopError(f"the name '{self.name}' stands for the worst of all load cases. Choose another.")
        for key, value in vars(self).items():
            if value == () and key not in ("events", "sea", "parked_pitches_deg"):
                raise WindloopError(f"{self.title}: '{key}' is empty. Give one or more, or leave it out.")
        if self.like and self.like not in STANDARD:
            raise _unknown(self.like)
        if not (self.like or self.name in STANDARD or self.wind):
            raise _unknown(self.name)
        check_sea(self.sea or (), f"{self.title}: ")

    @classmethod
    def parse(cls, given: Any) -> list["LoadCase"]:
        """From a case, a table of its keys, a number, text such as ``1.2,1.3`` or ``all``, or a list of these.

        A case that is named beside ``all`` takes the place of that one's.
        """
        if isinstance(given, LoadCase):
            return [given]
        if isinstance(given, list | tuple):
            return _without_replaced([case for item in given for case in cls.parse(item)])
        if isinstance(given, dict):
            known = cls.__dataclass_fields__
            if unknown := [key for key in given if key not in known]:
                raise WindloopError(f"a load case has the unknown key '{unknown[0]}'. {suggest(unknown[0], known)}")
            if "name" not in given:
                raise WindloopError("a load case has no 'name'. Add one, such as \"1.3\".")
            return [cls(**given)]
        words = re.findall(r"[^\s,;]+", re.sub(r"(?i)dlc[-_ ]*|[\[\]]", " ", str(given)))
        if not words:
            raise _unknown(str(given))
        every = [cls(name, optional=True) for name in STANDARD] if "all" in map(str.lower, words) else []
        return _without_replaced([case for word in words for case in (every if word.lower() == "all" else [cls(word)])])

    @property
    def title(self) -> str:
        return case_title(self.name)

    @property
    def parked(self) -> bool:
        """Of a case whose every key is set."""
        return self.start in PARKED

    def filled(self, **study: Any) -> "LoadCase":
        """With every key set. ``study`` holds those that the study gives for all of its cases."""
        own = {key: value for key, value in vars(self).items() if value is not None}
        standard = _ANY | STANDARD.get(self.like or self.name, {})
        if all(wind.lower() == "ewm" for wind in (standard | own)["wind"]):  # no operating wind narrows a storm
            study, standard = study | {"speeds": None}, standard | {"speeds": _storm_speeds(standard)}
        keys: dict[str, Any] = standard | {key: value for key, value in study.items() if value is not None} | own
        keys.setdefault("start", "idling" if "start" in keys["events"] else "running")
        turbulent = any(re.match(_TURBULENT, wind) for wind in keys["wind"])
        keys.setdefault("rule", "mean" if turbulent else "worst")
        # Without a gust or an event to wait for, a run is ten minutes of one state.
        if not keys["events"] and all(re.match(rf"{_TURBULENT}|.*\.bts$", wind) for wind in keys["wind"]):
            settling = 120.0 if keys["start"] in PARKED else 60.0  # a feathered rotor hardly damps the tower
            keys.setdefault("skip", min(settling, keys.setdefault("time", 600 + settling) / 5))
        else:
            _time_the_onset(keys, fixed_delays="event_delays" in own)
        # The standard's numbers for a year go with its own kind of case.
        if "per_year" not in own and (keys["rule"] != "fatigue" or not keys["events"]):
            keys["per_year"] = None
        if "hours_per_year" not in own and (keys["rule"] != "fatigue" or keys["events"]):
            keys["hours_per_year"] = None
        return replace(self, **keys)


def _without_replaced(cases: list[LoadCase]) -> list[LoadCase]:
    of_all = [case.name in STANDARD and case == LoadCase(case.name, optional=True) for case in cases]
    named = {case.name for case, usual in zip(cases, of_all, strict=True) if not usual}
    return [case for case, usual in zip(cases, of_all, strict=True) if not (usual and case.name in named)]


def _storm_speeds(standard: dict[str, Any]) -> tuple[str, ...]:
    return standard["speeds"] if standard["wind"] == ("ewm",) else ("v50",)


def _time_the_onset(keys: dict[str, Any], *, fixed_delays: bool) -> None:
    """An event may come ahead of the onset. In a short run, the standard's then come closer to it."""
    time, lead = keys.setdefault("time", 100.0), -min(keys["event_delays"])
    skip = keys.get("skip", 0)
    onset = keys.setdefault("onset", skip + max(lead, 10) if skip >= 40 else min(40 + max(lead, 10), time / 2))
    room = onset - keys.get("skip", 0.4 * onset)
    if 0 < room < lead and not fixed_delays:
        keys["event_delays"] = tuple(math.ceil(10 * delay * room / lead) / 10 for delay in keys["event_delays"])
    keys.setdefault("skip", max(min(0.8 * onset, round(onset + min(keys["event_delays"]), 6)), 0))


def case_title(name: str) -> str:
    return f"DLC {name}" if name[:1].isdigit() else name


@contextmanager
def naming(case: LoadCase | None) -> Iterator[None]:
    """Puts the case's title before a refusal."""
    try:
        yield
    except WindloopError as error:
        raise WindloopError(f"{case.title}: {error}" if case else str(error)) from None


def _plain_name(name: object) -> str:
    return re.sub(r"(?i)^dlc[-_ ]*(?=\d)", "", " ".join(str(name).split()))


def _listed(given: Any) -> Any:
    """Text is split at its commas, unless it is a file's path."""
    if isinstance(given, str) and not os.path.isfile(given):
        return given.strip("[] ").split(",")
    return given if isinstance(given, list | tuple) else [given]


def _plain_word(key: str, given: object) -> str:
    text = str(given).strip()
    return re.sub(r"[- ]", "_", text.lower()) if key == "events" else text


def _unknown(name: str) -> WindloopError:
    return WindloopError(
        f"unknown load case '{name}'. Choose from {', '.join(STANDARD)}, or write your own, with a 'wind', "
        "in a study file."
    )


_TURBULENT = r"(?i)(?:[ne]tm|ewm)\b|[\d.]+$"
_ANY: dict[str, Any] = {
    **{"wind": ("ntm",), "speeds": ("all",), "seeds": 6, "yaw_errors_deg": (0,), "sea_state": "normal"},
    **{"events": (), "event_delays": (0,), "feather_after": "never", "safety_factor": 1.35},
}
_AZIMUTHS = {"azimuths_deg": (0, 30, 60, 90)}
_NEAR_RATED = ("rated-2", "rated", "rated+2")
_FATIGUE = {"rule": "fatigue", "safety_factor": 1.0}
_PROTECTED = {"feather_after": 0.2, "seeds": 12, "rule": "upper-half"}
_DAILY = {"wind": ("steady",), "per_year": (("cut_in", 1000), ("rated", 50), ("cut_out", 50)), **_FATIGUE}
_GUSTY_START = {"speeds": ("cut_in", *_NEAR_RATED, "cut_out"), "events": ("start",), "time": 200.0}
_STORM = {"wind": ("ewm",), "start": "parked", "yaw_errors_deg": (-8, 0, 8)}
_50_YEARS = {**_STORM, "speeds": ("v50",), "sea_state": "50-year"}
_1_YEAR = {**_STORM, "speeds": ("v1",), "sea_state": "1-year"}
STANDARD: dict[str, dict[str, Any]] = {
    "1.1": {"seeds": 15, "rule": "extrapolated", "safety_factor": 1.25},
    "1.2": _FATIGUE,
    "1.3": {"wind": ("etm",)},
    "1.4": {"wind": ("ecd+", "ecd-"), "speeds": _NEAR_RATED, **_AZIMUTHS},
    "1.5": {"wind": ("ewsv+", "ewsv-", "ewsh+", "ewsh-"), **_AZIMUTHS},
    "1.6": {"sea_state": "severe"},
    "2.1": {"events": ("grid_loss",), **_PROTECTED},
    "2.2": {"events": ("pitch_runaway", "stuck_blade"), "safety_factor": 1.1, **_PROTECTED},
    "2.3": {
        **{"wind": ("eog",), "speeds": (*_NEAR_RATED, "cut_out"), "safety_factor": 1.1, **_AZIMUTHS},
        # The gust's lowest wind, steepest rise and highest wind.
        **{"events": ("grid_loss",), "event_delays": (2.45, 4.0, 5.25)},
    },
    "2.4": {"yaw_errors_deg": (-20, 20), "seeds": 3, "hours_per_year": 50.0, **_FATIGUE},
    "3.1": {"events": ("start",), "time": 300.0, **_DAILY},
    # The gust comes at several stages of the run-up.
    "3.2": {"wind": ("eog",), "event_delays": (-55, -40, -25, -10), **_GUSTY_START},
    "3.3": {"wind": ("edc+", "edc-"), "event_delays": (-45, 0), **_GUSTY_START},
    "4.1": {"events": ("stop",), "time": 150.0, **_DAILY},
    "4.2": {
        **{"wind": ("eog",), "speeds": (*_NEAR_RATED, "cut_out")},
        **{"events": ("stop",), "event_delays": (0, 2.5, 4, 5, 8, 10)},
    },
    "5.1": {"speeds": (*_NEAR_RATED, "cut_out"), "events": ("emergency_stop",), "seeds": 12, "rule": "upper-half"},
    "6.1": _50_YEARS,
    "6.2": {**_50_YEARS, "yaw_errors_deg": tuple(range(-165, 181, 15)), "safety_factor": 1.1},
    "6.3": {**_1_YEAR, "yaw_errors_deg": (-20, 0, 20)},
    "6.4": {"start": "parked", "hours_per_year": 200.0, **_FATIGUE},
    "7.1": {**_1_YEAR, "parked_pitches_deg": ("fine",), "safety_factor": 1.1},
}
