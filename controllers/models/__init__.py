"""Models of a turbine: its parameters, its rotor's aerodynamics, and linear models with named signals."""

from . import blocks
from .collective import collective_model
from .linear import LinearModel, connect
from .modes import Mode, modes
from .reduction import Reduction, reduce
from .schedule import Schedule
from .turbine import OperatingPoint, Turbine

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
