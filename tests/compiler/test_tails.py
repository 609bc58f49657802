"""The compiled laws of scipy.stats far in their tails and at large counts, against closed forms."""

import math

import pytest
from scipy import stats

from tests.support import computed

pytestmark = pytest.mark.filterwarnings("error::pdifmp.PythonFallbackWarning")

N = 5_000_000
# The logarithm of the normal tail beyond 100, by its asymptotic series.
BELL = -5000 - math.log(100 * math.sqrt(2 * math.pi)) + math.log1p(-1e-4 + 3e-8)
FIFTY_OF_N = math.log(math.comb(N, 50)) + 50 * math.log(1e-5) + (N - 50) * math.log1p(-1e-5)
FIFTY_BEFORE_N = math.log(math.comb(N + 49, 50)) - 50 * math.log(2**17) + N * math.log1p(-(2**-17))


def value_of(function, x):
    """The state stays at 0, so that adding the drift to it loses no digits."""
    return computed(lambda t, y, v, p: function(p.x), [0], {"x": x})[0, 0]


@pytest.mark.parametrize(
    ("function", "x", "right"),
    [
        (stats.norm.logcdf, -100, BELL),
        (stats.norm(5, 2).logsf, 205, BELL),
        (stats.lognorm(0.1).logsf, math.exp(10), BELL),
        (stats.expon.logsf, 2000, -2000),
        (stats.expon.logcdf, 50, -math.exp(-50)),
        (stats.uniform.logsf, 1e-20, -1e-20),
        (stats.gamma(2).logsf, 600, math.log(601) - 600),
        (stats.beta(3, 1).logcdf, 1e-90, 3 * math.log(1e-90)),
        (stats.t(1).sf, 1e100, 1e-100 / math.pi),
        (stats.poisson(600).logcdf, 1, math.log(601) - 600),
        (stats.binom(500, 0.5).logsf, 499, 500 * math.log(0.5)),
        (stats.nbinom(1, 0.5).logcdf, 99, -(0.5**100)),
        (stats.binom(N, 1e-5).pmf, 50, math.exp(FIFTY_OF_N)),
        (stats.nbinom(N, 1 - 2**-17).pmf, 50, math.exp(FIFTY_BEFORE_N)),
    ],
)
def test_tails_and_probabilities_keep_their_digits(function, x, right):
    assert value_of(function, x) == pytest.approx(right, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("law", "right"),
    [(stats.binom(N, 1e-5), FIFTY_OF_N), (stats.nbinom(N, 1 - 2**-17), FIFTY_BEFORE_N)],
)
def test_a_log_probability_of_many_trials_is_compiled(law, right):
    """SciPy's formula subtracts terms of the size N log N, and is as accurate as they are."""
    assert value_of(law.logpmf, 50) == pytest.approx(right, abs=4 * math.ulp(N * math.log(N)))
