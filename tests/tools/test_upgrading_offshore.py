import math
import re
import subprocess

import numpy as np
import pytest

from decks import change, old_deck
from support import needs_openfast
from windloop.bridge import WindloopError
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools import upgrade


def lines(**values):
    return "".join(f"{value}   {key}   - about {key.lower()}\n" for key, value in values.items())


def zeros(keys):
    return lines(**dict.fromkeys(keys.split(), 0))


def table(key, *rows):
    return f"------ table\n{len(rows)} {key}\nID A B\n(-) (m) (m)\n" + "".join(f"{row}\n" for row in rows)


# A pile of 6 m that stands 10 m downstream, in a wave that is 2 m high and 10 s long.
HYDRODYN = "".join(
    [
        "------ HydroDyn\nA pile\nFalse Echo\n------ Water\n",
        lines(WtrDens='"default"', WtrDpth='"default"', MSL2SWL=0),
        "------ Waves\n! As measured\n",
        lines(WaveMod="1P0", WaveStMod=0, WaveTMax=40, WaveDT=0.05, WaveHs=2, WaveTp=10, WavePkShp='"DEFAULT"'),
        lines(WvLowCOff=0, WvHiCOff=3, WaveDir=0, WaveDirMod=0, WaveDirSpread=1, WaveNDir=1, WaveDirRange=0),
        "1 WaveSeed(1)\nRANLUX WaveSeed(2)\nFalse WaveNDAmp\nnone WvKinFile\n1 NWaveElev\n0 WaveElevxi\n0 WaveElevyi\n",
        "------ Second order\nFalse WvDiffQTF\nFalse WvSumQTF\n",
        lines(WvLowCOffD=0, WvHiCOffD=3, WvLowCOffS=0.1, WvHiCOffS=3),
        "------ Current\n" + zeros("CurrMod CurrSSV0 CurrSSDir CurrNSRef CurrNSV0 CurrNSDir CurrDIV CurrDIDir"),
        "------ Hull\n" + zeros("PotMod ExctnMod RdtnMod RdtnTMax RdtnDT"),
        lines(NBody=1, NBodyMod=1, PotFile='"unused"', WAMITULEN=1),
        zeros("PtfmRefxt PtfmRefyt PtfmRefzt PtfmRefztRot PtfmVol0 PtfmCOBxt PtfmCOByt"),
        "------ Drift\n" + zeros("MnDrift NewmanApp DiffQTF SumQTF"),
        "------ Added\n" + "0\n" * 6 + "0 0 0 0 0 0\n" * 18,
        table("NAxCoef", "1 0 0 0"),
        table("NJoints", "1 10 0 -20.1 1 0", "! The top is dry\n2 10 0 5 1 0"),
        table("NPropSets", "1 6 0.06"),
        "------ Simple\nCd CdMG\n(-) (-)\n" + "0 " * 12 + "\n",
        table("NCoefDpth", "0" + " 0" * 12),
        table("NCoefMembers", "1 0 0 0 0 1 1 1 1 1 1 1 1" + " 0" * 12),
        table("NMembers", "1 1 2 1 1 0.5 3 FALSE ! the pile"),
        *map(table, ["NFillGroups", "NMGDepths", "NMOutputs"]),
        "------ Joints\n0 NJOutputs\n0 JOutLst\n------ Output\n",
        lines(HDSum=False, OutAll=False, OutSwtch=2, OutFmt='"ES11.4e2"', OutSFmt='"A11"'),
        '------ Channels\n"Wave1Elev, HydroFxi" - both\nEND\n',
    ]
)
TURNED = f"7 {math.sqrt(3) / 2} 0.5 0 -0.5 {math.sqrt(3) / 2} 0 0 0 1"  # by 30 degrees about z
SUBDYN = "".join(
    [
        "------ SubDyn\nA pile\n------ Control\n",
        lines(Echo=False, SDdeltaT='"default"', IntMethod=3, SttcSolve=True, GuyanLoadCorrection=True),
        "------ Modes\n" + lines(FEMMod=3, NDiv=1, CBMod=True, Nmodes=0, JDampings=1, GuyanDampMod=0),
        "0, 0 RayleighDamp\n6 GuyanDampSize\n" + "0 0 0 0 0 0\n" * 6,
        table("NJoints", *(f"{n} 0 0 {z} 1 0 0 0 0" for n, z in enumerate([-20, -10, 0], 1))),
        table("NReact", '1 1 1 1 1 1 1 ""'),
        table("NInterf", "3 1 1 1 1 1 1"),
        table("NMembers", "1 1 2 1 1 1 -1", "2 2 3 1 1 4 7"),
        table("NPropSets", "1 2.1e11 8.1e10 7850 6 0.06"),
        table("NXPropSets", "1 2.1e11 8.1e10 7850 1.1 0.6 0.6 4 5 9"),
        *map(table, ["NCablePropSets", "NRigidPropSets"]),
        table("NCOSMs", TURNED),
        table("NCmass"),
        "------ Output\n" + lines(SumPrint=False, OutCBModes=0, OutFEMModes=0, OutCOSM=False, OutAll=False, OutSwtch=2),
        lines(TabDelim=True, OutDec=1, OutFmt='"ES11.4e2"', OutSFmt='"A11"'),
        table("NMOutputs"),
        '------ Channels\n"IntfFXss, -IntfTDZss"\nEND\n',
    ]
)
MOORDYN = """------ MoorDyn
One line with a clump
------ POINTS
ID Type X Y Z M V CdA Ca
(-) (-) (m) (m) (m) (kg) (m^3) (m^2) (-)
1 Fixed 90 0 -20 0 0 0 0
2 Connect 40 0 -15 900 0 0 0
------ LINES
ID Type A B Length Segments Outputs
(-) (-) (-) (-) (m) (-) (-)
1 c1 1 Con2 55 10 -
------ OUTPUTS
Con2fz
END
"""


@pytest.fixture
def case(tmp_path):
    case = old_deck(tmp_path / "deck", "3.5")
    main = InputFile(case)
    for name, text in ("HydroDyn", HYDRODYN), ("SubDyn", SUBDYN), ("MoorDyn", MOORDYN):
        case.with_name(f"{name}.dat").write_text(text)
    values = {"CompHydro": 1, "HydroFile": "HydroDyn.dat", "SubFile": "SubDyn.dat", "MooringFile": "MoorDyn.dat"}
    for key, value in (values | {"WtrDpth": 20}).items():
        main.set(key, value)
    main.save()
    return case


def upgraded(case, name, **options):
    return InputFile(upgrade(case, case.parents[1] / "new", **options).path.with_name(name))


def rows(file, key):
    return [file.cells(row) for row in file.counted_rows(key, 0, 9)]


def test_the_sea_moves_to_its_own_file_with_its_comments_and_a_grid_that_holds_the_members(case):
    deck = Deck(upgrade(case, case.parents[1] / "new").path)
    sea, hydrodyn = deck.module("SeaStFile"), deck.module("HydroFile")
    assert deck.fst.integer("CompSeaSt") == 1 and "WaveMod" not in hydrodyn
    assert sea.lines[sea.row("WaveMod") - 2 :][:3] == ["------ Waves\n", "! As measured\n", lines(WaveMod="1P0")]
    assert (sea.number("X_HalfWidth"), sea.text("Z_Depth")) == (10, "default")
    assert (sea.lines[-2], hydrodyn.lines[-2]) == ('"Wave1Elev"\n', '"HydroFxi" - both\n')
    assert rows(hydrodyn, "NMembers") == [["1", "1", "2", "1", "1", "1", "0", "0.5", "3", "1", "FALSE"]]
    lost = set(HYDRODYN.splitlines(keepends=True)) - {*sea.lines, *hydrodyn.lines}
    assert len(lost) == 10  # three renamed counts, the channels, and six lines of tables with new columns


def test_a_sea_that_was_off_stays_off(case):
    change(case, r"^1( +CompHydro)", r"0\1")
    assert upgraded(case, case.name).integer("CompSeaSt") == 0


@pytest.mark.parametrize(("brake", "coupling"), [(0, 3), (1, 1)])
def test_the_coupling_is_tight_unless_a_shaft_brake_forbids_it(case, brake, coupling):
    change(case.with_name("ServoDyn.dat"), r"^0( +HSSBrMode)", rf"{brake}\1")
    assert upgraded(case, case.name).integer("ModCoupling") == coupling


@pytest.mark.parametrize("between", ["4.0", "4.1", "4.2"])
def test_two_steps_give_what_one_does(case, tmp_path, between):
    direct = upgrade(case, tmp_path / "direct").path
    stepped = upgrade(upgrade(case, tmp_path / "between", to=between).path, tmp_path / "stepped").path
    for name in "HydroDyn.dat", "SeaState.dat", "SubDyn.dat", "MoorDyn.dat":
        assert stepped.with_name(name).read_bytes() == direct.with_name(name).read_bytes()


def test_beams_keep_their_axes_their_torsion_and_all_their_modes(case):
    change(case, r"^0( +CompSub)", r"1\1")
    change(case.with_name("SubDyn.dat"), r"^True( +CBMod)", r"False\1")
    subdyn = upgraded(case, "SubDyn.dat")
    assert [row[5:] for row in rows(subdyn, "NMembers")] == [["1", "0"], ["4", "30"]]
    assert rows(subdyn, "NXPropSets")[0][-4:] == ["4", "5", "9", "9"]
    assert subdyn.integer("Nmodes") == -1 and subdyn.lines[-2] == '"Intf1FXss, -Intf1TDZss"\n'


def test_connections_become_points(case):
    text = "".join(upgraded(case, "MoorDyn.dat").lines)
    assert text.split() == MOORDYN.replace("Connect", "Free").replace("Con2 ", "P2 ").split()


@pytest.mark.parametrize(
    ("name", "old", "new", "at", "message"),
    [
        ("HydroDyn", "1P0 ", "6 ", "6   WaveMod", "kinematics at each of HydroDyn's nodes"),
        ("HydroDyn", r"^.* WaveDT .*\n", "", "2   WaveHs", "expected HydroDyn's WaveDT"),
        ("HydroDyn", "2 NJoints", "3 NJoints", "------ table\n1 NPropSets", "expected 6 numbers"),
        ("HydroDyn", "0.5 3 FALSE", "0.5 3 1 FALSE", "0   RdtnMod", "half upgraded"),
        ("SubDyn", "3 NJoints", "4 NJoints", "------ table\n1 NReact", "the table's count"),
        ("SubDyn", "0 0 0 1$", "0 1 0 0", "2 2 3 1 1 4 7", "does not point along it"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_at_its_line(case, name, old, new, at, message):
    change(case, r"^0( +CompSub)", r"1\1")
    change(path := case.with_name(f"{name}.dat"), old, new)
    line = path.read_text().partition(at)[0].count("\n") + 1
    with pytest.raises(WindloopError, match=re.escape(f"{path}, line {line}: ") + f".*{message}"):
        upgrade(case, case.parents[1] / "new")


@needs_openfast
def test_the_upgraded_pile_feels_the_wave_of_linear_theory(case):
    change(case, r"^0( +CompSub)", r"1\1")
    deck = Deck(upgrade(case, case.parents[1] / "new").path)
    off = dict.fromkeys(["CompInflow", "CompAero", "CompServo", "TStart"], 0)
    for key, value in (off | {"TMax": 2.5, "DT_Out": 0.5, "OutFileFmt": 1}).items():
        deck.fst.set(key, value)
    deck.save()
    run = subprocess.run(["openfast", deck.path], capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
    text = deck.path.with_suffix(".out").read_text()
    names, _, *values = (line.split() for line in text[text.index("\nTime") + 1 :].splitlines())
    out = dict(zip(names, np.array(values, float).T, strict=True))
    omega, k = math.tau / 10, 0.0518257  # in 20 m of water
    force = 2 * 1025 * math.pi * 3**2 * omega**2 / k
    assert out["Wave1Elev"] == pytest.approx(np.cos(omega * out["Time"]), abs=0.01)
    assert out["HydroFxi"] == pytest.approx(force * np.sin(10 * k - omega * out["Time"]), abs=0.02 * force)
    assert "Intf1FXss" in out
