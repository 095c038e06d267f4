"""Child programs, on every system."""

import os
import subprocess
import sys

import pytest

from windloop.tools.process import run_program

# The child holds a folder's lock and prints nothing more, so no broken pipe can end it.
CHILD = """
import pathlib, time
from windloop.tools.cases.output_folder import claim
with claim(pathlib.Path("held")):
    print("holding", flush=True)
    time.sleep(300)
"""
PARENT = f"""
import pathlib, sys
from windloop.tools.process import run_program
run_program([sys.executable, "-c", {CHILD!r}], pathlib.Path(), lambda line: print(line, flush=True))
"""
RIVAL = """
import pathlib
from windloop.tools.cases.output_folder import claim
with claim(pathlib.Path("held"), lambda line: print("waiting", flush=True)):
    print("mine")
"""


def test_a_childs_words_arrive_whole(tmp_path):
    assert run_program([sys.executable, "-c", r"print('N\xb7m \u03c3')"], tmp_path) == (0, ["N·m σ"])


@pytest.mark.skipif(sys.platform == "darwin", reason="there an orphan ends at its next line of output")
def test_a_killed_parent_takes_its_child_along_and_the_childs_lock_ends(tmp_path):
    def start(code):
        return subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE, text=True)

    with start(PARENT) as parent:
        try:
            assert parent.stdout.readline() == "holding\n"
            rival = start(RIVAL)
            assert rival.stdout.readline() == "waiting\n"
        finally:
            parent.kill()
    assert rival.communicate(timeout=120)[0] == "mine\n"


def test_relative_paths_in_the_environment_mean_the_same_in_a_childs_folder(tmp_path, monkeypatch):
    for name in "modules", "run":
        (tmp_path / name).mkdir()
    (tmp_path / "modules" / "mine.py").write_text("from windloop.bridge.files import cache_folder as where")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WINDLOOP_CACHE", "designs")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(["none", "modules"]))
    command = [sys.executable, "-c", "import mine; print(mine.where())"]
    assert run_program(command, tmp_path / "run") == (0, [str(tmp_path / "designs")])
