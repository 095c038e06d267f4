"""The turbine file: ratings and limits, which no deck holds."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import tomli_w

from windloop.bridge import Limits, WindloopError
from windloop.bridge.files import read_bytes, read_text
from windloop.bridge.formats import TURBINE
from windloop.bridge.generator import TURBINE_FILE, GeneratorLag
from windloop.bridge.limits import LimitsTable
from windloop.bridge.settings import NonNegative, Positive, build, fields
from windloop.controllers.systems.arrays import RPM
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import RoscoInput, is_rosco_input, own_input


@dataclass(frozen=True)
class _File:
    rated_power: Positive
    rated_speed_rpm: Positive
    min_speed_rpm: NonNegative = 0.0
    name: str = ""
    rotor_radius: Positive | None = None
    cut_in: Positive = 3.0
    cut_out: Positive = 25.0
    hold: Literal["power", "torque"] | None = None
    generator_lag: GeneratorLag = 0.0


@dataclass(frozen=True)
class Ratings:
    """Electrical power in W, rotor speeds in rad/s, wind speeds in m/s."""

    name: str
    power: float
    speed: float
    min_speed: float
    cut_in: float
    cut_out: float
    limits_table: LimitsTable
    hold: str = "power"
    """What the turbine's own controller holds above rated wind: "power" or "torque"."""
    generator_lag: float = 0.0
    """The time constant, in s, with which the generator's torque follows its command."""

    @property
    def limits(self) -> Limits:
        return self.limits_table.in_si()


def read_ratings(path: Path, deck: Deck) -> Ratings:
    """From a turbine file, or from ROSCO's input file."""
    table = _from_rosco(path, deck) if _is_rosco(path) else TURBINE.read(path)
    limits = build(LimitsTable, table.pop("limits", {}), f"{path}, [limits]")
    file = build(_File, table, str(path))
    if missing := [key for key in fields(LimitsTable) if key not in limits.given()]:
        raise WindloopError(f"{path}, [limits]: '{missing[0]}' is missing. Add it.")
    if file.min_speed_rpm >= file.rated_speed_rpm or file.cut_in >= file.cut_out:
        raise WindloopError(f"{path}: min_speed_rpm must be below rated_speed_rpm, and cut_in below cut_out.")
    radius = deck.elastodyn.number("TipRad")
    if file.rotor_radius and not math.isclose(file.rotor_radius, radius, rel_tol=0.002):
        raise WindloopError(
            f"{path} describes a rotor of radius {file.rotor_radius:g} m, and {deck.path} has one of "
            f"{radius:g} m. Write a turbine file for this turbine."
        )
    speed = file.rated_speed_rpm * RPM
    torque = file.rated_power / (speed * deck.elastodyn.number("GBRatio"))
    if not 0.2 * limits.in_si().max_torque < torque <= limits.in_si().max_torque:
        raise WindloopError(
            f"{path}: rated_power and rated_speed_rpm need a generator torque of {torque:.4g} N m, and "
            f"max_torque is {limits.max_torque:.4g}. Give W, the rotor's rpm, and N m on the high-speed shaft."
        )
    name = file.name or deck.path.stem
    hold = file.hold or _deck_holds(deck) or "power"
    least = file.min_speed_rpm * RPM
    return Ratings(name, file.rated_power, speed, least, file.cut_in, file.cut_out, limits, hold, file.generator_lag)


def as_turbine_file(path: Path, deck: Deck) -> bytes:
    if _is_rosco(path):
        return f"# Read from {path.name}.\n{tomli_w.dumps(TURBINE.stamped(_from_rosco(path, deck)))}".encode()
    # A wired copy no longer names the deck's input for ROSCO, so it must be told.
    if "hold" not in TURBINE.read(path) and (hold := _deck_holds(deck)):
        return f'hold = "{hold}"  # as the deck\'s ROSCO does\n{read_text(path)}'.encode()
    return read_bytes(path)


def _deck_holds(deck: Deck) -> str | None:
    return _rosco_holds(RoscoInput(path)) if (path := own_input(deck)) else None


def _rosco_holds(file: RoscoInput) -> str:
    """Before v2.9, the odd control modes were those of constant power. A file of ratings alone has neither key."""
    keys = [key for key in ("VS_ConstPower", "VS_ControlMode") if key in file]
    return "torque" if keys and not file.numbers(keys[0])[0] % 2 else "power"


def _is_rosco(path: Path) -> bool:
    return path.suffix.lower() != ".toml" and is_rosco_input(path)


def _from_rosco(path: Path, deck: Deck) -> dict[str, Any]:
    file, ratio = RoscoInput(path), deck.elastodyn.number("GBRatio")

    def number(key: str) -> float:
        if len(values := file.numbers(key)) != 1:
            raise WindloopError(f"{path}: {key} has {len(values)} values. Give one number.")
        return values[0]

    if not math.isclose(number("WE_GearboxRatio"), ratio, rel_tol=0.002) or ratio <= 0:
        raise WindloopError(f"{path}: WE_GearboxRatio is not the {ratio:g} of {deck.path}. Write a turbine file.")
    return {
        "rated_power": number("VS_RtPwr"),
        "rated_speed_rpm": number("PC_RefSpd") / ratio / RPM,
        "min_speed_rpm": number("VS_MinOMSpd") / ratio / RPM,
        "hold": _rosco_holds(file),
        "limits": {
            # PC_MinPit is the hard stop, which may lie deep in stall.
            "min_pitch_deg": math.degrees(max(number("PC_MinPit"), number("PC_FinePit"))),
            "max_pitch_deg": math.degrees(number("PC_MaxPit")),
            "max_pitch_rate_deg": math.degrees(number("PC_MaxRat")),
            "min_torque": number("VS_MinTq"),
            "max_torque": number("VS_MaxTq"),
            "max_torque_rate": number("VS_MaxRat"),
        },
    }


def is_nrel5mw(deck: Deck) -> bool:
    """Whether the rotor and drivetrain are the bundled turbine's, on whatever tower."""
    ours, theirs = Deck(NREL5MW).elastodyn, deck.elastodyn
    keys = ("NumBl", "TipRad", "GBRatio", "GenIner")
    return all(key in theirs and math.isclose(theirs.number(key), ours.number(key), rel_tol=0.002) for key in keys)


def find_turbine_file(deck: Deck) -> Path | None:
    """The turbine file beside the deck, or else the bundled one if it is of the same turbine."""
    if (beside := deck.path.with_name(TURBINE_FILE)).is_file():
        return beside
    return NREL5MW.with_name(TURBINE_FILE) if is_nrel5mw(deck) else None
