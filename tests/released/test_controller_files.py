"""A ``tuned.toml`` of format 1 left the defaults out, and still means the controller that release 736c2ad ran."""

import json
from pathlib import Path

import pytest

from support import FLOATER, FLOATER_MODEL, needs_rosco
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import Contestant
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.wiring import Request

FILE = Path(__file__).parent / "736c2ad" / "limited.toml"


def settings(path, case=NREL5MW, model=None):
    return wire(Request(Turbine(case), Contestant.parse(str(path)), model)).settings


def then(name):
    return json.loads(FILE.with_suffix(".json").read_text("utf-8"))[name]


@pytest.mark.parametrize(("name", "more"), [("land", ""), ("lidar", "lidar = true\n")])
def test_every_setting_is_as_it_was(tmp_path, name, more):
    (path := tmp_path / "tuned.toml").write_text(FILE.read_text("utf-8") + more)
    now = settings(path)
    assert {key: now[key] for key in then(name)} == then(name)


@needs_rosco
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_on_a_floater_too():
    now = settings(FILE, FLOATER, FLOATER_MODEL)
    assert {key: now[key] for key in then("floater")} == then("floater")
    assert settings(f"{FILE}[gust_time=5]", FLOATER, FLOATER_MODEL)["gust_time"] == 5


def test_a_file_of_format_2_is_taken_as_it_is(tmp_path):
    (path := tmp_path / "tuned.toml").write_text(FILE.read_text("utf-8").replace("format = 1", "format = 2"))
    assert Contestant.parse(str(path)).settings == {"tower_limit_knm": 90000, "wind_drift": 0.159}
