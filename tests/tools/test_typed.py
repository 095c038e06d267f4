from pathlib import Path

import numpy as np
import pytest

from support import write_controller
from windloop.bridge import WindloopError
from windloop.tools import Contestant, read_study
from windloop.tools.cli.common import given
from windloop.tools.typed import parse_seeds, parse_settings, parse_speeds, parse_wind, parse_winds


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("2.E-1", 0.2), ("-.25e1", -2.5), ("3D-2", 0.03), ("007", 7), (" 1_000 ", 1000)],
        *[("False", False), ("TRUE", True), ("[.25, 2., [1d1]]", [0.25, 2.0, [10.0]]), ("{a=0.5}", {"a": 0.5})],
        *[('"2,3"', "2,3"), ("'TRUE'", "TRUE"), ('["1.", .5]', ["1.", 0.5]), ("v1.5/x.dat", "v1.5/x.dat")],
    ],
)
def test_a_setting(text, value):
    found = parse_settings([f"key = {text}"])["key"]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    "text",
    ["4:2:8", "4:2:9", "4,6,...,8", "4 6 8", "[4 6 ... 8]", "4., .6d1, 8,", "4,6:2:8"],
)
def test_speeds(text):
    assert parse_speeds(text) == [4, 6, 8]


def test_winds_of_several_kinds(tmp_path):
    (tmp_path / "a, 2 b.wnd").touch()
    assert parse_winds("5:.5:6 EOG:12, step:10:14 etm:8:2:10,steady:3,steady:4,...,steady:6, my gust.wnd") == [
        *["5", "5.5", "6", "eog:12", "step:10:14", "etm:8", "etm:10"],
        *["steady:3", "steady:4", "steady:5", "steady:6", "my gust.wnd"],
    ]
    assert parse_winds([4, 6, "...", 10, "a, 2 b.wnd"], tmp_path) == [4, 6, "8", 10, "a, 2 b.wnd"]
    assert [parse_seeds(text) for text in ("3", "[3]", "3,5", "2:4")] == [3, [3], [3, 5], [2, 3, 4]]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (parse_settings, ["gain=0,5"], "'gain' is 0,5, with a decimal comma. Write 0.5"),
        (parse_wind, "steady:8,5", "decimal comma"),
        (parse_wind, "4:2:8", "is 3 winds"),
        (parse_speeds, "8,5 10,5", "decimal comma"),
        (parse_speeds, "4:0,5:6", "decimal comma"),
        (parse_speeds, "4:24:2", "FIRST:STEP:LAST"),
        (parse_speeds, "4:0:8", "FIRST:STEP:LAST"),
        (parse_speeds, "4,6,...,2", "before the dots"),
        (parse_speeds, "4,...,8", "before the dots"),
        (parse_speeds, "4,nan", "give speeds"),
        (parse_speeds, "4; 6 m/s", "give speeds"),
        (Contestant.parse, "rosco[IPC_KI={a=1,b=2}]", "'IPC_KI' is {'a': 1, 'b': 2}"),
        (Contestant.parse, "rosco[IPC_KI=[]]", "IPC_KI"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(WindloopError, match=message):
        read(text)


def test_a_settings_type_decides_how_it_is_read(tmp_path):
    body = """
    import pathlib
    gains: list[float] = []
    name: str = ""
    count: int = 0
    on: bool = False
    shape: tuple[float, float] = (0, 0)
    tables: list[pathlib.Path] = []
    limit: float | None = None
    def step(self, m): pass
    """
    mine = Contestant.parse(write_controller(tmp_path, body) + "[ gains=1,.5,2d0, name=1,2,3, count=1e2, on=yes ]")
    more = {"shape": np.array([1.0, 2.0]), "tables": ["t.csv"], "limit": None}
    assert Contestant.parse(mine, more).config()["settings"] == {
        **{"gains": [1, 0.5, 2], "name": "1,2,3", "count": 100, "on": True},
        **{"shape": [1, 2], "tables": [str(Path.cwd() / "t.csv")]},
    }
    assert Contestant.parse("rosco[IPC_KI=1.e-9 0]").settings == {"IPC_KI": [1e-9, 0]}


@pytest.mark.parametrize(
    "winds",
    [
        *["[4, 6, ..., 10, eog:12]", '"4:2:10 eog:12"', '[4:2:10, "eog:12"]'],
        *['"4; 6; …; 10 m/s, eog : 12"', "[4, 6, ..,\n 10, eog:12]"],  # as an earlier release took them
    ],
)
def test_a_study_file_takes_what_the_command_line_does(tmp_path, winds):
    text = f"""winds = {winds}  # it's 4.\nseeds = 2:3\ntime = 6.d1\nskip = "1."\nlidar = TRUE\n[site]\nshear = .1
[[controllers]]\ncontroller = "pi"\nname = "TRUE 1."\nsettings = {{gains = [.5, 1.]}}"""
    (tmp_path / "s.toml").write_text(text)
    study = read_study(tmp_path / "s.toml")
    assert [str(wind) for wind in study.wind_list] == ["4", "6", "8", "10", "eog:12"]
    assert (study.seed_list, study.time, study.skip, study.lidar, study.site.shear) == ([2, 3], 60, 1, True, 0.1)
    assert study.contestants == [Contestant("pi", {"gains": [0.5, 1]}, "TRUE 1.", tmp_path)]


def test_one_seed_is_named_by_seed_and_a_count_by_seeds():
    found = [given({"seed": seed, "seeds": seeds}) for seed, seeds in [(11, None), (0, None), (None, "11")]]
    assert found == [{"seeds": [11]}, {"seeds": [0]}, {"seeds": 11}]
    with pytest.raises(WindloopError, match="Give one of the two"):
        given({"seed": 11, "seeds": "2"})
