"""Checkpoints, through the compiled library. Run as a program, this file restarts the cases that it is given."""

import io
import json
import os
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "tests"))

from support import ONE_ROTOR, Host, edited_deck  # noqa: E402
from windloop.bridge import WindloopError  # noqa: E402
from windloop.controllers.collective import CollectiveMPC  # noqa: E402
from windloop.openfast_cases import NREL5MW  # noqa: E402
from windloop.openfast_cases.deck import Deck  # noqa: E402
from windloop.openfast_cases.input_file import InputFile  # noqa: E402

drive = runpy.run_path(str(ROOT / "benchmarks" / "memory.py"))["_drive"]
SAVED, LAST = 362, 440  # past an MPC's start-up, and in the middle of a ramp
COUNTING = "gain: float = 1.0\n_n = 0\ndef step(self, m):\n    self._n += self.gain\n    return Command(0, self._n)\n"

# Each term of the torque comes from state that plain pickle would lose.
TANGLED = """
import numpy as np, random, helper
period = 0.05
_history = []
def start(self, m):
    self.np.random.seed(1), self.random.seed(2)
    self._whole = self.np.zeros(4)
    self._half, self._filter, self._library = self._whole[::2], self.helper.Filter(), self.np
def step(self, m):
    self._half += 1
    self._history.append(m.generator_speed)
    if m.time > 5:
        self.log(late=m.time)
    self.log_event("once")
    terms = self._whole.sum(), len(self._history), self._filter(), self.np.random.rand(), self.random.random()
    return Command(0.1, sum(terms), yaw_rate=0.5 * (m.time < 4.52))
"""
HELPER = """
import threading
LOCK, calls = threading.Lock(), 0
class Filter:
    def __call__(self):
        global calls
        calls += {}
        return calls
"""


def save(host, name=None):
    np.save(host.log.with_name("swap.npy"), host.swap)
    return host.call_with(-8, host.swap[1], name or host.log.with_name("c.chkp"))


def restart(folder, name=None, **options):
    """As OpenFAST does: with the swap array of the checkpoint, at a new address."""
    host = Host(folder, config=(folder / "config.toml").read_text(), **options)
    swap = np.load(folder / "swap.npy")
    swap[48:51] = host.swap[48:51]
    host.swap[:], host.steps = swap, round(float(swap[1]) / host.dt) + 1
    host.warning = host.call_with(-9, swap[1], name or folder / "c.chkp")
    return host


def to_the_end(host):
    rows = []
    for step in range(SAVED, LAST):
        drive(host, range(step, step + 1))
        rows.append(host.swap[41:48].tolist())
    summary = host.call(-1, 0)
    log = pd.read_csv(host.log).drop(columns=["update_time", "solve_time"], errors="ignore")
    return [rows, summary, log.to_csv()]


@pytest.mark.slow
def test_every_controller_goes_on_alike_in_a_new_process(tmp_path):
    expected = {}
    for name in [*ONE_ROTOR, "tangled"]:
        folder = tmp_path / name
        if name == "tangled":
            host = Host(folder, TANGLED)
            (folder / "helper.py").write_text(HELPER.format(1))
        else:
            host = Host(folder, config=f'controller = "{name}"\ncase.deck = "{NREL5MW.as_posix()}"', pitch=0.2)
        drive(host, range(SAVED))
        assert save(host) == ""
        expected[name] = to_the_end(host)
        assert not name.endswith("-mpc") or "solved" in "".join(expected[name][2].splitlines()[-3:])
    subprocess.run([sys.executable, __file__, tmp_path, *expected], check=True, timeout=600)
    for name, outcome in expected.items():
        assert json.loads((tmp_path / name / "again.json").read_text()) == outcome, name


DERIVED = """
import threading
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.features import Feature, Terms

class Gauge(Feature):
    def start(self, setup):
        self.count = 0
    def design(self, at):
        return Terms(sensors={"tower_fa": 0.01})
    def read(self, m, estimate):
        self.count += 1
        return {"tower_fa": 0.2 + 0.001 * self.count}

class Mine(CollectiveMPC):
    recipe = CollectiveMPC.recipe.plus(Gauge())
    def start(self, m):
        super().start(m)
        self.state, self.lock = 0, threading.Lock()
        self.speed_tolerance = 1.0  # too late to count
    def step(self, m):
        self.state += 1
        command = super().step(m)
        command.torque += self.state
        return command
    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "lock"}
"""


def members(folder):
    with zipfile.ZipFile(folder / "c.chkp") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture
def mpc(tmp_path):
    """A saved run of collective-mpc, on a copy of the deck."""
    deck = edited_deck(tmp_path / "deck")
    host = Host(tmp_path, config=f'controller = "collective-mpc"\ncase.deck = "{deck.as_posix()}"', pitch=0.2)
    drive(host, range(SAVED))
    assert save(host) == ""
    return to_the_end(host)


def test_a_built_in_controller_is_saved_as_named_arrays_and_keeps_its_defaults(tmp_path, mpc, monkeypatch):
    saved = members(tmp_path)
    assert saved.keys() == {"state.json", "controller.npz"} and len(saved["controller.npz"]) < 1e5
    assert "loops.running.parts.estimator.x" in np.load(io.BytesIO(saved["controller.npz"]))
    monkeypatch.setattr(CollectiveMPC, "speed_tolerance", 0.005)  # as a later release might
    assert to_the_end(restart(tmp_path)) == mpc


def test_a_restart_on_an_edited_turbine_is_refused_until_the_file_is_put_back(tmp_path, mpc):
    deck = Deck(tmp_path / "deck" / NREL5MW.name)
    for path, key, value in (deck.elastodyn.path, "HubIner", 2e5), (deck.elastodyn.file("TwrFile"), "TwrFADmp(1)", 9):
        before, file = path.read_bytes(), InputFile(path)
        file.set(key, value)
        file.save()
        with pytest.raises(WindloopError, match=f"{path.name} has changed since the run began"):
            restart(tmp_path)
        path.write_bytes(before)
    assert to_the_end(restart(tmp_path)) == mpc


def test_the_generator_keeps_the_lag_that_it_began_with(tmp_path):
    host = Host(tmp_path, COUNTING, 'case.turbine = "turbine.toml"')
    (tmp_path / "turbine.toml").write_text("generator_lag = 0.1")
    host.step(3)
    assert save(host) == ""
    expected = host.step(3).tolist()
    host.finish()
    (tmp_path / "turbine.toml").write_text("generator_lag = 0.3")
    host = restart(tmp_path)
    assert host.step(3).tolist() == expected
    host.finish()


def test_of_a_derived_mpc_only_the_users_own_objects_are_pickled(tmp_path):
    host = Host(tmp_path, config=f'controller = "own.py:Mine"\ncase.deck = "{NREL5MW.as_posix()}"', pitch=0.2)
    (tmp_path / "own.py").write_text(DERIVED)
    drive(host, range(SAVED))
    assert save(host) == ""
    saved, expected = members(tmp_path), to_the_end(host)
    assert saved.keys() == {"state.json", "controller.pickle"}
    assert b"windloop.controllers" not in saved["controller.pickle"]
    assert to_the_end(restart(tmp_path)) == expected


@pytest.fixture
def saved(tmp_path):
    host = Host(tmp_path, "import helper\n" + COUNTING)
    (tmp_path / "helper.py").write_text("from deeper import GAIN")
    (tmp_path / "deeper.py").write_text("GAIN = 1")
    host.step(3)
    assert save(host) == ""
    host.step(2)
    host.finish()
    return tmp_path


def torques(host, steps):
    host.step(steps)
    host.finish()
    return list(pd.read_csv(host.log)["torque"])


def test_a_restarted_run_can_be_saved_and_restarted_again(saved):
    host = restart(saved)
    host.step(300)
    assert save(host) == ""
    host.finish()
    assert torques(restart(saved), 2) == list(range(1, 306))


def test_a_case_with_relative_paths_may_move(tmp_path, monkeypatch):
    (tmp_path / "a").mkdir()
    monkeypatch.chdir(tmp_path / "a")
    host = Host(Path(), COUNTING)
    host.step(3)
    save(host)
    host.finish()
    monkeypatch.chdir(shutil.move(tmp_path / "a", tmp_path / "b"))
    assert torques(restart(Path()), 1) == [1, 2, 3, 4]


def test_a_lost_log_is_a_warning(saved):
    (saved / "case.windloop.csv").unlink()
    host = restart(saved)
    assert "has only 0 of the checkpoint's 3 rows" in host.warning
    assert torques(host, 1) == [4]


def append(name, text):
    return lambda folder: (folder / name).write_text((folder / name).read_text() + text)


def from_another_run(folder):
    swap = np.load(folder / "swap.npy")
    swap[19] += 1
    np.save(folder / "swap.npy", swap)


def from_the_future(folder):
    with zipfile.ZipFile(folder / "c.chkp", "w") as archive:
        archive.writestr("state.json", '{"format": 99}')


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (append("mine.py", "    _n = 5"), "mine.py has changed since .*c.chkp was written"),
        (append("deeper.py", "0"), "deeper.py has changed"),
        (append("config.toml", "settings.gain = 2"), "config.toml: 'settings' has changed"),
        (append("config.toml", "limits.max_torque = 2"), "'limits' has changed"),
        (append("config.toml", 'case.model = "other.npz"'), "'case' has changed"),
        (append("config.toml", 'dispatcher.controller = "b.py:B"\ngroup = {size = 1, member = 1}'), "'group' has"),
        (lambda folder: (folder / "c.chkp").unlink(), "c.chkp is missing"),
        (lambda folder: (folder / "c.chkp").write_bytes((folder / "c.chkp").read_bytes()[:-40]), "is damaged"),
        (from_another_run, "not written with"),
        (from_the_future, "format 99 is newer"),
    ],
)
def test_a_restart_that_would_be_wrong_is_refused_and_leaves_the_log(saved, harm, message):
    harm(saved)
    with pytest.raises(WindloopError, match=message):
        restart(saved)
    assert len(pd.read_csv(saved / "case.windloop.csv")) == 5


def test_a_change_to_what_an_imported_controller_imports_is_refused(tmp_path):
    package = tmp_path / "restart_package"
    host = Host(package, config='controller = "restart_package.law:Law"\npython_path = [".."]')
    (package / "gains.py").write_text("GAIN = 1")
    head = "from windloop.bridge import *\nfrom .gains import GAIN\n"
    (package / "law.py").write_text(head + "class Law(Controller):\n    def step(self, m): return Command(0, GAIN)")
    host.step(2)
    assert save(host) == ""
    host.finish()
    (package / "gains.py").write_text("GAIN = 20")
    with pytest.raises(WindloopError, match=r"gains\.py has changed"):
        restart(package)


@pytest.mark.parametrize("older", [False] if os.name == "nt" else [False, True])
def test_code_edited_during_the_run_is_not_taken_for_the_code_that_ran(tmp_path, older):
    host = Host(tmp_path, COUNTING)
    host.step(3000)
    append("mine.py", "    _n = 5")(tmp_path)
    if older:  # as when an earlier version is moved into place
        os.utime(tmp_path / "mine.py", (0, 0))
    assert "mine.py was edited during the run" in save(host)
    host.finish()


@pytest.mark.parametrize(
    ("value", "culprit"),
    [
        ("open(__file__)", "Mine._thing"),
        ("{'owner': self, 'locks': [1, __import__('threading').Lock()]}", "Mine._thing['locks'][1]"),
        ("__import__('argparse').Namespace(owner=self, law=lambda: 1)", "Mine._thing.law"),
        ("0; globals()['NOISE'] = (x for x in range(9))", "mine.NOISE"),
    ],
)
def test_what_cannot_be_saved_warns_at_the_checkpoint_and_stops_the_restart(tmp_path, value, culprit):
    host = Host(tmp_path, f"{COUNTING}def start(self, m):\n    self._thing = {value}")
    host.step(2)
    warning = save(host)
    assert torques(host, 1) == [1, 2, 3]
    with pytest.raises(WindloopError) as error:
        restart(tmp_path)
    for said in warning, str(error.value):
        assert f"{culprit} cannot be saved" in said
        assert "__getstate__" in said


def test_the_advice_works(tmp_path):
    body = """
def start(self, m):
    self._file = open(__file__)
def __getstate__(self):
    return {name: value for name, value in vars(self).items() if name != "_file"}
def __setstate__(self, state):
    vars(self).update(state, _file=open(__file__))
"""
    host = Host(tmp_path, COUNTING + body)
    host.step(2)
    assert save(host) == ""
    host.finish()
    assert torques(restart(tmp_path), 1) == [1, 2, 3]


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_run(tmp_path):
    host = Host(tmp_path, COUNTING)
    host.step(2)
    assert "Check the disk" in save(host, tmp_path / "mine.py" / "c.chkp")
    assert torques(host, 1) == [1, 2, 3]


def test_turbines_with_one_checkpoint_name_get_their_own_state_and_neighbours_in_any_order(tmp_path):
    body = "def start(self, m):\n    import helper\n    self._f = helper.Filter()\n"
    body += "def step(self, m):\n    return Command(0, self._f())"
    hosts = {gain: Host(tmp_path / str(gain), body, root=tmp_path / "farm") for gain in (1, 10, 100)}
    for gain, host in hosts.items():
        (tmp_path / str(gain) / "helper.py").write_text(HELPER.format(gain))
        host.step(2)
    assert [save(host, tmp_path / "c.chkp") for host in hosts.values()] == [""] * 3
    for host in hosts.values():
        host.finish()
    hosts = {g: restart(tmp_path / str(g), tmp_path / "c.chkp", root=tmp_path / "farm") for g in (100, 1, 10)}
    for host in hosts.values():
        host.step()
        host.finish()
    for gain, number in (1, ""), (10, ".2"), (100, ".3"):
        assert list(pd.read_csv(tmp_path / f"farm{number}.windloop.csv")["torque"]) == [gain, 2 * gain, 3 * gain]


def test_a_group_goes_on_with_the_commands_that_were_waiting(tmp_path):
    (tmp_path / "farm.py").write_text(
        "from windloop.bridge import *\nclass Farm(Coordinator):\n    _n = 0\n    def step(self, ms):\n"
        "        self._n += 1\n        return [Command(0, k * self._n) for k in (1, 10)]"
    )
    config = 'controller = "../farm.py:Farm"\ngroup.size = 2\ngroup.member = '
    hosts = [Host(tmp_path / k, config=config + k, generator_speed=int(k)) for k in "12"]
    for host in hosts * 3:
        host.step()
    assert [save(host, tmp_path / "c.chkp") for host in hosts] == ["", ""]
    for host in hosts:
        host.finish()
    hosts = [restart(tmp_path / k, tmp_path / "c.chkp") for k in "21"]
    assert [host.step()[0, 3] for host in hosts * 2] == [30, 3, 40, 4]
    assert [torques(host, 0) for host in hosts] == [[10, 20, 30, 40, 50], [1, 2, 3, 4, 5]]


def test_format_1_still_opens(tmp_path, monkeypatch):
    """The stored file is of ``COUNTING`` with these limits, after three steps. Never write it again."""
    monkeypatch.chdir(tmp_path)
    host = Host(Path(), COUNTING, "limits.max_torque = 4.5")
    host.step(3)
    save(host)
    host.finish()
    assert torques(restart(Path(), Path(__file__).with_name("format_1.chkp")), 2) == [1, 2, 3, 4, 4.5]


if __name__ == "__main__":
    for case in sys.argv[2:]:
        folder = Path(sys.argv[1], case)
        (folder / "again.json").write_text(json.dumps(to_the_end(restart(folder))))
