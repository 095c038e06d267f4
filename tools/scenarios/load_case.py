"""A design load case as data, and those of IEC 61400-1."""

import os
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.settings import NonNegative, Positive, validate
from windloop.tools.loads.characteristic import Rule
from windloop.tools.typed import fitted
from windloop.tools.wind.turbulence import Sea, check_sea

Event = Literal["grid_loss", "pitch_runaway", "stuck_blade", "start", "stop", "emergency_stop"]
FAULTS = ("grid_loss", "pitch_runaway", "stuck_blade")
Angle = Annotated[float, Field(ge=-360, le=360)]
ENVELOPE = "envelope"
"""Stands for the worst of all cases."""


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
    """In m/s; or cut_in, rated or cut_out, as in rated+2; or all, which is cut-in to cut-out every 2 m/s."""
    seeds: int | tuple[int, ...] | None = None
    yaw_errors_deg: tuple[Angle, ...] | None = None
    azimuths_deg: tuple[Angle, ...] | None = None
    sea: Sea | None = None
    start: Literal["running", "idling"] | None = None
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

    def __post_init__(self) -> None:
        vars(self).update(name=_plain_name(self.name), like=self.like and _plain_name(self.like))
        given = {key: value for key, value in vars(self).items() if value is not None}
        for key in {"wind", "events"} & set(given):
            given[key] = [_plain_word(key, each) for each in _listed(given[key])]
        vars(self).update(validate(LoadCase, fitted(LoadCase, given, self.title), self.title))
        if not self.name or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in self.name):
            raise WindloopError(f"a load case is named {self.name!r}. Give it one line of text.")
        if self.name == ENVELOPE:
            raise WindloopError(f"the name '{ENVELOPE}' stands for the worst of all load cases. Choose another.")
        for key, value in vars(self).items():
            if value == () and key not in ("events", "sea"):
                raise WindloopError(f"{self.title}: '{key}' is empty. Give one or more, or leave it out.")
        if self.like and self.like not in STANDARD:
            raise _unknown(self.like)
        if not (self.like or self.name in STANDARD or self.wind):
            raise _unknown(self.name)
        check_sea(self.sea or (), f"{self.title}: ")

    @classmethod
    def parse(cls, given: Any) -> list["LoadCase"]:
        """From a case, a table of its keys, a number, text such as ``1.2,1.3`` or ``all``, or a list of these."""
        if isinstance(given, LoadCase):
            return [given]
        if isinstance(given, list | tuple):
            return [case for item in given for case in cls.parse(item)]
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
        return [cls(name) for word in words for name in (STANDARD if word.lower() == "all" else [word])]

    @property
    def title(self) -> str:
        return case_title(self.name)

    def filled(self, **study: Any) -> "LoadCase":
        """With every key set. ``study`` holds those that the study gives for all of its cases."""
        own = {key: value for key, value in vars(self).items() if value is not None}
        keys: dict[str, Any] = _ANY | STANDARD.get(self.like or self.name, {}) | study | own
        turbulent = any(re.match(r"(?i)[ne]tm\b|[\d.]+$", wind) for wind in keys["wind"])
        # Without a gust or an event to wait for, a run is ten minutes of one state.
        steady_state = not keys["events"] and all(re.match(r"(?i)[ne]tm\b|[\d.]+$|.*\.bts$", w) for w in keys["wind"])
        time = keys.setdefault("time", 660.0 if steady_state else 100.0)
        if not steady_state:
            keys.setdefault("onset", keys["skip"] + 10 if "skip" in keys and keys["skip"] >= 40 else min(50, time / 2))
        keys.setdefault("skip", min(60.0, time / 5) if steady_state else 0.8 * keys["onset"])
        keys.setdefault("rule", "mean" if turbulent else "worst")
        keys.setdefault("start", "idling" if "start" in keys["events"] else "running")
        return replace(self, **keys)


def case_title(name: str) -> str:
    return f"DLC {name}" if name[:1].isdigit() else name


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


_ANY: dict[str, Any] = {
    **{"wind": ("ntm",), "speeds": ("all",), "seeds": 6, "yaw_errors_deg": (0,)},
    **{"events": (), "event_delays": (0,), "feather_after": "never", "safety_factor": 1.35},
}
_AZIMUTHS = {"azimuths_deg": (0, 30, 60, 90)}
_NEAR_RATED = ("rated-2", "rated", "rated+2")
_FATIGUE = {"rule": "fatigue", "safety_factor": 1.0}
_PROTECTED = {"feather_after": 0.2, "seeds": 12, "rule": "upper-half"}
STANDARD: dict[str, dict[str, Any]] = {
    "1.1": {"seeds": 15, "rule": "extrapolated", "safety_factor": 1.25},
    "1.2": _FATIGUE,
    "1.3": {"wind": ("etm",)},
    "1.4": {"wind": ("ecd+", "ecd-"), "speeds": _NEAR_RATED, **_AZIMUTHS},
    "1.5": {"wind": ("ewsv+", "ewsv-", "ewsh+", "ewsh-"), **_AZIMUTHS},
    "2.1": {"events": ("grid_loss",), **_PROTECTED},
    "2.2": {"events": ("pitch_runaway", "stuck_blade"), "safety_factor": 1.1, **_PROTECTED},
    "2.3": {
        **{"wind": ("eog",), "speeds": (*_NEAR_RATED, "cut_out"), "safety_factor": 1.1, **_AZIMUTHS},
        # The gust's lowest wind, steepest rise and highest wind.
        **{"events": ("grid_loss",), "event_delays": (2.45, 4.0, 5.25)},
    },
    "3.1": {"wind": ("steady",), "events": ("start",), "time": 300.0, **_FATIGUE},
    "4.1": {"wind": ("steady",), "events": ("stop",), "time": 150.0, **_FATIGUE},
    "5.1": {"speeds": (*_NEAR_RATED, "cut_out"), "events": ("emergency_stop",), "seeds": 12, "rule": "upper-half"},
}
