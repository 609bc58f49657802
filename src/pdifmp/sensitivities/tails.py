"""On how many paths a sum of squares rests. An interval that rests on a few is too narrow."""

import numpy as np


def large_size(values: np.ndarray) -> float:
    """Return the size of those values that carry the sum of squares."""
    if not (greatest := abs(values).max()):
        return 0.0
    squares = (values / greatest) ** 2  # scaled, as fourth powers soon overflow
    return float(greatest * np.sqrt(np.sum(squares**2) / np.sum(squares)))


def carrying_share(values: np.ndarray) -> float:
    """Return the share of the values that carry the sum of squares, which is 1 / kurtosis."""
    return float(np.mean((values / (large_size(values) or 1)) ** 2))
