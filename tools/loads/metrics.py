"""Pitch activity, and the counts and timings of a controller's log."""

from pathlib import Path

import numpy as np
import pandas as pd

from windloop.controllers.systems.arrays import Array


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
