import numpy as np
import pytest
from scipy.io import loadmat

from windloop.bridge import WindloopError
from windloop.controllers.models import LinearModel, Schedule, modes, reduce

FREQUENCIES = np.logspace(-2, 2, 200)


def spring(stiffness=4.0):
    a = [[0, 1], [-stiffness, -0.4]]
    return LinearModel(a, [[0], [1]], [[1, 0]], [[0]], ["x", "x_rate"], ["f"], ["y"], x0=[stiffness, 0])


def random_model(seed, extra_poles=()):
    random = np.random.default_rng(seed)
    a = np.diag([*extra_poles, *-(10 ** random.uniform(-1, 1.5, 10))])
    mix = random.normal(size=a.shape) * 10.0 ** random.integers(-3, 3, len(a))[:, None]
    b, c = mix @ random.normal(size=(len(a), 2)), random.normal(size=(3, len(a))) @ np.linalg.inv(mix)
    return LinearModel(
        mix @ a @ np.linalg.inv(mix), b, c, np.ones((3, 2)), [f"x{i}" for i in range(len(a))], "uv", "pqr"
    )


def test_step_frequency_response_and_mode_of_a_spring():
    time, damped = np.linspace(0, 10, 51), np.sqrt(4 - 0.04)
    exact = (1 - np.exp(-0.2 * time) * (np.cos(damped * time) + 0.2 / damped * np.sin(damped * time))) / 4
    assert spring().simulate(time, {"f": 1})["y"] == pytest.approx(exact)
    assert spring().frequency_response(2)[0, 0, 0] == pytest.approx(1 / 0.8j)
    for model in spring(), spring().discretize(0.1):
        assert (modes(model)[0].frequency_hz, modes(model)[0].damping_ratio) == pytest.approx((1 / np.pi, 0.1))


def test_residualizing_keeps_the_steady_gain_and_dropping_does_not():
    model = random_model(0)
    steady = model.frequency_response(0)
    for version in model, model.discretize(0.05):
        assert version.residualize(["x1", "x4"]).frequency_response(0) == pytest.approx(steady)
    assert model.drop(states=["x1", "x4"]).frequency_response(0) != pytest.approx(steady)
    with pytest.raises(WindloopError, match="with its rate"):
        spring().residualize(["x"])
    with pytest.raises(WindloopError, match="Did you mean 'x_rate'"):
        spring().select(states=["xrate"])


def test_exports(tmp_path):
    assert spring().to_control()["y", "f"](2j) == pytest.approx(1 / 0.8j)
    spring().to_mat(tmp_path / "one.mat")
    Schedule([4, 6], [1, 1], [spring(4), spring(8)]).save(tmp_path / "many.mat")
    one, many = (loadmat(tmp_path / name, simplify_cells=True) for name in ("one.mat", "many.mat"))
    assert (one["A"].tolist(), list(one["states"])) == (spring().a.tolist(), ["x", "x_rate"])
    assert list(many["A"][1, 0]) == [-4, -8]


def test_schedule_interpolates_and_survives_its_file(tmp_path):
    Schedule([4, 6], [1, 1.1], [spring(4), spring(8)], {"rotor radius": 63}).save(tmp_path / "m.npz")
    schedule = Schedule.load(tmp_path / "m.npz")
    assert (schedule.at(4.5).a[1, 0], schedule.at(4.5).x0[0], schedule.at(9, clamp=True).a[1, 0]) == (-5, 5, -8)
    assert (schedule.turbine, schedule.models[0].signals) == ({"rotor radius": 63}, spring().signals)
    with pytest.raises(WindloopError, match="covers 4 to 6"):
        schedule.at(9)


def test_bad_model_files(tmp_path):
    path = tmp_path / "m.npz"
    Schedule([4], [1], [spring()]).save(path)
    whole, contents = path.read_bytes(), dict(np.load(path))
    for damage, message in (
        (lambda: path.write_bytes(whole[:-200]), "not a whole"),
        (lambda: np.savez(path, **contents | {"format": 2}), "newer"),
        (lambda: np.savez(path, **contents | {"a": np.array([print], object)}), "not a whole"),
    ):
        damage()
        with pytest.raises(WindloopError, match=rf"m\.npz.*{message}"):
            Schedule.load(path)


def test_hankel_value_of_a_first_order_lag():
    assert reduce(LinearModel([[-2]], [[3]], [[4]], [[0]], "x", "u", "y"), 1).hankel_values == pytest.approx([3])


@pytest.mark.parametrize("method", ["truncate", "match_dc"])
@pytest.mark.parametrize("seed", range(4))
def test_error_lies_between_the_next_hankel_value_and_the_bound(method, seed):
    model = random_model(seed)
    result = reduce(model, 4, method=method)
    error = model.frequency_response([0, *FREQUENCIES, 1e6]) - result.model.frequency_response([0, *FREQUENCIES, 1e6])
    assert 0.99 * result.hankel_values[4] <= np.linalg.norm(error, 2, axis=(1, 2)).max() <= result.error_bound
    assert abs(error[0 if method == "match_dc" else -1]).max() < 1e-4


def test_tolerance_picks_the_fewest_states_and_unstable_modes_stay():
    model = random_model(1, extra_poles=[0, 0.3])
    result = reduce(model, tolerance=0.1)
    order, poles = len(result.model.states), np.linalg.eigvals(result.model.a)
    assert result.error_bound <= 0.1 < reduce(model, order - 1).error_bound
    assert (result.kept_unstable, sorted(poles.real)[-2:]) == (2, pytest.approx([0, 0.3], abs=1e-7))
    assert abs(model.frequency_response(FREQUENCIES) - result.model.frequency_response(FREQUENCIES)).max() <= 0.1
    with pytest.raises(WindloopError, match="from 2"):
        reduce(model, 1)
