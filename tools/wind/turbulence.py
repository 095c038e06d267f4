"""IEC 61400-1 (edition 3) Kaimal turbulence, from TurbSim when it is installed and from NumPy when not."""

import math
import tempfile
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Literal

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import write_atomic
from windloop.bridge.settings import Positive
from windloop.controllers.systems.arrays import Array
from windloop.tools.memory import enough_memory
from windloop.tools.process import run_program

from .files import write_bts

POINTS, STEP = 15, 0.1
PERIOD = 600.0
"""Seconds. A field of a shorter period lacks the slow gusts, so a short run gets a part of one this long."""
_BYTES_A_NODE = 64, 24  # at the least, in NumPy and in TurbSim
REFERENCE_INTENSITY = {"A": 0.16, "B": 0.14, "C": 0.12}
REFERENCE_SPEED = {"I": 50.0, "II": 42.5, "III": 37.5}
_STORM_INTENSITY, _STORM_SHEAR = 0.11, 0.11  # of the extreme wind model, in every class
_STEEPEST = 9.81 / math.tau / 7  # m/s²; a wave breaks at a seventh of its length
Sea = tuple[tuple[float, ...], ...]
"""Rows of wind speed, significant wave height, peak period and perhaps direction, to interpolate between."""


SEA_KEYS = {"normal": "sea", "severe": "severe_sea", "1-year": "sea_1_year", "50-year": "sea_50_year"}
"""The site's key for each sea state."""
_FASTEST = 100.0  # m/s


def check_sea(sea: Sea, where: str = "", key: str = "sea") -> None:
    if {len(row) for row in sea} not in (set(), {3}, {4}) or any(low[0] >= high[0] for low, high in pairwise(sea)):
        raise WindloopError(
            f"{where}give '{key}' as rows of [wind speed, Hs, Tp], with the wind speeds rising. "
            "For the waves' direction, add it to every row."
        )
    for row in sea:
        if not (all(map(math.isfinite, row)) and row[0] >= 0 and min(row[1:3]) > 0):
            raise WindloopError(
                f"{where}'{key}' has the row {list(row)}. Give a wind speed of 0 or more, and Hs and Tp above 0."
            )
        if row[1] > _STEEPEST * row[2] ** 2:
            raise WindloopError(f"{where}'{key}' has {list(row[1:3])}, whose waves would break. Give Hs before Tp.")


@dataclass(frozen=True)
class Site:
    """The IEC turbine class, the turbulence category and the power-law shear.

    Lifetime figures use the class's Rayleigh distribution, unless a Weibull mean in m/s is given.

    For a deck with waves, ``sea`` has rows of wind speed in m/s, Hs in m, Tp in s and, if wanted, the direction that
    the waves go to, in degrees. ``severe_sea`` is such a table for DLC 1.6. ``sea_1_year`` and ``sea_50_year`` are
    the Hs and Tp of the parked cases. ``grid_width`` is the turbulent field's width and height in m.

    Examples:
        >>> site = Site(wind_class="II", turbulence="A", shear=0.14)
    """

    wind_class: Literal["I", "II", "III"] = "I"
    turbulence: Literal["A", "B", "C"] = "B"
    shear: float = 0.2
    weibull_mean: Positive | None = None
    weibull_shape: Positive = 2.0
    sea: Sea = field(default=(), repr=False)  # a wind file's name comes from the repr
    grid_width: Positive | None = field(default=None, repr=False)
    severe_sea: Sea = field(default=(), repr=False)
    sea_1_year: tuple[Positive, Positive] | None = field(default=None, repr=False)
    sea_50_year: tuple[Positive, Positive] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for state, key in SEA_KEYS.items():
            check_sea(self.sea_of(state), key=key)
        for key in "shear", "weibull_mean", "weibull_shape":  # so that 0 names the same wind file as a study file's 0.0
            if isinstance(value := getattr(self, key), Real):
                object.__setattr__(self, key, float(value))

    @property
    def annual_mean(self) -> float:
        return 0.2 * REFERENCE_SPEED[self.wind_class]

    def sea_of(self, state: str) -> Sea:
        """As a table. An extreme sea is the same in every wind."""
        given = getattr(self, SEA_KEYS[state]) or ()
        return ((0.0, *given), (_FASTEST, *given)) if given and state.endswith("year") else given

    def of_class(self, name: str) -> "Site":
        """With the classes of wind and turbulence in a name such as IIIA."""
        wind, turbulence = name.strip().upper()[:-1], name.strip().upper()[-1:]
        if wind not in REFERENCE_SPEED or turbulence not in REFERENCE_INTENSITY:
            raise WindloopError(f"unknown IEC class '{name}'. Write I, II or III and then A, B or C, as in IIIA.")
        return replace(self, wind_class=wind, turbulence=turbulence)  # type: ignore[arg-type]

    def sigma(self, speed: float, *, extreme: bool = False) -> float:
        """The wind's standard deviation in the normal or the extreme turbulence model."""
        intensity = REFERENCE_INTENSITY[self.turbulence]
        if extreme:
            return 2 * intensity * (0.072 * (self.annual_mean / 2 + 3) * (speed / 2 - 4) + 10)
        return intensity * (0.75 * speed + 5.6)


def length_scale(hub_height: float) -> float:
    """IEC's Λ₁."""
    return 0.7 * min(hub_height, 60)


def kaimal_spectrum(frequency: Array, sigma: float, time_scale: float) -> Array:
    """One-sided, per Hz. ``time_scale`` is the component's integral length over the mean speed."""
    return 4 * sigma**2 * time_scale / (1 + 6 * frequency * time_scale) ** (5 / 3)


def coherence_decay(frequency: float, speed: float, scale: float) -> float:
    """The downwind component's coherence is exp(−decay · distance). ``scale`` is Λ₁."""
    return 12 * math.hypot(frequency / speed, 0.12 / (8.1 * scale))


@dataclass(frozen=True)
class Turbulence:
    """One field on a square grid about the hub or, at the same spacing, on one grid over several ``hubs``."""

    speed: float
    seed: int
    duration: float
    hub_height: float
    radius: float
    site: Site = Site()
    extreme: bool = False
    reach: float = 0.0
    """How far from the tower, along the wind, anything but a rotor that faces the wind needs the field."""
    hubs: tuple[tuple[float, float], ...] = ()
    """Each rotor's y and z, if there are several. ``speed`` is still that at ``hub_height``."""
    fine: bool = False
    """For a load case: whether a cell's diagonal must be at most 25 % of Λ₁ and 15 % of the rotor."""
    storm: bool = False
    """The extreme wind model, which has its own intensity and shear."""

    @property
    def shear(self) -> float:
        return _STORM_SHEAR if self.storm else self.site.shear

    @property
    def sigma(self) -> float:
        return _STORM_INTENSITY * self.speed if self.storm else self.site.sigma(self.speed, extreme=self.extreme)

    @property
    def width(self) -> float:
        return self.site.grid_width or min(math.ceil(2.3 * self.radius), math.floor(2 * self.hub_height - 2))

    @property
    def side(self) -> int:
        """The points along a side of one rotor's grid. The number is odd, so that the hub is a point."""
        diagonal = min(0.25 * length_scale(self.hub_height), 0.15 * 2 * self.radius)
        return max(POINTS, 2 * math.ceil(self.width * math.sqrt(2) / diagonal / 2) + 1) if self.fine else POINTS

    @property
    def period(self) -> float:
        return max(self.duration + self.margin, PERIOD)

    @property
    def grid(self) -> tuple[Array, Array]:
        """y and z. InflowWind centres every field on y = 0."""
        half, spacing = self.width / 2, self.width / (self.side - 1)
        if not self.hubs:
            return (y := np.linspace(-half, half, self.side)), self.hub_height + y
        across, heights = np.transpose(self.hubs)
        ends = (-abs(across).max() - half, abs(across).max() + half), (max(min(heights) - half, 1), max(heights) + half)
        y, z = (np.linspace(low, high, round((high - low) / spacing) + 1) for low, high in ends)
        return y, z

    @property
    def random_seed(self) -> int:
        """Differs between wind speeds too, so that they do not share their gusts."""
        return round(1000 * self.speed) + self.seed

    @property
    def margin(self) -> float:
        """Seconds of further wind. A plain TurbSim field ends half its width either side of the run."""
        return math.ceil(2 * self.reach / self.speed) if self.reach > 0.49 * self.width else 0

    @property
    def size(self) -> float:
        """The file's size, in bytes."""
        seconds = self.period if self.margin else self.duration + self.width / self.speed
        return 6 * (math.prod(map(len, self.grid)) + 2) * seconds / STEP

    def write(self, path: Path, turbsim: str | None) -> None:
        nodes = math.prod(map(len, self.grid)) * self.period / STEP
        with enough_memory(f"a time of {self.duration:g} s in turbulence", nodes * _BYTES_A_NODE[bool(turbsim)]):
            if turbsim:
                self._run_turbsim(path, turbsim)
                return
            y, z, velocity = self.kaimal_field()
            # Below the grid only the tower feels the wind: carry the lowest fluctuation down the profile.
            heights = np.arange(z[0], 0, z[0] - z[1])
            tower = velocity[:, :, len(y) // 2, :1] * (heights / z[0]) ** self.shear
            write_bts(path, STEP, y, z, velocity, tower, (self.hub_height, self.speed))

    def kaimal_field(self) -> tuple[Array, Array, Array]:
        """Veers's method. Returns y, z and a field indexed [component, time, y, z], whose end comes before its start.

        As in the standard, only the downwind component is coherent between points.
        """
        steps = 2 * math.ceil(self.period / STEP / 2)
        frequency = np.fft.rfftfreq(steps, STEP)[1:]
        y, z = self.grid
        points = (y[:, None] + 1j * z).ravel()
        distance = abs(points[:, None] - points)
        scale, sigma = length_scale(self.hub_height), self.sigma

        random = np.random.default_rng(self.random_seed)
        phases = np.exp(2j * math.pi * random.random((3, len(frequency), len(points))))
        for i, f in enumerate(frequency):
            decay = coherence_decay(f, self.speed, scale)
            if decay * (y[1] - y[0]) > 7:  # neighbours are under 0.1 % coherent from here up
                break
            factor = np.linalg.cholesky(np.exp(-decay * distance))
            phases[0, i] = factor @ phases[0, i].real + 1j * (factor @ phases[0, i].imag)
        kept = np.arange(steps)
        if self.period > self.duration + self.margin:  # only what passes the turbine, or lies about it at either end
            beyond = max(self.reach, self.width / 2) / self.speed + 1
            kept = kept[(kept * STEP < self.duration + beyond) | (kept * STEP > self.period - beyond)]
        velocity = np.empty((3, len(kept), len(y), len(z)))
        for k, (share, length) in enumerate([(1.0, 8.1), (0.8, 2.7), (0.5, 0.66)]):
            spectrum = kaimal_spectrum(frequency, share * sigma, length * scale / self.speed)
            amplitude = steps * np.sqrt(spectrum * frequency[0] / 2)
            harmonics = np.vstack([np.zeros(len(points)), amplitude[:, None] * phases[k]])
            velocity[k] = np.fft.irfft(harmonics, steps, axis=0)[kept].reshape(-1, len(y), len(z))
        velocity[0] += self.speed * (z / self.hub_height) ** self.shear
        return y, z, velocity

    def turbsim_input(self) -> str:
        """TurbSim reads by position, so the order and the two lines before each group matter."""
        site, off, hub = self.site, "False", round(self.hub_height, 2)
        model = f"{list(REFERENCE_SPEED).index(site.wind_class) + 1}ETM" if self.extreme else "NTM"
        # TurbSim's own EWM types ignore URef, and take the speed of a class. A fixed intensity gives the same field.
        intensity = round(100 * _STORM_INTENSITY) if self.storm else site.turbulence
        usable = "ALL" if self.margin else self.duration  # a periodic field has no end to run into

        def defaults(keys: str) -> dict[str, object]:
            return dict.fromkeys(keys.split(), "default")

        groups: list[dict[str, object]] = [
            {"Echo": off, "RandSeed1": self.random_seed, "RandSeed2": "RANLUX"}
            | {"WrBHHTP": off, "WrFHHTP": off, "WrADHH": off, "WrADFF": "True", "WrBLFF": off}
            | {"WrADTWR": "True", "WrHAWCFF": off, "WrFMTFF": off, "WrACT": off, "ScaleIEC": 0},
            {"NumGrid_Z": self.side, "NumGrid_Y": self.side, "TimeStep": STEP}
            | {"AnalysisTime": self.period, "UsableTime": usable, "HubHt": hub}
            | {"GridHeight": self.width, "GridWidth": self.width, "VFlowAng": 0, "HFlowAng": 0},
            {"TurbModel": "IECKAI", "UserFile": "unused", "IECstandard": "1-Ed3"}
            | {"IECturbc": intensity, "IEC_WindType": model, "ETMc": "default"}
            | {"WindProfileType": "PL", "ProfileFile": "unused", "RefHt": hub, "URef": self.speed}
            | {"ZJetMax": "default", "PLExp": self.shear, "Z0": "default"},
            {"Latitude": "default", "RICH_NO": 0.05} | defaults("UStar ZI PC_UW PC_UV PC_VW"),
            defaults("SCMod1 SCMod2 SCMod3 InCDec1 InCDec2 InCDec3 CohExp"),
            {"CTEventPath": "unused", "CTEventFile": "Random", "Randomize": "True", "DistScl": 1}
            | {"CTLy": 0.5, "CTLz": 0.5, "CTStartTime": 30},
        ]
        lines = ["TurbSim v2 input, written by windloop"]
        for group in groups:
            lines += ["", "-------", *(f"{value!s:<12} {key}" for key, value in group.items())]
        return "\n".join(lines) + "\n"

    def _run_turbsim(self, path: Path, turbsim: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".turbsim-") as name:
            folder, text = Path(name), self.turbsim_input()
            (folder / "wind.inp").write_text(text)
            code, lines = run_program([turbsim, "wind.inp"], folder)
            write_atomic(path.with_suffix(".inp"), text)
            if code or not (folder / "wind.bts").is_file():
                raise WindloopError(f"TurbSim failed on {path.with_suffix('.inp')}:\n" + "\n".join(lines[-8:]))
            (folder / "wind.bts").replace(path)
