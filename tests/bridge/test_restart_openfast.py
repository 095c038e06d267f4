"""``openfast -restart`` against the run that wrote the checkpoint."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from support import edited_deck, needs_openfast, needs_rosco, write_controller
from windloop.openfast_cases.deck import Deck
from windloop.tools import attach, replay
from windloop.tools.loads import read_output

pytestmark = [needs_openfast, pytest.mark.slow]

FARM = """
from windloop.bridge import Command, Coordinator
class Farm(Coordinator):
    period = 0.0375
    _sum = 0.0
    def step(self, ms):
        self._sum += ms[0].generator_speed - ms[1].generator_speed
        return [Command(0.01 * k, 10000 + k * self._sum) for k in (1, 2)]
"""
ADDING = "_sum = 0.0\ndef step(self, m):\n    self._sum += m.generator_speed\n    return Command(0.0, self._sum)\n"


def openfast(case, *arguments):
    done = subprocess.run(["openfast", *arguments], cwd=case.parent, capture_output=True, text=True, timeout=600)
    return done.returncode, "".join((done.stdout + done.stderr).split())  # it wraps lines anywhere


def results(case):
    output = read_output(case.with_suffix(".outb"))
    case.with_suffix(".outb").unlink()
    logs = [pd.read_csv(path) for path in sorted(case.parent.glob("*.windloop.csv"))]
    timeless = [log.drop(columns=["update_time", "solve_time"], errors="ignore").to_csv() for log in logs]
    return np.array([output[name] for name in output.names]), timeless


def with_checkpoint(deck, controller, out, at, until):
    wired = Deck(attach(deck, controller, out, record=True))
    for key, value in {"ChkptTime": at, "TMax": until, "OutFileFmt": 4}.items():
        wired.fst.set(key, value)
    wired.save()
    code, said = openfast(wired.path, wired.path.name)
    assert code == 0, said[-2000:]
    return wired.path, f"{wired.path.stem}.{round(at / wired.fst.number('DT'))}", said


def assert_restart_is_exact(case, name, logs):
    channels, logged = results(case)
    code, said = openfast(case, "-restart", name)
    assert code == 0, said[-2000:]
    again = results(case)
    assert np.array_equal(again[0], channels)
    assert (again[1], len(logged)) == (logged, logs)
    replayed = replay(case.parent)
    assert replayed.same and (replayed.start, replayed.rotors, replayed.ending) == (0, logs, "")


def test_an_mpc_past_its_start_up(tmp_path):
    case, name, _ = with_checkpoint(edited_deck(tmp_path / "deck"), "collective-mpc", tmp_path / "out", 4.5, 6)
    assert_restart_is_exact(case, name, logs=1)


@pytest.mark.parametrize("together", [True, False])
def test_two_rotors(tmp_path, two_rotors, together):
    (tmp_path / "farm.py").write_text(FARM)
    controller = f"{tmp_path}/farm.py:Farm" if together else write_controller(tmp_path, ADDING)
    case, name, _ = with_checkpoint(two_rotors, controller, tmp_path / "out", 0.3, 0.5)
    assert_restart_is_exact(case, name, logs=2)


@needs_rosco
def test_a_wrapped_library_runs_to_the_end_and_refuses_to_restart(tmp_path):
    wrapped = "windloop.controllers.rosco:Rosco"
    case, name, said = with_checkpoint(edited_deck(tmp_path / "deck"), wrapped, tmp_path / "out", 0.3, 0.5)
    assert "cannotrestartfrom" in said
    code, said = openfast(case, "-restart", name)
    assert code != 0
    assert said.count("attachitdirectly") == 1
