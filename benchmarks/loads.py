"""How ``loads`` scales with the files and the cores, beside pCrunch. It reads ``/proc``, so it needs Linux.

python benchmarks/loads.py RUN.outb [FILES]

Each line is measured in a new process, on FILES (default 20) and on ten times as many readings of the one output.
"""

import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from windloop.tools.loads import loads
from windloop.tools.process import cores

SLOPES = {"RootMyb1": 10, "RootMyb2": 10, "RootMyb3": 10, "TwrBsMyt": 4, "TwrBsMxt": 4, "RotTorq": 4}


def ours(files: list[str], jobs: int = 1) -> None:
    loads(files, SLOPES, skip=60, jobs=jobs)


def with_roses(files: list[str], jobs: int = 1) -> None:
    loads(files, SLOPES, roses=["RootMyb1,RootMxb1", "TwrBsMyt,TwrBsMxt"], skip=60, jobs=jobs)


def pcrunch(files: list[str], jobs: int = 1) -> None:
    """Only the DELs, a file at a time: its batch would add the statistics of every channel."""
    from pCrunch import FatigueParams, read

    for file in files:
        output = read(file)
        output.trim_data(60)
        for name, m in SLOPES.items():
            FatigueParams(slope=m).compute_del(output[name], output.elapsed_time)


def measure(count, files: list[str], jobs: int) -> tuple[float, float, float]:
    """Seconds on the clock, and this process's processor seconds and peak MB. Imports are left out."""
    count(files[:1])
    wall, processor = time.perf_counter(), time.process_time()
    count(files, jobs)
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3
    return time.perf_counter() - wall, time.process_time() - processor, peak


if __name__ == "__main__":
    few = int(sys.argv[2]) if sys.argv[2:] else 20
    lines = [(count, files, 1) for count in (ours, pcrunch, with_roses) for files in (few, 10 * few)]
    print("| Count | Files | Jobs | Clock, s | Processor, s | Peak, MB |\n|---|---|---|---|---|---|")
    for count, files, jobs in [*lines, (with_roses, 10 * few, cores())]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            wall, processor, peak = process.submit(measure, count, [sys.argv[1]] * files, jobs).result()
        print(f"| {count.__name__} | {files} | {jobs} | {wall:.2f} | {processor:.2f} | {peak:.0f} |", flush=True)
