import math

import numpy as np
import pytest
from scipy import sparse

from windloop.bridge import Case, Measurement
from windloop.bridge.loading import find_class
from windloop.controllers.models import Schedule, modes
from windloop.controllers.mpc import economic_problem as stage
from windloop.controllers.turbine.energy import EnergyModel
from windloop.controllers.turbine.modal_tower import modal_tower
from windloop.openfast_cases import NREL5MW
from windloop.tools import run


@pytest.fixture(scope="module")
def energy(turbine):
    return EnergyModel(turbine)


def planned(pitch, speed, **settings):
    controller = find_class("economic-mpc")(**settings)
    controller.case = Case(NREL5MW)
    m = Measurement.of(pitch=pitch, rotor_speed=speed, generator_speed=97 * speed)
    controller.start(m)
    controller.step(m)
    return controller


def test_tower_modes_agree_with_openfasts_linearization(turbine):
    theirs = {mode.name: mode.frequency_hz for mode in modes(Schedule.load(NREL5MW.with_name("model.npz")).at(12))}
    two, five = modal_tower(turbine, 2), modal_tower(turbine, 5)
    assert two.frequencies / math.tau == pytest.approx([theirs[f"tower fore-aft {n}"] for n in (1, 2)], rel=0.05)
    heights = np.linspace(0, 1, 101)
    assert heights[abs(two.shape(heights)[:, 1]).argmax()] == pytest.approx(0.7, abs=0.08)
    assert five.frequencies[:2] == pytest.approx(two.frequencies, rel=0.04)
    assert [np.count_nonzero(np.diff(np.sign(five.shape(heights[5:90])[:, n]))) for n in range(2, 4)] == [1, 2]


@pytest.mark.parametrize("wind", [5, 7.3, 9, 11.1, 14])
def test_power_fit_is_concave_and_close(energy, wind):
    intercepts, slopes = energy.available(wind)
    energies = np.linspace(0.36, 1.2, 60)
    fit = (intercepts + slopes * energies[:, None]).min(axis=1)
    best = energy.power(wind, energies[:, None], np.linspace(0, 0.3, 61)).max(axis=1)
    assert np.diff(fit, 2).max() < 1e-12
    assert abs(fit - best).max() < 0.025 * best.max()


@pytest.mark.parametrize("seed", range(10))
def test_pitch_map_round_trip(energy, seed):
    random = np.random.default_rng(seed)
    wind, kinetic = random.uniform(12, 25), random.uniform(0.85, 1.15)
    power = random.uniform(0.2, 0.9)
    pitch = energy.pitch(wind, kinetic, power)
    assert energy.power(wind, kinetic, pitch) == pytest.approx(power, abs=2e-3)
    assert energy.pitch(wind, kinetic, float(energy.power(wind, kinetic, pitch + 0.03))) == pytest.approx(
        pitch + 0.03, abs=5e-4
    )
    assert energy.pitch(8, 0.6, 5.0) == 0  # more than there is gives the best pitch


@pytest.mark.parametrize("wind", [6, 8, 10, 11, 13, 25])
def test_steady_state_is_the_known_power_curve(energy, turbine, wind):
    kinetic, power = energy.steady_state(wind)
    ideal = 0.5 * 1.225 * math.pi * 63**2 * wind**3 * turbine.rotor.tables.cp.max() / (5e6 / 0.944)
    assert power == pytest.approx(min(ideal, 1), rel=0.015)
    best_speed = turbine.rotor.tables.best_ratio(0) * wind / 63 / turbine.ratings.speed
    assert math.sqrt(kinetic) == pytest.approx(min(max(best_speed, 6.9 / 12.1), 1), abs=0.06)


@pytest.mark.parametrize(("pitch", "speed"), [(0, 1.0), (0.2, 1.35)])
def test_qp_agrees_with_ipopt(pitch, speed):
    casadi = pytest.importorskip("casadi", reason="casadi is not installed")
    controller = planned(pitch, speed, horizon=25, modes=2)
    p = controller._sequencer.loop.solver._qp.problem
    x = casadi.SX.sym("x", len(p.c))
    hessian = casadi.DM((p.P + sparse.triu(p.P, 1).T).tocsc())
    problem = {
        "x": x,
        "f": x.T @ hessian @ x / 2 + casadi.dot(p.c, x),
        "g": casadi.DM(sparse.vstack([p.A, p.G], "csc")) @ x,
    }
    ipopt = casadi.nlpsol("qp", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    theirs = ipopt(lbg=np.append(p.b, p.h_l), ubg=np.append(p.b, p.h_u), lbx=p.x_l, ubx=p.x_u)["x"].full().ravel()
    assert controller.plan[:, stage.ROTOR :] == pytest.approx(theirs[:-1].reshape(25, -1)[:, stage.ROTOR :], abs=2e-3)


def test_the_terminal_constraint_removes_the_turnpike(energy):
    """Without it, the plan spends the rotor's energy on its last seconds of power."""
    kept, spent = (planned(0, 0.98, horizon=100, terminal=terminal).plan for terminal in (True, False))
    assert kept[-1, stage.ENERGY] == pytest.approx(kept[0, stage.ENERGY], rel=0.15)
    assert spent[-1, stage.ENERGY] < 0.85 * kept[-1, stage.ENERGY]
    torque = spent[:, stage.GENERATOR] / np.sqrt(spent[:, stage.ENERGY])
    assert torque.max() <= 47402.91 / 43093.55 + 1e-5


@pytest.mark.parametrize(("wind", "kinetic"), [(6, 0.4), (11, 1.0), (18, 1.0)])
def test_the_most_thrust_is_the_tables_at_the_best_pitch(energy, turbine, wind, kinetic):
    tangent = energy.most_thrust(wind, kinetic)
    for near in kinetic, 1.04 * kinetic:
        table = turbine.rotor.tables.thrust(wind, turbine.ratings.speed * math.sqrt(near), np.linspace(0, 0.8, 200))
        assert tangent @ [0.5, near, 1] == pytest.approx(table.max(), rel=0.004)


@pytest.mark.parametrize(("pitch", "speed", "name", "left"), [(0, 0.8, "most", 0.05), (0.3, 1.48, "least", 0.8)])
def test_the_thrust_bounds_cut_a_plans_excess(monkeypatch, pitch, speed, name, left):
    """Beyond the overspeed limit, as in the second case, the speed slack is large and the bound yields with it."""
    seen, build = [], stage.EconomicProblem.build
    monkeypatch.setattr(stage.EconomicProblem, "build", lambda self, now: seen.append(now) or build(self, now))
    free, bounded = (planned(pitch, speed, thrust_bounds=on) for on in (False, True))

    def excess(plan):
        thrust, most = seen[-1].thrusts @ [plan[:, stage.ROTOR], plan[:, stage.ENERGY], np.ones(len(plan))]
        return max(-thrust.min(), (thrust - most).max())

    assert excess(free.plan) > 0.02 and excess(bounded.plan) < left * excess(free.plan)
    assert bounded._sequencer.loop.solver.activity()[f"active_{name}_thrust"] == 1


@pytest.mark.slow
def test_the_papers_set_up_runs(tmp_path):
    settings = {"horizon": 100, "step_time": 0.2, "modes": 2}
    row = run("economic-mpc", "steady:14", tmp_path, time=40, simulator="builtin", settings=settings).runs.iloc[0]
    assert (row["power_kw"], row["fallbacks"], row["limited"]) == (pytest.approx(5000, rel=0.005), 0, 0)
