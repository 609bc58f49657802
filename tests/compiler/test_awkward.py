"""Awkward functions against plain Python, from many states. No audit stands in between."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp.compiler import graph
from pdifmp.engine.process import T
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.translation import Translation
from tests.compiler.awkward import ANYHOW, COMPILED, PARAMS
from tests.formulas import applied_together

AS_MACHINE_CODE = [*COMPILED, *ANYHOW][::5]  # as well as by the NumPy evaluator
COUNT = 300
RNG = np.random.default_rng(0)


def with_ties(values):
    """A third are whole numbers and a third are halves, where formulas tend to meet."""
    halves = np.round(2 * values) / 2
    return np.choose(RNG.integers(3, size=values.shape), [values, np.round(values), halves]) + 0.0


TIMES = with_ties(RNG.uniform(0, 10, COUNT))
Y, V = with_ties(RNG.normal(0, 2, (COUNT, 3))), RNG.integers(3, size=(COUNT, 2)) * 1.0


def compare(function, as_machine_code=False):
    """Check the graph against Python, and return whether it calls code outside itself."""
    p = SimpleNamespace(**{name: np.array(x, float)[()] for name, x in PARAMS.items()})
    with np.errstate(all="ignore"):
        states = zip(TIMES.tolist(), Y.copy(), V.copy(), strict=True)
        wanted = np.array([np.ravel(function(*state, p)).astype(float) for state in states])

    parts = {"state": ["a", "b", "c"], "discrete": ["m", "n"], "params": PARAMS, "y0": [1, 2, 3]}
    if wanted.shape[1] == 3:
        model = pdifmp.Model(**parts, drift=function)
    else:
        model = pdifmp.Model(**parts, rate=function, jump=lambda t, y, v, p, u: (y, v))
    translation = Translation(model, resolve(model, t_end=10, h=1, seed=1))
    traced = translation.drift or translation.rates[0]
    symbols = T, *translation.y, *translation.v
    inputs = dict(zip(symbols, [TIMES, *Y.T, *V.T], strict=True))
    results = [translation.values(traced.outputs, inputs).T]
    if as_machine_code:

        def formulas(*rows):
            return graph.substitute(traced.outputs, dict(zip(symbols, rows, strict=True)))

        data = translation.tracer.trace.data
        results.append(applied_together(formulas, inputs.values(), data, traced.calls).T)

    is_valid = ~np.isnan(wanted).any(axis=1)
    assert is_valid.sum() > COUNT / 10
    for found in results:
        np.testing.assert_allclose(found[is_valid], wanted[is_valid], rtol=1e-10, atol=1e-12)
        assert np.isnan(found[~is_valid]).any(axis=1).all()
    return bool(traced.calls)


@pytest.mark.parametrize("name", COMPILED)
def test_everyday_code_is_traced(name):
    assert not compare(COMPILED[name], name in AS_MACHINE_CODE)


@pytest.mark.parametrize("name", ANYHOW)
def test_any_other_code_has_pythons_value(name):
    compare(ANYHOW[name], name in AS_MACHINE_CODE)


SHAPES = {
    "norm": (),
    "lognorm": (0.7,),
    "expon": (),
    "uniform": (),
    "gamma": (2.5,),
    "beta": (2, 0.8),
    "t": (3,),
    "poisson": (2.5,),
    "binom": (6, 0.3),
    "nbinom": (2.5, 0.4),
}


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("name", SHAPES)
def test_the_laws_of_scipy_are_traced(name, frozen):
    law, shapes = getattr(stats, name), SHAPES[name]
    density = "pmf" if hasattr(law, "pmf") else "pdf"
    options = {"loc": -1} if density == "pmf" else {"loc": -1, "scale": 2.5}
    fixed = law(*shapes, **options)

    def apply(method, x):
        if frozen:
            return getattr(fixed, method)(x)
        return getattr(law, method)(x, *shapes, **options)

    def densities(t, y, v, p):
        return apply(density, y[0]), apply(f"log{density}", y[1]), apply("cdf", y[2])

    assert not compare(densities)
    assert not compare(lambda t, y, v, p: [apply(x, y[0]) for x in ("sf", "logcdf", "logsf")])
    assert not compare(lambda t, y, v, p: apply("ppf", t / 10.01))
