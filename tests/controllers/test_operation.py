"""Power set-points, stops and starts."""

import numpy as np
import pytest

from direct_run import TURBINE, DirectRun
from support import MPCS
from windloop.bridge import WindloopError
from windloop.bridge.loading import find_class
from windloop.controllers.turbine import OperatingPoint
from windloop.tools import run
from windloop.tools.loads import read_output


@pytest.mark.slow
@pytest.mark.parametrize("name", MPCS)
def test_a_set_point_is_held_below_rated_wind_and_let_go_again(name):
    outcome = DirectRun(name, 45, [(0, 10)], power_setpoint=0.3, power_schedule=[(30, 1)])
    held = outcome.power[(outcome.time > 20) & (outcome.time < 30)]
    assert held.mean() == pytest.approx(0.3, rel=0.005) and held == pytest.approx(0.3, rel=0.015)
    assert outcome.speed.max() < 1.08 and outcome.power[-1] > 0.6 and not outcome.events and not outcome.fallbacks


@pytest.mark.slow
@pytest.mark.parametrize("name", ["collective-mpc", "economic-mpc"])
def test_an_assigned_set_point_is_ramped_to_and_the_grid_is_missed(name):
    def act(controller, time):
        controller.power_setpoint = 1 if time < 5 else 0.5

    outcome = DirectRun(name, 24, [(0, 18)], act=act, outage=(20, 99))
    assert np.interp([7.5, 19], outcome.time, outcome.power) == pytest.approx([0.75, 0.5], rel=0.1)
    assert outcome.events == ["loss of the grid"] and outcome.torque[-1] == 0 and outcome.speed[-1] < 1


def test_a_planned_stop_keeps_the_towers_limit_and_a_blind_one_does_not():
    planned = DirectRun("collective-mpc", 40, [(0, 12)], stop_time=10)
    blind = DirectRun(
        "collective-mpc", 20, [(0, 12)], act=lambda c, t: t >= 10 and c._sequencer.supervisors[0].feather("")
    )
    assert planned.tower.min() > -0.3 * 72e6 and blind.tower.min() < -55e6
    assert planned.feathered and planned.speed[-1] < 0.1 and not planned.events and not planned.fallbacks


@pytest.mark.slow
def test_it_starts_again_once_the_grid_is_back():
    outcome = DirectRun("ipc-mpc", 170, [(0, 16)], outage=(8, 20), start_time=35)
    assert outcome.events == ["loss of the grid"] and outcome.regulating and outcome.speed.max() < 1.13
    assert np.interp(35, outcome.time, outcome.speed) < 0.15


@pytest.mark.parametrize("late", [0, 3])
def test_an_order_whose_time_has_passed_is_obeyed_at_once(late):
    def act(controller, time):
        if time == 4:
            controller.power_schedule = [(1, 0.9), (time - late / 2, 0.5)]
        if time == 12:
            controller.stop_time = time - late

    outcome = DirectRun("collective-mpc", 24, [(0, 16)], act=act)
    assert np.interp(11.9, outcome.time, outcome.power) == pytest.approx(0.5, abs=0.03)
    assert outcome.speed[-1] < 0.7 and not outcome.events


@pytest.mark.slow
@pytest.mark.parametrize("wind", [3, 5])
def test_a_planned_stop_passes_the_pitch_at_which_a_light_wind_drives_the_rotor_best(wind):
    outcome = DirectRun("collective-mpc", 70, [(0, wind)], stop_time=5)
    assert outcome.pitch[-1].min() > 0.5 and outcome.speed[-1] < 0.4 and not outcome.fallbacks


def test_a_start_can_overtake_a_stop():
    orders = {8: "shut_down", 11: "start_up"}
    outcome = DirectRun("collective-mpc", 50, [(0, 16)], act=lambda c, t: t in orders and getattr(c, orders[t])())
    assert outcome.power.min() < 0.1 and outcome.regulating and not outcome.events and not outcome.fallbacks


@pytest.mark.slow
def test_a_turbine_at_rest_waits_for_its_start():
    outcome = DirectRun("economic-mpc", 115, [(0, 20)], start=OperatingPoint(20, 0, np.pi / 2, 0), start_time=20)
    assert outcome.pitch[outcome.time < 20].min() > 1.57 and outcome.regulating and outcome.speed.max() < 1.08
    assert not outcome.events and not outcome.fallbacks


def test_a_trip_stays_latched():
    start = OperatingPoint(16, 1.25 * TURBINE.ratings.speed, 0.2, 0)
    outcome = DirectRun("collective-mpc", 15, start=start, start_time=5)
    assert outcome.events == ["feathering for overspeed", "no start while feathering"] and outcome.feathered


@pytest.mark.slow
def test_a_schedule_comes_from_the_command_line(tmp_path):
    run("collective-mpc[power_schedule=[[2,0.8],[15,0.6]]]", "steady:16", tmp_path, time=30, simulator="builtin")
    output = read_output(tmp_path / "NREL-5MW.outb")
    assert np.interp([14, 29], output.time, output["GenPwr"]) == pytest.approx([4000, 3000], rel=0.01)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"power_setpoint": 0.1}, "'power_setpoint' is 0.1"),
        ({"power_schedule": [[5, 50]]}, "'power_schedule'"),
        ({"power_schedule": [[5, 0.5], [3, 1]]}, "must rise"),
        ({"stop_time": 5, "start_time": 5}, "are the same"),
    ],
)
def test_bad_orders_are_refused(settings, words):
    with pytest.raises(WindloopError, match=words):
        DirectRun("collective-mpc", 1, **vars(find_class("collective-mpc")(**settings)))


@pytest.mark.parametrize("share", [5000, float("nan"), None])
def test_a_bad_set_point_is_refused_when_it_is_assigned(share):
    with pytest.raises(WindloopError, match=r"power_setpoint is .* from 0\.2 to 1"):
        DirectRun("collective-mpc", 1, act=lambda controller, time: setattr(controller, "power_setpoint", share))
