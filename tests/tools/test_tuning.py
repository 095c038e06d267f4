"""Most tests put a formula in place of the simulator, so that the right answer is known and a search is quick."""

import errno
import json
import math
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from support import edited_deck, needs_rosco, write_controller
from windloop.bridge import WindloopError
from windloop.bridge.files import write_atomic
from windloop.bridge.loading import registered
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import Contestant, Study, attach, read_results, read_study, tune
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.wiring import Request
from windloop.tools.results.record import RunResult
from windloop.tools.study.job import Job
from windloop.tools.study.simulators import Simulator
from windloop.tools.tuning import optimizer, task
from windloop.tools.tuning.space import Space
from windloop.tools.tuning.tunables import Tunables
from windloop.tools.wind.turbulence import Turbulence

LAW = """
from typing import Annotated
from windloop.bridge.ranges import Range
gain: Annotated[float, Range(0.5, 8)] = 1.0
taps: Annotated[int, Range(1, 6)] = 2
limit: Annotated[float, Range(1, 2, tuned=False)] = 1.5
extra: bool = False
extra_gain: Annotated[float, Range(0, 1, needs="extra")] = 0.5
row: tuple[float, ...] = (1.0, 2.0)
def step(self, m):
    if self.gain > 5:
        raise ValueError("too much gain")
    return Command(1.57 if self.limit > 1.9 else 0.0, self.gain * m.generator_speed**2)
"""
DEFAULTS = {"gain": 1.0, "taps": 2, "limit": 1.5, "extra": False, "extra_gain": 0.5, "row": [1.0, 2.0]}


class Formula:
    """Blade load falls with the gain, and is least at 4 taps. Travel is the gain, times ``later`` on new seeds.

    ``also`` is called in each run with the gain and the seed, and may return further figures.
    """

    def __init__(self, folder):
        self.law, self.out = write_controller(folder, LAW), folder / "out"
        self.runs, self.later, self.stop_at = [], 1.0, math.inf
        self.also = lambda gain, seed: None

    def simulate(self, job, wiring):
        if len(self.runs) >= self.stop_at:
            raise KeyboardInterrupt
        settings = {"gain": 1.0, "taps": 2} | tomllib.loads(wiring.files["windloop.toml"].decode())["settings"]
        gain, taps, seed = settings["gain"], settings["taps"], job.identity["seed"]
        self.runs.append((gain, taps, job.identity["wind"], seed))
        if gain > 5:
            raise WindloopError("too much gain")
        job.case.with_suffix(".outb").write_text("")
        figures = {
            "blade_del_knm": (100 / gain + 5 * (taps - 4) ** 2) * job.identity["wind_speed"] / 10,
            "pitch_travel_deg_s": gain * (self.later if seed > 100 else 1),
            "power_kw": 5000 - gain,
        }
        return RunResult(job.identity, figures=figures | (self.also(gain, seed) or {}), output_bytes=0)

    def tune(self, out=None, **options):
        options = {"minimize": "blade_del_knm", "winds": [10], "budget": 20, "confirm": 0, "jobs": 1} | options
        return tune(self.law, out or self.out, simulator="builtin", **options)


@pytest.fixture
def formula(tmp_path, monkeypatch):
    found = Formula(tmp_path)
    monkeypatch.setattr(Job, "_simulate", lambda job, wiring, progress: found.simulate(job, wiring))
    monkeypatch.setattr(Turbulence, "write", lambda field, path, turbsim: write_atomic(path, path.name))
    monkeypatch.setattr(Turbine, "operating_point", lambda turbine, speed: None)
    for module in "report.page", "tuning.report":
        monkeypatch.setattr(f"windloop.tools.{module}.write_report", lambda results: None)
    return found


def space_of(controller, vary=()):
    contestant = Contestant.parse(controller)
    tunables = Tunables.of(contestant, "it", wire(Request(Turbine(NREL5MW), contestant)))
    return Space(tunables, vary), tunables


@pytest.mark.parametrize(("size", "share"), [(3, 0.97), (40, 0.8)])
def test_the_optimizer_nears_a_known_constrained_least_within_its_budget(size, share):
    rows, start = [], np.full(size, 0.5)

    def evaluate(points):
        rows.extend(np.array([((x[:3] - [0.9, 0.8, 0.3]) ** 2).sum(), x[0] - 0.7]) for x in points)
        assert all(0 <= x.min() <= x.max() <= 1 for x in points)
        return rows[-len(points) :]

    optimizer.search(evaluate, start, 90 if size > 3 else 30)
    assert len(rows) == (90 if size > 3 else 30)
    assert rows[0][0] == pytest.approx(0.29)
    assert (0.29 - min(row[0] for row in rows if row[1] <= 0)) / (0.29 - 0.04) > share


def test_it_finds_the_least_within_the_limits_and_confirms_it_on_new_seeds(formula):
    keep = ["pitch_travel_deg_s@20<=1.5x", "pitch_travel_deg_s@10<=2x", "power_kw >= 4000"]
    tuning = formula.tune(keep=keep, baseline=f"{formula.law}[gain=2]", winds=[10, 20], budget=25, confirm=2)
    assert tuning.ok and tuning.held
    assert tuning.settings == {"gain": pytest.approx(2.9, abs=0.1), "taps": 4}
    stored = tomllib.loads(tuning.file.read_text("utf-8"))
    assert (stored["format"], stored["settings"]) == (2, DEFAULTS | tuning.settings)
    table = tuning.candidates
    assert len(table) == len(table.drop_duplicates(["gain", "taps"])) == 25
    assert table.loc[0, "blade_del_knm"] == pytest.approx(((120**10 + 240**10) / 2) ** 0.1)  # pooled in damage
    confirmed = read_results(formula.out / "confirmation")
    assert len(confirmed.controllers) == 4 and set(confirmed.runs["seed"]) == {101, 102}
    assert {seed for *_, seed in formula.runs[:52]} == {1}
    assert json.loads((formula.out / "tuning.json").read_text())["chosen"] == tuning.chosen.number
    assert not list(formula.out.rglob(".frozen")) and not list((formula.out / "search").rglob("*.outb"))


def test_a_gain_that_does_not_hold_is_said_and_the_start_kept(formula):
    formula.later = 2.9
    tuning = formula.tune(keep="pitch_travel_deg_s<=3", vary="gain", budget=8, confirm=1)
    assert (tuning.ok, tuning.held, tuning.settings) == (True, False, {"gain": 1.0})
    assert "The gain did not hold." in tuning.verdict()


def test_the_shortlist_has_candidates_with_room_inside_the_limits(formula):
    formula.later = 1.15
    tuning = formula.tune(keep="pitch_travel_deg_s<=3", vary="gain", budget=12, confirm=3)
    assert tuning.ok and 1 < tuning.settings["gain"] <= 3 / 1.15 < tuning.search.ranked()[0].values[0]


def test_limits_that_cannot_be_met_give_the_nearest(formula):
    tuning = formula.tune(keep=["pitch_travel_deg_s<=0.25", "power_kw>=1"], vary={"gain": (0.5, 4)}, budget=8)
    assert (tuning.ok, tuning.settings) == (False, {"gain": 0.5})
    assert tuning.missed == ["pitch_travel_deg_s<=0.25 (it has 0.5)"]


def test_a_start_outside_the_asked_range_cannot_win(formula):
    tuning = formula.tune(minimize="pitch_travel_deg_s", vary="gain=2:4", budget=5)
    assert tuning.settings == {"gain": 2} and list(tuning.candidates["gain"][:2]) == [1, 2]


def test_a_search_ends_when_its_few_whole_numbers_are_used_up(formula):
    tuning = formula.tune(vary="taps=2:5", budget=50)
    assert sorted(tuning.candidates["taps"]) == [2, 3, 4, 5] and tuning.settings == {"taps": 4}


def test_crashes_do_not_end_a_search_even_at_its_start(formula):
    tuning = formula.tune(vary="gain", keep="pitch_travel_deg_s<=9", settings={"gain": 6}, budget=15)
    assert tuning.candidates["status"][0] == "failed" and 4 < tuning.settings["gain"] <= 5
    with pytest.raises(WindloopError, match=r"every candidate failed.*too much gain"):
        formula.tune(vary="gain=6:8", budget=4)


def test_the_start_does_not_win_because_no_other_candidate_could_run(formula):
    formula.also = lambda gain, seed: {"power_kw": 5000 / (gain == 1)}
    with pytest.raises(WindloopError, match=r"every candidate failed.*candidate 1.*division"):
        formula.tune(vary="gain", budget=4)


@pytest.mark.parametrize("seed", [1, 101], ids=["search", "confirmation"])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), MemoryError()])
def test_a_fault_of_the_machine_stops_the_tuning_and_counts_against_no_candidate(formula, error, seed):
    def fail_once(gain, now):
        if gain > 1 and now == seed:
            formula.also = lambda gain, seed: None
            raise error

    formula.also = fail_once
    with pytest.raises(WindloopError, match="says nothing of its settings"):
        formula.tune(vary="gain=0.5:1.4", budget=4, confirm=1)
    tuning = formula.tune(vary="gain=0.5:1.4", budget=4, confirm=1)
    assert set(tuning.candidates["status"]) == {"ok"} and tuning.held


@pytest.mark.parametrize("seed", [1, 101], ids=["search", "confirmation"])
@pytest.mark.parametrize("name", ["mine.py", "table.txt"])
def test_a_file_that_was_edited_meanwhile_is_not_confirmed_and_the_search_is_kept(formula, tmp_path, name, seed):
    formula.law = write_controller(tmp_path, f"{LAW}from pathlib import Path\ntable: Path")
    (tmp_path / "table.txt").write_text("1\n")
    text, options = (tmp_path / name).read_text(), {"settings": {"table": tmp_path / "table.txt"}, "budget": 3}

    def edit(gain, now):
        if now == seed and gain != 1:
            (tmp_path / name).write_text(text + "# edited\n")

    formula.also = edit
    with pytest.raises(WindloopError, match=name):
        formula.tune(vary="gain=0.5:1.4", confirm=1, **options)
    if name == "mine.py":
        assert "Nothing is confirmed" in (formula.out / "tuned.toml").read_text("utf-8")
        (tmp_path / name).write_text(text)
        formula.also, formula.runs = lambda gain, seed: None, []
        assert formula.tune(vary="gain=0.5:1.4", confirm=1, **options).held
        assert all(seed > 100 for *_, seed in formula.runs)


@pytest.mark.parametrize(
    ("options", "why"),
    [({"vary": "gain=2:4"}, "lies outside the ranges"), ({"vary": "gain", "keep": "power_kw<=4998.8"}, "misses")],
)
def test_a_choice_that_is_worse_than_the_start_is_no_gain(formula, options, why):
    tuning = formula.tune(minimize="pitch_travel_deg_s", budget=8, confirm=1, **options)
    assert tuning.ok and tuning.held is None
    assert f"worse than the start, which {why}" in " ".join(tuning.verdict())


def test_power_speed_and_travel_have_limits_unless_others_are_given(formula):
    for figure, price in (
        ("power_kw", lambda gain: 5000 - 250 * (gain - 1)),
        ("max_speed_rpm", lambda gain: 12 + 3 * (gain - 1)),
        ("pitch_travel_deg_s", lambda gain: 2 + 5 * (gain - 1)),
    ):
        formula.also = lambda gain, seed, figure=figure, price=price: {figure: price(gain)}
        tuning = formula.tune(formula.out.with_name(figure), vary="gain", baseline=f"{formula.law}[gain=4]", budget=8)
        assert tuning.ok and 1.1 < tuning.settings["gain"] <= 1.2
    tuning = formula.tune(keep=["pitch_travel_deg_s<=9", "power_kw@10>=1"], winds=[10, 20], budget=1)
    assert list(map(str, tuning.search.goal.limits))[2:] == ["power_kw@20>=4949"]


def test_any_figure_of_the_summary_can_be_minimized_even_a_negative_one(formula):
    formula.also = lambda gain, seed: {"RotThrust_mean": -100 * gain, "slack_tower_max": gain}
    study = Study([formula.law], seeds=1, time=300, channels=["RotThrust:4"])
    tuning = formula.tune(case=study, minimize="RotThrust_mean", keep="slack_tower_max<=1.3", vary="gain", confirm=1)
    assert 1.2 < tuning.settings["gain"] <= 1.3 and tuning.held


def test_nothing_that_the_user_gave_or_keeps_in_the_folder_is_lost(formula):
    formula.tune(vary="gain=1:1.4", budget=2, confirm=1)
    (listed := formula.out / "shortlist" / "candidate-1.toml").with_name("notes.txt").write_text("mine")
    for options in {"baseline": str(listed)}, {"case": Study(["pi", str(listed)], winds=[10])}:
        with pytest.raises(WindloopError, match=r"candidate-1\.toml would be overwritten"):
            formula.tune(**options)
    with pytest.raises(WindloopError, match="write over it"):
        formula.tune(formula.out / "confirmation")
    formula.tune(budget=1)
    assert [path.name for path in listed.parent.iterdir()] == ["notes.txt"]


def test_a_stopped_search_resumes_to_the_same_result_with_any_number_of_jobs(formula, tmp_path):
    whole = formula.tune(tmp_path / "whole", keep="pitch_travel_deg_s<=2", vary=["gain=0.5:4", "taps"], budget=12)
    asked, formula.runs, formula.stop_at = formula.runs, [], 7
    with pytest.raises(KeyboardInterrupt):
        formula.tune(keep="pitch_travel_deg_s<=2", vary=["gain=0.5:4", "taps"], budget=12)
    formula.stop_at = math.inf
    resumed = formula.tune(keep="pitch_travel_deg_s<=2", vary=["gain=0.5:4", "taps"], budget=12, jobs=3)
    assert sorted(formula.runs) == sorted(asked) and resumed.candidates.equals(whole.candidates)

    with (tmp_path / "mine.py").open("a") as file:
        file.write("# edited\n")
    formula.tune(budget=1)
    assert len(formula.runs) == 13


def test_a_search_of_compiled_code_resumes_only_if_the_start_still_does_the_same(formula, tmp_path):
    formula.law = write_controller(tmp_path, f"{LAW}def start(self, m):\n    import casadi")
    for power, runs in (4000, 3), (4000, 1), (3000, 3):
        formula.also, formula.runs = lambda gain, seed, power=power: {"power_kw": power}, []
        assert set(formula.tune(vary="gain", budget=3).candidates["power_kw"]) == {power}
        assert len(formula.runs) == runs


def test_a_search_runs_on_a_cluster(formula):
    distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")
    options = {"processes": False, "n_workers": 1, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        tuning = formula.tune(vary="gain=1:2", budget=4, scheduler=cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count == 4
    assert tuning.settings["gain"] > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": "blade_del"}, "Did you mean 'blade_del_knm'.*max_tower_fa_knm"),
        ({"keep": "power_kw=5"}, "is not a limit"),
        ({"keep": "power_kw>=0,99x"}, "decimal comma"),
        ({"keep": "power_kw@14>=1x"}, "no wind '14'"),
        ({"vary": "gian"}, "Did you mean 'gain'.*taps, limit"),
        ({"vary": "gain=3:1"}, "lower end first"),
        ({"vary": "row"}, "declares no range"),
        ({"vary": "row(3)=0:1"}, "count from 1 to 2"),
        ({"vary": "extra_gain"}, "while extra is off"),
        ({"vary": ["gain", "gain=1:2"]}, "twice"),
        ({"seeds": [3, 4], "confirm_seeds": [4, 5]}, "runs on seed 4"),
        ({"budget": 0}, "budget is 0"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(formula, options, message):
    with pytest.raises(WindloopError, match=message):
        formula.tune(**options)
    assert not formula.out.exists()


def test_the_search_is_in_openfast_only_where_the_built_in_simulator_leaves_something_out(tmp_path, monkeypatch):
    simulators = {"auto": Simulator("openfast", "v5", "openfast"), "builtin": Simulator("builtin", "0")}
    monkeypatch.setattr(task, "find_simulator", lambda choice, openfast=None: simulators[choice])
    assert task._search_simulator(Study(["pi"]), None) == (simulators["builtin"], [])
    found, notes = task._search_simulator(Study(["pi"], case=edited_deck(tmp_path, elastodyn={"PtfmPDOF": True})), None)
    assert found.name == "openfast" and "PtfmPDOF" in notes[0]


def test_unasked_settings_follow_switches_and_presets(tmp_path):
    law = write_controller(tmp_path, LAW)
    assert [axis.key for axis in space_of(f"{law}[extra=true]")[0].axes] == ["gain", "taps", "extra_gain"]
    assert space_of(law, "row=0.5:2")[0].settings([1.5]) == {"row": [1.5, 3.0]}
    starts = {axis.key: axis.start for axis in space_of("ipc-mpc[lidar=true]")[0].axes}
    preset = Contestant("ipc-mpc").load().recipe.presets["lidar"]
    preset = {key: preset[key] for key in ("speed_tolerance", "base_moment_tolerance")}  # the others are not searched
    assert "lidar_gain" in starts and "trip_speed" not in starts
    assert {key: starts[key] for key in preset} == preset


@needs_rosco
def test_roscos_lists_are_varied_by_a_factor_or_by_entry(tmp_path):
    assert list(map(str, space_of("rosco")[0].axes)) == ["PC_GS_KP factor", "F_LPFCornerFreq", "PC_GS_KI factor"]
    assert {"IPC_KI", "IPC_aziOffset", "FA_KI"} <= {axis.key for axis in space_of("rosco-tuned")[0].axes}
    space, tunables = space_of("rosco-tuned[fa_ki=0.1]", ["pc_gs_kp=0.5:2", "IPC_KI=1e-9:1e-8", "FA_KI"])
    settings = space.settings([2, 3e-9, 0.2])
    searched = tunables._wiring.with_settings(settings).files["DISCON.IN"]
    table = tunables.table(settings)
    attach(NREL5MW, table["controller"], tmp_path / "wired", settings=table["settings"])
    file = RoscoInput(tmp_path / "wired" / "DISCON.IN")
    assert file.text.encode() == searched
    assert file.numbers("PC_GS_KP")[0] == pytest.approx(2 * 0.7 * -2.075e-2)
    assert (file.numbers("IPC_KI"), file.numbers("FA_KI")) == ([3e-9, 0], [0.2])


@needs_rosco
def test_a_larger_rotor_is_searched_with_smaller_gains_on_its_blade_moments(monkeypatch):
    contestant = Contestant.parse("rosco[IPC_ControlMode=1]")
    wiring = wire(Request(Turbine(NREL5MW), contestant))
    monkeypatch.setattr("windloop.tools.tuning.tunables._RADIUS", 63 / 2)
    assert Tunables.of(contestant, "it", wiring).ranges["IPC_KI"] == (0, 2e-8 / 8, False)


@pytest.mark.parametrize("name", sorted(set(registered()) - {"four-rotor-mpc"}))
def test_a_tuned_file_holds_every_setting_that_has_a_value(tmp_path, name):
    contestant = Contestant.parse(name)
    wiring = wire(Request(Turbine(NREL5MW), contestant))
    changed = {"tower_limit_knm": 9e4} if name == "ipc-mpc" else {}  # which brings a preset with it
    table = Tunables.of(contestant, "it", wiring).table(changed)
    searched = wire(Request(Turbine(NREL5MW), Contestant(name, changed))).settings
    assert table["settings"] == {key: value for key, value in searched.items() if value is not None}
    (tmp_path / "tuned.toml").write_text(tomli_w.dumps({"format": 2, **table}))
    assert wire(Request(Turbine(NREL5MW), Contestant(str(tmp_path / "tuned.toml")))).settings == searched


def test_a_tuned_file_leaves_to_the_class_the_defaults_that_it_would_change(tmp_path):
    odd = (
        "from pathlib import Path\ntable: Path = Path('t.txt')\nmost: float = float('inf')\nown: Path = Path(__file__)"
    )
    settings = space_of(write_controller(tmp_path, LAW + odd))[1].table({"gain": 3.0})["settings"]
    assert settings == DEFAULTS | {"gain": 3.0, "own": str(tmp_path / "mine.py")}


def test_a_controller_file_works_from_any_folder_and_in_a_study(tmp_path, monkeypatch):
    for name in "a", "b":
        write_controller(tmp_path / name, f"{LAW}from pathlib import Path\ntable: Path", f"law_{name}.py")
    (tmp_path / "a/tuned.toml").write_text('controller = "law_a.py:Mine"\n[settings]\ngain = 2.0\ntable = "t.txt"')
    (tmp_path / "b/tuned.toml").write_text('controller = "law_b:Mine"\npython_path = ["."]\n[settings]\ngain = 3.0')
    (tmp_path / "study.toml").write_text('controllers = ["a/tuned.toml[gain=5]", "b/tuned.toml[table=u.txt]"]')
    monkeypatch.chdir(tmp_path / "b")
    first, second = read_study("../study.toml").contestants
    assert [first.label, second.label] == ["a/tuned.toml[gain=5]", "b/tuned.toml[table=u.txt]"]
    assert first.config() == {
        "controller": f"{tmp_path}/a/law_a.py:Mine",
        "settings": {"gain": 5, "table": f"{tmp_path}/a/t.txt"},
    }
    assert second.config()["settings"] == {"gain": 3, "table": f"{tmp_path}/u.txt"}
    assert Path(second.config()["python_path"][0]) == tmp_path / "b"

    Path("bad.toml").write_text('controller = "pi"\n[settings]\ngian = 1')
    with pytest.raises(WindloopError, match=r"bad\.toml: settings of pi: unknown key 'gian'"):
        Contestant.parse("bad.toml")
    with pytest.raises(WindloopError, match="would be overwritten"):
        tune("tuned.toml", ".", minimize="power_kw")


@pytest.mark.slow
def test_the_command_in_the_simulator_counts_a_feathered_run_as_failed(tmp_path, monkeypatch):
    """Feathering gives the least load, and must not win."""
    monkeypatch.setenv("WINDLOOP_CACHE", str(tmp_path / "cache"))
    law = write_controller(tmp_path, LAW)
    command = [Path(sys.executable).with_name("windloop"), "tune", "-c", f"{law}[limit=1.8]", "--out", "out"]
    command += ["--minimize", "max_blade_knm", "--keep", "power_kw>=2x", "--vary", "limit=1:2", "--budget", "3"]
    command += ["--winds", "steady:8", "--time", "12", "--simulator", "builtin", "--confirm", "0", "--jobs", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "misses power_kw>=2x (it has 1x)" in done.stderr, done.stderr
    assert "1 failed or tripped" in done.stdout and "feathered" in done.stderr
    assert Contestant.parse(str(tmp_path / "out/tuned.toml")).settings == DEFAULTS | {"limit": 1.8}
    assert (tmp_path / "out/report.html").read_text("utf-8").count("<img") == 3
