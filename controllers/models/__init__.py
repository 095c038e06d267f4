"""Models of a turbine: its parameters, its rotor's aerodynamics, and linear models with named signals."""

from . import blocks
from .collective import collective_model
from .linear import LinearModel, connect
from .turbine import OperatingPoint, Turbine

__all__ = ["LinearModel", "OperatingPoint", "Turbine", "blocks", "collective_model", "connect"]
