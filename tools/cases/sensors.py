"""From ``--sensors ideal|field|FILE`` to the sensors of one turbine."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from windloop.bridge import Datasheet, WindloopError
from windloop.bridge.errors import suggest
from windloop.bridge.files import StrPath
from windloop.bridge.formats import SENSORS
from windloop.bridge.sensors import Sensors
from windloop.bridge.settings import build
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.collective import peak_moment

IDEAL, FIELD = NAMED = "ideal", "field"


def find_sensors(given: StrPath, turbine: Turbine) -> Sensors | None:
    """None if they are ideal."""
    if given == IDEAL:
        return None
    table = _field(turbine) if given == FIELD else _read(Path(given), turbine)
    sensors = build(Sensors, table, str(given))
    if not sensors.by_name:
        raise WindloopError(f"{given} describes no sensor. Add a table such as [generator_speed], or leave it out.")
    try:
        sensors.records(turbine.deck.elastodyn.integer("NumBl"), lidar_points=0)  # the host says how many those are
    except WindloopError as error:
        raise WindloopError(f"{given}, {error}") from None
    return sensors


def datasheets(given: StrPath, turbine: Turbine) -> dict[str, Datasheet]:
    """What a controller of this turbine is told of these sensors."""
    sensors = find_sensors(given, turbine)
    return sensors.datasheets(turbine.deck.controller_step) if sensors else {}


def sensors_note(given: StrPath, sensors: Sensors | None) -> list[str]:
    """For a report's method."""
    if not sensors:
        return []
    which = "the field sensors" if given == FIELD else f"the sensors of {Path(given).name}"
    return [f"Every controller reads {which}, with the same noise. All figures are of the true signals."]


def _read(path: Path, turbine: Turbine) -> dict[str, Any]:
    if not path.suffix and not os.path.exists(path):
        raise WindloopError(f"unknown sensors '{path}'. {suggest(path.name, NAMED)} Or name a TOML file.")
    own = SENSORS.read(path)
    if (base := own.pop("base", IDEAL)) not in NAMED:
        raise WindloopError(f'{path}: \'base\' is {base!r}. Give "ideal" or "field".')
    table = _field(turbine) if base == FIELD else {}
    return table | {name: table.get(name, {}) | keys if isinstance(keys, dict) else keys for name, keys in own.items()}


def _field(turbine: Turbine) -> dict[str, Any]:
    """An engineer's estimate, from no standard. The accelerometers' bias is that of a tilt of 0.3°."""
    speed, moment, blades = turbine.ratings.speed, peak_moment(turbine), turbine.deck.elastodyn.integer("NumBl")
    gauges = {
        "noise": 0.008 * moment,
        "gain": [1, 1.03, 0.97][:blades],
        "bias": [0, 0.016 * moment, -0.016 * moment][:blades],
    }
    table: dict[str, dict[str, Any]] = {
        "generator_speed": {"noise": 0.002 * speed * turbine.drivetrain.ratio},
        "rotor_speed": {"noise": 0.002 * speed},
        "azimuth": {},
        "pitch": {"noise": np.radians(0.05)},
        "root_moment": gauges,
        "root_moment_in_plane": gauges,
        "tower_fore_aft_acceleration": {"noise": 0.02, "bias": 0.05},
        "tower_side_side_acceleration": {"noise": 0.02, "bias": -0.05},
    }
    return {name: {key: _rounded(x) for key, x in keys.items()} | {"delay": 0.1} for name, keys in table.items()}


def _rounded(value: Any) -> Any:
    """So that a study's digest does not depend on a machine's last bits."""
    return [*map(_rounded, value)] if isinstance(value, list) else float(f"{value:.3g}")
