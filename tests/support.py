"""Small models whose laws are known, and comparisons within four standard errors."""

import math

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


def assert_mean(values, expected):
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    assert abs(np.mean(values) - expected) <= 4 * error, (np.mean(values), expected, error)


def assert_law(values, law):
    assert stats.kstest(values, law).pvalue > FOUR_SIGMA


def standard_error(low, high):
    """From a 95% interval."""
    return (high - low) / 2 / stats.norm.isf(0.025)


def assert_slope(row, expected, their_error=0.0):
    error = math.hypot(standard_error(row.slope_low, row.slope_high), their_error)
    assert abs(row.slope - expected) <= 4 * error, (row.slope, expected, error)


def assert_same(first, second):
    for name in ("t", "y", "v", "y_min", "y_max", "jump_count", "clipped"):
        assert getattr(first, name).tobytes() == getattr(second, name).tobytes(), name
    assert first.jumps.equals(second.jumps)
