"""The nonlinear parts against analytic answers, the linear parts and IPOPT."""

import pickle

import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support import replay
from windloop.bridge import Case
from windloop.controllers.estimation.extended import ExtendedKalmanFilter
from windloop.controllers.models import LinearModel
from windloop.controllers.models.aeroelastic import add_turbine
from windloop.controllers.models.nonlinear import Evaluator, NonlinearModel
from windloop.controllers.mpc import Bound, KalmanFilter
from windloop.controllers.mpc.collocation import POINTS, SLOPES, WEIGHTS, Collocation, Plan
from windloop.controllers.mpc.real_time import RealTimeMPC
from windloop.controllers.nonlinear import NonlinearMPC
from windloop.controllers.turbine import Turbine, collective_model
from windloop.controllers.turbine.rotor_fit import RotorFit
from windloop.openfast_cases import NREL5MW
from windloop.tools import run
from windloop.tools.loads import read_output

NONE = np.zeros(0)


def pendulum():
    model = NonlinearModel()
    angle, rate, push = model.state("angle"), model.state("rate"), model.input("push")
    model.rates |= {"angle": rate, "rate": push - 4 * casadi.sin(angle)}
    model.outputs["height"] = 1 - casadi.cos(angle)
    bounds = {"push": Bound(-1.0, 1.0), "height": Bound(high=0.7, slack=0.05)}
    return Collocation(model, {"angle": 1.0, "rate": 2.0, "push": 1.0}, bounds, [0.05] * 10 + [0.1] * 20)


def converged(ocp, x, parameters):
    """The optimum, by IPOPT with exact second derivatives."""
    guess, problem = ocp.resting(x), casadi.Opti()
    sizes = casadi.repmat(casadi.DM(np.maximum(abs(x), 1.0)), 1, POINTS)  # IPOPT does not scale variables itself
    scaled = [problem.variable(len(x), POINTS) for _ in ocp.steps]
    states = [sizes * variable for variable in scaled]
    inputs = problem.variable(*guess.inputs.T.shape)
    slack = problem.variable(ocp.softness.shape[1])
    cost = casadi.sumsqr(slack)
    start = casadi.DM(x)
    for k, (step, inside) in enumerate(zip(ocp.steps.tolist(), states, strict=True)):
        rate, residual, bounded = ocp.point(inside, inputs[:, k], parameters[k] if parameters.ndim > 1 else parameters)
        problem.subject_to(casadi.vec((casadi.horzcat(start, inside) @ casadi.DM(SLOPES.T) - step * rate) / sizes) == 0)
        if len(ocp.lower):
            eased = bounded[:, -1] - casadi.DM(ocp.softness) @ slack if slack.numel() else bounded[:, -1]
            problem.subject_to(problem.bounded(ocp.lower, eased, ocp.upper))
        problem.set_initial(scaled[k], casadi.DM(guess.states[k].T) / sizes)
        cost, start = cost + step * casadi.sum1(residual**2) @ casadi.DM(WEIGHTS), inside[:, -1]
    problem.minimize(cost)
    problem.solver("ipopt", {"expand": True, "print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    solved = problem.solve()
    return Plan(
        np.array([np.reshape(solved.value(inside), (len(x), POINTS)).T for inside in states]),
        np.reshape(solved.value(inputs), guess.inputs.T.shape).T,
    )


def test_rotor_fit_is_within_its_stated_error_and_bounded_everywhere():
    turbine = Turbine()
    tables, fit = turbine.rotor.tables, RotorFit(turbine.rotor.tables)
    assert fit.cp_error.rms < 0.003 and fit.ct_error.rms < 0.003
    for wind in 5, 9, 11.4, 16, 25:
        point = turbine.operating_point(wind)
        at = wind, point.rotor_speed, point.pitch
        assert fit.torque(*at) == pytest.approx(tables.torque(*at), rel=0.03)
        assert fit.thrust(*at) == pytest.approx(tables.thrust(*at), rel=0.02)
    anywhere = np.meshgrid(np.linspace(0, 35, 15), np.linspace(0, 1.6, 15), np.linspace(0, 1.6, 15))
    assert abs(fit.thrust(*anywhere)).max() < 2e7


def test_a_long_horizon_gives_the_analytic_regulator():
    """For ẋ = x + u and a cost of x² + u², the optimum is u = −(1 + √2)·x."""
    model = NonlinearModel()
    model.rates["x"] = model.state("x") + model.input("u")
    mpc = RealTimeMPC(Collocation(model, {"x": 1.0, "u": 1.0}, {"u": Bound(-9, 9)}, [0.002] + [0.05] * 120))
    assert mpc.solve(np.ones(1), NONE).x == pytest.approx([-1 - 2**0.5], rel=0.003)


def test_iterations_converge_on_ipopts_optimum_with_both_kinds_of_bound_active():
    problem, x = pendulum(), np.array([1.0, 2.0])
    mpc, best = RealTimeMPC(problem, iterations=25), converged(problem, x, NONE)
    assert mpc.solve(x, NONE).status == "solved"
    assert best.inputs.min() == pytest.approx(-1) and (1 - np.cos(best.states[..., 0])).max() > 0.7
    assert mpc.plan.inputs == pytest.approx(best.inputs, abs=1e-5)
    for step, push in zip(problem.steps, best.inputs[:, 0], strict=True):
        x = solve_ivp(lambda t, x, u=push: [x[1], u - 4 * np.sin(x[0])], (0, step), x, rtol=1e-10).y[:, -1]
    assert mpc.plan.states[-1, -1] == pytest.approx(x, abs=2e-3)


def test_a_failed_solve_gives_no_input_and_the_next_starts_afresh():
    mpc, x = RealTimeMPC(pendulum()), np.array([1.0, 0.0])
    first = mpc.solve(x, NONE).x
    assert mpc.solve(x * np.nan, NONE)[:2] == (None, "not_finite")
    assert pickle.loads(pickle.dumps(mpc)).solve(x, NONE).x == pytest.approx(first)


def test_extended_filter_settles_to_the_linear_one():
    model, dt = NonlinearModel(), 0.01
    model.lag("seen", model.integrator("drift", 0.0), 2.0)
    model.noise["drift"] = 0.5
    extended = ExtendedKalmanFilter(model, {"seen": 0.1}, dt)
    for _ in range(3000):
        extended.correct(np.array([3.0]), NONE)
        extended.predict(NONE, NONE)
    linear = LinearModel([[0, 0], [0.5, -0.5]], [[0.5], [0]], [[0, 1]], [[0]], ["drift", "x"], ["w_noise"], ["seen"])
    assert extended.state.covariance == pytest.approx(
        KalmanFilter(linear.discretize(dt), {"seen": 0.1}).covariance, rel=0.01
    )
    assert extended.state.x == pytest.approx([3, 3])
    assert extended.correct(np.array([np.nan]), NONE) == pytest.approx([3, 3])


def test_nonlinear_turbine_settles_where_the_tables_do_and_sways_as_the_linear_model_does():
    turbine, model = Turbine(), NonlinearModel()
    point = turbine.operating_point(16)
    add_turbine(model, turbine, point.wind_speed, point.pitch, point.torque, [0.0, 0.0])
    guess = np.array([1.2 if name == "generator_rate" else 0.2 * ("pitch" in name) for name in model.states])
    x = ExtendedKalmanFilter(model, {"generator_rate": 1.0}, 0.1).settle(guess, [], NONE)
    state, linear = dict(zip(model.states, x, strict=True)), collective_model(turbine, point)
    assert state["generator_rate"] == pytest.approx(point.rotor_speed, rel=0.01)
    assert state["tower_fa"] == pytest.approx(linear.select(outputs=["tower_fa"]).y0[0], rel=0.03)
    a = Evaluator(model.symbols, [casadi.jacobian(model.derivative, model.symbols[0])])(x, NONE, NONE)[0][0]
    ours, theirs = (np.sort_complex([s for s in np.linalg.eigvals(m) if 1.8 < s.imag < 2.4]) for m in (a, linear.a))
    assert ours.imag == pytest.approx(theirs.imag, rel=0.02)
    assert ours[0].real == pytest.approx(theirs[0].real, rel=0.2)  # the rotor's damping of the fore-aft mode


@pytest.mark.slow
def test_one_iteration_an_update_keeps_up_with_ipopt_through_a_gust(tmp_path, monkeypatch):
    run("nonlinear-mpc", "eog:12", tmp_path, time=30, simulator="builtin")
    output = read_output(tmp_path / "NREL-5MW.outb")
    controller, ours, best, solves, solve = NonlinearMPC(), [], [], [], RealTimeMPC.solve
    monkeypatch.setattr(RealTimeMPC, "solve", lambda *given: solves.append(given) or solve(*given))
    controller.case = Case(NREL5MW)
    for k, m in enumerate(replay(output, 0.1)):
        if not k:
            controller.start(m)
        controller.step(m)
        if k % 15 == 0 and m.time > 16:
            mpc, x, parameters = solves[-1]
            ours.append(mpc.plan.inputs[0, 0])
            best.append(converged(mpc.problem, x, parameters).inputs[0, 0])
    assert np.ptp(best) > np.radians(4)
    assert ours == pytest.approx(best, abs=np.radians(0.1))
