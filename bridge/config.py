"""The TOML file that ServoDyn's ``DLL_InFile`` names."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from .controller import Case
from .errors import WindloopError
from .formats import CONFIGURATION
from .limits import LimitsTable
from .sensors import Sensors
from .settings import build, validate


@dataclass(frozen=True)
class GroupTable:
    """The ``[group]`` table: this turbine's place among those that one ``Coordinator`` controls."""

    size: int
    member: int
    name: str = ""

    def __post_init__(self) -> None:
        if self.size < 1:
            raise WindloopError(f"'size' is {self.size}. Set it to the number of turbines.")
        if not 1 <= self.member <= self.size:
            raise WindloopError(f"'member' is {self.member}. Number the turbines from 1 to {self.size}.")


@dataclass(frozen=True)
class ControllerTable:
    """A controller, where to look for its module, and its settings."""

    controller: str
    python_path: Sequence[Path] = ()
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _File(ControllerTable):
    """The whole of ``windloop.toml``."""

    unknown_key_hint: ClassVar[str] = "The controller's own keys go under [settings]."
    limits: LimitsTable = LimitsTable()  # noqa: RUF009
    case: Case = Case()  # noqa: RUF009
    flown_deck: Path | None = None
    """The deck that is being run, if that under ``case`` is only the one that the controller is designed for."""
    group: GroupTable | None = None
    dispatcher: ControllerTable | None = None
    record: bool = False
    sensors: Sensors | None = None
    compiled: bool = False
    """Whether the controller is a DISCON library, to which the bridge only gives the sensors' readings."""

    def __post_init__(self) -> None:
        if self.dispatcher and not self.group:
            raise WindloopError("[dispatcher] needs a [group] table, with this turbine's member and the size.")
        if self.compiled and (self.group or self.record):
            raise WindloopError("a compiled controller has no [group] and no record. Take them out.")


@dataclass(frozen=True, kw_only=True)
class Config(_File):
    path: Path
    dispatches: bool = False
    """Whether the controller and its settings are those of the ``[dispatcher]`` table."""

    @property
    def coordinator(self) -> "Config":
        """The configuration of the group's coordinator, which is the dispatcher if there is one."""
        return replace(self, **vars(self.dispatcher), dispatches=True) if self.dispatcher else self

    @property
    def settings_table(self) -> str:
        return "[dispatcher.settings]" if self.dispatches else "[settings]"

    def settings_for(self, cls: type) -> dict[str, Any]:
        return validate(cls, self.settings, f"{self.path}, {self.settings_table}", self.path.parent)


def read_config(path: Path) -> Config:
    """Read and check a configuration. Relative paths in it start from its own folder."""
    path = path.absolute()
    return Config(**vars(build(_File, CONFIGURATION.read(path), str(path), path.parent)), path=path)
