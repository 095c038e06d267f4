import runpy
import sys

import numpy as np
import pandas as pd
import pytest

from support import ROOT, write_controller
from windloop.bridge import Measurement, WindloopError
from windloop.controllers.four_rotor.linear import LinearFourRotorMPC
from windloop.controllers.four_rotor.nonlinear import NonlinearFourRotorMPC
from windloop.controllers.four_rotor.plant import FourRotor
from windloop.controllers.four_rotor.structure import LOADS, each
from windloop.controllers.mpc import DenseQP, Solution
from windloop.tools.loads import rainflow, read_output
from windloop.tools.loads.metrics import log_metrics
from windloop.tools.simulator.four_rotor import STEP, FourRotorPlant, simulate_four_rotor
from windloop.tools.wind.rotor_average import RotorWinds, disc_coherence

LINEAR, NONLINEAR = (f"{cls.__module__}:{cls.__name__}" for cls in (LinearFourRotorMPC, NonlinearFourRotorMPC))
HUBS = np.array([(70, 90), (-70, 90), (70, 230), (-70, 230)])
RATED = Measurement.of(dt=STEP, pitch=0.14, rotor_speed=1.267, generator_speed=122.9)


def drive(controller, folder, time, wind=None, **settings):
    return read_output(simulate_four_rotor(controller, folder, wind or RotorWinds(seed=5), time, settings))


def test_disc_coherence_matches_random_pairs_of_points():
    random, decay = np.random.default_rng(0), np.array([0.002, 0.02, 0.06])
    first, second = 63 * np.sqrt(random.random((2, 400_000))) * np.exp(2j * np.pi * random.random((2, 400_000)))
    for k, gap in enumerate([0, 140, 140j, 140 + 140j]):
        expected = np.exp(-np.outer(decay, abs(first - second + gap))).mean(axis=1)
        assert disc_coherence(HUBS, 63, decay)[:, 0, k] == pytest.approx(expected, rel=0.02)


def test_small_rotors_meet_the_stated_wind_and_large_ones_smooth_it():
    points, discs = (RotorWinds().series(HUBS, radius, 20_000, 2.0) for radius in (1, 63))
    assert points.mean(axis=0) == pytest.approx(14 * (HUBS[:, 1] / 90) ** 0.15, rel=1e-4)
    assert points.std(axis=0) == pytest.approx(1.4 * 0.95, rel=0.03)  # a tenth of the variance is above 0.25 Hz
    assert (discs.std(axis=0) < 0.8 * points.std(axis=0)).all()
    beside, _, across = np.corrcoef(discs.T)[0, 1:]
    assert 0.1 < across < beside < 0.6


def test_the_plant_follows_its_linear_model_after_small_steps():
    model, winds, time = FourRotor(), np.array([13.0, 14, 16, 18]), np.arange(800) * STEP
    plant, steps = FourRotorPlant(model, winds), np.array([0.02, -0.01, 0.01, 0.03])
    commands = np.array([model.steady_rotor(wind)[0][[4, 3]] for wind in winds]) + np.array([1e-4, 20])
    rows = []
    for t in time:
        rows.append(plant.sense(winds + steps * np.sin(t)))
        plant.advance(commands)
    inputs = dict(zip(each("wind_speed"), steps[:, None] * np.sin(time + STEP / 2), strict=True))
    inputs |= dict.fromkeys(each("pitch_command"), 1e-4) | dict.fromkeys(each("torque_command"), 20)
    expected, found = (
        model.linear(winds).simulate(time, inputs),
        dict(zip(plant.signals, np.transpose(rows), strict=True)),
    )
    for name in *LOADS, *each("rotor_speed"):
        assert found[name] - found[name][0] == pytest.approx(expected[name], abs=0.02 * abs(expected[name]).max())


def test_four_pi_stay_at_rated_in_a_steady_wind(tmp_path):
    output = drive("pi", tmp_path, 20, RotorWinds(intensity=0))
    assert output["GenPwr"] == pytest.approx(20e3, rel=1e-3)
    assert output["R3BldPitch"][-1] > output["R1BldPitch"][-1] + 2
    assert abs(output["TwrBsMzt"]).max() < 1e-6 * output["TwrBsMyt"].min()
    assert len(list(tmp_path.glob("rotor?.windloop.csv"))) == 4


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    return drive("pi", tmp_path_factory.mktemp("pi"), 80).skip(10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "settings"), [(NONLINEAR, {}), (LINEAR, {}), (LINEAR, {"tower": "matched", "rotors": "matched"})]
)
def test_coordination_lowers_the_tower_loads_at_full_power(tmp_path, baseline, controller, settings):
    output = drive(controller, tmp_path, 80, **settings).skip(10)
    for name in "TwrBsMyt", "TwrBsMzt":
        ours, theirs = (rainflow(run[name]).equivalent_load(4, 70) for run in (output, baseline))
        assert ours < 0.85 * theirs
    assert output["GenPwr"] == pytest.approx(20e3, rel=0.005)
    counts, log = log_metrics(tmp_path / "rotor1.windloop.csv"), pd.read_csv(tmp_path / "rotor1.windloop.csv")
    assert (counts["fallbacks"], counts["limited"]) == (0, 0)
    miss = np.interp(output.time, log["time"], log["wind_estimate_4"]) - output["R4Wind"]
    assert np.sqrt(np.mean(miss**2)) < 0.5 * output["R4Wind"].std()


@pytest.mark.parametrize("cls", [LinearFourRotorMPC, NonlinearFourRotorMPC])
def test_a_failed_solve_is_logged_and_feathers_only_a_fast_rotor(cls, monkeypatch):
    monkeypatch.setattr(DenseQP, "solve", lambda *_, **__: Solution(None, "infeasible", 0.0, 0))
    controller, ms = cls(), [RATED] * 3 + [Measurement.of(pitch=0.14, rotor_speed=1.3, generator_speed=126.1)]
    controller.start(ms)
    assert [c.pitch for c in controller.step(ms)] == pytest.approx([0.14] * 3 + [0.14 + np.radians(8) * 0.25])
    assert controller._signals["fallback"] == 1


def test_bad_input_gets_one_message_and_the_next_run_is_clean(tmp_path):
    with pytest.raises(WindloopError, match="4 rotors, not 2"):
        LinearFourRotorMPC().start([RATED] * 2)
    with pytest.raises(WindloopError, match="positive speed"):
        RotorWinds(speed=0)
    with pytest.raises(WindloopError, match="the time is nan"):
        drive("pi", tmp_path, float("nan"))
    with pytest.raises(WindloopError, match="'tower' is 'half'"):
        drive(LINEAR, tmp_path, 1, tower="half")
    failing = write_controller(tmp_path, "def step(self, m): return Command(0.1, 4e4 / (m.time < 0.5))")
    with pytest.raises(WindloopError, match="ZeroDivisionError"):
        drive(failing, tmp_path, 1)
    assert drive(LINEAR, tmp_path, 1).duration == 1
    assert len(list(tmp_path.glob("*.csv"))) == 4


@pytest.mark.slow
def test_the_example_compares_every_variant(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["four_rotor.py", str(tmp_path), "--time", "3", "--seeds", "2"])
    runpy.run_path(ROOT / "examples" / "four_rotor.py", run_name="__main__")
    table = pd.read_csv(tmp_path / "four-rotor.csv", index_col=0)
    assert "built-in simulator" in capsys.readouterr().out
    assert (len(table), table["fallbacks"].sum(), table["reduction_error_pct"].count()) == (8, 0, 4)
    assert table["energy_mwh"].to_numpy() == pytest.approx(20 * 3 / 3600, rel=0.01)
