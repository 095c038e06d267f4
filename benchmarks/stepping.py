"""Measure what stepping costs, in processor time of the parent and its children. It reads ``/proc``, so it needs Linux.

python benchmarks/stepping.py [builtin] [openfast] [reset] [memory]
"""

import os
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

import gymnasium
import numpy as np

from windloop.controllers.pi import BaselinePI
from windloop.tools import Simulation, run
from windloop.tools.loads import read_output

PERIOD, ENVIRONMENT = 0.05, "windloop.tools.environment:Turbine-v0"


def _living() -> list[Path]:
    children = (task / "children" for task in Path("/proc/self/task").iterdir())
    return [Path("/proc", pid) for file in children for pid in file.read_text().split()]


def _seconds() -> float:
    """Of this process and all its children, living or not."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    living = sum(int((child / "schedstat").read_text().split()[0]) for child in _living()) / 1e9
    return time.process_time() + ended.ru_utime + ended.ru_stime + living


def _resident() -> list[float]:
    """In MB: of this process, and of its children."""
    pages = [int((process / "statm").read_text().split()[1]) for process in [Path("/proc/self"), *_living()]]
    return [count * os.sysconf("SC_PAGE_SIZE") / 1e6 for count in (pages[0], sum(pages[1:]))]


def _runs(simulator: str, seconds: float, repeats: int) -> None:
    """From the call to the figures, in the same wind file."""
    with tempfile.TemporaryDirectory() as name:
        folder, plain, stepped = Path(name), [], []
        run("pi", 18, folder / "wind", time=seconds + 10, simulator="builtin")
        given = {"wind": next(folder.glob("wind/winds/*.bts")), "time": seconds, "simulator": simulator}
        for k in range(repeats):
            began = _seconds()
            run(f"pi[period={PERIOD}]", out=folder / str(k), **given)
            between = _seconds()
            output = Simulation(period=PERIOD, **given).run(BaselinePI)
            plain.append(between - began)
            stepped.append(_seconds() - between)
            assert np.array_equal(output.data, read_output(folder / str(k) / "NREL-5MW.outb").data)
    ratio = median(a / b for a, b in zip(stepped, plain, strict=True))
    print(f"{simulator}, {seconds:g} s: stepped {median(stepped):.2f} s, run {median(plain):.2f} s, ratio {ratio:.2f}")


def builtin() -> None:
    _runs("builtin", 660, 3)


def openfast() -> None:
    _runs("openfast", 60, 3)


def reset() -> None:
    """A wind's first episode also writes its deck. The first pass only fills the cache of winds."""
    seeds, spent = range(501, 505), {"first reset": [], "later reset": [], "20 s": []}
    for cached in False, True:
        with gymnasium.make(ENVIRONMENT, winds=[18], seeds=seeds, period=PERIOD, overspeed=2) as env:
            for k, seed in enumerate([*seeds] * (3 if cached else 1)):
                began = _seconds()
                env.reset(options={"seed": seed})
                between = _seconds()
                if cached and k:  # the very first also starts the simulator
                    for _ in range(round(20 / PERIOD)):
                        env.step(np.zeros(2, np.float32))
                    spent["20 s"].append(_seconds() - between)
                    spent["first reset" if k < len(seeds) else "later reset"].append(between - began)
    print(", ".join(f"{what} {1e3 * median(times):.0f} ms" for what, times in spent.items()))


def memory(episodes: int = 1000, warm_up: int = 50) -> None:
    with gymnasium.make(ENVIRONMENT, winds=["steady:14", 18], seeds=[501], time=2, period=PERIOD) as env:
        for episode in range(warm_up + episodes + 1):
            env.reset(seed=episode)
            while not any(env.step(env.action_space.sample())[2:4]):
                pass
            if episode >= warm_up and not (episode - warm_up) % (episodes // 4):
                print("episode {}: parent {:.1f} MB, children {:.1f} MB".format(episode - warm_up, *_resident()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {row.__name__: row for row in (builtin, openfast, reset, memory)}
    for name in sys.argv[1:] or rows:
        rows[name]()
