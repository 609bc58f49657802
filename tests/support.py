"""Small models whose laws are known, and comparisons within four standard errors."""

import math
import warnings
from types import SimpleNamespace

import numpy as np
from scipy import stats

import pdifmp

FOUR_SIGMA = 2 * stats.norm.sf(4)


def model(**changes):
    """y is W itself and v counts the jumps of a Poisson process, unless changed."""
    parts = {
        "state": ("y",),
        "params": {"rate": 1.0},
        "y0": (0.0,),
        "drift": lambda t, y, v, p: (0,),
        "diffusion": lambda t, y, v, p: ((1,),),
        "rate": lambda t, y, v, p: p.rate,
        "rate_bound": lambda t_end, y0, v0, p: p.rate,
        "jump": lambda t, y, v, p, u: (y, v + 1),
    }
    return pdifmp.Model(**parts | changes)


BROWNIAN = model()


def assert_mean(values, expected, bias=0.0):
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    assert abs(np.mean(values) - expected) <= 4 * error + bias, (np.mean(values), expected, error)


def assert_law(values, law):
    assert stats.kstest(values, law).pvalue > FOUR_SIGMA


def standard_error(low, high):
    """From a 95% interval."""
    return (high - low) / 2 / stats.norm.isf(0.025)


def assert_slope(row, expected, their_error=0.0):
    error = math.hypot(standard_error(row.slope_low, row.slope_high), their_error)
    assert abs(row.slope - expected) <= 4 * error, (row.slope, expected, error)


def assert_same(first, second):
    for name in ("t", "y", "v", "y_min", "y_max", "jump_count", "clipped", "stopped_at"):
        assert getattr(first, name).tobytes() == getattr(second, name).tobytes(), name
    assert first.jumps.equals(second.jumps)


def computed(function, states, params=None, v0=0.0, **parts):
    """What the compiled `function(t, y, v, p)` gives at t = 0, for each row of `states`."""
    states = np.array(states, float, ndmin=2)
    names = [f"y{k}" for k in range(states.shape[1])]
    probe = pdifmp.Model(state=names, params=params or {}, drift=function, **parts)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*unstable")
        run = pdifmp.simulate(probe, y0=states, v0=v0, t_end=1, h=1, seed=1, paths=len(states))
    return run.y[:, -1] - states


def assert_as_python(function, states, params=None, v0=0.0, vector=np.array):
    p = SimpleNamespace(**{name: np.array(x)[()] for name, x in (params or {}).items()})
    wanted = [np.ravel(function(0.0, vector([float(x) for x in y]), v0, p)) for y in states]
    found = computed(function, states, params, v0)
    np.testing.assert_allclose(found, np.array(wanted, float), rtol=1e-11, atol=1e-12)
