"""From a deck, or from ``.lin`` files, to azimuth-averaged models."""

from .averaging import AveragedPoint
from .campbell import campbell, plot_campbell
from .reading import read_lin, to_schedule
from .sweep import linearize

__all__ = ["AveragedPoint", "campbell", "linearize", "plot_campbell", "read_lin", "to_schedule"]
