"""A controller's numeric settings, for a Python class and for ROSCO."""

import json
import tomllib
import typing
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from windloop.bridge import Case, WindloopError
from windloop.bridge.ranges import range_of
from windloop.bridge.settings import fields, plain, validate
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.rosco_input import is_whole
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.python_adapter import applied_settings
from windloop.tools.cases.wiring import Wiring

# Each key's switch, its range as factors on the present value, and its range where that value is zero.
# A blade's moment for a degree of pitch grows with the cube of the radius, so the gains on it shrink as much.
_RADIUS, _PER_MOMENT = 63.0, ("IPC_KI", "IPC_KP")
_ROSCO: dict[str, tuple[str, tuple[float, float] | None, tuple[float, float] | None]] = {
    "PC_GS_KP": ("PC_ControlMode", (0.25, 2.5), None),
    "F_LPFCornerFreq": ("PC_ControlMode", (0.5, 3), None),
    "PC_GS_KI": ("PC_ControlMode", (0.1, 3), None),
    "IPC_KI": ("IPC_ControlMode", (0.2, 5), (0, 2e-8)),
    "IPC_KP": ("IPC_ControlMode", (0.2, 5), (0, 1e-8)),
    "IPC_aziOffset": ("IPC_ControlMode", None, (0, 0.8)),
    "IPC_Vramp": ("IPC_ControlMode", (0.8, 1.5), None),
    "FA_KI": ("TD_Mode", (0.2, 5), (0, 0.15)),
    "FA_HPFCornerFreq": ("TD_Mode", (0.2, 5), (0, 1.5)),
    "FA_IntSat": ("TD_Mode", (0.25, 2), (0, 0.15)),
    "Fl_Kp": ("Fl_Mode", (0.3, 2), None),
}


class Tunables:
    def __init__(self, name: str, wiring: Wiring) -> None:
        self.name, self._wiring = name, wiring
        self.present: dict[str, Any] = {}
        """Each setting's value: a number, a list of numbers or None."""
        self.ranges: dict[str, tuple[float, float, bool]] = {}
        """The ends of each declared range, and whether they are factors on the value."""
        self.by_default: list[str] = []
        """The settings that are searched without --vary."""
        self.off: dict[str, str] = {}
        """The settings that have no effect, each with the switch that is off."""
        self.whole: set[str] = set()
        self.pairs: set[str] = set()
        """ROSCO's pairs for 1P and 2P, of which a plain range varies the first."""

    @staticmethod
    def of(contestant: Contestant, name: str, wiring: Wiring) -> "Tunables":
        if contestant.library:
            raise WindloopError(
                f"{contestant.library} is a compiled library, whose settings windloop cannot see. "
                "Tune -c rosco, or a class derived from windloop.bridge.Discon."
            )
        return _Rosco(name, wiring) if contestant.kind == "rosco" else _Python(name, wiring, contestant.load())

    def spelled(self, key: str) -> str:
        return key

    def table(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The controller with these settings, as ``tuned.toml`` holds it."""
        table = self._wiring.table
        before = {self.spelled(key): value for key, value in table["settings"].items()}
        return {key: table[key] for key in ("controller", "python_path") if key in table} | {
            "settings": self._completed(before | dict(settings))
        }

    def _completed(self, given: dict[str, Any]) -> dict[str, Any]:
        """ROSCO has no defaults: what is not given comes from the deck's own input."""
        return given

    def check(self, settings: Mapping[str, Any]) -> None:
        self._wiring.with_settings(settings)


class _Python(Tunables):
    def __init__(self, name: str, wiring: Wiring, cls: type[Any]) -> None:
        super().__init__(name, wiring)
        self._cls, present, bare = cls, wiring.settings.get, object.__new__(cls)
        vars(bare).update(case=Case(wiring.deck))  # for the switches that the deck sets
        for key, hint in fields(cls).items():
            parts = list(_parts(hint))
            if float not in parts and int not in parts:
                continue
            value = present(key)
            if isinstance(value, list | tuple) and value and all(isinstance(x, Real) for x in value):
                value = list(value)
            elif not isinstance(value, Real | None):
                continue
            self.present[key] = value
            if float not in parts:
                self.whole.add(key)
            if declared := next(filter(None, map(range_of, parts)), None):
                self.ranges[key] = declared.low, declared.high, False
                if declared.needs and not present(declared.needs, getattr(bare, declared.needs, None)):
                    self.off[key] = declared.needs
                elif declared.tuned and isinstance(value, list):
                    self.by_default += [f"{key}({i + 1})" for i in range(len(value))]
                elif declared.tuned and (value is not None or not hasattr(cls, key)):  # None switches a term off
                    self.by_default.append(key)

    def check(self, settings: Mapping[str, Any]) -> None:
        validate(self._cls, settings, f"settings of {self.name}")

    def _completed(self, given: dict[str, Any]) -> dict[str, Any]:
        """Add the defaults and presets, so that the file means the same when those change.

        Left out are those that a file cannot give back as they are, such as None, infinity and a relative path.
        """
        applied, found = applied_settings(self._cls, given, Case(self._wiring.deck)), {}
        for key, value in applied.items():
            with suppress(WindloopError, TypeError):
                read = validate(self._cls, tomllib.loads(tomli_w.dumps({key: value})), "", Path.cwd())
                if json.loads(json.dumps(read[key], default=plain)) == value:
                    found[key] = value
        return found | given


class _Rosco(Tunables):
    def __init__(self, name: str, wiring: Wiring) -> None:
        super().__init__(name, wiring)
        self.present = {key: value for key, value in wiring.settings.items() if not isinstance(value, str)}
        self.whole = set(filter(is_whole, self.present))
        self.pairs = {key for key in ("IPC_KP", "IPC_KI", "IPC_aziOffset") if isinstance(self.present.get(key), list)}
        for key, (switch, factors, ends) in _ROSCO.items():
            if key not in self.present:
                continue
            if factors and np.any(self.present[key]):
                self.ranges[key] = *factors, True
            elif ends:
                scale = (_RADIUS / Turbine(wiring.deck).rotor.radius) ** 3 if key in _PER_MOMENT else 1
                self.ranges[key] = ends[0], float(f"{scale * ends[1]:.2g}"), False
            if not self.present.get(switch):
                self.off[key] = switch
            elif key in self.ranges:
                self.by_default.append(key)

    def spelled(self, key: str) -> str:
        return next((known for known in self.present if known.lower() == key.lower()), key)


def _parts(hint: Any) -> Iterator[Any]:
    """A type, and those inside it."""
    yield hint
    for inner in typing.get_args(hint):
        yield from _parts(inner)
