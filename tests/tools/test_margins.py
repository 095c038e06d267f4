import json
import math
import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest

from support import FLOATER, FLOATER_MODEL, edited_deck, needs_rosco
from windloop.bridge import Measurement, WindloopError
from windloop.controllers.ipc import IndividualPitchMPC
from windloop.controllers.models import LinearModel, blocks, connect
from windloop.controllers.pi import BaselinePI
from windloop.controllers.repetitive import RepetitiveMPC
from windloop.controllers.turbine import Turbine
from windloop.tools import margins, run
from windloop.tools.analysis.linear import obstacle
from windloop.tools.analysis.plant import sampled
from windloop.tools.analysis.sensitivity import loop_margins, multiloop_disk_margin
from windloop.tools.cases.contestant import Contestant
from windloop.tools.loads import read_output

MINE = """
from collections import deque
import numpy as np
from windloop.bridge import Command
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.design import Feature, Terms
from windloop.controllers.ipc import IndividualPitchMPC
from windloop.controllers.pi import BaselinePI

def delayed(base):
    class Late(base):
        delay: float = 0.0
        def step(self, m):
            command = super().step(m)
            past = vars(self).setdefault("past", deque(maxlen=400))
            past.append((m.time, mean := np.mean(command.pitch)))
            return Command((command.pitch - mean + np.interp(m.time - self.delay, *np.transpose(past))), command.torque)
    return Late
LatePI, LateIPC = delayed(BaselinePI), delayed(IndividualPitchMPC)

class Quiet(Feature):
    def design(self, at):
        return Terms(costs={"tower_fa_acceleration": 0.02})
class Reading(Quiet):
    def read(self, m, estimate):
        return {}
class Designed(CollectiveMPC):
    recipe = CollectiveMPC.recipe.plus(Quiet())
class Reads(CollectiveMPC):
    recipe = CollectiveMPC.recipe.plus(Reading())
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return f"{tmp_path}/mine.py"


@pytest.mark.parametrize(
    "loop",
    [
        control.tf([2], [1, 3, 2, 0]),
        control.tf([25], [1, 10, 10, 10]),
        control.tf([8, 8, 2], [1, 0, 0, 0]) * control.tf([400], [1, 40, 400]),  # it can also lose too much gain
        control.tf([0.5], [1, 0]) * control.tf([1, 1, 9], [1, 0.1, 9]),  # three crossovers
    ],
)
def test_one_loops_margins_are_those_of_python_control(loop):
    frequency = np.geomspace(1e-3, 1e3, 20000)
    found = loop_margins(frequency, control.feedback(1, loop)(1j * frequency))
    gains, phases, distances, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    gains = gains[(gains > 1e-3) & (gains < 1e3)]
    assert found.gain_margin == pytest.approx(np.maximum(gains, 1 / gains).min(initial=math.inf), rel=1e-3)
    assert found.phase_margin_deg == pytest.approx(abs(phases).min(), rel=1e-3)
    assert found.delay_margin_s == pytest.approx((np.radians(phases % 360) / crossovers).min(), rel=1e-3)
    assert found.sensitivity_peak == pytest.approx(1 / distances.min(), rel=1e-3)
    assert found.disk_margin == pytest.approx(control.disk_margins(loop, frequency)[0], rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e5])
def test_a_spinning_satellite_has_little_margin_in_both_loops_at_once(unit):
    """Each loop alone is 1/s. Together, S − I/2 is a normal matrix, so that μ is its norm."""
    frequency, a, scale = np.geomspace(1e-2, 1e2, 300), 10, np.diag([1, unit])
    plant = LinearModel(
        np.array([[0, a], [-a, 0]]), np.eye(2), np.array([[1, a], [-a, 1]]), np.zeros((2, 2)), *["xy"] * 3
    )
    s = scale @ np.linalg.inv(np.eye(2) + plant.frequency_response(frequency)) @ np.linalg.inv(scale)
    assert loop_margins(frequency, s[:, 0, 0]).disk_margin == pytest.approx(2)
    assert multiloop_disk_margin(s) == pytest.approx(1 / math.hypot(a, 0.5), rel=5e-3)


@pytest.mark.parametrize("delay", [0, 0.03, 0.1, 0.22])
def test_the_sampled_plant_has_the_ramp_and_the_delay(delay):
    model = connect(blocks.integrator("torque", "torque_rate"), blocks.low_pass("lagged", "torque", 0.5))
    time = 0.1 * np.arange(30)
    found = sampled(model, 0.1, {"lagged": delay}).simulate(time, {"torque": 1})["lagged"]
    since = np.maximum(time - delay - np.array([[0], [0.1]]), 0)
    ramps = (since - 0.5 * (1 - np.exp(-since / 0.5))) / 0.1
    assert found == pytest.approx(ramps[0] - ramps[1], abs=1e-12)


@pytest.mark.parametrize("wind", [9, 16])
def test_the_feedback_of_pi_is_its_step(wind):
    model, pi = BaselinePI().feedback(Turbine(), wind), BaselinePI()
    time, steady = model.dt * np.arange(400), dict(zip(model.outputs, model.y0, strict=True))
    wobble = 0.05 * np.sin(2 * time)
    pi.start(Measurement.of(generator_speed=model.u0[0], pitch=steady.get("pitch_command", 0.0)))
    commands = [pi.step(Measurement.of(generator_speed=model.u0[0] + change)) for change in wobble]
    made = {"pitch_command": [c.pitch for c in commands], "torque": [c.torque for c in commands]}
    assert len(steady) == (2 if wind == 16 else 1)
    for name, expected in model.simulate(time, {"generator_speed": wobble}).items():
        assert made[name] - steady[name] == pytest.approx(expected, abs=0.01 * abs(expected).max())


def test_an_mpcs_loops_go_to_python_control_and_end_at_their_margins():
    (found,) = margins("ipc-mpc", winds=[18], sensors="field")
    assert found.stable and list(found.loops) == ["pitch", "pitch_cos", "pitch_sin", "torque"]
    assert 0 < found.multiloop_disk_margin < found.disk_margin
    assert found.modes[0].name.startswith(("edge 1", "tower side-side"))
    loop, frequency = found.open_loop.to_control(), np.geomspace(0.05, 30, 300)
    assert control.feedback(np.eye(4) * control.ss([], [], [], 1, loop.dt), loop)(1j) == pytest.approx(
        found.closed_loop.to_control()(1j), rel=1e-6
    )
    others = control.feedback(loop, np.diag([0.0, 1, 1, 1]))[0, 0]
    pitch = found.loops["pitch"]
    assert control.disk_margins(others, frequency)[0] == pytest.approx(pitch.disk_margin, rel=0.02)

    def stable(changed):
        return abs(control.feedback(changed).poles()).max() < 1 + 1e-6

    assert stable(0.98 * pitch.gain_margin * others) and not stable(1.02 * pitch.gain_margin * others)
    updates = int(pitch.delay_margin_s / loop.dt)
    late = [control.ss(control.tf(1, np.eye(n + 1)[0], loop.dt)) for n in (updates, updates + 1)]
    assert stable(others * late[0]) and not stable(others * late[1])


def test_a_sensors_delay_comes_off_the_margin_until_the_loop_is_unstable(tmp_path):
    def with_delay(seconds):
        (tmp_path / "late.toml").write_text(f"[generator_speed]\ndelay = {seconds}\n")
        return margins("pi", winds=[18], sensors=tmp_path / "late.toml", settings={"period": 0.05})[0]

    # Torque feeds the same late speed back, so the two are not quite the same.
    assert with_delay(0.5).delay_margin_s == pytest.approx(with_delay(0).delay_margin_s - 0.5, abs=0.1)
    unstable = with_delay(2)
    assert not unstable.stable and unstable.modes[0].damping_ratio < 0
    assert (unstable.disk_margin, unstable.gain_margin, unstable.delay_margin_s) == (0, 1, 0)


@pytest.mark.parametrize("name", ["pi", "collective-mpc", "ipc-mpc"])
def test_pitch_closes_no_loop_below_rated_wind(name):
    (found,) = margins(name, winds=[8])
    assert found.stable and list(found.loops) == ["torque"] and found.held[0] == "pitch"


def test_a_users_feature_is_in_the_feedback_or_is_named(mine):
    (plain,), (own,) = (margins(name, winds=[18]) for name in ("collective-mpc", f"{mine}:Designed"))
    assert own.open_loop and abs(own.disk_margin / plain.disk_margin - 1) > 0.05
    assert obstacle(Contestant(f"{mine}:Reads").load()()) == "Reading has its own read()"
    assert obstacle(Contestant(f"{mine}:LatePI").load()()) == "Late has its own step()"
    assert "PerBladePlant" in obstacle(RepetitiveMPC())
    assert "Memory" in obstacle(IndividualPitchMPC(memory=True))
    assert "full power" in obstacle(IndividualPitchMPC(power_setpoint=0.6))
    assert not obstacle(IndividualPitchMPC(lidar=True))


def test_a_deck_without_a_model_file_uses_its_collective_model_and_says_so(tmp_path):
    deck = edited_deck(tmp_path, elastodyn={"NacMass": 4e5})
    with pytest.warns(UserWarning, match="no model file"):
        (found,) = margins("pi", deck, winds=[18])
    assert "collective model" in found.method
    assert found.delay_margin_s == pytest.approx(margins("pi", winds=[18])[0].delay_margin_s, rel=0.15)


@needs_rosco
@pytest.mark.slow
def test_a_floater_has_its_platforms_modes():
    (found,) = margins("collective-mpc", FLOATER, winds=[16], model=FLOATER_MODEL)
    assert {"surge", "heave", "platform_pitch"} <= {mode.name for mode in found.modes}
    assert found.stable == (found.modes[0].damping_ratio > 0)


@pytest.mark.parametrize("winds", [[], [1], [40], [math.nan], ["steady:12"]])
def test_a_wind_in_which_the_turbine_does_not_run_is_refused(winds):
    with pytest.raises(WindloopError, match="Give speeds from 3 to 25"):
        margins("pi", winds=winds)


@pytest.mark.slow
def test_the_command_prints_json_and_writes_a_page(tmp_path):
    command = [sys.executable, "-m", "windloop.tools.cli", "margins", "-c", "pi", "--winds", "8,18", "--json"]
    rows = json.loads(subprocess.check_output([*command, "--out", tmp_path / "out"]))
    keys = "wind_speed stable sensitivity_peak disk_margin gain_margin phase_margin_deg delay_margin_s"
    assert [list(row)[:7] for row in rows] == [keys.split()] * 2
    assert rows[1]["disk_margin"] == min(loop["disk_margin"] for loop in rows[1]["loops"].values())
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.count("<img") == 2 and "no bound is active" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "alike"), [("pi", ["pitch", "torque"]), ("ipc-mpc", ["pitch_cos", "pitch_sin", "torque"])]
)
def test_measured_and_computed_margins_agree(name, alike):
    """The plants differ at the flap mode, which the collective loop of ipc-mpc reaches. docs/margins.md says how."""
    (computed,), (measured,) = (margins(name, winds=[18], measure=flag, simulator="builtin") for flag in (False, True))
    assert measured.stable and measured.open_loop is None and measured.actuators == computed.actuators
    for loop in alike:
        assert measured.loops[loop].sensitivity_peak == pytest.approx(computed.loops[loop].sensitivity_peak, rel=0.2)
        assert measured.loops[loop].disk_margin == pytest.approx(computed.loops[loop].disk_margin, rel=0.2)
    for figure in "phase_margin_deg", "delay_margin_s":
        assert getattr(measured, figure) == pytest.approx(getattr(computed, figure), rel=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*hit the limits")
@pytest.mark.parametrize(("name", "late"), [("pi", "LatePI"), ("ipc-mpc", "LateIPC")])
def test_the_simulator_goes_unstable_within_a_fifth_of_the_delay_margin(tmp_path, mine, name, late):
    margin, swings = margins(name, winds=[18])[0].loops["pitch"].delay_margin_s, []
    for share in 0.8, 1.2:
        settings = {"delay": share * margin, "period": 0.05}
        run(f"{mine}:{late}", "steady:18", tmp_path / "run", time=100, settings=settings, simulator="builtin")
        output = read_output(tmp_path / "run" / "NREL-5MW.outb")
        pitch = np.mean([output[f"BldPitch{k}"] for k in "123"], axis=0)
        swings.append(np.ptp(pitch[output.time > 75]))
    assert swings[0] < 0.5 and swings[1] > 5  # deg: the start has died away, or has grown to a limit cycle


@pytest.mark.slow
def test_a_measurement_tells_an_unstable_loop(mine):
    (found,) = margins(f"{mine}:LatePI[delay=1.6,period=0.05]", winds=[18], simulator="builtin")
    assert not found.stable and found.disk_margin == 0 and "Late has its own step()" in found.method


@needs_rosco
@pytest.mark.slow
def test_roscos_settings_reach_the_measurement(tmp_path):
    """A slower speed filter costs phase."""
    rosco = Contestant("rosco")
    usual, slow = (
        margins(each, winds=[18], simulator="builtin")[0]
        for each in (rosco, replace(rosco, settings={"F_LPFCornerFreq": 1.0}))
    )
    assert usual.stable and list(usual.loops) == ["pitch", "torque"]
    assert slow.phase_margin_deg < usual.phase_margin_deg - 3
