"""The DISCON library and what runs behind it. It knows no control law."""

from .controller import Case, Controller
from .errors import WindloopError
from .limits import Limits
from .swap import Command, Measurement
from .wrapping import Discon

__all__ = ["Case", "Command", "Controller", "Discon", "Limits", "Measurement", "WindloopError"]
