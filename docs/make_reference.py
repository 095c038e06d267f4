"""Write the reference pages from the code. A test fails when they are out of date."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise
from pathlib import Path

from windloop.bridge import Case
from windloop.bridge.controller import settings_of
from windloop.bridge.loading import find_class, registered
from windloop.bridge.ranges import Range, range_of
from windloop.bridge.settings import fields
from windloop.bridge.swap import TABLE
from windloop.controllers.estimation import ScheduledKalman
from windloop.controllers.four_rotor.linear import LinearFourRotorMPC
from windloop.controllers.four_rotor.mpc import FourRotorMPC
from windloop.controllers.recipe import MPC
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.averaged import PLATFORM_SIGNALS
from windloop.openfast_cases import NREL5MW

Row = tuple[str, str, Range | None]  # a key, its meaning and its range
Rows = dict[Row, dict[str, object]]  # with each controller's default

NOTE = "<!-- Written by docs/make_reference.py. Edit the code, then run it. -->"
INTRODUCTION = """\
Give them as `--set KEY=VALUE`, as `-c "NAME[KEY=VALUE]"`, or under `[settings]`. Most studies need only
[the dozen that come first](controllers.md#the-settings-to-try-first).
This page lists all, by the controllers and [recipe parts](recipes.md) that have them.

The first default holds for every controller that is not named after it.
The range in brackets shows sensible values, but others are accepted.
A * marks safety limits and numerical choices, which `windloop tune` varies only if you name them.

Each term of a tracking cost is (signal ÷ tolerance)², so a smaller tolerance weighs its signal more. Sizes are
fractions of the turbine's own scales, so that one tuning serves other turbines:

| Scale | Is |
|---|---|
| Moment, $M_s$ | A blade's steady root moment at rated wind |
| Deflection, $x_s$ | The tower-top deflection under the thrust at rated wind |
| Tower velocity, $\\dot x_s$ | That deflection times the tower's first frequency, in rad/s |
| Pitch rate, $\\dot\\beta_s$ | The actuator's limit, or 0.11 rad for each rad that the rotor turns if that is less |"""

FOUR_ROTORS = """\
In [`four-rotor-mpc`](four-rotor.md). Only the linear variant has `tower` and `rotors`. The classes
`LinearFourRotorMPC` and `NonlinearFourRotorMPC` are tuned for the built-in plant, and have no `variant`."""

SIGNALS = """\
These are the names that a [feature](recipes.md) can give a cost, a bound or a reference, or feed to a block, with the
part that makes each. All are in SI units. A part that is switched off makes none.

- `fa` is fore-aft and `ss` side-side, at the tower's top. `_rate` is a time derivative, and `_change` the difference
  from a slow mean.
- Blade k has `NAME_0` + `NAME_cos`·cos ψ + `NAME_sin`·sin ψ, where ψ is its azimuth from upright.
  In `repetitive-mpc`, ψ is (k − 1)·120° instead.
- Names with capitals are OpenFAST's outputs in the bundled model file. `windloop linearize --channel` adds others.
- `economic-mpc` has some of `collective-mpc`'s, to read only."""
EVERY_PART = {"lidar": True, "memory": True, "expect_gusts": True, "helix_deg": 1, "pulse_deg": 1}
EVERY_PART |= {"tower_limit_knm": 9e4, "blade_limit_knm": 12e3, "speed_limit_rpm": 13, "mean_speed_tolerance": 0.01}

SCALES = {
    "of the moment scale": "$M_s$",
    "of the deflection scale": "$x_s$",
    "of the tower-velocity scale": r"$\dot{x}_s$",
    "of the pitch-rate scale": r"$\dot\beta_s$",
}


def records(numbers: tuple[int, ...]) -> str:
    if len(numbers) <= 3:
        return ", ".join(map(str, numbers))
    second = "" if numbers[1] == numbers[0] + 1 else f", {numbers[1]}"
    return f"{numbers[0]}{second} … {numbers[-1]}"


def swap_page() -> str:
    lines = [NOTE, "# The swap array", "", "Records count from 1. Those that a host does not send read as zero."]
    for direction, title in ("in", "`Measurement`: from the simulator"), ("out", "`Command`: to the simulator"):
        lines += ["", f"## {title}", "", "| Name | Record | Meaning (unit) |", "|---|---|---|"]
        for row in TABLE:
            if row.direction == direction:
                unit = "" if row.unit == "-" else f" ({row.unit})"
                lines.append(f"| `{row.name}` | {records(row.numbers)} | {row.meaning}{unit} |")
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


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"`[{','.join(map(shown, value))}]`"
    if isinstance(value, float):
        return f"{value:g}"
    return "off" if value is None else str(value).lower()


def default_cell(defaults: dict[str, object], span: Range | None) -> str:
    """The commonest default, the others with their controllers, and then the range and unit."""
    users: dict[str, list[str]] = {}
    for name, value in defaults.items():
        users.setdefault(shown(value), []).append(name)
    usual, *others = sorted(users, key=lambda value: -len(users[value]))
    cell = "; ".join([usual, *(f"{', '.join(users[value])} {value}" for value in others)])
    if span is None:
        return cell
    unit = span.unit
    for words, symbol in SCALES.items():
        unit = unit.replace(words, symbol)
    return f"{cell} ({span.low:g}–{span.high:g}{'' if span.tuned else '*'}) {unit}".rstrip()


def settings_table(rows: Rows) -> list[str]:
    cells = [
        f"| `{key}` | {default_cell(defaults, span)} | {meaning} |" for (key, meaning, span), defaults in rows.items()
    ]
    return ["", "| Key | Default (range) unit | Meaning |", "|---|---|---|", *cells]


def changes(cls: type, values: dict[str, object]) -> str:
    """Those of ``values`` that differ from the class's defaults."""
    changed = {key: value for key, value in values.items() if value != getattr(cls, key)}
    return ", ".join(f"`{key}={shown(value).strip('`')}`" for key, value in changed.items())


def presets(mpcs: dict[str, type]) -> list[str]:
    users: dict[tuple[str, str], list[str]] = {}
    for name, cls in mpcs.items():
        for switch, values in cls.recipe.presets.items():
            if changed := changes(cls, values):
                users.setdefault((switch, changed), []).append(name)
    items = [f"- With `{switch}`, in {', '.join(names)}: {changed}" for (switch, changed), names in users.items()]
    return [
        "",
        "## Defaults that follow a switch",
        "",
        "`floating` stands for a deck whose platform is free.",
        "",
        *items,
    ]


def four_rotors(listed: Rows) -> list[str]:
    """Settings that mean what they do in the other MPCs get only their default."""
    owners = FourRotorMPC, *map(type, FourRotorMPC.recipe.parts)
    docs = {key: text for owner in owners for key, text in attribute_docs(owner).items()}
    rows = {
        (key, docs[key], range_of(hint)): {"": getattr(FourRotorMPC, key)} for key, hint in fields(FourRotorMPC).items()
    }
    shared = ", ".join(f"`{row[0]}={shown(rows[row][''])}`" for row in rows if row in listed)
    classes = changes(FourRotorMPC, {key: getattr(LinearFourRotorMPC, key) for key in fields(LinearFourRotorMPC)})
    own = settings_table({row: defaults for row, defaults in rows.items() if row not in listed})
    return [
        "",
        "## Four rotors",
        "",
        FOUR_ROTORS,
        f"They default to {classes}.",
        "",
        f"As described above: {shared}.",
        *own,
    ]


def settings_page() -> str:
    mpcs = {name.removesuffix("-mpc"): cls for name in sorted(registered()) if issubclass(cls := find_class(name), MPC)}
    rows: Rows = {}
    parts: dict[Row, str] = {}
    for name, cls in mpcs.items():
        hints = fields(cls)
        for owner in MPC, *map(type, cls.recipe.parts), cls:
            for key in filter(attribute_docs(owner).get, fields(owner)):
                row = key, attribute_docs(owner)[key], range_of(hints[key])
                rows.setdefault(row, {})[name] = getattr(cls, key)
                parts.setdefault(row, owner.__name__)
    sections: dict[tuple[str, ...], Rows] = {}
    for row, defaults in sorted(rows.items(), key=lambda item: -len(item[1])):
        sections.setdefault(tuple(defaults), {})[row] = defaults
    lines = [NOTE, "# Settings", "", INTRODUCTION]
    for names, section in sections.items():
        title = "Every single-rotor MPC" if len(names) == len(mpcs) else ", ".join(f"`{name}-mpc`" for name in names)
        owners = ", ".join(dict.fromkeys(f"`{parts[row]}`" for row in section))
        lines += ["", f"## {title}", "", f"From {owners}.", *settings_table(section)]
    return "\n".join([*lines, *presets(mpcs), *four_rotors(rows)]) + "\n"


def signals_of(cls: type[MPC], turbine: Turbine) -> dict[str, str]:
    """Each with the first part that makes it."""
    controller = cls(**{key: value for key, value in EVERY_PART.items() if key in fields(cls)})
    controller.case = Case(NREL5MW)
    problem = cls.recipe.started(controller, turbine, settings_of(controller), winds=[16]).problem
    at = problem.plant.conditions(problem.setup, 16 if isinstance(cls.recipe.estimator, ScheduledKalman) else None)
    makers = dict.fromkeys(at.plant.outputs if at.linear else [*at.plant.outputs, *at.plant.states], problem.plant)
    for part in problem.plant, *problem.features:
        terms = part.design(at)
        for name in *(name for block in terms.blocks for name in block.outputs), *terms.moves, *terms.expressions:
            makers.setdefault(name, part)
    return {name: "The plant" if part is problem.plant else f"`{type(part).__name__}`" for name, part in makers.items()}


def signals_page() -> str:
    turbine, users = Turbine(), dict[tuple[str, str], list[str]]()
    for name in "collective", "ipc", "repetitive", "nonlinear":
        for signal, maker in signals_of(find_class(f"{name}-mpc"), turbine).items():
            users.setdefault((maker, signal), []).append(name)
    rows = {("The plant, on a floater", "collective, ipc"): list(PLATFORM_SIGNALS)}
    for (maker, signal), names in users.items():
        rows.setdefault((maker, "all" if len(names) == 4 else ", ".join(names)), []).append(signal)
    order = sorted(rows, key=lambda row: (row[0].startswith("`"), row[0], row[1] != "all", -len(row[1])))
    cells = [f"| {' | '.join(row)} | {', '.join(f'`{name}`' for name in rows[row])} |" for row in order]
    return "\n".join([NOTE, "# Signals", "", SIGNALS, "", "| From | MPCs | Signals |", "|---|---|---|", *cells]) + "\n"


PAGES = {"swap-array.md": swap_page, "settings.md": settings_page, "signals.md": signals_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), encoding="utf-8")
