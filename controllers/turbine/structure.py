"""What blade, tower and drivetrain share: ElastoDyn's distributed properties, mode shapes and elements."""

import numpy as np
from numpy.polynomial import Polynomial

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.input_file import InputFile

# Far wider than any turbine needs. They keep a slip of the keyboard from ending as NaN, or as all of the memory.
NODES = 1, 1000
FACTOR = 1e-6, 1e9
LENGTH = -1e3, 1e3
AMOUNT = 0, 1e30


def stations(file: InputFile, count_key: str, place: str, *positive: str) -> list[Array]:
    fraction, *columns = file.columns(count_key, place, *positive)
    if (np.diff(fraction) < 0).any() or min(column.min() for column in columns) <= 0:
        raise WindloopError(
            f"{file.where(count_key)}: in the table below, {place} must rise, and {', '.join(positive)} be above 0."
        )
    return [fraction, *columns]


def mode_shape(file: InputFile, key: str, length: float) -> Polynomial:
    coefficients = [0, 0, *(file.within(f"{key}({power})", -1e9, 1e9) for power in range(2, 7))]
    if not any(coefficients):
        raise WindloopError(f"{file.where(f'{key}(2)')}: {key} is all zeros. Give coefficients that add up to 1.")
    return Polynomial(coefficients, domain=[0, length], window=[0, 1])


def radii(elastodyn: InputFile) -> tuple[float, float]:
    """Of the hub and the tip."""
    hub = elastodyn.within("HubRad", 0, LENGTH[1])
    return hub, elastodyn.within("TipRad", hub + 0.01, LENGTH[1])


def elements(length: float, count: int) -> tuple[Array, float]:
    return (np.arange(count) + 0.5) * length / count, length / count


def outboard(values: Array) -> Array:
    """For each element, the sum over those beyond it and half of its own."""
    return np.cumsum(values[::-1])[::-1] - values / 2
