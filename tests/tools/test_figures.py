"""A run's figures do not depend on the deck's axes, or on what it asks to have written."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from support import ROSCO_CASES, edited_deck, needs_openfast, needs_rosco
from windloop.openfast_cases.deck import Deck
from windloop.tools import attach, run
from windloop.tools.cases import run_deck
from windloop.tools.loads.output import Output
from windloop.tools.loads.tower_axes import along_wind
from windloop.tools.results.figures import BY_KEY


def figures(case, out, seconds=2):
    row = run("pi", "steady:16", out, case=case, time=seconds, simulator="openfast").runs.iloc[0]
    return {key: row[key] for key in BY_KEY}


def test_a_push_along_the_wind_is_fore_aft_however_its_channels_are_listed():
    cos, sin = np.cos(np.radians(60)), np.sin(np.radians(60))
    names = ["Time", "-TwrBsMxt", "TwrBsMyt", "TwrBsMyt", "TTDspFA", "TTDspSS", "-TTDspSS", "TwHt1MLyt"]
    data = np.outer([0, 1.0], [1, 90 * sin, 90 * cos, 90 * cos, cos, sin, -sin, 25 * cos])
    turned = along_wind(Output(Path("made"), names, ["-"] * len(names), data), 60)
    assert [turned[name][1] for name in ("TwrBsMyt", "TwrBsMxt", "TTDspFA", "TTDspSS")] == pytest.approx([90, 0, 1, 0])
    assert "TwHt1MLyt" not in turned


def test_a_full_field_blows_along_propagationdir_and_the_lidar_looks_into_it(tmp_path):
    turn = {"elastodyn": {"NacYaw": 90}, "servodyn": {"YawNeut": 90}, "inflow": {"PropagationDir": -90, "WindType": 3}}
    deck = Deck(attach(edited_deck(tmp_path / "a", **turn), "ipc-mpc[lidar=true]", tmp_path / "out"))
    assert deck.inflow.numbers("FocalDistanceY") == pytest.approx([-0.95 * 63] * 5)
    assert run_deck.prepare(deck, 10).direction == 90


@needs_openfast
def test_figures_of_a_turned_deck_with_coarse_and_negated_output(tmp_path):
    # The side-side modes differ a little from the fore-aft ones, so half a turn is the exact symmetry.
    case = edited_deck(
        tmp_path / "a",
        fst={"DT_Out": 0.5},
        elastodyn={"NacYaw": 180},
        servodyn={"YawNeut": 180},
        inflow={"PropagationDir": 180, "NWindVel": 0},
    )
    file = case.with_name("ElastoDyn.dat")
    text = file.read_text().replace('"RootMyb2"', '"-RootMyb2"').replace('"RotSpeed"', '"mRotSpeed"')
    file.write_text(
        text.replace('"TwrBsMyt"', '"-TwrBsMyt"\n"TwrBsMyt, TwrBsMyt"').replace('"TwrBsMxt"', '"-TwrBsMxt"')
    )
    plain = figures(edited_deck(tmp_path / "b"), tmp_path / "plain")
    assert figures(case, tmp_path / "turned") == pytest.approx(plain, rel=0.01)


@needs_openfast
def test_fore_aft_follows_a_wind_file_that_blows_from_the_side(tmp_path):
    (tmp_path / "side.wnd").write_text("0 16 -90 0 0 0.2 0 0\n9 16 -90 0 0 0.2 0 0\n")
    case = edited_deck(tmp_path / "a", elastodyn={"NacYaw": 90}, servodyn={"YawNeut": 90})
    row = run("pi", tmp_path / "side.wnd", tmp_path / "out", case=case, time=2, simulator="openfast").runs.iloc[0]
    assert row["fore_aft_deg"] == 90
    # The rotor's torque rolls the tower as it starts, so the unturned deck has a ratio of 3.3. Swapped axes give 0.3.
    assert row["tower_fa_del_knm"] > 3 * row["tower_ss_del_knm"]


@needs_openfast
@needs_rosco
def test_beamdyn_blades_get_their_moments_in_kilonewton_metres(tmp_path):
    deck = Deck(shutil.copytree(ROSCO_CASES / "NREL-5MW", tmp_path / "a") / "NREL-5MW.fst")
    for key, value in {"CompElast": 2, "ModCoupling": 3, "DT": 0.01}.items():
        deck.fst.set(key, value)
    deck.save()
    beamdyn = deck.fst.file("BDBldFile(1)")
    beamdyn.write_text(beamdyn.read_text().replace("RootMyr, ", ""))
    found = figures(deck.path, tmp_path / "out", 1)  # the shortest run that is accepted
    assert 1e3 < found["blade_del_knm"] < found["max_blade_knm"] < 2e4
