"""Everything that is known of one turbine, and where it settles in a steady wind."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.integrate import trapezoid
from scipy.optimize import brentq

from windloop.bridge import Case, WindloopError
from windloop.bridge.files import StrPath
from windloop.bridge.generator import TURBINE_FILE
from windloop.controllers.systems.arrays import Array
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import UnmodelledFloater
from windloop.openfast_cases.rosco_input import own_input

from .aerodynamics import Rotor
from .blade import Blade
from .drivetrain import Drivetrain
from .platform import OFFSETS, Platform
from .ratings import Ratings, find_turbine_file, read_ratings
from .tower import Tower


@dataclass(frozen=True)
class OperatingPoint:
    """Wind in m/s, rotor speed in rad/s, pitch in rad, generator torque in N·m on the high-speed shaft."""

    wind_speed: float
    rotor_speed: float
    pitch: float
    torque: float


class Turbine:
    """Geometry, masses and aerodynamics from a deck, and ratings from a turbine file. Parts load on first use.

    Examples:
        >>> turbine = Turbine()  # the bundled NREL 5-MW, or Turbine("MyTurbine.fst")
        >>> round(turbine.operating_point(16).pitch, 1)  # rad, at 16 m/s
        0.2
    """

    def __init__(self, deck: StrPath = NREL5MW, turbine_file: StrPath | None = None) -> None:
        self.deck = Deck(deck)
        self.file = find_turbine_file(self.deck) if turbine_file is None else Path(turbine_file)

    @classmethod
    def of(cls, case: Case) -> "Turbine":
        """The turbine that a controller is running on, from its ``self.case``."""
        if case.deck is None:
            raise WindloopError('this controller models the turbine. Add deck = "CASE.fst" under [case].')
        return cls(case.deck, case.turbine)

    @cached_property
    def ratings_file(self) -> Path:
        """The turbine file or, without one, the deck's input for ROSCO."""
        if found := self.file or own_input(self.deck):
            return found
        raise WindloopError(
            f"{self.deck.path}: this is not the NREL 5-MW and has no input for ROSCO, so its ratings are unknown. Copy "
            f"{NREL5MW.with_name(TURBINE_FILE)} beside the deck and enter your turbine's figures, "
            "or pass --turbine FILE."
        )

    @cached_property
    def ratings(self) -> Ratings:
        return read_ratings(self.ratings_file, self.deck)

    @cached_property
    def rotor(self) -> Rotor:
        return Rotor(self.deck)

    @cached_property
    def blade(self) -> Blade:
        return Blade(self.deck)

    @cached_property
    def tower(self) -> Tower:
        return Tower(self.deck, self.blade)

    @cached_property
    def drivetrain(self) -> Drivetrain:
        return Drivetrain(self.deck)

    @cached_property
    def floats(self) -> bool:
        """Whether the tower stands on a floating platform that is free to move."""
        return self.deck.floats

    @cached_property
    def platform(self) -> Platform:
        """Raises ``UnmodelledFloater`` unless it is one potential-flow hull on plain catenary lines."""
        return Platform(self.deck, self.tower)

    def platform_equilibrium(self, point: OperatingPoint, heading: float = 0.0) -> Array:
        """Surge, sway, heave, roll, pitch and yaw in m and rad, under the steady loads of rotor and tower."""
        rotor, aerodyn = self.rotor, self.deck.aerodyn
        thrust = float(rotor.tables.thrust(point.wind_speed, point.rotor_speed, point.pitch))
        if aerodyn.flag("TwrAero"):  # as the thrust that tilts the platform as much
            height, diameter, drag = aerodyn.columns("NumTwrNds", "TwrElev", "TwrDiam", "TwrCd")
            area = trapezoid(diameter * drag * height, height) / self.tower.hub_height
            thrust += 0.5 * rotor.density * point.wind_speed**2 * float(area)
        return self.platform.equilibrium(thrust, self.drivetrain.torque_gain * point.torque, heading, rotor.tilt)

    def platform_offsets(self, wind_speed: float) -> dict[str, float]:
        """ElastoDyn's ``PtfmSurge`` and so on, in m and degrees, at which a floater settles in a steady wind in m/s.

        It is empty for a fixed turbine, and for a floater that cannot be modelled from its deck alone.
        """
        if not self.floats:
            return {}
        try:
            heading = math.radians(self.deck.elastodyn.number("NacYaw"))
            offset = self.platform_equilibrium(self.operating_point(wind_speed), heading)
        except UnmodelledFloater:
            return {}
        values = np.concatenate([offset[:3], np.degrees(offset[3:])]).round(3) + 0.0
        return {key: float(value) for key, value, free in zip(OFFSETS, values, self.platform.free, strict=True) if free}

    @property
    def fingerprint(self) -> dict[str, float]:
        """Figures that a linear model depends on, and that tell one turbine from another."""
        return {
            "rotor radius": self.rotor.radius,
            "gearbox ratio": self.drivetrain.ratio,
            "blade mass": float(self.blade.mass.sum()),
            "hub height": self.tower.hub_height,
            "tower frequency": float(self.tower.first_modes[0].frequency),
            "moving base": float(self.deck.moving_base),
        }

    @cached_property
    def inertia(self) -> float:
        """Of rotor, hub and generator together, on the low-speed shaft."""
        blades, shaft = self.rotor.blades * self.blade.mass @ self.blade.arm**2, self.drivetrain
        return float(blades + shaft.hub_inertia + shaft.generator_inertia)

    def mean_speed(self, rotor_speed: float, generator_speed: float) -> float:
        """Of the drivetrain's centre of mass, on the low-speed shaft. The drivetrain mode is not in it."""
        share = self.drivetrain.generator_inertia / self.inertia
        return (1 - share) * rotor_speed + share * generator_speed / self.drivetrain.ratio

    @cached_property
    def locked(self) -> list[str]:
        """The coordinates that the deck's switches hold still."""
        keys = {"tower_fa": "TwFADOF1", "tower_ss": "TwSSDOF1", "shaft_twist": "DrTrDOF"}
        if self.floats:
            keys |= {
                "surge": "PtfmSgDOF",
                "sway": "PtfmSwDOF",
                "platform_pitch": "PtfmPDOF",
                "platform_roll": "PtfmRDOF",
            }
        return [name for name, key in keys.items() if not self.deck.elastodyn.flag(key)]

    @cached_property
    def rated_torque(self) -> float:
        drivetrain = self.drivetrain
        return self.ratings.power / (drivetrain.generator_efficiency * drivetrain.ratio * self.ratings.speed)

    @cached_property
    def fine_pitch(self) -> float:
        """The allowed pitch at which the rotor reaches its highest Cp."""
        tables = self.rotor.tables
        best = tables.pitch[np.argmax(tables.cp.max(axis=0))]
        return max(float(best), self.ratings.limits.min_pitch)

    @cached_property
    def light_wind_pitch(self) -> tuple[list[float], list[float]]:
        """Wind speeds in m/s, and the pitch beyond ``fine_pitch`` in rad that gives the most power at each.

        The minimum speed holds a rotor above its best tip-speed ratio in light wind, where the best pitch is higher.
        It is all zero unless that gains 1 % of rated power at some wind.
        """
        ratings, tables, extra = self.ratings, self.rotor.tables, np.arange(0, 0.12, 0.002)
        freed = ratings.min_speed * tables.radius / tables.best_ratio(self.fine_pitch)
        winds = np.linspace(ratings.cut_in, max(freed, ratings.cut_in + 1), 12)
        torques = tables.torque(winds[:, None], max(ratings.min_speed, 1e-3), self.fine_pitch + extra)
        worth_it = ratings.min_speed * (torques - torques[:, :1]).max() > 0.01 * ratings.power
        return winds.tolist(), (extra[torques.argmax(axis=1)] * (winds < freed) * worth_it).tolist()

    @cached_property
    def torque_curve(self) -> tuple[list[float], list[float]]:
        """Generator torque against rotor speed below rated: the kΩ² law of best Cp, with a ramp at each end.

        The lower ramp holds the rotor above its minimum speed, where the tower would meet 3P.
        The upper one reaches rated torque at rated speed.
        """
        ratings, tables = self.ratings, self.rotor.tables
        wind = tables.radius / tables.best_ratio(self.fine_pitch)
        k = float(tables.torque(wind, 1.0, self.fine_pitch)) / self.drivetrain.torque_gain
        last = min(0.97 * ratings.speed, np.sqrt(0.95 * self.rated_torque / k))
        ramp = 1.1 if any(self.light_wind_pitch[1]) else 1.3  # such a rotor loses much power to any further speed
        speeds = np.linspace(min(ramp * ratings.min_speed + 1e-3, (ratings.min_speed + last) / 2), last, 40)
        return [ratings.min_speed, *speeds, ratings.speed], [0.0, *(k * speeds**2), self.rated_torque]

    def torque_at(self, rotor_speed: float) -> float:
        """The generator torque below rated wind, in N·m, at a rotor speed in rad/s. It is rated from rated speed on.

        Examples:
            >>> turbine = Turbine()
            >>> round(turbine.torque_at(turbine.ratings.speed))
            43094
        """
        return float(np.interp(rotor_speed, *self.torque_curve))

    @cached_property
    def rated_wind_speed(self) -> float:
        def surplus(wind: float) -> float:
            return self._surplus(wind, self.ratings.speed, self.fine_pitch)

        winds = np.arange(3, 30, 0.5)
        enough = [wind for wind in winds[1:] if surplus(wind) > 0 >= surplus(wind - 0.5)]
        if not enough:
            raise WindloopError(
                f"{self.ratings_file}: the rotor of {self.deck.path} never reaches rated_power. Check it."
            )
        return float(brentq(surplus, enough[0] - 0.5, enough[0]))

    def operating_point(self, wind_speed: float) -> OperatingPoint:
        """The steady state in a wind in m/s: on the torque curve below rated, and at rated speed and power above."""
        speed, pitch = self.ratings.speed, self.fine_pitch
        if wind_speed > self.rated_wind_speed:
            # In a high wind the blade stalls at fine pitch, so search down from feather.
            angles = self.rotor.tables.pitch
            driving = np.flatnonzero(self.rotor.tables.torque(wind_speed, speed, angles) > self._load(speed))
            pitch = max(pitch, float(angles[driving[-1]])) if len(driving) else pitch
            if self._surplus(wind_speed, speed, pitch) > 0 > self._surplus(wind_speed, speed, angles[-1]):
                pitch = brentq(lambda angle: self._surplus(wind_speed, speed, angle), pitch, angles[-1])
        else:
            speeds = np.linspace(speed, max(self.ratings.min_speed, 0.05 * speed), 60)
            wind = max(wind_speed, 0.1)
            first = next((i for i, s in enumerate(speeds) if self._surplus(wind, s, pitch) > 0), None)
            if first is None:
                speed = speeds[-1]
            elif first > 0:
                speed = brentq(lambda s: self._surplus(wind, s, pitch), speeds[first], speeds[first - 1])
        return OperatingPoint(wind_speed, float(speed), float(pitch), self._load(speed) / self.drivetrain.torque_gain)

    def _load(self, speed: float) -> float:
        return self.torque_at(speed) * self.drivetrain.torque_gain

    def _surplus(self, wind: float, speed: float, pitch: float) -> float:
        return float(self.rotor.tables.torque(wind, speed, pitch)) - self._load(speed)
