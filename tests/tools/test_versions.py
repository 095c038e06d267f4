import os
import sys

import numpy as np
import pytest

from decks import old_deck
from support import edited_deck, needs_openfast
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Study, attach, compare, doctor, run
from windloop.tools.cases.upgrading import version_for
from windloop.tools.linearization import linearize
from windloop.tools.linearization.trim import make_linearizable
from windloop.tools.loads import read_output
from windloop.tools.versions.executable import find_openfast


def stand_in(folder, version, holds=""):
    """A program that answers -v as OpenFAST does, and fails every run."""
    if sys.platform == "win32":
        pytest.skip("the stand-in is a shell script")
    path = folder / "openfast"
    path.write_text(f'#!/bin/sh\n# {holds}\n[ "$1" = -v ] && echo OpenFAST-{version} || exit 1\n')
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
    ("written", "says", "holds", "version"),
    [
        ("3.5", "v4.1.2", "", 4.1),
        ("4.0", "v4.1.2", "", None),
        ("4.0", "v4.2.1", "", 4.2),
        ("4.0", "v5.3.0", "", 5.0),
        ("3.5", "HEAD-HASH-NOTFOUND", "CompServo VelInterpCubic CompSeaSt", 4.0),
        ("4.2", "v4.2.0-310-g1a2b", "CompServo CompSeaSt ModCoupling", 5.0),
        ("4.2", "v3.5.0-310-g1a2b", "CompServo VelInterpCubic", None),
        ("3.5", "a-script", "", None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is older than")
def test_the_executable_decides_the_version(tmp_path, written, says, holds, version):
    deck = Deck(old_deck(tmp_path / "deck", written))
    assert version_for(deck, find_openfast(stand_in(tmp_path, says, holds))) == version


def test_every_command_refuses_a_newer_deck_before_it_writes(tmp_path):
    case, out, openfast = edited_deck(tmp_path / "deck"), tmp_path / "out", stand_in(tmp_path, "v4.2.1")
    message = r"fst, line 8: the line ModCoupling came with OpenFAST v5\.0, .*is v4\.2\.1.*--openfast the path of v5"
    for command in (
        lambda: run("pi", 12, out, case=case, openfast=openfast),
        lambda: compare(Study(["pi"], case=case), out, openfast=openfast),
        lambda: linearize(case, [12], out / "model.npz", openfast=openfast),
    ):
        with pytest.raises(WindloopError, match=message):
            command()
    assert not out.exists()
    with pytest.warns(UserWarning, match=message):
        attach(case, "pi", out, openfast=openfast)


def test_attach_upgrades_its_copy_and_doctor_names_the_command(tmp_path):
    case, openfast = old_deck(tmp_path / "deck", "3.5"), stand_in(tmp_path, "v4.2.1")
    with pytest.warns(UserWarning, match="older than OpenFAST v4.2") as said:
        wired = Deck(attach(case, "pi", tmp_path / "wired", openfast=openfast))
    assert len(said) == 1
    assert "HubIner_Teeter" in wired.elastodyn and "PitchDOF" not in wired.elastodyn
    assert wired.servodyn.integer("PCMode") == 5
    errors = [check.message for check in doctor(case, openfast=openfast).checks if check.level == "error"]
    assert any("windloop upgrade --to 4.2" in message for message in errors)


@needs_openfast
@pytest.mark.slow
def test_an_old_deck_runs_as_the_new_one_and_resumes(tmp_path):
    if find_openfast().reads != 5.0:
        pytest.skip("the bundled deck needs OpenFAST v5")
    new = drive(NREL5MW, tmp_path / "new")
    study = Study(["pi"], case=old_deck(tmp_path / "deck", "3.5"), winds=["steady:16"], time=2)
    stamps = []
    for _ in range(2):
        with pytest.warns(UserWarning, match="older than OpenFAST v5.0"):
            output = tmp_path / "old" / compare(study, tmp_path / "old").runs["output"][0]
        stamps.append(output.stat().st_mtime_ns)
    assert stamps[0] == stamps[1]
    assert np.array_equal(read_output(output).data, new.data)


@pytest.mark.parametrize(("version", "variable"), [("3.5", "WINDLOOP_OPENFAST_V35"), ("4.0", "WINDLOOP_OPENFAST_V41")])
def test_an_older_openfast_runs_an_mpc_and_refuses_a_v5_deck(tmp_path, version, variable):
    if not (openfast := os.environ.get(variable)):
        pytest.skip(f"{variable} does not name an OpenFAST executable of that version")
    output = drive(old_deck(tmp_path / "deck", version), tmp_path / "run", "ipc-mpc", openfast=openfast)
    assert output["GenPwr"][-1] == pytest.approx(5000, rel=0.05)
    assert abs(output["BldPitch1"] - output["BldPitch2"]).max() > 0.05
    with pytest.raises(WindloopError, match=rf"came with OpenFAST v5.*which is v{version[0]}\."):
        run("pi", 12, tmp_path / "out", openfast=openfast)
