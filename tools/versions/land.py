"""What each release changed in the input of the turbine itself. The values are those that repeat the old run.

The source is OpenFAST's readers at each tag. Its list of API changes leaves some of these out.
"""

import math
from collections.abc import Callable
from functools import partial

from .draft import Draft, Test
from .modules import (
    ACOUSTICS,
    AERO_BLADE,
    AERODYN,
    BEAM,
    BEAMDYN,
    BLADE,
    DAMPERS,
    ELASTODYN,
    INFLOWWIND,
    MAIN,
    SERVODYN,
    TAIL_FIN,
    switched,
)
from .rows import Add, AddColumn, Computed, Drop, DropColumn, Line, NameColumns, Refuse, Rename, Row, Set, Table

_AERO_TABLE, _TOWER_TABLE = Table("NumBlNds"), Table("NumTwrNds")
_STATIONS = Table("NBlInpSt", below=13)
_UNUSED = '"unused"'


def _mapped(key: str, changes: dict[int, int]) -> Callable[[Draft], int]:
    return lambda file: changes.get(file.integer(key), file.integer(key))


def _has(key: str) -> Test:
    return lambda file: key in file


def _each_blade(key: str, value: Computed, description: str) -> list[Line]:
    return [(f"{key}({k})", value, description) for k in (1, 2, 3)]


def _zeros(keys: str, description: str) -> list[Line]:
    return [(key, 0, description) for key in keys.split()]


def _on_map_lines(main: Draft) -> bool:
    """The OC3 spar, which MAP++ moors, is stable in v5 only with tight coupling and numerical damping."""
    return main.integer("CompMooring") == 1


def _coupling(main: Draft) -> int:
    """Offshore, v5's loose coupling diverges or fails to converge where the old one did not. A shaft brake needs it."""
    if not any(main.integer(switch) for switch in ("CompHydro", "CompSub", "CompMooring")):
        return 1
    return 1 if main.integer("CompServo") and main.deck.named("ServoFile").integer("HSSBrMode") else 3


def _dynamic_wake(file: Draft) -> int:
    """WakeMod decided whether DBEMT_Mod counted."""
    wake = file.integer("WakeMod", 2) % 10
    if wake != 2:
        return -1 if wake == 1 and file.flag("FrozenWake", False) and "NacelleDrag" not in file else 0
    return -1 if file.flag("FrozenWake", False) and "WakeMod" not in file else file.integer("DBEMT_Mod")


def _unsteady_model(file: Draft) -> int:
    return 0 if file.integer("AFAeroMod", 2) == 1 else file.integer("UAMod|UA_Mod")


def _offset_inertia(file: Draft) -> float:
    return file.number("HubMass") * (file.number("UndSling") - file.number("HubCM")) ** 2


def _hub_inertia(file: Draft) -> float:
    """A teetering hub's was given about the pin, and served for both axes through its centre of mass."""
    return (file.number("HubIner") - _offset_inertia(file)) / math.cos(math.radians(file.number("Delta3"))) ** 2


def _teeter_inertia(file: Draft) -> float:
    return _hub_inertia(file) + _offset_inertia(file) if file.integer("NumBl") == 2 else 0


def _initial_pitch(blade: int, file: Draft) -> float:
    """ServoDyn held it while pitch control was off, and now holds PitNeut."""
    elastodyn = file.deck.named("EDFile")
    return elastodyn.number(f"BlPitch({blade})|BlPitch")


_LIDAR: list[Line] = [
    "================== Lidar ==================",
    ("SensorType", 0, "Lidar {0: none, 1: single-point beams, 2: continuous, 3: pulsed}"),
    ("NumPulseGate", 0, "Range gates of a pulsed lidar"),
    ("PulseSpacing", 30, "Between the gates (m)"),
    ("NumBeam", 0, "Single-point beams"),
    *_zeros("FocalDistanceX FocalDistanceY FocalDistanceZ", "Of each beam (m)"),
    ("RotorApexOffsetPos", "0, 0, 0", "Of the lidar (m)"),
    ("URefLid", 10, "Reference wind speed (m/s)"),
    ("MeasurementInterval", 0.25, "Between measurements (s)"),
    ("LidRadialVel", False, "Give the speed along the beam (flag)"),
    ("ConsiderHubMotion", 1, "The lidar moves with the hub"),
]
_YAW_FRICTION: list[Line] = [
    "---------------------- YAW-FRICTION --------------------------------------------",
    ("YawFrctMod", 0, "Yaw friction {0: none, 1: constant, 2: from the bearing's loads, 3: user-defined}"),
    *_zeros("M_CSmax M_FCSmax M_MCSmax", "Static friction"),
    *_zeros("M_CD M_FCD M_MCD", "Dynamic friction"),
    *_zeros("sig_v sig_v2 OmgCut", "Viscous friction"),
]
_SECTORS: list[Line] = [
    ("SectAvg", False, "Average the inflow over a sector (flag)"),
    ("SectAvgWeighting", 1, "Weighting {1: uniform}"),
    ("SectAvgNPoints", "default", "Points in a sector"),
    ("SectAvgPsiBwd", "default", "Where the sector starts (deg)"),
    ("SectAvgPsiFwd", "default", "Where the sector ends (deg)"),
]
_SLENDER_FIN: list[Line] = [
    (key, [0] * count, "Of the unsteady slender body [used only when TFinMod=2]")
    for key, count in {"TFinKp": 1, "TFinSigma": 3, "TFinAStar": 3, "TFinKv": 1, "TFinCDc": 1}.items()
]
_MODAL_DAMPING: list[Line] = [
    "------ Modal damping [used only if damp_type=2] --------------------------------",
    ("n_modes", 1, "Number of modal damping ratios"),
    ("zeta", 0, "Damping ratio of each mode"),
]
_PITCH_SERVO: list[Line] = [
    *((f"PitNeut({k})", partial(_initial_pitch, k), "Pitch while its control is off (deg)") for k in (1, 2, 3)),
    *_each_blade("PitSpr", 0, "Pitch actuator's stiffness [used only with PitchDOF] (N-m/rad)"),
    *_each_blade("PitDamp", 0, "Pitch actuator's damping [used only with PitchDOF] (N-m/(rad/s))"),
]

# fmt: off
CHANGES: list[Row] = [
    Add(3.5, INFLOWWIND, [("VelInterpCubic", False, "Interpolate cubically in time (flag)")], after="VFlowAng"),
    Add(3.5, INFLOWWIND, _LIDAR, after="XOffset|PLExp_Hawc|Z0"),

    Refuse(4.0, MAIN, "CompAero", "AeroDyn 14, which OpenFAST v4.0 removed. Describe the rotor to AeroDyn 15, and set "
           "it to 2.", when=switched("CompAero", 1)),
    Add(4.0, MAIN, [("CompSeaSt", 0, "Compute the sea state {0: none, 1: SeaState}")], after="CompServo"),
    Add(4.0, MAIN, [("SeaStFile", _UNUSED, "SeaState's input file")], after="ServoFile"),
    Add(4.0, ELASTODYN, _zeros("PtfmXYIner PtfmYZIner PtfmXZIner", "Platform's product of inertia (kg m^2)"),
        after="PtfmYIner"),
    Add(4.0, ELASTODYN, _YAW_FRICTION, after="TeetHSSp"),
    Set(4.0, INFLOWWIND, "RotorApexOffsetPos", lambda file: [file.numbers("RotorApexOffsetPos")[0], 0, 0], late=True,
        done=lambda file: "RotorApexOffsetPos" not in file or len(file.words("RotorApexOffsetPos")) >= 3),
    Add(4.0, AERODYN, [("NacelleDrag", False, "Include the nacelle's drag (flag)")], before="CompAA"),
    Add(4.0, AERODYN, [(key, "0, 0, 0", "For the nacelle's drag") for key in ("NacArea", "NacCd", "NacDragAC")],
        after="NacCenB"),
    # The later readers still take AeroDyn's old switches, even among new ones.
    Rename(4.0, AERODYN, "WakeMod", "Wake_Mod", _mapped("WakeMod", {2: 1, 10: 0, 11: 1, 12: 1}),
           "Wake model {0: none, 1: BEMT, 3: OLAF}", optional=True),
    Set(4.0, AERODYN, "DBEMT_Mod", _dynamic_wake, "Dynamic wake {-1: frozen, 0: none, 1 to 3: as before}",
        optional=True, done=lambda file: "WakeMod|FrozenWake" not in file),
    Drop(4.0, AERODYN, "FrozenWake", optional=True),
    Add(4.0, AERODYN, [("BEM_Mod", lambda file: 2 if file.integer("WakeMod", 1) >= 10 else 1,
                        "Momentum theory {1: as up to v3.5, 2: polar}")], after="Pvap", below=1, optional=True),
    Add(4.0, AERODYN, ["--- Skew correction"], before="SkewMod|Skew_Mod", optional=True),
    Rename(4.0, AERODYN, "SkewMod", "Skew_Mod", _mapped("SkewMod", {0: -1, 1: 0, 2: 1}),
           "Skew model {-1: normal flow only, 0: none, 1: active}", optional=True),
    Add(4.0, AERODYN, [("SkewMomCorr", False, "Correct the momentum for skew (flag)")], after="SkewMod|Skew_Mod",
        optional=True),
    Add(4.0, AERODYN, [("SkewRedistr_Mod", 1, "Redistribution {0: none, 1: Glauert, Pitt and Peters}")],
        before="SkewModFactor|SkewRedistrFactor", optional=True),
    Rename(4.0, AERODYN, "SkewModFactor", "SkewRedistrFactor", optional=True),
    Add(4.0, AERODYN, ["--- BEM algorithm"], before="TipLoss", optional=True),
    Add(4.0, AERODYN, ["--- Shear correction", *_SECTORS], after="MaxIter", optional=True),
    Add(4.0, AERODYN, [("AoA34", lambda file: _unsteady_model(file) > 0, "Angle of attack at 3/4 chord (flag)")],
        before="UAMod|UA_Mod", optional=True),
    Rename(4.0, AERODYN, "UAMod", "UA_Mod", _unsteady_model, "Unsteady model {0: none, others as before}",
           optional=True),
    Set(4.0, AERODYN, "UA_Mod", _unsteady_model, when=_has("UA_Mod"), done=lambda file: "AFAeroMod" not in file,
        optional=True),
    Drop(4.0, AERODYN, "AFAeroMod", optional=True),
    Add(4.0, AERODYN, [("IntegrationMethod", 3, "Of the unsteady model {1: RK4, 2: AB4, 3: ABM4, 4: BDF2}")],
        after="FLookup", optional=True),
    Add(4.0, AERODYN, [("UAStartRad", 0, "Where dynamic stall starts, as a share of the radius")], after="FLookup",
        when=lambda file: "IntegrationMethod|UAEndRad" not in file, optional=True),
    Add(4.0, AERODYN, [("UAEndRad", 1, "Where it ends")], after="UAStartRad|FLookup",
        when=lambda file: "IntegrationMethod" not in file, optional=True),
    NameColumns(4.0, AERO_BLADE, _AERO_TABLE, "BlSpn BlCrvAC BlSwpAC BlCrvAng BlTwist BlChord BlAFID"),
    Drop(4.0, TAIL_FIN, "TFinChord", done=lambda file: file.row("TFinChord") > file.row("TFinAFID")),
    Add(4.0, TAIL_FIN, [("TFinChord", lambda file: file.text("TFinChord"), "The fin's chord (m)")], after="TFinAFID",
        done=lambda file: file.row("TFinChord") > file.row("TFinAFID")),
    Add(4.0, TAIL_FIN, _SLENDER_FIN, after="TFinAFID", below=1),
    Refuse(4.0, ACOUSTICS, "TICalcMeth", "a grid of turbulence intensities, which OpenFAST v4.0 removed. Set it to 2.",
           when=switched("TICalcMeth", 1)),
    Drop(4.0, ACOUSTICS, "TICalcTabFile"),
    Add(4.0, ACOUSTICS, [("TI", 0.1, "Turbulence intensity [used only if TICalcMeth=1]"),
                         ("avgV", 8, "Mean wind speed [used only if TICalcMeth=1] (m/s)")], after="TICalcMeth"),

    Set(4.2, ELASTODYN, "HubIner", _hub_inertia, when=switched("NumBl", 2)),
    Add(4.2, ELASTODYN, [("HubIner_Teeter", _teeter_inertia, "Hub's inertia about the teeter pin (kg m^2)")],
        after="HubIner"),

    Add(5.0, MAIN, [("ModCoupling", _coupling, "Coupling {1: loose, 2: tight, 3: tight with automatic Jacobians}")],
        after="DT"),
    Add(5.0, MAIN, [("RhoInf", lambda main: 0 if _on_map_lines(main) else 1, "Tight coupling's damping (1: none)"),
                    ("ConvTol", 1e-4, "Tolerance of the coupling's iterations"),
                    ("MaxConvIter", 20, "Most iterations in a step")], after="NumCrctn"),
    Add(5.0, MAIN, [("NRotors", 1, "Number of rotors")], before="CompElast"),
    Add(5.0, MAIN, [("CompSoil", 0, "Compute the soil {0: none, 1: SoilDyn}")], after="CompIce"),
    Add(5.0, MAIN, [("MirrorRotor", False, "Reverse each rotor's rotation (flags)")], after="MHK"),
    Add(5.0, MAIN, [("SoilFile", _UNUSED, "SoilDyn's input file")], after="IceFile"),
    Add(5.0, ELASTODYN, [("PitchDOF", False, "Blade pitch DOF (flag)")], after="EdgeDOF"),
    Add(5.0, ELASTODYN, _zeros("PtfmRefxt PtfmRefyt", "Platform's reference point (m)"), after="PtfmCMzt"),
    Add(5.0, ELASTODYN, [*_each_blade("PBrIner", 0, "Pitch bearing's inertia (kg m^2)"),
                         *_each_blade("BlPIner", 0, "Blade's inertia in pitch (kg m^2)")], after="TipMass(3)"),
    NameColumns(5.0, BLADE, _STATIONS, "BlFract PitchAxis StrcTwst BMassDen FlpStff EdgStff",
                when=lambda file: _STATIONS.width(file) > 5),
    NameColumns(5.0, BLADE, _STATIONS, "BlFract StrcTwst BMassDen FlpStff EdgStff",
                when=lambda file: _STATIONS.width(file) == 5),
    DropColumn(5.0, BLADE, _STATIONS, "PitchAxis", when=lambda file: _STATIONS.width(file) > 5, optional=True),
    Refuse(5.0, BEAMDYN, "UsePitchAct", "BeamDyn's pitch actuator, which OpenFAST v5.0 removed. Set it to False, and "
           "after upgrading give the actuator to ElastoDyn (PitchDOF) and ServoDyn (PitSpr, PitDamp).",
           when=lambda file: file.flag("UsePitchAct")),
    Drop(5.0, BEAMDYN, "UsePitchAct PitchJ PitchK PitchC", heading=True),
    Add(5.0, BEAM, _MODAL_DAMPING, after=lambda file: 8),
    Refuse(5.0, AERODYN, "Buoyancy", "OpenFAST v5.0 gives every marine turbine its buoyancy. Set it to True, with "
           "zero for the volumes and for BlCb and TwrCb if there is to be none.",
           when=lambda file: file.deck.main.integer("MHK") > 0 and not file.flag("Buoyancy")),
    Drop(5.0, AERODYN, "Buoyancy"),
    AddColumn(5.0, AERODYN, _TOWER_TABLE, 5, "TwrCp", "(-)", 0, done=lambda file: _TOWER_TABLE.width(file) > 5,
              late=True),
    AddColumn(5.0, AERODYN, _TOWER_TABLE, 6, "TwrCa", "(-)", 0, done=lambda file: _TOWER_TABLE.width(file) > 6,
              late=True),
    Add(5.0, SERVODYN, _PITCH_SERVO, after="TPCOn"),
    *(Rename(5.0, module, "StC_XY_M", "StC_Omni_M") for module in DAMPERS),
    *(Set(5.0, module, "StC_DOF_MODE", _mapped("StC_DOF_MODE", {3: 5, 4: 6, 5: 7}), "Kind {0: none, 1: independent, "
          "2 and 3: omnidirectional, 5: liquid column, 6: prescribed force, 7: library's force}")
      for module in DAMPERS),
]
# fmt: on
