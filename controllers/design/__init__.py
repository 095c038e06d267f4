"""What a feature is given and what it declares, and how a recipe's declarations become one design."""

from .demand import Demand, Estimate, Status
from .parts import Feature, Part, Plant
from .problem import Problem, blaming
from .terms import REFERENCE, SETPOINTS, UNIT, Bound, Conditions, Number, RotorSignals, Setpoint, Setup, Terms

__all__ = [
    "REFERENCE",
    "SETPOINTS",
    "UNIT",
    "Bound",
    "Conditions",
    "Demand",
    "Estimate",
    "Feature",
    "Number",
    "Part",
    "Plant",
    "Problem",
    "RotorSignals",
    "Setpoint",
    "Setup",
    "Status",
    "Terms",
    "blaming",
]
