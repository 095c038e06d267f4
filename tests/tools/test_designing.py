import json
import math
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from support import FLOATER, MONOPILE, SHARED, edited_deck, needs_openfast, needs_rosco, needs_shared
from windloop.bridge import WindloopError
from windloop.controllers.models import Schedule
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import Contestant, Study, attach, design, read_results
from windloop.tools.analysis.rosco_feedback import rosco_feedback
from windloop.tools.designing import choices
from windloop.tools.designing.time_steps import time_steps
from windloop.tools.results.figures import study_metrics
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import find_simulator
from windloop.tools.study.workers import Workers
from windloop.tools.tuning.goal import Goal, Vocabulary
from windloop.tools.tuning.probes import for_builtin
from windloop.tools.tuning.surrogate import metrics_of
from windloop.tools.tuning.tunables import Tunables
from windloop.tools.wind import Site

IEA34 = SHARED / "decks" / "iea-3.4-v4.0" / "IEA-3.4-130-RWT.fst"


def goal_of(minimize, keep=()):
    turbine, metrics, study = Turbine(), study_metrics(), Study(["pi"], winds=[8, 16, 22])
    words = Vocabulary(["8", "16", "22"], metrics, choices.weights(study, turbine, metrics))
    return Goal.parse(minimize, keep, words, choices.limits(turbine))


def test_fatigue_and_energy_count_over_the_life_and_the_rest_above_rated():
    goal = goal_of({"blade_del_knm": 3, "tower_fa_del_knm": 1})
    keys = [figure.key for figure in goal.shown if figure.metric and not figure.metric.directions]
    runs = [{"wind": wind, **dict.fromkeys(keys, value)} for wind, value in (("8", 1.0), ("16", 2.0), ("22", 4.0))]
    shares = -np.diff(np.exp(-math.pi / 4 * (np.array([3, 12, 19, 25]) / 10) ** 2))  # class I's Rayleigh
    shares, found = shares / shares.sum(), {str(figure): figure.of(runs) for figure in goal.figures}
    blade, tower = ((shares @ np.array([1, 2, 4]) ** m) ** (1 / m) for m in (10, 4))
    assert found[str(goal.minimize)] == pytest.approx(blade**0.75 * tower**0.25)
    assert found["power_kw"] == pytest.approx(shares @ [1, 2, 4])
    assert (found["pitch_travel_deg_s"], found["max_speed_rpm"]) == (3, 4)


def test_a_users_limit_or_objective_replaces_the_default_on_that_figure_alone():
    goal = goal_of(["shaft_del_knm"], ["pitch_travel_deg_s<=0.5", "speed_std_rpm@16<=2x"])
    assert [str(limit) for limit in goal.limits] == [
        *("pitch_travel_deg_s<=0.5", "speed_std_rpm@16<=2x", "power_kw>=0.998x", "speed_std_rpm<=1x"),
        *("max_speed_rpm<=1x", "mean_speed_rpm>=0.995x"),
        *("sensitivity_peak<=2", "disk_margin>=0.6", "delay_margin_s>=0.2"),
    ]
    (travel,) = (limit for limit in goal_of("blade_del_knm").limits if "travel" in str(limit))
    assert [travel.bound({"pitch_travel_deg_s": own}) for own in (0.2, 1.4)] == [1, 1.4]


@needs_rosco
def test_a_slower_rotor_gets_less_pitch_travel_and_rosco_gets_its_load_loops():
    floater = Turbine(FLOATER)
    assert "pitch_travel_deg_s<=0.66 or 1x" in choices.limits(floater)
    assert choices.baseline(floater).controller == "rosco"
    off = {"IPC_ControlMode": 0, "IPC_KI": [0, 0], "TD_Mode": 0, "FA_KI": 0}
    settings = choices.with_load_loops(Contestant("rosco", {"fa_ki": 0.1}), off, floater).settings
    assert (settings["IPC_ControlMode"], settings["TD_Mode"], settings["fa_ki"]) == (1, 1, 0.1)
    assert "FA_KI" not in settings


@needs_rosco
def test_a_platforms_settings_are_searched_only_afloat():
    for deck, afloat in (NREL5MW, False), (FLOATER, True):
        plan = plan_study(Study(["collective-mpc"], [16], 1, case=deck), find_simulator("builtin"))
        tunables = Tunables.of(Contestant("collective-mpc"), "it", plan.wirings["collective-mpc"])
        assert ("tilt_rate_tolerance" in tunables.by_default) == afloat


def test_a_mean_speed_is_held_unless_the_user_says_otherwise():
    start = choices.with_mean_speed(Contestant("ipc-mpc"), Turbine())
    assert (start.label, start.settings) == ("ipc-mpc", {"mean_speed_tolerance": 0.005})
    for own in Contestant("pi"), Contestant("ipc-mpc", {"mean_speed_tolerance": 0.01}):
        assert choices.with_mean_speed(own, Turbine()).settings == own.settings


def test_a_prediction_covers_each_part_of_the_objective():
    goal = goal_of({"blade_del_knm": 3, "tower_fa_del_knm": 1})
    assert [metric.key for metric in metrics_of([goal.minimize])] == ["blade_del_knm", "tower_fa_del_knm"]


@pytest.mark.parametrize(("failed", "left"), [([25], 7), ([11, 15], 6), ([11, 12], 0), ([24, 25], 0), ([6, 11, 15], 0)])
def test_the_model_does_without_a_failed_trim_unless_that_leaves_a_gap(failed, left):
    assert len(choices.without([6, 9, 11, 12, 15, 19, 24, 25], failed, Turbine())) == left


@needs_shared
def test_an_exclusion_band_is_proposed_only_where_the_rotor_meets_the_tower():
    (note,) = choices.exclusion_notes(Turbine(IEA34), None)
    low, high = json.loads(note.rpartition("=")[2].strip("'."))
    assert note.startswith("3P") and low < 60 * 0.4 / 3 < high
    assert not choices.exclusion_notes(Turbine(), Schedule.load(NREL5MW.with_name("model.npz")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": "blade"}, "unknown figure 'blade'"),
        ({"minimize": "disk_margin"}, "can only be a limit"),
        ({"keep": "disk_margin>=1x"}, "Leave out the x"),
        ({"iec_class": "IVA"}, "unknown IEC class 'IVA'"),
        ({"winds": ["steady:12"]}, "Give speeds in m/s"),
        ({"winds": [40]}, "from 3 to 25"),
        ({"controller": "ipc-mpc"}, "needs OpenFAST to linearize"),
        ({"settings": {"speed_wieght": 1}}, "speed_weight"),
        ({"confirm_seeds": [1]}, "cannot confirm"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(WindloopError, match=message):
        design(NREL5MW, tmp_path / "out", **{"simulator": "builtin", "baseline": "pi", "winds": [16]} | options)
    assert not (tmp_path / "out").exists()


def test_a_controllers_file_brings_its_model_and_ratings_unless_others_are_given(tmp_path):
    (folder := tmp_path / "mine").mkdir()
    ratings = NREL5MW.with_name("turbine.toml").read_text("utf-8")
    (folder / "turbine.toml").write_text(ratings.replace("max_pitch_rate_deg = 8", "max_pitch_rate_deg = 5"), "utf-8")
    Schedule.load(NREL5MW.with_name("model.npz")).map(lambda m: m.drop(outputs=["RotThrust"])).save(
        folder / "model.npz"
    )
    (tuned := folder / "tuned.toml").write_text(
        'format = 2\ncontroller = "ipc-mpc"\nmodel = "model.npz"\nturbine = "turbine.toml"'
    )
    wired = attach(NREL5MW, str(tuned), tmp_path / "wired")
    assert wired.with_name("model.npz").read_bytes() == (folder / "model.npz").read_bytes()
    for given, rate in (None, 5), (NREL5MW.with_name("turbine.toml"), 8):
        plan = plan_study(Study(["pi", str(tuned)], [16], 1, turbine=given), find_simulator("builtin"))
        assert [wiring.pitch_rate_limit_deg for wiring in plan.wirings.values()] == pytest.approx([rate, rate])
    (folder / "model.npz").unlink()
    with pytest.raises(WindloopError, match=r"tuned\.toml: its model .* is missing"):
        Contestant.parse(str(tuned))


@pytest.mark.slow
def test_without_openfast_it_designs_a_collective_mpc_and_says_what_is_missed(tmp_path):
    command = [Path(sys.executable).with_name("windloop"), "design", NREL5MW, "--out", "mine", "--baseline", "pi"]
    command += ["--simulator", "builtin", "--winds", "18", "--time", "20", "--budget", "2", "--confirm-seeds", "1"]
    done = subprocess.run([*command, "--keep", "power_kw>=2x"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "misses power_kw>=2x (it has " in done.stderr, done.stderr
    assert "No OpenFAST run has checked this design" in done.stdout
    stored = tomllib.loads((tmp_path / "mine/tuned.toml").read_text("utf-8"))
    assert (stored["controller"], stored["turbine"]) == ("collective-mpc", "turbine.toml")


@needs_openfast
@pytest.mark.slow
def test_a_design_in_openfast_meets_a_limit_that_its_start_misses_and_resumes(tmp_path, monkeypatch):
    deck = edited_deck(tmp_path / "deck", fst={"DT": 0.025}, elastodyn={"YawDOF": False})
    before = {path: path.read_bytes() for path in deck.parent.rglob("*") if path.is_file()}
    options = {"baseline": "pi", "winds": [20], "time": 80, "skip": 20, "budget": 2, "confirm_seeds": 1, "jobs": 1}
    options |= {"model": NREL5MW.with_name("model.npz"), "keep": ["max_speed_rpm<=1.1x", "speed_std_rpm<=2x"]}
    monkeypatch.setattr("windloop.tools.tuning.rounds._STEPS", (1,))
    monkeypatch.setattr("windloop.tools.tuning.rounds._TRAVELS", (0.6,))
    tuning = design(deck, tmp_path / "mine", **options)
    travel = tuning.candidates["pitch_travel_deg_s"]
    assert travel[0] > 1.3 and tuning.chosen.figures["pitch_travel_deg_s"] <= 1 and tuning.ok
    assert max(each.sensitivity_peak for each in tuning.margins) <= 2
    assert set(read_results(tuning.runs.folder).runs["seed"]).isdisjoint(tuning.search.seeds)
    (_, blade), (less_travel, more_blade) = ((x["pitch_travel_deg_s"], x["blade_del_knm"]) for x in tuning.curve)
    assert less_travel < tuning.chosen.figures["pitch_travel_deg_s"] and more_blade > blade
    page = (tmp_path / "mine/report.html").read_text("utf-8")
    assert all(words in page for words in ("It costs in", "Campbell diagram", "Disk margin", "worst direction"))
    assert before == {path: path.read_bytes() for path in deck.parent.rglob("*") if path.is_file()}

    monkeypatch.setattr("windloop.tools.study.job.Job.execute", lambda *_: pytest.fail("a run was done again"))
    monkeypatch.setattr("windloop.tools.tuning.rounds.Surrogate", lambda *_: pytest.fail("predicted again"))
    assert design(deck, tmp_path / "mine", **options).settings == tuning.settings
    moved = shutil.move(tmp_path / "mine", tmp_path / "moved")
    assert Contestant.parse(str(moved / "tuned.toml")).model == moved / "model.npz"


@needs_openfast
@needs_shared
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@needs_rosco
def test_a_longer_time_step_is_not_taken_in_a_wind_where_it_adds_power(tmp_path):
    study = Study(["rosco"], [7, 20], 1, case=IEA34, site=Site("III", "A"))
    assert time_steps(study, tmp_path, Workers(1, None, False), None) == {"20": 0.025}
    own, longer = (read_results(tmp_path / step).runs.set_index("wind")["power_kw"] for step in ("0.01", "0.025"))
    assert longer["7"] > 1.01 * own["7"]


@needs_rosco
def test_a_monopiles_low_winds_are_tried_on_a_clamped_copy(tmp_path):
    turbine, study = Turbine(MONOPILE), Study(["rosco"], [8], 1, case=MONOPILE)
    with pytest.raises(WindloopError, match="clamped tower"):
        plan_study(study, find_simulator("builtin"))
    with pytest.warns(UserWarning):
        plan = plan_study(for_builtin(study, turbine, tmp_path / "clamped"), find_simulator("builtin"))
    assert plan.design.deck.moving_base and not plan.turbine.deck.moving_base


@needs_shared
@needs_rosco
def test_an_old_rosco_input_has_a_linear_feedback():
    with pytest.warns(UserWarning):
        plan = plan_study(Study(["rosco"], [16], 1, case=IEA34), find_simulator("builtin"))
    keys = plan.wirings["rosco"].settings
    assert "F_GenSpdNotch_Ind" not in keys
    assert rosco_feedback(keys, plan.turbine, 16).outputs == ("pitch_command",)
