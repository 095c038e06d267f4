"""The search by prediction: its descent against known answers, and its predictions against runs."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from support import needs_rosco
from windloop.controllers.models import blocks, connect
from windloop.tools import Contestant, Study, compare, margins
from windloop.tools.analysis.sensitivity import delay_clearance, loop_margins
from windloop.tools.analysis.stability import linear_loop
from windloop.tools.results.figures import BY_KEY
from windloop.tools.study.batch import make_batch
from windloop.tools.study.workers import Workers
from windloop.tools.tuning.descent import Descent
from windloop.tools.tuning.prediction import Recording, Response, response
from windloop.tools.tuning.probes import Probes, Secants
from windloop.tools.tuning.rounds import Rounds
from windloop.tools.tuning.searching import Search
from windloop.tools.tuning.surrogate import Surrogate
from windloop.tools.tuning.task import Asked, Task
from windloop.tools.tuning.trials import Runner


def descent(values, limits=1, radius=1.0):
    start = np.full(3, 0.5)
    return Descent(lambda x, near: values(x), np.full(limits, 10.0), start, start - radius / 2, start + radius / 2)


def test_the_descent_ends_on_the_limit_and_leaves_an_idle_setting_alone():
    point, gain = descent(lambda x: np.array([4 * ((x[:2] - 0.9) ** 2).sum(), x[0] + x[1] - 1.4])).run(8)
    assert point == pytest.approx([0.7, 0.7, 0.5], abs=0.02)
    assert gain == pytest.approx(8 * (0.4**2 - 0.2**2), rel=0.02)


def test_the_descent_keeps_to_its_bounds_and_away_from_what_will_not_do():
    assert descent(lambda x: np.array([-x[0], -1]), radius=0.2).run(5)[0][0] == pytest.approx(0.6)
    assert 0.55 < descent(lambda x: None if x[0] > 0.7 else np.array([-x[0], -1])).run(5)[0][0] <= 0.7


def test_a_limit_that_cannot_be_met_does_not_cost_the_others():
    point, _ = descent(lambda x: np.array([-x[1], 2 - x[0], x[1] - 0.6]), limits=2).run(5)
    assert point[:2] == pytest.approx([1, 0.6], abs=0.01)


def test_the_quick_response_is_the_models_own_even_with_repeated_poles():
    lags = blocks.low_pass("a", "u", 2.0), blocks.low_pass("b", "a", 2.0), blocks.integrator("c", "b")
    model, frequency = connect(*lags).discretize(0.05), np.geomspace(0.01, 60, 30)
    np.testing.assert_allclose(response(model, frequency), model.frequency_response(frequency), rtol=1e-4, atol=1e-6)


def test_the_clearance_is_gone_just_at_the_delay_margin():
    frequency = np.geomspace(0.01, 100, 4000)
    s = 1 / (1 + 2 / (1j * frequency))  # L = 2/s crosses over at 2 rad/s with 90° to spare
    assert loop_margins(frequency, s).delay_margin_s == pytest.approx(math.pi / 4, rel=1e-3)
    assert delay_clearance(frequency, s, 0.7) > 0.05 > 0.005 > delay_clearance(frequency, s, 0.8)


def test_probes_give_only_the_change_from_the_recorded_point():
    probes = Probes(None, SimpleNamespace(start=np.array([0.5])), [None], ["power_kw"])
    probes.parabolas[0] = np.array([-1.0, 0.4, 0]).reshape(3, 1, 1)
    assert probes.change(np.array([0.7]), np.array([0.6])).item() == pytest.approx(0.04 - 0.03)


OTHER = {
    "ipc-mpc": {"blade_weight": 0.25, "speed_tolerance": 0.03, "side_tolerance": 0.06},
    "rosco-tuned": {"IPC_KP": [1.5e-8, 0], "FA_KI": 0.01},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ipc-mpc", pytest.param("rosco-tuned", marks=needs_rosco)])
def test_a_prediction_finds_most_of_what_other_settings_change(tmp_path, name):
    """The runs are the built-in simulator's, whose turbine is not the averaged model."""
    study = Study([name, Contestant(name, OTHER[name], "other")], [20], 1, 160, 40, simulator="builtin")
    recorded, other = compare(study, tmp_path, jobs=1).runs.to_dict("records")
    loop = linear_loop(study, Contestant(name), [20])
    at, keys = Response(loop, 20), ["blade_del_knm", "tower_fa_del_knm", "speed_std_rpm", "pitch_travel_deg_s"]
    recording = Recording(tmp_path / recorded["output"], recorded, 40, at, loop)
    metrics = [BY_KEY[key] for key in keys]
    assert recording.ratios(at.change(loop), metrics) == pytest.approx(dict.fromkeys(keys, 1.0))
    predicted = recording.ratios(at.change(loop.with_settings(OTHER[name])), metrics)
    real, error = np.log([(other[key] / recorded[key], other[key] / recorded[key] / predicted[key]) for key in keys]).T
    assert np.linalg.norm(error) < 0.35 * np.linalg.norm(real), (real, error)


@pytest.mark.slow
def test_a_search_predicts_the_mean_power_and_is_exact_at_a_candidate_that_ran(tmp_path):
    loose = Contestant("ipc-mpc", {"mean_speed_tolerance": 0.01, "speed_tolerance": 0.06, "hold": "torque"})
    asked = Asked("blade_del_knm", vary=["mean_speed_tolerance", "blade_weight"], score="model", confirm=0)
    task = Task.of(loose, loose, Study([loose], [18], 1, 120, 30, simulator="builtin"), asked)
    stage = task.stage(task.plan.study, task.plan.simulator)
    with Workers(1, None, False).started() as workers:
        runner, jobs = Runner(tmp_path, workers, keeps_outputs=True), make_batch(task.plan, tmp_path).jobs
        search = Search(stage, task.space, jobs, runner, 2, lambda _: None)
        search.begin("ipc-mpc", None)
        rounds, start = Rounds(task.loop, task.plan.study, search), stage.candidates[0]
        (other,) = search.run([task.space.start + np.array([0.25, 0.2])])
        surrogate = Surrogate(task.loop, task.space, rounds._probes, stage, start, search.runs[0], tmp_path)
        point, figures = task.space.point(other.values), [x for x in stage.goal.figures if x.metric]
        real = {str(x): other.figures[str(x)] for x in figures}
        blind = surrogate.figures(point, figures)
        rounds._teach(surrogate, start)
    change, predicted = (each["power_kw"] - start.figures["power_kw"] for each in (real, blind))
    assert abs(change) > 5 and predicted == pytest.approx(change, rel=0.5)
    assert blind != pytest.approx(real, rel=1e-3) and surrogate.figures(point, figures) == pytest.approx(real)


@needs_rosco
@pytest.mark.slow
def test_roscos_linear_feedback_has_the_sensitivity_that_its_library_shows():
    (measured,) = margins("rosco-tuned", winds=[18], simulator="builtin", jobs=1)
    linear = linear_loop(Study(["rosco-tuned"]), Contestant("rosco-tuned"), [18]).margins(18)
    for name in "pitch", "pitch_cos":
        assert linear.loops[name].sensitivity_peak == pytest.approx(measured.loops[name].sensitivity_peak, rel=0.15)


def test_secants_learn_a_linear_error_from_moves_that_span_it():
    slopes, secants = np.array([[0.5, -0.2], [0.1, 0.3]]), Secants()
    for move in np.array([[0.2, 0.1], [0, 0], [-0.1, 0.2]]):
        secants.learn(move, slopes @ move - secants(move))
    assert secants(np.array([0.3, -0.4])) == pytest.approx(slopes @ [0.3, -0.4])
