import importlib
import math
import re
import runpy
import sys

import numpy as np
import pandas as pd
import pytest

from support import ROOT, write_controller
from windloop.bridge import Measurement, WindloopError
from windloop.controllers.pi import BaselinePI
from windloop.openfast_cases import NREL5MW
from windloop.tools import Interface, Policy, Reward, run
from windloop.tools.stepping.interface import _OBSERVATIONS, Rated, Scaling
from windloop.tools.wind.turbulence import Turbulence

NAME = "windloop.tools.environment:Turbine-v0"
TASK = {
    "observations": ["generator_speed", "cyclic_moment", "last_action"],
    "actions": ["pitch", "cyclic_pitch", "torque"],
    "period": 0.1,
    "pitch_size_deg": 20,
}
MANUAL = (ROOT / "docs" / "stepping.md").read_text("utf-8")
WINDS = ["steady:16", "steady:22"]


@pytest.fixture(scope="module")
def gymnasium():
    return pytest.importorskip("gymnasium", reason="the extra rl is not installed")


@pytest.fixture(scope="module")
def env(gymnasium):
    with gymnasium.make(NAME, winds=WINDS, time=6, overspeed=1.1, **TASK) as env:
        yield env


def episode(env, policy, **how):
    observations, rewards, over = [env.reset(**how)[0]], [], False
    while not over:
        observation, reward, terminated, truncated, info = env.step(policy(observations[-1]))
        observations.append(observation)
        rewards.append(reward)
        over = terminated or truncated
    return np.array(observations), rewards, terminated, info


def test_it_passes_gymnasiums_check(env):
    importlib.import_module("gymnasium.utils.env_checker").check_env(env.unwrapped, skip_close_check=True)


def test_the_seed_chooses_the_wind_and_no_episode_affects_the_next(env):
    winds = [env.reset(seed=seed)[1]["wind"] for seed in (0, 1, 0, 1)]
    assert winds[:2] == winds[2:] and sorted(winds[:2]) == WINDS
    first, other, again = (episode(env, lambda o: np.zeros(4), seed=seed) for seed in (0, 1, 0))
    assert np.array_equal(first[0], again[0]) and not np.array_equal(first[0], other[0])
    assert (len(first[1]), first[2], env.unwrapped.measurement.time) == (60, False, pytest.approx(6))
    with pytest.raises(WindloopError, match="Call reset"):
        env.step(np.zeros(4))


def test_an_overspeed_terminates(env):
    _, rewards, terminated, info = episode(env, lambda o: [-1, 0, 0, -1], options={"wind": "steady:22"})
    assert terminated and len(rewards) < 60 and info["cause"].startswith("overspeed")
    assert env.unwrapped.measurement.rotor_speed * 30 / math.pi == pytest.approx(1.1 * 12.1, rel=0.015)


def test_bad_actions_and_options(env):
    env.reset()
    for action, message in ([0, 0, math.nan, 0], "cannot be NaN"), ([0, 0], r"shape \(2,\). Give 4"):
        with pytest.raises(WindloopError, match=message):
            env.step(action)
    assert env.step(np.zeros(4))[1] > 0
    with pytest.raises(WindloopError, match="Choose from: steady:16, steady:22"):
        env.reset(options={"wind": 9})
    with pytest.raises(WindloopError, match="Did you mean 'rotor_speed'"):
        Interface(observations=["rotorspeed"])
    with pytest.raises(WindloopError, match="Make both actions"):
        Interface(actions=["pitch"]).replaced(based=False)


def test_a_mistyped_argument_is_matched_with_the_environments_own(gymnasium):
    for given, meant in ("wind", "winds"), ("observation", "observations"):
        with pytest.raises(WindloopError, match=f"Did you mean '{meant}'"):
            gymnasium.make(NAME, **{given: [18]})


def test_a_baselines_file_brings_its_ratings_and_a_function_sees_the_lidar(gymnasium, tmp_path):
    ratings = NREL5MW.with_name("turbine.toml").read_text("utf-8")
    (tmp_path / "derated.toml").write_text(re.sub(r"rated_power = \S+", "rated_power = 4e6", ratings), "utf-8")
    (tmp_path / "tuned.toml").write_text('format = 2\ncontroller = "pi"\nturbine = "derated.toml"\n')
    seen = ["power", lambda m: np.divide(m.lidar_speed, 16) if m.time < 0.12 else math.nan]
    options = {"baseline": str(tmp_path / "tuned.toml"), "winds": ["steady:16"], "time": 1, "lidar": True}
    with gymnasium.make(NAME, observations=seen, **options) as env:
        env.reset()
        observation, m = env.step([0, 0])[0], env.unwrapped.measurement
        assert observation in env.observation_space and m.lidar_beams > 1
        assert observation == pytest.approx([m.power / 4e6, *np.divide(m.lidar_speed, 16)])
        env.step([0, 0])
        with pytest.raises(WindloopError, match=r"<lambda> is nan at t = 0.15 s"):
            env.step([0, 0])


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "windloop.tools.environment", raising=False)
    with pytest.raises(WindloopError, match=r'pip install "\.\[rl\]"'):
        importlib.import_module("windloop.tools.environment")


def test_a_policy_behind_its_baseline_is_refused():
    class Backwards(BaselinePI, Policy):
        def act(self, observation):
            return [0, 0]

    with pytest.raises(WindloopError, match="Put Policy before BaselinePI"):
        Backwards()


def test_scales_and_the_default_reward(turbine):
    interface = Interface(["rotor_speed", "cyclic_moment", lambda m: m.time], ["torque", "pitch", "cyclic_pitch"])
    scaling, rated = Scaling(interface, turbine, based=False), Rated.of(turbine)
    azimuths = 0.4 + np.arange(3) * math.tau / 3
    signals = {"rotor_speed": 1.05 * rated.rotor_speed, "azimuth": 0.4, "power": 4e6, "hub_wind_speed": 18}
    moments = rated.root_moment * (0.5 + 0.1 * np.sin(azimuths))
    m = Measurement.of(time=0.5, root_moment=moments, pitch=math.radians(2), **signals)
    assert scaling.observe(m) == pytest.approx([0.5, 0, 0.5, 0.5], abs=1e-5)
    command = scaling.command([3, 0, 1, 0], m, 0.1)
    assert command.torque == pytest.approx(47402.91)
    assert np.degrees(command.pitch) == pytest.approx(22.5 + 2 * np.cos(azimuths + 0.1 * m.rotor_speed))
    cost = 0.5**2 + 0.2**2 + 3 * 0.5**2 / 2 + 0.5**2
    assert Reward(blade=3)(Measurement.of(), m, rated) == pytest.approx(1 / (1 + cost), rel=1e-5)


@pytest.mark.slow
def test_a_policy_as_a_controller_sees_what_it_saw_in_the_environment(env, tmp_path):
    (tmp_path / "learned.py").write_text(f"""
from windloop.controllers.pi import BaselinePI
from windloop.tools import Interface, Policy
def law(o):
    return [0.02 * o[0], 0.03 * o[1] + 0.5 * o[4], 0.03 * o[2], o[0]]
class Learned(Policy, BaselinePI):
    interface = Interface(**{TASK})
    def act(self, observation):
        self.log(**{{f"o{{i}}": x for i, x in enumerate(observation)}})
        return law(observation)
""")
    seen = episode(env, runpy.run_path(tmp_path / "learned.py")["law"], options={"wind": "steady:16"})[0]
    with pytest.warns(UserWarning, match="hit the limits"):
        run(f"{tmp_path}/learned.py:Learned", "steady:16", tmp_path / "out", time=6, simulator="builtin")
    logged = pd.read_csv(tmp_path / "out" / "NREL-5MW.windloop.csv").filter(regex=r"^o\d").dropna()
    assert np.array_equal(logged.to_numpy(np.float32), seen) and seen[:, 3:].std(axis=0).all()


@pytest.mark.slow
def test_an_abort_terminates_and_a_wind_is_made_once(gymnasium, tmp_path, monkeypatch):
    made, write = [], Turbulence.write
    monkeypatch.setattr(Turbulence, "write", lambda self, path, turbsim: made.append(write(self, path, None)))
    monkeypatch.setenv("WINDLOOP_CACHE", str(tmp_path / "cache"))
    body = "def step(self, m):\n    return Command(0.2, 43094.0 + 0 / (m.time < 0.42))"
    options = {"baseline": write_controller(tmp_path, body), "winds": [18], "seeds": [7], "time": 2}
    envs = gymnasium.make_vec(NAME, 2, "sync", **options)
    envs.reset(seed=0)
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        steps = [envs.step(np.zeros((2, 2))) for _ in range(9)]
    envs.close()
    assert [step[2].tolist() for step in steps] == [[False, False]] * 8 + [[True, True]]
    assert "ZeroDivisionError" in steps[-1][4]["cause"][0] and len(made) == 1


def test_the_manual_lists_every_observation_and_weight():
    tables = "".join(re.findall(r"(?m)^\|[^|]*", MANUAL))
    assert {*_OBSERVATIONS, *vars(Reward())} <= set(re.findall(r"`(\w+)`", tables))


@pytest.mark.slow
def test_the_manuals_code_runs(gymnasium):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", MANUAL, re.S)[:4]:
        short = code.replace('"MyTurbine.fst"', "None").replace("time=60", 'time=4, simulator="builtin"')
        exec(short.replace("wind=18", 'wind="steady:18"').replace("[18]", '["steady:18"]'), names)
    assert names["output"]["GenPwr"][-1] == pytest.approx(5000, rel=0.02)
    assert names["sim"].output["GenPwr"][-1] < 4900 and 0 < names["reward"] < 1


@pytest.mark.slow
def test_the_example_trains_and_compares(gymnasium, tmp_path):
    pytest.importorskip("stable_baselines3", reason="stable-baselines3 is not installed")
    example = runpy.run_path(ROOT / "examples" / "learned_pitch.py")
    policy = example["train"](tmp_path, steps=1, winds=["steady:16"], time=10)
    results = example["confirm"](policy, tmp_path, winds=["steady:16"], time=10, simulator="builtin", rivals=[])
    assert results.runs["status"].tolist() == ["ok", "ok"]
