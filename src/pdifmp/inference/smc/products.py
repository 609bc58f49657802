"""Matrix products that give the same bits on a cluster's nodes as on the user's own machine."""

import numpy as np

_LARGE = 16  # rows and columns, from which on BLAS is many times as fast


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return `a @ b`, without BLAS unless both are large, as its rounding depends on the CPU."""
    if min(a.ndim, b.ndim) == 2 and min(*a.shape, *b.shape) > _LARGE:
        return a @ b
    return np.einsum("...j,jk->...k" if b.ndim == 2 else "...j,j", a, b)
