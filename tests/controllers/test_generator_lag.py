"""The turbine file's generator lag, in the models and between the command and the simulator."""

import numpy as np
import pytest

from support import Host, edited_deck, needs_openfast, needs_rosco, write_controller
from windloop.bridge import Case, Measurement, WindloopError
from windloop.bridge.generator import generator_lag
from windloop.bridge.loading import find_class
from windloop.controllers.turbine import Turbine, collective_model
from windloop.controllers.turbine.actuator import with_generator_lag
from windloop.openfast_cases import NREL5MW
from windloop.tools import attach, run
from windloop.tools.loads import read_output

STEP = "def step(self, m):\n    return Command(0.0, 10e3 + 100 * (m.time > 0.49))"


def turbine_file(folder, lag=0.1):
    path = folder / "turbine.toml"
    path.write_text(f"generator_lag = {lag}\n{NREL5MW.with_name('turbine.toml').read_text()}")
    return path


def test_the_linear_model_gains_a_first_order_lag_on_torque_alone(turbine):
    plain, frequency = collective_model(turbine, turbine.operating_point(16)), np.array([0.5, 10, 30])
    expected = plain.frequency_response(frequency)
    expected[..., plain.inputs.index("torque")] /= (1 + 0.1j * frequency)[:, None]
    assert with_generator_lag(plain, 0.1).frequency_response(frequency) == pytest.approx(expected, rel=1e-6)
    assert turbine.ratings.generator_lag == 0 and with_generator_lag(plain, 0.0) is plain


@pytest.mark.parametrize("name", ["collective-mpc", "ipc-mpc", "nonlinear-mpc"])
def test_an_mpc_expects_the_torque_to_trail_a_ramp_by_the_lag(tmp_path, name):
    controller = find_class(name)()
    controller.case = Case(NREL5MW, turbine_file(tmp_path))
    m = Measurement.of(pitch=0.0, rotor_speed=1.0, generator_speed=97.0)
    controller.start(m)
    controller.step(m)
    estimator = controller._sequencer.loop.estimator
    for _ in range(30):
        estimator.predict(estimator.only("torque_rate", 1000.0), {"gust_preview": np.zeros(1)})
    asked, given = estimator.values("torque", "generator_torque")
    assert asked - given == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize("simulator", ["builtin", pytest.param("openfast", marks=needs_openfast)])
def test_the_simulated_torque_follows_a_step_with_the_lag(tmp_path, simulator):
    controller, out = write_controller(tmp_path / "code", STEP), tmp_path / "out"
    run(controller, "steady:8", out, time=1.5, simulator=simulator, turbine=turbine_file(tmp_path))
    output = read_output(out / "NREL-5MW.outb").skip(0.2)
    expected = 10 + 0.1 * (1 - np.exp(-np.maximum(output.time - 0.495, 0) / 0.1))
    assert output["GenTq"] == pytest.approx(expected, abs=0.008)


def test_a_configuration_that_names_only_the_deck_gets_the_lag_beside_it(tmp_path):
    turbine_file(tmp_path)
    torque = Host(tmp_path, STEP, 'case.deck = "case.fst"').step(48)[:, 3]
    assert torque[[0, 39, 47]] == pytest.approx([10e3, 10e3, 10e3 + 100 * (1 - np.exp(-1))], abs=0.01)


def test_the_lag_of_an_earlier_run_in_the_same_folder_is_gone(tmp_path):
    deck, controller = edited_deck(tmp_path / "deck"), write_controller(tmp_path, STEP)
    deck.with_name("turbine.toml").unlink(missing_ok=True)
    assert generator_lag(Case(attach(deck, controller, tmp_path / "out", turbine=turbine_file(tmp_path)))) == 0.1
    assert generator_lag(Case(attach(deck, controller, tmp_path / "out"))) == 0


def test_a_restart_goes_on_in_the_middle_of_the_lag(tmp_path):
    config = f"case.turbine = '{turbine_file(tmp_path)}'"
    host = Host(tmp_path, STEP, config)
    host.step(43)
    swap, time = host.swap.copy(), host.swap[1]
    host.call_with(-8, time, tmp_path / "c.chkp")
    expected = host.step(5)
    host.finish()
    again = Host(tmp_path, STEP, config)
    again.swap[:], again.steps = swap, 43
    again.call_with(-9, time, tmp_path / "c.chkp")
    assert again.step(5).tolist() == expected.tolist()


@needs_rosco
def test_a_library_that_would_go_round_the_lag_is_refused(tmp_path):
    with pytest.raises(WindloopError, match=r"rosco would run without generator_lag.*through Python"):
        attach(NREL5MW, "rosco", tmp_path / "wired", turbine=turbine_file(tmp_path))


@pytest.mark.parametrize("lag", [-0.1, 0.6, '"0.1"'])
def test_a_bad_lag_is_named(tmp_path, lag):
    with pytest.raises(WindloopError, match=r"turbine\.toml: 'generator_lag' is"):
        _ = Turbine(NREL5MW, turbine_file(tmp_path, lag)).ratings
