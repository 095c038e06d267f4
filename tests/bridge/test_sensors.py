"""The stage between the host and the controller: each error against its formula, and what must stay true."""

import gc
import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch

from support import PITCH, Host, compile_library, write_controller
from windloop.bridge import Datasheet, Measurement, WindloopError
from windloop.bridge.sensing import SensorStage
from windloop.bridge.sensors import Sensors
from windloop.bridge.settings import build, plain
from windloop.bridge.swap import COMMANDS, RECORDS, index
from windloop.tools import replay

DT = 0.0125
LIDAR = {"lidar_type": 1, "lidar_beams": 4, "lidar_gates": 1}


def readings(table, name, truth, dt=DT, restart_at=None, **fixed):
    """What the controller is given of this signal, with a row for each row of ``truth``."""
    swap, truth = Measurement.of(**fixed)._swap, np.array(truth, np.float32).reshape(len(truth), -1)
    host, at = np.frombuffer(swap, np.float32), np.array(RECORDS[name].numbers[: truth.shape[1]]) - 1
    host[at], sensors, seen = truth[0], build(Sensors, table, "test"), []
    stage = SensorStage(sensors, memoryview(swap), 0.0, dt)
    step = stage.before(look := lambda: seen.append(host[at].astype(float)))
    for number, row in enumerate(truth):
        if number == restart_at:
            saved = json.loads(json.dumps(stage.state(), default=plain))
            step = SensorStage(sensors, memoryview(swap), 0.0, dt, saved).before(look)
        host[at] = row
        step()
    assert np.array_equal(host[at], truth[-1], equal_nan=True)
    return np.squeeze(seen)


def power(truth, dt=DT, **keys):
    return readings({"power": keys}, "power", truth, dt)


def test_gain_bias_and_drift_are_each_blades_own():
    time, keys = DT * np.arange(1500)[:, None], {"gain": [1, 1.5, 0.5], "bias": [0, 10, -10], "drift": [2, 0, -1]}
    truth = 100 * np.sin(time + np.arange(3))
    expected = truth * [1, 1.5, 0.5] + [0, 10, -10] + time * [2, 0, -1]
    assert readings({"root_moment": keys}, "root_moment", truth) == pytest.approx(expected, abs=1e-4)


def test_a_delay_is_whole_steps_and_starts_from_a_steady_past():
    assert power(ramp := 5 + np.arange(1500), delay=0.104).tolist() == [5] * 8 + ramp[:-8].tolist()


def test_a_reading_is_held_between_samples_and_is_a_multiple_of_the_resolution():
    steps = np.arange(1500)
    assert np.array_equal(power(steps, rate_hz=16), steps // 5 * 5)
    assert power([0.12, 0.13, -0.4, 7.0], resolution=0.25).tolist() == [0, 0.25, -0.5, 7]


@pytest.mark.parametrize(("failure", "stuck"), [("frozen", 80), ("zero", 0)])
def test_one_blades_sensor_fails_at_its_time(failure, stuck):
    truth = np.arange(1.0, 1501)[:, None] * np.ones(3)
    seen = readings({"pitch": {"fails_at": 1, "failure": failure, "failing": [2]}}, "pitch", truth)
    truth[80:, 1] = stuck
    assert np.array_equal(seen, truth)


def test_a_failed_sensor_has_no_noise_even_if_it_never_worked():
    assert len(set(power(np.arange(50), noise=1, fails_at=0, failure="frozen"))) == 1
    assert not power([math.nan] * 50, noise=1, bias=2, fails_at=0, failure="zero").any()


@pytest.mark.parametrize(
    ("dt", "keys", "rate"),
    [(0.005, {}, 80), (DT, {}, 80), (0.05, {}, 80), (DT, {"rate_hz": 20}, 20), (0.1, {"rate_hz": 20}, 20)],
)
def test_the_noise_has_one_spectral_density_at_any_step_and_the_datasheet_tells_its_size(dt, keys, rate):
    seen = power(np.zeros(12000), dt, noise=3, **keys)
    frequency, density = welch(seen, 1 / dt, nperseg=256)
    sheet = build(Sensors, {"power": {"noise": 3, **keys}}, "test").datasheets(dt)["power"]
    assert density[(frequency > 0) & (frequency < 0.15 / sheet.period)][1:].mean() == pytest.approx(18 / rate, rel=0.15)
    assert seen.std() == pytest.approx(sheet.noise, rel=0.05)


def test_the_noise_depends_on_the_seed_and_the_signal_alone():
    def noise(name, **more):
        return readings({"pitch": {"noise": 1}, "root_moment": {"noise": 1}} | more, name, np.zeros((2048, 3)))

    first = noise("root_moment")
    assert np.array_equal(first, noise("root_moment", generator_speed={"noise": 1, "delay": 0.3}, pitch={}))
    every = np.hstack([first, noise("pitch"), noise("root_moment", seed=1)])
    assert abs(np.corrcoef(np.hstack([every[:1024], every[1024:]]).T) - np.eye(18)).max() < 0.15


def test_the_azimuth_stays_within_a_turn_and_was_turning_before_the_first_call():
    angle = 0.05 + 1.3 * DT * np.arange(800)
    table = {"azimuth": {"delay": 0.1, "bias": 0.5}}
    seen = readings(table, "azimuth", angle % math.tau, rotor_speed=1.3, azimuth=0.05)
    assert seen == pytest.approx((angle - 0.13 + 0.5) % math.tau, abs=1e-5)


def test_each_lidar_point_drops_out_for_whole_spans_and_no_reading_stays_none():
    truth = np.tile([10, 10, 10, 0], (16000, 1))
    table = {"lidar_speed": {"noise": 0.5, "dropouts": 0.2, "dropout_time": 0.1}}
    seen = readings(table, "lidar_speed", truth, **LIDAR)
    lost = (seen == 0).reshape(-1, 8, 4)
    assert np.array_equal(lost.all(axis=1), lost.any(axis=1))
    assert lost.mean(axis=(0, 1)) == pytest.approx([0.2, 0.2, 0.2, 1], abs=0.03)
    assert lost.all(axis=2).mean() == pytest.approx(0.2**3, abs=0.006)
    assert seen[seen != 0].std() == pytest.approx(0.5, rel=0.02)


def test_a_sensor_with_no_error_keeps_every_bit():
    truth = np.array([1.1, -0.0, math.inf, math.nan, 1e-40, 2 * math.pi], np.float32)
    for name in "power", "azimuth":
        assert readings({name: {"gain": 1}}, name, truth).astype(np.float32).tobytes() == truth.tobytes()


@pytest.mark.parametrize("step", [1, 333, 1024])
def test_a_restored_stage_goes_on_alike(step):
    keys = {"noise": 1, "delay": 0.2, "rate_hz": 10, "dropouts": 0.1, "fails_at": 2, "failure": "frozen"}
    run = {"pitch": keys | {"failing": [1]}}, "pitch", np.arange(3600).reshape(-1, 3)
    assert np.array_equal(readings(*run, restart_at=step), readings(*run))


def test_no_sensor_has_a_record_that_the_host_reads_back():
    every = build(Sensors, {name: {} for name in vars(Sensors()) if name != "seed"}, "test").records(3, 5)
    assert not {n for numbers in every.values() for n in numbers} & {n for c in COMMANDS.values() for n in c.numbers}


def test_a_datasheet_has_what_applies_and_hides_what_is_unknown():
    table = {
        "pitch": {"delay": 0.104, "noise": 2, "rate_hz": 20, "resolution": 0.5, "bias": 1},
        "power": {},
        "platform_position": {"noise": [9, 9, 9, 0.1, 0.2, 9]},
    }
    assert build(Sensors, table, "test").datasheets(DT) == {
        "pitch": Datasheet(0.1, 2, 0.05, 0.5),
        "platform_position": Datasheet(0, 9, DT),
    }


# Through the library

ECHO = """
period: float = 0.05
def start(self, m):
    self._first, self._inner = m.pitch[0], Controller()
    self._inner.case = self.case
def step(self, m):
    sheets = self.datasheets["generator_speed"], self._inner.datasheets["generator_speed"]
    self.log(speed=m.generator_speed, first=self._first, delay=sheets[0].delay, inner=sheets[1].delay)
    return Command(m.pitch[0], m.generator_speed)
"""
SENSORS = "[sensors.generator_speed]\nnoise = 1\ndelay = 0.104\n[sensors.pitch]\nbias = 0.2\n"
SLOW_PITCH = "[limits]\nmax_pitch_rate_deg = 8\n"


def drive(host, count):
    rows = []
    for _ in range(count):
        host.set(generator_speed=(speed := 100 + host.steps))
        rows.append(host.step()[0])
        assert (host.swap[index("generator_speed")], host.swap[index("pitch")]) == (speed, np.float32(0.1))
    return np.array(rows)


def restart(host, folder, **options):
    """Save, and return a new host that has restarted from that."""
    swap, name = host.swap.copy(), folder / "c.chkp"
    assert host.call_with(-8, swap[1], name) == ""

    def restarted():
        again = Host(folder, config=(folder / "config.toml").read_text(), **options)
        again.swap[:], again.steps = swap, round(float(swap[1]) / DT) + 1
        again.call_with(-9, swap[1], name)
        return again

    return restarted


def test_rivals_of_any_period_read_the_same_and_know_the_delay_that_applies(tmp_path):
    logs = []
    for period in 0.0125, 0.05:
        host = Host(tmp_path / str(period), ECHO, f"settings.period = {period}\n{SENSORS}", pitch=0.1)
        drive(host, 40)
        host.finish()
        logs.append(pd.read_csv(host.log))
    assert logs[0]["speed"][::4].tolist() == logs[1]["speed"].tolist()
    assert (logs[0]["speed"] - 100 - np.maximum(np.arange(40) - 8, 0)).std() == pytest.approx(1, rel=0.3)
    assert logs[1][["first", "delay", "inner"]].iloc[0].tolist() == pytest.approx([0.3, 0.1, 0.1])


def test_the_first_ramp_starts_from_the_true_pitch_also_in_a_replay_through_a_restart(tmp_path):
    host = Host(tmp_path, ECHO, f"record = true\n{SLOW_PITCH}{SENSORS}", pitch=0.1)
    assert drive(host, 10)[:, 0] == pytest.approx(0.1 + math.radians(8) * DT * np.arange(1, 11))
    restarted = restart(host, tmp_path)
    expected = drive(host, 30)
    host.finish()
    again = restarted()
    assert np.array_equal(drive(again, 30), expected)
    again.finish()
    assert (found := replay(tmp_path)).same and found.updates == 10


def test_a_restart_refuses_other_sensors(tmp_path):
    drive(host := Host(tmp_path, ECHO, SENSORS, pitch=0.1), 3)
    restarted = restart(host, tmp_path)
    host.finish()
    (config := tmp_path / "config.toml").write_text(config.read_text().replace("0.104", "0.2"))
    with pytest.raises(WindloopError, match="'sensors' has changed"):
        restarted()


def test_each_member_of_a_group_has_its_own_sensors(tmp_path):
    (tmp_path / "farm.py").write_text(
        "from windloop.bridge import Command, Coordinator\nclass Farm(Coordinator):\n    def step(self, ms):\n"
        "        return [Command(self.datasheets['power'].delay, m.power) for m in ms]\n"
    )
    config = 'controller = "../farm.py:Farm"\ngroup = {{size = 2, member = {0}}}\n[sensors.power]\nbias = {0}\n'
    hosts = [Host(tmp_path / str(k), config=config.format(k) + "delay = 0.25", power=10) for k in (1, 2)]
    last = [[host.step()[0] for host in hosts] for _ in range(3)][-1]
    assert [(row[0], row[3]) for row in last] == [(0.25, 11), (0.25, 12)]
    for host in hosts:
        host.finish()


def test_a_list_that_does_not_fit_the_turbine_is_refused_with_its_place(tmp_path):
    write_controller(tmp_path, ECHO)
    host = Host(tmp_path, config='controller = "mine.py:Mine"\n[sensors.pitch]\nbias = [0, 1, 2]', blades=2)
    with pytest.raises(WindloopError, match=r"config.toml, \[sensors\], \[pitch\]: 'bias' has 3 values.* list of 2"):
        host.step()


# It adds up the speeds, from a gain in its input file, and writes records that no Command has.
LIBRARY = """
#include <stdio.h>
#include <string.h>
static float sum, gain;
void Own(float *swap, int *failed, char *infile, char *outname, char *message) {
    FILE *file = swap[0] == 1 || swap[0] == -1 ? NULL : fopen(infile, swap[0] == -8 ? "w" : "r");
    if (file) {
        swap[0] == -8 ? fprintf(file, "%f %f", gain, sum) : fscanf(file, "%f %f", &gain, &sum);
        fclose(file);
    }
    if (swap[0] >= 0) swap[46] = sum += gain * swap[19];
    swap[41] = 1e3, swap[2999] = swap[49] - strlen(infile);
    if (swap[26]) *failed = swap[26], strcpy(message, outname);
}
"""


def test_a_compiled_library_gets_the_readings_and_keeps_its_commands_messages_and_checkpoints(tmp_path):
    (source := tmp_path / "own.c").write_text(LIBRARY)
    (tmp_path / "own.in").write_text("2 0")
    config = f'controller = "{compile_library(source).name}"\ncompiled = true\n'
    config += '[settings]\ninfile = "own.in"\nprocedure = "Own"\n[sensors.generator_speed]\ndelay = 0.025\nbias = 1'
    host = Host(tmp_path, config=config, pitch=0.1)
    assert drive(host, 5)[:, 3].tolist() == (2 * np.cumsum([101, 101, 101, 102, 103])).tolist()
    assert (host.swap[PITCH], host.swap[2999]) == (1000, 1)
    restarted = restart(host, tmp_path)
    expected = drive(host, 5)
    host.finish()
    host = restarted()
    assert np.array_equal(drive(host, 5), expected)
    host.set(hub_wind_speed=1)
    host.step()
    assert host.warning.endswith("case.SrvD")
    host.set(hub_wind_speed=-1)
    with pytest.raises(WindloopError, match=r"own\.\w+ stopped: .*case\.SrvD"):
        host.step()
    gc.collect()  # which must not take the host down
