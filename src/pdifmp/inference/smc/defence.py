"""A few particles that no guide moves, which bound the weights where the guide is wrong.

This is defensive importance sampling (Hesterberg 1995).
"""

import numpy as np

_UNGUIDED = 32  # one particle in so many


def _share(each: int) -> float:
    """A whole number of a filter's particles adds no noise. A small filter has one now and then."""
    return (round(each / _UNGUIDED) or each / _UNGUIDED / 4) / each


def unguided(filters: int, each: int, rng: np.random.Generator) -> np.ndarray:
    """Return whether each particle is to stay unguided, in the shape (filters, particles)."""
    counts = np.floor(rng.random((filters, 1)) + _share(each) * np.arange(each + 1))
    return np.diff(counts) > 0


def corrections(log_ratio: np.ndarray, each: int) -> np.ndarray:
    """Return the logs of the weights' factors, from the guide's density over the model's own."""
    return -np.logaddexp(np.log(_share(each)), np.log1p(-_share(each)) + log_ratio)
