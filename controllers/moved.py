"""Import paths of earlier releases, and where their names are now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED: dict[str, tuple[str, ...]] = {
    "controllers.models.deck": ("openfast_cases.deck",),
    "controllers.models.file_names": ("openfast_cases.file_names",),
    "controllers.models.input_file": ("openfast_cases.input_file",),
    "controllers.models.rosco_input": ("openfast_cases.rosco_input",),
}
"""Each module that is gone, with those that hold its names. All are below ``windloop``."""


class _Finder:
    """Last on ``sys.meta_path``, so that a checkpoint's own copy of an earlier release comes first."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.removeprefix("windloop.") in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED[module.__name__.removeprefix("windloop.")]):
            names = vars(importlib.import_module(f"windloop.{home}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Finder())
