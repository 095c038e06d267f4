import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support import MPCS
from windloop.bridge import Case, Measurement, WindloopError
from windloop.bridge.loading import find_class
from windloop.bridge.ranges import range_of
from windloop.bridge.settings import fields
from windloop.controllers import features as f
from windloop.controllers.collective import CollectiveMPC
from windloop.controllers.design import Setpoint
from windloop.controllers.economic import EconomicMPC
from windloop.controllers.estimation import scheduled
from windloop.controllers.ipc import IndividualPitchMPC
from windloop.controllers.models import blocks
from windloop.controllers.mpc import SavedQP, qp
from windloop.controllers.nonlinear import NonlinearMPC
from windloop.openfast_cases import NREL5MW
from windloop.tools import run


def reading(k):
    speed = 1.267 + 0.02 * np.sin(0.2 * k)
    moments = [5e6 + 1e6 * np.cos(0.06 * k + 2.1 * blade) for blade in range(3)]
    signals = {"rotor_speed": speed, "generator_speed": 97 * speed, "azimuth": 0.063 * k, "root_moment": moments}
    return Measurement.of(time=0.05 * k, pitch=0.2, **signals)


def started(cls, **settings):
    controller = cls(**settings)
    controller.case = Case(NREL5MW)
    controller.start(reading(0))
    return controller


def commands(controller, steps=range(50)):
    return np.array([[*np.broadcast_to(c.pitch, 3), c.torque] for c in (controller.step(reading(k)) for k in steps)])


def cooked(base, recipe):
    return type("Mine", (base,), {"recipe": recipe})


class Says(f.Feature):
    terms = None

    def design(self, at):
        return copy.deepcopy(self.terms)


def saying(**terms):
    return type("Says", (Says,), {"terms": f.Terms(**terms)})()


def having(**returned):
    return type("Own", (f.Feature,), {hook: lambda *_, value=value: value for hook, value in returned.items()})()


@pytest.mark.parametrize("name", [*MPCS, "four-rotor-mpc"])
def test_every_number_has_a_range_that_holds_its_default(name):
    cls = find_class(name)
    assert sum(base.__module__.startswith("windloop.controllers") for base in cls.__mro__) <= 3
    assert all(len(base.__bases__) <= 1 for base in cls.__mro__)
    for key, hint in fields(cls).items():
        default = getattr(cls, key)
        if default is not None and not isinstance(default, bool | str):
            assert range_of(hint).low <= np.min(default) and np.max(default) <= range_of(hint).high, key


def test_the_order_of_features_does_not_matter():
    recipe = IndividualPitchMPC.recipe
    backward = cooked(IndividualPitchMPC, replace(recipe, features=recipe.features[::-1]))
    forward = commands(started(IndividualPitchMPC, memory=True))
    assert np.ptp(forward[:, 0]) > 1e-3
    assert commands(started(backward, memory=True)) == pytest.approx(forward, rel=1e-6)


@pytest.mark.parametrize(
    ("base", "recipe", "message"),
    [
        (
            CollectiveMPC,
            lambda r: r.plus(saying(costs={"tower_fa_rat": 1})),
            "Says needs .*'tower_fa_rat'.*'tower_fa_rate'",
        ),
        (NonlinearMPC, lambda r: r.plus(f.ShaftDamping()), "ShaftDamping needs the signal 'shaft_twist_rate'"),
        (CollectiveMPC, lambda r: r.without(f.Wind).plus(saying()), "no state 'wind'"),
        (CollectiveMPC, lambda r: r.plus(f.Memory(memory=True)), "Memory needs the signal 'uneven_cos'"),
        (CollectiveMPC, lambda r: r.plus(f.CyclicPitch()), "CyclicPitch needs the signal 'blade_load_cos'"),
        (CollectiveMPC, lambda r: r.plus(saying(costs={"speed_error": 1})), "SpeedAndPower and Says .*'speed_error'"),
        (CollectiveMPC, lambda r: r.plus(saying(blocks=[blocks.constant("gust")])), "Wind and Says .*state 'gust'"),
        (CollectiveMPC, lambda r: r.plus(saying(sensors={"tower_fa": 0.1})), "nothing reads the sensor 'tower_fa'"),
        (CollectiveMPC, lambda r: r.plus(f.Wind()), "Wind and Wind both have 'wind_drift'"),
        (EconomicMPC, lambda r: r.plus(f.ShaftDamping()), "EconomicQP has its own cost.*'shaft_twist_rate'"),
        (NonlinearMPC, lambda r: replace(r, solver=CollectiveMPC.recipe.solver), "TrackingQP needs ScheduledKalman"),
        (CollectiveMPC, lambda r: r.plus(saying(setpoints={"goal": Setpoint("torque")})), "no state 'goal'"),
        (CollectiveMPC, lambda r: r.plus(saying(setpoints={"wind": "torque"})), "Says: .*a dict of Setpoints"),
        (CollectiveMPC, lambda r: r.plus(Says()), r"Says: design\(\) returned None"),
        (CollectiveMPC, lambda r: r.plus(Says), r"give Says\(...\)"),
        (CollectiveMPC, lambda r: r.plus(having(desing=None)), "Own would do nothing"),
        (CollectiveMPC, lambda r: r.plus(saying(bounds={"tower_fa": 0.3})), "Says: .*a Bound for each"),
        (CollectiveMPC, lambda r: r.plus(saying(blocks=blocks.constant("x"))), "Says: .*a list of blocks"),
        (CollectiveMPC, lambda r: r.plus(saying(costs={"tower_fa": np.nan})), "Says: .*positive tolerances"),
        (CollectiveMPC, lambda r: r.plus(saying(sensors={"tower_fa": 0})), "Says: .*positive noises"),
        (CollectiveMPC, lambda r: r.plus(saying(moves="yaw_rate")), "Says: .*a list of names"),
        (CollectiveMPC, lambda r: r.plus(saying(expressions={"x": 1})), "Says: .*only in a nonlinear design"),
        (CollectiveMPC, lambda r: r.plus(having(read=0.3)), r"Own: read\(\) returned 0.3"),
        (CollectiveMPC, lambda r: r.plus(having(preview={"x_preview": [1]})), "Own: .*1 values of 'x_preview'"),
        (CollectiveMPC, lambda r: r.plus(saying(drives={"gust": "x_preview"})), "nothing previews 'x_preview'"),
    ],
)
def test_a_faulty_recipe_fails_at_set_up_with_its_names(base, recipe, message):
    with pytest.raises(WindloopError, match=message):
        commands(started(cooked(base, recipe(base.recipe))), [0])


@pytest.mark.parametrize(
    "given", [(1, -1), (0, np.nan), (np.inf, np.inf), (0, "1"), (0, 1, 0), (0, 1, 1, 0), (0, 1, 1, -1), (0, 1, 1, 1, 0)]
)
def test_a_bound_that_means_nothing_is_refused(given):
    with pytest.raises(WindloopError, match="Bound"):
        f.Bound(*given)


def test_a_feature_runs_with_the_values_that_it_was_given_in_any_way():
    seen = []

    class Own(f.Feature):
        gain: float = 1.0

        def __init__(self, most=0.5, gain=1.0):
            self.most, self.gain, self.product = most, gain, most * gain

        def start(self, setup):
            seen.append((self.most, self.gain, self.product, self.note))

    class Heir(Own):
        pass

    class Calm(f.Wind):
        wind_drift = 0.2

    own = Heir(0.25, gain=2)
    own.note = "kept"
    mine = cooked(CollectiveMPC, CollectiveMPC.recipe.without(f.Wind).plus(own, Calm()))
    started(mine), started(mine, gain=4.0)
    assert seen == [(0.25, 2, 0.5, "kept"), (0.25, 4, 1, "kept")] and mine.wind_drift == 0.2


def test_a_feature_that_is_left_out_takes_its_settings_along():
    with pytest.raises(WindloopError, match="unknown key 'twist_rate_tolerance'"):
        cooked(CollectiveMPC, CollectiveMPC.recipe.without(f.ShaftDamping))(twist_rate_tolerance=0.1)


def test_a_preset_gives_way_to_a_setting_and_to_a_subclass():
    class Own(CollectiveMPC):
        speed_tolerance = 0.011

    preset = CollectiveMPC.recipe.presets["lidar"]["speed_tolerance"]
    given = CollectiveMPC(lidar=True), CollectiveMPC(lidar=True, speed_tolerance=0.02), Own(lidar=True), CollectiveMPC()
    assert [c._setting("speed_tolerance") for c in given] == [preset, 0.02, 0.011, CollectiveMPC.speed_tolerance]


def test_a_preset_can_turn_on_the_switch_of_another():
    def gain(large_floater=False, **settings):
        controller = IndividualPitchMPC(**settings)
        controller.large_floater = large_floater
        return controller._setting("cyclic_gain")

    assert gain(large_floater=True) == gain(large_rotor=True) != gain() == gain(large_floater=True, large_rotor=False)


def test_a_feature_can_bring_its_own_sensor():
    class Gauge(f.Feature):
        def design(self, at):
            return f.Terms(sensors={"tower_fa": 1e-4})

        def read(self, m, estimate):
            return {"tower_fa": 0.25}

    controller = started(cooked(CollectiveMPC, CollectiveMPC.recipe.plus(Gauge())))
    commands(controller, range(100))
    assert controller._sequencer.loop.estimator.values("tower_fa") == pytest.approx([0.25], abs=0.01)


def test_a_design_is_made_once_unless_it_changes_or_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("WINDLOOP_CACHE", str(tmp_path))
    made, real = [], scheduled.KalmanFilter
    monkeypatch.setattr(scheduled, "KalmanFilter", lambda *given: made.append(1) or real(*given))

    def fresh(**settings):
        made.clear()
        return commands(started(CollectiveMPC, **settings)), bool(made)

    (first, built), (again, rebuilt) = fresh(), fresh()
    assert (built, rebuilt) == (True, False) and (first == again).all()
    assert fresh(wind_drift=0.9)[1]
    for path in tmp_path.iterdir():
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    mended, rebuilt = fresh()
    assert rebuilt and (first == mended).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "soft"), [("ipc-mpc", "rotor_speed"), ("nonlinear-mpc", "rotor_speed"), ("economic-mpc", "rated_speed")]
)
def test_the_log_says_which_constraints_acted(tmp_path, name, soft):
    slow = NREL5MW.with_name("turbine.toml").read_text().replace("rate_deg = 8.0", "rate_deg = 1.5")
    (tmp_path / "slow.toml").write_text(slow)
    options = {"turbine": tmp_path / "slow.toml", "settings": {"trip_speed": 2}, "simulator": "builtin"}
    run(name, "step:14:19", tmp_path / "out", time=30, **options)
    log = pd.read_csv(tmp_path / "out" / "NREL-5MW.windloop.csv")
    log["rate"] = np.degrees(log["pitch_1"].diff() / log["time"].diff())
    log = log[log["solver_status"].notna()].fillna(0)
    calm, saturated = log[log["time"].between(12, 14.9)], log[(log["time"] > 15) & (log["rate"] > 1.499)]
    assert not calm["active_pitch_command_rate"].any()
    assert len(saturated) > 5 and saturated["active_pitch_command_rate"].mean() > 0.8
    assert log[f"slack_{soft}"].max() > 0.02 + 2 * calm[f"slack_{soft}"].max()
    assert not log["active_torque"][log["time"] < 15].iloc[-10:].any()


def test_a_failed_solve_is_saved_and_fails_again_by_itself(tmp_path, monkeypatch):
    monkeypatch.setitem(qp._SETTINGS, "iter_limit", 1)
    controller = started(CollectiveMPC, thrust_limit=0.3)
    controller._root = str(tmp_path / "case")
    commands(controller, range(10))
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"case.failed-solve-{n}.npz" for n in (1, 2, 3)]
    saved = SavedQP.load(tmp_path / "case.failed-solve-1.npz")
    assert saved.solve().status == "iteration_limit"
    monkeypatch.undo()
    x, _, _, _ = saved.solve()
    tight = np.isclose(saved.constraints @ x, saved.upper)
    assert "root_moment" in np.array(saved.names)[tight]


def test_the_economic_program_survives_its_file(tmp_path):
    controller = started(EconomicMPC)
    commands(controller, range(1))
    controller._sequencer.loop.solver.last_qp().save(tmp_path / "qp.npz")
    assert SavedQP.load(tmp_path / "qp.npz").solve().x[:-1] == pytest.approx(controller.plan.ravel(), abs=1e-4)
    with pytest.raises(WindloopError, match="not a saved solve"):
        SavedQP.load(NREL5MW)
