import shutil

import numpy as np
import pytest

from decks import ENCODINGS, HABITS, change, untidy_deck
from support import edited_deck, needs_openfast
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import attach, run
from windloop.tools.cases.copying import copy_deck, named_files
from windloop.tools.linearization import trim
from windloop.tools.loads import read_output
from windloop.tools.study.simulators import find_simulator

WIND = "! a gust\n0 16 0 0 0 0.2 0 0\n1 18 0 0 0 0.2 0 0\n"


def figures(turbine):
    return turbine.fingerprint, turbine.inertia, turbine.rotor.lift.tolist(), turbine.deck.controller_step


@pytest.mark.parametrize("habit", HABITS | ENCODINGS)
def test_the_attached_copy_is_whole_and_of_the_same_turbine(tmp_path, turbine, habit):
    case = untidy_deck(tmp_path / "in", [habit])
    wired = attach(case, "pi", tmp_path / "out")
    shutil.rmtree(tmp_path / "in")
    assert figures(Turbine(wired)) == figures(turbine)


@pytest.mark.parametrize("simulator", ["builtin", pytest.param("openfast", marks=needs_openfast)])
def test_every_habit_at_once_runs_as_the_clean_deck_does(tmp_path, simulator):
    def drive(case, wind, content, out):
        wind.parent.mkdir(exist_ok=True)
        wind.write_bytes(content)
        results = run("pi", wind, out, case=case, time=1, simulator=simulator)
        assert results.runs["error"][0] == ""
        return read_output(out / results.runs["output"][0]).data

    clean = drive(NREL5MW, tmp_path / "clean.wnd", WIND.encode(), tmp_path / "clean")
    untidy = untidy_deck(tmp_path, HABITS)
    assert np.array_equal(clean, drive(untidy, tmp_path / "Zoë's #1" / "a b.wnd", WIND.encode(), tmp_path / "là 100%"))
    if simulator == "openfast":  # the built-in one decodes for itself
        wide = untidy_deck(tmp_path / "wide", ["utf-16"])
        assert np.array_equal(clean, drive(wide, tmp_path / "wide.wnd", WIND.encode("utf-16"), tmp_path / "out"))


@needs_openfast
def test_every_habit_at_once_gives_the_same_trim_run(tmp_path, turbine):
    def start_of_trim(case, folder):
        deck = copy_deck(Deck(case), folder / "deck")
        trim.make_linearizable(deck)
        deck.save()
        attempt = trim._Attempt(turbine.operating_point(16), by_pitch=True)
        deck = trim._write(Turbine(deck.path), attempt, 2, folder / "wind")
        deck.fst.set("TMax", 0.5)
        deck.save()
        find_simulator("openfast").run(deck.path)
        return read_output(deck.path.with_suffix(".outb")).data

    untidy = untidy_deck(tmp_path, HABITS)
    assert np.array_equal(start_of_trim(NREL5MW, tmp_path / "a"), start_of_trim(untidy, tmp_path / "b c"))


def test_a_stray_nul_does_not_hide_the_files_that_are_named_after_it(tmp_path):
    case = edited_deck(tmp_path)
    change(tmp_path / "ElastoDyn.dat", "ABM4", "ABM4\0")
    assert tmp_path / "ElastoDyn_tower.dat" in named_files(case)


def test_a_copy_of_a_copy_keeps_namesakes_apart(tmp_path):
    first = copy_deck(Deck(untidy_deck(tmp_path, ["outside"])), tmp_path / "first")
    tower = first.elastodyn.file("TwrFile")
    other = tmp_path / "common" / tower.name
    other.parent.mkdir()
    shutil.copy(first.elastodyn.file("BldFile(1)"), other)
    first.elastodyn.set("BldFile(1)", other)
    first.fst.set("IceFile", other)
    first.save()
    second = copy_deck(first, tmp_path / "second")
    assert len(named_files(second.path)) == len(named_files(first.path))
    assert second.elastodyn.file("TwrFile").read_bytes() == tower.read_bytes()


def test_roscos_table_is_found_as_windows_would_find_it(tmp_path):
    (tmp_path / "Données").mkdir()
    (tmp_path / "Données" / "Cp Ct.txt").touch()
    (tmp_path / "DISCON.IN").write_bytes(
        '"données\\cp ct.TXT"\t! PerfFileName\r\n1.5D2\t!\tvs_rtpwr\r\n'.encode("cp1252")
    )
    file = RoscoInput(tmp_path / "DISCON.IN")
    assert file.named_files() == {"PerfFileName": tmp_path / "Données" / "Cp Ct.txt"}
    assert file.numbers("VS_RtPwr") == [150]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ElastoDyn_blade.dat", r"(?<=\d)\.(?=\d+ +\d)|(?<= 1)\.(?=\d+e)", ",", r"line 17: .*decimal commas"),
        ("ElastoDyn.dat", r"^240000 ", "2.4e9 ", "buckles"),
        ("ElastoDyn.dat", r"^17 ", "1e9 ", r"line \d+: BldNodes is 1e\+09. Give a value from 1 to 1000"),
        ("ElastoDyn.dat", r"^63 +", "63\xa0", r"line \d+: .*a value and then TipRad.*plain spaces"),
        ("NREL-5MW.fst", r"^2( +CompAero)", r"1\1", "AeroDyn 14"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, old, new, message):
    case = edited_deck(tmp_path)
    change(tmp_path / name, old, new)
    with pytest.raises(WindloopError, match=message):
        figures(Turbine(case))
