"""Rare and hidden jumps, against series, quadrature and the forward–backward recursion."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import pdifmp
from pdifmp import Model, Timer
from pdifmp.inference.smc import forcing
from tests.inference import hidden
from tests.inference.cases import COUNTER, assert_near, assert_share
from tests.inference.hidden import JUMPS, MERTON, REGIMES, SEEN, SWITCHING, prices
from tests.support import assert_mean

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"h": 1, "threads": 1, "progress": False, "seed": 1}
NARROW_AND_RARE = {"rate": 0.002, "mean": -0.045, "spread": 0.005}
WIENER = {"state": ["x"], "y0": 0, "diffusion": lambda t, y, v, p: 1}


def chance_of_a_jump(returns, **params):
    terms = hidden.merton_terms(returns, **params)
    return 1 - terms[0] / sum(terms)


def restless_end():
    returns = 0.01 * np.random.default_rng(2).normal(size=40)
    returns[-4:] = 0.021, -0.026, 0.018, -0.024
    return returns


def two_steps(first, second):
    """Return a model that counts from 0 to 2, at these rates."""
    return Model(
        discrete=["n"],
        rate=lambda t, y, v, p: first * (v[0] == 0) + second * (v[0] == 1),
        jump=lambda t, y, v, p, u: (y, v + 1),
    )


def assert_shares(events, exact):
    """Compare the share of paths in which something holds on each day, and the sum over days."""
    paths, exact = len(events), exact.clip(0, 1)
    least, most = stats.binom.interval(1 - 1e-4 / len(exact), paths, exact)
    assert ((least <= events.sum(axis=0)) & (events.sum(axis=0) <= most)).all()
    assert_mean(events.sum(axis=1), exact.sum())


def test_the_truths_agree_with_the_published_ones_and_the_check_rejects_others():
    assert chance_of_a_jump(-0.036, **JUMPS | {"rate": 0.004}) == pytest.approx(0.448, abs=1e-3)
    loglik, wild = hidden.forward_backward(hidden.switching_steps(restless_end(), **REGIMES))
    assert (loglik, *wild[36:38]) == pytest.approx((121.22, 0.253, 0.295), abs=1e-3)
    uniforms = np.random.default_rng(1).random((500, 1))
    assert_shares(uniforms < wild, wild)
    with pytest.raises(AssertionError):
        assert_shares(uniforms < wild / 2, wild)


@pytest.mark.parametrize("rate_bound", [None, 3])
def test_a_rare_jump_is_smoothed_to_its_probability(rate_bound):
    returns = 0.01 * np.random.default_rng(1).normal(size=60)
    returns[30], params = -0.036, JUMPS | {"rate": 0.004}
    settings = {"params": params, "rate_bound": rate_bound, "paths": 500, **QUIET}
    run = pdifmp.smooth(MERTON, prices(returns), SEEN, **settings)
    assert_shares(np.diff(run.v, prepend=0) > 0, chance_of_a_jump(returns, **params))
    assert (np.bincount(run.jumps.path, minlength=500) == run.v[:, -1]).all()


@pytest.mark.parametrize("own_draws", [False, True])
def test_a_rare_regime_is_smoothed_to_its_probability(own_draws):
    returns = restless_end()
    posterior = pd.DataFrame({"up": 0.002 + 1e-12 * np.arange(500)}) if own_draws else None
    run = pdifmp.smooth(SWITCHING, prices(returns), SEEN, posterior=posterior, paths=500, **QUIET)
    assert_shares(
        run.v == 1, hidden.forward_backward(hidden.switching_steps(returns, **REGIMES))[1]
    )


@pytest.mark.parametrize("seed", range(10))
def test_data_that_are_drawn_from_a_switching_model(seed):
    params = REGIMES | {"up": 0.02}
    returns = hidden.switching_returns(40, seed, **params)
    loglik, wild = hidden.forward_backward(hidden.switching_steps(returns, **params))
    given, settings = (SWITCHING, prices(returns), SEEN), QUIET | {"params": params}
    assert_near(pdifmp.likelihood(*given, particles=2000, **settings), loglik)
    assert_shares(pdifmp.smooth(*given, paths=300, **settings).v == 1, wild)


def test_the_weights_make_up_for_filters_that_are_far_too_small():
    """Three jumps fit best, and only one in a leg is forced. Unweighted, their share is 0.1."""
    model = Model(discrete=["n"], rate=lambda t, y, v, p: 1, jump=lambda t, y, v, p, u: (y, v + 1))
    joint = stats.poisson.pmf(range(20), 1) * stats.norm.pdf(3, range(20), 0.5)

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(3, v[0], 0.5)

    run = pdifmp.smooth(model, {"t": [1]}, observe, particles=2, **QUIET)
    assert_share(run.jump_count == 3, joint[3] / joint.sum(), 600)  # a pool of 1,500, resampled


@pytest.mark.parametrize("rate_bound", [None, 1])
def test_a_thousand_particles_follow_mertons_model_over_a_year(rate_bound):
    returns, settings = hidden.merton_returns(250, 1, **JUMPS), QUIET | {"rate_bound": rate_bound}
    found = pdifmp.likelihood(MERTON, prices(returns), SEEN, particles=1000, **settings)
    assert found.error < 0.15
    assert_near(found, hidden.merton_loglik(returns, **JUMPS))


@pytest.mark.parametrize("rate_bound", [None, 2])
@pytest.mark.parametrize("tau", [0, 0.01])
def test_a_rare_jump_whose_rate_is_0_at_the_start_and_grows_with_the_state(tau, rate_bound):
    """Only one jump can happen, at the rate 10⁻⁵ × clock², and only it explains the row."""
    model = Model(
        state=["x", "clock"],
        y0=[0, 0],
        drift=lambda t, y, v, p: (0, 1),
        diffusion=lambda t, y, v, p: ((0.1,), (0,)),
        rate=lambda t, y, v, p: 1e-5 * y[1] ** 2 * (1 - v),
        jump=lambda t, y, v, p, u: ((y[0] + stats.norm.ppf(u[0]), y[1]), 1),
        marks=1,
    )

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.x, y[0], tau)

    hazard = 1e-5 / 3 if rate_bound else 1e-5 * integrate.trapezoid(np.linspace(0, 1, 11) ** 2) / 10
    settings = QUIET | {"h": 0.1, "rate_bound": rate_bound}
    found = pdifmp.likelihood(model, {"t": [1], "x": [2]}, observe if tau else SEEN, **settings)
    assert found.error < 0.15
    assert_near(found, math.log(hazard) + stats.norm.logpdf(2, 0, math.hypot(1, 0.1, tau)))


@pytest.mark.parametrize("rate_bound", [None, 0.5, 20])
def test_a_rare_jump_whose_rate_follows_the_noise(rate_bound):
    """Along a Brownian bridge from 0 to 2, the mean of x² is 1/6 + 4/3."""
    model = Model(
        **WIENER, rate=lambda t, y, v, p: 1e-4 * y[0] ** 2, jump=lambda t, y, v, p, u: (y, 1)
    )
    settings = QUIET | {"h": 0.02, "rate_bound": rate_bound}
    found = pdifmp.likelihood(model, {"t": [1], "x": [2], "v": [1]}, SEEN | {"v": "v"}, **settings)
    assert_near(found, math.log(1.5e-4) + stats.norm.logpdf(2))


@pytest.mark.parametrize("rate_bound", [None, 10])
@pytest.mark.parametrize("rates", [(1, 3e-4), (0.05, 1e-6), (8, 1e-4, 1e-8)])
def test_a_rare_kind_of_jump_beside_a_frequent_one(rates, rate_bound):
    returns = np.array([0.1, -0.2, -4, 0.05, 7 if len(rates) == 3 else 0.3, 0])
    model, settings = hidden.with_crashes(*rates), QUIET | {"rate_bound": rate_bound}
    found = pdifmp.likelihood(model, prices(returns), SEEN, **settings)
    assert found.error < 0.25
    assert_near(found, np.log(hidden.crash_terms(returns, *rates).sum(axis=0)).sum())


def test_a_fall_that_either_kind_of_jump_explains_is_smoothed_to_their_shares():
    returns = np.array([0.1, -0.95, -3])
    terms = hidden.crash_terms(returns, 1, 5e-3)
    run = pdifmp.smooth(hidden.with_crashes(1, 5e-3), prices(returns), SEEN, paths=300, **QUIET)
    assert_shares(np.diff(run.v, prepend=0) > 0, 1 - terms[0] / terms.sum(axis=0))


def test_jumps_whose_marks_are_far_from_normal():
    """As in Kou's model, one mark picks the side, and the other an exponential size."""

    def jump(t, y, v, p, u):
        return y + (5 if u[0] < 0.3 else -10) * -math.log(u[1]), v

    model = Model(**WIENER, rate=lambda t, y, v, p: 0.02, jump=jump, marks=2)
    steps, k = np.array([0.3, -14, 1, 8, -3.5, -0.7]), np.linspace(0, 9, 3000)
    size = 0.3 / (1 - 5j * k) + 0.7 / (1 + 10j * k)
    waves = np.exp(0.02 * (size - 1) - k**2 / 2 - 1j * np.outer(steps, k)).real
    found = pdifmp.likelihood(model, prices(steps), SEEN, **QUIET)
    assert found.error < 0.1
    assert_near(found, np.log(integrate.trapezoid(waves, k) / math.pi).sum())


@pytest.mark.parametrize("tau", [0, 0.001])
def test_the_marks_of_a_timer_that_repeats(tau):
    kick = Timer(every=1, effect=lambda t, y, v, p, u: (y + 100 * stats.norm.ppf(u[0]), v), marks=1)
    steps = np.random.default_rng(1).normal(0, 100, 10)

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.x, y[0], tau)

    given = Model(**WIENER, timers={"kick": kick}), prices(steps), observe if tau else SEEN
    found = pdifmp.likelihood(*given, particles=1000, **QUIET)
    exact = stats.norm.logpdf(steps, 0, math.hypot(100, 1)).sum()
    assert found.loglik == pytest.approx(exact, abs=4 * found.error + 1e-6)  # tau's own effect
    assert found.error < 0.05


@pytest.mark.parametrize("rate_bound", [None, 0.5, 20])
@pytest.mark.parametrize("jumps", [1, 2])
def test_one_or_two_rare_jumps_between_rows_need_only_few_particles(jumps, rate_bound):
    settings = QUIET | {"params": {"rate": 0.01}, "particles": 400, "rate_bound": rate_bound}
    found = pdifmp.likelihood(COUNTER, {"t": [1], "n": [jumps]}, {"n": "n"}, **settings)
    assert found.error < 0.2  # about 50 particles jump twice, where 1 would by chance
    assert_near(found, stats.poisson.logpmf(jumps, 0.01))


@pytest.mark.parametrize("rate_bound", [None, 1])
def test_a_rare_jump_that_only_the_first_one_makes_possible(rate_bound):
    model = two_steps(1e-4, 1e-3)
    found = pdifmp.likelihood(
        model, {"t": [1], "n": [2]}, {"n": "n"}, rate_bound=rate_bound, **QUIET
    )
    assert found.error < 0.1
    assert_near(found, math.log((1e-4 * math.expm1(-1e-3) - 1e-3 * math.expm1(-1e-4)) / 9e-4))


def test_the_error_allows_for_a_second_jump_that_no_particle_makes():
    """The first jump is all but certain, so none is forced, and the filters mostly agree."""
    model, exact = two_steps(50, 1e-3), math.log(50 / (50 - 1e-3)) - 1e-3
    for seed in range(5):
        settings = QUIET | {"particles": 200, "seed": seed}
        assert_near(pdifmp.likelihood(model, {"t": [1], "n": [1]}, {"n": "n"}, **settings), exact)


@pytest.mark.parametrize("seed", range(3))
def test_a_surprising_row_brings_more_particles_for_a_jump_that_is_not_forced(seed):
    """The first jump is not rare, so the second is left to chance. Missing it would cost 13."""
    model = two_steps(1.5, 1e-4)
    day = linalg.expm([[-1.5, 1.5, 0], [0, -1e-4, 1e-4], [0, 0, 0]])
    law, data = np.array([1.0, 0, 0]), {"t": range(1, 6), "z": [0.1, -0.1, 2.05, 1.9, 2.1]}
    for z in data["z"]:
        law = law @ day * stats.norm.pdf(z, range(3), 0.2)

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, v[0], 0.2)

    with pytest.warns(RuntimeWarning, match="Fewest particles are effective at row 2"):
        found = pdifmp.likelihood(model, data, observe, **QUIET | {"seed": seed})
    assert abs(found.loglik - math.log(law.sum())) < 4 * found.error < 10


@pytest.mark.parametrize("rate_bound", [None, 1])
def test_a_fall_that_one_or_two_rare_jumps_explain_is_smoothed_to_their_shares(rate_bound):
    returns, params = np.array([0, -0.087, 0.01]), JUMPS | NARROW_AND_RARE
    terms, settings = hidden.merton_terms(returns, **params), QUIET | {"rate_bound": rate_bound}
    run = pdifmp.smooth(MERTON, prices(returns), SEEN, params=params, paths=500, **settings)
    assert_shares(np.diff(run.v, prepend=0) > 1, sum(terms[2:]) / sum(terms))


def test_shifts_in_the_level_of_the_nile():
    found = pdifmp.likelihood(hidden.SHIFTS, hidden.NILE, hidden.around_the_level, **QUIET)
    assert_near(found, hidden.shifts_loglik(hidden.NILE["flow"], 0.02, 125))


def test_pairs_keep_each_particles_weight_on_average_and_the_total_exactly():
    weights = np.tile([1, 0, 0.05, 0.3, 0.02, 0.9, 0, 0.01], (20_000, 1))
    parents, logs = forcing.parents_of_pairs(weights, np.random.default_rng(1))
    assert (parents // 8 == np.arange(parents.size) // 8).all()
    assert np.exp(logs).mean(axis=1) == pytest.approx(1)
    kept = np.bincount(parents, np.exp(logs).ravel(), weights.size).reshape(weights.shape)
    assert not kept[:, [1, 6]].any()
    for k in (0, 2, 3, 4, 5, 7):
        assert_mean(kept[:, k], weights[0, k] / weights.mean())
