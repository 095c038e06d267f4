"""The TOML file that ServoDyn's ``DLL_InFile`` names."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .controller import Case
from .errors import WindloopError, suggest
from .files import read_toml
from .limits import Limits, LimitsTable
from .settings import build

FORMAT = 1
_KEYS = ("controller", "python_path", "settings", "limits", "case", "group", "dispatcher", "record")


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
class _DispatcherTable:
    controller: str
    python_path: tuple[Path, ...] = ()
    settings: dict[str, Any] | None = None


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
    table = read_toml(path, version=FORMAT)
    for key in table:
        if key not in _KEYS:
            raise WindloopError(
                f"{path}: unknown key '{key}'. {suggest(key, _KEYS)} The controller's own keys go under [settings]."
            )
    controller, settings = table.get("controller"), table.get("settings", {})
    folders = table.get("python_path", [])
    if not isinstance(controller, str):
        raise WindloopError(f'{path}: name the controller at the top, as in controller = "file.py:Class".')
    if not isinstance(settings, dict):
        raise WindloopError(f"{path}: 'settings' must be a table. Put the keys under a [settings] line.")
    if not isinstance(folders, list) or not all(isinstance(folder, str) for folder in folders):
        raise WindloopError(f"{path}: 'python_path' must be a list of folders, as in [\"lib\"].")
    if not isinstance(record := table.get("record", False), bool):
        raise WindloopError(f"{path}: 'record' is {record!r}. Write record = true or false, without quotes.")
    config = Config(
        path,
        controller,
        [path.parent / folder for folder in folders],
        settings,
        build(LimitsTable, table.get("limits", {}), f"{path}, [limits]").in_si(),
        build(Case, table.get("case", {}), f"{path}, [case]", path.parent),
        build(GroupTable, table["group"], f"{path}, [group]") if "group" in table else None,
        record,
    )
    if "dispatcher" not in table:
        return config
    over = build(_DispatcherTable, table["dispatcher"], f"{path}, [dispatcher]", path.parent)
    if not config.group:
        raise WindloopError(f"{path}: [dispatcher] needs a [group] table, with this turbine's member and the size.")
    theirs = replace(config, controller=over.controller, python_path=[*over.python_path], settings=over.settings or {})
    return replace(config, group=None, dispatcher=replace(theirs, dispatches=True))
