import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import LinearConstraint, minimize

from windloop.bridge import WindloopError
from windloop.controllers.models import LinearModel, blocks, connect
from windloop.controllers.models.riccati import solve_riccati
from windloop.controllers.mpc import Bound, DenseQP, KalmanFilter, LinearMPC, Prediction


def random_model(seed, n=5, m=2):
    random = np.random.default_rng(seed)
    names = [f"x{i}" for i in range(n)]
    a, b = random.normal(size=(n, n)) / 2, random.normal(size=(n, m))
    return LinearModel(a, b, np.eye(n), np.zeros((n, m)), names, [f"u{i}" for i in range(m)], names, dt=0.1), random


def cart():
    """A mass pushed by a force, whose rate is the input."""
    mass = LinearModel([[0, 1], [0, 0]], [[0], [1]], np.eye(2), [[0], [0]], "xv", ["force"], "xv")
    return connect(mass, blocks.integrator("force", "jerk")).discretize(0.1)


@pytest.mark.parametrize("seed", range(5))
def test_with_no_active_constraint_the_mpc_is_the_riccati_solution(seed):
    model, random = random_model(seed)
    p = solve_discrete_are(model.a, model.b, np.eye(5) / 4, np.eye(2))
    gain = np.linalg.solve(np.eye(2) + model.b.T @ p @ model.b, model.b.T @ p @ model.a)
    tolerances = dict.fromkeys(model.outputs, 2.0) | dict.fromkeys(model.inputs, 1.0)
    mpc = LinearMPC(model, tolerances, {"x0": Bound(-1e3, 1e3)}, (1, 3, 7))
    x = random.normal(size=5)
    assert mpc.prediction.terminal_cost == pytest.approx(p, rel=1e-7)
    assert mpc.solve(x).x == pytest.approx(-gain @ x, rel=1e-7)


@pytest.mark.parametrize("discount", [1.0, 0.9])
def test_cost_and_response_equal_a_plain_simulation(discount):
    model, random = random_model(7)
    model = LinearModel(model.a / 2, model.b, model.c, model.d, model.states, model.inputs, model.outputs, dt=0.1)
    prediction = Prediction(model, dict.fromkeys([*model.outputs, *model.inputs], 1.0), (1, 2, 3), discount)
    start, z = random.normal(size=5), random.normal(size=6)
    free, forced = prediction.response(model.outputs)
    x, cost = start, 0.0
    for k in range(300):
        if k <= 3:
            assert x == pytest.approx(free[k] @ start + forced[k] @ z)
        u = prediction.first_input(x, z[2 * k :] / np.sqrt(discount**k) if k < 3 else np.zeros(2))
        cost += discount**k * (x @ x + u @ u)
        x = model.a @ x + model.b @ u
    assert cost == pytest.approx(start @ prediction.terminal_cost @ start + z @ z)


def test_constrained_optimum_matches_an_independent_solver_and_is_not_a_clipped_lqr():
    model, steps, start = cart(), 25, np.array([-1.0, 1.2, 0.0])
    mpc = LinearMPC(model, {"x": 0.1, "jerk": 3}, {"force": Bound(-1, 1, 4)}, range(1, steps + 1))

    def cost(u):
        x, total = start, 0.0
        for one in u:
            total += (x[0] / 0.1) ** 2 + (one / 3) ** 2
            x = model.a @ x + model.b[:, 0] * one
        return (total + x @ mpc.prediction.terminal_cost @ x) / 100

    force = LinearConstraint(0.1 * np.tri(steps), -1, 1)
    best = minimize(cost, np.zeros(steps), bounds=[(-4, 4)] * steps, constraints=force, tol=1e-13, method="SLSQP")
    ours = mpc.solve(start).x[0]
    assert ours == pytest.approx(best.x[0], abs=1e-3)
    assert abs(ours - np.clip(-mpc.prediction.gain @ start, -4, 4)[0]) > 0.1


def test_limits_hold_under_saturation_and_the_soft_one_yields():
    model = cart()
    bounds = {"force": Bound(-1, 1, 4), "v": Bound(high=1.5, slack=0.001)}
    mpc = LinearMPC(model, {"x": 1, "v": 1, "jerk": 3}, bounds, (1, 2, 4, 7, 12, 20))
    path = [np.array([-20.0, 2.0, 0.0])]  # it starts above the soft limit
    for _ in range(400):
        path.append(model.a @ path[-1] + model.b @ mpc.solve(path[-1]).x)
    x, v, force = np.array(path).T
    assert abs(force).max() == pytest.approx(1)
    assert abs(np.diff(force)).max() == pytest.approx(0.4)
    assert v[30:].max() == pytest.approx(1.5, abs=0.05)
    assert abs(x[-1]) < 1e-3


def test_failed_solves_give_no_answer_and_the_next_one_recovers():
    qp = DenseQP(np.eye(2), np.array([[1.0, 1.0], [1.0, 1.0]]))
    good = np.array([2.0, -5.0]), np.array([5.0, 5.0])
    for lower, upper, status in ([2, -5], [5, 1], "infeasible"), ([np.nan, 0], [1, 1], "bad_bounds"):
        assert qp.solve(*good).x == pytest.approx([1, 1])
        assert qp.solve(np.array(lower, float), np.array(upper, float))[:2] == (None, status)
    assert qp.solve(*good).x == pytest.approx([1, 1])


def test_warm_start_needs_one_iteration():
    random = np.random.default_rng(0)
    qp = DenseQP(np.eye(20), random.normal(size=(60, 20)))
    cold = qp.solve(-np.ones(60), np.ones(60), 10 * random.normal(size=20))
    assert cold.iterations > 10
    assert qp.solve(-np.ones(60), np.ones(60)).iterations == 1


def test_kalman_gain_of_a_random_walk_is_the_analytic_one():
    model = blocks.random_walk("wind", "seen", 2.0).discretize(0.25)
    q, r = 2.0**2 * 0.25, 3.0**2
    p = (q + np.sqrt(q * q + 4 * q * r)) / 2
    assert KalmanFilter(model, {"seen": 3.0}).gain[0, 0] == pytest.approx(p / (p + r))


@pytest.mark.parametrize(
    "block", [blocks.coloured_noise("a", "y", 3.0, 2.0), blocks.oscillator("a", "y", 3.0, 4.0, 0.1)]
)
def test_disturbances_have_the_stated_sigma(block):
    from scipy.linalg import solve_continuous_lyapunov

    assert (block.c @ solve_continuous_lyapunov(block.a, -block.b @ block.b.T) @ block.c.T)[0, 0] == pytest.approx(9)


def test_round_off_in_a_known_state_does_not_keep_a_slow_one_from_converging():
    p = solve_riccati(np.diag([0.9999, 1]), np.zeros((2, 1)), np.diag([1, 1e-24]), np.eye(1))
    assert p[0, 0] == pytest.approx(1 / (1 - 0.9999**2), rel=1e-9)


def test_unstabilizable_model_is_refused():
    with pytest.raises(WindloopError, match="cannot be steered"):
        solve_riccati(np.array([[1.5]]), np.zeros((1, 1)), np.eye(1), np.eye(1))
