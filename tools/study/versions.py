"""Whether a deck is written for the OpenFAST that is to run it."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.cases.copying import REPLACED, copy_deck

from .simulators import Simulator

# Each input format, by the first release that reads it.
_FORMATS = {(0, 0): "v3.4 or older", (3, 5): "v3.5", (4, 0): "v4.0 or v4.1", (4, 2): "v4.2", (5, 0): "v5"}
# Lines that a release added, and that it and all later ones require.
_ADDED = {
    "fst": {"CompSeaSt": (4, 0), "ModCoupling": (5, 0)},
    "elastodyn": {"YawFrctMod": (4, 0), "HubIner_Teeter": (4, 2), "PitchDOF": (5, 0)},
    "inflow": {"VelInterpCubic": (3, 5)},
    "servodyn": {"PitNeut": (5, 0)},
}
_CHANGES = "https://openfast.readthedocs.io/en/main/source/user/api_change.html"


def check_version(deck: Deck, simulator: Simulator) -> None:
    """Refuse a deck that has another version's lines, once OpenFAST has been seen to fail on it.

    The lines alone prove nothing: OpenFAST reads some files by position, whatever their keys are called.
    """
    if not (reads := _format_read_by(simulator)):
        return
    marks = list(_marks(deck))
    odd = [(file, key, present) for file, key, since, present in marks if present != (since <= reads)]
    if not odd or _starts(deck, simulator, servo=odd[0][1].startswith("PitNeut")):
        return
    file, key, present = odd[0]
    sign = f"{file.where(key)} has {key}" if present else f"{file.path} has no {key}"
    named = simulator.version if _release(simulator) else _FORMATS[reads]
    fits = [version for version in _FORMATS if all(present == (since <= version) for *_, since, present in marks)]
    if not fits:
        raise WindloopError(
            f"{deck.path}: the deck mixes the files of several OpenFAST versions ({sign}), and {simulator.executable}, "
            f"which is {named}, cannot read it. Bring each file to that version: {_CHANGES}"
        )
    written = _FORMATS[fits[-1]]
    raise WindloopError(
        f"{deck.path}: the deck looks like OpenFAST {written} input ({sign}), and {simulator.executable}, which is "
        f"{named}, cannot read it. Give --openfast the path of {written}, or convert the deck: {_CHANGES}"
    )


def _release(simulator: Simulator) -> tuple[int, int] | None:
    found = re.fullmatch(r"v?(\d+)\.(\d+)\.\d+(-dirty)?", simulator.version)
    return (int(found[1]), int(found[2])) if found else None


def _format_read_by(simulator: Simulator) -> tuple[int, int] | None:
    if not simulator.executable:
        return None
    if release := _release(simulator):
        return max(version for version in _FORMATS if version <= release)
    # A build from an archive or between releases tells no usable number, but it holds the keys that it reads.
    program = read_bytes(Path(simulator.executable))
    if b"CompServo" not in program:  # a script, or a build with shared libraries
        return None
    known = (since for keys in _ADDED.values() for key, since in keys.items() if key.encode() in program)
    return max(known, default=(0, 0))


def _marks(deck: Deck) -> Iterator[tuple[InputFile, str, tuple[int, int], bool]]:
    """Each telling key with its file, the release that added it, and whether the deck has it."""
    for module, keys in _ADDED.items():
        with suppress(WindloopError):  # a missing file tells nothing
            file: InputFile = getattr(deck, module)
            for key, since in keys.items():
                spelled = f"{key}(1)" if f"{key}(1)" in file else key
                yield file, spelled, since, spelled in file


def _starts(deck: Deck, simulator: Simulator, *, servo: bool) -> bool:
    """Take one step in a scratch copy, without the wind files and the library that a run would replace."""
    with tempfile.TemporaryDirectory() as folder:
        trial = copy_deck(deck, Path(folder), REPLACED)
        edits: dict[str, dict[str, float]] = {
            "fst": {"TMax": trial.fst.number("DT"), "TStart": 0, "Linearize": False, "CompServo": int(servo)},
            "inflow": {"WindType": 1, "HWindSpeed": 10, "RefHt": 90, "PLexp": 0, "SensorType": 0},
            "servodyn": dict.fromkeys(("PCMode", "VSContrl", "YCMode", "HSSBrMode", "AfCmode", "CCmode"), 0),
        }
        for module, values in edits.items():
            for key, value in values.items():
                with suppress(WindloopError):
                    getattr(trial, module).set(key, value)
        trial.save()
        try:
            simulator.run(trial.path)
        except WindloopError:
            return False
    return True
