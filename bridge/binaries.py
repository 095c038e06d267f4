"""Which system and processor a program or library was built for, from its first bytes.

A mismatch is the usual reason why a DISCON library "could not be loaded", and no loader says so plainly.
"""

import struct
from contextlib import suppress
from pathlib import Path

_ELF = {3: "32-bit x86", 62: "x86-64", 183: "ARM64"}
_PE = {0x14C: "32-bit x86", 0x8664: "x86-64", 0xAA64: "ARM64"}
_MACH_O = {7: "32-bit x86", 0x01000007: "x86-64", 0x0100000C: "ARM64"}


def built_for(path: Path) -> set[str]:
    """Such as ``{"Windows on x86-64"}``. A macOS file may serve two processors. Empty for a script, or if unknown."""
    with suppress(OSError, KeyError, struct.error), path.open("rb") as file:
        head = file.read(4096)
        if head.startswith(b"\x7fELF"):
            return {f"Linux on {_ELF[struct.unpack_from('<H', head, 18)[0]]}"}
        if head.startswith(b"MZ"):
            file.seek(struct.unpack_from("<I", head, 60)[0])
            signature, machine = struct.unpack("<4sH", file.read(6))
            return {f"Windows on {_PE[machine]}"} if signature == b"PE\0\0" else set()
        if head.startswith((b"\xcf\xfa\xed\xfe", b"\xce\xfa\xed\xfe")):
            return {f"macOS on {_MACH_O[struct.unpack_from('<I', head, 4)[0]]}"}
        if head.startswith(b"\xca\xfe\xba\xbe"):
            parts = range(struct.unpack_from(">I", head, 4)[0])
            return {f"macOS on {_MACH_O[struct.unpack_from('>I', head, 8 + 20 * i)[0]]}" for i in parts}
    return set()


def mismatch(library: Path, host: Path, called: str) -> str:
    """Why the program ``host``, which the message calls ``called``, cannot load ``library``. Empty if it may."""
    ours, theirs = built_for(library), built_for(host)
    if not ours or not theirs or ours & theirs:
        return ""
    return f"{library} is built for {' and '.join(sorted(ours))}, and {called} for {' and '.join(sorted(theirs))}."
