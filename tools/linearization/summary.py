"""An operating point in words and numbers, as ``windloop lin`` prints it."""

import math
from typing import Any

import pandas as pd

from windloop.controllers.systems.arrays import RPM

from .averaging import AveragedPoint


def describe(point: AveragedPoint) -> dict[str, Any]:
    model = point.model
    return {
        "wind_speed": point.wind_speed,
        "rotor_speed": point.rotor_speed,
        "rotor_speed_rpm": point.rotor_speed / RPM,
        "azimuths": len(point.azimuths),
        "files": point.sources,
        "states": len(model.states),
        "inputs": len(model.inputs),
        "outputs": len(model.outputs),
        "periodicity": point.periodicity(),
        "modes": [
            {"name": m.name, "frequency_hz": m.frequency_hz, "damping_ratio": m.damping_ratio} for m in point.modes()
        ],
    }


def mode_table(point: AveragedPoint) -> tuple[pd.DataFrame, str]:
    """The modes, and a title for them."""
    facts = describe(point)
    wind = "wind not given" if math.isnan(point.wind_speed) else f"{point.wind_speed:g} m/s"
    title = f"{point.sources[0]}: {wind}, {facts['rotor_speed_rpm']:.2f} rpm\n"
    title += ", ".join(f"{facts[key]} {key}" for key in ("azimuths", "states", "inputs", "outputs"))
    if lost := [f"{share:.1%} of {name}" for name, share in facts["periodicity"].items() if not math.isnan(share)]:
        title += f"; the average loses {', '.join(lost)}"
    rows = {m["name"]: (f"{m['frequency_hz']:.4f}", f"{100 * m['damping_ratio']:.2f}") for m in facts["modes"]}
    return pd.DataFrame.from_dict(rows, "index", columns=["Frequency, Hz", "Damping, %"]).rename_axis("Mode"), title
