"""Values known by other means. docs/validation.md lists their sources."""

import math

import numpy as np
import pytest
from scipy import integrate

import pdifmp
from pdifmp.models import gbm, gbm_poisson, gbm_state_rate, glioma
from tests.support import assert_mean, assert_slope, model, standard_error

STEPS = [2.0**-k for k in range(3, 12)]


@pytest.mark.parametrize(("scheme", "h"), [("tem", 2**-6), ("exact", 1)])
def test_example_1(scheme, h):
    settings = {"params": {"rate": 2, "mean_jump": 0.1}, "scheme": scheme}
    y = pdifmp.simulate(gbm_poisson, t_end=1, h=h, paths=400_000, seed=1, **settings).y[:, -1, 0]
    assert_mean(y, 62.504917)
    assert_mean(y**2, 4130.0716)


@pytest.mark.parametrize(("scheme", "h"), [("tem", 2**-8), ("exact", 1)])
def test_example_2(scheme, h):
    run = pdifmp.simulate(gbm_state_rate, t_end=1, h=h, paths=400_000, seed=1, scheme=scheme)
    y, v = run.y[:, -1, 0], run.v[:, -1]
    for values, expected in ((y, 48.035212), (y**2, 2408.5664), (v, 0.490116), (v == 0, 0.606035)):
        assert_mean(values, expected)


@pytest.mark.parametrize("scheme", ["tem", "tsm"])
@pytest.mark.parametrize(
    ("z0", "t_end", "h", "mean", "square"),
    [(0.1, 60, 0.02, 6.747902e-4, 2.640755e-5), (0, 360, 1, 1.5e-4, 2.2635e-5)],
)
def test_glioma_moments(scheme, z0, t_end, h, mean, square):
    settings = {"params": {"k_plus": 0, "lambda1": 0}, "y0": (0, z0), "record_jumps": False}
    run = pdifmp.simulate(glioma, t_end=t_end, h=h, paths=50_000, seed=1, scheme=scheme, **settings)
    assert_mean(run.y[:, -1, 0], mean)
    assert_mean(run.y[:, -1, 0] ** 2, square)


def test_the_redraw_kernel_is_a_telegraph_process_at_half_the_rate():
    params = {"k_plus": 0, "lambda1": 0, "turn_probability": 0.5}
    run = pdifmp.simulate(glioma, t_end=2, h=1, y0=(0, 0), paths=50_000, seed=1, params=params)
    assert_mean(run.y[:, -1, 0], 2.1e-4 * -math.expm1(-0.7 * 2) / 0.7)


def test_kous_call_price():
    def jump(t, y, v, p, u):
        size = -math.log(u[1])
        return (y[0] * math.exp(size / 10 if u[0] < 0.4 else -size / 5),), v

    mean_jump = 0.4 * 10 / 9 + 0.6 * 5 / 6 - 1
    params = {"mu": 0.05 - mean_jump, "sigma": 0.16, "rate": 1}
    kou = model(drift=gbm.drift, diffusion=gbm.diffusion, jump=jump, marks=2, params=params)
    run = pdifmp.simulate(kou, y0=(100,), t_end=0.5, h=2**-9, paths=500_000, seed=1)
    assert_mean(math.exp(-0.025) * np.maximum(run.y[:, -1, 0] - 98, 0), 9.14732)


def paper_drift(x, z, v, p):
    a = 1 / (1 + math.exp(-x))
    kappa = p["k_plus"] * a + p["k_minus"]
    g = p["k_plus"] * p["k_minus"] / kappa**2 * v * a * (1 - a)
    return z * z * x / 2 + (p["a"] - p["b"]) * z * x + v, -kappa * z + g


@pytest.mark.parametrize("x", [-3.0, 0.0, 0.7])
@pytest.mark.parametrize("a", [0.2, 3.0])
def test_one_glioma_step_by_each_scheme_follows_the_equations(x, a):
    z, v, h = 0.4, 0.3, 0.5
    p = glioma.params | {"a": a, "k_plus": 0.7, "k_minus": 0.2, "lambda0": 0, "lambda1": 0}
    settings = {"t_end": h, "h": h, "seed": 1}
    dw = pdifmp.simulate(model(), params={"rate": 0}, **settings).y[0, -1, 0]
    tem, tsm = (
        pdifmp.simulate(glioma, y0=(x, z), v0=v, params=p, scheme=scheme, **settings).y[0, -1]
        for scheme in ("tem", "tsm")
    )
    dx, dz = paper_drift(x, z, v, p)
    np.testing.assert_allclose(tem, (x + dx * h + z * x * dw, z + dz * h), rtol=1e-13)

    def solved(slope, start):
        return integrate.solve_ivp(slope, (0, h), [start], rtol=1e-12, atol=1e-14).y[0, -1]

    moved = math.exp(z * dw) * solved(lambda t, u: (a - p["b"]) * z * u + v, x)
    bound = solved(lambda t, u: paper_drift(moved, u[0], v, p)[1], z)
    np.testing.assert_allclose(tsm, (moved, bound), rtol=1e-10)


@pytest.mark.parametrize("scheme", ["tem", "tsm"])
@pytest.mark.parametrize(("x", "kappa"), [(1e35, 0.02), (-1e35, 0.01)])
def test_glioma_stays_finite_far_from_its_domain(scheme, x, kappa):
    run = pdifmp.simulate(glioma, y0=(x, 0.1), t_end=1, h=1e-3, scheme=scheme, seed=1)
    assert run.y[0, -1, 1] == pytest.approx(0.1 * math.exp(-kappa), rel=kappa**2 * 1e-3)


def test_strong_error_of_example_2_with_shared_jumps():
    table = pdifmp.strong_error(gbm_state_rate, steps=STEPS, t_end=1, paths=20_000, seed=1)
    rows = table[table.measure == "rmse_end"].set_index("h")
    for h, expected in ((2**-3, 0.488), (2**-8, 0.0873), (2**-11, 0.0306)):
        error = math.hypot(standard_error(rows.low[h], rows.high[h]), 0.01 * expected)
        assert abs(rows.estimate[h] - expected) <= 4 * error
    assert_slope(rows.iloc[0], 0.50, their_error=0.01 / math.sqrt(12))  # rounded to 0.01


def test_strong_error_of_example_2_with_own_jumps():
    """The reference is a sample of the same size, so it has the same standard errors."""
    settings = {"t_end": 1, "paths": 300_000, "seed": 1, "decisions": "own"}
    rows = pdifmp.strong_error(gbm_state_rate, steps=STEPS, **settings).groupby("measure").first()
    share = rows.loc["share_differing"]
    assert abs(share.estimate - 2.5e-3) <= 4 * math.sqrt(2) * standard_error(share.low, share.high)
    for measure, slope in (("share_differing", 0.49), ("rmse", 0.37), ("rmse_agreeing", 0.50)):
        row = rows.loc[measure]
        theirs = math.hypot(standard_error(row.slope_low, row.slope_high), 0.01 / math.sqrt(12))
        assert_slope(row, slope, theirs)
