"""What a control model is made of: the turbine's own, blocks to join to it, and ways to make it smaller."""

from windloop.controllers.systems.linear import LinearModel, connect
from windloop.controllers.systems.modes import Mode, modes
from windloop.controllers.systems.schedule import Schedule
from windloop.controllers.turbine import OperatingPoint, Turbine, collective_model

from . import blocks
from .reduction import Reduction, reduce

__all__ = [
    "LinearModel",
    "Mode",
    "OperatingPoint",
    "Reduction",
    "Schedule",
    "Turbine",
    "blocks",
    "collective_model",
    "connect",
    "modes",
    "reduce",
]
