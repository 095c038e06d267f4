"""Limits on the tower, the blades and the rotor's speed in a gust, beside the same feedback with its commands clipped.

    python examples/load_limits.py results [openfast|builtin]

All three controllers are ipc-mpc with a lidar. Loads are in kN·m, and speed is in rpm.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from windloop.tools import Contestant, Study, compare
from windloop.tools.loads import read_output
from windloop.tools.wind.files import write_bts

HUB, DURATION, SKIP = 90.0, 40.0, 15.0
RISE = "rise.bts"
LIMITS = {  # the setting, its value, the gust, and the channels that it limits
    "tower_limit_knm": (75000, "eog:11.4", ["TwrBsMyt"]),
    "blade_limit_knm": (11200, "eog:11.4", ["RootMyc1", "RootMyc2", "RootMyc3"]),
    "speed_limit_rpm": (12.4, RISE, ["RotSpeed"]),
}


def write_rise(path: Path, calm: float = 9.4) -> None:
    """IEC's extreme coherent gust, 15 m/s in 10 s, without the turn that would take the rotor out of the wind."""
    time, y, z = np.arange(0, 300, 0.1), np.linspace(-130, 130, 3), np.arange(5.0, 190, 5)
    gust = 7.5 * (1 - np.cos(np.pi * np.interp(time, [20, 30, 50, 60], [0, 1, 1, 0])))
    along = np.broadcast_to(calm * (z / HUB) ** 0.2 + gust[:, None, None], (len(time), len(y), len(z)))
    velocity = np.stack([along, 0 * along, 0 * along])
    write_bts(path, 0.1, y, z, velocity, velocity[:, :, 1, :1], (HUB, calm))


def peaks(folder: Path, simulator: str = "auto") -> pd.DataFrame:
    write_rise(folder / RISE)
    rows = {}
    for name, (limit, wind, channels) in LIMITS.items():
        controllers = [
            Contestant("ipc-mpc", {"clip_only": True}, "clipped"),
            Contestant("ipc-mpc", {}, "no limit"),
            Contestant("ipc-mpc", {name: limit}, name),
        ]
        winds = [folder / RISE if wind == RISE else wind]
        study = Study(controllers, winds, time=DURATION, skip=SKIP, simulator=simulator, lidar=True)
        runs = compare(study, folder / "study", jobs=1, progress=True).runs
        outputs = [read_output(folder / "study" / file).skip(SKIP) for file in runs["output"]]
        rows[name] = [limit, *(max(output[channel].max() for channel in channels) for output in outputs)]
    return pd.DataFrame(rows, ["limit", "clipped", "no limit", "limited"]).T


if __name__ == "__main__":
    print(peaks(Path(sys.argv[1]), *sys.argv[2:]).round(2).to_string())
