"""The DISCON library and what runs behind it. It knows no control law."""

from .controller import Case, Controller
from .errors import WindloopError
from .limits import Limits
from .swap import Command, Measurement

__all__ = ["Case", "Command", "Controller", "Limits", "Measurement", "WindloopError"]
