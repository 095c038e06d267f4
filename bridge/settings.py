"""Typed fields filled from TOML tables: a class's public annotations say what is allowed."""

import json
import os
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import ConfigDict, Field, PydanticUserError, TypeAdapter, ValidationError

from .errors import WindloopError, suggest

T = TypeVar("T")
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


def fields(cls: type) -> dict[str, Any]:
    """The annotated, public, per-instance attributes of a class, with their types."""
    hints = typing.get_type_hints(cls, include_extras=True)
    return {
        name: hint
        for name, hint in hints.items()
        if not name.startswith("_") and hint is not ClassVar and typing.get_origin(hint) is not ClassVar
    }


def validate(cls: type, values: Mapping[str, Any], where: str, folder: Path = Path()) -> dict[str, Any]:
    """Check ``values`` against the fields of ``cls``. Relative paths start from ``folder``."""
    known = fields(cls)
    checked = {}
    for key, value in values.items():
        if key not in known:
            raise WindloopError(f"{where}: unknown key '{key}'. {suggest(key, known)}")
        try:
            # Strict JSON mode takes a list for a tuple and text for a path, but not "3" or true for a number.
            adapter = TypeAdapter(known[key], config=ConfigDict(allow_inf_nan=False))
            value = adapter.validate_json(json.dumps(value, default=_plain), strict=True)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].replace("Input", "it", 1)
            raise WindloopError(f"{where}: '{key}' is {value!r}, but {reason}.") from None
        except PydanticUserError:
            raise WindloopError(
                f"{where}: '{key}' has the type {known[key]}, which TOML cannot hold. "
                "Use numbers, text, paths, booleans, or lists and dicts of them."
            ) from None
        checked[key] = folder / os.path.expanduser(value) if isinstance(value, Path) else value
    return checked


def build(cls: type[T], values: object, where: str, folder: Path = Path()) -> T:
    """Make a dataclass from a TOML table."""
    if not isinstance(values, Mapping):
        raise WindloopError(f"{where}: expected a table of keys, and found {values!r}.")
    checked = validate(cls, values, where, folder)
    if missing := [name for name in fields(cls) if name not in checked and not hasattr(cls, name)]:
        raise WindloopError(f"{where}: '{missing[0]}' is missing. Add it.")
    try:
        return cls(**checked)
    except WindloopError as error:
        raise WindloopError(f"{where}: {error}") from None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
