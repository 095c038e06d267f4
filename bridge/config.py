"""The TOML file that ServoDyn's ``DLL_InFile`` names."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from .controller import Case
from .errors import WindloopError
from .formats import CONFIGURATION
from .limits import Limits, LimitsTable
from .settings import build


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
    python_path: tuple[Path, ...] = ()
    settings: dict[str, Any] | None = None


@dataclass(frozen=True)
class _File(ControllerTable):
    """The whole of ``windloop.toml``."""

    unknown_key_hint: ClassVar[str] = "The controller's own keys go under [settings]."
    limits: LimitsTable = LimitsTable()  # noqa: RUF009
    case: Case = Case()  # noqa: RUF009
    group: GroupTable | None = None
    dispatcher: ControllerTable | None = None
    record: bool = False

    def __post_init__(self) -> None:
        if self.dispatcher and not self.group:
            raise WindloopError("[dispatcher] needs a [group] table, with this turbine's member and the size.")


@dataclass(frozen=True)
class Config:
    path: Path
    controller: str
    python_path: list[Path] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    limits: Limits = field(default_factory=Limits)
    case: Case = field(default_factory=Case)
    group: GroupTable | None = None
    record: bool = False
    dispatcher: "Config | None" = None
    """That of the ``Dispatcher`` over this turbine's controller. The ``group`` is then the dispatcher's."""
    dispatches: bool = False

    @property
    def settings_table(self) -> str:
        return "[dispatcher.settings]" if self.dispatches else "[settings]"


def read_config(path: Path) -> Config:
    """Read and check a configuration. Relative paths in it start from its own folder."""
    path = path.absolute()
    file = build(_File, CONFIGURATION.read(path), str(path), path.parent)

    def of(table: ControllerTable, **more: Any) -> Config:
        shared = file.limits.in_si(), file.case
        return Config(
            path, table.controller, [*table.python_path], table.settings or {}, *shared, record=file.record, **more
        )

    if file.dispatcher:
        return of(file, dispatcher=of(file.dispatcher, group=file.group, dispatches=True))
    return of(file, group=file.group)
