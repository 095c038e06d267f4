"""Several turbines under one Coordinator."""

import math
import random
import subprocess
import textwrap
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from support import Host, edited_deck, needs_openfast, write_controller
from windloop.bridge import WindloopError
from windloop.bridge.library import library_path
from windloop.openfast_cases.deck import Deck
from windloop.tools import replay
from windloop.tools.cases.attaching import attach
from windloop.tools.diagnosis import _case
from windloop.tools.loads import read_output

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


def drive(hosts, steps, shuffle=None, each=map):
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
        rows = drive(hosts, 300, calls != "in order" and random.Random(1), pool.map if calls == "threads" else map)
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


def returning(expression):
    return f"def step(self, ms):\n    return {expression}"


def test_no_call_waits_for_the_coordinator(tmp_path, monkeypatch):
    """While one thread is inside ``step``, another member's early call is answered, with an error."""
    gate = threading.Barrier(2, timeout=60)
    monkeypatch.setattr(threading, "test_gate", gate, raising=False)
    body = "def step(self, ms):\n    for _ in 'io': __import__('threading').test_gate.wait()\n"
    first, second = group(tmp_path, 2, body + "    return [Command(0, 0)] * 2")
    first.step()
    with ThreadPoolExecutor(1) as pool:
        inside = pool.submit(second.step)
        gate.wait()
        with pytest.raises(WindloopError, match="still being computed"):
            first.step()
        gate.wait()
        inside.result()


def test_first_step_holds_and_each_member_has_its_own_limits(tmp_path):
    write_farm(tmp_path, returning("[Command(0.5, 30000 + 1e6 * ms[0].time)] * 2"))
    hosts = [
        member(tmp_path, 1, 2, "[limits]\nmax_torque_rate = 8000\nmax_pitch_rate_deg = 8", pitch=0.2),
        member(tmp_path, 2, 2, "[limits]\nmax_torque = 20000", pitch=0.3, generator_torque=25000),
    ]
    rows = drive(hosts, 3)
    assert rows[:, :, 3].T.tolist() == [[0, 30000, 30100], [20000, 20000, 20000]]
    assert rows[:, 0, 0] == pytest.approx(0.2 + np.radians([0, 0.1, 0.2]))
    assert rows[:, 1, 0] == pytest.approx([0.3, 0.5, 0.5])
    assert all("3 of 3 updates hit the limits" in said for said in finish(hosts))


def test_slow_coordinator_is_ramped_one_step_later(tmp_path):
    hosts = group(
        tmp_path, 2, "period = 0.051\n" + returning("[Command(0, 100 + 400 * m.time / self.period) for m in ms]")
    )
    rows = drive(hosts, 9, random.Random(2))
    assert rows[:, :, 3].T.tolist() == [[0, 100, 100, 100, 100, 200, 300, 400, 500]] * 2
    finish(hosts)
    assert list(pd.read_csv(hosts[1].log)["time"]) == [0, 0.05, 0.1]


def test_other_commands_also_wait_for_the_next_step(tmp_path):
    hosts = group(tmp_path, 2, "actuators = ('yaw',)\n" + returning("[Command(0, 0, yaw_rate=r) for r in (1, 2)]"))
    for expected in [0, 0], [1, 2]:
        drive(hosts, 1)
        assert [host.swap[47] for host in hosts] == expected
    finish(hosts)


def test_finish_runs_once_after_the_last_member(tmp_path, capsys):
    hosts = group(tmp_path, 3, NEIGHBOURS + "def finish(self):\n    print('finished')")
    drive(hosts, 2)
    finish(hosts[1:])
    assert capsys.readouterr().out == ""
    hosts[0].finish()
    assert capsys.readouterr().out == "finished\n"


def test_named_groups_keep_apart(tmp_path):
    north, south = (group(tmp_path / str(g), 2, extra=f'name = "{g}"\n[settings]\ngain = {g}') for g in (1, 3))
    hosts = [north[0], south[0], south[1], north[1]]
    assert list(drive(hosts, 2)[1, :, 3]) == [400, 900, 600, 100]
    finish(hosts)


def assert_next_run_is_clean(folder):
    hosts = group(folder, 3)
    assert list(drive(hosts, 2, random.Random(3))[1, :, 3]) == [200, 300, 100]
    assert finish(hosts) == [""] * 3
    assert [list(pd.read_csv(host.log)["total"]) for host in hosts] == [[600, 1203]] * 3


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("last", "message"),
    [
        (None, r"1/config.toml, \[group\]: 'size' is 3, but member 3 did not start"),
        ({"number": 2}, r"2/config.toml and .*3/config.toml, \[group\]: two turbines are member 2"),
        ({"size": 4}, "'size' is 3 and 4"),
        ({"extra": "[settings]\ngain = 2"}, r"\[settings\]: 'gain' is 1.0 and 2.0"),
        ({"extra": "[settings]\ngian = 2"}, r"3/config.toml, \[settings\]: unknown key 'gian'"),
        ({"dt": 0.025}, "time steps of 0.0125 s and 0.025 s"),
        ({"number": 4}, r"3/config.toml, \[group\]: 'member' is 4. Number the turbines from 1 to 3"),
        ({"extra": "not toml"}, "not valid TOML"),
    ],
)
def test_a_group_that_disagrees_gets_one_message_and_leaves_nothing(tmp_path, last, message, backwards):
    hosts = group(tmp_path, 3)[:2]
    if last:
        hosts.append(member(tmp_path, **{"number": 3, "size": 3, "place": 3} | last))
    with pytest.raises(WindloopError, match=message):
        drive(hosts[::-1] if backwards else hosts, 2)
    assert_next_run_is_clean(tmp_path)


def test_one_member_too_many(tmp_path):
    with pytest.raises(WindloopError, match="two turbines are member 1"):
        drive([*group(tmp_path, 2), member(tmp_path, 1, 2, place=3)], 1)
    assert_next_run_is_clean(tmp_path)


@pytest.mark.parametrize("same", [True, False])
def test_members_may_hold_copies_of_the_file_but_not_different_code(tmp_path, same):
    hosts = []
    for number in 1, 2:
        write_farm(tmp_path / str(number), NEIGHBOURS + ("" if same else f"period = {number}"))
        config = f'controller = "farm.py:Farm"\n[group]\nsize = 2\nmember = {number}'
        hosts.append(Host(tmp_path / str(number), config=config))
    if same:
        assert list(drive(hosts, 2)[1, :, 3]) == [200, 100]
    else:
        with pytest.raises(WindloopError, match="different controllers"):
            drive(hosts, 1)
    finish(hosts)


def test_the_class_and_the_table_must_match(tmp_path):
    write_farm(tmp_path)
    with pytest.raises(WindloopError, match=r"Farm is a Coordinator, and there is no \[group\] table"):
        Host(tmp_path, config='controller = "farm.py:Farm"').step()
    with pytest.raises(WindloopError, match="Mine is a Controller, which controls one turbine"):
        Host(tmp_path, "def step(self, m): ...", "[group]\nsize = 2\nmember = 1").step()
    with pytest.raises(WindloopError, match=r"Define step\(self, ms\)"):
        group(tmp_path, 2, "pass")[0].step()


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("[Command(0, 0)] * 2", r"Farm.step \(.*farm.py, line 3\) returned a sequence of 2. Return a list of 3"),
        ("Command(0, 0)", "returned a Command"),
        ("[Command(0, 0), Command(0, float('nan')), Command(0, 0)]", "bad command for member 2 .*'torque' is nan"),
        ("1 / 0", r"ZeroDivisionError.*farm.py, line 4"),
    ],
)
def test_a_fault_stops_every_member_and_keeps_the_logs(tmp_path, expression, message):
    hosts = group(tmp_path, 3, returning(f"{expression} if ms[0].time > 0.03 else [Command(0, 0)] * 3"))
    with pytest.raises(WindloopError, match=message):
        drive(hosts, 5)
    assert [len(pd.read_csv(host.log)) for host in hosts[1:]] == [3, 3]
    assert_next_run_is_clean(tmp_path)
    with pytest.raises(WindloopError, match=f"the group has stopped: .*{message}"):
        hosts[0].step()
    assert finish(hosts) == [""] * 3


def test_a_member_that_runs_ahead_is_an_error(tmp_path):
    hosts = group(tmp_path, 3)
    drive(hosts, 2)
    with pytest.raises(WindloopError, match="members 1, 3 missed the step before"):
        hosts[1].step(2)


@pytest.mark.parametrize("ended", [True, False])
def test_runs_start_clean_on_new_arrays_and_on_the_same_ones(tmp_path, ended):
    hosts = group(tmp_path, 3)
    for _ in range(2):
        assert list(drive(hosts, 3, random.Random(4))[2, :, 3]) == [201, 301, 101]
        if ended:
            finish(hosts)
        for host in hosts:
            host.steps = 0
    assert_next_run_is_clean(tmp_path)


def test_a_lone_member_that_ends_at_once_says_so(tmp_path):
    host = group(tmp_path, 3)[1]
    host.step()
    assert "the coordinator never ran" in host.finish()
    assert_next_run_is_clean(tmp_path)


def configurations(case):
    return [tomllib.loads(rotor.servodyn.file("DLL_InFile").read_text()) for rotor in Deck(case).rotors]


def test_attach_gives_each_rotor_its_own_configuration(tmp_path, two_rotors):
    farm = write_farm(tmp_path)
    case = attach(two_rotors, farm, tmp_path / "a")
    for wired in case, attach(case, farm, tmp_path / "again"):
        assert [c["group"] for c in configurations(wired)] == [{"size": 2, "member": 1}, {"size": 2, "member": 2}]
    alone = attach(edited_deck(tmp_path / "one"), farm, tmp_path / "b")
    assert [c["group"] for c in configurations(alone)] == [{"size": 1, "member": 1}]


def test_each_rotor_gets_a_file_of_its_own_for_a_compiled_controller(tmp_path, two_rotors):
    case = attach(two_rotors, str(library_path()), tmp_path / "out")
    first, second = (rotor.servodyn.file("DLL_FileName") for rotor in Deck(case).rotors)
    assert not first.samefile(second) and first.read_bytes() == second.read_bytes()


def test_a_deck_without_the_second_rotors_lines_is_refused(tmp_path):
    with pytest.raises(WindloopError, match="expected rotor 2's EDFile"):
        attach(edited_deck(tmp_path / "short", fst={"NRotors": 2}), "pi", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_doctor_tries_every_rotor(tmp_path, two_rotors):
    case = attach(two_rotors, write_controller(tmp_path, "def step(self, m): return Command(0, 0)"), tmp_path / "out")
    second = Deck(case).rotors[1].servodyn
    second.set("PCMode", 0)
    second.save()
    case.with_name("windloop.2.toml").write_text('controller = "pie"')
    checks = _case(case, None)
    assert next(checks).level == "ok"
    assert f"{second.path}, line" in next(checks).message
    with pytest.raises(WindloopError, match=r"windloop\.2\.toml: unknown controller 'pie'"):
        next(checks)


def test_doctor_runs_a_whole_group_and_says_that_a_part_of_one_did_not_run(tmp_path, two_rotors):
    case = attach(two_rotors, write_farm(tmp_path, returning("1 / 0")), tmp_path / "out")
    with pytest.raises(WindloopError, match="ZeroDivisionError"):
        list(_case(case, None))
    for config in case.parent.glob("windloop*.toml"):
        config.write_text(config.read_text().replace("size = 2", "size = 3"))
    *_, last = _case(case, None)
    assert last.level == "warning"
    assert "the coordinator was not tried" in last.message


def openfast(case):
    """The run's output, and each rotor's log."""
    done = subprocess.run(["openfast", case], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout[-2000:]
    logs = [pd.read_csv(case.with_suffix(f"{number}.windloop.csv")) for number in ("", ".2")]
    return read_output(case.with_suffix(".outb")), logs


@needs_openfast
def test_openfast_obeys_a_coordinator_on_both_rotors(tmp_path, two_rotors):
    body = """
    def step(self, ms):
        sent = [m._swap[1] for m in ms]
        self.log(first=ms[0].rotor_speed, second=ms[1].rotor_speed, sent_1=sent[0], sent_2=sent[1])
        return [Command(0.02 * k, 10000 * k + 4000 * ms[0].time) for k in (1, 2)]
    """
    output, logs = openfast(attach(two_rotors, write_farm(tmp_path, body), tmp_path / "out"))
    for k, (log, speed) in enumerate(zip(logs, ("first", "second"), strict=True), 1):
        assert list(log[f"sent_{k}"]) == pytest.approx(output.time, abs=1e-5)  # one call a step
        assert list(log[speed]) == pytest.approx(output[f"R{k}RotSpeed"] * math.pi / 30, rel=0.01)
        assert output[f"R{k}GenTq"][0] == pytest.approx(0, abs=1e-3)
        assert 1000 * output[f"R{k}GenTq"][1:] == pytest.approx(10000 * k + 4000 * output.time[:-1], abs=2)
        assert output[f"R{k}BldPitch1"][-1] == pytest.approx(math.degrees(0.02 * k), rel=0.01)


@needs_openfast
def test_openfast_keeps_two_independent_controllers_apart(tmp_path, two_rotors):
    counter = "from helper import STEP\n_n = 0\ndef step(self, m):\n    self._n += self.STEP\n"
    names = []
    for step, torque in (10, "10000 + self._n"), (30, "30000 - self._n"):
        (tmp_path / str(step)).mkdir()
        (tmp_path / str(step) / "helper.py").write_text(f"STEP = {step}")
        names.append(write_controller(tmp_path / str(step), f"{counter}    return Command(0, {torque})"))
    case = attach(two_rotors, names[0], tmp_path / "out")
    second = case.with_name("windloop.2.toml")
    second.write_text(second.read_text().replace(*names))
    output, logs = openfast(case)
    calls = np.arange(1, len(output.time) + 1)
    for k, expected in (1, 10000 + 10 * calls), (2, 30000 - 30 * calls):
        assert list(logs[k - 1]["torque"]) == list(expected)
        assert 1000 * output[f"R{k}GenTq"] == pytest.approx(expected, abs=2)


@needs_openfast
def test_openfast_prints_a_first_calls_warning_and_its_rotors_replay(tmp_path, two_rotors):
    body = "def step(self, m):\n    self.log_event('early')\n    return Command(0.1, 100 * m.generator_speed)"
    case = attach(two_rotors, write_controller(tmp_path, body), tmp_path / "wired", record=True)
    said = subprocess.run(["openfast", case], capture_output=True, text=True, check=True).stdout
    assert "event at t = 0 s: early" in " ".join(said.split())
    with pytest.warns(UserWarning, match="early"):
        result = replay(case.parent)
    assert result.same and (result.rotors, result.ending) == (2, "")
