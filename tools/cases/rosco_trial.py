"""A program that gives ROSCO's library its first call, and ends with ROSCO's message if it refuses.

It is a process of its own, since Fortran ends one on bad input, and it imports little, so that it starts at once.
"""

import ctypes
import os
import sys

REFUSED = "refused: "


def first_call(library: str, infile: bytes, step: float) -> None:
    try:
        discon = ctypes.CDLL(library).DISCON
    except (OSError, AttributeError):  # it may be built for another machine
        return
    swap, failed, message, root = (ctypes.c_float * 3300)(), ctypes.c_int(), ctypes.create_string_buffer(1024), b"a.b"
    records = {3: step, 20: 1, 21: 1, 27: 10, 28: 1, 61: 3}
    records |= {49: len(message), 50: len(infile) + 1, 51: len(root) + 1}
    for number, value in records.items():
        swap[number - 1] = value
    discon(swap, ctypes.byref(failed), infile, root, message)
    if failed.value < 0:
        sys.exit(REFUSED + " ".join(message.raw.replace(b"\0", b"").decode("ascii", "ignore").split()))


if __name__ == "__main__":
    first_call(sys.argv[1], os.fsencode(sys.argv[2]), float(sys.argv[3]))
