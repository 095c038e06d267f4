"""What the rest of the tools ask of a wired controller, whatever its kind."""

import pickle
import tomllib

import pytest

from support import needs_rosco, write_controller
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import Contestant, Study, read_results, run
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.wiring import Request
from windloop.tools.results.incidents import logged_troubles
from windloop.tools.scenarios import load_case
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import find_simulator

STOPPABLE = """
gain: float = 2.0
torque: float = 1e4
stop_time: float | None = None
def step(self, m):
    if m.time >= 0.5:
        self.log_event("feathering for a test. Really")
    return Command(0, self.torque)
"""


def wired(controller, **options):
    return wire(Request(Turbine(NREL5MW), Contestant.parse(controller), **options))


def test_an_order_goes_into_a_copy_of_the_configuration(tmp_path):
    wiring = wired(write_controller(tmp_path, STOPPABLE))
    told, place = pickle.loads(pickle.dumps(wiring)).ordered("stop", 20.0)
    assert tomllib.loads(told.files["windloop.toml"].decode())["settings"] == {"stop_time": 20}
    assert (place, told.stop_time, wiring.stop_time) == ("its setting stop_time", 20, None)
    assert wiring.ordered("start", 20.0) is None and told.digest() != wiring.digest()
    assert wired(write_controller(tmp_path, STOPPABLE), record=True).digest() == wiring.digest()


@needs_rosco
@pytest.mark.parametrize("controller", ["rosco", "windloop.controllers.rosco:Rosco"])
def test_an_order_goes_into_a_copy_of_roscos_input(controller):
    wiring = wired(controller)
    told, place = wiring.ordered("stop", 20.0)
    assert (place, told.stop_time, wiring.stop_time) == ("ROSCO's SD_Mode", 20, None)
    assert told.files["DISCON.IN"] != wiring.files["DISCON.IN"]


@needs_rosco
def test_the_settings_are_those_that_apply():
    assert wired("ipc-mpc", lidar=True).settings["speed_tolerance"] != wired("ipc-mpc").settings["speed_tolerance"]
    settings = wired("rosco-tuned[fa_ki=0.1]").settings
    assert (settings["FA_KI"], settings["IPC_KI"], settings["VS_GenEff"]) == (0.1, [5e-9, 0], 94.4)


def test_a_run_keeps_every_setting_and_each_events_whole_name(tmp_path):
    mine = write_controller(tmp_path, STOPPABLE)
    with pytest.warns(UserWarning, match="event at t = 0.5 s: feathering for a test. Really"):
        run(f"{mine}[gain=3]", "steady:8", tmp_path / "out", time=1, simulator="builtin")
    results = read_results(tmp_path / "out")
    (about,) = results.about["controllers"].values()
    assert about["all_settings"] == {"period": None, "gain": 3, "torque": 1e4, "stop_time": None}
    assert results.runs["incident"].iloc[0] == "tripped at 0.5 s: a test. Really"


def test_the_rotors_logs_give_each_event_once_and_the_counts(tmp_path):
    logs = [tmp_path / "1.csv", tmp_path / "2.csv"]
    logs[0].write_text('time,limited,fallback,event\n0,1,,\n1,0,1,"gust; 7"\n2,1,0,gust\n')
    logs[1].write_text("time,limited,event\n0,0,7\n")
    events, warned = logged_troubles(logs)
    assert events == {"7": 0, "gust": 1}
    assert warned[2:] == ["2 of 3 updates hit the limits; 1 of 3 updates fell back to a safe command."]


def test_a_new_load_case_is_one_row(monkeypatch):
    row = {"wind": ("edc+",), "speeds": ("cut_out",), "yaw_errors_deg": (8,), "events": ("grid_loss",)}
    monkeypatch.setitem(load_case.STANDARD, "9.9", row)
    plan = plan_study(Study(["pi"], dlc="9.9"), find_simulator("builtin"))
    (scenario,), (setup,) = plan.scenarios, plan.setups.values()
    assert (scenario.wind_speed, scenario.edits) == (25, {"InflowFile": {"PropagationDir": -8}})
    assert setup.edits["ServoFile"]["TimGenOf"] == scenario.condition.event_time == 50
