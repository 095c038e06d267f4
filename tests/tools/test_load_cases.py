"""Load cases as data: the standard's set, narrowing it, a user's own, and what is refused before anything runs."""

import re

import pytest
from typer.testing import CliRunner

from support import edited_deck, needs_rosco
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.tools import LoadCase, Study, compare, read_study
from windloop.tools.cli.common import app
from windloop.tools.scenarios.conditions import expand
from windloop.tools.study.planning import plan_study, planned_cases
from windloop.tools.study.simulators import Simulator, find_simulator
from windloop.tools.wind import Site

RATINGS = NREL5MW.with_name("turbine.toml")
ALL, RATED = list(range(3, 26, 2)), [9.5, 11.5, 13.5]
# Winds, speeds and factors as in WEIS's dlc_generator.py and wetb's iec61400_1.py, but for what docs/load-cases.md
# lists under "Against WEIS and wetb". Then our runs.
SET = {
    "1.1": ("ntm", ALL, 1.25, 12 * 15),
    "1.2": ("ntm", ALL, 1.0, 12 * 6),
    "1.3": ("etm", ALL, 1.35, 12 * 6),
    "1.4": ("ecd+ ecd-", RATED, 1.35, 2 * 3 * 4),
    "1.5": ("ewsh+ ewsh- ewsv+ ewsv-", ALL, 1.35, 4 * 12 * 4),
    "1.6": ("ntm", ALL, 1.35, 12 * 6),
    "2.1": ("ntm", ALL, 1.35, 12 * 12),
    "2.2": ("ntm", ALL, 1.1, 12 * 2 * 12),
    "2.3": ("eog", [*RATED, 25], 1.1, 4 * 3 * 4),
    "2.4": ("ntm", ALL, 1.0, 12 * 2 * 3),
    "3.1": ("steady", ALL, 1.0, 12),
    "3.2": ("eog", [3, *RATED, 25], 1.35, 5 * 4),
    "3.3": ("edc+ edc-", [3, *RATED, 25], 1.35, 2 * 5 * 2),
    "4.1": ("steady", ALL, 1.0, 12),
    "4.2": ("eog", [*RATED, 25], 1.35, 4 * 6),
    "5.1": ("ntm", [*RATED, 25], 1.35, 4 * 12),
    "6.1": ("ewm", [50], 1.35, 3 * 6),
    "6.2": ("ewm", [50], 1.1, 24 * 6),
    "6.3": ("ewm", [40], 1.35, 3 * 6),
    "6.4": ("ntm", list(range(3, 36, 2)), 1.0, 17 * 6),
    "7.1": ("ewm", [40], 1.1, 3 * 6),
}
FILE = """
controllers = ["pi"]
seeds = 3

[[dlc]]
name = "1.3"
speeds = ["rated+2", "cut_out"]

[[dlc]]
name = "late loss"
like = "2.3"
speeds = [14]
event_delays = [8]
yaw_errors_deg = [-8, 8]
"""


def test_the_standards_set(turbine):
    cases = Study(["pi"], dlc="all").load_cases
    assert [case.name for case in cases] == list(SET)
    for case in cases:
        runs = expand(case, turbine)
        kinds, speeds = " ".join(sorted({run.wind.kind for run in runs})), sorted({run.wind.speed for run in runs})
        assert (kinds, speeds, case.safety_factor, len({run.folder for run in runs})) == SET[case.name]


def test_a_storm_has_the_speed_of_the_sites_class_whatever_the_studys_winds(turbine):
    cases = Study(["pi"], winds=[12], dlc=["6.1", "6.3", "6.4", LoadCase("mine", wind="ewm")]).load_cases
    speeds = [{run.wind.speed for run in expand(case, turbine, Site("III"))} for case in cases]
    assert speeds == [{37.5}, {30}, {12}, {37.5}]


@pytest.mark.parametrize("narrowing", [{}, {"time": 30}, {"time": 60, "skip": 20}, {"time": 400, "skip": 100}])
def test_a_start_comes_ahead_of_its_gust_however_the_study_times_its_runs(turbine, narrowing):
    (case,) = Study(["pi"], dlc="3.2", **narrowing).load_cases
    times = sorted({run.event_time for run in expand(case, turbine)})
    assert len(times) == 4 and case.skip <= times[0] and times[-1] < case.onset


def test_all_leaves_out_by_name_what_cannot_be_done():
    with pytest.warns(UserWarning) as said:
        plan = plan_study(Study(["pi"], [12], 1, dlc="all"), find_simulator("builtin"))
    assert set(SET) - {case.name for case in plan.cases} == {"1.6", "6.1", "6.2", "6.3", "6.4", "7.1"}
    assert [str(each.message) for each in said] == plan.notes
    assert re.match(r".* out DLC 1.6: it needs waves.* out DLC 6.1, .* 7.1: the built-in", " ".join(plan.notes))


def test_a_case_that_is_named_beside_all_takes_its_place():
    cases = Study(["pi"], dlc=["all", {"name": "3.1", "per_year": 7}, "6.1"]).load_cases
    assert sorted(case.name for case in cases) == list(SET)
    assert [(case.per_year, case.optional) for case in cases[-2:]] == [(7, None), (None, None)]


def test_a_deck_without_a_tower_for_the_wind_to_load_cannot_be_parked(tmp_path):
    deck = edited_deck(tmp_path, aerodyn={"TwrAero": False, "TwrPotent": 0}, elastodyn={"TowerHt": 120})
    with pytest.raises(WindloopError, match=r"DLC 6.1 cannot be run: .*AeroDyn.dat, line 9: TwrAero"):
        plan_study(Study(["pi"], case=deck, turbine=RATINGS, dlc="6.1"), Simulator("openfast", "v5.0.0", "openfast"))


def test_turbulence_is_as_strong_as_in_weis():
    assert (Site().sigma(10), Site().sigma(10, extreme=True)) == pytest.approx((1.834, 2.96128))


@pytest.mark.parametrize("typed", ["1.2,1.3", "DLC1.2 dlc 1.3", [1.2, 1.3], ["1.2", LoadCase("DLC 1.3")], "[1.2; 1.3]"])
def test_cases_are_named_as_people_type_them(typed):
    assert [case.name for case in Study(["pi"], dlc=typed).load_cases] == ["1.2", "1.3"]


def test_a_cases_keys_are_read_as_people_type_them(turbine):
    typed = LoadCase("my\xa0case", wind="eog, 12", speeds="Rated + 2, cut-out", events="Grid loss", seeds=1).filled()
    assert [run.label for run in expand(typed, turbine)] == [
        f"my case, {wind}, grid_loss at 50 s" for wind in ("eog:13.5", "eog:25", "12")
    ]


def test_a_case_beats_its_study_and_flags_beat_both(tmp_path, turbine):
    (tmp_path / "study.toml").write_text(FILE)
    study = read_study(tmp_path / "study.toml")
    extreme, own = (expand(case, turbine) for case in study.load_cases)
    assert [(run.wind.speed, run.seed) for run in extreme] == [(v, seed) for v in (13.5, 25) for seed in (1, 2, 3)]
    assert {(str(run.wind), run.event, run.event_time, run.case.safety_factor) for run in own} == {
        ("eog:14", "grid_loss", 58, 1.1)
    }
    assert len(own) == 2 * 4
    (narrowed,) = study.overridden(["late loss"], winds=["20"], time=80).load_cases
    assert (narrowed.speeds, narrowed.time, narrowed.event_delays) == ((20,), 80, (8,))


@pytest.mark.parametrize(
    "keys",
    [
        {"like": "1.3", "wind": "etm:12", "speeds": [8]},
        {"like": "1.4", "seeds": 3},
        {"like": "1.4", "rule": "mean"},
        {"like": "1.4", "event_delays": [2]},
        {"like": "1.3", "onset": 100},
        {"wind": "staircase:6:9", "onset": 20},
        {"like": "5.1", "feather_after": 1},
        {"like": "2.3", "time": 70, "feather_after": 40},
        {"like": "1.2", "safety_factor": 1.35},
        {"like": "1.3", "parked_pitches_deg": [70]},
        {"like": "1.2", "per_year": 20},
        {"like": "2.1", "per_year": 20},
        {"like": "3.1", "hours_per_year": 20},
    ],
    ids=lambda keys: list(keys)[-1],
)
def test_a_key_without_effect_is_refused(turbine, keys):
    study = Study(["pi"], dlc=[LoadCase("mine", **keys)])  # which still opens
    with pytest.raises(WindloopError, match=f"mine: '{list(keys)[-1]}' has no effect"):
        planned_cases(study, turbine)


def test_a_run_lasts_until_slow_blades_have_feathered_unless_its_time_is_given(tmp_path):
    ratings = RATINGS.read_text("utf-8")
    (tmp_path / "slow.toml").write_text(re.sub(r"max_pitch_rate_deg = .*", "max_pitch_rate_deg = 2.0", ratings))
    slow, cases = Turbine(NREL5MW, tmp_path / "slow.toml"), ["3.1", "4.1", "5.1", LoadCase("2.1", time=60)]
    # The onset, 90° at 1/8, 1/4 and all of the rate, and 10 s more.
    assert [case.time for case in planned_cases(Study(["pi"], dlc=cases), slow)] == [420, 240, 110, 60]
    assert [case.time for case in planned_cases(Study(["pi"], dlc=cases, time=150), slow)] == [150, 150, 150, 60]


@needs_rosco
@pytest.mark.parametrize(
    ("settings", "time"),
    [("", 380), (",SD_StageTime=100", 170), (",SD_Method=2,SD_StagePitch=1", 270)],
)
def test_all_rivals_run_until_roscos_stop_has_gone_through_its_stages(turbine, settings, time):
    (case,) = planned_cases(Study(["pi", f"rosco[SD_MaxPitchRate=0.005{settings}]"], dlc="4.1"), turbine)
    assert case.time == time


@needs_rosco
def test_all_rivals_run_until_a_rosco_with_little_integral_gain_has_started(turbine):
    times = [
        planned_cases(Study(["pi", rosco], dlc="3.1"), turbine)[0].time
        for rosco in ("rosco", f"rosco[PC_GS_KI={[-2e-4] * 30}]")
    ]
    # The onset, 90° at that gain on a fifth of 122.9 rad/s, and 10 s more.
    assert times == [300, 380]


def test_a_dry_run_counts_the_runs_and_writes_nothing(tmp_path):
    flags = ["compare", "-c", "pi", "--dlc", "1.1,1.2,1.4", "--simulator", "builtin", "--dry-run", "--out"]
    said = CliRunner().invoke(app, [*flags, str(tmp_path / "out")]).output
    # DLC 1.2's runs are among 1.1's.
    assert re.match(r"204 runs \(180 × 660 s \+ 24 × 100 s\) to run in .* about \d\.\d GB of disk", said)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dlc": "8.1"}, "unknown load case '8.1'. Choose from 1.1"),
        ({"dlc": "1.3,6.1,7.1"}, "DLC 6.1, DLC 7.1 cannot be run: the built-in simulator"),
        ({"dlc": "1.6"}, "DLC 1.6 cannot be run: it needs waves, and NREL-5MW.fst has none"),
        ({"dlc": [{"name": "1.2", "wave_misalignments_deg": 30}]}, "DLC 1.2 cannot be run: it needs waves"),
        ({"dlc": [{"name": "6.1", "events": "stop"}]}, "DLC 6.1: a parked turbine has no events"),
        ({"dlc": [{"name": "3.1", "per_year": {"calm": 9}}]}, "DLC 3.1: the speed 'calm' is unknown"),
        ({"dlc": [{"name": "2.4", "hours_per_year": 8500}]}, "hours_per_year add up to 8500"),
        ({"dlc": "6.1", "winds": [12]}, "'winds' has no effect, since a storm"),
        ({"dlc": "1.3,1.3"}, "load case '1.3' is listed twice"),
        ({"dlc": [{"name": "1.4", "azimuth": [0]}]}, "unknown key 'azimuth'.*azimuths_deg"),
        ({"dlc": [{"name": "1.4", "speeds": []}]}, "DLC 1.4: 'speeds' is empty"),
        ({"dlc": [{"name": "1.4", "speeds": "fast"}]}, "DLC 1.4: the speed 'fast' is unknown"),
        ({"dlc": [{"name": "2.1", "events": "fire"}]}, "DLC 2.1.*events"),
        ({"dlc": [{"name": "1.4", "rule": "extrapolated"}]}, "DLC 1.4: only turbulence"),
        ({"dlc": [{"name": "4.1", "start": "idling"}]}, 'DLC 4.1: a start needs start = "idling"'),
        ({"dlc": [{"name": "3.1", "wind": "ntm"}]}, "DLC 3.1 cannot be run with pi: it has no setting start_time"),
        ({"dlc": [{"name": "1.2", "sea": [[8, 1, 7]]}]}, "DLC 1.2 has a sea, and the built-in simulator has no water"),
        ({"dlc": [{"name": "envelope", "like": 2.3}]}, "'envelope' stands for the worst of all"),
        ({"dlc": [{"name": name, "like": 2.3} for name in ("Gust", "gust")]}, "'Gust, .* and 'gust, .* too alike"),
        ({"dlc": "2.3", "time": 15}, "DLC 2.3: the eog wind at 7.5 s does not fit"),
        ({"dlc": "1.3", "winds": ["eog:12"]}, "'eog:12' is no plain speed"),
        ({"dlc": [{"name": "1.4", "safety_factor": 0.9}]}, "DLC 1.4: a safety_factor below 1"),
        ({"dlc": [{"name": "mine", "wind": "eog:12"}], "winds": [8]}, "'winds' has no effect"),
        ({"channels": "TwrBsMyy:4"}, "OpenFAST has no channel 'TwrBsMyy'. Did you mean"),
        ({"channels": "YawBrFxp:4"}, "the built-in simulator does not write YawBrFxp"),
        ({"channels": "FairTen1:3"}, "FairTen1 is MoorDyn's"),
        ({"channels": "Spn9MLyb1:10"}, "Spn9MLyb1 needs NBlGages = 9"),
        ({"channels": "GenPwr"}, "no usual S-N slope for 'GenPwr'"),
        ({"keep": "figures", "record": True}, "a replay needs the run's whole folder"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name_before_anything_runs(tmp_path, options, message):
    with pytest.raises(WindloopError, match=message):
        compare(Study(["pi"], simulator="builtin", **options), tmp_path / "out")
    assert not (tmp_path / "out").exists()
