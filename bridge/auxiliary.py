"""Writing the commands that most controllers never give: yaw, brake, contactor, flaps, cables, dampers."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from .errors import WindloopError
from .swap import COMMANDS, YAW_MODE_RECORD, Command, command_index

SWITCHES: dict[str, dict[str, float]] = {
    "yaw": {"YCMode": 5, "TYCOn": 0},
    # OpenFAST applies a yaw torque at any time, but from TYCOn on it also stops for want of a rate.
    "yaw_torque": {"TYCOn": 999999999, "YCMode": 5},
    "brake": {"HSSBrMode": 5},
    "airfoil": {"AfCmode": 5},
    "cables": {"CCmode": 5},
    "dampers": {},  # each has its switch in its own file
}
"""The ServoDyn keys without which OpenFAST ignores each actuator's command."""
MODES = {name: key for name, keys in SWITCHES.items() for key, value in keys.items() if value == 5}
"""Of those, the one that hands the actuator to the library."""

_BRAKE_BY_TORQUE, _YAW_BY_TORQUE, _DAMPER_VALUES = 16, 4, 15


def is_idle(c: Command) -> bool:
    return (
        c.generator_on is True
        and not (c.yaw_rate or c.brake)
        and c.brake_torque is c.yaw_torque is c.airfoil is c.cables is c.dampers is None
    )


def actuators_used(c: Command) -> set[str]:
    used = {
        "yaw": c.yaw_rate and c.yaw_torque is None,
        "yaw_torque": c.yaw_torque is not None,
        "brake": c.brake or c.brake_torque is not None,
        "airfoil": c.airfoil is not None,
        "cables": c.cables is not None,
        "dampers": c.dampers is not None,
    }
    return {name for name, active in used.items() if active}


def records(c: Command, length: int) -> dict[int, float]:
    """The array positions and values that carry these commands."""
    values = {
        command_index("generator_on"): float(bool(c.generator_on)),
        command_index("brake"): float(bool(c.brake)) if c.brake_torque is None else _BRAKE_BY_TORQUE,
        YAW_MODE_RECORD - 1: 0.0 if c.yaw_torque is None else _YAW_BY_TORQUE,
    }
    for name in ("yaw_rate", "yaw_torque", "brake_torque"):
        values.update(_place(name, [getattr(c, name) or 0.0], COMMANDS[name].numbers, length))
    for name in ("airfoil", "cables"):
        if getattr(c, name) is not None:
            values.update(_place(name, getattr(c, name), COMMANDS[name].numbers, length))
    if c.dampers is not None:
        if any(len(damper) != _DAMPER_VALUES for damper in c.dampers):
            raise WindloopError(f"each entry of 'dampers' needs {_DAMPER_VALUES} values")
        numbers = tuple(start + i for start in COMMANDS["dampers"].numbers for i in range(_DAMPER_VALUES))
        values.update(_place("dampers", [value for damper in c.dampers for value in damper], numbers, length))
    return values


def _place(name: str, given: Iterable[Any], numbers: tuple[int, ...], length: int) -> Iterator[tuple[int, float]]:
    values = [float(value) for value in given]
    room = sum(number <= length for number in numbers)
    if len(values) > room:
        raise WindloopError(f"'{name}' has {len(values)} values, and the simulator has room for {room}")
    if not all(map(math.isfinite, values)):
        raise WindloopError(f"'{name}' is not finite (NaN or infinity)")
    return ((number - 1, value) for number, value in zip(numbers, values, strict=False))
