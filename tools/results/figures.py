"""The figures by which controllers are compared. Each is declared once, here."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from windloop.controllers.systems.arrays import Array
from windloop.tools.loads.gauges import Gauge
from windloop.tools.loads.offshore import Support
from windloop.tools.loads.pitch_bearing import BEARING_KEY, DUTY_KEY, LIFE_EXPONENT
from windloop.tools.loads.rainflow import pool_loads, rainflow
from windloop.tools.loads.rose import HALF_TURN, toward

from . import signals as s


@dataclass(frozen=True)
class Metric:
    """A ``statistic`` of a ``signal``. ``key`` is its column in the results."""

    key: str
    label: str
    unit: str
    signal: s.Signal = field(compare=False)
    statistic: Callable[[Any], Any] | None = None
    """None for the damage-equivalent load (DEL) at 1 Hz."""
    _: KW_ONLY
    m: float | None = None
    """The S-N slope of a fatigue load, which pools in damage and has a lifetime value."""
    pooling: Literal["mean", "max", "min"] = "mean"
    """Over seeds, winds, rotors and blades."""
    directions: tuple[float, ...] = ()
    """Of a load rose, in degrees. Its signal is complex, x + iy. Each direction is pooled, and then the worst taken."""
    headline: bool = False
    """Whether the terminal's table has it."""
    bar: bool = False
    """Whether the report's chart against the baseline has it."""
    worst: bool = False
    """Of a run's blades or mooring lines, take the worst and do not pool them."""
    despite_trip: bool = False
    """Whether a run that tripped still counts. It always does for a largest or least value."""
    scope: Literal["rotor", "tower", "turbine"] = "rotor"
    """Of several rotors, a rotor's figure is pooled over them. So is a tower's, unless they share the tower."""
    each_rotor: bool = False
    """Whether each of several rotors also gets its own column."""
    rotor: int = 0
    """The rotor's number, in such a column."""

    def __repr__(self) -> str:
        """A run's digest holds this, so stored runs are done again when it changes."""
        shown = (f"{name}={getattr(self, name)!r}" for name in ("key", "label", "unit", "m", "pooling"))
        return f"Metric({', '.join(shown)})"

    @property
    def title(self) -> str:
        name = self.label if self.statistic else f"{self.label} DEL"
        return f"{name}, {self.unit}" if self.unit else name

    @property
    def rose(self) -> dict[str, float]:
        """Each direction, under the column that holds its value."""
        return {f"{self.key}_{direction:g}deg": direction for direction in self.directions}

    def of(self, run: s.Run, direction_deg: float = 0.0) -> float:
        """NaN if the run lacks its channels."""
        series: list[Any] = self.signal.read(run)
        if self.directions:
            series = [toward(each.real, each.imag, direction_deg) for each in series]
        statistic = self.statistic or (lambda each: rainflow(each).equivalent_load(self.m or 0, run.output.duration))
        values = [float(statistic(each)) for each in series] or [math.nan]
        return max(values) if self.worst or len(values) == 1 else self.pool(values)

    def values(self, runs: Any, weights: Array | None = None) -> Array:
        """Each run's, from a table by column. Of a rose, they are those in the direction that is worst once pooled."""
        own = np.asarray(runs[self.key], float)
        if not self.directions or np.isnan(own).any():
            return own
        return max((np.asarray(runs[key], float) for key in self.rose), key=lambda each: self.pool(each, weights))

    def pool(self, values: ArrayLike, weights: Array | None = None) -> float:
        """NaN if any value is: a failed run is never averaged away."""
        numbers = np.asarray(values, float)
        if self.m:
            return pool_loads(numbers, self.m, weights)
        if self.pooling == "mean":
            return float(np.average(numbers, weights=weights))
        return float(numbers.max() if self.pooling == "max" else numbers.min())


def peak(values: Array) -> float:
    """The largest either way. Even a rotor may turn backward, when it idles."""
    return abs(values).max()


_main = partial(Metric, headline=True, bar=True)
_rose = partial(Metric, headline=True, directions=HALF_TURN)
# Every run has these.
METRICS = (
    BLADE := _main("blade_del_knm", "Blade flap", "kN·m", s.FLAP, m=10, each_rotor=True),
    BLADE_EDGE := Metric("blade_edge_del_knm", "Blade edge", "kN·m", s.EDGE, m=10),
    BLADE_WORST := _rose("blade_worst_del_knm", "Blade worst-direction", "kN·m", s.BLADE_ROOT, m=10, bar=True),
    TOWER_FA := _main("tower_fa_del_knm", "Tower FA", "kN·m", s.TOWER_FA, m=4, scope="tower"),
    Metric("tower_72_del_knm", "Tower 72 %", "kN·m", s.TOWER_72, m=4, headline=True),
    TOWER_SS := _main("tower_ss_del_knm", "Tower SS", "kN·m", s.TOWER_SS, m=4, scope="tower"),
    TOWER_WORST := _rose("tower_worst_del_knm", "Tower worst-direction", "kN·m", s.TOWER_BASE, m=4, scope="tower"),
    SHAFT := _main("shaft_del_knm", "Shaft", "kN·m", s.SHAFT, m=4, each_rotor=True),
    POWER := _main("power_kw", "Power", "kW", s.POWER, np.mean, despite_trip=True, scope="turbine", each_rotor=True),
    _main("power_std_kw", "Power σ", "kW", s.POWER, np.std, scope="turbine"),
    _main("speed_std_rpm", "Speed σ", "rpm", s.SPEED, np.std, each_rotor=True),
    TOP_SPEED := Metric("max_speed_rpm", "Top speed", "rpm", s.SPEED, peak, pooling="max", headline=True),
    TRAVEL := Metric("pitch_travel_deg_s", "Travel", "deg/s", s.TRAVEL, float, headline=True, each_rotor=True),
    Metric(BEARING_KEY, "Pitch bearing", "kN·m", s.BEARING, float, m=LIFE_EXPONENT, headline=True),
    DUTY := Metric(DUTY_KEY, "Pitch duty cycle", "%", s.DUTY, float),
    Metric("at_rate_limit_pct", "At rate limit", "%", s.AT_RATE_LIMIT, float),
    Metric("tower_ss_std_m", "Tower SS σ", "m", s.TOWER_TOP_SS, np.std),
    Metric("max_blade_knm", "Peak blade flap", "kN·m", s.FLAP, peak, pooling="max"),
    Metric("max_tower_fa_knm", "Peak tower FA", "kN·m", s.TOWER_FA, peak, pooling="max", scope="tower"),
    MEAN_SPEED := Metric("mean_speed_rpm", "Mean speed", "rpm", s.SPEED, np.mean, despite_trip=True),
)
LIFETIME_MEANS = TRAVEL, DUTY
"""Besides the fatigue loads and the energy, these have a lifetime value: their mean over all time."""
BY_KEY = {metric.key: metric for metric in METRICS}
GAUGE_LINES = {
    "blade_flap": ("blade", "y", BLADE),
    "blade_edge": ("blade", "x", BLADE_EDGE),
    "tower_fa": ("tower", "y", TOWER_FA),
    "tower_ss": ("tower", "x", TOWER_SS),
}
"""What a study's gauges measure: each one's part, its axis of bending, and the same figure at the part's foot."""
_SEVERAL_ROTORS = (_main("base_torsion_del_knm", "Base torsion", "kN·m", s.BASE_TORSION, m=4, scope="turbine"),)
_PLATFORM = (
    Metric("tilt_mean_deg", "Mean tilt", "deg", s.TILT, np.mean),
    TILT := Metric("tilt_std_deg", "Tilt σ", "deg", s.TILT, np.std, bar=True),
    Metric("max_tilt_deg", "Top tilt", "deg", s.TILT, peak, pooling="max"),
    Metric("surge_mean_m", "Mean surge", "m", s.SURGE, np.mean),
    Metric("surge_std_m", "Surge σ", "m", s.SURGE, np.std),
    Metric("max_surge_m", "Top surge", "m", s.SURGE, peak, pooling="max"),
)
_AT_SEA = (
    Metric("nacelle_acc_std_m_s2", "Nacelle acceleration σ", "m/s²", s.NACELLE, np.std),
    Metric("max_nacelle_acc_m_s2", "Top nacelle acceleration", "m/s²", s.NACELLE, peak, pooling="max"),
)
_MOORING = (
    Metric("fairlead_del_kn", "Fairlead", "kN", s.FAIRLEADS, m=3, worst=True, bar=True),
    Metric("max_fairlead_kn", "Peak fairlead", "kN", s.FAIRLEADS, np.max, pooling="max"),
)
_PILE = (
    Metric("mudline_del_knm", "Mudline", "kN·m", s.MUDLINE, m=4, bar=True),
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
    channel = s.channel(name)
    return [
        Metric(f"{name}_del_m{m:g}", f"{name} (m = {m:g})", unit, channel, m=m, headline=True),
        Metric(f"{name}_mean", f"{name} mean", unit, channel, np.mean, headline=True),
        Metric(f"{name}_max", f"{name} max", unit, channel, np.max, pooling="max", headline=True),
        Metric(f"{name}_min", f"{name} min", unit, channel, np.min, pooling="min", headline=True),
    ]


def gauge_metrics(line: str, gauges: Iterable[Gauge]) -> dict[float, Metric]:
    """The DELs along one of ``GAUGE_LINES``, by their distance from its foot in m."""
    part, axis, foot = GAUGE_LINES[line]
    return {
        gauge.place: Metric(
            f"{line}_{gauge.place:g}m_del_knm",
            f"{foot.label} at {gauge.place:g} m",
            foot.unit,
            s.channel(gauge.channel(axis), "kN-m"),
            m=foot.m,
        )
        for gauge in gauges
        if gauge.part == part
    }


def study_metrics(
    rotors: int = 1,
    offshore: Iterable[str] = (),
    slopes: Iterable[tuple[str, float]] = (),
    units: Mapping[str, str] | None = None,
    gauges: Iterable[Gauge] = (),
) -> dict[str, Metric]:
    """A study's figures, by key. ``slopes`` and ``units`` are those of the user's own channels."""
    metrics = list(METRICS)
    if rotors > 1:
        metrics += _SEVERAL_ROTORS
        metrics += [_of_rotor(metric, k + 1) for metric in METRICS if metric.each_rotor for k in range(rotors)]
    metrics += [_OFFSHORE[key] for key in offshore]
    gauges = list(gauges)
    metrics += [metric for line in GAUGE_LINES for metric in gauge_metrics(line, gauges).values()]
    for name, m in slopes:
        metrics += channel_metrics(name, m, (units or {}).get(name, ""))
    return {metric.key: metric for metric in metrics}


def _of_rotor(metric: Metric, number: int) -> Metric:
    key, label = f"r{number}_{metric.key}", f"Rotor {number}: {metric.label.lower()}"
    return replace(metric, key=key, label=label, rotor=number, headline=True, bar=False, despite_trip=False)
