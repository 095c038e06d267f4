"""Extreme loads, from one run's peaks to a study's design loads, on made-up data with known answers."""

import math
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from support import scenario_of
from windloop.tools import LoadCase, Results, read_results
from windloop.tools.loads.characteristic import RETURN_PERIOD, converged, extrapolate, of_seeds
from windloop.tools.loads.extremes import Passage, References, run_extremes
from windloop.tools.loads.output import Output
from windloop.tools.report.page import write_report
from windloop.tools.results.answer import answer
from windloop.tools.results.figures import METRICS
from windloop.tools.results.incidents import incident
from windloop.tools.results.tables import extremes_table
from windloop.tools.wind import Site

TIME = np.arange(0, 10.01, 0.5)


def output(**channels):
    data = np.column_stack(np.broadcast_arrays(TIME, *channels.values()))
    return Output(Path("run.outb"), ["Time", *channels], ["s", *["-"] * len(channels)], data)


def blades(name, *values):
    return {f"{name}{k}": value for k, value in enumerate(values, 1)}


def test_a_peak_comes_with_its_time_its_blade_and_that_blades_other_loads():
    run = output(
        **blades("BldPitch", 1, TIME, 3),
        **blades("RootMyb", 45 * (TIME == 1), 40 * (TIME == 4), -7),
        **blades("RootMxb", 0, -30 * (TIME == 4), 0),
        **blades("TipClrnc", 9, 9, 5 + abs(TIME - 7)),
        RotSpeed=10 + TIME / 5,
    )
    peaks, instants = run_extremes(run, References(10, Passage(tower_radius=2, clearance_at_rest=7)))
    expected = {"RootMxy_max": 50, "RootMyb_max": 45, "RootMyb_min": -7, "Clearance_min": 3, "Overspeed_max": 20}
    assert {key: peaks[key] for key in expected} == pytest.approx(expected)
    then = {"time": 4, "blade": 2, "at_RootMyb": 40, "at_RootMxb": -30, "at_BldPitch": 4, "at_RotSpeed": 10.8}
    assert then.items() <= instants["RootMxy_max"].items()
    assert (instants["Clearance_min"]["time"], instants["Clearance_min"]["blade"]) == (7, 3)
    assert "Clearance_min" not in run_extremes(run, References(rated_rpm=10))[0]


def test_the_rules_over_seeds():
    peaks = np.array([4.0, 1, 10, 3])
    assert [of_seeds(rule, peaks) for rule in ("worst", "mean", "upper-half")] == [10, 4.5, 7]
    assert of_seeds("upper-half", peaks[:3]) == pytest.approx((10 + 4 / 2) / 1.5)


def test_the_50_year_load_of_gumbel_peaks():
    laws, shares = [stats.gumbel_r(100, 5), stats.gumbel_r(80, 7)], np.array([0.7, 0.02])
    bins = [law.ppf((np.arange(50_000) + 0.5) / 50_000) for law in laws]
    assert extrapolate(bins[:1], np.ones(1), 600)[0] == pytest.approx(laws[0].isf(3.8e-7), rel=1e-3)
    load, parts = extrapolate(bins, shares, 600)
    assert parts == pytest.approx(shares * [law.sf(load) for law in laws] * RETURN_PERIOD / 600, rel=0.01)
    assert parts.sum() == pytest.approx(1)
    assert extrapolate([np.full(6, 90.0)], np.ones(1), 600)[0] == pytest.approx(90)
    assert converged(bins[0][::3000]) and not converged(bins[0][::3000] - 90)


def study(folder, cases, **changes):
    """``cases`` has the baseline's peaks by case and wind speed. Those of "mpc" are 0.8 of them."""
    filled, rows = {name: LoadCase(name).filled() for name in cases}, []
    for name, winds in cases.items():
        kind = filled[name].wind[0]
        for speed, peaks in winds.items():
            for seed, peak in enumerate(peaks, kind in ("ntm", "etm", "ewm")):
                for controller, size in ("pi", 1), ("mpc", 1 if filled[name].parked else 0.8):
                    row = {"controller": controller, "dlc": name, "wind": f"{name} {speed}", "wind_kind": kind}
                    row |= {"wind_speed": speed, "seed": seed, "status": "ok", "event": "", "output": "none/run.outb"}
                    row |= {"TwrBsMxy_max": size * peak, "RotSpeed_max": peak, "Clearance_min": 50 - size * peak}
                    rows.append(row | {key: size * peak for metric in METRICS for key in (metric.key, *metric.rose)})
    rows[-1] |= changes
    about = {"dlc": {name: asdict(case) for name, case in filled.items()}, "site": asdict(Site())}
    about |= {"cut_in": 3, "cut_out": 25, "clearance_at_rest": 50, "turbine": "Made up", "simulated_in": "none"}
    return Results.of(folder, rows, about)


CASES = {"1.2": {9: [99, 98]}, "1.3": {9: [1, 30, 2], 15: [18, 22, 20]}, "2.3": {9: [24], 25: [12]}}


@pytest.mark.filterwarnings("error")
def test_each_case_has_its_own_rule_and_factor_and_the_envelope_is_the_worst(tmp_path):
    results = study(tmp_path, CASES | {"5.1": {9: [1, 2, 10, 14]}})
    results.save()
    for table in results.extremes(), read_results(tmp_path).extremes():
        tower = table.xs(("TwrBsMxy", "max", "pi"), level=[1, 2, 3])
        assert list(tower["characteristic"]) == [99, 20, 24, 12, 20]
        assert list(tower["design"]) == pytest.approx([math.nan, 27, 26.4, 16.2, 27], nan_ok=True)
        assert list(tower.loc["envelope", ["driving_dlc", "wind", "seed", "peak"]]) == ["1.3", "1.3 15", 2, 22]
        assert "asks for 6 seeds, and DLC 1.3 has 3" in tower.at["1.3", "note"]
        assert list(table.loc["2.3", "TwrBsMxy", "max"].index) == ["pi", "mpc"]
        envelope = table.xs("envelope")
        assert list(envelope["design"]["RotSpeed"]) == [24, 24]  # a speed takes no factor
        assert list(envelope["design"]["Clearance"]) == pytest.approx([50 - 1.1 * 27, 50 - 1.1 * 0.8 * 27])
        assert list(envelope.loc[("TwrBsMxy", "max", "mpc"), ["ratio", "verdict"]]) == [pytest.approx(0.8), "lower"]


def test_a_failed_run_blanks_its_case_and_the_envelope_for_its_controller_alone(tmp_path):
    table = study(tmp_path, CASES, status="failed", TwrBsMxy_max=math.nan).extremes().xs("TwrBsMxy", level="channel")
    assert list(table.index[table["characteristic"].isna()]) == [("2.3", "max", "mpc"), ("envelope", "max", "mpc")]
    assert table.at[("envelope", "max", "mpc"), "note"] == "1 of the 2 runs of DLC 2.3 failed."


@pytest.mark.parametrize(("storm", "rooms"), [(30, [0, 0]), (18, [0.1, 0]), (10, [0.5, 0.375])])
def test_the_envelope_says_what_a_parked_case_sets_and_what_a_controller_can_lower(tmp_path, storm, rooms):
    """DLC 1.3 gives 20 and 16, at the same safety factor."""
    results = study(tmp_path, {"1.3": CASES["1.3"], "6.1": {50: [storm] * 6}})
    results.save()
    table = read_results(tmp_path).extremes().xs(("TwrBsMxy", "max"), level=[1, 2])
    assert list(table.loc["envelope", "room"]) == pytest.approx(rooms)
    assert list(table.loc["envelope", "parked_design"]) == pytest.approx([1.35 * storm] * 2)
    assert table.at[("envelope", "mpc"), "ratio"] == pytest.approx(max(storm, 16) / max(storm, 20))
    assert table.at[("operating envelope", "mpc"), "ratio"] == pytest.approx(0.8)
    remark = f"(room {100 * rooms[0]:.0f} %)" if rooms[0] else "(sets it)"
    assert extremes_table(results, "envelope")["Parked"].iloc[0].endswith(remark)
    assert ("A parked case sets the design load at the tower base" in " ".join(answer(results))) == (storm > 20)


@pytest.mark.parametrize("storm", [10, 19.95, 30])
def test_the_envelope_tells_of_a_locked_mode_whichever_case_drives_it(tmp_path, storm):
    results = study(tmp_path, {"1.3": CASES["1.3"], "6.1": {50: [storm] * 6}})
    results.runs["edge_locked"] = (results.runs["dlc"] == "6.1") & (results.runs["seed"] == 1)
    notes = results.extremes().xs(("TwrBsMxy", "max", "pi"), level=[1, 2, 3])["note"]
    assert list(notes.str.count("unstable in 1 of the 6 runs of DLC 6.1")) == [0, 1, 1, 0]
    assert ("room under 1 %" in extremes_table(results, "envelope")["Parked"].iloc[0]) == (storm == 19.95)


@pytest.mark.parametrize(("incident", "shown"), [("did not start", "did not start"), ("tripped at 9 s", "tripped")])
def test_a_slow_start_is_not_called_a_trip(tmp_path, incident, shown):
    assert set(extremes_table(study(tmp_path, {"3.2": {9: [5]}}, incident=incident), "3.2")["mpc"]) == {shown}


@pytest.mark.filterwarnings("error")
def test_a_study_of_many_figures_gives_no_warning_from_pandas(tmp_path):
    results = study(tmp_path, CASES)
    about = results.about | {"channels": [[f"Own{k}", 4] for k in range(40)]}
    Results.of(tmp_path, results.runs.to_dict("records"), about).save()


def life(folder, incident=""):
    """A DEL is 10 in operation, 20 in yaw, 30 in a start and 5 when parked. Its value is also the power."""
    winds, parked = range(3, 26, 2), range(3, 36, 2)
    dels = {"1.2": (winds, 10), "2.4": (winds, 20), "3.1": ([3, 11], 30), "6.4": (parked, 5)}
    cases = {name: {v: [x] * (1 if name == "3.1" else 3) for v in speeds} for name, (speeds, x) in dels.items()}
    results = study(folder, cases)
    runs, results.about["dlc"]["3.1"]["per_year"] = results.runs, [(3, 1000), (11.5, 50), (25, 50)]
    runs["event"], runs["incident"] = np.where(runs["dlc"] == "3.1", "start", ""), ""
    runs.loc[(runs["wind"] == "3.1 3") & (runs["controller"] == "mpc"), "incident"] = incident
    runs.loc[runs["dlc"] == "6.4", "power_kw"] = 0.0
    return results


@pytest.mark.parametrize(("incident", "starts"), [("", 1050), ("did not start", 50)])
def test_a_life_has_its_hours_of_yaw_and_idling_and_its_starts(tmp_path, incident, starts):
    results, cdf = life(tmp_path, incident), stats.rayleigh(scale=10 / math.sqrt(math.pi / 2)).cdf
    operating, outside = cdf(25) - cdf(3), cdf(36) - cdf(25) + cdf(3) - cdf(2)
    shares = np.array([operating - 250 / 8766, 50 / 8766, starts * 260 / 3600 / 8766, 200 / 8766 + outside])
    damage = shares * np.array([10, 20, 30, 5]) ** 4
    found = results.lifetime().loc["pi"]
    assert found["tower_fa_del_knm"] == pytest.approx(damage.sum() ** 0.25)
    assert found["annual_energy_mwh"] == pytest.approx(8.766 * (10 * shares[0] + 20 * shares[1]))
    assert found["coverage"] == pytest.approx(operating + outside)
    assert list(results.damage_shares().loc["pi", "tower_fa_del_knm"]) == pytest.approx(damage / damage.sum())
    rival = (0.8**4 * damage[:3].sum() + damage[3]) / damage.sum()
    assert results.lifetime_intervals().at[("mpc", "tower_fa_del_knm"), "ratio"] == pytest.approx(rival**0.25)
    notes = " ".join(results.life().notes)
    assert f"{starts} times DLC 3.1" in notes and "no run near 25 m/s" in notes
    assert ("1000 a year are left out for all" in notes) == bool(incident)


def test_results_from_before_events_were_counted_keep_their_lifetime(tmp_path):
    results = life(tmp_path)
    results.about["dlc"] = {name: results.about["dlc"][name] for name in ("1.2", "3.1")}
    for case in results.about["dlc"].values():
        del case["per_year"], case["hours_per_year"]
    found = results.lifetime().loc["pi"]
    assert found["tower_fa_del_knm"] == pytest.approx(10 * found["coverage"] ** 0.25)


@pytest.mark.parametrize(
    ("seeds", "speeds", "note"),
    [
        (15, range(3, 26, 2), ""),
        (6, range(3, 26, 2), "6 seeds where the standard asks for 15"),
        (15, [11, 13], "winds that cover cut-in to cut-out"),
        (5, [11, 13], "Too few data to extrapolate DLC 1.1"),
    ],
)
def test_dlc_1_1_is_extrapolated_and_says_when_the_data_are_too_few(tmp_path, seeds, speeds, note):
    peaks = np.linspace(20, 22, seeds)
    table = study(tmp_path, {"1.1": dict.fromkeys(speeds, peaks), "2.3": {9: [24]}}).extremes()
    row, envelope = (table.loc[case, "TwrBsMxy", "max", "pi"] for case in ("1.1", "envelope"))
    assert note in row["note"] and bool(note) == bool(row["note"])
    if seeds < 6 or len(speeds) == 2:
        assert math.isnan(row["design"])
        assert "Without DLC 1.1" in envelope["note"]
    else:
        rayleigh, scale = stats.rayleigh(scale=10 / math.sqrt(math.pi / 2)), peaks.std(ddof=1) * 0.7797
        chance = 600 / (50 * 365.25 * 86400) / (rayleigh.cdf(25) - rayleigh.cdf(3))
        load = stats.gumbel_r(21 - 0.5772 * scale, scale).isf(chance)
        assert row["design"] == envelope["design"] == pytest.approx(1.25 * load, rel=1e-4)


@pytest.mark.slow
def test_the_report_says_what_is_noise_and_stays_under_10_mb_however_much_goes_wrong(tmp_path):
    results = study(tmp_path, {"1.2": {9: [10, 11, 12]}, "2.3": {k / 100: [k] for k in range(300, 1300)}})
    runs = results.runs
    runs.loc[(runs["controller"] == "mpc") & (runs["dlc"] == "1.2"), "blade_del_knm"] = [11, 10, 12.1]
    gusts = runs["dlc"] == "2.3"
    runs.loc[gusts, ["status", "error", "incident", "warnings"]] = ["failed", *["<aborted> " * 500] * 3]
    page = write_report(results)
    assert page.stat().st_size < 10e6
    text = page.read_text("utf-8")
    assert "2000 failed" in text and "summary.csv lists them all" in text and "] unclear: needs " in text


@pytest.mark.parametrize(
    ("pitch", "logged", "event", "expected"),
    [
        (10, {}, "", ""),
        (90 * (abs(TIME - 3) < 1), {}, "", "tripped: feathered by 2.5 s"),  # and it started again
        (30, {"feathering for overspeed": 9}, "", "tripped at 9 s: overspeed"),
        (9 * TIME, {"feathering for overspeed": 6}, "grid_loss", ""),
        (9 * TIME, {"feathering for overspeed": 4}, "grid_loss", "tripped at 4 s: overspeed"),
        (90, {}, "stop", "tripped: feathered by 0.0 s"),
        (10, {}, "grid_loss", "did not stop"),
        (90, {}, "start", "did not start"),
    ],
)
def test_an_incident_is_what_the_case_did_not_call_for(pitch, logged, event, expected):
    run = output(**blades("BldPitch", 0, pitch, pitch), GenPwr=0)
    assert incident(run, logged, scenario_of(event, 5, parked=event == "start")) == expected
