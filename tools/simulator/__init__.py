"""The built-in turbine: a DISCON host that stands in for OpenFAST."""

from .host import simulate
from .settings import unsupported_settings

__all__ = ["simulate", "unsupported_settings"]
