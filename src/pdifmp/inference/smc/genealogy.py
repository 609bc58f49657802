"""The Monte Carlo variance of a filter's log likelihood, from that one filter.

Split the particles into families. Each family's share of the weight drifts from its share of the
founders as the estimates of independent small filters would (Chan and Lai 2013). Few families
survive a long series, so new ones are founded from time to time, and the variances add up.
"""

import math

import numpy as np

_MOST_FAMILIES, _FOUNDERS = 256, 8
_RENEW_AT = 0.2  # of the relative variance
_MOST = 0.95  # beyond it one family has all the weight, which tells only that the variance is large


class Genealogy:
    """Systematic resampling keeps the particles in order, so a family is a range of them."""

    def __init__(self, particles: int) -> None:
        families = min(max(particles // _FOUNDERS, 2), _MOST_FAMILIES)
        self._founders = np.linspace(0, particles, families + 1).astype(int)
        self._edges, self._particles = self._founders, particles
        self._earlier = self._present = 0.0

    @property
    def variance(self) -> float:
        return self._earlier - math.log1p(-min(self._present, _MOST))

    def follow(self, ends: np.ndarray) -> None:
        """Through a resampling, with `ends` from `offspring_so_far`."""
        self._edges = np.where(self._edges > 0, ends[self._edges - 1], 0)
        drift = np.diff(self._edges - self._founders) / self._particles
        self._present = float(drift @ drift) * len(drift) / (len(drift) - 1)
        if self._present > _RENEW_AT:
            self._earlier, self._present, self._edges = self.variance, 0.0, self._founders
