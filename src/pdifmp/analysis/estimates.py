"""Estimates with 95% intervals.

Paths are independent of each other, but one path's errors at different steps are not. So the
intervals for errors and slopes come from leaving out one batch of whole paths at a time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

LEVEL = 0.95


class Interval(NamedTuple):
    """An estimate with the ends of its 95% confidence interval."""

    estimate: float
    low: float
    high: float

    def exp(self) -> "Interval":
        """Return the interval of the exponential."""
        return Interval(*np.exp(self).tolist())


UNKNOWN = Interval(math.nan, math.nan, math.nan)


@np.errstate(over="ignore")  # a path that is about to diverge has a huge error
def totals(sums: np.ndarray) -> np.ndarray:
    """Return the total of sums by batch in row 0, and the total without batch k in row 1 + k.

    Any statistic that is computed row by row from these can go to `jackknife`.
    """
    # Added up from both sides, as subtracting a huge batch from the total would leave noise.
    zero = np.zeros_like(sums[:1])
    before = np.cumsum(np.concatenate([zero, sums]), axis=0)
    after = np.cumsum(np.concatenate([zero, sums[::-1]]), axis=0)[::-1]
    return np.concatenate([before[-1:], before[:-1] + after[1:]])


def standard_error(statistic: np.ndarray) -> float:
    """Return the jackknife's standard error of a statistic that has the rows of `totals`."""
    batches = len(statistic) - 1
    if batches < 2 or not np.isfinite(statistic).all():
        return math.nan
    return math.sqrt((batches - 1) * statistic[1:].var())


def jackknife(statistic: np.ndarray) -> Interval:
    """Return the estimate and the interval of a statistic that has the rows of `totals`."""
    estimate, batches = float(statistic[0]), len(statistic) - 1
    margin = float(special.stdtrit(batches - 1, (1 + LEVEL) / 2)) * standard_error(statistic)
    return Interval(estimate, estimate - margin, estimate + margin)


def mean(values: np.ndarray) -> Interval:
    """Return the mean of independent values, with Student's interval."""
    if not len(values):
        return UNKNOWN
    return jackknife(totals(values) / np.maximum(1, totals(np.ones(len(values)))))


def positive(statistic: np.ndarray) -> Interval:
    """Return the jackknife's interval on a log scale, for a statistic that cannot be negative."""
    if not (statistic > 0).all():
        return UNKNOWN._replace(estimate=float(statistic[0]))
    return jackknife(np.log(statistic)).exp()._replace(estimate=float(statistic[0]))


def order(steps: np.ndarray, errors: np.ndarray) -> Interval:
    """Return the least-squares slope of log error over log h. Each step is a column of `errors`."""
    if len(steps) < 2:
        return UNKNOWN
    centred = np.log(steps) - np.log(steps).mean()
    return jackknife((np.log(errors) * centred).sum(axis=1) / (centred**2).sum())


def paired_ratio(above: np.ndarray, below: np.ndarray) -> Interval:
    """Return the geometric mean of above / below. Each row is a path, with one or more columns."""
    if not ((above > 0) & (below > 0)).all():
        return UNKNOWN
    logs = (np.log(above) - np.log(below)).reshape(len(above), -1).mean(axis=1)
    return mean(logs).exp()


def share(count: int, paths: int, picked_from: int = 1) -> Interval:
    """Return a proportion, with Clopper and Pearson's interval.

    If it was picked as the largest of several, Bonferroni's correction widens the interval.
    """
    tail = (1 - LEVEL) / 2 / picked_from
    low = special.betaincinv(count, paths - count + 1, tail) if count else 0.0
    high = special.betaincinv(count + 1, paths - count, 1 - tail) if count < paths else 1.0
    return Interval(count / paths, float(low), float(high))


def median(values: np.ndarray) -> Interval:
    """Return the median, with an interval of order statistics that holds for any distribution."""
    ordered, n = np.sort(values), len(values)
    outside = int((special.bdtr(np.arange(n), n, 0.5) <= (1 - LEVEL) / 2).sum())
    ends = (ordered[outside - 1], ordered[n - outside]) if outside else (math.nan, math.nan)
    return Interval(float(np.median(ordered)), float(ends[0]), float(ends[1]))
