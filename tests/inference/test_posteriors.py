"""`fit` and `fit_abc` against exact posteriors.

A sampler's draws are not independent, so its quantiles are held to those of fewer that are: half
as many for `fit`, and `ABC_WORTH` for `fit_abc`.
"""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import pdifmp
from pdifmp import Model
from pdifmp.inference.results import PRIOR_LEVELS, Posterior
from tests.inference import cases
from tests.inference.cases import COUNTER, EXACT, OU, assert_quantiles, kalman, noisy, ou_data
from tests.support import FOUR_SIGMA

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
QUIET = {"threads": 1, "progress": False}
BIRTHS = Model(**COUNTER.__getstate__() | {"v0": [1], "rate": lambda t, y, v, p: p.rate * v[0]})
BROWNIAN = Model(
    state=["x"],
    y0=0,
    params={"m": 0, "s": 1},
    drift=lambda t, y, v, p: p.m,
    diffusion=lambda t, y, v, p: p.s,
)
# Independent draws that one of ABC's is worth at each level: level × (1 − level) over the mean
# squared error of the share below the exact quantile, over 40 seeds of normal data.
ABC_WORTH = np.array([0.15, 0.5, 0.5, 0.5, 0.15])


def last_count(run):
    return run.v[:, -1]


def test_two_parameters_against_the_kalman_filter_on_a_grid():
    data, prior = ou_data(30, seed=1), {"m": (-3, 3), "s": stats.loguniform(0.1, 10)}
    post = pdifmp.fit(OU, data, noisy, prior=prior, seed=1, **EXACT)

    m, s = np.linspace(-3, 3, 601), np.geomspace(0.1, 10, 601)
    mass = np.exp(kalman(data, m=m[:, None], s=s[None, :])[0])
    for name, points, marginal in (("m", m, mass.sum(axis=1)), ("s", s, mass.sum(axis=0))):
        exact = np.interp(LEVELS, (marginal.cumsum() - marginal / 2) / mass.sum(), points)
        assert_quantiles(post.samples[name], LEVELS, exact, effective=500)
    assert post.table.estimate.tolist() == pytest.approx(post.samples.median().tolist())
    assert post.table.narrowed[0] == pytest.approx(5.7 / (post.table.high - post.table.low)[0])


def test_both_modes_get_their_share():
    """The data tell only m², and the prior prefers one sign."""

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, p.m**2, 0.2)

    prior, m = stats.norm(0.25, 1.5), np.linspace(-4, 4, 8001)
    post = pdifmp.fit(OU, {"t": [1], "z": [4]}, observe, prior={"m": prior}, seed=1, **EXACT)
    mass = prior.pdf(m) * stats.norm.pdf(4, m**2, 0.2)
    exact = np.interp(LEVELS, mass.cumsum() / mass.sum(), m)
    assert_quantiles(post.samples.m, LEVELS, exact, effective=500)


def test_a_small_and_narrow_mode_is_kept():
    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, p.m**2, 0.003)

    settings = {"prior": {"m": stats.norm(1, 1)}, "particles": 1, **EXACT}
    exact = 1 / (1 + math.e**2)  # the prior's odds of m = −1 against 1
    for seed in range(6):
        post = pdifmp.fit(OU, {"t": [1], "z": [1]}, observe, seed=seed, **settings)
        assert_quantiles(post.samples.m, [exact], [0], effective=500)


def test_counts_that_must_be_met_exactly_in_several_series():
    counts = [3, 1, 2, 0, 4, 2]
    data = pd.DataFrame({"t": [1, 2, 3] * 2, "n": counts, "trap": [*"aaabbb"]})
    settings = {"by": "trap", "reset": ["n"], "prior": {"rate": stats.gamma(2)}, "seed": 1}
    post = pdifmp.fit(COUNTER, data, cases.counted, **settings, **QUIET)
    exact = stats.gamma(2 + sum(counts), scale=1 / 7).ppf(LEVELS)
    assert_quantiles(post.samples.rate, LEVELS, exact, effective=500)


@pytest.mark.slow
def test_the_plague_at_eyam():
    prior = {"alpha": (1, 6), "beta": (0.005, 0.04)}
    post = pdifmp.fit(cases.SIR, cases.EYAM, cases.exactly, prior=prior, seed=1, **QUIET)
    for name, exact in (("alpha", [2.710, 3.240, 3.870]), ("beta", [0.01656, 0.01982, 0.02371])):
        assert_quantiles(post.samples[name], [0.025, 0.5, 0.975], exact, effective=500)


def test_abc_with_a_sufficient_summary():
    observed = np.random.default_rng(1).poisson(6, 20)
    settings = {"prior": {"rate": (0, 20)}, "t_end": 3, "seed": 1}
    post = pdifmp.fit_abc(COUNTER, observed, last_count, **settings, **QUIET)
    exact = stats.gamma(observed.sum() + 1, scale=1 / 60).ppf(LEVELS)
    assert_quantiles(post.samples.rate, LEVELS, exact, effective=1000 * ABC_WORTH)


def test_abc_keeps_to_about_as_many_simulations_as_it_is_given():
    settings = {"prior": {"rate": (0, 200)}, "t_end": 1, "draws": 300, "seed": 1, **QUIET}
    full, short = (
        pdifmp.fit_abc(COUNTER, [60] * 10, last_count, simulations=most, **settings)
        for most in (None, 2000)
    )
    assert short.settings["simulations"] < 1.5 * 2000 < full.settings["simulations"]
    assert short.settings["tolerance"] > full.settings["tolerance"]


def test_abc_that_stops_while_the_tolerance_dominates_says_so():
    settings = {"prior": {"m": (-1000, 1000)}, "t_end": 1, "h": 1, "draws": 100, "seed": 1, **QUIET}
    with pytest.warns(RuntimeWarning, match="m is too wide: the tolerance causes at least"):
        post = pdifmp.fit_abc(BROWNIAN, 0, lambda run: run.y[:, -1], simulations=500, **settings)
    assert post.samples.m.var() > 2  # the exact posterior's is 1


def test_abc_with_two_summaries_of_very_different_size():
    """x(1) is normal, so its mean and its mean square are sufficient."""
    x = np.random.default_rng(1).normal(0.5, 1, 30)
    post = pdifmp.fit_abc(
        BROWNIAN,
        pd.DataFrame({"x": x, "square": 1e6 * x**2}),
        lambda run: np.column_stack([run.y[:, -1, 0], 1e6 * run.y[:, -1, 0] ** 2]),
        **{"prior": {"m": (-5, 5), "s": stats.loguniform(0.1, 10)}, "t_end": 1, "h": 1, "seed": 1},
        **QUIET,
    )
    exact_m = stats.t(29, x.mean(), stats.sem(x)).ppf(LEVELS)
    exact_s = np.sqrt(29 * x.var(ddof=1) / stats.chi2(29).isf(LEVELS))
    assert_quantiles(post.samples.m, LEVELS, exact_m, effective=1000 * ABC_WORTH)
    assert_quantiles(post.samples.s, LEVELS, exact_s, effective=1000 * ABC_WORTH)


# At 27 the pilot grows costly too early, and at 30 it seems close by chance.
@pytest.mark.parametrize("seed", [1, 27, 30])
def test_abc_with_two_summaries_that_almost_repeat_each_other(seed):
    """Far from 0, only a small difference between x and x² tells of the noise."""
    x = np.random.default_rng(1).normal(-65, 0.5, 20)
    post = pdifmp.fit_abc(
        BROWNIAN,
        np.column_stack([x, x**2]),
        lambda run: np.column_stack([run.y[:, -1, 0], run.y[:, -1, 0] ** 2]),
        prior={"m": (-80, -50), "s": stats.loguniform(0.05, 5)},
        **{"t_end": 1, "h": 1, "seed": seed, **QUIET},
    )
    exact = np.sqrt(19 * x.var(ddof=1) / stats.chi2(19).isf(LEVELS))
    assert_quantiles(post.samples.s, LEVELS, exact, effective=1000 * ABC_WORTH)


@pytest.mark.parametrize("method", [cases.ranks_by_filter, cases.ranks_by_abc])
def test_the_truth_has_a_uniform_rank(method):
    warnings.filterwarnings("ignore", "the posterior of")  # some truths lie near an edge
    ranks = np.ravel([method(seed, draws=50, rows=4) for seed in range(30)])
    assert stats.kstest(ranks, "uniform").pvalue > FOUR_SIGMA
    # A posterior that is too narrow or too wide shows in the ranks' distance from the middle.
    assert stats.kstest(abs(2 * ranks - 1), "uniform").pvalue > FOUR_SIGMA


def test_a_seed_gives_one_posterior_for_any_threads():
    def both(threads, seed=1):
        settings = {
            "seed": seed,
            "threads": threads,
            "draws": 100,
            "h": 0.5,
            "prior": {"m": (-9, 9)},
        }
        filtered = pdifmp.fit(OU, ou_data(3, seed=1), noisy, particles=700, **settings)
        near = pdifmp.fit_abc(OU, np.zeros(5), lambda run: run.y[:, -1], t_end=1, **settings)
        return [*filtered.samples.m, *near.samples.m]

    assert both(1) == both(2)
    assert set(both(1)).isdisjoint(both(1, seed=2))


def test_a_prior_with_negative_rates_works_and_says_so():
    model = Model(**COUNTER.__getstate__() | {"rate_bound": lambda t, y, v, p: p.rate})
    settings = {"prior": {"rate": (-5, 15)}, "seed": 1, "draws": 400, **QUIET}
    with pytest.warns(RuntimeWarning, match=r"particles failed.*at rate = -.*negative"):
        filtered = pdifmp.fit(model, {"t": [2], "n": [6]}, cases.counted, **settings)
    with pytest.warns(RuntimeWarning, match=r"paths failed.*at rate = -.*negative"):
        near = pdifmp.fit_abc(model, 6, last_count, t_end=2, **settings)
    for post, worth in ((filtered, 0.5), (near, ABC_WORTH)):
        exact = stats.gamma(7, scale=0.5).ppf(LEVELS)
        assert_quantiles(post.samples.rate, LEVELS, exact, effective=400 * worth)


def test_a_prior_under_which_paths_explode_works_and_says_so():
    observed = np.random.default_rng(1).geometric(math.exp(-1), 10)
    settings = {"prior": {"rate": (0, 30)}, "t_end": 1, "seed": 1, "draws": 200}
    with pytest.warns(RuntimeWarning, match=r"paths failed.*at rate = .*more than 1,000 jumps"):
        post = pdifmp.fit_abc(
            BIRTHS, observed, last_count, limits=pdifmp.Limits(jumps=1000), **settings, **QUIET
        )
    exact = -np.log(stats.beta(10, observed.sum() - 9).isf(LEVELS))
    assert_quantiles(post.samples.rate, LEVELS, exact, effective=200 * ABC_WORTH)


def test_a_posterior_at_the_edge_of_its_prior_is_named():
    data, settings = ou_data(10, seed=1, m=1), {"draws": 200, "seed": 1, **EXACT}
    with pytest.warns(RuntimeWarning, match="m presses on the upper edge of its prior, 0;"):
        pdifmp.fit(OU, data, noisy, prior={"m": (-3, 0)}, **settings)
    with pytest.warns(RuntimeWarning, match="m lies at the edge of its prior.*upper tail"):
        pdifmp.fit(OU, data, noisy, prior={"m": stats.norm(-3, 0.5)}, **settings)


def test_a_step_that_is_too_coarse_for_the_fitted_values_is_named():
    """Two of Euler's steps give the same decay at r = 3.3 and at r = 16.7."""
    t = 0.2 * np.arange(1, 6)
    data = {"t": t, "z": np.exp(-4 * t)}
    settings = {"prior": {"r": (0, 30)}, "params": {"s": 0, "tau": 0.01}, "y0": 1, "seed": 1}
    settings |= {"draws": 200, "particles": 1, **QUIET}
    with pytest.warns(RuntimeWarning, match="h = 0.1 is too coarse.*at h = 0.025, the posterior"):
        pdifmp.fit(OU, data, noisy, h=0.1, **settings)
    assert not pdifmp.fit(OU, data, noisy, h=0.001, **settings).warnings


def test_a_coarse_step_shows_through_the_filters_noise():
    """At r h = 1, Euler's step doubles the variance."""
    data = ou_data(40, seed=1, r=10, tau=0.1)
    settings = {"prior": {"s": (0.1, 3)}, "params": {"r": 10, "tau": 0.1}, "draws": 200, "seed": 1}
    with pytest.warns(RuntimeWarning, match="too coarse.*the posterior of s changes"):
        pdifmp.fit(OU, data, noisy, h=0.125, **settings, **QUIET)


def test_data_that_no_parameter_comes_near():
    settings = {"prior": {"rate": (0.1, 1)}, "seed": 1, "draws": 50, **QUIET}
    with pytest.raises(pdifmp.SimulationError, match=r"no parameters come near.*row 1 .*n = 0\)"):
        pdifmp.fit(COUNTER, {"t": [1, 2], "n": [1, 0]}, cases.counted, particles=30, **settings)
    with pytest.warns(RuntimeWarning) as caught:
        pdifmp.fit_abc(COUNTER, [50] * 5, last_count, t_end=1, **settings)
    assert "no parameters come near the data: the summary 0 is 50" in str(caught[0].message)


def test_filters_that_are_too_small_are_named_with_the_worst_row():
    data = ou_data(10, seed=1, tau=0.01)
    data.loc[4, "z"] = 9
    settings = {"params": {"tau": 0.01}, "particles": 5, "draws": 100, "seed": 1}
    with pytest.warns(RuntimeWarning) as caught:
        post = pdifmp.fit(OU, data, noisy, prior={"m": (-1, 1)}, **settings, **EXACT)
    assert list(post.warnings) == [str(one.message) for one in caught]
    assert all(x in post.warnings[0] for x in ("few particles", "row 4 ", "raise particles"))
    assert "collapsed" in post.warnings[1]


def test_a_summary_that_mixes_paths_is_named_and_a_noisy_one_is_not():
    settings = {"prior": {"rate": (0, 20)}, "t_end": 2, "seed": 1, "draws": 100, **QUIET}
    with pytest.warns(RuntimeWarning) as caught:
        pdifmp.fit_abc(COUNTER, [1, 0], lambda run: run.v[:, -1] - run.v[:, -1].mean(), **settings)
    assert "changes with the other paths" in str(caught[0].message)
    rng = np.random.default_rng(1)
    post = pdifmp.fit_abc(COUNTER, [17, 14], lambda run: rng.normal(run.v[:, -1]), **settings)
    assert not post.warnings


def test_a_prior_is_drawn_with_its_own_density_at_its_ends():
    law = stats.gamma(2)
    samples = pd.DataFrame({"rate": law.rvs(100, random_state=1)})
    figure = Posterior(samples, {"rate": law.ppf(PRIOR_LEVELS)}, {}, ()).plot()
    x, density = figure.axes[0].lines[0].get_data()
    pyplot.close(figure)
    assert density == pytest.approx(law.pdf(x), rel=0.05)


def test_a_constant_summary():
    def summary(run):
        return np.column_stack([run.v[:, -1, 0], run.v[:, 0, 0]])

    settings = {"prior": {"rate": (0, 20)}, "t_end": 1, "seed": 1, "draws": 50, **QUIET}
    with pytest.warns(RuntimeWarning, match="the summary 1 is constant"):
        pdifmp.fit_abc(COUNTER, [8, 0], summary, **settings)
    with pytest.raises(ValueError, match=r"the summary start is constant, 0 in all 50 .* 1 in"):
        pdifmp.fit_abc(COUNTER, {"end": [8], "start": [1]}, summary, **settings)
    with pytest.raises(ValueError, match=r"in the shape \(50, 3\), found \(50, 2\)"):
        pdifmp.fit_abc(COUNTER, [[8, 0, 1]], summary, **settings)
    with pytest.raises(ValueError, match="row 1 of the data has nan for the summary 0"):
        pdifmp.fit_abc(COUNTER, [[8, 0], [None, 0]], summary, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prior": {"lamda0": (0, 1)}}, "in prior 'lamda0'; did you mean 'lambda0'"),
        ({"prior": {"a": (1, 1)}}, r"prior\['a'\] must be \(low, high\) with low below high"),
        ({"prior": {"a": 3}}, r"prior\['a'\] must be \(low, high\), or a frozen law"),
        ({"prior": {"a": (0, math.inf)}}, r"each end of prior\['a'\]"),
        ({"prior": {"a": stats.norm(1, 1)}}, r"prior\['a'\] covers \[-inf, inf\].*only \[0, inf\]"),
        ({"prior": {"a": stats.gamma(-1)}}, r"prior\['a'\] must be a law .* valid arguments"),
        ({"prior": {}}, "prior must give parameters their ranges"),
        ({"params": {"a": 1}}, "a is in both params and prior"),
        ({"draws": 3}, "draws must be a whole number, at least 20"),
        ({"draws": 10**9, "h": 1e-4}, r"past the limit.*draws × particles"),
        ({"reset": ["xx"]}, "component in reset 'xx'; did you mean 'x'"),
        ({"h": None}, "h is needed"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    settings = {"prior": {"a": (0, 1)}, "h": 0.1, "seed": 1} | changes
    with pytest.raises(ValueError, match=message):
        pdifmp.fit(pdifmp.models.glioma, {"t": [1]}, lambda t, y, v, p, row: 0, **settings)


def test_progress_rises_to_one():
    shares, settings = [], {"prior": {"m": (-9, 9)}, "draws": 50, "seed": 1}
    pdifmp.fit(OU, ou_data(3, seed=1), noisy, **settings, **EXACT | {"progress": shares.append})
    assert len(shares) > 5
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_summaries_with_names_are_matched_by_name():
    def summary(run):
        return pd.DataFrame({"half": run.v[:, 0, 0], "end": run.v[:, 1, 0]})

    settings = {"prior": {"rate": (0, 20)}, "t_end": 2, "save_at": [1, 2], "draws": 50, "seed": 1}
    observed = pd.DataFrame({"half": [3, 4], "end": [7, 6]})
    in_order, swapped = (
        pdifmp.fit_abc(COUNTER, observed[names], summary, **settings, **QUIET).samples
        for names in (["half", "end"], ["end", "half"])
    )
    pd.testing.assert_frame_equal(in_order, swapped)
