"""Axes along which summaries are uncorrelated, and have the spread 1 (Mahalanobis 1936).

Without them, what two summaries share would hide what their difference tells.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from pdifmp.inference.smc.products import product

_OUTLYING = 5.0  # spreads from the median, beyond which a row would decide a covariance alone
_ROUNDING = 1e-7  # a spread that only a summary which repeats others leaves
_ROWS_FOR_A_SUMMARY = 5  # with fewer, the correlations would be mostly noise


def axes(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the whitening axes as columns, given the `spreads` of the values as `scales`."""
    scaled = (values - np.median(values, axis=0)) / scales
    usual = scaled[(abs(scaled) < _OUTLYING).all(axis=1)]
    if len(usual) < _ROWS_FOR_A_SUMMARY * len(scales):
        return np.diag(1 / scales)
    centred = usual - usual.mean(axis=0)
    _, turn = np.linalg.eigh(np.einsum("ni,nj->ij", centred, centred))
    widths = spreads(product(scaled, turn), 1.0, least=_ROUNDING)
    return turn / scales[:, None] / widths


def spreads(values: np.ndarray, otherwise: ArrayLike, least: float = 0.0) -> np.ndarray:
    """Return the spread of each column, whatever its outliers, or `otherwise` if it is constant."""
    robust = stats.median_abs_deviation(values, scale="normal")
    plain = abs(values - np.median(values, axis=0)).mean(axis=0)
    return np.where(robust > least, robust, np.where(plain > least, plain, otherwise))
