"""Limits in physical units, the clipped feedback that they are judged against, and the two gust detectors."""

import runpy

import numpy as np
import pytest

from direct_run import DirectRun
from support import MPCS, ROOT, edited_deck
from windloop.bridge import Case, Measurement, WindloopError
from windloop.bridge.loading import find_class
from windloop.controllers.design import Bound
from windloop.controllers.features.lidar import Agreement
from windloop.controllers.models.nonlinear import NonlinearModel
from windloop.controllers.mpc.collocation import Collocation
from windloop.controllers.mpc.linear_mpc import LinearMPC
from windloop.controllers.mpc.real_time import RealTimeMPC
from windloop.controllers.systems.linear import LinearModel
from windloop.openfast_cases import NREL5MW
from windloop.tools import run
from windloop.tools.loads import read_output
from windloop.tools.wind.files import write_uniform


def output_of(folder, name, wind, time=40, **settings):
    row = run(name, wind, folder, time=time, simulator="builtin", settings=settings).runs.iloc[0]
    assert not row["fallbacks"] and not row["limited"]
    return read_output(folder / "NREL-5MW.outb").skip(15)


def blade_peak(output):
    return max(output[f"RootMyc{k}"].max() for k in (1, 2, 3))


def started(name, deck=NREL5MW, **settings):
    controller = find_class(name)(**settings)
    controller.case = Case(deck)
    controller.start(Measurement.of(pitch=0.0))


@pytest.mark.slow
@pytest.mark.parametrize("name", MPCS)
def test_each_limit_is_kept_and_used(tmp_path, name):
    """Without limits, this rise takes the tower past 60 MN·m, a blade past 9.8 MN·m and the rotor past 12.5 rpm."""
    write_uniform(wind := tmp_path / "rise.wnd", np.array([0, 15, 45, 99]), np.array([9, 9, 19, 19]), 0.2)
    free = output_of(tmp_path / "free", name, wind, 50)
    assert free["TwrBsMyt"].max() > 60000 and blade_peak(free) > 9800 and free["RotSpeed"].max() > 12.5
    held = output_of(tmp_path / "tower", name, wind, 50, tower_limit_knm=58000, speed_limit_rpm=12.4)
    assert 50000 < held["TwrBsMyt"].max() < 58000
    assert 12.1 < held["RotSpeed"].max() < min(12.4 * 1.015, free["RotSpeed"].max() - 0.05)
    assert 7900 < blade_peak(output_of(tmp_path / "blade", name, wind, 50, blade_limit_knm=9200)) < 9200


@pytest.mark.slow
@pytest.mark.parametrize("lidar", [True, False])
def test_a_blade_limit_holds_in_the_extreme_operating_gust(tmp_path, lidar):
    assert 9500 < blade_peak(output_of(tmp_path, "ipc-mpc", "eog:11.4", blade_limit_knm=11200, lidar=lidar)) < 11200


@pytest.mark.parametrize("solver", ["linear", "nonlinear"])
@pytest.mark.parametrize("x", [-50.0, 50.0])
def test_a_soft_bound_has_a_solution_however_far_either_side_is_passed(solver, x):
    bounds = {"y": Bound(-1, 1, rate=0.1 if solver == "linear" else np.inf, slack=0.01), "v": Bound(rate=0.5)}
    if solver == "linear":
        a, b = np.array([[1, 0.1], [0, 1]]), np.array([[0], [0.1]])
        model = LinearModel(a, b, np.eye(2), np.zeros((2, 1)), ["y", "v"], ["u"], ["y", "v"], dt=0.1)
        mpc = LinearMPC(model, {"y": 100, "u": 1}, bounds, [1, 20, 200])
        assert mpc.solve(np.array([x, -x / 10])).x is not None
        assert mpc.activity()["slack_y"] == pytest.approx(48.5)  # after one step, y is 49.5 from zero
        # Only the largest excess is charged. From the middle that is the one which braking makes least.
        assert mpc.solve(np.array([0, -x / 10])).x == pytest.approx([0.5 * np.sign(x)])
    else:
        model = NonlinearModel()
        model.integrator("y", model.integrator("v", model.input("u")))
        mpc = RealTimeMPC(Collocation(model, {"y": 100, "u": 1}, bounds, [0.1, 2, 18]))
        assert mpc.solve(np.array([x, -x / 10]), np.zeros(0)).x is not None and mpc.yielding


@pytest.mark.slow
def test_the_example_holds_what_clipping_breaks(tmp_path):
    found = runpy.run_path(ROOT / "examples" / "load_limits.py")["peaks"](tmp_path, "builtin")
    assert (np.diag(found[["tower", "blade", "speed"]]) < 1.005 * found["limit"]).all()
    assert (found["clipped"] > 1.05 * found["limit"]).all()


def test_clipping_is_the_feedback_cut_to_its_bounds():
    model = LinearModel(np.eye(1), np.eye(1) / 10, np.eye(1), np.zeros((1, 1)), ["x"], ["rate"], ["y"], dt=0.1)
    mpc = LinearMPC(model, {"y": 1, "rate": 1}, {"y": Bound(low=0.5, rate=2)}, [1, 5])
    gain = mpc.prediction.gain.item()
    assert [mpc.clipped(np.array([x])).item() for x in (1, 9, 0.51)] == pytest.approx([-gain, -2, -0.1])


@pytest.mark.slow
def test_a_stop_keeps_the_towers_limit(tmp_path):
    settings = {"stop_time": 16, "stop_upwind_moment": 1, "stop_speed_tolerance": 0.1, "stop_tower_tolerance": 0.5}
    free = output_of(tmp_path, "collective-mpc", "steady:22", 30, **settings)
    held = output_of(tmp_path, "collective-mpc", "steady:22", 30, tower_limit_knm=40000, **settings)
    assert free["TwrBsMyt"].min() < -48000 and held["TwrBsMyt"].min() > -40000


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tower_limit_knm": 80}, "tower_limit_knm is 80, but"),
        ({"blade_limit_knm": 1e7}, r"blade_limit_knm is 1e\+07, but"),
        ({"speed_limit_rpm": 1.3}, "Give more than 12.22"),
        ({"load_margin": 5}, "load_margin"),
    ],
)
def test_a_limit_in_the_wrong_unit_is_refused(settings, words):
    with pytest.raises(WindloopError, match=words):
        started("collective-mpc", **settings)


def test_a_rigid_towers_limit_is_refused(tmp_path):
    deck = edited_deck(tmp_path, elastodyn={"TwFADOF1": False, "TwFADOF2": False})
    with pytest.raises(WindloopError, match="tower_limit_knm needs a tower that bends"):
        started("collective-mpc", deck, tower_limit_knm=80000)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*MPCS} - {"collective-mpc", "economic-mpc"}))
def test_expecting_more_of_a_gust_lowers_its_peaks(tmp_path, name):
    late, early = (output_of(tmp_path, name, "eog:16", expect_gusts=on) for on in (False, True))
    assert early["TwrBsMyt"].max() < 0.98 * late["TwrBsMyt"].max() and early["RotSpeed"].max() < late["RotSpeed"].max()


def test_a_slow_rise_is_no_gust():
    wind = [(0, 14), (8, 14), (18, 18)]
    on, off = (
        DirectRun("ipc-mpc", 20, wind, act=act)
        for act in (None, lambda c, t: c._sequencer.loop._previewers[-1].__dict__.update(gust_threshold=99))
    )
    assert (on.pitch == off.pitch).all() and on.speed.max() > 1.01


@pytest.mark.parametrize(("common", "height", "found"), [(3, 40, True), (0, 40, False), (3, 10, False)])
def test_a_gust_is_what_the_lidars_points_share(common, height, found):
    places = [*[-60] * 5, *[0] * 5, *height * np.sin(np.arange(5) * 2 * np.pi / 5)]
    m = Measurement.of(lidar_type=1, lidar_beams=5, lidar_speed=[*[15] * 5, *places])
    agreement, time = Agreement(0.05, 4, 30), np.arange(0, 40, 0.05)[:, None]
    speeds = 15 + 0.5 * np.sin(time * [0.5, 0.8, 1.1, 1.7, 2.3]) + common * np.clip(time - 35, 0, 1)
    shares = np.array([agreement.update(row, m) for row in speeds.tolist()])
    assert not shares[100:700].any() and (shares.max() > 0.5) == found
