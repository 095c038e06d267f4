import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from support import bare_environment
from windloop.openfast_cases import NREL5MW

WINDLOOP = Path(sys.executable).with_name("windloop")


def windloop(folder, *arguments):
    """With neither OpenFAST nor TurbSim on PATH."""
    command = [WINDLOOP, *map(str, arguments)]
    environment = bare_environment(PATH="", PYTHONIOENCODING="utf-8")
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=600)


@pytest.mark.slow
def test_demo_without_openfast(tmp_path):
    done = windloop(tmp_path, "demo", "--out", "d")
    assert done.returncode == 0, done.stderr
    assert "built-in simulator" in done.stdout
    assert "built-in simulator" in (tmp_path / "d" / "report.html").read_text()
    assert json.loads((tmp_path / "d" / "summary.json").read_text())["simulator"] == "builtin"
    baseline, mpc = pd.read_csv(tmp_path / "d" / "summary.csv")["tower_fa_del_knm"]
    assert mpc < baseline


def test_attach_prints_the_case_and_stores_settings(tmp_path):
    done = windloop(tmp_path, "attach", NREL5MW, "-c", "collective-mpc", "--set", "tower_weight=2", "--out", "w")
    assert Path(done.stdout.strip()) == tmp_path / "w" / NREL5MW.name
    assert "tower_weight = 2" in (tmp_path / "w" / "windloop.toml").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run -c pid --wind 12 --out o", "Did you mean 'pi'"),
        ("run -c pi --wind gale --out o", "neither a speed nor a file"),
        ("run -c pi --wind 12 --time 0 --out o", "1 s or more"),
        ("run -c pi --wind 12 --simulator openfast --out o", "not on PATH"),
        ("run gone.fst -c pi --wind 12 --out o", "gone.fst: cannot be read"),
        ("compare -c pi -c pi --out o", "listed twice"),
        ("loads a.out --skip 2,5", "--skip is 2,5, with a decimal comma"),
        ("compare --out o", "name the controllers"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, arguments, message):
    done = windloop(tmp_path, *arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_run_leaves_out_the_start_that_it_is_told_to(tmp_path):
    done = windloop(tmp_path, "run", "-c", "pi", "--wind", "steady:.7d1", "--time", "2d0", "--skip", "1.", "--out", "o")
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "o" / "summary.json").read_text())
    assert (summary["time"], summary["skip"], summary["runs"][0]["wind"]) == (2, 1, "steady:7")


def test_too_little_memory_is_one_message(tmp_path):
    code = "from windloop.tools import cli; cli.app = lambda: bytearray(2**62); cli.main()"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert done.stderr.startswith("error: there is too little memory")


def test_lin_prints_json_and_writes_a_model_and_a_diagram(tmp_path):
    from lin_writer import write_point

    write_point(tmp_path / "lins", "a", wind=6)
    write_point(tmp_path / "lins", "b", wind=9, digits=4)
    done = windloop(tmp_path, "lin", "lins", "--json", "--out", "m.npz", "--campbell", "c.png")
    points = json.loads(done.stdout)["operating_points"]
    assert [point[key] for point in points for key in ("wind_speed", "rotor_speed")] == pytest.approx([6, 1.2, 9, 1.2])
    assert set(points[0]["modes"][0]) == {"name", "frequency_hz", "damping_ratio"}
    assert done.stderr.startswith("warning: ")
    assert {"m.npz", "c.png"} < {path.name for path in tmp_path.iterdir()}


def test_loads_prints_json(tmp_path):
    from windloop.tools.loads.output import write_outb

    write_outb(tmp_path / "a.outb", 0.5, {"TwrBsMyt": ("kN-m", [0, 4, 0, 4, 0])}, "")
    (row,) = json.loads(windloop(tmp_path, "loads", "a.outb", "--channel", "twrbsmyt:3", "--json").stdout)
    expected = {"file": "a.outb", "channel": "TwrBsMyt", "unit": "kN-m", "m": 3, "del": 4, "mean": 1.6}
    assert {key: row[key] for key in expected} == expected
