"""What the swap array does not carry: the zeros of OpenFAST's angles, and which commands it obeys."""

import os
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from .errors import WindloopError


class Frames(NamedTuple):
    """In rad. Without a deck, all are taken to be zero, as they are in most."""

    blade_up: float = 0.0
    """The azimuth that the simulator sends when blade 1 points up: ElastoDyn's ``AzimB1Up``."""
    north: float = 0.0
    """What it has taken off the yaw that it sends: ServoDyn's ``NacYaw_North``."""
    first_yaw: float = 0.0
    """ElastoDyn's ``NacYaw``, which stands in for a yaw reading that is not a number."""
    failure: str = ""
    """Why the deck could not be read. Only a controller that needs the frames is stopped by it."""
    actuators: tuple[str, ...] | None = None
    """Those besides pitch and torque that ServoDyn takes from the library. None without a deck."""
    full_brake: float = 0.0
    """ServoDyn's ``HSSBrTqF``, in N·m."""


def find_frames(deck: Path | None, root: str, config: Path) -> Frames:
    """Of the rotor that has this configuration, from its deck or else from the ``.fst`` file that is being run."""
    if deck is None:
        deck = Path(root.removesuffix(".SrvD") + ".fst")
        if not os.path.isfile(deck):  # unlike Path.is_file, it takes a name that is too long
            return Frames()
    try:
        return _reader()(deck, config)
    except WindloopError as error:
        return Frames(failure=str(error))


@cache
def _reader() -> Callable[[Path, Path], Frames]:
    """The deck reader is built on the bridge, so it plugs in by an entry point, as the controllers do."""
    for point in metadata.distribution("windloop").entry_points.select(group="windloop.decks", name="frames"):
        return point.load()  # type: ignore[no-any-return]
    raise WindloopError("windloop's installation is older than its code. Run pip install again.")
