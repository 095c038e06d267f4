"""Reading outputs, and counting fatigue in them."""

from .calculated import calculate
from .channels import loads, spectrum
from .distributions import Distributions, distributions
from .extreme_events import extreme_events
from .lifetime import Operation, Weibull, annual_energy, lifetime, lifetime_load
from .metrics import pitch_travel, share_at_rate_limit
from .multiblade import multiblade
from .output import Output, read_output
from .pitch_bearing import bearing_load
from .pooled_rose import pool_roses
from .rainflow import Cycles, pool_loads, rainflow
from .sn_curve import SNCurve

__all__ = [
    "Cycles",
    "Distributions",
    "Operation",
    "Output",
    "SNCurve",
    "Weibull",
    "annual_energy",
    "bearing_load",
    "calculate",
    "distributions",
    "extreme_events",
    "lifetime",
    "lifetime_load",
    "loads",
    "multiblade",
    "pitch_travel",
    "pool_loads",
    "pool_roses",
    "rainflow",
    "read_output",
    "share_at_rate_limit",
    "spectrum",
]
