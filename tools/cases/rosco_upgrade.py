"""ROSCO's part of an upgraded deck: its input, the table that this names, and the library that reads it."""

import os
from pathlib import Path

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes, read_text, write_atomic
from windloop.controllers.rosco import rosco_library
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.rosco_input import RoscoInput, own_input
from windloop.openfast_cases.values import plain_text

from .copying import readable


def upgrade_rosco(copy: Deck, original: Deck) -> dict[Path, list[str]]:
    """Make a deck's copy run with the installed ROSCO, and save it. Returns what was done to each file."""
    changes: dict[Path, list[str]] = {}
    if original.fst.integer("CompServo") != 1:
        return changes
    for rotor, before in zip(copy.rotors, original.rotors, strict=True):
        if not (source := own_input(before)):
            continue
        servodyn, theirs = rotor.servodyn, before.servodyn
        if source == theirs.resolve(theirs.text("DLL_InFile")):
            target = servodyn.file("DLL_InFile")
        elif os.path.isfile(theirs.resolve(theirs.text("DLL_InFile"))):
            continue  # the deck runs another controller, and ROSCO's input only lies beside it
        else:
            target = servodyn.path.with_name(readable(source.name))
            changes.setdefault(servodyn.path, []).append(_renamed(servodyn, "DLL_InFile", Path(target.name)))
        copy.check_own(servodyn)
        if not target.is_relative_to(copy.path.parent):
            raise WindloopError(f"{source} could not be copied with its deck. Name it in double quotes.")
        if target not in changes:
            changes[target] = _upgrade_input(source, target, before)
        if changes[target] or not os.path.isfile(theirs.resolve(theirs.text("DLL_FileName"))):
            changes.setdefault(servodyn.path, []).extend(_use_installed(servodyn))
        servodyn.save()
    return {path: list(dict.fromkeys(lines)) for path, lines in changes.items() if lines}


def _upgrade_input(source: Path, target: Path, deck: Deck) -> list[str]:
    table = RoscoInput(source).table(deck)
    if not os.path.isfile(target):
        write_atomic(target, read_bytes(source))
    file = RoscoInput(target)
    file.path = source  # a fault is the original's, on the same line
    changes = file.upgrade()
    file.path = target
    if table and "PerfFileName" not in file.named_files():
        write_atomic(target.with_name(readable(table.name)), read_bytes(table))
        changes.append(f"changed PerfFileName from {file.name('PerfFileName')} to {readable(table.name)}")
        file.set("PerfFileName", readable(table.name))
    content = plain_text(read_bytes(target)) or b""
    kept = dict(zip(read_text(target).split("\n"), content.splitlines(), strict=False))  # in their own encoding
    ending = b"\r\n" if b"\r\n" in content else b"\n"
    if changes:
        write_atomic(target, ending.join(kept.get(line, line.encode()) for line in file.text.split("\n")))
    return changes


def _use_installed(servodyn: InputFile) -> list[str]:
    try:
        library = rosco_library()
    except WindloopError:
        return ["left DLL_FileName, which must now name ROSCO 2.10's library. `pip install rosco` has it"]
    if servodyn.resolve(servodyn.text("DLL_FileName")) == library:
        return []
    return [_renamed(servodyn, "DLL_FileName", library)]


def _renamed(servodyn: InputFile, key: str, path: Path) -> str:
    before = servodyn.text(key)
    servodyn.set(key, path)
    return f"changed {key} from {before} to {path}"
