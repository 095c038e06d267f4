"""A controller as the user names it: a built-in name, a Python class or a compiled library, with its settings."""

import inspect
import os
import re
import sys
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.controller import Law
from windloop.bridge.errors import explain, suggest
from windloop.bridge.loading import find_class, registered
from windloop.bridge.settings import validate

from .fingerprint import source_files

ROSCO_NAMES = ("rosco", "rosco-tuned")


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """``KEY=VALUE`` words. A value is read as TOML, or else taken as text."""
    settings = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise WindloopError(f"setting '{pair}' has no value. Write KEY=VALUE.")
        try:
            settings[key] = tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
        except (ValueError, RecursionError):
            settings[key] = float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)", text) else text
    return settings


@dataclass(frozen=True)
class Contestant:
    """``folder`` is where relative paths, in the controller's name and in its settings, start."""

    controller: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    folder: Path = field(default_factory=Path.cwd)

    @classmethod
    def parse(cls, given: "str | Contestant", settings: Mapping[str, Any] | None = None) -> "Contestant":
        """Read ``CONTROLLER`` or ``CONTROLLER[KEY=VALUE,...]``."""
        if isinstance(given, Contestant):
            return cls(given.controller, {**given.settings, **(settings or {})}, given.name, given.folder)
        match = re.fullmatch(r"(.+?)\[(\w+\s*=.*)\]", os.fspath(given))
        inline = parse_settings(re.split(r",(?=\s*\w+\s*=)", match[2])) if match else {}
        return cls(match[1] if match else os.fspath(given), inline | dict(settings or {}))

    @property
    def label(self) -> str:
        return self.name or self.titled(Path(self.controller).name)

    def titled(self, title: str) -> str:
        listed = ",".join(f"{key}={value}" for key, value in self.settings.items())
        return title + (f"[{listed}]" if listed else "")

    @property
    def library(self) -> Path | None:
        """The compiled library that it names, if it is not a Python controller."""
        name, known = self.controller, [*registered(), *ROSCO_NAMES]
        if name in known or name.endswith(".py") or re.search(r":[A-Za-z_]\w*$", name):
            return None
        path = Path(os.path.abspath(self.folder / os.path.expanduser(name.replace("\0", " "))))
        if os.path.isfile(path):
            return path
        if re.search(r"[/\\.]", name):
            raise WindloopError(f"{path}: there is no such DISCON library. For a Python class, write file.py:Class.")
        raise WindloopError(f"unknown controller '{name}'. {suggest(name, known)} For your own, write file.py:Class.")

    def load(self) -> type[Law]:
        try:
            own_module = not self._source().endswith(".py") and self.controller not in registered()
            return find_class(self.controller, self.folder, [self.folder] * own_module)
        except (Exception, SystemExit) as error:
            raise WindloopError(explain(error)) from None

    def config(self) -> dict[str, Any]:
        """The checked controller's part of a configuration file, with every path made absolute."""
        cls, source = self.load(), self._source()
        checked = validate(cls, self.settings, f"settings of {self.controller}", self.folder)
        settings = {k: str(checked[k]) if isinstance(checked[k], Path) else v for k, v in self.settings.items()}
        table: dict[str, Any] = {"controller": self.controller}
        if source.endswith(".py"):
            table["controller"] = os.path.abspath(self.folder / source) + self.controller[len(source) :]
        elif source:
            # OpenFAST starts with no PYTHONPATH and from any folder, so record where the module was found.
            top = sys.modules[source.partition(".")[0]]
            home = Path(next(iter(getattr(top, "__path__", [top.__file__])))).parent
            if not home.is_relative_to(sys.prefix) and top.__name__ != "windloop":
                table["python_path"] = [str(home.absolute())]
        return table | {"settings": settings}

    def sources(self) -> list[Path]:
        """The files that decide what it does: its code, and any that its settings name."""
        cls, source = self.load(), self._source()
        module = self.folder / source if source.endswith(".py") else Path(inspect.getfile(cls))
        depth = 0 if source.endswith(".py") else cls.__module__.count(".") + (module.stem == "__init__")
        named = [self.folder / value for value in self.settings.values() if isinstance(value, str | Path)]
        return [*source_files(module, module.absolute().parents[depth]), *filter(os.path.isfile, named)]

    def _source(self) -> str:
        return self.controller.rpartition(":")[0]
