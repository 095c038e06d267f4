"""Where a deck puts the zeros of azimuth and yaw, and which actuators it gives to the library."""

import math
from pathlib import Path

from windloop.bridge.auxiliary import MODES
from windloop.bridge.frames import Frames

from .deck import Deck

_BY_LIBRARY = 5
_SIMPLIFIED = 3  # CompElast; that module's azimuth is always from blade-up


def read_frames(path: Path, config: Path) -> Frames:
    """Of the rotor whose ServoDyn names ``config``, or else of the first."""
    rotors = Deck(path).rotors
    named = (r for r in rotors if r.servodyn.resolve(r.servodyn.text("DLL_InFile")).resolve() == config.resolve())
    rotor = next(named, rotors[0])
    blade_up = 0.0 if rotor.fst.integer("CompElast") == _SIMPLIFIED else rotor.elastodyn.number("AzimB1Up")
    servodyn = rotor.servodyn
    north, yaw = (math.radians(x) for x in (servodyn.number("NacYaw_North"), rotor.elastodyn.number("NacYaw")))
    actuators = [name for name, key in MODES.items() if key in servodyn and servodyn.integer(key) == _BY_LIBRARY]
    if any(key in servodyn and servodyn.integer(key) for key in (f"Num{part}StC" for part in "BNTS")):
        actuators.append("dampers")
    return Frames(
        math.radians(blade_up), north, yaw, actuators=tuple(actuators), full_brake=servodyn.number("HSSBrTqF")
    )
