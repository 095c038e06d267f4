"""Loads along the blade and up the tower."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from support import edited_deck, needs_openfast
from windloop.bridge import WindloopError
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.tools import Study, compare, read_results, read_study
from windloop.tools.cases.gauges import place_gauges
from windloop.tools.loads import pool_loads, rainflow, read_output
from windloop.tools.report.gauges import gauge_lines, plot_gauges


def test_gauges_go_to_the_nearest_nodes_and_the_decks_own_keep_their_numbers():
    gauges, edits = place_gauges(Deck(NREL5MW), {"blade": [0.5, 0.51, 1], "tower": [0.73, 0]}, builtin=False)
    assert gauges == [("blade", 1, 30.75), ("blade", 2, 59.69), ("tower", 2, 2.19), ("tower", 1, 63.51)]
    assert edits == {"EDFile": {"NBlGages": 2, "BldGagNd": [9, 17], "NTwGages": 2, "TwrGagNd": [15, 1]}}


@pytest.mark.parametrize(
    ("edits", "shares", "builtin", "message"),
    [
        ({}, {"tower": np.linspace(0, 0.6, 9).tolist()}, True, "10 gauges, and ElastoDyn takes 9"),
        ({}, {"blade": [0.5]}, True, "built-in simulator has no gauges along a blade"),
        ({"fst": {"CompElast": 2}}, {"blade": [0.5]}, False, "BeamDyn's own"),
        ({"elastodyn": {"TowerBsHt": 86}}, {"tower": [0.5]}, False, "SubDyn's own"),
    ],
)
def test_gauges_that_cannot_be_placed_are_refused(tmp_path, edits, shares, builtin, message):
    with pytest.raises(WindloopError, match=message):
        place_gauges(Deck(edited_deck(tmp_path, **edits)), shares, builtin=builtin)


def test_a_gauge_in_metres_is_refused(tmp_path):
    (path := tmp_path / "study.toml").write_text('controllers = ["pi"]\ntower_gauges = [0.5, 40]\n')
    with pytest.raises(WindloopError, match=r"study.toml: tower_gauges has 40\. Give shares"):
        read_study(path)


@pytest.mark.slow
@needs_openfast
def test_a_study_measures_and_draws_its_gauges(tmp_path):
    gauges = {"blade_gauges": [0.25, 0.5], "tower_gauges": [0.3, 0.725]}
    compare(Study(["pi"], ["steady:16"], time=3, skip=0, simulator="openfast", **gauges), tmp_path)
    results = read_results(tmp_path)
    run = results.runs.iloc[0]
    output = read_output(tmp_path / run["output"])
    blades = [rainflow(output[f"Spn2MLyb{k}"]).equivalent_load(10, 3) for k in "123"]
    assert run["blade_flap_30.75m_del_knm"] == pytest.approx(pool_loads(blades, 10))
    assert run["tower_fa_63.51m_del_knm"] == run["tower_72_del_knm"]
    assert gauge_lines(results) == ["blade_flap", "blade_edge", "tower_fa", "tower_ss"]
    assert (tmp_path / "report_files" / "gauges.svg").is_file()
    span, flap = plot_gauges(Figure().subplots(), results, "blade_flap").lines[0].get_data()
    fore_aft, height = plot_gauges(Figure().subplots(), results, "tower_fa").lines[0].get_data()
    assert (list(span), list(height)) == ([0, 16.28, 30.75], [0, 28.47, 63.51])
    assert (np.diff(flap) < 0).all() and (np.diff(fore_aft) < 0).all()
    with pytest.raises(WindloopError, match="Did you mean 'blade_flap'"):
        plot_gauges(Figure().subplots(), results, "bladeflap")
