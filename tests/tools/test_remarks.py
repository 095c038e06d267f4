"""What a study's tables give, leave out and point out."""

import numpy as np
import pandas as pd
import pytest

from windloop.bridge import WindloopError
from windloop.tools.loads import Weibull, lifetime
from windloop.tools.results.digest import digest
from windloop.tools.results.results import Results
from windloop.tools.results.tables import wind_table

ABOUT = {"cut_in": 3, "cut_out": 25, "site": {"wind_class": "I"}, "turbine": "T", "simulated_in": "a test"}
ABOUT |= {"rated_power_kw": 5000, "rated_speed_rpm": 12.1}


def results_of(folder, winds=(16,), seeds=(1,), **mine):
    usual = {"status": "ok", "wind_kind": "ntm", "power_kw": 5010, "mean_speed_rpm": 12.1, "blade_del_knm": 100}
    rows = [
        usual | {"controller": name, "wind": str(wind), "wind_speed": wind, "seed": seed} | own
        for wind in winds
        for seed in seeds
        for name, own in [("pi", {}), ("mine", mine)]
    ]
    return Results.of(folder, rows, ABOUT)


def test_a_mean_above_rated_is_pointed_out_and_too_few_seeds_are_named_once(tmp_path):
    parts = list(digest(results_of(tmp_path, (16, 20), power_kw=5100, mean_speed_rpm=12.342)))
    assert [part.partition(" in ")[0] for part in parts if "rated" in str(part)] == [
        "mine: the mean power is 2.0 % above the rated 5000 kW",
        "mine: the mean speed is 2.0 % above the rated 12.1 rpm",
    ]
    assert str(parts).count("too few seeds") == 1
    table = wind_table(results_of(tmp_path), "16")
    assert table["mine"].to_dict() == {"Blade flap DEL, kN·m": "100 (+0.0 %)", "Power, kW": "5010 (+0.0 %)"}


def test_a_turbine_that_trips_has_its_power_counted_and_no_fatigue(tmp_path):
    results = results_of(tmp_path, range(4, 25, 4), (1, 2, 3), power_kw=501, blade_del_knm=10, incident="tripped")
    assert results.ratios().loc["mine", "power_kw"] == pytest.approx(0.1)
    for table in results.pooled(), results.lifetime(), results.paired().sort_index():
        assert np.isnan(table.loc["mine", "blade_del_knm"]).all()
    for table in results.intervals(), results.lifetime_intervals():
        assert table.loc[("mine", "blade_del_knm"), "verdict"] == ""
    assert wind_table(results, "16").loc["Blade flap DEL, kN·m"].tolist() == ["100", "tripped"]


@pytest.mark.parametrize(
    ("winds", "whole"),
    [([4, 7, 10], False), ([4, 8, 12, 16], False), ([8, 12, 16, 20, 24], False), ([4, 8, 12, 16, 20, 24], True)],
)
def test_lifetime_figures_need_the_whole_range(tmp_path, winds, whole):
    energy = results_of(tmp_path, winds).lifetime().loc["pi", "annual_energy_mwh"]
    assert energy == pytest.approx(8.766 * 5010 * 0.92437 if whole else np.nan, rel=1e-4, nan_ok=True)
    if not whole:
        with pytest.raises(WindloopError, match="cover only"):
            lifetime(pd.DataFrame({"file": winds, "wind_speed": winds}), Weibull(10))
