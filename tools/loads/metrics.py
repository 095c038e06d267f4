"""The figures by which controllers are compared, and how each is pooled over runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windloop.controllers.models.arrays import Array

from .output import Output
from .rainflow import pool_loads, rainflow
from .units import factor

GAUGE_HEIGHT = 0.725


@dataclass(frozen=True)
class Metric:
    """``key`` is the column in results. A fatigue load has a slope ``m`` and is pooled in damage."""

    key: str
    label: str
    unit: str
    m: float | None = None
    pooling: Literal["mean", "max", "min"] = "mean"

    @property
    def title(self) -> str:
        return f"{self.label}{' DEL' * bool(self.m)}, {self.unit}".removesuffix(", ")

    def pool(self, values: ArrayLike, weights: Array | None = None) -> float:
        """NaN if any value is: a failed run is never averaged away."""
        numbers = np.asarray(values, float)
        if self.m:
            return pool_loads(numbers, self.m, weights)
        if self.pooling == "mean":
            return float(np.average(numbers, weights=weights))
        return float(numbers.max() if self.pooling == "max" else numbers.min())


METRICS = (
    Metric("blade_del_knm", "Blade", "kN·m", m=10),
    Metric("tower_fa_del_knm", "Tower FA", "kN·m", m=4),
    Metric("tower_72_del_knm", "Tower 72 %", "kN·m", m=4),
    Metric("tower_ss_del_knm", "Tower SS", "kN·m", m=4),
    Metric("shaft_del_knm", "Shaft", "kN·m", m=4),
    Metric("power_kw", "Power", "kW"),
    Metric("power_std_kw", "Power σ", "kW"),
    Metric("speed_std_rpm", "Speed σ", "rpm"),
    Metric("max_speed_rpm", "Top speed", "rpm", pooling="max"),
    Metric("pitch_travel_deg_s", "Travel", "deg/s"),
    Metric("at_rate_limit_pct", "At rate limit", "%"),
    Metric("tower_ss_std_m", "Tower SS σ", "m"),
    Metric("max_blade_knm", "Peak blade", "kN·m", pooling="max"),
    Metric("max_tower_fa_knm", "Peak tower FA", "kN·m", pooling="max"),
    Metric("mean_speed_rpm", "Mean speed", "rpm"),
)
BY_KEY = {metric.key: metric for metric in METRICS}
ELASTODYN_CHANNELS = ("RotSpeed", "RotTorq", "TwrBsMxt", "TwrBsMyt", "TTDspFA", "TTDspSS")
BLADE_CHANNELS = ("BldPitch", "RootMyb")


def pitch_travel(time: Array, pitch: Array) -> float:
    """The mean absolute pitch rate, in the unit of ``pitch`` per second. ``time`` is in seconds.

    Examples:
        >>> pitch_travel(np.array([0.0, 1.0, 2.0]), np.array([0.0, 3.0, 2.0]))
        2.0
    """
    return float(abs(np.diff(pitch)).sum() / (time[-1] - time[0]))


def share_at_rate_limit(time: Array, pitch: Array, limit: float) -> float:
    """The fraction of the time with a pitch rate above 95 % of ``limit``, in the unit of ``pitch`` per second.

    The threshold is 95 % because an actuator's lag keeps the rate just below its limit.

    Examples:
        >>> share_at_rate_limit(np.array([0.0, 1.0, 2.0]), np.array([0.0, 8.0, 9.0]), 8.0)
        0.5
    """
    step = np.diff(time)
    return float(step[abs(np.diff(pitch)) >= 0.95 * limit * step].sum() / step.sum())


def run_metrics(output: Output, gauge: int | None, rate_limit_deg: float) -> dict[str, float]:
    """Every metric of one run. DELs are at 1 Hz. ``gauge`` is the tower gauge at 72 % of the height.

    Fore-aft is the output's x axis, so give a turned wind's output to ``along_wind`` first.
    """

    def present(*names: str) -> list[Array]:
        """In kN·m. A deck that lacks a channel has no such figure."""
        return [output[name] * (factor(output.unit(name), "kN-m") or 1.0) for name in names if name in output]

    def peak(loads: list[Array]) -> float:
        return max((abs(values).max() for values in loads), default=np.nan)

    # BeamDyn blades report their root moments under another name.
    blades = present("B1RootMyr", "B2RootMyr", "B3RootMyr") or present("RootMyb1", "RootMyb2", "RootMyb3")
    fatigue = {
        "blade_del_knm": blades,
        "tower_fa_del_knm": present("TwrBsMyt"),
        "tower_72_del_knm": present(f"TwHt{gauge}MLyt"),
        "tower_ss_del_knm": present("TwrBsMxt"),
        "shaft_del_knm": present("RotTorq"),
    }
    figures = {}
    for key, loads in fatigue.items():
        m = BY_KEY[key].m or 0
        each = [rainflow(values).equivalent_load(m, output.duration) for values in loads]
        figures[key] = pool_loads(each, m) if each else np.nan
    power, speed, pitch = output["GenPwr"], output["RotSpeed"], output["BldPitch1"]
    at_limit = share_at_rate_limit(output.time, pitch, rate_limit_deg) if rate_limit_deg < np.inf else np.nan
    figures |= {
        "power_kw": power.mean(),
        "power_std_kw": power.std(),
        "mean_speed_rpm": speed.mean(),
        "speed_std_rpm": speed.std(),
        "max_speed_rpm": abs(speed).max(),  # an idling rotor may turn backward
        "pitch_travel_deg_s": pitch_travel(output.time, pitch),
        "at_rate_limit_pct": 100 * at_limit,
        "tower_ss_std_m": output["TTDspSS"].std(),
        "max_blade_knm": peak(blades),
        "max_tower_fa_knm": peak(fatigue["tower_fa_del_knm"]),
    }
    return {key: float(value) for key, value in figures.items()}


def channel_metrics(name: str, m: float, unit: str = "") -> list[Metric]:
    """Those of a channel that the user adds, in its own unit."""
    return [
        Metric(f"{name}_del_m{m:g}", f"{name} (m = {m:g})", unit, m),
        Metric(f"{name}_mean", f"{name} mean", unit),
        Metric(f"{name}_max", f"{name} max", unit, pooling="max"),
        Metric(f"{name}_min", f"{name} min", unit, pooling="min"),
    ]


def channel_figures(output: Output, name: str, m: float) -> dict[str, float | str]:
    values = output[name]
    found = rainflow(values).equivalent_load(m, output.duration), values.mean(), values.max(), values.min()
    figures = {metric.key: float(value) for metric, value in zip(channel_metrics(name, m), found, strict=True)}
    return {**figures, f"{name}_unit": output.unit(name)}


def log_metrics(path: Path, *more: Path) -> dict[str, float]:
    """Counts and timings from a controller's log, or from those of several together, over the whole run."""
    read = ("time", "limited", "update_time", "fallback", "event")
    log = pd.concat(pd.read_csv(each, usecols=read.__contains__, dtype={"event": str}) for each in (path, *more))
    return {
        "updates": len(log),
        "limited": int(log["limited"].sum()),
        "fallbacks": int(log["fallback"].fillna(0).astype(bool).sum()) if "fallback" in log else 0,
        "events": int(log["event"].notna().sum()) if "event" in log else 0,
        "period_ms": 1e3 * float(log["time"].diff().median()),
        "update_median_ms": 1e3 * float(log["update_time"].median()),
        "update_p99_ms": 1e3 * float(log["update_time"].quantile(0.99)),
    }
