"""A controller's state is all that changes in it: another of the same design goes on from it, to the last bit."""

import numpy as np
import pytest

from windloop.bridge import Case, Measurement, WindloopError
from windloop.bridge.loading import find_class
from windloop.openfast_cases import FOUR_ROTOR, NREL5MW

BUSY = {"lidar": True, "power_schedule": [[1, 0.7], [5, 0.9]], "stop_time": 7}
CASES = {
    "pi": {},
    "collective-mpc": BUSY | {"tower_limit_knm": 6e4},
    "ipc-mpc": BUSY | {"memory": True, "expect_gusts": True, "gust_threshold": 0, "stop_time": None},
    "repetitive-mpc": {"memory_learning_lead": 0.1},
    "ipc-mpc modes": {"helix_deg": 1, "pulse_deg": 1, "derating": "pitch", "power_setpoint": 0.8, "yaw_control": True}
    | {"yaw_offset_deg": 9, "speed_exclusion_rpm": [9, 10], "ride_through": [[10, 1], [20, 0.5]], "stop_wind": 40},
    "economic-mpc": {"modes": 2},
    "nonlinear-mpc": BUSY,
    "four-rotor-mpc": {"variant": "reduced"},
    "four-rotor-mpc nonlinear": {"variant": "nonlinear"},
}


def reading(time, rotor=0):
    speed = 1.267 + 0.05 * np.sin(time + rotor)
    return Measurement.of(
        **{"time": time, "pitch": 0.2 + 0.01 * np.sin(time), "azimuth": 1.267 * time % (2 * np.pi)},
        **{"rotor_speed": speed, "generator_speed": 97 * speed, "tower_fore_aft_acceleration": 0.1 * np.sin(2 * time)},
        root_moment=[5e6 + 1e6 * np.cos(1.267 * time + 2.1 * blade) for blade in range(3)],
        **{"lidar_type": 1, "lidar_beams": 3, "lidar_speed": [16 + np.sin(time + k) for k in range(3)]},
        **{"lidar_x": [-100] * 3, "lidar_z": [-30, 0, 30]},
    )


def commands(controller, steps):
    rows = []
    for time in (controller.period * np.array(steps)).tolist():
        given = [reading(time, rotor) for rotor in range(4)] if controller.case.deck == FOUR_ROTOR else reading(time)
        if not time:
            controller.start(given)
        sent = controller.step(given)
        rows.append(
            [[*np.broadcast_to(c.pitch, 3), c.torque, c.yaw_rate] for c in (sent if isinstance(sent, list) else [sent])]
        )
    return np.array(rows)


def made(case):
    name = case.split()[0]
    controller = find_class(name)(**{"period": 0.1} | CASES[case])
    controller.case = Case(FOUR_ROTOR if name == "four-rotor-mpc" else NREL5MW)
    return controller


@pytest.mark.parametrize("case", [c if c == "pi" else pytest.param(c, marks=pytest.mark.slow) for c in CASES])
def test_another_controller_goes_on_alike_from_a_snapshot(case):
    first = made(case)
    commands(first, range(41))
    for steps in range(41, 75), range(75, 90):  # the second is in the middle of a stop
        saved, second = first._snapshot(), made(case)
        assert sum(array.nbytes for array in saved.arrays.values()) < 2e5
        second.power_setpoint = getattr(first, "power_setpoint", None)
        second._resume(saved)
        expected = commands(first, steps)
        assert np.ptp(expected[..., 0]) > 1e-3 and (commands(second, steps) == expected).all()


def test_the_state_of_another_controller_is_refused():
    plain, baseline = made("repetitive-mpc"), made("pi")
    commands(plain, [0]), commands(baseline, [0])
    with pytest.raises(WindloopError, match="different controllers"):
        plain.state().load(baseline.state().arrays())
