"""Limits on the tower, the blades and the rotor's speed in a gust, beside the same feedback with its commands clipped.

    python examples/load_limits.py results [openfast|builtin]

Every controller is ipc-mpc with a lidar. Loads are in kN·m, and speed is in rpm.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from windloop.tools import Contestant, Study, compare
from windloop.tools.loads import read_output
from windloop.tools.wind.files import write_bts

HUB, DURATION, SKIP = 90.0, 40.0, 15.0
LIMITS = {"tower_limit_knm": 72000, "blade_limit_knm": 10500, "speed_limit_rpm": 12.35}
CHANNELS = [["TwrBsMyt"], ["RootMyc1", "RootMyc2", "RootMyc3"], ["RotSpeed"]]


def write_rise(path: Path, calm: float = 9.4) -> None:
    """IEC's extreme coherent gust, 15 m/s in 10 s, without the turn that would take the rotor out of the wind."""
    time, y, z = np.arange(0, 300, 0.1), np.linspace(-130, 130, 3), np.arange(5.0, 190, 5)
    gust = 7.5 * (1 - np.cos(np.pi * np.interp(time, [20, 30, 50, 60], [0, 1, 1, 0])))
    along = np.broadcast_to(calm * (z / HUB) ** 0.2 + gust[:, None, None], (len(time), len(y), len(z)))
    velocity = np.stack([along, 0 * along, 0 * along])
    write_bts(path, 0.1, y, z, velocity, velocity[:, :, 1, :1], (HUB, calm))


def peaks(folder: Path, simulator: str = "auto") -> pd.DataFrame:
    write_rise(wind := folder / "rise.bts")
    settings = {"clipped": {"clip_only": True}, "no limits": {}}
    settings |= {name.partition("_")[0]: {name: limit} for name, limit in LIMITS.items()}
    settings["speed"]["speed_margin"] = 0.015  # in so steep a rise, the speed passes its plan by over 1 %
    controllers = [Contestant("ipc-mpc", each, label) for label, each in settings.items()]
    study = Study(controllers, [wind], time=DURATION, skip=SKIP, simulator=simulator, lidar=True)
    table = pd.DataFrame({"limit": LIMITS})
    for run in compare(study, folder / "study", jobs=1, progress=True).runs.itertuples():
        output = read_output(folder / "study" / run.output).skip(SKIP)
        table[run.controller] = [max(abs(output[name]).max() for name in names) for names in CHANNELS]
    return table


if __name__ == "__main__":
    print(peaks(Path(sys.argv[1]), *sys.argv[2:]).round(2).to_string())
