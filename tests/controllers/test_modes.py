"""The operating modes, and the hooks that they are written with."""

import math

import numpy as np
import pytest

from direct_run import RATED, TURBINE, DirectRun
from support import edited_deck
from windloop.bridge import Measurement, WindloopError
from windloop.bridge.dispatch import changed_settings
from windloop.controllers import features as f
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.ipc import IndividualPitchMPC
from windloop.controllers.models import blocks
from windloop.controllers.nonlinear import NonlinearMPC
from windloop.openfast_cases.deck import Deck
from windloop.tools import attach

slow = pytest.mark.slow


def having(base, *features):
    return type("Mine", (base,), {"recipe": base.recipe.plus(*features)})


def asking(demand):
    return type("Asks", (f.Feature,), {"operate": lambda self, m, status: demand})()


def wave(outcome, signal, frequency, start):
    """The complex amplitude of e^(j·frequency·t) in the signal, from ``start`` on."""
    late = outcome.time > start
    turns = np.exp(1j * np.outer(outcome.time[late], [frequency, -frequency, 0]))
    return np.linalg.lstsq(turns, signal[late].astype(complex))[0][0]


class Swing(f.Feature):
    steps: int = 60

    def start(self, setup):
        self._ahead = setup.dt * np.arange(1, self.steps + 1)

    def design(self, at):
        return f.Terms(references=["torque"], costs={"torque": 30.0}, preview=self.steps)

    def track(self, m, estimate):
        return {"torque": 40e3 + 2e3 * np.cos(m.time + self._ahead)}


@pytest.mark.parametrize("base", [CollectiveMPC, pytest.param(NonlinearMPC, marks=slow)])
def test_a_previewed_reference_is_followed_without_lag(base):
    outcome = DirectRun(having(base, Swing()), 16, [(0, 16)])
    late = outcome.time > 5
    wanted = 40e3 + 2e3 * np.cos(outcome.time[late] + base.period)
    assert abs(outcome.torque[late] - wanted).max() < 90 and not outcome.fallbacks


def test_a_reference_is_no_state_of_the_feedback():
    states = having(CollectiveMPC, Swing())().design(winds=[16]).feedback(16).states
    assert "torque" in states and "torque_reference" not in states


def test_a_feature_names_an_output_of_the_model_and_the_others_are_left_out():
    class Shaft(f.Feature):
        def design(self, at):
            return f.Terms([blocks.weighted_sum("both", {"RotSpeed": 1, "GenPwr": 1})], costs={"RotTorq": 1e6})

    model = having(IndividualPitchMPC, Shaft())().design(winds=[16]).nodes[0].model
    level, row = (dict(zip(model.outputs, each, strict=True)) for each in (model.y0, model.c))
    assert "RotThrust" not in level and level["RotTorq"] == pytest.approx(97 * TURBINE.rated_torque, rel=0.01)
    assert (row["RotSpeed"] == row["rotor_speed"]).all() and level["GenPwr"] == pytest.approx(5e6)
    assert row["GenPwr"][model.states.index("torque")] == pytest.approx(5e6 / TURBINE.rated_torque)


@pytest.mark.parametrize(
    ("feature", "words"),
    [
        (asking(None), r"Return Demand"),
        (asking(f.Demand(speed=11.0)), "shares of rated"),
        (asking(f.Demand(power=math.nan)), "shares of rated"),
        (asking(f.Demand(min_pitch=0.1)), "moves_min_pitch = True"),
        (type("Mute", (Swing,), {"track": lambda *_: {}})(), "nothing gives the reference for 'torque'"),
        (type("Free", (Swing,), {"design": lambda *_: f.Terms(references=["torque"])})(), "which has no cost"),
    ],
)
def test_a_mistaken_feature_is_told_the_fix(feature, words):
    with pytest.raises(WindloopError, match=words):
        DirectRun(having(CollectiveMPC, feature), 1)


@slow
@pytest.mark.parametrize(
    ("name", "method", "wind", "speeds"),
    [
        ("collective-mpc", "speed", 18, (0.835, 0.85)),  # the cube root of 0.6 is 0.843
        ("ipc-mpc", "torque", 10.2, (0.97, 1.025)),  # with so little surplus, it could race on unpitched
        ("collective-mpc", "pitch", 10.4, (0.87, 0.95)),
        ("nonlinear-mpc", "pitch", 10.4, (0.87, 0.95)),
        ("economic-mpc", "speed", 14, (0.83, 0.86)),
    ],
)
def test_each_way_of_derating_holds_the_power_at_its_own_speed(name, method, wind, speeds):
    time = 80 if method == "torque" else 50
    outcome = DirectRun(name, time, [(0, wind)], design={"derating": method}, power_setpoint=0.6)
    late = outcome.time > time - 10
    assert outcome.power[late].mean() == pytest.approx(0.6, rel=0.005) and not outcome.fallbacks
    assert speeds[0] < outcome.speed[late].mean() < speeds[1]


@pytest.mark.parametrize("name", ["collective-mpc", pytest.param("economic-mpc", marks=slow)])
def test_a_slow_wind_takes_the_rotor_quickly_through_an_excluded_band_both_ways(name):
    outcome = DirectRun(name, 130, [(0, 7.5), (65, 10.2), (130, 7.5)], design={"speed_exclusion_rpm": (9, 10.4)})
    rpm = outcome.speed * RATED * 30 / math.pi
    assert rpm.max() > 10.3 and rpm[-1] < 9.2
    assert 130 * np.mean(abs(rpm - 9.7) < 0.35) < 13  # s; it is about 40 without


@pytest.mark.parametrize(("least", "speed"), [(0.6, 0.4 ** (1 / 3)), (0.8, 0.8)])
def test_the_ride_through_goes_by_the_true_wind_at_a_reduced_speed(least, speed):
    design = {"ride_through": ((25, 0.6), (35, 0.2)), "ride_through_speed": least}
    outcome = DirectRun("collective-mpc", 50, [(0, 30)], design=design)
    assert outcome.power[-100:].mean() == pytest.approx(0.4, abs=0.02)  # that is 0.5 m/s
    assert outcome.speed[-100:].mean() == pytest.approx(speed, abs=0.02)


def test_power_comes_back_slowly_in_a_lull():
    design = {"ride_through": ((24, 1), (26, 0.5)), "ride_through_lag": 3}
    outcome = DirectRun("collective-mpc", 50, [(0, 28), (15, 28), (20, 22)], design=design)
    early, late = np.interp([30, 50], outcome.time, outcome.power)
    assert late - early == pytest.approx(20 * 0.005, abs=0.015)


def test_the_trim_of_a_set_point_does_not_outlive_it_in_a_gusty_wind():
    wind, trims = [(time, 18 + 3 * (-1) ** (time // 5)) for time in range(0, 50, 5)], []

    def note(controller, time):
        trims.append(controller.state().setpoints["1"].torque_trim / TURBINE.rated_torque)

    DirectRun("ipc-mpc", 35, wind, act=note, power_setpoint=0.4, power_schedule=((10, 1.0),), power_ramp=0.05)
    assert max(trims) > 0.008 and abs(trims[-1]) < 0.001


def test_a_feature_reads_the_whole_wind_and_not_its_deviation():
    seen = []

    class Anemometer(f.Feature):
        def operate(self, m, status):
            seen[:] = status.wind_speed, *status.estimate.values("wind_speed")
            return f.Demand()

    DirectRun(having(CollectiveMPC, Anemometer()), 8, [(0, 16)])
    assert seen == pytest.approx([16, 16], abs=0.7)


@slow
def test_a_storm_is_ridden_through_then_stopped_for_and_the_turbine_starts_again():
    design = {"ride_through": ((24, 1), (27, 0.512)), "stop_wind": 32, "stop_wind_lag": 3, "restart_wind_delay": 5}
    wind = [(0, 24), (15, 28), (60, 28), (75, 35), (85, 35), (90, 30), (115, 30), (120, 20)]
    outcome = DirectRun("collective-mpc", 220, wind, design=design)
    assert np.interp(60, outcome.time, outcome.power) == pytest.approx(0.512, rel=0.02)
    assert np.interp(60, outcome.time, outcome.speed) == pytest.approx(0.8, rel=0.02)
    assert outcome.power[(outcome.time > 95) & (outcome.time < 122)].max() < 0.01  # 30 m/s is not calm enough
    assert outcome.events == ["wind above cut-out", "stop for high wind"] and outcome.regulating


@pytest.mark.parametrize("ordered", [False, True])
def test_a_yaw_error_stops_the_turbine_until_it_is_gone_unless_the_operator_stops_it_too(ordered):
    vane = {}
    outcome = DirectRun(
        "collective-mpc",
        45,
        [(0, 16)],
        sense=lambda read: read | vane,
        act=lambda controller, time: vane.update(yaw_error=math.tau - 1 if 8 < time < 14 else 0.0),
        design={"stop_yaw_error_deg": 30, "restart_yaw_error_delay": 3, "plan_stops": False},
        stop_time=16 if ordered else None,
    )
    assert outcome.events == ["stop for yaw error"] and outcome.pitch.max() > 1.3
    assert outcome.feathered == ordered


@pytest.mark.parametrize(("wind", "offset", "end"), [(6, 0, 0), (30, 0, 30), (-170, 0, -170), (0, 5, 5), (30, -20, 10)])
def test_the_nacelle_turns_the_short_way_to_the_wind_and_its_offset(wind, offset, end):
    feature, dt, heading, rates = f.YawControl(), 0.1, 0.0, []
    feature.start(f.Setup(TURBINE, None, None, None, dt, True, True))
    status = f.Status(True, 10, 1, math.radians(offset), None)
    for k in range(4500):
        vane = math.nan if k % 100 == 0 else math.radians(wind + 360) - heading
        rates.append(feature.operate(Measurement.of(yaw_error=vane), status).yaw_rate)
        heading += rates[-1] * dt
    assert math.degrees(heading) == pytest.approx(end, abs=2.5) and rates[-1] == 0
    assert np.degrees(np.abs(rates).max()) == pytest.approx(0.5 if end else 0)


def test_yaw_control_gets_the_yaw_drive_and_an_assigned_offset(tmp_path):
    deck = edited_deck(tmp_path / "deck", elastodyn={"YawDOF": False})
    attach(deck, "collective-mpc[yaw_control=true]", tmp_path / "wired")
    wired = Deck(tmp_path / "wired" / deck.name)
    assert wired.servodyn.integer("YCMode") == 5 and wired.elastodyn.flag("YawDOF")
    order = changed_settings(CollectiveMPC, {"yaw_offset_deg": -20}, "a dispatcher", tmp_path)
    outcome = DirectRun("collective-mpc", 4, design={"yaw_control": True}, **order)
    assert outcome.yaw_rate[-1] == pytest.approx(-math.radians(0.5))
    with pytest.raises(WindloopError, match="Set yaw_control=true"):
        DirectRun("collective-mpc", 1, yaw_offset_deg=-20)


def test_a_step_too_long_for_the_freed_nacelle_is_warned_of(tmp_path):
    deck = edited_deck(tmp_path / "deck", fst={"DT": 0.025}, elastodyn={"YawDOF": False})
    with pytest.warns(UserWarning, match="DT is 0.025, so the nacelle.*less than 0.017"):
        attach(deck, "collective-mpc[yaw_control=true]", tmp_path / "wired")


@slow
@pytest.mark.parametrize(("name", "clockwise"), [("ipc-mpc", False), ("repetitive-mpc", True)])
def test_the_helix_has_its_amplitude_frequency_and_direction(name, clockwise):
    design = {"helix_deg": 2.5, "helix_strouhal": 0.5, "helix_clockwise": clockwise}
    outcome = DirectRun(name, 90, [(0, 8)], design=design)
    azimuths = outcome.azimuth[:, None] + np.arange(3) * math.tau / 3
    cyclic = (np.degrees(outcome.pitch) * np.exp(-1j * azimuths)).sum(axis=1) * 2 / 3
    frequency = math.tau * 0.5 * 8 / 126 * (-1 if clockwise else 1)
    assert abs(wave(outcome, cyclic, frequency, 45)) == pytest.approx(2.5, rel=0.1)
    assert abs(wave(outcome, cyclic, -frequency, 45)) < 0.4 and not outcome.events


@pytest.mark.parametrize("name", ["collective-mpc", pytest.param("economic-mpc", marks=slow)])
def test_the_pulse_has_its_amplitude_and_frequency(name):
    outcome = DirectRun(name, 50, [(0, 8)], design={"pulse_deg": 2, "pulse_strouhal": 0.5})
    found = wave(outcome, np.degrees(outcome.pitch[:, 0]), math.tau * 0.5 * 8 / 126, 15)
    assert 2 * abs(found) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"speed_exclusion_rpm": (10, 9)}, "lower speed first"),
        ({"speed_exclusion_rpm": (0.7, 0.9)}, "minimum speed of 6.90 rpm"),
        ({"speed_exclusion_rpm": (11, 13)}, "just under rated"),
        ({"ride_through": ((30, 0.5), (25, 1))}, "must rise"),
        ({"ride_through": ((25, 100),)}, "'ride_through'"),
        ({"stop_wind": 25, "restart_wind": 26}, "must be below stop_wind"),
        ({"derating": "yaw"}, "'derating'"),
    ],
)
def test_a_bad_mode_is_refused(settings, words):
    with pytest.raises(WindloopError, match=words):
        CollectiveMPC(**settings).design(TURBINE, [16])
