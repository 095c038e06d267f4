"""A controller as the user names it: a built-in name, a Python class, a library or a file, with its settings."""

import inspect
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from windloop.bridge import Discon, WindloopError, file_audit
from windloop.bridge.controller import ControllerBase
from windloop.bridge.errors import explain, printable, suggest
from windloop.bridge.formats import CONTROLLER
from windloop.bridge.loading import find_class, registered
from windloop.bridge.relay import LibrarySettings
from windloop.bridge.settings import build, fields, plain, validate
from windloop.controllers.rosco import Rosco
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_keys import LENGTHS
from windloop.tools.typed import as_numbers, fitted, in_folder, parse_settings, split_settings

from .fingerprint import source_files

ROSCO_NAMES = ("rosco", "rosco-tuned")


@dataclass(frozen=True)
class _File:
    """A controller with its settings, as ``tune`` writes it."""

    controller: str
    python_path: tuple[Path, ...] = ()
    settings: dict[str, Any] | None = None
    model: Path | None = None
    turbine: Path | None = None
    floating: dict[str, Any] | None = None
    """The settings that are otherwise on a floater. Only the migration of format 1 gives any."""


@dataclass(frozen=True)
class Contestant:
    """One controller of a study, with its settings and its name in the report.

    Relative paths in ``controller`` and in ``settings`` start from ``folder``.

    A ``controller`` that names a ``.toml`` file is replaced by the one in it, whose settings ``settings`` overrule.
    """

    controller: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    folder: Path = field(default_factory=Path.cwd)
    python_path: tuple[Path, ...] = field(default=(), kw_only=True)
    """More folders in which to look for its module."""
    family: str = field(default="", kw_only=True)
    """The controllers of one family are the points of a sweep."""
    model: Path | None = field(default=None, kw_only=True)
    turbine: Path | None = field(default=None, kw_only=True)
    """The model file and the turbine file that it was designed with. They hold unless others are given."""
    _file: str = field(default="", kw_only=True, repr=False)
    _stored: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)
    _floating: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.controller.lower().endswith(".toml"):
            self._open()
        if self.controller in ROSCO_NAMES:
            object.__setattr__(self, "settings", {key: _for_rosco(key, value) for key, value in self.settings.items()})

    def _open(self) -> None:
        path = Path(os.path.abspath(in_folder(self.controller, self.folder)))
        file = build(_File, CONTROLLER.read(path), str(path), path.parent)
        try:
            if file.controller.lower().endswith(".toml"):
                raise WindloopError(f"'controller' is the file {file.controller}. Name the controller itself.")
            inner = Contestant(file.controller, file.settings or {}, folder=path.parent, python_path=file.python_path)
            table = inner.table()
            if missing := [key for key in ("model", "turbine") if (own := getattr(file, key)) and not own.is_file()]:
                raise WindloopError(f"its {missing[0]} {getattr(file, missing[0])} is missing. Copy the whole folder.")
        except WindloopError as error:
            raise WindloopError(f"{path}: {error}") from None
        vars(self).update(
            _file=self.controller,
            _stored=table["settings"],
            _floating=file.floating or {},
            model=self.model or file.model,
            turbine=self.turbine or file.turbine,
            controller=table["controller"],
            settings={**table["settings"], **self.settings},
            python_path=tuple(map(Path, table.get("python_path", ()))),
        )

    @classmethod
    def parse(
        cls, given: "str | Contestant", settings: Mapping[str, Any] | None = None, folder: Path | None = None
    ) -> "Contestant":
        """Read ``CONTROLLER`` or ``CONTROLLER[KEY=VALUE,...]``."""
        if isinstance(given, Contestant):
            return replace(given, settings={**given.settings, **(settings or {})})
        if not isinstance(given, str | os.PathLike) or os.fspath(given).startswith("__main__:"):
            raise WindloopError(
                f"the simulator is another process, and cannot use {given!r}. Name a built-in controller, or save the "
                "class in a file and write file.py:Class. In a notebook, start its cell with %%writefile file.py."
            )
        match = re.fullmatch(r"(.+?)\s*\[\s*(\w+\s*=.*?)[\s,]*\]\s*", os.fspath(given))
        inline = parse_settings(split_settings(match[2])) if match else {}
        return cls(match[1] if match else os.fspath(given), inline | dict(settings or {}), "", folder or Path.cwd())

    def on(self, deck: Deck) -> "Contestant":
        """With the settings that its file has for this deck."""
        kept = {key: value for key, value in self._floating.items() if self.settings.get(key) == self._stored.get(key)}
        return replace(self, settings={**self.settings, **kept}) if kept and deck.floats else self

    @property
    def typed(self) -> str:
        """The controller, or the file that it came from."""
        return self._file or self.controller

    @property
    def label(self) -> str:
        return self.name or self.titled(Path(self.typed).name)

    @property
    def own_settings(self) -> dict[str, Any]:
        """Without those that come from its file."""
        return {key: value for key, value in self.settings.items() if (key, value) not in list(self._stored.items())}

    def titled(self, title: str) -> str:
        listed = ",".join(f"{key}={value}" for key, value in self.own_settings.items())
        return printable(title + (f"[{listed}]" if listed else ""))

    @property
    def kind(self) -> Literal["python", "rosco", "library"]:
        """Which adapter wires it."""
        return "rosco" if self.controller in ROSCO_NAMES else "library" if self.library else "python"

    @property
    def library(self) -> Path | None:
        """The compiled library that it names, if it is not a Python controller."""
        name, known = self.controller, [*registered(), *ROSCO_NAMES]
        if name in known or name.endswith(".py") or re.search(r":[A-Za-z_]\w*$", name):
            return None
        path = Path(os.path.abspath(in_folder(name, self.folder)))
        if os.path.isfile(path):
            return path
        if re.search(r"[/\\.]", name):
            raise WindloopError(f"{path}: there is no such DISCON library. For a Python class, write file.py:Class.")
        raise WindloopError(f"unknown controller '{name}'. {suggest(name, known)} For your own, write file.py:Class.")

    def load(self) -> type[ControllerBase]:
        try:
            own_module = not self._source().endswith(".py") and self.controller not in registered()
            return find_class(self.controller, self.folder, [*self.python_path, *([self.folder] if own_module else [])])
        except (Exception, SystemExit) as error:
            raise WindloopError(explain(error)) from None

    def setting_names(self) -> list[str]:
        if self.kind != "python":
            return list(LENGTHS if self.kind == "rosco" else fields(LibrarySettings))
        cls = self.load()
        return [*fields(cls), *(LENGTHS if issubclass(cls, Rosco) else ())]

    def paths(self) -> list[Path]:
        """Those of its settings that are paths by their type, in full."""
        if self.kind == "python":
            return [Path(os.path.abspath(x)) for x in _leaves(self._checked(self.load())[1]) if isinstance(x, Path)]
        infile = self.table()["settings"].get("infile") if self.library else None
        return [Path(os.path.abspath(infile))] if infile else []

    def table(self) -> dict[str, Any]:
        """Any kind of controller as a ``.toml`` file holds it, to be found from any folder."""
        if self.controller in ROSCO_NAMES:
            return {"controller": self.controller, "settings": dict(self.settings)}
        if library := self.library:
            infile = self.settings.get("infile")
            found = {"infile": str(in_folder(infile, self.folder))} if isinstance(infile, str) else {}
            return {"controller": str(library), "settings": {**self.settings, **found}}
        return self.config()

    def config(self) -> dict[str, Any]:
        """The checked controller's part of a configuration file, with every path made absolute."""
        cls, source = self.load(), self._source()
        given, checked = self._checked(cls)
        settings = {key: _storable(key, value, checked[key]) for key, value in given.items()}
        table: dict[str, Any] = {"controller": self.controller}
        if source.endswith(".py"):
            table["controller"] = os.path.abspath(self.folder / source) + self.controller[len(source) :]
        elif source:
            # OpenFAST starts with no PYTHONPATH and from any folder, so record where the module was found.
            top = sys.modules[source.partition(".")[0]]
            home = Path(next(iter(getattr(top, "__path__", [top.__file__])))).parent
            if not home.is_relative_to(sys.prefix) and top.__name__ != "windloop":
                table["python_path"] = [str(home.absolute())]
        if more := [str(path) for path in self.python_path if str(path) not in table.get("python_path", ())]:
            table["python_path"] = [*more, *table.get("python_path", ())]
        return table | {"settings": settings}

    def sources(self) -> list[Path]:
        """Its code, as far as the import statements tell."""
        cls, source = self.load(), self._source()
        module = Path(os.path.abspath(self.folder / source if source.endswith(".py") else inspect.getfile(cls)))
        depth = 0 if source.endswith(".py") else cls.__module__.count(".") + (module.stem == "__init__")
        return source_files(module, module.parents[depth])

    def data(self) -> dict[Path, str]:
        """The files that its settings name, given or by default, each with how compiled code would read it."""
        cls = self.load()
        defaults = {key: getattr(cls, key, None) for key in fields(cls)}
        named = {key: value for key, value in defaults.items() if any(isinstance(x, Path) for x in _leaves(value))}
        return {
            path: file_audit.INFILE if key == "infile" and issubclass(cls, Discon) else file_audit.COMPILED
            for key, value in (named | self._checked(cls)[1]).items()
            for name in _leaves(value)
            if isinstance(name, str | Path) and os.path.isfile(path := Path(os.path.abspath(self.folder / name)))
        }

    def _checked(self, cls: type[ControllerBase]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The settings as they are meant, and as the controller gets them."""
        where = f"settings of {self.controller}"
        given = fitted(cls, _with_rosco_keys(cls, self.settings), where)
        checked = validate(cls, given, where, self.folder)
        # TOML has no None, so it can only be had as the default.
        return {k: v for k, v in given.items() if v is not None or getattr(cls, k, 0) is not None}, checked

    def _source(self) -> str:
        return self.controller.rpartition(":")[0]


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list | tuple | set | frozenset):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield value


def _storable(key: str, given: Any, checked: Any) -> Any:
    value = checked if any(isinstance(leaf, Path) for leaf in _leaves(checked)) else given
    if any(leaf is None for leaf in _leaves(value)):
        raise WindloopError(f"setting '{key}' is {given!r}, and a configuration cannot hold None. Make it the default.")
    return json.loads(json.dumps(value, default=lambda x: list(x) if isinstance(x, Set) else plain(x)))


def _with_rosco_keys(cls: type, settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """A class that wraps ROSCO keeps ROSCO's keys in one setting."""
    if not issubclass(cls, Rosco):
        return settings
    known = {key.lower() for key in LENGTHS} - {key.lower() for key in fields(cls)}
    keys = {key: _for_rosco(key, value) for key, value in settings.items() if key.lower() in known}
    own = {key: value for key, value in settings.items() if key not in keys}
    return own | {"rosco_keys": {**own.get("rosco_keys", {}), **keys}} if keys else own


def _for_rosco(key: str, value: Any) -> Any:
    """Its input file holds a name, a number or a row of numbers."""
    if isinstance(value, str):
        return as_numbers(value, f"ROSCO's setting '{key}'")
    value = json.loads(json.dumps(value, default=plain))
    row = value if isinstance(value, list) else [value]
    if not (isinstance(value, str) or (row and all(isinstance(x, int | float) and abs(x) < 1e300 for x in row))):
        raise WindloopError(f"ROSCO's setting '{key}' is {value!r}. Give a number, a list of numbers or a name.")
    return value
