"""One side of a restart, with whichever windloop is installed: ``python checkpointing.py save|restart FOLDER``.

The folder has a ``config.toml``. Each side writes the commands that follow the checkpoint into ``SIDE.json``.
"""

import json
import math
import os
import sys
from pathlib import Path

import numpy as np

from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path

DT, SAVED, LAST = 0.0125, 362, 440  # past an MPC's start-up, and in the middle of a ramp


def steps(host, numbers):
    """Readings near rated speed that move, with actuators that obey."""
    for step in numbers:
        wave = math.sin(2 * step * DT)
        host.send(rotor_speed=1.267 + 0.002 * wave, generator_speed=122.9 + 0.194 * wave)
        host.send(azimuth=1.267 * step * DT % math.tau, tower_fore_aft_acceleration=0.01 * wave)
        host.send(tower_side_side_acceleration=0.005 * wave)
        host.swap[29:32] = 5e6 + 1e4 * wave
        host.call(min(step, 1), step * DT)
        host.swap[[3, 32, 33, 22]] = commands = host.swap[[41, 42, 43, 46]]
        yield commands.tolist()


def main(side, folder):
    os.chdir(folder)
    host, name = DisconHost(library_path(), Path("config.toml"), Path("case"), DT), Path("case.chkp")
    if side == "save":
        host.swap[[3, 32, 33]] = 0.2
        list(steps(host, range(SAVED)))
        np.savez_compressed("swap.npz", swap=host.swap)
        assert not host.call_with(-8, host.swap[1], name)
    else:
        host.swap[:] = np.load("swap.npz")["swap"]
        host.call_with(-9, host.swap[1], name)
    Path(f"{side}.json").write_text(json.dumps(list(steps(host, range(SAVED, LAST)))) + "\n")
    host.call(-1, 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
