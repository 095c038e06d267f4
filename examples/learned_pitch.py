"""Learn a cyclic pitch on top of the baseline PI in the built-in simulator, and judge it in OpenFAST on unseen winds.

pip install ".[rl,rosco]" stable-baselines3
python examples/learned_pitch.py OUT
"""

import sys
from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from windloop.controllers.pi import BaselinePI
from windloop.tools import Contestant, Interface, Policy, Reward, Study, compare

TASK = {
    "observations": ["cyclic_moment", "pitch", "last_action"],
    "actions": ["cyclic_pitch"],
    "period": 0.2,
    "pitch_size_deg": 2.5,
}


class Learned(Policy, BaselinePI):
    policy: Path
    interface = Interface(**TASK)

    def start(self, m):
        super().start(m)
        self._model = PPO.load(self.policy, device="cpu")

    def act(self, observation):
        return self._model.predict(observation, deterministic=True)[0]


def train(out, steps=120_000, winds=(14, 18, 22), time=120):
    def make():
        # A cyclic pitch has little say in speed and power, so their terms and an overspeed would only be noise to it.
        aims = {"reward": Reward(speed=0, power=0, tower=0, blade=1, pitch_travel=1), "overspeed": 1.5}
        name = "windloop.tools.environment:Turbine-v0"
        return gymnasium.make(name, baseline="pi", winds=winds, seeds=range(501, 505), time=time, **aims, **TASK)

    torch.set_num_threads(1)  # more only slow a network this small
    out.mkdir(parents=True, exist_ok=True)
    envs, network = make_vec_env(make, 4, seed=0), {"net_arch": [32, 32], "log_std_init": -1.5}
    model = PPO("MlpPolicy", envs, 1e-3, n_steps=256, batch_size=256, gamma=0.9, policy_kwargs=network, seed=0)
    model.learn(steps).save(out / "policy.zip")
    envs.close()
    return out / "policy.zip"


def confirm(policy, out, winds=(16, 20), time=120, simulator="openfast", rivals=("rosco-tuned", "ipc-mpc")):
    learned = Contestant(f"{__file__}:Learned", {"policy": policy}, name="learned")
    return compare(Study(["pi", learned, *rivals], winds, 2, time, simulator=simulator), out / "results", progress=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "learned")
    figures = ["blade_del_knm", "tower_fa_del_knm", "speed_std_rpm", "power_kw", "pitch_travel_deg_s"]
    print(confirm(train(folder), folder).ratios()[figures].round(3).to_string())
