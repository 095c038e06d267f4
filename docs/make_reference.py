"""Write the two reference pages from the code. A test fails when they are out of date."""

import ast
import inspect
import textwrap
from itertools import pairwise
from pathlib import Path

from windloop.bridge.controller import Law
from windloop.bridge.loading import find_class, registered
from windloop.bridge.settings import fields
from windloop.bridge.swap import TABLE

NOTE = "<!-- Written by docs/make_reference.py. Edit the code, then run it. -->"


def records(numbers: tuple[int, ...]) -> str:
    if len(numbers) <= 3:
        return ", ".join(map(str, numbers))
    second = "" if numbers[1] == numbers[0] + 1 else f", {numbers[1]}"
    return f"{numbers[0]}{second} … {numbers[-1]}"


def swap_page() -> str:
    lines = [NOTE, "# The swap array", "", "Records count from 1. Those that a host does not send read as zero."]
    for direction, title in ("in", "`Measurement`: from the simulator"), ("out", "`Command`: to the simulator"):
        lines += ["", f"## {title}", "", "| Name | Record | Unit | Meaning |", "|---|---|---|---|"]
        rows = [row for row in TABLE if row.direction == direction]
        lines += [f"| `{row.name}` | {records(row.numbers)} | {row.unit} | {row.meaning} |" for row in rows]
    return "\n".join(lines) + "\n"


def attribute_docs(cls: type) -> dict[str, str]:
    docs = {}
    for base in reversed([base for base in cls.__mro__ if issubclass(base, Law)]):
        body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body
        for field, after in pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                docs[field.target.id] = " ".join(after.value.value.split())
    return docs | {"period": "Seconds between updates."}


def settings_page() -> str:
    lines = [
        NOTE,
        "# Settings",
        "",
        "Give them as `--set KEY=VALUE`, as `-c 'NAME[KEY=VALUE]'`, or under `[settings]`.",
    ]
    for name in sorted(registered()):
        cls = find_class(name)
        docs = attribute_docs(cls)
        lines += ["", f"## `{name}`", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for key in fields(cls):
            default = getattr(cls, key)
            lines.append(f"| `{key}` | {'every step' if default is None else str(default).lower()} | {docs[key]} |")
    return "\n".join(lines) + "\n"


PAGES = {"swap-array.md": swap_page, "settings.md": settings_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), encoding="utf-8")
