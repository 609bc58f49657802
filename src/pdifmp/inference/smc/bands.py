"""The filtered state at each row, from the particles of independent filters taken together."""

import math

import numpy as np

from pdifmp.inference.smc.filtering import Generation
from pdifmp.inference.smc.resampling import effective_size

_BAND_SAMPLE = 2000  # particles from which a row's band is read
_LEVELS = (np.arange(_BAND_SAMPLE) + 0.5) / _BAND_SAMPLE


class Bands:
    """A collector that pools several filters, each in proportion to its likelihood so far.

    Attributes:
        gain: For each row, its share of the log likelihood.
        ess: For each row, the effective sample size of all particles.
        failed: For each row, how many particles failed or had no density.
        states: For each row, the mean and the two ends of a 95% band, of each component.
    """

    def __init__(self, filters: int) -> None:
        self._filters, self._loglik, self._lost = filters, 0.0, 0
        self.gain: list[float] = []
        self.ess: list[float] = []
        self.failed: list[int] = []
        self.states: list[np.ndarray] = []

    def __call__(self, seen: Generation) -> None:
        shares = np.exp(seen.loglik - seen.loglik.max())
        loglik = seen.loglik.max() + math.log(shares.sum() / self._filters)
        weights = (seen.weights * (shares / seen.weights.sum(axis=1))[:, None]).ravel()
        self.gain.append(loglik - self._loglik)
        self.ess.append(effective_size(weights))
        self.failed.append(seen.lost - self._lost)
        self._loglik, self._lost = loglik, seen.lost

        y, v, ends = seen.legs.y, seen.legs.v, weights.cumsum()
        some = np.searchsorted(ends, ends[-1] * _LEVELS)
        ordered = np.sort(np.hstack([y[some], v[some]]), axis=0)
        outside = int(0.025 * _BAND_SAMPLE)
        # Taken about one particle, the mean of a component that all agree on is exact.
        centre = ordered[_BAND_SAMPLE // 2]
        offsets = np.einsum("i,ij->j", weights, np.hstack([y, v]) - centre) / ends[-1]
        self.states.append(np.array([centre + offsets, ordered[outside], ordered[-1 - outside]]))
