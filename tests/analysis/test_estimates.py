import math

import numpy as np
import pytest
from scipy import stats

from pdifmp.analysis import estimates
from pdifmp.common import text
from tests.support import assert_mean


def test_the_jackknife_of_a_mean_is_students_interval():
    values = np.random.default_rng(0).normal(size=12)
    found = estimates.jackknife(estimates.totals(values) / estimates.totals(np.ones(12)))
    assert found[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_totals_survive_one_huge_batch():
    assert list(estimates.totals(np.array([1.0, 1e40, 2.0]))) == [1e40, 1e40, 3, 1e40]


def test_a_slopes_interval_covers_the_truth_though_errors_are_correlated_across_steps():
    rng, steps, covered = np.random.default_rng(0), 0.5 ** np.arange(5), []
    for _ in range(1000):
        squares = steps * (rng.normal(size=(200, 1)) + rng.normal(size=(200, 5))) ** 2
        slope = estimates.order(steps, np.sqrt(estimates.totals(squares)))
        covered.append(slope.low <= 0.5 <= slope.high)
    assert_mean(covered, 0.95)


def test_a_ratio_is_paired():
    sizes = np.random.default_rng(0).lognormal(0, 3, size=(50, 2))
    assert estimates.paired_ratio(2 * sizes, sizes) == pytest.approx((2, 2, 2))
    assert math.isnan(estimates.paired_ratio(0 * sizes, sizes).estimate)


@pytest.mark.parametrize("count", [0, 7, 50])
def test_shares_agree_with_scipy(count):
    assert estimates.share(count, 50)[1:] == pytest.approx(
        stats.binomtest(count, 50).proportion_ci()
    )


def test_medians_agree_with_scipy():
    values = np.random.default_rng(0).exponential(size=101)
    assert estimates.median(values)[1:] == tuple(stats.quantile_test(values).confidence_interval())


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (text.number(-2.5e-7), "−2.5×10⁻⁷"),
        (text.number(np.float64(27657), 3), "27700"),
        (text.step(2**-11), "2⁻¹¹"),
        (text.interval(0.5075, 0.4827, 0.5324), "0.507 [0.483, 0.532]"),
        (text.percent(0.998), "99.8%"),
        (text.percent(1e-5), "under 0.1%"),
    ],
)
def test_numbers_as_text(found, expected):
    assert found == expected
