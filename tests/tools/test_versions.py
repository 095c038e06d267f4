import os
import sys

import numpy as np
import pytest

from decks import change, old_deck
from support import edited_deck, needs_openfast
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Study, attach, compare, doctor, run
from windloop.tools.linearization import linearize
from windloop.tools.linearization.trim import make_linearizable
from windloop.tools.loads import read_output
from windloop.tools.study.simulators import find_simulator
from windloop.tools.study.versions import check_version


def stand_in(folder, version, holds="", code=1):
    """A program that answers -v as OpenFAST does, and ends every run with ``code``."""
    if sys.platform == "win32":
        pytest.skip("the stand-in is a shell script")
    path = folder / "openfast"
    path.write_text(f'#!/bin/sh\n# {holds}\n[ "$1" = -v ] && echo OpenFAST-{version} || exit {code}\n')
    path.chmod(0o755)
    return path


def drive(case, out, controller="pi", **options):
    results = run(controller, "steady:16", out, case=case, time=2, **options)
    assert results.runs["error"][0] == ""
    return read_output(out / results.runs["output"][0])


@pytest.fixture(scope="module")
def bundled_run(tmp_path_factory):
    return drive(NREL5MW, tmp_path_factory.mktemp("v5"), simulator="builtin")


@pytest.mark.slow
@pytest.mark.parametrize("version", ["3.5", "4.0", "4.2"])
def test_an_old_deck_is_the_same_turbine(tmp_path, version, bundled_run):
    case = old_deck(tmp_path / "deck", version)
    assert np.array_equal(drive(case, tmp_path / "run", simulator="builtin").data, bundled_run.data)
    deck = Deck(attach(case, "ipc-mpc", tmp_path / "wired"))
    make_linearizable(deck)
    deck.save()
    rotor = Turbine(deck.path).rotor
    assert not rotor.unsteady and not rotor.dynamic_inflow


@pytest.mark.parametrize(
    ("written", "says", "holds", "message"),
    [
        ("3.5", "v4.1.2", "", r"looks like OpenFAST v3.5 .*has no CompSeaSt.*is v4.1.2.*--openfast the path of v3.5"),
        ("4.0", "v4.2.1", "", r"looks like OpenFAST v4.0 or v4.1 .*ElastoDyn.dat has no HubIner_Teeter"),
        ("4.2", "HEAD-HASH-NOTFOUND", "CompServo VelInterpCubic", r"v4.2 .*line \d+ has CompSeaSt.*which is v3.5,"),
        ("4.2", "v4.2.0-310-g1a2b", "CompServo CompSeaSt ModCoupling", r"looks like OpenFAST v4.2 .*which is v5,"),
    ],
)
def test_both_versions_are_named(tmp_path, written, says, holds, message):
    deck = Deck(old_deck(tmp_path / "deck", written))
    with pytest.raises(WindloopError, match=message):
        check_version(deck, find_simulator("openfast", stand_in(tmp_path, says, holds)))
    check_version(deck, find_simulator("openfast", stand_in(tmp_path, says, holds, code=0)))


def test_every_command_says_so_before_it_writes(tmp_path):
    case, out, openfast = old_deck(tmp_path / "deck", "4.2"), tmp_path / "out", stand_in(tmp_path, "v5.0.0")
    for command in (
        lambda: run("pi", 12, out, case=case, openfast=openfast),
        lambda: compare(Study(["pi"], case=case), out, openfast=openfast),
        lambda: linearize(case, [12], out / "model.npz", openfast=openfast),
    ):
        with pytest.raises(WindloopError, match=r"looks like OpenFAST v4\.2 .*which is v5"):
            command()
    assert not out.exists()
    errors = [check.message for check in doctor(case, openfast=openfast).checks if check.level == "error"]
    assert any("looks like OpenFAST v4.2" in message for message in errors)


@needs_openfast
def test_one_old_file_is_named_and_a_relabelled_line_is_let_through(tmp_path):
    case = edited_deck(tmp_path / "deck")
    change(case, "ModCoupling", "Coupling")
    check_version(Deck(case), find_simulator())
    change(case, "Coupling", "ModCoupling")
    change(case.with_name("ServoDyn.dat"), r".*Pit(Neut|Spr|Damp).*\n", "")
    with pytest.raises(WindloopError, match=r"mixes .*ServoDyn.dat has no PitNeut"):
        check_version(Deck(case), find_simulator())


@pytest.mark.parametrize(("version", "variable"), [("3.5", "WINDLOOP_OPENFAST_V35"), ("4.0", "WINDLOOP_OPENFAST_V41")])
def test_an_older_openfast_runs_an_mpc_and_refuses_a_v5_deck(tmp_path, version, variable):
    if not (openfast := os.environ.get(variable)):
        pytest.skip(f"{variable} does not name an OpenFAST executable of that version")
    output = drive(old_deck(tmp_path / "deck", version), tmp_path / "run", "ipc-mpc", openfast=openfast)
    assert output["GenPwr"][-1] == pytest.approx(5000, rel=0.05)
    assert abs(output["BldPitch1"] - output["BldPitch2"]).max() > 0.05
    with pytest.raises(WindloopError, match=rf"looks like OpenFAST v5 .*which is v{version[0]}\."):
        run("pi", 12, tmp_path / "out", openfast=openfast)
