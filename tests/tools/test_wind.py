import math
import os
import sys

import numpy as np
import pytest
from scipy.signal import coherence, welch

from support import edited_deck, needs_openfast, needs_turbsim
from windloop.bridge import WindloopError
from windloop.controllers.turbine import Turbine
from windloop.tools import run
from windloop.tools.loads import read_output
from windloop.tools.wind import Site, Wind
from windloop.tools.wind.files import plain_uniform, read_bts, read_uniform, write_bts, write_uniform
from windloop.tools.wind.transients import transient
from windloop.tools.wind.turbulence import Turbulence


def test_own_field_has_the_kaimal_spectrum_the_iec_coherence_and_the_shear():
    y, z, field = Turbulence(12, 1, 600, 90, 63).kaimal_field()
    assert field[0].mean(axis=(0, 1)) == pytest.approx(12 * (z / 90) ** 0.2)
    sigma = 0.14 * (0.75 * 12 + 5.6)
    for component, share, length in (0, 1, 340.2), (2, 0.5, 27.72):
        f, measured = welch(field[component], 10, nperseg=1024, axis=0)
        kaimal = 4 * (share * sigma) ** 2 * length / 12 / (1 + 6 * f * length / 12) ** (5 / 3)
        assert np.mean(measured.mean(axis=(1, 2))[5:300] / kaimal[5:300]) == pytest.approx(1, abs=0.03)
    f, squared = coherence(field[0, :, 1:], field[0, :, :-1], 10, nperseg=1024, axis=0)
    expected = np.exp(-12 * (y[1] - y[0]) * np.hypot(f / 12, 0.12 / 340.2))
    assert squared.mean(axis=(1, 2))[4:9] == pytest.approx(expected[4:9] ** 2, abs=0.1)


def test_a_short_field_is_a_part_of_a_ten_minute_one_without_a_jump_at_the_turbine():
    whole, part = (Turbulence(4, 1, seconds, 90, 63).kaimal_field()[2] for seconds in (600, 100))
    beyond = round(10 * 72.5 / 4)  # steps in half the grid's width
    assert part.shape[1] < 1500 and (part[:, : 1000 + beyond] == whole[:, : 1000 + beyond]).all()
    assert (part[:, -beyond:] == whole[:, -beyond:]).all()


@pytest.mark.parametrize(("hub", "radius", "side", "maker"), [(90, 63, 21, "turbsim"), (150, 120, 39, None)])
def test_a_load_cases_grid_is_fine_and_turbsim_is_spared_the_largest(tmp_path, hub, radius, side, maker):
    deck = edited_deck(tmp_path / "deck", elastodyn={"TipRad": radius, "TowerHt": hub - 2.4})
    plain, fine = (
        Wind.parse(12).order(Turbine(deck), Site(), 1, 660, tmp_path, "turbsim", fine=fine) for fine in (False, True)
    )
    assert (plain.source.side, plain.turbsim, fine.source.side, fine.turbsim) == (15, "turbsim", side, maker)
    assert math.hypot(*(np.diff(axis).max() for axis in fine.source.grid)) <= 0.25 * 42 and plain.path != fine.path


def test_a_file_of_turbulence_that_ends_early_is_refused(tmp_path, turbine):
    write_uniform(tmp_path / "short.wnd", np.arange(60), 12 + np.sin(np.arange(60)), 0.2)
    with pytest.raises(WindloopError, match="ends at 59 s of 100"):
        Wind.parse(tmp_path / "short.wnd").make(turbine, Site(), 0, 100, tmp_path, None)


def test_seeds_repeat_and_differ_and_survive_the_file(tmp_path):
    one, again, other = (Turbulence(10, seed, 60, 90, 63) for seed in (1, 1, 2))
    one.write(tmp_path / "w.bts", None)
    stored = read_bts(tmp_path / "w.bts")
    assert abs(stored["u"] - again.kaimal_field()[2]).max() < 1e-3
    assert abs(stored["u"] - other.kaimal_field()[2]).max() > 1
    assert (stored["uRef"], stored["zRef"]) == (10, 90)
    (tmp_path / "cut.bts").write_bytes((tmp_path / "w.bts").read_bytes()[:5000])
    with pytest.raises(WindloopError, match="cut short"):
        Wind.parse(tmp_path / "cut.bts")


@needs_turbsim
def test_turbsim_makes_the_benchmarks_grid_in_both_turbulence_models(tmp_path):
    fields = []
    for extreme in (False, True):
        Turbulence(16, 2, 10, 90, 63, extreme=extreme).write(tmp_path / "w.bts", "turbsim")
        fields.append(read_bts(tmp_path / "w.bts"))
    assert fields[0]["u"].shape[2:] == (15, 15)
    assert (np.ptp(fields[0]["y"]), fields[0]["dt"], fields[0]["uRef"]) == pytest.approx((145, 0.1, 16))
    assert np.sqrt(np.mean(fields[0]["u"][1] ** 2)) == pytest.approx(0.8 * Site().sigma(16), rel=0.08)
    ratio = fields[1]["u"][1].std() / fields[0]["u"][1].std()
    assert ratio == pytest.approx(Site().sigma(16, extreme=True) / Site().sigma(16), rel=0.01)


@needs_turbsim
def test_a_storm_is_turbsims_own_extreme_wind_model_and_ours_has_its_strength(tmp_path, monkeypatch):
    monkeypatch.setattr("windloop.tools.wind.turbulence.POINTS", 3)
    storm, text = Turbulence(40, 1, 600, 90, 63, storm=True), Turbulence.turbsim_input
    storm.write(tmp_path / "fixed.bts", "turbsim")
    storm.write(tmp_path / "own.bts", None)
    plain = text(Turbulence(40, 1, 600, 90, 63)).replace("NTM", "1EWM1").replace("0.2 ", "default ")
    monkeypatch.setattr(Turbulence, "turbsim_input", lambda self: plain)
    storm.write(tmp_path / "ewm.bts", "turbsim")
    fixed, own, ewm = (read_bts(tmp_path / f"{name}.bts")["u"][:, :6000] for name in ("fixed", "own", "ewm"))
    assert abs(fixed - ewm).max() < 0.01
    assert own[0].mean(axis=(0, 1)) == pytest.approx(ewm[0].mean(axis=(0, 1)), rel=1e-3)
    assert own[1:].std(axis=(1, 2, 3)) == pytest.approx(ewm[1:].std(axis=(1, 2, 3)), rel=0.02)


def test_operating_gust_has_the_standards_size():
    time, gust = transient("eog", 25, Site(turbulence="A"), 30, 21).T[[0, 7]]  # the example of IEC 61400-1, figure 2
    assert (time[gust.argmax()], 25 + gust.max()) == pytest.approx((5.25, 33), abs=0.1)


def test_staircase(tmp_path, turbine):
    rows = read_uniform(Wind.parse("staircase:6:9").make(turbine, Site(), 0, 400, tmp_path, None))
    assert np.interp([50, 150, 250, 399], rows[:, 0], rows[:, 1]) == pytest.approx([6, 7, 8, 9])


@pytest.mark.parametrize("text", ["fast", "-3", "nan", "step:10", "gust:12", ""])
def test_bad_wind(text):
    with pytest.raises(WindloopError, match="wind '"):
        Wind.parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 8 0 0", "line 1.*8 numbers"),
        ("0 8 0 0 0 0 0 0\n" * 2, "line 2"),
        ("0 8 0 0 0 0 0 0\n1 8 0 0 0 0 0 0 5", "line 2.*upflow"),
        ("0 8 0 0 0 0 0 0 5\n1 8 0 0 0 0 0 0", "line 2.*upflow"),
    ],
)
def test_bad_uniform_file(tmp_path, text, message):
    (tmp_path / "w.wnd").write_text(text)
    with pytest.raises(WindloopError, match=message):
        read_uniform(tmp_path / "w.wnd")


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["builtin", pytest.param("openfast", marks=needs_openfast)])
def test_every_column_of_a_uniform_file_counts_from_the_decks_reference_height(tmp_path, simulator):
    wind = tmp_path / "mast.wnd"
    wind.write_text("0 8 350 1 0 0.2 0.1 2 15\n2 8 10 1 0 0.2 0.1 2 15\n")
    case = edited_deck(tmp_path / "deck", inflow={"Filename_Uni": wind, "RefHt_Uni": 10, "RefLength": 100})
    rising = (8 * (9**0.2 + 0.1 * 80 / 100) + 2 + 1j) * np.exp(1j * math.radians(15))
    assert Wind.parse(wind).hub_speed(Turbine(case)) == pytest.approx(rising.real)
    run("pi", wind, tmp_path / "out", case=case, time=1, simulator=simulator)
    output = read_output(tmp_path / "out" / "NREL-5MW.outb")
    halfway = [output[f"Wind1Vel{axis}"][-1] for axis in "XYZ"]  # through north, from 350° to 10°
    assert halfway == pytest.approx([rising.real, 0, rising.imag], abs=0.01)


def test_another_uniform_file_refers_to_the_hub_unless_it_says_otherwise(tmp_path):
    turbine, file = Turbine(edited_deck(tmp_path / "deck", inflow={"RefHt_Uni": 10})), tmp_path / "w.wnd"
    file.write_text("0 8 0 0 0 0.2 0 0\n")
    assert Wind.parse(file).hub_speed(turbine) == 8
    with pytest.warns(UserWarning, match="RefHt_Uni is 10 m"):
        Wind.parse(file).make(turbine, Site(), 0, 10, tmp_path, None)
    file.write_text("! RefHt_Uni = 45\n0 8 0 0 0 0.2 0 0\n")
    assert Wind.parse(file).hub_speed(turbine) == pytest.approx(8 * 2**0.2)


def sheared_field(path, hub=90, half_width=80, seconds=20, periodic=False):
    """10 m/s at its hub, which is in the middle of the grid."""
    y, z = np.linspace(-half_width, half_width, 3), hub + np.linspace(-85, 85, 35)
    velocity = np.random.default_rng(0).normal(0, 1e-3, (3, seconds + 1, len(y), len(z)))
    velocity[0] += 10 * (z / hub) ** 0.2
    write_bts(path, 1.0, y, z, velocity, velocity[:, :, 1, :1], (hub, 10))
    path.write_bytes(bytes([7 + periodic]) + path.read_bytes()[1:])
    return Wind.parse(path)


def test_a_field_made_for_another_hub_height_has_its_speed_taken_at_ours(tmp_path, turbine):
    assert sheared_field(tmp_path / "a.bts", hub=110).hub_speed(turbine) == pytest.approx(10 * (9 / 11) ** 0.2, 1e-3)
    assert sheared_field(tmp_path / "b.bts").hub_speed(turbine) == 10


@pytest.mark.parametrize(
    ("field", "inflow", "message"),
    [
        ({"half_width": 60}, {}, "does not cover the rotor"),
        ({"seconds": 15}, {}, "lasts 6.7 s"),
        ({}, {"PropagationDir": 90}, "lasts 6.7 s"),
        ({}, {"SensorType": 1, "NumBeam": 1}, "line 56: .*FocalDistanceX .* 205 m upwind"),
    ],
)
def test_a_field_that_would_run_out_is_refused_before_the_run(tmp_path, turbine, field, inflow, message):
    sheared_field(tmp_path / "fits.bts").make(turbine, Site(), 0, 10, tmp_path, None)
    other = Turbine(edited_deck(tmp_path / "deck", inflow=inflow))
    with pytest.raises(WindloopError, match=message):
        sheared_field(tmp_path / "w.bts", **field).make(other, Site(), 0, 10, tmp_path, None)


def test_a_short_periodic_field_is_said_to_repeat(tmp_path, turbine):
    with pytest.warns(UserWarning, match="repeats every 21 s"):
        sheared_field(tmp_path / "w.bts", periodic=True).make(turbine, Site(), 0, 100, tmp_path, None)


@needs_turbsim
def test_turbsims_field_reaches_the_decks_lidar(tmp_path):
    turbine = Turbine(edited_deck(tmp_path / "deck", inflow={"SensorType": 1, "NumBeam": 1}))
    field = read_bts(Wind.parse(20).make(turbine, Site(), 1, 2, tmp_path, "turbsim"), header_only=True)
    assert field["ID"] == 8 and field["t"][-1] > 2 + 205 / 20


def test_turbulence_too_long_for_the_memory_is_refused(tmp_path):
    with pytest.raises(WindloopError, match="GB of memory"):
        Turbulence(12, 1, 1e9, 90, 63).write(tmp_path / "w.bts", None)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows such a name")
def test_a_name_that_is_not_utf_8_is_shown_as_latin_1(tmp_path):
    (path := tmp_path / os.fsdecode(b"\xe9t\xe9.wnd")).write_text("0 8 0 0 0 0 0 0\n")
    assert str(Wind.parse(path)) == "été.wnd"


def test_a_uniform_wind_file_may_include_another(tmp_path):
    (tmp_path / "rows.txt").write_text("0 8 0 0 0 0 0 0\n10 9 0 0 0 0 0 0\n20 x\n")
    (path := tmp_path / "wind.wnd").write_text("! two rows from elsewhere\n@1-2 in rows.txt\n30 12 0 0 0 0 0 0\n")
    assert read_uniform(path)[:, :2].tolist() == [[0, 8], [10, 9], [30, 12]]
    assert len(plain_uniform(path).splitlines()) == 3  # a run's copy stands alone
    path.write_text("@rows.txt\n")
    with pytest.raises(WindloopError, match=r"rows\.txt, line 3"):
        read_uniform(path)
