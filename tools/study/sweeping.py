"""Entering a controller once for each value of a setting."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

from windloop.bridge import WindloopError
from windloop.bridge.errors import suggest
from windloop.tools.cases.contestant import Contestant


def swept(
    given: Sequence[Contestant], labels: Sequence[str], sweep: Mapping[str, Sequence[Any]], most: int
) -> list[Contestant]:
    """A key goes to each controller that has it and leaves it open, but to the baseline only if there is no other."""
    known = [contestant.setting_names() for contestant in given]
    keys: dict[int, list[str]] = defaultdict(list)
    for key, values in sweep.items():
        if isinstance(values, str) or not isinstance(values, Iterable) or len(values) < 2:
            raise WindloopError(f"the sweep of '{key}' is {values!r}. Give two values or more, as in {key}=1,2,4.")
        if not (having := [i for i, names in enumerate(known) if key in names]):
            names = sorted({name for own in known for name in own})
            raise WindloopError(f"no controller of the study has the setting '{key}' to sweep. {suggest(key, names)}")
        if not (takers := [i for i in having if key not in given[i].own_settings]):
            raise WindloopError(f"{labels[having[0]]} sets '{key}' itself. Leave it out there, or do not sweep it.")
        for i in [i for i in takers if i] or takers:
            keys[i].append(key)
    if (count := sum(prod(len(sweep[key]) for key in keys[i]) for i in range(len(given)))) > most:
        raise WindloopError(f"the sweep makes {count} controllers, and a study takes up to {most}. Give fewer values.")
    entered = []
    for i, one in enumerate(given):
        for values in product(*(sweep[key] for key in keys[i])):
            chosen = dict(zip(keys[i], values, strict=True))
            name = one.name and f"{one.name}[{','.join(f'{key}={value}' for key, value in chosen.items())}]"
            member = replace(one, settings={**one.settings, **chosen}, name=name, family=one.family or labels[i])
            entered.append(member if chosen else one)
    return entered


def sweeps(contestants: Iterable[Contestant], applied: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """By family and label, the settings in which its members differ. ``applied`` has all of each one's."""
    families: dict[str, list[Contestant]] = defaultdict(list)
    for contestant in contestants:
        families[contestant.family].append(contestant)
    found = {}
    for family, members in families.items():
        if family and len(members) > 1:
            values = {one.label: {**applied[one.label], **one.settings} for one in members}
            keys = dict.fromkeys(key for one in members for key in one.settings)
            varied = [key for key in keys if len({repr(own.get(key)) for own in values.values()}) > 1]
            found[family] = {label: {key: own.get(key) for key in varied} for label, own in values.items()}
    return found
