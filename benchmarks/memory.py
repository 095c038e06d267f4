"""Measure how much a process grows over a long run. It reads ``/proc``, so it needs Linux.

python benchmarks/memory.py [HOURS [CONTROLLER]]
"""

import math
import os
import sys
import tempfile
from pathlib import Path

import tomli_w

from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path
from windloop.bridge.swap import Status, command_index, index
from windloop.openfast_cases import NREL5MW

_DT, _WARM_UP = 0.0125, 60.0
_TRIVIAL = """from windloop.bridge import Command, Controller
class Trivial(Controller):
    def step(self, m):
        self.log(speed=m.generator_speed)
        return Command(0.2, 2.8 * m.generator_speed**2)
"""


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def _drive(host: DisconHost, steps: range) -> None:
    """Readings of the NREL 5-MW near rated speed. They move and the actuators obey, or an MPC would see a fault."""
    swap, pitch, torque = host.swap.data, command_index("pitch"), command_index("torque")
    rotor, generator, azimuth, moments = map(index, ("rotor_speed", "generator_speed", "azimuth", "root_moment"))
    fore_aft, side_side = index("tower_fore_aft_acceleration"), index("tower_side_side_acceleration")
    for step in steps:
        time = step * _DT
        wave = math.sin(2 * time)
        swap[rotor], swap[generator] = 1.267 + 0.002 * wave, 122.9 + 0.194 * wave
        swap[azimuth], swap[fore_aft], swap[side_side] = 1.267 * time % math.tau, 0.01 * wave, 0.005 * wave
        swap[moments] = swap[moments + 1] = swap[moments + 2] = 5e6 + 1e4 * wave
        host.call(Status.STEP if step else Status.FIRST, time)
        swap[3], swap[32], swap[33], swap[22] = swap[pitch], swap[pitch + 1], swap[pitch + 2], swap[torque]


def rss_growth(controller: str | None, hours: float) -> int:
    """Bytes of resident memory gained over so many simulated hours, after a minute to warm up.

    ``controller`` is a short name or ``/path/file.py:Class``. None is a trivial one, which measures the bridge.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "trivial.py").write_text(_TRIVIAL)
        table = {"controller": controller or "trivial.py:Trivial", "case": {"deck": str(NREL5MW)}}
        (folder / "windloop.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
        host = DisconHost(library_path(), folder / "windloop.toml", folder / "run", _DT)
        host.swap[[3, 32, 33]] = 0.2
        first, last = round(_WARM_UP / _DT), round((_WARM_UP + 3600 * hours) / _DT)
        _drive(host, range(first))
        before = _resident()
        _drive(host, range(first, last))
        growth = _resident() - before
        host.call(Status.LAST, (last - 1) * _DT)
    return growth


if __name__ == "__main__":
    hours = float(sys.argv[1]) if sys.argv[1:] else 10.0
    print(f"{rss_growth(sys.argv[2] if sys.argv[2:] else None, hours) / 1024:+.0f} KiB in {hours:g} simulated hours")
