"""Outputs as users really have them: saved by spreadsheets, restarted, of other units, signs, rotors and winds."""

import math
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

from support import edited_deck
from windloop.bridge import WindloopError
from windloop.tools.loads import Weibull, lifetime, loads, read_output
from windloop.tools.loads.output import write_outb
from windloop.tools.loads.units import factor
from windloop.tools.report import page
from windloop.tools.results.results import Results, read_results
from windloop.tools.wind import Site
from windloop.tools.wind.files import write_bts, write_uniform

pytestmark = pytest.mark.filterwarnings("error", "ignore:these runs cover")

TIME = np.arange(201) / 20
MOMENT = np.round(2000 + 1500 * np.cos(math.pi * TIME), 2)
TABLE = np.column_stack([TIME, MOMENT])
HEAD = "Time\tTwrBsMyt\n(s)\t(kN-m)\n"
ROWS = [f"{t:.2f}\t{x:.2f}\n" for t, x in TABLE]
TEXT = HEAD + "".join(ROWS)
GROUPED = HEAD + "".join(f'{t:.2f}\t"{x:,.2f}"\n' for t, x in TABLE)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_text(text, encoding)
    return read_output(tmp_path / "a.csv")


def run(path, dt=0.05, **channels):
    write_outb(path, dt, {name: (unit, values + 0 * TIME) for name, (unit, values) in channels.items()}, "")
    return path


FORMS = {
    "commas": TEXT.replace("\t", ","),
    "decimal commas": "sep=;\n" + TEXT.replace("\t", ";").replace(".", ","),
    "decimal commas and tabs": TEXT.replace(".", ","),
    "all quoted": "".join('"' + line.replace(".", ",").replace("\t", '","') + '"\n' for line in TEXT.splitlines()),
    "thousands": GROUPED.replace("\t", ","),
    "points for thousands": GROUPED.translate(str.maketrans("\t,.", ";.,")),
    "padded": "Time series, run 7,,\n,,,\n" + TEXT.replace("\t", ",").replace("\n", ",,\n") + ",,,\n",
    "row numbers": "".join(f"{i - 2 if i > 1 else ''},{x}\n" for i, x in enumerate(TEXT.replace("\t", ",").split())),
    "units in brackets": "Time_[s],TwrBsMyt_[kN-m]\n" + "".join(ROWS).replace("\t", ","),
    "units beside": "Time (s)  TwrBsMyt (kN-m)\n" + "".join(ROWS),
    "bare units": TEXT.replace("(", "").replace(")", "").replace("\t", ";"),
    "milliseconds": HEAD.replace("(s)", "(ms)") + "".join(f"{1000 * t:.0f} {x}\n" for t, x in TABLE),
    "no last line end": TEXT.replace("\t", ",").rstrip(),
    "two parts joined": HEAD + "".join(ROWS[:90]) + "\nPredictions of part 2\n" + HEAD + "".join(ROWS[90:]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_saved_another_way_has_the_same_numbers(tmp_path, form):
    output = read(tmp_path, FORMS[form], "utf-16" if "tabs" in form else "utf-8-sig")
    assert (output.names, output.units) == (["Time", "TwrBsMyt"], ["s", "kN-m"])
    assert output.data == pytest.approx(TABLE)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("#N/A\t#N/A\n", "line 53: the time is '#N/A'"),
        ("2.50\t#WERT!\n", "TwrBsMyt is NaN or infinite at t = 2.5 s"),
        ("2.50\t\n", "TwrBsMyt is NaN or infinite at t = 2.5 s"),
        ("2.50\t2,000\n", "line 53: a number here has a comma"),
        ("2.50\n", "line 53: 1 values for 2"),
        ("0.50\t2000\n", "goes back to 0.5 s"),
    ],
)
def test_a_bad_row_is_never_skipped(tmp_path, row, message):
    with pytest.raises(WindloopError, match=message):
        read(tmp_path, TEXT.replace(ROWS[50], row))["TwrBsMyt"]


@pytest.mark.parametrize("seam", ["", "#Restarting here\n", "5.0\n"], ids=["plain", "marked", "half a row"])
def test_rows_that_a_restart_repeats_count_once(tmp_path, seam):
    with pytest.warns(UserWarning, match="from 3 to 4.95 s come again.*counted once"):
        output = read(tmp_path, HEAD + "".join(ROWS[:100]) + seam + "".join(ROWS[60:]))
    assert output.data == pytest.approx(TABLE)


def test_a_restart_that_differs_replaces_what_it_repeats_but_a_second_run_is_refused(tmp_path):
    calm = [f"{t:.2f}\t7\n" for t in TIME]
    with pytest.warns(UserWarning, match="only the later"):
        output = read(tmp_path, TEXT + "".join(calm[60:100]))
    assert output["TwrBsMyt"] == pytest.approx([*MOMENT[:60], *[7] * 40])
    with pytest.raises(WindloopError, match="its own file"):
        read(tmp_path, TEXT + "".join(calm))


def test_a_column_of_notes_is_harmless_and_a_lost_name_is_warned_of(tmp_path):
    text = "Time,TwrBsMyt,#NAME?,Notes\ns,kN-m,kN-m\n" + "".join(f"{t},{x},1,seed 2\n" for t, x in TABLE)
    with pytest.warns(UserWarning, match="'#NAME\\?' is left out"):
        assert list(loads(read(tmp_path, text).path)["max"]) == [3500]


def test_missing_rows_and_coarse_steps_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="rows are missing from 2.45 to 4 s"):
        gapped = loads(read(tmp_path, HEAD + "".join(ROWS[:50]) + "\t\n" * 30 + "".join(ROWS[80:])).path)
    assert gapped["duration"][0] == pytest.approx(TIME[-1] - 1.55)
    loads(run(tmp_path / "fine.outb", 0.1, TwrBsMyt=("kN-m", MOMENT)))
    with pytest.warns(UserWarning, match=r"0\.2 s is too coarse.*4 more files"):
        loads([run(tmp_path / "coarse.outb", 0.2, TwrBsMyt=("kN-m", MOMENT))] * 5)


def test_spellings_of_units():
    sizes = {"kN·m": 1, "KNM": 1, "kN m": 1, "kNÂ·m": 1, "kN.m": 1, "N-m": 1e-3, "MNm": 1e3, "kN": None, "mn-m": None}
    assert {unit: factor(unit, "kN-m") for unit in sizes} == sizes


def test_lifetime_joins_other_prefixes_and_signs(tmp_path):
    def life(**second):
        first = run(tmp_path / "8.outb", TwrBsMyt=("kN-m", MOMENT), GenPwr=("MW", 2))
        files = [first, run(tmp_path / "12.outb", **second)]
        table = loads(files, ["TwrBsMyt", "GenPwr:4"], ultimate={"TwrBsMyt": 9e3}, wind_speeds=[8, 12])
        return lifetime(table, Weibull(10), 6, 14).set_index("channel")

    same = life(TwrBsMyt=("kN-m", 2 * MOMENT), GenPwr=("MW", 5))
    other = life(mTwrBsMyt=("Nm", -2e3 * MOMENT), _GenPwr=("kW", -5e3))
    assert other[["del", "min", "max"]].to_numpy() == pytest.approx(same[["del", "min", "max"]].to_numpy())
    hours = 8766 * Weibull(10).weights([8, 12])
    assert other.loc["GenPwr", "annual_energy_kwh"] == pytest.approx(hours @ [2000, 5000])


def test_negated_and_several_rotors_channels_are_counted(tmp_path):
    files = [
        run(tmp_path / "a.outb", R1RootMyb1=("kN-m", MOMENT), R2TwrBsMyt=("kN-m", MOMENT), R2YawBrMzp=("kN-m", 0)),
        run(tmp_path / "b.outb", **{"-RootMyb1": ("kN-m", -2 * MOMENT)}),
        run(tmp_path / "c.outb", RootMyb1=("kN-m", MOMENT)),
        run(tmp_path / "d.outb", R1RotTorq=("kN-m", 1), R2_RotTorq=("kN-m", -2)),
    ]
    assert list(loads(files[0])["m"]) == [10, 4, 4]
    assert loads(files[3], "RotTorq")[["channel", "mean"]].to_numpy().tolist() == [["R1RotTorq", 1], ["R2RotTorq", 2]]
    life = lifetime(loads(files[1:3], wind_speeds=[8, 12]), Weibull(10), 6, 14)
    assert life[["channel", "min", "max"]].to_numpy().tolist() == [["-RootMyb1", -7000, -500]]


def test_lifetime_says_what_it_lacks(tmp_path):
    both = run(tmp_path / "both.outb", RootMyb1=("kN-m", MOMENT), TwrBsMyt=("kN-m", MOMENT))
    blade = run(tmp_path / "blade.outb", RootMyb1=("kN-m", MOMENT))
    with pytest.warns(UserWarning) as caught:
        life = lifetime(loads([both, blade, both], wind_speeds=[8, 10, 30]), Weibull(10), 7, 12)
    assert list(life["del"].isna()) == [False, True]
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("blade.outb: it lacks TwrBsMyt", "30 m/s it is not between"))


def wind_of(tmp_path, inflow, **channels):
    path = edited_deck(tmp_path, fst={"TMax": 10}, inflow=inflow).with_suffix(".csv")
    pd.DataFrame({"Time": TIME, "TwrBsMyt": MOMENT, **channels}).to_csv(path)
    return loads(path)["wind_speed"][0]


@pytest.mark.parametrize(
    ("inflow", "channels"),
    [
        ({}, {"Wind1VelX": -9.6, "Wind1VelY": 12.8, "Wind1VelZ": 5}),
        ({"PropagationDir": 120}, {"Wind1VelX": -8}),
        ({"WindVziList": 20}, {"Wind1VelX": 16 * (20 / 90) ** 0.2}),
        ({"WindVziList": 20}, {"Wind1VelX": 3, "WindHubVelX": 16}),
        ({"NWindVel": 2, "WindVziList": [20, 90]}, {"Wind1VelX": 3, "Wind2VelX": 16}),
    ],
)
def test_the_bin_is_the_horizontal_speed_at_the_hub(tmp_path, inflow, channels):
    assert wind_of(tmp_path, inflow, **channels) == 16


def test_a_point_off_the_hub_is_scaled_by_the_wind_files_profile_or_questioned(tmp_path):
    write_uniform(tmp_path / "a.wnd", np.array([0.0, 10]), np.array([16.0, 16]), 0.5)
    heights = np.array([30.0, 90, 150])
    field = np.zeros((3, 4, 3, 3)) + np.arange(3)[:, None] / 10
    field[0] = [10, 16, 18]
    write_bts(tmp_path / "a.bts", 0.1, np.arange(-1.0, 2), heights, field, field[..., 0, :], (90, 16))
    uniform = {"WindType": 2, "Filename_Uni": tmp_path / "a.wnd", "WindVziList": 22.5}
    turbsim = {"WindType": 3, "FileName_BTS": tmp_path / "a.bts", "WindVziList": 30}
    assert wind_of(tmp_path / "u", uniform, Wind1VelX=8) == wind_of(tmp_path / "t", turbsim, Wind1VelX=10) == 16
    with pytest.warns(UserWarning, match="measured at 30 m, and the hub is at 90 m.*--winds"):
        assert np.isnan(wind_of(tmp_path / "h", {"WindType": 5, "WindVziList": 30}, Wind1VelX=10))


def test_climates_as_typed():
    means = {"1": 10, "i": 10, "IA": 10, "2": 8.5, "IEC IIb": 8.5, "class 3": 7.5, "IIIA+": 7.5, "9 m/s": 9, "7:3": 7}
    assert {text: Weibull.parse(text).mean for text in means} == means
    for text in "1.0", "2:8.5", "25":
        with pytest.warns(UserWarning, match="taken as a Weibull mean"):
            Weibull.parse(text)
    with pytest.raises(WindloopError, match="decimal point"):
        Weibull.parse("8,5")


@pytest.mark.parametrize(("winds", "given"), [([16], False), ([4, 8, 12, 16], False), (range(4, 25, 4), True)])
def test_yearly_figures_need_most_of_the_year(tmp_path, monkeypatch, winds, given):
    monkeypatch.setattr(page.sheets.Figure, "savefig", lambda *args, **options: None)
    same = {"controller": "pi", "seed": 1, "status": "ok", "wind_kind": "ntm", "power_kw": 1000, "output": ""}
    about = {"cut_in": 3, "cut_out": 25, "site": {"wind_class": "I", "weibull_mean": None}}
    shown = {"turbine": "", "simulated_in": "", "time": 600, "skip": 0, "site": asdict(Site("I"))}
    Results.of(tmp_path, [same | {"wind": str(v), "wind_speed": v} for v in winds], about).save()
    results = read_results(tmp_path)
    html = page.write_report(replace(results, about=about | shown)).read_text("utf-8")
    assert results.about == about
    assert ("annual_energy_mwh" in (tmp_path / "summary.json").read_text()) == ("Annual energy" in html) == given
    assert ("cover only" in html) != given
