"""How a run began, by which a short run of the same job shows whether the controller is still the same."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from windloop.tools.loads.output import Output
from windloop.tools.loads.rotors import each_rotor

SECONDS = 10.0
_SAMPLES = 20
_CHANNELS = ("GenTq", "BldPitch1", "BldPitch2", "BldPitch3", "RotSpeed", "TwrBsMxt")


def opening_of(output: Output) -> dict[str, Any]:
    """By rotor and channel: samples, and how coarsely an output of 16 bits holds them."""
    times = np.linspace(0, 0.95 * min(SECONDS, output.time[-1]), _SAMPLES)
    return {
        f"{number} {name}": {
            "values": np.interp(times, output.time, rotor[name]).tolist(),
            "step": float(np.ptp(rotor[name]) / 2**15 + 1e-6 * abs(rotor[name]).max()),
        }
        for number, rotor in enumerate(each_rotor(output), 1)
        for name in _CHANNELS
        if name in rotor
    }


def alike(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    return bool(then and now) and all(
        np.allclose(then[key]["values"], now[key]["values"], rtol=0, atol=then[key]["step"] + now[key]["step"])
        for key in then.keys() & now.keys()
    )
