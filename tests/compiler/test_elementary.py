import math

import numpy as np
import pytest

from pdifmp.compiler import calculus, graph
from pdifmp.compiler.codegen import elementary
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.trace.symbols.formulas import BY_NAME
from tests.formulas import applied

RNG = np.random.default_rng(0)
TINY_TO_HUGE = 10.0 ** RNG.uniform(-323, 308, 20_000)
NEAR = np.concatenate([RNG.uniform(-2, 2, 20_000), TINY_TO_HUGE[TINY_TO_HUGE < 1]])
WIDE = np.concatenate([RNG.uniform(-745, 709.7, 20_000), NEAR, -NEAR])
ANGLES = np.concatenate([WIDE, TINY_TO_HUGE, np.arange(5000) * math.pi / 2])
EDGES = [0.0, -0.0, 5e-324, -1.0, 709.79, 1e300, -745.2, -1e300, math.inf, -math.inf, math.nan]


def ulps(found, exact):
    return np.max(np.abs(np.subtract(found, exact)) / np.spacing(np.abs(exact)))


DOMAINS = {"sin": ANGLES, "cos": ANGLES, "log": np.append(TINY_TO_HUGE, abs(NEAR))}
UNARY = {
    op.value: one for op, one in elementary._FORMULAS.items() if getattr(np, op.value).nin == 1
}


@pytest.mark.parametrize("name", UNARY)
def test_functions_agree_with_math_to_a_few_ulp_and_at_the_edges(name):
    values = DOMAINS.get(name, WIDE)
    found = applied(UNARY[name], np.append(values, EDGES))
    assert ulps(found[: len(values)], [getattr(math, name)(x) for x in values]) <= 4
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found[len(values) :], getattr(np, name)(EDGES), rtol=1e-15)


def test_real_powers():
    x = np.concatenate([RNG.uniform(0, 3, 20_000), TINY_TO_HUGE])
    for largest, most_ulps in ((30, 2), (700, 32)):  # of the result's logarithm
        y = RNG.uniform(-largest, largest, len(x)) / np.log(x)
        assert ulps(applied(elementary.power, x, y), list(map(math.pow, x, y))) <= most_ulps


def test_powers_of_whole_numbers_are_exact():
    x, y = (grid.ravel() for grid in np.meshgrid(np.arange(-20.0, 21), np.arange(13.0)))
    assert applied(elementary.power, x, y).tolist() == list(map(math.pow, x, y))


@pytest.mark.parametrize("name", ["power", "remainder"])
def test_pairs_at_the_edges(name):
    values = [*EDGES, 1, 0.5, -2.5, 3, 0.1, 1e17]
    x, y = (grid.ravel() for grid in np.meshgrid(values, values))
    with np.errstate(all="ignore"):
        wanted = getattr(np, name)(x, y)
    np.testing.assert_allclose(applied(getattr(elementary, name), x, y), wanted, rtol=1e-14)


SMOOTH = "sqrt exp expm1 log log1p log2 log10 cbrt sin cos tan tanh sinh cosh erf erfc expit"
INVERSES = "arcsin arccos arctan arcsinh arctanh"
PAIRED = "add subtract multiply divide power arctan2 hypot maximum minimum remainder logaddexp"


@pytest.mark.parametrize("name", f"{SMOOTH} {INVERSES} absolute {PAIRED}".split())
def test_derivatives_agree_with_differences(name):
    x = graph.symbol("x")
    arguments = [x, x * x + 0.1][: 1 + (name in PAIRED.split())]
    f = BY_NAME[name](*arguments)
    (slope,) = calculus.gradient(f, [x])
    at, step = np.array([0.23, 0.61, 0.95]), 1e-6
    above, below = (evaluate([f], {x: at + s}, None)[f] for s in (step, -step))
    found = evaluate([slope], {x: at}, None)[slope]
    np.testing.assert_allclose(found, (above - below) / (2 * step), rtol=1e-7, atol=1e-9)
