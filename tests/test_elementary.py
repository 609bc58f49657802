import math

import numba
import numpy as np
import pytest

import pdifmp
from pdifmp.engine import elementary
from tests.support import model

RNG = np.random.default_rng(0)
TINY_TO_HUGE = 10.0 ** RNG.uniform(-323, 308, 20_000)
NEAR = np.concatenate([RNG.uniform(-2, 2, 20_000), TINY_TO_HUGE[TINY_TO_HUGE < 1]])
WIDE = np.concatenate([RNG.uniform(-745, 709.7, 20_000), NEAR, -NEAR])
EDGES = [0.0, -0.0, 5e-324, -1.0, 709.79, 1e300, -745.2, -1e300, math.inf, -math.inf, math.nan]


def applied(function, values):
    return numba.njit(lambda xs: [function(x) for x in xs])(np.array(values))


def ulps(found, exact):
    return np.max(np.abs(np.subtract(found, exact)) / np.spacing(np.abs(exact)))


@pytest.mark.parametrize(
    ("name", "values"),
    [("exp", WIDE), ("expm1", WIDE), ("tanh", WIDE), ("log", np.append(TINY_TO_HUGE, abs(NEAR)))],
)
def test_functions_agree_with_math_to_a_few_ulp_and_at_the_edges(name, values):
    found = applied(getattr(elementary, name), np.append(values, EDGES))
    assert ulps(found[: len(values)], [getattr(math, name)(x) for x in values]) <= 4
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found[len(values) :], getattr(np, name)(EDGES), rtol=1e-15)


def test_sine_and_cosine():
    angles = RNG.uniform(-math.pi / 4, math.pi / 4, 20_000)
    exact = [(math.sin(x), math.cos(x)) for x in angles]
    assert ulps(applied(elementary.sincos, angles), exact) <= 2


def test_a_users_functions_and_helpers_keep_their_meaning():
    def helper(x, scale=2):
        return scale * math.exp(x) + np.tanh(x) - math.log(3) + math.sin(x) + max(x, 1) ** 3

    mine = model(drift=lambda t, y, v, p: (helper(y[0]),), diffusion=lambda t, y, v, p: ((0,),))
    run = pdifmp.simulate(mine, y0=(0.3,), t_end=1, h=1, rate_bound=0, params={"rate": 0}, seed=0)
    assert run.y[0, -1, 0] == pytest.approx(0.3 + helper(0.3), rel=1e-14)
