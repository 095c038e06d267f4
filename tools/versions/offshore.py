"""What each release changed in the input of the sea, the substructure and the mooring. MAP++'s has not changed.

The values are those that repeat the old run. The source is OpenFAST's readers at each tag.
"""

from collections.abc import Iterable
from itertools import chain, repeat

from . import hydrodyn, moordyn, subdyn
from .draft import Draft
from .hydrodyn import BY_DEPTH, BY_MEMBER, MEMBERS, SECTIONS, SIMPLE
from .modules import MAIN, switched
from .rows import Add, AddColumn, Drop, Edit, Line, Module, Move, Refuse, Rename, Row, Set, heading_of

HYDRODYN = Module("HydroDyn", MAIN, ("HydroFile",), switched("CompHydro", 1), oldest="NBody", check=hydrodyn.check)
SEASTATE = Module("SeaState", MAIN, ("SeaStFile",), switched("CompSeaSt", 1), oldest="SeaStSum")
SUBDYN = Module("SubDyn", MAIN, ("SubFile",), switched("CompSub", 1), oldest="NJoints", check=subdyn.counts)
MOORDYN = Module("MoorDyn", MAIN, ("MooringFile",), switched("CompMooring", 3))
MODULES = [HYDRODYN, SEASTATE, SUBDYN, MOORDYN]


def _title(text: str) -> str:
    return f"---------------------- {text} ".ljust(80, "-")


def _columns(names: str, units: str = "") -> list[Line]:
    """A table's two lines of headings. ``units`` may leave out the last columns, if those have none."""
    return [_under(names, names.split()), _under(names, (f"({unit})" for unit in chain(units.split(), repeat("-"))))]


def _under(names: str, cells: Iterable[str]) -> str:
    return "  ".join(cell.rjust(max(len(name), 9)) for name, cell in zip(names.split(), cells, strict=False))


def _row_of_zeros(title: str, names: str, units: str = "") -> list[Line]:
    return [_title(title), *_columns(names, units), _under(names, repeat("0"))]


def _empty_table(title: str, key: str, names: str, units: str = "") -> list[Line]:
    return [_title(title), (key, 0, "Rows of the table below"), *_columns(names, units)]


def _coefficients(prefix: str, ends: tuple[str, ...] = ("",)) -> str:
    """Of a rectangular member, without and with marine growth."""
    kinds = "CdA", "CdB", "CaA", "CaB", "Cp", "AxCd", "AxCa", "AxCp", "Cb"
    return " ".join(f"{prefix}{kind}{growth}{end}" for kind in kinds for growth in ("", "MG") for end in ends)


def _hydro_columns(version: float, table: hydrodyn.Coefficients, at: int, width: int, **values: int) -> list[Row]:
    """Neighbouring columns, with which a row begins with ``width`` numbers."""
    done = table.has(width, next(iter(values)))
    return [
        AddColumn(version, HYDRODYN, table, at + i, name, "(-)", value, done=done)
        for i, (name, value) in enumerate(values.items())
    ]


def _has_waves(file: Draft) -> bool:
    return "WaveMod" in file


_SEA_STATE = [
    "------- SeaState Input File ----------------------------------------------------",
    lambda file: [f"The sea of {file.path.name}".encode().decode("latin-1")],
    hydrodyn.copied("Echo"),
    *hydrodyn.section("WtrDens"),
    _title("SPATIAL DISCRETIZATION"),
    hydrodyn.grid,
    *hydrodyn.section("WaveMod"),
    *hydrodyn.section("WvDiffQTF"),
    _title("CONSTRAINED WAVES"),
    ("ConstWaveMod", 0, "Constrained wave {0: none, 1: by its crest, 2: from crest to trough}"),
    *((key, 0, "Of the constrained wave") for key in ("CrestHmax", "CrestTime", "CrestXi", "CrestYi")),
    *hydrodyn.section("CurrMod"),
    _title("MacCamy-Fuchs DIFFRACTION"),
    ("MCFD", 0, "Diameter for the diffraction model (0: none) (m)"),
    _title("OUTPUT"),
    ("SeaStSum", False, "Write a summary (flag)"),
    ("OutSwtch", 2, "Write the channels to {1: SeaState's own file, 2: OpenFAST's, 3: both}"),
    hydrodyn.copied("OutFmt OutSFmt"),
    *("<NWaveElev", "<WaveElevxi", "<WaveElevyi"),
    ("NWaveKin", 0, "Points where the kinematics are output"),
    *((f"WaveKin{axis}i", 0, "Of those points (m)") for axis in "xyz"),
    _title("OUTPUT CHANNELS"),
    hydrodyn.wave_channels,
    "END",
]
_EXCITATION: list[Line] = [
    ("ExctnDisp", 0, "Where the waves excite the hull {0: at rest, 1: where it is, 2: as 1, low-pass filtered}"),
    ("ExctnCutOff", 10, "That filter's corner [used only if ExctnDisp=2] (Hz)"),
    ("PtfmYMod", 0, "Reference yaw {0: PtfmRefY, 1: the platform's, low-pass filtered}"),
    ("PtfmRefY", 0, "Reference yaw (deg)"),
    ("PtfmYCutOff", 0.01, "That filter's corner [used only if PtfmYMod=1] (Hz)"),
    ("NExctnHdg", 36, "Headings at which to prepare the excitation [used only if PtfmYMod=1]"),
]
_STRIP_THEORY: list[Line] = [
    _title("STRIP THEORY OPTIONS"),
    ("WaveDisp", 0, "Where a member meets the waves {0: at rest, 1: where it is}"),
    ("AMMod", 0, "Added mass {0: below the still water, 1: up to the free surface}"),
]
_RECTANGLES = _empty_table("RECTANGULAR SECTIONS", "NPropSetsRec", "PropSetID PropA PropB PropThck", "- m m m")
_SIMPLE_RECTANGLES = _row_of_zeros("SIMPLE RECTANGULAR-MEMBER COEFFICIENTS (model 1)", _coefficients("Simpl"))
_RECTANGLES_BY_DEPTH = _empty_table(
    "DEPTH-BASED RECTANGULAR-MEMBER COEFFICIENTS (model 2)", "NCoefDpthRec", f"Dpth {_coefficients('Dpth')}", "m"
)
_RECTANGLES_BY_MEMBER = _empty_table(
    "MEMBER-BASED RECTANGULAR-MEMBER COEFFICIENTS (model 3)",
    "NCoefMembersRec",
    f"MemberID {_coefficients('Member', ('1', '2'))}",
)
_SPRINGS = _empty_table(
    "SPRING ELEMENT PROPERTIES",
    "NSpringPropSets",
    "PropSetID " + " ".join(f"k{i}{j}" for i in range(1, 7) for j in range(i, 7)),
    "- " + " ".join(f"{'N' if i < 3 else 'Nm'}/{'m' if j < 3 else 'rad'}" for i in range(6) for j in range(i, 6)),
)
_RECTANGULAR_BEAMS = _empty_table(
    "RECTANGULAR BEAM CROSS-SECTION PROPERTIES",
    "NPropSetsRec",
    "PropSetID YoungE ShearG MatDens XsecSa XsecSb XsecT",
    "- N/m2 N/m2 kg/m3 m m m",
)
_RIGID_BODY = _row_of_zeros(
    "INITIAL RIGID-BODY POSITION [used only by a floater with several transition pieces]",
    "RBSurge RBSway RBHeave RBRoll RBPitch RBYaw",
    "m m m deg deg deg",
)

# fmt: off
CHANGES: list[Row] = [
    Refuse(4.0, HYDRODYN, "WaveMod", "kinematics at each of HydroDyn's nodes, which OpenFAST v4.0 takes on SeaState's "
           "grid instead. Choose another WaveMod, or give only the elevation, with 5.",
           when=lambda file: _has_waves(file) and file.text("WaveMod") == "6"),
    Refuse(4.0, HYDRODYN, "WaveMod", "the deck is half upgraded, with waves both here and in SeaState's file. Set "
           "CompSeaSt to 0 to have these.", when=lambda file: _has_waves(file) and SEASTATE.used(file.deck.main)),
    Add(4.0, HYDRODYN, _EXCITATION, after="ExctnMod"),
    Add(4.0, HYDRODYN, _STRIP_THEORY, before=lambda file: heading_of(file, "NAxCoef")),
    *_hydro_columns(4.0, SIMPLE, 12, 14, SimplCb=1, SimplCbMG=1),
    *_hydro_columns(4.0, BY_DEPTH, 13, 15, DpthCb=1, DpthCbMG=1),
    *_hydro_columns(4.0, BY_MEMBER, 25, 29, MemberCb1=1, MemberCb2=1, MemberCbMG1=1, MemberCbMG2=1),
    *_hydro_columns(4.0, MEMBERS, 7, 8, MHstLMod=1),
    Move(4.0, HYDRODYN, "SeaState", "SeaStFile", "CompSeaSt", _SEA_STATE, done=lambda file: not _has_waves(file)),
    *(Drop(4.0, SUBDYN, key, late=True) for key in ("GuyanLoadCorrection", "ExtraMoment")),
    Edit(4.0, SUBDYN, lambda file: "the moment of the interface's deflection now always counts: v4.0 has no switch",
         when=lambda file: not file.flag("GuyanLoadCorrection|ExtraMoment", False)),
    Set(4.0, SUBDYN, "Nmodes", -1, "Modes to retain (below 0: all)", when=lambda file: not file.flag("CBMod")),
    Drop(4.0, SUBDYN, "CBMod"),
    Add(4.0, SUBDYN, _SPRINGS, before=lambda file: subdyn.counts(file)[-2] - 1, done=subdyn.has_tables(11)),
    Edit(4.0, MOORDYN, moordyn.rename_points, done=lambda file: not any(moordyn.old_names(file)), late=True),

    Rename(4.1, HYDRODYN, "NPropSets", "NPropSetsCyl"),
    Rename(4.1, HYDRODYN, "NCoefDpth", "NCoefDpthCyl"),
    Rename(4.1, HYDRODYN, "NCoefMembers", "NCoefMembersCyl"),
    Add(4.1, HYDRODYN, _RECTANGLES, after=SECTIONS.last),
    Add(4.1, HYDRODYN, _SIMPLE_RECTANGLES, after=SIMPLE.last),
    Add(4.1, HYDRODYN, _RECTANGLES_BY_DEPTH, after=BY_DEPTH.last),
    Add(4.1, HYDRODYN, _RECTANGLES_BY_MEMBER, after=BY_MEMBER.last),
    *_hydro_columns(4.1, MEMBERS, 5, 10, MSecGeom=1, MSpinOrient=0),
    Edit(4.1, SUBDYN, subdyn.spin_members),
    Add(4.1, SUBDYN, _RECTANGULAR_BEAMS, before=lambda file: subdyn.counts(file)[5] - 1, done=subdyn.has_tables(12)),
    # The polar moment served as the torsion constant.
    AddColumn(4.1, SUBDYN, subdyn.ANY_SECTIONS, 10, "XsecJt", "(m4)", lambda cells: cells[9], done=lambda file: None),

    Add(5.0, SEASTATE, [("WvCrntMod", 0, "Waves and current (0: superposed)")], after="WaveStMod", late=True),
    Add(5.0, HYDRODYN, [("NAddDOF", lambda file: [0] * file.integer("NBody"), "Added degrees of freedom of each body")],
        before=lambda file: heading_of(file, "MnDrift"), late=True),
    Add(5.0, HYDRODYN, [("HstMod", 1, "Hydrostatic loads (1: up to the free surface)")], after="AMMod", late=True),
    Add(5.0, SUBDYN, _RIGID_BODY, before=lambda file: file.row("NJoints") - 1, done=subdyn.has_rigid_body),
    AddColumn(5.0, SUBDYN, subdyn.INTERFACES, 1, "TPID", "(-)", 1, done=subdyn.has_transition_pieces),
    Edit(5.0, SUBDYN, subdyn.number_interface_channels),
]
# fmt: on
