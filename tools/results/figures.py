"""The figures by which controllers are compared. Each is declared once, here."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from windloop.controllers.models.arrays import Array
from windloop.tools.loads.metrics import pitch_travel, share_at_rate_limit
from windloop.tools.loads.offshore import Support
from windloop.tools.loads.rainflow import pool_loads, rainflow

from . import signals as s
from .signals import Run, Signal

Statistic = Callable[[Array, Run], float]


def mean(values: Array, run: Run) -> float:
    return values.mean()


def std(values: Array, run: Run) -> float:
    return values.std()


def largest(values: Array, run: Run) -> float:
    return values.max()


def least(values: Array, run: Run) -> float:
    return values.min()


def peak(values: Array, run: Run) -> float:
    """The largest either way. Even a rotor may turn backward, when it idles."""
    return abs(values).max()


def travel(pitch: Array, run: Run) -> float:
    return pitch_travel(run.output.time, pitch)


def at_rate_limit(pitch: Array, run: Run) -> float:
    limit = run.rate_limit_deg
    return 100 * share_at_rate_limit(run.output.time, pitch, limit) if limit < math.inf else math.nan


@dataclass(frozen=True)
class DEL:
    """The damage-equivalent load at 1 Hz, for the S-N slope ``m``."""

    m: float

    def __call__(self, values: Array, run: Run) -> float:
        return rainflow(values).equivalent_load(self.m, run.output.duration)


@dataclass(frozen=True)
class Metric:
    """A ``statistic`` of a ``signal``. ``key`` is its column in the results."""

    key: str
    label: str
    unit: str
    signal: Signal = field(repr=False)
    statistic: Statistic = field(repr=False)
    _: KW_ONLY
    m: float | None = field(init=False)
    """The slope of a DEL, which pools in damage."""
    pooling: Literal["mean", "max", "min"] = "mean"
    """Over seeds, winds, rotors and blades."""
    headline: bool = field(default=False, repr=False)
    """Whether the terminal's table has it."""
    bar: bool = field(default=False, repr=False)
    """Whether the report's chart against the baseline has it."""
    worst: bool = field(default=False, repr=False)
    """Of several blades or mooring lines, take the worst and do not pool them."""
    despite_trip: bool = field(default=False, repr=False)
    """Whether a run that tripped still counts. It always does for a largest or least value."""
    scope: Literal["rotor", "tower", "turbine"] = field(default="rotor", repr=False)
    """Of several rotors, a rotor's figure is pooled over them. So is a tower's, unless they share the tower."""
    each_rotor: bool = field(default=False, repr=False)
    """Whether each of several rotors also gets its own column."""
    rotor: int = field(default=0, repr=False)
    """The rotor's number, in such a column."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "m", self.statistic.m if isinstance(self.statistic, DEL) else None)

    @property
    def title(self) -> str:
        name = f"{self.label} DEL" if self.m else self.label
        return f"{name}, {self.unit}" if self.unit else name

    def of(self, run: Run) -> float:
        """NaN if the run lacks its channels."""
        values = [self.statistic(series, run) for series in self.signal.read(run)]
        if not values:
            return math.nan
        return float(max(values)) if self.worst or len(values) == 1 else self.pool(values)

    def pool(self, values: ArrayLike, weights: Array | None = None) -> float:
        """NaN if any value is: a failed run is never averaged away."""
        numbers = np.asarray(values, float)
        if self.m:
            return pool_loads(numbers, self.m, weights)
        if self.pooling == "mean":
            return float(np.average(numbers, weights=weights))
        return float(numbers.max() if self.pooling == "max" else numbers.min())


# Every run has these.
METRICS = (
    BLADE := Metric("blade_del_knm", "Blade", "kN·m", s.FLAP, DEL(10), headline=True, bar=True, each_rotor=True),
    TOWER_FA := Metric(
        "tower_fa_del_knm", "Tower FA", "kN·m", s.TOWER_FA, DEL(4), headline=True, bar=True, scope="tower"
    ),
    Metric("tower_72_del_knm", "Tower 72 %", "kN·m", s.TOWER_72, DEL(4), headline=True),
    TOWER_SS := Metric(
        "tower_ss_del_knm", "Tower SS", "kN·m", s.TOWER_SS, DEL(4), headline=True, bar=True, scope="tower"
    ),
    SHAFT := Metric("shaft_del_knm", "Shaft", "kN·m", s.SHAFT, DEL(4), headline=True, bar=True, each_rotor=True),
    POWER := Metric(
        "power_kw",
        "Power",
        "kW",
        s.POWER,
        mean,
        headline=True,
        bar=True,
        despite_trip=True,
        scope="turbine",
        each_rotor=True,
    ),
    Metric("power_std_kw", "Power σ", "kW", s.POWER, std, headline=True, bar=True, scope="turbine"),
    Metric("speed_std_rpm", "Speed σ", "rpm", s.SPEED, std, headline=True, bar=True, each_rotor=True),
    TOP_SPEED := Metric("max_speed_rpm", "Top speed", "rpm", s.SPEED, peak, pooling="max", headline=True),
    TRAVEL := Metric("pitch_travel_deg_s", "Travel", "deg/s", s.PITCH, travel, headline=True, each_rotor=True),
    Metric("at_rate_limit_pct", "At rate limit", "%", s.PITCH, at_rate_limit),
    Metric("tower_ss_std_m", "Tower SS σ", "m", s.TOWER_TOP_SS, std),
    Metric("max_blade_knm", "Peak blade", "kN·m", s.FLAP, peak, pooling="max"),
    Metric("max_tower_fa_knm", "Peak tower FA", "kN·m", s.TOWER_FA, peak, pooling="max", scope="tower"),
    MEAN_SPEED := Metric("mean_speed_rpm", "Mean speed", "rpm", s.SPEED, mean, despite_trip=True),
)
BY_KEY = {metric.key: metric for metric in METRICS}
_SEVERAL_ROTORS = (
    Metric("base_torsion_del_knm", "Base torsion", "kN·m", s.BASE_TORSION, DEL(4), bar=True, scope="turbine"),
)
_PLATFORM = (
    Metric("tilt_mean_deg", "Mean tilt", "deg", s.TILT, mean),
    TILT := Metric("tilt_std_deg", "Tilt σ", "deg", s.TILT, std, bar=True),
    Metric("max_tilt_deg", "Top tilt", "deg", s.TILT, peak, pooling="max"),
    Metric("surge_mean_m", "Mean surge", "m", s.SURGE, mean),
    Metric("surge_std_m", "Surge σ", "m", s.SURGE, std),
    Metric("max_surge_m", "Top surge", "m", s.SURGE, peak, pooling="max"),
)
_AT_SEA = (
    Metric("nacelle_acc_std_m_s2", "Nacelle acceleration σ", "m/s²", s.NACELLE, std),
    Metric("max_nacelle_acc_m_s2", "Top nacelle acceleration", "m/s²", s.NACELLE, peak, pooling="max"),
)
_MOORING = (
    Metric("fairlead_del_kn", "Fairlead", "kN", s.FAIRLEADS, DEL(3), worst=True, bar=True),
    Metric("max_fairlead_kn", "Peak fairlead", "kN", s.FAIRLEADS, largest, pooling="max"),
)
_PILE = (
    Metric("mudline_del_knm", "Mudline", "kN·m", s.MUDLINE, DEL(4), bar=True),
    Metric("max_mudline_knm", "Peak mudline", "kN·m", s.MUDLINE, peak, pooling="max"),
)
_OFFSHORE = {
    metric.key: replace(metric, scope="turbine", headline=True) for metric in (*_PLATFORM, *_AT_SEA, *_MOORING, *_PILE)
}


def offshore_keys(support: Support | None) -> list[str]:
    """Of the figures that this support has."""
    if not support:
        return []
    groups = (_PLATFORM, support.floats), (_AT_SEA, True), (_MOORING, support.fairleads), (_PILE, support.piled)
    return [metric.key for group, applies in groups if applies for metric in group]


def channel_metrics(name: str, m: float, unit: str = "") -> list[Metric]:
    """Those of a channel that the user adds, in its own unit."""
    channel = s.Channel(name)
    return [
        Metric(f"{name}_del_m{m:g}", f"{name} (m = {m:g})", unit, channel, DEL(m), headline=True),
        Metric(f"{name}_mean", f"{name} mean", unit, channel, mean, headline=True),
        Metric(f"{name}_max", f"{name} max", unit, channel, largest, pooling="max", headline=True),
        Metric(f"{name}_min", f"{name} min", unit, channel, least, pooling="min", headline=True),
    ]


def study_metrics(
    rotors: int = 1,
    offshore: Iterable[str] = (),
    slopes: Iterable[tuple[str, float]] = (),
    units: Mapping[str, str] | None = None,
) -> dict[str, Metric]:
    """A study's figures, by key. ``slopes`` and ``units`` are those of the user's own channels."""
    metrics = list(METRICS)
    if rotors > 1:
        metrics += [replace(metric, headline=True) for metric in _SEVERAL_ROTORS]
        metrics += [_of_rotor(metric, k + 1) for metric in METRICS if metric.each_rotor for k in range(rotors)]
    metrics += [_OFFSHORE[key] for key in offshore]
    for name, m in slopes:
        metrics += channel_metrics(name, m, (units or {}).get(name, ""))
    return {metric.key: metric for metric in metrics}


def _of_rotor(metric: Metric, number: int) -> Metric:
    key, label = f"r{number}_{metric.key}", f"Rotor {number}: {metric.label.lower()}"
    return replace(metric, key=key, label=label, rotor=number, headline=True, bar=False, despite_trip=False)
