"""Several kinds of jump, a vector v, and no bound."""

import math

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp import Jump
from pdifmp.models import gbm_state_rate
from tests.support import FOUR_SIGMA, assert_law, assert_mean, model
from tests.zoo import BIRTH_DEATH, CHANNELS, hawkes


@pytest.mark.parametrize("h", [0.01, 0.3, 5])
def test_birth_and_death_is_exact_at_any_step(h):
    run = pdifmp.simulate(BIRTH_DEATH, t_end=2, h=h, paths=100_000, seed=1, save_at=[0.7, 2])
    for t, n in zip(run.t, run.v[:, :, 0].T, strict=True):
        assert_mean(n, math.exp(t))
        assert_mean(n == 0, math.expm1(t) / (2 * math.exp(t) - 1))  # Kendall's formula
    steps = run.jumps.n - run.jumps.n_before
    assert (steps == run.jumps.kind.map({"birth": 1, "death": -1})).all()


def test_the_counts_are_the_same_when_the_path_needs_a_grid():
    moving = pdifmp.Model(**BIRTH_DEATH.__getstate__() | {"diffusion": lambda t, y, v, p: 1})
    settings = {"t_end": 2, "paths": 300, "seed": 1}
    plain = pdifmp.simulate(BIRTH_DEATH, h=1, **settings)
    for h in (0.01, 0.3, 5):
        run = pdifmp.simulate(moving, h=h, **settings)
        assert (run.v == plain.v).all()
        np.testing.assert_allclose(run.jumps.t, plain.jumps.t, rtol=1e-10)


@pytest.mark.parametrize("bound", [None, 30])
def test_channels_open_as_a_binomial_with_a_bound_and_without(bound):
    run = pdifmp.simulate(CHANNELS, t_end=0.4, h=0.1, paths=50_000, seed=2, rate_bound=bound)
    assert run.v.shape == (50_000, 2, 2)
    assert (run.v.sum(axis=2) == 10).all()
    share = 2 / 3 * -math.expm1(-3 * 0.4)
    counts = np.bincount(run.v[:, -1, 0].astype(int), minlength=11)
    assert stats.chisquare(counts, 50_000 * stats.binom.pmf(range(11), 10, share))[1] > FOUR_SIGMA


@pytest.mark.parametrize("bound", [None, 60])
def test_the_hawkes_process(bound):
    """With its exact flow, thinning has no bias, and the trapezoid rule's is about h²/12 of 33."""
    settings = {"scheme": "exact", "rate_bound": bound, "record_jumps": False}
    run = pdifmp.simulate(hawkes(), t_end=10, h=0.02, paths=50_000, seed=3, **settings)
    assert_mean(run.jump_count, 32.706706, bias=0.01)


def test_example_2_has_its_law_without_a_bound():
    settings = {"rate_bound": math.inf, "paths": 400_000}
    run = pdifmp.simulate(gbm_state_rate, t_end=1, h=2**-6, seed=1, **settings)
    y, v = run.y[:, -1, 0], run.v[:, -1]
    for values, expected in ((y, 48.035212), (y**2, 2408.5664), (v, 0.490116), (v == 0, 0.606035)):
        assert_mean(values, expected)


def test_a_rate_that_starts_at_0_fires_in_the_first_step():
    rising = model(rate=lambda t, y, v, p: 2 * t, rate_bound=None)
    run = pdifmp.simulate(rising, t_end=2, h=2, paths=20_000, seed=2)
    assert_mean(run.jump_count, 4)
    assert_law(run.jumps.t, lambda t: t**2 / 4)
    assert_law(run.jumps.groupby("path").first().eval("y / sqrt(t)"), stats.norm.cdf)


def test_no_jump_comes_where_the_rate_is_0():
    gated = model(rate=lambda t, y, v, p: 5.0 * (y[0] > 0), rate_bound=None)
    run = pdifmp.simulate(gated, t_end=1, h=2**-9, paths=20_000, seed=2)
    assert (run.jumps.y_before > 0).all()
    assert_mean(run.jump_count, 2.5, bias=5 * 2**-9)


def test_each_kind_has_its_own_marks():
    jumps = {
        "one": Jump(lambda t, y, v, p: 1, lambda t, y, v, p, u: (u, v), marks=1),
        "three": Jump(lambda t, y, v, p: 3, lambda t, y, v, p, u: (u.max(), v), marks=3),
    }
    table = pdifmp.simulate(
        pdifmp.Model(state=("y",), jumps=jumps), y0=0, t_end=5, h=1, paths=2000, seed=1
    ).jumps
    assert_mean(table.kind == "one", 0.25)
    assert_law(table.y[table.kind == "one"], stats.uniform.cdf)
    assert_law(table.y[table.kind == "three"] ** 3, stats.uniform.cdf)


def test_one_named_kind_has_the_numbers_of_the_short_form():
    short = pdifmp.models.gbm_poisson
    parts = {"rate": None, "jump": None, "jumps": {"up": Jump(short.rate, short.jump, 1)}}
    settings = {"t_end": 1, "h": 0.1, "paths": 50, "seed": 1, "params": {"rate": 3}}
    named = pdifmp.simulate(pdifmp.Model(**short.__getstate__() | parts), **settings).jumps
    assert named.drop(columns="kind").equals(pdifmp.simulate(short, **settings).jumps)


@pytest.mark.parametrize("bound", [None, 50])
def test_a_negative_rate_names_its_kind(bound):
    with pytest.raises(
        pdifmp.RateBoundError, match="the rate of 'opens' is negative, -2,"
    ) as caught:
        pdifmp.simulate(CHANNELS, v0=(3, -1), t_end=1, h=0.1, seed=1, rate_bound=bound)
    assert caught.value.v == (3, -1)


@pytest.mark.parametrize("diffusion", [None, lambda t, y, v, p: 1])
def test_an_explosion_ends_at_a_limit_that_can_be_raised(diffusion):
    parts = {"rate": lambda t, y, v, p: (v + 1) ** 2, "drift": None, "rate_bound": None}
    exploding = model(**parts, diffusion=diffusion)
    with pytest.raises(pdifmp.SimulationError, match=r"10,000,000 jumps.*explode.*limits\.jumps"):
        pdifmp.simulate(exploding, t_end=50, h=0.1, seed=1)
    busy = model(params={"rate": 200}, rate_bound=None, diffusion=diffusion)
    settings = {"t_end": 1, "h": 1, "seed": 1}
    with pytest.raises(pdifmp.SimulationError, match="more than 100 jumps"):
        pdifmp.simulate(busy, limits=pdifmp.Limits(jumps=100), **settings)
    assert pdifmp.simulate(busy, limits=pdifmp.Limits(jumps=1e3), **settings).jump_count[0] > 100


def test_too_many_jumps_for_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr("pdifmp.runtime.tasks._LOG_NUMBERS", 1000)
    settings = {"t_end": 5, "h": 1, "paths": 100, "seed": 1}
    with pytest.raises(ValueError, match="record_jumps=False"):
        pdifmp.simulate(BIRTH_DEATH, limits=pdifmp.Limits(memory_gb=1e-4), **settings)
