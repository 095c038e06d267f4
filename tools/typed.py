"""Values as people type them. The table "Typed values" in ``docs/studies.md`` is the whole grammar."""

import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from windloop.bridge import WindloopError
from windloop.bridge.settings import fields, validate

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_DECIMAL_COMMA = r"[-+]?\d+,\d+(?:[eEdD][-+]?\d+)?"
_SPEEDS = rf"(?:([A-Za-z]+[-+]?):)?({_NUMBER}(?::{_NUMBER})*)"  # 12, eog:12, step:10:14, 4:2:24, etm:4:2:24
# Those of one speed, after which more numbers are a range.
_SIGNED_KINDS = [kind + sign for kind in ("ecd", "edc", "ewsv", "ewsh") for sign in "+-"]
_RANGED_KINDS = ("", "ntm", "etm", "ewm", "steady", "eog", *_SIGNED_KINDS)
_DOTS = "..."
_LONGEST_RANGE = 1000


def parse_number(text: object, what: str) -> float:
    """A number as Python or Fortran writes it. ``what`` names it in a message."""
    _refuse_decimal_comma(str(text), what)
    if (number := _number(text)) is None:
        raise WindloopError(f"{what} is '{text}'. Give a number, such as 12.5 or 1e-2.")
    return float(number)


def parse_whole(text: object, what: str) -> int:
    number = parse_number(text, what)
    if not number.is_integer():
        raise WindloopError(f"{what} is '{text}'. Give a whole number.")
    return int(number)


def parse_seeds(text: object) -> int | list[int]:
    """A count, or the seeds themselves, as in ``[3]``, ``3,4`` or ``1:6``."""
    seeds = [parse_whole(word, "seeds") for word in parse_winds(text)]
    return seeds[0] if _number(text) is not None else seeds


def parse_speeds(text: str) -> list[float]:
    """Numbers with commas or spaces between, and ranges: ``4:2:24``, or ``4,6,...,24``."""
    speeds = [_number(word) for word in parse_winds(text)]
    if not speeds or None in speeds:
        raise WindloopError(f"--winds {text}: give speeds in m/s, as in 6,8,10 or 4,5,...,25 or 4:2:24.")
    return [float(speed) for speed in speeds if speed is not None]


def parse_winds(given: Any, folder: Path = Path()) -> list[Any]:
    """One item a wind, with ranges written out, from text or a list. Files are looked for in ``folder``."""
    items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    words = [word for item in items for word in (_words(item, folder) if isinstance(item, str) else [item])]
    winds: list[Any] = []
    for i, word in enumerate(words):
        if isinstance(word, str) and word == _DOTS:
            winds += _carried_on([*winds[-2:], *words[i + 1 : i + 2]], given)
        elif isinstance(word, str) and (match := re.fullmatch(_SPEEDS, word)) and not os.path.isfile(folder / word):
            kind, numbers = (match[1] or "").lower(), [parse_number(x, "a wind") for x in match[2].split(":")]
            if kind in _RANGED_KINDS and len(numbers) > 1:
                winds += [_wind(kind, x) for x in _range(numbers, word)]
            else:
                winds.append(_wind(kind, *numbers) if kind in (*_RANGED_KINDS, "step", "staircase") else word)
        else:
            winds.append(word)
    return winds


def parse_wind(given: Any) -> Any:
    """Just one wind."""
    if isinstance(given, str) and not os.path.isfile(given):
        _refuse_decimal_comma(given.rpartition(":")[2], "the wind")
    winds = parse_winds([given])
    if len(winds) != 1:
        raise WindloopError(f"wind '{given}' is {len(winds)} winds. Give one, or use `windloop compare --winds`.")
    return winds[0]


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """``KEY=VALUE`` words."""
    settings = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise WindloopError(f"setting '{pair}' has no value. Write KEY=VALUE.")
        _refuse_decimal_comma(text, f"setting '{key}'", f", or [{text}] for a list")
        settings[key] = _value(text)
    return settings


def parse_sweep(pairs: Iterable[str]) -> dict[str, list[Any]]:
    """``KEY=A,B,C`` words, in which a value may also be a range, as ``1:0.5:3``."""
    sweep: dict[str, list[Any]] = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        words = [word.strip() for word in _split(text, ",")]
        if not (key and all(words)) or key in sweep:
            raise WindloopError(f"--sweep {pair}: write KEY=A,B,C, once for each key.")
        sweep[key] = []
        for word in words:
            ranged = re.fullmatch(rf"{_NUMBER}(?::{_NUMBER})+", word)
            sweep[key] += as_numbers(parse_speeds(word), key) if ranged else [_value(word)]
    return sweep


def split_settings(text: str) -> list[str]:
    """At the commas before a ``KEY=``."""
    return _split(text, r",(?=\s*\w+\s*=)")


def fitted(cls: type, values: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Read each value as its field's type asks: ``1,2,3`` as a list, ``"1e-2"`` as a number, ``yes`` as true."""

    def fits(key: str, value: Any) -> bool:
        with suppress(WindloopError):
            return bool(validate(cls, {key: value}, where))
        return False

    known, found = fields(cls), dict(values)
    for key, value in values.items():
        if key in known and not fits(key, value):
            numbers = as_numbers(value, f"{where}: '{key}'")
            meant = numbers, _flags(value), [numbers], [value]
            found[key] = next((other for other in meant if fits(key, other)), value)
    return found


def as_numbers(value: Any, what: str) -> Any:
    """The number or the list that a text such as ``0.5 1`` stands for. Any other value stays as it is."""
    if isinstance(value, list):
        return [as_numbers(item, what) for item in value]
    if isinstance(value, str):
        _refuse_decimal_comma(value, what)
        with suppress(WindloopError):
            numbers = as_numbers(parse_speeds(value), what)
            return numbers if _number(value) is None else numbers[0]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def in_folder(name: str, folder: Path) -> Path:
    """The path that a typed name means there. No path can hold a null character."""
    return folder / os.path.expanduser(name.replace("\0", " "))


def _flags(value: Any) -> Any:
    with suppress(ValidationError):
        return TypeAdapter(bool | list[bool]).validate_python(value)
    return value


def _value(text: str) -> Any:
    """A number, true or false, a list of values, anything else that TOML reads, or else the text itself."""
    if (number := _number(text := text.strip())) is not None:
        return number
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    if text[:1] + text[-1:] == "[]":
        with suppress(RecursionError):
            items = [item.strip() for item in _split(text[1:-1], ",") if item.strip()]
            values = [_value(item) for item in items]
            if all(item != value for item, value in zip(items, values, strict=True)):  # text in a list has quotes
                return values
    return text


def _split(text: str, separator: str) -> list[str]:
    """But not inside brackets, braces or quotes."""
    items, depth = [""], 0
    for match in re.finditer(rf""""(?:[^"\\]|\\.)*"|'[^']*'|({separator})|.""", text, re.DOTALL):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(match[0], 0)
        if match[1] and depth <= 0:
            items.append("")
        else:
            items[-1] += match[0]
    return items


def _number(word: Any) -> int | float | None:
    if not re.fullmatch(_NUMBER, word := str(word).strip()):
        return None
    if not math.isfinite(number := float(word.lower().replace("d", "e"))):
        return None
    return int(word) if word.lstrip("+-").isdigit() and len(word) < 100 else number


def _refuse_decimal_comma(text: str, what: str, otherwise: str = "") -> None:
    if re.fullmatch(_DECIMAL_COMMA, text := text.strip()):
        raise WindloopError(f"{what} is {text}, with a decimal comma. Write {text.replace(',', '.')}{otherwise}.")


def _words(text: str, folder: Path) -> list[str]:
    """A file's name may hold any separator, so split no further than it takes."""

    def is_file(name: str) -> bool:
        return os.path.isfile(in_folder(name, folder))

    if is_file(text := text.strip()):
        return [text]
    if text[:1] + text[-1:] == "[]":
        text = text[1:-1]
    words, apart = [], False
    for piece in filter(None, map(str.strip, text.split(","))):
        parts = piece.split()
        if not is_file(piece) and all(x == _DOTS or re.fullmatch(_SPEEDS, x) or is_file(x) for x in parts):
            words += parts
            apart |= len(parts) > 1 and _DOTS not in parts
        else:
            words.append(piece)
    # In "8,5 10,5" and "4:0,5:6" the commas do not part one wind from the next.
    if (apart and re.search(r"(?<![\d.,])\d+,\d+(?![\d.,:])", text)) or re.search(r":0,\d", text):
        raise WindloopError(f"'{text}' seems to have a decimal comma. Write 8.5, and put commas between the numbers.")
    return words


def _wind(kind: str, *speeds: float) -> str:
    return ":".join([*filter(None, [kind]), *(f"{speed:.12g}" for speed in speeds)])


def _range(numbers: list[float], word: str) -> list[float]:
    first, step, last = numbers[0], numbers[1] if len(numbers) == 3 else 1, numbers[-1]
    steps = (last - first) / step + 1e-9 if step and len(numbers) <= 3 else 0
    if not 1 <= steps < _LONGEST_RANGE:
        raise WindloopError(
            f"'{word}' is not a range of 2 to {_LONGEST_RANGE} values. Write FIRST:STEP:LAST, as 4:2:24."
        )
    return [first + k * step for k in range(math.floor(steps) + 1)]


def _carried_on(around: list[Any], given: Any) -> list[str]:
    """What ``...`` stands for: the last step, carried on up to the next number."""
    parts = [str(word).lower().rpartition(":") for word in around]
    numbers = [float(number) for *_, word in parts if (number := _number(word)) is not None]
    if len(numbers) == 3 and len({kind for kind, *_ in parts}) == 1 and (step := numbers[1] - numbers[0]):
        steps = (numbers[2] - numbers[1]) / step - 1e-9
        if 0 < steps < _LONGEST_RANGE:
            return [_wind(parts[0][0], round(numbers[1] + k * step, 6)) for k in range(1, math.ceil(steps))]
    raise WindloopError(f"'{given}': put two speeds before the dots and the last after them, as in 4,5,...,25.")
