"""Every MPC against each fault, on the built-in plant. The controller is called directly, so no limiter helps it."""

import copy
import functools
import itertools
import math

import numpy as np
import pytest

from support import Host
from windloop.bridge import Case, Measurement
from windloop.bridge.loading import find_class, registered
from windloop.controllers.mpc import DenseQP, Solution
from windloop.controllers.mpc.sparse import SparseQP
from windloop.controllers.turbine import OperatingPoint, Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import run
from windloop.tools.cases.run_deck import set_start
from windloop.tools.simulator.host import _SENSORS
from windloop.tools.simulator.inflow import WindGrid
from windloop.tools.simulator.plant import Plant, column

pytestmark = pytest.mark.parametrize("name", sorted(name for name in registered() if name.endswith("-mpc")))
TURBINE = Turbine()
RATED, LIMITS = TURBINE.ratings.speed, TURBINE.ratings.limits
ONSET = 8.0


@functools.cache
def built(name):
    controller = find_class(name)()
    controller.case = Case(NREL5MW)
    controller.start(Measurement.of(pitch=0.0))
    return controller


class Flight:
    """``wind`` is rows of (time, speed). ``sense`` may change the readings, and ``stuck`` lists blades."""

    def __init__(self, name, seconds, wind=((0, 16), (8, 16), (14, 18)), sense=None, stuck=(), start=None, onset=ONSET):
        controller = copy.deepcopy(built(name), {id(built(name)._course.supervisors[0]._turbine): TURBINE})
        time, z = np.arange(0, seconds + 1, 0.5), np.linspace(20, 160, 9)
        velocity = np.zeros((len(time), 2, len(z), 3))
        velocity[..., 0] = np.interp(time, *np.transpose(wind))[:, None, None] * (z / 90) ** 0.2
        set_start(TURBINE.deck, start or TURBINE.operating_point(wind[0][1]))
        plant, period = Plant(TURBINE, WindGrid(time, np.array([-70, 70]), z, velocity), 0.025), controller.period
        rows, self.events, self.fallbacks = [], [], 0
        for t in np.arange(0, seconds, period).tolist():
            read = {key: float(plant.output[column(*at)]) for key, at in _SENSORS.items()}
            read |= {key: plant.output[column(*_SENSORS[key]) :][:3].tolist() for key in ("pitch", "root_moment")}
            command = controller.step(Measurement.of(time=t, **(sense(read) if sense and t >= onset else read)))
            signals, controller._signals = controller._signals or {}, None
            self.events += signals["event"].split("; ") if "event" in signals else []
            self.fallbacks += signals.get("fallback", 0)
            pitch = np.broadcast_to(command.pitch, 3)
            rows.append([*pitch, command.torque, plant.output[column("rotor_speed")]])
            for k in range(3):
                if k not in stuck or t < ONSET:
                    plant.input.pitch[k] = pitch[k]
            plant.input.torque = command.torque
            for _ in range(round(period / 0.025)):
                plant.advance()
        rows = np.array(rows)
        self.pitch, self.torque, self.speed = rows[:, :3], rows[:, 3], rows[:, 4] / RATED
        assert LIMITS.min_pitch - 1e-6 <= self.pitch.min() and self.pitch.max() <= LIMITS.max_pitch + 1e-6
        assert LIMITS.min_torque - 0.1 <= self.torque.min() and self.torque.max() <= LIMITS.max_torque + 0.1
        assert abs(np.diff(self.pitch, axis=0)).max() <= 1.001 * LIMITS.max_pitch_rate * period
        assert abs(np.diff(self.torque)).max() <= 1.001 * LIMITS.max_torque_rate * period

    @property
    def feathered(self):
        return self.pitch[-1].min() > 1.55

    @property
    def regulating(self):
        return abs(self.speed[-1] - 1) < 0.03 and abs(self.torque[-1] / TURBINE.rated_torque - 1) < 0.05


def replacing(*keys, value=math.nan):
    return lambda read: read | dict.fromkeys(keys, value)


def freezing(*keys):
    kept = {}
    return lambda read: read | {key: kept.setdefault(key, read[key]) for key in keys}


def test_a_healthy_turbine_raises_no_event(name):
    flight = Flight(name, 40)
    assert (flight.events, flight.fallbacks, flight.regulating) == ([], 0, True)


@pytest.mark.parametrize("sensor", ["generator_speed", "azimuth", "root_moment", "tower_fore_aft_acceleration"])
@pytest.mark.parametrize("kind", ["invalid", "frozen"])
def test_it_flies_on_without_one_sensor(name, sensor, kind):
    flight = Flight(name, 40, sense=replacing(sensor) if kind == "invalid" else freezing(sensor))
    assert set(flight.events) == {f"{kind} {sensor}"}
    assert flight.regulating and flight.speed.max() < 1.12 and not flight.fallbacks


@pytest.mark.parametrize("kind", ["nan", "huge", "zero", "frozen"])
def test_it_feathers_without_any_speed(name, kind):
    both = "generator_speed", "rotor_speed"
    sense = (
        freezing(*both)
        if kind == "frozen"
        else replacing(*both, value={"nan": math.nan, "huge": 1e30, "zero": 0.0}[kind])
    )
    flight = Flight(name, 25, sense=sense)
    assert "feathering for loss of both speed sensors" in flight.events
    assert flight.feathered and flight.speed.max() < 1.1 and flight.speed.min() > -0.1


def test_speeds_frozen_from_the_start_are_found_by_the_azimuth(name):
    flight = Flight(name, 35, [(0, 14), (8, 14), (14, 22)], freezing("generator_speed", "rotor_speed"), onset=0)
    assert flight.feathered and flight.speed.max() < 1.25


@pytest.mark.parametrize(("sensor", "value"), [("generator_speed", 0.0), ("rotor_speed", 2.0)])
def test_one_speed_that_jumps_is_outvoted(name, sensor, value):
    flight = Flight(name, 30, sense=replacing(sensor, value=value))
    assert (flight.events, flight.fallbacks, flight.regulating) == ([f"invalid {sensor}"], 0, True)


def test_it_feathers_when_the_speeds_come_only_now_and_then(name):
    turns = itertools.cycle([replacing("generator_speed", "rotor_speed")] * 9 + [replacing()])
    assert Flight(name, 25, sense=lambda read: next(turns)(read)).feathered


def test_it_feathers_without_a_pitch_reading(name):
    flight = Flight(name, 25, sense=replacing("pitch"))
    assert "feathering for unknown pitch on blade 1" in flight.events and flight.feathered


def test_it_feathers_when_the_solver_keeps_raising(name, monkeypatch):
    for solver in DenseQP, SparseQP:
        monkeypatch.setattr(solver, "solve", lambda *_, **__: 1 / 0)
    flight = Flight(name, 15)
    assert flight.events == ["solver failure (ZeroDivisionError)", "feathering for repeated solver failures"]


def test_nothing_but_nan_from_the_first_call_gives_feathered_commands_through_the_library(name, tmp_path):
    host = Host(tmp_path, config=f'controller = "{name}"\ncase.deck = "{NREL5MW.as_posix()}"')
    host.set(**dict.fromkeys(_SENSORS, math.nan))
    assert host.step(20) == pytest.approx(np.tile([math.pi / 2] * 3 + [0], (20, 1)))
    assert "fell back" in host.finish()


def test_it_feathers_the_other_blades_when_one_sticks(name):
    flight = Flight(name, 30, stuck=[1])
    assert flight.events == ["feathering for stuck pitch on blade 2"]
    assert flight.feathered and flight.speed.max() < 1.12 and flight.speed[-1] < 0.5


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

    flight = Flight(name, 35, sense=sense)
    if failures == 3:
        assert (flight.events, flight.fallbacks, flight.regulating) == (["solver failure"], 3, True)
    else:
        assert flight.events == ["solver failure", "feathering for repeated solver failures"] and flight.feathered


def test_it_feathers_on_overspeed(name):
    flight = Flight(name, 15, start=OperatingPoint(16, 1.25 * RATED, 0.2, 0))
    assert flight.events == ["feathering for overspeed"] and flight.feathered


def test_a_start_unpitched_in_a_high_wind_is_ridden_out(name):
    flight = Flight(name, 70, [(0, 20)], start=OperatingPoint(20, RATED, 0, 0))
    assert "overspeed" in flight.events and flight.regulating


@pytest.mark.parametrize(("wind", "pitch", "seconds"), [(9, 0.0, 150), (22, 1.57, 110)])
def test_it_starts_from_standstill(name, wind, pitch, seconds):
    flight, steady = (
        Flight(name, seconds, [(0, wind)], start=OperatingPoint(wind, 0, pitch, 0)),
        TURBINE.operating_point(wind),
    )
    assert flight.events == ["standstill"] and flight.speed.max() < 1.12
    assert flight.speed[-1] * flight.torque[-1] == pytest.approx(steady.rotor_speed / RATED * steady.torque, rel=0.1)


def test_it_idles_in_a_calm_and_makes_power_again_after(name):
    flight = Flight(name, 170, [(0, 14), (8, 14), (10, 0), (70, 0), (90, 14)])
    calm = slice(*(round(t / 170 * len(flight.speed)) for t in (55, 70)))
    assert "wind below cut-in" in flight.events and not any("feather" in event for event in flight.events)
    assert flight.torque[calm].max() < 0.05 * TURBINE.rated_torque and flight.speed.min() > 0
    assert flight.regulating


@pytest.mark.parametrize("before", [14, 22])
def test_a_gust_to_30_metres_a_second_is_reported(name, before):
    flight = Flight(name, 70, [(0, before), (8, before), (12, 30), (20, 30), (25, before)])
    assert {"wind above cut-out", "feathering for overspeed"} & set(flight.events)
    assert flight.speed.max() < 1.3 and (flight.feathered or flight.regulating)


def test_events_reach_the_log_and_the_results(name, tmp_path):
    (tmp_path / "storm.wnd").write_text("0 22 0 0 0 0 0 0\n5 22 0 0 0 0 0 0\n9 30 0 0 0 0 0 0\n")
    with pytest.warns(UserWarning, match=r"event at t = \S+ s: wind above cut-out\."):
        results = run(name, tmp_path / "storm.wnd", tmp_path / "out", time=15, simulator="builtin")
    assert results.runs["events"][0] == 1
