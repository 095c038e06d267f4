"""What an export is tried in: winds, faults and orders, fitted to the turbine and to the modes that are on."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from windloop.controllers.systems.arrays import RPM
from windloop.controllers.turbine import Turbine

_LONGEST = 600.0  # s of waiting for a lag or a delay, since a huge one means never
_NEVER = 1e5  # s, for the time of an order


@dataclass(frozen=True)
class Trial:
    """Times are in s from its beginning. ``winds`` are pairs of a time and a speed in m/s."""

    name: str
    winds: tuple[tuple[float, float], ...]
    veer: float = 0.0
    """The wind's turn, in rad/s."""
    orders: Mapping[float, tuple[Any, ...]] = field(default_factory=dict)
    faults: tuple[tuple[float, float, str, float], ...] = ()
    """From when until when a signal reads what."""
    grid_lost: tuple[float, float] = (0, 0)
    races_at: float = math.inf
    clock: float = 0.0
    """The host's time at its beginning."""


def trials(turbine: Turbine, settings: Mapping[str, Any] | None) -> list[Trial]:
    """``settings`` are those of an MPC, or None for a controller without a supervisor."""
    rated, low = turbine.rated_wind_speed, turbine.ratings.cut_in
    gust = (0, rated), (8, rated), (11, 0.8 * rated), (14, 1.7 * rated), (25, rated)
    found = [
        Trial("a gust and an overspeed", gust, races_at=22),
        Trial("from cut-in to rated, in a wind that turns", ((0, low + 1), (80, rated)), veer=0.01),
        _storm(turbine, settings or {}),
    ]
    if settings is None:
        return found
    found += [*_supervised(rated), *_modes(turbine, settings)]
    if (stop := settings.get("stop_time")) is not None:  # these would check little of a turbine that has stopped
        found = [replace(each, clock=min(0, math.floor(stop - each.winds[-1][0]))) for each in found]
    return [*found, *_timed(rated, settings)]


def _storm(turbine: Turbine, settings: Mapping[str, Any]) -> Trial:
    high, calm, rest, lasts = turbine.ratings.cut_out, turbine.rated_wind_speed, 30.0, 10.0
    top = max(1.5 * high, *(1.1 * wind for wind, _ in settings.get("ride_through") or [(0, 1)]))
    if stop := settings.get("stop_wind"):
        lag = settings["stop_wind_lag"]
        top, calm = max(top, 1.3 * stop), min(calm, (settings["restart_wind"] or stop) / 2)
        lasts, rest = min(max(lasts, 1.5 * lag), _LONGEST), min(1.5 * lag + settings["restart_wind_delay"], _LONGEST)
    first = min(high, stop or high) - 2  # from which it rises slowly, or a large rotor would trip first
    return Trial("a storm", ((0, first), (40, top), (40 + lasts, top), (45 + lasts, calm), (55 + lasts + rest, calm)))


def _supervised(rated: float) -> Iterator[Trial]:
    winds = (0, 1.3 * rated), (20, 1.3 * rated), (35, 0.8 * rated), (50, rated)
    derating = {4.0: ("power_setpoint", 0.5), 5.0: ("yaw_offset_deg", 15), 45.0: ("power_setpoint", 1.0)}
    yield Trial("a power set-point", winds, orders=derating)
    faults = (
        (8, 14, "tower_fore_aft_acceleration", math.nan),
        (11, 17, "root_moment", 0.0),
        (18, 20, "tilt", math.nan),
        (18, 20, "yaw_error", math.nan),
        (18, 21, "lidar_speed", 0.0),
        (22, 22.3, "rotor_speed", math.nan),
        (22, 24, "generator_speed", math.nan),
        (25, 27, "azimuth", math.nan),
        (28, 32, "pitch", math.nan),
    )
    yield Trial("sensor faults", ((0, 1.4 * rated), (32, 1.2 * rated)), faults=faults)
    steady, orders = ((0, 1.3 * rated), (75, 1.3 * rated)), {15.0: ("start_up",), 70.0: ("shut_down",)}
    yield Trial("a loss of the grid, a start and a stop", steady, orders=orders, grid_lost=(6, 12))


def _modes(turbine: Turbine, settings: Mapping[str, Any]) -> Iterator[Trial]:
    """For those that the other trials need not set off."""
    if band := settings.get("speed_exclusion_rpm"):
        tables = turbine.rotor.tables
        low, high = (rpm * RPM * tables.radius / tables.best_ratio(turbine.fine_pitch) for rpm in band)
        low, high = max(low - 1, turbine.ratings.cut_in), high + 1
        stay = min(10 + 2 * settings["exclusion_wind_lag"] + settings["exclusion_crossing"], _LONGEST)
        winds = (0, low), (8, low), (13, high), (13 + stay, high), (18 + stay, low), (18 + 2 * stay, low)
        yield Trial("across the excluded speeds and back", winds)
    if settings.get("stop_yaw_error_deg"):
        lasts, wind = min(3 * settings["stop_yaw_error_lag"], _LONGEST), turbine.rated_wind_speed
        end = 15 + 2 * lasts + min(settings["restart_yaw_error_delay"], _LONGEST)
        vane = (5, 5 + lasts, "yaw_error", 3.1), (5 + lasts, end, "yaw_error", 0.0)
        yield Trial("a wind from behind", ((0, wind), (end, wind)), faults=vane)


def _timed(rated: float, settings: Mapping[str, Any]) -> Iterator[Trial]:
    """The clock is put forward to each order that has a time, and to the last of a schedule."""
    times = {name: settings.get(name) for name in ("stop_time", "start_time")}
    if schedule := settings.get("power_schedule"):
        times["power_schedule"] = schedule[-1][0]
    for name, time in times.items():
        if time is not None and time < _NEVER:
            yield Trial(f"its {name}", ((0, 1.3 * rated), (20, 1.3 * rated)), clock=math.floor(time) - 8)
