import math
import struct
import tracemalloc

import numpy as np
import pytest
import rainflow as reference
from openfast_io.FAST_output_reader import load_binary_output

from support import SHARED, edited_deck, needs_shared
from windloop.bridge import WindloopError
from windloop.tools.loads import Weibull, lifetime, loads, read_output, share_at_rate_limit, spectrum
from windloop.tools.loads.output import write_outb

TIME = np.arange(2001) * 0.05
WAVE = 100 + 30 * np.cos(2 * np.pi * 0.5 * TIME)


def outb(path, layout, names=("TwrBsMyt", "Wind1VelX"), units=("kN-m", "m/s"), scale=(100.0, 100.0)):
    """The wave and a constant 8, in one of OpenFAST's layouts."""
    width, data = 14 if layout == 4 else 10, np.column_stack([WAVE, np.full_like(WAVE, 8)])
    parts = [struct.pack("<h", layout), struct.pack("<h", width) * (layout == 4), struct.pack("<2i", 2, len(TIME))]
    parts += [struct.pack("<2d", *((1000, -7) if layout == 1 else (0, 0.05)))]
    parts += [struct.pack("<4f", *scale, -5000, 0 * scale[1]) * (layout != 3), struct.pack("<i", 2), b"hi"]
    parts += [f"{text:<{width}.{width}}".encode() for text in ("Time", *names, "(s)", *(f"({u})" for u in units))]
    parts += [np.round(TIME * 1000 - 7).astype("<i4").tobytes() * (layout == 1)]
    parts += [data.tobytes() if layout == 3 else np.round(data * 100 + [-5000, 0]).astype("<i2").tobytes()]
    path.write_bytes(b"".join(parts))
    return path


def text_out(path, change=lambda text: text):
    rows = "".join(f"{t:10.4f}\t{x:.5E}\t{8:.5E}\n" for t, x in zip(TIME, WAVE, strict=True))
    path.write_bytes(
        change(f"\nRun of café\n\nTime\tTwrBsMyt\tWind1VelX\n(s)\t(kN·m)\t(m/s)\n{rows}").encode("latin-1")
    )
    return path


@pytest.mark.parametrize("layout", [1, 2, 3, 4])
def test_binary_layouts(tmp_path, layout):
    path = outb(tmp_path / "a.outb", layout)
    output = read_output(path)
    assert output.data == pytest.approx(load_binary_output(path)[0])
    assert output.time == pytest.approx(TIME)
    assert output["twrbsmyt"] == pytest.approx(WAVE, abs=0.01)
    assert output.to_frame().attrs["units"]["Wind1VelX"] == "m/s"


@pytest.mark.parametrize(
    "change", [lambda t: t, lambda t: t.replace("\n", "\r\n").replace("\t", "  "), lambda t: t.replace("E+0", "+00")]
)
def test_text_output_gives_the_analytic_del(tmp_path, change):
    row = loads(text_out(tmp_path / "a.out", change), skip=20, frequency=2).iloc[0]
    assert (row["channel"], row["unit"], row["m"], row["duration"], row["wind_speed"]) == ("TwrBsMyt", "kN·m", 4, 80, 8)
    assert (row["del"], row["mean"], row["max"]) == pytest.approx((60 * (0.5 / 2) ** 0.25, 100, 130), rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*Wind1VelX has a NaN scale")
def test_constant_channel_goodman_and_nan_scale(tmp_path):
    table = loads(
        outb(tmp_path / "a.outb", 2, scale=(100, math.nan)), ["Wind1VelX:4", "TwrBsMyt:1"], ultimate={"twrbsmyt": 400}
    )
    assert list(table["del"]) == pytest.approx([0, 30 / 0.75])


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda p: p.write_bytes(b""), {}, "empty"),
        (lambda p: p.write_bytes(outb(p, 2).read_bytes()[:-9]), {}, "cut short"),
        (lambda p: p.write_bytes(struct.pack("<h2i", 2, 2**31 - 1, 2**31 - 1) + bytes(99)), {}, "cut short or damaged"),
        (lambda p: outb(p, 2), {"skip": 100}, "cannot skip 100 s"),
        (lambda p: outb(p, 2), {"channels": ["TwrBsMty"]}, "Did you mean 'TwrBsMyt'"),
        (lambda p: outb(p, 2, units=("INVALID", "m/s")), {"channels": ["TwrBsMyt"]}, "INVALID"),
        (lambda p: outb(p, 2, names=("AB1N001Alpha", "AB1N001Alpine")), {"channels": ["AB1N001Alp:4"]}, "ambiguous"),
        (lambda p: text_out(p, lambda t: t[:-15]), {}, "line 2006: 2 values for 3 channels"),
        (lambda p: text_out(p, lambda t: t[:-3]), {}, "cut short"),
        (lambda p: text_out(p, lambda t: t.replace("7.00000E+01", "NaN", 1)), {}, "NaN or infinite at t = 1 s"),
    ],
)
def test_bad_files_are_named_with_the_cause(tmp_path, make, options, message):
    make(tmp_path / "bad.dat")
    with pytest.raises(WindloopError, match=rf"bad\.dat.*{message}"):
        loads(tmp_path / "bad.dat", **options)


def test_a_run_shorter_than_its_deck_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="ended early, at 100 s of its deck's 660 s"):
        loads(outb(edited_deck(tmp_path).with_suffix(".outb"), 2))


def test_memory_does_not_grow_with_the_files(tmp_path):
    write_outb(tmp_path / "a.outb", 0.05, {"TwrBsMyt": ("kN-m", np.tile(WAVE, 10))}, "")
    loads([tmp_path / "a.outb"] * 200, jobs=1)  # imports, and Python's own tables, grow here
    tracemalloc.start()
    table = loads([tmp_path / "a.outb"] * 200, jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table) == 200
    assert peak < 20 * (tmp_path / "a.outb").stat().st_size


@pytest.mark.filterwarnings("ignore:these runs cover")
def test_weibull_weights_and_lifetime(tmp_path):
    def rayleigh(v):
        return 1 - math.exp(-math.pi / 4 * (v / 10) ** 2)

    low, high = rayleigh(10) - rayleigh(6), rayleigh(14) - rayleigh(10)
    assert Weibull.iec("I").weights([8, 12, 8]) == pytest.approx([low / 2, high, low / 2])
    assert Weibull(10).weights([4, 24], 3, 25).sum() == pytest.approx(
        rayleigh(6) - rayleigh(3) + rayleigh(25) - rayleigh(22)
    )
    for k in (1, 2):
        write_outb(tmp_path / f"{k}.outb", 0.05, {"TwrBsMyt": ("kN-m", k * WAVE), "GenPwr": ("kW", 0 * WAVE + k)}, "")
    table = loads(sorted(tmp_path.iterdir()), {"TwrBsMyt": 10, "GenPwr": 4}, wind_speeds=[8, 12])
    life = lifetime(table, Weibull(10), 6, 14).set_index("channel")
    assert life.loc["TwrBsMyt", "del"] == pytest.approx(table["del"][0] * (low + high * 2**10) ** 0.1)
    assert life.loc["GenPwr", "annual_energy_kwh"] == pytest.approx(8766 * (low + 2 * high))
    assert life.loc["GenPwr", "coverage"] == pytest.approx(low + high)


def test_spectrum_and_pitch_duty(tmp_path):
    density = spectrum(read_output(outb(tmp_path / "a.outb", 3)), "TwrBsMyt", 0.05)
    assert (density.idxmax(), density.sum() * 0.05) == pytest.approx((0.5, 30**2 / 2))
    assert share_at_rate_limit(TIME, np.interp(TIME, [0, 10, 100], [0, 80, 0]), 8) == pytest.approx(0.1)
    write_outb(tmp_path / "p.outb", 0.05, {"BldPitch1": ("deg", WAVE)}, "")
    assert loads(tmp_path / "p.outb", "BldPitch1:1")["travel"][0] == pytest.approx(60)


@needs_shared
def test_real_outputs_agree_with_the_rainflow_package():
    for path in sorted((SHARED / "public" / "outputs").iterdir()):
        output = read_output(path)
        if path.suffix == ".outb":
            assert output.data == pytest.approx(load_binary_output(path)[0], rel=1e-6)
        names = [n for n in output.names[1:] if output.names.count(n) == 1 and n in output and len(set(output[n])) > 3]
        for name, ours in zip(names, loads(path, dict.fromkeys(names, 4))["del"], strict=False) if names else ():
            damage = sum(count * size**4 for size, count in reference.count_cycles(output[name]))
            assert ours == pytest.approx((damage / output.duration) ** 0.25, rel=1e-12), (path, name)


@pytest.mark.parametrize(
    ("written", "name"),
    [*((f"{sign}TwrBsMyt", "TwrBsMyt") for sign in "-_mM"), ("R2B1-RootMyr", "R2B1RootMyr")],
)
def test_a_negated_channel_is_found_with_its_own_sign(tmp_path, written, name):
    output = read_output(outb(tmp_path / "a.outb", 4, names=(written, "M1N1FKxe")))
    assert name in output
    assert output[name] == pytest.approx(-WAVE, abs=0.01)
    assert output[written] == pytest.approx(WAVE, abs=0.01)
    assert "1N1FKxe" not in output
