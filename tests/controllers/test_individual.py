import math

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from support import edited_deck
from windloop.bridge import WindloopError
from windloop.bridge.loading import find_class
from windloop.controllers.features.memory import BladeMemory
from windloop.controllers.models import LinearModel, Schedule, blocks, connect
from windloop.controllers.models.multiblade import to_blades
from windloop.controllers.mpc import LinearMPC, Prediction
from windloop.controllers.turbine.actuator import with_flap_lift_lag
from windloop.controllers.turbine.averaged import control_plant
from windloop.openfast_cases import NREL5MW
from windloop.tools import Study, attach, compare

MODEL = NREL5MW.with_name("model.npz")


def test_with_no_active_constraint_ipc_mpc_is_the_riccati_solution():
    design = find_class("ipc-mpc")().design(winds=[17.6])
    (node,), (program,) = design.nodes, design.programs
    model, tolerances = node.model.select(inputs=node.terms.moves), node.terms.costs
    n, inputs = len(model.states), len(model.inputs)
    rows = dict(
        zip(
            [*model.outputs, *model.inputs],
            np.block([[model.c, model.d], [np.zeros((inputs, n)), np.eye(inputs)]]),
            strict=True,
        )
    )
    weight = sum(np.outer(rows[name], rows[name]) / size**2 for name, size in tolerances.items())
    a, b = (math.exp(-0.05 / 200) * matrix for matrix in (model.a, model.b))
    p = solve_discrete_are(a, b, weight[:n, :n], weight[n:, n:], s=weight[:n, n:])
    x = 0.02 * np.sqrt(np.diag(node.filter.covariance)) * np.random.default_rng(0).normal(size=n)
    riccati = -np.linalg.solve(weight[n:, n:] + b.T @ p @ b, (weight[n:, :n] + b.T @ p @ a) @ x)
    no_preview = np.zeros(program.gain.shape[1] - n)
    # The first six bounds are on each blade's pitch and moment, and not on their cosine and sine parts.
    mix = block_diag(to_blades(0.0), to_blades(0.0), np.eye(len(program.bounds) - 6))
    found = LinearMPC.running(program).solve(np.append(x, no_preview), np.tile(mix, (len(program.forced), 1, 1)))
    assert found.x == pytest.approx(riccati, rel=1e-4)


def test_the_reduced_plant_responds_like_the_whole_model_where_control_acts(turbine):
    schedule, frequency = Schedule.load(MODEL), 2 * np.pi * np.array([0.02, 0.2, 0.33, 0.6])
    whole = schedule.at(16).select(
        inputs=["pitch", "blade_pitch_cos"], outputs=["RootMyc_0", "RootMyc_cos", "YawBrTAxp"]
    )
    plant = control_plant(schedule, turbine, 16)
    small = plant.select(
        inputs=["pitch", "pitch_cos"], outputs=["root_moment", "root_moment_cos", "tower_fa_acceleration"]
    )
    real, ours = whole.frequency_response(frequency), small.frequency_response(frequency)
    assert len(plant.states) == 19
    assert (abs(real - ours).max(axis=(0, 2)) < 0.06 * abs(real).max(axis=(0, 2))).all()


def test_cyclic_actuator_is_each_blades_lag_at_1p():
    lag = tuple(np.array([[value]]) for value in (-10.0, 10.0, 1.0, 0.0))
    gain = blocks.cyclic_actuator(lag, ["c", "s"], 1.2).frequency_response(0)[0].real
    assert gain[0, 0] - 1j * gain[1, 0] == pytest.approx(10 / (10 + 1.2j))


def test_preview_gain_equals_the_riccati_gain_of_a_model_that_carries_the_preview():
    plant = LinearModel([[0, 1], [-4, -0.2]], [[0, 0], [1, 2]], [[1, 0]], [[0, 0]], "xv", ["u", "w"], "y")
    model, steps = connect(plant, blocks.low_pass("w", "w_preview", 0.1)).discretize(0.1), 6
    prediction = Prediction(model, {"y": 0.1, "u": 1}, (1, 2, 9), preview=steps)
    a = np.block([[model.a, model.b[:, 1:] @ np.eye(1, steps)], [np.zeros((steps, 3)), np.eye(steps, k=1)]])
    b, q = np.vstack([model.b[:, :1], np.zeros((steps, 1))]), np.diag([100.0] + [0] * (2 + steps))
    p = solve_discrete_are(a, b, q, 1)
    gain = np.linalg.solve(1 + b.T @ p @ b, b.T @ p @ a)
    assert prediction.gain == pytest.approx(gain)
    assert prediction.response("y")[0][-1, 0] == pytest.approx(np.linalg.matrix_power(a - b @ gain, 9)[0])


def test_the_lag_of_lift_delays_a_flap_modes_damping_and_nothing_else():
    a, b, c = np.array([[0, 1], [-20.0, -6]]), np.array([[0], [1.0]]), np.array([[3.0, 2]])
    blade = LinearModel(a, b, c, np.zeros((1, 1)), ["flap", "flap_rate"], ["force"], ["root_moment"])
    s = 1j * np.array([0.5, 4, 12])
    felt = s / (1 + 0.1 * s)
    response = with_flap_lift_lag(blade, 0.1).frequency_response(s.imag)
    assert response.ravel() == pytest.approx((3 + 2 * felt) / (s**2 + 6 * felt + 20))


def test_memory_foresees_a_fixed_pattern_while_the_rotor_changes_speed():
    def pattern(azimuth):
        angles = np.asarray(azimuth)[..., None] + np.arange(3) * math.tau / 3
        return np.cos(angles) + 0.5 * np.sin(2 * angles + 1)

    memory, azimuth, ahead = BladeMemory(200, trust=0.9), 5.0, np.array([0, 1, 2.5, 4.5])
    memory.remember(azimuth, pattern(azimuth))
    assert not memory.recall(ahead).any()
    for step in range(500):
        azimuth += 0.05 * (1 + 0.3 * math.sin(step / 40))
        memory.remember(azimuth % math.tau, pattern(azimuth))
    assert memory.recall(ahead) == pytest.approx(
        pattern(azimuth + ahead) * 0.9 ** np.array([[1], [1], [2], [3]]), abs=2e-3
    )


@pytest.mark.parametrize("edits", [{"TowerHt": 110}, {"PtfmPDOF": True}])
def test_another_turbine_without_its_own_model_is_refused(tmp_path, edits):
    with pytest.raises(WindloopError, match=r"another turbine.*windloop linearize"):
        attach(edited_deck(tmp_path / "a", elastodyn=edits), "ipc-mpc", tmp_path / "b")
    assert not (tmp_path / "b").exists()


@pytest.mark.slow
def test_blade_fatigue_falls_with_the_weight_and_the_memory_and_costs_no_energy_below_rated(tmp_path):
    names = ["pi", "ipc-mpc[blade_weight=0.1]", "ipc-mpc", "repetitive-mpc[memory=false]", "repetitive-mpc"]
    above = compare(Study(names, [18], seeds=1, time=120, simulator="builtin"), tmp_path / "a").ratios()
    _, gentle, ipc, forgetful, repetitive = above["blade_del_knm"]
    assert ipc < gentle < 1
    assert max(ipc, repetitive) < 0.8
    assert repetitive < 0.9 * forgetful
    assert above["pitch_travel_deg_s"].iloc[1] < above["pitch_travel_deg_s"].iloc[2]
    below = compare(
        Study(["collective-mpc", *names[2::2]], ["steady:8"], time=80, skip=40, simulator="builtin"), tmp_path / "b"
    )
    assert below.ratios()["power_kw"].min() > 0.998
