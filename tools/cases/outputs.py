"""Edits to a deck's modules, and the channels that a study adds to their outputs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product, takewhile
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.locating import END
from windloop.tools.checks.findings import mode
from windloop.tools.checks.modules import BEAMDYN
from windloop.tools.loads.extremes import References
from windloop.tools.loads.gauges import Gauge
from windloop.tools.loads.offshore import Support
from windloop.tools.loads.tower_base import REACTIONS, has_stub

Edits = dict[str, dict[str, Any]]
"""Values by key, under the key that names their file in the ``.fst`` file, or under "fst" for that file itself."""
# Each module's list of channels in openfast-io, with the switch, its value and the key of its file.
_MODULES = {
    "ElastoDyn": ("CompElast", (1, 2), "EDFile"),
    "ServoDyn": ("CompServo", (0, 1), "ServoFile"),  # a run switches these two on
    "InflowWind": ("CompInflow", (0, 1, 2), "InflowFile"),
    "AeroDyn": ("CompAero", (2,), "AeroFile"),
    "BeamDyn": ("CompElast", (BEAMDYN,), "BDBldFile(1)"),
    "SeaState": ("CompSeaSt", (1,), "SeaStFile"),
    **dict.fromkeys(["HydroDyn", "Morison", "WAMIT"], ("CompHydro", (1,), "HydroFile")),
    "SubDyn": ("CompSub", (1,), "SubFile"),
    "MoorDyn": ("CompMooring", (3,), "MooringFile"),
}
_TITLED = ("SeaStFile", "HydroFile", "SubFile", "MooringFile")
_OF_A_ROTOR = ("EDFile", "ServoFile", "AeroFile", "BDBldFile(1)")
_NUMBERED = {r"(FairTen|AnchTen)\d+": "MoorDyn", r"M\dN\d[FM][KM][xyz]e|(React|Intf)[FM][XYZ]ss": "SubDyn"}
# Channels of a numbered gauge or point, with the key that says how many there are.
_GAUGES = {
    r"TwHt(\d)\w+": ("EDFile", "NTwGages"),
    r"Spn(\d)\w+": ("EDFile", "NBlGages"),
    r"Wind(\d)(Vel|Acc|Mag|Ang)\w+": ("InflowFile", "NWindVel"),
    r"B\dN(\d)\w+": ("AeroFile", "NBlOuts"),
    r"TwN(\d)\w+": ("AeroFile", "NTwOuts"),
}


@dataclass(frozen=True)
class Channel:
    """``name`` is the one in the output. ``listed`` goes into the OutList of the file that the key ``file`` names."""

    name: str
    file: str
    listed: str


@dataclass(frozen=True)
class Wanted:
    """What a study asks of every run, beyond the usual figures."""

    channels: tuple[Channel, ...] = ()
    slopes: tuple[tuple[str, float], ...] = ()
    kept: tuple[str, ...] | None = None
    """The channels that stay on disk, or None if everything does."""
    references: References | None = None
    """Given for load cases, whose runs have extremes."""
    support: Support | None = field(default=None, repr=False)  # its ``channels`` stand for it in a digest
    """Given offshore."""
    gauges: tuple[Gauge, ...] = field(default=(), repr=False)  # likewise, with the edits that place them


def merged(*layers: Edits) -> Edits:
    files = dict.fromkeys(file for edits in layers for file in edits)
    return {file: {key: value for edits in layers for key, value in edits.get(file, {}).items()} for file in files}


@cache
def _known() -> dict[str, list[tuple[str, str, str]]]:
    """By lower-case name: each module that has it, with the name in the output and in the OutList."""
    from openfast_io.FAST_vars_out import FstOutput

    known: dict[str, list[tuple[str, str, str]]] = {}
    for module in _MODULES:
        for listed in FstOutput[module]:
            for name in [f"B{k}{listed}" for k in "123"] if module == "BeamDyn" else [listed]:
                known.setdefault(name.lower(), []).append((module, name, listed))
    return known


def channel_spelling(name: str) -> str | None:
    """As OpenFAST's list of channels has it, for OpenFAST itself writes a name as the deck spells it."""
    return next((spelled for _, spelled, _ in _known().get(name.lower(), ())), None)


def find_channels(deck: Deck, name: str, *, builtin: bool) -> list[Channel]:
    """Of several rotors, R2RootMyb1 is the second one's channel, and RootMyb1 stands for every rotor's."""
    count = len(deck.rotors)
    named = re.fullmatch(r"(?i)R(\d+)([a-z].*)", name) if count > 1 else None
    channel = find_channel(deck, named[2] if named else name, builtin=builtin)
    if named and channel.file not in _OF_A_ROTOR:
        raise WindloopError(f"the channel {channel.name} belongs to no one rotor. Leave R{named[1]} out of {name}.")
    if named and not 1 <= int(named[1]) <= count:
        raise WindloopError(
            f"there is no channel {name}, as {deck.path} has {count} rotors. Begin with R1 to R{count}."
        )
    if count == 1 or channel.file not in _OF_A_ROTOR:
        return [channel]
    return [replace(channel, name=f"R{k}{channel.name}") for k in ([int(named[1])] if named else range(1, count + 1))]


def structure_channels(deck: Deck) -> list[Channel]:
    """The moments at the foot of SubDyn's structure, if it is the tower or carries several rotors, and is grounded."""
    carries = deck.fst.integer("CompSub") == 1 and (len(deck.rotors) > 1 or has_stub(deck))
    grounded = carries and mode(deck.subdyn, "NReact") > 0
    return [Channel(name, "SubFile", name) for name in REACTIONS.values() if grounded]


def find_channel(deck: Deck, name: str, *, builtin: bool) -> Channel:
    """Refuses one that this deck, in this simulator, would not write."""
    numbered = [(module, name, name) for pattern, module in _NUMBERED.items() if re.fullmatch(pattern, name, re.I)]
    homes = _known().get(name.lower(), numbered)
    if not homes:
        every = [home[0][1] for home in _known().values()]
        guess = suggest(name, every)
        raise WindloopError(
            f"OpenFAST has no channel '{name}'. {guess if guess.startswith('Did') else 'Check its spelling.'}"
        )
    on = [home for home in homes if deck.fst.integer(_MODULES[home[0]][0], -1) in _MODULES[home[0]][1]]
    if not on:
        raise WindloopError(f"the channel {name} is {homes[0][0]}'s, which {deck.path} does not use. Leave it out.")
    module, spelled, listed = on[0]
    key = _MODULES[module][2]
    for pattern, (file, count) in _GAUGES.items():
        if file == key and (match := re.fullmatch(pattern, spelled)):
            own, least = deck.module(key), 1 if count == "NWindVel" else 0  # a run adds a point at the hub
            if int(match[1]) > max(own.integer(count), least):
                raise WindloopError(
                    f"{own.where(count)}: the channel {name} needs {count} = {match[1]} or more. Set it."
                )
    if builtin:
        from windloop.tools.simulator.host import channel_names  # runs in OpenFAST need not load the plant

        if spelled not in (written := channel_names(deck.elastodyn.integer("NTwGages"), deck.floats)):
            raise WindloopError(
                f"the built-in simulator does not write {spelled}. Use OpenFAST, or one of {', '.join(written)}."
            )
    return Channel(spelled, key, listed)


def files_of(deck: Deck, key: str) -> list[InputFile]:
    """What a key of the ``.fst`` file names, for every rotor and blade. They are saved with the deck."""
    if key == "fst":
        return [deck.fst]
    keys = [f"BDBldFile({k + 1})" for k in range(deck.elastodyn.integer("NumBl"))] if "BD" in key else [key]
    return list(dict.fromkeys(rotor.module(each) for rotor in deck.rotors for each in keys))


def apply_edits(deck: Deck, edits: Edits) -> None:
    for name, values in edits.items():
        for file, (key, value) in product(files_of(deck, name), values.items()):
            file.set(key, value)


def add_channels(deck: Deck, channels: Iterable[Channel]) -> None:
    lists: dict[InputFile, dict[str, str]] = {}  # a file is indexed again after each addition, so make only one
    for channel in channels:
        for file in files_of(deck, channel.file):
            if channel.file in _TITLED:
                _add_under_title(file, channel.listed)
            else:
                lists.setdefault(file, {}).setdefault(channel.listed.lower(), channel.listed)
    for file, names in lists.items():
        file.add_outputs(names.values())


def _add_under_title(file: InputFile, name: str) -> None:
    """These modules' lists follow their last section's title, and MoorDyn's needs neither END nor to be there."""
    if "OutSwtch" in file and file.integer("OutSwtch") == 1:  # to the module's own file only
        file.set("OutSwtch", 3)
    ending = "\r\n" if file.lines[0].endswith("\r\n") else "\n"
    titles = [row for row, line in enumerate(file.lines) if row > 1 and re.search(r"(?i)---.*(OUTPUT|OutList)", line)]
    if not titles:
        file.lines[-1] = file.lines[-1].rstrip("\r\n") + ending
        file.lines += [line + ending for line in ("------ OUTPUTS ------", f'"{name}"', "END", "------")]
        return
    lines = takewhile(lambda line: not (END.match(line) or "---" in line), file.lines[titles[-1] + 1 :])
    lists = [re.sub(r"""^\s*["']([^"']*).*""", r"\1", line) for line in lines]
    if name.lower() not in re.findall(r"\w+", " ".join(lists).lower()):
        file.lines.insert(titles[-1] + 1 + len(lists), f'"{name}"{ending}')
