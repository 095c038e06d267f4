"""Each four-rotor MPC against the faults of ``test_faults``, on one rotor of the four."""

import math

import numpy as np
import pytest

from windloop.bridge import Measurement
from windloop.controllers.four_rotor.mpc import FourRotorMPC
from windloop.controllers.four_rotor.plant import FourRotor
from windloop.controllers.mpc import DenseQP
from windloop.tools.simulator.four_rotor import STEP, FourRotorPlant

pytestmark = pytest.mark.parametrize(
    "variant", ["linear", *(pytest.param(name, marks=pytest.mark.slow) for name in ("reduced", "nonlinear"))]
)
MODEL, ONSET = FourRotor(), 5.0
RATED, LIMITS = MODEL.turbine.ratings.speed, MODEL.turbine.ratings.limits
SENSORS = {"pitch": "pitch", "rotor_speed": "rotor_speed", "generator_speed": "generator_speed", "power": "power"}
SENSORS |= {"generator_torque": "torque", "tower_fore_aft_acceleration": "hub_acceleration"}


class Run:
    """Called directly, so that no limiter helps. From ``ONSET`` the wind rises, and rotor 2 has the fault."""

    def __init__(self, variant, seconds, *, misread=None, stuck=False, grid=True, **settings):
        controller, plant = FourRotorMPC(variant=variant, **settings), FourRotorPlant(MODEL, np.full(4, 16.0))
        self.events, self.fallbacks, rows, azimuth = set(), 0, [], np.zeros(4)
        for step in range(round(seconds / STEP)):
            time = step * STEP
            y = dict(zip(plant.signals, plant.sense(np.full(4, np.interp(time, [ONSET, 11], [16, 18]))), strict=True))
            speeds = np.array([y[f"rotor_speed_{i}"] for i in "1234"])
            azimuth = (azimuth + STEP * speeds) % math.tau
            if not step % round(controller.period / STEP):
                reads = [{key: y[f"{name}_{i}"] for key, name in SENSORS.items()} for i in "1234"]
                reads[1] |= misread if misread and time >= ONSET else {}
                ms = [Measurement.of(time=time, azimuth=at, **read) for at, read in zip(azimuth, reads, strict=True)]
                if not step:
                    controller.start(ms)
                rows.append([(np.mean(command.pitch), command.torque) for command in controller.step(ms)])
                signals, controller._signals = controller._signals or {}, None
                self.events |= {event for event in signals.get("event", "").split("; ") if "root_moment" not in event}
                self.fallbacks += signals.get("fallback", 0)
            applied = np.array(rows[-1])
            if time >= ONSET:
                applied[1] = y["pitch_2"] if stuck else applied[1, 0], applied[1, 1] if grid else 0.0
            plant.advance(applied)
            self.top = max(getattr(self, "top", 0), speeds.max() / RATED)
        self.events -= {""}
        self.pitch, self.speeds = np.array(rows)[..., 0], speeds / RATED
        assert abs(np.diff(self.pitch, axis=0)).max() <= 1.001 * LIMITS.max_pitch_rate * controller.period
        self.feathered, self.regulating = self.pitch[-1].min() > 1.55, abs(self.speeds - 1).max() < 0.03


def test_a_healthy_turbine_raises_no_event(variant):
    run = Run(variant, 30)
    assert (run.events, run.fallbacks, run.regulating) == (set(), 0, True)


@pytest.mark.parametrize("sensor", ["generator_speed", "tower_fore_aft_acceleration"])
def test_it_runs_on_without_one_sensor(variant, sensor):
    run = Run(variant, 30, misread={sensor: math.nan})
    assert (run.events, run.fallbacks, run.regulating) == ({f"rotor 2: invalid {sensor}"}, 0, True)


def test_all_feather_when_one_has_no_speed(variant):
    run = Run(variant, 20, misread={"generator_speed": math.nan, "rotor_speed": math.nan})
    assert {"rotor 2: feathering for loss of both speed sensors", "rotor 4: feathering for another rotor"} < run.events
    assert run.feathered and run.top < 1.1


def test_all_feather_when_one_rotors_pitch_sticks(variant):
    run = Run(variant, 25, stuck=True)
    assert "rotor 2: feathering for stuck pitch on blade 1" in run.events and run.feathered


def test_all_stop_when_one_loses_the_grid(variant):
    run = Run(variant, 40, grid=False)
    assert "rotor 2: loss of the grid" in run.events and run.speeds.max() < 0.5 and run.top < 1.2


def test_an_ordered_stop_is_no_fault(variant):
    run = Run(variant, 40, stop_time=ONSET)
    assert (run.events, run.fallbacks) == (set(), 0) and run.speeds.max() < 0.5


def test_it_feathers_when_the_solver_keeps_raising(variant, monkeypatch):
    monkeypatch.setattr(DenseQP, "solve", lambda *_, **__: 1 / 0)
    run = Run(variant, 15)
    assert "rotor 1: feathering for repeated solver failures" in run.events and run.feathered
