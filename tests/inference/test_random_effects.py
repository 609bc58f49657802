"""Random effects that a timer draws once, against Gaussian integrals and quadrature."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pdifmp
from pdifmp import Model, Timer
from tests.inference import hard
from tests.inference.cases import assert_evidence, assert_near, assert_posterior, assert_share

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"threads": 1, "progress": False, "seed": 1}
TIMES = np.linspace(0, 1, 11)


def with_effects(draw, marks, at=0.0):
    timer = Timer(at=[at], effect=lambda t, y, v, p, u: (y, draw(p, u)), marks=marks)
    params = {"mean": 0.0, "spread": 1.0, "tau": 0.02}
    return Model(discrete=["a", "b"], v0=[0, 0], params=params, timers={"draw": timer})


LINE = with_effects(lambda p, u: p.mean + p.spread * stats.norm.ppf(u), marks=2)


def on_the_line(t, y, v, p, row):
    return stats.norm.logpdf(row.z, v[0] + v[1] * t, p.tau)


def line(a, b, seed=1):
    noise = np.random.default_rng(seed).normal(0, 0.02, len(TIMES))
    return pd.DataFrame({"t": TIMES, "z": a + b * TIMES + noise})


def law_of_line(mean=0.0, spread=1.0):
    covariance = spread**2 * (1 + np.outer(TIMES, TIMES)) + 0.02**2 * np.eye(len(TIMES))
    return stats.multivariate_normal(mean * (1 + TIMES), covariance)


@pytest.mark.parametrize(("a", "b"), [(0.5, -1), (4, -3.5)])
def test_precise_data_need_few_particles_even_far_out_in_the_tails(a, b):
    data = line(a, b)
    found = pdifmp.likelihood(LINE, data, on_the_line, particles=1000, **QUIET)
    assert found.error < 0.1
    assert_near(found, law_of_line().logpdf(data.z))


@pytest.mark.parametrize(
    "draw",
    [
        lambda u: (stats.norm.ppf(u[0]) ** 2, stats.norm.ppf(u[1])),
        lambda u: (np.where(u[0] < 0.1, 1.0, 0.98), stats.norm.ppf(u[1])),
    ],
    ids=["two modes", "two classes"],
)
def test_effects_that_are_far_from_normal_against_quadrature(draw):
    data, grid = line(1, 0.3), (np.arange(2000) + 0.5) / 2000
    a, b = draw((grid, grid))
    a, b = a[abs(a - 1) < 0.1], b[abs(b - 0.3) < 0.2]  # the rest have no weight
    means = a[:, None, None] + b[:, None] * TIMES
    logs = stats.norm.logpdf(data.z.to_numpy(), means, 0.02).sum(axis=2)
    model = with_effects(lambda p, u: draw(u), marks=2)
    found = pdifmp.likelihood(model, data, on_the_line, **QUIET)
    assert_near(found, special.logsumexp(logs) - 2 * math.log(len(grid)))


def test_an_effect_that_is_drawn_between_two_rows():
    model = with_effects(lambda p, u: (stats.norm.ppf(u[0]), 0), marks=1, at=0.45)
    data, is_late = line(0, 0), TIMES > 0.45
    data["z"] += 3.0 * is_late
    exact = stats.multivariate_normal(0 * TIMES, np.outer(is_late, is_late) + 0.02**2 * np.eye(11))
    found = pdifmp.likelihood(model, data, on_the_line, particles=1000, **QUIET)
    assert_near(found, exact.logpdf(data.z))


def test_smoothed_effects_have_their_conjugate_law():
    data, design = line(0.5, -1), np.column_stack([np.ones(len(TIMES)), TIMES])
    covariance = np.linalg.inv(np.eye(2) + design.T @ design / 0.02**2)
    means = covariance @ design.T @ data.z / 0.02**2
    run = pdifmp.smooth(LINE, data, on_the_line, paths=400, **QUIET)
    for k in range(2):
        assert_posterior(run.v[:, 0, k], stats.norm(means[k], covariance[k, k] ** 0.5).cdf, 400)


def test_a_population_is_fitted_with_few_particles():
    effects = np.random.default_rng(1).normal(1, 0.5, (3, 2))
    parts = [line(a, b, seed).assign(id=seed) for seed, (a, b) in enumerate(effects)]
    prior = {"mean": (-3, 5)}

    def loglik(mean):
        return np.array([sum(law_of_line(x).logpdf(one.z) for one in parts) for x in mean])

    truth = hard.on_grid(prior, {"mean": hard.inside(-3, 5, 200)}, loglik)
    post = pdifmp.fit(LINE, pd.concat(parts), on_the_line, by="id", prior=prior, draws=300, **QUIET)
    assert post.settings["particles"] <= 64
    assert_evidence(post, truth.log_evidence)
    exact = stats.norm(truth.mean("mean"), truth.sd("mean"))
    assert_posterior(post.samples["mean"], exact.cdf, post.ess)


def test_the_filtered_effects_at_every_row_have_their_conjugate_law():
    data, design = line(0.5, -1), np.column_stack([np.ones(len(TIMES)), TIMES])
    table = pdifmp.likelihood(LINE, data, on_the_line, **QUIET).table
    assert table.ess.min() > 200
    for rows, found in enumerate(table.itertuples(), start=1):
        covariance = np.linalg.inv(np.eye(2) + design[:rows].T @ design[:rows] / 0.02**2)
        mean = (covariance @ design[:rows].T @ data.z[:rows])[1] / 0.02**2
        law, effective = stats.norm(mean, covariance[1, 1] ** 0.5), min(found.ess, 2000)
        assert abs(found.b - mean) < 4 * law.std() / math.sqrt(effective)
        tails = law.cdf(found.b_low), law.sf(found.b_high)
        assert tails == pytest.approx([0.025] * 2, abs=4 * math.sqrt(0.025 / effective))


def test_a_rare_class_that_explains_the_data_far_better_is_found():
    def draw(p, u):
        is_rare = u[0] < 0.001
        return stats.norm.ppf(u[1]) - 3 * is_rare, 0.2 * is_rare

    data, covariance = line(-2, 0.2), 1 + 0.02**2 * np.eye(len(TIMES))
    common, rare = (
        stats.multivariate_normal(mean, covariance).logpdf(data.z)
        for mean in (0 * TIMES, 0.2 * TIMES - 3)
    )
    assert rare > common + 20
    found = pdifmp.likelihood(with_effects(draw, marks=2), data, on_the_line, **QUIET)
    assert_near(found, special.logsumexp([common, rare], b=[0.999, 0.001]))


def test_smoothing_gives_each_of_two_far_modes_its_share():
    def draw(p, u):
        z = stats.norm.ppf(u[0])
        return (z - 0.25) ** 2, z

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, v[0], 0.02)

    # The roots are 2.25 and −1.75, and both have the same slope.
    model, data = with_effects(draw, marks=1), {"t": [0, 1], "z": [4, 4]}
    for particles in (None, 32):
        run = pdifmp.smooth(model, data, observe, paths=500, particles=particles, **QUIET)
        assert_share(run.v[:, 0, 1] > 0, special.expit((1.75**2 - 2.25**2) / 2), 500)


def test_the_evidence_counts_both_of_two_equal_modes():
    """Filters that each found one of them would agree, on half of the likelihood."""
    model = with_effects(lambda p, u: (stats.norm.ppf(u[0]) ** 2, 0), marks=1)
    data, z = {"t": [0], "z": [4]}, np.linspace(1.9, 2.1, 2001)
    post = pdifmp.fit(model, data, on_the_line, prior={"mean": (0, 1)}, draws=100, **QUIET)
    joint = stats.norm.pdf(z) * stats.norm.pdf(4, z**2, 0.02)
    assert_evidence(post, math.log(2 * joint.sum() * (z[1] - z[0])))


def test_effects_beside_noise_that_nothing_reads():
    noise = {"state": ["w"], "y0": 0, "diffusion": lambda t, y, v, p: 1e-9}
    model, data = Model(**LINE.__getstate__() | noise), line(4, -3.5)
    found = pdifmp.likelihood(model, data, on_the_line, h=1, particles=1000, **QUIET)
    assert found.error < 0.1
    assert_near(found, law_of_line().logpdf(data.z))


def test_a_noisy_level_and_slope_whose_start_is_hardly_known():
    draw = Timer(at=[0], effect=lambda t, y, v, p, u: (1000 * stats.norm.ppf(u), v), marks=2)
    model = Model(
        state=["level", "slope"],
        y0=[0, 0],
        drift=lambda t, y, v, p: (y[1], 0),
        diffusion=lambda t, y, v, p: (0.5, 0.1),
        timers={"start": draw},
    )
    t = np.arange(1, 5)
    lags = np.maximum(t[:, None] - t, 0)  # for which a change of the slope has acted
    noise = 0.25 * np.minimum.outer(t, t) + 0.01 * lags @ lags.T + np.eye(4)
    law = stats.multivariate_normal(cov=1e6 * (1 + np.outer(t, t)) + noise)
    data = {
        "t": t,
        "z": 700 - 40 * t + np.linalg.cholesky(noise) @ stats.norm.rvs(size=4, random_state=1),
    }

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, y[0])

    found = pdifmp.likelihood(model, data, observe, h=1, particles=1000, **QUIET)
    assert_near(found, law.logpdf(data["z"]))


def test_an_effect_beyond_the_reach_of_a_mark_draws_a_warning():
    with pytest.warns(RuntimeWarning, match="needs a random effect about 8 standard deviations"):
        pdifmp.likelihood(LINE, line(12, 0), on_the_line, particles=1000, **QUIET)


def test_a_series_that_starts_after_its_effects_are_drawn_is_named():
    data = pd.concat([line(0, 0).assign(id="a"), line(0, 0).assign(id="b", t=TIMES + 5)])
    with pytest.warns(RuntimeWarning, match="'draw' draws nothing for the series of .*id = b"):
        pdifmp.likelihood(LINE, data, on_the_line, by="id", t_start="first", **QUIET)
