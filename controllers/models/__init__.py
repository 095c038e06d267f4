"""Systems with named signals: linear and nonlinear models, blocks, the multi-blade transform, schedules, reduction."""

from typing import TYPE_CHECKING, Any

from windloop.controllers import moved

from . import blocks
from .linear import LinearModel, connect
from .modes import Mode, modes
from .reduction import Reduction, reduce
from .schedule import Schedule

if TYPE_CHECKING:
    from windloop.controllers.turbine import OperatingPoint, Turbine, collective_model

__all__ = [
    "LinearModel",
    "Mode",
    "OperatingPoint",
    "Reduction",
    "Schedule",
    "Turbine",
    "blocks",
    "collective_model",
    "connect",
    "modes",
    "reduce",
]


def __getattr__(name: str) -> Any:
    return moved.find(__name__, name)
