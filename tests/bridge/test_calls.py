"""The compiled library, called from a Python host."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from support import PITCH, Host
from windloop.bridge import WindloopError

LIMITS = """[limits]
min_pitch_deg = 0
max_pitch_deg = 20
max_pitch_rate_deg = 8
min_torque = 0
max_torque = 40000
max_torque_rate = 15000
"""


def returning(expression):
    return f"def step(self, m):\n    return {expression}"


def test_collective_pitch_reaches_all_four_records(tmp_path):
    host = Host(tmp_path, returning("Command(0.2, 0.3 * m.generator_speed**2)"), generator_speed=100)
    assert host.step()[0] == pytest.approx([0.2, 0.2, 0.2, 3000])
    assert host.swap[44] == pytest.approx(0.2)
    assert host.swap[34] == 1  # the contactor stays closed


@pytest.mark.parametrize("pitch", ["(0.1, 0.2, 0.6)", "[0.1, 0.2, 0.6]", "__import__('numpy').array([0.1, 0.2, 0.6])"])
def test_individual_pitch(tmp_path, pitch):
    host = Host(tmp_path, returning(f"Command({pitch}, 5)"))
    assert host.step()[0] == pytest.approx([0.1, 0.2, 0.6, 5])
    assert host.swap[PITCH + 3] == pytest.approx(0.3)


def test_individual_pitch_that_openfast_would_ignore_is_an_error(tmp_path):
    with pytest.raises(WindloopError, match="Ptch_Cntrl = 1"):
        Host(tmp_path, returning("Command((0.1, 0.2, 0.3), 0)"), individual_pitch=0).step()


def test_limits_hold_for_random_commands(tmp_path):
    body = """
    def start(self, m):
        self.random = __import__("numpy").random.default_rng(1)
    def step(self, m):
        if round(m.time / m.dt) % 300 == 0:
            self.command = Command(self.random.uniform(-1, 1, 3), self.random.uniform(-5e4, 9e4))
        return self.command
    """
    host = Host(tmp_path, body, LIMITS, pitch=0.1)
    rows = host.step(6000)
    rates = abs(np.diff(rows, axis=0)) / host.dt
    assert (rows[:, :3].min(), rows[:, :3].max()) == pytest.approx((0, math.radians(20)))
    assert (rows[:, 3].min(), rows[:, 3].max()) == pytest.approx((0, 40000))
    assert rates.max(axis=0) == pytest.approx([*[math.radians(8)] * 3, 15000], rel=1e-4)
    assert "hit the limits" in host.finish()


def test_rate_limit_follows_the_last_command_and_not_a_stuck_measurement(tmp_path):
    rows = Host(tmp_path, returning("Command(0.3, 0.0)"), LIMITS, pitch=0.1).step(80)
    assert rows[-1, 0] == pytest.approx(0.1 + math.radians(8))


def test_slow_controller_is_ramped(tmp_path):
    host = Host(tmp_path, "period = 0.05\n" + returning("Command(0.04 + m.time, 100 + 8000 * m.time)"))
    rows = host.step(8)
    assert rows[:, 0] == pytest.approx([0.01, 0.02, 0.03, 0.04, 0.0525, 0.065, 0.0775, 0.09])
    assert rows[:, 3] == pytest.approx([100, 100, 100, 100, 200, 300, 400, 500])
    assert host.finish() == ""
    assert list(pd.read_csv(host.log)["time"]) == [0, 0.05]


def test_time_stays_exact_where_float32_does_not(tmp_path):
    host = Host(tmp_path, "def step(self, m):\n    self.log(t=m.time)\n    return Command(0, 0)", dt=0.00625)
    for step in range(5):
        host.call(min(step, 1), 30000 + step * host.dt)
    host.finish()
    assert np.diff(pd.read_csv(host.log)["time"]) == pytest.approx(0.00625, rel=1e-6)


def test_last_call_finishes_and_does_not_step(tmp_path):
    body = returning("Command(0, 0)") + f"\ndef finish(self):\n    open({str(tmp_path / 'done')!r}, 'w').close()"
    host = Host(tmp_path, body)
    host.step(3)
    host.finish()
    assert len(pd.read_csv(host.log)) == 3
    assert (tmp_path / "done").exists()


def test_log_streams_and_takes_late_signals(tmp_path):
    body = """
    def step(self, m):
        self.log_solve("solved" if m.time < 7 else "in, \\"trouble\\"", 0.001, fallback=m.time >= 7)
        if m.time >= 5:
            self.log(late=2 * m.time)
        return Command(0, 0)
    """
    host = Host(tmp_path, body)
    host.step(600)
    assert len(pd.read_csv(host.log)) == 512
    assert "40 of 600 updates fell back" in host.finish()
    log = pd.read_csv(host.log)
    assert log["late"].isna().sum() == 400
    assert list(log.iloc[-1][["late", "solver_status", "solve_time"]]) == [14.975, 'in, "trouble"', 0.001]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("1 / 0", r"ZeroDivisionError: division by zero \(.*mine.py, line 5\)"),
        ("raise SystemExit(0)", r"SystemExit: 0 \(.*mine.py, line 5\)"),
        ("raise KeyboardInterrupt", "KeyboardInterrupt"),
        ("import not_installed", r"No module named 'not_installed' \(.*mine.py, line 5\)"),
        ("return Command(float('nan'), 0.0)", r"mine.py, line 3\).*'pitch' is nan"),
        ("return Command([0, float('nan'), 0], 0.0)", "NaN"),
        ("return Command(0.0, float('inf'))", "'torque' is inf"),
        ("return Command(0.0, 1e39)", "'torque'"),
        ("return Command(0.0, 0.0, yaw_rate=float('nan'))", "'yaw_rate' is not finite"),
        ("return Command((0, 0), 0)", "2 angles"),
        ("return Command('0.1', 0)", "must be numbers"),
        ("return Command(0, None)", "must be numbers"),
        ("return None", "returned None"),
        ("self.log(time=1)", "already has a column 'time'"),
        ("self.log(x=[1, 2])", "one number or text"),
    ],
)
def test_faults_stop_the_run_with_their_cause_and_keep_the_log(tmp_path, statement, message):
    host = Host(tmp_path, f"def step(self, m):\n    if m.time > 0.03:\n        {statement}\n    return Command(0, 0)")
    host.step(3)
    with pytest.raises(WindloopError, match=message):
        host.step()
    assert len(pd.read_csv(host.log)) == 3
    assert host.finish() == ""


def test_long_message_is_cut_to_the_buffer(tmp_path):
    host = Host(tmp_path, "def step(self, m):\n    raise ValueError('é' * 9000)", message_size=41)
    host._message[41] = b"#"
    with pytest.raises(WindloopError) as error:
        host.step()
    assert len(str(error.value).encode()) <= 40
    assert "\ufffd" not in str(error.value)
    assert host._message[41] == b"#"


def test_step_without_a_start_is_an_error(tmp_path):
    host = Host(tmp_path, returning("Command(0, 0)"))
    host.step()
    host.finish()
    with pytest.raises(WindloopError, match="not running"):
        host.step()


def test_turbines_with_one_root_name_keep_their_own_state_neighbours_and_logs(tmp_path):
    hosts = []
    for gain in (1, 2):
        body = "from helper import GAIN\n_n = 0\ndef step(self, m):\n    self._n += self.GAIN\n"
        hosts.append(Host(tmp_path / str(gain), body + "    return Command(0, self._n)", root=tmp_path / "farm"))
        (tmp_path / str(gain) / "helper.py").write_text(f"GAIN = {gain}")
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda host: host.step(500), hosts))
    assert [r[-1, 3] for r in rows] == [500, 1000]
    for host in hosts:
        host.finish()
    assert sorted(pd.read_csv(log)["torque"].max() for log in tmp_path.glob("farm*.csv")) == [500, 1000]


def test_yaw_brake_and_other_commands_are_written_and_released(tmp_path):
    body = """
    actuators = ("brake", "airfoil", "cables", "dampers")
    def step(self, m):
        if m.time:
            return Command(0, 0)
        return Command(0, 0, yaw_rate=0.5, brake_torque=7, generator_on=False, airfoil=(1, 2, 3), cables=(4, 5),
                       dampers=[range(15), range(1, 16)])
    """
    host = Host(tmp_path, body)
    host.step()
    assert "YCMode" in host.warning
    assert "HSSBrMode" not in host.warning
    records = np.array([48, 36, 107, 35, 120, 122, 2601, 2602, 2821, 2832]) - 1
    assert list(host.swap[records]) == [0.5, 16, 7, 0, 1, 3, 4, 5, 14, 1]
    host.step()
    assert list(host.swap[records[:4]]) == [0, 0, 0, 1]
    assert "YCMode" in host.warning  # OpenFAST v5.0.0 does not print the first call's
    host.step()
    assert not host.warning


@pytest.mark.parametrize("ending", ["finished", "failed", "dropped"])
def test_a_run_starts_clean_however_the_one_before_ended(tmp_path, ending):
    body = """
    _seen = []
    def step(self, m):
        import late
        assert m.generator_speed >= 0
        self._seen.append(m)
        late.calls += 1
        return Command(len(self._seen), late.calls)
    """
    host = Host(tmp_path, body)
    (tmp_path / "late.py").write_text("calls = 0")
    host.step(5)
    if ending == "finished":
        host.finish()
    elif ending == "failed":
        host.set(generator_speed=-1)
        with pytest.raises(WindloopError):
            host.step()
    host.steps = 0
    host.set(generator_speed=0)
    assert host.step(2)[:, 2:].tolist() == [[1, 1], [2, 2]]
    host.finish()
    assert len(pd.read_csv(host.log)) == 2
