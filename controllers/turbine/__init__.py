"""What a deck means: ratings, rotor, blades, tower, drivetrain, actuators, the operating curve, and models of them."""

from .collective import collective_model
from .turbine import OperatingPoint, Turbine

__all__ = ["OperatingPoint", "Turbine", "collective_model"]
