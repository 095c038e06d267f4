"""Whether the turbines that claim to be one group agree, and what to tell the user if they do not."""

import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from .config import Config
from .controller import ControllerBase
from .errors import WindloopError
from .files import read_bytes
from .instance import Instance
from .loading import registered


def check_numbers(members: Sequence[Instance]) -> None:
    """``members`` are in member order, here and below."""
    for one, other in pairwise(members):
        files = f"{one.config.path} and {other.config.path}, [group]"
        if one.place.size != other.place.size:
            raise WindloopError(
                f"{files}: 'size' is {one.place.size} and {other.place.size}. Set both to the number of turbines."
            )
        if one.place.member == other.place.member:
            raise WindloopError(
                f"{files}: two turbines are member {one.place.member}. "
                "Give each turbine its own file and number, and each group in one process its own 'name'."
            )


def check_agreement(members: Sequence[Instance], cls: type[ControllerBase]) -> None:
    first, config = members[0], members[0].config.coordinator
    for member in members[1:]:
        files, its = f"{config.path} and {member.config.path}", member.config.coordinator
        if _code(config) != _code(its):
            raise WindloopError(
                f"{files}: '{config.controller}' and '{its.controller}' are different controllers. "
                "Name the same one in every member's file, or give each group its own 'name'."
            )
        if first.dt != member.dt:
            raise WindloopError(
                f"{files}: the turbines have time steps of {first.dt:g} s and {member.dt:g} s. "
                "Give every member the same DLL_DT."
            )
        if first.began != member.began:
            raise WindloopError(
                f"{files}: the turbines start at {first.began:g} s and {member.began:g} s. Start all members together."
            )
    for member in members[1:]:
        ours, theirs = _settings(config, cls), _settings(member.config.coordinator, cls)
        for key in sorted({*ours, *theirs}):
            one, other = (given.get(key, getattr(cls, key, None)) for given in (ours, theirs))
            if one != other:
                raise WindloopError(
                    f"{config.path} and {member.config.path}, {config.settings_table}: "
                    f"'{key}' is {one!r} and {other!r}. "
                    "One object controls the group, so give every member the same settings."
                )


def _code(config: Config) -> tuple[str | bytes, str]:
    """A file counts by its contents, so each turbine's folder may hold a copy."""
    source, _, name = registered().get(config.controller, config.controller).rpartition(":")
    return read_bytes(config.path.parent / source) if source.endswith(".py") else source, name


def _settings(config: Config, cls: type[ControllerBase]) -> dict[str, Any]:
    checked = config.settings_for(cls)
    return {key: os.path.realpath(value) if isinstance(value, Path) else value for key, value in checked.items()}
