"""Running load cases: their events for any controller, what goes wrong, added channels, and what stays on disk."""

import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import edited_deck, needs_openfast, needs_rosco, write_controller
from windloop.openfast_cases.deck import Deck
from windloop.tools import LoadCase, Study, compare, read_results
from windloop.tools.loads import rainflow, read_output
from windloop.tools.loads.checks import spike
from windloop.tools.loads.output import Output
from windloop.tools.report import page
from windloop.tools.study import running as studies
from windloop.tools.wind.turbulence import Turbulence

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*(hit the limits|event at t)")]

LAW = """
trip: float = 1e9
crash: float = 1e9
def step(self, m):
    if m.time > self.crash and m.hub_wind_speed > 20:
        raise ValueError("too windy")
    pitch = 1.57 if m.time > self.trip else 0.2 + 0.03 * (m.generator_speed - 122.9)
    return Command(max(pitch, 0), min(2.8 * m.generator_speed**2, 43000))
"""
SHORT = {"speeds": [16], "seeds": 1, "azimuths_deg": [30], "time": 16, "onset": 2}


@pytest.fixture
def law(tmp_path):
    return write_controller(tmp_path, LAW)


@pytest.fixture
def quick_wind(monkeypatch):
    """windloop's own turbulence, which is made sooner than TurbSim's. It lists the files made."""
    made, write = [], Turbulence.write
    monkeypatch.setattr(Turbulence, "write", lambda self, path, _: (made.append(path), write(self, path, None)))
    return made


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(page, "write_report", lambda results: None)


def outputs(results, **where):
    runs = results.runs[(results.runs[list(where)] == pd.Series(where)).all(axis=1)]
    assert len(runs)
    return [read_output(results.folder / name) for name in runs["output"]]


def at(output, name, time):
    return np.interp(time, output.time, output[name])


def check_faults(results):
    """Each comes at 2 s, and a manoeuvre pitches at 8 deg/s."""
    assert list(results.runs["error"].unique()) == [""]
    for event, rates in {"pitch_runaway": (-8, 8), "stuck_blade": (0, 8), "emergency_stop": (8, 8)}.items():
        for run in outputs(results, event=event):
            assert [2 * (at(run, f"BldPitch{k}", 2.8) - at(run, f"BldPitch{k}", 2.3)) for k in "12"] == pytest.approx(
                rates, abs=0.05
            )
            assert at(run, "GenPwr", 1.9) > 3000 and at(run, "GenPwr", 2.3) == pytest.approx(0, abs=1)
            assert run["Azimuth"][0] == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("controller", ["pi", "own", pytest.param("rosco", marks=needs_rosco)])
def test_every_case_runs_for_any_controller(tmp_path, law, quick_wind, no_report, controller):
    cases = [LoadCase(name, **SHORT | {"onset": None}) for name in ("1.1", "1.2", "1.3")]
    cases += [LoadCase(name, **SHORT) for name in ("2.1", "2.2", "5.1")]
    cases += [LoadCase("1.4", wind="ecd-", **SHORT), LoadCase("1.5", wind="ewsv+", **SHORT)]
    cases += [LoadCase("2.3", event_delays=4, feather_after=0.5, **SHORT)]
    cases += [LoadCase("3.1", **SHORT | {"time": 110}), LoadCase("4.1", **SHORT | {"time": 50})]
    results = compare(
        Study([law if controller == "own" else controller], dlc=cases, simulator="builtin"), tmp_path / "o"
    )
    check_faults(results)
    assert results.incidents.empty
    (gust,), (start,), (stop,) = (outputs(results, dlc=name) for name in ("2.3", "3.1", "4.1"))
    assert gust.time[gust["Wind1VelX"].argmax()] == pytest.approx(2 + 5.25, abs=0.05)
    assert gust.time[gust["GenPwr"] > 0][-1] == pytest.approx(2 + 4, abs=0.05)
    assert (at(start, "RotSpeed", 1), at(start, "BldPitch1", 1)) == pytest.approx((0, 90), abs=0.1)
    assert start["RotSpeed"][-1] > 10 and stop["RotSpeed"][-1] < 4
    assert set(results.runs["event_by"]) - {"", "a deck manoeuvre"} == (
        {"ROSCO's SU_Mode", "ROSCO's SD_Mode"} if controller == "rosco" else set()
    )
    assert len(quick_wind) == len(set(quick_wind)) == 2  # normal and extreme
    assert results.runs["output"].nunique() == len(results.runs) - 1  # 1.1 and 1.2 share a run

    peak = results.extremes().loc["1.4", "RootMyb", "max"].iloc[0]
    (turn,) = outputs(results, dlc="1.4")
    assert peak["design"] == pytest.approx(1.35 * max(turn.skip(1.6)[f"RootMyb{k}"].max() for k in "123"))
    assert at(turn, f"RootMyb{peak['blade']:.0f}", peak["time"]) == pytest.approx(peak["peak"])
    assert at(turn, "TwrBsMyt", peak["time"]) == pytest.approx(peak["at_TwrBsMyt"], rel=1e-5)


def test_a_controller_with_a_stop_time_does_its_own_stop(tmp_path, no_report):
    law = write_controller(tmp_path, LAW.replace("trip", "stop_time"))
    results = compare(Study([law], dlc=[LoadCase("4.1", **SHORT)], simulator="builtin"), tmp_path / "out")
    assert list(results.runs.loc[0, ["event_by", "incident"]]) == ["its setting stop_time", ""]
    assert at(*outputs(results, dlc="4.1"), "BldPitch1", 7) > 45  # the deck's stop would be at 22°


@pytest.mark.parametrize("mode", [0, 1])
def test_an_emergency_stop_is_the_same_whoever_has_the_brake(tmp_path, law, no_report, mode):
    braking = LAW.replace("43000))", "43000), brake=m.time > 3)") + 'actuators = ("brake",)'
    rivals = [law, write_controller(tmp_path, braking, "braking.py")]
    case, deck = LoadCase("5.1", wind="steady", **SHORT), edited_deck(tmp_path / "deck", servodyn={"HSSBrMode": mode})
    results = compare(Study(rivals, case=deck, dlc=[case], simulator="builtin"), tmp_path / "out")
    plain, declaring = (run["RotSpeed"] for run in outputs(results, dlc="5.1"))
    assert declaring == pytest.approx(plain, abs=1e-3) and (abs(plain[-1]) < 0.1) == bool(mode)


def test_an_ordered_stop_is_no_trip_and_escapes_no_load_case(tmp_path, no_report):
    (tmp_path / "own.py").write_text(
        "from windloop.controllers.collective import CollectiveMPC\n"
        "class Own(CollectiveMPC):\n"
        "    def step(self, m):\n"
        "        if m.time > 1: self.shut_down()\n"
        "        return super().step(m)\n"
    )
    told = write_controller(tmp_path, LAW.replace("trip", "stop_time"))
    study = Study([f"{tmp_path}/own.py:Own[plan_stops=false]", f"{told}[stop_time=1]"], ["steady:16"], time=12)
    study = replace(study, simulator="builtin")
    results = compare(study, tmp_path / "plain")
    assert results.incidents.empty and all(run["BldPitch1"][-1] > 80 for run in outputs(results, status="ok"))
    results = compare(replace(study, winds=[16], dlc=[LoadCase("calm", wind="steady")]), tmp_path / "case")
    assert [text[:21] for text in results.runs["incident"]] == ["stopped by order at 1"] * 2


@needs_rosco
def test_roscos_timed_stop_is_no_trip(tmp_path, no_report):
    rosco = "rosco[SD_Mode=1,SD_EnableTime=1,SD_Time=1,SD_MaxPitchRate=0.13]"
    results = compare(Study([rosco], ["steady:16"], time=12, simulator="builtin"), tmp_path)
    assert results.incidents.empty and outputs(results, status="ok")[0]["BldPitch1"][-1] > 80


@needs_openfast
def test_openfast_makes_the_faults_and_the_yaw_error_and_gives_the_clearance(tmp_path, no_report):
    brief = SHORT | {"wind": "steady", "time": 3, "yaw_errors_deg": [8]}
    cases = [LoadCase("2.2", **brief), LoadCase("5.1", **brief)]
    results = compare(Study(["pi"], dlc=cases, channels="YawBrFxp:4"), tmp_path / "out")
    check_faults(results)
    (run,) = outputs(results, dlc="5.1")
    assert np.degrees(np.arctan2(run["Wind1VelY"], run["Wind1VelX"])) == pytest.approx(8, abs=0.05)
    loads = results.extremes().xs(("5.1", "pi"), level=["dlc", "controller"])["characteristic"]
    run = run.skip(1.6)
    assert loads["YawBrFxp", "max"] == run["YawBrFxp"].max()
    assert loads["OoPDefl", "max"] == max(run[f"OoPDefl{k}"].max() for k in "123")
    assert loads["Clearance", "min"] == pytest.approx(min(run[f"B{k}N1Clrnc"].min() for k in "123"))


@needs_openfast
@pytest.mark.parametrize("controller", ["pi", pytest.param("rosco", marks=needs_rosco)])
def test_openfast_begins_a_start_and_a_stop_on_time(tmp_path, no_report, controller):
    cases = [LoadCase(name, **SHORT | {"time": 4}) for name in ("3.1", "4.1")]
    results = compare(Study([controller], dlc=cases), tmp_path / "out")
    assert list(results.runs["incident"]) == ["did not start", "did not stop"]  # in so short a run
    start, stop = (at(*outputs(results, dlc=name), "BldPitch1", [1.9, 4]) for name in ("3.1", "4.1"))
    assert start[0] == pytest.approx(90, abs=0.1) and start[1] < 88.5
    assert stop[1] - stop[0] > 1.5


@needs_openfast
def test_a_parked_case_runs_once_for_all_and_stands_as_ordered(tmp_path, law):
    brief = {"wind": "steady:40", "time": 3, "skip": 1, "yaw_errors_deg": [8]}
    cases = [LoadCase("7.1", **brief), LoadCase("locked", start="locked", azimuths_deg=[30], **brief)]
    study = Study(["pi", law], case=edited_deck(tmp_path / "deck", aerodyn={"TwrAero": False}), dlc=cases)
    results = compare(replace(study, channels="NacYaw:4"), tmp_path / "out")
    assert list(results.runs["error"]) == [""] * 4 and len(list(tmp_path.rglob("*.outb"))) == 2
    (stuck, _), (locked, _) = (outputs(results, dlc=case.name) for case in cases)
    assert [list(stuck[f"BldPitch{k}"][[0, -1]].round(2)) for k in "123"] == [[0, 0], [90, 90], [90, 90]]
    assert stuck["NacYaw"] == pytest.approx(-8, abs=0.1) and not stuck["Wind1VelY"].any()
    assert not stuck["GenTq"].any() and np.ptp(stuck["Azimuth"]) > 1
    assert locked["Azimuth"] == pytest.approx(30, abs=0.3)
    aerodyn = Deck(stuck.path.with_suffix(".fst")).aerodyn
    assert [aerodyn.integer(key) for key in ("Wake_Mod", "UA_Mod", "TwrAero")] == [0, 0, 1]
    assert "No controller acts, so all share 1 run" in (tmp_path / "out" / "report.html").read_text("utf-8")
    another = replace(study, controllers=["pi[period=0.1]"], channels="NacYaw:4")
    assert studies.preview(another, results.folder).startswith("0 to run")


@needs_openfast
def test_a_parked_rotor_that_is_unstable_runs_again_with_its_edgewise_mode_locked(tmp_path, no_report):
    deck = edited_deck(tmp_path / "deck", fst={"DT": 0.025}, elastodyn={"YawDOF": False})
    case = LoadCase("6.2", wind="steady:50", yaw_errors_deg=[-30, 45], time=40, skip=20)
    results = compare(Study(["pi"], case=deck, dlc=[case]), tmp_path / "out")
    assert list(results.runs["edge_locked"].eq(True)) == [True, False] and results.incidents.empty
    edgewise = results.extremes().loc["6.2", "RootMxb", "max", "pi"]
    assert edgewise["peak"] < 4000 and "unstable in 1 of the 2 runs" in edgewise["note"]


def test_the_decks_start_outlasts_a_gust_that_comes_late(tmp_path, no_report):
    case = LoadCase("3.2", speeds=[25], event_delays=[-80], onset=85, skip=5, time=100)
    results = compare(Study(["pi"], dlc=[case], simulator="builtin"), tmp_path)
    (run,) = outputs(results, dlc="3.2")
    assert run.time[run["BldPitch1"] > run["BldPitch1"][-1] + 0.01][-1] == pytest.approx(85 + 10.5, abs=0.1)
    assert results.incidents.empty and run.time[run["Wind1VelX"].argmax()] == pytest.approx(85 + 5.25, abs=0.05)


@needs_openfast
def test_a_run_that_openfast_aborts_is_shown_with_its_cause(tmp_path):
    case = edited_deck(tmp_path / "deck", fst={"DT": 0.2, "DT_Out": 0.2})  # far too long a step
    results = compare(Study(["pi"], case=case, dlc=[LoadCase("1.4", wind="ecd+", **SHORT)]), tmp_path / "out")
    assert re.match("OpenFAST .* failed", results.failures["error"].item())
    assert "1 failed" in (tmp_path / "out" / "report.html").read_text("utf-8")


@needs_openfast
def test_the_cause_of_a_tower_strike_is_not_buried_in_earlier_warnings(tmp_path):
    case = edited_deck(tmp_path / "deck", elastodyn={f"PreCone({k})": 7 for k in "123"})
    results = compare(Study(["pi"], ["steady:11"], time=6, case=case), tmp_path / "out")
    cause, _ = results.failures["error"].item().split("\nIts full output")
    assert "".join(cause.split()).endswith("Towerstrike.") and "WARNING" not in cause and "persist" not in cause


def test_trips_and_failures_are_shown_and_keep_their_files(tmp_path, law):
    case = LoadCase("1.5", wind="ewsh+", **SHORT | {"speeds": [16, 22]})
    study = Study([f"{law}[trip=3]", f"{law}[crash=3]"], dlc=[case], simulator="builtin", keep="figures")
    compare(study, tmp_path / "out")
    results = read_results(tmp_path / "out")
    assert list(results.incidents["controller"]) == [results.baseline] * 2
    assert list(results.failures["wind_speed"]) == [22]
    logs = [(results.folder / name).with_name("simulator.log") for name in results.runs["output"]]
    assert [log.exists() for log in logs] == [True, False, True, True]
    assert list(results.extremes().loc["envelope", "TwrBsMxy", "max"]["design"].isna()) == [True, True]
    text = html.unescape((tmp_path / "out" / "report.html").read_text("utf-8"))
    assert "2 tripped" in text and "too windy" in text and "1 of the 2 runs of DLC 1.5 failed" in text


def test_an_added_channel_reaches_the_summary_and_the_report_and_only_what_is_asked_for_stays(tmp_path, quick_wind):
    out, controllers = tmp_path / "out", ["pi", "pi[period=0.1]"]
    study = Study(controllers, [16], 2, 6, simulator="builtin", channels="genpwr:3", keep="GenPwr")
    compare(study, out, jobs=2)
    assert len(quick_wind) == 2
    left = [path for folder in ("runs", "winds") for path in (out / folder).rglob("*.*") if path.is_file()]
    assert {path.name for path in left} == {"result.json", "NREL-5MW.outb"}
    row = pd.read_csv(out / "summary.csv").iloc[0]
    kept = read_output(out / row["output"])
    assert kept.names == ["Time", "GenPwr"]
    kept = kept.skip(1.2)
    assert row["GenPwr_del_m3"] == pytest.approx(rainflow(kept["GenPwr"]).equivalent_load(3, kept.duration), rel=1e-3)
    assert "GenPwr (m = 3) DEL, kW" in (out / "report.html").read_text("utf-8")
    assert read_results(out).intervals().loc[(controllers[1], "GenPwr_del_m3"), "high"] > 0

    for keep, redone in ("figures", 0), ("all", 4):
        compare(replace(study, keep=keep), out)
        assert len(list(out.rglob("simulator.log"))) == redone


def test_the_disk_forecast_is_near_the_truth(tmp_path, no_report):
    study = Study(["pi"], dlc=[LoadCase("1.4", speeds=[16], azimuths_deg=[0, 60], time=60)], simulator="builtin")
    forecast = float(re.search(r"(\d+) MB", studies.preview(study))[1]) * 1e6
    compare(study, tmp_path / "out")
    assert forecast == pytest.approx(sum(path.stat().st_size for path in tmp_path.rglob("*")), rel=0.3)


def test_a_spike_of_a_blades_load_is_named_and_a_step_is_not():
    time = np.arange(0, 30, 0.025)
    stepped = 3500 * np.sin(1.27 * time) + 1500 * (time > 10)
    spiked = stepped + 12000 * (np.arange(len(time)) == 800)
    fine, bad = (Output(Path("a.outb"), ["Time", "RootMxb2"], ["s", "kN-m"], np.c_[time, v]) for v in (stepped, spiked))
    assert spike(fine) == "" and "RootMxb2 has a spike at 20 s" in spike(bad)


@pytest.mark.slow
@needs_openfast
def test_the_coherent_gust_gives_no_spike_far_out_of_the_wind(tmp_path, no_report):
    case = LoadCase("1.4", wind="ecd-", speeds=[9.5], azimuths_deg=[0], time=32, onset=5)
    row = compare(Study(["pi"], dlc=[case], simulator="openfast"), tmp_path).runs.iloc[0]
    assert Deck((tmp_path / row["output"]).with_suffix(".fst")).aerodyn.integer("UA_Mod") == 0
    assert abs(read_output(tmp_path / row["output"])["RootMxb1"]).max() < 8000 and "spike" not in row["warnings"]
