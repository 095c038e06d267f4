"""Run a large study of short built-in runs on a local Dask cluster, and kill a worker halfway. It needs Linux.

python benchmarks/cluster.py [RUNS [SECONDS]]
"""

import logging
import os
import signal
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from distributed import LocalCluster

from windloop.tools import LoadCase, Study, compare

_WORKERS, _SAMPLE = 2, 2.0  # s


def _study(runs: int, seconds: float) -> Study:
    """Two controllers in 48 shear events at many azimuths, and in turbulence at several yaw errors."""
    count, short = max(runs // 100, 1), {"time": seconds, "onset": 4}
    shear = LoadCase("1.5", azimuths_deg=tuple(np.linspace(0, 120, count, endpoint=False).round(1)), **short)
    turbulence = LoadCase("1.3", speeds=(16,), seeds=2, yaw_errors_deg=tuple(range(1, count + 1)), **short)
    return Study(["pi", "pi[period=0.05]"], dlc=[shear, turbulence], simulator="builtin", keep="figures")


class _Watch(threading.Thread):
    """Samples memory and processor time, and kills a worker when half of the runs are done."""

    def __init__(self, cluster: LocalCluster, out: Path, runs: int) -> None:
        super().__init__(daemon=True)
        self.cluster, self.out, self.runs, self.finished = cluster, out, runs, threading.Event()
        self.memory: list[tuple[int, float, float]] = []  # runs done; MB here, and in the worker that lives
        self.workers: dict[int, float] = {}  # processor seconds by process, without what it has started
        self.simulators: dict[int, float] = {}
        self.killed_at = self.own = 0.0

    def run(self) -> None:
        while not self.finished.wait(_SAMPLE):
            done, pids = self.sample()
            if not self.killed_at and done >= self.runs / 2:
                os.kill(pids[0], signal.SIGKILL)
                self.killed_at = done
        self.sample()
        self.own = time.thread_time()

    def sample(self) -> tuple[int, list[int]]:
        done = sum(map(len, (os.listdir(folder) for folder in self.out.glob("runs/*/*"))))
        pids = [nanny.pid for nanny in self.cluster.workers.values()]
        for pid in filter(None, pids):
            try:
                times = (worker := psutil.Process(pid)).cpu_times()
                self.workers[pid] = times.user + times.system
                self.simulators[pid] = sum(times[2:4]) + sum(sum(child.cpu_times()[:4]) for child in worker.children())
            except psutil.NoSuchProcess:
                continue
        self.memory.append((done, *(psutil.Process(pid).memory_info().rss / 1e6 for pid in (None, pids[-1]))))
        return done, pids


def main(runs: int = 1000, seconds: float = 20.0) -> None:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=_WORKERS, threads_per_worker=1, **local) as cluster,
    ):
        watch = _Watch(cluster, out := Path(folder), runs)
        watch.sample()
        before, began = time.process_time() + sum(watch.workers.values()), time.perf_counter()
        watch.start()
        try:
            results = compare(_study(runs, seconds), out, scheduler=cluster.scheduler_address)
            elapsed = time.perf_counter() - began
        finally:
            watch.finished.set()
            watch.join()
        simulating = sum(watch.simulators.values())
        total = time.process_time() - watch.own + sum(watch.workers.values()) + simulating - before
        timed = [
            (key[-2], value)
            for key, value in cluster.scheduler.cumulative_worker_metrics.items()
            if key[0] == "execute"
        ]
        in_tasks, waiting = (
            sum(value for kind, value in timed if kind == name) for name in ("thread-cpu", "thread-noncpu")
        )
        disk = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        report = (out / "report.html").stat().st_size

    print(f"{len(results.runs) - len(results.failures)} of {len(results.runs)} runs of {seconds:g} s are there.")
    print(f"A worker was killed after {watch.killed_at:.0f}, and {len(watch.workers)} took part.")
    work = simulating + in_tasks
    print(f"Processor time: {simulating:.0f} s simulating, {in_tasks:.0f} s for the runs' decks and figures,")
    print(
        f"  and {total - work:.1f} s for planning, Dask, the new worker, summaries and report: {total / work - 1:.1%}"
    )
    print(
        f"By the clock: {elapsed:.0f} s, {_WORKERS * elapsed / (in_tasks + waiting) - 1:.1%} over the tasks' own time"
    )
    print(f"Disk: {disk / 1e6:.1f} MB, with a report of {report / 1e6:.1f} MB")
    print("Runs done, then MB in the command with the scheduler, and in the worker that lived:")
    for share in 0.1, 0.25, 0.5, 0.75, 0.95, np.inf:
        done, here, there = next((row for row in watch.memory if row[0] >= share * runs), watch.memory[-1])
        print(f"{done:8} {here:6.0f} {there:6.0f}")


if __name__ == "__main__":
    main(*(kind(text) for kind, text in zip((int, float), sys.argv[1:], strict=False)))
