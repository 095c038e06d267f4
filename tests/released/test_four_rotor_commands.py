"""With the first release's settings, each four-rotor coordinator still gives that release's commands."""

from array import array
from pathlib import Path

import numpy as np
import pytest

from windloop.bridge import Measurement
from windloop.controllers.four_rotor.linear import LinearFourRotorMPC
from windloop.controllers.four_rotor.nonlinear import NonlinearFourRotorMPC

RECORDED = {
    "nonlinear": (NonlinearFourRotorMPC, {}),
    "linear": (LinearFourRotorMPC, {}),
    "matched": (LinearFourRotorMPC, {"tower": "matched", "rotors": "matched", "load_weight": 2.0}),
    "truncated": (LinearFourRotorMPC, {"tower": "truncated"}),
}


@pytest.mark.parametrize("name", RECORDED)
def test_commands_are_the_released_ones(name):
    with np.load(Path(__file__).with_name("2e84478") / "four_rotor_commands.npz") as file:
        sent, released = file[f"{name}.sent"], file[f"{name}.commands"]
    cls, settings = RECORDED[name]
    coordinator, commands = cls(**settings, trim_gain=0, acceleration_drift=0), []
    for k, swaps in enumerate(sent):
        ms = [Measurement(array("f", swap), k * coordinator.period, round(float(swap[2]), 7)) for swap in swaps]
        if not k:
            coordinator.start(ms)
        commands.append([[*np.broadcast_to(c.pitch, 3), c.torque] for c in coordinator.step(ms)])
    errors = abs(np.array(commands) - released)
    assert np.ptp(released[..., 0], axis=0).max() > 0.01 and np.ptp(released[..., 3], axis=0).max() > 500
    assert errors[..., :3].max() < 1e-5 and errors[..., 3].max() < 1
