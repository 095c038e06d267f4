"""A floater's statics and modes against published figures, and the MPCs on it in the built-in simulator."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import eigh, eigvals

from spar import spar_deck
from support import FLOATER, FLOATER_MODEL, needs_rosco, write_controller
from windloop.bridge import Case, Measurement, WindloopError
from windloop.bridge.loading import find_class
from windloop.controllers.turbine import Turbine, collective_model
from windloop.controllers.turbine.mooring import pull, reach, tension
from windloop.openfast_cases.deck import Deck
from windloop.openfast_cases.floater import Hull, Line, UnmodelledFloater, mooring_lines
from windloop.tools import attach, run
from windloop.tools.cases.attaching import wire
from windloop.tools.cases.contestant import Contestant
from windloop.tools.cases.wiring import Request
from windloop.tools.loads import read_output
from windloop.tools.simulator import simulate
from windloop.tools.simulator.settings import unsupported_settings
from windloop.tools.simulator.waves import jonswap, wave_loads


@pytest.fixture(scope="module")
def spar(tmp_path_factory):
    return Turbine(spar_deck(tmp_path_factory.mktemp("spar")))


def periods(turbine):
    platform = turbine.platform
    mass, stiffness = turbine.tower.loaded(platform.modes(platform.restoring(platform.equilibrium(0)).stiffness))
    return math.tau / np.sqrt(eigh(stiffness, mass)[0])


def drive(folder, deck, controller, wind, time):
    with pytest.warns(UserWarning, match="first-order waves"):
        row = run(controller, wind, folder, case=deck, time=time, simulator="builtin").runs.iloc[0]
    assert (row["limited"], row["fallbacks"]) == (0, 0)
    return read_output(folder / row["output"]), pd.read_csv(folder / "NREL-5MW.windloop.csv")


def test_a_catenary_is_the_sum_of_its_links_whether_or_not_it_touches_the_seabed():
    rng = np.random.default_rng(1)
    for _ in range(20):
        line = Line(None, None, 800, rng.uniform(500, 6000), rng.uniform(3e8, 3e9))
        horizontal, vertical = line.weight * 800 * rng.uniform([0.05, 0.2], [3, 2])
        lifted = np.maximum(vertical - line.weight * (np.arange(80000) + 0.5) / 100, 0)
        stretched = (1 / np.hypot(horizontal, lifted) + 1 / line.stiffness) / 100
        out, up = (horizontal * stretched).sum(), lifted @ stretched
        assert reach(line, horizontal, vertical) == pytest.approx((out, up), rel=1e-6)
        assert tension(line, out, up) == pytest.approx((horizontal, vertical), rel=1e-4)


def test_the_mooring_has_the_published_pretension_and_stiffness(spar):
    """NREL/TP-500-47535 gives them, from another solver."""
    offsets = np.array([[0, 0, 0, 0, 0, 0], [0.01, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1e-5, 0]])
    rest, surged, pitched = pull(mooring_lines(spar.deck), offsets)
    assert rest[2] == pytest.approx(-1_607_000, rel=0.002)
    assert (rest - surged)[0] / 0.01 == pytest.approx(41_180, rel=0.005)
    assert (rest - pitched)[[0, 4]] / 1e-5 == pytest.approx([-2_821_000, 311_100_000], rel=0.005)


@needs_rosco
def test_the_semi_submersible_has_its_published_periods():
    """NREL/TP-5000-76773 has 0.007, 0.036 and 0.496 Hz for surge, tilt and the tower, to those digits."""
    assert 1 / periods(Turbine(FLOATER))[:3] == pytest.approx([0.007, 0.036, 0.496], rel=0.06)


def test_it_settles_downwind_of_whichever_way_the_nacelle_points(spar, tmp_path):
    ahead = spar.platform_offsets(11.4)
    turned = Turbine(spar_deck(tmp_path, elastodyn={"NacYaw": 120})).platform_offsets(11.4)
    assert ahead["PtfmSurge"] > 20 and 4 < ahead["PtfmPitch"] < 7 and "PtfmYaw" not in ahead
    for x, y in ("PtfmSurge", "PtfmSway"), ("PtfmRoll", "PtfmPitch"):
        expected = complex(ahead[x], ahead[y]) * np.exp(1j * math.radians(120))
        assert complex(turned[x], turned[y]) == pytest.approx(expected, abs=0.01)
    assert Turbine().platform_offsets(11.4) == {}


def test_holding_speed_with_pitch_undamps_the_tilt(spar):
    """The floater's well-known trouble shows as zeros in the right half plane, near the tilt's frequency."""
    point = spar.operating_point(13)
    for afloat, count in (False, 0), (True, 2):
        model = collective_model(spar, point, afloat=afloat).select(inputs=["pitch"], outputs=["rotor_speed"])
        zeros = eigvals(np.block([[model.a, model.b], [model.c, model.d]]), np.diag([1] * len(model.a) + [0]))
        assert sum(z.real > 0 and 0.7 < abs(z) * periods(spar)[1] / math.tau < 1.3 for z in zeros) == count


def test_the_waves_have_their_height_and_load_the_hull_by_its_transfer_function(spar):
    frequency = np.linspace(0.1, 6, 5000)
    spectrum = jonswap(frequency, 2.5, 8)
    assert 4 * np.sqrt(spectrum.sum() * np.ptp(frequency) / 4999) == pytest.approx(2.5, rel=0.01)
    known, per_metre = spar.platform.hull.excitation(0)
    variance = spectrum @ np.interp(frequency, known, abs(per_metre[:, 4]), right=0) ** 2 * np.ptp(frequency) / 4999
    loads = wave_loads(spar.deck, spar.platform.hull, np.arange(0, 600, 0.1))
    assert loads[:, 4].std() == pytest.approx(np.sqrt(variance), rel=0.02) and not loads[:, [1, 3]].any()


@pytest.mark.parametrize("name", ["repetitive-mpc", "economic-mpc", "nonlinear-mpc"])
def test_an_mpc_without_a_platform_refuses_a_floater_and_names_those_that_have_one(spar, tmp_path, name):
    with pytest.raises(WindloopError, match=r"floats.*Use collective-mpc or ipc-mpc"):
        attach(spar.deck.path, name, tmp_path / "out")


def test_a_hull_that_the_deck_alone_does_not_give_is_named(tmp_path):
    path = spar_deck(tmp_path, PotMod=0)
    assert Turbine(path).platform_offsets(12) == {}
    with pytest.raises(WindloopError, match=r"HydroDyn.dat, line 3: PotMod is not 1.*linearize.*ipc-mpc"):
        find_class("collective-mpc").check_case(Case(path))


def rewritten(folder, name, old, new):
    path = spar_deck(folder)
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return Deck(path)


def members(*flags):
    rows = "".join(f"{k} 1 2 1 1 1 0 0.5 1 1 {flag}\n" for k, flag in enumerate(flags, 1))
    return f"{len(flags)} NMembers\nMemberID PropPot\n(-) (flag)\n{rows}0 NFillGroups - Number of filled groups\n"


def test_members_may_give_drag_but_not_buoyancy(tmp_path):
    deck = rewritten(tmp_path / "drag", "HydroDyn.dat", "0 NMembers\n", members("TRUE", "TRUE"))
    assert any("members' drag" in message for message in unsupported_settings(deck, 60))
    with pytest.raises(UnmodelledFloater, match="buoyancy is from strip theory"):
        Hull(rewritten(tmp_path / "lift", "HydroDyn.dat", "0 NMembers\n", members("FALSE")))


def test_an_anchor_may_be_on_the_seabed_by_name_but_not_above_its_fairlead(tmp_path):
    assert mooring_lines(rewritten(tmp_path / "a", "MoorDyn.dat", " -320", " seabed"))[0].anchor[2] == -320
    with pytest.raises(UnmodelledFloater, match="anchor is not below its fairlead"):
        mooring_lines(rewritten(tmp_path / "b", "MoorDyn.dat", " -320", " 320"))


def test_a_turned_platform_keeps_the_decks_own_start(tmp_path):
    assert Turbine(spar_deck(tmp_path, PtfmRefY=20)).platform_offsets(12) == {}


def test_an_empty_mooring_file_is_named(tmp_path):
    deck = Deck(spar_deck(tmp_path))
    (tmp_path / "MoorDyn.dat").write_text("")
    with pytest.raises(WindloopError, match=r"MoorDyn\.dat: it has no table of lines"):
        mooring_lines(deck)


def test_a_current_is_named_as_left_out(tmp_path):
    deck = rewritten(tmp_path, "SeaState.dat", "0 WaveDir\n", "0 WaveDir\n1 CurrMod\n")
    assert any("has no current" in message for message in unsupported_settings(deck, 60))


def test_waves_between_wamits_headings_are_interpolated_and_those_outside_refused(tmp_path):
    hull = Hull(Deck(spar_deck(tmp_path)))
    (tmp_path / "spar.3").write_text("10 -10 2 0 0 1 0\n10 30 2 0 0 5 0\n")
    assert hull.excitation(math.tau)[1][0, 1] == pytest.approx(2 * hull.density * hull.gravity)
    with pytest.raises(WindloopError, match="from -10 to 30°, and none from 90°"):
        hull.excitation(math.pi / 2)


def test_the_platforms_sensors_yaw_with_the_nacelle():
    m = Measurement.of(
        yaw=math.pi / 2, platform_position=[0, 0, 0, -0.1, 0, 0], platform_acceleration=[0, 2, 0, 0, 0, 0]
    )
    assert m.tilt == pytest.approx((0, 0.1), abs=1e-6) and m.hull_acceleration == pytest.approx((2, 0), abs=1e-6)


@pytest.mark.slow
def test_the_simulator_settles_where_the_statics_say_and_rings_as_the_linear_model_does(tmp_path):
    """Two derivations: Kane's method with blade elements in C, and assumed modes with the Ct table."""
    turbine = Turbine(spar_deck(tmp_path / "a", 0))
    point, offsets = turbine.operating_point(18), turbine.platform_offsets(18)
    start = {f"BlPitch({k})": math.degrees(point.pitch) for k in (1, 2, 3)} | {"RotSpeed": 12.1, "GenDOF": False}
    deck = Turbine(spar_deck(tmp_path / "b", 0, start | offsets)).deck
    for file, values in (deck.fst, {"TMax": 200}), (deck.inflow, {"WindType": 1, "HWindSpeed": 18, "PLexp": 0}):
        for key, value in values.items():
            file.set(key, value)
    deck.save()
    body = f"def step(self, m): return Command({point.pitch} + 0.01 * (m.time > 140), {point.torque})"
    # Not ``attach``, which wants files that OpenFAST could read.
    request = Request(Turbine(deck.path), Contestant.parse(write_controller(tmp_path, body)), None)
    (wired := wire(request).write(tmp_path / "c")).save()
    output = read_output(simulate(wired.path))
    before = (output.time > 100) & (output.time <= 140)
    assert output["PtfmPitch"][before].mean() == pytest.approx(offsets["PtfmPitch"], rel=0.1)
    assert output["PtfmSurge"][before].mean() == pytest.approx(offsets["PtfmSurge"], rel=0.1)
    model = collective_model(turbine, point, afloat=True).drop(
        states=["generator_rate", "shaft_twist", "shaft_twist_rate"]
    )
    after = output.time > 140
    expected = np.degrees(model.simulate(output.time[after], {"pitch": 0.01})["platform_pitch"])
    found = output["PtfmPitch"][after] - output["PtfmPitch"][after][0]
    assert abs(found - expected).max() < 0.15 * abs(expected).max()


@pytest.mark.slow
def test_collective_mpc_damps_the_tilt_that_the_baseline_undamps(spar, tmp_path):
    (ours, _), (theirs, _) = (
        drive(tmp_path / c, spar.deck.path, c, "step:13:14", 260) for c in ("collective-mpc", "pi")
    )
    assert ours.skip(160)["PtfmPitch"].std() < 0.3 < 1 < theirs.skip(160)["PtfmPitch"].std()
    assert ours.skip(160)["GenPwr"].mean() == pytest.approx(5000, rel=0.005)


@pytest.mark.slow
def test_the_tilt_limit_is_held_where_the_same_feedback_passes_it(spar, tmp_path):
    peaks = {}
    for name, settings in {"limited": "", "clipped": ",clip_only=true"}.items():
        controller = f"collective-mpc[tilt_limit_deg=4{settings}]"
        peaks[name] = drive(tmp_path / name, spar.deck.path, controller, "step:8:11", 150)[0]["PtfmPitch"].max()
    assert 3.5 < peaks["limited"] < 4
    assert peaks["clipped"] > 4.7  # no limit on the product: it shows that this step would pass 4° by a wide margin


@pytest.mark.slow
@needs_rosco
@pytest.mark.filterwarnings("ignore:.*built-in simulator")
def test_ipc_mpc_takes_the_semi_submersible_through_rated_wind_and_holds_its_power(tmp_path):
    row = run("ipc-mpc", "step:9:14", tmp_path, case=FLOATER, model=FLOATER_MODEL, time=300, simulator="builtin").runs
    assert row[["limited", "fallbacks", "events"]].sum().tolist() == [0, 0, 0] and "NcIMU" not in row["warnings"][0]
    end = read_output(tmp_path / row["output"][0]).skip(240)
    assert end["GenPwr"].mean() == pytest.approx(15000, rel=0.01) and end["PtfmPitch"].std() < 0.3
