import math
from dataclasses import replace

import numpy as np
import pytest

from windloop.controllers.four_rotor.plant import FourRotor
from windloop.controllers.four_rotor.structure import LOADS, Structure, Tube, each

BARE = Structure(Tube(50, 4, 0.03), Tube(50, 4, 0.03), Tube(30, 1, 0.01, density=0), 0, 0, 1e-3)
STEEL = 8500


@pytest.fixture(scope="module")
def plant():
    return FourRotor()


def frequencies(structure):
    return structure.natural_modes()[0]


def test_a_bare_tower_bends_and_twists_like_a_uniform_cantilever():
    bending = math.sqrt(210e9 * 4**2 / 8 / STEEL) / 100**2 * np.array([1.8751, 4.6941]) ** 2
    assert frequencies(BARE)[:2] == pytest.approx(bending, rel=0.01)
    twisting = math.pi / 2 / 100 * math.sqrt(80.8e9 / STEEL)
    assert abs(frequencies(BARE) / twisting - 1).min() < 0.03  # two linear elements are 2.6 % stiff


def test_heavy_arms_on_a_light_tower_twist_like_two_discs():
    tube = Tube(50, 4, 0.03, density=1e-3)
    structure = replace(BARE, lower=tube, upper=tube, arm=Tube(30, 1, 0.01), nacelle_mass=1e5)
    inertia = 2 * (1e5 + STEEL * math.pi * 0.01 * 30 / 3) * 30**2
    spring = 80.8e9 * math.pi * 4**3 * 0.03 / 4 / 50
    for factor in (3 - 5**0.5) / 2, (3 + 5**0.5) / 2:
        assert abs(frequencies(structure) / math.sqrt(factor * spring / inertia) - 1).min() < 1e-4


def test_steady_thrusts_make_the_moments_of_statics(plant):
    thrusts = np.array([1e5, 2e5, 7e5, 3e5])
    found = dict(zip(plant.tower.outputs, plant.tower.c @ plant.steady_tower(thrusts), strict=True))
    expected = [3e5 * 90 + 1e6 * 228.6, -69.3 * 3e5, -69.3 * 4e5, *4 * thrusts]
    assert [found[name] for name in (*LOADS, *each("arm_torsion"))] == pytest.approx(expected)


def test_every_mode_has_its_damping_and_none_is_near_1p_or_3p(plant):
    poles = np.linalg.eigvals(plant.tower.a)
    assert -poles.real / abs(poles) == pytest.approx(0.01)
    assert abs(abs(poles)[:, None] / plant.turbine.ratings.speed / [1, 3] - 1).min() > 0.15


@pytest.mark.parametrize(
    ("tower", "rotors", "states"),
    [("truncated", "full", 37), ("matched", "full", 31), ("truncated", "matched", 21), ("matched", "matched", 15)],
)
def test_reduced_models_have_the_thesis_orders_and_follow_the_full_one(plant, tower, rotors, states):
    winds, signals = np.array([10, 13, 16, 20]), {"inputs": each("wind_speed"), "outputs": LOADS}
    full, reduced = plant.linear(winds).select(**signals), plant.linear(winds, tower, rotors).select(**signals)
    assert (len(full.states), len(reduced.states)) == (40, states)
    exact, near = (model.frequency_response([0, 0.3, 1.53, 3.02]) for model in (full, reduced))
    error = abs(near - exact).max(axis=(1, 2)) / abs(exact).max(axis=(1, 2))
    assert error[2:].max() < 0.02  # at the first two modes
    assert error.max() < (0.25 if tower == "truncated" else 0.05)  # 17 states cut a mode in half
    assert (error[0] < 1e-8) == (tower == "matched")
