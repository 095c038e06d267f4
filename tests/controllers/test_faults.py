"""Every MPC against each fault, on the built-in plant. The controller is called directly, so no limiter helps it."""

import itertools
import math

import numpy as np
import pytest

from direct_run import RATED, TURBINE, DirectRun
from support import MPCS, Host
from windloop.controllers.mpc import DenseQP, Solution
from windloop.controllers.mpc.sparse import SparseQP
from windloop.controllers.turbine import OperatingPoint
from windloop.openfast_cases import NREL5MW
from windloop.tools import run
from windloop.tools.simulator.host import _SENSORS

# The MPCs share one supervisor, so the quick tests take one of them.
pytestmark = pytest.mark.parametrize(
    "name", [name if name == "collective-mpc" else pytest.param(name, marks=pytest.mark.slow) for name in MPCS]
)


def replacing(*keys, value=math.nan):
    return lambda read: read | dict.fromkeys(keys, value)


def freezing(*keys):
    kept = {}
    return lambda read: read | {key: kept.setdefault(key, read[key]) for key in keys}


def test_a_healthy_turbine_raises_no_event(name):
    outcome = DirectRun(name, 40)
    assert (outcome.events, outcome.fallbacks, outcome.regulating) == ([], 0, True)


@pytest.mark.parametrize("sensor", ["generator_speed", "azimuth", "root_moment", "tower_fore_aft_acceleration"])
@pytest.mark.parametrize("kind", ["invalid", "frozen"])
def test_it_runs_on_without_one_sensor(name, sensor, kind):
    outcome = DirectRun(name, 40, sense=replacing(sensor) if kind == "invalid" else freezing(sensor))
    assert set(outcome.events) == {f"{kind} {sensor}"}
    assert outcome.regulating and outcome.speed.max() < 1.12 and not outcome.fallbacks


@pytest.mark.parametrize("kind", ["nan", "huge", "zero", "frozen"])
def test_it_feathers_without_any_speed(name, kind):
    both = "generator_speed", "rotor_speed"
    sense = (
        freezing(*both)
        if kind == "frozen"
        else replacing(*both, value={"nan": math.nan, "huge": 1e30, "zero": 0.0}[kind])
    )
    outcome = DirectRun(name, 25, sense=sense)
    assert "feathering for loss of both speed sensors" in outcome.events
    assert outcome.feathered and outcome.speed.max() < 1.1 and outcome.speed.min() > -0.1


def test_speeds_frozen_from_the_start_are_found_by_the_azimuth(name):
    outcome = DirectRun(name, 35, [(0, 14), (8, 14), (14, 22)], freezing("generator_speed", "rotor_speed"), onset=0)
    assert outcome.feathered and outcome.speed.max() < 1.25


@pytest.mark.parametrize(("sensor", "value"), [("generator_speed", 0.0), ("rotor_speed", 2.0)])
def test_one_speed_that_jumps_is_outvoted(name, sensor, value):
    outcome = DirectRun(name, 30, sense=replacing(sensor, value=value))
    assert (outcome.events, outcome.fallbacks, outcome.regulating) == ([f"invalid {sensor}"], 0, True)


def test_it_feathers_when_the_speeds_come_only_now_and_then(name):
    turns = itertools.cycle([replacing("generator_speed", "rotor_speed")] * 9 + [replacing()])
    assert DirectRun(name, 25, sense=lambda read: next(turns)(read)).feathered


def test_it_feathers_without_a_pitch_reading(name):
    outcome = DirectRun(name, 25, sense=replacing("pitch"))
    assert "feathering for unknown pitch on blade 1" in outcome.events and outcome.feathered


def test_it_feathers_when_the_solver_keeps_raising(name, monkeypatch):
    for solver in DenseQP, SparseQP:
        monkeypatch.setattr(solver, "solve", lambda *_, **__: 1 / 0)
    outcome = DirectRun(name, 15)
    assert outcome.events == ["solver failure (ZeroDivisionError)", "feathering for repeated solver failures"]


def test_nothing_but_nan_from_the_first_call_gives_feathered_commands_through_the_library(name, tmp_path):
    host = Host(tmp_path, config=f'controller = "{name}"\ncase.deck = "{NREL5MW.as_posix()}"')
    host.set(**dict.fromkeys(_SENSORS, math.nan))
    assert host.step(20) == pytest.approx(np.tile([math.pi / 2] * 3 + [0], (20, 1)))
    assert "fell back" in host.finish()


def test_it_feathers_the_other_blades_when_one_sticks(name):
    outcome = DirectRun(name, 30, stuck=[1])
    assert outcome.events == ["feathering for stuck pitch on blade 2"]
    assert outcome.feathered and outcome.speed.max() < 1.12 and outcome.speed[-1] < 0.5


@pytest.mark.parametrize("failures", [3, math.inf])
def test_it_rides_out_a_few_failed_solves_and_feathers_on_many(name, failures, monkeypatch):
    left = [failures]

    def sense(read):
        if left[0] < 1:
            monkeypatch.undo()
        else:
            for solver in DenseQP, SparseQP:
                monkeypatch.setattr(solver, "solve", fail)
        return read

    def fail(*_, **__):
        left[0] -= 1
        return Solution(None, "infeasible", 0.0, 0)

    outcome = DirectRun(name, 35, sense=sense)
    if failures == 3:
        assert (outcome.events, outcome.fallbacks, outcome.regulating) == (["solver failure"], 3, True)
    else:
        assert outcome.events == ["solver failure", "feathering for repeated solver failures"] and outcome.feathered


def test_it_feathers_on_overspeed(name):
    outcome = DirectRun(name, 15, start=OperatingPoint(16, 1.25 * RATED, 0.2, 0))
    assert outcome.events == ["feathering for overspeed"] and outcome.feathered


def test_a_start_unpitched_in_a_high_wind_is_ridden_out(name):
    outcome = DirectRun(name, 70, [(0, 20)], start=OperatingPoint(20, RATED, 0, 0))
    assert "overspeed" in outcome.events and outcome.regulating


@pytest.mark.parametrize(("wind", "pitch", "seconds"), [(9, 0.0, 150), (22, 1.57, 110)])
def test_it_starts_from_standstill(name, wind, pitch, seconds):
    outcome, steady = (
        DirectRun(name, seconds, [(0, wind)], start=OperatingPoint(wind, 0, pitch, 0)),
        TURBINE.operating_point(wind),
    )
    assert outcome.events == ["standstill"] and outcome.speed.max() < 1.12
    assert outcome.speed[-1] * outcome.torque[-1] == pytest.approx(steady.rotor_speed / RATED * steady.torque, rel=0.1)


def test_it_idles_in_a_calm_and_makes_power_again_after(name):
    outcome = DirectRun(name, 170, [(0, 14), (8, 14), (10, 0), (70, 0), (90, 14)])
    calm = slice(*(round(t / 170 * len(outcome.speed)) for t in (55, 70)))
    assert "wind below cut-in" in outcome.events and not any("feather" in event for event in outcome.events)
    assert outcome.torque[calm].max() < 0.05 * TURBINE.rated_torque and outcome.speed.min() > 0
    assert outcome.regulating


@pytest.mark.slow
@pytest.mark.parametrize("before", [14, 22])
def test_a_gust_to_30_metres_a_second_is_reported(name, before):
    outcome = DirectRun(name, 70, [(0, before), (8, before), (12, 30), (20, 30), (25, before)])
    assert {"wind above cut-out", "feathering for overspeed"} & set(outcome.events)
    assert outcome.speed.max() < 1.3 and (outcome.feathered or outcome.regulating)


@pytest.mark.slow
def test_events_reach_the_log_and_the_results(name, tmp_path):
    (tmp_path / "storm.wnd").write_text("0 22 0 0 0 0 0 0\n5 22 0 0 0 0 0 0\n9 30 0 0 0 0 0 0\n")
    with pytest.warns(UserWarning, match=r"event at t = \S+ s: wind above cut-out\."):
        results = run(name, tmp_path / "storm.wnd", tmp_path / "out", time=15, simulator="builtin")
    assert results.runs["events"][0] == 1
