import subprocess

import pandas as pd
import pytest

from support import ROSCO_CASES, bare_environment, edited_deck, needs_openfast, needs_rosco, write_controller
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import attach, doctor
from windloop.tools.loads import read_output

STEADY = "torque: float = 100.0\ndef step(self, m):\n    return Command(0.02, self.torque)"


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def openfast(case):
    from shutil import which

    return subprocess.run(
        [which("openfast"), case], cwd="/", env=bare_environment(), capture_output=True, text=True, timeout=300
    )


def test_only_the_controllers_lines_change_and_the_original_not_at_all(tmp_path):
    case = edited_deck(tmp_path / "a", servodyn={"PCMode": 0, "VSContrl": 1})
    before = snapshot(case.parent)
    wired = attach(case, "pi", tmp_path / "b")
    after = snapshot(wired.parent)
    assert snapshot(case.parent) == before
    pairs = (pair for name in before for pair in zip(before[name].splitlines(), after[name].splitlines(), strict=True))
    assert {new.split()[1] for old, new in pairs if old != new} == {
        b"PCMode",
        b"VSContrl",
        b"DLL_FileName",
        b"DLL_InFile",
    }


def test_files_outside_the_decks_folder_are_brought_along(tmp_path):
    case = edited_deck(tmp_path / "src" / "case")
    (case.parent / "airfoils").rename(tmp_path / "src" / "polars é")
    aerodyn = case.with_name("AeroDyn.dat")
    aerodyn.write_bytes(aerodyn.read_bytes().replace(b"airfoils/", "..\\polars é\\".encode()).replace(b"\n", b"\r\n"))
    wired = attach(case, "pi", tmp_path / "out")
    (tmp_path / "src").rename(tmp_path / "gone")
    assert Turbine(wired).rotor.lift == pytest.approx(Turbine().rotor.lift)


def test_users_folders_are_never_written_over(tmp_path):
    case = edited_deck(tmp_path / "a")
    with pytest.raises(WindloopError, match="own folder"):
        attach(case, "pi", case.parent)
    with pytest.raises(WindloopError, match="did not write"):
        attach(NREL5MW, "pi", case.parent)
    assert attach(case, "pi", tmp_path / "b") == attach(case, "collective-mpc", tmp_path / "b")


def test_bad_setting_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(WindloopError, match="Did you mean 'tower_weight'"):
        attach(NREL5MW, "collective-mpc", tmp_path / "out", settings={"tower_wieght": 2})
    assert not (tmp_path / "out").exists()


def test_another_turbine_needs_a_turbine_file_only_for_a_built_in_mpc(tmp_path):
    case = edited_deck(tmp_path / "a", elastodyn={"GBRatio": 50})
    with pytest.raises(WindloopError, match="--turbine"):
        attach(case, "collective-mpc", tmp_path / "b")
    assert doctor(attach(case, write_controller(tmp_path, STEADY), tmp_path / "b")).ok


def test_declared_actuators_are_handed_over(tmp_path):
    locked = edited_deck(tmp_path / "a", elastodyn={"YawDOF": False})
    wired = Deck(attach(locked, write_controller(tmp_path, 'actuators = ("yaw",)\n' + STEADY), tmp_path / "out"))
    assert [wired.servodyn.number(key) for key in ("YCMode", "TYCOn", "HSSBrMode")] == [5, 0, 0]
    assert wired.elastodyn.flag("YawDOF")


def test_doctor_shows_the_loaders_error_and_each_bad_switch(tmp_path):
    wired = Deck(attach(NREL5MW, "pi", tmp_path))
    assert doctor(wired.path).ok
    wired.servodyn.file("DLL_FileName").write_bytes(b"not a library, though long enough to hold the header of one" * 9)
    for key, value in {"PCMode": 0, "DLL_DT": 0.02, "TimGenOf": 5}.items():
        wired.servodyn.set(key, value)
    wired.save()
    found = doctor(wired.path)
    text = "\n".join(check.message for check in found.checks)
    assert not found.ok
    for expected in ("The loader|invalid ELF header", "PCMode is 0", "DLL_DT is 0.02", "TimGenOf is 5"):
        assert any(part in text for part in expected.split("|"))


@needs_openfast
def test_plain_openfast_runs_it_from_anywhere_with_no_environment(tmp_path):
    case = edited_deck(tmp_path / "a", fst={"TMax": 2})
    wired = attach(case, write_controller(tmp_path, STEADY), tmp_path / "my case", settings={"torque": 12000})
    done = openfast(wired)
    assert done.returncode == 0, done.stdout
    output = read_output(wired.with_suffix(".outb"))
    assert (output["GenTq"][-1], output["BldPitch2"][-1]) == pytest.approx((12, 1.146), rel=1e-3)


@needs_openfast
def test_an_exception_stops_openfast_with_its_place(tmp_path):
    body = "def step(self, m):\n    if m.time > 0.5:\n        raise SystemExit('enough')\n    return Command(0, 0)"
    wired = attach(NREL5MW, write_controller(tmp_path, body), tmp_path / "out")
    done = openfast(wired)
    assert done.returncode > 0
    assert "SystemExit:enough" in "".join(done.stdout.split())
    assert "mine.py,line5" in "".join(done.stdout.split())
    assert len(pd.read_csv(wired.with_suffix(".windloop.csv"))) == 41


@needs_openfast
@needs_rosco
def test_a_strangers_deck_runs(tmp_path):
    case = ROSCO_CASES / "NREL_2p8_127" / "NREL-2p8-127.fst"
    wired = Deck(attach(case, write_controller(tmp_path, STEADY), tmp_path / "out"))
    wired.fst.set("TMax", 0.5)
    wired.save()
    assert openfast(wired.path).returncode == 0
    assert pd.read_csv(wired.path.with_suffix(".windloop.csv"))["time"].iloc[-1] == pytest.approx(0.5)


def test_an_edit_in_the_wired_copy_survives_attaching_again(tmp_path):
    config = attach(NREL5MW, "pi", tmp_path).with_name("windloop.toml")
    attach(NREL5MW, "collective-mpc", tmp_path)
    assert not list(tmp_path.glob("*.bak"))
    config.write_text("# mine")
    with pytest.warns(UserWarning, match="had been edited"):
        attach(NREL5MW, "pi", tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*.bak")] == ["# mine"]


def test_odd_names_and_a_linked_folder_lead_to_the_same_files_as_in_openfast(tmp_path):
    case = edited_deck(tmp_path / "real" / "case")
    (tmp_path / "real" / "Base - v2").mkdir()
    case.with_name("ServoDyn.dat").rename(tmp_path / "real" / "Base - v2" / "ServoDyn.dat")
    case.write_text(case.read_text().replace('"ServoDyn.dat"', "'../Base - v2/ServoDyn.dat'"))
    (tmp_path / "link").symlink_to(case.parent)
    before = snapshot(tmp_path / "real")
    wired = Deck(attach(tmp_path / "link" / case.name, "pi", tmp_path / "real" / "out"))
    assert wired.servodyn.path.is_relative_to(tmp_path / "real" / "out")
    assert before.items() <= snapshot(tmp_path / "real").items()
    case.with_name("AeroDyn.dat").unlink()
    with pytest.raises(WindloopError, match="AeroFile names"):
        attach(case, "pi", tmp_path / "other")
