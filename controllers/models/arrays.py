"""The array type used throughout, and the one unit factor that Python's ``math`` lacks."""

import math
from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
RPM = math.pi / 30
"""One revolution a minute, in rad/s."""
