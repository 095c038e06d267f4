"""Whether the turbines that claim to be one group agree, and what to tell the user if they do not."""

import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from .config import Config
from .controller import ControllerBase
from .errors import WindloopError
from .files import read_bytes
from .loading import registered
from .settings import validate


class Membership(NamedTuple):
    """What one turbine brings to its group."""

    number: int
    size: int
    config: Config
    start: float
    dt: float


def check_numbers(members: Sequence[Membership]) -> None:
    """``members`` are in member order, here and below."""
    for one, other in pairwise(members):
        files = f"{one.config.path} and {other.config.path}, [group]"
        if one.size != other.size:
            raise WindloopError(f"{files}: 'size' is {one.size} and {other.size}. Set both to the number of turbines.")
        if one.number == other.number:
            raise WindloopError(
                f"{files}: two turbines are member {one.number}. "
                "Give each turbine its own file and number, and each group in one process its own 'name'."
            )


def check_agreement(members: Sequence[Membership], cls: type[ControllerBase]) -> None:
    first = members[0]
    for member in members[1:]:
        files = f"{first.config.path} and {member.config.path}"
        if _code(first.config) != _code(member.config):
            raise WindloopError(
                f"{files}: '{first.config.controller}' and '{member.config.controller}' are different controllers. "
                "Name the same one in every member's file, or give each group its own 'name'."
            )
        if first.dt != member.dt:
            raise WindloopError(
                f"{files}: the turbines have time steps of {first.dt:g} s and {member.dt:g} s. "
                "Give every member the same DLL_DT."
            )
        if first.start != member.start:
            raise WindloopError(
                f"{files}: the turbines start at {first.start:g} s and {member.start:g} s. Start all members together."
            )
    for member in members[1:]:
        ours, theirs = _settings(first.config, cls), _settings(member.config, cls)
        for key in sorted({*ours, *theirs}):
            one, other = (given.get(key, getattr(cls, key, None)) for given in (ours, theirs))
            if one != other:
                raise WindloopError(
                    f"{first.config.path} and {member.config.path}, {first.config.settings_table}: "
                    f"'{key}' is {one!r} and {other!r}. "
                    "One object controls the group, so give every member the same settings."
                )


def _code(config: Config) -> tuple[str | bytes, str]:
    """A file counts by its contents, so each turbine's folder may hold a copy."""
    source, _, name = registered().get(config.controller, config.controller).rpartition(":")
    return read_bytes(config.path.parent / source) if source.endswith(".py") else source, name


def _settings(config: Config, cls: type[ControllerBase]) -> dict[str, Any]:
    checked = validate(cls, config.settings, f"{config.path}, {config.settings_table}", config.path.parent)
    return {key: os.path.realpath(value) if isinstance(value, Path) else value for key, value in checked.items()}
