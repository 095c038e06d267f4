"""A figure that is declared in tools/results reaches everything that shows or uses figures."""

import numpy as np
import pandas as pd
import pytest

from windloop.tools import Results, Study, compare, read_results, tune
from windloop.tools.loads import Weibull, rainflow, read_output
from windloop.tools.results import figures
from windloop.tools.results.figures import Metric
from windloop.tools.results.signals import Signal, channel
from windloop.tools.results.tables import wind_table
from windloop.tools.tuning.goal import Figure
from windloop.tools.wind import Site


def tower_base(run):
    return [run.output["TwrBsMyt"] + 1j * run.output["TwrBsMxt"]]


def bearing(run):
    """The cubic mean of each blade's moment, weighted by how far it pitches."""
    pairs = zip(run.read("RootMyb{blade}"), run.read("BldPitch{blade}"), strict=True)
    return [np.average(abs(load[1:]) ** 3, weights=abs(np.diff(pitch))) ** (1 / 3) for load, pitch in pairs]


THRUST = Metric("thrust_del_kn", "Thrust", "kN", channel("RotThrust"), m=4, headline=True)
BEARING = Metric("bearing_knm", "Bearing", "kN·m", Signal(bearing, {"BldPitch{blade}": "EDFile"}), float, m=3)
ROSE = Metric("worst_del_knm", "Worst", "kN·m", Signal(tower_base, {"TwrBsMyt": "EDFile"}), m=4, directions=(0, 90))


@pytest.fixture(autouse=True)
def declared(monkeypatch):
    monkeypatch.setattr(figures, "METRICS", (*figures.METRICS, THRUST, BEARING, ROSE))


@pytest.mark.slow
def test_a_new_figure_reaches_the_summary_the_tables_the_report_and_the_tuner(tmp_path):
    study = Study(["pi"], ["step:14:16"], time=20, skip=0, simulator="builtin")
    results = compare(study, tmp_path / "study")
    run = pd.read_csv(results.folder / "summary.csv").iloc[0]
    output = read_output(results.folder / run["output"])
    assert run[THRUST.key] == pytest.approx(rainflow(output["RotThrust"]).equivalent_load(4, 20))
    assert output["RootMyb1"].min() < run[BEARING.key] < output["RootMyb1"].max()
    assert run["worst_del_knm_90deg"] == pytest.approx(run["tower_ss_del_knm"])
    assert run[ROSE.key] == pytest.approx(run["tower_fa_del_knm"])
    assert wind_table(results, run["wind"]).index.str.startswith(("Thrust", "Bearing")).sum() == 1
    page = (results.folder / "report.html").read_text("utf-8")
    assert all(f"<th>{title}</th>" in page for title in ("Thrust DEL, kN", "Bearing, kN·m", "Worst DEL, kN·m"))

    goal = {"minimize": THRUST.key, "keep": f"{ROSE.key}<=2x", "vary": "period=0.025:0.1"}
    tuning = tune("pi", tmp_path / "tuned", case=study, budget=2, confirm=0, **goal)
    start = tuning.candidates.loc[0]
    assert [start[x.key] for x in (THRUST, ROSE)] == pytest.approx([run[THRUST.key], run[ROSE.key]])


def test_a_rose_is_pooled_in_each_direction_before_the_worst_is_taken(tmp_path):
    # Each run of "a" is worst in another direction, and each run of "b" in the same.
    loads = {("a", 1): (2, 1), ("a", 2): (1, 2), ("b", 1): (1, 2), ("b", 2): (1, 2)}
    runs = [
        {"controller": name, "seed": seed, "wind": str(wind), "wind_speed": wind, "wind_kind": "ntm", "status": "ok"}
        | {ROSE.key: max(rose), BEARING.key: 5, **dict(zip(ROSE.rose, rose, strict=True))}
        for (name, seed), rose in loads.items()
        for wind in range(4, 25, 4)
    ]
    Results.of(tmp_path, runs, {"cut_in": 3, "cut_out": 25, "site": {"wind_class": "I"}}).save()
    results, pooled = read_results(tmp_path), np.array([8.5**0.25, 2])
    assert list(results.pooled()[ROSE.key]) == list(results.by_wind().loc["8", ROSE.key]) == pytest.approx(pooled)
    assert results.intervals().loc[("b", ROSE.key), "ratio"] == pytest.approx(pooled[1] / pooled[0])
    share, life = Weibull(Site("I").annual_mean).share(3, 25), results.lifetime()
    assert list(life[ROSE.key]) == pytest.approx(pooled * share ** (1 / 4))
    assert life.loc["a", BEARING.key] == pytest.approx(5 * share ** (1 / 3))
    assert Figure(ROSE.key, "8", ROSE).of(run for run in runs if run["controller"] == "a") == pytest.approx(pooled[0])

    runs[0]["incident"] = "tripped"
    assert np.isnan(Results.of(tmp_path, runs, results.about).pooled().loc["a", ROSE.key])
