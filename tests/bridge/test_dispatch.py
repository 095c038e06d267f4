"""Turbines that meet only now and then, as in FAST.Farm: under a Coordinator, or with a Dispatcher over their own."""

import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from support import Host, write_controller
from windloop.bridge import WindloopError
from windloop.openfast_cases import NREL5MW

OWN = "level: float = 7.0\ndef step(self, m): return Command(0.0, self.level)"
# Each turbine is told its neighbour's speed.
SWAP = """
period = 0.05
def step(self, ms):
    self.log(spread=ms[1].time - ms[0].time)
    return [{"level": m.generator_speed} for m in ms[::-1]]
"""
STRETCH = 4  # steps in a period


def farm(folder, body=SWAP, base="Dispatcher"):
    write_controller(folder, OWN)
    head = f"from windloop.bridge import Command, {base}\nclass Boss({base}):\n"
    (folder / "boss.py").write_text(head + textwrap.indent(body.strip("\n"), "    ") + "\n")
    boss = 'controller = "../boss.py:Boss"\n'
    top = f'controller = "../mine.py:Mine"\n[dispatcher]\n{boss}' if base == "Dispatcher" else boss
    return [Host(folder / str(k), config=f"{top}[group]\nsize = 2\nmember = {k}") for k in (1, 2)]


def drive(hosts, stretches, each=map, length=STRETCH):
    """Torques by turbine and step. After the first call, each turbine takes a whole stretch on its own."""
    torques = [[], []]

    def advance(i, count):
        for _ in range(count):
            hosts[i].set(generator_speed=100 * (i + 1) + hosts[i].steps)
            torques[i].append(hosts[i].step()[0, 3])

    for count in [1, *[length] * stretches]:
        list(each(advance, (1, 0), (count, count)))
    return np.array(torques)


@pytest.mark.parametrize("threads", [False, True])
def test_settings_come_from_one_instant_and_hold_from_the_next_step(tmp_path, threads):
    hosts = farm(tmp_path)
    with ThreadPoolExecutor(2) as pool:
        torques = drive(hosts, 20, pool.map if threads else map)
    assert [host.finish() for host in hosts] == ["", ""]
    met = np.arange(20).repeat(STRETCH) * STRETCH
    assert torques.tolist() == [[7, *200 + met], [7, *100 + met]]
    for host in hosts:
        assert pd.read_csv(host.log)["spread"].dropna().tolist() == [0] * 20


def test_a_coordinators_members_may_run_ahead_between_updates(tmp_path):
    body = "period = 0.05\ndef step(self, ms): return [Command(0.0, m.generator_speed) for m in ms[::-1]]"
    hosts = farm(tmp_path, body, "Coordinator")
    torques = drive(hosts, 5)
    assert [host.finish() for host in hosts] == ["", ""]
    assert torques[:, STRETCH::STRETCH].tolist() == [[200, 204, 208, 212, 216], [100, 104, 108, 112, 116]]


@pytest.mark.parametrize(
    ("answer", "length", "message"),
    [
        ("[{}, {}]", 6, "member 1 missed the step before.*multiple of DT_Low"),
        ("[{'levle': 1}] * 2", 4, "bad settings for member 2.*'levle'"),
        ("[{'level': 'high'}] * 2", 4, "'level' is 'high'"),
        ("[{'period': 1}] * 2", 4, "'period' cannot change"),
        ("[0.5, 0.5]", 4, "it returned 0.5. Return a dict"),
        ("[{}]", 4, "Return a list of 2 dicts of settings"),
    ],
)
def test_a_fault_stops_the_farm_and_says_why(tmp_path, answer, length, message):
    hosts = farm(tmp_path, f"period = 0.05\ndef step(self, ms): return {answer}")
    with pytest.raises(WindloopError, match=message):
        drive(hosts, 2, length=length)
    assert [host.finish() for host in hosts] == ["", ""]


def test_an_mpcs_weights_are_refused_since_it_would_ignore_them(tmp_path):
    farm(tmp_path, "def step(self, ms): return [{'power_setpoint': 0.9, 'tower_weight': 50}]")
    config = f'controller = "collective-mpc"\ncase.deck = "{NREL5MW.as_posix()}"\ngroup = {{size = 1, member = 1}}\n'
    with pytest.raises(WindloopError, match="'tower_weight' cannot change"):
        Host(tmp_path / "mpc", config=config + 'dispatcher.controller = "../boss.py:Boss"').step(2)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ('controller = "../boss.py:Boss"\n[group]\nsize = 1\nmember = 1', "Boss is a Dispatcher, which commands no"),
        ('controller = "pi"\n[dispatcher]\ncontroller = "../boss.py:Boss"', r"\[dispatcher\] needs a \[group\]"),
        ('controller = "../mine.py:Mine"\ndispatcher.controller = "pi"\ngroup = {size = 1, member = 1}', "must derive"),
    ],
)
def test_a_dispatcher_in_the_wrong_place_is_refused(tmp_path, config, message):
    farm(tmp_path)
    with pytest.raises(WindloopError, match=message):
        Host(tmp_path / "odd", config=config).step()
