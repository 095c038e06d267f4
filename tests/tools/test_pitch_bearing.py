"""The pitch bearing's equivalent load and the actuator's duty cycle, against analytic answers."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from windloop.bridge import WindloopError
from windloop.tools import Results, Study, compare
from windloop.tools.cli import app
from windloop.tools.loads import Weibull, bearing_load, lifetime, loads
from windloop.tools.loads.output import write_outb
from windloop.tools.tuning.goal import Limit, Vocabulary

TIME = np.linspace(0, 20, 4001)
WAVE = np.sin(2 * np.pi * 0.2 * TIME)  # a pitch of this many degrees travels 0.8 deg/s


def test_only_the_load_while_the_bearing_rolls_counts():
    assert bearing_load(TIME, 10 * WAVE, np.full_like(TIME, 500)) == pytest.approx(500 * 8 ** (1 / 3))
    assert bearing_load(TIME, 0 * WAVE, 500 + WAVE) == 0
    # With M = a + b sin and θ = sin, the mean of M³ over the travel is a³ + a b².
    assert bearing_load(TIME, WAVE, 5 + 3 * WAVE) == pytest.approx((0.8 * (125 + 45)) ** (1 / 3), rel=1e-4)
    assert bearing_load(TIME, np.minimum(TIME, 10), np.where(TIME < 11, 2.0, 1e6)) == pytest.approx(2 * 0.5 ** (1 / 3))


def written(path, amplitudes, names="RootM{axis}b{blade}", unit="kN-m", scale=1):
    """Each blade has a resultant of 500 kN·m, which turns."""
    channels = {}
    for blade, amplitude in enumerate(amplitudes, 1):
        channels[f"BldPitch{blade}"] = "deg", amplitude * WAVE
        for axis, part in ("x", np.sin), ("y", np.cos):
            channels[names.format(axis=axis, blade=blade)] = unit, scale * 500 * part(TIME)
    write_outb(path, TIME[1], channels, "")
    return path


@pytest.mark.parametrize("form", [(), ("RootM{axis}c{blade}",), ("B{blade}RootM{axis}r", "N-m", 1e3)])
def test_a_files_blades_pool_by_damage(tmp_path, form):
    row = loads(written(tmp_path / "a.outb", [0, 10, 20], *form), rate_limit_deg=16).iloc[0]
    assert [row["pitch_bearing_knm"], row["pitch_duty_pct"]] == pytest.approx([1000, 50], rel=1e-3)


def test_lifetime_figures_of_files(tmp_path):
    files = [written(tmp_path / f"{k}.outb", [k] * 3) for k in (0, 10)]
    share = Weibull(10).share(10, 14)
    life = lifetime(loads(files, wind_speeds=[8, 12], rate_limit_deg=8), Weibull(10), 6, 14).iloc[0]
    assert life["pitch_bearing_knm"] == pytest.approx(1000 * share ** (1 / 3), rel=1e-3)
    assert life["pitch_duty_pct"] == pytest.approx(100 * share, rel=1e-3)


def test_the_command_gives_a_duty_cycle_only_with_a_limit(tmp_path):
    path = str(written(tmp_path / "a.outb", [10] * 3))
    row = json.loads(CliRunner().invoke(app, ["loads", path, "--json"]).stdout)[0]
    assert row["pitch_bearing_knm"] == pytest.approx(1000, rel=1e-3) and "pitch_duty_pct" not in row
    assert "pitch_duty_pct: 50" in CliRunner().invoke(app, ["loads", path, "--rate-limit", "16"]).stdout
    with pytest.raises(WindloopError, match="rate limit is 0"):
        loads(path, rate_limit_deg=0)


def test_lifetime_figures_of_a_study_and_limits_on_them(tmp_path):
    run = {
        "controller": "a",
        "seed": 1,
        "wind_kind": "ntm",
        "status": "ok",
        "pitch_bearing_knm": 5,
        "pitch_duty_pct": 9,
    }
    runs = [run | {"wind": str(wind), "wind_speed": wind} for wind in range(4, 25, 4)]
    results = Results.of(tmp_path, runs, {"cut_in": 3, "cut_out": 25, "site": {"wind_class": "I"}})
    life, share = results.lifetime().loc["a"], Weibull(10).share(3, 25)
    assert [life["pitch_bearing_knm"], life["pitch_duty_pct"]] == pytest.approx([5 * share ** (1 / 3), 9 * share])
    limit = Limit.parse("pitch_bearing_knm<=2x", Vocabulary(["4"], results.metrics))
    assert limit.figure.of([run | {"wind": "4", "pitch_bearing_knm": x} for x in (0, 2)]) == pytest.approx(4 ** (1 / 3))


@pytest.mark.slow
def test_a_study_agrees_with_loads(tmp_path):
    results = compare(Study(["pi"], ["step:14:16"], time=20, skip=0, simulator="builtin"), tmp_path)
    run = results.runs.iloc[0]
    counted = loads(tmp_path / run["output"], rate_limit_deg=8).iloc[0]
    assert run["pitch_bearing_knm"] == pytest.approx(counted["pitch_bearing_knm"]) != 0
    assert run["pitch_duty_pct"] == pytest.approx(counted["pitch_duty_pct"], rel=1e-4)
    assert run["pitch_duty_pct"] == pytest.approx(100 * run["pitch_travel_deg_s"] / 8, rel=1e-3)
    assert "<th>Pitch bearing, kN·m</th>" in (tmp_path / "report.html").read_text("utf-8")
