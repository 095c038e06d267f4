"""The MPCs behind sensors that are late, noisy, off or dead, in the built-in simulator."""

import numpy as np
import pytest

from direct_run import DirectRun
from support import MPCS
from windloop.bridge.controller import Datasheet
from windloop.controllers.ipc import IndividualPitchMPC
from windloop.controllers.models import blocks, connect
from windloop.tools import run
from windloop.tools.loads import read_output

OFFSETS = "[root_moment]\ngain = [1, 1.03, 0.97]\nbias = [0, 160e3, -160e3]\n"


def flown(folder, controller, sensors, time=60, wind="steady:18"):
    folder.mkdir(exist_ok=True)
    (file := folder / "sensors.toml").write_text(sensors)
    results = run(controller, wind, folder / "out", time=time, simulator="builtin", sensors=file)
    row = results.runs.iloc[0]
    return row, read_output(results.folder / row["output"])


def last(output, channel, seconds=14.876):  # three revolutions
    return output[channel][output.time > output.time[-1] - seconds]


@pytest.mark.parametrize("delay", [0.03, 0.1, 0.4])
def test_the_model_of_a_late_sensor_is_a_delay(delay):
    model = connect(*blocks.sensor("y", 0, delay, 5.0)).select(inputs=["y"], outputs=["y_reading"])
    frequencies = np.linspace(0.1, 12, 30)
    assert model.frequency_response(frequencies).ravel() == pytest.approx(np.exp(-1j * delay * frequencies), abs=0.02)
    assert model.a @ model.x0 + model.b[:, 0] * 5.0 == pytest.approx(0, abs=1e-9) and model.y0 == [5.0]


def test_the_setting_and_the_datasheets_give_the_same_design():
    told, known = IndividualPitchMPC(sensor_delay=0.1), IndividualPitchMPC()
    names = "generator_speed", "root_moment", "tower_fore_aft_acceleration", "tower_side_side_acceleration"
    known.datasheets = dict.fromkeys(names, Datasheet(delay=0.1))
    first, second, prompt = (each.design(winds=[16]) for each in (told, known, IndividualPitchMPC()))
    assert np.array_equal(first.feedback(16).a, second.feedback(16).a)
    assert len(first.nodes[0].model.states) == len(prompt.nodes[0].model.states) + 2 * 6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ipc-mpc", "repetitive-mpc"])
def test_the_root_moments_errors_do_not_pitch_the_blades_apart(tmp_path, name):
    def spread(folder, controller):
        _, output = flown(tmp_path / folder, controller, OFFSETS, 100)
        return np.ptp([last(output, f"BldPitch{k}").mean() for k in "123"])

    assert spread("taken", name) < 0.1 * spread("left", f"{name}[offset_revolutions=0]")


@pytest.mark.slow
def test_a_late_azimuth_does_not_turn_the_cyclic_pitch(tmp_path):
    def once_a_turn(folder, sensors):
        _, output = flown(tmp_path / folder, "ipc-mpc", sensors, 50)
        return np.mean(last(output, "BldPitch1") * np.exp(-1j * np.radians(last(output, "Azimuth"))))

    late = once_a_turn("late", "[azimuth]\ndelay = 0.4\n[root_moment]\ndelay = 0.2\n")
    assert late == pytest.approx(once_a_turn("prompt", "[azimuth]\ndelay = 0\n"), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", MPCS)
def test_it_holds_its_speed_with_field_sensors(tmp_path, name):
    row, output = flown(tmp_path, name, 'base = "field"', 120)
    assert last(output, "RotSpeed", 50).mean() == pytest.approx(12.1, rel=0.002)
    assert not row["fallbacks"] and not row["events"]


@pytest.mark.parametrize(
    ("sensor", "failure"),
    [
        ("root_moment", "zero"),
        pytest.param("root_moment", "frozen", marks=pytest.mark.slow),
        pytest.param("tower_fore_aft_acceleration", "zero", marks=pytest.mark.slow),
        pytest.param("tower_side_side_acceleration", "frozen", marks=pytest.mark.slow),
    ],
)
def test_ipc_mpc_runs_on_when_a_field_sensor_fails(tmp_path, sensor, failure):
    sensors = f'base = "field"\n[{sensor}]\nfails_at = 20\nfailure = "{failure}"\nfailing = [1]\n'
    with pytest.warns(UserWarning, match=f"frozen {sensor}"):
        row, output = flown(tmp_path, "ipc-mpc", sensors, 50)
    assert row["events"] == 1 and not row["fallbacks"]
    assert abs(output["RotSpeed"][output.time > 20] / 12.1 - 1).max() < 0.02


@pytest.mark.slow
def test_slow_and_coarse_sensors_are_not_taken_for_frozen_ones(tmp_path):
    sensors = "[generator_speed]\nresolution = 1\n[rotor_speed]\nresolution = 0.02\n[root_moment]\nrate_hz = 1.5\n"
    row, _ = flown(tmp_path, "collective-mpc", sensors)
    assert not row["fallbacks"] and not row["events"]


def test_a_stuck_blade_is_found_through_noise():
    noise, rng = np.radians(0.05), np.random.default_rng(1)

    def noisy(read):
        return read | {"pitch": (read["pitch"] + rng.normal(0, noise, 3)).tolist()}

    outcome = DirectRun("collective-mpc", 25, sense=noisy, stuck=[1], datasheets={"pitch": Datasheet(noise=noise)})
    assert "feathering for stuck pitch on blade 2" in outcome.events
