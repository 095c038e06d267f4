import math
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import needs_openfast, needs_rosco, write_controller
from windloop.bridge import Command, WindloopError
from windloop.bridge.loading import find_class
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.pi import BaselinePI
from windloop.tools import Simulation, run
from windloop.tools.loads import read_output
from windloop.tools.stepping.correction import Correction

SHORT = {"wind": "step:16:18", "time": 3, "simulator": "builtin"}
HOLD = Command(pitch=0.2, torque=43094.0)
pytestmark = pytest.mark.filterwarnings("ignore:.*hit the limits")


def ran(controller, folder, **options):
    options = SHORT | options
    row = run(controller, options.pop("wind"), folder, **options).runs.iloc[0]
    return read_output(folder / "NREL-5MW.outb"), row


def test_a_class_of_this_process_gives_what_run_gives_and_bad_commands_change_nothing(tmp_path):
    body = """
        period = 0.05
        def start(self, m):
            self.late = self.datasheets["generator_speed"].delay
        def step(self, m):
            self.log(late=self.late, top=self.limits.max_torque)
            cyclic = [0.2 + 1e-8 * (moment - 5e6) for moment in m.root_moment]
            return Command(cyclic, 2.8 * m.generator_speed**2)
    """
    output, row = ran(name := write_controller(tmp_path, body), tmp_path / "run", sensors="field")

    class InACell(find_class(name)):
        pass

    bad = {
        r"'pitch' is nan. A command cannot be NaN": Command(math.nan, 1.0),
        r"'torque' is inf": Command(0.2, math.inf),
        r"'pitch' has the shape \(2,\). Give one number, or one for each of the 3": Command([0.2, 0.2], 1.0),
        r"'torque' has the shape \(3,\)": Command(0.2, np.ones(3)),
        r"'pitch' is '0.2'": Command("0.2", 1.0),
        r"the command is \(0.2, 1.0\). Give Command": (0.2, 1.0),
        r"the command is None": None,
        r"'yaw_rate' is not finite": Command(0.2, 1.0, yaw_rate=math.nan),
        r'Give the Simulation actuators=\["yaw"\]': Command(0.2, 1.0, yaw_rate=0.01),
    }
    with Simulation(**SHORT, sensors="field") as sim:
        with pytest.raises(WindloopError, match=r"Call start\(\) first"):
            sim.step(HOLD)
        m, errors = sim.start(controller := InACell()), []
        for message, command in bad.items():
            with pytest.raises(WindloopError, match=message):
                sim.step(command)
        with pytest.raises(WindloopError, match="has not ended"):
            sim.output  # noqa: B018
        while not sim.done:
            errors.append(m.generator_speed - sim.truth.generator_speed)
            m = sim.step(controller.step(m))
        with pytest.raises(WindloopError, match="ended at t = 3 s, and takes no more steps"):
            sim.step(HOLD)

    assert np.array_equal(sim.output.data, output.data) and not sim.output.path.parent.exists()
    assert np.std(errors) > 0.1
    assert row["limited"] > 0
    for key in "blade_del_knm", "tower_worst_del_knm", "power_kw", "pitch_travel_deg_s", "limited", "updates":
        assert sim.figures[key] == row[key]
    log = pd.read_csv(tmp_path / "run" / "NREL-5MW.windloop.csv")
    pd.testing.assert_frame_equal(sim.log.drop(columns="update_time"), log.drop(columns="update_time"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensor": "field"}, "unknown argument 'sensor'. Did you mean 'sensors'"),
        ({"peroid": 1}, "Did you mean 'period'"),
        ({"record": True}, "cannot be recorded"),
        ({"period": 0}, "period is 0"),
        ({"replace": ["pitch"]}, "are for a base controller"),
        ({"base": "pi", "replace": ["pich"]}, "Did you mean 'pitch'"),
        ({"sea": [[10, 8, 2]]}, "Give Hs before Tp"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(WindloopError, match=message):
        Simulation(**SHORT, **options)


@pytest.mark.parametrize(
    ("replaced", "halfway", "there"),
    [
        ((), [1.5, 2.5, 6.5, 15], [2, 3, 7, 20]),
        (("pitch",), [0, 1, 5, 15], [-1, 0, 4, 20]),
        (("cyclic_pitch", "torque"), [2.5, 3, 5, 10], [4, 4, 4, 10]),
    ],
)
def test_a_correction_ramps_from_the_bases_own_command(replaced, halfway, there):
    correction, own = Correction(0.1, 0.05, 3, replaced), Command([1.0, 2.0, 6.0], 10.0, yaw_rate=0.5)
    correction.aim(1.0, 10.0, {"brake": True})
    for expected, due in (halfway, False), (there, True):
        command = correction.added_to(own)
        assert ([*command.pitch, command.torque], correction.due) == (expected, due)
        assert (command.yaw_rate, command.brake) == (0.5, True)


@pytest.mark.slow
@needs_openfast
def test_openfast_stepped_by_hand_equals_its_run(tmp_path):
    output, _ = ran("pi[period=0.05]", tmp_path / "run", time=1, simulator="openfast")
    controller = BaselinePI(period=0.05)
    with Simulation(**SHORT | {"time": 1, "simulator": "openfast"}, period=0.05, out=tmp_path / "kept") as sim:
        controller.start(m := sim.start())
        while not sim.done:
            m = sim.step(controller.step(m))
    assert np.array_equal(sim.output.data, output.data)
    assert np.array_equal(read_output(tmp_path / "kept" / "NREL-5MW.outb").data, output.data)


@pytest.mark.slow
@needs_openfast
def test_an_abort_raises_with_its_cause():
    with Simulation(wind="steady:30", time=10, simulator="openfast", period=0.05, actuators=["yaw"]) as sim:
        sim.start()
        assert [sim.step(Command(0.5, 43094.0, yaw_rate=0.01)) for _ in range(5)][-1].yaw > 0.001
        with pytest.raises(WindloopError, match=r"(?s)OpenFAST .* failed: .*Tower strike"):
            while not sim.done:
                sim.step(Command(0.0, 0.0))
        assert sim.done


@pytest.mark.slow
def test_an_mpc_as_a_base_or_as_an_object_equals_its_run(tmp_path):
    output, _ = ran("collective-mpc[lidar=true,tower_weight=2]", tmp_path)
    with Simulation(**SHORT, base="collective-mpc", settings={"lidar": True, "tower_weight": 2}, period=0.2) as sim:
        sim.start()
        while not sim.done:
            sim.step()
    assert np.array_equal(sim.output.data, output.data)
    assert np.array_equal(Simulation(**SHORT).run(CollectiveMPC(lidar=True, tower_weight=2)).data, output.data)


@pytest.mark.slow
def test_a_bases_settings_change_and_a_command_adds_to_its_own(tmp_path):
    body = """
        angle: float = 0.2
        def step(self, m):
            self.log(own=self.angle)
            return Command(self.angle, 40000.0)
    """
    with Simulation(**SHORT, base=write_controller(tmp_path, body), settings={"angle": 0.21}, period=0.5) as sim:
        with ThreadPoolExecutor(1) as pool:  # the run outlives the thread that starts it
            pool.submit(sim.start).result()
        with pytest.raises(WindloopError, match="'period' cannot change"):
            sim.step(settings={"period": 1})
        sim.step()
        sim.step(Command(0.01, 1000.0))
        sim.step(settings={"angle": 0.19})
        while not sim.done:
            sim.step()
    log = sim.log.set_index("time")
    assert log.loc[[0.4875, 0.7375, 0.9875, 2.0], "pitch_1"].tolist() == pytest.approx([0.21, 0.215, 0.22, 0.19])
    assert log.loc[[0.4875, 0.9875, 2.0], "torque"].tolist() == [40000, 41000, 40000]
    assert log.loc[[0.9875, 1.0], "own"].tolist() == [0.21, 0.19]


@pytest.mark.slow
@needs_rosco
def test_rosco_as_a_base_runs_at_every_step(tmp_path):
    output, _ = ran("windloop.controllers.rosco:Rosco", tmp_path)
    with Simulation(**SHORT, base="rosco", period=0.25) as sim:
        sim.start()
        while not sim.done:
            sim.step()
    assert np.array_equal(sim.output.data, output.data)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_killed_parent_leaves_nothing(tmp_path):
    def users():
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            try:
                named = os.readlink(process / "cwd") + (process / "cmdline").read_text(errors="replace")
            except OSError:
                continue
            found += [process.name] if str(tmp_path) in named else []
        return found

    code = (
        f"from windloop.tools import Simulation\nsim = Simulation(**{SHORT})\nprint(sim.start(), flush=True)\ninput()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes) as parent:
        assert parent.stdout.readline().startswith(b"Measurement")
        assert len(users()) == 2 and any(tmp_path.iterdir())
        parent.kill()
    for _ in range(600):
        if not (users() or any(tmp_path.iterdir())):
            break
        time.sleep(0.05)
    assert (users(), list(tmp_path.iterdir())) == ([], [])
