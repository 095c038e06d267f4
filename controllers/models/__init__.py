"""Systems with named signals: linear and nonlinear models, blocks, the multi-blade transform, schedules, reduction."""

from . import blocks
from .linear import LinearModel, connect
from .modes import Mode, modes
from .reduction import Reduction, reduce
from .schedule import Schedule

__all__ = ["LinearModel", "Mode", "Reduction", "Schedule", "blocks", "connect", "modes", "reduce"]
