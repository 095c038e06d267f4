"""What the features declare must have the right types, and names that meet."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.controller import Datasheet
from windloop.controllers.models.blocks import NOISE, PREVIEW, Block
from windloop.controllers.systems.linear import LinearModel

from .terms import REFERENCE, SETPOINTS, Bound, Conditions, Terms, hint


def checked(terms: Any, *, linear: bool) -> Terms:
    if not isinstance(terms, Terms):
        raise WindloopError(f"design() returned {reprlib.repr(terms)}. Return Terms(...).")

    def size(value: Any) -> bool:
        return float(value) > 0 if isinstance(value, Real) else not linear and hasattr(value, "is_symbolic")

    def name(value: Any) -> bool:
        return isinstance(value, str)

    def many(check: Callable[[Any], bool]) -> Callable[[Any], bool]:
        return lambda values: isinstance(values, list | tuple) and all(map(check, values))

    def named(check: Callable[[Any], bool]) -> Callable[[Any], bool]:
        return lambda values: (
            isinstance(values, Mapping) and all(map(name, values)) and all(map(check, values.values()))
        )

    rules: dict[str, tuple[Callable[[Any], bool], str]] = {
        "blocks": (many(lambda block: isinstance(block, Block)), "a list of blocks"),
        "costs": (named(size), "a dict of positive tolerances"),
        "bounds": (named(lambda bound: isinstance(bound, Bound)), "a dict with a Bound for each signal"),
        "sensors": (named(size), "a dict of positive noises"),
        "biases": (named(lambda drift: drift == 0 or size(drift)), "a dict of drifts, each zero or more"),
        "moves": (many(name), "a list of names"),
        "drives": (named(name), "a dict with an input's name for each state"),
        "preview": (lambda count: isinstance(count, Integral) and int(count) >= 0, "a whole number of updates"),
        "horizon": (lambda time: isinstance(time, Real) and 0 <= float(time) < math.inf, "a time in seconds"),
        "per_blade": (named(lambda pair: many(name)(pair) and len(pair) == 2), "a dict of pairs of names"),
        "needs": (many(name), "a list of names"),
        "references": (many(name), "a list of names"),
        "setpoints": (named(lambda given: getattr(given, "name", None) in SETPOINTS), "a dict of Setpoints"),
        "datasheets": (named(lambda sheet: isinstance(sheet, Datasheet)), "a dict of Datasheets"),
        "conditioning": (many(lambda block: isinstance(block, LinearModel)), "a list of linear models"),
        "expressions": (named(lambda _: not linear), "a dict, and only in a nonlinear design"),
    }
    for key, (check, wanted) in rules.items():
        if not check(value := getattr(terms, key)):
            raise WindloopError(f"design() returned {key}={reprlib.repr(value)}. Give {wanted}.")
    for what, names in ("bias", terms.biases), ("datasheet", terms.datasheets):
        if unread := names.keys() - terms.sensors.keys():
            raise WindloopError(f"'{min(unread)}' has a {what}, but is none of its sensors. Add it to them.")
    return terms


def check_clashes(at: Conditions, declared: Sequence[tuple[str, Terms]]) -> None:
    owners = {("state", name): declared[0][0] for name in at.plant.states}
    for who, terms in declared:
        claims: dict[str, Iterable[str]] = {
            "state": [name for block in terms.blocks for name in block.states],
            "cost on": terms.costs,
            "bound on": terms.bounds,
            "sensor": terms.sensors,
            "move": terms.moves,
            "reference for": terms.references,
            "preview of": terms.drives,
        }
        for kind, names in claims.items():
            for name in names:
                if (kind, name) in owners:
                    raise WindloopError(
                        f"{owners[kind, name]} and {who} both declare the {kind} '{name}'. Leave one of them out, "
                        "or use another name: blocks.weighted_sum copies a signal."
                    )
                owners[kind, name] = who


def check_signals(at: Conditions, declared: Sequence[tuple[str, Terms]], whole: Terms) -> None:
    states = {*at.plant.states, *(name for block in whole.blocks for name in block.states)}
    made = {*at.plant.outputs, *(name for block in whole.blocks for name in block.outputs), *whole.expressions}
    made |= {name + REFERENCE for name in whole.references}
    known = made | {*whole.moves} | (set() if at.linear else states)
    for who, terms in declared:
        inputs = (name for block in terms.blocks for name in block.inputs if not name.endswith((NOISE, PREVIEW)))
        parts = (name for mean, cyclic in terms.per_blade.items() for name in (mean, *cyclic))
        used = *inputs, *terms.costs, *terms.bounds, *terms.sensors, *parts, *terms.references
        missing = [name for name in used if name not in known]
        for name in terms.needs:
            others = (block for _, other in declared if other is not terms for block in other.blocks)
            if all(name not in block.outputs for block in (at.plant, *others)):
                missing.append(name)
        if missing := missing + [name for name in terms.drives if name not in states]:
            raise WindloopError(
                f"{who} needs the signal '{missing[0]}', which neither {declared[0][0]} nor any feature makes. "
                f"Add a feature that does, or correct the name. {hint(missing[0], sorted(known))}"
            )
        if idle := [name for name in terms.references if name not in whole.costs]:
            raise WindloopError(f"{who} has a reference for '{idle[0]}', which has no cost. Add one to its costs.")
        if odd := [name for name in terms.drives.values() if not name.endswith(PREVIEW)]:
            raise WindloopError(f"{who} drives a state by '{odd[0]}'. Give a name that ends in {PREVIEW}.")
