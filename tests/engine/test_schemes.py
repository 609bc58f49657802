"""The Taylor scheme, implicit steps, and paths that diverge."""

import math

import numpy as np
import pytest
from scipy import linalg, optimize

import pdifmp
from pdifmp import Model, Timer
from tests.support import assert_mean, assert_same, assert_slope, standard_error

pytestmark = pytest.mark.filterwarnings("error", "ignore:h = 0.25 is unstable")


def halvings(first, last):
    return [2.0**-k for k in range(first, last + 1)]


def scalar(drift, diffusion=None, y0=1.0, **more):
    return Model(state=["x"], y0=y0, drift=drift, diffusion=diffusion, **more)


JUMPS = {
    "rate": lambda t, y, v, p: 3 / (1 + y[0] ** 2),
    "jump": lambda t, y, v, p, u: (0.8 * y + 0.2, 1 - v),
    "rate_bound": lambda *_: 3,
}
LOGISTIC = scalar(lambda t, y, v, p: y * (1 - y), lambda t, y, v, p: y / 2, 0.3)
NOISES = {
    "scalar, with t and jumps": scalar(
        lambda t, y, v, p: v - np.sin(y) * t, lambda t, y, v, p: np.cos(y + t) / 2, **JUMPS
    ),
    "diagonal": Model(
        state=["a", "b"],
        y0=[1, 0.5],
        drift=lambda t, y, v, p: (math.sin(y[1]) - y[0], -y[0] * y[1] / 4),
        diffusion=lambda t, y, v, p: (math.cos(y[0]), y[1] / 2),
    ),
    "additive": Model(
        state=["a", "b"],
        y0=[1, 0.5],
        drift=lambda t, y, v, p: (math.sin(3 * y[1]), math.cos(3 * y[0])),
        diffusion=lambda t, y, v, p: ((1, 0.5, t), (0, 1, 0.5)),
    ),
}


@pytest.mark.parametrize("model", NOISES.values(), ids=NOISES)
def test_the_taylor_scheme_has_the_strong_order_one_and_a_half(model):
    settings = {"steps": halvings(7, 10), "t_end": 1, "paths": 200, "seed": 1}
    taylor, milstein = (
        pdifmp.strong_error(model, scheme=x, **settings).iloc[-1] for x in ("taylor", "milstein")
    )
    assert_slope(taylor, 1.5)
    with pytest.raises(AssertionError):
        assert_slope(milstein, 1.5)


def test_the_taylor_scheme_against_the_logistic_equations_solution():
    """x is e^L / (1/x₀ + ∫ e^L dt), with L = 7t/8 + W/2."""
    settings = {"t_end": 1, "noise_step": 2**-13, "paths": 400, "seed": 1}
    times = np.linspace(0, 1, 2**13 + 1)
    w = pdifmp.simulate(scalar(None, lambda *_: 1, 0), h=2**-13, save_at=times, **settings).y[
        ..., 0
    ]
    growth = np.exp(7 * times / 8 + w / 2)
    truth = growth[:, -1] / (1 / 0.3 + (growth[:, 1:] + growth[:, :-1]).mean(axis=1) / 2)
    found = pdifmp.simulate(LOGISTIC, scheme="taylor", h=2**-5, **settings).y[:, -1, 0]
    # A separate prototype gave 2.3e-4, to two digits and from as many paths.
    squares = (found - truth) ** 2
    assert_mean(squares, 2.3e-4**2, bias=4 * squares.std() / math.sqrt(400))


def test_the_taylor_scheme_has_the_weak_order_two_with_jumps():
    settings = {"steps": halvings(5, 7), "t_end": 1, "paths": 20_000, "seed": 1}
    settings["params"] = {"mu": 1, "sigma": 0.1}
    row = pdifmp.weak_error(pdifmp.models.gbm_poisson, scheme="taylor", **settings).iloc[0]
    # The next term of the bias is smaller by a factor of the order of h.
    assert abs(row.slope - 2) < 4 * standard_error(row.slope_low, row.slope_high) + 2 * 2**-5


def test_the_taylor_scheme_refuses_noise_that_only_commutes():
    def shared(t, y, v, p):
        return [[y[0], 2 * y[0]]]

    model, settings = scalar(None, shared), {"t_end": 1, "h": 0.01, "seed": 1}
    pdifmp.simulate(model, scheme="milstein", **settings)
    with pytest.raises(ValueError, match=r"'taylor' needs additive, scalar or diagonal noise"):
        pdifmp.simulate(model, scheme="taylor", **settings)


def test_a_rate_of_a_million_is_right_and_quiet():
    model = scalar(lambda t, y, v, p: -1e6 * (y - v - math.cos(t)), lambda *_: 0.1, **JUMPS)
    run = pdifmp.simulate(model, scheme="implicit", t_end=1, h=0.01, paths=2000, seed=1)
    assert_mean(run.y[:, -1, 0] - run.v[:, -1], math.cos(1))


@pytest.mark.parametrize(
    ("drift", "y0", "bracket"),
    [
        (lambda x: -(x**3), 1e30, (0, 1e30)),
        (lambda x: -10 * x / (0.01 + x), 1, (0, 1)),
        (lambda x: -100 * math.tanh(x - 5), 9, (0, 9)),
        (lambda x: -50 * math.sqrt(x), 1, (0, 1)),
        (lambda x: 1 / x - 9 * x, 1e-3, (1e-3, 1)),
        (lambda x: -3 - x**3, 1, (-9, 0)),
        (lambda x: 1e3 * (1 - math.exp(x)), 1e-3, (0, 1e-3)),
    ],
    ids=["far out", "a pole", "a cycle", "a root", "a singularity", "through 0", "all rounding"],
)
def test_newtons_method_finds_the_root_that_belongs_to_y(drift, y0, bracket):
    model = scalar(lambda t, y, v, p: drift(y[0]), y0=y0)
    found = pdifmp.simulate(model, scheme="implicit", t_end=1, h=1, seed=1).y[0, -1, 0]
    root = optimize.brentq(lambda z: z - y0 - drift(z), *bracket, xtol=1e-300, maxiter=999)
    assert found == pytest.approx(root, rel=1e-9)


def test_a_dense_system_of_20_components_needs_its_pivots():
    a = np.random.default_rng(1).normal(size=(20, 20))
    a[0, 0] = 1  # so that the first pivot of I − A is 0
    state = [f"x{k}" for k in range(20)]
    model = Model(state=state, y0=np.arange(20), params={"a": a}, drift=lambda t, y, v, p: p.a @ y)
    with pytest.MonkeyPatch.context() as patch:  # such a step is far too long for this equation
        patch.setattr("pdifmp.common.warning.warn", lambda *_, **__: None)
        found = pdifmp.simulate(model, scheme="implicit", t_end=1, h=1, seed=1).y[0, -1]
    np.testing.assert_allclose(found, linalg.solve(np.eye(20) - a, np.arange(20)), rtol=1e-10)


def test_each_step_of_a_stiff_chain_solves_its_equation():
    def drift(t, y, v, p):
        return 1600 * (np.roll(y, 1) - 2 * y + np.roll(y, -1)) + y - y**3 + t

    state, times = [f"x{k}" for k in range(40)], np.linspace(0, 0.05, 6)
    settings = {"y0": 3 * np.sin(np.arange(40)), "t_end": 0.05, "h": 0.01, "seed": 1, "paths": 9}
    settings |= {"scheme": "implicit", "save_at": times}
    noise = Model(state=state, diffusion=lambda *_: [0.5] * 40)
    y = pdifmp.simulate(Model(state=state, drift=drift, diffusion=noise.diffusion), **settings).y
    z = y[:, 1:] - np.diff(pdifmp.simulate(noise, **settings).y, axis=1)
    for path, k in np.ndindex(9, 5):
        wanted = y[path, k] + 0.01 * drift(times[k + 1], z[path, k], 0, None)
        np.testing.assert_allclose(z[path, k], wanted, atol=1e-11)


def test_a_step_without_a_solution_fails_with_a_message():
    with pytest.raises(pdifmp.NonFiniteError, match=r"Newton's method found no z .* t = 0\.6 "):
        pdifmp.simulate(scalar(lambda t, y, v, p: y * y), scheme="implicit", t_end=2, h=0.1, seed=1)


EXPLODING = {"t_end": 4, "h": 0.25, "paths": 500, "seed": 1}


@pytest.mark.parametrize(
    "drift", [lambda x: x - x**3, lambda x: np.exp(-x) * 2 - np.exp(x) - np.exp(-x)]
)
def test_the_paths_that_diverge_are_those_of_plain_numpy(drift, tmp_path):
    times, model = (
        np.linspace(0, 4, 17),
        scalar(lambda t, y, v, p: drift(y), lambda t, y, *_: y + 1),
    )
    w = pdifmp.simulate(scalar(None, lambda *_: 1), save_at=times, **EXPLODING).y[:, :, 0]
    x, when = np.ones(500), np.full(500, math.inf)
    for t, dw in zip(times[1:], np.diff(w).T, strict=True):
        with np.errstate(all="ignore"):
            new = x + drift(x) * 0.25 + (x + 1) * dw
        when = np.where(np.isfinite(new), when, np.minimum(when, t))
        x = np.where(np.isinf(when), new, x)

    run = pdifmp.simulate(model, allow_divergence=True, **EXPLODING)
    assert 10 < run.diverged.sum() < 490
    np.testing.assert_array_equal(run.stopped_at, when)
    np.testing.assert_array_equal(run.diverged, np.isfinite(when))
    np.testing.assert_allclose(run.y[:, -1, 0], x, rtol=1e-6)
    run.to_parquet(tmp_path / "run.parquet")
    again = pdifmp.Run.from_parquet(tmp_path / "run.parquet")
    assert_same(again, run)
    np.testing.assert_array_equal(again.diverged, run.diverged)
    with pytest.raises(pdifmp.NonFiniteError):
        pdifmp.simulate(model, **EXPLODING)


def test_nothing_happens_to_a_path_after_it_diverges():
    tick = Timer(every=0.25, effect=lambda t, y, v, p, u: (y, v + 2))
    model = scalar(lambda t, y, v, p: -(y**3), lambda t, y, *_: 2 * y, timers={"t": tick}, **JUMPS)
    run = pdifmp.simulate(model, allow_divergence=True, **EXPLODING)
    assert run.diverged.any()
    assert (run.jumps.t < run.stopped_at[run.jumps.path]).all()
    assert np.isfinite([run.y[:, -1], run.y_min, run.y_max]).all()


def test_a_jump_may_diverge_too():
    model = Model(discrete=["n"], v0=2, rate=lambda *_: 1, jump=lambda t, y, v, p, u: (y, v * v))
    run = pdifmp.simulate(model, t_end=9, paths=4000, seed=1, allow_divergence=True)
    # The tenth squaring of 2 overflows.
    assert_mean(run.diverged, 1 - sum(9**k / math.factorial(k) for k in range(10)) * math.exp(-9))
    assert set(run.v[run.diverged, -1, 0]) == {2.0**512}
    assert run.jump_count.max() == 9


def test_other_faults_still_end_the_run():
    root = scalar(lambda t, y, v, p: -1, lambda t, y, v, p: np.sqrt(y))
    with pytest.raises(pdifmp.NonFiniteError, match="sqrt"):
        pdifmp.simulate(root, allow_divergence=True, **EXPLODING)
    with pytest.raises(pdifmp.RateBoundError):
        pdifmp.simulate(scalar(None, **JUMPS), allow_divergence=True, rate_bound=1, **EXPLODING)
