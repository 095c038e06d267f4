"""Studies of the IEA 15-MW on its semi-submersible and on its monopile."""

import math
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from decks import change
from support import FLOATER, MONOPILE, ROOT, needs_openfast, needs_rosco, write_controller
from windloop.bridge import WindloopError
from windloop.controllers.rosco import rosco_library
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import Hull, fairlead_channels, mooring_lines
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.rosco_input import RoscoInput
from windloop.tools import Study, compare, read_results, read_study
from windloop.tools.cases.copying import WIND_KEYS, copy_deck
from windloop.tools.cases.outputs import Channel, Wanted, add_channels
from windloop.tools.cases.run_deck import Prepared
from windloop.tools.cases.upgrading import upgrade_copy
from windloop.tools.loads import read_output
from windloop.tools.loads.extremes import References, run_extremes
from windloop.tools.loads.offshore import Support
from windloop.tools.loads.output import Output
from windloop.tools.results.digest import digest
from windloop.tools.results.figures import offshore_keys, study_metrics
from windloop.tools.results.measuring import run_figures
from windloop.tools.scenarios.load_case import LoadCase
from windloop.tools.scenarios.seas import Waves
from windloop.tools.study.batch import make_batch
from windloop.tools.study.planning import plan_study
from windloop.tools.study.simulators import Simulator
from windloop.tools.tuning.goal import Goal, Vocabulary
from windloop.tools.wind import Site

pytestmark = needs_rosco
SEA = ((8, 1, 6), (12, 3, 10))


def copied(case, folder, **files):
    """With edits by the key that names their file."""
    deck = copy_deck(Deck(case), folder, ("DLL_FileName", *WIND_KEYS))
    for name, values in files.items():
        file = InputFile(deck.fst.file(name))
        for key, value in values.items():
            file.set(key, value)
        file.save()
    return deck


def jobs_of(plan, out):
    return make_batch(plan, out).jobs


def planned(study):
    """For OpenFAST, which planning does not call."""
    return plan_study(study, Simulator("openfast", "v5.0.0", "openfast"))


def test_a_copy_gets_the_lines_that_v5_requires_once(tmp_path):
    def keys(deck, file):
        return [(*line.split(), "", "")[1] for line in deck.fst.file(file).read_text("latin-1").splitlines()]

    first = upgrade_copy(copied(MONOPILE, tmp_path / "first"), 5.0)
    second = upgrade_copy(copied(first.path, tmp_path / "second"), 5.0)
    for file, added in ("SeaStFile", ["WvCrntMod"]), ("HydroFile", ["NAddDOF", "HstMod"]):
        own, whole = keys(first, file), keys(Deck(FLOATER), file)
        assert [key for key in own if key not in added] == keys(Deck(MONOPILE), file)
        assert [own[own.index(key) - 1] for key in added] == [whole[whole.index(key) - 1] for key in added]
        assert keys(second, file) == own


def test_the_monopiles_example_has_the_floaters_seas(tmp_path):
    studies = [read_study(ROOT / "examples" / name) for name in ("monopile.toml", "floating.toml")]
    jobs = [
        jobs_of(planned(replace(study, case=deck, controllers=["rosco"], seeds=[11], time=420)), tmp_path)
        for study, deck in zip(studies, (MONOPILE, FLOATER), strict=True)
    ]
    assert studies[0].case.name == MONOPILE.name
    assert [job.scenario.edits["SeaStFile"] for job in jobs[0]] == [job.scenario.edits["SeaStFile"] for job in jobs[1]]


def test_the_example_gives_every_controller_the_same_sea_start_and_actuator(tmp_path):
    (tmp_path / "floating.toml").write_text((ROOT / "examples" / "floating.toml").read_text())
    study = read_study(tmp_path / "floating.toml")
    assert (study.case, study.contestants[1].label) == (tmp_path / FLOATER.name, "ipc-mpc")
    own = write_controller(tmp_path, "def step(self, m): ...")
    rivals = ["rosco", own, "rosco[PA_Mode=2]", str(rosco_library())]
    plan = planned(replace(study, case=FLOATER, controllers=rivals, pitch_actuator_hz=None))
    jobs = jobs_of(plan, tmp_path / "out")
    rosco, mine, told, in_place = jobs[:4]
    assert rosco.scenario.edits == mine.scenario.edits
    waves = {"WaveSeed(1)": 16001, "WaveTMax": 720, "WaveMod": 2, "WaveHs": 2.6, "WaveTp": 7.64}
    assert rosco.scenario.edits["SeaStFile"] == waves
    assert len({job.scenario.edits["SeaStFile"]["WaveSeed(1)"] for job in jobs}) == 4
    assert rosco.scenario.edits["EDFile"] == Turbine(FLOATER).platform_offsets(16) != jobs[-1].scenario.edits["EDFile"]
    assert (rosco.scenario.edits["ServoFile"], rosco.scenario.edits["fst"]) == ({"BPCutoff": 0.25}, {"DT_Out": 0.05})
    assert (rosco.wind.source.width, rosco.wind.source.hub_height) == (276, pytest.approx(150, abs=0.01))
    assert b"max_pitch_rate_deg = 1.99" in mine.wiring.files["windloop.toml"]

    def lag_in(job):
        (tmp_path / "DISCON.IN").write_bytes(job.wiring.files["DISCON.IN"])
        return RoscoInput(tmp_path / "DISCON.IN").numbers("PA_Mode")[0]

    # No controller has two lags, and none is without one.
    assert (lag_in(rosco), lag_in(told)) == (0, 2)
    assert "ServoFile" not in told.scenario.edits | in_place.scenario.edits
    assert "not so for rosco[PA_Mode=2], libdiscon" in plan.notes[-1]


def test_beamdyn_is_spared_the_filter_that_starts_from_zero(tmp_path):
    deck = copied(FLOATER, tmp_path / "deck")
    deck.fst.set("CompElast", 2)
    for blade in 1, 2, 3:
        deck.fst.set(f"BDBldFile({blade})", next(FLOATER.parents[1].rglob("*BeamDyn.dat")))
    deck.save()
    (job,) = jobs_of(planned(Study(["rosco"], case=deck.path, winds=[16], seeds=1)), tmp_path / "out")
    assert job.scenario.edits["ServoFile"] == {"BPCutoff": deck.servodyn.number("BPCutoff")}


def test_the_sea_follows_the_table_and_turns_the_short_way():
    waves = Waves(Deck(MONOPILE), "SeaStFile")
    turning = ((8, 1, 6, 170), (12, 3, 10, -170))
    assert [waves.edits(turning, 9, 1, 600)[key] for key in ("WaveHs", "WaveTp", "WaveDir")] == [1.5, 7, 175]
    assert [waves.edits(turning, wind, 1, 600)["WaveDir"] for wind in (10, 11)] == [180, -175]
    assert waves.edits((), 9, 2, 5000) == {"WaveSeed(1)": 9002, "WaveTMax": 5000}
    assert waves.edits((), 9, 2, 5)["WaveTMax"] == 200


@pytest.mark.parametrize("kind", [0, 1, 5])
def test_waves_that_are_not_random_are_left_alone(tmp_path, kind):
    waves = Waves(copied(MONOPILE, tmp_path, SeaStFile={"WaveMod": kind}), "SeaStFile")
    assert waves.edits((), 9, 1, 600) == {}
    assert waves.edits(SEA, 9, 1, 600)["WaveMod"] == 2


def test_a_sea_that_the_deck_cannot_take_is_named(tmp_path):
    def check(deck, direction):
        waves = Waves(deck, "SeaStFile")
        waves.check(waves.edits(((10, 2, 8, direction),), 10, 1, 600))

    with warnings.catch_warnings(action="error"):
        check(Deck(FLOATER), 0)
        check(Deck(MONOPILE), 30)
    with pytest.raises(WindloopError, match=r"HydroDyn.dat, line 31: DiffQTF is 12.* toward 0 deg.*set DiffQTF to 0"):
        check(Deck(FLOATER), 30)
    with pytest.raises(WindloopError, match="ExctnMod is 2"):
        check(copied(FLOATER, tmp_path / "hull", HydroFile={"DiffQTF": 0, "ExctnMod": 2}), -30)
    for key, values in {"WvHiCOff": {"WvHiCOff": 0.78}, "CrestHmax": {"ConstWaveMod": 1, "CrestHmax": 1.5}}.items():
        with pytest.raises(WindloopError, match=f"{key} is"):
            check(copied(MONOPILE, tmp_path / key, SeaStFile=values), 0)


def test_no_wind_gets_the_sea_of_another():
    with pytest.raises(WindloopError, match="'sea' has waves for 4 to 8 m/s, and a run has 24"):
        Waves(Deck(MONOPILE), "SeaStFile").edits(((4, 1.1, 8.5), (8, 1.3, 8)), 24, 1, 600)
    with pytest.raises(WindloopError, match="needs each wind's own waves"):
        planned(Study(["rosco"], case=MONOPILE, dlc=["1.2"]))


def test_each_case_has_its_sea_state_and_the_waves_turn_from_the_wind():
    site = Site(sea=SEA, severe_sea=((8, 6, 11), (12, 8, 13)), sea_1_year=(7, 12), sea_50_year=(10, 14))
    turning = {"yaw_errors_deg": [10], "wave_misalignments_deg": [30]}
    cases = [LoadCase(name, speeds=[10], **turning) for name in ("1.2", "1.6", "6.4")]
    cases += [LoadCase(name, yaw_errors_deg=[180]) for name in ("6.2", "7.1")]
    plan = planned(Study(["rosco"], seeds=1, case=MONOPILE, site=site, dlc=cases))
    seas = [[own.columns[f"wave_{key}"] for key in ("hs_m", "tp_s", "direction_deg")] for own in plan.scenarios]
    # A running turbine's wind is turned, and a parked one's nacelle.
    assert seas == [[2, 8, 40], [7, 12, 40], [2, 8, 30], [10, 14, 0], [7, 12, 0]]
    assert [own.edits["EDFile"]["NacYaw"] for own in plan.scenarios[2:]] == [-10, 180, 180]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("1.6", "DLC 1.6 cannot be run: .* Give 'severe_sea'"),
        ("6.1", "DLC 6.1 cannot be run: .* Give 'sea_50_year'"),
        ("6.4", "DLC 6.4 cannot be run: 'sea' has waves for 8 to 12 m/s"),
        (LoadCase("1.2", speeds=[10], wave_misalignments_deg=[30]), "DLC 1.2: .*DiffQTF is 12.* a run has 30"),
    ],
)
def test_a_case_without_its_waves_is_refused_by_name(case, message):
    with pytest.raises(WindloopError, match=message):
        planned(Study(["rosco"], case=FLOATER, site=Site(sea=SEA), dlc=[case]))


def test_the_water_is_seastates_and_then_moordyns(tmp_path):
    deck = copied(FLOATER, tmp_path, SeaStFile={"WtrDens": 1010, "WtrDpth": 210})
    mooring = deck.fst.file("MooringFile")
    mooring.write_text(re.sub(r"-200\.0+\b", "seabed", mooring.read_text()))
    assert (Hull(deck).density, mooring_lines(deck)[0].anchor[2]) == (1010, -210)
    mooring.write_text(re.sub(r"(?m)^---.*OPTIONS.*\n", r"\g<0>190 WtrDpth\n", mooring.read_text()))
    assert mooring_lines(deck)[0].anchor[2] == -190


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sea": ((8, 1, 6), (12, 3, 10, 0))}, "add it to every row"),
        ({"sea": ((8, 0, 6),)}, "Hs and Tp above 0"),
        ({"sea": ((16, 7.64, 2.6),)}, "Give Hs before Tp"),
        ({"grid_width": 200}, "more than 241.9 and less than 300.0"),
    ],
)
def test_a_site_that_cannot_be_is_refused(tmp_path, options, message):
    with pytest.raises(WindloopError, match=message):
        jobs_of(planned(Study(["rosco"], [10], case=MONOPILE, site=Site(**options))), tmp_path)


@pytest.mark.parametrize("step", [0.03, 0.1])
def test_the_output_step_must_fit_the_deck(step):
    with pytest.raises(WindloopError, match=r"multiple of DT .* at most 0.05 s"):
        planned(Study(["pi"], output_step=step))


def test_a_time_step_holds_in_its_own_wind_alone(tmp_path):
    study = Study(["pi"], ["steady:8", "steady:16"], time=2, simulator="builtin", time_steps={"steady:16": 0.05})
    runs = compare(study, tmp_path / "out").runs
    decks = [Deck((tmp_path / "out" / name).with_suffix(".fst")) for name in runs["output"]]
    assert [deck.fst.number("DT") for deck in decks] == [0.0125, 0.05]
    with pytest.raises(WindloopError, match=r"multiple of DT \(0.05 s in time_steps"):
        planned(replace(study, output_step=0.025))
    (file := tmp_path / "study.toml").write_text('controllers = ["pi"]\nwinds = [16]\ntime_steps = {"16.0" = 0.025}')
    with pytest.raises(WindloopError, match=r"study.toml: time_steps names '16.0', which is no wind.*16"):
        read_study(file)


def test_a_floater_without_a_known_equilibrium_keeps_its_start(tmp_path):
    deck = copied(FLOATER, tmp_path / "deck", HydroFile={"PtfmRefztRot": 10})
    with pytest.warns(match="starts where the deck puts it.*PtfmRefztRot"):
        plan = planned(Study(["rosco"], ["steady:16"], case=deck.path))
    assert "EDFile" not in jobs_of(plan, tmp_path / "out")[0].scenario.edits
    assert "deck's own: Hs 1.1 m and Tp 8.52 s" in plan.notes[0] and "starts where the deck" in plan.notes[1]


def test_only_ends_on_the_hull_are_fairleads_and_moordyn_needs_no_list(tmp_path):
    deck = copied(FLOATER, tmp_path)
    path = deck.fst.file("MooringFile")
    change(path, r"2     main       4         3", "2 main 3 4")
    change(path, r"5   Vessel", "5 Free")
    change(path, r"(?s)-+ OUTPUTS.*END", "")
    assert fairlead_channels(deck) == ("FairTen1", "AnchTen2")
    add_channels(deck, [Channel(name, "MooringFile", name) for name in ("FairTen1", "AnchTen2", "FairTen1")])
    deck.save()
    assert path.read_text().split()[-7:] == ["------", "OUTPUTS", "------", '"FairTen1"', '"AnchTen2"', "END", "------"]


def test_the_figures_of_sines():
    time = np.arange(0, 100.001, 0.05)
    wave = np.cos(math.tau * time / 10)
    # The wind blows along y, so the platform rolls and sways. The second line pulls less, and varies more.
    channels = {"Time": time, "PtfmRoll": -3 - wave, "PtfmPitch": 0 * wave, "PtfmSurge": 0 * wave}
    channels |= {"PtfmSway": 10 + 2 * wave, "NcIMUTAxs": 0.5 * wave - 0.1, "FAIRTEN1": 3e6 + 1e5 * wave}
    channels |= {"FAIRTEN2": 2e6 + 2e5 * wave, "-ReactMXss": -4e8 - 1e8 * wave, "-ReactMYss": 0 * wave}
    output = Output(ROOT, list(channels), ["-"] * len(channels), np.column_stack(list(channels.values())), "")
    support = Support(True, ("FairTen1", "FairTen2"), True)
    expected = [3, 0.5**0.5, 4, 10, 2**0.5, 12, 0.125**0.5, 0.6, 400 * 0.1 ** (1 / 3), 3100, 2e5 * 0.1**0.25, 5e5]
    figures = run_figures(output, Prepared(None, 90, 0), 8, Wanted(support=support))
    assert [figures[key] for key in offshore_keys(support)] == pytest.approx(expected, rel=1e-3)
    goal = Goal.parse(
        "tilt_std_deg", "max_fairlead_kn<=1x", Vocabulary(["16"], study_metrics(offshore=offshore_keys(support)))
    )
    assert goal.pooled([figures | {"wind": "16"}])["max_fairlead_kn"] == pytest.approx(3100)

    output = replace(output, names=[*output.names, "RotSpeed"], units=[*output.units, "rpm"])
    output = replace(output, data=np.column_stack([output.data, wave]))
    peaks = run_extremes(output, References(1.0), (), support)[0]
    assert (peaks["FairTen_max"], peaks["MudMxy_max"], peaks["MudMx_min"]) == pytest.approx((3100, 5e5, -5e5))
    assert "FairTen_max" not in run_extremes(output, References(1.0))[0]


@needs_openfast
def test_the_floater_starts_settled_in_openfast(tmp_path):
    calm = Site(sea=((16, 0.01, 8),))
    study = Study(["rosco"], ["steady:16"], time=4, skip=0, case=FLOATER, site=calm, output_step=0.05)
    run = compare(study, tmp_path).runs.iloc[0]
    assert run["error"] == "" and run["surge_mean_m"] > 10 and run["surge_std_m"] < 0.1
    output = read_output(tmp_path / run["output"])
    # A mooring that had started with the hull at the origin would pull 2.4 MN, and then snatch.
    assert 3.2e6 < output["FairTen1"][0] == pytest.approx(1e3 * run["max_fairlead_kn"], rel=0.08)
    assert output.time[1] == pytest.approx(0.05)
    parts = list(digest(read_results(tmp_path)))
    assert "Tilt σ, deg" in parts[0][0].index and "0.25 Hz" in parts[-1]
    assert "ROSCO&#39;s own is off" in (tmp_path / "report.html").read_text("utf-8")


@needs_openfast
def test_the_mudline_moment_is_that_of_the_piles_lowest_member(tmp_path):
    deck = copied(MONOPILE, tmp_path / "deck", SubFile={"OutSwtch": 1})
    change(deck.fst.file("SubFile"), r'"-ReactM.*\n', "")
    study = Study(["rosco"], ["steady:16"], time=1, skip=0.5, case=deck.path, channels=["M1N1MKye:4"])
    results = compare(study, tmp_path / "out")
    run = results.runs.iloc[0]
    assert (run["error"], run["sea"], run["wave_hs_m"]) == ("", "deck", 4.52)
    assert run["mudline_del_knm"] == pytest.approx(1e-3 * run["M1N1MKye_del_m4"], rel=0.01)
    assert "tilt_std_deg" not in results.runs
