"""The attributes that an update assigns, as the fields of the state in C."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from windloop.controllers.state import State

from .paths import Paths
from .values import (
    UNSET,
    Maybe,
    Untranslatable,
    Value,
    merged,
    same,
    shape,
    split,
)
from .writer import Names, Program


@dataclass
class _Slot:
    """An attribute that changes."""

    owner: Any
    name: str
    initial: Any
    value: Any
    fields: dict[str, tuple[Value, Any]]


class Fields:
    """``labels`` has the names of objects, by their ``id``."""

    def __init__(self, labels: Mapping[int, str]) -> None:
        self._labels, self._names, self._slots = labels, Names(), dict[tuple[int, str], _Slot]()
        self.fixed: dict[tuple[int, str], Any] = {}
        """Attributes that keep these values, whatever is assigned to them."""
        self.grown = False
        """Whether an attribute has been found to change, or to take a new shape."""

    def declared(self, program: Program) -> list[tuple[Value, str]]:
        """Each with its first value in C."""
        found = (each for slot in self._slots.values() for each in slot.fields.values())
        return [(field, program.code(first)) for field, first in found]

    def find(self, owner: Any, name: str) -> Any:
        """What stands for an attribute, or ``UNSET`` if it has not been assigned."""
        if (key := (id(owner), name)) in self.fixed:
            return self.fixed[key]
        return self._slots[key].value if key in self._slots else UNSET

    def store(self, owner: Any, name: str, value: Any, paths: Paths) -> Any:
        """Assign an attribute, and return what stands for it from now on."""
        if (key := (id(owner), name)) in self.fixed:
            return self.fixed[key]
        if isinstance(owner, Value | Maybe) or split(owner):
            raise Untranslatable(f".{name} is assigned in a copy")
        if isinstance(value, State):
            for field in value.__dataclass_fields__:  # type: ignore[attr-defined]
                self.store(getattr(owner, name), field, getattr(value, field), paths)
            return getattr(owner, name)
        if key not in self._slots:
            label = self._labels.get(id(owner)) or re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(owner).__name__).lower()
            first = getattr(owner, name)
            self._slots[key] = _Slot(owner, self._names.new(f"{label}_{name}"), first, UNSET, {})
        slot = self._slots[key]

        def join(path: str, like: Value, values: list[Any]) -> Value:
            first, _, new = values
            field = replace(like, code=f"s->law.{re.sub(r'[^A-Za-z0-9]', '_', path)}")
            slot.fields[path] = field, 0.0 if first is UNSET else first
            if not (new is UNSET or same(field, new)):
                paths.lines.append(f"{field.code} = {paths.program.code(new)};")
            return field

        before = slot.value
        slot.value = merged([slot.initial, before, value], join, slot.name, stored=True)
        self.grown |= value is not UNSET and shape(before) != shape(slot.value)
        return slot.value
