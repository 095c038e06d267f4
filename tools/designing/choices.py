"""What ``design`` chooses from the turbine itself: the winds, the rival, the limits and where to start."""

import importlib.util
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes
from windloop.bridge.library import EXTENSION
from windloop.bridge.settings import fields
from windloop.controllers.models import Schedule
from windloop.controllers.rosco import TUNED
from windloop.controllers.systems.arrays import RPM
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.rosco_input import own_input
from windloop.tools.cases.contestant import Contestant
from windloop.tools.linearization.campbell import campbell
from windloop.tools.loads.lifetime import Weibull
from windloop.tools.results.figures import BLADE, POWER, TOWER_FA, TOWER_SS, Metric
from windloop.tools.study.study import Study
from windloop.tools.tuning.goal import MARGINS, Weights
from windloop.tools.tuning.probes import OF_THE_MEAN

# Side-side fatigue is cheap to lower and seldom sizes a tower, so it counts less.
OBJECTIVE = {BLADE.key: 0.4, TOWER_FA.key: 0.5, TOWER_SS.key: 0.1}
_WINDS = 0.7, 1.05, 1.5, 2.1  # of rated wind speed
_MODEL_WINDS = 0.5, 0.75, 0.96, 1.08, 1.3, 1.65, 2.1
_ABOVE = 1.3
_SPEED_OF_FULL_TRAVEL = 1.2  # rad/s. A slower rotor gets the same degrees of pitch in each revolution
_MEAN_SPEED_TOLERANCE = 0.005
_BAND = 0.08  # of the speed of resonance, to each side


def winds(turbine: Turbine) -> list[float]:
    """One below rated, one near it, and two above."""
    rated, ratings = turbine.rated_wind_speed, turbine.ratings
    return sorted({round(2 * min(share * rated, ratings.cut_out - 1)) / 2 for share in _WINDS})


def model_winds(turbine: Turbine) -> list[float]:
    """Closest near rated, where the model changes fastest."""
    rated, ratings = turbine.rated_wind_speed, turbine.ratings
    speeds = [round(share * rated, 1) for share in _MODEL_WINDS]
    return [*(speed for speed in speeds if ratings.cut_in < speed < ratings.cut_out - 1.5), ratings.cut_out]


def without(speeds: Sequence[float], failed: Sequence[float], turbine: Turbine) -> list[float]:
    """The model's other winds, or none if they would leave too wide a gap."""
    left = [speed for speed in speeds if speed not in failed]
    neighbours = any(a in failed and b in failed for a, b in pairwise(speeds))
    return [] if neighbours or len(failed) > 2 or left[-1] < max(winds(turbine)) - 1 else left


def seconds(turbine: Turbine) -> tuple[float, float]:
    """Of a run, and of the start that its figures leave out. A platform is slow to settle."""
    return (500.0, 100.0) if turbine.floats else (340.0, 40.0)


def baseline(turbine: Turbine) -> Contestant:
    """The deck's own controller, as far as this machine can run it."""
    servodyn, has_rosco = turbine.deck.servodyn, importlib.util.find_spec("rosco")
    library = servodyn.resolve(servodyn.text("DLL_FileName"))
    runs_library = 5 in (servodyn.integer("PCMode"), servodyn.integer("VSContrl"))
    if runs_library and library.suffix == EXTENSION and os.path.isfile(library):
        code = read_bytes(library)
        if b"windloop" not in code and not (has_rosco and b"ROSCO" in code):
            return Contestant(str(library), name=library.name)
    if (own := own_input(turbine.deck)) and not has_rosco:
        raise WindloopError(
            f"{own}: the deck's own controller is ROSCO, which is not installed. "
            "Run `pip install rosco`, or give --baseline pi."
        )
    return Contestant("rosco" if has_rosco else "pi")


def with_load_loops(start: Contestant, keys: Mapping[str, Any], turbine: Turbine) -> Contestant:
    """ROSCO with individual pitch and its tower damper on, at half the gains that suit the NREL 5-MW.

    A blade's moment for a degree of pitch grows with the cube of the radius, and its loop slows with the rotor.
    """
    settings: dict[str, Any] = {}
    slower = turbine.ratings.speed / 1.267
    if not (keys["IPC_ControlMode"] and np.any(keys["IPC_KI"])) and turbine.rotor.blades == 3:
        gain = 2.5e-9 * slower * (63 / turbine.rotor.radius) ** 3
        settings |= {"IPC_ControlMode": 1, "IPC_KI": [float(f"{gain:.2g}"), 0.0], "IPC_aziOffset": [0.15, 0.0]}
    if not (keys["TD_Mode"] and keys["FA_KI"] > 0) and "tower_fa" not in turbine.locked:
        settings |= {key: TUNED[key] for key in ("TD_Mode", "FA_HPFCornerFreq", "FA_IntSat")}
        settings["FA_KI"] = 0.005 if turbine.floats else 0.02
    given = {key.lower() for key in start.settings}
    return replace(start, settings={**{k: x for k, x in settings.items() if k.lower() not in given}, **start.settings})


def with_mean_speed(start: Contestant, turbine: Turbine) -> Contestant:
    """An MPC with a cost on the slow mean of its speed, as it has afloat.

    The search loosens the speed as far as the limits allow. Without this cost the mean then sags by some per cent, and
    takes the power with it. The search sets it too, since a tight mean costs fatigue.
    """
    if turbine.floats or OF_THE_MEAN not in fields(start.load()):
        return start
    return replace(start, name=start.label, settings={OF_THE_MEAN: _MEAN_SPEED_TOLERANCE, **start.settings})


def limits(turbine: Turbine) -> list[str]:
    """Nothing is to be lost against the baseline, but for some pitch travel."""
    travel = min(1, turbine.ratings.speed / _SPEED_OF_FULL_TRAVEL)
    return [
        *("power_kw>=0.998x", "shaft_del_knm<=1.05x", "speed_std_rpm<=1x", "max_speed_rpm<=1x"),
        "mean_speed_rpm>=0.995x",
        f"pitch_travel_deg_s<={travel:.2g} or 1x",
        *(f"{key}{'<=' if upper else '>='}{usual:g}" for key, (_, upper, usual) in MARGINS.items()),
    ]


def weights(study: Study, turbine: Turbine, metrics: Mapping[str, Metric]) -> dict[str, Weights]:
    """Fatigue and energy count over the turbine's life, peaks in every wind, and all else above rated wind."""
    if other := next((wind for wind in study.wind_list if wind.kind != "ntm"), None):
        raise WindloopError(f"design weighs winds of normal turbulence, and '{other}' is none. Give speeds in m/s.")
    speeds = {str(wind): wind.speed for wind in sorted(study.wind_list, key=lambda wind: wind.speed)}
    site, ratings, centres = study.site, turbine.ratings, np.array(list(speeds.values()))
    if not ratings.cut_in <= centres[0] <= centres[-1] <= ratings.cut_out:
        raise WindloopError(f"winds: give speeds from {ratings.cut_in:g} to {ratings.cut_out:g} m/s, where it runs.")
    climate = Weibull(site.weibull_mean or site.annual_mean, site.weibull_shape)
    edges = [ratings.cut_in, *(centres[1:] + centres[:-1]) / 2, ratings.cut_out]
    life = Weights("lifetime", {name: climate.share(*edges[i : i + 2]) for i, name in enumerate(speeds)})
    high = [name for name, speed in speeds.items() if speed >= _ABOVE * turbine.rated_wind_speed]
    above = Weights("above rated", dict.fromkeys(high or list(speeds)[-1:], 1.0))
    averaged = {key: metric for key, metric in metrics.items() if metric.pooling == "mean"}
    return {key: life if metric.m or key == POWER.key else above for key, metric in averaged.items()}


def exclusion_notes(turbine: Turbine, model: Schedule | None) -> Sequence[str]:
    """Where 1P or the blades' passing meets the tower's frequency, within the rotor's speeds."""
    if "tower_fa" in turbine.locked:
        return []
    hz = float(turbine.tower.natural_modes()[0][0]) / math.tau
    if model and len(tower := (modes := campbell(model))[modes["name"].str.contains("tower")]):
        hz = float(tower.groupby("name")["frequency_hz"].median().min())
    ratings, notes = turbine.ratings, []
    slowest = turbine.operating_point(ratings.cut_in).rotor_speed / RPM
    for harmonic in 1, turbine.rotor.blades:
        rpm = 60 * hz / harmonic
        if slowest < (1 - _BAND / 2) * rpm and (1 + _BAND) * rpm < ratings.speed / RPM:
            notes.append(
                f"{harmonic}P meets the tower's {hz:.3g} Hz at {rpm:.3g} rpm. To keep the rotor from dwelling there, "
                f"design again with --set 'speed_exclusion_rpm=[{(1 - _BAND) * rpm:.3g},{(1 + _BAND) * rpm:.3g}]'."
            )
    return notes
