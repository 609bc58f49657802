"""Precise and exact measurements of a diffusion, against exact likelihoods."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import pdifmp
from pdifmp import Boundary, Model, Timer
from tests.inference import hard
from tests.inference.cases import OU, assert_evidence, assert_near, assert_posterior, kalman, noisy

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"threads": 1, "progress": False, "seed": 1}
WIENER = {"state": ["x"], "y0": 0, "diffusion": lambda t, y, v, p: 1}
SLOW = {"r": 0.1, "m": 0.0, "s": 1.0}


def series(rows, tau, seed=1):
    rng, x = np.random.default_rng(seed), [0.0]
    for noise in rng.normal(0, math.sqrt(-math.expm1(-0.2) / 0.2), rows):
        x.append(math.exp(-0.1) * x[-1] + noise)
    return pd.DataFrame({"t": np.arange(1, rows + 1), "z": x[1:] + rng.normal(0, tau, rows)})


@pytest.mark.parametrize("tau", [0.1, 1e-6, 0])
def test_two_hundred_particles_give_the_kalman_value(tau):
    data, params = series(200, tau), SLOW | {"tau": tau}
    settings = {"params": params, "h": 0.2, "scheme": "exact", "particles": 200, **QUIET}
    found = pdifmp.likelihood(OU, data, noisy if tau else {"x": "z"}, **settings)
    assert found.error < 0.2
    assert_near(found, kalman(data, **params)[0])


def test_a_handful_of_particles_is_never_far_off_in_silence():
    data, params = series(5, 0.02), SLOW | {"tau": 0.02}
    settings = {"params": params, "h": 1, "scheme": "exact", "particles": 17, **QUIET}
    for seed in range(20):
        with warnings.catch_warnings(action="ignore"):
            found = pdifmp.likelihood(OU, data, noisy, **settings | {"seed": seed})
        assert found.warnings or abs(found.loglik - kalman(data, **params)[0]) < 1


@pytest.mark.parametrize("tau", [0.01, 0])
def test_a_fit_chooses_guided_steps_by_itself(tau):
    data, prior = series(25, tau), {"m": (-20, 20), "s": (0.1, 5)}
    axes = {"m": hard.inside(-20, 20, 200), "s": hard.inside(0.3, 2.5, 200)}
    truth = hard.on_grid(prior, axes, lambda **mesh: kalman(data, r=0.1, tau=tau, **mesh)[0])
    settings = {"params": {"r": 0.1, "tau": tau}, "h": 0.5, "scheme": "exact", **QUIET}
    post = pdifmp.fit(OU, data, noisy if tau else {"x": "z"}, prior=prior, **settings)
    assert post.settings["particles"] < 32
    assert_evidence(post, truth.log_evidence)
    for name in prior:
        assert_posterior(post.samples[name], truth.cdf(name), post.ess)


@pytest.mark.parametrize("tau", [1e-4, 0])
def test_noise_that_depends_on_the_state(tau):
    """The log of a geometric Brownian motion has normal increments."""
    model = Model(
        state=["x"],
        y0=1,
        diffusion=lambda t, y, v, p: 0.5 * y[0],
        exact_flow=lambda t, y, v, p, h, dw: y[0] * math.exp(0.5 * dw[0] - h / 8),
    )
    steps = np.random.default_rng(1).normal(-1 / 8, 0.5, 20)
    data = {"t": range(1, 21), "z": np.exp(steps.cumsum())}

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, y[0], tau * y[0])

    settings = {"h": 0.25, "scheme": "exact", "particles": 800, **QUIET}
    found = pdifmp.likelihood(model, data, observe if tau else {"x": "z"}, **settings)
    exact = (stats.norm.logpdf(steps, -1 / 8, 0.5) - steps.cumsum()).sum()
    assert found.loglik == pytest.approx(exact, abs=4 * found.error + 0.005)  # tau's own effect
    assert found.error < 0.1


@pytest.mark.parametrize("tau", [0.01, 0])
def test_several_components_of_which_one_is_hidden_and_some_cells_are_blank(tau):
    pull, mix = np.array([[-0.3, 0.5, 0], [0, -0.2, 0], [0.2, 0, -0.4]]), np.tri(3) / 2
    model = Model(
        state=["a", "hidden", "c"],
        y0=[0, 0, 0],
        drift=lambda t, y, v, p: pull @ y,
        diffusion=lambda t, y, v, p: mix,
    )
    # The Euler chain is linear in its noises, four steps to a row.
    effect, rows = np.zeros((3, 0)), []
    for k in range(24):
        effect = np.hstack([(np.eye(3) + pull / 4) @ effect, mix / 2])
        if k % 4 == 3:
            rows += list(np.pad(effect, ((0, 0), (0, 69 - 3 * k)))[[0, 2]])
    covariance = np.array(rows) @ np.transpose(rows) + tau**2 * np.eye(12)
    cells = np.random.default_rng(1).multivariate_normal(np.zeros(12), covariance)
    cells[[3, 6, 7]] = math.nan
    known = ~np.isnan(cells)
    exact = stats.multivariate_normal(cov=covariance[known][:, known]).logpdf(cells[known])

    def observe(t, y, v, p, row):
        return np.nansum(stats.norm.logpdf([row.a, row.c], [y[0], y[2]], tau))

    data = {"t": range(1, 7), "a": cells[::2], "c": cells[1::2]}
    seen = observe if tau else {"a": "a", "c": "c"}
    assert_near(pdifmp.likelihood(model, data, seen, h=0.25, particles=4000, **QUIET), exact)


@pytest.mark.parametrize("rate_bound", [2, math.inf])
@pytest.mark.parametrize("tau", [1e-3, 0])
def test_mertons_model_against_its_series(tau, rate_bound):
    model = Model(
        **WIENER | {"diffusion": lambda t, y, v, p: 0.2},
        rate=lambda t, y, v, p: 0.5,
        jump=lambda t, y, v, p, u: (y + stats.norm.ppf(u[0]), v),
        marks=1,
    )
    rng, jumps = np.random.default_rng(1), np.arange(20)[:, None]
    steps = rng.normal(0, np.sqrt(0.04 + rng.poisson(0.5, 15)))
    terms = stats.poisson.pmf(jumps, 0.5) * stats.norm.pdf(steps, 0, np.sqrt(0.04 + jumps))

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, y[0], tau)

    data, settings = {"t": range(1, 16), "z": steps.cumsum()}, {"h": 0.2, "rate_bound": rate_bound}
    found = pdifmp.likelihood(model, data, observe if tau else {"x": "z"}, **settings, **QUIET)
    assert_near(found, np.log(terms.sum(axis=0)).sum())


def test_a_velocity_that_reverses_against_a_forward_recursion():
    model = Model(
        **WIENER | {"diffusion": lambda t, y, v, p: 0.3},
        v0=1,
        drift=lambda t, y, v, p: v,
        rate=lambda t, y, v, p: 0.5,
        jump=lambda t, y, v, p, u: (y, -v),
    )
    steps, law, exact = [1.2, 0.8, -0.1, -1.1, -0.7, 0.9], np.array([1.0, 0]), 0
    # The density of a step and of the next velocity, from its Fourier transform.
    k = np.linspace(-30, 30, 601)
    generators = [[[1j * x - 0.5, 0.5], [0.5, -1j * x - 0.5]] for x in k]
    transform = linalg.expm(np.array(generators)) * np.exp(-0.045 * k**2)[:, None, None]
    for step in steps:
        waves = np.exp(-1j * k * step)[:, None, None]
        law = law @ integrate.trapezoid(transform * waves, k, axis=0).real / (2 * math.pi)
        exact, law = exact + math.log(law.sum()), law / law.sum()
    data = {"t": range(1, 7), "z": np.cumsum(steps)}
    assert_near(pdifmp.likelihood(model, data, {"x": "z"}, h=0.2, **QUIET), exact)


@pytest.mark.parametrize(("then", "sign"), [("reflect", 1), ("stop", -1)])
def test_a_boundary_against_the_method_of_images(then, sign):
    model = Model(
        **WIENER | {"y0": 0.5}, boundaries={"zero": Boundary(lambda t, y, v, p: y[0], then)}
    )
    x = np.array([0.5, 0.1, 0.9, 0.05, 1.2])
    exact = np.log(stats.norm.pdf(x[1:], x[:-1]) + sign * stats.norm.pdf(x[1:], -x[:-1])).sum()
    if then == "stop":  # a last row on the boundary has a probability, and not a density
        x, exact = [*x, 0, 0], exact + math.log(2 * stats.norm.cdf(-x[-1]))
    data = {"t": range(len(x)), "z": x}
    assert_near(pdifmp.likelihood(model, data, {"x": "z"}, h=0.25, **QUIET), exact)


def test_two_reflecting_boundaries_against_the_method_of_images():
    walls = {"low": lambda t, y, v, p: y[0], "high": lambda t, y, v, p: 3 - y[0]}
    model = Model(**WIENER, boundaries={name: Boundary(x, "reflect") for name, x in walls.items()})
    x = abs((np.random.default_rng(1).normal(size=11).cumsum() + 3) % 6 - 3)
    images = 6 * np.arange(-2, 3)[:, None, None] + [x[1:], -x[1:]]
    settings = {"t_start": "first", "h": 0.1, **QUIET}
    found = pdifmp.likelihood(model, {"t": range(11), "z": x}, {"x": "z"}, **settings)
    assert_near(found, np.log(stats.norm.pdf(images, x[:-1]).sum(axis=(0, 1))).sum())


@pytest.mark.parametrize("level", [1e9, 1e12])
@pytest.mark.parametrize("h", [1, 0.1])
def test_exact_rows_whose_rounding_is_coarse_beside_the_noise(level, h):
    model = Model(state=["x"], y0=level, diffusion=lambda t, y, v, p: 0.1)
    x = level + np.random.default_rng(1).normal(0, 0.1, 100).cumsum()
    found = pdifmp.likelihood(model, {"t": range(1, 101), "z": x}, {"x": "z"}, h=h, **QUIET)
    assert_near(found, stats.norm.logpdf(np.diff(x, prepend=level), 0, 0.1).sum())


def test_short_series_of_which_only_some_need_a_guide():
    """The audit then sees the states of both sorts of filter together."""
    model = Model(
        **WIENER,
        params={"tau": 0.3},
        drift=lambda t, y, v, p: 2 * v - y[0],
        rate=lambda t, y, v, p: 0.3,
        jump=lambda t, y, v, p, u: (y, 1 - v),
    )
    data = pd.concat(series(5, 0.3, seed).assign(id=seed) for seed in range(20))
    with warnings.catch_warnings(action="ignore"):
        few = pdifmp.likelihood(model, data, noisy, by="id", h=0.5, particles=64, **QUIET)
        many = pdifmp.likelihood(model, data, noisy, by="id", h=0.5, particles=2000, **QUIET)
    assert few.warnings or abs(few.loglik - many.loglik) < 4 * math.hypot(few.error, many.error)


@pytest.mark.parametrize("how", ["exactly", "after a timer", "through observe"])
def test_a_measurement_that_two_states_explain(how):
    """Only |x| is seen, so each row has two roots."""
    fold = {"fold": Timer(every=1, effect=lambda t, y, v, p, u: (abs(y[0]), v))}
    x = np.array([0.3, 0.8, 0.3, 1.1])
    exact = np.log(stats.norm.pdf(x[1:], x[:-1]) + stats.norm.pdf(x[1:], -x[:-1])).sum()

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, abs(y[0]), 1e-4)

    model = Model(**WIENER | {"y0": 0.3}, timers={} if how == "through observe" else fold)
    data, seen = {"t": [1, 2, 3], "z": x[1:]}, {"x": "z"} if how == "exactly" else observe
    found = pdifmp.likelihood(model, data, seen, h=1, particles=2000, **QUIET)
    # The error misses the rare unguided particle that hits, whose share is about the noise's size.
    assert found.loglik == pytest.approx(exact, abs=4 * found.error + 1e-4)
    assert found.error < 0.05


def test_a_row_that_only_an_untried_way_explains_is_doubted():
    rare = {"rate": lambda t, y, v, p: 1e-7, "jump": lambda t, y, v, p, u: (y + 10, v)}
    model = Model(**WIENER, **rare, params={"unused": 0})
    found = pdifmp.likelihood(model, {"t": [1], "z": [11]}, {"x": "z"}, h=1, particles=128, **QUIET)
    assert found.loglik == pytest.approx(math.log(1e-7) + stats.norm.logpdf(1), abs=1e-6)

    given = model, {"t": [1, 2], "z": [0.5, 31]}, {"x": "z"}  # which takes three jumps
    more = (pdifmp.likelihood, {}), (pdifmp.smooth, {}), (pdifmp.fit, {"prior": {"unused": (0, 1)}})
    for function, own in more:
        with pytest.warns(
            RuntimeWarning, match="reach row 1 .* only by noise that is very unlikely"
        ):
            function(*given, h=1, particles=128, **own, **QUIET)

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, y[0] ** 2 if t == 1 else y[0], 0.002)

    data = {"t": [1, 2], "z": [4, -3]}
    with pytest.warns(RuntimeWarning, match="only by noise that is very unlikely"):
        pdifmp.likelihood(Model(**WIENER), data, observe, y0=2, h=1, particles=200, **QUIET)
    # With no other way to a row, the answer is right however far that lies.
    found = pdifmp.likelihood(Model(**WIENER), data, {"x": "z"}, h=1, particles=16, **QUIET)
    assert found.loglik == pytest.approx(stats.norm.logpdf([4, 7]).sum())


@pytest.mark.parametrize("width", [1e-4, 1e-7])  # which a few plain particles meet, and none
def test_a_narrow_peak_on_a_broad_one(width):
    def observe(t, y, v, p, row):
        return np.log(
            0.95 * stats.norm.pdf(row.z, y[0], width) + 0.05 * stats.norm.pdf(row.z, y[0])
        )

    found = pdifmp.likelihood(Model(**WIENER), {"t": [1], "z": [0.5]}, observe, h=1, **QUIET)
    assert_near(found, math.log(stats.norm.pdf(0.5, 0, [1, 2**0.5]) @ [0.95, 0.05]))


def test_a_far_measurement_may_be_an_outlier_or_a_large_move():
    def observe(t, y, v, p, row):
        return stats.t.logpdf(row.z, 3, y[0], 0.02)

    x = np.linspace(-8, 8, 32_001)
    joint = stats.norm.pdf(x) * stats.t.pdf(5.8, 3, x, 0.02) * (x[1] - x[0])
    assert 0.2 < joint[x > 5].sum() / joint.sum() < 0.8
    with pytest.warns(RuntimeWarning, match="only by noise that is very unlikely"):
        found = pdifmp.likelihood(Model(**WIENER), {"t": [1], "z": [5.8]}, observe, h=1, **QUIET)
    assert_near(found, math.log(joint.sum()))


def test_an_exact_value_that_a_jump_leads_to_has_a_probability():
    default = {"rate": lambda t, y, v, p: 0.5 * (1 - v), "jump": lambda t, y, v, p, u: (0, 1)}
    model = Model(state=["x"], y0=3, diffusion=lambda t, y, v, p: 1 - v, **default)
    found = pdifmp.likelihood(model, {"t": [1, 2, 3], "z": [3, 0, 0]}, {"x": "z"}, h=1, **QUIET)
    assert_near(found, -0.5 + stats.norm.logpdf(0) + math.log(-math.expm1(-0.5)))


def test_a_component_without_noise_is_filtered_plainly_and_cannot_be_seen_exactly():
    model = Model(
        state=["x", "speed"],
        y0=[0, 0],
        params={"tau": 0.3},
        drift=lambda t, y, v, p: (y[1], 0),
        diffusion=lambda t, y, v, p: (0, 1),
    )
    data = {"t": [2], "z": [1]}
    found = pdifmp.likelihood(model, data, noisy, h=1, **QUIET)
    assert_near(found, stats.norm.logpdf(1, 0, math.hypot(1, 0.3)))
    with pytest.raises(ValueError, match="x has no noise of its own"):
        pdifmp.likelihood(model, data, {"x": "z"}, h=1, **QUIET)


def test_a_discrete_component_that_is_seen_exactly():
    data = {"t": [1, 2, 3], "count": [2, None, 5]}
    found = pdifmp.likelihood(hard.cases.COUNTER, data, {"n": "count"}, **QUIET)
    assert_near(found, stats.poisson.logpmf([2, 3], [2, 4]).sum())
    assert found.settings["observed"] == ["n"]


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ({"xx": "z"}, "component in observe 'xx'; did you mean 'x'"),
        ({"x": "zz"}, "column in observe 'zz'; did you mean 'z'"),
        ({"x": "z", "u": "z"}, "x and u share their noise"),
        ({}, "observe must give components their columns"),
    ],
)
def test_a_wrong_dict_is_named(observe, message):
    model = Model(state=["x", "u"], y0=[0, 0], diffusion=lambda t, y, v, p: ((1,), (2,)))
    with pytest.raises(ValueError, match=message):
        pdifmp.likelihood(model, series(3, 0), observe, h=1, **QUIET)
