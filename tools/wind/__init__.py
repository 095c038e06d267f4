"""Wind for runs: turbulence, gusts, steps and the user's own files."""

from .conditions import Wind
from .turbulence import Site

__all__ = ["Site", "Wind"]
