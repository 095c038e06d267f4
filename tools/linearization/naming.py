"""From OpenFAST's descriptions of signals to short names, SI factors, blades and derivatives."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

_DERIVATIVE = "First time derivative of "
_DOFS = {
    **{"TFA1": "tower_fa", "TFA2": "tower_fa2", "TSS1": "tower_ss", "TSS2": "tower_ss2"},
    **{"GeAz": "generator", "DrTr": "shaft_twist", "Yaw": "yaw", "Teet": "teeter"},
    **{"Sg": "surge", "Sw": "sway", "Hv": "heave", "R": "platform_roll", "P": "platform_pitch", "Y": "platform_yaw"},
}
_PHRASES = {
    "1st flapwise": "flap",
    "2nd flapwise": "flap2",
    "1st edgewise": "edge",
    "Blade pitch DOF": "pitch_angle",
    "Extended input: horizontal wind speed": "wind_speed",
    "Extended input: vertical power-law shear": "wind_shear",
    "Extended input: propagation direction": "wind_direction",
    "collective blade-pitch command": "pitch",
    "ED Blade # pitch command": "blade_pitch",
    "ED Blade # pitch moment": "pitch_moment",
    "ED Generator torque": "torque",
    "ED Yaw moment": "yaw_moment",
}
# Where a blade's number stands. A mode's or a node's number is never in these places.
_BLADE = [
    re.compile(pattern)
    for pattern in (
        r"(?i)\bblade (?:root )?(\d)\b",
        r"\bBD_(\d)\b",
        r"PitchBearing(\d)",
        r"DOF_BP\((\d)",
        r"^SrvD \w+\((\d)\)",
        r"^\w+ (?:A?B|QD?2?_B)(\d)(?=[A-Za-z_])",
        r"^\w+ \w+?(\d), \(",
    )
]


@dataclass(frozen=True)
class Signal:
    """The three blades' copies of a rotating signal share a ``name``, and differ in ``blade``."""

    name: str
    to_si: float
    blade: int | None
    is_rate: bool


@lru_cache(maxsize=16)
def parse(descriptions: tuple[str, ...], rotating: tuple[bool, ...], blank: str) -> list[Signal]:
    """A blank description is named after its place, and a repeated one gets #2, #3 and so on."""
    signals, seen = [], Counter[tuple[str, int | None, bool]]()
    for i, (description, turns) in enumerate(zip(descriptions, rotating, strict=True), 1):
        text, _, unit = description.rpartition(",") if "," in description else (description, "", "")
        blade, is_rate = None, _DERIVATIVE in text
        if turns and (found := next(filter(None, (p.search(description) for p in _BLADE)), None)):
            blade, text = int(found[1]), f"{text[: found.start(1)]}#{text[found.end(1) :]}"
        name = _short_name(text.replace(_DERIVATIVE, ""), is_channel=unit.strip().startswith("(")) or f"{blank}{i}"
        seen[name, blade, is_rate] += 1
        repeat = f"#{seen[name, blade, is_rate]}" if seen[name, blade, is_rate] > 1 else ""
        signals.append(Signal(name + repeat + ("_rate" if is_rate else ""), _to_si(unit), blade, is_rate))
    return signals


def _short_name(text: str, *, is_channel: bool) -> str:
    if is_channel and len(words := text.split()) == 2:
        return words[1].replace("#", "")
    if (dof := re.search(r"DOF_(\w+)\)", text)) and dof[1] in _DOFS:
        return _DOFS[dof[1]]
    for phrase, name in _PHRASES.items():
        if phrase in text and not (name.startswith("wind") and re.search(r"\((?!hub|steady)", text)):
            return name
    text = re.sub(r"\(internal DOF.*|\(number of elements.*?\)|(?i:(on |of |at )?blade #,?)|_#|\(#\)", "", text)
    return " ".join(text.split()) if len(text.split()) > 1 else ""


def _to_si(unit: str) -> float:
    unit = unit.strip(" ()")
    if re.match(r"k[NW]", unit):
        return 1e3
    return math.pi / 30 if unit.lower() == "rpm" else math.pi / 180 if unit.startswith("deg") else 1.0


def triplets(signals: Sequence[Signal]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Rotating signals by name: the positions of those given for blades 1, 2 and 3, and the blades of the rest."""
    groups: dict[str, dict[int, int]] = {}
    for i, signal in enumerate(signals):
        if signal.blade is not None:
            groups.setdefault(signal.name, {})[signal.blade] = i
    whole = {name: [group[k] for k in (1, 2, 3)] for name, group in groups.items() if sorted(group) == [1, 2, 3]}
    return whole, {name: sorted(group) for name, group in groups.items() if name not in whole}


def fixed_frame_names(signals: Sequence[Signal]) -> list[str]:
    """Blades 1, 2 and 3 give their places to ``_0``, ``_cos`` and ``_sin``. One without a triplet keeps its blade."""
    whole, _ = triplets(signals)

    def name(s: Signal) -> str:
        if s.blade is None:
            return s.name
        part = ("0", "cos", "sin")[s.blade - 1] if s.name in whole else f"blade{s.blade}"
        return f"{s.name.removesuffix('_rate')}_{part}_rate" if s.is_rate else f"{s.name}_{part}"

    return list(map(name, signals))
