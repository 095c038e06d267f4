"""Roses, calculated channels, S-N curves and a year's distributions, against analytic answers."""

import json
import math
import os
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from windloop.bridge import WindloopError
from windloop.tools.cli import main
from windloop.tools.loads import (
    Cycles,
    Operation,
    SNCurve,
    Weibull,
    calculate,
    distributions,
    extreme_events,
    lifetime,
    loads,
    multiblade,
    pool_roses,
    read_output,
    spreading,
)
from windloop.tools.loads.output import write_outb

TIME = np.arange(401) * 0.05
WAVE = np.cos(2 * np.pi * TIME)  # of range 2 at 1 Hz
YEAR, CLIMATE = 8766 * 3600, Weibull(10)
LOW, HIGH = CLIMATE.share(8, 12), CLIMATE.share(12, 16)


def written(path, unit="kN-m", wind=10, **channels):
    usual = {"Wind1VelX": ("m/s", wind + 0 * TIME), "RotSpeed": ("rpm", 12 + 0 * TIME)}
    write_outb(path, 0.05, usual | {name: (unit, values + 0 * TIME) for name, values in channels.items()}, "")
    return path


@pytest.fixture
def two_winds(tmp_path):
    """The second has twice the range, about a mean of 10, in another unit and with another sign."""
    calm = written(tmp_path / "a.outb", TwrBsMyt=WAVE)
    return [calm, written(tmp_path / "b.outb", "N-m", 14, **{"-TwrBsMyt": -1e3 * (10 + 2 * WAVE)})]


def test_a_rose_pairs_its_wildcards_and_takes_the_worst_direction_last(tmp_path):
    cos, sin = np.cos(np.pi / 6) * WAVE, np.sin(np.pi / 6) * WAVE
    path = written(tmp_path / "a.outb", RootMyb1=cos, RootMxb2=cos, RootMyb2=sin, **{"-RootMxb1": -sin - 3})
    table = loads(path, roses="RootMyb?,RootMxb?")
    assert table.set_index("channel")["del"][["RootMyb1,RootMxb1@30", "RootMyb2,RootMxb2@60"]].tolist() == (
        pytest.approx([2, 2])
    )
    rose = pool_roses(table).set_index("direction_deg")
    assert rose["del"][rose["worst"]].to_dict() == pytest.approx({45: 2 * np.cos(np.pi / 12)})
    assert rose.loc[90, ["min", "max"]].tolist() == pytest.approx([-np.cos(np.pi / 6), 3.5])
    assert loads(path, roses={"RootMyb1,RootMxb1": 4}, directions=2)["direction_deg"].tolist() == [0, 90]


def test_a_lifetime_rose_is_weighted_by_the_wind_before_its_worst_is_taken(tmp_path):
    files = [
        written(tmp_path / "a.outb", TwrBsMyt=WAVE, TwrBsMxt=0),
        written(tmp_path / "b.outb", "N-m", 14, TwrBsMyt=0, TwrBsMxt=1050 * WAVE),
    ]
    table = loads(files, roses="TwrBsMyt,TwrBsMxt", curves={"TwrBsMyt": SNCurve(2, YEAR, 4)})
    assert pool_roses(table).query("worst")["direction_deg"].item() == 90
    worst = pool_roses(lifetime(table, CLIMATE, 8, 16)).query("worst").iloc[0]
    assert worst[["direction_deg", "del", "years_to_failure"]].tolist() == pytest.approx([0, 2 * LOW**0.25, 1 / LOW])


def test_wildcards_find_each_rotors_channels_and_give_statistics_where_there_is_no_slope(tmp_path):
    path = written(tmp_path / "a.outb", R1RootMyb1=WAVE, R2RootMyb1=2 * WAVE, Moment=5, **{"-TwrBsMyt": 3 + WAVE})
    assert loads(path, "rootm?b*").set_index("channel")["del"].to_dict() == pytest.approx(
        {"R1RootMyb1": 2, "R2RootMyb1": 4}
    )
    every = loads(path, "*", ultimate={"Twr*": 6}).set_index("channel")
    assert every.loc["Moment", ["mean", "del"]].tolist() == pytest.approx([5, math.nan], nan_ok=True)
    assert every.loc["TwrBsMyt", ["mean", "del"]].tolist() == pytest.approx([-3 - WAVE.mean(), 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "Spn*"}, "a.outb: no channel matches 'Spn"),
        ({"roses": "RootMyb1"}, "give two channels"),
        ({"roses": "RootMyb?,RootMxb?"}, "RootMyb2 has no partner"),
        ({"roses": "RootMyb1,RotSpeed"}, "two loads of one kind"),
        ({"roses": "RootMyb1,RootMxb1", "directions": 0}, "0 directions"),
        ({"curves": {"RootMyb3": SNCurve(1, 1, 1)}}, "S-N curve is given for 'RootMyb3', which is not counted"),
        ({"jobs": 0}, "jobs is 0"),
        ({"define": "A"}, "give each name once"),
        ({"define": "2A=1"}, "cannot name a channel"),
        ({"define": "rootmyb1=1"}, "has a channel 'rootmyb1' already"),
        ({"define": "A=RootMyb11"}, "no channel 'RootMyb11'. Did you mean"),
        ({"define": "A=sqr(RootMyb1)"}, "Did you mean 'sqrt'"),
        ({"define": "A=sqrt(RootMyb1, RootMyb2)"}, "sqrt takes 1"),
        ({"define": "A=(1"}, "Check its brackets"),
        ({"define": "A=1/Time"}, "A is NaN or infinite at t = 0 s"),
        ({"define": "A=9**9**9**9"}, "NaN or infinite"),
        ({"define": "A=" + "-" * 5000 + "1"}, "cannot work out"),
        ({"define": "A=RootMyb1^2"}, r"not understood.*\*\*"),
        ({"define": "A=RootMyb1.max()"}, "not understood"),
        ({"define": "A=RootMyb1[0]"}, "not understood"),
        ({"define": "A=open('file')"}, "no function 'open'"),
        ({"define": {"A": lambda output: output.time[1:]}}, "Give 401 values"),
    ],
)
def test_bad_requests(tmp_path, options, message):
    with pytest.raises(WindloopError, match=message):
        loads(written(tmp_path / "a.outb", RootMyb1=WAVE, RootMyb2=WAVE, RootMxb1=WAVE), **options)


def test_calculated_channels_build_on_each_other(tmp_path):
    path = written(tmp_path / "a.outb", RootMyb1=3 * WAVE, RootMxb1=4 * WAVE)
    define = {
        "Resultant (kN-m)": "hypot(RootMyb1, rootmxb1)",
        "Signed": "where(RootMyb1 < 0, -Resultant, Resultant) / 2 + 2 ** -1",
        "Rate": "gradient(Time ** 2, Time) * cos(pi)",
        "Own": lambda output: 2 * output["Signed"],
    }
    output = calculate(read_output(path), define)
    assert output["Own"] == pytest.approx(5 * WAVE + 1) and output["Rate"][1:-1] == pytest.approx(-2 * TIME[1:-1])
    row = loads(path, "Resultant:4", define=define).iloc[0]
    assert (row["unit"], row["del"]) == ("kN-m", pytest.approx(5 * 2**0.25))
    assert loads(path, define="One=1")["channel"].tolist() == ["RootMyb1", "RootMxb1", "One"]


def test_the_multiblade_transform_finds_each_harmonic(tmp_path):
    azimuth = 72 * TIME
    angles = np.radians(azimuth + np.array([[0], [120], [240]]))
    for n in 1, 2:
        parts = multiblade(azimuth, 5 + 2 * np.cos(n * angles) - 3 * np.sin(n * angles), n)
        assert np.array(parts) == pytest.approx(np.outer([5, 2, -3], np.ones(401)))
    output = read_output(written(tmp_path / "a.outb", Azimuth=azimuth, **dict(zip("ABC", np.sin(angles), strict=True))))
    assert calculate(output, "Yaw=multiblade_sin(Azimuth, A, B, C)")["Yaw"] == pytest.approx(1)
    with pytest.raises(WindloopError, match="three blades"):
        multiblade(azimuth, angles[:2])
    with pytest.raises(WindloopError, match="in their mean"):
        multiblade(azimuth, angles, 3)


def test_outputs_and_dataframes_are_counted_like_their_file(tmp_path):
    output = read_output(path := written(tmp_path / "a.outb", TwrBsMyt=WAVE))
    labelled = pd.DataFrame({"note": "text", "TwrBsMyt_[kN-m]": WAVE, "Time_[ms]": 1e3 * TIME})
    dated = output.to_frame().set_axis(pd.Timestamp("2020") + pd.to_timedelta(TIME, "s"))
    table = loads([path, output, output.to_frame(), labelled, dated], skip=5)
    assert table["del"].tolist() == pytest.approx([2] * 5) and table["duration"].tolist() == pytest.approx([15] * 5)
    assert set(table["unit"]) == {"kN-m"} and table["file"][3] == "DataFrame 4"
    assert len(loads(labelled)) == len(loads(output)) == 1
    with pytest.raises(WindloopError, match="DataFrame 1: it has no time"):
        loads(pd.DataFrame({"TwrBsMyt": WAVE}))
    with pytest.raises(WindloopError, match="time does not rise"):
        loads(labelled[::-1])


def test_eurocodes_curve_has_its_knee_and_its_limit():
    # EN 1993-1-9: the knee is at 0.737 of the detail category, and the cut-off at 0.549 of that.
    curve = SNCurve.parse("71@2e6:3,5e6:5,1e8:inf")
    sizes = 142, 71, 0.737 * 71, 0.55 * 0.737 * 71, 0.548 * 0.737 * 71, 0
    damages = [curve.damage(Cycles(np.array([size], float), np.zeros(1), np.ones(1))) for size in sizes]
    assert damages == pytest.approx([8 / 2e6, 1 / 2e6, 1 / 5e6, 1 / 1e8, 0, 0], rel=0.01)
    for text in "71:3", "71@2e6:x", "0@2e6:3", "71@2e6:3,1e6:5", "71@2e6:3,5e6:inf,1e8:5":
        with pytest.raises(WindloopError, match="S-N curve"):
            SNCurve.parse(text)


def test_years_to_failure_with_a_knee_between_two_winds(two_winds):
    table = loads(two_winds, curves={"TwrBsMyt": SNCurve(3, 1e7, 3, [(1e7, 5)])})
    rates = np.array([(2 / 3) ** 5, (4 / 3) ** 3]) / 1e7
    assert table["damage"].tolist() == pytest.approx(20 * rates)
    life = lifetime(table, CLIMATE, 8, 16).iloc[0]
    assert life["years_to_failure"] == pytest.approx(1 / (YEAR * rates @ [LOW, HIGH]))


def test_idling_and_events_take_their_share_of_a_life(tmp_path, two_winds):
    idle = [written(tmp_path / f"idle{wind}.outb", wind=wind, TwrBsMyt=3 * WAVE) for wind in (14, 18)]
    stops = [written(tmp_path / f"stop{k}.outb", wind=25, TwrBsMyt=k * WAVE) for k in (10, 20)]
    table = loads([*two_winds, *idle, *stops], {"TwrBsMyt": 2}, curves={"TwrBsMyt": SNCurve(2, YEAR, 2)})
    life = lifetime(table, CLIMATE, 8, 16, Operation(0.9, "idle*", {"stop*": 1e4})).iloc[0]
    stopped = 0.1 * HIGH + CLIMATE.share(16, 20)
    damage = 0.9 * (LOW + 4 * HIGH) + 9 * stopped + 1e4 * 20 * (100 + 400) / 2 / YEAR
    assert life[["annual_damage", "del"]].tolist() == pytest.approx([damage, 2 * damage**0.5])
    for operation, message in (Operation(idling="park*"), "matches none"), (Operation(1, "s*", {"*0.outb": 1}), "once"):
        with pytest.raises(WindloopError, match=message):
            lifetime(table, CLIMATE, 8, 16, operation)


def test_a_years_matrix_exceedance_and_duration(two_winds):
    year = distributions(two_winds, ["TwrBsMyt", "RotSpeed:4"], CLIMATE, 8, 16, bins=5)
    matrix = np.zeros((5, 5))  # ranges from 0 to 4, and levels from -1 to 12
    matrix[2, 0], matrix[4, 4] = LOW * YEAR, HIGH * YEAR
    assert year.matrix["TwrBsMyt"].to_numpy() == pytest.approx(matrix)
    assert list(year.exceedance["TwrBsMyt"].index) == pytest.approx([0, 0.8, 1.6, 2.4, 3.2])
    assert list(year.exceedance["TwrBsMyt"] / YEAR) == pytest.approx([LOW + HIGH] * 3 + [HIGH] * 2)
    hours, turns = year.duration["TwrBsMyt"].T.to_numpy()
    # 9 of a cycle's 20 rows lie below 9.4.
    assert hours / 8766 == pytest.approx([LOW, 0, 0, 9 / 20 * HIGH, 11 / 20 * HIGH])
    assert turns == pytest.approx(12 * 60 * hours)
    assert year.duration["RotSpeed"]["hours"].max() == pytest.approx(hours.sum())


def test_extreme_events_have_the_other_channels_at_their_instant(two_winds):
    events = extreme_events(two_winds, ["TwrBsMyt", "Wind*"], skip=0.2).set_index(["channel", "side"]).loc["TwrBsMyt"]
    assert events[["value", "time", "at_Wind1VelX"]].to_numpy() == pytest.approx(np.array([[12, 1, 14], [-1, 0.5, 10]]))
    assert events["file"].tolist() == [str(file) for file in two_winds[::-1]]


def test_the_memory_does_not_grow_with_the_files(tmp_path):
    write_outb(
        path := tmp_path / "a.outb", 0.05, {"TwrBsMyt": ("kN-m", np.random.default_rng(1).normal(size=40000))}, ""
    )
    peaks = []
    for count in 2, 20:
        tracemalloc.start()
        distributions([path] * count, None, CLIMATE, 9, 11, wind_speeds=[10] * count, jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.slow
def test_workers_give_the_same_rows_warnings_and_errors_from_any_folder(tmp_path, monkeypatch):
    define = {"Process": lambda output: os.getpid()}
    for size in 1, 2:
        (folder := tmp_path / str(size)).mkdir()
        monkeypatch.chdir(folder)
        files = [written(folder / f"{k}.outb", TwrBsMyt=size * k * WAVE).name for k in range(4)]
        table = loads(files, define=define, jobs=2).set_index("channel")
        assert table.loc["TwrBsMyt", "del"].tolist() == pytest.approx([0, 2 * size, 4 * size, 6 * size])
        assert os.getpid() not in table.loc["Process", "mean"].tolist()[1:]
    write_outb(folder / "3.outb", 0.05, {"TwrBsMyt": ("kN-m", WAVE), "RotTorq": ("INVALID", WAVE)}, "")
    with pytest.warns(UserWarning, match="outb: left out what OpenFAST marked INVALID"):
        loads(files, jobs=2)
    with pytest.raises(WindloopError, match="lost"):
        loads([*files[:2], "lost.outb"], jobs=2)


@pytest.mark.parametrize(("count", "here"), [(30, 30), (100, 3)])
def test_workers_start_only_when_much_work_is_left(monkeypatch, count, here):
    done = []
    monkeypatch.setattr(spreading, "thread_time", lambda: 0.09 * len(done))
    monkeypatch.setattr(spreading, "cores", lambda: 4)
    monkeypatch.setattr(spreading, "_by_workers", lambda work, items, count: items)
    assert len(list(spreading.spread(done.append, range(count), None))) == count and len(done) == here


def test_the_command(tmp_path, two_winds, monkeypatch, capsys):
    def command(*words):
        monkeypatch.setattr(sys, "argv", ["windloop", "loads", *map(str, [*two_winds, *words])])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    flags = ["--define", "Side (kN-m)=1000 * (Wind1VelX < 12) * cos(2 * pi * Time)", "--rose", "TwrBsMyt,Side:4"]
    flags += ["--channel", "Twr*", "--curve", "TwrBsMyt=2@1e7:4", "--lifetime", "I", "--cut-in", 8, "--cut-out", 16]
    code, text, _ = command(*flags, "--out", tmp_path / "out")
    assert not code and text.count("The worst direction is 90 deg") == 2 and "years_to_failure" in text
    life, matrix = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("lifetime", "matrix"))
    assert life["annual_damage"][0] == pytest.approx(YEAR * (LOW + 16 * HIGH) / 1e7)
    assert matrix.query("channel == 'TwrBsMyt'")["cycles"].sum() == pytest.approx(YEAR * (LOW + HIGH))
    worst = [row for row in json.loads(command(*flags, "--json")[1]) if row.get("worst")]
    assert [row["del"] for row in worst] == pytest.approx([2000 * 0.5**0.25, 2000 * LOW**0.25])
    assert "Add --lifetime" in command("--availability", 0.9)[0]
    own = two_winds[0].rename(tmp_path / "loads.csv")
    two_winds[0] = own
    assert "would overwrite" in command("--out", tmp_path)[0] and read_output(own).duration == 20
