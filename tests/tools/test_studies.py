import html
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from support import edited_deck, write_controller
from windloop.bridge import WindloopError
from windloop.openfast_cases import NREL5MW
from windloop.tools import Contestant, Study, compare, read_results, read_study
from windloop.tools.cases.output_folder import LOCK, MARKER, claim

LAW = """
gain: float = 2.3
def step(self, m):
    import helper
    if self.gain < 0 and m.hub_wind_speed > 8:
        raise ValueError("<b>too windy</b>")
    return Command(0, abs(self.gain) * helper.SCALE * m.generator_speed**2)
"""
# Notes its process, then dawdles for as long as a file named "slow" exists.
DAWDLER = """
run: int = 0
def step(self, m):
    import os, pathlib, time
    here = pathlib.Path(__file__).parent
    if not m.time:
        stat = pathlib.Path(f"/proc/{os.getppid()}/stat")  # of the resident simulator, whose parent is the worker
        worker = stat.read_text().rpartition(")")[2].split()[1] if stat.exists() else ""
        (here / f"{os.getpid()}.pid").write_text(worker)
    if self.run and (here / "slow").exists():
        time.sleep(0.002)
    return Command(0, 2.3 * m.generator_speed**2)
"""


@pytest.fixture
def law(tmp_path):
    (tmp_path / "helper.py").write_text("SCALE = 1")
    return write_controller(tmp_path, LAW)


def quick(controllers, **options):
    return Study(controllers, **{"winds": ["steady:7"], "time": 5, "simulator": "builtin", **options})


def stamps(folder):
    return {
        path.parent.relative_to(folder / "runs").as_posix(): path.stat().st_mtime_ns for path in folder.rglob("*.outb")
    }


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.slow
def test_only_runs_whose_inputs_changed_are_redone(tmp_path, law):
    case, out = edited_deck(tmp_path / "deck"), tmp_path / "out"

    def redone(gain=2.3, **options):
        before = stamps(out)
        compare(quick(["pi", Contestant(law, {"gain": gain}, "mine")], case=case, **options), out)
        return sorted(name for name, stamp in stamps(out).items() if before.get(name) != stamp)

    both, mine = ["mine/steady-7", "pi/steady-7"], ["mine/steady-7"]
    assert redone() == both
    assert redone() == []
    assert redone(gain=2.0) == mine
    (tmp_path / "helper.py").write_text("SCALE = 1.01")
    assert redone(gain=2.0) == mine
    (out / "runs" / "pi" / "steady-7" / "NREL-5MW.outb").write_bytes(b"cut")
    assert redone(gain=2.0) == ["pi/steady-7"]
    polar = case.parent / "airfoils" / "DU21_A17.dat"
    polar.write_text(polar.read_text().replace("0.0185", "0.0186"))
    assert redone(gain=2.0) == both


@pytest.mark.slow
def test_a_failed_run_is_reported_and_never_averaged_away_and_names_stay_text(tmp_path, law):
    name = '=cmd|<script>alert("$x^$")</script>'
    results = compare(quick(["pi", Contestant(law, {"gain": -2.3}, name)], winds=[5, 12], seeds=1), tmp_path / "out")
    assert list(results.runs["status"]) == ["ok", "ok", "ok", "failed"]
    assert "mine.py, line 7" in results.failures["error"].iloc[0]
    assert results.pooled().loc[name].isna().all()
    assert results.lifetime().loc[name].drop("coverage").isna().all()
    assert results.pooled([5]).notna().all().all()
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<script" not in page
    assert "<b>too windy" not in page
    assert name in html.unescape(page)
    assert not re.search(r"(src|href)=.(?!data:)", page)
    assert pd.read_csv(tmp_path / "out" / "summary.csv")["controller"][1] == "'" + name
    json.loads((tmp_path / "out" / "summary.json").read_text(), parse_constant=pytest.fail)
    pd.testing.assert_frame_equal(read_results(tmp_path / "out").by_wind(), results.by_wind())


@pytest.mark.slow
def test_a_sweep_of_one_controller_pairs_its_seeds(tmp_path, law):
    results = compare(quick([law, f"{law}[gain=1.15]"], winds=[7], seeds=[3, 4]), tmp_path / "out")
    power = results.runs.set_index(["controller", "seed"])["power_kw"].sort_index()
    paired = results.paired().sort_index().loc["mine.py:Mine[gain=1.15]", "power_kw"]
    assert list(paired) == pytest.approx(list(power["mine.py:Mine[gain=1.15]"] / power["mine.py:Mine"]))
    assert list(paired) == pytest.approx([0.5, 0.5], abs=0.1)
    assert (results.about["seeds"], results.about["controllers"]["mine.py:Mine[gain=1.15]"]["settings"]) == (
        [3, 4],
        {"gain": 1.15},
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_study_file(tmp_path, encoding):
    (tmp_path / "gust.wnd").write_text("0 9 0 0 0 0.2 0 0")
    text = """winds = [8, "eog:12", "gust.wnd"]\nseeds = [5]\ncase = "my/é.fst"\n[site]\nturbulence = "A"
[[controllers]]\ncontroller = "pi"
[[controllers]]\ncontroller = "m.py:M"\nname = "mine"\nsettings = {gain = 2}"""
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    study = read_study(tmp_path / "s.toml")
    assert ([str(wind) for wind in study.wind_list], study.seed_list) == (["8", "eog:12", "gust.wnd"], [5])
    assert (study.case, study.site.turbulence) == (tmp_path / "my" / "é.fst", "A")
    assert study.contestants[1] == Contestant("m.py:M", {"gain": 2}, "mine", tmp_path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("seed = 2", "Did you mean 'seeds'"),
        ("seeds = 1.5", "seeds is '1.5'"),
        ("time = 9\nskip = 9", "cannot skip"),
        ("winds = [true]", "wind 'True'"),
    ],
)
def test_bad_study_file(tmp_path, line, message):
    (tmp_path / "s.toml").write_text(f'controllers = ["pi"]\n{line}')
    with pytest.raises(WindloopError, match=rf"s\.toml.*{message}"):
        read_study(tmp_path / "s.toml")


def test_the_shipped_benchmark_is_the_documented_protocol():
    study = read_study(NREL5MW.parents[1] / "benchmark.toml")
    assert ([w.speed for w in study.wind_list], study.seed_list, study.time, study.skipped) == (
        [8, 12, 16, 20],
        [1, 2],
        660,
        60,
    )


def dawdling(tmp_path, runs, *more):
    name = write_controller(tmp_path, DAWDLER)
    (tmp_path / "slow").touch()
    command = [Path(sys.executable).with_name("windloop"), "compare", *(f"-c{name}[run={run}]" for run in runs)]
    return [
        *command,
        *["--winds", "steady:7", "--time", "300", "--simulator", "builtin", "--out"],
        tmp_path / "out",
        *more,
    ]


def pids(folder):
    return {int(path.stem): path for path in folder.glob("*.pid")}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL] if sys.platform == "linux" else [0])
def test_a_stopped_study_leaves_no_simulator_and_resumes(tmp_path, how):
    command = dawdling(tmp_path, [0, 1], "--jobs", "1")
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background jobs ignore it)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as study:
        wait_for(lambda: len(pids(tmp_path)) == 2)
        study.send_signal(how)
        assert "Traceback" not in study.communicate(timeout=30)[1]
    assert study.returncode != 0
    wait_for(lambda: not any(map(alive, pids(tmp_path))), 10)
    (tmp_path / "slow").unlink()
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert len(pids(tmp_path)) == 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="folders are not locked on Windows")
def test_the_same_command_given_twice_waits_and_repeats_no_run(tmp_path):
    command = dawdling(tmp_path, [1])
    with subprocess.Popen(command, stderr=subprocess.PIPE) as first:
        wait_for(lambda: pids(tmp_path))
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as second:
            said = second.stderr.readline()
            (tmp_path / "slow").unlink()
            assert "1 are already done" in second.communicate(timeout=120)[1]
        first.communicate(timeout=120)
    assert f"writing into {tmp_path / 'out'}; waiting" in said
    assert (first.returncode, second.returncode, len(pids(tmp_path))) == (0, 0, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="folders are not locked on Windows")
def test_a_folder_that_was_cleared_away_during_the_wait_is_made_again(tmp_path):
    folder, waiting = tmp_path / "work", threading.Event()

    def contents():
        with claim(folder, lambda line: waiting.set()):
            return os.listdir(folder)

    with ThreadPoolExecutor() as pool:
        with claim(folder):
            second = pool.submit(contents)
            assert waiting.wait(30)
            shutil.rmtree(folder)
        assert sorted(second.result(30)) == [MARKER, LOCK]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")
def test_a_cluster_finishes_the_study_when_a_worker_is_killed_and_stops_when_the_client_is(tmp_path):
    pytest.importorskip("distributed", reason="the cluster extra is not installed")
    dask, address = (sys.executable, "-m", "dask"), tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", address]
    started = []

    def start(*command):
        started.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return started[-1]

    try:
        start(*dask, "scheduler", "--port", "0", *local)
        wait_for(lambda: address.exists() and address.read_text().endswith("}"))
        workers = [start(*dask, "worker", "--no-nanny", "--nthreads", "1", *local) for _ in range(2)]
        scheduler = "--scheduler", json.loads(address.read_text())["address"]
        study = start(*dawdling(tmp_path, [1, 2, 3], *scheduler))
        wait_for(lambda: {path.read_text() for path in pids(tmp_path).values()} >= {str(w.pid) for w in workers})
        os.kill(workers[0].pid, signal.SIGKILL)
        (tmp_path / "slow").unlink()
        assert study.wait(timeout=120) == 0
        assert list(read_results(tmp_path / "out").runs["status"]) == ["ok"] * 3
        assert len(pids(tmp_path)) == 4

        study = start(*dawdling(tmp_path, [4], *scheduler))
        wait_for(lambda: len(pids(tmp_path)) == 5)
        study.kill()
        wait_for(lambda: not any(map(alive, pids(tmp_path))), 30)
        assert len(list((tmp_path / "out").rglob("*.outb"))) == 3
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_files_with_like_names_are_kept_apart_and_the_bridges_warning_is_passed_on(tmp_path):
    body = "def step(self, m):\n    return Command(0, {})"
    controllers = [
        write_controller(tmp_path / name, body.format(1e9 if name == "new" else 0)) for name in ("old", "new")
    ]
    winds = [tmp_path / "ECD+R.wnd", tmp_path / "ECD-R.wnd"]
    for path in winds:
        path.write_text("0 8 0 0 0 0.2 0 0")
    with pytest.warns(UserWarning, match="new/mine.py:Mine.*hit the limits"):
        results = compare(quick(controllers, winds=winds, time=1), tmp_path / "out")
    assert results.controllers == ["old/mine.py:Mine", "new/mine.py:Mine"]
    assert results.runs["output"].nunique() == 4
