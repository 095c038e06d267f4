"""Where a deck puts the zeros of azimuth and yaw."""

import math
from pathlib import Path

from windloop.bridge.frames import Frames

from .deck import Deck

_SIMPLIFIED = 3  # CompElast; that module's azimuth is always from blade-up


def read_frames(path: Path, config: Path) -> Frames:
    """Of the rotor whose ServoDyn names ``config``, or else of the first."""
    rotors = Deck(path).rotors
    named = (r for r in rotors if r.servodyn.resolve(r.servodyn.text("DLL_InFile")).resolve() == config.resolve())
    rotor = next(named, rotors[0])
    blade_up = 0.0 if rotor.fst.integer("CompElast") == _SIMPLIFIED else rotor.elastodyn.number("AzimB1Up")
    north, yaw = rotor.servodyn.number("NacYaw_North"), rotor.elastodyn.number("NacYaw")
    return Frames(math.radians(blade_up), math.radians(north), math.radians(yaw))
