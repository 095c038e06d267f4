"""Measure windloop's speed, each row beside its peer in the same run.

    python benchmarks/speed.py [ROW ...]

Rows whose peer is not installed say so and are left out. Run it on an otherwise idle machine.
"""

import importlib.util
import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from windloop.bridge import Case, Measurement
from windloop.bridge.host import DisconHost
from windloop.bridge.library import library_path
from windloop.bridge.loading import find_class
from windloop.openfast_cases import NREL5MW
from windloop.tools import run

Row = tuple[str, float, str, float]  # ours and its seconds, the peer and its seconds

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
    spec = importlib.util.find_spec("rosco")
    if not spec or not spec.origin:
        raise ModuleNotFoundError(name="rosco")
    return Path(spec.origin).parent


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
    """A whole update near rated, where constraints are active, against IPOPT on the same QPs."""
    import casadi

    for name in ("collective-mpc",):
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
            if step % 60 == 59:
                qp = controller._node.mpc.qp
                z = casadi.SX.sym("z", len(qp.hessian))
                problem = {"x": z, "f": casadi.sumsqr(z) / 2, "g": casadi.DM(qp.constraints) @ z}
                quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
                ipopt = casadi.nlpsol("qp", "ipopt", problem, quiet)
                theirs.append(best_of(lambda qp=qp, ipopt=ipopt: ipopt(lbg=qp.lower, ubg=qp.upper), repeats=3))
        yield f"{name} update", float(np.median(ours)), "IPOPT on its QP", float(np.median(theirs))
        yield f"{name} 99th percentile", float(np.percentile(ours, 99)), "its period", controller.period or 0


def whole_runs(folder: Path) -> Iterator[Row]:
    """660 s at 16 m/s, with Python's start and the controller's set-up."""

    def wall(controller: str, simulator: str) -> float:
        return float(run(controller, 16, folder, simulator=simulator).runs["wall_time_s"][0])

    baseline = wall("pi", "openfast")
    yield "built-in simulator under pi", wall("pi", "builtin"), "OpenFAST", baseline
    for name in ("collective-mpc",):
        yield f"OpenFAST under {name}", wall(name, "openfast"), "under pi", baseline


ROWS = {row.__name__: row for row in (bridge, update, whole_runs)}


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
