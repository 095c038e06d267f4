"""The DISCON library and what runs behind it. It knows no control law."""

from .controller import Case, Controller, Coordinator, Datasheet, Dispatcher
from .errors import WindloopError
from .limits import Limits
from .ranges import Range
from .swap import Command, Measurement
from .wrapping import Discon

__all__ = [
    "Case",
    "Command",
    "Controller",
    "Coordinator",
    "Datasheet",
    "Discon",
    "Dispatcher",
    "Limits",
    "Measurement",
    "Range",
    "WindloopError",
]
