"""The library in a host that is not Python: doctor's probe, started with no environment."""

import subprocess
import sys
import venv

import pandas as pd
import pytest

from support import bare_environment, write_controller
from windloop.bridge import WindloopError
from windloop.bridge.library import install_library, shared_python
from windloop.tools.diagnosis import _PROBE

BODY = """
def step(self, m):
    import sys, numpy, scipy.linalg, neighbour
    print("prefix", sys.prefix)
    return Command(neighbour.PITCH, float(scipy.linalg.det(2 * numpy.eye(2))) * m.generator_speed)
"""


@pytest.fixture
def case(tmp_path):
    folder = tmp_path / "éolienne un"
    write_controller(folder, BODY)
    (folder / "neighbour.py").write_text("PITCH = 0.25")
    (folder / "c.toml").write_text('controller = "mine.py:Mine"')
    return install_library(folder)


def probe(library, **environment):
    arguments = [library, "DISCON", library.with_name("c.toml"), library.with_name("run")]
    environment = bare_environment(**environment)
    return subprocess.run([_PROBE, *arguments], env=environment, cwd="/", capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    "environment", [{}, dict.fromkeys(["PYTHONHOME", "PYTHONEXECUTABLE", "__PYVENV_LAUNCHER__"], "/nowhere")]
)
def test_runs_numpy_from_this_environment(case, environment):
    done = probe(case, **environment)
    assert (done.returncode, done.stdout) == (0, f"prefix {sys.prefix}\n"), done.stderr
    assert list(pd.read_csv(case.with_name("run.windloop.csv")).loc[0, ["pitch_1", "torque"]]) == [0.25, 400]


@pytest.mark.parametrize(("line", "message"), [(0, "has moved or is gone"), (1, "cannot load")])
def test_moved_python_is_reported(case, line, message):
    pointer = case.with_name(case.name + ".python")
    lines = pointer.read_text().splitlines()
    lines[line] += "-moved"
    pointer.write_text("\n".join(lines))
    done = probe(case)
    assert done.returncode == 1
    assert message in done.stdout
    assert "windloop attach" in done.stdout


def test_missing_pointer_is_reported(case):
    case.with_name(case.name + ".python").unlink()
    assert "says which Python to run" in probe(case).stdout


@pytest.mark.parametrize("environment", [{}, {"LANG": "xx_XX.UTF-8"}, {"LANG": "C.UTF-8"}])
def test_a_configuration_may_name_an_accented_path_in_any_locale(case, environment):
    case.with_name("c.toml").write_text(f"controller = '{case.with_name('mine.py')}:Mine'", encoding="utf-8")
    done = probe(case, **environment)
    assert done.returncode == 0, done.stdout


def test_an_environment_that_has_lost_windloop_is_reported(case, tmp_path):
    venv.create(tmp_path / "empty", symlinks=sys.platform != "win32")
    python = tmp_path / "empty" / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    case.with_name(case.name + ".python").write_text(f"{python}\n{shared_python()}\n", "utf-8")
    assert "cannot import windloop: No module named 'windloop'. Run `windloop attach`" in probe(case).stdout


@pytest.mark.parametrize("found", [None, sys.executable, "/usr/lib/libpython3.a"])
def test_a_python_with_no_shared_library_is_told_how_to_get_one(tmp_path, monkeypatch, found):
    monkeypatch.setattr("windloop.bridge.library.find_libpython", lambda: found)
    with pytest.raises(WindloopError, match=r"no shared library.*--enable-shared"):
        install_library(tmp_path)
