"""What a researcher's own controller builds on: the notch, the torque law and the ROSCO wrapper."""

import math

import numpy as np
import pytest

from support import ROOT, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.filters import RotorNotch
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import attach, run
from windloop.tools.loads import read_output

WRAPPERS = """
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.rosco import Rosco

class Offset(Rosco):
    torque: float = 0.0
    calls = 0

    def step(self, m):
        self.calls += 1
        self.log(calls=self.calls)
        command = super().step(m)
        command.torque += self.torque
        return command

class ForgetfulRosco(Rosco):
    def start(self, m): ...

class ForgetfulMPC(CollectiveMPC):
    def start(self, m): ...
"""


@pytest.fixture
def mine(tmp_path):
    (file := tmp_path / "mine.py").write_text(WRAPPERS)
    return file


def flown(controller, wind, folder, time):
    results = run(controller, wind, folder, time=time, simulator="builtin")
    return read_output(results.folder / results.runs.iloc[0]["output"])


@pytest.mark.parametrize(("frequency", "depth"), [(1.0, 0.0), (3.6, 0.0), (3.6, 0.2), (7.0, 0.2)])
def test_the_notch_has_its_transfer_function(frequency, depth):
    notch, time, s = RotorNotch(3, 0.3, depth), 0.01 * np.arange(3000), 1j * frequency
    cos, sin = ([notch(x, 1.2, 0.01) for x in wave(frequency * time)][-1] for wave in (np.cos, np.sin))
    expected = (s**2 + 2 * depth * 0.3 * 3.6 * s + 3.6**2) / (s**2 + 2 * 0.3 * 3.6 * s + 3.6**2)
    assert (cos + 1j * sin) / np.exp(s * time[-1]) == pytest.approx(expected, abs=1e-3)


def test_the_notch_follows_the_rotors_speed():
    notch, speeds = RotorNotch(), np.linspace(0.7, 1.3, 2400)
    ripple = 5 + np.sin(3 * 0.05 * np.cumsum(speeds))
    left = [notch(x, speed, 0.05) for x, speed in zip(ripple, speeds, strict=True)]
    assert left[400:] == pytest.approx([5] * 2000, abs=0.02)


def test_the_torque_law_keeps_the_best_tip_speed_ratio():
    turbine = Turbine()
    point, tables = turbine.operating_point(9), turbine.rotor.tables
    assert point.rotor_speed * tables.radius / 9 == pytest.approx(tables.best_ratio(turbine.fine_pitch), rel=1e-3)
    assert turbine.torque_at(1.1 * point.rotor_speed) == pytest.approx(1.21 * point.torque, rel=1e-3)


@pytest.mark.slow
def test_the_example_runs_from_below_rated_wind_to_above(tmp_path):
    output = flown(f"{ROOT}/examples/own_pi.py:OwnPI", "step:9:14", tmp_path, 160)
    assert output["RotSpeed"][400] * math.pi / 30 == pytest.approx(Turbine().operating_point(9).rotor_speed, rel=0.03)
    assert (output["RotSpeed"][-1], output["GenPwr"][-1]) == pytest.approx((12.1, 5000), rel=0.01)


@needs_rosco
def test_a_wrapper_takes_roscos_keys(mine, tmp_path):
    attach(NREL5MW, f"{mine}:Offset[torque=1,PC_MaxRat=0.1,IPC_KI=[1e-9,0]]", tmp_path / "wired")
    file = RoscoInput(tmp_path / "wired" / "DISCON.IN")
    assert (file.numbers("PC_MaxRat"), file.numbers("IPC_KI")) == ([0.1], [1e-9, 0])
    with pytest.raises(WindloopError, match="torque"):
        attach(NREL5MW, f"{mine}:Offset[torqe=1]", tmp_path / "typo")


@needs_rosco
def test_a_wrappers_period_does_not_slow_rosco(mine, tmp_path):
    quick, slow = (
        flown(f"{mine}:Offset[PC_RefSpd=115,torque=-500{more}]", "steady:16", tmp_path / name, 6)
        for name, more in [("quick", ""), ("slow", ",period=1")]
    )
    assert np.ptp(quick["BldPitch1"]) > 2
    assert slow["BldPitch1"] == pytest.approx(quick["BldPitch1"], abs=0.1)
    assert slow["GenTq"][-80:] == pytest.approx(quick["GenTq"][-80:], abs=0.05)
    (log,) = (tmp_path / "slow").rglob("*.windloop.csv")
    assert np.nanmax(np.genfromtxt(log, delimiter=",", names=True)["calls"]) == 7


@pytest.mark.parametrize("name", [pytest.param("ForgetfulRosco", marks=needs_rosco), "ForgetfulMPC"])
def test_a_forgotten_start_is_named(mine, tmp_path, name):
    with pytest.raises(WindloopError, match=rf"{name}\.start must call super\(\)\.start"):
        flown(f"{mine}:{name}", "steady:16", tmp_path / "out", 1)
