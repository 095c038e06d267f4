"""Every form that OpenFAST reads gives its value, and a value that is not there is an error."""

import random
import shutil

import numpy as np
import pytest

from decks import change, old_deck
from mutations import ROUNDS
from rewriting import ENTRY, deck_files, rewrite
from support import edited_deck, needs_openfast
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.openfast_cases.values import row_numbers
from windloop.tools.cases.copying import copy_deck
from windloop.tools.loads import read_output
from windloop.tools.study.simulators import find_simulator

TABLES = "NBlInpSt", "NTwInpSt", "NumBlNds", "NumTwrNds", "NumAlf"


def files(case):
    return [path for paths in deck_files(Deck(case)) for path in paths]


def keys_of(case):
    lines = (path.read_text("latin-1").partition("OutList")[0].splitlines()[2:] for path in files(case))
    entries = ((ENTRY.match(line) for line in own if line.strip()[:2] not in ("--", "==", "! ")) for own in lines)
    return [[(entry[2], entry[1]) for entry in own if entry and "@" not in entry[1]] for own in entries]


def values(case, keys):
    """By the number of the file and the key. Of a list, the first."""
    found = {}
    for number, (path, own) in enumerate(zip(files(case), keys, strict=True)):
        file = InputFile(path)
        for key, plain in own:
            if key in TABLES:
                found[number, key] = file.table(key)[1].tolist()
            elif plain.lower() in ("true", "false"):
                found[number, key] = file.flag(key)
            elif plain[0] in "-.0123456789":
                found[number, key] = file.numbers(key)[0]
            elif plain[0] == '"':
                found[number, key] = file.text(key)
    return found


@pytest.mark.parametrize("version", ["5", "4.2", "4.0", "3.5"])
def test_a_rewritten_deck_has_the_same_values(tmp_path, version):
    plain = NREL5MW if version == "5" else old_deck(tmp_path / "plain", version)
    keys = keys_of(plain)
    right = values(plain, keys)
    assert len(right) > 500
    for seed in range(3 * ROUNDS):
        deck = copy_deck(Deck(plain), tmp_path / "rewritten")
        rewrite(deck, random.Random(seed))
        copy = copy_deck(Deck(deck.path), tmp_path / "copy")
        shutil.rmtree(tmp_path / "rewritten")
        assert values(copy.path, keys) == right, f"seed {seed}"


@needs_openfast
def test_openfast_reads_and_takes_edits_of_a_rewritten_deck_as_of_the_plain_one(tmp_path):
    def output(case, folder):
        deck = copy_deck(Deck(case), folder)
        deck.fst.set("TMax", 0.1)
        deck.inflow.set("HWindSpeed", 13)
        deck.aerodyn.set("TipLoss", False)
        for key, value in {"PCMode": 0, "VSContrl": 1, "VS_RtGnSp": 1, "VS_RtTq": 1e4, "VS_Rgn2K": 1}.items():
            deck.servodyn.set(key, value)
        deck.aerodyn.add_outputs(["RtTSR"])
        deck.save()
        find_simulator("openfast").run(deck.path)
        return read_output(deck.path.with_suffix(".outb")).data

    right = output(NREL5MW, tmp_path / "plain")
    for seed in range(3 * ROUNDS):
        case = edited_deck(tmp_path / f"{seed}")
        rewrite(Deck(case), random.Random(seed))
        assert np.array_equal(output(case, tmp_path / f"{seed}-copy"), right), f"seed {seed}"


def test_an_edit_in_an_include_leaves_the_included_file_alone(tmp_path):
    case, shared = edited_deck(tmp_path), tmp_path / "shared.txt"
    shared.write_text(text := 'False TipLoss\nTrue TipLoss\n"RtTSR"\nEND')
    change(tmp_path / "AeroDyn.dat", r"^True +TipLoss", "@2-2 in shared.txt")
    change(tmp_path / "AeroDyn.dat", r"^END", "@3 in shared.txt")
    before, deck = (tmp_path / "AeroDyn.dat").read_text(), Deck(case)
    assert deck.aerodyn.where("TipLoss") == f"{shared}, line 2"
    deck.save()
    assert (tmp_path / "AeroDyn.dat").read_text() == before
    deck.aerodyn.set("TipLoss", False)
    deck.aerodyn.add_outputs(["RtTSR", "RtArea"])
    deck.save()
    assert shared.read_text() == text
    written_out = before.replace("@2-2 in shared.txt", "False TipLoss")
    assert deck.aerodyn.path.read_text() == written_out.replace("@3 in shared.txt", '"RtTSR"\n"RtArea"\nEND')


def test_position_outranks_a_wrong_key(tmp_path):
    case = edited_deck(tmp_path)
    change(tmp_path / "ElastoDyn.dat", r"TipRad(.*\n.*)HubRad", r"HubRad\1TipRad")
    change(tmp_path / "ElastoDyn_tower.dat", r"TMassDen( +)TwFAStif", r"TwFAStif\1Mass")
    turbine = Turbine(case)
    assert turbine.deck.elastodyn.number("TipRad") == 63
    assert np.array_equal(turbine.tower.mass, Turbine(NREL5MW).tower.mass)


@pytest.mark.parametrize(
    ("name", "old", "new", "key", "message"),
    [
        ("NREL-5MW.fst", r"^.*AirDens.*\n", "", "AirDens", "no line for AirDens"),
        ("NREL-5MW.fst", r"^1.225", "default", "AirDens", "must be a number"),
        ("NREL-5MW.fst", r"^1.225", "1,225", "AirDens", "no comma"),
        ("NREL-5MW.fst", r"^1.225 +AirDens", "AirDens 1.2", "AirDens", "value before AirDens"),
        ("ServoDyn.dat", "TPCOn", "TPC0n", "TPCOn", "no line for TPCOn"),
        ("AeroDyn.dat", r"^.*AirDens.*", "@air.txt", "AirDens", r"line \d+: @ includes .*air.txt"),
        ("AeroDyn.dat", r"^.*AirDens.*", "@AeroDyn.dat", "AirDens", "includes itself"),
        ("ElastoDyn.dat", r"^(.*HubMass.*\n)((?:.*\n){5})", r"\2\1", "NacMass", "back in their order"),
    ],
)
def test_no_default_stands_in_for_a_line_that_openfast_needs(tmp_path, name, old, new, key, message):
    edited_deck(tmp_path)
    change(tmp_path / name, old, new)
    with pytest.raises(WindloopError, match=message):
        InputFile(tmp_path / name).number(key, 1.0)


@pytest.mark.parametrize("row", ["0,12.5,3", "0, 12.5, 3", "0;12.5;3", "0,12.5 3", "0 1.25+1 1*3 ! 1,5", "0,12.5,3,,"])
def test_cells_may_be_set_apart_by_commas(row):
    assert row_numbers(row, 3, "here") == [0, 12.5, 3]


@pytest.mark.parametrize(
    "row", ["0.0 12,5 3.0", "0.0, 12,5, 3.0", "0;12,5;3", "0 5,590.87 3", "0 5.590,87 3", "0 1 3,5"]
)
def test_one_decimal_comma_is_refused(row):
    with pytest.raises(WindloopError, match=r"here: .*decimal commas"):
        row_numbers(row, 3, "here")


def test_a_decimal_comma_among_commas_shows_by_the_count_of_cells(tmp_path):
    edited_deck(tmp_path)
    change(tmp_path / "ElastoDyn_tower.dat", r"^.*5232.43.*", "0.1,5232,43,5.3e11,5.3e11")
    with pytest.raises(WindloopError, match="decimal commas"):
        InputFile(tmp_path / "ElastoDyn_tower.dat").table("NTwInpSt")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("ElastoDyn.dat", "^1.912", "1,912"), ("airfoils/DU21_A17.dat", " 0.1978", " 0,1978")],
)
def test_a_decimal_comma_is_refused_where_only_openfast_reads(tmp_path, name, old, new):
    case = edited_deck(tmp_path)
    change(tmp_path / "ElastoDyn.dat", "^5, 9, 13", "5,9, 13")
    Deck(case).check_files()
    change(tmp_path / name, old, new)
    with pytest.raises(WindloopError, match=rf"{name}, line .*{new.strip()}"):
        Deck(case).check_files()


@pytest.fixture
def rosco(tmp_path):
    lines = "2.3 ! VS_Rgn2K", "0 0 ! IPC_KI", "1 ! TD_Mode", "2 ! PRC_n", "3 25 ! PRC_WindSpeeds", '"a" ! OL_Filename'
    (tmp_path / "DISCON.IN").write_text("\n".join(lines))
    return RoscoInput(tmp_path / "DISCON.IN")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("VS_Rgn2K", value) for value in ("2,3", "high", [2, 3], [], float("nan"), None)),
        *(("IPC_KI", value) for value in ([[1, 0]], {"p1": 1}, 1, [1, 2, 3], [1, "x"])),
        *{"TD_Mode": 1.5, "PRC_n": 3, "PRC_WindSpeeds": [3, 9, 25], "OL_Filename": 3}.items(),
    ],
)
def test_a_setting_that_rosco_would_misread_is_named(rosco, key, value):
    with pytest.raises(WindloopError, match=key):
        rosco.update({key: value})


def test_a_list_of_roscos_may_grow_with_its_count(rosco):
    rosco.update({"PRC_WindSpeeds": np.array([3, 9, 25]), "PRC_n": 3, "VS_Rgn2K": "1.e-2"})
    assert (rosco.numbers("PRC_WindSpeeds"), rosco.numbers("VS_Rgn2K")) == ([3, 9, 25], [0.01])
