"""`fit` and `fit_abc` against exact posteriors."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import pdifmp
from pdifmp import Model
from pdifmp.common.progress import Forecast
from pdifmp.inference.results import PRIOR_LEVELS, Posterior
from pdifmp.inference.smc import judging
from tests.inference import cases, hard
from tests.inference.cases import (
    COUNTER,
    EXACT,
    OU,
    assert_evidence,
    assert_posterior,
    assert_share,
    noisy,
    ou_data,
)
from tests.support import assert_mean
from tests.workspace import ROOT

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"threads": 1, "progress": False}
BIRTHS = Model(**COUNTER.__getstate__() | {"v0": [1], "rate": lambda t, y, v, p: p.rate * v[0]})
BROWNIAN = Model(
    state=["x"],
    y0=0,
    params={"m": 0, "s": 1},
    drift=lambda t, y, v, p: p.m,
    diffusion=lambda t, y, v, p: p.s,
)
# Independent draws that 1,000 of ABC's are worth. Its weights are largest in the tails.
ABC_WORTH = 400


def last_count(run):
    return run.v[:, -1]


@pytest.mark.parametrize("effective", [ABC_WORTH, 850])
@pytest.mark.parametrize("law", [stats.norm(3, 0.3), stats.gamma(7, scale=0.5)])
def test_the_check_of_a_sample_rejects_the_prior_and_a_wrong_spread(law, effective):
    rng = np.random.default_rng(1)

    def passes(values):
        try:
            assert_posterior(values, law.cdf, effective)
        except AssertionError:
            return False
        return True

    right = law.rvs((50, 1000), random_state=rng)
    assert all(map(passes, right))
    assert not any(map(passes, rng.uniform(0, 20, right.shape)))
    for factor in (0.8, 1.2):
        assert np.mean([*map(passes, law.mean() + factor * (right - law.mean()))]) <= 0.1


def test_the_checks_of_a_share_and_of_the_evidence_reject_wrong_ones():
    with pytest.raises(AssertionError):
        assert_share(np.arange(1000) < 0.8 * 276, 0.276, 2000)
    for found, error in ((math.log(0.8), 0.02), (math.log(1.2), 0.02), (0, 5), (math.nan, 0.02)):
        with pytest.raises(AssertionError):
            assert_evidence(Posterior(None, {}, {}, (), 1000, found, error), 0)


@pytest.mark.parametrize(
    "case",
    [
        *(hard.regression, hard.nine_slopes, hard.ridge, hard.oscillator, hard.absorption),
        *(hard.eight_schools, hard.counts, hard.hidden_switch),
    ],
)
def test_a_hard_posterior_and_its_evidence(case):
    arguments, truth = case()
    post = pdifmp.fit(**arguments, seed=1, **QUIET)
    assert 700 < post.ess <= 1000
    for name, values in post.samples.items():
        assert_posterior(values, truth.cdf(name), post.ess)
    assert_evidence(post, truth.log_evidence)
    assert post.table.estimate.tolist() == pytest.approx(post.samples.median().tolist())


def test_the_truths_agree_with_published_ones():
    _, truth = hard.regression()
    assert truth.log_evidence == pytest.approx(-31.142, abs=1e-3)
    assert truth.cdf("tau")([0.254, 0.418, 0.869]) == pytest.approx([0.025, 0.5, 0.975], abs=3e-3)
    assert hard.eyam_likelihood(np.array(3.204), 0.019) == pytest.approx(-40.58193, abs=1e-5)


def test_a_region_in_which_plain_filters_are_noisy_is_kept_or_named(monkeypatch):
    arguments, truth = hard.great_tits()
    assert truth.cdf("tau")(0.05) == pytest.approx(0.276, abs=1e-3)
    post = pdifmp.fit(**arguments, seed=1, **QUIET)
    assert_share(post.samples.tau < 0.05, 0.276, post.ess)
    assert_evidence(post, truth.log_evidence)
    monkeypatch.setattr("pdifmp.inference.problem.Problem.may_be_guided", False)
    with pytest.warns(RuntimeWarning, match="too noisy with 64 particles where tau is below about"):
        pdifmp.fit(**arguments, draws=300, particles=64, seed=1, **QUIET)


def test_a_small_and_narrow_mode_is_kept():
    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, p.m**2, 0.003)

    settings = {"prior": {"m": stats.norm(1, 1)}, "particles": 1, **EXACT}
    exact = 1 / (1 + math.e**2)  # the prior's odds of m = −1 against 1
    for seed in range(3):
        post = pdifmp.fit(OU, {"t": [1], "z": [1]}, observe, seed=seed, **settings)
        assert_share(post.samples.m < 0, exact, post.ess)


def test_counts_that_must_be_met_exactly_in_several_series():
    counts = [3, 1, 2, 0, 4, 2]
    data = pd.DataFrame({"t": [1, 2, 3] * 2, "n": counts, "trap": [*"aaabbb"]})
    settings = {"by": "trap", "reset": ["n"], "prior": {"rate": stats.gamma(2)}, "seed": 1}
    post = pdifmp.fit(COUNTER, data, cases.counted, **settings, **QUIET)
    assert_posterior(post.samples.rate, stats.gamma(2 + sum(counts), scale=1 / 7).cdf, post.ess)
    assert post.table.narrowed[0] == pytest.approx(
        5.33 / (post.table.high - post.table.low)[0], 0.01
    )


def test_abc_with_a_sufficient_summary():
    observed = np.random.default_rng(1).poisson(6, 20)
    settings = {"prior": {"rate": (0, 20)}, "t_end": 3, "seed": 1}
    post = pdifmp.fit_abc(COUNTER, observed, last_count, **settings, **QUIET)
    exact = stats.gamma(observed.sum() + 1, scale=1 / 60).cdf
    assert_posterior(post.samples.rate, exact, ABC_WORTH)


def test_abc_keeps_to_about_as_many_simulations_as_it_is_given():
    settings = {"prior": {"rate": (0, 200)}, "t_end": 1, "draws": 300, "seed": 1, **QUIET}
    warnings.filterwarnings("ignore", "a closer resemblance would cost")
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
    exact_m = stats.t(29, x.mean(), stats.sem(x)).cdf
    variance = stats.invgamma(29 / 2, scale=29 * x.var(ddof=1) / 2)
    assert_posterior(post.samples.m, exact_m, ABC_WORTH)
    assert_posterior(post.samples.s**2, variance.cdf, ABC_WORTH)


@pytest.mark.parametrize("seed", [1, 2])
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
    variance = stats.invgamma(19 / 2, scale=19 * x.var(ddof=1) / 2)
    assert_posterior(post.samples.s**2, variance.cdf, ABC_WORTH)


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
    settings = {"prior": {"rate": (-5, 15)}, "seed": 1, **QUIET}
    with pytest.warns(RuntimeWarning, match=r"particles failed.*at rate = -.*negative"):
        filtered = pdifmp.fit(model, {"t": [2], "n": [6]}, cases.counted, **settings)
    with pytest.warns(RuntimeWarning, match=r"paths failed.*at rate = -.*negative"):
        near = pdifmp.fit_abc(model, 6, last_count, t_end=2, **settings)
    for post, worth in ((filtered, filtered.ess), (near, ABC_WORTH)):
        exact = stats.gamma(7, scale=0.5).cdf
        assert_posterior(post.samples.rate, exact, worth)


def test_a_prior_under_which_paths_explode_works_and_says_so():
    observed = np.random.default_rng(1).geometric(math.exp(-1), 10)
    settings = {"prior": {"rate": (0, 30)}, "t_end": 1, "seed": 1}
    with pytest.warns(RuntimeWarning, match=r"paths failed.*at rate = .*more than 1,000 jumps"):
        post = pdifmp.fit_abc(
            BIRTHS, observed, last_count, limits=pdifmp.Limits(jumps=1000), **settings, **QUIET
        )
    survival = stats.beta(10, observed.sum() - 9)
    assert_posterior(np.exp(-post.samples.rate), survival.cdf, ABC_WORTH)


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


def test_filters_that_are_too_small_are_named_with_the_worst_row(monkeypatch):
    monkeypatch.setattr("pdifmp.inference.problem.Problem.may_be_guided", False)
    data = ou_data(10, seed=1, tau=0.01)
    data.loc[4, "z"] = 9
    settings = {"params": {"tau": 0.01}, "particles": 5, "draws": 100, "seed": 1}
    with pytest.warns(RuntimeWarning) as caught:
        post = pdifmp.fit(OU, data, noisy, prior={"m": (-1, 1)}, **settings, **EXACT)
    assert list(post.warnings) == [str(one.message) for one in caught]
    assert all(x in post.warnings[0] for x in ("too noisy", "row 4 ", "raise particles above 5"))
    assert math.isnan(post.log_evidence)
    assert post.settings["simulations"] < 10_000  # of a budget of over 90,000


def test_a_fit_that_would_pass_its_limits_stops_and_says_so():
    arguments, _ = hard.ridge()
    with pytest.warns(RuntimeWarning, match="cannot be trusted: more draws would pass the limit"):
        pdifmp.fit(**arguments, limits=pdifmp.Limits(steps=20_000), seed=1, **QUIET)


def test_a_fresh_batch_is_rejected_for_each_of_its_faults():
    rng = np.random.default_rng(1)

    def batch(shift=0.0, width=1.2):
        """A sample of the standard normal law, but for the shift."""
        points = rng.normal(0, width, (4000, 1))
        return judging.Weighted(points + shift, (points**2 * (width**-2 - 1) / 2).ravel())

    good = batch()
    noisy_weights = judging.Weighted(good.points, rng.exponential(1.2, 4000))
    assert not judging.objection(good, batch(), 1500, ["m"])
    assert "worth only" in judging.objection(batch(width=5), good, 1500, ["m"])
    assert "heavy tail" in judging.objection(noisy_weights, good, 1, ["m"])
    assert "another posterior of m" in judging.objection(good, batch(shift=0.2), 1500, ["m"])


def test_paretos_k_is_not_fooled_by_a_floor_in_the_weights():
    """Hill's estimator reads 0.2 from these weights, whose tail has the shape 0.96."""
    x = np.random.default_rng(1).normal(size=(20, 4000))
    shapes = [
        *map(judging.pareto_k, np.log(0.9 + 0.1 * stats.norm.pdf(x, 0, 5) / stats.norm.pdf(x)))
    ]
    assert np.mean(shapes) > 0.7
    pareto = np.log(5 + stats.genpareto.rvs(0.5, size=(20, 4000), random_state=1))
    assert_mean(np.array([*map(judging.pareto_k, pareto)]), 0.5)


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (stats.Normal(mu=1, sigma=2), stats.norm(1.8, math.sqrt(0.8))),
        (
            stats.truncate(stats.Normal(mu=1, sigma=2), lb=0),
            stats.truncnorm(-1.8 / 0.8**0.5, 99, 1.8, 0.8**0.5),
        ),
    ],
)
def test_scipys_newer_distributions_are_priors(prior, exact):
    settings = {"prior": {"m": prior}, "seed": 1, **QUIET}
    post = pdifmp.fit(hard.static("m"), {"t": [1], "z": [2]}, around_m, **settings)
    assert_posterior(post.samples.m, exact.cdf, post.ess)


def around_m(t, y, v, p, row):
    return stats.norm.logpdf(row.z, p.m)


def test_an_edge_of_the_models_own_range_is_accepted_and_draws_no_warning():
    model = Model(**hard.static("m").__getstate__() | {"ranges": {"m": (0, math.inf)}})
    rounded = stats.truncnorm(-0.7 / 0.3, math.inf, 0.7, 0.3)
    assert rounded.support()[0] < 0
    assert not pdifmp.fit(
        hard.static("m"),
        {"t": [1], "z": [-1]},
        around_m,
        prior={"m": stats.halfcauchy(0, 5)},
        seed=1,
    ).warnings
    for prior in (rounded, (0, 10)):
        post = pdifmp.fit(
            model, {"t": [1], "z": [-3]}, around_m, prior={"m": prior}, seed=1, **QUIET
        )
        assert post.samples.m.min() >= 0


def test_the_edge_of_a_discrete_prior_is_named():
    settings = {"prior": {"m": stats.randint(1, 21)}, "draws": 100, "seed": 1, **QUIET}
    with pytest.warns(RuntimeWarning, match="m presses on the upper edge of its prior, 20;"):
        pdifmp.fit(hard.static("m"), {"t": [1], "z": [30]}, around_m, **settings)
    assert not pdifmp.fit(hard.static("m"), {"t": [1], "z": [12]}, around_m, **settings).warnings


def test_the_diagnostics_are_printed_and_stored(tmp_path):
    settings = {"prior": {"m": (-9, 9)}, "draws": 100, "seed": 1, **QUIET}
    post = pdifmp.fit(hard.static("m"), {"t": [1], "z": [2]}, around_m, **settings)
    assert f"{post.ess:.0f}, log evidence {post.log_evidence:.3f} ± " in repr(post)
    post.to_parquet(tmp_path / "new.parquet")
    again = Posterior.from_parquet(tmp_path / "new.parquet")
    assert again.ess == post.ess
    assert (again.log_evidence, again.evidence_error) == (post.log_evidence, post.evidence_error)
    old = Posterior.from_parquet(ROOT / "tests/data/posterior-format-3.parquet")
    assert np.isnan([old.ess, old.log_evidence, old.evidence_error]).all()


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
    shares, settings = [], {"prior": {"m": (-9000, 9000)}, "draws": 50, "seed": 1}
    pdifmp.fit(OU, ou_data(3, seed=1), noisy, **settings, **EXACT | {"progress": shares.append})
    assert len(shares) > 5
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_progress_keeps_pace_with_the_work(monkeypatch):
    shares, work, part = [], [], Forecast.part
    monkeypatch.setattr(
        Forecast, "part", lambda self, x: work.append((x, self._done)) or part(self, x)
    )
    pdifmp.fit(**hard.counts()[0], draws=300, seed=1, threads=1, progress=shares.append)
    pieces, shown = np.transpose(work)
    assert abs((pieces.cumsum() - pieces) / pieces.sum() - shown).max() < 0.3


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
