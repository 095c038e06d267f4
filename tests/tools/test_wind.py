import numpy as np
import pytest
from scipy.signal import coherence, welch

from support import needs_turbsim
from windloop.bridge import WindloopError
from windloop.tools.wind import Site, Wind
from windloop.tools.wind.conditions import operating_gust
from windloop.tools.wind.files import read_bts, read_uniform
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
    ratio = fields[1]["u"][1].std() / fields[0]["u"][1].std()
    assert ratio == pytest.approx(Site().sigma(16, extreme=True) / Site().sigma(16), rel=0.01)


def test_operating_gust_has_the_standards_size():
    time, gust = operating_gust(25, Site(turbulence="A"), 30, 21)  # the example of IEC 61400-1, figure 2
    assert (time[gust.argmax()], 25 + gust.max()) == pytest.approx((5.25, 33), abs=0.1)


def test_staircase(tmp_path, turbine):
    rows = read_uniform(Wind.parse("staircase:6:9").make(turbine, Site(), 0, 400, tmp_path, None))
    assert np.interp([50, 150, 250, 399], rows[:, 0], rows[:, 1]) == pytest.approx([6, 7, 8, 9])


@pytest.mark.parametrize("text", ["fast", "-3", "nan", "step:10", "gust:12", ""])
def test_bad_wind(text):
    with pytest.raises(WindloopError, match="wind '"):
        Wind.parse(text)


@pytest.mark.parametrize(("text", "message"), [("0 8 0 0", "line 1.*8 numbers"), ("0 8 0 0 0 0 0 0\n" * 2, "line 2")])
def test_bad_uniform_file(tmp_path, text, message):
    (tmp_path / "w.wnd").write_text(text)
    with pytest.raises(WindloopError, match=message):
        read_uniform(tmp_path / "w.wnd")
