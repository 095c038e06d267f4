"""Blade-element momentum (BEM) theory, and the rotor's Cp and Ct tables that follow from it."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile

from .structure import radii

# The grids of the polar and induction tables, in rad.
ATTACK = np.radians(np.linspace(-180, 180, 1441))
PITCH = np.radians(np.linspace(-10, 90, 101))
INFLOW = np.radians(np.linspace(0, 90, 361))
_BEDDOES_LEISHMAN = (2, 3)
_TYPICAL_TIP_MACH = 0.2


class Rotor:
    """The aerodynamics of a rigid rotor, from AeroDyn's blade and polars.

    Arrays run over the blade's stations along their last axis. The root and tip stations are left out,
    since the loss factors give them no load. "Normal" is downwind, "tangential" is the way the blade moves.
    """

    def __init__(self, deck: Deck) -> None:
        elastodyn, aerodyn = deck.elastodyn, deck.aerodyn
        self.blades = round(elastodyn.within("NumBl", 1, 3))
        self.hub_radius, self.radius = radii(elastodyn)
        self.cone = math.radians(elastodyn.number("PreCone(1)"))
        self.tilt = math.radians(elastodyn.number("ShftTilt"))
        inherited = aerodyn.text("AirDens").lower() == "default"
        self.density = (deck.fst if inherited else aerodyn).number("AirDens")
        if not 1e-30 < self.density < 1e4:
            raise WindloopError(f"{aerodyn.path}: AirDens is {self.density:g}, here or in the .fst file. Give kg/m³.")
        wake = aerodyn.integer("Wake_Mod|WakeMod")
        self.dynamic_inflow = wake > 1 or ("Wake_Mod" in aerodyn and aerodyn.integer("DBEMT_Mod") > 0)

        blade = InputFile(aerodyn.file("ADBlFile(1)"))
        span, twist, chord, airfoil = blade.columns("NumBlNds", "BlSpn", "BlTwist", "BlChord", "BlAFID")
        airfoils = [InputFile(aerodyn.file("AFNames", i)) for i in range(aerodyn.integer("NumAFfiles"))]
        polars = [_polar(aerodyn, file) for file in airfoils]
        if len(span) < 4 or (np.diff(span) <= 0).any() or airfoil.min() < 1 or airfoil.max() > len(polars):
            raise WindloopError(
                f"{blade.where('NumBlNds')}: the table needs four or more rows, with BlSpn rising "
                f"and BlAFID from 1 to {len(polars)}."
            )
        self.width = (span[2:] - span[:-2]) / 2
        self.span, self.twist, self.chord = span[1:-1], np.radians(twist[1:-1]), chord[1:-1]
        self.arm = (self.hub_radius + self.span) * math.cos(self.cone)
        which = airfoil[1:-1].astype(int) - 1
        self._static = np.array(polars)[which]
        model = aerodyn.integer("UA_Mod|UAMod") * (aerodyn.integer("AFAeroMod", 2) == 2)
        self.unsteady = model > 0
        loaded = self._static
        if model in _BEDDOES_LEISHMAN:
            mach = _TYPICAL_TIP_MACH * self.arm / self.radius
            loaded = np.array([_attached_limit(airfoils[i], polars[i], m) for i, m in zip(which, mach, strict=True)])
        self.lift, self.drag = loaded.transpose(1, 0, 2).copy()
        self._options = {key: aerodyn.flag(key) for key in ("TipLoss", "HubLoss", "TanInd", "AIDrag", "TIDrag")}

    def __getstate__(self) -> dict[str, object]:
        """The induction table is ten times the rest of a checkpoint, and follows from the polars."""
        return {name: value for name, value in vars(self).items() if name != "induction"}

    @cached_property
    def induction(self) -> Array:
        """Steady axial and tangential induction, indexed [station, PITCH, INFLOW, 2].

        INFLOW is the angle of the undisturbed flow. Given the angle with induction, BEM is explicit, so the
        table is made by sweeping that angle and inverting, with no iteration to fail.
        """
        phi = np.linspace(0.03, math.sqrt(math.pi / 2), 300)[::-1] ** 2
        sin, cos, on = np.sin(phi), np.cos(phi), self._options
        table = np.zeros((len(self.span), len(PITCH), len(INFLOW), 2))
        for i, r in enumerate(self.hub_radius + self.span):
            attack = phi - self.twist[i] - PITCH[:, None]
            lift, drag = (np.interp(attack, ATTACK, polar) for polar in self._static[i])
            loss = np.ones_like(phi)
            for key, gap in (
                ("TipLoss", (self.radius - r) / r),
                ("HubLoss", r / max(self.hub_radius, 1e-6) - 1),
            ):
                if on[key]:
                    loss *= 2 / math.pi * np.arccos(np.exp(-self.blades / 2 * max(gap, 1e-4) / sin))
            solidity = self.blades * self.chord[i] / (2 * math.pi * r)
            k = solidity * (lift * cos + on["AIDrag"] * drag * sin) / (4 * loss * sin**2)
            swirl = solidity * (lift * sin - on["TIDrag"] * drag * cos) / (4 * loss * sin * np.maximum(cos, 1e-3))
            swirl = np.clip(swirl * on["TanInd"], -1, 0.5)
            axial = _axial_induction(np.maximum(k, -0.5), loss)
            undisturbed = np.minimum.accumulate(np.arctan2(sin, cos * (1 - axial) * (1 - swirl)), axis=1)
            for j in range(len(PITCH)):
                for part, values in enumerate((axial[j], swirl[j] / (1 - swirl[j]))):
                    table[i, j, :, part] = np.interp(INFLOW, undisturbed[j, ::-1], values[::-1])
        return table

    def induced(self, normal: Array, tangential: Array, pitch: ArrayLike) -> tuple[Array, Array]:
        """The steady induced velocities, for the undisturbed flow that each station meets."""
        station = np.arange(len(self.span))
        lookup = RegularGridInterpolator((station, PITCH, INFLOW), self.induction)
        angle = np.clip(np.arctan2(normal, tangential), 0, INFLOW[-1])
        factors = lookup(np.stack(np.broadcast_arrays(station, np.clip(pitch, PITCH[0], PITCH[-1]), angle), -1))
        return factors[..., 0] * normal, factors[..., 1] * tangential

    def forces(
        self, normal: Array, tangential: Array, pitch: ArrayLike, induced: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """Normal and tangential force on each station of one blade, in N. Pass ``induced`` to freeze the wake."""
        slowed, swirl = induced or self.induced(normal, tangential, pitch)
        u, w = normal - slowed, tangential + swirl
        attack = np.arctan2(u, w) - self.twist - np.asarray(pitch)
        lift, drag = (
            np.stack([np.interp(attack[..., i], ATTACK, polar) for i, polar in enumerate(table)], -1)
            for table in (self.lift, self.drag)
        )
        scale = 0.5 * self.density * self.chord * self.width * np.hypot(u, w)
        return scale * (lift * w + drag * u), scale * (lift * u - drag * w)

    def lift_lag(self, speed: float) -> float:
        """Seconds by which lift trails the angle of attack at 70 % span: 2.7 chords of travel, if unsteady."""
        arm = 0.7 * self.radius
        return 2.7 * float(np.interp(arm, self.arm, self.chord)) / (speed * arm) * self.unsteady

    @property
    def facing(self) -> float:
        """The share of a level wind that is normal to the blades, round the revolution."""
        return math.cos(self.cone) * math.cos(self.tilt)

    @cached_property
    def tables(self) -> "RotorTables":
        ratio = np.concatenate([np.arange(0.5, 12, 0.25), np.arange(12, 30.1, 1)])
        pitch = PITCH[math.radians(50.5) > PITCH]
        wind = np.full((len(ratio), len(pitch), len(self.span)), self.facing)
        normal, tangential = self.forces(wind, ratio[:, None, None] * self.arm / self.radius, pitch[:, None])
        pressure = 0.5 * self.density * math.pi * self.radius**2
        cp = self.blades * tangential @ self.arm * ratio[:, None] / self.radius / pressure
        ct = self.blades * normal.sum(-1) * math.cos(self.cone) / pressure
        return RotorTables(ratio, pitch, cp, ct, self.radius, self.density)


class RotorTables:
    """Cp(λ, θ) and Ct(λ, θ) as bicubic splines, with the tip-speed ratio λ = ΩR/v.

    Torque is ½ρπR²v³·Cp/Ω and thrust is ½ρπR²v²·Ct.
    """

    def __init__(self, ratio: Array, pitch: Array, cp: Array, ct: Array, radius: float, density: float) -> None:
        self.tip_speed_ratio, self.pitch, self.cp, self.ct = ratio, pitch, cp, ct
        self.radius, self.density = radius, density
        self._pressure = 0.5 * density * math.pi * radius**2
        self._cp, self._ct = RectBivariateSpline(ratio, pitch, cp), RectBivariateSpline(ratio, pitch, ct)

    def torque(self, wind: ArrayLike, speed: ArrayLike, pitch: ArrayLike) -> Array:
        v, omega = np.asarray(wind), np.asarray(speed)
        return self._pressure * v**3 / omega * self._cp.ev(omega * self.radius / v, pitch)

    def thrust(self, wind: ArrayLike, speed: ArrayLike, pitch: ArrayLike) -> Array:
        v = np.asarray(wind)
        return self._pressure * v**2 * self._ct.ev(np.asarray(speed) * self.radius / v, pitch)

    def slopes(self, wind: float, speed: float, pitch: float) -> Array:
        """∂(thrust, torque)/∂(wind, rotor speed, pitch), as a 2 × 3 matrix."""
        ratio = speed * self.radius / wind
        rows = []
        for spline, scale, wind_power, speed_power in (
            (self._ct, wind**2, 2, 0),
            (self._cp, wind**3 / speed, 3, -1),
        ):
            c, by_ratio, by_pitch = (spline.ev(ratio, pitch, dx=i, dy=j) for i, j in ((0, 0), (1, 0), (0, 1)))
            row = (
                (wind_power * c - ratio * by_ratio) / wind,
                (speed_power * c + ratio * by_ratio) / speed,
                by_pitch,
            )
            rows.append(self._pressure * scale * np.array(row))
        return np.array(rows)

    def best_ratio(self, pitch: float) -> float:
        """The tip-speed ratio with the highest Cp at this pitch."""
        ratios = np.linspace(3, 14, 221)
        return float(ratios[np.argmax(self._cp.ev(ratios, pitch))])


def _axial_induction(k: Array, loss: Array) -> Array:
    """Momentum theory up to a = 0.4, then Buhl's empirical thrust curve for heavy loading."""
    load = 2 * loss * np.maximum(k, 2 / 3)
    divisor = load - (25 / 9 - 2 * loss)
    heavy = (load - (10 / 9 - loss) - np.sqrt(load - loss * (4 / 3 - loss))) / np.where(divisor, divisor, 1e-12)
    return np.where(k <= 2 / 3, k / (1 + k), heavy)


def _attached_limit(file: InputFile, polar: Array, mach: float) -> Array:
    """The polar that AeroDyn's Beddoes-Leishman models settle to, while its induction keeps the static one.

    They never let the normal force or the suction exceed the attached-flow line C_nalpha·(α − α₀).
    On the NREL 5-MW that line is below the tables, and takes 5 % off the power below rated.
    """
    if not (slope := file.number("C_nalpha", 0)):  # AeroDyn then fits the line to the table
        return polar
    # These two may be left out as well, and then come from the table.
    near = abs(ATTACK) <= math.radians(20)
    zero_lift = file.number("alpha0", math.degrees(ATTACK[near][abs(polar[0][near]).argmin()]))
    base_drag = file.number("Cd0", float(polar[1][near].min()))
    if max(abs(slope), abs(zero_lift), abs(base_drag)) > 1e6:
        raise WindloopError(f"{file.where('C_nalpha')}: C_nalpha, alpha0 or Cd0 is over a million. Fix it.")
    cos, sin, lift, drag = np.cos(ATTACK), np.sin(ATTACK), polar[0], polar[1] - base_drag
    attached = slope / math.sqrt(1 - mach**2) * (ATTACK - math.radians(zero_lift))
    normal, suction = (
        np.where((static * line > 0) & (abs(static) > abs(line)) & (cos > 0.7), line, static)
        for static, line in ((lift * cos + drag * sin, attached), (lift * sin - drag * cos, attached * np.tan(ATTACK)))
    )
    return np.array([normal * cos + suction * sin, normal * sin - suction * cos + base_drag])


def _polar(aerodyn: InputFile, file: InputFile) -> Array:
    _, rows = file.table("NumAlf")
    columns = [round(aerodyn.within(key, 1, 99)) - 1 for key in ("InCol_Alfa", "InCol_Cl", "InCol_Cd")]
    if max(columns) >= rows.shape[1]:
        raise WindloopError(f"{file.where('NumAlf')}: the table needs {max(columns) + 1} columns.")
    attack, lift, drag = rows[:, columns].T
    return np.array([np.interp(ATTACK, np.radians(attack), values) for values in (lift, drag)])
