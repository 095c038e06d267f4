"""The 95 % intervals: against Student's t, and how often they hold the truth on synthetic data."""

import numpy as np
import pytest
from scipy import stats

from windloop.tools.loads.characteristic import extrapolate, of_seeds
from windloop.tools.loads.intervals import NO_SEEDS, NOISE, TOO_FEW, damage_ratio, paired_ratio, peak_ratio

TRUTH, TRIALS = 0.8, 400  # so a coverage has a standard error of 1.1 %


def grid(winds, seeds):
    return np.repeat(np.arange(winds), seeds), np.tile(np.arange(seeds), winds)


def pairs(random, winds):
    """Loads that share most of their scatter, as those of two controllers in one wind do."""
    shared = (1 + 0.3 * winds) * random.gumbel(1, 0.08, len(winds))
    return [size * shared * random.lognormal(0, 0.03, len(winds)) for size in (TRUTH, 1)]


def ratio(figure, top, bottom, winds, seeds):
    return paired_ratio(lambda n: figure(top, n), lambda n: figure(bottom, n), winds, seeds)


def mean(values, counts):
    return np.average(values, weights=counts)


def upper_half(values, counts):
    return of_seeds("upper-half", values[counts > 0])


def fifty_years(values, counts):
    return extrapolate([values[counts > 0]], np.ones(1), 600)[0]


def coverage(interval, winds):
    random = np.random.default_rng(0)
    return np.mean([(found := interval(*pairs(random, winds))).low < TRUTH < found.high for _ in range(TRIALS)])


def test_for_a_geometric_mean_it_is_the_paired_t_interval():
    winds, seeds = grid(1, 7)
    top, bottom = pairs(np.random.default_rng(1), winds)
    found = ratio(lambda values, n: np.exp(mean(np.log(values), n)), top, bottom, winds, seeds)
    expected = stats.ttest_rel(np.log(top), np.log(bottom)).confidence_interval()
    assert (found.low, found.high) == pytest.approx(np.exp(expected))
    assert found.verdict == "lower"


@pytest.mark.parametrize(
    ("figure", "count"), [(mean, 3), (upper_half, 12), pytest.param(fifty_years, 15, marks=pytest.mark.slow)]
)
def test_the_interval_holds_the_true_ratio_19_times_in_20(figure, count):
    winds, seeds = grid(1, count)
    least = 0.917 if figure is fifty_years else 0.93  # it measures 92.5 %, which the manual says
    assert least <= coverage(lambda *loads: ratio(figure, *loads, winds, seeds), winds) <= 0.985


@pytest.mark.parametrize(("m", "shape"), [(4, (1, 2)), (10, (1, 6)), (10, (4, 6)), (4, (11, 2)), (10, (11, 2))])
def test_so_does_that_of_a_del(m, shape):
    winds, seeds = grid(*shape)
    weights = np.exp(-winds / 2)
    assert 0.93 <= coverage(lambda *loads: damage_ratio(*loads, m, weights, winds, seeds), winds) <= 0.985


def test_that_of_the_largest_peak_errs_on_the_wide_side_but_still_tells_a_fifth():
    winds, seeds = grid(3, 6)
    assert coverage(lambda *loads: peak_ratio(*loads, winds, seeds), winds) >= 0.95
    assert peak_ratio(*pairs(np.random.default_rng(3), winds), winds, seeds).verdict == "lower"


def test_runs_that_share_their_turbulence_count_once():
    winds, seeds = grid(1, 5)
    loads = pairs(np.random.default_rng(2), winds)
    tripled = (np.tile(values, 3) for values in (*loads, winds, seeds))
    assert ratio(mean, *tripled)[:3] == pytest.approx(ratio(mean, *loads, winds, seeds)[:3])


@pytest.mark.parametrize(
    ("top", "seeds", "verdict"),
    [
        ([1.2, 1.21, 1.19], [1, 2, 3], "higher"),
        ([1.2, 0.9, 1.0], [1, 2, 3], NOISE),
        ([1.2, 0.9], [1, 2], TOO_FEW),
        ([0.5], [1], TOO_FEW),
        ([0.5], [-1], NO_SEEDS),
        ([0.5, np.nan, 0.5], [1, 2, 3], ""),
    ],
)
def test_the_verdict_says_what_the_seeds_can_tell(top, seeds, verdict):
    given = np.array(top), np.ones(len(top)), np.zeros(len(top)), np.array(seeds)
    assert ratio(mean, *given).verdict == peak_ratio(*given).verdict == verdict


def test_the_seeds_needed_are_the_fewest_with_which_a_paired_t_test_would_tell():
    def logarithms(count):
        return 0.1 + 0.2 * stats.zscore(np.arange(count), ddof=1)

    winds, seeds = grid(1, 3)
    found = ratio(lambda x, n: np.exp(mean(np.log(x), n)), np.exp(logarithms(3)), np.ones(3), winds, seeds)
    needed = int(found.seeds_needed)
    assert stats.ttest_1samp(logarithms(needed), 0).pvalue < 0.05 < stats.ttest_1samp(logarithms(needed - 1), 0).pvalue
    # The largest peak is one run's, however many there are.
    assert peak_ratio(np.exp(logarithms(3)), np.ones(3), winds, seeds).seeds_needed > 100
