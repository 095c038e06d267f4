"""Measure windloop's speed, each row beside its peer in the same run.

    python benchmarks/speed.py [ROW ...]

Rows whose peer is not installed say so and are left out. Run it on an otherwise idle machine.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import casadi
import numpy as np
import pandas as pd
from memory import rss_growth
from threadpoolctl import threadpool_limits

from windloop.bridge import WindloopError
from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path
from windloop.controllers.mpc import DenseQP, Solution
from windloop.controllers.recipe import MPC
from windloop.controllers.rosco import rosco_library
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import attach, export_library, run
from windloop.tools.linearization import linearize, read_lin, trim
from windloop.tools.loads import loads, rainflow, read_output
from windloop.tools.simulator import simulate

Row = tuple[str, float, str, float]  # ours and its seconds, the peer and its seconds

LINEAR = [f"{name}-mpc" for name in ("collective", "ipc", "repetitive")]
MPCS = [*LINEAR, "economic-mpc", "nonlinear-mpc"]
LIMITED = "ipc-mpc[lidar=true,tower_limit_knm=72000,blade_limit_knm=10500,speed_limit_rpm=12.35]"
EXPORTED, LOADS = "exported ipc-mpc", {"RootMyb?": 10, "TwrBsMxt": 4, "TwrBsMyt": 4, "RotTorq": 4}
TRIVIAL = """from windloop.bridge import Command, Controller
class Trivial(Controller):
    def step(self, m):
        return Command(0.2, 2.8 * m.generator_speed**2)
"""
TWINS = """from time import perf_counter
from windloop.controllers.ipc import IndividualPitchMPC
class Twins(IndividualPitchMPC):
    def start(self, m):
        super().start(m)
        self.twin = IndividualPitchMPC()
        self.twin.case, self.twin.limits = self.case, self.limits
        self.twin.start(m)
    def step(self, m):
        began, command, between = perf_counter(), super().step(m), perf_counter()
        self.twin.step(m)
        self.log(first=between - began, second=perf_counter() - between)
        return command
"""


def best_of(work: Callable[[], object], calls: int = 1, repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        for _ in range(calls):
            work()
        times.append((time.perf_counter() - began) / calls)
    return min(times)


def rosco_folder() -> Path:
    try:
        return rosco_library().parents[1]
    except WindloopError:
        raise ModuleNotFoundError(name="rosco") from None


def bridge(folder: Path) -> Iterator[Row]:
    """One step with limits and the log on, against a whole ROSCO step with its logging off."""
    limits = NREL5MW.with_name("turbine.toml").read_text().partition("[limits]")[2]
    (folder / "trivial.py").write_text(TRIVIAL)
    (folder / "ours.toml").write_text(f'controller = "trivial.py:Trivial"\n[limits]{limits}')
    example = rosco_folder().parent / "Examples" / "Test_Cases" / "NREL-5MW"
    lines = (example / "DISCON.IN").read_text().replace('"Cp_Ct', f'"{example}/Cp_Ct').splitlines()
    (folder / "DISCON.IN").write_text("\n".join("0 ! LoggingLevel" if "! LoggingLevel" in x else x for x in lines))
    seconds = []
    for library, infile in (library_path(), "ours.toml"), (next(rosco_folder().glob("lib/libdiscon.*")), "DISCON.IN"):
        host = DisconHost(library, folder / infile, folder / infile, 0.0125)
        host.send(generator_speed=122.9, rotor_speed=1.267, generator_torque=43093, hub_wind_speed=16)
        host.swap[[3, 32, 33]] = 0.2
        host.call(0, 0.0)
        host.swap[:2] = 1, 0.0125
        seconds.append(best_of(lambda host=host: host._discon(*host._arguments), 20000))
        host.call(-1, 1.0)
    yield "bridge step", seconds[0], "ROSCO step", seconds[1]


def update(folder: Path) -> Iterator[Row]:
    """Whole updates in turbulence at 12 m/s, where constraints are active, in the built-in simulator."""
    blowing = Deck(run("pi", 12, folder / "wind", time=240, simulator="builtin").folder / NREL5MW.name)
    solve, problems = DenseQP.solve, []

    def keeping(qp: DenseQP, *arguments: Any, **more: Any) -> Solution:
        solution = solve(qp, *arguments, **more)
        problems.append((qp.constraints, qp.lower, qp.upper))
        return solution

    for name in MPCS:
        case = attach(blowing.path, name, folder / name)
        problems.clear()
        with mock.patch.object(DenseQP, "solve", keeping):
            simulate(case)
        log = pd.read_csv(case.with_suffix(".windloop.csv"))
        if name in LINEAR:
            theirs = np.median([by_ipopt(*problem) for problem in problems[100::300]])
            yield f"{name} update", log["update_time"].median(), "IPOPT on its QP", theirs
        solving = log[log["solver_status"].notna()]
        p99, period = solving["update_time"].quantile(0.99), solving["time"].diff().median()
        yield f"{name} 99th percentile", p99, "its period", period


def cold_caches(folder: Path) -> Iterator[Row]:
    """The same update twice in a row, by twin controllers. Only the first finds its code gone from the caches."""
    (folder / "twins.py").write_text(TWINS)
    for simulator in "builtin", "openfast":
        if simulator == "openfast" and not shutil.which("openfast"):
            raise ModuleNotFoundError(name="openfast")
        done = run(f"{folder}/twins.py:Twins", 16, folder / simulator, time=30, simulator=simulator)
        first, second = pd.read_csv(done.folder / f"{NREL5MW.stem}.windloop.csv")[["first", "second"]].median()
        yield f"ipc-mpc update in {simulator}", first, "a twin's, straight after", second


def set_up(folder: Path) -> Iterator[Row]:
    """Processor time of the first call, without Python's imports, and the size of a checkpoint."""
    for name in MPCS:
        case, seconds = attach(NREL5MW, name, folder / name), []
        with mock.patch.dict(os.environ, WINDLOOP_CACHE=str(folder / "cache")):
            for k in range(2):
                host = DisconHost(library_path(), case.with_name("windloop.toml"), case.with_name(f"{k}"), 0.0125)
                host.send(generator_speed=122.9, rotor_speed=1.267, generator_torque=43093)
                host.swap[[3, 32, 33]] = 0.2
                began = time.process_time()
                host.call(0, 0.0)
                seconds.append(time.process_time() - began)
                host.call_with(-8, 0.0, saved := case.with_name(f"{k}.dll.chkp"))
                host.call(-1, 0.0)
        yield (
            f"{name} set-up again ({saved.stat().st_size / 1e6:.1f} MB saved)",
            seconds[1],
            "the first time",
            seconds[0],
        )


def by_ipopt(constraints: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    z = casadi.SX.sym("z", constraints.shape[1])
    problem = {"x": z, "f": casadi.sumsqr(z) / 2, "g": casadi.DM(constraints) @ z}
    ipopt = casadi.nlpsol("qp", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    return best_of(lambda: ipopt(lbg=lower, ubg=upper), repeats=3)


def counting(folder: Path) -> Iterator[Row]:
    """Rainflow on 27 channels of a 660 s run."""
    import fatpack

    results = run("pi", 16, folder, simulator="builtin")
    output = read_output(folder / results.runs["output"][0])
    channels = [output[name] for name in output.names[1:28]]
    theirs = best_of(lambda: [fatpack.find_rainflow_ranges(channel, k=256) for channel in channels])
    yield "rainflow, exact", best_of(lambda: [rainflow(channel) for channel in channels]), "fatpack, binned", theirs


def averaging(folder: Path) -> Iterator[Row]:
    """Read and average the 12 files of one operating point of the floating IEA 15-MW."""
    from openfast_toolbox.linearization.mbc import fx_mbc3

    files = sorted(map(str, rosco_folder().parent.glob("Examples/Test_Cases/IEA-15*/*/linearizations/lin_10.*.lin")))
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
        times = best_of(lambda: read_lin(files)[0].modes()), best_of(lambda: fx_mbc3(files, verbose=False))
    yield "read and average .lin files", times[0], "openfast_toolbox", times[1]


def linearizing(folder: Path) -> Iterator[Row]:
    """The NREL 5-MW below and above rated wind, as ``linearize`` does it and on the deck's own nodes and step."""
    if not shutil.which("openfast"):
        raise ModuleNotFoundError(name="openfast")

    def seconds() -> float:
        began = sum(os.times()[:4])
        linearize(NREL5MW, [9, 18], out=folder / "model.npz", jobs=1)
        return sum(os.times()[:4]) - began

    ours = seconds()
    with mock.patch.multiple(trim, coarsen=mock.DEFAULT, _lengthen_step=mock.DEFAULT):
        yield "linearize at two winds", ours, "with no coarsening", seconds()


def exported(folder: Path) -> Iterator[Row]:
    """The library's slowest call in the trials of export's own check, which have gusts, lost sensors and a trip."""
    call, seconds = DisconHost.call, []

    def timed(host: DisconHost, *arguments: Any) -> str:
        began, said = time.thread_time(), call(host, *arguments)
        seconds.append(time.thread_time() - began)
        return said

    for k, name in enumerate([*LINEAR, LIMITED]):
        seconds.clear()
        with mock.patch.object(DisconHost, "call", timed):
            export_library(name, folder / str(k))
        name = "ipc-mpc with limits" if name == LIMITED else name
        yield f"exported {name}, median", float(np.median(seconds)), "its period", MPC.period
        yield f"exported {name}, slowest", max(seconds), "its period", MPC.period


def whole_runs(folder: Path) -> Iterator[Row]:
    """Processor time of 330 s at 16 m/s, with Python's start and the controller's set-up, and of that start alone.

    A shared machine's speed drifts by more than the differences sought, so all the runs share one core at once.
    """
    rosco_folder()
    if not (openfast := shutil.which("openfast")):
        raise ModuleNotFoundError(name="openfast")
    built_in = run("pi", 16, folder / "pi", time=330, simulator="builtin")
    library = str(export_library("ipc-mpc", folder / "library").library)
    controllers = {"rosco": "rosco", EXPORTED: library} | {name: name for name in MPCS}
    cases = {name: attach(built_in.folder / NREL5MW.name, given, folder / name) for name, given in controllers.items()}

    def side_by_side(end: float) -> dict[str, float]:
        children = {}
        for name, case in cases.items():
            (deck := Deck(case)).fst.set("TMax", end)
            deck.save()
            bare = {} if name == EXPORTED and os.name == "posix" else None  # so with no Python on its PATH
            children[name] = subprocess.Popen([openfast, case], stdout=subprocess.DEVNULL, env=bare)
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(children[name].pid, [max(os.sched_getaffinity(0))])
        return {name: processor_time(child) for name, child in children.items()}

    seconds = side_by_side(330)
    python, in_c = (loads([cases[x].with_suffix(".outb")], LOADS, skip=30)["del"] for x in ("ipc-mpc", EXPORTED))
    print(f"the DELs under {EXPORTED} are within {100 * max(abs(in_c / python - 1)):.2g} % of those under Python")
    peer, starts = ("OpenFAST under ROSCO", seconds.pop("rosco")), side_by_side(0.1)
    yield "built-in simulator under pi", float(built_in.runs["wall_time_s"][0]), *peer
    for name in seconds:
        yield f"OpenFAST under {name}", seconds[name], *peer
        yield "  its first 0.1 s, with the design cached", starts[name], "ROSCO's", starts["rosco"]


def processor_time(child: subprocess.Popen[bytes]) -> float:
    before = os.times()
    if code := child.wait():
        raise subprocess.CalledProcessError(code, child.args)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def scaling(folder: Path) -> Iterator[Row]:
    """Ten times the work. Linear is a ratio of 10."""
    short, long = (
        attach(
            run("pi", "steady:16", folder / f"{t}", time=t, simulator="builtin").folder / NREL5MW.name,
            "pi",
            folder / f"wired-{t}",
        )
        for t in (300, 3000)
    )
    times = [best_of(lambda case=case: simulate(case), repeats=1) for case in (long, short)]
    yield "simulate 3000 s", times[0], "300 s", times[1]
    long, short = long.with_suffix(".outb"), short.with_suffix(".outb")
    yield "loads of 3000 s", best_of(lambda: loads([long])), "300 s", best_of(lambda: loads([short]))
    files = [shutil.copy(short, folder / f"{i}.outb") for i in range(50)]
    times = [best_of(lambda some=some: loads(some), repeats=3) for some in (files, files[:5])]
    yield "loads of 50 files", times[0], "5 files", times[1]


ROWS = {
    row.__name__: row
    for row in (bridge, update, cold_caches, set_up, counting, averaging, linearizing, scaling, exported, whole_runs)
}


def show(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


if __name__ == "__main__":
    for key in sys.argv[1:] or ROWS:
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            try:
                for what, mine, peer, peers in ROWS[key](Path(scratch)):
                    ratio = f"ratio {mine / peers:.3g}"
                    print(f"{what:<46}{show(mine):>10}   {peer:<24}{show(peers):>10}   {ratio}", flush=True)
                if key == "scaling":
                    print(f"ten simulated hours grow the process by {rss_growth(None, 10) / 1024:.0f} KiB")
            except ModuleNotFoundError as error:
                print(f"{key}: left out, because {error.name} is not installed")
