"""Describes the public interface of the windloop that is installed. To take a release's snapshot, install it and run

python tests/released/interface.py ITS_SOURCE_FOLDER > tests/released/interface.jsonl
"""

import ast
import dataclasses
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

from typer.main import get_command

from windloop.bridge.controller import Law
from windloop.bridge.loading import registered
from windloop.bridge.settings import fields
from windloop.tools.cli import app

# The manual names these in its prose.
_MENTIONED = [
    "windloop.controllers.four_rotor.linear:LinearFourRotorMPC",
    "windloop.controllers.four_rotor.nonlinear:NonlinearFourRotorMPC",
]
_PLAIN = (bool, int, float, str, type(None))


def public_names(source):
    """Those in an ``__all__``, those that the manual or an example imports, and the controllers."""
    names = {*_MENTIONED, *registered().values()}
    for folder in "bridge", "controllers", "openfast_cases", "tools":
        for path in (source / folder).rglob("*.py"):
            if re.search("^__all__", path.read_text("utf-8"), re.M):
                module = ".".join(["windloop", *path.relative_to(source).with_suffix("").parts])
                module = module.removesuffix(".__init__")
                names |= {f"{module}:{name}" for name in importlib.import_module(module).__all__}
    code = [path.read_text("utf-8") for path in (source / "examples").glob("*.py")]
    for page in source / "README.md", *(source / "docs").rglob("*.md"):
        code += re.findall(r"```python[^\n]*\n(?:%%[^\n]*\n)?(.*?)```", page.read_text("utf-8"), re.S)
    for node in (node for text in code for node in ast.walk(ast.parse(text))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("windloop"):
            names |= {f"{node.module}:{alias.name}" for alias in node.names}
    return sorted(names)


def find(name):
    module, _, attribute = name.partition(":")
    return getattr(__import__(module, fromlist=[attribute]), attribute)


def parameters(function):
    """Each is its name, its kind and, if it has one, its default; "..." stands for one that is not plain data."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, *[p.default if isinstance(p.default, _PLAIN) else "..."] * (p.default is not p.empty)]
        for p in found
        if p.name != "self"
    ]


def members(cls):
    """A controller's interface is that of the bridge's classes, and its settings."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("windloop.")]
    if issubclass(cls, Law):
        ours = [base for base in ours if base.__module__.startswith("windloop.bridge")]
    names = {name for base in ours for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


def commands():
    """Each parameter is its flags (none for an argument), whether it is required, and whether it takes a value."""
    group = get_command(app)
    return {
        name: [
            [p.opts * (p.param_type_name == "option"), p.required, not getattr(p, "is_flag", False)]
            for p in command.params
        ]
        for name, command in {"": group, **group.commands}.items()
    }


def describe(source):
    for name in public_names(source):
        value = find(name)
        yield {"name": name, "parameters": parameters(value)}
        if inspect.isclass(value):
            for member in members(value):
                yield {"name": name, "member": member, "parameters": parameters(getattr(value, member, None))}
            if issubclass(value, Law):
                yield {"name": name, "settings": {key: getattr(value, key, None) for key in fields(value)}}
    yield {"controllers": registered()}
    yield from ({"command": name, "parameters": found} for name, found in commands().items())


if __name__ == "__main__":
    for promise in describe(Path(sys.argv[1])):
        print(json.dumps(promise, default=str))
