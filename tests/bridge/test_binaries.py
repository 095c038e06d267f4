"""A library for another system or processor is named as such."""

import platform
import struct
import sys
from pathlib import Path

import pytest

from support import edited_deck
from windloop.bridge import WindloopError
from windloop.bridge.binaries import built_for, mismatch
from windloop.bridge.library import library_path, load_discon
from windloop.tools import doctor

WINDOWS_32 = b"MZ" + bytes(58) + struct.pack("<I", 128) + bytes(64) + b"PE\0\0\x4c\x01"
MAC_ARM = b"\xcf\xfa\xed\xfe\x0c\0\0\x01"
MAC_BOTH = b"\xca\xfe\xba\xbe\0\0\0\x02" + b"\x01\0\0\x07" + bytes(16) + b"\x01\0\0\x0c" + bytes(16)


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (WINDOWS_32, {"Windows on 32-bit x86"}),
        (MAC_ARM, {"macOS on ARM64"}),
        (MAC_BOTH, {"macOS on x86-64", "macOS on ARM64"}),
        (b"\x7fELF" + bytes(14) + b"\xb7\0", {"Linux on ARM64"}),
        *((cut, set()) for cut in (b"", b"#!/bin/sh\n", WINDOWS_32[:100], MAC_BOTH[:20], b"\x7fELF" + bytes(16))),
    ],
    ids=range(9),
)
def test_headers(tmp_path, content, expected):
    assert built_for(written(tmp_path / "file", content)) == expected


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64", "aarch64", "arm64"), reason="an unknown processor")
def test_our_library_is_for_this_python():
    assert built_for(library_path()) & built_for(Path(sys.executable))


def test_a_program_for_two_processors_loads_a_library_for_one(tmp_path):
    assert mismatch(written(tmp_path / "library", MAC_ARM), written(tmp_path / "host", MAC_BOTH), "it") == ""


def test_the_loader_and_doctor_name_both_platforms(tmp_path):
    library = written(tmp_path / "old.dll", WINDOWS_32)
    with pytest.raises(WindloopError, match=r"old\.dll is built for Windows on 32-bit x86, and this Python for \w+ on"):
        load_discon(library)
    last = doctor(edited_deck(tmp_path / "deck", servodyn={"DLL_FileName": library})).checks[-1]
    assert last.level == "error" and "old.dll is built for Windows on 32-bit x86" in last.message
