"""Controllers that are designed for one deck, and fly another or a variation of it."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from support import ROOT, edited_deck, needs_openfast, needs_rosco, write_controller
from windloop.bridge import WindloopError
from windloop.bridge.log import SUFFIX
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.tools import Results, Study, Variation, attach, compare, read_results, read_study, run, tune
from windloop.tools.loads import read_output
from windloop.tools.results.variations import variation_tables, worst_table, worst_variations
from windloop.tools.scenarios.varying import check_variation, varied_turbine, vary

# It holds its first pitch, and logs what it is told.
PROBE = """
needs_turbine = True
def start(self, m):
    from windloop.controllers.turbine import Turbine
    turbine, self._pitch = Turbine.of(self.case), m.pitch[0]
    self._told = dict(tower=turbine.tower.first_modes[0].frequency, corner=turbine.deck.servodyn.number("BPCutoff"))
def step(self, m):
    self.log(density=m.air_density, up=m.azimuth_from_up, spread=max(m.pitch) - min(m.pitch), **self._told)
    return Command(self._pitch, 0.0)
"""


def probe(folder):
    write_controller(folder, PROBE)
    return f"{folder / 'mine.py'}:Mine"


def told(results):
    """Each run's first update."""
    logs = ((results.folder / output).with_suffix(SUFFIX) for output in results.runs["output"])
    return pd.DataFrame([pd.read_csv(log).iloc[0] for log in logs])


def varied(folder, **changes):
    vary(deck := Deck(edited_deck(folder)), Variation(**changes))
    deck.save()
    return Turbine(deck.path)


def test_stiffness_scales_the_modes(tmp_path):
    was, now = Turbine(), varied(tmp_path, tower_stiffness=0.8, flap_stiffness=0.85, edge_stiffness=1.1)
    assert now.blade.stiffness / was.blade.stiffness == pytest.approx([0.85, 1.1])
    ratios = [a.frequency / b.frequency for a, b in zip(now.tower.first_modes, was.tower.first_modes, strict=True)]
    assert ratios == pytest.approx([0.8**0.5] * 2, rel=0.015)  # the weight on top softens it a little more


def test_one_blade_alone_changes(tmp_path):
    deck = varied(tmp_path, blade_mass=[1, 1.03, 1], pitch_offset_deg=[0, 0, 0.5]).deck
    blades = [InputFile(deck.elastodyn.file(f"BldFile({k})")) for k in "123"]
    shapes = [InputFile(deck.aerodyn.file(f"ADBlFile({k})")) for k in "123"]
    assert [blade.number("AdjBlMs") / 1.04536 for blade in blades] == pytest.approx([1, 1.03, 1])
    for files, table, name in (blades, "NBlInpSt", "StrcTwst"), (shapes, "NumBlNds", "BlTwist"):
        first, second, third = (file.table(table)[1] for file in files)
        assert (second == first).all()
        assert (third - first).sum(axis=1) == pytest.approx(0.5)
        assert files[2].columns(table, name)[0] - files[0].columns(table, name)[0] == pytest.approx(0.5)


def test_lift_and_drag_scale_every_table_of_an_airfoil_and_its_constants(tmp_path):
    deck = Deck(edited_deck(tmp_path))
    path = tmp_path / "airfoils" / "DU21_A17.dat"
    was, text = InputFile(path), path.read_text()
    second = text[text.index("0.75 ") :].replace("6.2047       C_nalpha", '"default" C_nalpha')
    path.write_text(text + second)
    vary(deck, Variation(lift=0.9, drag=1.5))
    now = InputFile(path)
    assert now.table("NumAlf")[1] == pytest.approx(was.table("NumAlf")[1] * [1, 0.9, 1.5, 1])
    assert [now.number(key) / was.number(key) for key in ("C_nalpha", "Cd0", "alpha0")] == pytest.approx([0.9, 1.5, 1])
    assert now.cell_numbers(len(now.lines) - 2, 0, 4) == pytest.approx(now.table("NumAlf")[1][-2])
    assert '"default" C_nalpha' in path.read_text()


def test_a_run_starts_from_the_varied_turbines_steady_state():
    turbine = Turbine()
    with varied_turbine(turbine, Variation(pitch_offset_deg=[0, 1.5, 0])) as offset:
        assert np.degrees(turbine.operating_point(18).pitch - offset.operating_point(18).pitch) == pytest.approx(
            0.5, 0.02
        )
        assert offset.operating_point(8).pitch == turbine.fine_pitch


@pytest.mark.parametrize(
    ("edits", "changes", "message"),
    [
        ({"fst": {"CompElast": 2}}, {"flap_stiffness": 0.9}, "flap_stiffness: .*line.* BeamDyn"),
        ({"fst": {"CompAero": 0}}, {"lift": 0.9}, "lift: .*AeroDyn"),
        ({"elastodyn": {"EdgeDOF": False}}, {"edge_stiffness": 0.9}, "Set EdgeDOF to True"),
        ({"elastodyn": {"TowerBsHt": 80}}, {"tower_stiffness": 0.9}, "not ElastoDyn's"),
        ({}, {"blade_mass": [1, 1.1]}, "2 values for 3 blades"),
    ],
)
def test_a_variation_that_the_deck_could_not_show_is_refused(tmp_path, edits, changes, message):
    with pytest.raises(WindloopError, match=message):
        check_variation(Variation(**changes), Deck(edited_deck(tmp_path, **edits)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variations = [{tower_stifness = 0.8}]", "variation 1: unknown key .*tower_stiffness"),
        ("variations = [{lift = 0.9}, {tower_stiffness = 80}]", "variation 2: .*factor from 0.1 to 10"),
        ("variations = [{name = 'a'}]", "needs a key"),
        ("variations = [{name = 'nominal', lift = 0.9}]", "other than 'nominal'"),
        ("variations = [{lift = 0.9}, {lift = 0.9}]", "'lift 0.9' is listed twice"),
        ("[variations]\nlift = 0.9", r"\[\[variations\]\]"),
        ("dlc = '1.3'\nvariations = [{lift = 0.9}]", "plain winds"),
    ],
)
def test_a_bad_variation_in_a_study_file(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(f"controllers = ['pi']\n{text}\n")
    with pytest.raises(WindloopError, match=f"study.toml.*{message}"):
        read_study(tmp_path / "study.toml")


def test_tune_does_not_pool_variations(tmp_path):
    with pytest.raises(WindloopError, match="'variations'"):
        tune("pi", tmp_path, minimize="blade_del_knm", case=ROOT / "examples" / "wrong_model.toml")


def test_only_the_nominal_turbine_is_pooled_and_the_worst_is_named(tmp_path):
    figures = {"nominal": (10, 5000, 12.1), "soft": (30, 5100, 12.0), "thin": (20, 4000, 12.15)}
    runs = [
        {"controller": controller, "variation": name, "seed": 1, "wind_speed": wind, "wind_kind": "ntm", "status": "ok"}
        | {"wind": str(wind) if name == "nominal" else f"{wind}, {name}", "incident": ""}
        | {"blade_del_knm": share * blade, "power_kw": power, "mean_speed_rpm": speed}
        for wind in range(4, 25, 4)
        for controller, share in (("a", 1), ("b", 0.5))
        for name, (blade, power, speed) in figures.items()
    ]
    runs[-1]["incident"] = "tripped"
    about = {"cut_in": 3, "cut_out": 25, "site": {"wind_class": "I"}}
    Results.of(tmp_path, runs, about | {"variations": {"soft": {}, "thin": {}}}).save()
    results, alone = read_results(tmp_path), Results.of(tmp_path, runs[::3], about)
    assert results.pooled().equals(alone.pooled()) and results.lifetime().equals(alone.lifetime())
    assert results.by_variation(8).loc[("soft", "b"), "blade_del_knm"] == pytest.approx(15)
    worst = worst_variations(results, "8").loc["b", ["blade_del_knm", "power_kw", "mean_speed_rpm"]]
    assert list(worst) == ["soft", "thin", "soft"]
    assert list(worst_table(results, "24").iloc[0]) == ["30.0 (×3.0), soft", "failed or tripped, thin"]
    assert list(variation_tables(results, "24")["b"].iloc[:, 0]) == ["5.00 (-50.0 %)", "15.0 (-50.0 %)", "tripped"]


def test_another_turbines_model_is_refused_without_design_for(tmp_path):
    flown = varied(tmp_path / "soft", tower_stiffness=0.8).deck.path
    with pytest.raises(WindloopError, match=r"tower frequency.*--design-for"):
        attach(flown, "ipc-mpc", tmp_path / "out")
    wired = attach(flown, "ipc-mpc", tmp_path / "out", design_for=NREL5MW)
    case = tomllib.loads(wired.with_name("windloop.toml").read_text())["case"]
    assert Turbine(wired.parent / case["deck"]).fingerprint == Turbine().fingerprint != Turbine(wired).fingerprint
    with pytest.raises(WindloopError, match=r"has 3 blades, and .* has 2"):
        attach(edited_deck(tmp_path / "two", elastodyn={"NumBl": 2}), "pi", tmp_path / "out", design_for=NREL5MW)


@needs_rosco
def test_rosco_gets_the_designs_input_and_air(tmp_path):
    design = attach(NREL5MW, "rosco[PC_MaxRat=0.0987]", tmp_path / "design")
    flown = edited_deck(tmp_path / "thin", fst={"AirDens": 1.0})
    folder = attach(flown, "rosco", tmp_path / "out", design_for=design).parent
    assert "0.0987" in (folder / "DISCON.IN").read_text()
    assert tomllib.loads((folder / "windloop.toml").read_text())["sensors"]["air_density"] == {"gain": 1.225}


@pytest.mark.slow
def test_a_controller_is_told_the_design_but_the_flown_decks_zeros(tmp_path):
    flown = edited_deck(
        tmp_path / "flown", fst={"AirDens": 1.0}, elastodyn={"AzimB1Up": 90, "Azimuth": 90, "NacMass": 4e5}
    )
    options = {"case": flown, "design_for": NREL5MW, "time": 1, "simulator": "builtin"}
    first = told(run(probe(tmp_path), "steady:18", tmp_path / "out", **options)).iloc[0]
    assert [first.density, first.tower] == pytest.approx([1.225, Turbine().tower.first_modes[0].frequency], rel=1e-5)
    assert np.sin(first.up) == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*DOF1? is False")  # a rigid rotor at a fixed speed settles at once
@pytest.mark.parametrize("simulator", ["builtin", pytest.param("openfast", marks=needs_openfast)])
def test_a_variation_is_flown_and_never_told(tmp_path, simulator):
    locked = dict.fromkeys(["GenDOF", "DrTrDOF", "FlapDOF1", "FlapDOF2", "EdgeDOF", "TwFADOF1", "TwFADOF2"], False)
    case = edited_deck(tmp_path / "deck", elastodyn=locked)
    odd = Variation("<b>odd", air_density=1.1, tower_stiffness=0.8, pitch_offset_deg=[0, 2, 0])
    study = Study([probe(tmp_path)], ["steady:11"], time=6, skip=1, case=case, simulator=simulator, pitch_actuator_hz=3)
    results = compare(study.overridden(variations=[odd]), tmp_path / "out")
    assert list(results.runs["variation"]) == ["nominal", "<b>odd"]
    nominal, other = told(results)[["density", "tower", "corner", "spread"]].to_numpy()
    assert other == pytest.approx(nominal) and list(other[2:]) == [3, 0]
    outputs = [read_output(results.folder / name).skip(1) for name in results.runs["output"]]
    first, second, third = (outputs[1][f"RootMyc{k}"].mean() / outputs[0][f"RootMyc{k}"].mean() for k in "123")
    assert [first, third] == pytest.approx([1.1 / 1.225] * 2, rel=0.03) and second < 0.93 * first
    page = (results.folder / "report.html").read_text("utf-8")
    assert "the worst variation" in page and "&lt;b&gt;odd" in page and "<b>odd" not in page
