"""What an offshore deck needs before OpenFAST will linearize it, and before a floater settles in good time."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from windloop.bridge import WindloopError
from windloop.controllers.systems.arrays import Array
from windloop.controllers.systems.linear import LinearModel
from windloop.controllers.turbine import Turbine
from windloop.controllers.turbine.platform import OFFSETS
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import MAP, MOORDYN, Lump, UnmodelledFloater, mooring_lines, table_rows, water
from windloop.openfast_cases.input_file import InputFile
from windloop.tools.cases.outputs import files_of

PLATFORM_OUTPUTS = (*OFFSETS, "PtfmTAxi", "PtfmRAxi", "PtfmRAyi", "PtfmTVzt", "PtfmRVzt")
TOP_OUTPUTS = ("TwrTpTDxi", "TwrTpTDyi")
_NO_WAVES = dict.fromkeys(["WaveMod", "WaveStMod", "WaveDirMod", "ConstWaveMod", "CurrMod"], 0)
_NO_WAVES |= {"WvDiffQTF": False, "WvSumQTF": False}
_NO_WAVE_LOADS = dict.fromkeys(["ExctnMod", "MnDrift", "NewmanApp", "DiffQTF", "SumQTF", "PtfmYMod"], 0)
_BY_PITCH = 3  # TrimCase
_STATE_SPACE = 2  # RdtnMod
# Quadratic drag has no slope at rest, and OpenFAST's secant at 2 deg/s would flatter the damping of tilt.
_DRAG_SPEEDS = np.array([0.05, 0.05, 0.05, 0.005, 0.005, 0.005])  # m/s and rad/s
# Twice the usual frequencies of surge, heave and yaw in rad/s, times the usual ratio of total inertia to dry inertia.
_SURGE_DAMPING, _HEAVE_DAMPING, _YAW_DAMPING = 0.12, 1.0, 0.3
# OpenFAST holds each signal's change against its own range, so a drift of millimetres counts as much as one of metres.
_TOLERANCE = 0.03
_DRIFTS = dict.fromkeys(["surge", "sway", "heave"], 0.01)  # m/s
_DRIFTS |= dict.fromkeys(["platform_roll", "platform_pitch", "platform_yaw"], 3e-4)  # rad/s


def is_offshore(deck: Deck) -> bool:
    return any(deck.fst.integer(f"Comp{name}", 0) for name in ("SeaSt", "Hydro", "Sub", "Mooring"))


def still_water(deck: Deck) -> Iterator[tuple[InputFile, dict[str, int]]]:
    """The files to edit, and their values for no waves and no current. Before v4, HydroDyn made the waves."""
    if deck.fst.integer("CompSeaSt", 0) == 1:
        yield from ((file, _NO_WAVES) for file in files_of(deck, "SeaStFile"))
    if deck.fst.integer("CompHydro", 0) == 1:
        yield from ((file, _NO_WAVE_LOADS | _NO_WAVES) for file in files_of(deck, "HydroFile"))


def prepare(deck: Deck, turbine: Turbine, wind_speed: float, gain_divisor: float) -> None:
    """Edit ``deck``, a copy of the turbine's, for an offshore trim. Call it once the usual trim settings are made."""
    for file in files_of(deck, "HydroFile") if deck.fst.integer("CompHydro") == 1 else ():
        if file.integer("PotMod") == 1 and file.integer("RdtnMod"):
            # The convolution cannot be linearized. A hull that moves as slowly as a floater radiates next to nothing.
            fitted = all(file.resolve(f"{root}.ss").is_file() for root in file.words("PotFile"))
            file.set("RdtnMod", _STATE_SPACE if fitted else 0)
        if turbine.floats:
            with suppress(UnmodelledFloater):
                _set_damping(file, turbine)
                _dissolve_members(file, deck.elastodyn, turbine.platform.body)
    deck.elastodyn.add_outputs(PLATFORM_OUTPUTS if turbine.floats else TOP_OUTPUTS)
    if gain_divisor == 1:
        # Under the trim's dampers, a parabola through the last loads makes the speed zigzag from step to step.
        deck.fst.set("InterpOrder", 1)
    if not turbine.floats:
        return
    if deck.fst.integer("CompMooring") == MOORDYN:
        _hang_catenaries(deck)
    for key, value in turbine.platform_offsets(wind_speed).items():
        deck.elastodyn.set(key, value)
    deck.fst.set("TrimTol", _TOLERANCE / gain_divisor**0.5)
    if deck.fst.integer("TrimCase") == _BY_PITCH and wind_speed < 1.25 * turbine.rated_wind_speed:
        # Here pitch changes thrust the most, and a tight hold on the speed undamps the platform.
        deck.fst.set("TrimGain", deck.fst.number("TrimGain") / 4)
    deck.fst.set("LinInputs", 2)  # the loads on the platform are not among the standard inputs
    # OpenFAST's damper holds each node of the tower against the ground, and so damps surge, sway, roll and pitch.
    deck.fst.set("Twr_Kdmp", _SURGE_DAMPING * _mass(turbine) / len(turbine.tower.mass))


def check_settled(deck: Deck, model: LinearModel) -> None:
    for name, most in _DRIFTS.items():
        if f"{name}_rate" in model.states and abs(model.x0[model.states.index(f"{name}_rate")]) > most:
            raise WindloopError(f"{deck.path}: the platform's {name.removeprefix('platform_')} had not settled.")


def _mass(turbine: Turbine) -> float:
    tower, platform = turbine.tower, turbine.deck.elastodyn.number("PtfmMass")
    with suppress(UnmodelledFloater):
        platform = turbine.platform.body.mass
    return float(platform + tower.mass.sum() + sum(body.mass for body in tower.carried))


def trim_dampers(turbine: Turbine) -> tuple[float, float]:
    """The heave and yaw damping that the trim adds in HydroDyn, and that is then taken out of the model."""
    try:
        return _HEAVE_DAMPING * _mass(turbine), _YAW_DAMPING * turbine.platform.body.inertia[2, 2]
    except UnmodelledFloater:
        return 0.0, 0.0


def _set_damping(hydrodyn: InputFile, turbine: Turbine) -> None:
    hull, (heave, yaw) = turbine.platform.hull, trim_dampers(turbine)
    linear: Array = hull.damping + hull.drag * _DRAG_SPEEDS + np.diag([0, 0, heave, 0, 0, yaw])
    rows = hydrodyn.rows_after("AddF0")[11:23]
    for i, (row, values) in enumerate(zip(rows, [*linear, *np.zeros((6, 6))], strict=True)):
        _rewrite(hydrodyn, row, " ".join(f"{v:.10g}" for v in values) + {0: " AddBLin", 6: " AddBQuad"}.get(i, ""))


def _dissolve_members(hydrodyn: InputFile, elastodyn: InputFile, body: Lump) -> None:
    """On a potential-flow hull they give only drag and ballast, and their nodes would take most of the time."""
    if not hydrodyn.integer("NMembers"):
        return
    for key in "NJoints", "NMembers", "NFillGroups", "NMOutputs":
        for row in table_rows(hydrodyn, key):
            _rewrite(hydrodyn, row, "")
        hydrodyn.set(key, 0)
    hydrodyn.set("NJOutputs", 0)
    elastodyn.set("PtfmMass", body.mass)
    for axis, turn, place, inertia in zip("xyz", "RPY", body.centre, np.diag(body.inertia), strict=True):
        elastodyn.set(f"PtfmCM{axis}t", place)
        elastodyn.set(f"Ptfm{turn}Iner", inertia)


def _rewrite(file: InputFile, row: int, text: str) -> None:
    file.rename(row, (0, len(file.lines[row].rstrip("\r\n"))), text)


def _hang_catenaries(deck: Deck) -> None:
    """MAP++ in place of MoorDyn, where the lines allow it: the same statics, with no states and no short time step."""
    try:
        lines = mooring_lines(deck)
    except UnmodelledFloater:
        return
    depth, gravity = water(deck, "WtrDpth"), deck.fst.number("Gravity")
    if not lines or not all(math.isclose(line.anchor[2], -depth, abs_tol=0.1) for line in lines):
        return
    tables: dict[str, list[str]] = {"LINE DICTIONARY": [], "NODE PROPERTIES": [], "LINE PROPERTIES": []}
    types, nodes, links = tables.values()
    for k, line in enumerate(lines, 1):  # a line without volume, that has its weight in water
        types.append(f"type{k} 0.0001 {line.weight / gravity} {line.stiffness} 0 0 0 0 0")
        nodes.append(f"{2 * k - 1} fix {line.anchor[0]} {line.anchor[1]} depth 0 0 # # #")
        nodes.append(f"{2 * k} vessel {' '.join(map(str, line.fairlead))} 0 0 # # #")
        links.append(f"{k} type{k} {line.length} {2 * k - 1} {2 * k}")
    tables["SOLVER OPTIONS"] = []
    text = [row for title, rows in tables.items() for row in (f"--- {title} ---", "Columns", "(units)", *rows)]
    (path := deck.path.with_name("catenaries.dat")).write_text("\n".join(text) + "\n")
    deck.fst.set("CompMooring", MAP)
    deck.fst.set("MooringFile", path.name)
