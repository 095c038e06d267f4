"""A copy has every file that a module opens, and writing it again loses no edit."""

import errno
import os
import shutil

import pytest

from decks import change
from support import edited_deck
from windloop.bridge import WindloopError
from windloop.bridge.files import write_atomic
from windloop.openfast_cases.deck import Deck
from windloop.tools.cases.copying import copy_deck, named_files
from windloop.tools.cases.edits import keeping_edits


def written(folder, files):
    for name, text in files.items():
        write_atomic(folder / name, text)


def test_files_named_in_cells_includes_and_root_names_are_copied(tmp_path):
    modules = {"MooringFile": "sea/moor.dat", "SubFile": "sea/sub.dat", "HydroFile": "sea/hydro.dat"}
    case = edited_deck(tmp_path / "in" / "case", fst=modules)
    data = ["chain", "../a library of mooring lines/ba.txt", "sea/bed.txt", "sea/soil.txt", "sea/waves/eta.txt"]
    data += ["../hull.1", "../hull.hst", "spd_trq.dat"]
    written(case.parent, {name: f"{number}\n" for number, name in enumerate(data)})
    moordyn = '--- LINE TYPES ---\nmain 0.3 685 chain|2e9 "../a library of mooring lines/ba.txt|4" 0\n--- OPTIONS ---\n'
    inputs = {
        "sea/moor.dat": f'-\n-\n{moordyn}bed.txt WtrDpth\n"waves/kin.dat" WaterKin\n',
        "sea/waves/kin.dat": '-\n-\n"waves/eta.txt" WaveKinFile\n',
        "sea/sub.dat": "-\n-\n1 0 0 1 1 1 1 soil.txt\n",
        "sea/hydro.dat": '-\n-\n"../../hull"\n',
        "../far away/list.txt": 'skipped\n"airfoils/Cylinder2.dat"\n@ last one.txt\n',
        "../far away/last one.txt": '"../DU40.dat"\n',
    }
    written(case.parent, inputs)
    case.with_name("airfoils").joinpath("DU40_A17.dat").rename(tmp_path / "in" / "DU40.dat")
    change(case.with_name("AeroDyn.dat"), r'^"airfoils/Cylinder2.*\n.*', "@2 in ../far away/list.txt")
    polar = (tmp_path / "in" / "DU40.dat").read_bytes()

    copy = copy_deck(Deck(case), tmp_path / "out")
    shutil.rmtree(tmp_path / "in")
    contents = {path.read_bytes() for path in named_files(copy.path)}
    assert contents >= {f"{number}\n".encode() for number in range(len(data))}
    assert copy.aerodyn.file("AFNames", 2).read_bytes() == polar
    cell = copy.fst.file("MooringFile").read_text().split('"')[1]
    assert len(cell) <= 40 and (copy.path.parent / cell.removesuffix("|4")).read_text() == "1\n"


def test_a_controllers_input_leads_to_its_tables(tmp_path):
    text = '! title\n"Cp.txt" ! PerfFileName\ngains = gains.csv\n1 ! Mode - see notes.txt\n'
    written(tmp_path, {"DISCON.IN": text, "Cp.txt": "1", "gains.csv": "2", "notes.txt": "3"})
    assert [path.name for path in named_files(tmp_path / "DISCON.IN")] == ["DISCON.IN", "Cp.txt", "gains.csv"]


def write_again(folder, files):
    with keeping_edits(folder):
        written(folder, files)


def refuse(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("edit", ["other", "x" * 6_000_000], ids=["another file's text", "large"])
def test_any_edit_is_kept_and_nothing_else(tmp_path, monkeypatch, edit, links):
    if not links:
        monkeypatch.setattr(os, "link", refuse)
    write_again(tmp_path, {"wind.csv": "first", "a.dat": "other"})
    (tmp_path / "wind.csv").write_text(edit)
    with pytest.warns(UserWarning, match="wind.csv had been edited"):
        write_again(tmp_path, {"wind.csv": "second", "a.dat": "second"})
    assert sorted(os.listdir(tmp_path)) == ["a.dat", "wind.csv", "wind.csv.1.bak", "windloop.sha256"]
    assert (tmp_path / "wind.csv.1.bak").read_text() == edit


def test_without_room_to_keep_an_edit_nothing_is_written(tmp_path, monkeypatch):
    (tmp_path / "a.dat").write_text("mine")
    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(shutil, "copy2", refuse)
    with pytest.raises(WindloopError, match="No space"):
        write_again(tmp_path, {"a.dat": "new"})
    assert (tmp_path / "a.dat").read_text() == "mine"


def test_an_edit_outlives_a_command_that_was_killed(tmp_path):
    written(tmp_path, {".a.dat.held": "mine", "a.dat": "new"})
    with pytest.warns(UserWarning, match="had been edited"):
        write_again(tmp_path, {})
    assert (tmp_path / "a.dat.1.bak").read_text() == "mine"
