"""One run's extreme loads, each with its time and the other loads at that instant."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from windloop.controllers.systems.arrays import Array

from .offshore import Support
from .output import Output
from .rotors import as_one_turbine
from .tower_axes import along_wind

SIDES = {"max": 1, "min": -1}


@dataclass(frozen=True)
class Quantity:
    """A channel, or one made from several. Without a blade's number, a blade's channel stands for the worst blade."""

    title: str
    unit: str
    sides: tuple[str, ...] = ("max", "min")
    motion: bool = False

    @property
    def factored(self) -> bool:
        """The partial safety factor is for forces, moments and deflections, and not for a platform's motion."""
        return not self.motion and bool(re.search(r"N|^m$", self.unit))


QUANTITIES = {
    "RootMxy": Quantity("Blade root, resultant", "kN·m", ("max",)),
    "RootMyb": Quantity("Blade root, flapwise", "kN·m"),
    "RootMxb": Quantity("Blade root, edgewise", "kN·m"),
    "TwrBsMxy": Quantity("Tower base, resultant", "kN·m", ("max",)),
    "TwrBsMyt": Quantity("Tower base, fore-aft", "kN·m"),
    "TwrBsMxt": Quantity("Tower base, side-side", "kN·m"),
    "YawBrMyp": Quantity("Yaw bearing, tilt", "kN·m"),
    "YawBrMzp": Quantity("Yaw bearing, yaw", "kN·m"),
    "RotTorq": Quantity("Shaft torque", "kN·m"),
    "RotThrust": Quantity("Shaft thrust", "kN"),  # with the weight and inertia of the rotor
    "OoPDefl": Quantity("Tip deflection", "m"),
    "OoPDefl1": Quantity("Tip deflection, blade 1", "m"),  # the built-in simulator has no other
    "TipTDxr": Quantity("Tip deflection, flapwise", "m"),  # BeamDyn's
    "Clearance": Quantity("Tower clearance", "m", ("min",)),
    "RotSpeed": Quantity("Rotor speed", "rpm", ("max",)),
    "Overspeed": Quantity("Overspeed", "%", ("max",)),
    "Tilt": Quantity("Platform tilt", "deg"),
    "Surge": Quantity("Platform surge", "m", motion=True),
    "NacelleAcc": Quantity("Nacelle acceleration", "m/s²"),
    "FairTen": Quantity("Fairlead tension", "kN", ("max",)),
    "MudMxy": Quantity("Mudline, resultant", "kN·m", ("max",)),
    "MudMy": Quantity("Mudline, fore-aft", "kN·m"),
    "MudMx": Quantity("Mudline, side-side", "kN·m"),
}
ELASTODYN_CHANNELS = ("Azimuth", "RotThrust", "YawBrMxp", "YawBrMyp", "YawBrMzp")
BLADE_CHANNELS = ("RootMxb", "OoPDefl", "TipClrnc")
BEAMDYN_CHANNELS = ("RootMxr", "TipTDxr")
_STATE = ("Wind1VelX", "Wind1VelY", "Azimuth", "GenPwr")


@dataclass(frozen=True)
class Passage:
    """The geometry of the blade tips' passage past the tower, in m."""

    tower_radius: float
    clearance_at_rest: float
    prebend: float = 0.0
    """How far prebend takes the tip away from the tower, at zero pitch."""
    sweep: float = 0.0
    """How far sweep does, when the blade is feathered."""
    gauge: int | None = None
    """The number of AeroDyn's gauge at the tip."""

    def clearance(self, output: Output) -> Array | None:
        """Each blade's clearance. ElastoDyn measures from the yaw axis to the tip of a blade without prebend."""
        if (measured := _blades(output, f"B{{}}N{self.gauge}Clrnc")) is not None:
            return measured
        from_axis, pitch = _blades(output, "TipClrnc{}"), _blades(output, "BldPitch{}")
        if from_axis is None or pitch is None:
            return None
        curve = self.prebend * np.cos(np.radians(pitch)) + self.sweep * np.sin(np.radians(pitch))
        return from_axis + curve - self.tower_radius


@dataclass(frozen=True)
class References:
    """What overspeed, clearance and fore-aft are measured from."""

    rated_rpm: float
    passage: Passage | None = None
    nacelle_yaw_deg: float = 0.0
    platform_yaw_deg: float = 0.0

    @property
    def clearance_at_rest(self) -> float | None:
        return self.passage.clearance_at_rest if self.passage else None


def run_extremes(
    output: Output, references: References, more: Iterable[str] = (), support: Support | None = None
) -> tuple[dict[str, float], dict[str, Any]]:
    """The peaks, under keys such as ``RootMyb_max``, and the instant of each. ``more`` are further channels."""
    facing = along_wind(as_one_turbine(output), references.nacelle_yaw_deg)
    series, more = _series(facing, references), [name for name in more if name in output]
    if support:
        afloat = support.series(output, references.nacelle_yaw_deg, references.platform_yaw_deg)
        series |= {name: values[None] for name, values in afloat.items()}
    series |= {name: output[name][None] for name in more if name not in series}
    state = series | {name: output[name][None] for name in _STATE if name in output}
    if (pitch := _blades(output, "BldPitch{}")) is not None:
        state["BldPitch"] = pitch
    peaks, instants = {}, {}
    for name, values in series.items():
        for side in SIDES if name in more else QUANTITIES[name].sides:
            blade, step = divmod(int(np.argmax(SIDES[side] * values)), values.shape[1])
            peaks[f"{name}_{side}"] = float(values[blade, step])
            instant = {"time": round(float(output.time[step]), 6), "blade": blade + 1 if len(values) > 1 else None}
            instants[f"{name}_{side}"] = instant | {
                f"at_{other}": float(f"{each[min(blade, len(each) - 1), step]:.6g}") for other, each in state.items()
            }
    return peaks, instants


def _series(output: Output, references: References) -> dict[str, Array]:
    """The series of ``QUANTITIES``, each with a row for every blade, or with one row."""
    found: dict[str, Array | None] = {name: output[name][None] for name in QUANTITIES if name in output}
    for name, beamdyn in ("RootMyb", "RootMyr"), ("RootMxb", "RootMxr"):
        in_newton_metres = _blades(output, "B{}" + beamdyn)
        found[name] = _blades(output, name + "{}") if in_newton_metres is None else 1e-3 * in_newton_metres
    for name, *parts in ("RootMxy", "RootMxb", "RootMyb"), ("TwrBsMxy", "TwrBsMxt", "TwrBsMyt"):
        x, y = map(found.get, parts)
        found[name] = None if x is None or y is None else np.hypot(x, y)
    found["TipTDxr"], found["OoPDefl"] = _blades(output, "B{}TipTDxr"), _blades(output, "OoPDefl{}")
    if found["OoPDefl"] is not None:
        del found["OoPDefl1"]
    found["Clearance"] = references.passage.clearance(output) if references.passage else None
    found["RotSpeed"] = speed = abs(output["RotSpeed"][None])
    found["Overspeed"] = 100 * (speed / references.rated_rpm - 1)
    return {name: values for name in QUANTITIES if (values := found.get(name)) is not None}


def _blades(output: Output, pattern: str) -> Array | None:
    """A channel with a row for each blade, or None unless every blade has it."""
    names = [pattern.format(k) for k in "123" if f"BldPitch{k}" in output]
    return np.array([output[name] for name in names]) if names and all(name in output for name in names) else None
