from collections import Counter

import numpy as np
import pytest
import rainflow as reference

from windloop.bridge import WindloopError
from windloop.tools.loads import Cycles, pool_loads, rainflow

SERIES = [2, -14, 10, 0, 13, -9, 11, -8, 8, -9, 15, -4, 10, 0, 13, 0]


def tally(ranges, means, counts):
    total = Counter()
    for *cycle, count in zip(ranges, means, counts, strict=True):
        total[tuple(cycle)] += count
    return total


def test_the_standards_own_example():
    cycles = rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    assert np.bincount(cycles.range.astype(int), cycles.count).tolist() == [0, 0, 0, 0.5, 1.5, 0, 0.5, 0, 1, 0.5]


@pytest.mark.parametrize(("residue", "loads"), [("half", (31.5227, 27.5617)), ("closed", (33.5740, 29.2642))])
def test_residue_rules(residue, loads):
    assert [rainflow(SERIES, residue).equivalent_load(m, 1) for m in (4, 10)] == pytest.approx(loads, abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_same_cycles_as_the_rainflow_package(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(5, 3000))
    ring = np.cos(np.pi * np.arange(n)) * abs(np.arange(n) - n // 2)  # closes one cycle a pass
    signal = [random.normal(size=n).cumsum(), random.integers(0, 5, n).astype(float), ring][seed % 3]
    cycles = rainflow(signal)
    theirs = np.array(list(reference.extract_cycles(signal)))
    assert tally(cycles.range, cycles.mean, cycles.count) == tally(*theirs.T[:3])


def test_sine_constant_and_huge_signals():
    time = np.linspace(0, 100, 4001)
    assert rainflow(3 * np.cos(np.pi * time)).equivalent_load(4, 100) == pytest.approx(6 * 0.5**0.25)
    assert rainflow(np.ones(9)).equivalent_load(4, 1) == 0
    assert rainflow([0, 1e200, 0]).equivalent_load(10, 1) == 1e200
    with pytest.raises(WindloopError, match="finite"):
        rainflow([0, np.nan, 1])


def test_goodman_miner_matrix_and_pooling():
    cycles = Cycles(np.array([100.0]), np.array([200.0]), np.array([2.0]))
    assert cycles.goodman(1000).range == pytest.approx([125])
    assert cycles.damage(3, 200, 10) == pytest.approx(2 / 10 / 8)
    assert rainflow(SERIES).matrix(4).to_numpy().sum() == 7.5
    assert pool_loads([1, 2], 10) == pytest.approx(1.866, abs=1e-3)
    with pytest.raises(WindloopError, match="ultimate"):
        cycles.goodman(150)
    for edges, lost in (([0, 50], [0, 300]), "ranges go from 100"), (([0, 100], [0, 150]), "means go from 200"):
        with pytest.raises(WindloopError, match=lost):
            cycles.matrix(edges)
