"""The kinds of input file of a turbine on land, and where a deck names each."""

from .draft import Draft, Test
from .rows import Module


def switched(switch: str, *values: int) -> Test:
    return lambda file: file.integer(switch, 0) in values


def _wired(switch: str, key: str) -> Test:
    """A run switches these on itself, if the deck has their file."""

    def used(main: Draft) -> bool:
        return main.integer(switch) == 1 or main.resolve(main.text(key)).is_file()

    return used


def _each_blade(key: str) -> tuple[str, ...]:
    return tuple(f"{key}({k})" for k in (1, 2, 3))


MAIN = Module("OpenFAST", oldest="MHK", headed="NRotors|CompElast Gravity EDFile SumPrint Linearize WrVTK")
ELASTODYN = Module(
    "ElastoDyn",
    MAIN,
    ("EDFile",),
    switched("CompElast", 1, 2),
    oldest="TwrFile",
    headed="FlapDOF1 OoPDefl NumBl TipMass(1) BldNodes TeetMod YawFrctMod GBoxEff Furling TwrNodes SumPrint",
)
BLADE = Module("ElastoDyn blade", ELASTODYN, _each_blade("BldFile"), lambda ed: ed.deck.main.integer("CompElast") == 1)
TOWER = Module("ElastoDyn tower", ELASTODYN, ("TwrFile",))
BEAMDYN = Module("BeamDyn", MAIN, _each_blade("BDBldFile"), switched("CompElast", 2), oldest="BldFile")
BEAM = Module("BeamDyn blade", BEAMDYN, ("BldFile",), oldest="station_total")
INFLOWWIND = Module("InflowWind", MAIN, ("InflowFile",), _wired("CompInflow", "InflowFile"), oldest="VFlowAng")
AERODYN = Module(
    "AeroDyn",
    MAIN,
    ("AeroFile",),
    switched("CompAero", 2),
    oldest="VolHub",
    # v4.0 made two of v3.5's lines optional as it added NacelleDrag.
    needs="DTAero WakeMod|Wake_Mod AFAeroMod|NacelleDrag TwrAero FrozenWake|NacelleDrag CavitCheck CompAA "
    "AA_InputFile Pvap SkewMod|Skew_Mod SkewModFactor|SkewRedistrFactor tau1_const OLAFInputFileName UAMod|UA_Mod "
    "FLookup AFTabMod",
)
AERO_BLADE = Module("AeroDyn blade", AERODYN, _each_blade("ADBlFile"))
TAIL_FIN = Module("tail fin", AERODYN, ("TFinFile",), lambda aerodyn: aerodyn.flag("TFinAero", False))
ACOUSTICS = Module("aeroacoustics", AERODYN, ("AA_InputFile",), lambda aerodyn: aerodyn.flag("CompAA"))
SERVODYN = Module("ServoDyn", MAIN, ("ServoFile",), _wired("CompServo", "ServoFile"), oldest="CCmode")
DAMPERS = [
    Module("structural control", SERVODYN, (f"{part}StCfiles",), count=f"Num{part}StC", oldest="StC_DOF_MODE")
    for part in "BNTS"
]

MODULES = [
    *(MAIN, ELASTODYN, BLADE, TOWER, BEAMDYN, BEAM, INFLOWWIND),
    *(AERODYN, AERO_BLADE, TAIL_FIN, ACOUSTICS, SERVODYN, *DAMPERS),
]
