"""Reading outputs, and counting fatigue in them."""

from .channels import loads, spectrum
from .lifetime import Weibull, annual_energy, lifetime, lifetime_load
from .metrics import pitch_travel, share_at_rate_limit
from .output import Output, read_output
from .pitch_bearing import bearing_load
from .rainflow import Cycles, pool_loads, rainflow

__all__ = [
    "Cycles",
    "Output",
    "Weibull",
    "annual_energy",
    "bearing_load",
    "lifetime",
    "lifetime_load",
    "loads",
    "pitch_travel",
    "pool_loads",
    "rainflow",
    "read_output",
    "share_at_rate_limit",
    "spectrum",
]
