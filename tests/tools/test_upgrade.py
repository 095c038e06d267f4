import difflib
import math
import re

import pytest

from decks import HABITS, change, old_deck
from support import edited_deck
from windloop.bridge import WindloopError
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools import upgrade

FILES = "NREL-5MW.fst", "ElastoDyn.dat", "AeroDyn.dat", "ServoDyn.dat", "InflowWind.dat", "ElastoDyn_blade.dat"


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.suffix in (".dat", ".fst")
    }


def shape(path):
    """Each line's key, or that it is a heading, and how many numbers a table's row has."""

    def kind(line):
        if line.startswith(("--", "==")):
            return "heading"
        key = re.match(r'\s*(?:"[^"]*"|\S+)(?:,? +[-\d.]+)* +([A-Za-z][\w()]*)', line)
        return key[1] if key else len(line.split())

    return [kind(line) for line in path.read_text().splitlines()]


def edited(folder, version, **files):
    case = old_deck(folder, version)
    for name, values in files.items():
        file = InputFile(folder / f"{name}.dat")
        for key, value in values.items():
            file.set(key, value)
        file.save()
    return case


@pytest.mark.parametrize("version", ["3.5", "4.0", "4.2"])
def test_an_old_deck_becomes_the_bundled_one_line_for_line(tmp_path, version):
    case = old_deck(tmp_path / "deck", version)
    before = contents(case.parent)
    new = upgrade(case, tmp_path / "new").path
    for name in FILES:
        assert shape(new.with_name(name)) == shape(NREL5MW.with_name(name)), name
    assert contents(case.parent) == before
    again = upgrade(new, tmp_path / "again")
    assert not again.changes and contents(again.path.parent) == contents(new.parent)


def test_steps_give_what_one_leap_gives(tmp_path):
    case = step = old_deck(tmp_path / "deck", "3.5")
    for to in "4.0", "v4.1.2", 4.2, 5:
        step = upgrade(step, tmp_path / f"{to}", to=to).path
    assert contents(step.parent) == contents(upgrade(case, tmp_path / "leap").path.parent)
    with pytest.raises(WindloopError, match=r"line 8: .*ModCoupling.*cannot go back to v4\.2"):
        upgrade(step, tmp_path / "back", to="4.2")
    with pytest.raises(WindloopError, match=r"--to is 4\.3"):
        upgrade(case, tmp_path / "odd", to="4.3")


@pytest.mark.parametrize("habit", ["crlf", "latin-1", "tabs", "lower keys", "comment in a list"])
def test_every_other_byte_stays(tmp_path, habit):
    case = HABITS[habit](old_deck(tmp_path / "deck", "4.0"))
    done = upgrade(case, tmp_path / "new")
    old, new = contents(case.parent), contents(done.path.parent)
    gone = []
    for name in old:
        a, b = old[name].splitlines(True), new[name].splitlines(True)
        for _, first, last, start, end in difflib.SequenceMatcher(None, a, b, False).get_opcodes():
            gone += [line for line in a[first:last] if not any(x.startswith(line.rstrip()) for x in b[start:end])]
        assert habit != "crlf" or all(line.endswith(b"\r\n") for line in b)
    assert [line.split()[1].lower() for line in gone] == [b"buoyancy"]
    assert "  dropped Buoyancy = False" in str(done).splitlines()


def test_each_file_is_taken_at_its_own_version(tmp_path):
    case, older = edited_deck(tmp_path / "deck"), old_deck(tmp_path / "older", "3.5")
    case.with_name("AeroDyn.dat").write_bytes(older.with_name("AeroDyn.dat").read_bytes())
    done = upgrade(case, tmp_path / "new")
    assert [path.name for path in done.changes] == ["AeroDyn.dat"]
    assert shape(done.path.with_name("AeroDyn.dat")) == shape(NREL5MW.with_name("AeroDyn.dat"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"WakeMod": 1, "DBEMT_Mod": 2}, {"Wake_Mod": 1, "DBEMT_Mod": 0, "BEM_Mod": 1}),
        ({"WakeMod": 2, "DBEMT_Mod": 3, "FrozenWake": True}, {"Wake_Mod": 1, "DBEMT_Mod": 3}),
        ({"WakeMod": 1, "FrozenWake": True}, {"Wake_Mod": 1, "DBEMT_Mod": -1}),
        ({"WakeMod": 12}, {"Wake_Mod": 1, "DBEMT_Mod": 2, "BEM_Mod": 2}),
        ({"AFAeroMod": 1, "SkewMod": 1}, {"UA_Mod": 0, "AoA34": 0, "Skew_Mod": 0}),
        ({"UAMod": 4, "SkewMod": 0}, {"UA_Mod": 4, "AoA34": 1, "Skew_Mod": -1}),
    ],
)
def test_aerodyns_switches_choose_the_same_models(tmp_path, old, new):
    aerodyn = Deck(upgrade(edited(tmp_path / "deck", "3.5", AeroDyn=old), tmp_path / "new").path).aerodyn
    assert {key: aerodyn.integer(key) for key in new} == new


@pytest.mark.parametrize(("mooring", "coupling", "rho"), [(0, 1, 1), (1, 3, 0)])
def test_the_coupling_stays_loose_except_on_map_lines(tmp_path, mooring, coupling, rho):
    case = old_deck(tmp_path / "deck", "4.2")
    change(case, r"0( +CompMooring)", rf"{mooring}\1")
    change(case, r'"unused"( +MooringFile)', r'"MAP.dat"\1')
    case.with_name("MAP.dat").write_text("--- LINE DICTIONARY ---\n")
    fst = Deck(upgrade(case, tmp_path / "new").path).fst
    assert (fst.integer("ModCoupling"), fst.number("RhoInf")) == (coupling, rho)


def test_the_held_pitch_and_a_teetering_hubs_inertia_stay(tmp_path):
    values = {"NumBl": 2, "HubMass": 1000, "HubIner": 9000, "UndSling": 2, "HubCM": 0.5, "Delta3": 30, "BlPitch(2)": 7}
    deck = Deck(upgrade(edited(tmp_path / "deck", "4.0", ElastoDyn=values), tmp_path / "new").path)
    about_centre = (9000 - 1000 * 1.5**2) / math.cos(math.radians(30)) ** 2
    assert deck.elastodyn.number("HubIner") == pytest.approx(about_centre)
    assert deck.elastodyn.number("HubIner_Teeter") - 1000 * 1.5**2 == pytest.approx(about_centre)
    assert deck.servodyn.number("PitNeut(2)") == 7 != deck.servodyn.number("PitNeut(1)")


@pytest.mark.parametrize(("old", "new"), [(2, 2), (3, 5), (4, 6), (5, 7)])
def test_a_structural_controller_stays_of_its_kind(tmp_path, old, new):
    case = edited(tmp_path / "deck", "4.2", ServoDyn={"NumTStC": 1, "TStCfiles": "StC.dat"})
    case.with_name("StC.dat").write_text(f"---\ntitle\n---\nFalse Echo\n{old} StC_DOF_MODE - kind\n50 StC_XY_M - kg\n")
    for folder in "new", "again":
        case = upgrade(case, tmp_path / folder).path
        damper = InputFile(case.with_name("StC.dat"))
        assert (damper.integer("StC_DOF_MODE"), damper.number("StC_Omni_M")) == (new, 50)


def test_blade_tables_get_the_names_that_v5_reads_them_by(tmp_path):
    case = old_deck(tmp_path / "deck", "3.5")
    change(case.with_name("ElastoDyn_blade.dat"), "BlFract.*", "r/R axis twist mass flap edge")
    change(case.with_name("AeroDyn_blade.dat"), "BlSpn.*", "span a b c twist chord airfoil")
    new = upgrade(case, tmp_path / "new").path
    for name, count, wanted in (
        ("ElastoDyn_blade.dat", "NBlInpSt", "bmassden"),
        ("AeroDyn_blade.dat", "NumBlNds", "blchord"),
    ):
        (names, rows), (own, bundled) = (InputFile(path.with_name(name)).table(count) for path in (new, NREL5MW))
        assert list(rows[:, names.index(wanted)]) == list(bundled[:, own.index(wanted)])


@pytest.mark.parametrize(
    ("version", "name", "pattern", "new", "at", "message"),
    [
        ("3.5", "NREL-5MW.fst", r"2( +CompAero)", r"1\1", "CompAero", "AeroDyn 14"),
        (
            "4.2",
            "NREL-5MW.fst",
            r".* DT .*\n",
            r"\g<0>1 ModCoupling\n",
            "DT_UJac",
            "half upgraded.*not the line RhoInf",
        ),
        ("4.0", "ElastoDyn.dat", r".*M_CD\b.*\n", "", "YawFrctMod", "half upgraded.*not M_CD"),
        ("3.5", "AeroDyn.dat", r".*WakeMod\n", r"\g<0>1 Wake_Mod\n", "WakeMod", "both WakeMod and Wake_Mod"),
        ("3.5", "ElastoDyn.dat", r".*HubMass.*\n", "", "HubIner", "expected ElastoDyn's HubMass"),
        ("3.5", "AeroDyn.dat", r".*AFAeroMod.*\n", "", "TwrPotent", "expected AeroDyn's AFAeroMod"),
        ("3.5", "ElastoDyn.dat", r"\S+( +GBRatio)", r"many\1", "GBRatio", "must be a number"),
        ("3.5", "NREL-5MW.fst", r"-+ Environment.*\n", "", "Gravity", "heading above it is missing"),
        ("3.5", "NREL-5MW.fst", r".* TMax .*\n", r"\g<0>\n", " DT ", "line above it is too many"),
        ("3.5", "AeroDyn.dat", r"(NumTwrNds.*\n(?:.*\n){3}).*", r"\1 12.5 4.5", " 12.5 4.5", "too short"),
        ("3.5", "ServoDyn.dat", r"(?s)(GenEff[^\n]*\n).*", r"\1", "GenEff", "cut short"),
    ],
)
def test_what_cannot_be_upgraded_is_named_with_its_line(tmp_path, version, name, pattern, new, at, message):
    case = old_deck(tmp_path / "deck", version)
    change(path := case.with_name(name), pattern, new)
    line = next(n for n, text in enumerate(path.read_text().splitlines(), 1) if at in text)
    with pytest.raises(WindloopError, match=rf"^{re.escape(str(path))}, line {line}: .*{message}"):
        upgrade(case, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_damaged_file_that_is_not_used_is_only_copied(tmp_path):
    case = old_deck(tmp_path / "deck", "4.2")
    change(case, r'"unused"( +BDBldFile\(1\))', r'"BeamDyn.dat"\1')
    case.with_name("BeamDyn.dat").write_text("to be written\n")
    with pytest.warns(UserWarning, match="copied as it is.*BeamDyn.dat"):
        assert upgrade(case, tmp_path / "new").path.with_name("BeamDyn.dat").read_text() == "to be written\n"


def test_rigid_blades_stay_so_with_one_warning(tmp_path):
    rigid = dict.fromkeys(["FlapDOF1", "FlapDOF2", "EdgeDOF"], False)
    with pytest.warns(UserWarning, match="blades are rigid") as said:
        new = upgrade(edited(tmp_path / "deck", "4.0", ElastoDyn=rigid), tmp_path / "new").path
    assert len(said) == 1 and not Deck(new).elastodyn.flag("FlapDOF1")
