import pytest

from support import Host
from windloop.bridge import WindloopError
from windloop.bridge.config import read_config

BODY = """
from pathlib import Path
gain: float = 1.0
pair: tuple[float, int] = (0.0, 0)
def step(self, m):
    return Command(self.pair[0], self.gain)
"""


def test_settings_reach_the_controller_typed(tmp_path):
    assert list(Host(tmp_path, BODY, "[settings]\ngain = 3\npair = [0.5, 2]").step()[0]) == [0.5, 0.5, 0.5, 3]


def test_settings_are_there_before_an_init_that_does_not_call_super(tmp_path):
    body = "gain: float\ndef __init__(self):\n    self.twice = 2 * self.gain\n"
    body += "def step(self, m):\n    return Command(0, self.twice)"
    assert Host(tmp_path, body, "[settings]\ngain = 4").step()[0, 3] == 8


def test_a_setting_with_no_default_says_where_to_give_it(tmp_path):
    with pytest.raises(WindloopError, match=r"'gain' has no default. Give it under \[settings\]"):
        Host(tmp_path, "gain: float\ndef step(self, m):\n    return Command(0, self.gain)").step()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("[settings]\ngian = 2", r"\[settings\]: unknown key 'gian'. Did you mean 'gain'"),
        ("[settings]\ngain = '2'", "'gain' is '2', but it should be a valid number"),
        ("[settings]\ngain = true", "valid number"),
        ("[settings]\ngain = nan", "finite"),
        ("[settings]\nperiod = -1", "greater than 0"),
        ("gain = 2", r"go under \[settings\]"),
        ("[limits]\nmin_pitch_deg = 5\nmax_pitch_deg = 1", "min_pitch_deg is above"),
        ("[limits]\nmax_pitch = 1", "Did you mean 'max_pitch_deg'"),
        ("[settings\n", "not valid TOML.*line 2"),
        ("format = 2", "newer than this windloop"),
    ],
)
def test_bad_configuration_names_the_file_and_the_fix(tmp_path, config, message):
    with pytest.raises(WindloopError, match=f"config.toml.*{message}"):
        Host(tmp_path, BODY, config).step()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("colective-mpc", "Did you mean 'collective-mpc'"),
        ("gone.py:Mine", "gone.py: cannot be read"),
        ("gone.module:Mine", "no module named 'gone.module'"),
        ("json:JSONDecoder", "must derive from"),
        ("windloop.controllers.pi:BaselinePl", "Did you mean 'BaselinePI'"),
        ("mine.py", "names no class"),
    ],
)
def test_missing_controller(tmp_path, name, message):
    with pytest.raises(WindloopError, match=message):
        Host(tmp_path, config=f'controller = "{name}"').step()


def test_syntax_error_gives_its_line(tmp_path):
    with pytest.raises(WindloopError, match=r"SyntaxError.*mine.py, line 3"):
        Host(tmp_path, "def step(self m):\n    pass").step()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_windows_editors_files_read_the_same(tmp_path, encoding):
    path = tmp_path / "c.toml"
    path.write_bytes('controller = "pï" # é\r\n[limits]\r\nmax_torque = 5\r\n'.encode(encoding))
    assert (read_config(path).controller, read_config(path).limits.max_torque) == ("pï", 5)
