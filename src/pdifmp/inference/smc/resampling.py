"""Weighted samples of parameters: their effective size, and resampling them to equal weights."""

import numpy as np

_TRIES = 10  # at a sample with the right variances
TINY, IMPOSSIBLE = 1e-300, -1e300  # stand for 0 and for its log, where those would give NaN
MARGIN = 1e-6  # on the random shift, so that rounding cannot add or lose an offspring


def resampled(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return the indices of a sample of this size, by systematic resampling."""
    ends, shift = weights.cumsum(), rng.uniform(MARGIN, 1 - MARGIN)
    return np.searchsorted(ends, ends[-1] * (shift + np.arange(size)) / size)


def effective_size(weights: np.ndarray) -> float:
    """Return Kish's effective sample size: how many equal draws these weights are worth."""
    return float(weights.sum() ** 2 / np.einsum("i,i", weights, weights))


def from_logs(log_weights: np.ndarray) -> np.ndarray:
    """Return weights of which the greatest is 1. At least one must be above 0."""
    return np.exp(log_weights - log_weights.max())


def standardised(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Shift and scale each coordinate to a weighted mean of 0 and a variance of 1."""
    centred = points - np.average(points, axis=0, weights=weights)
    return centred / np.sqrt(np.average(centred**2, axis=0, weights=weights) + TINY)


def balanced(
    points: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the indices of a sample whose tails and variances are near those of the weighted one.

    The points are stratified by the coordinate in which they lie farthest out. With a long tail,
    the choice in the last stratum still sways a variance, so the best of several tries is taken.
    """
    standard = standardised(points, weights)
    farthest = abs(standard).argmax(axis=1)
    order = np.lexsort((standard[np.arange(len(points)), farthest], farthest))
    tries = [order[resampled(weights[order], size, rng)] for _ in range(_TRIES)]
    variances = np.average(standard**2, axis=0, weights=weights)  # 1, or 0 for a constant
    return min(tries, key=lambda chosen: abs(standard[chosen].var(axis=0) - variances).max())


def picked(share: float, count: int, each: int, rng: np.random.Generator) -> np.ndarray:
    """Return whether each of so many draws is picked, at even spaces in every group of `each`."""
    counts = np.floor(rng.random((-(-count // each), 1)) + share * np.arange(each + 1))
    return (np.diff(counts) > 0).ravel()[:count]
