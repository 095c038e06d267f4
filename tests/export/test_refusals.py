"""Whatever export cannot carry is refused by name, before anything is written."""

import textwrap

import pytest

from windloop.bridge import WindloopError
from windloop.controllers.features.gust import RisingGust
from windloop.tools import export_library

HEAD = """
from dataclasses import replace
from windloop.bridge import Command, Controller
from windloop.controllers import features as f
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.estimation import ScheduledKalman
from windloop.controllers.pi import BaselinePI
from windloop.controllers.supervision.setpoints import Setpoints

class One(ScheduledKalman):
    def wind_speeds(self, turbine):
        return [16.0]

BASE = replace(CollectiveMPC.recipe, estimator=One())
"""


def refusal(folder, code="", controller="", **settings):
    (folder / "mine.py").write_text(HEAD + textwrap.dedent(code))
    with pytest.raises(WindloopError) as caught:
        export_library(controller or f"{folder}/mine.py:Mine", folder / "out", settings=settings)
    assert not (folder / "out").exists()
    return str(caught.value)


@pytest.mark.parametrize(
    ("controller", "named"),
    [
        ("economic-mpc", "EconomicQP"),
        ("nonlinear-mpc", "RealTimeIterations"),
        ("four-rotor-mpc", "four-rotor-mpc"),
        ("rosco", "rosco is a compiled library"),
    ],
)
def test_other_kinds_of_controller(tmp_path, controller, named):
    assert named in refusal(tmp_path, controller=controller)


@pytest.mark.parametrize("base", ["BaselinePI", "CollectiveMPC"])
@pytest.mark.parametrize("hook", ["start", "step", "finish", "_at_every_step", "log"])
def test_a_controllers_own_method(tmp_path, base, hook):
    assert f"Mine has its own {hook}()" in refusal(tmp_path, f"class Mine({base}):\n    def {hook}(self, *m): pass")


@pytest.mark.parametrize(
    ("part", "hook", "recipe"),
    [
        *(("f.Feature", hook, "BASE.plus(Own())") for hook in ("read", "preview", "track", "operate")),
        ("f.CollectivePlant", "at_start", "replace(BASE, plant=Own())"),
        ("Setpoints", "_full_torque", "replace(BASE, setpoints=Own())"),
        ("One", "_nearest", "replace(BASE, estimator=Own())"),
        ("f.Lidar", "_smoothed", "BASE.without(f.Lidar).plus(Own())"),
    ],
)
def test_a_parts_own_hook(tmp_path, part, hook, recipe):
    code = (
        f"class Own({part}):\n    def {hook}(self, *_): return {{}}\nclass Mine(CollectiveMPC):\n    recipe = {recipe}"
    )
    message = refusal(tmp_path, code)
    assert message.startswith("Own") and f"{hook}()" in message


def test_a_setting_of_the_planned_stop(tmp_path):
    assert "stop_overspeed tunes the planned stop" in refusal(tmp_path, controller="collective-mpc", stop_overspeed=1.1)


def test_a_built_in_feature_that_the_translation_does_not_know(tmp_path, monkeypatch):
    start = RisingGust.start

    def with_an_array(self, setup):
        start(self, setup)
        self._state.mean = self._shape.copy()

    monkeypatch.setattr(RisingGust, "start", with_an_array)
    message = refusal(tmp_path, "class Mine(CollectiveMPC):\n    recipe = BASE.plus(f.RisingGust())")
    assert "RisingGust.preview in gust.py" in message and "Set expect_gusts to false" in message


def test_a_folder_with_a_users_files(tmp_path):
    (tmp_path / "notes.txt").write_text("")
    with pytest.raises(WindloopError, match="did not write"):
        export_library("pi", tmp_path)


@pytest.mark.parametrize(("name", "message"), [("no-such-cc", "CC names"), ("false", "could not build")])
def test_a_compiler_that_is_missing_or_fails(tmp_path, monkeypatch, name, message):
    monkeypatch.setenv("CC", name)
    assert message in refusal(tmp_path, controller="pi")
