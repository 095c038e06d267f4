"""Decks of several rotors: the bundled one's model and wind, a study's figures, and OpenFAST itself."""

from pathlib import Path

import numpy as np
import pytest

from support import needs_openfast, scenario_of
from windloop.bridge import Case, Measurement, WindloopError
from windloop.controllers.four_rotor.frame import Frame
from windloop.controllers.four_rotor.mpc import FourRotorMPC
from windloop.controllers.four_rotor.plant import FourRotor
from windloop.controllers.turbine import Turbine
from windloop.openfast_cases import FOUR_ROTOR, NREL5MW
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.input_file import InputFile
from windloop.openfast_cases.subdyn import read_tubes
from windloop.tools import Study, attach, compare, read_results, run
from windloop.tools.cases.copying import copy_deck
from windloop.tools.cases.outputs import Wanted, find_channels
from windloop.tools.cases.run_deck import Prepared
from windloop.tools.loads import Output, rainflow, read_output
from windloop.tools.results.incidents import incident
from windloop.tools.results.measuring import run_figures
from windloop.tools.simulator.four_rotor import simulate_four_rotor
from windloop.tools.wind import Site
from windloop.tools.wind.conditions import Wind
from windloop.tools.wind.files import mean_speed
from windloop.tools.wind.reach import check_field
from windloop.tools.wind.rotor_average import RotorWinds

TIME = np.arange(4001) * 0.025
WAVE = np.cos(2 * np.pi * TIME)  # at 1 Hz, so that its DEL is its range for any slope


@pytest.fixture(scope="module")
def four():
    return Turbine(FOUR_ROTOR)


def test_the_frame_bends_as_beam_theory_says(four):
    frame = Frame(four)
    free, stiffness = frame._free, frame.matrices[1]
    tip = list(free).index(6 * 3)  # the lower left arm's, downwind
    tower, arm = (np.pi / 8 * (diameter - wall) ** 3 * wall for diameter, wall in ((16, 0.09), (4.5, 0.03)))
    expected = (86**3 / tower + 69.3**3 / arm) / (3 * 2.1e11) + 69.3**2 * 86 / (8.08e10 * 2 * tower)
    assert np.linalg.inv(stiffness[np.ix_(free, free)])[tip, tip] == pytest.approx(expected, rel=1e-6)


def test_the_frames_ten_modes_carry_a_steady_thrust_to_the_ground(four):
    model = Frame(four).model().select(outputs=["base_bending", "base_torsion", "upper_torsion"])
    levers = [[90, 90, 228.6, 228.6], [-69.3, 69.3, -69.3, 69.3], [0, 0, -69.3, 69.3]]
    assert -model.c @ np.linalg.solve(model.a, model.b) == pytest.approx(np.array(levers), abs=2.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3            3     1c", "3            3     2 ", "needs tubes alone"),
        ("         7     4", "         7     3", "one joint for each TPID"),
        ("         6          3          7", "         6          3          9", "names 9, which is not defined"),
        ("         2          2          3", "         2          6          7", "do not hold every joint"),
        (
            "4.5   0.03",
            "4.5   thin",
            r"SubDyn.dat, line \d+: expected 6 numbers from column 1",
        ),
    ],
)
def test_a_structure_that_cannot_be_modelled_is_refused(tmp_path, old, new, message):
    deck = copy_deck(Deck(FOUR_ROTOR), tmp_path / "deck")
    deck.subdyn.path.write_text(deck.subdyn.path.read_text().replace(old, new))
    with pytest.raises(WindloopError, match=message):
        attach(deck.path, "four-rotor-mpc", tmp_path / "out")


@pytest.mark.parametrize(("key", "value"), [("PtfmMass", 2e5), ("NacMass", 4e5), ("TwFADOF1", True)])
def test_a_rotor_that_the_model_would_misstate_is_refused(tmp_path, key, value):
    deck = copy_deck(Deck(FOUR_ROTOR), tmp_path)
    deck.rotors[2].elastodyn.set(key, value)
    deck.rotors[2].elastodyn.save()
    with pytest.raises(WindloopError, match=rf"ElastoDyn_3.dat, line \d+.*Set {key} to"):
        Frame(Turbine(deck.path))


def test_a_point_mass_is_taken_only_at_its_joint(tmp_path):
    def with_mass(offset):
        lines = FOUR_ROTOR.with_name("SubDyn.dat").read_text().splitlines()
        at = next(i for i, line in enumerate(lines) if "NCmass" in line)
        lines[at : at + 3] = ["1 NCmass", *lines[at + 1 : at + 3], f"2 5e4 0 0 0 0 0 0 0 0 {offset}"]
        (tmp_path / f"{offset}.dat").write_text("\n".join(lines))
        return read_tubes(InputFile(tmp_path / f"{offset}.dat"), 4)

    assert with_mass(0).point_masses[0][1][0] == 5e4
    with pytest.raises(WindloopError, match="point masses without offsets"):
        with_mass(3)


def test_the_model_has_the_turbine_files_generator_lag(tmp_path):
    (path := tmp_path / "lag.toml").write_text("generator_lag = 0.3\n" + NREL5MW.with_name("turbine.toml").read_text())
    assert FourRotor(Turbine(FOUR_ROTOR, path)).torque_lag == 0.3


def test_the_mpc_refuses_another_deck_and_settings_that_do_not_fit(tmp_path):
    with pytest.raises(WindloopError, match="controls 4 rotors, and this deck has 1"):
        attach(NREL5MW, "four-rotor-mpc", tmp_path)
    for settings, message in [
        ({"variant": "nonlinear", "tower": "matched"}, "settings of the linear variant"),
        ({"tower": "truncated"}, "would be unstable"),
    ]:
        controller = FourRotorMPC(**settings)
        controller.case = Case(FOUR_ROTOR)
        with pytest.raises(WindloopError, match=message):
            controller.start([Measurement.of()] * 4)


@pytest.fixture(scope="module")
def loads(tmp_path_factory):
    def of(controller, **settings):
        folder = tmp_path_factory.mktemp("run")
        path = simulate_four_rotor(controller, folder, RotorWinds(16, seed=5), 35, settings, deck=FOUR_ROTOR)
        output = read_output(path).skip(5)
        assert output["GenPwr"] == pytest.approx(20e3, rel=0.01)
        return np.array([rainflow(output[name]).equivalent_load(4, 30) for name in ("TwrBsMyt", "TwrBsMzt")])

    baseline = of("pi")
    return lambda variant: of("four-rotor-mpc", variant=variant) / baseline


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["linear", "reduced", "nonlinear"])
def test_each_variant_unloads_the_decks_structure(loads, variant):
    assert loads(variant).max() < 0.75


@pytest.mark.slow
def test_one_field_of_turbulence_covers_every_rotor(tmp_path, four, turbine):
    path = Wind.parse(16).make(four, Site(), 1, 600, tmp_path, None)  # a shorter part of a field has another mean
    check_field(path, four, 10)
    assert [mean_speed(path, z) for z in (90, 228.6)] == pytest.approx([16, 16 * (228.6 / 90) ** 0.2], rel=2e-3)
    with pytest.raises(WindloopError, match="the grid does not cover the rotor"):
        check_field(Wind.parse(16).make(turbine, Site(), 1, 10, tmp_path, None), four, 10)


def two_rotor_output(tower_top=0.0, pitch=10.0):
    """The second rotor's loads are twice the first's, and the rotors' power swings cancel."""
    channels = {"ReactMXss": 2e6 * WAVE, "ReactMYss": -1e8 + 3e6 * WAVE, "ReactMZss": 4e6 * WAVE}
    for k in 1, 2:
        own = dict.fromkeys(["RootMyb1", "RotTorq", "TwrBsMxt", "TwrBsMyt"], k * WAVE / 2)
        own |= {"GenPwr": 1000 * k + (-1) ** k * 50 * WAVE, "RotSpeed": 10 + k * WAVE}
        own |= {"TTDspFA": tower_top * WAVE, "TTDspSS": 0 * WAVE, "BldPitch1": pitch * k + 0 * WAVE}
        channels |= {f"R{k}{name}": values for name, values in own.items()}
    data = np.column_stack([TIME, *channels.values()])
    return Output(Path("two.outb"), ["Time", *channels], ["-"] * data.shape[1], data)


def test_figures_pool_the_rotors_and_take_the_tower_from_the_structure():
    found = run_figures(two_rotor_output(), Prepared(None, 0.0, 0.0), 8, Wanted())
    expected = {"blade_del_knm": 1.866, "shaft_del_knm": 8.5**0.25, "r1_blade_del_knm": 1, "r2_blade_del_knm": 2}
    expected |= {"power_kw": 3000, "power_std_kw": 0, "r2_power_kw": 2000, "max_speed_rpm": 12}
    expected |= {"tower_ss_del_knm": 4e3, "tower_fa_del_knm": 6e3, "base_torsion_del_knm": 8e3}
    expected |= {"max_tower_fa_knm": 103e3, "tower_ss_std_m": np.nan}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-3, abs=1e-6, nan_ok=True)
    # With flexible towers of their own, the tower's figures are theirs.
    assert run_figures(two_rotor_output(0.1), Prepared(None, 0.0, 0.0), 8, Wanted())[
        "tower_fa_del_knm"
    ] == pytest.approx(8.5**0.25)


def test_a_trip_names_its_rotor():
    assert incident(two_rotor_output(pitch=10), {}, scenario_of()) == ""
    assert incident(two_rotor_output(pitch=45), {}, scenario_of()) == "rotor 2 tripped: feathered by 0.0 s"


def test_a_channel_is_one_rotors_or_all_or_the_structures():
    def names(given):
        return [channel.name for channel in find_channels(Deck(FOUR_ROTOR), given, builtin=False)]

    assert names("rootmxb1") == [f"R{k}RootMxb1" for k in (1, 2, 3, 4)]
    assert names("r3GenTq") + names("M2N1MKye") == ["R3GenTq", "M2N1MKye"]
    for given, message in ("R5GenTq", "has 4 rotors"), ("R1ReactMXss", "belongs to no one rotor"):
        with pytest.raises(WindloopError, match=message):
            names(given)


def test_what_takes_only_one_rotor_says_so(tmp_path, four):
    with pytest.raises(WindloopError, match="such a gust for one rotor only"):
        Wind.parse("eog:16").order(four, Site(), 0, 60, tmp_path, None, travelling=True)
    with pytest.raises(WindloopError, match="load cases are defined for one rotor"):
        compare(Study(["pi"], case=FOUR_ROTOR, dlc=["1.2"], simulator="builtin"), tmp_path)
    with pytest.raises(WindloopError, match="NRotors is 4, but the built-in simulator has one rotor"):
        run("pi", 16, tmp_path, case=FOUR_ROTOR, simulator="builtin")


@pytest.mark.slow
@needs_openfast
def test_openfast_compares_a_coordinator_with_a_controller_for_each_rotor(tmp_path, four):
    options = {"case": FOUR_ROTOR, "time": 3, "skip": 0, "simulator": "openfast", "channels": ["R4YawBrMzp:4"]}
    compare(Study(["pi", "four-rotor-mpc"], ["steady:16"], **options), tmp_path, jobs=1)
    results = read_results(tmp_path)
    table = results.runs.set_index("controller")
    assert list(table["status"]) == ["ok", "ok"] and list(table["warnings"]) == ["", ""]
    assert (list(table["updates"]), list(table["fallbacks"])) == ([4 * 121, 25], [0, 0])
    assert list(table.filter(regex=r"^r\d_power_kw").sum(axis=1)) == pytest.approx(list(table["power_kw"]))
    assert results.pooled().drop(columns=["tower_72_del_knm", "tower_ss_std_m"]).notna().all(axis=None)
    assert "Rotor 4: blade flap DEL" in (tmp_path / "report.html").read_text("utf-8")

    output = read_output(tmp_path / table.loc["pi", "output"])
    assert table.loc["pi", "max_tower_fa_knm"] == pytest.approx(1e-3 * abs(output["ReactMYss"]).max())
    for k, wind in (2, 16), (3, 16 * (228.6 / 90) ** 0.2):  # each starts steady in its own wind
        pitch = Deck(output.path.with_suffix(".fst")).rotors[k - 1].elastodyn.number("BlPitch(3)")
        assert pitch == pytest.approx(np.degrees(four.operating_point(wind).pitch), abs=0.01)
        assert output[f"R{k}PtfmTDzi"] == pytest.approx(-2.21, abs=0.2)  # at rest, until the rotor's torque comes on
