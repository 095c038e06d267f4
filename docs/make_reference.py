"""Write the two reference pages from the code. A test fails when they are out of date."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise
from pathlib import Path

from windloop.bridge.loading import find_class, registered
from windloop.bridge.ranges import range_of
from windloop.bridge.settings import fields
from windloop.bridge.swap import TABLE
from windloop.controllers.four_rotor.linear import LinearFourRotorMPC
from windloop.controllers.four_rotor.mpc import FourRotorMPC
from windloop.controllers.recipe import MPC
from windloop.controllers.supervision.orders import Orders

NOTE = "<!-- Written by docs/make_reference.py. Edit the code, then run it. -->"
INTRODUCTION = """\
Give them as `--set KEY=VALUE`, as `-c "NAME[KEY=VALUE]"`, or under `[settings]`. They are listed by the part of the
[recipe](recipes.md) that they belong to. The range shows sensible values, but others are accepted.
A * marks safety limits and numerical choices, which `windloop tune` varies only if you name them.

Each term of a tracking cost is (signal ÷ tolerance)², so a smaller tolerance weighs its signal more. Sizes are
fractions of the turbine's own scales, so that one tuning serves other turbines:

| Scale | Is |
|---|---|
| Moment | A blade's steady root moment at rated wind |
| Deflection | The tower-top deflection under the thrust at rated wind |
| Tower velocity | That deflection times the tower's first frequency, in rad/s |
| Pitch rate | The actuator's limit, or 0.11 rad for each rad that the rotor turns if that is less |"""

FOUR_ROTORS = """\
In [`four-rotor-mpc`](four-rotor.md), and in the classes `LinearFourRotorMPC` and `NonlinearFourRotorMPC`, which are
tuned for the built-in plant and have no `variant`. Only the linear variant has `tower` and `rotors`."""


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


@cache
def attribute_docs(cls: type) -> dict[str, str]:
    """The docstring under each annotated attribute, of the class and its bases."""
    docs = {}
    for base in reversed(cls.__mro__[:-1]):
        body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body
        for field, after in pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                docs[field.target.id] = " ".join(after.value.value.split()).replace("``", "`")
    return docs | {"period": "The time between updates."}


def settings_table(rows: dict[tuple[str, str, object], dict[str, object]]) -> list[str]:
    """``rows`` maps a key, its meaning and its range to each controller's default."""
    lines = ["", "| Key | Default | Range | Unit | Meaning |", "|---|---|---|---|---|"]
    for (key, meaning, span), defaults in rows.items():
        users = {}
        for name, value in defaults.items():
            users.setdefault("off" if value is None else str(value).lower(), []).append(name)
        default = "; ".join(value + f" ({', '.join(names)})" * (len(users) > 1) for value, names in users.items())
        sensible = f"{span.low:g} to {span.high:g}{'' if span.tuned else ' *'} | {span.unit or '-'}" if span else "|"
        lines.append(f"| `{key}` | {default} | {sensible} | {meaning} |")
    return lines


def settings_page() -> str:
    mpcs = {name.removesuffix("-mpc"): cls for name in sorted(registered()) if issubclass(cls := find_class(name), MPC)}
    sections = {}
    for name, cls in mpcs.items():
        hints = fields(cls)
        for owner in MPC, *map(type, cls.recipe.parts):
            users, rows = sections.setdefault(owner.__name__, ([], {}))
            users.append(name)
            for key in fields(owner):
                row = rows.setdefault((key, attribute_docs(owner)[key], range_of(hints[key])), {})
                row[name] = getattr(cls, key)
                for switch, preset in cls.recipe.presets.items():
                    row |= {f"{name} with `{switch}`": preset[key]} if key in preset else {}
    lines = [NOTE, "# Settings", "", INTRODUCTION]
    for title, (users, rows) in sections.items():
        lines += ["", f"## `{title}`", "", f"In {', '.join(users)}.", *settings_table(rows)] * bool(rows)
    docs = attribute_docs(FourRotorMPC) | attribute_docs(Orders)
    both = {"four-rotor-mpc": FourRotorMPC, "the classes": LinearFourRotorMPC}
    rows = {
        (key, docs[key], range_of(hint)): {name: getattr(cls, key) for name, cls in both.items() if hasattr(cls, key)}
        for key, hint in fields(FourRotorMPC).items()
    }
    lines += ["", "## Four rotors", "", FOUR_ROTORS, *settings_table(rows)]
    return "\n".join(lines) + "\n"


PAGES = {"swap-array.md": swap_page, "settings.md": settings_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), encoding="utf-8")
