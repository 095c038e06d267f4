"""Units as OpenFAST's modules, its older versions and other tools spell them, and numbers as tables show them."""

import math
import re
import unicodedata

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "c": 1e-2, "m": 1e-3}
_PREFIXED = ("Nm", "N", "W", "m", "m/s", "m/s2", "s")
_DEGREE = math.pi / 180
_OTHERS = {
    **dict.fromkeys(["deg", "degree", "degrees", "°"], ("rad", _DEGREE)),
    **dict.fromkeys(["deg/s", "°/s"], ("rad/s", _DEGREE)),
    **dict.fromkeys(["rpm", "rev/min", "1/min"], ("rad/s", math.pi / 30)),
    **{"deg/s2": ("rad/s2", _DEGREE), "min": ("s", 60.0), "km/h": ("m/s", 1 / 3.6)},
}


def factor(unit: str, to: str) -> float | None:
    """What turns a value in ``unit`` into one in ``to``, or None if they are not known to be of one kind."""
    (kind, size), (to_kind, to_size) = _parse(unit), _parse(to)
    return size / to_size if kind == to_kind else None


def number(value: float) -> str:
    """For a table: whole from 100 up, and else to three digits."""
    if not math.isfinite(value):
        return "n/a"
    if abs(value) >= 100 or not value:
        return f"{value:.0f}"
    return f"{value:#.3g}" if abs(value) >= 0.01 else f"{value:.3f}"


def _parse(unit: str) -> tuple[str, float]:
    # A raised dot that went through the wrong code page ends up as any one or two signs.
    text = re.sub(r"(?<=[Nn])[^A-Za-z/]+(?=[Mm]$)|[-*.·⋅^\s]", "", unicodedata.normalize("NFKC", unit))
    text = re.sub(r"(?i)sec(onds?)?", "s", text)
    if text.lower() in _OTHERS:
        return _OTHERS[text.lower()]
    for base in _PREFIXED:
        prefix, rest = text[: -len(base)], text[-len(base) :]
        # In "mw" or "MS" the letter case is lost, and with it whether milli or mega was meant.
        unsure = prefix in ("m", "M") and rest[0] != base[0]
        if rest.lower() == base.lower() and prefix in _PREFIXES and not unsure:
            return base, _PREFIXES[prefix]
    return text.lower(), 1.0
