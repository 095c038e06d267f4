"""The controllers, through the library, on the built-in simulator."""

import math

import numpy as np
import pandas as pd
import pytest

from support import DATA, MPCS, ROSCO_CASES, Host, edited_deck, needs_rosco
from windloop.bridge import Case, Measurement
from windloop.bridge.loading import find_class
from windloop.controllers.mpc import DenseQP, Solution
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import Study, attach, compare, run
from windloop.tools.loads import read_output

pytestmark = pytest.mark.slow


def drive(folder, controller, wind, time, **options):
    results = run(controller, wind, folder, time=time, simulator="builtin", **options)
    row = results.runs.iloc[0]
    return row, read_output(folder / row["output"]), pd.read_csv(folder / "NREL-5MW.windloop.csv")


@pytest.mark.parametrize("controller", ["pi", *MPCS])
def test_settles_at_rated_speed_and_power_after_a_step_through_rated(tmp_path, controller):
    row, output, _ = drive(tmp_path, controller, "step:10:15", 160)
    assert output.skip(140)["RotSpeed"].mean() == pytest.approx(12.1, rel=0.002)
    assert output.skip(140)["GenPwr"].mean() == pytest.approx(5000, rel=0.002)
    assert (row["limited"], row["fallbacks"]) == (0, 0)


def test_collective_mpc_is_offset_free_when_its_model_is_wrong(tmp_path):
    """The controller is told of thinner air than the simulator has."""
    from windloop.tools import attach
    from windloop.tools.simulator import simulate

    plant = edited_deck(tmp_path / "a", fst={"TMax": 150}, inflow={"HWindSpeed": 17}, elastodyn={"RotSpeed": 11})
    wired = attach(plant, "collective-mpc", tmp_path / "b")
    model = edited_deck(tmp_path / "thin", fst={"AirDens": 1.0})
    config = wired.with_name("windloop.toml")
    config.write_text(config.read_text().replace('deck = "NREL-5MW.fst"', f"deck = '{model}'"))
    output = read_output(simulate(wired)).skip(120)
    assert output["RotSpeed"].mean() == pytest.approx(12.1, rel=0.002)
    assert output["GenPwr"].mean() == pytest.approx(5000, rel=0.002)


@pytest.mark.filterwarnings("ignore:.*wind (above cut-out|below cut-in)")
def test_mpcs_beat_the_baseline_on_tower_fatigue_and_work_from_cut_in_to_cut_out(tmp_path):
    # At 4 m/s the rotor stores a minute of output, so a shorter run would measure that and not the yield.
    results = compare(Study(["pi", *MPCS], [4, 25], seeds=1, time=240, simulator="builtin"), tmp_path)
    assert results.failures.empty
    ours = results.runs[results.runs["controller"] != "pi"]
    assert ours["max_speed_rpm"].max() < 13.9
    assert ours[["limited", "fallbacks"]].to_numpy().sum() == 0
    assert results.ratios([25]).loc[MPCS, "tower_fa_del_knm"].max() < 0.95
    assert results.ratios([4]).loc[MPCS, "power_kw"].min() > 0.95


@pytest.mark.parametrize("controller", MPCS)
def test_saturated_commands_stay_within_limits_without_the_bridges_help(tmp_path, controller):
    limits = NREL5MW.with_name("turbine.toml").read_text().replace("rate_deg = 8.0", "rate_deg = 1.5")
    (tmp_path / "slow.toml").write_text(limits)
    row, _, log = drive(
        tmp_path / "out", controller, "step:12:16", 40, turbine=tmp_path / "slow.toml", settings={"trip_speed": 2}
    )
    pitch = log[["pitch_1", "pitch_2", "pitch_3"]].to_numpy()
    assert abs(np.diff(pitch, axis=0)).max() / log["time"][1] == pytest.approx(math.radians(1.5), rel=1e-3)
    assert pitch.min() >= 0
    assert (row["limited"], row["fallbacks"]) == (0, 0)


@pytest.mark.parametrize(("speed", "moved"), [(1.2, 0), (1.4, 8 * 0.05)])
def test_failed_solve_holds_or_feathers_and_is_reported(monkeypatch, speed, moved):
    monkeypatch.setattr(DenseQP, "solve", lambda *_, **__: Solution(None, "infeasible", 0.0, 0))
    controller = find_class("collective-mpc")()
    controller.case = Case(NREL5MW)
    m = Measurement.of(pitch=0.2, rotor_speed=speed, generator_speed=97 * speed)
    controller.start(m)
    assert controller.step(m).pitch == pytest.approx(0.2 + math.radians(moved))
    assert (controller._signals["fallback"], controller._signals["solver_status"]) == (1, "infeasible")


def test_pi_torque_curve_passes_through_its_published_points():
    from windloop.controllers.pi import torque_law

    speeds = np.array([600, 670, 871, 1000, 1161.963, 1173.7]) * math.pi / 30
    expected = [0, 0, 0.0255764 * 871**2, 0.0255764 * 1000**2, 43093.55 / 0.99, 43093.55]
    assert [torque_law(speed, 0) for speed in speeds] == pytest.approx(expected, rel=1e-4, abs=1)


def test_replay_of_a_swap_array_recorded_in_openfast(tmp_path):
    trace = np.load(DATA / "openfast_pi_trace.npz")
    host = Host(tmp_path, config='controller = "pi"')
    message_size = host.swap[48]
    for sent, answered in zip(trace["sent"], trace["answered"], strict=True):
        host.swap[: len(sent)], host.swap[48] = sent, message_size
        assert host.call(sent[0], sent[1]) == ""
        assert host.swap[41:47] == pytest.approx(answered, rel=1e-6)
    assert np.ptp(trace["answered"][:, 0]) > 0.005
    host.finish()


@pytest.mark.parametrize("controller", MPCS)
def test_it_holds_torque_when_asked(tmp_path, controller):
    _, output, _ = drive(tmp_path, controller, 18, 50, settings={"hold": "torque"})
    torque, speed = (output.skip(15)[name] for name in ("GenTq", "GenSpeed"))
    assert torque.mean() == pytest.approx(43.09, rel=0.003)
    assert torque.std() / torque.mean() < 0.35 * speed.std() / speed.mean()


@needs_rosco
@pytest.mark.parametrize(
    ("switch", "given", "held"), [(0, "", "torque"), (1, "", "power"), (0, 'hold = "power"', "power")]
)
def test_by_default_it_holds_what_the_decks_rosco_holds(tmp_path, switch, given, held):
    deck = edited_deck(tmp_path / "deck")
    rosco = RoscoInput(ROSCO_CASES / "NREL-5MW" / "DISCON.IN")
    rosco.set("VS_ConstPower", switch)
    deck.with_name("DISCON.IN").write_text(rosco.text)
    deck.with_name("turbine.toml").write_text(f"{given}\n{NREL5MW.with_name('turbine.toml').read_text()}")
    assert Turbine(attach(deck, "collective-mpc", tmp_path / "wired")).ratings.hold == held
