"""Several turbines under one Coordinator."""

import random
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from support import Host

# Each member's torque tells whose measurements it was made from, and of which step.
NEIGHBOURS = """
gain: float = 1.0
def start(self, ms):
    self.total = 0.0
def step(self, ms):
    self.total += sum(m.generator_speed for m in ms)
    self.log(total=self.total, spread=max(m.time for m in ms) - min(m.time for m in ms))
    return [Command(0.1, self.gain * m.generator_speed) for m in (*ms[1:], ms[0])]
"""


def write_farm(folder, body=NEIGHBOURS):
    folder.mkdir(parents=True, exist_ok=True)
    head = "from windloop.bridge import Command, Coordinator\nclass Farm(Coordinator):\n"
    (folder / "farm.py").write_text(head + textwrap.indent(textwrap.dedent(body).strip("\n"), "    ") + "\n")
    return f"{folder / 'farm.py'}:Farm"


def member(folder, number, size, extra="", place=None, **options):
    config = f'controller = "../farm.py:Farm"\n[group]\nsize = {size}\nmember = {number}\n{extra}'
    return Host(folder / str(place or number), config=config, **options)


def group(folder, size, body=NEIGHBOURS, extra="", **options):
    write_farm(folder, body)
    return [member(folder, number, size, extra, **options) for number in range(1, size + 1)]


def fly(hosts, steps, shuffle=None, each=map):
    """Commands by step, turbine and column. Turbine i measures a speed of 100 (i + 1) plus the step's number."""
    rows = np.zeros((steps, len(hosts), 4))
    for step in range(steps):

        def call(i, step=step):
            hosts[i].set(generator_speed=100 * (i + 1) + hosts[i].steps)
            rows[step, i] = hosts[i].step()[0]

        order = list(range(len(hosts)))
        list(each(call, shuffle.sample(order, len(order)) if shuffle else order))
    return rows


def finish(hosts):
    return [host.finish() for host in hosts]


@pytest.mark.parametrize("calls", ["in order", "shuffled", "threads"])
def test_commands_come_from_one_step_and_apply_on_the_next(tmp_path, calls):
    hosts = group(tmp_path, 4, extra="[settings]\ngain = 2", root=tmp_path / "farm")
    with ThreadPoolExecutor(4) as pool:
        rows = fly(hosts, 300, calls != "in order" and random.Random(1), pool.map if calls == "threads" else map)
        assert list(pool.map(Host.finish, hosts)) == [""] * 4
    torques = 2 * (np.array([200, 300, 400, 100]) + np.arange(300)[:, None])
    assert (rows[0] == 0).all()
    assert (rows[1:, :, 3] == torques[:-1]).all()
    for i, number in enumerate(["", ".2", ".3", ".4"]):
        log = pd.read_csv(tmp_path / f"farm{number}.windloop.csv")
        assert list(log["torque"]) == list(torques[:, i])
        assert list(log["total"]) == list(np.cumsum(1000 + 4 * np.arange(300)))
        assert list(log["time"]) == pytest.approx(0.0125 * np.arange(300))
        assert not log["spread"].any()
