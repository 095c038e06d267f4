"""The exported library against the Python controller, and as hosts meet it."""

import ctypes
import math
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import daqp
import numpy as np
import pytest

from support import FLOATER, bare_environment, edited_deck, needs_openfast, needs_rosco
from windloop.bridge import Measurement, WindloopError
from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path
from windloop.bridge.swap import RECORDS, index
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import attach, export_library
from windloop.tools.cases.run_deck import set_start
from windloop.tools.export import checking, exporting, sources, trials
from windloop.tools.loads import read_output
from windloop.tools.simulator.host import _SENSORS
from windloop.tools.simulator.inflow import WindGrid
from windloop.tools.simulator.plant import Plant, column

pytestmark = pytest.mark.slow
DT, COMMANDS = 0.025, [41, 42, 43, 44, 46, 47]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror"]


def host_of(library, folder, dt=DT):
    return DisconHost(library, folder / "unused", folder / "run", dt)


def steps(host, first, count, speed=1.27):
    """The commands for a rotor that swings about this speed, and all that the library says."""
    rows, said = [], ""
    for step in range(first, first + count):
        time, pitch = step * DT, host.swap[41:44].tolist() if step else 0.2
        now = speed + 0.02 * math.sin(time)
        read = {"rotor_speed": now, "generator_speed": 97 * now, "pitch": pitch, "azimuth": speed * time % math.tau}
        for name, value in (read | {"root_moment": [6e6 + 1e5 * math.sin(time + k) for k in range(3)]}).items():
            host.swap[np.array(RECORDS[name].numbers) - 1] = value
        said += host.call(min(step, 1), time)
        rows.append(host.swap[COMMANDS])
    return np.array(rows), said


def test_its_own_check_reaches_every_mode(everything):
    found = everything[2].agreement
    assert max(each.pitch_deg for each in found) < 1e-3 and max(each.torque_share for each in found) < 1e-5
    assert {event for each in found for event in each.events} >= {
        *("feathering for overspeed", "loss of the grid", "frozen root_moment", "no lidar reading"),
        *("stop for high wind", "stop for yaw error"),
    }
    readme = everything[2].library.with_name("README.md").read_text("utf-8")
    assert "extended swap array" in readme and "YCMode" in readme and "helix_deg = 2" in readme


@pytest.mark.parametrize(
    ("trial", "change"),
    [
        ("a gust", {"helix_strouhal": 0.26}),
        ("from cut-in", {"pulse_strouhal": 0.26}),
        ("from cut-in", {"yaw_dead_band_deg": 9}),
        ("a storm", {"ride_through": [[25, 1], [32, 0.45]]}),
        ("a storm", {"restart_wind_delay": 31}),
        ("a power set-point", {"derating": "speed"}),
        ("across the excluded", {"exclusion_crossing": 9}),
        ("a wind from behind", {"restart_yaw_error_delay": 31}),
        ("its start_time", {"start_time": 1100.5}),
        ("its power_schedule", {"power_schedule": [[900, 0.6]]}),
    ],
)
def test_its_own_check_notices_a_mode_that_is_a_little_off(everything, tmp_path, monkeypatch, trial, change):
    name, settings, exported = everything
    monkeypatch.setattr(exporting, "Sources", lambda *_: SimpleNamespace(files={}))
    monkeypatch.setattr(exporting, "build", lambda _, folder: Path(shutil.copy(exported.library, folder)))
    monkeypatch.setattr(checking, "trials", lambda *a: [x for x in trials.trials(*a) if x.name.startswith(trial)])
    with pytest.raises(WindloopError, match=f"in {trial}.* departs"):
        export_library(name, tmp_path / "out", settings=settings | change)


def test_a_designed_controller_brings_its_model_and_ratings_to_any_folder(designed, tmp_path):
    folder, exported = designed
    readme = exported.library.with_name("README.md").read_text("utf-8")
    assert "tower_weight = 2.0" in readme and "only records that Bladed" in readme and "plain feathering" in readme
    # At rated speed, it takes the torque of the power that its own file has.
    torque = steps(host_of(exported.library, folder), 0, 1, 1.267)[0][0, 4]
    assert torque == pytest.approx(0.8 * Turbine().rated_torque, rel=0.01)
    moved = shutil.copytree(folder, tmp_path / "moved")
    (moved / "own.npz").write_text("no model")
    with pytest.raises(WindloopError, match=r"moved.own\.npz"):
        export_library(str(moved / "tuned.toml"), tmp_path / "out")


def test_it_gives_the_bridges_commands_through_a_gust_a_sensor_fault_and_a_trip(everything, tmp_path):
    name, settings, exported = everything
    case, turbine = attach(NREL5MW, name, tmp_path, settings=settings), Turbine()
    hosts = (
        DisconHost(library_path(), case.with_name("windloop.toml"), case.with_suffix(""), DT),
        host_of(exported.library, tmp_path),
    )
    time, z = np.arange(0, 41, 0.5), np.linspace(20, 160, 9)
    velocity = np.zeros((len(time), 2, len(z), 3))
    velocity[..., 0] = np.interp(time, [8, 10, 13, 18], [12, 9, 21, 14])[:, None, None] * (z / 90) ** 0.2
    set_start(turbine.deck, turbine.operating_point(12))
    plant = Plant(turbine, WindGrid(time, np.array([-70, 70]), z, velocity), DT)
    pairs = [(n - 1, column(*at) + i) for key, at in _SENSORS.items() for i, n in enumerate(RECORDS[key].numbers)]
    (records, sensors), rows, said = np.array(pairs).T, [], ["", ""]
    for step in range(round(32 / DT)):
        for k, host in enumerate(hosts):
            host.swap[records] = plant.output[sensors]
            host.send(generator_torque=plant.input.torque, power=plant.input.torque * host.swap[19])
            if 19 < step * DT < 24:
                host.send(tower_side_side_acceleration=math.nan, azimuth=1.0)
            if step * DT > 28:
                host.send(rotor_speed=1.55, generator_speed=97 * 1.55)
            said[k] += host.call(min(step, 1), step * DT)
        rows.append([host.swap[COMMANDS].astype(float) for host in hosts])
        plant.input.pitch, plant.input.torque = rows[-1][0][:3].tolist(), rows[-1][0][4]
        plant.advance()
    python, library = (host.call(-1, 32.0) for host in hosts)
    difference = abs(np.diff(rows, axis=1)).max(axis=(0, 1))
    assert np.degrees(difference[:4]).max() < 0.01 and difference[4] < 1e-4 * turbine.rated_torque
    assert said[0].split() == said[1].split()
    assert "frozen azimuth" in said[1] and "feathering for overspeed" in said[1]
    assert "fell back" in library and python.partition(". See")[0] == library.rstrip(".")
    log = np.genfromtxt(case.with_suffix(".windloop.csv"), delimiter=",", names=True)
    assert all(
        np.nansum(log[name]) > 0 for name in ("active_pitch_command", "slack_tower_gust_limit", "active_tower_fa")
    )


def test_turbines_share_no_state_and_each_restarts_from_its_own_file(everything, tmp_path):
    library, speeds, name = everything[2].library, (1.27, 1.1), tmp_path / "run.1.dll.chkp"
    alone = [steps(host := host_of(library, tmp_path), 0, 150, speed)[0] for speed in speeds]
    hosts = [host_of(library, tmp_path) for _ in speeds]
    for step in range(75):  # which ends within a ramp
        for host, speed in zip(hosts, speeds, strict=True):
            steps(host, step, 1, speed)
    assert [host.call_with(-8, 74 * DT, name) for host in hosts] == ["", ""]
    for host, speed, expected in zip(hosts, speeds, alone, strict=True):
        (again := host_of(library, tmp_path)).swap[:] = host.swap
        again.call_with(-9, 74 * DT, name)
        assert np.array_equal(steps(again, 75, 75, speed)[0], expected[75:])
    for path in tmp_path.glob("*.chkp.*"):
        path.write_bytes(path.read_bytes()[:-9] + b"123456789")
    with pytest.raises(WindloopError, match="is damaged"):
        host.call_with(-9, 74 * DT, name)
    with pytest.raises(WindloopError, match="not running"):
        host.call(1, 75 * DT)


@pytest.mark.parametrize(
    ("sent", "message"),
    [
        ({"dt": 0.03}, "does not divide.*period=0.09"),
        ({"dt": 0}, "record 3"),
        ({"swap_length": 165}, "extended swap array"),
        ({"individual_pitch": 0}, "Ptch_Cntrl"),
        ({"pitch_actuator_type": 1}, "pitch rate"),
        ({"blades": 2}, "2 blades"),
    ],
)
def test_a_host_that_it_cannot_serve_is_told_why(everything, tmp_path, sent, message):
    (host := host_of(everything[2].library, tmp_path)).send(**sent)
    with pytest.raises(WindloopError, match=message):
        steps(host, 0, 1)


def test_it_runs_without_a_measured_torque_and_says_what_it_then_lacks(everything, tmp_path):
    rows, said = steps(host_of(everything[2].library, tmp_path), 0, 500)
    assert said.count("no measured torque") == 1 and "grid." not in said and rows[-1, 4] > 3e4


@pytest.mark.skipif(sys.platform != "linux", reason="the host is written for Linux")
@pytest.mark.parametrize("which", ["everything", "designed"])  # whose swap array has only 61 records
def test_it_builds_without_warnings_and_is_clean_under_the_sanitizers(request, which, compiler, tmp_path):
    folder = request.getfixturevalue(which)[-1].library.parent
    flags = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-Wl,--wrap=calloc"]
    files = [*folder.glob("*.c"), Path(__file__).with_name("host.c")]
    subprocess.run([compiler, *STRICT, *flags, f"-I{folder}", *files, "-lm"], cwd=tmp_path, check=True)
    done = subprocess.run([tmp_path / "a.out"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.splitlines()[-1]) == (0, "", "done")


def test_the_qp_solver_agrees_with_daqp(everything, compiler, tmp_path):
    folder = everything[2].library.parent
    (tmp_path / "solve.c").write_text("""#include <string.h>
        #include "qp.c"
        int solve(int rows, int n, double *matrix, double *lower, double *upper, double *z) {
            static windloop_qp qp;
            for (int i = 0; i < rows; i++) {
                memcpy(qp.matrix[i], matrix + i * n, n * sizeof *z);
                qp.lower[i] = lower[i], qp.upper[i] = upper[i];
            }
            int solved = windloop_least_distance(&qp, rows, n);
            return memcpy(z, qp.z, n * sizeof *z), solved;
        }""")
    subprocess.run(
        [compiler, "-shared", "-fPIC", f"-I{folder}", "solve.c", "-lm", "-o", "qp.so"], cwd=tmp_path, check=True
    )
    solve, random, outcomes = ctypes.CDLL(str(tmp_path / "qp.so")).solve, np.random.default_rng(0), []
    for case in range(300):
        n, rows = int(random.integers(1, 25)), int(random.integers(2, 60))
        matrix = random.normal(size=(rows, n)) * 10 ** random.uniform(-2, 2, (rows, 1))
        matrix[-1] = 2 * matrix[0]  # a command's bound and its rate's are as dependent
        inside = matrix @ random.normal(size=n) * 3 + (random.normal(size=rows) if case % 3 == 0 else 0)
        lower, upper = inside - random.exponential(size=rows), inside + random.exponential(size=rows)
        lower[random.random(rows) < 0.3] = -math.inf
        z, (expected, _, flag, _) = (
            np.zeros(n),
            daqp.solve(np.eye(n), np.zeros(n), matrix, upper, lower, primal_tol=1e-9),
        )
        outcomes.append(solve(rows, n, *(ctypes.c_void_p(x.ctypes.data) for x in (matrix, lower, upper, z))))
        assert outcomes[-1] == (flag == 1)
        assert flag != 1 or z == pytest.approx(expected, abs=1e-7)
    assert 10 < outcomes.count(0) < 100
    lower[0] = math.nan
    assert not solve(rows, n, *(ctypes.c_void_p(x.ctypes.data) for x in (matrix, lower, upper, z)))


@pytest.mark.parametrize(
    "other", ["clang", "x86_64-w64-mingw32-gcc", "i686-w64-mingw32-gcc", "arm-linux-gnueabihf-gcc"]
)
def test_other_compilers_build_it_without_warnings(everything, tmp_path, other):
    if not shutil.which(other):
        pytest.skip(f"{other} is not installed")
    flags, files = ["-DWINDLOOP_DLL", "-shared", "-fPIC", "-o", "a.dll"], everything[2].library.parent.glob("*.c")
    subprocess.run([other, *STRICT, *flags, *files, "-lm"], cwd=tmp_path, check=True)
    if "mingw" in other:  # a host asks for the plain name, without a calling convention's marks
        tables = subprocess.check_output([other.replace("gcc", "objdump"), "-p", "a.dll"], cwd=tmp_path, text=True)
        assert "] DISCON\n" in tables and "libgcc" not in tables


@needs_openfast
def test_openfast_runs_and_restarts_it_with_no_python(everything, tmp_path):
    edits = {"fst": {"TMax": 1.6, "ChkptTime": 1.05}, "servodyn": {"Ptch_Cntrl": 0}}
    case = attach(edited_deck(tmp_path / "deck", **edits), str(everything[2].library), tmp_path / "wired")
    assert [Deck(case).servodyn.integer(key) for key in ("Ptch_Cntrl", "YCMode")] == [1, 5]
    assert not list(case.parent.glob("libwindloop*"))
    runs = []
    for arguments in [case.name], ["-restart", f"{case.stem}.84"]:
        subprocess.run([shutil.which("openfast"), *arguments], cwd=case.parent, env=bare_environment(), check=True)
        output = read_output(case.with_suffix(".outb"))
        runs.append([output[name] for name in ("BldPitch1", "GenTq")])
        case.with_suffix(".outb").unlink()
    assert np.array_equal(*runs) and np.ptp(runs[0][1]) > 0


@needs_rosco
def test_a_floaters_is_checked_with_its_own_sensors(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "from dataclasses import replace\n"
        "from windloop.controllers.collective import CollectiveMPC\n"
        "from windloop.controllers.estimation import ScheduledKalman\n"
        "class One(ScheduledKalman):\n    def wind_speeds(self, turbine):\n        return [14.0]\n"
        "class Mine(CollectiveMPC):\n    recipe = replace(CollectiveMPC.recipe, estimator=One())\n"
    )
    every = checking.trials
    monkeypatch.setattr(checking, "trials", lambda *a, **k: [each for each in every(*a, **k) if each.faults])
    done = export_library(
        f"{tmp_path}/mine.py:Mine", tmp_path / "out", FLOATER, settings={"clip_only": True}, sensors="field"
    )
    assert "invalid tilt" in done.agreement[0].events and not done.notes


def test_a_library_that_departs_from_python_is_not_written(tmp_path, monkeypatch):
    text = sources.Sources.text
    monkeypatch.setattr(sources.Sources, "text", lambda *a, **k: text(*a, **k).replace("0.01882681", "0.0190"))
    with pytest.raises(WindloopError, match=r"in a gust .* departs from the Python controller at t = \d"):
        export_library("pi", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_pi_serves_any_step_and_a_host_that_copies_its_array(tmp_path, monkeypatch):
    monkeypatch.setattr(checking, "trials", lambda *a, **k: [checking.Trial("a breeze", ((0, 14), (1, 14)))])
    library, case = export_library("pi", tmp_path / "out").library, attach(NREL5MW, "pi", tmp_path / "wired")
    python = DisconHost(library_path(), case.with_name("windloop.toml"), case.with_suffix(""), 0.007)
    expected, last = steps(python, 0, 50, 1.3)[0], Measurement.of()._swap
    python.call(-1, 0.0)
    for step, row in enumerate(expected):
        (host := host_of(library, tmp_path, 0.007)).swap[41:44] = last[41:44]
        assert np.array_equal(steps(host, step, 1, 1.3)[0][0], row)
        last = host.swap
    host.swap[index("generator_speed")] = math.nan
    with pytest.raises(WindloopError, match="not finite"):
        host.call(1, 0.35)
