"""Measure windloop's speed, each row beside its peer in the same run.

    python benchmarks/speed.py [ROW ...]

Rows whose peer is not installed say so and are left out. Run it on an otherwise idle machine.
"""

import contextlib
import math
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from windloop.bridge import Case, Measurement, WindloopError
from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path
from windloop.bridge.loading import find_class, registered
from windloop.controllers.rosco import rosco_library
from windloop.openfast_cases import NREL5MW
from windloop.tools import run
from windloop.tools.linearization import read_lin
from windloop.tools.loads import rainflow, read_output

Row = tuple[str, float, str, float]  # ours and its seconds, the peer and its seconds

MPCS = [name for name in registered() if name.endswith("-mpc")]
TRIVIAL = """from windloop.bridge import Command, Controller
class Trivial(Controller):
    def step(self, m):
        return Command(0.2, 2.8 * m.generator_speed**2)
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
    """A whole update near rated, where constraints are active. For the linear MPCs, also IPOPT on the same QPs."""
    import casadi

    for name in MPCS:
        controller = find_class(name)()
        controller.case = Case(NREL5MW)

        def sensed(t: float) -> Measurement:
            speed, moments = 1.26 + 0.03 * math.sin(0.3 * t), 8.6e6 + 1e6 * np.sin(1.26 * t + np.array([0, 2.1, 4.2]))
            signals = {"rotor_speed": speed, "generator_speed": 97 * speed, "azimuth": 1.26 * t % math.tau}
            return Measurement.of(time=t, pitch=0.02, root_moment=tuple(moments), **signals)

        controller.start(sensed(0))
        ours, theirs = [], []
        for step in range(1200):
            m = sensed(0.05 * step)
            ours.append(best_of(lambda m=m, controller=controller: controller.step(m), repeats=1))
            if step % 60 == 59 and controller._node.mpc:
                qp = controller._node.mpc.qp
                z = casadi.SX.sym("z", len(qp.hessian))
                problem = {"x": z, "f": casadi.sumsqr(z) / 2, "g": casadi.DM(qp.constraints) @ z}
                quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
                ipopt = casadi.nlpsol("qp", "ipopt", problem, quiet)
                theirs.append(best_of(lambda qp=qp, ipopt=ipopt: ipopt(lbg=qp.lower, ubg=qp.upper), repeats=3))
        if theirs:
            yield f"{name} update", float(np.median(ours)), "IPOPT on its QP", float(np.median(theirs))
        yield (
            f"{name} 99th percentile",
            float(np.percentile(ours, 99)),
            "its period",
            getattr(controller, "step_time", controller.period),
        )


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


def whole_runs(folder: Path) -> Iterator[Row]:
    """660 s at 16 m/s, with Python's start and the controller's set-up."""

    def wall(controller: str, simulator: str) -> float:
        return float(run(controller, 16, folder, simulator=simulator).runs["wall_time_s"][0])

    rosco_folder()
    if not shutil.which("openfast"):
        raise ModuleNotFoundError(name="openfast")
    baseline = wall("rosco", "openfast")
    yield "built-in simulator under pi", wall("pi", "builtin"), "OpenFAST under ROSCO", baseline
    for name in MPCS:
        yield f"OpenFAST under {name}", wall(name, "openfast"), "OpenFAST under ROSCO", baseline


ROWS = {row.__name__: row for row in (bridge, update, counting, averaging, whole_runs)}


def show(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


if __name__ == "__main__":
    for key in sys.argv[1:] or ROWS:
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            try:
                for what, mine, peer, peers in ROWS[key](Path(scratch)):
                    print(f"{what:<36}{show(mine):>10}   {peer:<24}{show(peers):>10}   ratio {mine / peers:.3g}")
            except ModuleNotFoundError as error:
                print(f"{key}: left out, because {error.name} is not installed")
