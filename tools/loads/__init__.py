"""Reading outputs, and counting fatigue in them."""

from .output import Output, read_output
from .rainflow import Cycles, pool_loads, rainflow

__all__ = ["Cycles", "Output", "pool_loads", "rainflow", "read_output"]
