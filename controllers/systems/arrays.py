"""The array type used throughout, and the one unit factor that Python's ``math`` lacks."""

import math
from typing import Any, TypeVar

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
RPM = math.pi / 30
"""One revolution a minute, in rad/s."""
T = TypeVar("T")


def read_only(holder: T) -> T:
    """Protect the arrays among its attributes, which every reader of a design shares."""
    for value in vars(holder).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return holder
