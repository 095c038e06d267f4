"""ROSCO's input file, read and edited by key."""

import math
import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import check_size, read_text

from .deck import Deck
from .file_names import find_file
from .values import check_commas, row_words, to_number

INPUT_NAME = "DISCON.IN"
_ENTRY = re.compile(r"^(?P<value>(?:[ \t]*+[^!\s]++)++)[ \t]*+![ \t]*+(?P<key>\w+)", re.M)
_LARGEST_FILE = 1  # MB
# Lists whose length another setting gives.
_LISTS = {
    "F_NumNotchFilts": "F_NotchFreqs F_NotchBetaNum F_NotchBetaDen",
    "F_GenSpdNotch_N": "F_GenSpdNotch_Ind",
    "F_TwrTopNotch_N": "F_TwrTopNotch_Ind",
    "PC_GS_n": "PC_GS_angles PC_GS_KP PC_GS_KI PC_GS_KD PC_GS_TF",
    "VS_n": "VS_KP VS_KI",
    "VS_FBP_n": "VS_FBP_U VS_FBP_Omega VS_FBP_Tau",
    "PRC_Table_n": "PRC_R_Table PRC_Pitch_Table",
    "PRC_n": "PRC_WindSpeeds PRC_GenSpeeds",
    "WE_CP_n": "WE_CP",
    "WE_FOPoles_N": "WE_FOPoles_v WE_FOPoles",
    "PS_BldPitchMin_N": "PS_WindSpeeds PS_BldPitchMin",
    "SU_LoadStages_N": "SU_LoadStages SU_LoadRampDuration SU_LoadHoldDuration",
    "SD_Stage_N": "SD_StageTime SD_StagePitch SD_MaxTorqueRate SD_MaxPitchRate",
    "Fl_n": "Fl_Kp Fl_U",
    "AWC_NumModes": "AWC_n AWC_harmonic AWC_freq AWC_amp AWC_clockangle",
    "CC_Group_N": "CC_GroupIndex",
    "StC_Group_N": "StC_GroupIndex",
}
_ANY_LENGTH = {*" ".join(_LISTS.values()).lower().split(), "ind_cablecontrol", "ind_structcontrol"}
_WHOLE = re.compile(r".*(?:mode|modes|type|level|_n|_ind|index|filts|size)|ind_.*", re.I)


def is_rosco_input(path: Path) -> bool:
    small = os.path.isfile(path) and path.stat().st_size <= _LARGEST_FILE * 1e6
    return small and "pc_gs_kp" in read_text(path, fallback="latin-1").lower()


def is_whole(key: str) -> bool:
    return bool(_WHOLE.fullmatch(key))


def own_input(deck: Deck) -> Path | None:
    """The one that ServoDyn names, or else the one beside the deck."""
    servodyn = deck.servodyn
    candidates = servodyn.resolve(servodyn.text("DLL_InFile")), deck.path.with_name(INPUT_NAME)
    return next(filter(is_rosco_input, candidates), None)


def _number(value: Any) -> float:
    """NaN for what is none."""
    try:
        return to_number(value) if isinstance(value, str) else float(value) if isinstance(value, Real) else math.nan
    except (ValueError, OverflowError):
        return math.nan


class RoscoInput:
    """A ``DISCON.IN``, whose lines read ``values ! Key - description``."""

    def __init__(self, path: Path) -> None:
        check_size(path, _LARGEST_FILE)
        self.path, self.text = path, read_text(path, fallback="latin-1")

    def _find(self, key: str) -> re.Match[str]:
        entries = {match["key"].lower(): match for match in _ENTRY.finditer(self.text)}
        if key.lower() not in entries:
            raise WindloopError(f"{self.path}: there is no setting '{key}'. {suggest(key, self.names())}")
        return entries[key.lower()]

    def names(self) -> list[str]:
        return [match["key"] for match in _ENTRY.finditer(self.text)]

    def numbers(self, key: str) -> list[float]:
        match = self._find(key)
        check_commas(match["value"], f"{self.path}, {key}")
        try:
            return [to_number(word) for word in row_words(match["value"])]
        except ValueError:
            raise WindloopError(f"{self.path}: {key} is {match['value'].strip()}. It must be numbers.") from None

    def set(self, key: str, value: Any) -> None:
        """The value must be of the kind that the file has there: text, one number, or so many numbers."""
        match = self._find(key)
        if re.match(r"\s*+[-+]?\.?\d[-+.*\dedED]*+(?![^\s,;])", match["value"]):
            text = " ".join(f"{number:.10g}" for number in self._checked(key, value))
        elif isinstance(value, str | os.PathLike) and not re.search(r'["!\r\n]', str(value)):
            text = f'"{value}"'
        else:
            raise WindloopError(f'{self.path}: the setting {key} is {value!r}. Give one line of text, without " or !.')
        self.text = self.text[: match.start("value")] + text + self.text[match.end("value") :]

    def _checked(self, key: str, value: Any) -> list[float]:
        value = value.tolist() if hasattr(value, "tolist") else value
        numbers = [_number(item) for item in (value if isinstance(value, list | tuple) else [value])]
        count = None if key.lower() in _ANY_LENGTH else len(self.numbers(key))
        whole = is_whole(key)
        sound = all(math.isfinite(number) and (number.is_integer() or not whole) for number in numbers)
        if not sound or not numbers or count not in (None, len(numbers)):
            kind = "whole number" if whole else "number"
            wanted = f"one {kind}" if count == 1 else f"a list of {count or 'one or more'} {kind}s, in [ ]"
            hint = " Use a decimal point, not a comma." if isinstance(value, str) and "," in value else ""
            raise WindloopError(f"{self.path}: the setting {key} is {value!r}. Give {wanted}.{hint}")
        return numbers

    def update(self, settings: Mapping[str, Any]) -> None:
        """Set them all, then check each list against the setting that gives its length."""
        for key, value in settings.items():
            self.set(key, value)
        given, present = {key.lower() for key in settings}, {m["key"].lower() for m in _ENTRY.finditer(self.text)}
        for counter, lists in _LISTS.items():
            for key in lists.split():
                pair = {counter.lower(), key.lower()}
                if pair & given and pair <= present:
                    count, found = self.numbers(counter)[0], len(self.numbers(key))
                    if found < count or (key.lower() in given and found > max(count, 1)):
                        raise WindloopError(
                            f"{self.path}: the setting {key} has {found} values, and {counter} is {count:g}. "
                            f"Give that many numbers, or set {counter} and all of its lists: {lists}."
                        )

    def named_files(self) -> dict[str, Path]:
        """The files that it names and that exist, such as the Cp table, by key."""
        paths = {m["key"]: find_file(self.path.parent, m["value"].encode()) for m in _ENTRY.finditer(self.text)}
        return {key: path for key, path in paths.items() if os.path.isfile(path)}
