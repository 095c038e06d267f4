"""Typed fields filled from TOML tables: a class's public annotations say what is allowed."""

import json
import os
import reprlib
import typing
from collections.abc import Mapping
from dataclasses import is_dataclass
from inspect import signature
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import ConfigDict, Field, PydanticUserError, TypeAdapter, ValidationError

from .errors import WindloopError, suggest

T = TypeVar("T")
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
_ANY_TABLE = dict[str, Any], dict[str, Any] | None


def fields(cls: type) -> dict[str, Any]:
    """The annotated, public, per-instance attributes of a class, with their types."""
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except (NameError, AttributeError, SyntaxError, TypeError) as error:
        raise WindloopError(
            f"{cls.__name__}: the type of a setting cannot be found: {error}. Import it at the top of the file."
        ) from None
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
            hint = getattr(cls, "unknown_key_hint", "")
            raise WindloopError(f"{where}: unknown key '{key}'. {suggest(key, known)} {hint}".strip())
        if known[key] in _ANY_TABLE and isinstance(value, dict):  # JSON would turn its inf and its dates into others
            checked[key] = value
            continue
        try:
            # Strict JSON mode takes a list for a tuple and text for a path, but not "3" or true for a number.
            adapter = TypeAdapter(known[key], config=ConfigDict(allow_inf_nan=False))
            value = adapter.validate_json(json.dumps(value, default=plain), strict=True)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].replace("Input", "it", 1)
            raise WindloopError(f"{where}: '{key}' is {value!r}, but {reason}.") from None
        except PydanticUserError:
            raise WindloopError(
                f"{where}: '{key}' has the type {known[key]}, which TOML cannot hold. "
                "Use numbers, text, paths, booleans, or lists and dicts of them."
            ) from None
        except (ValueError, RecursionError, TypeError) as error:
            raise WindloopError(f"{where}: '{key}' cannot be {reprlib.repr(value)}: {error}.") from None
        checked[key] = _anchored(value, folder)
    return checked


def build(cls: type[T], values: object, where: str, folder: Path = Path()) -> T:
    """Make a dataclass from a TOML table. A field that is a dataclass too is made from a table within it."""
    if not isinstance(values, Mapping):
        raise WindloopError(f"{where}: expected a table of keys, and found {values!r}.")
    checked = {
        key: build(kind, values[key], f"{where}, [{key}]", folder)
        for key, hint in fields(cls).items()
        for kind in (hint, *(typing.get_args(hint) if isinstance(hint, UnionType) else ()))
        if key in values and isinstance(kind, type) and is_dataclass(kind)
    }
    checked |= validate(cls, {key: value for key, value in values.items() if key not in checked}, where, folder)
    if missing := [
        name for name, p in signature(cls).parameters.items() if p.default is p.empty and name not in checked
    ]:
        raise WindloopError(f"{where}: '{missing[0]}' is missing. Add it.")
    try:
        return cls(**checked)
    except WindloopError as error:
        raise WindloopError(f"{where}: {error}") from None


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return folder / os.path.expanduser(str(value).replace("\0", " "))
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(_anchored(item, folder) for item in value)
    return {key: _anchored(item, folder) for key, item in value.items()} if type(value) is dict else value


def plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
