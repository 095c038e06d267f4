"""``--sensors``: the file, the field sensors, and runs with them."""

import json
import re
import subprocess
import tomllib

import numpy as np
import pytest

from support import FLOATER, ROOT, needs_openfast, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Study, attach, compare, read_study, run
from windloop.tools.cases.sensors import datasheets, find_sensors
from windloop.tools.loads import read_output
from windloop.tools.study.simulators import Simulator

NO_ERROR = "".join(f"[{name}]\ngain = 1\n" for name in ("generator_speed", "azimuth", "pitch", "root_moment"))


@pytest.fixture(scope="module")
def turbine():
    return Turbine()


def written(folder, text):
    (path := folder / "sensors.toml").write_text(text, "utf-8")
    return path


def channels(case):
    output = read_output(case.with_suffix(".outb"))
    return np.array([output[name] for name in output.names])


def test_the_field_sensors_of_the_nrel_5mw(turbine):
    sheets, gauges = datasheets("field", turbine), find_sensors("field", turbine).root_moment
    assert {sheet.delay for sheet in sheets.values()} == {0.1}
    noise = {"generator_speed": 0.25, "rotor_speed": 0.0025, "pitch": np.radians(0.05), "root_moment": 80e3}
    assert {name: sheets[name].noise for name in noise} == pytest.approx(noise, rel=0.02)
    assert gauges.bias == pytest.approx((0, 160e3, -160e3), rel=0.02)
    assert datasheets("ideal", turbine) == {}


@needs_rosco
def test_the_field_sensors_grow_with_the_turbine():
    sensors = find_sensors("field", Turbine(FLOATER))
    assert sensors.generator_speed.noise == pytest.approx(0.002 * 7.56 * np.pi / 30, rel=0.01)
    assert 40e6 < sensors.root_moment.noise / 0.008 < 80e6


def test_a_file_changes_the_field_sensors_key_by_key(tmp_path, turbine):
    path = written(tmp_path, 'base = "field"\n[pitch]\ndelay = 0.2\n[power]\nnoise = 5')
    field, own = find_sensors("field", turbine).table(), find_sensors(path, turbine).table()
    assert own == field | {"pitch": field["pitch"] | {"delay": 0.2}, "power": {"noise": 5}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "describes no sensor"),
        ("format = 2", "format 2 is newer"),
        ('base = "feld"', "'base' is 'feld'"),
        ("[rootmoment]", "unknown key 'rootmoment'.*root_moment"),
        ("[brake]", "unknown key 'brake'"),
        ("pitch = 3", r"\[pitch\]: expected a table"),
        ("[pitch]\nnoize = 1", r"\[pitch\]: unknown key 'noize'.*noise"),
        ("[pitch]\nnoise = -1", "'noise' is -1, but"),
        ("[pitch]\ndelay = 100", "'delay' is 100, but"),
        ("[pitch]\ngain = [1, 1]", r"\[pitch\]: 'gain' has 2 values, and the signal has 3"),
        ("[pitch]\nfails_at = 3", 'Add failure = "frozen"'),
        ('[pitch]\nfailure = "zero"', "Add fails_at"),
        ('[pitch]\nfails_at = 3\nfailure = "zero"\nfailing = [4]', "numbers from 1 to 3"),
        ("[azimuth]\ngain = 1.01", "jump once a turn"),
    ],
)
def test_a_faulty_file_is_named_with_the_place_and_the_fix(tmp_path, turbine, text, message):
    with pytest.raises(WindloopError, match=rf"sensors\.toml.*{message}"):
        find_sensors(written(tmp_path, text), turbine)


def test_the_manuals_file_is_valid_and_it_lists_every_sensor(tmp_path, turbine):
    page = (ROOT / "docs" / "sensors.md").read_text("utf-8")
    sensors = find_sensors(written(tmp_path, re.search(r"(?s)```toml\n(.*?)```", page)[1]), turbine)
    assert sensors.root_moment.failing == (3,)
    assert [name for name in vars(sensors) if name != "seed" and f"`{name}`" not in page] == []


def test_a_mistyped_name_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(WindloopError, match=r"unknown sensors 'feild'.*field"):
        attach(NREL5MW, "pi", tmp_path / "out", sensors="feild")
    assert not (tmp_path / "out").exists()


def test_a_study_file_names_its_sensors_from_its_own_folder(tmp_path):
    for given, meant in ("field", "field"), ("mine.toml", tmp_path / "mine.toml"):
        (path := tmp_path / "study.toml").write_text(f'controllers = ["pi"]\nsensors = "{given}"')
        assert read_study(path).sensors == meant


@pytest.mark.slow
def test_a_study_states_its_sensors_seeds_them_by_the_run_and_runs_again_when_they_change(tmp_path, monkeypatch):
    monkeypatch.setattr(Simulator, "turbsim", None)  # windloop's own turbulence is quicker

    def study(noise):
        path = written(tmp_path, f"[generator_speed]\nnoise = {noise}")
        given = Study(["pi"], [16], seeds=[3], time=2, simulator="builtin", sensors=path)
        return compare(given, tmp_path / "out", jobs=1).runs["pitch_travel_deg_s"]

    assert (study(20) > 1.2 * study(0.1)).all()
    (config,) = (tmp_path / "out").rglob("windloop.toml")
    assert tomllib.loads(config.read_text())["sensors"]["seed"] == [0, 3, 1, 1]
    stated = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["sensors"]
    assert stated == {"name": "sensors.toml", "generator_speed": {"noise": 0.1}}
    assert "sensors are sensors.toml" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
@needs_rosco
def test_rosco_is_the_same_to_the_bit_behind_sensors_without_errors_and_not_behind_real_ones(tmp_path):
    found = []
    for number, sensors in enumerate(["ideal", written(tmp_path, NO_ERROR), "field"]):
        run("rosco-tuned", "steady:16", out := tmp_path / str(number), time=5, simulator="builtin", sensors=sensors)
        found.append(channels(out / NREL5MW.name))
    assert np.array_equal(found[0], found[1]) and not np.array_equal(found[0], found[2])


@pytest.mark.slow
@needs_rosco
@needs_openfast
def test_in_openfast_too_and_through_a_restart(tmp_path):
    def openfast(case, *arguments):
        subprocess.run(["openfast", *arguments], cwd=case.parent, check=True, capture_output=True, timeout=600)
        return channels(case)

    found = []
    for number, sensors in enumerate(["ideal", written(tmp_path, NO_ERROR), "field"]):
        deck = Deck(attach(NREL5MW, "rosco-tuned", tmp_path / str(number), sensors=sensors))
        for key, value in {"ChkptTime": 0.5, "TMax": 0.9, "OutFileFmt": 4}.items():
            deck.fst.set(key, value)
        deck.save()
        name = f"{deck.path.stem}.{round(0.5 / deck.fst.number('DT'))}"
        found.append([openfast(deck.path, deck.path.name), openfast(deck.path, "-restart", name)])
    assert np.array_equal(found[0], found[1]) and not np.array_equal(found[0], found[2])
