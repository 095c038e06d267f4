"""Recording a run, and replaying it without a simulator."""

import ast
import io
import runpy
import shutil
import subprocess
import sys
import traceback
import tracemalloc
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from support import ROOT, Host, edited_deck, needs_openfast, needs_rosco, write_controller
from windloop.bridge import WindloopError, recording
from windloop.openfast_cases import NREL5MW
from windloop.tools import LoadCase, Study, attach, compare, read_study, replay, run

_restarts = runpy.run_path(str(ROOT / "tests" / "bridge" / "test_restart.py"))
save, restart, drive = (_restarts[name] for name in ("save", "restart", "drive"))
SUMMING = """
gain: float = 1.0
period: float = 0.025
_sum = 0.0
def step(self, m):
    self._sum += self.gain * m.generator_speed
    self.log(total=self._sum)
    return Command(0.1, self._sum)
"""
FARM = """
from windloop.bridge import Command, Coordinator
class Farm(Coordinator):
    period: float = 0.025
    after: float = 9.0
    _sum = 0.0
    def step(self, ms):
        self._sum += ms[0].generator_speed - 2 * ms[1].generator_speed
        return [Command(0.1, self._sum), Command(0.1, 7.0 + (ms[0].time >= self.after))]
"""


def advance(hosts, steps):
    for _ in range(steps):
        for k, host in enumerate(hosts):
            host.set(generator_speed=host.steps + 10 * k)
            host.step()


def recorded(folder, body=SUMMING, steps=9):
    host = Host(folder, body, "record = true")
    advance([host], steps)
    host.finish()
    return folder


def command(*words):
    return subprocess.run(
        [sys.executable, "-m", "windloop.tools.cli", *map(str, words)], capture_output=True, text=True
    )


@pytest.mark.slow
def test_ipc_mpc_with_a_lidar_replays_exactly_in_a_moved_folder(tmp_path):
    run("ipc-mpc[lidar=true]", 16, tmp_path / "run", time=12, simulator="builtin", record=True)
    folder = (tmp_path / "run").rename(tmp_path / "moved")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    result = replay(folder)
    assert result.same and (result.updates, result.end, result.ending) == (241, 12, "")
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
    assert not replay(folder, settings={"lidar": False}, until=6).same
    with pytest.warns(UserWarning, match="does not get .* settings"):
        assert replay(folder, "pi", until=1).updates == 81  # it has every call, and not only the MPC's updates


def test_the_first_difference_has_its_time_signal_and_values(tmp_path):
    folder = recorded(tmp_path / "run")
    other = write_controller(tmp_path, SUMMING.replace("0.1,", "[0.1, 0.1 + m.time * (m.time > 0.06), 0.1],"))
    result = replay(folder, other)
    assert (result.first.time, result.first.signal, result.first.recorded) == (0.075, "pitch_2", 0.1)
    assert result.first.replayed == pytest.approx(0.175) and result.largest["pitch_2"].time == 0.1
    assert replay(folder, other, until=0.07).same
    yawing = write_controller(tmp_path, SUMMING.replace("self._sum)\n", "self._sum, brake=True)\n"), "yawing.py")
    with pytest.warns(UserWarning, match="HSSBrMode"):
        assert replay(folder, yawing).first.signal == "brake"
    assert command("replay", folder).returncode == 0
    said = command("replay", folder, "--set", "gain=2", "--out", tmp_path / "log")
    assert said.returncode == 3 and "t = 0.025 s: torque was 2 N·m, and is now 4 N·m" in said.stdout
    assert list(pd.read_csv(tmp_path / "log" / "case.replay.windloop.csv")["total"]) == [0, 4, 12, 24, 40]


@pytest.mark.parametrize("method", ["__init__", "start", "step", "finish"])
def test_a_crash_comes_back_with_its_own_traceback(tmp_path, method):
    body = SUMMING + f"def {method}(self, m=None):\n    open('missing')"
    with pytest.raises(WindloopError, match="missing"):
        recorded(tmp_path, body)
    with pytest.raises(FileNotFoundError) as error:
        replay(tmp_path)
    assert traceback.extract_tb(error.tb)[-1][:3] == (str(tmp_path / "mine.py"), 11, method)
    if method == "step":
        said = command("replay", tmp_path)
        assert said.returncode == 1 and "open('missing')" in said.stderr and "call at t = 0 s" in said.stderr
    write_controller(tmp_path, SUMMING)
    result = replay(tmp_path)
    assert result.same and "failed, and the replay did not: FileNotFoundError" in result.ending


def test_a_killed_run_has_the_call_that_it_died_in(tmp_path):
    dying = "    if m.time > 0.09:\n        __import__('os').kill(__import__('os').getpid(), 9)\n    self._sum +="
    script = "import pathlib, runpy, sys; runpy.run_path(sys.argv[1])['recorded'](pathlib.Path(), sys.argv[2], 99)"
    arguments = [f"import sys; sys.path.append({str(ROOT / 'tests')!r}); {script}", __file__]
    body = SUMMING.replace("    self._sum +=", dying)
    assert subprocess.run([sys.executable, "-c", *arguments, body], cwd=tmp_path).returncode
    write_controller(tmp_path, SUMMING)
    result = replay(tmp_path)
    assert result.same and (result.end, result.updates) == (0.1, 5) and "is truncated" in result.ending


def test_a_torn_end_is_left_out_and_damage_is_named(tmp_path):
    path = recorded(tmp_path) / "case.windloop.rec"
    whole, ends = path.read_bytes(), set()
    for cut in range(1, 330, 23):
        path.write_bytes(whole[:-cut] + bytes(cut % 2 * 600))
        result = replay(tmp_path)
        assert result.same and "case.windloop.rec is truncated" in str(result)
        ends.add(round(result.end, 6))
    assert {0.0875, 0.1} <= ends
    path.write_bytes(whole[:50])
    with pytest.raises(WindloopError, match="truncated before its first call"):
        replay(tmp_path)
    path.write_bytes(whole[:-40] + bytes([whole[-40] ^ 1]) + whole[-39:])
    with pytest.raises(WindloopError, match=r"damaged after t = 0\.1 s"):
        replay(tmp_path)
    assert replay(tmp_path, until=0.05).same


def test_no_spoiled_byte_and_no_lost_call_passes_for_a_run_that_was_stopped(tmp_path):
    path = recorded(tmp_path, steps=5) / "case.windloop.rec"
    whole, entries = path.read_bytes(), list(recording.entries(path))
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        with pytest.raises(WindloopError, match=r"damaged|not a windloop recording"):
            list(recording.entries(path))
    lost = [entry for entry in entries if entry.kind == recording.Kind.CALL][3]
    path.write_bytes(whole.replace(recording._entry(*lost), b""))
    with pytest.raises(WindloopError, match=r"damaged after t = 0\.025 s"):
        replay(tmp_path)


def peak_memories(tmp_path):
    def peak(function, *arguments):
        tracemalloc.start()
        function(*arguments)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The first warms up. One of Python's own tables can grow in either long run, but a leak shows in both.
    sizes = 600, 600, 3000, 3000
    writing = [peak(recorded, tmp_path / str(n), SUMMING, n) for n in sizes]
    reading = [peak(replay, tmp_path / str(n)) for n in sizes]
    return writing, reading


def test_memory_is_flat_in_recording_and_in_replay(tmp_path):
    # In a process of its own: the peak of a start varies with what other tests have imported.
    code = "import pathlib, runpy, sys; print(runpy.run_path(sys.argv[1])['peak_memories'](pathlib.Path(sys.argv[2])))"
    printed = subprocess.check_output([sys.executable, "-c", code, __file__, tmp_path], cwd=Path(__file__).parents[1])
    writing, reading = ast.literal_eval(printed.decode())
    assert min(writing[2:]) < writing[1] + 20_000 and min(reading[2:]) < reading[1] + 20_000


def farm(folder):
    (folder / "farm.py").write_text(FARM)
    config = 'record = true\ncontroller = "../farm.py:Farm"\ngroup.size = 2\ngroup.member = '
    return [Host(folder / k, config=config + k, root=folder / "case") for k in "12"]


@pytest.mark.parametrize("steps", [8, 9])
def test_a_coordinator_replays_and_names_the_rotor(tmp_path, steps):
    advance(hosts := farm(tmp_path), steps)
    for host in hosts:
        host.finish()
    result = replay(tmp_path)
    assert result.same and (result.rotors, result.updates, result.ending) == (2, (steps + 1) // 2, "")
    assert "t = 0.05 s: torque of rotor 2 was 7 N·m, and is now 8" in str(replay(tmp_path, settings={"after": 0.04}))
    (tmp_path / "case.2.windloop.rec").unlink()
    with pytest.raises(WindloopError, match="one of 2 rotors' recordings"):
        replay(tmp_path)


def test_a_coordinator_replays_through_a_restart(tmp_path):
    advance(hosts := farm(tmp_path), 5)
    assert [save(host, tmp_path / "c.chkp") for host in hosts] == ["", ""]
    advance(hosts, 4)
    for host in hosts:
        host.finish()
    advance(hosts := [restart(tmp_path / k, tmp_path / "c.chkp", root=tmp_path / "case") for k in "12"], 8)
    for host in hosts:
        host.finish()
    result = replay(tmp_path)
    assert result.same and (result.start, result.updates) == (0, 7)


def test_rotors_with_controllers_of_their_own(tmp_path):
    hosts = [Host(tmp_path / k, SUMMING, "record = true", root=tmp_path / "case") for k in "12"]
    advance(hosts, 5)
    for host in hosts:
        host.finish()
    assert replay(tmp_path).same
    write_controller(tmp_path / "2", SUMMING.replace("1.0", "2.0"))
    assert replay(tmp_path).first.rotor == 2


@pytest.mark.slow
@pytest.mark.parametrize("from_the_start", [True, False])
def test_an_mpc_replays_through_a_restart(tmp_path, from_the_start):
    config = f'controller = "collective-mpc"\ncase.deck = "{NREL5MW.as_posix()}"\n'
    host = Host(tmp_path, config=config + "record = true" * from_the_start, pitch=0.2)
    drive(host, range(362))
    assert save(host) == ""
    drive(host, range(362, 500))
    host.finish()
    (tmp_path / "config.toml").write_text(config + "record = true")
    drive(host := restart(tmp_path), range(362, 440))
    host.finish()
    (tmp_path / "c.chkp").unlink()
    result = replay(tmp_path)
    assert result.same and (result.start, result.end) == pytest.approx((0 if from_the_start else 4.525, 5.4875))
    (saved,) = (e for e in recording.entries(tmp_path / "case.windloop.rec") if e.kind == recording.Kind.RESTART)
    assert zipfile.ZipFile(io.BytesIO(saved.data)).namelist() == ["state.json", "controller.npz"]
    assert result.restarted is None  # so the installed controllers ran


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*hit the limits")
def test_a_project_that_moved_finds_its_controller(tmp_path):
    run(
        write_controller(tmp_path / "a", SUMMING),
        "steady:9",
        tmp_path / "a/out",
        time=1,
        simulator="builtin",
        record=True,
    )
    folder = (tmp_path / "a").rename(tmp_path / "b") / "out"
    assert replay(folder).same
    (tmp_path / "b" / "mine.py").unlink()
    with pytest.raises(WindloopError, match=r"is gone\. Give -c"):
        replay(folder)


@pytest.mark.slow
def test_a_study_records_on_request_and_redoes_runs_that_lack_a_recording(tmp_path, monkeypatch):
    monkeypatch.setattr("windloop.tools.report.page.write_report", lambda results: None)
    compare(Study(["pi"], ["steady:9", "steady:14"], time=1, simulator="builtin"), tmp_path / "out")
    with pytest.raises(WindloopError, match="Add --record"):
        replay(tmp_path / "out")
    table = 'controllers = ["pi"]\nwinds = ["steady:9", "steady:14"]\ntime = 1\nsimulator = "builtin"\nrecord = true'
    (tmp_path / "study.toml").write_text(table)
    results = compare(read_study(tmp_path / "study.toml"), tmp_path / "out")
    with pytest.raises(WindloopError, match="holds 2 recorded runs"):
        replay(tmp_path / "out")
    assert replay(tmp_path / "out" / Path(results.runs["output"][1]).parent).updates == 81


@pytest.mark.slow
def test_a_load_cases_run_is_found_from_any_folder_above_it(tmp_path, monkeypatch):
    monkeypatch.setattr("windloop.tools.report.page.write_report", lambda results: None)
    case = LoadCase("mine", wind="steady", speeds=[12], time=1, skip=0)
    compare(Study(["pi"], dlc=[case], simulator="builtin", record=True), tmp_path / "out")
    assert replay(tmp_path / "out").updates == replay(tmp_path / "out" / "runs" / "pi").updates == 81


def test_a_relative_cache_folder_stays_where_the_replay_was_asked_for(tmp_path, monkeypatch):
    start = "def start(self, m):\n    from windloop.bridge.files import cache_folder\n    print(cache_folder())"
    monkeypatch.chdir(tmp_path)
    recorded(tmp_path / "run", SUMMING + start)
    monkeypatch.chdir(tmp_path / "run")
    monkeypatch.setenv("WINDLOOP_CACHE", "designs")
    assert str(tmp_path / "run" / "designs") in command("replay", ".").stdout


def test_an_earlier_runs_recording_is_not_taken_for_this_ones(tmp_path):
    host = Host(recorded(tmp_path), SUMMING)
    host.step()
    host.finish()
    with pytest.raises(WindloopError, match="holds no recording"):
        replay(tmp_path)


@needs_rosco
def test_a_wrapped_library_replays_and_a_bare_one_says_to_wrap_it(tmp_path):
    run("windloop.controllers.rosco:Rosco", 16, tmp_path / "run", time=3, simulator="builtin", record=True)
    result = replay(shutil.move(tmp_path / "run", tmp_path / "moved"))
    assert result.same and result.updates == 241
    with pytest.warns(UserWarning, match="rosco is not recorded.*rosco:Rosco"):
        attach(NREL5MW, "rosco", tmp_path / "bare", record=True)


@pytest.mark.slow
@needs_openfast
def test_ipc_mpc_replays_exactly_after_plain_openfast(tmp_path):
    deck = edited_deck(tmp_path / "deck", fst={"TMax": 6})
    case = Path(command("attach", deck, "-c", "ipc-mpc", "--out", tmp_path / "wired", "--record").stdout.strip())
    subprocess.run(["openfast", "wired/" + case.name], cwd=tmp_path, check=True, capture_output=True)
    result = replay(case.parent)
    assert result.same and result.updates == len(pd.read_csv(case.with_suffix(".windloop.csv"))) > 100
