"""Each MPC answers recorded measurements with the recorded commands. Only a change of its law may change them."""

import json

import numpy as np
import pytest

from support import DATA
from windloop.bridge import Case, Measurement
from windloop.bridge.loading import find_class
from windloop.openfast_cases import NREL5MW

RAW = {"offset_revolutions": 0}
IPC = json.loads((DATA / "released_ipc_settings.json").read_text()) | {"expect_gusts": False} | RAW
WITH_LIDAR = {"speed_tolerance": 0.029, "wind_drift": 0.4, "base_moment_tolerance": 0.16, "lidar_gust_threshold": None}
ECONOMIC = {"least_speed_above_rated": 0, "acceleration_drift": 0.005, "trim_scatter": 0.01}
RECORDED = {
    "collective-mpc": {},
    "ipc-mpc": IPC,
    "ipc-mpc_lidar": IPC | WITH_LIDAR | {"lidar": True},
    "repetitive-mpc": RAW,
    "repetitive-mpc_forgetful": RAW | {"memory": False, "blade_weight": 2, "tower_weight": 0.5},
    "economic-mpc": ECONOMIC,
    "economic-mpc_modes": ECONOMIC | {"modes": 2},
    "nonlinear-mpc": {},
}
SCALARS = ["azimuth", "rotor_speed", "generator_speed", "tower_fore_aft_acceleration", "tower_side_side_acceleration"]


def measurement(time, row):
    signals = dict(zip(SCALARS, row[6:11], strict=True))
    signals |= {"pitch": row[:3], "root_moment": row[3:6], "nacelle_angular_acceleration": row[11:14]}
    return Measurement.of(time=time, lidar_type=1, lidar_beams=5, lidar_speed=row[14:], **signals)


@pytest.mark.parametrize("name", RECORDED)
def test_commands_are_the_released_ones(name):
    with np.load(DATA / "released_commands.npz") as file:
        sent, released = file[f"{name}.sent"].tolist(), file[f"{name}.commands"]
    controller, commands = find_class(name.partition("_")[0])(**RECORDED[name]), []
    controller.case = Case(NREL5MW)
    for k, row in enumerate(sent):
        m = measurement(k * controller.period, row)
        if not k:
            controller.start(m)
        command = controller.step(m)
        commands.append([*np.broadcast_to(command.pitch, 3), command.torque])
    pitch, torque = np.hsplit(abs(np.array(commands) - released), [3])
    assert np.ptp(released[:, 0]) > 0.03
    assert pitch.max() < 1e-5 and torque.max() < 1
