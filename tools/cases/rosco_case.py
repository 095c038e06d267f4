"""ROSCO in a wired case: the files that its input leads to, and the commands that the deck must let through."""

import copy
import math
import re
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.auxiliary import MODES
from windloop.bridge.files import read_bytes, write_atomic
from windloop.controllers.rosco import shipped_input, tuned_input
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import INPUT_NAME, RoscoInput, is_rosco_input, own_input
from windloop.tools.checks.findings import Check, error, mode, warning
from windloop.tools.checks.switches import BY_LIBRARY
from windloop.tools.process import run_program

from . import rosco_design, rosco_trial
from .copying import named_files, readable

# ROSCO opens these from the working folder, and all others from its input's folder.
_EXTERNAL = ("DLL_FileName", "DLL_InFile")
_OPENED_BY = {"PerfFileName": "WE_Mode", "OL_Filename": "OL_Mode", **dict.fromkeys(_EXTERNAL, "Ext_Mode")}
_LONGEST_NAME = 200
_RUN_UP_ERROR = 0.2  # of rated speed: the mean on the way to a usual SU_RotorSpeedThresh, of 0.4


def input_at(path: Path | None) -> RoscoInput | None:
    return RoscoInput(path) if path and is_rosco_input(path) else None


def rate_limit_deg(file: RoscoInput | None) -> float:
    """ROSCO itself says what its input lacks."""
    return math.degrees(file.numbers("PC_MaxRat")[0]) if file and "PC_MaxRat" in file else math.inf


def values(file: RoscoInput) -> dict[str, Any]:
    """By key: a number, a list of them, or a name."""
    found: dict[str, Any] = {}
    for key in file.names():
        try:
            found[key] = numbers[0] if len(numbers := file.numbers(key)) == 1 else numbers
        except WindloopError:
            found[key] = file.name(key)
    return found


def input_for(turbine: Turbine) -> tuple[RoscoInput, dict[str, bytes], list[Check]]:
    """The deck's own, ROSCO's for this turbine, or else a new one; with the files made for it, and a note of that."""
    if path := own_input(turbine.deck):
        return RoscoInput(path), {}, []
    if path := shipped_input(turbine.deck):
        file, ratings = RoscoInput(path), turbine.ratings
        rated = {"VS_RtPwr": ratings.power, "PC_RefSpd": ratings.speed * turbine.drivetrain.ratio}
        if all(math.isclose(file.numbers(key)[0], value, rel_tol=0.002) for key, value in rated.items()):
            return file, {}, []
    message = (
        f"{turbine.deck.servodyn.where('DLL_InFile')}: the deck has no input for ROSCO, so ROSCO's toolbox has tuned "
        f"one from the deck and {turbine.ratings_file.name}. To use another, save it as {INPUT_NAME} beside the deck."
    )
    return *rosco_design.design(turbine), [Check("warning", message)]


def own_copy(
    turbine: Turbine,
    settings: Mapping[str, Any],
    installed: Path | None,
    *,
    tuned: bool = False,
    flown: Deck | None = None,
) -> tuple[RoscoInput, dict[str, bytes], list[Check]]:
    """The deck's input with these settings, the files that it leads to, and what the user should know.

    ``installed`` is None for a library of the user's own, whose version the input is taken to fit.
    """
    deck, flown = turbine.deck, flown or turbine.deck
    file, made, found = (tuned_input(deck), {}, []) if tuned else input_for(turbine)
    for rotor in deck.rotors[1:]:
        if (own := own_input(rotor)) and own != file.path:
            effect = f"one rotor's input is not {file.path.name}, which -c rosco gives to all"
            found.append(error(rotor.servodyn, "DLL_InFile", effect, "To keep each, give -c its library"))
    file.set("LoggingLevel", 0)  # its text logs are larger than the run's whole output
    if installed:
        file.upgrade(settings)
    if (table := file.table(deck)) and table != file.named_files().get("PerfFileName"):
        file.set("PerfFileName", table)
    file.update(settings)
    files, notes = carry(file, deck, made)
    found += [*notes, *ignored(file, flown, asked_for(file, settings))]
    if installed:
        file.check()
        found += refusals(installed, file, flown.controller_step, files)
    return file, files, found


def _opened(file: RoscoInput, deck: Deck, made: Collection[str] = ()) -> dict[str, Path]:
    """The files that it names, by key. The working folder is taken to be the deck's, or else the input's."""
    moved = copy.copy(file)
    moved.path = deck.path
    paths = file.named_files() | {key: path for key, path in moved.named_files().items() if key in _EXTERNAL}
    for key, switch in _OPENED_BY.items():
        if key in file and file.name(key) in made:
            paths.pop(key, None)
            continue
        if key not in paths and (value := file.mode(switch)) and key != "DLL_InFile":  # a library may read none
            raise WindloopError(f"{file.where(key)}: {key} names no file, and {switch} = {value} needs one. Fix it.")
    return {key: path for key, path in paths.items() if key not in _EXTERNAL or file.mode("Ext_Mode")}


def carry(file: RoscoInput, deck: Deck, made: Mapping[str, bytes]) -> tuple[dict[str, bytes], list[Check]]:
    """The input and all that it leads to, by their names in the wired case; and what may have been missed."""
    files = dict(made)
    notes: list[Check] = []

    def add(file: RoscoInput, name: str, folder: str, callers: tuple[Path, ...]) -> None:
        if file.path.resolve() in callers:
            raise WindloopError(f"{file.where('Ext_Mode')}: with Ext_Mode, this input calls itself. Fix DLL_InFile.")
        for key, path in _opened(file, deck, made).items():
            target = f"{folder}/{readable(path.name)}"
            if key != "DLL_InFile":
                content = read_bytes(path)
                if files.get(target, content) != content:  # a namesake from another folder
                    target = f"{folder}/{key}-{readable(path.name)}"
                files[target] = content
            elif is_rosco_input(path):
                target = f"{folder}/external/{INPUT_NAME}"
                add(RoscoInput(path), target, f"{folder}/external/rosco", (*callers, file.path.resolve()))
            else:
                target = f"{folder}/external/{readable(path.name)}"
                below = [other for other in named_files(path)[1:] if other.is_relative_to(path.parent)]
                files.update(
                    {f"{folder}/external/{p.relative_to(path.parent).as_posix()}": read_bytes(p) for p in below}
                )
                files[target] = read_bytes(path)
                message = (
                    f"{file.where('Ext_Mode')}: Ext_Mode calls another controller. {path.name} is copied, with the "
                    "files that it names in its own folder. Name any other that it opens by its absolute path."
                )
                notes.append(Check("warning", message))
            file.set(key, target if key in _EXTERNAL else f"rosco/{Path(target).name}")
        files[name] = file.text.encode()

    add(file, INPUT_NAME, "rosco", ())
    return files, notes


def refusals(
    library: Path, file: RoscoInput, step: float, carried: Mapping[str, bytes] | None = None
) -> Iterator[Check]:
    """Ask the library itself, which knows its own version's rules. Without ``carried``, the input is read in place."""
    if file.mode("Ext_Mode") or file.mode("ZMQ_Mode"):  # a first call would start another program's work
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, content in (carried or {}).items():
            write_atomic(Path(folder, name), content)
        call = library, INPUT_NAME if carried else file.path.absolute(), step
        code, lines = run_program([sys.executable, "-I", "-S", rosco_trial.__file__, *map(str, call)], Path(folder))
    if code:
        said = (re.search(rf"(?:{rosco_trial.REFUSED}(?:\w+:)*|Fortran runtime error:)(.*)", line) for line in lines)
        reason = next((match[1].strip() for match in said if match), f"it crashed with code {code}")
        key = next((word for word in re.findall(r"\w+", reason) if word in file), "")
        place = f"{file.path}, line {line[1]}" if (line := re.search(r"line #(\d+)", reason)) else file.where(key)
        yield Check("error", f"{place}: ROSCO refuses this input, with its settings. It says: {reason}")


def anchor(folder: Path, name: str = INPUT_NAME) -> None:
    """Name the external controller of a wired case by absolute paths, so that it runs from any working folder."""
    file = RoscoInput(folder / name)
    if not file.mode("Ext_Mode"):
        return
    moved = copy.copy(file)
    moved.path = folder / INPUT_NAME
    for key, path in moved.named_files().items():
        if key in _EXTERNAL and readable(str(path)) == str(path) and len(str(path).encode()) <= _LONGEST_NAME:
            file.set(key, path.as_posix())
            if key == "DLL_InFile" and is_rosco_input(path):
                anchor(folder, str(path))
    write_atomic(file.path, file.text.encode())


def left_in_place(file: RoscoInput | None, deck: Deck, library: Path | None) -> Iterator[Check]:
    """For an input that is used where it lies, by a case that runs in another folder."""
    if not file:
        return
    _opened(file, deck)
    names = [file.name(key) for key in _EXTERNAL if key in file]
    if file.mode("Ext_Mode") and not all(Path(name).is_absolute() for name in names):
        yield Check(
            "warning",
            f"{file.where('Ext_Mode')}: with Ext_Mode, ROSCO looks for DLL_FileName and DLL_InFile in the folder "
            "that the copy runs in. Give their absolute paths, or use -c rosco, which copies them.",
        )
    yield from ignored(file, deck)
    if library:
        yield from refusals(library, file, deck.controller_step)


def _commanded(file: RoscoInput) -> dict[str, str]:
    """The further actuators that it moves, each with the key that says so."""
    keys = {"airfoil": "Flp_Mode", "cables": "CC_Mode", "dampers": "StC_Mode"}
    yaw = {"yaw": "Y_ControlMode"} if file.mode("Y_ControlMode") == 1 else {}  # 2 yaws by individual pitch
    return yaw | {actuator: key for actuator, key in keys.items() if file.mode(key)}


def asked_for(file: RoscoInput, settings: Mapping[str, object]) -> tuple[str, ...]:
    """The actuators that the user's settings switch on, and that the deck must then hand over."""
    given = {key.lower() for key in settings}
    return tuple(actuator for actuator, key in _commanded(file).items() if key.lower() in given)


def ignored(file: RoscoInput, deck: Deck, handed_over: Collection[str] = ()) -> Iterator[Check]:
    """A deck may itself switch off what its input for ROSCO asks for."""
    for actuator, setting in _commanded(file).items():
        key = MODES.get(actuator, "")
        if actuator not in handed_over and key and key in deck.servodyn and mode(deck.servodyn, key) != BY_LIBRARY:
            effect = f"the {actuator} command of ROSCO's {setting} is ignored"
            yield warning(deck.servodyn, key, effect, f"Set it to 5, or {setting} to 0")


def order(file: RoscoInput, event: str, time: float, given: Collection[str]) -> dict[str, Any]:
    """The keys that make it "start" or "stop" at this time. An earlier ROSCO has none. ``given`` are the user's."""
    keys: dict[str, Any] = {"SD_Mode": 1, "SD_EnableTime": 1, "SD_Time": time}
    if event == "start":
        keys = {"SU_Mode": 1, "SU_StartTime": time}
    if not set(keys) <= set(file.names()):
        return {}
    if event == "stop":
        keys["SD_TimeActivate"] = min(file.numbers("SD_TimeActivate")[0], time)
        if not file.numbers("SD_Mode")[0]:  # its other causes to stop were off, and stay so
            keys |= dict.fromkeys(["SD_EnablePitch", "SD_EnableYawError", "SD_EnableGenSpeed"], 0)
    if event == "start" and not file.numbers("SU_Mode")[0]:
        # Unused, these are as ROSCO ships them, and take 12 minutes. WEIS's take two.
        stages = [20] * len(file.numbers("SU_LoadStages"))
        quick = {"SU_FW_MinDuration": 40, "SU_LoadRampDuration": stages, "SU_LoadHoldDuration": stages}
        keys |= {key: value for key, value in quick.items() if key.lower() not in map(str.lower, given)}
    return keys


def run_up_time(file: RoscoInput, angle: float) -> float:
    """Only the speed loop's integral takes the blades this far from feather, on an error that is a share of rated."""
    rate = abs(file.numbers("PC_GS_KI")[-1]) * _RUN_UP_ERROR * file.numbers("PC_RefSpd")[0]
    return angle / rate if rate > 0 else 0.0


def stopping_time(file: RoscoInput, pitch: float, feather: float) -> float:
    """Each stage has its own rate, and lasts for a time or up to an angle. After the last, the rate limit holds."""
    timed, seconds = file.numbers("SD_Method")[0] == 1, 0.0
    ends = file.numbers("SD_StageTime" if timed else "SD_StagePitch")
    for rate, end in zip(file.numbers("SD_MaxPitchRate"), ends, strict=False):
        if rate <= 0 and not timed:
            raise WindloopError(f"{file.path}: with an SD_MaxPitchRate of {rate:g}, a stop never ends. Raise it.")
        left = max((feather if timed else min(end, feather)) - pitch, 0.0)
        lasts = min(left / rate if rate > 0 else math.inf, end if timed else math.inf)
        seconds, pitch = seconds + lasts, pitch + rate * lasts
    return seconds + (feather - pitch) / file.numbers("PC_MaxRat")[0]
