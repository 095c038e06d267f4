"""An input for ROSCO from its own toolbox: what the toolbox is told of a turbine, and asked for."""

import importlib.metadata
import json
import math
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import eigh

from windloop.bridge import WindloopError
from windloop.bridge.files import read_bytes, read_text, write_atomic
from windloop.controllers.models.cache import cached
from windloop.controllers.rosco import rosco_library
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.floater import UnmodelledFloater
from windloop.openfast_cases.rosco_input import INPUT_NAME, RoscoInput
from windloop.tools.process import run_program

from . import rosco_toolbox

_TABLE = f"rosco/{rosco_toolbox.TABLE}"
# The toolbox takes its tables' steps to be even.
_RATIOS, _PITCHES = np.arange(1, 20.1, 0.25), np.radians(np.arange(-5, 45.1, 1))
# The loops of ROSCO's own tuning cases for the NREL 5-MW and the IEA 15-MW, by rotor radius in m.
_RADII = 63, 120
_LOOPS = {"omega_pc": (0.6, 0.2), "zeta_pc": (0.7, 1.0), "omega_vs": (0.15, 0.12), "zeta_vs": (0.7, 0.85)}
_SECOND_ORDER_FILTER = 90  # m of radius, from which those cases have one


def design(turbine: Turbine) -> tuple[RoscoInput, dict[str, bytes]]:
    """The input, and the table of Cp that it names."""
    rosco_library()
    request = {"turbine_params": _ratings(turbine), "deck": _deck(turbine), "controller_params": _loops(turbine)}
    makers = importlib.metadata.version("rosco"), read_bytes(Path(rosco_toolbox.__file__))
    try:
        text, table = cached(_run_toolbox, json.dumps(request), makers)
    except WindloopError as error:
        raise WindloopError(f"{turbine.deck.path}: the deck has no input for ROSCO, and {error}") from None
    file = RoscoInput(turbine.deck.path.with_name(f"{INPUT_NAME} of ROSCO's toolbox"), text)
    limits = turbine.ratings.limits
    file.update({"PerfFileName": _TABLE, "PC_MinPit": limits.min_pitch, "VS_MinTq": max(limits.min_torque, 0)})
    return file, {_TABLE: table.encode()}


def _run_toolbox(request: str, makers: object) -> tuple[str, str]:
    """``makers`` is for the cache. The files lose their dates, so that a study stays the same from day to day."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_atomic(folder / rosco_toolbox.REQUEST, request.encode())
        code, lines = run_program([sys.executable, "-P", rosco_toolbox.__file__], folder)
        if code:
            said = next((line.strip() for line in reversed(lines) if "Error" in line), f"code {code}")
            fix = "Check the turbine file's ratings"
            if said.startswith(("ModuleNotFoundError", "ImportError")):
                fix = "Install what it needs with `pip install rosco`"
            raise WindloopError(
                f"ROSCO's toolbox could not make one ({said}). {fix}, or save a {INPUT_NAME} beside it."
            )
        text, table = (read_text(folder / file) for file in (rosco_toolbox.INPUT, rosco_toolbox.TABLE))
    return re.sub(r" on [\d/]+\n", "\n", text, count=1), re.sub(r"Written on \S+", "Written", table, count=1)


def _ratings(turbine: Turbine) -> dict[str, float]:
    ratings, blade = turbine.ratings, turbine.blade
    flap, edge = blade.frequencies
    return {
        **{"rated_power": ratings.power, "rated_rotor_speed": ratings.speed},
        **{"v_min": ratings.cut_in, "v_rated": turbine.rated_wind_speed, "v_max": ratings.cut_out},
        **{"max_pitch_rate": ratings.limits.max_pitch_rate, "max_torque_rate": ratings.limits.max_torque_rate},
        **{"bld_flapwise_freq": flap, "bld_edgewise_freq": edge},
        "rotor_inertia": turbine.inertia - turbine.drivetrain.generator_inertia,
        "TSR_operational": turbine.rotor.tables.best_ratio(turbine.fine_pitch),
    }


def _deck(turbine: Turbine) -> dict[str, Any]:
    """By the names of the toolbox's own turbine."""
    tables, drivetrain = turbine.rotor.tables, turbine.drivetrain
    speed, force = _RATIOS[:, None] / tables.radius, 0.5 * tables.density * math.pi * tables.radius**2  # at 1 m/s
    cp, ct = tables.torque(1, speed, _PITCHES) * speed / force, tables.thrust(1, speed, _PITCHES) / force
    return {
        **{"TurbineName": "deck's", "rotor_radius": tables.radius, "rho": tables.density, "J": turbine.inertia},
        **{"Ng": drivetrain.ratio, "rated_torque": turbine.rated_torque},
        **{"GenEff": 100 * drivetrain.generator_efficiency, "GBoxEff": 100 * drivetrain.gearbox_efficiency},
        **{"TSR_initial": _RATIOS.tolist(), "pitch_initial_rad": _PITCHES.tolist()},
        **{"Cp_table": cp.tolist(), "Ct_table": ct.tolist(), "Cq_table": (cp / _RATIOS[:, None]).tolist()},
        "TowerHt": turbine.deck.elastodyn.number("TowerHt"),
    }


def _loops(turbine: Turbine) -> dict[str, Any]:
    """All else is the toolbox's default."""
    ratings, radius = turbine.ratings, turbine.rotor.radius
    loops = {key: float(np.interp(radius, _RADII, values)) for key, values in _LOOPS.items()}
    settings = {
        **{"F_LPFType": 2 if radius >= _SECOND_ORDER_FILTER else 1, "VS_ConstPower": int(ratings.hold == "power")},
        **{"min_pitch": turbine.fine_pitch, "max_pitch": ratings.limits.max_pitch, "vs_minspd": ratings.min_speed},
        "max_torque_factor": ratings.limits.max_torque / turbine.rated_torque,
    }
    return loops | settings | (_floating(turbine) if turbine.floats else {})


def _floating(turbine: Turbine) -> dict[str, float]:
    """As for the floating IEA 15-MW: feedback of the nacelle's pitching, and a speed loop slower than the platform."""
    try:
        platform = turbine.platform
        modes = platform.modes(platform.restoring(platform.equilibrium(0)).stiffness)
    except UnmodelledFloater as error:
        raise WindloopError(
            f"{error}. ROSCO's toolbox needs the platform's frequency, so save a {INPUT_NAME} beside the deck."
        ) from None
    mass, stiffness = turbine.tower.loaded(modes)
    _, pitching, tower, _ = np.sqrt(abs(eigh(stiffness, mass, eigvals_only=True)))
    loop = {"omega_pc": min(_LOOPS["omega_pc"][1], 0.95 * pitching), "zeta_pc": _LOOPS["zeta_pc"][1]}
    return loop | {"Fl_Mode": 2, "ptfm_freq": pitching, "twr_freq": tower}
