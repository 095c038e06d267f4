"""The built-in turbine: a DISCON host that stands in for OpenFAST."""

from .host import simulate

__all__ = ["simulate"]
