"""A run's figures on decks where the usual channel means something else, or is missing."""

import math

import numpy as np
import pytest

from support import edited_deck, needs_openfast
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases.deck import Deck
from windloop.tools import LoadCase, Study, compare
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.clearance import passage
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.outputs import Wanted, add_channels, find_channels
from windloop.tools.cases.run_deck import prepare, references
from windloop.tools.cases.wiring import Request
from windloop.tools.loads import Output, read_output
from windloop.tools.loads.extremes import Passage, run_extremes
from windloop.tools.results.measuring import run_figures

TIME = np.arange(401) * 0.05
WAVE = np.cos(2 * np.pi * TIME)  # of range 2 at 1 Hz
USUAL = {"GenPwr": 5e3, "RotSpeed": 12, "BldPitch1": 0, "TTDspSS": WAVE, "TwrBsMxt": WAVE, "TwrBsMyt": 3 * WAVE}
AT_THE_GROUND = {"ReactMXss": -2e6 * WAVE, "ReactMYss": -1e8 - 5e6 * WAVE, "ReactMZss": 0}


def beside(case, **channels):
    channels = USUAL | channels
    data = np.column_stack(np.broadcast_arrays(TIME, *channels.values()))
    return Output(case.with_suffix(".outb"), ["Time", *channels], ["s", *["-"] * len(channels)], data)


def measured(case, limit=math.inf, **channels):
    return run_figures(beside(case, **channels), prepare(Deck(case), 20), limit, Wanted())


@pytest.mark.parametrize(
    ("base", "at_sea", "reactions", "expected"),
    [
        (86, 0, AT_THE_GROUND, [105e3, 1e4, 4e3, np.nan]),
        (86, 1, AT_THE_GROUND, [np.nan] * 4),
        (86, 0, {}, [np.nan] * 4),
        (10, 1, AT_THE_GROUND, [3, 6, 2, WAVE.std()]),
    ],
    ids=["tower in SubDyn", "and at sea", "and afloat", "monopile"],
)
def test_the_towers_base_is_never_a_stubs(tmp_path, base, at_sea, reactions, expected):
    case = edited_deck(tmp_path, elastodyn={"TowerBsHt": base}, fst={"CompHydro": at_sea})
    found = measured(case, **reactions)
    keys = "max_tower_fa_knm", "tower_fa_del_knm", "tower_ss_del_knm", "tower_ss_std_m"
    assert [found[key] for key in keys] == pytest.approx(expected, nan_ok=True)
    peaks = run_extremes(beside(case, **reactions), references(Turbine(case)))[0]
    assert peaks.get("TwrBsMyt_max", np.nan) == pytest.approx(expected[0], nan_ok=True)


def test_the_worst_direction_is_that_of_the_blades_together(tmp_path):
    # Blade 1 swings toward 30° and blade 2 toward 60°, so together they are worst at 45°.
    cos, sin = np.cos(np.radians(30)) * WAVE, np.sin(np.radians(30)) * WAVE
    roots = {"RootMyb1": cos, "RootMxb1": sin, "RootMyb2": sin, "RootMxb2": cos}
    found = measured(edited_deck(tmp_path), **roots, TwrBsMyt=-WAVE)
    assert found["blade_worst_del_knm"] == found["blade_worst_del_knm_45deg"] == pytest.approx(2 * np.cos(np.pi / 12))
    assert found["blade_edge_del_knm"] == pytest.approx(((1 + 3**5) / 2) ** 0.1)
    assert found["tower_worst_del_knm"] == found["tower_worst_del_knm_135deg"] == pytest.approx(8**0.5)


def test_a_tower_with_no_node_near_72_percent_has_no_gauge(tmp_path):
    decks = (Deck(edited_deck(tmp_path / str(nodes), elastodyn={"TwrNodes": nodes})) for nodes in (3, 10))
    assert [prepare(deck, 20).gauge is None for deck in decks] == [True, False]


def test_extremes_are_fore_aft_as_the_nacelle_faces(tmp_path):
    case = edited_deck(tmp_path, elastodyn={"NacYaw": 90}, servodyn={"YawNeut": 90})
    # Thrust along y bends the tower about -x.
    peaks = run_extremes(beside(case, TwrBsMxt=-70 + WAVE, TwrBsMyt=0), references(Turbine(case)))[0]
    assert [peaks["TwrBsMyt_max"], peaks["TwrBsMxt_max"]] == pytest.approx([71, 0], abs=1e-9)


def test_mean_speed_and_the_time_at_roscos_own_rate_limit(tmp_path):
    case = edited_deck(tmp_path, servodyn={"DLL_InFile": tmp_path / "DISCON.IN"})
    (tmp_path / "DISCON.IN").write_text(f"{math.radians(2)} ! PC_MaxRat\n-0.02 ! PC_GS_KP\n")
    (library := tmp_path / "library.so").touch()
    limit = wire(Request(Turbine(case), Contestant.parse(library))).pitch_rate_limit_deg
    found = measured(case, limit, BldPitch1=np.minimum(2 * TIME, 10), RotSpeed=TIME)
    assert [found["at_rate_limit_pct"], found["mean_speed_rpm"]] == pytest.approx([25, 10])


def test_a_run_with_an_unphysical_spike_has_no_figures(tmp_path):
    case = edited_deck(tmp_path)
    assert measured(case, RootMxb1=WAVE + 9 * (TIME == 0.05))["power_kw"] == 5e3
    with pytest.raises(WindloopError, match="RootMxb1 has a spike at 10 s"):
        measured(case, RootMxb1=WAVE + 9 * (TIME == 10))


def bent_deck(folder, **edits):
    """The tip is 2 m upwind and 1 m toward the trailing edge."""
    case = edited_deck(folder, **edits)
    lines = (blade := Deck(case).aerodyn.file("ADBlFile(1)")).read_text().splitlines()
    for row in range(6, 25):
        span, _, _, *rest = lines[row].split()
        share = (float(span) / 61.5) ** 2
        lines[row] = " ".join([span, f"{-2 * share:.4f}", f"{share:.4f}", *rest])
    blade.write_text("\n".join(lines) + "\n")
    return case


@pytest.mark.parametrize(("overhang", "cone", "tilt", "gain"), [(-5, -2.5, -5, 2), (5, 2.5, 5, -2)])
def test_prebend_takes_an_upwind_tip_from_the_tower_and_a_downwind_one_to_it(tmp_path, overhang, cone, tilt, gain):
    edits = {"elastodyn": {"OverHang": overhang, "PreCone(1)": cone, "ShftTilt": tilt}}
    straight, bent = (passage(Turbine(make(tmp_path / make.__name__, **edits))) for make in (edited_deck, bent_deck))
    assert bent.clearance_at_rest - straight.clearance_at_rest == pytest.approx(gain, abs=0.01)


@pytest.mark.slow
@needs_openfast
def test_the_clearance_is_aerodyns_and_elastodyns_bent_tip_agrees(tmp_path):
    case = LoadCase("passage", wind="steady", speeds=[22], azimuths_deg=[150], time=1, skip=0, safety_factor=1.35)
    results = compare(Study(["pi"], case=(deck := bent_deck(tmp_path / "deck")), dlc=[case]), tmp_path / "out")
    row, tip = results.runs.iloc[0], passage(Turbine(deck))
    output = read_output(results.folder / row["output"])
    assert row["Clearance_min"] == pytest.approx(output["B1N1Clrnc"].min())
    ungauged = Passage(tip.tower_radius, tip.clearance_at_rest, tip.prebend, tip.sweep)
    assert ungauged.clearance(output).min() == pytest.approx(row["Clearance_min"], abs=0.15)


def test_a_load_case_writes_the_users_aerodyn_channel_beside_its_own(tmp_path):
    deck = Deck(edited_deck(tmp_path))
    prepare(deck, 20, load_case=True)
    add_channels(deck, find_channels(deck, "RtAeroFyh", builtin=False))
    deck.save()
    listed = deck.aerodyn.path.read_text()
    assert '"RtAeroFyh"' in listed and "Clrnc" in listed
